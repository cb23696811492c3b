"""Presents the schedule as a search: maps the unit cube to the box, and proposes no point twice."""

import math
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np

from cfo._searches.hybrid.samples import Samples
from cfo._searches.hybrid.schedule import Schedule
from cfo._searches.protocol import ALL_FIXED, Proposal, Scores, Standing
from cfo._types import Array

_REMEMBERED = 2000  # points; all of them with integers alone, or with rounding
_MOST_REPEATS = 10_000  # in a row, before the box counts as exhausted
_LARGEST = 1e300  # so that differences stay finite
_NO_ROWS = np.empty(0)


class HybridSearch:
    """`rounding` gives the points that the objective sees. The phases are not told of it."""

    def __init__(
        self,
        lower: Array,
        upper: Array,
        integer: Array,
        x0: Array | None,
        rounding: Callable[[Array], Array] | None,
    ) -> None:
        self._lower, self._upper, self._width, self._integer = lower, upper, upper - lower, integer
        self._has_integers, self._rounding = bool(integer.any()), rounding
        levels = np.where(integer, self._width, np.inf)
        self._size = math.prod(levels.tolist())
        self._memory: OrderedDict[bytes, tuple[float, float, Array]] = OrderedDict()
        self._columns = 0
        self._standing: Standing = (-np.inf, -np.inf)
        self._turn = -1
        self._steps = 0
        self.done = False
        self.ending = (
            "There are no new points to try within these bounds." if len(lower) else ALL_FIXED
        )
        self.turns: list[list[Any]] = []  # phase, steps, evaluations, fitness, violation
        self.improvements: list[tuple[Any, ...]] = []  # step, phase, fitness, violation, point

        self._schedule = Schedule(levels if len(levels) else np.ones(1))
        start = np.full(len(lower), 0.5) if x0 is None else (x0 - lower) / self._width
        self._phases = self._schedule.run(start)
        self._first_guess = None if x0 is None else x0[None]

    def ask(self, width: int) -> list[Proposal]:
        if not self._steps:
            self._prepare(next(self._phases), self._first_guess)
        return [Proposal(0, self._fresh)]

    def tell(self, stream: int, scores: Scores, known: int) -> None:
        self._record(scores, known)
        if known < len(self._fresh):
            return
        cost = np.where(
            scores.fitness == -np.inf, np.inf, (-scores.fitness).clip(-_LARGEST, _LARGEST)
        )
        rows: Any = [_NO_ROWS] * known
        if scores.constraints is not None:
            rows, self._columns = (
                scores.constraints.clip(-_LARGEST, _LARGEST),
                scores.constraints.shape[1],
            )
        self._memory.update(
            zip(self._fresh_keys, zip(cost, scores.violation, rows, strict=True), strict=True)
        )
        repeats = 0
        with np.errstate(all="ignore"):  # the phases test for what is not finite
            while len(self._memory) < self._size and repeats < _MOST_REPEATS:
                self._prepare(self._phases.send(self._recall()))
                if self._fresh_keys:
                    return
                repeats += len(self._keys)
        self.done = True

    def _prepare(self, units: Array, points: Array | None = None) -> None:
        self._units = units = np.fmin(np.fmax(units, 0), 1)
        if points is None:
            points = np.minimum(self._lower + units * self._width, self._upper)
        if self._has_integers:
            whole = np.rint(points).clip(self._lower + 0.5, self._upper - 0.5) + 0.0
            points = np.where(self._integer, whole, points)
            self._units = np.where(self._integer, (points - self._lower) / self._width, units)
        if self._rounding:
            points = self._rounding(points)
        self._keys = [point.tobytes() for point in points]
        fresh = {key: index for index, key in enumerate(self._keys) if key not in self._memory}
        self._fresh_keys = list(fresh)
        self._fresh = points if len(fresh) == len(points) else points[list(fresh.values())]

    def _recall(self) -> Samples:
        cost, violation, rows = zip(*(self._memory[key] for key in self._keys), strict=True)
        constraints = np.full((len(cost), self._columns), np.nan)
        for index, row in enumerate(rows if self._columns else ()):
            constraints[index, : len(row)] = row
        while len(self._memory) > _REMEMBERED and self._size == math.inf and not self._rounding:
            self._memory.popitem(last=False)
        return Samples(self._units, np.array(cost), np.array(violation), constraints)

    def _record(self, scores: Scores, known: int) -> None:
        schedule = self._schedule
        if schedule.turn != self._turn:
            self._turn = schedule.turn
            self.turns.append([schedule.phase, 0, 0, -np.inf, np.inf])
        leader = np.lexsort((scores.fitness, -scores.violation))[-1]
        standing, turn = scores.standing(leader), self.turns[-1]
        turn[1:3] = turn[1] + 1, turn[2] + known
        if standing > (-turn[4], turn[3]):
            turn[3:] = standing[1], -standing[0]
        if standing > self._standing:
            self._standing = standing
            self.improvements.append((self._steps, turn[0], *turn[3:], self._fresh[leader].copy()))
        self._steps += 1
