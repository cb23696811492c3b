"""The kinds of variable that a user can ask for."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from decimal import Decimal
from typing import Any, Self

import numpy as np

from cfo import _checks as checks
from cfo._errors import refusal, with_key
from cfo._problem import scales
from cfo._problem.catalogue import (
    Catalogue,
    cells_of,
    is_named_row,
    rows_of_frame,
    rows_of_settings,
)
from cfo._problem.series import SERIES, values_in_series
from cfo._public import public
from cfo._types import Array

MAX_VARIABLES = 1000
_LONGEST_REPR = 1000


@public
@dataclass(frozen=True)
class Range:
    """A variable from `low` to `high`.

    Lists for `low` and `high` make it a vector, with bounds of its own for each element.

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

    low: float | Sequence[float] | Array
    high: float | Sequence[float] | Array
    _: KW_ONLY
    log: bool = False
    integer: bool = False
    step: float | None = None
    series: str | None = None
    size: int | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        if self.size is not None:
            checks.integer("size", self.size, 1, MAX_VARIABLES)
        if not (_is_list(self.low) or _is_list(self.high)):
            scale_of(self)
        else:
            self._spread_bounds()
            elements_of(self)
        check_unit(self, "size")

    def _spread_bounds(self) -> None:
        """Give `low` and `high` an entry for each element."""
        given: dict[str, Any] = {"low": self.low, "high": self.high}
        size = self.size or max(len(ends) for ends in given.values() if _is_list(ends))
        object.__setattr__(self, "size", checks.integer("size", size, 1, MAX_VARIABLES))
        for name, ends in given.items():
            if _is_list(ends):
                each = np.array(ends, object).tolist()
            else:
                each = [ends] * int(size)
            if len(each) != size:
                text = f"{name} must be one number or {size}, got {len(each)}: {ends!r:.200}"
                raise refusal(name, text)
            object.__setattr__(self, name, tuple(each))


@public
@dataclass(frozen=True, eq=False)
class Choice:
    """A variable that takes one of `values`, such as `Choice(["steel", "oak"])`.

    The model gets the object itself. The search treats numbers as ordered, so that neighbours are
    alike, and other values as categories.

    Named tuples, dataclasses, dictionaries or a data frame's rows make it a catalogue. Their
    numeric fields tell the hybrid search which rows are alike, and expressions can use them, as in
    `beam.depth <= 14.5`. A row's name is its first text field, or else its index or number.

    Parameters
    ----------
    size
        Make it a vector of so many choices. The model gets them as one array.
    unit
        Such as "mm", for display only.
    """

    values: Iterable[Any]
    _: KW_ONLY
    size: int | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        given = self.values
        if isinstance(given, str | bytes | set | frozenset) or not isinstance(given, Iterable):
            message = f"values must be a list, such as ['steel', 'oak'], got {given!r}"
            if isinstance(given, str) and given.lower().endswith((".csv", ".xlsx")):
                message += ". For a sheet, use Choice.from_table"
            raise with_key(TypeError(message), "values")
        if hasattr(given, "iloc") and hasattr(given, "columns"):
            given = rows_of_frame(given)
        if isinstance(given, np.ndarray):
            values = given.tolist()
        else:
            values = given
        object.__setattr__(self, "values", tuple(values))
        scale_of(self)
        if self.size is not None:
            checks.integer("size", self.size, 1, MAX_VARIABLES)
        check_unit(self, "size")

    @classmethod
    def from_table(
        cls, path: str | os.PathLike[str], *, size: int | None = None, unit: str | None = None
    ) -> Self:
        """Make a catalogue of a sheet: a CSV file, a workbook, or one tab as in "book.xlsx#Tab".

        The model gets a row that reads as `row.Ix` and as `row["Ix"]`. A unit in the header, as in
        `Ix (in4)`, is no part of the field's name. An empty cell among numbers is NaN.
        """
        from cfo._problem.parsing.catalogue import read_rows

        return cls(read_rows(path), size=size, unit=unit)

    def __repr__(self) -> str:
        values = tuple(self.values)
        shown = repr(values)
        if len(shown) > _LONGEST_REPR:
            shown = f"[{checks.some_of(scale_of(self).labels or list(map(str, values)))}]"
        if self.size:
            size = f", size={self.size}"
        else:
            size = ""
        return f"Choice(values={shown}{size}, unit={self.unit!r})"


def check_unit(owner: Any, *others: str) -> None:
    """Check that a unit is text. Drop it and the `others` from the attributes, if None.

    A journal knows a model by the attributes of all that it holds, and these came later.
    """
    if not isinstance(owner.unit, str | None):
        raise with_key(TypeError(f"unit must be text, such as 'mm', got {owner.unit!r}"), "unit")
    for name in ("unit", *others):
        if vars(owner)[name] is None:
            del vars(owner)[name]


def units_in(bounds: object) -> dict[str, str]:
    """Collect the variables' units. Variables without names are x1, x2 and so on."""
    if not isinstance(bounds, Mapping):
        if isinstance(bounds, list | tuple):
            listed = bounds
        else:
            listed = ()
        bounds = {f"x{k}": one for k, one in enumerate(one_by_one(listed), 1)}
    return {k: v.unit for k, v in bounds.items() if isinstance(v, Range | Choice) and v.unit}


def one_by_one(bounds: Iterable[Any]) -> list[Any]:
    """List bounds with a vector once for each of its elements."""
    entries: list[Any] = []
    for one in bounds:
        if is_vector(one):
            entries += elements_of(one)
        else:
            entries += [one]
    return entries


def as_choice_if_row(given: object) -> Any:
    """Make a catalogue of a constant that is a named row, so that its fields still serve."""
    is_row = not isinstance(given, Range | Choice) and is_named_row(given)
    if is_row:
        return Choice([given])
    return given


def is_vector(variable: object) -> bool:
    return isinstance(variable, Range | Choice) and variable.size is not None


def elements_of(vector: Range | Choice) -> list[Range | Choice]:
    """Split a vector into a variable for each element."""
    assert vector.size is not None
    if isinstance(vector, Choice) or not isinstance(vector.low, tuple):
        return [replace(vector, size=None)] * int(vector.size)
    elements: list[Range | Choice] = []
    for place, (low, high) in enumerate(zip(vector.low, vector.high, strict=True)):  # type: ignore[arg-type]
        try:
            elements.append(
                replace(vector, low=_single("low", low), high=_single("high", high), size=None)
            )
        except (TypeError, ValueError) as error:
            raise type(error)(f"in element {place}, {error}") from None
    return elements


def scale_of(variable: Range | Choice) -> scales.Scale:
    """Check a `Range` or a `Choice`, and make its scale."""
    if isinstance(variable, Range):
        return _range_scale(variable)
    return _choice_scale(variable)


def variable_from_settings(settings: Mapping[str, Any]) -> Range | Choice:
    """Rebuild a variable from what `Scale.settings` gave."""
    if "fields" in settings:  # a catalogue, which has "values" too
        return Choice(rows_of_settings(settings))
    if "values" in settings:
        return Choice(settings["values"])
    options = {
        key: settings[key] for key in ("log", "integer", "step", "series") if key in settings
    }
    return Range(*settings["bounds"], **options)


def _range_scale(given: Range) -> scales.Scale:
    low = _real("low", given.low)
    high = _real("high", given.high)
    is_log = checks.flag("log", given.log)
    is_integer = checks.flag("integer", given.integer)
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
        if is_log:
            return scales.Logarithmic(low, high)
        return scales.Scale(low, high)
    if is_log:
        return scales.LogarithmicGrid(grid)
    return grid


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
    is_catalogue = bool(values) and all(cells_of(value) for value in values)
    if is_catalogue:
        return Catalogue(values)
    return scale_of_values(values)


def scale_of_values(values: Sequence[Any]) -> scales.Scale:
    """Make the scale of numbers, or of values whose fields, if they have any, do not count."""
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


def _is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _single(name: str, value: object) -> Any:
    """Refuse a list in an element's place."""
    _real(name, value)
    return value


def _real(name: str, value: object) -> float:
    try:
        return checks.real(name, float(value) if isinstance(value, Decimal) else value)
    except OverflowError:
        raise ValueError(f"{name} must be a finite number, got {value!r}") from None
