"""What a search returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from enum import IntEnum
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from cfo._display import Excerpt, Sections, brief, frame_of, named, spread
from cfo._public import public
from cfo._types import Array, MaybeNone, Record

if TYPE_CHECKING:
    from pandas import DataFrame

_TABLES = "_tables"
_DETAILS = "_details"
PICKLE_VERSION = 4


@public
class Status(IntEnum):
    """Why a search ended, as an integer. The result's `message` says it in words.

    `TARGET` (1), `MAX_EVALUATIONS` (2), `MAX_TIME` (3), `CALLBACK` (4) and `PATIENCE` (8) name the
    option that stopped it. `COMPLETED` (0) means that nothing was left to try.

    `ALL_FAILED` (5) means that no run worked, and `NO_ALLOWED_POINT` (9) that no design met the
    constraints on the variables. `INTERRUPTED` (6) is Ctrl-C, and `ERROR` (7) an exception. A
    search that goes on is `RUNNING` (-1).
    """

    RUNNING = -1
    COMPLETED = 0
    TARGET = 1
    MAX_EVALUATIONS = 2
    MAX_TIME = 3
    CALLBACK = 4
    ALL_FAILED = 5
    INTERRUPTED = 6
    ERROR = 7
    PATIENCE = 8
    NO_ALLOWED_POINT = 9

    @classmethod
    def of(cls, error: BaseException) -> Status:
        """Return the status of a search that `error` ended."""
        if isinstance(error, Exception):
            return cls.ERROR
        return cls.INTERRUPTED


UNSUCCESSFUL = (Status.ALL_FAILED, Status.INTERRUPTED, Status.ERROR)


class _MarginTuple(NamedTuple):
    name: str
    text: str
    value: float
    margin: float
    active: bool


@public
class Margin(_MarginTuple):
    """How one constraint stands at the best design.

    Attributes
    ----------
    name, text
        Its name, if it was given one, and the constraint as it was written.
    value
        The quantity that it limits. Of an array, the entry that is nearest to its limit.
    margin
        How far that is inside the limit. It is negative if violated, and NaN if missing.
    active
        Whether it holds with less than 0.5% to spare.
    case
        The case in which it is tightest, or None without cases. Unpacking a margin leaves it out.
    """

    case: str | None = None

    def __new__(
        cls,
        name: str,
        text: str,
        value: float,
        margin: float,
        active: bool,
        case: str | None = None,
    ) -> Self:
        new = super().__new__(cls, name, text, value, margin, active)
        new.case = case
        return new

    def __repr__(self) -> str:
        text = super().__repr__()
        if self.case:
            return f"{text[:-1]}, case={self.case!r})"
        return text

    def __str__(self) -> str:
        if self.name in self.text:
            text = self.text
        else:
            text = f"{self.name}: {self.text}"
        if self.case:
            case = f" in case {self.case}"
        else:
            case = ""
        if math.isnan(self.value):
            if self.margin >= 0:
                return f"{text} (holds)"
            return f"{text} (violated: there is no value{case})"
        if self.active:
            state = ", active"
        elif self.margin >= 0:
            state = ""
        else:
            state = ", violated"
        return f"{text} (is {self.value:.6g}, margin {self.margin:.3g}{state}){case}"


@public
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Front:
    """The feasible runs that no other beats in every goal, from the best in the first goal on.

    Of runs that tie in every goal, it has the first. `len` gives their number.

    Attributes
    ----------
    goals
        Each one's expression, and "minimize" or "maximize".
    x, fun
        A row for each run: its design, and its goals.
    variables, outputs
        Columns by name. With cases, the outputs are those in which the first goal is worst.
    dominated, infeasible
        The goals of the other runs that worked, a row each.
    units
        By name, where they were given.
    """

    goals: dict[str, str]
    x: Array
    fun: Array
    variables: dict[str, Array]
    outputs: dict[str, Array]
    dominated: Array
    infeasible: Array
    units: dict[str, str]

    def columns(self) -> dict[str, Array]:
        """Return the goals and the variables, with a column for each element of a vector."""
        found = dict(zip(self.goals, self.fun.T, strict=True))
        for name, column in self.variables.items():
            if column.ndim > 1:
                found |= {f"{name}[{k}]": element for k, element in enumerate(column.T)}
            elif name in found and not np.array_equal(found[name], column):
                found[f"{name}_"] = column  # a goal has its name, such as its sum over the cases
            else:
                found[name] = column
        return found

    def to_frame(self) -> DataFrame:
        """Make a pandas data frame with a row for each design: its goals, variables and outputs."""
        columns = self.columns()
        outputs = {name: one for name, one in spread(self.outputs).items() if name not in columns}
        return frame_of(columns | outputs)

    def __len__(self) -> int:
        return len(self.fun)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Front) and _are_same(vars(self), vars(other))

    def __repr__(self) -> str:
        return self._excerpt().as_text()

    def _repr_html_(self) -> str:
        return self._excerpt().as_html()

    def _excerpt(self) -> Excerpt:
        goals = dict(zip(self.goals, self.fun.T, strict=True))
        return Excerpt(f"A front of {_describe_front(self)}", self.variables, goals)


@public
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Mapping[str, Any]):
    """The best design and how the search went. Read it by attribute or, as in SciPy, by key.

    Attributes
    ----------
    x, fun
        The best design that was run, as an array, and its value.
        With several goals, it is a balanced design on the front, and `fun` has its goals.
    nfev, nit
        The number of runs, with those that a journal replayed, and the number of rounds.
    success
        Whether `x` is feasible and has a value, and no error or interruption ended the search.
        It does not say that `x` is the optimum.
    status, message
        Why the search ended, and what to change.
    constraints, constraint_violation
        Each limit's excess at `x`, at most zero where it holds, and the sum of the positive ones.
    n_failed, n_cached
        The number of runs that failed, and of repeats that the cache answered for free.
    fun_error
        With `noisy=True`, `fun` is a mean, and this is its standard error. Otherwise None.
    variables, outputs
        By name: `x` as the model got it, and all that the model gave there.
    margins
        A `Margin` for each constraint. Read them by attribute, not by key.
    cases
        Each case's outputs at `x`, by its name. `outputs` are then those of the case with the
        worst value, and `constraints` has the limits of each case in turn.
    yield_share
        With tolerances: the search's estimate of the share of built parts that meet all
        constraints, or None if it has none. `cfo.analyze` measures it.
    standard_errors
        With residuals: by variable, if the search's own runs suffice. `cfo.analyze` gets them.
    front
        With several goals, their `Front`. Otherwise None.
    warnings
        What you should know before you rely on the result, as texts.
    """

    x: Array
    fun: Any
    nfev: int
    nit: int
    success: bool
    status: Status
    message: str
    constraints: Array
    constraint_violation: float
    n_failed: int
    n_cached: int
    fun_error: float | MaybeNone = None
    variables: dict[str, Any] = field(default_factory=dict)
    outputs: dict[str, Any] = field(default_factory=dict)
    margins: tuple[Margin, ...] = field(default=(), compare=False)
    cases: dict[str, dict[str, Any]] = field(default_factory=dict)
    yield_share: float | MaybeNone = None
    standard_errors: dict[str, float] = field(default_factory=dict)
    front: Front | MaybeNone = None
    warnings: list[str] = field(default_factory=list)

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def __iter__(self) -> Iterator[str]:
        unused = {"cases": not self.cases, "yield_share": self.yield_share is None}
        unused |= {"standard_errors": not self.standard_errors, "front": self.front is None}
        unused |= {"warnings": not self.warnings}
        return (one.name for one in fields(self) if one.compare and not unused.get(one.name))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Result):
            return False
        ignored = {"warnings": None}  # they may be about the journal, and not about the answer
        return _are_same({**self, **ignored}, {**other, **ignored})

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), _TABLES: tables_in(self), "pickle_version": PICKLE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle, and fill in the fields that its version lacks."""
        if pickle_version(state) == 1:
            names = [f"x{k}" for k in range(1, len(state["x"]) + 1)]
            variables = dict(zip(names, state["x"].tolist(), strict=True))
            state |= {"variables": variables, "outputs": {"value": state["fun"]}, "margins": ()}
        tables = state.get(_TABLES, {})
        if "_is_maximized" in tables:  # as version 3 had it
            state[_DETAILS] = {"signs": {"": 1 if tables.pop("_is_maximized") else -1}}
        later = dict.fromkeys(["fun_error", "yield_share", "front"])
        vars(self).update({**later, "cases": {}, "standard_errors": {}, "warnings": [], **state})

    def __repr__(self) -> str:
        return sections_of(self).as_text()

    def _repr_html_(self) -> str:
        return sections_of(self).as_html()


class Details(NamedTuple):
    """What the package needs to know of a result, beyond its fields.

    Attributes
    ----------
    signs
        Those of its goals, as in `Specification.signs`.
    is_feasible
        Whether it is shown to meet all limits, however the search has ended.
    is_unconfirmed
        Whether it rests on runs of changed code or of another model, which no run has confirmed.
    outcome, outcome_for_command
        Its message, without what that says of the journal's last search.
    choice
        The digest of the choice in the journal that it shows.
    """

    signs: Mapping[str, int] = {}
    is_feasible: bool = False
    is_unconfirmed: bool = False
    outcome: str = ""
    outcome_for_command: str = ""
    choice: str = ""


def sections_of(result: Result) -> Sections:
    """Summarize a result: first its design, value and margins, and then how the search went."""
    value = brief(result.fun, 10)
    if result.fun_error is not None:
        value += f" +/- {result.fun_error:.2g}"
    values = [value]
    fronts = []
    if result.front is not None:
        values = named(dict(zip(result.front.goals, result.fun, strict=True)))
        fronts = [_describe_front(result.front)]
    count = f"{result.nfev}"
    if result.n_failed:
        count += f", of which {result.n_failed} failed"
    outputs = []
    if list(result.outputs) != ["value"]:
        outputs = named(result.outputs)
    yields = []
    if result.yield_share is not None:
        yields = [f"{result.yield_share:.1%}"]
    return Sections(
        {
            "variables": named(result.variables),
            "fun": values,
            "margins": [str(margin) for margin in result.margins],
            "outputs": outputs,
            "front": fronts,
            "standard_errors": named(result.standard_errors),
            "yield_share": yields,
            "success": [str(result.success)],
            "nfev": [count],
            "message": [result.message],
            "warnings": result.warnings,
        }
    )


def _describe_front(front: Front) -> str:
    goals = ", ".join(f"{direction} {text}" for text, direction in front.goals.items())
    if len(front) == 1:
        designs = "1 design"
    else:
        designs = f"{len(front):,} designs"
    return f"{designs}: {goals}"


def with_tables(result: Result, tables: Record | Callable[[], Record]) -> Result:
    """Attach what plots need of the search, or a function that gives it if one is drawn."""
    vars(result)[_TABLES] = tables
    return result


def tables_in(result: Result) -> Record:
    """Return what plots need of the search, by the names of a fitted optimizer's attributes."""
    tables = vars(result).get(_TABLES, {})
    if not callable(tables):
        return dict(tables)
    found: Record = tables()
    if "convergence_" in found:  # the search may have gone on since
        improvements = found["convergence_"]
        found["convergence_"] = improvements[improvements["evaluations"] <= result.nfev]
    return found


def details_of(result: Result) -> Details:
    """Return the `Details` that are attached to a result."""
    return Details(**vars(result).get(_DETAILS, {}))


def with_details(result: Result, details: Details) -> Result:
    """Attach `Details` to a result, as plain data, so that a pickle names no private class."""
    vars(result)[_DETAILS] = details._asdict()
    return result


def copy_with(result: Result, changes: Mapping[str, Any]) -> Result:
    """Copy a result with other values in some fields. The copy shares no array or dictionary."""
    copy = object.__new__(Result)
    vars(copy).update({name: _copied(one) for name, one in vars(result).items()}, **changes)
    return copy


def _copied(value: Any) -> Any:
    if type(value) is dict:
        return {key: _copied(one) for key, one in value.items()}
    if type(value) in (np.ndarray, list):
        return value.copy()
    return value


def pickle_version(state: dict[str, Any]) -> int:
    """Take the version out of a pickled state. The first had no number."""
    version: int = state.pop("pickle_version", 1)
    if version > PICKLE_VERSION:
        raise ValueError(
            f"this pickle has version {version}, newer than this cfo's {PICKLE_VERSION}. "
            "Upgrade central-force-optimization."
        )
    return version


def _are_same(a: Any, b: Any) -> bool:
    """Compare values, arrays and dictionaries of them. NaN equals NaN."""
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_are_same(a[key], b[key]) for key in a)
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b, equal_nan=np.asarray(a).dtype != object)
    return bool(a == b or (a != a and b != b))
