"""Which runs no other beats in every goal. Costs have a row for each run, and less is better."""

from itertools import compress
from typing import TypeVar

import numpy as np

from cfo._types import Array

_Run = TypeVar("_Run")


def front_of(costs: Array) -> Array:
    """Find the rows that no other beats, in the order of the first column.

    Of equal rows, the first counts.
    """
    order = np.lexsort(costs.T[::-1])
    kept = []
    while len(order):
        kept.append(order[0])
        order = order[(costs[order] < costs[order[0]]).any(axis=1)]
    return np.array(kept, int)


def is_gain(costs: Array, front: Array) -> bool:
    """Tell whether one run's `costs` would join the front."""
    return not (front <= costs).all(axis=1).any()


def entered(
    run: _Run, own: Array, members: list[_Run], costs: Array
) -> tuple[list[_Run], Array, Array]:
    """Add a run with the costs `own` to a front.

    Return the new members, their costs, and the costs of those that it has beaten.
    """
    stays = np.asarray((costs < own).any(axis=1))
    return [*compress(members, stays), run], np.vstack([costs[stays], own]), costs[~stays]


def balanced(front: Array) -> int:
    """Find the row nearest to the ideal point, with each goal scaled to the front's extent."""
    halves = front / 2  # whose differences stay finite
    low = halves.min(axis=0)
    extent = np.ptp(halves, axis=0)
    scaled = (halves - low) / np.where(extent > 0, extent, 1)
    distances = (scaled * scaled).sum(axis=1).round(12)
    return int(np.lexsort((*front.T[::-1], distances))[0])
