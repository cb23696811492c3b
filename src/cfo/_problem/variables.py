"""The kinds of variable that a user can ask for."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from cfo import _checks as checks
from cfo._errors import refusal, with_key
from cfo._problem import scales
from cfo._problem.series import SERIES, values_in_series
from cfo._public import public

MAX_VARIABLES = 1000


@public
@dataclass(frozen=True)
class Range:
    """A variable from `low` to `high`.

    Parameters
    ----------
    log
        Give each decade the same share of the search.
    integer
        Take whole numbers only.
    step
        Take only `low`, `low + step` and so on.
    series
        Take only the preferred values of "E6", "E12", "E24", "E48" or "E96".
    size
        Make it a vector of so many variables. The model gets them as one array.
    unit
        Such as "mm", for display only.
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    integer: bool = False
    step: float | None = None
    series: str | None = None
    size: int | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        scale_of(self)
        if self.size is not None:
            checks.integer("size", self.size, 1, MAX_VARIABLES)
        check_unit(self, "size")


@public
@dataclass(frozen=True, eq=False)
class Choice:
    """A variable that takes one of `values`, such as `Choice(["steel", "oak"])`.

    The model gets the object itself. The search treats numbers as ordered, so that neighbours are
    alike, and other values as categories. `unit` is for display only.
    """

    values: Iterable[Any]
    _: KW_ONLY
    unit: str | None = None

    def __post_init__(self) -> None:
        given = self.values
        if isinstance(given, str | bytes | set | frozenset) or not isinstance(given, Iterable):
            raise with_key(
                TypeError(f"values must be a list, such as ['steel', 'oak'], got {given!r}"),
                "values",
            )
        values = given.tolist() if isinstance(given, np.ndarray) else given
        object.__setattr__(self, "values", tuple(values))
        scale_of(self)
        check_unit(self)


def check_unit(owner: Any, *others: str) -> None:
    """It also drops the unit and the `others` from its attributes, where they are None.

    A journal knows a model by the attributes of all that it holds, and these came later.
    """
    if not isinstance(owner.unit, str | None):
        raise with_key(TypeError(f"unit must be text, such as 'mm', got {owner.unit!r}"), "unit")
    for name in ("unit", *others):
        if vars(owner)[name] is None:
            del vars(owner)[name]


def units_in(bounds: Any) -> dict[str, str]:
    """Variables without names are x1, x2 and so on."""
    if not isinstance(bounds, Mapping):
        listed = bounds if isinstance(bounds, list | tuple) else ()
        bounds = {f"x{k}": one for k, one in enumerate(one_by_one(listed), 1)}
    return {k: v.unit for k, v in bounds.items() if isinstance(v, Range | Choice) and v.unit}


def one_by_one(bounds: Iterable[Any]) -> list[Any]:
    """A list of bounds, with a vector once for each of its elements."""
    entries = []
    for one in bounds:
        entries += [one] * (int(one.size or 1) if isinstance(one, Range) else 1)
    return entries


def scale_of(variable: Range | Choice) -> scales.Scale:
    return _range_scale(variable) if isinstance(variable, Range) else _choice_scale(variable)


def from_settings(settings: Mapping[str, Any]) -> Range | Choice:
    """The reverse of `Scale.settings`."""
    if "values" in settings:
        return Choice(settings["values"])
    options = {
        key: settings[key] for key in ("log", "integer", "step", "series") if key in settings
    }
    return Range(*settings["bounds"], **options)


def _range_scale(given: Range) -> scales.Scale:
    low, high = _real("low", given.low), _real("high", given.high)
    is_log, is_integer = checks.flag("log", given.log), checks.flag("integer", given.integer)
    if not 0 <= high - low < np.inf:
        raise ValueError(f"low must be at most high, by a finite width, got {low!r} and {high!r}")
    if (is_log or given.series is not None) and low <= 0:
        raise ValueError(f"low must be above 0 with log or series, got {given.low!r}")
    if given.series is not None:
        return _series_scale(given, low, high)
    if given.step is not None:
        step = checks.real("step", _real("step", given.step), 0, above=True)
        is_whole = all(isinstance(n, int | np.integer) for n in (given.low, given.step))
        if is_integer and not (low.is_integer() and step.is_integer()):
            raise refusal("step", f"step and low must be whole with integer, got {step} and {low}")
        grid: scales.Scale = scales.Stepped(low, high, step, is_integer or is_whole)
    elif is_integer:
        grid = scales.Integer(low, high)
    else:
        return scales.Logarithmic(low, high) if is_log else scales.Scale(low, high)
    return scales.LogarithmicGrid(grid) if is_log else grid


def _series_scale(given: Range, low: float, high: float) -> scales.Scale:
    typed = given.series.strip().upper() if isinstance(given.series, str) else given.series
    name = checks.choice("series", typed, SERIES)
    if given.step is not None:
        raise refusal("step", f"step must be None with a series, got {given.step!r}")
    values: list[Any] = values_in_series(name, low, high)
    if given.integer:
        values = [int(value) for value in values if value.is_integer()]
    if not values:
        raise refusal("series", f"series must have a value from {low:g} to {high:g}, got {name!r}")
    return scales.Series(values, name)


def _choice_scale(given: Choice) -> scales.Scale:
    values = list(given.values)
    if not values:
        raise refusal("values", "values must not be empty, got []")
    if all(map(scales.is_number, values)):
        keys: list[Any] = [_real("each of values", value) for value in values]
        scale: scales.Scale = scales.Listed(sorted(values))
    else:
        scale = scales.Categorical(values)
        keys = scale.labels or []
    if len(set(keys)) < len(keys):
        twice = next(value for k, value in enumerate(values) if keys[k] in keys[:k])
        raise refusal("values", f"values must differ from each other, got {twice!r} twice")
    return scale


def _real(name: str, value: Any) -> float:
    try:
        return checks.real(name, float(value) if isinstance(value, Decimal) else value)
    except OverflowError:
        raise ValueError(f"{name} must be a finite number, got {value!r}") from None
