"""Spreads points over the box while there is nothing to follow: all runs fail, or tie."""

import numpy as np

from cfo._searches.hybrid import tuning
from cfo._searches.hybrid.core.context import Context
from cfo._searches.hybrid.core.samples import Phase, Sample


def scatter(context: Context, level: Sample) -> Phase:
    """Until a point beats `level`. Each is the farthest of a few from those before (Mitchell).

    Distances go around the bounds, so that these draw no more points than the middle.
    """
    dims, tried = len(level.point), level.point[None]
    width = context.batch_size or min(dims + 1, tuning.SCATTER_BATCH)
    others = 0
    while others < tuning.SCATTER_PATIENCE * (dims + 1):
        for _ in range(width):
            candidates = context.stream.uniform(tuning.SCATTER_CANDIDATES, dims)
            gaps = np.abs(candidates[:, None] - tried[-tuning.SCATTER_MEMORY :])
            nearest = np.square(np.minimum(gaps, 1 - gaps)).sum(axis=2).min(axis=1)
            tried = np.concatenate(
                [tried[-tuning.SCATTER_MEMORY - width :], candidates[nearest.argmax()][None]]
            )
        samples = yield tried[-width:]
        if samples.best().rank < level.rank:
            return samples.best()
        # Worse points give the other phases something to go by.
        differs = (samples.cost != level.cost) | (samples.violation != level.violation)
        others += int(np.count_nonzero(differs & (samples.cost < np.inf)))
    return level
