"""A quasi-Newton descent on finite differences: BFGS, and SQP where there are constraints."""

import numpy as np

from cfo._searches.hybrid.algebra import cholesky, dot
from cfo._searches.hybrid.differences import Differences, Slopes
from cfo._searches.hybrid.line_search import line_search
from cfo._searches.hybrid.quadratic_program import constrained_step
from cfo._searches.hybrid.samples import EPSILON, Phase, Sample, Steps, better, evaluate
from cfo._types import Array

_MARGIN = 1e-12  # aim this far inside each constraint, in widths of the box
_NEAR = 0.01


def descent(
    start: Sample, levels: Array, fewest: float, rival: Sample | None, hope: float = 10
) -> Phase:
    """Descend from `start`. Only the variables with at least the `fewest` levels move.

    Give up on meeting `rival`, or once `hope` times the latest gains would not catch up with it.
    """
    axes = np.flatnonzero(levels >= fewest)
    if not len(axes) or start.violation == np.inf:
        return start
    differences, walk = Differences(axes, 1 / levels[axes]), _Walk(start, axes)
    yield from differences.calibrate(start)
    bar = rival.cost if rival and not rival.violation else np.inf
    gains: list[float] = []
    for _ in range(12 * len(axes) + 40):
        slopes = yield from differences.slopes(walk.here)
        gain = yield from walk.advance(slopes, differences.resolution)
        if walk.here.cost > bar and _are_near(walk.here, rival) and not _are_near(start, rival):
            break
        if gain:
            gains.append(gain)
            if len(gains) >= 3 and hope * sum(gains[-3:]) < walk.here.cost - bar:
                break
        elif (len(gains) > 1 and walk.here.cost > bar) or not differences.refine():
            break
    yield from walk.step_inside(slopes)
    return walk.best


def _are_near(sample: Sample, rival: Sample | None) -> bool:
    return rival is not None and sample.distance(rival) < _NEAR


class _Walk:
    def __init__(self, start: Sample, axes: Array) -> None:
        self.here = self.best = start
        self._axes = axes
        self._identity = np.eye(len(axes))
        # BFGS soon corrects too little curvature, and is slow to correct too much.
        self._hessian = self._identity * (1 if len(start.constraints) else 1e-3)
        self._unit = 0.0  # of cost: the first slope. The Hessian and multipliers are in this unit.
        self._multipliers = self._penalties = np.zeros(len(start.constraints))
        self._last: tuple[Array, Slopes] | None = None
        self._reach = 0.3

    def advance(self, slopes: Slopes, resolution: float) -> Steps[float]:
        """One step and its line search. Returns the gain, or zero after a stall."""
        here = self.here
        self._unit = self._unit or np.abs(slopes.cost).max() or 1.0
        self._learn(slopes)
        step = self._step(slopes, here.constraints)
        excess = dot(self._penalties, np.maximum(here.constraints, 0))
        slope, size = dot(slopes.cost / self._unit, step) - excess, np.abs(step).max()
        if not (slope < 0 < size):
            return 0.0
        # With constraints, a whole step that succeeds is right: it ends on their boundary.
        refinements = 0 if self._penalties.any() else 2 if len(step) > 2 else 1
        found = yield from line_search(
            lambda length: self._attempt(length * step),
            slope,
            min(1.0, self._reach / size),
            (0.1 * resolution / size, 2 / size),
            refinements,
        )
        gain = -found[0] * self._unit if found else 0.0
        if not (found and gain > 4 * EPSILON * abs(here.cost)):
            return 0.0
        self.here = found[1]
        moved = (self.here.point - here.point)[self._axes]
        self._reach = max(4 * np.abs(moved).max(), self._reach / 4)
        if np.abs(moved).max() < resolution:
            return 0.0
        self._last = moved, slopes
        return gain

    def step_inside(self, slopes: Slopes) -> Steps[None]:
        """SQP closes in from outside the constraints, so end with a step to just inside them."""
        level = Slopes(0 * slopes.cost, slopes.constraints)
        for overshoot in (0.01, 0.1, 1.0, 10.0):
            if not 0 < self.here.violation < np.inf:
                return
            rows = self.here.constraints
            step = self._step(level, rows + overshoot * np.maximum(rows, 0))
            _, self.here = yield from self._attempt(step)

    def _learn(self, slopes: Slopes) -> None:
        """The BFGS update of the Lagrangian's Hessian, with Powell's damping."""
        if self._last is None:
            return
        (moved, earlier), self._last = self._last, None
        change = (slopes.cost - earlier.cost) / self._unit
        change += dot(self._multipliers, slopes.constraints - earlier.constraints)
        expected = dot(self._hessian, moved)
        assumed, found = dot(moved, expected), dot(moved, change)
        if found < (0.2 * assumed if self._multipliers.any() else 0) or not found:
            share = 0.8 * assumed / (assumed - found)
            change = share * change + (1 - share) * expected
            found = dot(moved, change)
        added, removed = np.outer(change, change) / found, np.outer(expected, expected) / assumed
        self._hessian = self._hessian + (added - removed)

    def _step(self, slopes: Slopes, rows: Array) -> Array:
        factor = cholesky(self._hessian)
        if factor is None:
            self._hessian = factor = self._identity
        position = self.here.point[self._axes]
        normals = np.concatenate([slopes.constraints, self._identity, -self._identity])
        margin = _MARGIN * np.abs(slopes.constraints).max(axis=1)
        room = np.concatenate([-rows - margin, 1 - position, position])
        gradient = slopes.cost / self._unit
        if not len(rows):  # shorten the step first, or distant walls would bend it
            near = room < 1e-3 * self._reach
            size = np.abs(constrained_step(factor, gradient, normals[near], room[near])[0]).max()
            gradient = gradient / max(1, size / self._reach)
        step, multipliers = constrained_step(factor, gradient, normals, room)
        self._multipliers = multipliers = multipliers[: len(rows)]
        self._penalties = np.maximum(1.5 * multipliers, (self._penalties + multipliers) / 2)
        within: Array = np.fmin(np.fmax(position + step, 0), 1) - position
        return within

    def _attempt(self, step: Array) -> Steps[tuple[float, Sample]]:
        """The merit is the change in cost plus an exact penalty on the change in violation."""
        here, point = self.here, self.here.point.copy()
        point[self._axes] += step
        sample = yield from evaluate(point.clip(0, 1))
        self.best = better(self.best, sample)
        merit = (sample.cost - here.cost) / self._unit
        if len(self._penalties):
            excess = np.maximum(sample.constraints, 0) - np.maximum(here.constraints, 0)
            merit += dot(self._penalties, excess)
        return (merit if sample.violation < np.inf and merit < np.inf else np.inf), sample
