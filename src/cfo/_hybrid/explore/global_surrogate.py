"""A surrogate of the whole box chooses where to look, and where to descend."""

from itertools import cycle

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.core.gaussian_process import GaussianProcess, Prior
from cfo._hybrid.core.samples import Phase, Sample, Samples, Steps, better, unevaluated
from cfo._hybrid.linalg.dense import squared_distances, squares
from cfo._types import Array

_ALONG = np.array([0, 0.1, 0.3, 0.5, 0.7])  # the way from a run to a better one
_MOST_TESTS = 3


def heights(runs: Samples) -> Array:
    """Squash runs' costs, which are in order, so that the best is 0 and the median 1/2.

    Infeasible runs lie above all feasible ones, by their violation. Failed ones are highest.
    """
    is_feasible = (runs.violation == 0) & (runs.cost < np.inf)
    found = _squashed(runs.cost[is_feasible], runs.cost[0])
    violations = runs.violation[~is_feasible]
    rest = _squashed(violations, 0.0 if len(found) else runs.violation[0])
    return np.concatenate([found, found.max(initial=0) + rest])


def _squashed(values: Array, least: float) -> Array:
    """Map rising values from `least` on to between 0 and 1, with 1/2 at their median."""
    rises = values - least
    positive = rises[(rises > 0) & (rises < np.inf)]
    if len(positive):
        middle = positive[len(positive) // 2]
    else:
        middle = 1.0
    squashed: Array = 1 - middle / (rises + middle)
    return np.where(values < np.inf, squashed, 1.0)


class GlobalSurrogate:
    """A Gaussian process of the `heights` of the runs in the niche archive."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._settings = context.settings
        self._dims = context.cube.dims
        self._fresh: set[bytes] = set()  # its own samples, from which no descent has begun
        self._improvements = cycle(context.settings.improvements)
        self.is_multimodal = False  # whether a run has shown a hill between two others

    def sample(self, width: int, spent: int) -> Phase:
        """Run a few promising points, and return the best.

        The longer the search, the more points come at once, since fitting takes time.
        """
        unit = self._dims + 1
        best = unevaluated(np.zeros(self._dims))
        left = min(2 * unit, self._settings.look)
        count = max(width, min(2 + unit // 6 + spent // (40 * unit), left))
        self._context.phase = "global"
        while left > 0:
            samples = yield self._promising(count, spent > self._settings.cautious_span * unit)
            self._fresh.update(point.tobytes() for point in samples.points)
            best = better(best, samples.best())
            left = left - count
        return best

    def new_basin(self) -> Steps[Sample | None]:
        """Choose one of its own samples from which to descend, if any is in a new basin.

        With constraints or terms, a descent sees much more than this surrogate does. It then starts
        as far as it can from any better run.
        """
        runs = self._context.niches.runs()
        keys = [point.tobytes() for point in runs.points]
        self._fresh.intersection_update(keys[1:])
        starts = np.flatnonzero([key in self._fresh for key in keys] & (runs.cost < np.inf))
        if not len(starts):
            return None
        gaps = squared_distances(runs.points[starts], runs.points)
        gaps[np.arange(len(keys)) >= starts[:, None]] = np.inf
        if not self._context.archive.layout.is_plain:
            return self._used(runs.at(starts[gaps.min(axis=1).argmax()]))
        nearest = gaps.argsort(axis=1, kind="stable")[:, :2].clip(max=starts[:, None] - 1)
        ends = runs.points[nearest]
        surrogate = self._fit(runs)
        return (yield from self._behind_hill(runs.take(starts), ends, surrogate))

    def _behind_hill(
        self, starts: Samples, ends: Array, surrogate: GaussianProcess
    ) -> Steps[Sample | None]:
        """Find the best of the `starts` that hills part from both its `ends` (Ursem, 1999).

        Until a run has confirmed one such hill, each is put to the test.
        """
        own = starts.points[:, None]
        paths = own + _ALONG[:, None, None, None] * (ends - own)
        levels = surrogate.predict(paths.reshape(-1, self._dims)).reshape(paths.shape[:3])
        tops = levels.argmax(axis=0)
        parted = np.flatnonzero(tops.all(axis=1))
        if self.is_multimodal:
            return self._used(starts.at(parted[0] if len(parted) else 0))
        for k in parted[:_MOST_TESTS]:
            start = self._used(starts.at(k))
            self._context.phase = "global"
            if start.rank < (yield paths[tops[k, 0], k, :1]).best().rank:
                self.is_multimodal = True
                return start
        return None

    def _used(self, start: Sample) -> Sample:
        self._fresh.discard(start.point.tobytes())
        return start

    def _fit(self, runs: Samples) -> GaussianProcess:
        prior = Prior(self._settings.global_lengths, (self._settings.nugget,))
        return GaussianProcess(runs.points, heights(runs)[:, None], prior)

    def _promising(self, count: int, is_late: bool) -> Array:
        """Choose the candidates that are likeliest to improve by a set amount (Kushner, 1964).

        Late in a fit they may lie beyond known failures, where the model may work again.
        """
        runs = self._context.niches.runs()
        surrogate = self._fit(runs)
        candidates = self._candidates(runs, max(self._settings.candidates, count))
        if not is_late:
            may_work = self._context.may_work(candidates)
            if may_work.any():
                candidates = candidates[may_work]
        levels, deviations = surrogate.with_deviations(candidates)
        gaps = squared_distances(candidates, runs.points).min(axis=1)
        chosen = []
        for _ in range(count):
            distances = (levels[:, 0] + next(self._improvements)) / (deviations + 1e-9)
            distances[gaps < self._context.niches.least_gap] = np.inf
            if distances.min() < np.inf:
                best = distances.argmin()
            else:
                best = gaps.argmax()
            chosen.append(best)
            own = squares(candidates - candidates[best])  # it will tell about those near it
            deviations *= np.sqrt(np.minimum(own / (gaps + 1e-9), 1))
            gaps = np.minimum(gaps, own)
        return candidates[chosen]

    def _candidates(self, runs: Samples, count: int) -> Array:
        """Draw points anywhere, and good runs with changes (Regis and Shoemaker, 2013)."""
        context = self._context
        dims = self._dims
        stream = self._context.stream
        shares = stream.uniform(count)
        parents = runs.points[(shares * shares * len(runs.cost) / 2).astype(int)]
        is_changed = stream.uniform(count, dims) < 2 * np.maximum(
            stream.uniform(count, 1), 1 / dims
        )
        near = parents + is_changed * stream.normal(count, dims) * self._settings.perturbation
        points = np.concatenate([1 - np.abs(1 - np.abs(near)), stream.uniform(count, dims)])
        return context.cube.snap(points)
