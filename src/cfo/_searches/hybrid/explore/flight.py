"""A short CFO flight, to find a basin that is worth descending."""

import numpy as np

from cfo import _core
from cfo._searches.hybrid.core.samples import Phase, better
from cfo._searches.linalg.dense import Stream


def flight(dims: int, stream: Stream) -> Phase:
    """One step of equations (1) to (3) from scattered probes.

    Masses come from ranks and the step is scaled to the box, so that units do not matter.
    """
    count = min(dims + 4, 8)  # more favour the widest basin, at the expense of the deepest
    start = stream.uniform(count, dims)
    samples = yield start
    rank = np.empty(count)
    rank[samples.order()] = np.arange(count)[::-1] / (count - 1)
    acceleration, scratch = np.empty_like(start), np.empty(_core.scratch_size(count, dims))
    _core.accelerate(start, rank * rank * rank, 1.0, 1.0, acceleration, scratch, 0)
    position = start + acceleration * (0.7 * np.sqrt(dims) / count)
    bounds = np.zeros(dims), np.ones(dims)
    _core.retrieve(_core.Scheme.COORDINATE, position, start, start, acceleration, *bounds, 0.5, 0.0)
    return better(samples.best(), (yield position).best())
