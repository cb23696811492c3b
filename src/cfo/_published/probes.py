"""Step (a): where the probes of a run start."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cfo._types import Array

LAYOUTS = ("lines", "diagonal", "grid")


class RunStart(NamedTuple):
    """How one run of a sweep starts. Only probe lines have the last two."""

    place_probes: Callable[[], Array]
    probes_per_dimension: int = 0
    gamma: float = np.nan


def probe_lines(lower: Array, upper: Array, per_dimension: int, gamma: float) -> Array:
    """Place probes on lines along the axes, which cross on the diagonal at `gamma`."""
    dims = len(lower)
    probes = np.tile(lower + gamma * (upper - lower), (dims, per_dimension, 1))
    spacing = (upper - lower) / (per_dimension - 1)
    axis = np.arange(dims)
    with np.errstate(over="ignore"):
        probes[axis, :, axis] = lower[:, None] + np.arange(per_dimension) * spacing[:, None]
    inside: Array = probes.reshape(-1, dims).clip(lower, upper)  # a line's end can overshoot
    return inside


def probe_diagonal(lower: Array, upper: Array, count: int) -> Array:
    """Place probes evenly from the lower corner to the upper one."""
    spacing = (upper - lower) / (count - 1)
    before_last = lower + np.arange(count - 1)[:, None] * spacing
    return np.vstack([before_last, upper])


def probe_grid(lower: Array, upper: Array, per_axis: int) -> Array:
    """Place probes on a grid that includes the walls. The last axis runs fastest."""
    dims = len(lower)
    ticks = probe_diagonal(lower, upper, per_axis)
    indices = np.indices([per_axis] * dims).reshape(dims, -1).T
    return np.ascontiguousarray(ticks[indices, np.arange(dims)])
