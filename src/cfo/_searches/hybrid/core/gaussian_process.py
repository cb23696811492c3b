"""A Gaussian process (Rasmussen and Williams, 2006) that passes through its runs, or close by."""

from collections.abc import Iterator

import numpy as np

from cfo._searches.linalg.dense import (
    cholesky,
    divide,
    dot,
    log,
    log_determinant,
    solve_rows,
    squares,
)
from cfo._types import Array

_TREND = 100.0  # the variance of a linear trend, over that of the rest
_BLOCK = 100  # places whose covariances fit the processor's cache
_LENGTHS = (1.0, 2.5, 6.0, 15.0)
_NUGGETS = (1e-10, 1e-7, 1e-4, 1e-2)


class GaussianProcess:
    """Of several quantities, which share a rational quadratic kernel (their equation 4.19).

    `values` has a row for each place. The kernel's length and the noise are those under which the
    `leading` columns are likeliest. `doubt` is further noise for each place, as a variance.
    """

    def __init__(self, places: Array, values: Array, leading: Array, doubt: Array) -> None:
        self._places, self._sizes, self._level = places, squares(places), values[0]
        changes, fits = (values - self._level).T, list[tuple[float, float, Array]]()
        for self._length in _LENGTHS:
            fits += self._fits(changes[leading], doubt)
        _, self._length, factor = min(fits, key=lambda fit: fit[0])
        self._weights = solve_rows(changes, factor)

    def predict(self, places: Array, columns: Array | slice = slice(None)) -> Array:
        """A row for each place."""
        weights = np.ascontiguousarray(self._weights[columns].T)
        blocks = (places[start : start + _BLOCK] for start in range(0, len(places), _BLOCK))
        changes = np.concatenate([dot(self._covariance(block), weights) for block in blocks])
        found: Array = self._level[columns] + changes
        return found

    def _fits(self, changes: Array, doubt: Array) -> Iterator[tuple[float, float, Array]]:
        """At the present length, for each nugget: the deviance, that length and the factor."""
        covariance, count = self._covariance(self._places), len(self._places)
        own = covariance.diagonal() * (1 + 1e-14)
        for nugget in _NUGGETS:
            np.fill_diagonal(covariance, own + (nugget + doubt))
            if (factor := cholesky(covariance)) is not None:
                misfits = squares(divide(changes, factor)).tolist()
                volume = log_determinant(factor)
                deviance = sum(count * log(one) + volume for one in misfits if 0 < one < np.inf)
                yield deviance, self._length, factor

    def _covariance(self, places: Array) -> Array:
        scale = 1 / (self._length * self._length * max(places.shape[1] / 4, 1))
        products = dot(places, self._places.T)
        gaps = np.maximum(squares(places)[:, None] + self._sizes - 2 * products, 0)
        base = 1 + gaps * (scale / 2)
        covariance: Array = _TREND * (1 + products * scale) + 1 / (base * base)
        return covariance
