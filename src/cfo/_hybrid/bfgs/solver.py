"""BFGS (Nocedal and Wright, 2006, chapter 6), for the last digits of a smooth, plain value."""

from functools import partial

import numpy as np

from cfo._hybrid.bfgs.finite_differences import FiniteDifferences
from cfo._hybrid.bfgs.line_search import line_search, wide_line_search
from cfo._hybrid.core.samples import Phase, Sample, Samples, Steps, better
from cfo._hybrid.linalg.dense import cholesky, dot, solve_rows
from cfo._hybrid.linalg.qp import ball_step
from cfo._hybrid.settings import Settings
from cfo._types import EPSILON, Array

_FIRST_CURVATURE = 1e-3  # so little that the reach sets the first step's length


def bfgs(
    start: Sample, differences: FiniteDifferences, width: int, is_low: bool, settings: Settings
) -> Phase:
    """Descend from `start` along the axes of `differences`, until no step gains.

    `is_low` says that another method has come down the steep directions, and left the flat ones.
    """
    axes = differences.axes
    walk = _Iteration(start, axes, width, _FIRST_CURVATURE if is_low else np.inf, settings)
    while True:
        slopes = yield from differences.slopes(walk.here)
        gain = yield from walk.advance(slopes, differences.resolution)
        if not (gain or differences.refine()):
            return walk.best


class _Iteration:
    """The state of BFGS: where it stands, and what it has learnt of the curvature."""

    def __init__(
        self, start: Sample, axes: Array, width: int, least: float, settings: Settings
    ) -> None:
        self.here = self.best = start
        self._axes = axes
        self._width = width
        self._identity = np.eye(len(axes))
        self._hessian = self._identity * _FIRST_CURVATURE
        # The Hessian's inverse is `_assumed` over the least curvature so far, plus `_learnt`.
        self._assumed = self._identity
        self._learnt = 0 * self._identity
        self._least = least
        self._unit = 0.0  # of cost: the first slope. The Hessian is in this unit.
        self._last: tuple[Array, Array] | None = None
        self._reach = settings.first_reach
        self._share = settings.curvature_share

    def advance(self, slopes: Array, resolution: float) -> Steps[float]:
        """Take one step with its line search. Return the gain, or zero after a stall."""
        here = self.here
        self._unit = self._unit or np.abs(slopes).max() or 1.0
        self._learn(slopes)
        step = self._step(slopes / self._unit)
        slope = dot(slopes / self._unit, step)
        size = np.abs(step).max()
        if not (slope < 0 < size):
            return 0.0
        first = min(1.0, self._reach / size)
        limits = (0.1 * resolution / size, 2 / size)
        if self._width > 2:
            found = yield from wide_line_search(
                partial(self._attempt_all, step), first, limits, self._width
            )
        else:
            if len(step) > 2:
                refinements = 2
            else:
                refinements = 1
            found = yield from line_search(
                partial(self._attempt, step), slope, first, limits, refinements
            )
        if found:
            gain = -found[0] * self._unit
        else:
            gain = 0.0
        if not (found and gain > 4 * EPSILON * abs(here.cost)):
            return 0.0
        self.here = found[1]
        moved = (self.here.point - here.point)[self._axes]
        self._reach = max(4 * np.abs(moved).max(), self._reach / 4)
        if np.abs(moved).max() < resolution:
            return 0.0
        self._last = moved, slopes
        return gain

    def _learn(self, slopes: Array) -> None:
        """Update the Hessian by their (6.17), with Powell's damping if the curvature is <= 0.

        BFGS soon corrects too little curvature, and too much only slowly. So the directions that it
        has not yet tried get the least that it has met.
        """
        if self._last is None:
            return
        moved, earlier = self._last
        self._last = None
        change = (slopes - earlier) / self._unit
        expected = dot(self._hessian, moved)
        assumed = dot(moved, expected)
        found = dot(moved, change)
        if found <= 0:
            share = 0.8 * assumed / (assumed - found)
            change = share * change + (1 - share) * expected
            found = dot(moved, change)
        self._assumed = _projected(self._assumed, moved, change / found)
        self._learnt = _projected(self._learnt, moved, change / found)
        self._learnt += np.outer(moved, moved) / found
        self._least = min(self._least, self._share * found / dot(moved, moved))
        factor = cholesky(self._assumed / self._least + self._learnt)
        if factor is None:
            self._assumed = self._identity
            self._learnt = 0 * self._identity
            self._least = np.inf
        else:
            self._hessian = solve_rows(self._identity, factor)

    def _step(self, gradient: Array) -> Array:
        """Find the quasi-Newton step that stays within the reach and the box."""
        if cholesky(self._hessian) is None:
            self._hessian = self._identity
        position = self.here.point[self._axes]
        normals = np.concatenate([self._identity, -self._identity])
        room = np.concatenate([1 - position, position])
        near = room < 1e-3 * self._reach  # shorten the step first, or distant bounds would bend it
        step = self._solve(gradient, normals[near], room[near])
        size = np.abs(step).max()
        if size > self._reach:
            step = step * (self._reach / size)
            gradient = gradient * (self._reach / size)
        if (np.concatenate([step, -step]) > room).any():
            step = self._solve(gradient, normals, room)
        within: Array = np.fmin(np.fmax(position + step, 0), 1) - position
        return within

    def _solve(self, gradient: Array, normals: Array, room: Array) -> Array:
        found = ball_step(self._hessian, gradient, normals, room, 1.0, 0)
        if found is None:
            return 0 * gradient
        return found[0]

    def _attempt(self, step: Array, length: float) -> Steps[tuple[float, Sample]]:
        merits, samples = yield from self._attempt_all(step, np.array([length]))
        return merits[0], samples.at(0)

    def _attempt_all(self, step: Array, lengths: Array) -> Steps[tuple[Array, Samples]]:
        """Run points along a step. Return their changes in cost, and the samples."""
        points = self.here.point[None].repeat(len(lengths), axis=0)
        points[:, self._axes] += lengths[:, None] * step
        samples = yield points
        self.best = better(self.best, samples.best())
        return (samples.cost - self.here.cost) / self._unit, samples


def _projected(matrix: Array, left: Array, right: Array) -> Array:
    """Compute `P @ matrix @ P.T`, where P is the identity less `outer(left, right)`."""
    half = matrix - np.outer(left, dot(right, matrix))
    whole: Array = half - np.outer(dot(half, right), left)
    return whole
