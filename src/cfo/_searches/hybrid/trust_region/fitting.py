"""Chooses the runs and the hyperparameters for the surrogates around a point."""

import numpy as np

from cfo._searches.hybrid import tuning
from cfo._searches.hybrid.core.archive import TermLayout
from cfo._searches.hybrid.core.context import Context
from cfo._searches.hybrid.core.samples import Sample
from cfo._searches.hybrid.trust_region.region import Region
from cfo._searches.hybrid.trust_region.surrogates import Hyperparameters, Kernel
from cfo._searches.linalg.dense import dot, log, squares
from cfo._types import Array


def nearby_runs(
    context: Context, region: Region, here: Sample, latest: int, has_noise: bool
) -> tuple[Array, Array]:
    """Their offsets, and how their terms differ from those here. The `latest` always count."""
    archive = context.archive
    moves = archive.points - here.point
    is_partial = len(region.axes) < len(here.point)
    offsets = dot(moves[:, region.axes] if is_partial else moves, region.from_cube)
    distance = np.sqrt(squares(offsets))
    rank = distance.copy() if has_noise else distance + tuning.TOO_CLOSE / (distance + 1e-300)
    rank[archive.latest(latest)] *= 0.01
    is_usable = (distance < tuning.TOO_FAR) & ((distance > 1e-7) | context.is_noisy)
    if is_partial:
        moves[:, region.axes] = 0
        is_usable &= squares(moves) < 1e-24
    (chosen,) = is_usable.nonzero()
    chosen = chosen[rank[chosen].argsort(kind="stable")[: context.surrogate_size(len(region.axes))]]
    changes = archive.terms[chosen] - here.terms
    if here.violation:
        changes[:, np.isnan(here.terms)] = 0
    is_kept = ~np.isnan(changes.sum(axis=1))
    if archive.layout.limits and is_kept.any():
        is_kept[is_kept] = ~near_poles(archive.layout, here.terms, changes[is_kept])
    return offsets[chosen[is_kept]], changes[is_kept]


def near_poles(layout: TermLayout, terms: Array, changes: Array) -> Array:
    """The runs in which a limit has shot up, as a stress does when a thickness goes to nothing."""
    changes = changes[:, layout.first_limit :]
    sizes = np.maximum(np.abs(terms[layout.first_limit :]), -changes.min(axis=0))
    is_suspect = (changes.max(axis=0) > tuning.POLE * sizes) & (sizes > 0)
    changes = changes[:, is_suspect]
    middle = np.sort(np.abs(changes), axis=0)[len(changes) // 2]
    is_near: Array = (changes > tuning.POLE * np.maximum(sizes[is_suspect], middle)).any(axis=1)
    return is_near


class HyperparameterSearch:
    """Now and then it tries others, and keeps them if the runs are likelier under them."""

    def __init__(self, is_plain: bool, is_noisy: bool) -> None:
        self._slope = tuning.SLOPE_PRIOR if is_plain else tuning.CONSTRAINED_SLOPE_PRIOR
        self._noise_bias = 0.0 if is_noisy else tuning.NOISE_BIAS
        self._roughness = tuning.ROUGHNESS  # at a radius of one
        self._calls = 0
        self.noise = 0.0  # at the present radius

    def rescale(self, factor: float) -> None:
        """The radius has grown by this factor."""
        self.noise = min(self.noise / (factor * factor), tuning.MOST_NOISE)

    def kernel(self, offsets: Array, changes: Array, reach: float, every: int) -> Kernel:
        """`changes` are of one quantity. `reach` is the length of an offset of one."""
        self._calls += 1
        hyperparameters = Hyperparameters(
            self._slope, min(self._roughness * reach, tuning.ROUGHEST), self.noise
        )
        kernel, (turn, rest) = Kernel(offsets, hyperparameters), divmod(self._calls, every)
        if rest or len(offsets) < tuning.HYPERPARAMETERS_RUNS * offsets.shape[1] + 3:
            return kernel
        other = _varied(hyperparameters, turn)
        if other == hyperparameters:
            return kernel
        candidate, usual = Kernel(offsets, other, kernel.products), tuning.ROUGHNESS * reach
        oddness = abs(log(other.roughness / usual)) - abs(log(hyperparameters.roughness / usual))
        bias = tuning.HYPERPARAMETERS_BIAS * oddness + self._noise_bias * np.sign(
            other.noise - self.noise
        )
        if not candidate.negative_log_likelihood(changes) + bias < kernel.negative_log_likelihood(
            changes
        ):
            return kernel
        self._roughness, self.noise = other.roughness / reach, other.noise
        return candidate


def _varied(hyperparameters: Hyperparameters, turn: int) -> Hyperparameters:
    """In turn: less rough, rougher, less noisy, noisier."""
    factor = tuning.HYPERPARAMETERS_STEP if turn % 2 else 1 / tuning.HYPERPARAMETERS_STEP
    if turn % 4 < 2:
        return hyperparameters._replace(
            roughness=min(hyperparameters.roughness * factor, tuning.ROUGHEST)
        )
    noise = min(hyperparameters.noise * factor, tuning.MOST_NOISE)
    if noise < tuning.LEAST_NOISE:
        noise = tuning.LEAST_NOISE if factor > 1 else 0.0
    return hyperparameters._replace(noise=noise)
