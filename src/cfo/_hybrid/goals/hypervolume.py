"""The hypervolume that a front dominates, measured along random rays (Golovin and Zhang, 2020)."""

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.goals.front import FrontArchive
from cfo._hybrid.linalg.dense import squares
from cfo._types import Array

_RAYS = 60  # per goal


class Hypervolume:
    """The front's hypervolume, along rays from the `reference` point towards better costs.

    The volume is the mean of a power of how far the front can `reach` along them, so its time grows
    only slowly with the goals. For each ray, `leaders` has the member that sets its reach.
    """

    def __init__(self, context: Context, front: FrontArchive, is_wide: bool = False) -> None:
        ideal, self.extent = front.scale(is_wide)
        self._costs = front.costs
        self.is_wide = is_wide
        self._floor = front.floor(self.extent)
        self.reference = ideal + context.settings.reference * self.extent
        drawn = np.abs(context.stream.normal(_RAYS * front.goals, front.goals)) + 1e-9
        self.directions = drawn / np.sqrt(squares(drawn))[:, None]
        lengths = self.lengths(front.costs)
        self.leaders = lengths.argmax(axis=0)
        self.reach = lengths.max(axis=0)
        if front.members[0].violation:
            self.reach = 0 * self.reach

    def gap(self) -> int:
        """Choose, of a few rays, the one that meets the front farthest from any run."""
        room = (self.reference - self._costs[self.leaders[:3]]) / self.extent
        return int(squares(room - self.reach[:3, None] * self.directions[:3]).argmax())

    def lengths(self, costs: Array) -> Array:
        """Measure how far along each ray each row of costs dominates. Negative if not at all."""
        room = (self.reference - np.maximum(costs, self._floor)) / self.extent
        lengths: Array = room[:, :1] / self.directions[:, 0]
        for goal in range(1, len(self.extent)):
            np.minimum(lengths, room[:, goal : goal + 1] / self.directions[:, goal], out=lengths)
        return lengths

    def gains(self, costs: Array) -> Array:
        """Compute what each row of costs would add to the volume."""
        lengths = np.maximum(self.lengths(costs), self.reach)
        gains: Array = (self._volumes(lengths) - self._volumes(self.reach)).mean(axis=1)
        return gains

    def include(self, costs: Array) -> None:
        self.reach = np.maximum(self.reach, self.lengths(costs).max(axis=0, initial=0))

    def _volumes(self, lengths: Array) -> Array:
        volumes = lengths * lengths
        for _ in range(2, len(self.extent)):
            volumes *= lengths
        return volumes
