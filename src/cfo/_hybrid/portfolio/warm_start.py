"""Goes on from the runs that were made for an earlier specification."""

import numpy as np

from cfo._hybrid.core.samples import Sample, Samples
from cfo._hybrid.settings import Settings
from cfo._types import Array


def former_answer(known: Samples, best: Sample, settings: Settings) -> Sample | None:
    """Find where an earlier search came to rest, if today's limits alone put it behind.

    After a limit is tightened, the best known run is often a chance hit in a poor basin. `known` is
    in the order in which the runs were made.
    """
    steps = np.abs(np.diff(known.points, axis=0)).max(axis=1, initial=0)
    resting = 1 + np.flatnonzero((steps < settings.at_rest) & (known.cost[1:] < best.cost))
    if not len(resting):
        return None
    former = known.take(resting).best()
    if former.distance(best) > settings.small_radius:
        return former
    return None


def thinned(points: Array, settings: Settings) -> Array:
    """Mark as many points as the archive holds, from the last backwards, no two of them close.

    A search leaves a tight cluster where it ends. At a wider radius that would push all other runs
    out of the surrogates, and its rounding errors would pass for slopes.
    """
    is_kept = np.zeros(len(points), bool)
    for index in reversed(range(len(points))):
        gaps = np.abs(points[is_kept] - points[index]).max(axis=1, initial=0)
        if len(gaps) == settings.archived_runs:
            break
        is_kept[index] = (gaps >= settings.crowded).all()
    return is_kept
