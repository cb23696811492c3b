"""Presents the schedule as a search: proposes no design twice, and none that is forbidden."""

import math
from collections import OrderedDict
from dataclasses import dataclass
from typing import Any

import numpy as np

from cfo._searches.hybrid.cube import Cube
from cfo._searches.hybrid.repair import Repair
from cfo._searches.hybrid.samples import Samples
from cfo._searches.hybrid.schedule import Schedule
from cfo._searches.protocol import ALL_FIXED, Domain, Known, Proposal, Scores, Standing
from cfo._types import Array

_REMEMBERED = 2000  # designs; all of them if they are finitely many, or rounded
_MOST_REPEATS = 10_000  # in a row, before the box counts as exhausted
_LARGEST = 1e300  # so that differences stay finite
_NO_ROWS = np.empty(0)


@dataclass
class Turn:
    phase: str
    steps: int = 0
    evaluations: int = 0
    fitness: float = -np.inf
    violation: float = np.inf


class HybridSearch:
    learns = True

    def __init__(self, domain: Domain) -> None:
        self._domain, self._cube = domain, Cube(domain)
        self._repair = Repair(self._cube) if domain.has_rules and len(domain.lower) else None
        self._size = math.prod(domain.counts.tolist())
        self._memory: OrderedDict[bytes, tuple[float, float, Array]] = OrderedDict()
        self._columns = 0
        self._standing: Standing = (-np.inf, -np.inf)
        self._restart: Array | None = None
        self._turn = -1
        self._steps = 0
        self.done = False
        self.ending = "There are no new points to try within these bounds."
        if not len(domain.lower):
            self.ending = ALL_FIXED
        self.turns: list[Turn] = []
        self.improvements: list[tuple[Any, ...]] = []  # step, phase, fitness, violation, design

    def ask(self, width: int) -> list[Proposal]:
        if not self._steps:
            guess, start = self._domain.first_guess, np.full(len(self._domain.lower), 0.5)
            if guess is not None:
                start = self._cube.from_box(self._domain.locate(guess[None]))[0]
            elif self._restart is not None:
                start, self._restart = self._restart, None
            with np.errstate(all="ignore"):
                is_allowed = guess is not None and (self._domain.excess(guess) <= 0).all()
                start = self._repair(start) if self._repair and not is_allowed else start
                exact = (
                    guess[None] if guess is not None and (is_allowed or not self._repair) else None
                )
                self._prepare(self._begin(start), exact, True)
        return [Proposal(0, self._points, self._designs)]

    def tell(self, stream: int, scores: Scores, known: int) -> None:
        self._record(scores, known)
        if known < len(self._points):
            return
        if self._steps == 1 and self._repair and (self._domain.excess(self._designs[0]) > 0).any():
            self.done = True
            return
        self._remember(self._fresh_keys, scores)
        repeats = 0
        with np.errstate(all="ignore"):  # the phases test for what is not finite
            while len(self._memory) < self._size and repeats < _MOST_REPEATS:
                if self._restart is None:
                    self._prepare(self._phases.send(self._recall()))
                else:
                    self._prepare(self._begin(self._restart))
                    self._restart = None
                if self._fresh_keys:
                    return
                repeats += len(self._keys)
        self.done = True

    def learn(self, known: Known) -> None:
        leader = np.lexsort((known.scores.fitness, -known.scores.violation))[-1]
        if known.scores.standing(leader) > self._standing:
            self._restart = self._cube.from_box(known.points[leader])

    def _begin(self, start: Array) -> Array:
        self._schedule = Schedule(self._cube.levels if len(start) else np.ones(1))
        self._phases = self._schedule.run(start)
        return next(self._phases)

    def _remember(self, keys: list[bytes], scores: Scores) -> None:
        cost = np.where(
            scores.fitness == -np.inf, np.inf, (-scores.fitness).clip(-_LARGEST, _LARGEST)
        )
        rows: Any = [_NO_ROWS] * len(keys)
        if scores.constraints is not None:
            rows = scores.constraints.clip(-_LARGEST, _LARGEST)
            self._columns = rows.shape[1]
        self._memory.update(zip(keys, zip(cost, scores.violation, rows, strict=True), strict=True))

    def _prepare(self, units: Array, designs: Array | None = None, is_first: bool = False) -> None:
        self._units = units = self._cube.snap(units)
        if self._repair and not is_first:
            units = np.array([self._repair(unit) for unit in units])
        points = self._cube.to_box(units)
        designs = self._domain.designs(points) if designs is None else designs
        self._keys = [design.tobytes() for design in designs]
        fresh = {key: index for index, key in enumerate(self._keys) if key not in self._memory}
        self._fresh_keys, places = list(fresh), list(fresh.values())
        self._points, self._designs = points[places], designs[places]

    def _recall(self) -> Samples:
        cost, violation, rows = zip(*(self._memory[key] for key in self._keys), strict=True)
        constraints = np.full((len(cost), self._columns), np.nan)
        for index, row in enumerate(rows if self._columns else ()):
            constraints[index, : len(row)] = row
        while (
            len(self._memory) > _REMEMBERED
            and self._size == math.inf
            and not self._domain.is_rounded
        ):
            self._memory.popitem(last=False)
        return Samples(self._units, np.array(cost), np.array(violation), constraints)

    def _record(self, scores: Scores, known: int) -> None:
        schedule = self._schedule
        if schedule.turn != self._turn:
            self._turn = schedule.turn
            self.turns.append(Turn(schedule.phase))
        leader = np.lexsort((scores.fitness, -scores.violation))[-1]
        standing, turn = scores.standing(leader), self.turns[-1]
        turn.steps += 1
        turn.evaluations += known
        if standing > (-turn.violation, turn.fitness):
            turn.fitness, turn.violation = standing[1], -standing[0]
        if standing > self._standing:
            self._standing, design = standing, self._designs[leader].copy()
            self.improvements.append(
                (self._steps, turn.phase, turn.fitness, turn.violation, design)
            )
        self._steps += 1
