"""Points that are spread over the box."""

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.core.samples import Phase, Sample
from cfo._types import Array

_MEMORY = 100  # points


def latin_hypercube(context: Context, size: int) -> Array:
    """Draw points so that each variable has one in each of `size` parts of its range."""
    cells, shifts = context.stream.uniform(2, size, context.cube.dims)
    points: Array = (cells.argsort(axis=0, kind="stable") + shifts) / size
    return points


def scatter(context: Context, level: Sample) -> Phase:
    """Spread points over a box in which all runs tie or fail, until one beats `level`.

    Each point is the farthest of a few from those before (Mitchell, 1991). Distances go around the
    bounds, so that these draw no more points than the middle.
    """
    dims = len(level.point)
    tried = level.point[None]
    width = context.batch_size or min(dims + 1, context.settings.scatter_batch)
    context.phase = "scatter"
    others = 0
    while others < context.settings.scatter_patience * (dims + 1):
        for _ in range(width):
            candidates = context.stream.uniform(context.settings.scatter_candidates, dims)
            gaps = np.abs(candidates[:, None] - tried[-_MEMORY:])
            nearest = np.square(np.minimum(gaps, 1 - gaps)).sum(axis=2).min(axis=1)
            recent = tried[-_MEMORY - width :]
            tried = np.concatenate([recent, candidates[nearest.argmax()][None]])
        samples = yield tried[-width:]
        if samples.best().rank < level.rank:
            return samples.best()
        # Worse points give the other phases something to go by.
        differs = (samples.cost != level.cost) | (samples.violation != level.violation)
        others += int(np.count_nonzero(differs & (samples.cost < np.inf)))
    return level
