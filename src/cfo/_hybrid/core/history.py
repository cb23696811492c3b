"""What each turn of a phase achieved, for `runs_` and `history_`."""

from dataclasses import dataclass, field

from cfo._study.protocol import Rank, Scores
from cfo._types import Array


@dataclass
class Turn:
    phase: str
    steps: int = 0
    evaluations: int = 0
    rank: Rank = field(default_factory=Rank)


class History:
    """The turns and improvements of a search. A round counts for the first lane's phase."""

    def __init__(self) -> None:
        self.steps = 0
        self.rank = Rank()
        self.turns: list[Turn] = []
        self.improvements: list[tuple[int, str, Rank, Array]] = []  # with step, phase and design

    def note(self, phase: str, scores: Scores, designs: Array, known: int) -> None:
        if not self.turns or phase != self.turns[-1].phase:
            self.turns.append(Turn(phase))
        leader = scores.worst_first()[-1]
        turn = self.turns[-1]
        turn.steps += 1
        turn.evaluations = turn.evaluations + known
        turn.rank = min(turn.rank, scores.rank(leader))
        if turn.rank < self.rank:
            self.rank = turn.rank
            self.improvements.append((self.steps, turn.phase, turn.rank, designs[leader].copy()))
        self.steps += 1
