"""Chooses runs by their expected gain in hypervolume (Emmerich, Giannakoglou and Naujoks, 2006)."""

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.core.gaussian_process import GaussianProcess
from cfo._hybrid.core.samples import Sample
from cfo._hybrid.goals.front import FrontArchive
from cfo._hybrid.goals.hypervolume import Hypervolume
from cfo._hybrid.linalg.dense import squared_distances, squares
from cfo._types import Array

# These bound the time of one choice.
_FITTED = 100  # runs, and two more for each variable
_CANDIDATES = 100  # of each kind
_MOST_LIMITS = 20  # that get a surrogate: those that are violated most often


class ExpectedImprovement:
    """On Gaussian processes of the goals and limits.

    They are fitted to the runs nearest to `centre`, or for a wide `volume` to any.
    """

    def __init__(
        self, context: Context, front: FrontArchive, volume: Hypervolume, centre: Sample
    ) -> None:
        self._context = context
        self._volume = volume
        settings = context.settings
        self._centre = centre.point
        self._goals = front.goals
        dims = len(centre.point)
        runs = list({id(one): one for one in (*front.members, *front.recent)}.values())
        points = np.array([one.point for one in runs])
        gaps = squares(points - centre.point)
        if volume.is_wide:
            keys = context.stream.uniform(len(gaps))
            crowded = 3e-3
        else:
            keys = gaps
            crowded = 1e-4
        order = keys.argsort(kind="stable")
        order = order[_spread(points[order], _FITTED + 2 * dims, crowded)]
        self._points = points[order]
        self._parents = np.array([one.point for one in front.members])
        self._radius = np.sqrt(gaps[order].mean() / dims) or 1.0
        terms = [runs[k].terms for k in order.tolist()]
        has_failed = np.array([runs[k].cost == np.inf for k in order.tolist()])
        values = np.column_stack(
            [self._scaled(front.costs_of(terms)), self._limits(front.table(terms), has_failed)]
        )
        self._surrogate = GaussianProcess(self._places(self._points), values, settings.front_prior)
        draws = context.stream.normal(2, front.goals) * (2 if volume.is_wide else settings.boldness)
        self._draws = np.concatenate([draws, -draws])

    def best(self, count: int) -> tuple[Array, Array]:
        """Choose points, and predict their costs. Each is taken as true for the next choice."""
        candidates = self._candidates()
        chosen = []
        for _ in range(2):
            worth = self._worth(*self._predict(candidates))
            kept = candidates[np.argsort(-worth, kind="stable")[: 10 + 3 * count]]
            candidates = np.concatenate([kept, self._mutated(kept[:10].repeat(6, axis=0), 0.5)])
        levels, deviations = self._predict(candidates)
        gaps = squared_distances(candidates, self._points).min(axis=1)
        for _ in range(count):
            worth = np.where(gaps > 0, self._worth(levels, deviations), -1)
            if worth.max() > 0:
                best = worth.argmax()
            else:
                best = gaps.argmax()
            chosen.append(best)
            self._volume.include(self._costs(levels[best : best + 1, : self._goals]))
            own = squares(candidates - candidates[best])
            deviations *= np.sqrt(np.minimum(own / (gaps + 1e-300), 1))[:, None]
            gaps = np.minimum(gaps, own)
        return candidates[chosen], self._costs(levels[chosen, : self._goals])

    def _places(self, points: Array) -> Array:
        places: Array = (points - self._centre) / (4 * self._radius)
        return places

    def _predict(self, points: Array) -> tuple[Array, Array]:
        levels, deviations = self._surrogate.with_deviations(self._places(points))
        return levels, np.outer(deviations, self._surrogate.amplitudes)

    def _scaled(self, costs: Array) -> Array:
        """Scale costs from the reference point. Far ones are squashed, and failures are worst."""
        scaled = (costs - self._volume.reference) / self._volume.extent
        scaled = np.where(scaled > 2, 2 * np.sqrt(np.sqrt(np.abs(2 * scaled - 3))), scaled)
        worst = np.fmax.reduce(scaled, axis=0, initial=0)
        return np.where(np.isnan(scaled), worst, scaled.clip(-10))

    def _costs(self, scaled: Array) -> Array:
        costs: Array = self._volume.reference + scaled * self._volume.extent
        return costs

    def _limits(self, terms: Array, has_failed: Array) -> Array:
        """Squash the most often violated limits to within 1 of zero. Failing is one more."""
        limits = terms[:, self._context.archive.layout.first_limit :]
        counts = np.count_nonzero(limits > 0, axis=0)
        order = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), _MOST_LIMITS)]
        sizes = np.sort(np.abs(limits[:, order]), axis=0)[np.count_nonzero(~has_failed) // 2]
        squashed = limits[:, order] / (3 * sizes + np.abs(limits[:, order]) + 1e-300)
        squashed = np.where(np.isnan(squashed), 0.2, squashed)
        if has_failed.any():
            return np.column_stack([squashed, has_failed - 0.5])
        return squashed

    def _worth(self, levels: Array, deviations: Array) -> Array:
        """Rate points by their gain times their chance of being feasible, or by a near miss."""
        goals = self._goals
        volume = self._volume
        drawn = self._costs(levels[:, None, :goals] + deviations[:, None, :goals] * self._draws)
        gains = volume.gains(drawn.reshape(-1, goals)).reshape(len(levels), -1)
        miss = (volume.reach - volume.lengths(drawn.min(axis=1))).min(axis=1).clip(0)
        z = levels[:, goals:] / (deviations[:, goals:] + 1e-9)
        chances = 0.5 - 0.5 * z / np.sqrt(z * z + 1)
        worth: Array = (gains.mean(axis=1) + 1e-6 / (1 + 10 * miss)) * chances.prod(axis=1)
        return worth

    def _candidates(self) -> Array:
        """Draw points near the front's runs, on lines through two of them, and anywhere."""
        stream = self._context.stream
        count = _CANDIDATES
        dims = len(self._centre)
        near = self._parents[squares(self._parents - self._centre).argsort(kind="stable")[:20]]
        first, second = near[(stream.uniform(2, count) * len(near)).astype(int)]
        between = first + (2 * stream.uniform(count, 1) - 0.5) * (second - first)
        is_redrawn = stream.uniform(count, dims) * dims < 1.5
        redrawn = np.where(is_redrawn, 1.2 * stream.uniform(count, dims) - 0.1, second)
        kinds = self._mutated(first, 2.0), between[::2], redrawn[is_redrawn.any(axis=1)][::3]
        return self._allowed(np.concatenate([*kinds, stream.uniform(count // 5, dims)]))

    def _mutated(self, points: Array, size: float) -> Array:
        """Move some of each point's variables at random."""
        stream = self._context.stream
        count, dims = points.shape
        sizes = stream.uniform(count, 1)
        shares = np.maximum(stream.uniform(count, 1), 1 / dims)
        is_changed = stream.uniform(count, dims) < 2 * shares
        moves = stream.normal(count, dims) * (size * self._radius * sizes * sizes)
        is_categorical = self._context.cube.is_categorical
        moves[:, is_categorical] = stream.normal(count, dims)[:, is_categorical] / 4
        return self._allowed(points + is_changed * moves)

    def _allowed(self, points: Array) -> Array:
        """Put points on their grids, and keep those that are new and may work, if any are."""
        context = self._context
        points = context.cube.snap(points)
        is_usable = context.may_work(points)
        if context.cube.has_steps:
            is_usable &= context.is_new(points)
        if is_usable.any():
            return points[is_usable]
        return points


def _spread(points: Array, count: int, least: float) -> Array:
    """Pick the first `count` points, less those that crowd an earlier one."""
    first = points[: 2 * count]
    gaps = squared_distances(first, first)
    gaps[np.triu_indices(len(first))] = np.inf
    return np.flatnonzero(gaps.min(axis=1) > least * squares(first - first[0]).mean())[:count]
