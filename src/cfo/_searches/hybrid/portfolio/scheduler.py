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
        self._context, self._stream, self._levels = context, context.stream, context.cube.levels
        self._dims, self._local_search = len(start.point), LocalSearch(context, start)
        self._separable, self._settings = False, context.settings
        self._lines = _Arm(self._search_lines, self._settings.lines_share, np.inf, is_local=True)
        self._flights = _Arm(self._fly, self._settings.flights_share)
        self._wide = _Arm(self._adapt_widely, self._settings.wide_share, self._settings.arm_delay)
        self._nearby = _Arm(
            self._adapt_nearby,
            self._settings.nearby_share,
            self._settings.nearby_delay,
            is_local=True,
        )
        self._hops = _Arm(self._hop, self._settings.hops_share, np.inf, is_local=True)
        self._leader = self._flights  # the first descent counts as theirs

    @property
    def best(self) -> Sample:
        return self._local_search.best

    def lead(self, lane: Lane, radius: float, former: Sample | None) -> Steps[None]:
        """Descend from a `former` answer or the best point, test the landscape, and take turns."""
        known = self.best
        if former:
            yield from self._local_search.settle(lane, former, radius=radius)
        if self.best is known:
            yield from self._local_search.settle_first(lane, radius)
        if self._local_search.has_left_first_basin:
            self._leader = self._wide
        yield from self._test_landscape(lane)
        yield from self.take_turns(lane)

    def take_turns(self, lane: Lane) -> Steps[None]:
        while True:
            arms = [] if self.best.violation else [self._hops]
            arms += [self._lines, self._flights, self._wide, self._nearby]
            free = [arm for arm in arms if not (arm.is_local and arm.lanes)]
            arm = min(
                free, key=lambda arm: arm.debt + self._settings.lane_debt * arm.lanes / arm.share
            )
            earlier, proposed = self.best, lane.proposed
            arm.lanes, arm.turns = arm.lanes + 1, arm.turns + 1
            found = yield from arm.turn(lane, arm.turns - 1)
            arm.lanes -= 1
            if found is self.best and self._local_search.has_left(earlier):
                self._leader = arm
            share = arm.share * (self._settings.leader_factor if arm is self._leader else 1)
            arm.debt += max(lane.proposed - proposed, 1) / self._dims / share

    def _test_landscape(self, lane: Lane) -> Steps[None]:
        """Set the arms' shares."""
        lane.phase, lane.turn = "lines", lane.turn + 1
        is_rounded = False
        if self._local_search.is_plain and not self._context.is_noisy:
            self._separable = yield from is_separable(self.best, self._stream)
            self._local_search.is_multimodal, is_rounded = yield from sample_ray(
                self.best, self._stream, self._local_search.continuous
            )
        if (
            is_rounded
            and not self._local_search.is_multimodal
            and self._dims > self._settings.few_dims
        ):
            yield from self._local_search.adapt(
                lane, self.best.point, self._settings.rounded_sigma, size=1
            )
        # Lines through interacting variables seldom pay, but in few dimensions they cost little.
        self._lines.debt = 0 if self._separable else self._settings.lines_delay * self._dims
        if not self._separable:
            self._lines.share = max(
                self._settings.least_share, self._settings.interacting_lines_share / self._dims
            )
        # Among local minima a flight finds little, unless there are very few variables.
        if self._local_search.is_multimodal or self._context.is_noisy:
            self._flights.share = self._settings.multimodal_flights_share
            if self._dims > self._settings.few_dims:
                self._flights.debt, self._wide.debt = self._settings.arm_delay, 0
        if not self._local_search.is_plain:
            self._wide.debt = self._settings.constrained_delay
            self._lines.debt += self._settings.constrained_delay
            self._hops.debt = 0

    def _fly(self, lane: Lane, turns: int) -> Phase:
        incumbent = self.best
        found = yield from self._local_search.run(lane, "flight", flight(self._context, self._dims))
        return (yield from self._local_search.settle(lane, found, incumbent))

    def _hop(self, lane: Lane, turns: int) -> Phase:
        """Limits and steps make traps in a narrow valley. A start nearby can land past them."""
        incumbent = self.best
        point = incumbent.point + self._settings.hop * self._stream.normal(1, self._dims)[0]
        start = yield from self._local_search.run(lane, "flight", evaluate(point))
        return (
            yield from self._local_search.settle(
                lane, start, incumbent, self._settings.first_radius
            )
        )

    def _search_lines(self, lane: Lane, turns: int) -> Phase:
        rounds = (
            self._settings.separable_rounds
            if self._separable
            else max(3, self._settings.lines_rounds // (self._dims * self._dims * self._dims))
        )
        earlier, patience = self.best, rounds * min(turns + 1, self._settings.most_lines_turns)
        found = yield from self._local_search.run(
            lane, "lines", brent_step(earlier, self._stream, patience, self._levels)
        )
        return (
            found
            if found is earlier
            else (
                yield from self._local_search.settle(
                    lane, found, radius=self._settings.polish_radius
                )
            )
        )

    def _adapt_widely(self, lane: Lane, turns: int) -> Phase:
        """Start afresh with a population that doubles. A new basin gets a second, wider look."""
        earlier, size = self.best, self._settings.wide_size
        if turns == 0:
            found = yield from self._local_search.adapt(
                lane, self._local_search.origin, self._settings.wide_sigma, size
            )
        else:
            centre = 0.2 + 0.6 * self._stream.uniform(self._dims)
            larger = size << min(turns, self._settings.most_doublings)
            found = yield from self._local_search.adapt(
                lane, centre, self._settings.restart_sigma, larger
            )
        while found is self.best and self._local_search.has_left(earlier):
            earlier = self.best
            again = yield from self._local_search.adapt(
                lane, earlier.point, self._settings.wide_sigma, size, self._local_search.shape
            )
            found = better(found, again)
        return found

    def _adapt_nearby(self, lane: Lane, turns: int) -> Phase:
        sigma = self._settings.nearby_sigmas[turns % len(self._settings.nearby_sigmas)]
        return (
            yield from self._local_search.adapt(
                lane, self.best.point, sigma, self._settings.nearby_size, self._local_search.shape
            )
        )
