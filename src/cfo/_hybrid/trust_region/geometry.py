"""Points that are run for what they tell the surrogates."""

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.linalg.dense import Stream, dot, squares
from cfo._hybrid.trust_region.region import Bounds, Region
from cfo._hybrid.trust_region.subproblem import Merit
from cfo._hybrid.trust_region.surrogates import Hyperparameters, Kernel
from cfo._types import Array

_OUTSIDE = 0.3  # in radii: a point that is further beyond a bound would be moved back anyway
_SHORTEST_STEP = 0.2  # in radii, by which geometry steps are scaled


def initial_design(
    context: Context, region: Region, known: Array, count: int, outward: bool
) -> Array:
    """Choose `count` points along the axes that the `known` offsets leave open."""
    inward = np.where((region.centre[region.axes] > 0.5) != outward, -1.0, 1.0)
    moves = np.diag(inward * np.maximum(region.radius, region.spacing))
    places = dot(np.concatenate([moves, -moves]), region.from_cube)
    more = _directions(context.stream, max(count - len(places), 0), len(moves))
    points = region.points(np.concatenate([places, more]))
    if region.catalogues:  # a move along an axis may lead back to the same row
        points = np.concatenate([points, region.other_rows(context.settings.geometry_rows)])
        points = points[context.is_new(points)]
    may_work = context.may_work(points)
    if may_work.any():
        points = points[may_work]
    if not len(known):
        return points[:count]
    kernel = Kernel(known, Hyperparameters(context.settings.constrained_slope_prior, 0.0, 0.0))
    return points[kernel.least_known(region.offsets(points), count)[0]]


def geometry_steps(
    context: Context,
    region: Region,
    merit: Merit,
    bounds: Bounds,
    trials: Array,
    ahead: Array | None,
    count: int,
) -> tuple[Array, float]:
    """Choose the points that add most to the `trials`, and say how unsure it is there.

    They lie around the centre, or around the point `ahead`, which may be the next one.
    """
    dims = len(region.axes)
    problem = merit.problem
    taken = region.offsets(trials)
    places = np.concatenate([np.eye(dims), _directions(context.stream, dims // 2 + count, dims)])
    places = np.concatenate([places, -places])
    if ahead is not None and not len(region.stepped):
        step = region.offsets(ahead[None])[0]
        length = max(np.sqrt(dot(step, step)), _SHORTEST_STEP)
        places = step + places * (context.settings.wide_geometry * length)
    points = region.points(places)
    places = region.offsets(points)
    if len(region.stepped):
        is_usable = context.is_new(points)
    else:
        is_usable = np.ones(len(points), bool)
    is_usable &= context.may_work(points)
    if context.repair is not None:
        is_inside = (dot(places, bounds.normals.T) <= bounds.room + _OUTSIDE).all(axis=1)
        is_usable &= is_inside | ~is_inside.any()
    if count == 1 and problem.layout.size < 1000:  # of two opposite points, the more promising
        merits = np.where(is_usable, merit(problem.predict(places)), np.inf).reshape(2, -1)
        sizes = squares(places).reshape(2, -1)
        merits[sizes < 0.3 * sizes[::-1]] = np.inf  # a bound has cut it short
        is_usable &= (merits <= merits[::-1]).ravel()
    places = np.concatenate([taken, places[is_usable]])
    chosen, variance = problem.surrogates.kernel.least_known(places, count, len(trials))
    return points[is_usable][np.array(chosen, int) - len(trials)], variance


def _directions(stream: Stream, count: int, dims: int) -> Array:
    directions = stream.normal(count, dims)
    unit: Array = directions / np.sqrt(squares(directions))[:, None]
    return unit
