"""Gives evaluations to whichever phase is earning them.

Each way of searching is an arm with a share. A turn adds its cost, divided by the share, to the
arm's debt, and the arm with the least debt goes next. The arm that found the best basin so far
has its share multiplied. Nothing here knows the budget.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cfo._searches.hybrid.core.context import Context
from cfo._searches.hybrid.core.history import Lane
from cfo._searches.hybrid.core.samples import Phase, Sample, Steps, better, evaluate
from cfo._searches.hybrid.explore.brent_step import brent_step
from cfo._searches.hybrid.explore.sampling import flight
from cfo._searches.hybrid.portfolio.landscape import is_separable, sample_ray
from cfo._searches.hybrid.portfolio.local_search import LocalSearch


@dataclass
class _Arm:
    turn: Callable[[Lane, int], Phase]
    share: float
    debt: float = 0.0  # in evaluations per variable
    turns: int = 0
    lanes: int = 0  # that are on it now
    is_local: bool = False  # whether it starts from the best point, so that one lane is enough


class Scheduler:
    def __init__(self, context: Context, start: Sample) -> None:
        settings = context.settings
        self._context, self._stream, self._levels = context, context.stream, context.cube.levels
        self._dims, self._local = len(start.point), LocalSearch(context, start)
        self._separable, self._settings = False, context.settings
        self._lines = _Arm(self._search_lines, settings.lines_share, np.inf, is_local=True)
        self._flights = _Arm(self._fly, settings.flights_share)
        self._wide = _Arm(self._adapt_widely, settings.wide_share, settings.arm_delay)
        self._nearby = _Arm(
            self._adapt_nearby, settings.nearby_share, settings.nearby_delay, is_local=True
        )
        self._hops = _Arm(self._hop, settings.hops_share, np.inf, is_local=True)
        self._leader = self._flights  # the first descent counts as theirs

    @property
    def best(self) -> Sample:
        return self._local.best

    def consider(self, sample: Sample) -> None:
        """A result that came after its phase had ended."""
        self._local.best = better(self.best, sample)

    def lead(self, lane: Lane, radius: float, former: Sample | None) -> Steps[None]:
        """Descend from a `former` answer or the best point, test the landscape, and take turns."""
        known = self.best
        if former:
            yield from self._local.settle(lane, former, radius=radius)
        if self.best is known:
            yield from self._local.settle_first(lane, radius)
        if self._local.has_left_first_basin:
            self._leader = self._wide
        yield from self._test_landscape(lane)
        yield from self.take_turns(lane)

    def take_turns(self, lane: Lane) -> Steps[None]:
        settings = self._settings
        while True:
            arms = [] if self.best.violation else [self._hops]
            arms += [self._lines, self._flights, self._wide, self._nearby]
            free = [arm for arm in arms if not (arm.is_local and arm.lanes)]
            arm = min(free, key=lambda arm: arm.debt + settings.lane_debt * arm.lanes / arm.share)
            earlier, proposed = self.best, lane.proposed
            arm.lanes, arm.turns = arm.lanes + 1, arm.turns + 1
            found = yield from arm.turn(lane, arm.turns - 1)
            arm.lanes -= 1
            if found is self.best and self._local.has_left(earlier):
                self._leader = arm
            share = arm.share * (settings.leader_factor if arm is self._leader else 1)
            arm.debt += max(lane.proposed - proposed, 1) / self._dims / share

    def _test_landscape(self, lane: Lane) -> Steps[None]:
        """Set the arms' shares."""
        settings = self._settings
        lane.phase, lane.turn = "lines", lane.turn + 1
        is_rounded = False
        if self._local.is_plain and not self._context.is_noisy:
            self._separable = yield from is_separable(self.best, self._stream)
            self._local.is_multimodal, is_rounded = yield from sample_ray(
                self.best, self._stream, self._local.continuous
            )
        if is_rounded and not self._local.is_multimodal and self._dims > settings.few_dims:
            yield from self._local.adapt(lane, self.best.point, settings.rounded_sigma, size=1)
        # Lines through interacting variables seldom pay, but in few dimensions they cost little.
        self._lines.debt = 0 if self._separable else settings.lines_delay * self._dims
        if not self._separable:
            share = settings.interacting_lines_share / self._dims
            self._lines.share = max(settings.least_share, share)
        # Among local minima a flight finds little, unless there are very few variables.
        if self._local.is_multimodal or self._context.is_noisy:
            self._flights.share = settings.multimodal_flights_share
            if self._dims > settings.few_dims:
                self._flights.debt, self._wide.debt = settings.arm_delay, 0
        if not self._local.is_plain:
            self._wide.debt = settings.constrained_delay
            self._lines.debt += settings.constrained_delay
            self._hops.debt = 0

    def _fly(self, lane: Lane, turns: int) -> Phase:
        incumbent = self.best
        found = yield from self._local.run(lane, "flight", flight(self._context, self._dims))
        return (yield from self._local.settle(lane, found, incumbent))

    def _hop(self, lane: Lane, turns: int) -> Phase:
        """Basin hopping (Wales and Doye, 1997), past the traps that limits and steps make."""
        incumbent = self.best
        point = incumbent.point + self._settings.hop * self._stream.normal(1, self._dims)[0]
        start = yield from self._local.run(lane, "flight", evaluate(point))
        return (yield from self._local.settle(lane, start, incumbent, self._settings.first_radius))

    def _search_lines(self, lane: Lane, turns: int) -> Phase:
        settings, dims = self._settings, self._dims
        rounds = max(3, settings.lines_rounds // (dims * dims * dims))
        if self._separable:
            rounds = settings.separable_rounds
        earlier, patience = self.best, rounds * min(turns + 1, self._settings.most_lines_turns)
        phase = brent_step(earlier, self._stream, patience, self._levels)
        found = yield from self._local.run(lane, "lines", phase)
        if found is earlier:
            return found
        return (yield from self._local.settle(lane, found, radius=settings.polish_radius))

    def _adapt_widely(self, lane: Lane, turns: int) -> Phase:
        """IPOP restarts (Auger and Hansen, 2005). A new basin gets a second, wider look."""
        earlier, size, sigma = self.best, self._settings.wide_size, self._settings.wide_sigma
        if turns == 0:
            found = yield from self._local.adapt(lane, self._local.origin, sigma, size)
        else:
            centre = 0.2 + 0.6 * self._stream.uniform(self._dims)
            larger = size << min(turns, self._settings.most_doublings)
            found = yield from self._local.adapt(lane, centre, self._settings.restart_sigma, larger)
        while found is self.best and self._local.has_left(earlier):
            earlier = self.best
            again = yield from self._local.adapt(
                lane, earlier.point, sigma, size, self._local.shape
            )
            found = better(found, again)
        return found

    def _adapt_nearby(self, lane: Lane, turns: int) -> Phase:
        sigmas, size = self._settings.nearby_sigmas, self._settings.nearby_size
        sigma = sigmas[turns % len(sigmas)]
        return (yield from self._local.adapt(lane, self.best.point, sigma, size, self._local.shape))
