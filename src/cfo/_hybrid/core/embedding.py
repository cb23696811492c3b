"""Places a catalogue's rows in the unit cube, so that rows with similar fields are close."""

import numpy as np

from cfo._hybrid.linalg.dense import dot, eigen, gram, log, squared_distances
from cfo._study.protocol import RowTable
from cfo._types import Array

_LEAST_SPREAD = 0.01  # of a principal component that is kept, as a share of the first one's
_MOST_COMPONENTS = 8
_TIED_SPREAD = 0.2  # of the first component's range, over which rows of equal numbers are spread
_BLOCK = 500  # rows whose distances are computed at once


class Embedding:
    """The principal components of the rows' fields, as positions along some `axes` of the cube.

    `positions` and `coordinates` are those of the allowed rows, and a row is an index into them.
    """

    def __init__(self, table: RowTable, axis: int, first_spare_axis: int) -> None:
        components = _with_ties_broken(_principal_components(table.fields))
        allowed = components[table.is_allowed]
        low = allowed.min(axis=0)
        high = allowed.max(axis=0)
        width = (high - low).max() or 1.0
        every = 0.5 + (components - (low + high) / 2) / width

        self.axes = np.append(axis, first_spare_axis + np.arange(every.shape[1] - 1))
        self.positions = every[table.is_allowed]
        self.coordinates = table.coordinates[table.is_allowed]
        self.margins = 0.5 - (high - low) / width / 2  # beyond which no row lies
        self._by_coordinate = every[table.coordinates.argsort()]
        self._spacing: dict[int, float] = {}

    def locate(self, coordinates: Array) -> Array:
        """Give the positions of the rows that have these coordinates in the box."""
        places = np.rint(coordinates).astype(int).clip(0, len(self._by_coordinate) - 1)
        positions: Array = self._by_coordinate[places]
        return positions

    def rows_at(self, units: Array) -> Array:
        """Find the allowed row that is nearest to each of the cube's points."""
        own = np.nan_to_num(units[..., self.axes]).reshape(-1, len(self.axes))
        rows = np.empty(len(own), int)
        for start in range(0, len(own), _BLOCK):
            block = slice(start, start + _BLOCK)
            rows[block] = squared_distances(own[block], self.positions).argmin(axis=1)
        return rows.reshape(units.shape[:-1])

    def nearest_rows(self, unit: Array, count: int) -> Array:
        """List so many rows by their distance from a point, the nearest first."""
        distances = squared_distances(unit[None, self.axes], self.positions)[0]
        rows: Array = distances.argsort(kind="stable")[:count]
        return rows

    def with_rows(self, unit: Array, rows: Array) -> Array:
        """Make a copy of the point for each of these rows."""
        points = unit[None].repeat(len(rows), axis=0)
        points[:, self.axes] = self.positions[rows]
        return points

    def spacing(self, unit: Array) -> float:
        """Measure the distance within which the row at a point has a neighbour for each axis."""
        row = int(self.rows_at(unit))
        if row not in self._spacing:
            distances = np.sort(squared_distances(self.positions[[row]], self.positions)[0])
            self._spacing[row] = float(np.sqrt(distances[: len(self.axes) + 1][-1])) or 1.0
        return self._spacing[row]


def _principal_components(fields: Array) -> Array:
    """Fields that rise together, as area and weight do, become one component."""
    columns = np.column_stack([_standardized(column) for column in fields.T])
    variances, directions = eigen(gram(columns), 1e-12)
    order = np.argsort(-variances, kind="stable")[:_MOST_COMPONENTS]
    is_kept = variances[order] > _LEAST_SPREAD * _LEAST_SPREAD * variances.max()
    components: Array = dot(columns, directions[order[is_kept]].T)
    return components


def _standardized(column: Array) -> Array:
    """Take logarithms where the sign allows, and scale them. A gap gets the mean."""
    is_known = ~np.isnan(column)
    known = column[is_known]
    if (known > 0).all() or (known < 0).all():
        logarithms = np.array([log(abs(number)) for number in known.tolist()])
        if logarithms.min() < logarithms.max():
            known = logarithms
    known = known / np.abs(known).max()  # so that no square overflows
    deviations = known - dot(known, np.ones(len(known))) / len(known)
    standardized = np.zeros(len(column))
    standardized[is_known] = deviations / np.sqrt(dot(deviations, deviations) / len(known))
    return standardized


def _with_ties_broken(components: Array) -> Array:
    """Add a component that tells rows apart, if some have the same numbers."""
    seen: dict[bytes, int] = {}
    ranks = np.empty(len(components))
    for row, position in enumerate(components.round(9) + 0.0):
        ranks[row] = seen[position.tobytes()] = seen.get(position.tobytes(), -1) + 1
    if not ranks.any():
        return components
    spread = _TIED_SPREAD * np.ptp(components[:, 0])
    return np.column_stack([components, ranks / ranks.max() * spread])
