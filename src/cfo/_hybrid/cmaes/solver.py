"""CMA-ES (Hansen and Ostermeier, 2001), with the active update."""

from collections import deque
from collections.abc import Callable

import numpy as np

from cfo._hybrid.cmaes.distribution import Distribution
from cfo._hybrid.cmaes.ranking import Ranking, fold
from cfo._hybrid.core.context import Context
from cfo._hybrid.core.samples import (
    Phase,
    Sample,
    Samples,
    better,
    unevaluated,
)
from cfo._hybrid.linalg.dense import log
from cfo._study.protocol import Rank
from cfo._types import EPSILON, Array

_LEAST_SPREAD = 1e-13


def _population_size(dims: int, size: float, width: int) -> int:
    """Choose about `size` times the usual population, in whole rounds of `width` points."""
    population = int(size * (4 + 3 * log(dims)))
    return max(max(round(population / width), 1) * width, 4)


def cmaes(
    context: Context,
    centre: Array,
    sigma: float,
    size: float,
    width: int,
    rival: Callable[[], Sample],
) -> Phase:
    """Run until it has converged or stalled, or cannot catch up with the `rival`.

    `_population_size` explains `size`.
    """
    context.phase = "adaptation"
    population = _population_size(len(centre), size, width)
    distribution = Distribution(centre, sigma, population, context.cube.levels)
    progress = _Progress(len(centre), population, context.settings.hope)
    ranking = Ranking(context, distribution)
    best = unevaluated(centre.clip(0, 1))
    while True:
        if context.is_pipelined and width > 1:
            ranked, samples = yield from ranking.as_they_arrive()
        elif width >= context.settings.wide:
            ranked, samples = yield from ranking.in_one_round()
        else:
            ranked, samples = yield from ranking.by_few_runs()
        best = better(best, samples.best())
        if context.is_noisy:
            context.recommend(fold(distribution.mean))
        if not distribution.update(ranked) or progress.is_over(samples, best, rival()):
            return best
        for _ in range(ranking.free_generations):
            if not distribution.update(ranking.by_surrogate(distribution.sample(context.stream))):
                return best
        if (distribution.spread < np.maximum(1.5 * distribution.floor, _LEAST_SPREAD)).all():
            return best


class _Progress:
    """Watches the best and the median rank of each generation."""

    def __init__(self, dims: int, population: int, hope: float) -> None:
        self._hope = hope
        self._recent = 5 + dims // 2
        self._window = 30 + 30 * dims // population
        self._bests: deque[Rank] = deque(maxlen=2 * self._window + self._recent)
        self._medians = self._bests.copy()

    def is_over(self, generation: Samples, best: Sample, rival: Sample) -> bool:
        """Note a generation, and tell whether the run is flat, stalled or too far behind."""
        order = generation.order()
        recent = self._recent
        window = self._window
        self._bests.append(generation.at(order[0]).rank)
        self._medians.append(generation.at(order[len(order) // 2]).rank)
        bests = list(self._bests)
        medians = list(self._medians)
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
        is_far_behind = (
            rival.rank < best.rank and self._hope * span < best.rank[part] - rival.rank[part]
        )
        return bool(flat or stalled or is_far_behind)
