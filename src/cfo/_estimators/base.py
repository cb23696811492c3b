"""What both optimizers share: the options for evaluating and stopping, `fit` and `start`."""

from __future__ import annotations

import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cfo import _checks as checks
from cfo._estimators.params import Parameters
from cfo._problem.parsing.problem import parse_problem
from cfo._problem.problem import FitProblem
from cfo._problem.space import Space
from cfo._result import Result, Status
from cfo._study.driver import drive
from cfo._study.evaluator import Evaluator
from cfo._study.options import Options
from cfo._study.outcome import answer_of, result_of, results_by_case
from cfo._study.progress import ProgressBar
from cfo._study.protocol import Search
from cfo._types import Array
from cfo._workers.task import Task

if TYPE_CHECKING:
    from cfo._estimators.asktell import AskTell
    from cfo._store.journal.writer import Journal
    from cfo._store.reuse.cache import Cache

SearchT = TypeVar("SearchT", bound=Search)


class Optimizer(Parameters, ABC, Generic[SearchT]):
    maximize: bool
    max_evaluations: int | None
    max_time: float | None
    target: float | None
    patience: int | None
    vectorized: bool
    n_jobs: int | None
    executor: Executor | None
    cache: bool
    journal: str | os.PathLike[str] | Journal | None
    on_error: str
    callback: Callable[[Result], Any] | None
    progress: bool

    result_: Result
    best_x_: Array
    best_fitness_: float
    n_evaluations_: int
    n_replayed_: int
    first_failure_: str | None
    n_workers_: int
    busy_share_: float
    changes_: str | None
    readings_: dict[str, list[str]]
    variables_: list[dict[str, Any]]
    bounds_: Array
    convergence_: Array
    runs_: Array
    history_: Array

    def fit(
        self,
        func: Any,
        bounds: Any,
        *,
        args: Any = (),
        x0: Any = None,
        value: str | Sequence[str] | Mapping[str, str] | None = None,
        constraints: Any = None,
        integrality: ArrayLike | None = None,
        known: Any = None,
        cases: Mapping[str, Any] | None = None,
        over_cases: str | None = None,
        tolerances: Mapping[str, Any] | None = None,
        min_yield: float | None = None,
        data: Mapping[str, Any] | None = None,
        residuals: str | Sequence[str] | None = None,
    ) -> Self:
        """Search `bounds` for the best value of `func`.

        If an exception or Ctrl-C ends the search, the fitted attributes hold the best so far.

        Parameters
        ----------
        func
            The model. It takes the variables by name if `bounds` is a mapping, and else as one
            array. It returns a number, or a dictionary of outputs: numbers and 1-D arrays. It may
            also be a `Simulator`, or a native function `double (int, double *[, void *])`: a
            ctypes pointer, a Numba `cfunc` or a `scipy.LowLevelCallable`.
        bounds
            A mapping from names to a `Range`, a `Choice`, a `(low, high)` pair or a constant. Or
            a list of the first three, or a `scipy.optimize.Bounds`.
        args
            Extra arguments for `func`.
        x0
            A first guess. It is evaluated first, and the result is never worse.
        value
            What to optimize, as an expression of outputs and variables. For the trade-off between
            several goals: a list of them, or a mapping such as `{"gain": "maximize", "mass":
            "minimize"}`. The result then has their `front`.
        constraints
            One or a list of: an expression such as "max(vswr) <= 1.5", a callable that is
            satisfied where `g(x) <= 0`, or SciPy's `NonlinearConstraint`, `LinearConstraint` or
            dictionary. An expression of variables alone is checked before the model runs.
        integrality
            True for each variable that takes whole numbers only.
        known
            Earlier runs, which cost nothing: a table's path, a mapping of columns, a journal or a
            result folder.
        cases
            Constants with each of which every design is run: all combinations, as in
            `{"temp": [-20, 85]}`, or by name, as in `{"gust": {"load": 260}, "calm": {...}}`.
            The constraints must hold in all. Budgets count runs: one design in one case.
        over_cases
            Which value of a design counts: the "worst" case's, by default, or the "mean" or "sum".
        tolerances
            How far built values stray, as in `{"r1": "5%", "gap": 0.02}`: three standard
            deviations. Or `{"plus_minus": "5%", "spread": "uniform"}`. For the hybrid.
        min_yield
            The share of built parts that must meet all constraints together, in all cases.
        data
            Tables for expressions, as in `{"meas": "measured.csv"}`, whose columns are then
            `meas.volts` and so on. Each is anything that `known` takes, or a mapping from the
            cases' names to such tables.
        residuals
            In place of `value`: an expression, or a list of them, whose sum of squares is
            minimized. The sum goes over the cases too.
        """
        self._forget()
        asked = {"x0": x0, "value": value, "constraints": constraints, "integrality": integrality}
        asked |= dict(
            cases=cases, over_cases=over_cases, tolerances=tolerances, min_yield=min_yield
        )
        asked |= dict(data=data, residuals=residuals)
        evaluator, task, search = self._prepare(func, bounds, known, False, args=args, **asked)
        self._run(evaluator, task, search)
        return self

    def start(
        self,
        bounds: Any,
        *,
        x0: Any = None,
        value: str | Sequence[str] | Mapping[str, str] | None = None,
        constraints: Any = None,
        integrality: ArrayLike | None = None,
        known: Any = None,
        cases: Mapping[str, Any] | None = None,
        over_cases: str | None = None,
        tolerances: Mapping[str, Any] | None = None,
        min_yield: float | None = None,
        data: Mapping[str, Any] | None = None,
        residuals: str | Sequence[str] | None = None,
    ) -> AskTell:
        """Begin a search whose runs you make yourself, through `ask` and `tell`.

        `bounds` and the keywords state the problem, as for `fit`. With a journal, a later `start`
        goes on with the same results and pending designs.
        """
        asked = {"x0": x0, "value": value, "constraints": constraints, "integrality": integrality}
        asked |= dict(
            cases=cases, over_cases=over_cases, tolerances=tolerances, min_yield=min_yield
        )
        asked |= dict(data=data, residuals=residuals)
        return self._start(_ask_and_tell, bounds, known, **asked)

    def _start(self, model: Any, bounds: Any, known: Any, **asked: Any) -> AskTell:
        """The `model` is never called. It may bring a specification."""
        from cfo._estimators.asktell import AskTell

        if self.executor is not None:
            raise ValueError(f"executor must be None when you own the loop, got {self.executor!r}")
        evaluator, task, search = self._prepare(model, bounds, known, True, args=(), **asked)
        return AskTell(evaluator, task, partial(self.clone()._present, evaluator, search))

    def _run(self, evaluator: Evaluator, task: Task, search: SearchT) -> None:
        try:
            drive(evaluator, task, partial(self._fast_path, evaluator, search, task))
        finally:
            self._present(evaluator, search)
            has_paid = self.n_evaluations_ > self.n_replayed_
            may_run = has_paid and self.result_.status not in (Status.ERROR, Status.INTERRUPTED)
            for keeper, best in zip(
                evaluator.keepers, results_by_case(evaluator, self.result_), strict=False
            ):
                readings = keeper.finish(best if evaluator.ledger.has_value else None, may_run)
                if best.outputs is self.result_.outputs:
                    self.readings_ = readings

    @abstractmethod
    def _search(self, problem: FitProblem) -> SearchT:
        """Check the method's own options, and build its search."""

    @abstractmethod
    def _report(self, search: SearchT, space: Space) -> None:
        """Set `runs_` and `history_`, with fitness as the search saw it."""

    def _fast_path(self, evaluator: Evaluator, search: SearchT, task: Task) -> None:
        """After each batch, it may take the search further by itself."""

    def _dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float64)

    def _default_budget(self, variables: int) -> int | None:
        return None

    def _method(self, problem: FitProblem) -> dict[str, Any] | None:
        """For a search that learns: what decides its trajectory, besides the specification."""
        return None

    def _prepare(
        self, func: Any, bounds: Any, known: Any, is_told: bool, **asked: Any
    ) -> tuple[Evaluator, Task, SearchT]:
        sign = 1 if checks.flag("maximize", self.maximize) else -1
        problem = parse_problem(func, bounds, **asked, sign=sign, dtype=self._dtype())
        search = self._search(problem)
        evaluator, task = self._evaluator(problem, search, known, is_told)
        if problem.tolerances:
            evaluator.findings = partial(answer_of, evaluator)
        return evaluator, task, search

    def _evaluator(
        self, problem: FitProblem, search: Search, known: Any, is_told: bool
    ) -> tuple[Evaluator, Task]:
        options = self._options(problem, problem.specification.sign)
        task = Task.of(problem, checks.flag("vectorized", self.vectorized), options.skips_errors)
        has_bar = checks.flag("progress", self.progress) and sys.stderr is not None  # for pythonw
        in_any_order = search.learns and (is_told or options.is_asynchronous)
        cache = self._open_cache(
            problem, known, search.is_noisy, in_any_order or bool(problem.min_yield)
        )
        bar = ProgressBar(options.max_evaluations) if has_bar else None
        return Evaluator(search, problem, options, cache, bar), task

    def _options(self, problem: FitProblem, sign: int) -> Options:
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable or None, got {self.callback!r}")
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor or None, got {self.executor!r}. "
                "For a Dask client, pass client.get_executor()."
            )
        seconds, target, patience, runs = (
            self.max_time,
            self.target,
            self.patience,
            problem.runs_per_design,
        )
        budget = self._default_budget(len(problem.design_space.free))
        budget = budget and budget * runs
        if self.max_evaluations is not None:
            budget = checks.integer("max_evaluations", self.max_evaluations, 1)
            if budget < runs:
                raise ValueError(
                    f"max_evaluations must be at least {runs}, a run for each case, got {budget}"
                )
        return Options(
            sign=sign,
            max_evaluations=budget,
            max_time=None if seconds is None else checks.real("max_time", seconds, 0, above=True),
            target=None if target is None else checks.real("target", target),
            patience=None if patience is None else checks.integer("patience", patience, 1),
            calls_off=None if self.callback is None else partial(_calls_off, self.callback),
            skips_errors=checks.choice("on_error", self.on_error, ("raise", "skip")) == "skip",
            retry_failed=checks.flag("retry_failed", getattr(self.journal, "retry_failed", False)),
            n_jobs=self._job_count(),
            executor=self.executor,
            is_asynchronous=checks.flag("asynchronous", getattr(self, "asynchronous", False)),
        )

    def _job_count(self) -> int | None:
        if self.n_jobs is None:
            return None
        if self.n_jobs == -1:
            from loky import cpu_count

            return int(cpu_count())
        return checks.integer("n_jobs, unless -1 for every core,", self.n_jobs, 1)

    def _open_cache(
        self, problem: FitProblem, known: Any, repeats: bool, is_needed: bool
    ) -> Cache | None:
        is_wanted = checks.flag("cache", self.cache) or is_needed
        if not is_wanted and self.journal is None and known is None:
            return None
        from cfo._store.journal.writer import Journal
        from cfo._store.reuse.cache import Cache
        from cfo._store.reuse.known import read_known
        from cfo._store.reuse.resume import known_alone, open_journal

        if self.journal is None:
            if known is not None:
                return known_alone(read_known(known, problem, None), repeats)
            return Cache(repeats=repeats)
        journal = self.journal if isinstance(self.journal, Journal) else Journal(self.journal)
        path: Any = journal.path
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise TypeError(f"journal must be a path, a cfo.Journal or None, got {path!r}")
        runs = None if known is None else read_known(known, problem, journal.objective)
        method = self._method(problem)
        return open_journal(journal, problem, method, runs)

    def _present(self, evaluator: Evaluator, search: SearchT) -> Self:
        result, space, cache = result_of(evaluator), evaluator.problem.design_space, evaluator.cache
        self.result_, self.best_x_, self.best_fitness_ = result, result.x, result.fun
        self.n_evaluations_, self.n_replayed_ = result.nfev, evaluator.ledger.replayed
        self.first_failure_ = evaluator.ledger.first_failure
        self.n_workers_, self.busy_share_ = evaluator.ledger.workers, evaluator.ledger.busy_share
        self.readings_, self._is_maximized = {}, evaluator.options.sign > 0
        self.variables_ = space.variables.settings()
        self.changes_ = cache.journal.changes if cache and cache.journal else None
        self.bounds_ = np.column_stack([space.lower, space.upper])
        self.convergence_ = evaluator.ledger.convergence()
        self._report(search, space)
        self.runs_["evaluations"] *= evaluator.problem.runs_per_design
        for table in (self.runs_, self.history_):
            for column in table.dtype.names or ():
                if column.endswith("_fitness"):
                    table[column] *= evaluator.options.sign
        return self


def _calls_off(callback: Callable[[Result], Any], evaluator: Evaluator) -> bool:
    try:
        return bool(callback(result_of(evaluator)))
    except StopIteration:
        return True


def _ask_and_tell(*design: Array, **variables: Any) -> float:
    """Stands for the objective of a loop that the user owns. Its name goes into journals."""
    raise NotImplementedError
