"""Gives evaluations to whichever phase is earning them.

Each way of searching is an arm with a share. A turn adds its cost, divided by the share, to the
arm's debt, and the arm with the least debt goes next. The arm that found the best basin so far
has its share multiplied. Nothing here knows the budget.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cfo._searches.hybrid import tuning
from cfo._searches.hybrid.core.context import Context
from cfo._searches.hybrid.core.history import Lane
from cfo._searches.hybrid.core.samples import Phase, Sample, Steps, better, evaluate
from cfo._searches.hybrid.explore.brent_step import brent_step
from cfo._searches.hybrid.explore.flight import flight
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
        self._separable = False
        self._lines = _Arm(self._search_lines, tuning.LINES_SHARE, np.inf, is_local=True)
        self._flights = _Arm(self._fly, tuning.FLIGHTS_SHARE)
        self._wide = _Arm(self._adapt_widely, tuning.WIDE_SHARE, tuning.ARM_DELAY)
        self._nearby = _Arm(
            self._adapt_nearby, tuning.NEARBY_SHARE, tuning.NEARBY_DELAY, is_local=True
        )
        self._hops = _Arm(self._hop, tuning.HOPS_SHARE, np.inf, is_local=True)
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
            arm = min(free, key=lambda arm: arm.debt + tuning.LANE_DEBT * arm.lanes / arm.share)
            earlier, proposed = self.best, lane.proposed
            arm.lanes, arm.turns = arm.lanes + 1, arm.turns + 1
            found = yield from arm.turn(lane, arm.turns - 1)
            arm.lanes -= 1
            if found is self.best and self._local_search.has_left(earlier):
                self._leader = arm
            share = arm.share * (tuning.LEADER_FACTOR if arm is self._leader else 1)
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
        if is_rounded and not self._local_search.is_multimodal and self._dims > tuning.FEW_DIMS:
            yield from self._local_search.adapt(lane, self.best.point, tuning.ROUNDED_SIGMA, size=1)
        # Lines through interacting variables seldom pay, but in few dimensions they cost little.
        self._lines.debt = 0 if self._separable else tuning.LINES_DELAY * self._dims
        if not self._separable:
            self._lines.share = max(tuning.LEAST_SHARE, tuning.INTERACTING_LINES_SHARE / self._dims)
        # Among local minima a flight finds little, unless there are very few variables.
        if self._local_search.is_multimodal or self._context.is_noisy:
            self._flights.share = tuning.MULTIMODAL_FLIGHTS_SHARE
            if self._dims > tuning.FEW_DIMS:
                self._flights.debt, self._wide.debt = tuning.ARM_DELAY, 0
        if not self._local_search.is_plain:
            self._wide.debt = tuning.CONSTRAINED_DELAY
            self._lines.debt += tuning.CONSTRAINED_DELAY
            self._hops.debt = 0

    def _fly(self, lane: Lane, turns: int) -> Phase:
        incumbent = self.best
        found = yield from self._local_search.run(lane, "flight", flight(self._dims, self._stream))
        return (yield from self._local_search.settle(lane, found, incumbent))

    def _hop(self, lane: Lane, turns: int) -> Phase:
        """Limits and steps make traps in a narrow valley. A start nearby can land past them."""
        incumbent = self.best
        point = incumbent.point + tuning.HOP * self._stream.normal(1, self._dims)[0]
        start = yield from self._local_search.run(lane, "flight", evaluate(point))
        return (yield from self._local_search.settle(lane, start, incumbent, tuning.FIRST_RADIUS))

    def _search_lines(self, lane: Lane, turns: int) -> Phase:
        rounds = (
            tuning.SEPARABLE_ROUNDS
            if self._separable
            else max(3, tuning.LINES_ROUNDS // (self._dims * self._dims * self._dims))
        )
        earlier, patience = self.best, rounds * min(turns + 1, tuning.MOST_LINES_TURNS)
        found = yield from self._local_search.run(
            lane, "lines", brent_step(earlier, self._stream, patience, self._levels)
        )
        return (
            found
            if found is earlier
            else (yield from self._local_search.settle(lane, found, radius=tuning.POLISH_RADIUS))
        )

    def _adapt_widely(self, lane: Lane, turns: int) -> Phase:
        """Start afresh with a population that doubles. A new basin gets a second, wider look."""
        earlier, size = self.best, tuning.WIDE_SIZE
        if turns == 0:
            found = yield from self._local_search.adapt(
                lane, self._local_search.origin, tuning.WIDE_SIGMA, size
            )
        else:
            centre = 0.2 + 0.6 * self._stream.uniform(self._dims)
            larger = size << min(turns, tuning.MOST_DOUBLINGS)
            found = yield from self._local_search.adapt(lane, centre, tuning.RESTART_SIGMA, larger)
        while found is self.best and self._local_search.has_left(earlier):
            earlier = self.best
            again = yield from self._local_search.adapt(
                lane, earlier.point, tuning.WIDE_SIGMA, size, self._local_search.shape
            )
            found = better(found, again)
        return found

    def _adapt_nearby(self, lane: Lane, turns: int) -> Phase:
        sigma = tuning.NEARBY_SIGMAS[turns % len(tuning.NEARBY_SIGMAS)]
        return (
            yield from self._local_search.adapt(
                lane, self.best.point, sigma, tuning.NEARBY_SIZE, self._local_search.shape
            )
        )
