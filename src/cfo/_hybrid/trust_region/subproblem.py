"""The best step within the trust region, on the surrogates of the terms."""

from typing import NamedTuple

import numpy as np

from cfo._hybrid.core.archive import TermLayout
from cfo._hybrid.linalg.dense import dot, squares
from cfo._hybrid.settings import Settings
from cfo._hybrid.trust_region.region import Bounds
from cfo._hybrid.trust_region.sqp_step import sqp_step
from cfo._hybrid.trust_region.surrogates import Surrogates
from cfo._types import Array

_MOST_SLOPES = 1_000_000  # runs times terms times variables, to take slopes anew in each round


class Step(NamedTuple):
    """A step's `offset`, and each term's weight in the Lagrangian. It `is_short` if infeasible."""

    offset: Array
    weights: Array
    is_short: bool


class Subproblem:
    """The problem of the best step, on `surrogates` of the changes from the centre's `terms`.

    `weights` are the last step's.

    `errors` are those of the limits' surrogates, after a step of one radius. A step aims that far
    inside, so that it comes out feasible.
    """

    def __init__(
        self,
        surrogates: Surrogates,
        layout: TermLayout,
        terms: Array,
        weights: Array,
        errors: Array,
        settings: Settings,
    ) -> None:
        self._settings = settings
        self.surrogates = surrogates
        self.layout = layout
        self.terms = terms
        self._weights = weights
        self._first = layout.first_limit
        self._dims = surrogates.kernel.offsets.shape[1]
        self._slopes = surrogates.tangent(np.zeros(self._dims))[1]
        self.lengths = self._margins = errors
        if layout.limits:
            # A limit's excess over its length is a distance in trust radii.
            lengths = np.sqrt(squares(self._slopes[self._first :]))
            self.lengths = np.maximum(lengths, 1e-6 * np.abs(terms[self._first :]) + 1e-300)
            self._margins = self._within_bands(settings.caution * errors + 1e-10 * lengths)

    def predict(self, offsets: Array) -> Array:
        terms: Array = self.terms + self.surrogates.predict(offsets)
        return terms

    def distance(self, terms: Array) -> Array:
        """Estimate each row of terms' distance to the feasible region, in trust radii."""
        distance: Array = np.sqrt(squares(np.maximum(terms[:, self._first :], 0) / self.lengths))
        return distance

    def solve(self, bounds: Bounds, radius: float = 1.0) -> Step:
        """Find the best step, by a few rounds of sequential quadratic programming."""
        at = np.zeros(self._dims)
        step = Step(at, self._weights, False)
        levels = self.terms
        slopes = self._slopes
        reach = 0.0
        for turn in range(1 if self.layout.is_plain else self._settings.sqp_rounds):
            if turn:
                if slopes.size * len(self.surrogates.kernel.offsets) <= _MOST_SLOPES:
                    at = step.offset
                    changes, slopes = self.surrogates.tangent(at)
                else:
                    changes = self.surrogates.predict(step.offset[None])[0]
                levels = self.terms + changes - dot(slopes, step.offset)
                levels[self._first :] += reach * self._margins
            hessian = self.surrogates.hessian(step.weights)
            earlier = step.offset
            cost = hessian, -dot(hessian, at), step.weights
            tangents = levels, slopes, self.lengths
            step = Step(*sqp_step(self.layout, *tangents, *cost, bounds, radius, self._settings))
            moved = step.offset - earlier
            reach = dot(step.offset, step.offset)
            if turn and dot(moved, moved) <= self._settings.round_tolerance * reach:
                break
        return step

    def _within_bands(self, margins: Array) -> Array:
        """Cut the margins of two limits that enclose a thin band to half its width."""
        probe = dot(self._slopes[self._first :], np.sqrt(np.arange(2.0, self._dims + 2)))
        order = np.abs(probe).argsort(kind="stable")
        probe = probe[order]
        (pairs,) = (np.abs(probe[:-1] + probe[1:]) < 1e-5 * np.abs(probe[1:])).nonzero()
        if len(pairs):
            both = np.array([order[pairs], order[pairs + 1]])
            limits = self.terms[self._first :]
            half_band = np.maximum(-0.499 * limits[both].sum(axis=0), 0)
            margins[both] = np.minimum(margins[both], half_band)
        return margins


class Merit(NamedTuple):
    """The cost, plus a penalty on the distance to the feasible region."""

    problem: Subproblem
    penalty: float

    def __call__(self, terms: Array) -> Array:
        """Compute the merit of each row of terms."""
        cost = self.problem.layout.cost(terms)
        merit: Array = cost + self.penalty * self.problem.distance(terms) if self.penalty else cost
        return merit
