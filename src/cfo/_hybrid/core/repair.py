"""Moves points to where the model is allowed to run, with the constraints that cost nothing."""

import numpy as np

from cfo._hybrid.core.unit_cube import UnitCube
from cfo._hybrid.linalg.dense import Stream, dot
from cfo._hybrid.linalg.qp import ball_step
from cfo._types import Array

_STEP = 1e-7  # of a difference, in widths of the box
_MARGINS = (1e-12, 1e-12, 1e-11, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 3e-2)
_RESTARTS = 30  # projections from scattered points, before it seems that nothing is allowed
_SAMPLES = 100  # of which each such point is the best
_HALVINGS = 8


class Repair:
    """Moves a point to where the constraints that are checked first allow a run."""

    def __init__(self, cube: UnitCube) -> None:
        self._cube = cube
        self._stream = Stream(1)
        self._has_slope = ~(cube.is_categorical | cube.is_of_catalogue)
        self._anchor: Array | None = None  # a point that is allowed
        self._closest: tuple[float, Array] | None = None

    def allows(self, point: Array) -> bool:
        return self._violation(point) == 0

    def __call__(self, point: Array) -> Array:
        """Find a nearby point that is allowed, or else the one that comes closest to that."""
        found = self._allowed_near(point)
        if found is None and self._anchor is not None:
            return self._approach(self._anchor, point)
        for _ in range(_RESTARTS):
            if found is not None:
                break
            start = min(self._stream.uniform(_SAMPLES, len(point)), key=self._violation)
            found = self._allowed_near(start)
        if found is None:
            assert self._closest is not None
            return self._closest[1]
        self._anchor = found
        return found

    def tangent(self, point: Array) -> tuple[Array, Array]:
        """Compute the constraints' rows at a point, and a row of slopes for each."""
        steps = np.maximum(self._cube.spacing(point), _STEP) * np.where(point > 0.5, -1, 1)
        stencil = np.concatenate([point[None], point + np.diag(steps)])
        rows, *others = self._cube.exact_excess(stencil)
        slopes = np.zeros((len(rows), len(point)))
        for axis, moved in enumerate(others):
            if len(moved) == len(rows) and self._has_slope[axis]:
                slopes[:, axis] = (moved - rows) / steps[axis]
        slopes[~np.isfinite(slopes)] = 0
        return rows, slopes

    def _allowed_near(self, point: Array) -> Array | None:
        if self.allows(point):
            return point
        return self._project(point)

    def _project(self, point: Array) -> Array | None:
        """Move a point inside by Newton's method, aiming further in whenever it falls short."""
        identity = np.eye(len(point))
        point = self._cube.snap(point)
        for margin in _MARGINS:
            rows, slopes = self.tangent(point)
            if not np.isfinite(rows).all():
                return None
            is_violated = rows > 0
            if is_violated.any() and not slopes[is_violated].any():  # as for a limit on choices
                return None
            normals = np.concatenate([slopes, identity, -identity])
            grain = self._cube.spacing(point) * (0.5 if margin > _MARGINS[0] else 0)
            inside = (np.abs(slopes) * (margin + grain)).max(axis=1)
            # A thin band has no room for a margin, and a tangent may lead out of the box.
            for wanted in (
                -rows - inside,
                -rows - inside * (rows > 0) * 1e-6,
                np.maximum(-rows, -rows / 3),
            ):
                room = np.concatenate([wanted, 1 - point, point])
                found = ball_step(identity, 0 * point, normals, room, 1.0, 0)
                if found:
                    break
            else:
                return None
            aim = point + found[0]
            point = self._cube.snap(point + found[0])
            if self.allows(point):
                return point
            rounded = self._round(point, aim, slopes)
            if rounded is not None:
                return rounded
        return None

    def _round(self, point: Array, wanted: Array, slopes: Array) -> Array | None:
        """Step variables until a sum is met that they missed by being rounded one by one.

        Each step is the one that mends most. Among equals it is the one that was rounded farthest,
        as in the largest remainder method.
        """
        spacing = self._cube.spacing(point)
        rows = self._cube.excess(point)
        axes = np.tile(np.flatnonzero((spacing > 0) & self._has_slope), 2)
        if not len(axes) or len(rows) != len(slopes):
            return None
        moves = spacing[axes] * np.repeat([1, -1], len(axes) // 2)
        changes = slopes[:, axes].T * moves[:, None]
        weights = 1 / (np.abs(changes).max(axis=0) + 1e-300)
        point = point.copy()
        chance = 1e-3 * self._stream.uniform(len(axes))
        for _ in range(len(axes)):
            ends = point[axes] + moves
            left = dot(np.maximum(rows + changes, 0), weights).round(6)
            left[(ends < 0) | (ends > 1)] = np.inf
            best = np.lexsort((np.abs((ends - wanted[axes]) / moves) + chance, left))[0]
            if not left[best] < dot(np.maximum(rows, 0), weights) - 1e-6:
                break
            point[axes[best]] = ends[best]
            rows = rows + changes[best]
        point = self._cube.snap(point)
        if not self.allows(point):
            return None
        return point

    def _approach(self, inside: Array, outside: Array) -> Array:
        """Find an allowed point between `inside` and `outside`, near the boundary."""
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            if self.allows(middle):
                inside = middle
            else:
                outside = middle
        return inside

    def _violation(self, point: Array) -> float:
        """Sum a point's violations, and remember the point that has had the least."""
        rows = self._cube.excess(point)
        if not np.isnan(rows).any():
            violation = float(np.maximum(rows, 0).sum())
        else:
            violation = np.inf
        if self._closest is None or violation < self._closest[0]:
            self._closest = violation, point
        return violation
