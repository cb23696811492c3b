"""The estimator for the hybrid method."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from cfo import _checks as checks
from cfo._errors import refusal
from cfo._estimators.base import Optimizer, with_shared_docs
from cfo._hybrid.goals.search import FrontSearch
from cfo._hybrid.search import HybridSearch
from cfo._hybrid.settings import Settings
from cfo._hybrid.tolerances.search import YieldSearch
from cfo._problem.problem import Problem
from cfo._problem.space import Space
from cfo._public import public
from cfo._result import Result
from cfo._study.domain import ProblemDomain
from cfo._study.protocol import Domain

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from cfo._store.journal.writer import Journal

_EVALUATIONS_PER_VARIABLE = 1000
_LARGEST_BATCH = 1024


@public
@with_shared_docs
class HybridOptimizer(Optimizer[HybridSearch | YieldSearch]):
    """A global optimizer for slow models, with nothing to tune and no seed.

    It descends by a trust-region method on surrogates of the value and of each constraint. It
    looks for other basins with a Gaussian process, differential evolution, CMA-ES and Brent-STEP,
    and finds the last digits with BFGS. It contains no CFO.

    It searches until a stop. Its designs never depend on the budget, so a larger one continues a
    journal. Without `max_evaluations` or `max_time`, it stops after 1000 designs for each variable
    that is not fixed. So set one of these for a slow model.

    It also has the options of both optimizers, such as `maximize`, `n_jobs` and `journal`.
    `HybridCFOptimizer` is a second name of this class.

    Parameters
    ----------
    batch_size
        Propose this many runs in each round, up to 1,024, for as many workers. It changes the
        designs, which `n_jobs` never does. None often gives small rounds, which saves runs.
    asynchronous
        Give a free worker a new design at once, and do not wait for a round's slowest run. The
        result then depends on the order in which runs finish, which a journal stores.
    noisy
        The model gives other values when it is run again. Runs are then repeated, and the result
        is the design with the best mean, with that mean and its standard error.

    Attributes
    ----------
    runs_
        A row for each turn of a method: `phase`, `steps`, `evaluations`, `best_fitness` and
        `constraint_violation`. With several goals, this and `history_` follow the first.
    history_
        A row for each improvement: `step`, `phase`, `best_fitness`, `constraint_violation` and `x`.
        A tie gets no row, so the last `x` may differ from `best_x_`.
    """

    batch_size: int | None
    noisy: bool
    asynchronous: bool
    _settings = Settings()  # which an ablation replaces

    def __init__(
        self,
        *,
        batch_size: int | None = None,
        noisy: bool = False,
        asynchronous: bool = False,
        maximize: bool = True,
        max_evaluations: int | None = None,
        max_time: float | None = None,
        target: float | None = None,
        patience: int | None = None,
        vectorized: bool = False,
        n_jobs: int | None = None,
        executor: Executor | None = None,
        cache: bool = False,
        journal: str | os.PathLike[str] | Journal | None = None,
        on_error: str = "raise",
        callback: Callable[[Result], Any] | None = None,
        progress: bool = False,
    ) -> None:
        self._store(locals())

    def _default_budget(self, variables: int) -> int | None:
        if self.max_time is not None:
            return None
        return _EVALUATIONS_PER_VARIABLE * max(variables, 1)

    def _search(self, problem: Problem) -> HybridSearch | YieldSearch:
        domain = ProblemDomain(problem)
        size = self.batch_size
        if size is not None:
            runs = checks.integer("batch_size", size, 1, _LARGEST_BATCH)
            size = math.ceil(runs / domain.runs_per_design)
        is_noisy = checks.flag("noisy", self.noisy)
        if domain.goals:
            self._check_for_goals(domain)
            return FrontSearch(domain, size, self._settings)
        if is_noisy and domain.min_yield:
            raise refusal(
                "min_yield",
                "min_yield must be None with noisy=True, since noise would pass for the effect of "
                f"the tolerances, got {domain.min_yield}. Average the noise away within the model.",
            )
        if domain.tolerances and not is_noisy:
            return YieldSearch(domain, size, self._settings)
        return HybridSearch(domain, size, is_noisy, self._settings)

    def _check_for_goals(self, domain: Domain) -> None:
        """Refuse the options that need one goal."""
        if self.target is not None:
            raise refusal(
                "target",
                f"target must be None with several goals, which have no one value to reach, got "
                f"{self.target!r}. Stop by max_evaluations or patience.",
            )
        if self.noisy:
            raise refusal(
                "noisy",
                "noisy must be False with several goals, since the luckiest runs would make up the "
                "front, got True. Average the noise away within the model.",
            )
        if domain.min_yield:
            raise refusal(
                "min_yield",
                "min_yield must be None with several goals, since each design on the front would "
                f"need runs of its own parts, got {domain.min_yield}. Find the front without it, "
                "and then search for one goal, with the others as constraints.",
            )

    def _method(self, problem: Problem) -> dict[str, Any]:
        x0 = None
        if problem.x0 is not None:
            x0 = problem.x0.tolist()
        size = self.batch_size and int(self.batch_size)
        return {"name": "hybrid", "x0": x0, "batch_size": size, "noisy": bool(self.noisy)}

    def _report(self, search: HybridSearch | YieldSearch, space: Space) -> None:
        phase = ("phase", "U10")
        history = search.history
        best = [("best_fitness", np.float64), ("constraint_violation", np.float64)]
        self.runs_ = np.array(
            [(t.phase, t.steps, t.evaluations, -t.rank.cost, t.rank[0]) for t in history.turns],
            [phase, ("steps", np.int64), ("evaluations", np.int64), *best],
        )
        self.history_ = np.array(
            [(step, name, -rank.cost, rank[0], x) for step, name, rank, x in history.improvements],
            [("step", np.int64), phase, *best, ("x", np.float64, space.lower.shape)],
        )


HybridCFOptimizer = HybridOptimizer  # its first name, which programs and pickles still use
