"""Surrogates of all of a run's terms at once, from the runs around one point.

Each term is a Taylor series with random coefficients: a Gaussian process (Rasmussen and Williams,
2006, Algorithm 2.1). The slope is free, and the curvature as small as the data allow, as in
Powell's NEWUOA (2006). The higher orders make distant runs count for less, so that none has to be
thrown out to keep the others well placed.
"""

from typing import NamedTuple

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.core.samples import Sample
from cfo._hybrid.linalg.dense import (
    cholesky,
    divide,
    dot,
    gram,
    log,
    log_determinant,
    polynomial,
    solve_rows,
    squares,
)
from cfo._hybrid.settings import Settings
from cfo._hybrid.trust_region.region import Region
from cfo._types import Array

_RIDGE = 1e-13


class Hyperparameters(NamedTuple):
    """The prior's slope, third order and noise at the trust radius, over the curvature.

    `fourth` is the fourth order, as a share of the third.
    """

    slope: float
    roughness: float
    noise: float
    fourth: float = 0.0


class Kernel:
    """The covariance of runs at these `offsets`, from the centre and in trust radii."""

    def __init__(
        self, offsets: Array, hyperparameters: Hyperparameters, products: Array | None = None
    ) -> None:
        self.offsets = offsets
        self.hyperparameters = hyperparameters
        self.cubic = hyperparameters.roughness * hyperparameters.roughness
        self.noise = hyperparameters.noise * hyperparameters.noise
        if products is None:
            self.products = gram(offsets.T)
        else:
            self.products = products
        covariance = self.of(self.products)
        if self.noise:  # the centre's own is in every change
            covariance += self.noise
        size = self.products.diagonal()
        fourth = hyperparameters.fourth * self.cubic * size * size
        own = covariance.diagonal() * (1 + _RIDGE) + (fourth * fourth + (self.noise + 1e-30))
        factor = None
        for _ in range(8):
            covariance.ravel()[:: len(own) + 1] = own
            factor = cholesky(covariance)
            if factor is not None:
                break
            own = own * (1 + 1e-9)
        if factor is None:
            self.factor = np.diag(np.sqrt(own))
        else:
            self.factor = factor

    def of(self, products: Array) -> Array:
        """Compute the covariance of two places with that inner product."""
        return polynomial(products, self.hyperparameters.slope, 1.0, self.cubic)

    def deviance(self, changes: Array) -> float:
        """Compute minus twice the log-likelihood of one quantity, at its best scale."""
        whitened = divide(changes, self.factor)
        misfit = dot(whitened, whitened)
        freedom = max(len(changes) - self.offsets.shape[1], 1)
        if 0 < misfit < np.inf:
            return freedom * log(misfit) + log_determinant(self.factor)
        return 0.0

    def least_known(self, places: Array, count: int, taken: int = 0) -> tuple[list[int], float]:
        """Choose the places that tell most, one by one, and give the variance at the first.

        The first `taken` places are about to be evaluated anyway.
        """
        explained = divide(self.of(dot(places, self.offsets.T)), self.factor)
        variance = self.of(squares(places)) - squares(explained)
        chosen = []
        largest = float(variance[taken:].max(initial=0))
        turns = min(taken + count, len(places))
        if turns > 1:
            shared = self.of(gram(places.T)) - gram(explained.T)
            columns = np.zeros((turns, len(places)))
        for turn in range(turns):
            if turn < taken:
                index = turn
            else:
                index = int(variance.argmax())
            chosen.append(index)
            if turn + 1 < turns and variance[index] > 0:  # else rounding errors would grow
                column = shared[index] - dot(columns[:turn, index], columns[:turn])
                columns[turn] = column / np.sqrt(variance[index] + 1e-9 + self.noise)
                variance -= columns[turn] * columns[turn]
            variance[index] = -np.inf
        return chosen[taken:], largest / (1 + self.noise)


class Surrogates:
    """Surrogates of all terms, fitted to a row of `changes` from the centre for each run.

    If there is a `prior` Hessian for the first term, its surrogate departs from that as little as
    the runs allow.
    """

    def __init__(self, kernel: Kernel, changes: Array, prior: Array | None) -> None:
        self.kernel = kernel
        self._prior = prior
        offsets = kernel.offsets
        if prior is not None:
            changes = changes.copy()
            changes[:, 0] -= (dot(offsets, prior) * offsets).sum(axis=1) / 2
        # It is quicker to solve for few terms once, and for many terms at each place.
        self._is_solved = changes.shape[1] <= 4 * offsets.shape[1] + 4
        if self._is_solved:
            self._data = solve_rows(changes.T, kernel.factor)
        else:
            self._data = changes

    def predict(self, places: Array) -> Array:
        """Predict a row of changes for each place."""
        changes = self._combine(self.kernel.of(dot(places, self.kernel.offsets.T)))
        if self._prior is not None:
            changes[:, 0] += (dot(places, self._prior) * places).sum(axis=1) / 2
        return changes

    def tangent(self, place: Array) -> tuple[Array, Array]:
        """Predict the changes at the place, and a row of slopes for each term."""
        kernel = self.kernel
        products = dot(kernel.offsets, place)
        rise = polynomial(products, 2.0, 3 * kernel.cubic, 0.0) + kernel.hyperparameters.slope
        found = self._combine(np.concatenate([kernel.of(products)[None], kernel.offsets.T * rise]))
        if self._prior is not None:
            pull = dot(self._prior, place)
            found[1:, 0] += pull
            found[0, 0] += dot(pull, place) / 2
        return found[0], np.ascontiguousarray(found[1:].T)

    def hessian(self, weights: Array) -> Array:
        """Compute the Hessian of the terms' weighted sum, at the centre."""
        if self._is_solved:
            each = dot(weights, self._data)
        else:
            each = solve_rows(dot(self._data, weights), self.kernel.factor)
        hessian: Array = dot(self.kernel.offsets.T * (2 * each), self.kernel.offsets)
        return hessian if self._prior is None else hessian + weights[0] * self._prior

    def centre_error(self) -> Array:
        """Estimate how much higher the centre's terms truly are than they came out."""
        error: Array = self._combine(np.full((1, len(self.kernel.offsets)), self.kernel.noise))[0]
        return error

    def _combine(self, covariances: Array) -> Array:
        if self._is_solved:
            combined: Array = dot(self._data, covariances.T).T
        else:
            combined = dot(solve_rows(covariances, self.kernel.factor), self._data)
        return combined


def nearby_runs(context: Context, region: Region, here: Sample, latest: int) -> tuple[Array, Array]:
    """Return the nearest runs' offsets and changes in terms. The `latest` always count."""
    archive = context.archive
    settings = context.settings
    moves = archive.points - here.point
    is_partial = len(region.axes) < len(here.point)
    offsets = dot(moves[:, region.axes] if is_partial else moves, region.from_cube)
    distance = np.sqrt(squares(offsets))
    rank = distance.copy()
    rank[archive.latest(latest)] *= 0.01
    is_usable = (distance < settings.too_far) & ((distance > 1e-7) | context.is_noisy)
    if is_partial:
        moves[:, region.axes] = 0
        is_usable &= squares(moves) < 1e-24
    (chosen,) = is_usable.nonzero()
    chosen = chosen[rank[chosen].argsort(kind="stable")[: _size(context, len(region.axes))]]
    changes = archive.terms_at(chosen) - here.terms
    if here.violation:
        changes[:, np.isnan(here.terms)] = 0
    is_kept = ~np.isnan(changes.sum(axis=1))
    if archive.layout.limits and is_kept.any():
        is_kept[is_kept] = ~near_poles(context, here.terms, changes[is_kept])
    return offsets[chosen[is_kept]], changes[is_kept]


def _size(context: Context, dims: int) -> int:
    """Choose how many runs go into one surrogate."""
    settings = context.settings
    quadratic = (dims + 1) * (dims + 2) // 2
    if context.is_noisy:
        return max(settings.noisy_surrogate_runs, 3 * dims)
    wanted = min(settings.surrogate_runs_per_variable * dims, 150 + 2 * dims)
    extra = int((context.batch_size or 0) * settings.extra_runs)
    return min(quadratic + 2, max(settings.surrogate_runs, wanted)) + extra


def near_poles(context: Context, terms: Array, changes: Array) -> Array:
    """Mark the runs in which a limit has shot up, as a stress does at zero thickness."""
    first = context.archive.layout.first_limit
    pole = context.settings.pole
    changes = changes[:, first:]
    sizes = np.maximum(np.abs(terms[first:]), -changes.min(axis=0))
    is_suspect = (changes.max(axis=0) > pole * sizes) & (sizes > 0)
    changes = changes[:, is_suspect]
    middle = np.sort(np.abs(changes), axis=0)[len(changes) // 2]
    is_near: Array = (changes > pole * np.maximum(sizes[is_suspect], middle)).any(axis=1)
    return is_near


class HyperparameterSearch:
    """Now and then tries other hyperparameters, and keeps them if they fit better."""

    def __init__(self, is_plain: bool, is_noisy: bool, settings: Settings) -> None:
        self._settings = settings
        if is_plain:
            self._slope = settings.slope_prior
        else:
            self._slope = settings.constrained_slope_prior
        if is_noisy:
            self._noise_bias = 0.0
        else:
            self._noise_bias = settings.noise_bias
        self._roughness = settings.roughness  # at a radius of one
        self._calls = 0
        self.noise = 0.0  # at the present radius

    def rescale(self, factor: float) -> None:
        """Restate the noise, after the radius has grown by this factor."""
        self.noise = min(self.noise / (factor * factor), self._settings.most_noise)

    def kernel(self, offsets: Array, changes: Array, reach: float, every: int) -> Kernel:
        """Make the kernel for these runs, and try other hyperparameters once in `every` calls.

        `changes` are of one quantity. `reach` is the length of an offset of one.
        """
        settings = self._settings
        self._calls += 1
        roughness = min(self._roughness * reach, settings.roughest)
        hyperparameters = Hyperparameters(self._slope, roughness, self.noise, settings.fourth_order)
        kernel = Kernel(offsets, hyperparameters)
        turn, rest = divmod(self._calls, every)
        if rest or len(offsets) < settings.fit_runs * offsets.shape[1] + 3:
            return kernel
        other = _varied(hyperparameters, turn, self._settings)
        if other == hyperparameters:
            return kernel
        candidate = Kernel(offsets, other, kernel.products)
        bias = self._noise_bias * np.sign(other.noise - self.noise)
        if not candidate.deviance(changes) + bias < kernel.deviance(changes):
            return kernel
        self._roughness = other.roughness / reach
        self.noise = other.noise
        return candidate


def _varied(hyperparameters: Hyperparameters, turn: int, settings: Settings) -> Hyperparameters:
    """Vary the hyperparameters. In turn: less rough, rougher, less noisy, noisier."""
    if turn % 2:
        factor = settings.fit_step
    else:
        factor = 1 / settings.fit_step
    if turn % 4 < 2:
        roughness = min(hyperparameters.roughness * factor, settings.roughest)
        return hyperparameters._replace(roughness=roughness)
    noise = min(hyperparameters.noise * factor, settings.most_noise)
    if noise < settings.least_noise:
        if factor > 1:
            noise = settings.least_noise
        else:
            noise = 0.0
    return hyperparameters._replace(noise=noise)
