"""How far a built part's values lie from those of its design."""

from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from cfo._problem.scales import Scale
from cfo._types import Array

FARTHEST = 2.0  # tolerances from the nominal value: six standard deviations
_DIGITS = 4  # of a deviation, so that decks and tables get short numbers


class Tolerance(NamedTuple):
    """Three standard deviations, or the half-width if it `is_uniform`.

    `rounding` gives the value that the model really sees, as a deck's format does.
    """

    amount: float
    is_relative: bool
    is_uniform: bool
    rounding: Callable[[float], float] | None = None

    def at(self, nominal: Any) -> Any:
        return self.amount * abs(nominal) if self.is_relative else self.amount

    def built(self, nominal: float, deviation: float) -> float:
        """`deviation` is in tolerances."""
        if not (shift := deviation * self.at(nominal)):
            return nominal
        exponent = int(f"{self.at(nominal):e}".partition("e")[2])
        value = round(nominal + shift, _DIGITS - exponent) + 0.0
        return self.rounding(value) if self.rounding else value

    def settings(self) -> dict[str, Any]:
        """As a user writes it."""
        amount = f"{100 * self.amount:.12g}%" if self.is_relative else self.amount
        return {"plus_minus": amount, "spread": "uniform" if self.is_uniform else "normal"}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Self:
        amount = settings["plus_minus"]
        is_relative = isinstance(amount, str)
        if is_relative:
            amount = float(amount.removesuffix("%")) / 100
        return cls(amount, is_relative, settings["spread"] == "uniform")


class Built(Scale):
    """The values of a variable with a tolerance, which lie off its grid and beyond its bounds."""

    def __init__(self, nominal: Scale, tolerance: Tolerance) -> None:
        reach = 1.5 * FARTHEST * tolerance.at(max(abs(nominal.low), abs(nominal.high)))
        super().__init__(nominal.low - reach, nominal.high + reach)
        self._nominal, self.is_log = nominal, nominal.is_log and nominal.low < nominal.high

    def argument(self, value: float) -> Any:
        return self._nominal.argument(value)

    def settings(self) -> dict[str, Any]:
        return self._nominal.settings()


class Tolerances:
    """`cfo._study.protocol.Spreads` explains the members.

    A part is a design with its built values. A constant that the cases set has no one value, so
    for each of those, in `of_cases`, a part has a further entry: the deviation.
    """

    def __init__(self, given: Mapping[str, Tolerance], own: Mapping[str, int], width: int) -> None:
        """`own` has the column of each name in a design, unless the cases set it."""
        self.given = dict(given)
        self.of_cases = {name: one for name, one in given.items() if name not in own}
        places = {**own, **{name: width + k for k, name in enumerate(self.of_cases)}}
        self.design_width, self.width = width, width + len(self.of_cases)
        self.columns = np.array([places[name] for name in given], int)
        self.is_uniform = np.array([one.is_uniform for one in given.values()], bool)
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
        return np.where(self.is_uniform, 2 * uniform - 1, (normal / 3).clip(-FARTHEST, FARTHEST))

    def built(self, parts: Array, deviations: Array) -> Array:
        parts = parts.copy()
        for column, one, shifts in zip(self.columns, self._each, deviations.T, strict=True):
            parts[:, column] = list(map(one.built, parts[:, column].tolist(), shifts.tolist()))
        return parts
