"""The runs that surrogates are fitted to, whichever phase or earlier fit has paid for them."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from cfo._hybrid.linalg.dense import log
from cfo._hybrid.settings import Settings
from cfo._study.protocol import Scores
from cfo._types import Array, Terms

LARGEST = 1e150  # so that differences and squares stay finite
_FAR = 1e50  # the factor by which costs may differ from their unit


class TermLayout(NamedTuple):
    """How a run's terms lie in one vector: its squares, each group's entries, and its limits.

    A cost that has no terms of its own is one group of one. That is the cost over `unit`, or with
    `is_logarithmic` its logarithm, with the cost's sign.
    """

    squares: int = 0
    groups: tuple[int, ...] = (1,)
    limits: int = 0
    is_logarithmic: bool = False
    unit: float = 1.0

    @property
    def first_limit(self) -> int:
        return self.squares + sum(self.groups)

    @property
    def size(self) -> int:
        return self.first_limit + self.limits

    @property
    def is_plain(self) -> bool:
        return self[:3] == (0, (1,), 0)

    @property
    def has_own_terms(self) -> bool:
        return self[:2] != (0, (1,))

    def term(self, cost: Array) -> Array:
        """Convert costs that have no terms of their own to their one term."""
        if not self.is_logarithmic:
            return np.asarray(np.minimum(np.maximum(cost / self.unit, -LARGEST), LARGEST))
        return np.array([np.sign(one) * log(abs(one)) if one < np.inf else one for one in cost])

    def cost(self, terms: Array) -> Array:
        """Compute the cost from one vector of terms, or from a row for each run."""
        if not self.has_own_terms:
            return terms[..., 0]
        total = np.square(terms[..., : self.squares]).sum(axis=-1)
        start = self.squares
        for size in self.groups:
            total = total + terms[..., start : start + size].max(axis=-1)
            start = start + size
        return np.asarray(total)


class Archive:
    """The latest runs that worked. Its size is bounded, so that no step slows down with time."""

    layout: TermLayout
    added: int
    _points: Array
    _costs: Array
    _terms: Array

    def __init__(self, dims: int, is_logarithmic: bool, settings: Settings) -> None:
        self._signs = set[float]() if is_logarithmic else {-1.0, 1.0}  # that costs have had
        self._dims = dims
        self._uses_terms = True
        self._settings = settings
        self.unit = 0.0  # a power of two near the first cost, until the costs move far from it
        self._sizes = deque[float](maxlen=5)  # of the latest costs
        self.has_rescaled = False
        self.has_poles = False  # whether a limit has shot up near a bound
        self._seen: set[TermLayout] = set()
        self._arrange(TermLayout())

    @property
    def points(self) -> Array:
        return self._points[: self.added]

    def terms_at(self, places: Array) -> Array:
        terms: Array = self._terms[places]
        return terms

    def latest(self, count: int) -> Array:
        """Return the places of the runs that came last."""
        return np.arange(max(self.added - count, 0), self.added) % len(self._points)

    def add(
        self, points: Array, cost: Array, scores: Scores, is_fitted: Array | bool
    ) -> list[Array]:
        """Store the runs that worked and are to be fitted. Return every run's terms, or NaN."""
        self._follow(np.abs(cost[np.isfinite(cost) & (cost != 0)]).tolist())
        is_value_alone = not scores.terms and scores.constraints is None and scores.costs is None
        if is_value_alone and self.layout.is_plain and self.layout.unit == self.unit:
            terms = self.layout.term(cost)[:, None]
        else:
            terms = self._lay_out(cost, scores)
        worked = np.flatnonzero((cost < np.inf) & is_fitted)[-len(self._points) :]
        places = (self.added + np.arange(len(worked))) % len(self._points)
        self._points[places] = points[worked]
        self._terms[places] = terms[worked]
        self._costs[places] = cost[worked]
        self.added += len(worked)
        return list(terms)

    def _lay_out(self, cost: Array, scores: Scores) -> Array:
        """Give each run's terms, and adapt the layout and the stored runs to them."""
        layout, terms = self._vectors(cost, scores)
        if not layout.has_own_terms:
            if layout.limits and len(self._signs) < 2:
                self._signs.update(np.sign(cost[cost < np.inf]).tolist())
            is_logarithmic = bool(layout.limits) and self._signs in ({1.0}, {-1.0})
            layout = layout._replace(is_logarithmic=is_logarithmic, unit=self.unit or 1.0)
            terms[:, 0] = np.where(np.isnan(terms[:, 0]), np.nan, layout.term(cost))
        if layout[:3] != self.layout[:3]:
            self._arrange(layout)
        elif layout != self.layout:
            self.layout = layout
            self.has_rescaled = self.has_rescaled or self.added > 0
            self._terms[: self.added, 0] = layout.term(self._costs[: self.added])
        return terms

    def restated(self, cost: float, terms: Array) -> Array:
        """Return an earlier run's terms, with its cost on today's scale."""
        layout = self.layout
        if layout.has_own_terms or not self.has_rescaled or len(terms) != layout.size:
            return terms
        if not layout.is_logarithmic and cost / layout.unit == terms[0]:
            return terms
        first = layout.term(np.array([cost]))
        if first[0] == terms[0]:
            return terms
        return np.concatenate([first, terms[1:]])

    def _follow(self, sizes: list[float]) -> None:
        """Adapt the unit of cost to the median size, so that one odd value does not set it."""
        if not sizes:
            return
        self._sizes.extend(sizes)
        if self.unit:
            size = sorted(self._sizes)[len(self._sizes) // 2]
        else:
            size = sizes[0]
        if not self.unit / _FAR < size < self.unit * _FAR:
            self.unit = math.ldexp(1, math.frexp(size)[1])

    def _arrange(self, layout: TermLayout) -> None:
        """Empty the archive, and make room for runs with this layout of terms."""
        affordable = self._settings.archived_numbers // layout.size
        capacity = max(3 * self._dims + 10, min(self._settings.archived_runs, affordable))
        self.layout = layout
        self.added = 0
        self._points = np.empty((capacity, self._dims))
        self._costs = np.empty(capacity)
        self._terms = np.empty((capacity, layout.size))

    def _vectors(self, cost: Array, scores: Scores) -> tuple[TermLayout, Array]:
        """Put each run's terms into a row, and return their layout with them.

        If the number of terms varies from run to run, the plain constraints take their place.
        """
        if self._uses_terms and scores.terms:
            given = scores.terms
        else:
            given = [None] * len(cost)
        layouts = [terms and _layout_of(terms) for terms in given]
        if any(given):
            complete = zip(layouts, scores.violation < np.inf, strict=True)
            self._seen |= {layout for layout, is_complete in complete if layout and is_complete}
            self._uses_terms = len(self._seen) <= 1
        if not (self._uses_terms and (self._seen or any(given))):
            if scores.costs is None:
                costs = cost[:, None]
            else:
                costs = scores.costs.clip(-LARGEST, np.inf)
            if scores.constraints is None:
                limits = costs[:, :0]
            else:
                limits = scores.constraints
            layout = TermLayout(0, (1,) * costs.shape[1], limits.shape[1])
            return layout, np.column_stack([costs, limits.clip(-LARGEST, LARGEST)])
        layout = min(self._seen or filter(None, layouts))
        table = np.full((len(cost), layout.size), np.nan)
        for row, terms, own, plain in zip(table, given, layouts, cost, strict=True):
            if terms and own == layout:
                parts = (terms.squares, *terms.groups) if _has_form(terms) else ([plain],)
                row[:] = np.concatenate([*parts, terms.limits])
        return layout, table.clip(-LARGEST, LARGEST)


def _has_form(terms: Terms) -> bool:
    return bool(len(terms.squares) or terms.groups)


def _layout_of(terms: Terms) -> TermLayout:
    if _has_form(terms):
        groups = tuple(map(len, terms.groups))
    else:
        groups = (1,)
    return TermLayout(len(terms.squares), groups, len(terms.limits))
