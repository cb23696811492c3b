"""The scores of the designs that have been evaluated, so that none is proposed again."""

from itertools import islice

import numpy as np

from cfo._searches.hybrid.core.archive import Archive
from cfo._searches.hybrid.core.samples import Samples
from cfo._searches.hybrid.settings import Settings
from cfo._searches.protocol import Scores
from cfo._types import Array

_LARGEST = 1e300  # so that differences stay finite
_MISSING = 1e200  # the violation for each constraint that has no value
_UNKNOWN = np.empty(0)


class SampleCache:
    """Without `keeps_all`, only the latest are kept: continuous points hardly ever come again."""

    def __init__(self, archive: Archive, keeps_all: bool, settings: Settings) -> None:
        self._archive, self._keeps_all, self._settings = archive, keeps_all, settings
        self._scores: dict[bytes, tuple[float, float]] = {}
        self._terms: dict[bytes, Array] = {}

    def __len__(self) -> int:
        return len(self._scores)

    def __contains__(self, key: bytes) -> bool:
        return key in self._scores

    @property
    def is_full(self) -> bool:
        return len(self._terms) > 2 * self._capacity

    def add(
        self, keys: list[bytes], units: Array, scores: Scores, is_fitted: Array | bool = True
    ) -> Samples:
        has_failed = scores.fitness == -np.inf
        cost = np.where(has_failed, np.inf, (-scores.fitness).clip(-_LARGEST, _LARGEST))
        violation = scores.violation
        if scores.constraints is not None and (gaps := np.isnan(scores.constraints)).any():
            # A run with fewer gaps is better, and then one that comes closer to the other limits.
            rest = np.fmax(scores.constraints, 0).sum(axis=1)
            ranked = _MISSING * (gaps.sum(axis=1) + 1 - 1 / (1 + rest))
            violation = np.where(gaps.any(axis=1) & (cost < np.inf), ranked, violation)
        terms = self._archive.add(units, cost, scores, is_fitted)
        pairs = zip(cost.tolist(), violation.tolist(), strict=True)
        self._scores.update(zip(keys, pairs, strict=True))
        self._terms.update(zip(keys, terms, strict=True))
        return Samples(units, cost, violation, terms)

    def recall(self, keys: list[bytes], units: Array) -> Samples:
        cost, violation = np.array([self._scores[key] for key in keys]).T
        terms = (self._terms.get(key, _UNKNOWN) for key in keys)
        return Samples(units, cost, violation, list(map(self._archive.restated, cost, terms)))

    def trim(self, awaited: set[bytes]) -> None:
        for key in list(islice(self._terms, len(self._terms) - self._capacity)):
            if key not in awaited:
                del self._terms[key]
                if not self._keeps_all:
                    del self._scores[key]

    @property
    def _capacity(self) -> int:
        affordable = self._settings.archived_numbers // self._archive.layout.size
        return max(100, min(self._settings.remembered, affordable))
