"""What both optimizers share: the options for evaluating and stopping, `fit` and `start`."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from cfo import _checks as checks
from cfo._estimators.interruption import shorten
from cfo._estimators.params import Parameters
from cfo._problem.parsing.problem import parse_problem
from cfo._problem.problem import Problem
from cfo._problem.space import Space
from cfo._problem.statement import Statement
from cfo._result import Result, with_tables
from cfo._study.evaluator import Evaluator
from cfo._study.options import parse_options
from cfo._study.plotted import plotted
from cfo._study.protocol import Search
from cfo._study.session import Session
from cfo._types import Array, Record
from cfo._workers.task import Task

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from cfo._estimators.asktell import AskTell
    from cfo._store.journal.writer import Journal

SearchT = TypeVar("SearchT", bound=Search)
OptimizerT = TypeVar("OptimizerT", bound="Optimizer[Any]")
_SHARED_OPTIONS = (
    *("max_evaluations", "max_time", "target", "patience", "callback", "on_error", "n_jobs"),
    *("executor", "vectorized", "progress", "cache", "journal"),
)


OptimizerClass = TypeVar("OptimizerClass", bound="type[Optimizer[Any]]")


class Optimizer(Parameters, ABC, Generic[SearchT]):
    """What both optimizers share: these options and attributes, `fit` and `start`.

    Parameters of both optimizers
    -----------------------------
    maximize
        False minimizes. Values are reported in the model's own sign either way.
    max_evaluations
        The budget of evaluations. It is never exceeded.
    max_time
        Start no evaluation after this many seconds.
    target
        Stop at a value this good.
    patience
        Stop after this many evaluations without an improvement.
    callback
        Gets the `Result` so far after each round, and stops the search by returning True.
    journal
        A path or a `Journal`, in which every evaluation is stored. The same call then resumes, and
        a changed one reuses them.
    cache
        Evaluate no design twice. A journal does that too.
    on_error
        "raise", or "skip" to count an exception in the model as a failed evaluation.
    n_jobs
        Evaluate in this many processes, or threads for a native model. -1 is one for every core.
    executor
        Evaluate on this `concurrent.futures.Executor`. A pickle of the optimizer leaves it out.
    vectorized
        Call the model once for each round, with a row for each design. If it raises under "skip",
        each design is tried again alone.
    progress
        Show a bar on standard error, or a widget in a notebook that has ipywidgets.

    Attributes of both optimizers
    -----------------------------
    result_
        A `Result`, with the best design, its outputs and margins, and why the search ended.
    best_x_, best_fitness_, n_evaluations_
        Its `x`, `fun` and `nfev`.
    convergence_
        A row for each round that improved: `evaluations`, `best_fitness` and
        `constraint_violation`. Like `runs_` and `history_`, it is a NumPy structured array.
    bounds_
        The box that was searched, with the bounds of integers moved inward to whole numbers.
    variables_
        For each variable, its `name`, `bounds` and kind.
    first_failure_
        What went wrong in the first evaluation that failed, or None.
    n_replayed_
        How many of the evaluations came from the journal.
    changes_
        What has changed since the journal's last search and how many runs still serve, or None.
    n_workers_, busy_share_
        How many workers there were, and the share of their turns in which they had a run.
    readings_
        For a `Simulator`: by output, the lines of text that the best run's numbers came from.
    """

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
        absolute_sigma: bool | None = None,
    ) -> Self:
        """Search `bounds` for the best value of `func`, and return the optimizer.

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
            a list of such variables, an `(n, 2)` array, or a `scipy.optimize.Bounds`.
        args
            Extra arguments for `func`. Constraints do not get them.
        x0
            A first guess. It is evaluated first, and the result is never worse. The hybrid starts
            there, and not at the centre.
        value
            What to optimize, as an expression of outputs and variables. For the trade-off between
            several goals: a list of them, or a mapping such as `{"gain": "maximize", "mass":
            "minimize"}`. The result then has their `front`.
        constraints
            One or a list of: an expression such as "max(vswr) <= 1.5", a callable that is
            satisfied where `g(x) <= 0`, or SciPy's `NonlinearConstraint`, `LinearConstraint` or
            dictionary. An expression of variables alone is checked before the model runs.
        integrality
            True for each variable that takes whole numbers only. In an array they are still floats.
        known
            Earlier runs, which cost nothing: a sheet's path, a mapping of columns, a journal or a
            result folder.
        cases
            Constants with each of which every design is run: all combinations, as in
            `{"temp": [-20, 85]}`, or by name, as in `{"gust": {"load": 260}, "calm": {...}}`.
            The constraints must hold in all. Budgets count runs: one design in one case.
        over_cases
            Which value of a design counts: the "worst" case's, by default, or the "mean" or "sum".
        tolerances
            How far built values stray, as in `{"r1": "5%", "gap": 0.02}`: three standard
            deviations. Or `{"plus_minus": "5%", "spread": "uniform"}`, or with a limit on each
            side, `{"minus": "20%", "plus": "80%"}`. For the hybrid.
        min_yield
            The share of built parts that must meet all constraints together, in all cases.
        data
            Tables for expressions, as in `{"meas": "measured.csv"}`, whose columns are then
            `meas.volts` and so on. Each is anything that `known` takes, or a mapping from the
            cases' names to such tables.
        residuals
            In place of `value`: an expression, or a list of them, whose sum of squares is
            minimized. The sum goes over the cases too.
        absolute_sigma
            True if the residuals are already in standard deviations, as in `(y - m.y) / m.sigma`.
            The standard errors are then not scaled by the scatter about the fit.
        """
        statement = Statement.among(locals())  # which collects the problem's keywords by name
        self._forget()
        run_session(self, new_session(self, parse_for(self, func, bounds, statement)), known)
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
        absolute_sigma: bool | None = None,
    ) -> AskTell:
        """Begin a search whose runs you make yourself, through `ask` and `tell`.

        `bounds` and the keywords state the problem, as for `fit`. With a journal, a later `start`
        goes on with the same results and pending designs.

        Here `n_jobs` is the number of designs that you would like in a round. `vectorized` is
        ignored, and `executor` is refused.
        """
        problem = parse_for(self, _ask_and_tell, bounds, Statement.among(locals()))
        return start_session(self, new_session(self, problem), known)

    @abstractmethod
    def _search(self, problem: Problem) -> SearchT:
        """Check the method's own options, and build its search."""

    @abstractmethod
    def _report(self, search: SearchT, space: Space) -> None:
        """Set `runs_` and `history_`, with fitness as the search saw it."""

    def _fast_path(self, evaluator: Evaluator, search: SearchT, task: Task) -> None:
        """After each batch, take the search further without the loop, if that is faster."""

    def _dtype(self) -> np.dtype[Any]:
        return np.dtype(np.float64)

    def _default_budget(self, variables: int) -> int | None:
        """Return the number of designs to run if the user sets no budget. None is no limit."""
        return None

    def _method(self, problem: Problem) -> dict[str, Any] | None:
        """Return what decides a hybrid's designs besides the specification, for the journal."""
        return None


def parse_for(
    optimizer: Optimizer[Any],
    func: object,
    bounds: object,
    statement: Statement,
    is_typed: bool = False,
) -> Problem:
    """Parse a problem in an optimizer's direction and precision."""
    if checks.flag("maximize", optimizer.maximize):
        sign = 1
    else:
        sign = -1
    return parse_problem(func, bounds, statement, sign, optimizer._dtype(), is_typed=is_typed)


def new_session(optimizer: Optimizer[Any], problem: Problem) -> Session:
    """Check an optimizer's options against a problem. Nothing is run or stored yet."""
    search = optimizer._search(problem)
    given = {name: getattr(optimizer, name) for name in _SHARED_OPTIONS}
    if optimizer.max_evaluations is None:
        designs = optimizer._default_budget(len(problem.design_space.free))
        if designs is not None:
            given["max_evaluations"] = designs * problem.runs_per_design
    is_asynchronous = getattr(optimizer, "asynchronous", False)
    options = parse_options(problem, asynchronous=is_asynchronous, **given)
    session = Session(problem, search, options, optimizer._method(problem))
    session.tables = partial(_tables_so_far, optimizer, session)
    return session


def run_session(optimizer: Optimizer[Any], session: Session, known: object) -> None:
    """Search, and set the fitted attributes, whatever is raised."""

    def fast_path() -> None:
        optimizer._fast_path(session.evaluator, session.search, session.task)

    try:
        session.run(known, fast_path)
    except KeyboardInterrupt as interruption:
        if session.has_begun:
            shorten(interruption, "The best design so far is in the optimizer's result_.")
        raise
    finally:
        if session.has_begun:
            present(optimizer, session)


def start_session(optimizer: Optimizer[Any], session: Session, known: object) -> AskTell:
    """Begin a search whose runs the user makes."""
    from cfo._estimators.asktell import AskTell

    if optimizer.executor is not None:
        raise ValueError(f"executor must be None when you own the loop, got {optimizer.executor!r}")
    session.start(known)
    return AskTell(session, partial(present, optimizer.clone(), session))


def present(optimizer: OptimizerT, session: Session) -> OptimizerT:
    """Set an optimizer's fitted attributes from a search that has ended."""
    ledger = session.evaluator.ledger
    result = session.result()
    optimizer.result_ = result
    optimizer.best_x_ = result.x
    optimizer.best_fitness_ = result.fun
    optimizer.n_evaluations_ = result.nfev
    optimizer.n_replayed_ = ledger.replayed
    optimizer.first_failure_ = ledger.first_failure
    optimizer.n_workers_ = ledger.workers
    optimizer.busy_share_ = ledger.busy_share
    optimizer.readings_ = session.readings
    if session.journal:
        optimizer.changes_ = session.journal.changes
    else:
        optimizer.changes_ = None
    _set_tables(optimizer, session)
    with_tables(result, plotted(optimizer))
    return optimizer


def _tables_so_far(optimizer: Optimizer[Any], session: Session) -> Record:
    """Gather what plots need of a search that may still be running."""
    copy = object.__new__(type(optimizer))
    vars(copy).update(vars(optimizer))
    _set_tables(copy, session)
    return plotted(copy)


def _set_tables(optimizer: Optimizer[Any], session: Session) -> None:
    """Set the fitted attributes that are tables, in runs and in the model's own sign."""
    problem = session.problem
    ledger = session.evaluator.ledger
    space = problem.design_space
    optimizer.variables_ = space.variables.settings()
    optimizer.bounds_ = np.column_stack([space.lower, space.upper])
    optimizer.convergence_ = ledger.convergence()
    optimizer._report(session.search, space)
    optimizer.runs_["evaluations"] *= problem.runs_per_design
    for table in (optimizer.runs_, optimizer.history_):
        for column in table.dtype.names or ():
            if column.endswith("_fitness"):
                table[column] *= problem.specification.sign


def _ask_and_tell(*design: Array, **variables: Any) -> float:
    """Stand in for the model of a loop that the user owns. Its name goes into journals."""
    raise NotImplementedError


def with_shared_docs(optimizer: OptimizerClass) -> OptimizerClass:
    """Add the sections of `Optimizer`'s docstring to a subclass's, so that `help` shows them."""
    if optimizer.__doc__ and Optimizer.__doc__:  # python -OO drops both
        shared = Optimizer.__doc__.partition("\n\n")[2]
        optimizer.__doc__ = f"{optimizer.__doc__.rstrip()}\n\n{shared}"
    return optimizer
