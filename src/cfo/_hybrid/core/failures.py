"""Learns where the model fails: beyond a threshold of one variable, or beyond a plane."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from cfo._hybrid.linalg.dense import dot
from cfo._hybrid.linalg.qp import ball_step
from cfo._hybrid.settings import Settings
from cfo._types import Array

_SLACK = 1e-12


class Plane(NamedTuple):
    """A boundary of failures.

    Along its `normal`, no run beyond `worked` has worked, and the next failure is at `failed`.
    """

    normal: Array
    worked: float
    failed: float

    def level(self, share: float) -> float:
        """Return the place along the normal that lies this `share` of the way to the failures."""
        return self.worked + share * (self.failed - self.worked)


class FailureModel:
    """Planes that separate failures from all runs that worked, where chance would not do that.

    A plane is set aside when no run has confirmed it for a while, so the search tries again.
    """

    def __init__(self, is_ordered: Array, settings: Settings) -> None:
        dims = len(is_ordered)
        self._settings = settings
        self._is_used = is_ordered.any() and dims <= settings.most_classified_dims
        if self._is_used:
            self._axes = np.eye(dims)[is_ordered]
        else:
            self._axes = np.empty((0, dims))
        # Each run's count when it came, and its point.
        self._worked = deque[tuple[int, Array]](maxlen=settings.classified_runs)
        self._failed = deque[tuple[int, Array]](maxlen=settings.classified_runs)
        self._count = 0
        self._is_stale = False
        self._planes = list[Plane]()

    def add(self, points: Array, has_failed: Array) -> None:
        if self._is_used:
            self._count += len(points)
            self._worked.extend((self._count, point) for point in points[~has_failed])
            self._failed.extend((self._count, point) for point in points[has_failed])
            is_young = (
                bool(self._failed) and len(self._worked) <= self._settings.classified_runs / 4
            )
            self._is_stale |= bool(is_young or self._planes or has_failed.any())

    @property
    def has_any(self) -> bool:
        """Whether it has seen a failed run."""
        return bool(self._failed)

    @property
    def planes(self) -> list[Plane]:
        if self._is_stale and len(self._failed) > 1 and self._worked:
            self._planes = self._fit()
            self._is_stale = False
        return self._planes

    def are_beyond(self, points: Array, share: float = 1 - 1e-3) -> Array:
        """Tell which points lie beyond a plane, by a `share` of the gap to its failures."""
        is_beyond = np.zeros(len(points), bool)
        for plane in self.planes:
            is_beyond |= dot(points, plane.normal) > plane.level(share) + _SLACK
        return is_beyond

    def _fit(self) -> list[Plane]:
        """Find the planes that explain failures better than chance, and are recent."""
        settings = self._settings
        axes = self._axes
        worked = np.array([point for _, point in self._worked])
        times, failed = map(np.array, zip(*self._failed, strict=True))
        if len(worked) == settings.classified_runs:
            # The runs that worked beside older failures are forgotten, so those would seem apart.
            is_recent = times >= self._worked[0][0]
            times = times[is_recent]
            failed = failed[is_recent]
        if len(failed) < 2:
            return []
        found = _cover(np.concatenate([axes, -axes]), worked, failed)
        is_explained = found and found[0][1].all()
        if not is_explained:
            normal = _widest_margin(axes, worked, failed)
            if normal is not None:
                found = _cover(normal[None], worked, failed) or found
        accidents = len(failed) - sum(np.count_nonzero(covers) for _, covers in found)
        rate = (accidents + 0.5) / (accidents + len(worked) + 1)
        planes = []
        for plane, covers in found:
            count = np.count_nonzero(covers)
            chance = 2 * len(axes) * math.prod([rate] * int(count))
            span = settings.failure_memory * (len(axes) + 1) * count
            if chance < settings.failure_chance and self._count - times[covers].max() < span:
                planes.append(plane)
        return planes


def _cover(normals: Array, worked: Array, failed: Array) -> list[tuple[Plane, Array]]:
    """Find the plane with the most failures beyond it, and so on for the other failures.

    Each comes with a mask of the failures that it covers.
    """
    reach = dot(worked, normals.T).max(axis=0)
    levels = dot(failed, normals.T)
    is_beyond = levels > reach + 2 * _SLACK
    found = []
    while (counts := is_beyond.sum(axis=0)).max() > 1:
        gaps = np.where(is_beyond, levels, np.inf).min(axis=0) - reach
        k = int(np.where(counts == counts.max(), gaps, -1).argmax())
        covers = is_beyond[:, k].copy()
        found.append((Plane(normals[k], reach[k], reach[k] + gaps[k]), covers))
        is_beyond[covers] = False
    return found


def _widest_margin(axes: Array, worked: Array, failed: Array) -> Array | None:
    """Find the normal of a hard-margin support vector machine (Boser et al., 1992)."""
    points = dot(np.concatenate([worked, failed]) - failed[-1], axes.T)
    signs = np.repeat([1.0, -1.0], [len(worked), len(failed)])
    rows = np.column_stack([points, np.ones(len(points))]) * signs[:, None]
    hessian = np.diag([*[1.0] * len(axes), 1e-4])
    step = ball_step(hessian, np.zeros(len(hessian)), rows, -np.ones(len(rows)), 1e9, len(axes))
    if step is None:
        return None
    normal = dot(step[0][:-1], axes)
    return np.asarray(normal / np.sqrt(dot(normal, normal)))
