"""The runs that models are fitted to, whichever phase or earlier fit has paid for them."""

import math
from typing import NamedTuple

import numpy as np

from cfo._searches.hybrid import tuning
from cfo._searches.hybrid.algebra import log
from cfo._searches.protocol import Scores
from cfo._types import Array, Terms

LARGEST = 1e150  # so that differences and squares stay finite


class Layout(NamedTuple):
    """A run's terms are its squares, the entries of each group, and its limits, in one vector.

    A cost that has no terms of its own is one group of one. With `is_logarithmic`, that is its
    logarithm, with the cost's sign.
    """

    squares: int = 0
    groups: tuple[int, ...] = (1,)
    limits: int = 0
    is_logarithmic: bool = False

    @property
    def first_limit(self) -> int:
        return self.squares + sum(self.groups)

    @property
    def size(self) -> int:
        return self.first_limit + self.limits

    @property
    def is_plain(self) -> bool:
        return self[:3] == (0, (1,), 0)

    def cost(self, terms: Array) -> Array:
        """Of one vector, or of a row for each run."""
        if self[:2] == (0, (1,)):
            return terms[..., 0]
        total, start = np.square(terms[..., : self.squares]).sum(axis=-1), self.squares
        for size in self.groups:
            total, start = total + terms[..., start : start + size].max(axis=-1), start + size
        return np.asarray(total)


class Archive:
    """The latest runs that worked. Its size is bounded, so that no step slows down with time."""

    def __init__(self, dims: int, is_logarithmic: bool) -> None:
        self._signs = set[float]() if is_logarithmic else {-1.0, 1.0}  # that costs have had
        self._dims, self._uses_terms = dims, True
        self.unit = 0.0  # of a cost that has no terms: a power of two near the first one
        self.has_poles = False  # whether a limit has shot up near a bound
        self._seen: set[Layout] = set()
        self._arrange(Layout())

    @property
    def points(self) -> Array:
        return self._points[: self.added]

    @property
    def terms(self) -> Array:
        return self._terms[: self.added]

    def latest(self, count: int) -> Array:
        """The places of the runs that came last."""
        return np.arange(max(self.added - count, 0), self.added) % len(self._points)

    def add(
        self, points: Array, cost: Array, scores: Scores, is_modelled: Array | bool
    ) -> list[Array]:
        """Returns each run's terms, modelled or not. They are NaN where unknown."""
        if not self.unit and (sizes := np.abs(cost[np.isfinite(cost) & (cost != 0)])).size:
            self.unit = math.ldexp(1, math.frexp(sizes[0])[1])
        scaled = np.minimum(np.maximum(cost / (self.unit or 1), -LARGEST), LARGEST)
        layout, terms = self._vectors(scaled, scores)
        if layout.limits and layout[:2] == (0, (1,)) and len(self._signs) < 2:
            self._signs.update(np.sign(cost[cost < np.inf]).tolist())
            if self._signs in ({1.0}, {-1.0}):
                layout = layout._replace(is_logarithmic=True)
                terms[:, 0] = [
                    np.sign(one) * log(abs(one)) if one < np.inf else one for one in cost
                ]
        if layout != self.layout:
            self._arrange(layout)
        worked = np.flatnonzero((cost < np.inf) & is_modelled)[-len(self._points) :]
        places = (self.added + np.arange(len(worked))) % len(self._points)
        self._points[places], self._terms[places] = points[worked], terms[worked]
        self.added += len(worked)
        return list(terms)

    def _arrange(self, layout: Layout) -> None:
        affordable = tuning.ARCHIVED_NUMBERS // layout.size
        capacity = max(3 * self._dims + 10, min(tuning.ARCHIVED_RUNS, affordable))
        self.layout, self.added = layout, 0
        self._points, self._terms = (
            np.empty((capacity, self._dims)),
            np.empty((capacity, layout.size)),
        )

    def _vectors(self, cost: Array, scores: Scores) -> tuple[Layout, Array]:
        """If the number of terms varies from run to run, the plain constraints take their place."""
        given = scores.terms if self._uses_terms and scores.terms else [None] * len(cost)
        layouts = [terms and _layout_of(terms) for terms in given]
        if any(given):
            complete = zip(layouts, scores.violation < np.inf, strict=True)
            self._seen |= {layout for layout, is_complete in complete if layout and is_complete}
            self._uses_terms = len(self._seen) <= 1
        if not (self._uses_terms and (self._seen or any(given))):
            if scores.constraints is None:
                return Layout(), cost[:, None]
            table = np.column_stack([cost, scores.constraints.clip(-LARGEST, LARGEST)])
            return Layout(limits=table.shape[1] - 1), table
        layout = min(self._seen or filter(None, layouts))
        table = np.full((len(cost), layout.size), np.nan)
        for row, terms, own, plain in zip(table, given, layouts, cost, strict=True):
            if terms and own == layout:
                parts = (terms.squares, *terms.groups) if _has_form(terms) else ([plain],)
                row[:] = np.concatenate([*parts, terms.limits])
        return layout, table.clip(-LARGEST, LARGEST)


def _has_form(terms: Terms) -> bool:
    return bool(len(terms.squares) or terms.groups)


def _layout_of(terms: Terms) -> Layout:
    groups = tuple(map(len, terms.groups)) if _has_form(terms) else (1,)
    return Layout(len(terms.squares), groups, len(terms.limits))
