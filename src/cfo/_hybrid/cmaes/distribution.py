"""The search distribution of active CMA-ES. Numbers are equations in Hansen's tutorial (2016).

It departs from those in three ways: c_sigma has 3 for the tutorial's 5; the rank-mu rate is half as
large again, which did better on BBOB; and a Cholesky factor stands in for the eigendecomposition.
"""

from math import sqrt

import numpy as np

from cfo._hybrid.linalg.dense import Stream, cholesky, divide, dot, exp, gram, log
from cfo._types import Array


class Distribution:
    """The normal distribution from which CMA-ES draws its points.

    `levels` is the number of values that each variable can take: infinite if it is continuous.
    """

    def __init__(self, mean: Array, sigma: float, population: int, levels: Array) -> None:
        n = len(mean)
        self.mean = mean
        self.sigma = sigma
        self.population = population
        self.floor = min(0.2, 1.5 / n) / levels  # the least spread, so that integers do not freeze
        self.covariance = np.eye(n)
        self.factor = np.eye(n)
        self._sigma_path = np.zeros(n)
        self._path = np.zeros(n)
        self._generation = 0

        raw = np.array([log((population + 1) / (2 * rank)) for rank in range(1, population + 1)])
        good, bad = np.maximum(raw, 0), np.minimum(raw, 0)  # (49)
        self._good = good / good.sum()
        self._mu = mu = 1 / (self._good * self._good).sum()
        self._c_sigma = (mu + 2) / (n + mu + 3)  # (55)
        self._damping = 1 + 2 * max(0, sqrt((mu - 1) / (n + 1)) - 1) + self._c_sigma
        self._c_path = (4 + mu / n) / (n + 4 + 2 * mu / n)  # (56)
        self._c_one = 2 / ((n + 1.3) * (n + 1.3) + mu)
        self._c_mu = min(1 - self._c_one, 3 * (mu - 1.75 + 1 / mu) / ((n + 2) * (n + 2) + mu))
        most_negative = min(  # (50 to 52)
            1 + self._c_one / self._c_mu,
            1 + 2 * bad.sum() * bad.sum() / (bad * bad).sum() / (mu + 2),
            (1 - self._c_one - self._c_mu) / (n * self._c_mu),
        )
        self._bad = -most_negative * bad / bad.sum()  # (53)
        self._expected_length = sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        self._refactor_every = 1 + n // 50

    @property
    def spread(self) -> Array:
        """The standard deviation along each axis."""
        spread: Array = self.sigma * np.sqrt(self.covariance.diagonal())
        return spread

    def sample(self, stream: Stream) -> Array:
        """Draw a generation, in blocks of mutually orthogonal steps."""
        n = len(self.mean)
        z = stream.normal(self.population, n)
        for start in range(0, len(z), n):
            block = z[start : start + n]
            products = gram(block.T)
            factor = cholesky(products)
            if factor is not None:
                block[:] = (divide(block.T, factor) * np.sqrt(products.diagonal())).T
        points: Array = self.mean + self.sigma * dot(z, self.factor)
        return points

    def within_reach(self, point: Array) -> Array:
        """Pull a point from elsewhere in, to a distance that a sample could have."""
        n = len(point)
        offset = point - self.mean
        z = divide(offset / self.sigma, self.factor)
        near: Array = self.mean + offset * min(1, (sqrt(n) + 2 * n / (n + 2)) / np.sqrt(dot(z, z)))
        return near

    def update(self, ranked: Array) -> bool:
        """Learn from points that are sorted best first. Returns False once degenerate."""
        n = len(self.mean)
        mu = self._mu
        cs = self._c_sigma
        cc = self._c_path
        steps = (ranked - self.mean) / self.sigma
        z = divide(steps, self.factor)
        shift = dot(self._good, steps)  # (41)
        self.mean = self.mean + self.sigma * shift
        whitened = dot(self._good, z)
        self._sigma_path = (1 - cs) * self._sigma_path + sqrt(cs * (2 - cs) * mu) * whitened
        length = np.sqrt(dot(self._sigma_path, self._sigma_path)) / self._expected_length
        if not length < np.inf:
            return False
        steady = length < 1.4 + 2 / (n + 1)
        self._path = (1 - cc) * self._path + steady * sqrt(cc * (2 - cc) * mu) * shift  # (45)
        weights = self._good + self._bad * n / np.maximum((z * z).sum(axis=1), 1e-9)  # (46)
        delta = (not steady) * cc * (2 - cc)
        kept = 1 - self._c_one * (1 - delta) - self._c_mu * (1 + self._bad.sum())
        self.covariance = (  # (47)
            kept * self.covariance
            + self._c_one * np.outer(self._path, self._path)
            + self._c_mu * dot(steps.T * weights, steps)
        )
        self.sigma *= exp(min(1, cs / self._damping * (length - 1)))
        self.sigma *= min(1, 0.5 / self.spread.max())
        if self.floor.any():
            least = self.floor / self.sigma
            np.fill_diagonal(self.covariance, np.maximum(self.covariance.diagonal(), least * least))
        self._generation += 1
        if self._generation % self._refactor_every:
            return True
        factor = cholesky(self.covariance)
        if factor is None:
            return False
        self.factor = factor
        return True
