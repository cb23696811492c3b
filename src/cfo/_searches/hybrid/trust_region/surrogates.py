"""Surrogates of all of a run's terms at once, from the runs around one point.

Each term is taken for a Taylor series with random coefficients: a Gaussian process. The slope is
free, and the curvature as small as the data allow, as in Powell's models. The higher orders make
distant runs count for less, so that no run has to be thrown out to keep the others well placed.
"""

from typing import NamedTuple

import numpy as np

from cfo._searches.hybrid import tuning
from cfo._searches.linalg.dense import (
    cholesky,
    divide,
    dot,
    gram,
    log,
    log_determinant,
    polynomial,
    solve_rows,
    squares,
)
from cfo._types import Array

_RIDGE = 1e-13


class Hyperparameters(NamedTuple):
    """At the trust radius, as shares of the curvature: the slope, third order and noise."""

    slope: float
    roughness: float
    noise: float


class Kernel:
    """The covariance of runs at these `offsets`, from the centre and in trust radii."""

    def __init__(
        self, offsets: Array, hyperparameters: Hyperparameters, products: Array | None = None
    ) -> None:
        self.offsets, self.hyperparameters = offsets, hyperparameters
        self.cubic, self.noise = (
            hyperparameters.roughness * hyperparameters.roughness,
            hyperparameters.noise * hyperparameters.noise,
        )
        self.products = gram(offsets.T) if products is None else products
        covariance = self.of(self.products)
        if self.noise:  # the centre's own is in every change
            covariance += self.noise
        size = self.products.diagonal()
        fourth = tuning.FOURTH_ORDER * self.cubic * size * size
        own = covariance.diagonal() * (1 + _RIDGE) + (fourth * fourth + (self.noise + 1e-30))
        factor = None
        for _ in range(8):
            covariance.ravel()[:: len(own) + 1] = own
            if (factor := cholesky(covariance)) is not None:
                break
            own = own * (1 + 1e-9)
        self.factor = np.diag(np.sqrt(own)) if factor is None else factor

    def of(self, products: Array) -> Array:
        """The covariance of two places with that inner product."""
        return polynomial(products, self.hyperparameters.slope, 1.0, self.cubic)

    def negative_log_likelihood(self, changes: Array) -> float:
        """Twice the negative logarithm of one quantity's likelihood, at its best scale."""
        whitened = divide(changes, self.factor)
        misfit, freedom = dot(whitened, whitened), max(len(changes) - self.offsets.shape[1], 1)
        return freedom * log(misfit) + log_determinant(self.factor) if 0 < misfit < np.inf else 0.0

    def least_known(self, places: Array, count: int, taken: int = 0) -> tuple[list[int], float]:
        """The places that tell most, one after the other, and the variance at the first of them.

        The first `taken` places are about to be evaluated anyway.
        """
        explained = divide(self.of(dot(places, self.offsets.T)), self.factor)
        variance = self.of(squares(places)) - squares(explained)
        chosen, largest = [], float(variance[taken:].max(initial=0))
        turns = min(taken + count, len(places))
        if turns > 1:
            shared = self.of(gram(places.T)) - gram(explained.T)
            columns = np.zeros((turns, len(places)))
        for turn in range(turns):
            chosen.append(index := turn if turn < taken else int(variance.argmax()))
            if turn + 1 < turns:
                column = shared[index] - dot(columns[:turn, index], columns[:turn])
                columns[turn] = column / np.sqrt(max(variance[index], 0) + 1e-9 + self.noise)
                variance -= columns[turn] * columns[turn]
                variance[index] = -np.inf
        return chosen[taken:], largest / (1 + self.noise)


class Surrogates:
    """They fit the `changes` from the centre, of which each run has a row.

    If there is a `prior` Hessian for the first term, its surrogate departs from that as little as
    the runs allow.
    """

    def __init__(self, kernel: Kernel, changes: Array, prior: Array | None) -> None:
        self.kernel, self._prior = kernel, prior
        offsets = kernel.offsets
        if prior is not None:
            changes = changes.copy()
            changes[:, 0] -= (dot(offsets, prior) * offsets).sum(axis=1) / 2
        # It is quicker to solve for few terms once, and for many terms at each place.
        self._is_solved = changes.shape[1] <= 4 * offsets.shape[1] + 4
        self._data = solve_rows(changes.T, kernel.factor) if self._is_solved else changes

    def predict(self, places: Array) -> Array:
        """A row of changes for each place."""
        changes = self._combine(self.kernel.of(dot(places, self.kernel.offsets.T)))
        if self._prior is not None:
            changes[:, 0] += (dot(places, self._prior) * places).sum(axis=1) / 2
        return changes

    def tangent(self, place: Array) -> tuple[Array, Array]:
        """The changes at the place, and a row of slopes for each term."""
        kernel = self.kernel
        products = dot(kernel.offsets, place)
        rise = polynomial(products, 2.0, 3 * kernel.cubic, 0.0) + kernel.hyperparameters.slope
        found = self._combine(np.concatenate([kernel.of(products)[None], kernel.offsets.T * rise]))
        if self._prior is not None:
            found[1:, 0] += (pull := dot(self._prior, place))
            found[0, 0] += dot(pull, place) / 2
        return found[0], np.ascontiguousarray(found[1:].T)

    def hessian(self, weights: Array) -> Array:
        """Of the terms' weighted sum, at the centre."""
        if self._is_solved:
            each = dot(weights, self._data)
        else:
            each = solve_rows(dot(self._data, weights), self.kernel.factor)
        hessian: Array = dot(self.kernel.offsets.T * (2 * each), self.kernel.offsets)
        return hessian if self._prior is None else hessian + weights[0] * self._prior

    def centre_error(self) -> Array:
        """How much higher the terms at the centre are thought to be than they came out."""
        error: Array = self._combine(np.full((1, len(self.kernel.offsets)), self.kernel.noise))[0]
        return error

    def _combine(self, covariances: Array) -> Array:
        if self._is_solved:
            combined: Array = dot(self._data, covariances.T).T
        else:
            combined = dot(solve_rows(covariances, self.kernel.factor), self._data)
        return combined
