"""Gives evaluations to whichever phase is earning them.

Each way of searching is an arm with a share. A turn adds its cost, divided by the share, to the
arm's debt, and the arm with the least debt goes next. The arm that found the best basin so far
has its share multiplied. Nothing here knows the budget.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cfo._searches.hybrid.adaptation import adaptation
from cfo._searches.hybrid.algebra import Stream, log
from cfo._searches.hybrid.descent import descent
from cfo._searches.hybrid.flight import flight
from cfo._searches.hybrid.gaussian import Gaussian
from cfo._searches.hybrid.lines import lines
from cfo._searches.hybrid.neighbours import neighbours
from cfo._searches.hybrid.samples import Phase, Sample, Steps, better, evaluate
from cfo._searches.hybrid.survey import is_additive, texture
from cfo._types import Array

_LEADER_FACTOR = 5
_NEW_BASIN = 1e-3  # how far a new best point must lie from the last, in widths of the box
_MANY_LEVELS = 8  # an integer variable with so many values has a slope worth following
_LONG_DESCENT = 14  # evaluations per squared variable
_FEW_DIMS = 3
_NEARBY_SIGMAS = (0.04, 0.01, 0.003)


@dataclass
class _Arm:
    turn: Callable[[int], Phase]
    share: float
    debt: float = 0.0  # in evaluations per variable
    turns: int = 0


class Schedule:
    """`levels` is the number of values that each variable can take: infinite if continuous."""

    def __init__(self, levels: Array) -> None:
        self._levels, self._dims = levels, len(levels)
        self._has_integers = bool((levels < np.inf).any())
        self._population = 4 + 3 * log(self._dims)
        self._stream = Stream()
        self._additive = self._rugged = False
        self._proposed = 0
        self._shape: Gaussian | None = None  # of the last adaptation that found a new basin
        self.phase, self.turn = "start", 0

    def run(self, start: Array) -> Steps[None]:
        yield from self._begin(start)
        yield from self._take_turns()

    def _begin(self, start: Array) -> Steps[None]:
        """Descend from the start, and survey the ground there."""
        self._best = yield from evaluate(start)
        while self._best.violation == np.inf:
            yield from self._run("flight", flight(self._dims, self._stream))
        self._origin = self._best.point  # where a descent ends is often a worse place to look from
        yield from self._settle(self._best)
        if self._proposed > _LONG_DESCENT * self._dims * max(self._dims, 10):
            yield from self._adapt(self._best.point, 0.002, 1)  # better along a crease
        self.phase, self.turn = "lines", self.turn + 1
        self._additive = yield from is_additive(self._best, self._stream)
        self._rugged, rounded = yield from texture(self._best, self._stream)
        if rounded and not self._rugged and self._dims > _FEW_DIMS:
            yield from self._adapt(self._best.point, 0.01, 1)  # few digits stop a descent short

    def _take_turns(self) -> Steps[None]:
        # Lines through interacting variables seldom pay, but in few dimensions they cost little.
        share, debt = (1.0, 0) if self._additive else (max(0.05, 0.6 / self._dims), 5 * self._dims)
        # Among ripples a flight finds little, unless there are very few variables.
        flights_wait = 20 if self._rugged and self._dims > _FEW_DIMS else 0
        flights = _Arm(self._fly, 0.3 if self._rugged else 1.0, flights_wait)
        arms = [
            _Arm(self._search_lines, share, debt),
            flights,
            _Arm(self._adapt_widely, 0.6, 20 - flights_wait),
            _Arm(self._adapt_nearby, 0.4, 150),
        ]
        leader = flights  # the first descent counts as theirs
        while True:
            arm = min(arms, key=lambda arm: arm.debt)
            earlier, proposed = self._best, self._proposed
            yield from arm.turn(arm.turns)
            if self._has_left(earlier):
                leader = arm
            share = arm.share * (_LEADER_FACTOR if arm is leader else 1)
            arm.debt += max(self._proposed - proposed, 1) / self._dims / share
            arm.turns += 1

    def _has_left(self, earlier: Sample) -> bool:
        """Whether the best point is now in another basin."""
        return self._best.distance(earlier) > _NEW_BASIN

    def _run(self, name: str, phase: Phase) -> Phase:
        """Run a phase to its end, and count its points."""
        self.phase, self.turn = name, self.turn + 1
        try:
            points = next(phase)
            while True:
                self._proposed += len(points)
                points = phase.send((yield points))
        except StopIteration as end:
            found: Sample = end.value
        self._best = better(self._best, found)
        return found

    def _settle(self, start: Sample, rival: Sample | None = None) -> Phase:
        """Go to the bottom of a basin."""
        hope = 10 if self._rugged else 300  # on smooth ground, a slow stretch says little
        if ((self._levels >= _MANY_LEVELS) & (self._levels < np.inf)).any():
            start = yield from self._run(
                "descent", descent(start, self._levels, _MANY_LEVELS, rival, hope)
            )
        found = yield from self._run("descent", descent(start, self._levels, np.inf, rival, hope))
        if self._has_integers and found is self._best:
            found = yield from self._run("neighbours", neighbours(found, self._levels))
        return found

    def _fly(self, turns: int) -> Phase:
        rival = self._best
        found = yield from self._run("flight", flight(self._dims, self._stream))
        return (yield from self._settle(found, rival))

    def _search_lines(self, turns: int) -> Phase:
        rounds = 40 if self._additive else max(3, 200 // (self._dims * self._dims))
        earlier, patience = self._best, rounds * min(turns + 1, 8)
        found = yield from self._run("lines", lines(earlier, self._stream, patience, self._levels))
        return found if found is earlier else (yield from self._settle(found))

    def _adapt_widely(self, turns: int) -> Phase:
        """Start afresh with a population that doubles. A new basin gets a second, wider look."""
        earlier = self._best
        if turns == 0:
            found = yield from self._adapt(self._origin, 0.1, 4)
        else:
            centre = 0.2 + 0.6 * self._stream.uniform(self._dims)
            found = yield from self._adapt(centre, 0.15, 4 << min(turns, 5))
        while self._has_left(earlier):
            earlier = self._best
            found = yield from self._adapt(earlier.point, 0.1, 4, self._shape)
        return found

    def _adapt_nearby(self, turns: int) -> Phase:
        sigma = _NEARBY_SIGMAS[turns % len(_NEARBY_SIGMAS)]
        return (yield from self._adapt(self._best.point, sigma, 1.5, self._shape))

    def _adapt(
        self, centre: Array, sigma: float, size: float, shape: Gaussian | None = None
    ) -> Phase:
        rival = self._best
        gaussian = Gaussian(centre, sigma, int(size * self._population), self._levels)
        if shape:
            gaussian.take_shape(shape)
        found = yield from self._run("adaptation", adaptation(gaussian, rival, self._stream))
        if self._has_left(rival):
            self._shape = gaussian
        has_edges = len(found.constraints) or self._has_integers
        return (yield from self._settle(found)) if found is self._best and has_edges else found
