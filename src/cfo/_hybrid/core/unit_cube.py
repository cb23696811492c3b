"""The search's box as a unit cube, in which all phases work."""

import numpy as np

from cfo._study.protocol import Domain
from cfo._types import Array

_ROUNDING = 1e-12


class UnitCube:
    """`levels` is the number of values of each integer coordinate, and infinite for the others."""

    def __init__(self, domain: Domain) -> None:
        self._domain, self._width = domain, domain.upper - domain.lower
        self._top = domain.upper - _ROUNDING * self._width  # above which a point is on that bound
        self._has_integers = bool(domain.is_integer.any())
        self.has_steps = bool((domain.counts < np.inf).any())
        self.levels = np.where(domain.is_integer, self._width, np.inf)
        self.is_categorical = domain.is_categorical

    def to_box(self, units: Array) -> Array:
        domain = self._domain
        inside = domain.lower + np.fmax(units, 0) * self._width
        points: Array = np.where(inside < self._top, inside, domain.upper)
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
    """Put what lies beyond a bound, or within rounding of it, on that bound. NaN becomes 0."""
    return np.where(units > _ROUNDING, np.where(units < 1 - _ROUNDING, units, 1.0), 0.0)
