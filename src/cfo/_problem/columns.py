"""Lines up the rows of many scores in one table."""

from collections.abc import Mapping

import numpy as np

from cfo._problem.constraints import total_violation
from cfo._problem.specification import Score
from cfo._types import Array


class Columns:
    """Lines up the constraint rows of many scores in one table.

    The first score with a number in it sets how many columns each constraint has.
    """

    def __init__(self) -> None:
        self.sizes: tuple[int, ...] = ()
        self._reach = np.empty(0)

    def reaches(self) -> list[float]:
        """List for each constraint the largest finite size that one of its rows has had."""
        if not self.sizes:
            return []
        return [float(part.max(initial=0)) for part in split_rows(self._reach, self.sizes)]

    def tabulate(self, scores: Mapping[int, Score], count: int) -> tuple[Array, Array | None]:
        """Return the violations of `count` runs, and their rows, with NaN for a missing score."""
        if not len(self._reach):
            if not scores:
                return np.zeros(count), None
            ordered = [score for _, score in sorted(scores.items())]
            first = next((v for v in ordered if not np.isnan(v.rows).all()), None)
            if first is None:
                is_unknown = any(len(score.rows) for score in ordered)
                return np.full(count, np.inf if is_unknown else 0.0), None
            self.sizes = first.sizes
            self._reach = np.zeros(len(first.rows))
        table = np.full((count, len(self._reach)), np.nan)
        for index, (_, rows, sizes, _) in scores.items():
            if len(rows) == len(self._reach):
                table[index] = rows
            elif len(sizes) == len(self.sizes):
                table[index] = np.hstack(list(map(_resized, split_rows(rows, sizes), self.sizes)))
        magnitudes = np.where(np.isfinite(table), np.abs(table), 0).max(axis=0, initial=0)
        self._reach = np.maximum(self._reach, magnitudes)
        return total_violation(table), table


def worst_by_constraint(table: Array, sizes: tuple[int, ...]) -> Array:
    """Make a column for each constraint, with the largest of its rows."""
    worst = [part.max(axis=0, initial=-np.inf) for part in split_rows(table.T, sizes)]
    return np.array(worst).reshape(len(sizes), len(table)).T


def split_rows(rows: Array, sizes: tuple[int, ...]) -> list[Array]:
    """Split rows among the constraints, which have these `sizes`."""
    return np.split(rows, np.cumsum(sizes, dtype=int))[:-1]


def _resized(rows: Array, size: int) -> Array:
    """Bring an array's rows to another length, as after a new mesh, with the same violation."""
    if len(rows) == size:
        return rows
    if np.isnan(rows).any() or not (len(rows) and size):
        return np.full(size, np.nan)
    if len(rows) < size:
        return np.hstack([rows, np.full(size - len(rows), min(rows.min(), 0))])
    falling = -np.sort(-rows)
    rest = total_violation(falling[size - 1 :]) or falling[size - 1]
    return np.hstack([falling[: size - 1], rest])
