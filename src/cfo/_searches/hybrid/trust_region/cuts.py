"""Keeps steps away from where the model fails, or is not allowed to run."""

from collections import deque

import numpy as np

from cfo._searches.hybrid import tuning
from cfo._searches.hybrid.core.context import Context
from cfo._searches.hybrid.trust_region.region import Region
from cfo._searches.hybrid.trust_region.subproblem import Bounds
from cfo._searches.linalg.dense import dot, squares
from cfo._types import Array


class Cuts:
    def __init__(self, region: Region, context: Context) -> None:
        self._region, self._repair, self._archive = region, context.repair, context.archive
        if self._archive.has_poles:
            region.bound_share = tuning.POLE_INSET
        self._failed: deque[tuple[int, Array]] = deque(maxlen=len(region.axes) + 1)  # when, where

    def note_failure(self, point: Array, now: int) -> None:
        """Models often break down on a bound, as a logarithm does at zero."""
        is_on_bound = (np.abs(point - 0.5) > 0.5 - 1e-9) & (point != self._region.centre)
        if is_on_bound.any() and self._region.bound_share == 1:
            self._region.bound_share = tuning.INSET
        else:
            self._failed.append((now, point))

    def note_pole(self, point: Array) -> None:
        """Near a bound with a pole, surrogates hold only for a part of the way there."""
        if (np.abs(point - 0.5) > 0.49).any():
            self._archive.has_poles, self._region.bound_share = True, tuning.POLE_INSET

    def bounds(self, now: int) -> Bounds:
        """The box, a plane before each recent failure, and the free constraints' tangents."""
        region, bounds = self._region, self._region.bounds()
        failed = [point for when, point in self._failed if now - when < 4 * (len(region.axes) + 1)]
        if len(failed) > 1:  # one alone may be an accident
            offsets = region.offsets(np.array(failed))
            lengths = np.sqrt(squares(offsets)) + 1e-300
            bounds = bounds.joined(offsets / lengths[:, None], tuning.FAILURE_SHARE * lengths)
        if self._repair is None:
            return bounds
        rows, slopes = self._repair.tangent(region.centre)
        normals = dot(slopes[:, region.axes], region.to_cube.T)
        lengths = np.sqrt(squares(normals))
        near = (-rows < tuning.LONGEST_TRIAL * lengths) & (lengths > 0)
        room = np.maximum(-rows[near] / lengths[near], 0)
        return bounds.joined(normals[near] / lengths[near, None], room)
