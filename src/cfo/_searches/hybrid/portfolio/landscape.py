"""Cheap tests of the landscape, which decide how the phases share the evaluations."""

import numpy as np

from cfo._searches.hybrid.core.samples import Sample, Steps
from cfo._searches.linalg.dense import Stream
from cfo._types import Array

_RAY = np.arange(1, 11) / 100  # in widths of the box
_HAIR = 1e-9


def is_separable(best: Sample, stream: Stream) -> Steps[bool]:
    """Whether swapping coordinates between two points leaves the sum of their costs unchanged."""
    dims = len(best.point)
    if dims == 1:
        return True
    other = best.point + 0.3 * (stream.uniform(dims) - best.point)
    masks = np.array([np.arange(dims) % 2 == 0, np.arange(dims) < dims / 2])
    mixed = [np.where(masks, best.point, other), np.where(masks, other, best.point)]
    samples = yield np.concatenate([other[None], *mixed])
    rise = samples.cost - best.cost
    mismatch = np.abs(rise[1:3] + rise[3:] - rise[0]).max()
    return bool(not samples.violation.any() and mismatch < 1e-3 * np.abs(rise[1:]).min())


def sample_ray(best: Sample, stream: Stream, axes: Array) -> Steps[tuple[bool, bool]]:
    """Along a short ray: whether the cost rises and falls again, and whether it looks rounded."""
    direction = np.zeros(len(best.point))
    direction[axes] = 2 * stream.uniform(len(axes)) - 1
    direction[np.abs(best.point + _RAY[-1] * direction - 0.5) > 0.5] *= -1
    *costs, twin = (yield best.point + np.outer([*_RAY, _RAY[0] + _HAIR], direction)).cost
    changes = np.diff([cost for cost in (best.cost, *costs) if cost < np.inf])
    has_peak = ((changes[:-1] > 0) & (changes[1:] < 0)).any()
    return bool(has_peak), bool(len(axes) and costs[0] == twin < np.inf)
