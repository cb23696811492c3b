"""Checks the tolerances that `fit` is given."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from cfo import _checks as checks
from cfo._checks import suggestion
from cfo._errors import about, refusal
from cfo._problem.model import Description
from cfo._problem.scales import Listed, Scale, is_number
from cfo._problem.tolerances import Tolerance
from cfo._problem.vectors import Vectors, flattened
from cfo._store.reuse.specifications import describe_tolerance
from cfo._warnings import PendingWarning, report

_PERCENT = re.compile(r"\s*(?:±|\+/?-)?\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*%\s*")


def parse_tolerances(
    given: object,
    scales: Mapping[str, Scale],
    vectors: Vectors,
    constants: Iterable[str],
    model: Description,
) -> dict[str, Tolerance]:
    """Check each variable's or constant's tolerance. `constants` are those that cases set."""
    if not isinstance(given, Mapping):
        raise TypeError(
            f"tolerances must be a mapping such as {{'r1': '5%', 'gap': 0.02}}, got {given!r:.200}"
        )
    found = {}
    for name, typed in flattened(given, vectors).items():
        if name not in scales:
            raise refusal(
                ("tolerances", name),
                f"tolerances must name variables or constants, got {name!r}."
                + (suggestion(name, scales) or " Give a constant its value among the variables."),
            )
        scale = scales[name]
        if scale.labels or (type(scale) is Listed and scale.count > 1 and name not in constants):
            raise refusal(
                ("tolerances", name),
                f"tolerances must not name a choice, got {name}. For numbers that are built with "
                "a tolerance, give a range with a step or a series.",
            )
        with about("tolerances", name):
            tolerance = _tolerance(f"tolerances[{name!r}]", typed)
        if tolerance.is_relative and tolerance.amount and scale.low == scale.high == 0:
            raise refusal(
                ("tolerances", name),
                f"tolerances[{name!r}] must be a number, since {name} is 0, got {typed!r}",
            )
        found[name] = tolerance._replace(rounding=(model.rounding or {}).get(name))
    return {name: found[name] for name in scales if name in found}


def require_digits(
    tolerances: Mapping[str, Tolerance], runs: Sequence[Mapping[str, Any]], model: Description
) -> None:
    """Refuse a deck that rounds built values back to the nominal one. All parts would pass.

    It is enough if they show around one of the `runs`.
    """
    if model.coarse_field is None:
        return
    for name, tolerance in tolerances.items():
        fields = []
        for run in runs:
            shifts = (tolerance.at(run[name]) * math.sqrt(k) / 5 for k in range(25))
            fields.append(model.coarse_field([{**run, name: run[name] + one} for one in shifts]))
        if all(fields):
            raise refusal(
                ("tolerances", name),
                f"tolerances[{name!r}] must be wide enough for the program to see, got "
                f"{describe_tolerance(tolerance.settings())} with {fields[0]}. Write more digits.",
            )


def parse_min_yield(given: Any, has_tolerances: bool) -> float:
    """Check that `min_yield` is a share, and comes with tolerances."""
    if not (is_number(given) and 0 < given < 1):
        if is_number(given) and 1 < given < 100:
            hint = f" For {given}%, write {given / 100:g}."
        else:
            hint = ""
        raise refusal(
            "min_yield", f"min_yield must be a share above 0 and below 1, got {given!r}.{hint}"
        )
    if not has_tolerances:
        raise refusal("min_yield", f"min_yield must come with tolerances, got {given!r} and none")
    return float(given)


def _tolerance(subject: str, given: object) -> Tolerance:
    """Parse one tolerance: a number, a percentage, or a mapping of its sides and spread."""
    if isinstance(given, Mapping):
        parts = dict(given)
    else:
        parts = {"plus_minus": given}
    if parts.keys() - {"spread"} not in ({"plus_minus"}, {"minus", "plus"}):
        raise ValueError(
            f"{subject} must have plus_minus, or both minus and plus, and may have spread, "
            f"got {given!r}"
        )
    spread = parts.get("spread", "normal")
    checks.choice(f"{subject}'s spread", spread, ("normal", "uniform"))
    is_uniform = spread == "uniform"
    if "plus_minus" in parts:
        typed = parts["plus_minus"]
        if isinstance(typed, str) and re.match(r"\s*\+\s*[\d.]", typed):
            text = (
                f"{subject} = {typed!r} is taken as that much to both sides. For a limit on each "
                f"side, write {{'minus': '0%', 'plus': {typed.strip()[1:]!r}}}."
            )
            report(PendingWarning(subject, text))
        return Tolerance(*_amount(subject, typed), is_uniform)
    minus, is_minus_relative = _amount(f"{subject}'s minus", parts["minus"])
    plus, is_plus_relative = _amount(f"{subject}'s plus", parts["plus"])
    if is_minus_relative != is_plus_relative and minus and plus:
        raise ValueError(f"{subject} must have two numbers or two percentages, got {given!r}")
    if plus:
        is_relative = is_plus_relative
    else:
        is_relative = is_minus_relative
    return Tolerance.between(minus, plus, is_relative, is_uniform)


def _amount(subject: str, typed: Any) -> tuple[float, bool]:
    """Read a number or a percentage, and tell whether it is the latter."""
    percent = None
    if isinstance(typed, str):
        percent = _PERCENT.fullmatch(typed)
    if is_number(typed):
        number = float(typed)
    else:
        number = math.nan
    if percent:
        number = float(percent[1]) / 100
    if not 0 <= number < math.inf:
        raise ValueError(
            f"{subject} must be a number or a percentage of at least 0, such as 0.02 or '5%', "
            f"got {typed!r}"
        )
    return number, percent is not None
