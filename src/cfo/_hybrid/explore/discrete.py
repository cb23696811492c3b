"""Moves in the variables that have steps or categories, with the others adjusted to suit."""

from collections.abc import Callable

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.core.samples import Phase, Sample, better
from cfo._types import Array


def neighbours(context: Context, start: Sample, adjust: Callable[[Sample], Phase]) -> Phase:
    """Look for a better point among the neighbours. `adjust` searches on from one."""
    points = _around(context, start.point)
    return (
        yield from _best_of(context, start, points, adjust, context.settings.adjusted_categories)
    )


def try_long_choices(context: Context, start: Sample, adjust: Callable[[Sample], Phase]) -> Phase:
    """Try a few more values of each long choice."""
    parts = [_other_categories(context, start.point, axis) for axis in context.categories.axes]
    return (yield from _best_of(context, start, np.concatenate(parts), adjust, 1))


def _best_of(
    context: Context, start: Sample, points: Array, adjust: Callable[[Sample], Phase], count: int
) -> Phase:
    """Run the points. If none beats `start`, adjust up to `count` that have another category."""
    if not len(points):
        return start
    context.phase = "neighbours"
    samples = yield points
    best = better(start, samples.best())
    # The cheapest categories are often infeasible until the other variables give way.
    order = np.argsort(samples.cost, kind="stable")
    is_other = (samples.points != start.point)[order][:, context.cube.is_categorical].any(axis=1)
    for index in order[is_other][:count]:
        if best is not start:
            break
        best = better(best, (yield from adjust(samples.at(index))))
    return best


def try_categories(context: Context, start: Sample) -> Phase:
    """Try the other categories of each choice in turn, and keep the best."""
    context.phase = "neighbours"
    best = start
    for axis in np.flatnonzero(context.cube.is_categorical).tolist():
        points = _other_categories(context, best.point, axis)
        if len(points):
            best = better(best, (yield points).best())
    return best


def _around(context: Context, point: Array) -> Array:
    """Make the neighbours: a step either way, the other categories, and the nearest rows."""
    cube = context.cube
    parts = []
    for axis, spacing in enumerate(cube.spacing(point).tolist()):
        if cube.is_categorical[axis]:
            parts.append(_other_categories(context, point, axis))
        elif spacing and not cube.is_of_catalogue[axis]:
            places = point[axis] + np.array([-spacing, spacing])
            parts.append(_moved(point, axis, places[(places >= 0) & (places <= 1)]))
    for catalogue in cube.catalogues:
        rows = catalogue.nearest_rows(point, 1 + context.settings.neighbouring_rows)
        parts.append(catalogue.with_rows(point, rows[1:]))
    return np.concatenate(parts)


def _other_categories(context: Context, point: Array, axis: int) -> Array:
    """Make a point with each other category. Of a long choice, take a few that are new here."""
    if axis in context.categories.axes:
        points = _moved(point, axis, context.categories.ranked_places(axis))
        new: Array = points[context.is_new(points)][: context.settings.tried_categories]
        return new
    spacing = context.cube.spacing(point)[axis]
    places = (np.arange(context.cube.levels[axis]) + 0.5) * spacing
    return _moved(point, axis, places[np.abs(places - point[axis]) > spacing / 2])


def _moved(point: Array, axis: int, places: Array) -> Array:
    points = point[None].repeat(len(places), axis=0)
    points[:, axis] = places
    return points
