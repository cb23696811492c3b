"""Maps between the user's variables and the continuous box that a search sees."""

from collections.abc import Callable

import numpy as np

from cfo._store.encoding import encode_rows
from cfo._types import Array


class Space:
    """Hides fixed variables, and gives each integer an interval of width one.

    `lower` and `upper` are the user's, with integer bounds moved inward to whole numbers.
    `rounding` maps points to those that the objective really sees, as an input deck's format does.
    `shortening` then drops the digits that a deck has no room for, except from the points in
    `stored`: an older journal holds them with all their digits.
    """

    def __init__(
        self,
        lower: Array,
        upper: Array,
        integer: Array,
        rounding: Callable[[Array], Array] | None = None,
        shortening: Callable[[Array], Array] | None = None,
    ) -> None:
        self.shortening = shortening
        self.stored: set[bytes] = set()
        self.lower, self.upper, self.integer, self.rounding = lower, upper, integer, rounding
        self.free = np.flatnonzero(lower < upper)
        self.has_integers = bool(integer[self.free].any())
        margin = np.where(integer, 0.5, 0.0)
        self.search_lower = (lower - margin)[self.free]
        self.search_upper = (upper + margin)[self.free]
        self._identity = len(self.free) == len(lower) and not self.has_integers

    def expand(self, points: Array) -> Array:
        """The user's points for a search's. May be the same array."""
        if self._identity:
            return points
        full = np.empty((*points.shape[:-1], len(self.lower)), points.dtype)
        full[...] = self.lower
        full[..., self.free] = points
        if self.has_integers:
            whole = np.clip(np.rint(full), self.lower, self.upper) + 0.0  # no negative zero
            full = np.where(self.integer, whole, full)
        return full

    def to_evaluate(self, points: Array) -> Array:
        """A search's points, expanded and then rounded, so that the cache knows their repeats."""
        full = self.expand(points)
        if self.rounding:
            full = self.rounding(full).clip(self.lower, self.upper)
        if self.shortening:
            is_stored = np.array([key in self.stored for key in encode_rows(full)])
            short = self.shortening(full).clip(self.lower, self.upper)
            full = np.where(is_stored[:, None], full, short)
        return full
