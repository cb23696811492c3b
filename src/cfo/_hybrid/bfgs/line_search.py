"""A line search by parabolas. A gradient costs much more than a few trials, so it is thorough."""

from collections.abc import Callable

import numpy as np

from cfo._hybrid.core.samples import Sample, Samples, Steps
from cfo._types import Array

_MOST_TRIALS = 10
_MOST_GROWTH = 5
_SPREAD = (1, 0.35, 2.4, 0.1, 0.62, 1.55, 6, 0.02, 0.2, 3.6, 16, 0.8, 1.25, 0.005)


def line_search(
    attempt: Callable[[float], Steps[tuple[float, Sample]]],
    slope: float,
    first: float,
    limits: tuple[float, float],
    refinements: int,
) -> Steps[tuple[float, Sample] | None]:
    """Minimize a merit that is zero at length zero, with that `slope`. None if it never falls."""
    merits = {0.0: 0.0}
    samples = {}
    length = first
    for _ in range(_MOST_TRIALS):
        merits[length], samples[length] = yield from attempt(length)
        best = min(merits, key=merits.__getitem__)
        length = _next_length(merits, best, slope)
        refinements -= best > 0
        settled = refinements < 0 or abs(length - best) < 0.15 * best
        if settled or length in merits or not limits[0] < length < limits[1]:
            break
    if not best:
        return None
    return merits[best], samples[best]


def wide_line_search(
    attempt: Callable[[Array], Steps[tuple[Array, Samples]]],
    first: float,
    limits: tuple[float, float],
    width: int,
) -> Steps[tuple[float, Sample] | None]:
    """Search a line with `width` lengths at once, and with shorter ones only if none falls."""
    lengths = np.minimum(first * np.array(_SPREAD[:width]), limits[1])
    while lengths.max() > limits[0]:
        merits, samples = yield from attempt(lengths)
        if merits.min() < 0:
            return merits.min(), samples.at(int(merits.argmin()))
        lengths = lengths.min() * np.full(len(lengths), 0.25).cumprod()
    return None


def _next_length(merits: dict[float, float], best: float, slope: float) -> float:
    """Choose the next length to try, by a parabola through the `best` length and its neighbours.

    `merits` are by length. With one trial, or no gain, the parabola has the `slope` at zero.
    """
    lengths = sorted(merits)
    if best == 0 or len(lengths) == 2:
        length = lengths[1]
        if merits[length] == np.inf:
            return 0.3 * length
        bend = merits[length] - slope * length
        if bend > 0:
            share = -slope * length / (2 * bend)
        else:
            share = _MOST_GROWTH
        return length * min(max(share, 0.05), _MOST_GROWTH)
    middle = min(lengths.index(best), len(lengths) - 2)
    a, b, c = lengths[middle - 1 : middle + 2]
    if merits[c] == np.inf:
        return (b + c) / 2
    left = (merits[b] - merits[a]) / (b - a)
    right = (merits[c] - merits[b]) / (c - b)
    if right > left:
        vertex = (a + b) / 2 - left * (c - a) / (2 * (right - left))
    else:
        vertex = np.inf
    return min(max(vertex, 0.1 * best), _MOST_GROWTH * best)
