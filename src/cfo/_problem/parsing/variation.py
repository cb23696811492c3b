"""Checks the variables together with the cases and tolerances that vary them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cfo import _checks as checks
from cfo._errors import refusal
from cfo._problem.calling import keywords_of
from cfo._problem.cases import OVER_CASES, SUM, UNNAMED, WORST, Cases
from cfo._problem.model import Description
from cfo._problem.parsing.bounds import parse_space
from cfo._problem.parsing.cases import completed, constants_of, parse_cases, scales_of
from cfo._problem.parsing.tolerances import parse_min_yield, parse_tolerances, require_digits
from cfo._problem.space import Space, Variables
from cfo._problem.statement import Statement
from cfo._problem.tolerances import Built, Tolerances


class Variation(NamedTuple):
    """The parts of a `Problem` that say how runs vary.

    `varied` are the names that cases or tolerances vary. `Problem` explains the other members.
    """

    space: Space
    design_space: Space
    cases: Cases | None = None
    tolerances: Tolerances | None = None
    min_yield: float | None = None
    varied: frozenset[str] = frozenset()


def parse_variation(
    func: Any,
    bounds: Any,
    statement: Statement,
    dtype: np.dtype[Any],
    model: Description,
    builds_parts: bool,
    is_typed: bool,
) -> Variation:
    """Check the variables, the cases and the tolerances. `parse_problem` explains the flags."""
    tolerances = statement.tolerances
    min_yield = statement.min_yield
    over = WORST
    if statement.over_cases is not None:
        over = checks.choice("over_cases", statement.over_cases, OVER_CASES)
    elif statement.residuals and statement.cases:
        over = SUM
    if min_yield is not None:
        min_yield = parse_min_yield(min_yield, bool(tolerances))
    named = parse_cases(statement.cases)
    if over != WORST and not named:
        raise refusal("over_cases", f"over_cases must come with cases, got {over!r} and none")
    constants = constants_of(named)
    if named:
        defaults = _check_constants(constants, func, bounds, model)
    else:
        defaults = {}
    needed = model.variables and [n for n in model.variables if n not in constants or n in bounds]
    design_space = parse_space(
        bounds, statement.integrality, dtype, replace(model, variables=needed), is_typed
    )
    if not (named or builds_parts) and _is_empty(tolerances):
        return Variation(design_space, design_space)

    own = design_space.variables
    named = completed(named, own, defaults)
    scales = dict(zip(own.names, own.scales, strict=True)) | scales_of(named)
    given = {}
    if not _is_empty(tolerances):
        given = parse_tolerances(tolerances, scales, own.vectors, constants, model)
    spreads = Tolerances.of(given, own.names, constants)
    if builds_parts or min_yield:
        scales |= {name: Built(scales[name], tolerance) for name, tolerance in given.items()}
    space = Space(Variables(scales, own.is_named, own.vectors), dtype)
    table = Cases(named or UNNAMED, over, space.variables, design_space.lower, spreads.of_cases)
    ends = table.runs(np.array([design_space.lower, design_space.upper]))
    runs = list(map(space.variables.values, ends))
    require_digits(given, [runs[0], runs[-1]], model)
    for name in constants:
        if model.coarse_field is None:
            break
        field = model.coarse_field([runs[0] | {name: run[name]} for run in runs])
        if field:
            raise refusal(
                ("cases", name),
                f"cases must differ enough for the program to see, got values of {name} that "
                f"{field} writes alike. Write more digits.",
            )
    varied = frozenset([*constants, *given])
    return Variation(space, design_space, table, spreads if given else None, min_yield, varied)


def _check_constants(
    constants: list[str], func: Any, bounds: Any, model: Description
) -> dict[str, Any]:
    """Check that the model takes the cases' constants, and return its defaults."""
    if not isinstance(bounds, Mapping):
        raise ValueError(
            "cases must come with bounds as a mapping, since their values reach func by name, got "
            f"{type(bounds).__name__} bounds. For an array: {{'x': cfo.Range(0, 1, size=8)}}"
        )
    defaults: dict[str, Any] = {}
    if model.run:
        known = model.variables
    else:
        known, defaults = keywords_of(func)
    for name in constants:
        if known is not None and name not in known:
            raise refusal(
                ("cases", name),
                f"cases must name constants that the model takes, got {name!r}."
                f"{checks.suggestion(name, known)}",
            )
    return defaults


def _is_empty(tolerances: object) -> bool:
    return tolerances is None or (isinstance(tolerances, Mapping) and not tolerances)
