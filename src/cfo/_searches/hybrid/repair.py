"""Moves points to where the model is allowed to run, with the constraints that cost nothing."""

import numpy as np

from cfo._searches.hybrid.algebra import Stream
from cfo._searches.hybrid.cube import Cube
from cfo._searches.hybrid.quadratic_program import constrained_step
from cfo._types import Array

_STEP = 1e-7  # of a difference, in widths of the box
_MARGINS = (1e-12, 1e-12, 1e-11, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 3e-2)
_RESTARTS = 30  # projections from scattered points, before it seems that nothing is allowed
_SAMPLES = 100  # of which each such point is the best
_HALVINGS = 8


class Repair:
    def __init__(self, cube: Cube) -> None:
        self._cube, self._stream = cube, Stream(1)
        self._anchor: Array | None = None  # a point that is allowed
        self._closest: tuple[float, Array] | None = None

    def allows(self, point: Array) -> bool:
        return self._violation(point) == 0

    def __call__(self, point: Array) -> Array:
        """A nearby point that is allowed. If none can be found at all, the closest to it."""
        found = point if self.allows(point) else self._project(point)
        if found is None and self._anchor is not None:
            return self._approach(self._anchor, point)
        for _ in range(_RESTARTS if found is None else 0):
            start = min(self._stream.uniform(_SAMPLES, len(point)), key=self._violation)
            if (found := start if self.allows(start) else self._project(start)) is not None:
                break
        if found is None:
            assert self._closest is not None
            return self._closest[1]
        self._anchor = found
        return found

    def slopes(self, point: Array, rows: Array) -> Array:
        """Of the `rows` that `cube.exact_excess` gives at the point: a row for each."""
        steps = np.maximum(self._cube.spacing(point), _STEP) * np.where(point > 0.5, -1, 1)
        slopes = np.zeros((len(rows), len(point)))
        for axis, moved in enumerate(self._cube.exact_excess(point + np.diag(steps))):
            if len(moved) == len(rows) and not self._cube.unordered[axis]:
                slopes[:, axis] = (moved - rows) / steps[axis]
        slopes[~np.isfinite(slopes)] = 0
        return slopes

    def _project(self, point: Array) -> Array | None:
        """Newton's method, which aims further inside each time that it falls short."""
        identity = np.eye(len(point))
        point = self._cube.snap(point)
        for margin in _MARGINS:
            (rows,) = self._cube.exact_excess(point[None])
            if not np.isfinite(rows).all():
                return None
            slopes = self.slopes(point, rows)
            grain = self._cube.spacing(point) * (0.5 if margin > _MARGINS[0] else 0)
            room = -rows - (np.abs(slopes) * (margin + grain)).max(axis=1)
            normals = np.concatenate([slopes, identity, -identity])
            room = np.concatenate([room, 1 - point, point])
            step, _ = constrained_step(identity, np.zeros(len(point)), normals, room)
            point = self._cube.snap(point + step)
            if self.allows(point):
                return point
        return None

    def _approach(self, inside: Array, outside: Array) -> Array:
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if self.allows(middle) else (inside, middle)
        return inside

    def _violation(self, point: Array) -> float:
        rows = self._cube.excess(point)
        violation = float(np.maximum(rows, 0).sum()) if not np.isnan(rows).any() else np.inf
        if self._closest is None or violation < self._closest[0]:
            self._closest = violation, point
        return violation
