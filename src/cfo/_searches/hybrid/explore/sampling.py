"""Samples the whole box: by a step of Formato's CFO, or by Mitchell's best candidate (1991)."""

import numpy as np

from cfo import _core
from cfo._searches.hybrid.core.context import Context
from cfo._searches.hybrid.core.samples import Phase, Sample, better


def scatter(context: Context, level: Sample) -> Phase:
    """Until a point beats `level`. Each is the farthest of a few from those before (Mitchell).

    Distances go around the bounds, so that these draw no more points than the middle.
    """
    dims, tried = len(level.point), level.point[None]
    width = context.batch_size or min(dims + 1, context.settings.scatter_batch)
    others = 0
    while others < context.settings.scatter_patience * (dims + 1):
        for _ in range(width):
            candidates = context.stream.uniform(context.settings.scatter_candidates, dims)
            gaps = np.abs(candidates[:, None] - tried[-context.settings.scatter_memory :])
            nearest = np.square(np.minimum(gaps, 1 - gaps)).sum(axis=2).min(axis=1)
            recent = tried[-context.settings.scatter_memory - width :]
            tried = np.concatenate([recent, candidates[nearest.argmax()][None]])
        samples = yield tried[-width:]
        if samples.best().rank < level.rank:
            return samples.best()
        # Worse points give the other phases something to go by.
        differs = (samples.cost != level.cost) | (samples.violation != level.violation)
        others += int(np.count_nonzero(differs & (samples.cost < np.inf)))
    return level


def flight(context: Context, dims: int) -> Phase:
    """One step of equations (1) to (3) from scattered probes.

    Masses come from ranks and the step is scaled to the box, so that units do not matter.
    """
    if not context.settings.has_cfo_step:
        return (yield context.stream.uniform(1, dims)).best()
    count = min(dims + 4, 8)  # more favour the widest basin, at the expense of the deepest
    start = context.stream.uniform(count, dims)
    samples = yield start
    rank = np.empty(count)
    rank[samples.order()] = np.arange(count)[::-1] / (count - 1)
    acceleration, scratch = np.empty_like(start), np.empty(_core.scratch_size(count, dims))
    _core.accelerate(start, rank * rank * rank, 1.0, 1.0, acceleration, scratch, 0)
    position = start + acceleration * (0.7 * np.sqrt(dims) / count)
    bounds = np.zeros(dims), np.ones(dims)
    _core.retrieve(_core.Scheme.COORDINATE, position, start, start, acceleration, *bounds, 0.5, 0.0)
    return better(samples.best(), (yield position).best())
