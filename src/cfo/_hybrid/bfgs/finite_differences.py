"""Finite differences, with a step that suits the objective's noise and printed digits."""

import numpy as np

from cfo._hybrid.core.samples import Phase, Sample, Steps
from cfo._types import EPSILON, Array

_STEPS = (1e-10, 1e-8, 1e-6, 1e-4, 2e-3, 1e-2)
_SPACING = np.array([1.0, 2.3, 3.7])  # uneven, so that rounded values do not line up by chance
_EXTRAPOLATION = np.array([-3.7 * 1.4 / 1.3, 3.7 * 2.7 / (2.3 * 1.3)])  # a parabola, to the third
_RETRIES = 2


class FiniteDifferences:
    """Forward differences at first, and central ones when those are not good enough."""

    def __init__(self, axes: Array) -> None:
        self.axes = axes
        self._step = _STEPS[0]
        self._central = False
        self._retries = 0
        self._in_rounding = self.is_coarse = False

    @property
    def resolution(self) -> float:
        """The shortest move that these differences can guide."""
        return self._step * (1e-4 if self._central else 1)

    def calibrate(self, here: Sample) -> Phase:
        """Take the shortest step at which the cost looks smooth."""
        direction = np.zeros(len(here.point))
        inward = np.where(here.point[self.axes] > 0.5, -1, 1)
        direction[self.axes] = inward * (1 - np.arange(len(inward)) / (2.1 * len(inward)))
        for self._step in _STEPS:
            samples = yield here.point + np.outer(self._step * _SPACING, direction)
            near, middle, far = samples.cost - here.cost
            predicted = _EXTRAPOLATION[0] * near + _EXTRAPOLATION[1] * middle
            tolerance = 1e-4 if self._step < 1e-5 else 1e-2
            if near and abs(far - predicted) < tolerance * abs(far):
                break
        self._central = self.is_coarse = self._step >= 1e-4
        return here

    def refine(self) -> bool:
        """Try for better slopes after a stall. Return whether anything was left to try."""
        if not self._central:
            self._central = True
            self._step = 10 * self._step
            return True
        if self._in_rounding and self._step < 1e-5:
            self._step *= 30
            return True
        self._step = self._step / 10
        self._retries += 1
        return self._retries < _RETRIES and not self._in_rounding

    def slopes(self, here: Sample) -> Steps[Array]:
        """Measure the slope along each axis."""
        position = here.point[self.axes]
        count = len(self.axes)
        step = self._step
        if self._central:
            ends = np.clip(position + np.array([[step], [-step]]), 0, 1)
        else:
            ends = position + np.where(position + step > 1, -step, step)[None]
        points = np.tile(here.point, (len(ends), count, 1))
        points[:, np.arange(count), self.axes] = ends
        samples = yield points.reshape(-1, len(here.point))

        # A failed point falls back on `here`: that leaves a one-sided difference, or none.
        worked = (samples.violation < np.inf).reshape(ends.shape)
        offsets = np.where(worked, ends - position, 0)
        changes = np.where(worked, samples.cost.reshape(ends.shape) - here.cost, 0)
        if self._central:
            changes = changes[:1] - changes[1:]
            offsets = offsets[:1] - offsets[1:]
        self._in_rounding = np.abs(changes).max() < 1e3 * EPSILON * abs(here.cost)
        slopes: Array = changes[0] / offsets[0]
        slopes[~np.isfinite(slopes)] = 0
        return slopes
