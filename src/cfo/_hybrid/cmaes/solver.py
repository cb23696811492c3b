"""CMA-ES (Hansen and Ostermeier, 2001), with the active update."""

from collections import deque

import numpy as np

from cfo._hybrid.cmaes.distribution import Distribution
from cfo._hybrid.core.context import Context
from cfo._hybrid.core.samples import (
    Phase,
    Pipeline,
    Sample,
    Samples,
    Steps,
    better,
    unevaluated,
)
from cfo._hybrid.linalg.dense import log
from cfo._study.protocol import Rank
from cfo._types import EPSILON, Array

_MARGIN = 0.03
_LEAST_SPREAD = 1e-13


def _population_size(dims: int, size: int, width: int) -> int:
    """About `size` times the usual one, in whole rounds of `width` points."""
    population = int(size * (4 + 3 * log(dims)))
    return max(max(round(population / width), 1) * width, 4)


def cmaes(context: Context, centre: Array, sigma: float, size: int, width: int) -> Phase:
    """Run until it has converged or stalled. `_population_size` explains `size`."""
    context.phase, population = "adaptation", _population_size(len(centre), size, width)
    distribution = Distribution(centre, sigma, population, context.cube.levels)
    progress, pipeline = _Progress(len(centre), population), Pipeline()
    best = unevaluated(centre.clip(0, 1))
    while True:
        if context.is_pipelined and width > 1:
            ranked, samples = yield from _first_to_arrive(context, distribution, pipeline)
        else:
            points = distribution.sample(context.stream)
            samples = yield _fold(points)
            ranked = points[samples.order()]
        best = better(best, samples.best())
        if context.is_noisy:
            context.recommend(_fold(distribution.mean))
        if not distribution.update(ranked) or progress.is_over(samples, best):
            return best
        if (distribution.spread < np.maximum(1.5 * distribution.floor, _LEAST_SPREAD)).all():
            return best


def _first_to_arrive(
    context: Context, distribution: Distribution, pipeline: Pipeline
) -> Steps[tuple[Array, Samples]]:
    """The next results make a generation, whichever one drew them (Glasmachers, 2013).

    Further points are offered, so that no worker waits. An older point counts as if it had been
    injected (Hansen, 2011). Returns the points from best to worst, and their samples.
    """
    population, drawn, parts = distribution.population, list[Array](), []
    while len(drawn) < population:
        points = np.concatenate([distribution.sample(context.stream) for _ in range(2)])
        wanted = population - len(drawn)
        parts.append((yield from pipeline.offer(_fold(points), list(points), wanted)))
        drawn += pipeline.notes
    samples = Samples.of([part for part in parts if len(part.cost)])
    ranked = [distribution.within_reach(drawn[k]) for k in samples.order()[:population]]
    return np.array(ranked), samples


class _Progress:
    def __init__(self, dims: int, population: int) -> None:
        self._recent = 5 + dims // 2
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
        stalled = len(bests) >= 2 * window and all(
            sorted(keys[-window:])[window // 2] >= sorted(keys[-2 * window : -window])[window // 2]
            for keys in (bests, medians)
        )
        return bool(flat or stalled)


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
