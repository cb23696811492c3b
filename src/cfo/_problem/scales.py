"""For each kind of variable: how a coordinate of the search becomes one of its values."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from decimal import Context, Decimal
from enum import Enum
from numbers import Real
from typing import Any

import numpy as np

from cfo._problem.elementary import log10, power
from cfo._problem.rows import Row

_LARGEST_INTEGER = 2**52  # beyond it, doubles cannot mark the halfway points between integers
_DECIMALS = Context(prec=15)  # which drops the tail of a computed step, such as 0.1 + 0.2
_CLOSE = 1e-9  # a typed value that is this near to one on a grid, relatively, means that one


class Scale:
    """A continuous variable, whose coordinate is its value.

    `low` and `high` are values, and `first` and `last` their coordinates. A value is always a
    number: for a choice that is none, its index.
    """

    is_integer = False  # whether coordinates are whole numbers
    is_mapped = False  # whether values differ from coordinates
    is_log = False
    count: float = math.inf  # of values
    labels: list[str] | None = None  # of values that are no numbers

    def __init__(self, low: Any, high: Any) -> None:
        self.low, self.high = self.first, self.last = low, high

    def value(self, coordinate: float) -> float:
        """Return the value at a coordinate."""
        return coordinate

    def coordinate(self, value: float) -> float:
        """Return the coordinate of the nearest value."""
        return value

    def position(self, value: float) -> float:
        """Return the coordinate of a value within range, which may lie between two of a grid's."""
        nearest = self.coordinate(value)
        if not self.is_integer:
            return nearest
        gap = value - self.value(nearest)
        if not gap:
            return nearest
        beyond = self.value(nearest + math.copysign(1, gap))
        return nearest + gap / abs(beyond - self.value(nearest))

    def argument(self, value: float) -> Any:
        """Convert a design's value to what the model gets."""
        return value

    def stored(self, given: Any) -> float:
        """Convert what a user or the model has to a design's value, or to NaN if it is none."""
        if is_number(given):
            return float(given)
        return math.nan

    def settings(self) -> dict[str, Any]:
        """Describe the variable for a stored format."""
        return {"bounds": [float(self.low), float(self.high)]}

    def spacing(self, coordinate: float) -> float:
        """Measure how far the coordinate must move to give another value."""
        if self.is_integer:
            return 1.0
        return 0.0

    def nearest(self, value: float) -> float:
        """Return the variable's value that is nearest to a number."""
        within = min(max(value, self.low), self.high)
        if self.count == math.inf or math.isnan(value):
            return within
        return self.value(self.coordinate(within))

    def admit(self, value: float) -> float:
        """Return the value that `value` stands for, or NaN if it is out of range or off grid."""
        if math.isnan(value):
            return value
        nearest = self.nearest(value)
        width = (self.high - self.low) / self.count
        if abs(nearest - value) <= _CLOSE * min(abs(value), width):
            return nearest
        return math.nan


class NotWhole(ValueError):
    """Bounds do not suit an integer variable. `rule` is the message without its subject."""

    def __init__(self, low: Any, high: Any) -> None:
        bounds = float(low), float(high)
        self.rule = f"must contain an integer and stay within ±2**52, got {bounds}"
        super().__init__(low, high)

    def __str__(self) -> str:
        return f"an integer variable {self.rule}"


class Integer(Scale):
    """A variable of whole numbers."""

    is_integer = True

    def __init__(self, low: Any, high: Any) -> None:
        super().__init__(np.ceil(low) + 0.0, np.floor(high))
        if self.low > self.high or max(-self.low, self.high) >= _LARGEST_INTEGER:
            raise NotWhole(low, high)
        self.count = int(self.high - self.low) + 1

    def coordinate(self, value: float) -> float:
        return float(round(value))

    def argument(self, value: float) -> Any:
        if value % 1 == 0:
            return int(value)
        return value

    def settings(self) -> dict[str, Any]:
        return {**super().settings(), "integer": True}


class Logarithmic(Scale):
    """A continuous variable, whose coordinate is its value's logarithm."""

    is_mapped = is_log = True

    def __init__(self, low: float, high: float) -> None:
        super().__init__(low, high)
        self.first = log10(low)
        self.last = log10(high)
        # The digits that a coordinate can tell apart, so that a value maps back to itself.
        if max(-self.first, self.last) < 16:
            self._format = "%.14g"
        else:
            self._format = "%.12g"

    def value(self, coordinate: float) -> float:
        value = float(self._format % power(10.0, coordinate))
        if coordinate <= self.first or value < self.low:
            return float(self.low)
        if coordinate >= self.last or value > self.high:
            return float(self.high)
        return value

    def coordinate(self, value: float) -> float:
        return log10(value)

    def settings(self) -> dict[str, Any]:
        return {**super().settings(), "log": True}


class LogarithmicGrid(Scale):
    """Whole or stepped values, with the same share of the search for each decade."""

    is_mapped = is_log = True

    def __init__(self, grid: Scale) -> None:
        super().__init__(grid.low, grid.high)
        self.first = log10(grid.low)
        self.last = log10(grid.high)
        self.grid = grid
        self.count = grid.count

    def value(self, coordinate: float) -> float:
        return self.grid.nearest(power(10, coordinate))

    def coordinate(self, value: float) -> float:
        return log10(value)

    def spacing(self, coordinate: float) -> float:
        value = self.value(coordinate)
        step = (self.high - self.low) / max(self.count - 1, 1)
        if value > self.low:
            return log10(value / (value - step))
        return log10(1 + step / value)

    def argument(self, value: float) -> Any:
        return self.grid.argument(value)

    def settings(self) -> dict[str, Any]:
        return {**self.grid.settings(), "log": True}


class Stepped(Scale):
    """A variable of `low`, `low + step` and so on, whose coordinate counts the steps."""

    is_integer = is_mapped = True

    def __init__(self, low: float, high: float, step: float, is_integer: bool) -> None:
        if step < 1e-12 * max(-low, high):
            raise ValueError(f"step must be at least 1e-12 of the bounds' size, got {step!r}")
        super().__init__(low, high)
        self._step = step
        self._is_integer = is_integer
        self._decimals = Decimal(repr(low)), Decimal(repr(step))
        steps = _DECIMALS.divide(Decimal(repr(high)) - self._decimals[0], self._decimals[1])
        self.first = 0
        self.last = math.floor(float(steps) + _CLOSE)
        self.high = self.value(self.last)
        self.count = self.last + 1

    def value(self, coordinate: float) -> float:
        low, step = self._decimals
        value = float(_DECIMALS.fma(step, int(coordinate), low)) + 0.0
        if not coordinate:
            return float(self.low)
        return float(min(value, self.high))

    def coordinate(self, value: float) -> float:
        return float(round((value - self.low) / self._step))

    def argument(self, value: float) -> Any:
        if self._is_integer and value % 1 == 0:
            return int(value)
        return value

    def settings(self) -> dict[str, Any]:
        return {**super().settings(), "step": self._step, "integer": self._is_integer}


class Listed(Scale):
    """Numbers in rising order. The model gets the very objects that the user listed."""

    is_integer = is_mapped = True

    def __init__(self, values: Sequence[Any]) -> None:
        self.values = [float(value) for value in values]
        self._arguments = dict(zip(self.values, values, strict=True))
        super().__init__(self.values[0], self.values[-1])
        self.first = 0
        self.last = len(values) - 1
        self.count = len(values)

    def value(self, coordinate: float) -> float:
        return self.values[int(coordinate)]

    def coordinate(self, value: float) -> float:
        above = min(bisect_left(self.values, value), self.last)
        below = max(above - 1, 0)
        is_below_nearer = value - self.values[below] < self.values[above] - value
        if is_below_nearer:
            return float(below)
        return float(above)

    def argument(self, value: float) -> Any:
        return self._arguments.get(value, value)

    def settings(self) -> dict[str, Any]:
        whole = {value for value, given in self._arguments.items() if isinstance(given, int)}
        values = [int(value) if value in whole else value for value in self.values]
        return {**super().settings(), "values": values}


class Series(Listed):
    """The preferred values of an E series."""

    is_log = True

    def __init__(self, values: Sequence[Any], name: str) -> None:
        super().__init__(values)
        self._settings = {"series": name, "integer": isinstance(values[0], int)}

    def settings(self) -> dict[str, Any]:
        return {"bounds": [self.low, self.high], **self._settings}


class Categorical(Integer):
    """Values without an order. A design has the index of one among the `choices`."""

    def __init__(self, choices: Sequence[Any], labels: list[str] | None = None) -> None:
        super().__init__(0.0, len(choices) - 1.0)
        self.choices = choices
        self.labels = labels or [label_of(choice) for choice in choices]
        self.places = {label: place for place, label in enumerate(self.labels)}

    def argument(self, value: float) -> Any:
        if math.isnan(value):
            return None
        return self.choices[int(value)]

    def stored(self, given: object) -> float:
        return self.places.get(label_of(given), math.nan)

    def settings(self) -> dict[str, Any]:
        return {"bounds": [0.0, float(self.high)], "values": self.labels}


def is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool | Enum)


def label_of(value: object) -> str:
    """Return the text for a choice in tables and journals. It is the same in every process."""
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, str | Row) or is_number(value):
        return str(value)
    if " at 0x" not in repr(value):
        return repr(value)
    public = {k: v for k, v in getattr(value, "__dict__", {}).items() if not k.startswith("_")}
    fields = ", ".join(f"{k}={v!r}" for k, v in public.items() if " at 0x" not in repr(v))
    return str(getattr(value, "__name__", f"{type(value).__name__}({fields})"))
