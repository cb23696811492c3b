"""The search's box as a unit cube, in which all phases work."""

from itertools import product

import numpy as np

from cfo._hybrid.core.embedding import Embedding
from cfo._study.protocol import Domain
from cfo._types import Array

_ROUNDING = 1e-12


class UnitCube:
    """Maps the search's box to a unit cube, which has further axes for the `catalogues`.

    Attributes
    ----------
    coordinates
        The one in the box that each axis belongs to.
    levels
        The number of values along each axis, which is infinite if it is continuous.
    margins
        How far each axis's outermost values are from the walls.
    """

    def __init__(self, domain: Domain) -> None:
        self._domain = domain
        self._width = domain.upper - domain.lower
        self._top = domain.upper - _ROUNDING * self._width  # above which a point is on that bound
        self._has_integers = bool(domain.is_integer.any())
        self.has_steps = bool((domain.counts < np.inf).any())
        self.catalogues: list[Embedding] = []
        self.coordinates = np.arange(len(self._width))
        for axis, table in domain.catalogues.items():
            embedding = Embedding(table, axis, len(self.coordinates))
            self.catalogues.append(embedding)
            self.coordinates = np.append(self.coordinates, [axis] * (len(embedding.axes) - 1))
        self.coordinates = self.coordinates.astype(int)
        self.dims = len(self.coordinates)

        self.is_of_catalogue = np.isin(self.coordinates, list(domain.catalogues))
        self.is_categorical = domain.is_categorical[self.coordinates] & ~self.is_of_catalogue
        self.levels = np.where(domain.is_integer, self._width, np.inf)[self.coordinates]
        self.margins = 0.5 / self.levels
        for catalogue in self.catalogues:
            self.levels[catalogue.axes] = 1 / catalogue.spacing(np.full(self.dims, 0.5))
            self.margins[catalogue.axes] = catalogue.margins

    def to_box(self, units: Array) -> Array:
        points = self._to_box_by_axis(units[..., : len(self._width)])
        for catalogue in self.catalogues:
            points[..., catalogue.axes[0]] = catalogue.coordinates[catalogue.rows_at(units)]
        return points

    def _to_box_by_axis(self, units: Array) -> Array:
        domain = self._domain
        inside = domain.lower + np.fmax(units, 0) * self._width
        points: Array = np.where(inside < self._top, inside, domain.upper)
        if not self._has_integers:
            return points
        whole = np.rint(points).clip(domain.lower + 0.5, domain.upper - 0.5) + 0.0
        return np.where(domain.is_integer, whole, points)

    def from_box(self, points: Array) -> Array:
        units: Array = (points - self._domain.lower) / self._width
        if self.catalogues:
            units = units[..., self.coordinates]
        for catalogue in self.catalogues:
            units[..., catalogue.axes] = catalogue.locate(points[..., catalogue.axes[0]])
        return units

    def snap(self, units: Array) -> Array:
        """Move points into the cube, to the middle of each integer's interval, and onto rows."""
        if not self._has_integers:
            return _clip(units)
        is_integer = self._domain.is_integer[self.coordinates]
        return np.where(is_integer, self.from_box(self.to_box(units)), _clip(units))

    def spacing(self, unit: Array) -> Array:
        """Tell how far each axis must move to give another value: zero if it is continuous."""
        if not self.has_steps:
            return np.zeros(len(unit))
        spacing: Array = (self._domain.spacing(self.to_box(unit)) / self._width)[self.coordinates]
        for catalogue in self.catalogues:
            spacing[catalogue.axes] = catalogue.spacing(unit)
        return spacing

    def all_points(self) -> Array:
        """List all points of a box in which every variable is an integer."""
        ends = zip(self._domain.lower + 0.5, self._domain.upper, strict=True)
        lines = [np.arange(first, end) for first, end in ends]
        for catalogue in self.catalogues:
            lines[catalogue.axes[0]] = catalogue.coordinates
        return self.from_box(np.array(list(product(*lines))))

    def excess(self, unit: Array) -> Array:
        return self._domain.excess(self._domain.designs(self.to_box(unit[None]))[0])

    def exact_excess(self, units: Array) -> list[Array]:
        return list(map(self._domain.excess, self._domain.exact_designs(self.to_box(units))))


def _clip(units: Array) -> Array:
    """Put what lies beyond a bound, or within rounding of it, on that bound. NaN becomes 0."""
    return np.where(units > _ROUNDING, np.where(units < 1 - _ROUNDING, units, 1.0), 0.0)
