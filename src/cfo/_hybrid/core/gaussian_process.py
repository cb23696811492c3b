"""A Gaussian process (Rasmussen and Williams, 2006) that passes through its runs, or close by."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from cfo._hybrid.linalg.dense import (
    additive_kernel,
    cholesky,
    divide,
    dot,
    log,
    log_determinant,
    polynomial,
    solve_rows,
    squared_distances,
    squares,
)
from cfo._types import Array

_BLOCK = 100  # places whose covariances fit the processor's cache


class Prior(NamedTuple):
    """The kernel's lengths and the nuggets from which to choose, and a linear trend's variance.

    Lengths are for four variables, and grow with the root of their number. Variances are shares of
    the kernel's. `additive` are the shares to choose from for a sum of shorter kernels, one of each
    variable (Duvenaud, Nickisch and Rasmussen, 2011).
    """

    lengths: tuple[float, ...]
    nuggets: tuple[float, ...]
    trend: float = 0.0
    additive: tuple[float, ...] = (0.0,)


class GaussianProcess:
    """A surrogate of several quantities that share a rational quadratic kernel (their 4.19).

    `values` has a row for each place. The kernel's length and the noise are those under which the
    `leading` columns are likeliest. `noise` is a further variance for each place.
    """

    def __init__(
        self,
        places: Array,
        values: Array,
        prior: Prior,
        leading: Array | slice = slice(None),
        noise: Array | float = 0.0,
    ) -> None:
        self._places = places
        self._prior = prior
        self._level = values.mean(axis=0)
        changes = (values - self._level).T
        fits = list[tuple[float, float, float, Array]]()
        for self._length, self._additive in product(prior.lengths, prior.additive):
            fits += self._fits(changes[leading], noise)
        _, self._length, self._additive, self._factor = min(fits, key=lambda fit: fit[0])
        weights = solve_rows(np.ones(len(places)), self._factor)  # crowded runs count for less
        shift = dot(changes, weights) / weights.sum()
        self._level = self._level + shift
        changes = changes - shift[:, None]
        self._weights = solve_rows(changes, self._factor)
        self.amplitudes = np.sqrt(np.abs((changes * self._weights).mean(axis=1)))

    def predict(self, places: Array, columns: Array | slice = slice(None)) -> Array:
        """Predict the quantities, with a row for each place."""
        weights = np.ascontiguousarray(self._weights[columns].T)
        blocks = (places[start : start + _BLOCK] for start in range(0, len(places), _BLOCK))
        changes = np.concatenate([dot(self._covariance(block), weights) for block in blocks])
        found: Array = self._level[columns] + changes
        return found

    def with_deviations(self, places: Array) -> tuple[Array, Array]:
        """Predict the quantities, and each place's standard deviation over the `amplitudes`."""
        covariance = self._covariance(places)
        prior = 1 + self._prior.trend * (1 + squares(places) * self._scale)
        variances = np.maximum(prior - squares(divide(covariance, self._factor)), 0)
        levels = self._level + dot(covariance, np.ascontiguousarray(self._weights.T))
        return levels, np.sqrt(variances)

    @property
    def _scale(self) -> float:
        return float(4 / (self._length * self._length * self._places.shape[1]))

    def _fits(
        self, changes: Array, noise: Array | float
    ) -> Iterator[tuple[float, float, float, Array]]:
        """Yield the deviance, the kernel and the Cholesky factor for each nugget."""
        covariance = self._covariance(self._places)
        count = len(self._places)
        own = covariance.diagonal() * (1 + 1e-14)
        for nugget in self._prior.nuggets:
            np.fill_diagonal(covariance, own + (nugget + noise))
            factor = cholesky(covariance)
            if factor is not None:
                misfits = squares(divide(changes, factor)).tolist()
                volume = log_determinant(factor)
                deviance = sum(count * log(one) + volume for one in misfits if 0 < one < np.inf)
                yield deviance, self._length, self._additive, factor

    def _covariance(self, places: Array) -> Array:
        """Compute the covariance between these places and those of the runs."""
        scale = self._scale
        covariance = polynomial(
            squared_distances(places, self._places), scale, scale * scale / 4, 0
        )
        covariance += 1
        np.reciprocal(covariance, out=covariance)
        share = self._additive
        if share:
            alone = additive_kernel(places, self._places, 32 / (self._length * self._length))
            covariance = (1 - share) * covariance + share * alone
        if self._prior.trend:
            covariance += self._prior.trend * (1 + dot(places, self._places.T) * scale)
        return covariance
