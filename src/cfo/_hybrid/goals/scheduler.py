"""Finds each goal's own best, and then spends runs where the front gains most.

A method's `used` is its runs over its share, and the one with the least takes the next turn.
"""

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.core.samples import Sample, Steps, better
from cfo._hybrid.explore.scatter import latin_hypercube, scatter
from cfo._hybrid.goals.ends import End
from cfo._hybrid.goals.front import FrontArchive
from cfo._hybrid.goals.hypervolume import Hypervolume
from cfo._hybrid.goals.improvement import ExpectedImprovement
from cfo._hybrid.goals.scalarization import Scalarization
from cfo._hybrid.portfolio.pausable import Pausable
from cfo._types import Array

_MOST_AT_ONCE = 8  # points from one surrogate, unless there are more workers


class FrontScheduler:
    """Shares the runs among the surrogate, steps into gaps, and descents to the ends.

    `best` is the best run by the first goal.
    """

    def __init__(self, context: Context, front: FrontArchive, start: Sample) -> None:
        self._context = context
        self._front = front
        self.best = start
        self._settings = settings = context.settings
        self._unit = len(start.point) + 1
        self._spent = 0
        self._expected: list[Array] = []  # the costs of the points that are out
        self._ends = [End(context, front, goal) for goal in range(front.goals)]
        self._methods = [self._look, self._fill_gap, self._extend]
        self._gains = np.zeros(3)
        used = [0, 0, settings.end_delay * self._unit]
        self._used = np.where(settings.front_shares, used, np.inf)

    def consider(self, sample: Sample) -> None:
        self.best = better(self.best, sample)

    def lead(self, has_known_runs: bool) -> Steps[None]:
        """Sample the box unless runs are known, descend on each goal, and then take turns."""
        context = self._context
        if not has_known_runs:
            context.phase = "scatter"
            yield latin_hypercube(context, self._unit)
        if self._front.members and self._used[-1] < np.inf:
            for _ in range(self._front.goals):
                yield from self._extend(context.batch_size or 1)
        yield from self.take_turns(is_lead=True)

    def take_turns(self, is_lead: bool = False) -> Steps[None]:
        """Give turns to the methods by their recent gains. A further lane uses the surrogate."""
        context = self._context
        front = self._front
        settings = self._settings
        while True:
            if not front.members:
                yield from scatter(context, self.best._replace(cost=np.inf, violation=np.inf))
                continue
            method = 0
            width = 1
            if is_lead:
                method = int(self._used.argmin())
                width = context.batch_size or 1
            volume = Hypervolume(context, front)
            spent = self._spent
            yield from self._methods[method](width)
            runs = max(self._spent - spent, 1)
            self._gains[method] += (
                volume.gains(front.costs).sum() / runs - self._gains[method]
            ) / 5
            share = settings.front_floor + self._gains[method] / (
                self._gains.max() + settings.small_gain
            )
            self._used[method] += runs / ((settings.front_shares[method] or 1) * share)

    def _look(self, width: int) -> Steps[None]:
        """Run the points that the surrogate likes best. A long search takes several at once."""
        context = self._context
        front = self._front
        is_wide = context.stream.uniform(1)[0] < self._settings.wide_looks
        volume = Hypervolume(context, front, is_wide)
        centre = front.members[volume.leaders[volume.gap()]]
        for costs in self._expected:
            volume.include(costs)
        count = max(width, min(1 + self._spent // (40 * self._unit), _MOST_AT_ONCE))
        points, costs = ExpectedImprovement(context, front, volume, centre).best(count)
        context.phase = "front"
        self._expected.append(costs)
        yield points
        self._expected = [one for one in self._expected if one is not costs]
        self._spent += len(points)

    def _fill_gap(self, width: int) -> Steps[None]:
        """Take two steps of the trust region, along a ray through a gap."""
        context = self._context
        settings = self._settings
        volume = Hypervolume(context, self._front)
        ray = volume.gap()
        size = context.stream.uniform(1)[0]
        weights = 1 / (volume.directions[ray].clip(0.01) * volume.extent)
        others = settings.augmentation / volume.extent
        cost = Scalarization(context, volume.reference, weights, others)
        start = cost.sample(self._front.members[volume.leaders[ray]])
        phase = cost.descend(start, settings.gap_radius * (0.2 + 2 * size * size), width)
        yield from self._count(cost.run(Pausable(cost.context, phase, start, 1).spend(2)), width)

    def _extend(self, width: int) -> Steps[None]:
        """Give a turn to the next goal's descent."""
        end = self._ends.pop(0)
        self._ends.append(end)
        yield from self._count(end.turn(width), width)

    def _count(self, descent: Steps[int], width: int) -> Steps[None]:
        """Run a descent and count its runs. If it has nothing to try, the surrogate steps in."""
        spent = yield from descent
        self._spent += spent
        if not spent:
            yield from self._look(width)
