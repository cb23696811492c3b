"""Ranks a generation of CMA-ES, with a quadratic surrogate in place of some runs (Hansen, 2019)."""

import numpy as np

from cfo._hybrid.cmaes.distribution import Distribution
from cfo._hybrid.cmaes.quadratic import Quadratic
from cfo._hybrid.core.context import Context
from cfo._hybrid.core.samples import Pipeline, Samples, Steps
from cfo._types import Array

_MARGIN = 0.03
_LEAST_TESTED = 15  # runs on which the surrogate's ranking is checked
_LONGEST_REST = 8  # generations without a surrogate that keeps missing


class Ranking:
    """Draws and ranks generations.

    Each way to rank returns the points from best to worst, and the samples that it has run.
    """

    def __init__(self, context: Context, distribution: Distribution) -> None:
        self._context = context
        self._settings = context.settings
        self._distribution = distribution
        self._uses_surrogate = self._settings.agreement <= 1 and not context.archive.layout.limits
        self._surrogate = Quadratic(len(distribution.mean), distribution.population)
        self._pipeline = Pipeline()
        self._is_fitted = False
        self._has_tried_corner = False
        self._misses = 0  # in a row
        self._rest = 0  # generations before the surrogate is tried again
        self._foresight = 0.0  # Kendall's tau on generations that it had not seen

    @property
    def free_generations(self) -> int:
        """How many the surrogate may now rank alone. That saves rounds where workers are many."""
        settings = self._settings
        trust = (self._foresight - settings.least_foresight) / (1 - settings.least_foresight)
        return round(settings.free_generations * trust)

    def by_surrogate(self, points: Array) -> Array:
        ranked: Array = points[np.argsort(self._surrogate.predict(fold(points)), kind="stable")]
        return ranked

    def by_few_runs(self) -> Steps[tuple[Array, Samples]]:
        """Run the most promising points, until the surrogate agrees with the runs."""
        points = self._distribution.sample(self._context.stream)
        self._rest -= 1
        if not (self._uses_surrogate and self._rest <= 0 and (self._is_fitted or self._fit())):
            samples = yield from self._run(points)
            return points[samples.order()], samples

        points = self.by_surrogate(self._with_minimum(points))
        samples = yield from self._run(points[: len(points) // 4])
        for stop in (len(points) * 5 // 8, len(points)):
            if self._agrees(samples):
                self._misses = 0
                return self.by_surrogate(points), samples
            more = yield from self._run(points[len(samples.cost) : stop])
            samples = Samples.of([samples, more])
        self._is_fitted = False
        self._misses += 1
        self._rest = min(self._misses - 2, _LONGEST_REST)
        return points[samples.order()], samples

    def in_one_round(self) -> Steps[tuple[Array, Samples]]:
        """Run all points, and note how well the surrogate has foreseen them.

        The first surrogate also tries the corner to which it slopes, as no sample would soon.
        """
        points = self._with_minimum(self._distribution.sample(self._context.stream))
        has_corner = self._is_fitted and not self._has_tried_corner
        if has_corner:
            self._has_tried_corner = True
            points[0] = np.where(self._surrogate.slopes() < 0, 1 + _MARGIN, -_MARGIN)
        samples = yield from self._run(points, first_fitted=int(has_corner))
        if has_corner:
            points[0] = self._distribution.within_reach(points[0])
        self._note_foresight(samples)
        return points[samples.order()], samples

    def as_they_arrive(self) -> Steps[tuple[Array, Samples]]:
        """Let the next results make a generation, whichever one drew them (Glasmachers, 2013).

        Further points are offered, so that no worker waits. An older point counts as if it had been
        injected (Hansen, 2011).
        """
        distribution = self._distribution
        stream = self._context.stream
        population = distribution.population
        drawn = list[Array]()
        parts = []
        while len(drawn) < population:
            points = np.concatenate([distribution.sample(stream) for _ in range(2)])
            wanted = population - len(drawn)
            parts.append((yield from self._pipeline.offer(fold(points), list(points), wanted)))
            drawn += self._pipeline.notes
        samples = Samples.of([part for part in parts if len(part.cost)])
        ranked = [distribution.within_reach(drawn[k]) for k in samples.order()[:population]]
        return np.array(ranked), samples

    def _agrees(self, samples: Samples) -> bool:
        """Refit the surrogate, and tell whether it ranks the latest runs as they came out."""
        if samples.violation.any() or not self._fit():
            return False
        tested = max(_LEAST_TESTED, len(samples.cost) * 6 // 5)
        return self._surrogate.agreement(tested) >= self._settings.agreement

    def _note_foresight(self, samples: Samples) -> None:
        """Note how well the surrogate ranked a generation that it had not seen, and refit it."""
        is_testable = self._is_fitted and not samples.violation.any()
        if is_testable:
            latest = self._surrogate.agreement(len(samples.cost))
        else:
            latest = 0.0
        if self._fit():
            self._foresight = (self._foresight + latest) / 2
        else:
            self._foresight = 0.0

    def _with_minimum(self, points: Array) -> Array:
        """Put the surrogate's minimum in place of a generation's last point."""
        minimum = self._surrogate.minimum()
        if minimum is not None:
            points[-1] = self._distribution.within_reach(minimum)
        return points

    def _fit(self) -> bool:
        distribution = self._distribution
        factor = distribution.sigma * distribution.factor
        self._is_fitted = self._surrogate.fit(distribution.mean, factor)
        return self._is_fitted

    def _run(self, points: Array, first_fitted: int = 0) -> Steps[Samples]:
        points = fold(points)
        samples = yield points
        if self._uses_surrogate:
            self._surrogate.add(points[first_fitted:], samples.cost[first_fitted:])
        return samples


def fold(points: Array) -> Array:
    """Mirror into the cube, with rounded turns so that an optimum on a bound is a smooth one."""
    inner = (points >= _MARGIN) & (points <= 1 - _MARGIN)
    if inner.all():
        return points
    width = 1 + 2 * _MARGIN
    low = np.abs(points + _MARGIN) % (2 * width)
    low = np.minimum(low, 2 * width - low)
    high = width - low
    folded = np.where(low < 2 * _MARGIN, low * low / (4 * _MARGIN), low - _MARGIN)
    folded = np.where(high < 2 * _MARGIN, 1 - high * high / (4 * _MARGIN), folded)
    return np.where(inner, points, folded)
