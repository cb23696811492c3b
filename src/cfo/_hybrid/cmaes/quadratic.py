"""A quadratic surrogate of CMA-ES's latest runs."""

import numpy as np

from cfo._hybrid.linalg.dense import divide, dot, gram, solve
from cfo._types import Array

_MOST_DIMS_WITH_CROSS_TERMS = 24  # the time of a fit grows with their sixth power
_OVERSAMPLING = 1.1  # runs per coefficient, at least
_KEPT = 2.5  # runs per coefficient. More smooth ripples, and follow a bend later.
_FITTED = 0.75  # the share of those that are fitted, best first
_BEST_WEIGHT = 20  # times that of the worst run


class Quadratic:
    """A surrogate that is linear at first, and gains squares and cross terms as runs allow."""

    def __init__(self, dims: int, population: int) -> None:
        self._dims = dims
        self._pairs = np.triu_indices(dims, 1)
        self._sizes = [dims + 1, 2 * dims + 1]
        if dims <= _MOST_DIMS_WITH_CROSS_TERMS:
            self._sizes.append((dims + 1) * (dims + 2) // 2)
        self._capacity = max(int(_KEPT * self._sizes[-1]), 4 * population)
        self._points = np.empty((0, dims))
        self._costs = np.empty(0)
        self._coefficients: Array | None = None

    def add(self, points: Array, costs: Array) -> None:
        """Keep the runs that worked. Of one round, the best stay longest."""
        usable = np.flatnonzero(np.isfinite(costs))
        usable = usable[np.argsort(-costs[usable], kind="stable")]
        self._points = np.concatenate([self._points, points[usable]])[-self._capacity :]
        self._costs = np.concatenate([self._costs, costs[usable]])[-self._capacity :]

    def fit(self, centre: Array, factor: Array) -> bool:
        """Fit it in coordinates where the distribution is round. Returns whether that worked."""
        self._coefficients = None
        sizes = [size for size in self._sizes if _OVERSAMPLING * size <= len(self._costs)]
        if not sizes:
            return False
        self._size = sizes[-1]
        self._centre = centre
        self._factor = factor
        count = max(int(_FITTED * len(self._costs)), int(_OVERSAMPLING * self._size))
        order = np.argsort(self._costs, kind="stable")[:count]
        rises = self._costs[order] - self._costs[order[0]]
        if not 0 < rises[-1] < np.inf:
            return False
        weights = _BEST_WEIGHT - (_BEST_WEIGHT - 1) * np.arange(len(order)) / len(order)
        table = np.column_stack([self._features(self._points[order]), rises / rises[-1]])
        products = gram(table * weights[:, None])
        normal = products[:-1, :-1]
        normal[np.diag_indices(self._size)] *= 1 + 1e-12
        self._coefficients = solve(normal, products[-1, :-1])
        return self._coefficients is not None

    def predict(self, points: Array) -> Array:
        assert self._coefficients is not None
        predicted: Array = dot(self._coefficients, self._features(points).T)
        return predicted

    def agreement(self, count: int) -> float:
        """Work out Kendall's tau between the surrogate and so many of the latest runs."""
        predicted = self.predict(self._points[-count:])
        costs = self._costs[-count:]
        signs = np.sign(predicted[:, None] - predicted) * np.sign(costs[:, None] - costs)
        return float(signs.sum() / max(np.count_nonzero(signs), 1))

    def slopes(self) -> Array:
        """Work out its slope along each axis, at the centre of its fit."""
        assert self._coefficients is not None
        axes = divide(np.eye(self._dims), self._factor)
        slopes: Array = dot(self._coefficients[1 : self._dims + 1], axes.T)
        return slopes

    def minimum(self) -> Array | None:
        """Find the point at which it is least, if it is convex."""
        dims = self._dims
        coefficients = self._coefficients
        if coefficients is None or self._size <= dims + 1:
            return None
        upper = np.diag(coefficients[dims + 1 : 2 * dims + 1])
        if self._size > 2 * dims + 1:
            upper[self._pairs] = coefficients[2 * dims + 1 :]
        step = solve(upper + upper.T, -coefficients[1 : dims + 1])
        return None if step is None else self._centre + dot(step, self._factor)

    def _features(self, points: Array) -> Array:
        z = divide(points - self._centre, self._factor)
        columns = [np.ones((len(z), 1)), z]
        if self._size > self._dims + 1:
            columns.append(z * z)
        if self._size > 2 * self._dims + 1:
            columns.append(z[:, self._pairs[0]] * z[:, self._pairs[1]])
        return np.concatenate(columns, axis=1)
