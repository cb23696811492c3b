"""A cheap test of whether the cost has many small basins around the best run."""

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.core.samples import Sample, Steps

_RAY = np.arange(1, 11) / 100  # in widths of the box


def has_ripples(context: Context, best: Sample) -> Steps[bool]:
    """Tell whether the cost rises and falls again along a short ray from the best run."""
    context.phase = "lines"
    direction = 2 * context.stream.uniform(len(best.point)) - 1
    leaves_box = np.abs(best.point + _RAY[-1] * direction - 0.5) > 0.5
    direction[leaves_box] *= -1
    samples = yield best.point + np.outer(_RAY, direction)
    costs = np.append(best.cost, samples.cost)
    changes = np.diff(costs[costs < np.inf])
    is_peak = (changes[:-1] > 0) & (changes[1:] < 0)
    return bool(is_peak.any())
