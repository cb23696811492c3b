"""The scores of the designs that have been evaluated, so that none is proposed again."""

from itertools import islice
from typing import Protocol

import numpy as np

from cfo._hybrid.core.archive import Archive
from cfo._hybrid.core.failures import FailureModel
from cfo._hybrid.core.samples import Sample, Samples
from cfo._hybrid.settings import Settings
from cfo._study.protocol import Scores
from cfo._types import Array

_LARGEST = 1e300  # so that differences stay finite
_MISSING = 1e200  # the violation for each constraint that has no value
_UNKNOWN = np.empty(0)
_NO_SCORE = np.inf, np.inf


class Listener(Protocol):
    def add(self, samples: Samples) -> None:
        """Take the runs of designs that can be the answer."""


class SampleCache:
    """The scores of evaluated designs, by key.

    Without `keeps_all`, only the latest are kept: continuous points hardly ever come again.

    A design that was withdrawn, or made a little off, has a substitute for its result. It may be
    proposed again once that has expired.
    """

    def __init__(
        self,
        archive: Archive,
        listener: Listener,
        failures: FailureModel,
        keeps_all: bool,
        settings: Settings,
    ) -> None:
        self.failures = failures
        self.listener: Listener = listener
        self._archive = archive
        self.keeps_all = keeps_all
        self._settings = settings
        self._scores: dict[bytes, tuple[float, float]] = {}
        self._terms: dict[bytes, Array] = {}
        self._substitutes: dict[bytes, tuple[int, Sample | None]] = {}  # with the size then

    def __len__(self) -> int:
        return len(self._scores)

    def __contains__(self, key: bytes) -> bool:
        return key in self._scores or key in self._substitutes

    @property
    def is_full(self) -> bool:
        return len(self._terms) > 2 * self._capacity

    def add(
        self, keys: list[bytes], units: Array, scores: Scores, is_fitted: Array | bool = True
    ) -> Samples:
        """Store scored runs, and return them as samples. Without `keys`, only in the archive."""
        has_failed = scores.fitness == -np.inf
        cost = np.where(has_failed, np.inf, (-scores.fitness).clip(-_LARGEST, _LARGEST))
        violation = scores.violation
        if scores.constraints is not None and np.isnan(scores.constraints).any():
            gaps = np.isnan(scores.constraints)
            # A run with fewer gaps is better, and then one that comes closer to the other limits.
            rest = np.fmax(scores.constraints, 0).sum(axis=1)
            ranked = _MISSING * (gaps.sum(axis=1) + 1 - 1 / (1 + rest))
            violation = np.where(gaps.any(axis=1) & (cost < np.inf), ranked, violation)
        self.failures.add(units, has_failed)
        terms = self._archive.add(units, cost, scores, is_fitted)
        pairs = zip(cost.tolist(), violation.tolist(), strict=True)
        self._scores.update(zip(keys, pairs, strict=False))
        self._terms.update(zip(keys, terms, strict=False))
        samples = Samples(units, cost, violation, terms)
        if keys:
            self.listener.add(samples)
        return samples

    def substitute(self, key: bytes, sample: Sample | None) -> None:
        self._substitutes[key] = len(self), sample

    def is_withdrawn(self, key: bytes) -> bool:
        is_substituted = key in self._substitutes and key not in self._scores
        return is_substituted and self._substitutes[key][1] is None

    def expire(self, age: int, awaited: set[bytes]) -> bool:
        """Drop the substitutes that are so many runs old. Returns whether there were any."""
        old = [key for key, (size, _) in self._substitutes.items() if len(self) - size >= age]
        return bool([self._substitutes.pop(key) for key in old if key not in awaited])

    def recall(self, keys: list[bytes], units: Array) -> Samples:
        """Look up designs' samples. One that was withdrawn, or not run, looks like a failure."""
        if not (self._substitutes or self._archive.has_rescaled):  # the usual, made quick
            pairs = [self._scores.get(key, _NO_SCORE) for key in keys]
            cost, violation = np.array(pairs).reshape(-1, 2).T
            return Samples(units, cost, violation, [self._terms.get(key, _UNKNOWN) for key in keys])
        found = list(map(self._sample, keys, units))
        cost, violation = np.array([one[1:3] for one in found]).reshape(-1, 2).T
        terms = [self._archive.restated(one.cost, one.terms) for one in found]
        if self._substitutes and found:
            points = np.array([one.point for one in found])
        else:
            points = units
        return Samples(points, cost, violation, terms)

    def _sample(self, key: bytes, unit: Array) -> Sample:
        if key in self._scores:
            return Sample(unit, *self._scores[key], self._terms.get(key, _UNKNOWN))
        return self._substitutes.get(key, (0, None))[1] or Sample(unit, np.inf, np.inf, _UNKNOWN)

    def trim(self, awaited: set[bytes]) -> None:
        """Forget the oldest runs' terms, unless a phase still awaits them."""
        for key in list(islice(self._terms, len(self._terms) - self._capacity)):
            if key not in awaited:
                del self._terms[key]
                if not self.keeps_all:
                    del self._scores[key]

    @property
    def _capacity(self) -> int:
        affordable = self._settings.archived_numbers // self._archive.layout.size
        return max(100, min(self._settings.remembered, affordable))
