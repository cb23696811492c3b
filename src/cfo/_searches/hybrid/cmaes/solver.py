"""CMA-ES (Hansen and Ostermeier, 2001), helped by a surrogate while that ranks well."""

from collections import deque
from functools import reduce

import numpy as np

from cfo._searches.hybrid.cmaes.distribution import Distribution
from cfo._searches.hybrid.cmaes.lq_model import LQModel
from cfo._searches.hybrid.core.context import Context
from cfo._searches.hybrid.core.samples import (
    Phase,
    Pipeline,
    Sample,
    Samples,
    Steps,
    better,
    is_hopeless,
)
from cfo._searches.protocol import Rank
from cfo._types import EPSILON, Array

_MARGIN = 0.03
_HOPE = 15


def cmaes(
    distribution: Distribution, incumbent: Sample, context: Context, width: int, end: float
) -> Phase:
    """Run until the spread is below `end`, or until stalled or settling for less than `incumbent`.

    With a wide round, a generation costs one round however little of it is evaluated. So the
    surrogate saves generations instead of points: the better it foresaw the last, the more it ranks
    alone.
    """
    is_wide = width >= context.settings.wide and context.archive.layout.is_plain
    ranker = _Ranker(distribution, context)
    progress = _Progress(len(distribution.mean), distribution.population, incumbent)
    while True:
        rank = ranker.rank_in_one_round if is_wide else ranker.rank
        if context.is_pipelined and width > 1:
            rank = ranker.rank_first_to_arrive
        ranked, samples = yield from rank(distribution.sample(context.stream))
        if context.is_noisy:
            context.recommend(_fold(distribution.mean), distribution)
        if not distribution.update(ranked) or progress.is_over(samples, ranker.best):
            return ranker.best
        for _ in range(ranker.free_generations):
            if not distribution.update(ranker.by_lq_model(distribution.sample(context.stream))):
                return ranker.best
        if (distribution.spread < np.maximum(1.5 * distribution.floor, end)).all():
            return ranker.best


class _Progress:
    def __init__(self, dims: int, population: int, incumbent: Sample) -> None:
        self._incumbent, self._recent = incumbent.rank, 5 + dims // 2
        self._window = 30 + 30 * dims // population
        self._bests: deque[Rank] = deque(maxlen=2 * self._window + self._recent)
        self._medians = self._bests.copy()

    def is_over(self, generation: Samples, best: Sample) -> bool:
        order, recent, window = generation.order(), self._recent, self._window
        self._bests.append(generation.at(order[0]).rank)
        self._medians.append(generation.at(order[len(order) // 2]).rank)
        bests, medians = list(self._bests), list(self._medians)
        if len(bests) < recent:
            return len(bests) == 1 and bests[0] == generation.at(order[-1]).rank  # all tie
        part = 0 if best.violation else 1
        lowest = min(key[part] for key in bests[-recent:])
        span = max(key[part] for key in medians[-recent:]) - lowest
        flat = not span > 16 * EPSILON * abs(best.rank[part])
        gap = best.rank[part] - self._incumbent[part] if self._incumbent < best.rank else 0.0
        stalled = len(bests) >= 2 * window and all(
            sorted(keys[-window:])[window // 2] >= sorted(keys[-2 * window : -window])[window // 2]
            for keys in (bests, medians)
        )
        return bool(flat or stalled or is_hopeless(span, gap, _HOPE))


class _Ranker:
    """Ranks a generation, evaluating only as much of it as the surrogate needs (lq-CMA-ES)."""

    def __init__(self, distribution: Distribution, context: Context) -> None:
        self._distribution, self._settings = distribution, context.settings
        self._has_lq_model = not context.archive.layout.limits
        self._lq_model = LQModel(len(distribution.mean), distribution.population, self._settings)
        self._fitted, self._pipeline, self._stream = False, Pipeline(), context.stream
        self._misses = self._rest = 0  # a surrogate that keeps missing is consulted less often
        self._foresight = 0.0  # Kendall's tau on generations that it had not seen
        self.best = Sample(distribution.mean.clip(0, 1), np.inf, np.inf, np.empty(0))

    @property
    def free_generations(self) -> int:
        settings = self._settings
        trust = (self._foresight - settings.least_foresight) / (1 - settings.least_foresight)
        return round(settings.free_generations * trust)

    def by_lq_model(self, points: Array) -> Array:
        ranked: Array = points[np.argsort(self._lq_model.predict(_fold(points)), kind="stable")]
        return ranked

    def rank(self, points: Array) -> Steps[tuple[Array, Samples]]:
        """The points from best to worst, and the samples of those that were evaluated."""
        self._rest -= 1
        if not self._has_lq_model or self._rest > 0 or not (self._fitted or self._fit()):
            samples = yield from self._evaluate(points)
            return points[samples.order()], samples

        points = self.by_lq_model(self._with_minimum(points))
        samples = yield from self._evaluate(points[: len(points) // 4])
        for stop in (len(points) * 5 // 8, len(points)):
            done = len(samples.cost)
            tested = max(15, done * 6 // 5)
            if (
                not samples.violation.any()
                and self._fit()
                and self._lq_model.agreement(tested) >= self._settings.agreement
            ):
                self._misses = 0
                return self.by_lq_model(points), samples
            more = yield from self._evaluate(points[done:stop])
            samples = samples.joined(more)
        self._fitted, self._misses = False, self._misses + 1
        self._rest = min(self._misses - 2, 8)
        return points[samples.order()], samples

    def rank_in_one_round(self, points: Array) -> Steps[tuple[Array, Samples]]:
        points = self._with_minimum(points)
        samples = yield from self._evaluate(points)
        self._test_foresight(samples, len(points))
        return points[samples.order()], samples

    def rank_first_to_arrive(self, points: Array) -> Steps[tuple[Array, Samples]]:
        """The next results make a generation, whichever one drew them (Glasmachers, 2013).

        Further points are offered, so that no worker waits. An older point counts as if it had
        been injected (Hansen, 2011).
        """
        distribution, population = self._distribution, len(points)
        points, drawn, parts = self._with_minimum(points)[::-1], list[Array](), []
        while len(drawn) < population:
            points = np.concatenate([points, distribution.sample(self._stream)])
            wanted = population - len(drawn)
            parts.append((yield from self._pipeline.offer(_fold(points), list(points), wanted)))
            drawn, points = drawn + self._pipeline.notes, points[:0]
        samples = reduce(Samples.joined, [part for part in parts if len(part.cost)])
        self._note(samples.points, samples)
        self._test_foresight(samples, population)
        ranked = [distribution.within_reach(drawn[k]) for k in samples.order()[:population]]
        return np.array(ranked), samples

    def _test_foresight(self, samples: Samples, count: int) -> None:
        is_testable = self._fitted and not samples.violation.any()
        latest = self._lq_model.agreement(count) if is_testable else 0
        self._foresight = (self._foresight + latest) / 2 if self._fit() else 0

    def _with_minimum(self, points: Array) -> Array:
        minimum = self._lq_model.minimum()
        if minimum is not None:
            points[-1] = self._distribution.within_reach(minimum)
        return points

    def _fit(self) -> bool:
        distribution = self._distribution
        self._fitted = self._lq_model.fit(
            distribution.mean, distribution.sigma * distribution.factor
        )
        return self._fitted

    def _evaluate(self, points: Array) -> Steps[Samples]:
        points = _fold(points)
        samples = yield points
        self._note(points, samples)
        return samples

    def _note(self, points: Array, samples: Samples) -> None:
        self.best = better(self.best, samples.best())
        if self._has_lq_model:
            self._lq_model.add(points, samples.cost)


def _fold(points: Array) -> Array:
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
