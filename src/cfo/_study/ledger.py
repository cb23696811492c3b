"""The counts, and the best run so far."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cfo._problem.outputs import Outputs
from cfo._study.protocol import Estimate, Rank
from cfo._types import Array


class Best(NamedTuple):
    design: Array
    value: Any
    outputs: Outputs | None = None


class Ledger:
    """The one place where runs are counted."""

    def __init__(self, sign: int, dims: int, dtype: np.dtype[Any]) -> None:
        self._sign = sign
        self.evaluations = self.batches = self.failed = self.cached = self.replayed = 0
        self.blocked = 0
        self.workers = 1
        self._used = 0.0
        self._available = 0.0
        self.rank = Rank()
        self.best = Best(np.full(dims, np.nan, dtype), dtype.type(math.nan))
        self.estimate: Estimate | None = None  # of the best, if no single run is the answer
        self.first_failure: str | None = None
        self.least_blocked: tuple[float, Array] | None = None  # its violation, and the design
        self.better_unmet: Best | None = None  # a stored run that the published method missed
        self.has_several = False  # designs that have worked
        self.least_cost = math.inf
        self.most_cost = -math.inf
        self._first_design: Array | None = None
        self._improved_at = 0
        self._stream = -math.inf
        self._repeats = 0
        self._improvements: list[tuple[int, float, float]] = []

    @property
    def has_value(self) -> bool:
        """Whether any run has worked."""
        return bool(self.rank.cost < math.inf)

    @property
    def front_size(self) -> int | None:
        """The number of designs on the front, or None for one goal."""
        pareto = self.estimate and self.estimate.pareto
        if not pareto:
            return None
        return len(pareto.members)

    @property
    def idle(self) -> int:
        """The evaluations since the last improvement."""
        return self.evaluations - self._improved_at

    @property
    def busy_share(self) -> float:
        if not self._available:
            return 1.0
        return min(self._used / self._available, 1.0)

    def count_runs(self, count: int, are_replayed: bool = False) -> None:
        """Charge runs to the budget. Those that `are_replayed` came from a journal."""
        self.evaluations += count
        if are_replayed:
            self.replayed += count

    def count_as_paid(self, count: int) -> None:
        """Note that so many of the journal's runs were made just now, as confirmations."""
        self.replayed = max(self.replayed - count, 0)

    def count_failures(self, count: int, explain_first: Callable[[], str] | None = None) -> None:
        self.failed += count
        if count and explain_first and self.first_failure is None:
            self.first_failure = explain_first()

    def count_cached(self, count: int) -> None:
        self.cached += count

    def count_batches(self, count: int) -> None:
        self.batches += count

    def note_costs(self, least: float = math.inf, most: float = -math.inf) -> None:
        """Widen the range of the costs that runs have had."""
        self.least_cost = min(self.least_cost, least)
        self.most_cost = max(self.most_cost, most)

    def note_better_unmet(self, run: Best) -> None:
        self.better_unmet = run

    def note_round(self, runs: int, workers: int) -> None:
        """Note how busy a round kept the workers, as if all runs took equally long."""
        self.note_use(workers, runs, -(-runs // workers) * workers)

    def note_use(self, workers: int, used: float, available: float) -> None:
        self.workers = workers
        self._used += used
        self._available += available

    def takes(self, rank: Rank, stream: float) -> bool:
        """Tell whether a run of this rank is the best. Ties go to the search's later one."""
        return rank < self.rank or (rank == self.rank and stream >= self._stream)

    def keep(self, rank: Rank, stream: float, best: Best) -> None:
        self.note(rank, self.evaluations)
        self.best = best
        self._stream = stream

    def revise(self, estimate: Estimate) -> None:
        """Take the search's own estimate as the best. More runs may have made it worse."""
        earlier = self.estimate and self.estimate.pareto
        self.estimate = estimate
        design = estimate.design
        rank = estimate.rank
        outputs = estimate.outputs
        earlier_gains = earlier.gains if earlier else 0
        has_gained = estimate.pareto and estimate.pareto.gains > earlier_gains
        if has_gained or not np.array_equal(design, self.best.design):
            self._improved_at = self.evaluations
        elif (rank, len(outputs)) == (self.rank, self._repeats):
            return
        self.rank = rank
        self._repeats = len(outputs)
        value = -self._sign * rank.cost
        self.best = Best(design, value)
        self._improvements.append((self.evaluations, value, rank.violation))

    def note(self, rank: Rank, evaluations: int) -> None:
        """Record an improvement, if it is one."""
        if rank < self.rank:
            self.rank = rank
            self._stream = -math.inf
            self._improved_at = evaluations
            self._improvements.append((evaluations, -self._sign * rank.cost, rank.violation))

    def note_designs(self, worked: Array) -> None:
        """Note whether more than one design has worked."""
        if self._first_design is None and len(worked):
            self._first_design = worked[0]
        self.has_several = bool(len(worked) and (worked != self._first_design).any())

    def note_blocked(self, violation: float, design: Array) -> None:
        """Count a design that may not run, and keep the one with the least violation."""
        self.blocked += 1
        if self.least_blocked is None or violation < self.least_blocked[0]:
            self.least_blocked = violation, design.copy()

    def convergence(self) -> Array:
        """Make a table with a row for each improvement."""
        return convergence_table(self._improvements, self.best.design.dtype)


def convergence_table(rows: Sequence[tuple[Any, ...]], dtype: np.dtype[Any]) -> Array:
    columns = [
        ("evaluations", np.int64),
        ("best_fitness", dtype),
        ("constraint_violation", np.float64),
    ]
    return np.array(rows, columns)
