"""What each turn of a phase achieved, for `runs_` and `history_`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cfo._searches.hybrid.portfolio.local_search import Lane
from cfo._searches.protocol import Scores, Standing
from cfo._types import Array


@dataclass
class Turn:
    phase: str
    steps: int = 0
    evaluations: int = 0
    fitness: float = -np.inf
    violation: float = np.inf


class Improvement(NamedTuple):
    step: int
    phase: str
    fitness: float
    violation: float
    design: Array


class History:
    """A round is put down to the phase of the first lane."""

    def __init__(self) -> None:
        self.steps = 0
        self.standing: Standing = (-np.inf, -np.inf)
        self.turns: list[Turn] = []
        self.improvements: list[Improvement] = []
        self._lane, self._turn = Lane(), -1

    def note(self, lane: Lane, scores: Scores, designs: Array, known: int) -> None:
        if lane is not self._lane or lane.turn != self._turn:
            self._lane, self._turn = lane, lane.turn
            self.turns.append(Turn(lane.phase))
        leader = np.lexsort((scores.fitness, -scores.violation))[-1]
        standing, turn = scores.standing(leader), self.turns[-1]
        turn.steps += 1
        turn.evaluations += known
        if standing > (-turn.violation, turn.fitness):
            turn.fitness, turn.violation = standing[1], -standing[0]
        if standing > self.standing:
            self.standing, design = standing, designs[leader].copy()
            self.improvements.append(
                Improvement(self.steps, turn.phase, turn.fitness, turn.violation, design)
            )
        self.steps += 1
