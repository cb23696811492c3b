"""What each turn of a phase achieved, for `runs_` and `history_`."""

from dataclasses import dataclass, field

from cfo._searches.protocol import Rank, Scores
from cfo._types import Array


@dataclass
class Lane:
    """One line of work. With `batch_size`, further lanes use the room that the first leaves."""

    width: int = 1  # how many points it may expect to have evaluated at once
    phase: str = "start"
    turn: int = 0
    proposed: int = 0


@dataclass
class Turn:
    phase: str
    steps: int = 0
    evaluations: int = 0
    rank: Rank = field(default_factory=Rank)


class History:
    """A round is put down to the phase of the first lane."""

    def __init__(self) -> None:
        self.steps, self.rank = 0, Rank()
        self.turns: list[Turn] = []
        self.improvements: list[tuple[int, str, Rank, Array]] = []  # with step, phase and design
        self._lane, self._turn = Lane(), -1

    def note(self, lane: Lane, scores: Scores, designs: Array, known: int) -> None:
        if lane is not self._lane or lane.turn != self._turn:
            self._lane, self._turn = lane, lane.turn
            self.turns.append(Turn(lane.phase))
        leader, turn = scores.worst_first()[-1], self.turns[-1]
        turn.steps, turn.evaluations = turn.steps + 1, turn.evaluations + known
        turn.rank = min(turn.rank, scores.rank(leader))
        if turn.rank < self.rank:
            self.rank = turn.rank
            self.improvements.append((self.steps, turn.phase, turn.rank, designs[leader].copy()))
        self.steps += 1
