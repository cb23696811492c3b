"""Runs from all over the box: the best of each neighbourhood, also where all have failed."""

import numpy as np

from cfo._hybrid.core.samples import Samples
from cfo._hybrid.linalg.dense import squared_distances
from cfo._hybrid.settings import Settings
from cfo._types import Array


class NicheArchive:
    """Keeps runs from all over the box: those farthest from any better one (Preuss, 2010).

    No two are nearer than `least_gap`, which is a squared distance.
    """

    def __init__(self, dims: int, settings: Settings) -> None:
        self._capacity = settings.niches + 2 * dims
        self.least_gap = settings.niche_radius * settings.niche_radius * dims
        self._parts: list[Samples] = []
        self._waiting = 0  # runs that have not been thinned yet

    def add(self, samples: Samples) -> None:
        self._parts.append(samples)
        self._waiting += len(samples.cost)
        if self._waiting > 8 * self._capacity:
            self.runs()

    def runs(self) -> Samples:
        """Return the runs from the best to the worst. Of very many new ones, a sample counts."""
        if self._waiting:
            runs = Samples.of(self._parts)
            order = runs.order()
            stride = 1 + self._waiting // self._capacity
            is_taken = (order < len(order) - self._waiting) | (order % stride == 0)
            is_taken[0] = True
            order = order[is_taken]
            self._parts = [runs.take(order[self._thinned(runs.points[order])])]
            self._waiting = 0
        return self._parts[0]

    def _thinned(self, points: Array) -> Array:
        """Choose which of the `points` to keep. They are in order, best first."""
        is_better = np.tri(len(points), k=-1, dtype=bool)
        gaps = np.where(is_better, squared_distances(points, points), np.inf)
        is_kept = np.ones(len(points), bool)
        for k in np.flatnonzero(gaps.min(axis=1) < self.least_gap):
            is_kept[k] = gaps[k, is_kept].min() >= self.least_gap
        (kept,) = is_kept.nonzero()
        apart = gaps[kept][:, kept].min(axis=1)
        return np.sort(kept[np.argsort(-apart, kind="stable")[: self._capacity]])
