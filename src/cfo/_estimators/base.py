"""What both optimizers share: the options for evaluating and stopping, `fit` and `start`."""

import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cfo import _checks as checks
from cfo._estimators.asktell import AskTell
from cfo._estimators.params import Parameters
from cfo._estimators.problem import parse_func, parse_space, parse_x0
from cfo._estimators.progress import ProgressBar
from cfo._evaluation.driver import drive
from cfo._evaluation.evaluator import Evaluator
from cfo._evaluation.options import Options
from cfo._problem.constraints import parse_constraints
from cfo._problem.space import Space
from cfo._result import Result
from cfo._searches.protocol import Search
from cfo._store.identity import describe_problem, fingerprint_of
from cfo._store.journal import Journal, JournalWriter
from cfo._store.watch import Watch
from cfo._types import Array
from cfo._workers.task import Task

SearchT = TypeVar("SearchT", bound=Search)


class Optimizer(Parameters, ABC, Generic[SearchT]):
    maximize: bool
    max_evaluations: int | None
    max_time: float | None
    target: float | None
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
        x0: ArrayLike | None = None,
        constraints: Any = None,
        integrality: ArrayLike | None = None,
    ) -> Self:
        """Search `bounds` for the best value of `func`.

        If an exception or Ctrl-C ends the search, the fitted attributes hold the best so far.

        Parameters
        ----------
        func
            `func(x, *args)` returns a number. With `vectorized=True` it takes an
            `(n_points, n_dims)` array. It may also be a native function
            `double (int, double *[, void *])`: a ctypes pointer, a Numba `cfunc` or a
            `scipy.LowLevelCallable`.
        bounds
            A finite `(low, high)` pair for each variable, or a `scipy.optimize.Bounds`.
        args
            Extra arguments for `func`.
        x0
            A first guess. It is evaluated first, and the result is never worse.
        constraints
            One or a list of: a callable that is satisfied where `g(x) <= 0`, or SciPy's
            `NonlinearConstraint`, `LinearConstraint` or dictionary. Each takes one point.
        integrality
            True for each variable that takes whole numbers only.
        """
        self._forget()
        evaluator, task, search = self._prepare(func, args, bounds, x0, constraints, integrality)
        try:
            drive(evaluator, task)
        finally:
            self._present(evaluator, search)
        return self

    def start(
        self,
        bounds: Any,
        *,
        x0: ArrayLike | None = None,
        constraints: Any = None,
        integrality: ArrayLike | None = None,
    ) -> AskTell:
        """Begin a search whose points you evaluate yourself, through `ask` and `tell`."""
        if self.executor is not None:
            raise ValueError(f"executor must be None when you own the loop, got {self.executor!r}")
        evaluator, task, search = self._prepare(
            _ask_and_tell, (), bounds, x0, constraints, integrality
        )
        return AskTell(evaluator, task, partial(self.clone()._present, evaluator, search))

    @abstractmethod
    def _search(self, space: Space, x0: Array | None) -> SearchT:
        """Check the method's own options, and build its search."""

    @abstractmethod
    def _report(self, search: SearchT, space: Space) -> None:
        """Set `runs_` and `history_`, with fitness as the search saw it."""

    def _dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float64)

    def _default_budget(self, variables: int) -> int | None:
        return None

    def _prepare(
        self, func: Any, args: Any, bounds: Any, x0: Any, constraints: Any, integrality: Any
    ) -> tuple[Evaluator, Task, SearchT]:
        space = parse_space(bounds, integrality, self._dtype(), func)
        options = self._options(len(space.free))
        task = Task(
            *parse_func(func, args, len(space.lower)),
            parse_constraints(constraints, len(space.lower)),
            checks.flag("vectorized", self.vectorized),
            checks.choice("on_error", self.on_error, ("raise", "skip")) == "skip",
        )
        search = self._search(space, parse_x0(x0, space))
        journal = self._open_journal(task, space)
        has_bar = options.progress and sys.stderr is not None  # pythonw has none
        bar = ProgressBar(options.max_evaluations) if has_bar else None
        return Evaluator(search, space, options, journal, bar), task, search

    def _options(self, variables: int) -> Options:
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable or None, got {self.callback!r}")
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor or None, got {self.executor!r}. "
                "For a Dask client, pass client.get_executor()."
            )
        budget, seconds, target = self._default_budget(variables), self.max_time, self.target
        if self.max_evaluations is not None:
            budget = checks.whole("max_evaluations", self.max_evaluations, 1)
        return Options(
            sign=1 if checks.flag("maximize", self.maximize) else -1,
            max_evaluations=budget,
            max_time=None if seconds is None else checks.real("max_time", seconds, 0, above=True),
            target=None if target is None else checks.real("target", target),
            callback=self.callback,
            cache=checks.flag("cache", self.cache) or self.journal is not None,
            progress=checks.flag("progress", self.progress),
            n_jobs=self._job_count(),
            executor=self.executor,
        )

    def _job_count(self) -> int | None:
        if self.n_jobs is None:
            return None
        if self.n_jobs == -1:
            from loky import cpu_count

            return int(cpu_count())
        return checks.whole("n_jobs, unless -1 for every core,", self.n_jobs, 1)

    def _open_journal(self, task: Task, space: Space) -> JournalWriter | None:
        if self.journal is None:
            return None
        journal = self.journal if isinstance(self.journal, Journal) else Journal(self.journal)
        path: Any = journal.path
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise TypeError(f"journal must be a path, a cfo.Journal or None, got {path!r}")
        problem = describe_problem(task, space, 1 if self.maximize else -1, journal.objective)
        retry = checks.flag("retry_failed", journal.retry_failed)
        watch = Watch(partial(fingerprint_of, task)) if journal.objective is None else None
        return JournalWriter(Path(path).expanduser(), problem, retry, watch)

    def _present(self, evaluator: Evaluator, search: SearchT) -> Self:
        result, space = evaluator.result, evaluator.space
        self.result_, self.best_x_, self.best_fitness_ = result, result.x, result.fun
        self.n_evaluations_, self.n_replayed_ = result.nfev, evaluator.ledger.replayed
        self.first_failure_ = evaluator.ledger.first_failure
        self.bounds_ = np.column_stack([space.lower, space.upper])
        self.convergence_ = evaluator.ledger.convergence()
        self._report(search, space)
        for table in (self.runs_, self.history_):
            for column in table.dtype.names or ():
                if column.endswith("_fitness"):
                    table[column] *= evaluator.options.sign
        return self


def _ask_and_tell(x: Array) -> float:
    """Stands for the objective of a loop that the user owns. Its name goes into journals."""
    raise NotImplementedError
