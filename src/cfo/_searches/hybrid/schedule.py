"""Gives evaluations to whichever phase is earning them.

Each way of searching is an arm with a share. A turn adds its cost, divided by the share, to the
arm's debt, and the arm with the least debt goes next. The arm that found the best basin so far
has its share multiplied. Nothing here knows the budget.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from cfo._searches.hybrid import tuning
from cfo._searches.hybrid.adaptation import adaptation
from cfo._searches.hybrid.algebra import log
from cfo._searches.hybrid.descent import descent
from cfo._searches.hybrid.differences import Differences
from cfo._searches.hybrid.flight import flight
from cfo._searches.hybrid.gaussian import Gaussian
from cfo._searches.hybrid.ground import Ground
from cfo._searches.hybrid.lines import lines
from cfo._searches.hybrid.neighbours import neighbours, relabel
from cfo._searches.hybrid.samples import Phase, Sample, Steps, better, evaluate
from cfo._searches.hybrid.scatter import scatter
from cfo._searches.hybrid.survey import is_additive, texture
from cfo._searches.hybrid.trust_region import TrustRegion
from cfo._types import Array


@dataclass
class Lane:
    """One line of work. With `batch_size`, further lanes use the room that the first leaves."""

    width: int = 1  # how many points it may expect to have evaluated at once
    phase: str = "start"
    turn: int = 0
    proposed: int = 0


@dataclass
class _Arm:
    turn: Callable[[Lane, int], Phase]
    share: float
    debt: float = 0.0  # in evaluations per variable
    turns: int = 0
    lanes: int = 0  # that are on it now
    is_local: bool = False  # whether it starts from the best point, so that one lane is enough


class Schedule:
    def __init__(self, ground: Ground, start: Sample) -> None:
        self._ground, self._stream, self._levels = ground, ground.stream, ground.cube.levels
        self._dims, self.best = len(start.point), start
        self._origin = start.point  # where a descent ends is often a worse place to look from
        is_stepped = ground.cube.spacing(start.point) > 0
        self._has_steps = bool(is_stepped.any())
        self._continuous, self._ordered = (
            np.flatnonzero(~is_stepped),
            np.flatnonzero(~ground.cube.unordered),
        )
        self._population = 4 + 3 * log(self._dims)
        self._additive = self._rugged = self._rounded = False
        self._is_grainy = False  # whether rounding or jitter spoils differences
        self._shape: Gaussian | None = None  # of the last adaptation that found a new basin
        self._lines = _Arm(self._search_lines, tuning.LINES_SHARE, np.inf, is_local=True)
        self._flights = _Arm(self._fly, tuning.FLIGHTS_SHARE)
        self._wide = _Arm(self._adapt_widely, tuning.WIDE_SHARE, tuning.ARM_DELAY)
        self._nearby = _Arm(
            self._adapt_nearby, tuning.NEARBY_SHARE, tuning.NEARBY_DELAY, is_local=True
        )
        self._hops = _Arm(self._hop, tuning.HOPS_SHARE, np.inf, is_local=True)
        self._leader = self._flights  # the first descent counts as theirs

    def lead(self, lane: Lane, radius: float) -> Steps[None]:
        """Descend from the best point, survey the ground there, and take turns."""
        if self.best.cost == np.inf:
            yield from self._run(lane, "scatter", scatter(self._ground, self.best))
            self._origin = self.best.point
        is_wide = lane.width >= max(tuning.LEADING_BATCH, tuning.LEADING_POINTS * self._dims)
        if is_wide and self._is_smooth:
            sigma = tuning.LEADING_SIGMA * radius / tuning.FIRST_RADIUS
            yield from self._adapt(lane, self.best.point, sigma, size=0)
        yield from self._settle(lane, self.best, radius=radius, is_first=True)
        is_long = lane.proposed > tuning.LONG_DESCENT * self._dims * max(self._dims, 10)
        if is_long and self._is_plain and self._leader is not self._wide:
            yield from self._adapt(lane, self.best.point, tuning.CREASE_SIGMA, size=1)
        yield from self._survey(lane)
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
            if found is self.best and self._has_left(earlier):
                self._leader = arm
            share = arm.share * (tuning.LEADER_FACTOR if arm is self._leader else 1)
            arm.debt += max(lane.proposed - proposed, 1) / self._dims / share

    @property
    def _is_plain(self) -> bool:
        return self._ground.archive.layout.is_plain

    @property
    def _is_smooth(self) -> bool:
        """As far as the user has said."""
        return self._is_plain and not (self._has_steps or self._ground.is_noisy)

    def _survey(self, lane: Lane) -> Steps[None]:
        """Set the arms' shares."""
        lane.phase, lane.turn = "lines", lane.turn + 1
        if self._is_plain and not self._ground.is_noisy:
            self._additive = yield from is_additive(self.best, self._stream)
            self._rugged, self._rounded = yield from texture(
                self.best, self._stream, self._continuous
            )
        if self._rounded and not self._rugged and self._dims > tuning.FEW_DIMS:
            yield from self._adapt(lane, self.best.point, tuning.ROUNDED_SIGMA, size=1)
        # Lines through interacting variables seldom pay, but in few dimensions they cost little.
        self._lines.debt = 0 if self._additive else tuning.LINES_DELAY * self._dims
        if not self._additive:
            self._lines.share = max(tuning.LEAST_SHARE, tuning.INTERACTING_LINES_SHARE / self._dims)
        # Among ripples a flight finds little, unless there are very few variables.
        if self._rugged or self._ground.is_noisy:
            self._flights.share = tuning.RUGGED_FLIGHTS_SHARE
            if self._dims > tuning.FEW_DIMS:
                self._flights.debt, self._wide.debt = tuning.ARM_DELAY, 0
        if not self._is_plain:
            self._wide.debt = tuning.CONSTRAINED_DELAY
            self._lines.debt += tuning.CONSTRAINED_DELAY
            self._hops.debt = 0

    def _has_left(self, earlier: Sample) -> bool:
        """Whether the best point is now in another basin."""
        return self.best.distance(earlier) > tuning.NEW_BASIN

    def _run(self, lane: Lane, name: str, phase: Phase) -> Phase:
        """Run a phase to its end, and count its points."""
        lane.phase, lane.turn = name, lane.turn + 1
        try:
            points = next(phase)
            while True:
                lane.proposed += len(points)
                points = phase.send((yield points))
        except StopIteration as end:
            found: Sample = end.value
        self.best = better(self.best, found)
        return found

    def _settle(
        self,
        lane: Lane,
        start: Sample,
        rival: Sample | None = None,
        radius: float = 0.0,
        is_first: bool = False,
    ) -> Phase:
        """Go to the bottom of a basin."""
        radius = radius or tuning.LATER_RADIUS
        if start.cost == np.inf:
            return start
        if not self._has_steps:
            return (yield from self._descend(lane, start, rival, radius, is_first))
        found, earlier = start, None
        if is_first and self._ground.cube.unordered.any():
            found = yield from self._run(lane, "neighbours", relabel(self._ground, start))
        while found is not earlier and (earlier is None or found is self.best):
            earlier = found
            found = yield from self._settle_with_steps(lane, found, rival, radius)
            if found is self.best and found is not earlier and found.distance(earlier) > radius / 2:
                continue  # it has come far, so long steps may pay again
            # Creeping towards feasibility by single steps costs more than a fresh start.
            if found is self.best and (not found.violation or self._ground.cube.unordered.any()):
                phase = neighbours(self._ground, found, partial(self._adjust, lane))
                earlier, found = found, (yield from self._run(lane, "neighbours", phase))
            radius = tuning.ADJUST_RADIUS
        return found

    def _model(self, lane: Lane, start: Sample, axes: Array, radius: float) -> TrustRegion:
        ground = self._ground
        is_few = len(axes) <= tuning.SERIAL_DIMS
        is_serial = is_few and ground.batch_size is None and not ground.is_noisy
        serial = tuning.SERIAL_SPAN * (len(axes) + 1) if is_serial else 0
        return TrustRegion(ground, start, axes, radius, self._model_width(lane, len(axes)), serial)

    def _model_width(self, lane: Lane, dims: int) -> int:
        if self._ground.batch_size:
            width = min(lane.width, tuning.WIDEST_MODEL * dims + 2)
        elif not self._is_plain:
            width = 1 + dims // tuning.CONSTRAINED_VARIABLES_PER_POINT
        elif self._is_smooth and dims > tuning.SERIAL_DIMS and not self._is_grainy:
            width = 1 + dims // tuning.SMOOTH_VARIABLES_PER_POINT
        else:
            width = 1 + dims // tuning.VARIABLES_PER_POINT
        return max(width, 2) if self._ground.is_noisy else width

    def _settle_with_steps(
        self, lane: Lane, start: Sample, rival: Sample | None, radius: float
    ) -> Phase:
        """Move all ordered variables together, and then the continuous ones alone."""
        axes, found, last = self._ordered, start, start
        spacing = self._ground.cube.spacing(start.point)[axes]
        if spacing.any() and (len(axes) <= tuning.MOST_MODELLED or not self._is_plain):
            least = min(tuning.STEPPED_RADIUS, spacing[spacing > 0].min())
            search, is_opening = self._model(lane, start, axes, radius), lane.turn <= 1
            found = yield from self._run(
                lane, "models", search.run(least, tuning.MODEL_SPAN * (len(axes) + 1), rival)
            )
            if search.is_flat and is_opening:
                return (yield from self._leave_plateau(lane, found))
            # Its last point may be a little infeasible, and far better than the best feasible one.
            last, radius = search.here, tuning.POLISH_RADIUS
        return better(found, (yield from self._descend(lane, last, rival, radius, False)))

    def _adjust(self, lane: Lane, start: Sample, rival: Sample) -> Phase:
        if start.cost == np.inf:
            return start
        if (start.point != rival.point)[self._ground.cube.unordered].any():
            return (yield from self._settle_with_steps(lane, start, rival, tuning.LATER_RADIUS))
        return (yield from self._descend(lane, start, rival, tuning.ADJUST_RADIUS, False))

    def _descend(
        self, lane: Lane, start: Sample, rival: Sample | None, radius: float, is_first: bool
    ) -> Phase:
        """In the continuous variables: by models, and by differences where those are cheaper."""
        axes = self._continuous
        if not len(axes):
            return start
        has_differences = self._is_plain and not self._ground.is_noisy
        can_model = not has_differences or len(axes) <= tuning.MOST_MODELLED
        search = self._model(lane, start, axes, radius)
        unit = (len(axes) + 1) * max(1, lane.width // tuning.WIDE)
        if can_model and (is_first or not has_differences or self._is_grainy):
            most = tuning.MODEL_SPAN * unit
            if has_differences and not self._is_grainy:
                most = tuning.WIDE_ROUNDS * search.width
                if search.width < tuning.WIDE or self._has_steps:
                    most = max(most, tuning.PLAIN_MODEL_SPAN * (len(axes) + 1))
            start = yield from self._run(
                lane, "models", search.run(tuning.LEAST_RADIUS, most, rival)
            )
            if search.is_flat and is_first and search.spent <= 2 * len(axes) + lane.width:
                return (yield from self._leave_plateau(lane, start))
            if not self._is_plain:
                return (yield from self._resume(lane, search, axes))
            if (
                not has_differences
                or self._is_grainy
                or (rival is not None and rival.key < start.key)
            ):
                return start
        if is_first and len(axes) > tuning.FEW_DIMS:
            start = yield from self._cross_ripples(lane, start)
        differences = Differences(axes)
        yield from self._run(lane, "descent", differences.calibrate(start))
        if differences.is_coarse and can_model and is_first:
            self._is_grainy = True
            search.width = self._model_width(lane, len(axes))
            return (
                yield from self._run(
                    lane, "models", search.run(tuning.LEAST_RADIUS, tuning.MODEL_SPAN * unit, rival)
                )
            )
        hope = tuning.RUGGED_HOPE if self._rugged else tuning.SMOOTH_HOPE
        return (
            yield from self._run(
                lane, "descent", descent(start, differences, rival, hope, lane.width)
            )
        )

    def _cross_ripples(self, lane: Lane, start: Sample) -> Phase:
        """Among many small basins, the last digits of the first one are not worth their cost."""
        is_rugged, _ = yield from texture(start, self._stream, self._continuous)
        if not is_rugged or (yield from is_additive(start, self._stream)):
            return start
        found = yield from self._adapt(
            lane, start.point, tuning.RIPPLE_SIGMA, size=1, end=tuning.RIPPLE_END
        )
        if self._has_left(start):
            self._leader = self._wide
        return better(start, found)

    def _resume(self, lane: Lane, search: TrustRegion, axes: Array) -> Phase:
        """Rounded outputs can shrink the radius too soon. So widen it again while that pays.

        A steep limit can pass for jitter too, so a fresh search then tries for the last digits.
        """
        found, misses, most = search.best, 0, tuning.MODEL_SPAN * (len(axes) + 1)
        if found is not self.best or not search.is_blurred:
            return found
        while misses < len(tuning.RESUMED_RADII):
            search = self._model(lane, found, axes, tuning.RESUMED_RADII[misses])
            again = yield from self._run(lane, "models", search.run(tuning.RESUMED_END, most))
            misses = 0 if again.distance(found) > tuning.SAME_BASIN else misses + 1
            found = again
        search = self._model(lane, found, axes, tuning.RESUMED_END)
        return (yield from self._run(lane, "models", search.run(tuning.LEAST_RADIUS, most)))

    def _leave_plateau(self, lane: Lane, level: Sample) -> Phase:
        found = yield from self._run(lane, "scatter", scatter(self._ground, level))
        if found is level:
            return level
        self._origin = found.point
        return (yield from self._settle(lane, found, radius=tuning.ADJUST_RADIUS, is_first=True))

    def _fly(self, lane: Lane, turns: int) -> Phase:
        rival = self.best
        found = yield from self._run(lane, "flight", flight(self._dims, self._stream))
        return (yield from self._settle(lane, found, rival))

    def _hop(self, lane: Lane, turns: int) -> Phase:
        """Limits and steps make traps in a narrow valley. A start nearby can land past them."""
        rival = self.best
        point = rival.point + tuning.HOP * self._stream.normal(1, self._dims)[0]
        start = yield from self._run(lane, "flight", evaluate(point))
        return (yield from self._settle(lane, start, rival, tuning.FIRST_RADIUS))

    def _search_lines(self, lane: Lane, turns: int) -> Phase:
        rounds = (
            tuning.ADDITIVE_ROUNDS
            if self._additive
            else max(3, tuning.LINES_ROUNDS // (self._dims * self._dims))
        )
        earlier, patience = self.best, rounds * min(turns + 1, tuning.MOST_LINES_TURNS)
        found = yield from self._run(
            lane, "lines", lines(earlier, self._stream, patience, self._levels)
        )
        return (
            found
            if found is earlier
            else (yield from self._settle(lane, found, radius=tuning.POLISH_RADIUS))
        )

    def _adapt_widely(self, lane: Lane, turns: int) -> Phase:
        """Start afresh with a population that doubles. A new basin gets a second, wider look."""
        earlier, size = self.best, tuning.WIDE_SIZE
        if turns == 0:
            found = yield from self._adapt(lane, self._origin, tuning.WIDE_SIGMA, size)
        else:
            centre = 0.2 + 0.6 * self._stream.uniform(self._dims)
            larger = size << min(turns, tuning.MOST_DOUBLINGS)
            found = yield from self._adapt(lane, centre, tuning.RESTART_SIGMA, larger)
        while found is self.best and self._has_left(earlier):
            earlier = self.best
            again = yield from self._adapt(
                lane, earlier.point, tuning.WIDE_SIGMA, size, self._shape
            )
            found = better(found, again)
        return found

    def _adapt_nearby(self, lane: Lane, turns: int) -> Phase:
        sigma = tuning.NEARBY_SIGMAS[turns % len(tuning.NEARBY_SIGMAS)]
        return (
            yield from self._adapt(lane, self.best.point, sigma, tuning.NEARBY_SIZE, self._shape)
        )

    def _adapt(
        self,
        lane: Lane,
        centre: Array,
        sigma: float,
        size: float,
        shape: Gaussian | None = None,
        end: float = tuning.LEAST_SPREAD,
    ) -> Phase:
        rival, population = self.best, int(size * self._population)
        if lane.width > 1:
            population = max(round(population / lane.width), 1) * lane.width
        gaussian = Gaussian(centre, sigma, max(population, 4), self._levels)
        if shape:
            gaussian.take_shape(shape)
        is_wide = lane.width >= tuning.WIDE and self._is_plain
        phase = adaptation(gaussian, rival, self._ground, is_wide, end)
        found = yield from self._run(lane, "adaptation", phase)
        if self._has_left(rival):
            self._shape = gaussian
        if found is self.best and (self._has_steps or not self._is_plain):
            return (yield from self._settle(lane, found, radius=tuning.POLISH_RADIUS))
        return found
