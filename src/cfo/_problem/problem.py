"""All that one fit is asked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cfo._problem.cases import Cases
from cfo._problem.constraints import Band, Constraint, Measurement
from cfo._problem.data import DataTable
from cfo._problem.expressions.parser import Vocabulary
from cfo._problem.goals import TradeOff, parse_goals
from cfo._problem.model import Description, Keeper, Limits
from cfo._problem.native import Native
from cfo._problem.space import Space, Variables
from cfo._problem.specification import Specification, inequality, vocabulary_of
from cfo._problem.tolerances import Tolerances
from cfo._problem.variables import from_settings, scale_of
from cfo._problem.vectors import vectors_of
from cfo._types import Array


@dataclass(frozen=True, kw_only=True)
class FitProblem:
    """`func` and `args` are as the user gave them, and `call` runs them on a design.

    `measurements` are the functions behind constraints, which run once with each evaluation.
    `defaults` are the values that `func` has for parameters which `bounds` leaves out.
    `space` is that of the runs, and `design_space` that of `bounds`. They differ if there are
    `cases`, as there always are where built parts are to be run.
    """

    func: Any
    args: tuple[Any, ...]
    call: Callable[..., Any] | Native
    description: Description
    measurements: tuple[Measurement, ...]
    defaults: Mapping[str, Any]
    space: Space
    design_space: Space
    specification: Specification
    x0: Array | None
    cases: Cases | None
    tolerances: Tolerances | None
    min_yield: float | None
    units: Mapping[str, str]

    @property
    def runs_per_design(self) -> int:
        return len(self.cases) if self.cases else 1

    def keepers(self) -> list[Keeper]:
        """Of each case's files, if the model has any."""
        keeper, cases = self.description.keeper, self.cases
        if keeper is None:
            return []
        return keeper.for_cases(cases.names) if cases and cases.are_named else [keeper]

    def settings(self) -> dict[str, Any]:
        """For a stored format."""
        settings = self.specification.settings() | (self.cases.settings() if self.cases else {})
        if self.tolerances:
            given = {name: one.settings() for name, one in self.tolerances.given.items()}
            settings |= {"tolerances": given, "min_yield": self.min_yield}
        return settings | ({"units": dict(self.units)} if self.units else {})


def own_constraint(name: str, given: str | Limits, vocabulary: Vocabulary) -> Constraint:
    """One that a model's description lists."""
    if isinstance(given, str):
        return inequality(name, given, name if name != given else "constraints", vocabulary)
    lower = -np.inf if given.lower is None else given.lower
    return Band(name, given.output, lower, np.inf if given.upper is None else given.upper)


def rebuild(settings: Mapping[str, Any], is_named: bool, outputs: Any) -> Specification:
    """From `Specification.settings`. A function that was checked first cannot be brought back."""
    scales = {one["name"]: scale_of(from_settings(one)) for one in settings["variables"]}
    variables = Variables(scales, is_named, vectors_of(settings["variables"]))
    vocabulary = vocabulary_of(variables, outputs, settings["expressions"])
    cases = list(settings.get("cases", {}).values())
    tables = {k: DataTable.from_settings(v, cases) for k, v in settings.get("data", {}).items()}
    vocabulary = replace(vocabulary, data=tables)
    constraints: list[Constraint] = []
    for one in settings["constraints"]:
        if "text" in one:
            constraints.append(inequality(one["name"], one["text"], "a constraint", vocabulary))
        elif "function" not in one:
            lower = [-np.inf if limit is None else limit for limit in one["lower"]]
            upper = [np.inf if limit is None else limit for limit in one["upper"]]
            source = one["output"] if "output" in one else np.array(one["matrix"])
            constraints.append(Band(one["name"], source, lower, upper, one.get("first", False)))
    sign = 1 if settings["goal"] == "maximize" else -1
    if "goals" in settings:
        return TradeOff(variables, vocabulary, parse_goals(settings["goals"], sign), constraints)
    value, residuals = settings["value"], settings.get("residuals")
    return Specification(variables, vocabulary, value, constraints, sign, residuals)
