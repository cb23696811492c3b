"""Brent-STEP (Baudis and Posik, 2015): a global search along every axis through the best point.

Each line is refined by parabolas, and explored by splitting the interval where a better value
needs the least curvature. That solves separable problems.
"""

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.core.samples import Phase, Sample, Steps, better, evaluate
from cfo._types import Array

_SIGNIFICANT = 1e-3  # as a share of a line's usual rise
_SPLIT_EVERY = 5


def is_separable(context: Context, best: Sample) -> Steps[bool]:
    """Test whether swapping coordinates between two points keeps the sum of their costs."""
    context.phase = "lines"
    dims = len(best.point)
    if dims == 1:
        return True
    other = best.point + 0.3 * (context.stream.uniform(dims) - best.point)
    masks = np.array([np.arange(dims) % 2 == 0, np.arange(dims) < dims / 2])
    mixed = [np.where(masks, best.point, other), np.where(masks, other, best.point)]
    samples = yield np.concatenate([other[None], *mixed])
    rise = samples.cost - best.cost
    mismatch = np.abs(rise[1:3] + rise[3:] - rise[0]).max()
    return bool(not samples.violation.any() and mismatch < 1e-3 * np.abs(rise[1:]).min())


def brent_step(context: Context, start: Sample, patience: int) -> Phase:
    """Search until `patience` rounds in a row, and more after a long success, gain little."""
    context.phase = "lines"
    best = start
    dims = len(start.point)
    levels = context.cube.levels
    axis = np.arange(dims)
    # By line: where it was sampled, and how much more that costs than the best point.
    places = start.point[:, None]
    rises = np.zeros((dims, 1))
    inner = (np.arange(3) + context.stream.uniform(dims, 1)) / 3
    trials = np.column_stack([np.zeros(dims), inner, np.ones(dims)])
    idle = rounds = 0
    while idle < patience * (1 + (rounds - idle) / 80):
        points = np.tile(best.point, (dims, trials.shape[1], 1))
        points[axis, :, axis] = trials
        samples = yield points.reshape(-1, dims)
        if best.violation:
            found = (samples.violation - best.violation).reshape(trials.shape)
        else:
            found = np.where(samples.violation, np.inf, samples.cost - best.cost)
            found = found.reshape(trials.shape)
        places = np.column_stack([places, trials])
        rises = np.column_stack([rises, found])

        column = found.argmin(axis=1)
        falls = np.minimum(found[axis, column], 0)
        earlier = best
        best = better(best, samples.best())
        if np.count_nonzero(falls) > 1:
            together = np.where(falls < 0, trials[axis, column], earlier.point)
            best = better(best, (yield from evaluate(together)))
        if earlier.violation and not best.violation:
            break
        falls[best.point == earlier.point] = 0
        rises = np.abs(rises - falls[:, None])  # a gain that was not taken is no gain any more

        order = places.argsort(axis=1, kind="stable")
        places = places[axis[:, None], order]
        rises = rises[axis[:, None], order]
        filled, usual = _without_gaps(rises)
        rounds += 1
        if -falls.sum() > _SIGNIFICANT * usual.min():
            idle = 0
        else:
            idle += 1
        trials = _next_places(places, filled / usual[:, None], rounds, levels[:, None])[:, None]
    return best


def _without_gaps(rises: Array) -> tuple[Array, Array]:
    """Give failed and infeasible places their line's worst rise. Also find its usual rise."""
    worst = np.where(rises < np.inf, rises, 0).max(axis=1)
    worst[worst == 0] = worst.max() or 1.0
    filled = np.where(rises < np.inf, rises, worst[:, None])
    usual = np.sort(filled, axis=1)[:, filled.shape[1] // 2]
    return filled, np.where(usual > 0, usual, worst)


def _next_places(places: Array, rises: Array, rounds: int, levels: Array) -> Array:
    """Choose each line's next place: a promising parabola's vertex, or else a split."""
    axis = np.arange(len(places))
    widths = np.diff(places, axis=1)
    heights = np.sqrt(rises + _SIGNIFICANT)
    ease = widths / (heights[:, 1:] + heights[:, :-1])
    easiest = np.where(widths * levels > 1, ease, 0).argmax(axis=1)
    split: Array = places[axis, easiest] + widths[axis, easiest] / 2
    if rounds % _SPLIT_EVERY == 0:
        return split

    slopes = np.diff(rises, axis=1) / widths
    left = slopes[:, :-1]
    right = slopes[:, 1:]
    curvature = (right - left) / (widths[:, :-1] + widths[:, 1:])
    shift = -(left + curvature * widths[:, :-1]) / (2 * curvature)
    lowest = rises[:, 1:-1] - curvature * shift * shift
    dips = (left < 0) & (right > 0) & np.isfinite(lowest) & (np.abs(shift) * levels > 0.5)
    lowest = np.where(dips, lowest, np.inf)
    dip = lowest.argmin(axis=1)
    vertex = places[axis, dip + 1] + shift[axis, dip]
    return np.where(lowest[axis, dip] < -_SIGNIFICANT, vertex, split)
