"""Finds each goal's own best, and then spends runs where the front gains most.

A turn adds its runs, divided by the arm's share, to the arm's debt.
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
    """`best` is by the first goal."""

    def __init__(self, context: Context, front: FrontArchive, start: Sample) -> None:
        self._context = context
        self._front = front
        self.best = start
        self._settings = settings = context.settings
        self._unit = len(start.point) + 1
        self._spent = 0
        self._expected: list[Array] = []  # the costs of the points that are out
        self._ends = [End(context, front, goal) for goal in range(front.goals)]
        self._arms = [self._look, self._fill_gap, self._extend]
        self._gains = np.zeros(3)
        debts = [0, 0, settings.end_delay * self._unit]
        self._debts = np.where(settings.front_shares, debts, np.inf)

    def consider(self, sample: Sample) -> None:
        self.best = better(self.best, sample)

    def lead(self, has_known_runs: bool) -> Steps[None]:
        """A Latin hypercube shows how far each goal varies, unless known runs do."""
        context = self._context
        if not has_known_runs:
            context.phase = "scatter"
            yield latin_hypercube(context, self._unit)
        if self._front.members and self._debts[-1] < np.inf:
            for _ in range(self._front.goals):
                yield from self._extend(context.batch_size or 1)
        yield from self.take_turns(is_lead=True)

    def take_turns(self, is_lead: bool = False) -> Steps[None]:
        context = self._context
        front = self._front
        settings = self._settings
        while True:
            if not front.members:
                yield from scatter(context, self.best._replace(cost=np.inf, violation=np.inf))
                continue
            if is_lead:
                arm = int(self._debts.argmin())
            else:
                arm = 0
            volume = Hypervolume(context, front)
            spent = self._spent
            yield from self._arms[arm]((context.batch_size or 1) if is_lead else 1)
            runs = max(self._spent - spent, 1)
            self._gains[arm] += (volume.gains(front.costs).sum() / runs - self._gains[arm]) / 5
            share = settings.front_floor + self._gains[arm] / (
                self._gains.max() + settings.small_gain
            )
            self._debts[arm] += runs / ((settings.front_shares[arm] or 1) * share)

    def _look(self, width: int) -> Steps[None]:
        """A long fit takes several points from one surrogate, to save time."""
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
        """Two steps of the trust region, along a ray through a gap."""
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
        self._ends.append(end := self._ends.pop(0))
        yield from self._count(end.turn(width), width)

    def _count(self, descent: Steps[int], width: int) -> Steps[None]:
        """If a descent has nothing to try, the surrogate takes its turn."""
        spent = yield from descent
        self._spent += spent
        if not spent:
            yield from self._look(width)
