"""The one mapping between the box that a search sees and the user's variables."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from cfo._problem.scales import Scale
from cfo._problem.vectors import NO_VECTORS, Vectors, grouped
from cfo._types import Array

Rounding = Mapping[str, Callable[[float], float]]


class Variables:
    """The names and scales of the variables. A design is an array with a value for each.

    Without `is_named`, their order alone tells them apart, as in a function of an array.
    """

    def __init__(
        self, scales: Mapping[str, Scale], is_named: bool, vectors: Vectors = NO_VECTORS
    ) -> None:
        self.vectors = dict(vectors)
        self.names = list(scales)
        self.scales = list(scales.values())
        self.is_named = is_named
        self._converted = [
            (name, scale)
            for name, scale in scales.items()
            if type(scale).argument is not Scale.argument
        ]

    def __len__(self) -> int:
        return len(self.names)

    @property
    def keywords(self) -> list[str]:
        """The names of `arguments`."""
        return list(grouped(dict.fromkeys(self.names), self.vectors))

    @property
    def labels(self) -> list[str]:
        """The labels of all choices."""
        return list(dict.fromkeys(label for scale in self.scales for label in scale.labels or ()))

    def arguments(self, design: Array) -> dict[str, Any]:
        """Return a design as the model gets it, with one array for each vector."""
        return grouped(self.values(design), self.vectors)

    def values(self, design: Array) -> dict[str, Any]:
        """Return a design's values by name: integers as `int`, and choices as they were listed."""
        arguments = dict(zip(self.names, design.tolist(), strict=True))
        for name, scale in self._converted:
            arguments[name] = scale.argument(float(arguments[name]))
        return arguments

    def labelled(self, design: Array) -> dict[str, Any]:
        """Give the values as tables show them, with its label for each choice that is no number."""
        values = self.values(design)
        for name, scale, place in zip(self.names, self.scales, design.tolist(), strict=True):
            if scale.labels and values[name] is not None:
                values[name] = scale.labels[int(place)]
        return values

    def settings(self) -> list[dict[str, Any]]:
        """Describe the variables for a stored format."""
        named = zip(self.names, self.scales, strict=True)
        owners = {key: {"vector": name} for name, keys in self.vectors.items() for key in keys}
        return [{"name": name, **scale.settings(), **owners.get(name, {})} for name, scale in named]

    def show(self, design: Array) -> str:
        """Write a design for a message."""
        values = design.astype(float).tolist()
        if not self.is_named:
            return f"x = {values}"
        return ", ".join(
            f"{name} = {(scale.labels[int(value)] if scale.labels else scale.argument(value))!r}"
            for name, scale, value in zip(self.names, self.scales, values, strict=True)
        )

    def admit(self, designs: Array) -> tuple[Array, Array]:
        """Put designs exactly on their grids, and tell for each whether it is in range and on them.

        A value that is not stays as it is.
        """
        admitted = designs.copy()
        for column, scale in zip(admitted.T, self.scales, strict=True):
            if scale.count == math.inf:
                column[(column < scale.low) | (column > scale.high)] = np.nan
            else:
                _map_column(column, scale.admit)
        is_off = np.isnan(admitted)
        return np.where(is_off, designs, admitted), np.asarray(~is_off.any(axis=1))

    def moved_into_range(self, designs: Array, names: Collection[str]) -> Array:
        """Give these variables the nearest values that they may have."""
        if names:
            designs = designs.copy()
        for name in names:
            column = designs[:, self.names.index(name)]
            scale = self.scales[self.names.index(name)]
            column[np.isnan(column)] = scale.low
            _map_column(column, scale.nearest)
        return designs

    def are_within_range(self, designs: Array) -> Array:
        low, high = np.array([(scale.low, scale.high) for scale in self.scales], designs.dtype).T
        return np.asarray(((low <= designs) & (designs <= high)).all(axis=1))


class Space:
    """Maps a search's points to designs. A point has a coordinate for each free variable.

    A whole coordinate has an interval of width one. `rounding` gives the value that the model
    really sees of a continuous variable, as an input deck's format does. `shortening` drops the
    digits that a deck has no room for, except from the designs in `stored`: a journal of format 1
    holds them with all their digits.
    """

    def __init__(
        self,
        variables: Variables,
        dtype: np.dtype[Any],
        rounding: Rounding | None = None,
        shortening: Rounding | None = None,
    ) -> None:
        self.variables = variables
        scales = variables.scales
        self.lower, self.upper, self._first, self._last = np.array(
            [(scale.low, scale.high, scale.first, scale.last) for scale in scales], dtype
        ).T.copy()
        self.free = np.flatnonzero(self._first < self._last)
        self._is_integer = np.array([scale.is_integer for scale in scales])
        self._has_integers = bool(self._is_integer[self.free].any())
        self._mapped = [(k, scale) for k, scale in enumerate(scales) if scale.is_mapped]
        self._rounding = self._by_column(rounding)
        self._shortening = self._by_column(shortening)
        self.stored: set[tuple[Any, ...]] = set()
        self.is_rounded = bool(self._rounding or self._shortening)
        self.is_linear = not (self._has_integers or self._mapped)
        self._is_identity = self.is_linear and len(self.free) == len(scales)

        margin = np.where(self._is_integer, 0.5, 0.0)
        self.search_lower = (self._first - margin)[self.free]
        self.search_upper = (self._last + margin)[self.free]
        self.free_scales: Sequence[Scale] = [scales[k] for k in self.free]

    def expand(self, points: Array) -> Array:
        """Return the user's values at a search's points. That may be the same array."""
        if self._is_identity:
            return points
        full = np.empty((*points.shape[:-1], len(self.lower)), points.dtype)
        full[...] = self._first
        full[..., self.free] = points
        if self._has_integers:
            whole = np.minimum(np.maximum(np.rint(full), self._first), self._last)
            full = np.where(self._is_integer, whole + 0.0, full)  # no negative zero
        rows = full.reshape(-1, len(self.lower))
        for column, scale in self._mapped:
            rows[:, column] = list(map(scale.value, rows[:, column].tolist()))
        return full

    def designs(self, points: Array) -> Array:
        """Return what the model is run on for a search's points. Several may give one design."""
        if self._is_identity:
            designs = points
        else:
            designs = self.expand(points)
        if self.is_rounded:
            return self.rounded(designs)
        return designs

    def rounded(self, designs: Array) -> Array:
        """Round designs as the model's decks write them."""
        if not self.is_rounded:
            return designs
        designs = self._apply(self._rounding, designs)
        short = self._apply(self._shortening, designs)
        if not self.stored:
            return short
        is_stored = np.array([tuple(design) in self.stored for design in designs.tolist()])
        return np.where(is_stored[:, None], designs, short)

    def locate(self, designs: Array) -> Array:
        """Return the search's points for some designs."""
        full = designs.copy()
        for column, scale in self._mapped:
            full[:, column] = list(map(scale.position, full[:, column].tolist()))
        return full[:, self.free]

    def _by_column(self, functions: Rounding | None) -> list[tuple[int, Callable[[float], float]]]:
        """Pair each rounding with its column. A grid gets none, since it would leave the grid."""
        named = enumerate(zip(self.variables.names, self.variables.scales, strict=True))
        return [
            (column, functions[name])
            for column, (name, scale) in named
            if functions and name in functions
            if scale.count == math.inf or not (scale.is_mapped or scale.labels)
        ]

    def _apply(
        self, functions: list[tuple[int, Callable[[float], float]]], designs: Array
    ) -> Array:
        designs = designs.copy()
        for column, function in functions:
            designs[:, column] = [function(float(value)) for value in designs[:, column]]
        return designs.clip(self.lower, self.upper)


def keeping_nan(to_designs: Callable[[Array], Array], points: Array) -> Array:
    """Convert points to designs. A point with NaN in it gives NaN for every variable."""
    is_lost = np.isnan(points).any(axis=-1)
    if not is_lost.any():
        return to_designs(points)
    designs = to_designs(points[~is_lost])
    full = np.full((*points.shape[:-1], designs.shape[-1]), np.nan, designs.dtype)
    full[~is_lost] = designs
    return full


def _map_column(column: Array, function: Callable[[float], float]) -> None:
    """Apply a function to a column in place, once for each different value."""
    values, places = np.unique(column, return_inverse=True)
    column[:] = np.array([function(value) for value in values.astype(float).tolist()])[places]
