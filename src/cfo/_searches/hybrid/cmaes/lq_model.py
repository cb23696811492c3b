"""The surrogate of lq-CMA-ES (Hansen, 2019), which ranks points so that fewer are evaluated."""

import numpy as np

from cfo._searches.hybrid.settings import Settings
from cfo._searches.linalg.dense import divide, dot, gram, solve
from cfo._types import Array

_MOST_DIMS_WITH_CROSS_TERMS = 24  # the cost of a fit grows with the sixth power
_OVERSAMPLING = 1.1


class LQModel:
    """Linear at first, then with squares, then with cross terms, as the samples allow."""

    def __init__(self, dims: int, population: int, settings: Settings) -> None:
        self._dims, self._settings = dims, settings
        self._pairs = np.triu_indices(dims, 1)
        full = dims <= _MOST_DIMS_WITH_CROSS_TERMS
        self._sizes = [dims + 1, 2 * dims + 1] + [(dims + 1) * (dims + 2) // 2] * full
        self._capacity = max(int(settings.lq_runs * self._sizes[-1]), 4 * population)
        self._points, self._costs = np.empty((0, dims)), np.empty(0)
        self._coefficients: Array | None = None

    def add(self, points: Array, costs: Array) -> None:
        usable = np.flatnonzero(np.isfinite(costs))
        usable = usable[np.argsort(-costs[usable], kind="stable")]
        self._points = np.concatenate([self._points, points[usable]])[-self._capacity :]
        self._costs = np.concatenate([self._costs, costs[usable]])[-self._capacity :]

    def fit(self, centre: Array, factor: Array) -> bool:
        """Weighted least squares, in coordinates where the search's distribution is round."""
        self._coefficients = None
        count = len(self._costs)
        sizes = [size for size in self._sizes if _OVERSAMPLING * size <= count]
        if not sizes:
            return False
        self._size, self._centre, self._factor = sizes[-1], centre, factor
        keep = max(int(self._settings.lq_share * count), int(_OVERSAMPLING * self._size))
        order = np.argsort(self._costs, kind="stable")[:keep]
        costs = self._costs[order] - self._costs[order[0]]
        if not 0 < costs[-1] < np.inf:
            return False
        weights = 20 - 19 * np.arange(len(order))[:, None] / len(order)
        table = np.column_stack([self._features(self._points[order]), costs / costs[-1]])
        products = gram(table * weights)
        normal = products[:-1, :-1]
        normal[np.diag_indices(self._size)] *= 1 + 1e-12
        self._coefficients = solve(normal, products[-1, :-1])
        return self._coefficients is not None

    def predict(self, points: Array) -> Array:
        assert self._coefficients is not None
        predicted: Array = dot(self._coefficients, self._features(points).T)
        return predicted

    def agreement(self, count: int) -> float:
        """Kendall's tau between the surrogate and the latest samples."""
        predicted, costs = self.predict(self._points[-count:]), self._costs[-count:]
        signs = np.sign(predicted[:, None] - predicted) * np.sign(costs[:, None] - costs)
        return float(signs.sum() / max(np.count_nonzero(signs), 1))

    def minimum(self) -> Array | None:
        """Where the surrogate is least, if it is convex."""
        dims, coefficients = self._dims, self._coefficients
        if coefficients is None or self._size <= dims + 1:
            return None
        hessian = np.diag(coefficients[dims + 1 : 2 * dims + 1])
        if self._size > 2 * dims + 1:
            hessian[self._pairs] = coefficients[2 * dims + 1 :]
        step = solve(hessian + hessian.T, -coefficients[1 : dims + 1])
        return None if step is None else self._centre + dot(step, self._factor)

    def _features(self, points: Array) -> Array:
        z = divide(points - self._centre, self._factor)
        columns = [np.ones((len(z), 1)), z]
        if self._size > self._dims + 1:
            columns.append(z * z)
        if self._size > 2 * self._dims + 1:
            columns.append(z[:, self._pairs[0]] * z[:, self._pairs[1]])
        return np.concatenate(columns, axis=1)
