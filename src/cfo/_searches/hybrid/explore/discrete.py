"""Moves in the variables that have steps or labels, with the others adjusted to suit."""

from collections.abc import Callable

import numpy as np

from cfo._searches.hybrid import tuning
from cfo._searches.hybrid.core.context import Ground
from cfo._searches.hybrid.core.samples import Phase, Sample, better
from cfo._types import Array


def neighbours(ground: Ground, start: Sample, adjust: Callable[[Sample, Sample], Phase]) -> Phase:
    """The first better point among them. `adjust` searches on from one, against `start`."""
    if not len(points := _around(ground, start.point)):
        return start
    samples = yield points
    best = better(start, samples.best())
    # The cheapest neighbours are often infeasible until the other variables give way.
    order = np.argsort(samples.cost, kind="stable")
    has_new_label = (samples.points != start.point)[order][:, ground.cube.unordered].any(axis=1)
    relabelled = order[has_new_label][: tuning.ADJUSTED_LABELS]
    for index in [*relabelled, *order[~has_new_label][: tuning.ADJUSTED_NEIGHBOURS]]:
        if best is not start:
            break
        best = better(best, (yield from adjust(samples.at(index), start)))
    return best


def relabel(ground: Ground, start: Sample) -> Phase:
    """Try the other labels of each choice in turn, and keep the best."""
    best = start
    for axis in np.flatnonzero(ground.cube.unordered):
        points = _around(ground, best.point)
        best = better(best, (yield points[points[:, axis] != best.point[axis]]).best())
    return best


def _around(ground: Ground, point: Array) -> Array:
    """A step either way in each stepped variable, and every other label of each choice."""
    cube, points = ground.cube, []
    for axis, spacing in enumerate(cube.spacing(point).tolist()):
        places = [point[axis] - spacing, point[axis] + spacing] if spacing else []
        if cube.unordered[axis]:
            places = [(k + 0.5) * spacing for k in range(int(cube.levels[axis]))]
        for place in places:
            if 0 <= place <= 1 and abs(place - point[axis]) > spacing / 2:
                points.append(np.where(np.arange(len(point)) == axis, place, point))
    return np.array(points)
