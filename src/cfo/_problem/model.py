"""How a model that is more than a function tells a fit about itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from cfo._problem.space import Rounding
from cfo._problem.statement import Statement
from cfo._result import Result

# In the folder of a run that was kept: its variables, and the lines that its outputs came from.
DESIGN_FILE = "cfo-design.json"
READINGS_FILE = "cfo-readings.json"
ASK_AND_TELL = "_ask_and_tell"  # the identity of a model that the user runs


class Limits(NamedTuple):
    """A constraint on one output. None is no limit."""

    output: str
    lower: float | None
    upper: float | None


class WithFiles(NamedTuple):
    """What a model with a `Keeper` returns. An exception carries them as its `files`."""

    outputs: dict[str, Any]
    files: Any


class Keeper(Protocol):
    """Looks after the files that runs leave. It lives in the user's process, for one fit."""

    def receive(self, files: object, is_best: bool) -> None:
        """Take the files of a run that worked, or those that came with an exception."""

    def for_cases(self, names: Sequence[str]) -> list["Keeper"]:
        """Make a keeper for each case, to use in place of this one."""

    def finish(self, best: Result | None, may_run: bool) -> dict[str, list[str]]:
        """Keep the best run's files, and return the lines that its outputs were read from.

        With `may_run`, the result's files may cost a run.
        """


@dataclass(frozen=True, kw_only=True)
class Description:
    """What a model knows of itself. The defaults describe a plain function.

    Attributes
    ----------
    count, variables, run
        How many variables it has. Or their names, and what to call with them as keywords, after
        the names of those that cases or tolerances vary.
    unwritten
        The variables that only expressions use. No output depends on them.
    outputs
        For each output, what defines it. Stored values serve only under the same definition.
    statement
        Its own value, cases, tolerances and data. A fit's take their place.
    expressions, constraints
        Its own, to which a fit's constraints are added.
    units
        Of its outputs, for display.
    identity, files
        What else decides the values.
    former_identity
        Its identity as a journal of format 1 has it.
    is_transient
        Whether a stored failure's message shows that it was not the design's.
    rounding, shortening
        See `Space`.
    coarse_field
        For runs that differ in one variable: a deck's field with too few digits to show that.
    """

    count: int | None = None
    variables: Sequence[str] | None = None
    run: Callable[..., Any] | None = None
    unwritten: Sequence[str] = ()
    outputs: Mapping[str, dict[str, Any]] | None = None
    statement: Statement = field(default_factory=Statement)
    expressions: Mapping[str, str] = field(default_factory=dict)
    constraints: Mapping[str, str | Limits] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    identity: dict[str, Any] | str | None = None
    former_identity: dict[str, Any] | str | None = None
    files: Callable[[], dict[str, Path]] = dict
    is_transient: Callable[[str], bool] | None = None
    rounding: Rounding | None = None
    shortening: Rounding | None = None
    coarse_field: Callable[[Sequence[Mapping[str, Any]]], str | None] | None = None
    keeper: Keeper | None = None


class Model(Protocol):
    def describe_model(self) -> Description:
        """Tell a fit what it may know of the model. This runs nothing."""


def description_of(func: Any) -> Description:
    """Ask a model to describe itself. A plain function has the default description."""
    if not hasattr(type(func), "describe_model"):
        return Description()
    model: Model = func
    return model.describe_model()
