"""The outer loops of Fig. 2: a run for each number of probes and each gamma."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cfo._published import run_extended
from cfo._published.probes import RunStart
from cfo._published.rules import Rules
from cfo._published.run_double import SweepRun
from cfo._study.protocol import ALL_FIXED, Domain, Proposal, Rank, Scores
from cfo._types import Array

_FIRST_GUESS = -1


class Sweep:
    """Starts the runs in order, and keeps a row for each and the whole of the best."""

    learns = is_noisy = has_estimate = False
    estimate = None

    def __init__(
        self,
        rules: Rules,
        domain: Domain,
        plan: Sequence[RunStart],
    ) -> None:
        self.rules = rules
        self._lower = domain.lower
        self._upper = domain.upper
        self.may_lose_probes = rules.program is not None
        self._x0: Proposal | None = None
        guess = domain.first_guess
        if guess is not None:
            self._x0 = Proposal(_FIRST_GUESS, domain.locate(guess[None]), guess[None])
        if len(domain.lower):
            self._plan = plan
        else:
            self._plan = []
        self._x0_rank = Rank()
        self._started = 0
        self._open: dict[int, SweepRun] = {}
        self._rows: dict[int, tuple[Any, ...]] = {}
        self._best = Rank(), 1
        self.best_run: SweepRun | None = None

    @property
    def ending(self) -> str:
        if not self._plan:
            return ALL_FIXED
        if len(self._plan) == 1 and self.best_run and _has_stalled(self.best_run):
            return (
                "Finished the run, but no step improved on the initial probes. If they hardly "
                "moved, raise gravity tenfold or more. If they kept hitting the walls, lower it."
            )
        if len(self._plan) == 1:
            return "Finished the run. For a wider search, add probes or steps, or raise gravity."
        return (
            f"Finished all {len(self._plan)} runs. For a wider search, add gammas or "
            "probes_per_dimension."
        )

    @property
    def remark(self) -> str:
        """A sentence for the result's message if `x0` has beaten every probe, and else none."""
        runs = [run for run in (self.best_run, *self._open.values()) if run and run.recorded]
        has_x0_won = self._x0_rank.cost < np.inf and all(
            self._x0_rank < _best_rank(run) for run in runs
        )
        if not (runs and has_x0_won):
            return ""
        return (
            "x0 beat every probe, so it is the result. It does not steer CFO: to start a probe "
            "there, make it a row of initial_probes."
        )

    @property
    def done(self) -> bool:
        return self._x0 is None and not self._open and self._started == len(self._plan)

    def ask(self, width: int) -> list[Proposal]:
        """Propose the next step of as many runs as it takes to get `width` points."""
        if self._x0 is not None:
            return [self._x0]
        if width == 1 and self._open:
            stream = next(iter(self._open))
            return [Proposal(stream, self._open[stream].points)]
        proposals = []
        for stream in self.unfinished():
            proposals.append(Proposal(stream, self.run(stream).points))
            width -= len(proposals[-1].points)
            if width <= 0:
                break
        return proposals

    def tell(self, stream: int, scores: Scores, known: int) -> None:
        if stream == _FIRST_GUESS:
            self._x0 = None
            self._x0_rank = scores.rank(0)
            return
        run = self._open[stream]
        run.fitness[:] = scores.fitness
        run.violation[:] = scores.violation
        if scores.is_undefined is not None:
            run.is_undefined[:] = scores.is_undefined
        run.tell(known)
        if run.done:
            self.retire(stream)

    def unfinished(self) -> list[int]:
        """List the runs that are open or still to come, in order."""
        return [*self._open, *range(self._started, len(self._plan))]

    def run(self, stream: int) -> SweepRun:
        """Return an open run, or start the next one."""
        if stream == self._started:
            if self._lower.dtype == np.float64:
                kind = SweepRun
            else:
                kind = run_extended.SweepRun
            probes = self._plan[stream].place_probes()
            self._open[stream] = kind(self.rules, self._lower, self._upper, probes)
            self._started += 1
        return self._open[stream]

    def retire(self, stream: int) -> None:
        """Note a run's outcome, and keep the run if it is the best. This is step (i)."""
        run = self._open.pop(stream)
        if not run.recorded:
            return
        self._rows[stream] = self._row(stream, run)
        key = _best_rank(run), -stream
        if key <= self._best:  # ties go to the last
            self._best = key
            self.best_run = run

    def summary(self) -> tuple[Array, SweepRun | None]:
        """Return a row for each run so far, and the best run. Runs that are open stay so."""
        rows = dict(self._rows)
        best = self._best
        best_run = self.best_run
        for stream, run in self._open.items():
            if run.recorded:
                rows[stream] = self._row(stream, run)
                key = _best_rank(run), -stream
                if key <= best:
                    best = key
                    best_run = run
        columns = [
            ("probes_per_dimension", np.int64),
            ("gamma", np.float64),
            ("steps", np.int64),
            ("evaluations", np.int64),
            ("best_fitness", self._lower.dtype),
            ("constraint_violation", np.float64),
            ("saturated", np.bool_),
        ]
        return np.array([row for _, row in sorted(rows.items())], columns), best_run

    def _row(self, stream: int, run: SweepRun) -> tuple[object, ...]:
        rank = _best_rank(run)
        counts = run.recorded - 1, run.evaluations
        return *self._plan[stream][1:], *counts, -rank.cost, rank.violation, run.saturated


def _has_stalled(run: SweepRun) -> bool:
    """Tell whether the probes have moved, and found nothing better than where they started."""
    fitness, violation = run.progress()
    has_moved = run.recorded > 2  # the first step's acceleration is zero
    return bool(has_moved and fitness[-1] == fitness[0] and violation[-1] == violation[0])


def _best_rank(run: SweepRun) -> Rank:
    fitness, violation = run.progress()
    return Rank(violation[-1], -fitness[-1])
