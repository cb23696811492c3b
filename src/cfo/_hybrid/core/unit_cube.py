"""The search's box as a unit cube, in which all phases work."""

import numpy as np

from cfo._study.protocol import Domain
from cfo._types import Array


class UnitCube:
    """`levels` is the number of values of each integer coordinate, and infinite for the others."""

    def __init__(self, domain: Domain) -> None:
        self._domain, self._width = domain, domain.upper - domain.lower
        self._has_integers = bool(domain.is_integer.any())
        self.has_steps = bool((domain.counts < np.inf).any())
        self.levels = np.where(domain.is_integer, self._width, np.inf)
        self.is_categorical = domain.is_categorical

    def to_box(self, units: Array) -> Array:
        domain = self._domain
        points: Array = np.minimum(domain.lower + _clip(units) * self._width, domain.upper)
        if not self._has_integers:
            return points
        is_integer = np.rint(points).clip(domain.lower + 0.5, domain.upper - 0.5) + 0.0
        return np.where(domain.is_integer, is_integer, points)

    def from_box(self, points: Array) -> Array:
        units: Array = (points - self._domain.lower) / self._width
        return units

    def snap(self, units: Array) -> Array:
        """Inside the cube, and with each integer coordinate at the middle of its interval."""
        if not self._has_integers:
            return _clip(units)
        return np.where(self._domain.is_integer, self.from_box(self.to_box(units)), _clip(units))

    def spacing(self, unit: Array) -> Array:
        if not self.has_steps:
            return np.zeros(len(unit))
        spacing: Array = self._domain.spacing(self.to_box(unit)) / self._width
        return spacing

    def excess(self, unit: Array) -> Array:
        return self._domain.excess(self._domain.designs(self.to_box(unit[None]))[0])

    def exact_excess(self, units: Array) -> list[Array]:
        return list(map(self._domain.excess, self._domain.exact_designs(self.to_box(units))))


def _clip(units: Array) -> Array:
    """NaN becomes 0."""
    clipped: Array = np.fmin(np.fmax(units, 0), 1)
    return clipped
