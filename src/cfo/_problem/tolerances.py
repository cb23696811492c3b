"""How far a built part's values lie from those of its design."""

from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from cfo._problem.scales import Scale
from cfo._types import Array

FARTHEST = 2.0  # tolerances from the nominal value: six standard deviations
_DIGITS = 4  # of a deviation, so that decks and tables get short numbers


class Tolerance(NamedTuple):
    """One value's spread. Its `amount` is three standard deviations, or a uniform half-width.

    Where the limits on the two sides differ, the spread's `middle` is that many tolerances above
    the nominal value.

    `rounding` gives the value that the model really sees, as a deck's format does.
    """

    amount: float
    is_relative: bool
    is_uniform: bool
    middle: float = 0.0
    rounding: Callable[[float], float] | None = None

    def at(self, nominal: Any) -> Any:
        """Return the amount in the value's own unit, at a nominal value."""
        if self.is_relative:
            return self.amount * abs(nominal)
        return self.amount

    def built(self, nominal: float, deviation: float) -> float:
        """Return the built value that lies `deviation` tolerances from the nominal one."""
        shift = deviation * self.at(nominal)
        if not shift:
            return nominal
        exponent = int(f"{self.at(nominal):e}".partition("e")[2])
        value = round(nominal + shift, _DIGITS - exponent) + 0.0
        return self.rounding(value) if self.rounding else value

    @classmethod
    def between(cls, minus: float, plus: float, is_relative: bool, is_uniform: bool) -> Self:
        """Make the tolerance that reaches so far below and above the nominal value."""
        if minus == plus:
            middle = 0.0
        else:
            middle = (plus - minus) / (plus + minus)
        return cls((minus + plus) / 2, is_relative, is_uniform, middle)

    def settings(self) -> dict[str, Any]:
        """Describe it as a user writes it."""
        sides = {"plus_minus": self.amount}
        if self.middle:
            sides = {
                "minus": self.amount * (1 - self.middle),
                "plus": self.amount * (1 + self.middle),
            }
            sides = {side: float(f"{amount:.12g}") for side, amount in sides.items()}
        written = {k: f"{100 * v:.12g}%" if self.is_relative else v for k, v in sides.items()}
        return {**written, "spread": "uniform" if self.is_uniform else "normal"}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        minus, plus = (settings.get(side, settings.get("plus_minus")) for side in ("minus", "plus"))
        is_relative = isinstance(plus, str)
        if is_relative:
            minus, plus = (float(side.removesuffix("%")) / 100 for side in (minus, plus))
        return cls.between(minus, plus, is_relative, settings["spread"] == "uniform")


class Built(Scale):
    """The values of a variable with a tolerance, which lie off its grid and beyond its bounds."""

    def __init__(self, nominal: Scale, tolerance: Tolerance) -> None:
        largest = tolerance.at(max(abs(nominal.low), abs(nominal.high)))
        reach = (1.5 * FARTHEST + abs(tolerance.middle)) * largest
        super().__init__(nominal.low - reach, nominal.high + reach)
        self._nominal = nominal
        self.is_log = nominal.is_log and nominal.low < nominal.high

    def argument(self, value: float) -> Any:
        return self._nominal.argument(value)

    def settings(self) -> dict[str, Any]:
        return self._nominal.settings()


class Tolerances:
    """All tolerances of a problem. `cfo._study.protocol.Spreads` explains the members.

    A part is a design with its built values. A constant that the cases set has no one value, so for
    each of those, in `of_cases`, a part has a further entry: the deviation.
    """

    def __init__(self, given: Mapping[str, Tolerance], own: Mapping[str, int], width: int) -> None:
        """Take the tolerances, and in `own` the design's column of each that cases do not set."""
        self.given = dict(given)
        self.of_cases = {name: one for name, one in given.items() if name not in own}
        places = {**own, **{name: width + k for k, name in enumerate(self.of_cases)}}
        self.design_width = width
        self.width = width + len(self.of_cases)
        self.columns = np.array([places[name] for name in given], int)
        self.is_uniform = np.array([one.is_uniform for one in given.values()], bool)
        self.middles = np.array([one.middle for one in given.values()], float)
        as_deviation = Tolerance(1.0, False, False)
        self._each = [one if name in own else as_deviation for name, one in given.items()]

    @classmethod
    def of(
        cls, given: Mapping[str, Tolerance], names: Sequence[str], constants: Container[str]
    ) -> Self:
        """Make them for a design's variables, of which the cases set the `constants`."""
        own = {name: column for column, name in enumerate(names) if name not in constants}
        return cls(given, own, len(names))

    def nominal(self, designs: Array) -> Array:
        padding = np.zeros((len(designs), self.width - designs.shape[1]))
        return np.hstack([designs, padding])

    def sizes(self, nominal: Array) -> Array:
        return np.array(list(map(Tolerance.at, self._each, nominal.tolist())))

    def deviations(self, normal: Array, uniform: Array) -> Array:
        spread = np.where(self.is_uniform, 2 * uniform - 1, (normal / 3).clip(-FARTHEST, FARTHEST))
        deviations: Array = spread + self.middles
        return deviations

    def built(self, parts: Array, deviations: Array) -> Array:
        parts = parts.copy()
        for column, one, shifts in zip(self.columns, self._each, deviations.T, strict=True):
            parts[:, column] = list(map(one.built, parts[:, column].tolist(), shifts.tolist()))
        return parts
