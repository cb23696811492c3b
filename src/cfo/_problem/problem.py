"""What is asked: the variables, the goal and the constraints, with the model if there is one."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from cfo._problem.allowed_rows import allowed_rows
from cfo._problem.cases import UNNAMED, WORST, Cases
from cfo._problem.constraints import Band, Constraint, Measurement
from cfo._problem.data import DataTable
from cfo._problem.expressions.parser import Vocabulary, without_blanks
from cfo._problem.expressions.units import unit_of
from cfo._problem.goals import specification_of
from cfo._problem.model import Description, Keeper, Limits
from cfo._problem.native import Native
from cfo._problem.outputs import VALUE, is_public
from cfo._problem.space import Space, Variables
from cfo._problem.specification import SIGNS, Specification, inequality, vocabulary_of
from cfo._problem.tolerances import Tolerance, Tolerances
from cfo._problem.variables import scale_of, variable_from_settings
from cfo._problem.vectors import vectors_of
from cfo._types import Array, Record
from cfo._warnings import PendingWarning


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """A checked problem. `parse_problem` makes one of a call, and `from_record` of a journal.

    Attributes
    ----------
    space, design_space
        The variables of a run, and those of `bounds`. They differ if there are `cases`, as there
        always are where built parts are to be run.
    func, args, call
        The model as the user gave it, and what runs it on a design. A journal has no model.
    measurements
        The functions behind constraints, which run once with each evaluation.
    defaults
        The values that `func` has for parameters which `bounds` leaves out.
    lost_constraints
        The names of those that a journal cannot rebuild: functions that were checked first.
    warnings
        Those on what was stated, for a search to give.
    """

    specification: Specification
    space: Space
    design_space: Space
    cases: Cases | None = None
    tolerances: Tolerances | None = None
    min_yield: float | None = None
    x0: Array | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    func: Any = None
    args: tuple[Any, ...] = ()
    call: Callable[..., Any] | Native | None = None
    description: Description = field(default_factory=Description)
    measurements: tuple[Measurement, ...] = ()
    defaults: Mapping[str, Any] = field(default_factory=dict)
    lost_constraints: tuple[str, ...] = ()
    warnings: tuple[PendingWarning, ...] = ()

    @property
    def runs_per_design(self) -> int:
        if not self.cases:
            return 1
        return len(self.cases)

    @cached_property
    def all_cases(self) -> Cases:
        """The cases, or else one that has no name."""
        return self.cases or Cases(UNNAMED, WORST, self.space.variables, self.design_space.lower)

    @cached_property
    def allowed_rows(self) -> dict[int, Array]:
        """By each catalogue's column, whether the limits on its fields allow each row."""
        run = self.all_cases.runs(self.design_space.lower[None])[0]
        return allowed_rows(self.specification, run)

    def unit(self, text: str | None) -> str:
        """Find the unit of a variable, an output or an expression, if it has one."""
        text = text or VALUE
        with suppress(ValueError):
            return self.units.get(text) or unit_of(self.specification.parse(text), self.units)
        return ""

    def keepers(self) -> list[Keeper]:
        """Make a keeper for each case's files, if the model has any."""
        keeper = self.description.keeper
        cases = self.cases
        if keeper is None:
            return []
        if cases and cases.are_named:
            return keeper.for_cases(cases.names)
        return [keeper]

    def override(
        self,
        *,
        limits: Sequence[str] = (),
        constraints: Mapping[str, str] | None = None,
        value: object = None,
        sign: int | None = None,
    ) -> Self:
        """Return the problem with further `limits`, other `constraints`, or another goal."""
        old = self.specification
        kept: list[Constraint] = list(old.constraints)
        if constraints is not None:
            kept = [
                inequality(name, text, "constraints", old.vocabulary)
                for name, text in constraints.items()
            ]
        further = [
            inequality(str(text).strip(), text, "a limit", old.vocabulary) for text in limits
        ]
        residuals = None
        if value is None:
            value = old.stated_value
            residuals = old.stated_residuals
        specification = specification_of(
            old.variables,
            old.vocabulary,
            value,
            [*kept, *further],
            sign or old.sign,
            residuals,
            old.absolute_sigma,
        )
        if constraints is None:
            lost = self.lost_constraints
        else:
            lost = ()
        return replace(self, specification=specification, lost_constraints=lost)

    def narrows(self, other: "Problem") -> bool:
        """Tell whether it has the other's goal and all its constraints, and perhaps more."""
        own = self.specification
        others = other.specification
        limits = {without_blanks(one.text) for one in own.constraints}
        return (
            own.signs == others.signs
            and self.lost_constraints == other.lost_constraints
            and all(without_blanks(one.text) in limits for one in others.constraints)
        )

    def to_record(self) -> Record:
        """Describe it for a stored format."""
        record = self.specification.settings()
        if self.cases and self.cases.are_named:
            record |= self.cases.settings()
            record["design_variables"] = self.design_space.variables.settings()
        if self.tolerances:
            given = self.tolerances.given
            record["tolerances"] = {name: one.settings() for name, one in given.items()}
            record["min_yield"] = self.min_yield
        if self.description.unwritten:
            record["unwritten"] = list(self.description.unwritten)
        if self.units:
            record["units"] = dict(self.units)
        return record

    @classmethod
    def from_record(cls, record: Record, is_named: bool, dtype: np.dtype[Any]) -> Self:
        """Rebuild a problem, without its model, from what a journal has stored."""
        variables = _variables(record["variables"], is_named)
        space = design_space = Space(variables, dtype)
        cases = tolerances = None
        constants: Mapping[str, Any] = {}
        if "cases" in record:
            design_space = Space(_variables(record["design_variables"], is_named), dtype)
            cases = Cases(record["cases"], record["over_cases"], variables, design_space.lower)
            constants = next(iter(record["cases"].values()))
        if "tolerances" in record:
            given = {k: Tolerance.from_settings(one) for k, one in record["tolerances"].items()}
            tolerances = Tolerances.of(given, design_space.variables.names, constants)

        declared = [name for name in record.get("definitions", ()) if is_public(name)]
        vocabulary = vocabulary_of(variables, declared or None, record["expressions"])
        each_case = list(record.get("cases", {}).values())
        tables = {
            name: DataTable.from_settings(table, each_case)
            for name, table in record.get("data", {}).items()
        }
        vocabulary = replace(vocabulary, data=tables)
        lost = [one for one in record["constraints"] if "function" in one]
        constraints = [
            _constraint(one, vocabulary) for one in record["constraints"] if one not in lost
        ]
        residuals = record.get("residuals")
        value = None
        if not residuals:
            value = record.get("goals", record["value"])
        sign = SIGNS[record["goal"]]
        return cls(
            specification=specification_of(
                variables,
                vocabulary,
                value,
                constraints,
                sign,
                residuals,
                "absolute_sigma" in record,
            ),
            space=space,
            design_space=design_space,
            cases=cases,
            tolerances=tolerances,
            min_yield=record.get("min_yield"),
            description=Description(unwritten=record.get("unwritten", ())),
            units=record.get("units", {}),
            lost_constraints=tuple(one["name"] for one in lost),
        )


def own_constraint(name: str, given: str | Limits, vocabulary: Vocabulary) -> Constraint:
    """Parse a constraint that a model's description lists."""
    if isinstance(given, str):
        return inequality(name, given, name if name != given else "constraints", vocabulary)
    lower = -np.inf if given.lower is None else given.lower
    upper = np.inf if given.upper is None else given.upper
    return Band(name, given.output, lower, upper)


def _variables(settings: Sequence[Record], is_named: bool) -> Variables:
    scales = {one["name"]: scale_of(variable_from_settings(one)) for one in settings}
    return Variables(scales, is_named, vectors_of(settings))


def _constraint(settings: Record, vocabulary: Vocabulary) -> Constraint:
    """Rebuild a constraint from its stored form."""
    if "text" in settings:
        return inequality(settings["name"], settings["text"], "a constraint", vocabulary)
    lower = [-np.inf if limit is None else limit for limit in settings["lower"]]
    upper = [np.inf if limit is None else limit for limit in settings["upper"]]
    if "output" in settings:
        source = settings["output"]
    else:
        source = np.array(settings["matrix"])
    return Band(settings["name"], source, lower, upper, settings.get("first", False))
