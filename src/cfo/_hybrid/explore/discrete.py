"""Moves in the variables that have steps or categories, with the others adjusted to suit."""

from collections.abc import Callable

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.core.samples import Phase, Sample, better
from cfo._types import Array


def neighbours(context: Context, start: Sample, adjust: Callable[[Sample], Phase]) -> Phase:
    """The first better point among them. `adjust` searches on from one."""
    if not len(points := _around(context, start.point)):
        return start
    context.phase = "neighbours"
    samples = yield points
    best = better(start, samples.best())
    # The cheapest categories are often infeasible until the other variables give way.
    order = np.argsort(samples.cost, kind="stable")
    is_other = (samples.points != start.point)[order][:, context.cube.is_categorical].any(axis=1)
    for index in order[is_other][: context.settings.adjusted_categories]:
        if best is not start:
            break
        best = better(best, (yield from adjust(samples.at(index))))
    return best


def try_categories(context: Context, start: Sample) -> Phase:
    """Try the other categories of each choice in turn, and keep the best."""
    context.phase, best = "neighbours", start
    for axis in np.flatnonzero(context.cube.is_categorical):
        points = _around(context, best.point)
        best = better(best, (yield points[points[:, axis] != best.point[axis]]).best())
    return best


def _around(context: Context, point: Array) -> Array:
    """A step either way in each stepped variable, and every other category of each choice."""
    cube, points = context.cube, []
    for axis, spacing in enumerate(cube.spacing(point).tolist()):
        places = [point[axis] - spacing, point[axis] + spacing] if spacing else []
        if cube.is_categorical[axis]:
            places = [(k + 0.5) * spacing for k in range(int(cube.levels[axis]))]
        for place in places:
            if 0 <= place <= 1 and abs(place - point[axis]) > spacing / 2:
                points.append(np.where(np.arange(len(point)) == axis, place, point))
    return np.array(points)
