"""The counts, and the best run so far."""

import math
from typing import Any, NamedTuple

import numpy as np

from cfo._problem.outputs import Outputs
from cfo._problem.specification import Score
from cfo._searches.protocol import Standing
from cfo._types import Array


class Best(NamedTuple):
    design: Array
    value: Any
    outputs: Outputs | None = None
    score: Score | None = None


class Ledger:
    def __init__(self, sign: int, dims: int, dtype: np.dtype[Any]) -> None:
        self._sign = sign
        self.evaluations = self.batches = self.failed = self.cached = self.replayed = 0
        self.blocked = 0
        self.workers, self.waves = 1, 0  # a wave is up to one run on each worker
        self.error: float | None = None  # of the best value, under noise
        self.sure_fitness: float | None = None  # the least that its repeats leave little doubt of
        self.first_failure: str | None = None
        self.lowest_fitness = math.inf
        self.highest_fitness = -math.inf  # kept up only where the best run may have less
        self.standing: Standing = (-math.inf, -math.inf)
        self.best = Best(np.full(dims, np.nan, dtype), dtype.type(math.nan))
        self._improved_at = 0  # evaluations
        self.least_blocked: tuple[float, Array] | None = None  # its violation, and the design
        self.better_unmet: Best | None = (
            None  # a stored run that a search which cannot learn missed
        )
        self.has_several = False  # designs that have worked
        self._first_design: Array | None = None
        self._stream = -math.inf
        self._improvements: list[tuple[int, float, float]] = []

    @property
    def has_value(self) -> bool:
        """Whether any run has worked."""
        return bool(self.standing[1] > -math.inf)

    @property
    def idle(self) -> int:
        """The evaluations since the last improvement."""
        return self.evaluations - self._improved_at

    def takes(self, standing: Standing, stream: float) -> bool:
        """Whether such a run is the best. Ties go to the last, in the search's own order."""
        return standing > self.standing or (standing == self.standing and stream >= self._stream)

    def keep(self, standing: Standing, stream: float, best: Best) -> None:
        self.note(standing, self.evaluations)
        self.best, self._stream = best, stream

    def revise(self, standing: Standing, best: Best) -> None:
        """Under noise, more runs may show that the best is worse than it seemed."""
        if not np.array_equal(best.design, self.best.design):
            self._improved_at = self.evaluations
        self.standing, self.best = standing, best
        self._improvements.append((self.evaluations, self._sign * standing[1], -standing[0]))

    def note(self, standing: Standing, evaluations: int) -> None:
        """Record an improvement, if it is one."""
        if standing > self.standing:
            self.standing, self._stream, self._improved_at = standing, -math.inf, evaluations
            self._improvements.append((evaluations, self._sign * standing[1], -standing[0]))

    def note_designs(self, worked: Array) -> None:
        if self._first_design is None and len(worked):
            self._first_design = worked[0]
        self.has_several = bool(len(worked) and (worked != self._first_design).any())

    def note_blocked(self, violation: float, design: Array) -> None:
        self.blocked += 1
        if self.least_blocked is None or violation < self.least_blocked[0]:
            self.least_blocked = violation, design.copy()

    def convergence(self) -> Array:
        """A row for each improvement."""
        columns = [
            ("evaluations", np.int64),
            ("best_fitness", self.best.design.dtype),
            ("constraint_violation", np.float64),
        ]
        return np.array(self._improvements, columns)
