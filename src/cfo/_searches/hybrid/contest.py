"""With noise: which design to report. Challengers are run several times, and compared by means."""

import math
from dataclasses import dataclass, field

import numpy as np

from cfo._searches.hybrid import tuning
from cfo._searches.protocol import Choice, Scores
from cfo._types import Array


@dataclass
class Record:
    """A design's runs that worked."""

    unit: Array
    design: Array
    costs: list[float] = field(default_factory=list)
    rows: Array | float = 0.0  # the sum of its constraints
    advocate: object = None  # the phase that put it forward

    @property
    def mean(self) -> float:
        return math.fsum(self.costs) / len(self.costs)

    @property
    def scatter(self) -> float:
        """The sum of squares about the mean."""
        mean = self.mean
        return math.fsum((cost - mean) * (cost - mean) for cost in self.costs)

    @property
    def violation(self) -> float:
        return float(np.nan_to_num(np.maximum(self.rows, 0), nan=np.inf).sum()) / len(self.costs)


class Contest:
    """The luckiest run never wins by itself, unless it is far ahead of the noise.

    A phase sets `favourite` to the point that it believes in, and `advocate` to itself.
    """

    def __init__(self) -> None:
        self._records: dict[bytes, Record] = {}
        self._repeated: dict[bytes, Record] = {}
        self._waiting: dict[bytes, object] = {}  # challengers, with their advocates
        self._luckiest: Record | None = None
        self._runs, self._next_audit = 0, 1
        self.champion: Record | None = None
        self.favourite: Array | None = None
        self.advocate: object = None
        self.noise = math.nan  # one run's standard deviation, among the designs repeated last

    @property
    def choice(self) -> Choice | None:
        champion = self.champion
        if champion is None:
            return None
        count = len(champion.costs)
        deviation = (
            math.sqrt(champion.scatter / (count - 1)) if count > tuning.OWN_ERROR else self.noise
        )
        return Choice(champion.design, deviation / math.sqrt(count))

    @property
    def is_due(self) -> bool:
        return self._runs >= self._next_audit and self.champion is not None

    def audit(
        self, favourite: tuple[Array, Array] | None, is_exhausted: bool
    ) -> list[tuple[Array, Array]]:
        """The units and designs to run next. `favourite` is that point with its design.

        If there are no new designs, the challenger is the one with the best chance to lead.
        """
        assert self.champion is not None
        gap = min(max(tuning.AUDIT_GAP, tuning.AUDIT_SHARE * self._runs), tuning.LONGEST_AUDIT_GAP)
        self._next_audit = self._runs + int(gap) + tuning.REPEATS + 1
        champion, lucky, advocate = self.champion, self._luckiest, self.advocate
        if is_exhausted:
            lucky = max(
                self._records.values(), key=lambda one: (one is not champion, self._lead(one))
            )
        if (
            lucky
            and lucky is not champion
            and (is_exhausted or self._lead(lucky) > tuning.LUCKY_LEAD)
        ):
            favourite, advocate = (lucky.unit, lucky.design), None
        self._luckiest, challenger = None, favourite or (champion.unit, champion.design)
        self._waiting[challenger[1].tobytes()] = advocate
        return [challenger] * tuning.REPEATS + [(champion.unit, champion.design)]

    def enter(self, units: Array, designs: Array, scores: Scores) -> None:
        self._runs += len(units)
        entered = {}
        for index in np.flatnonzero(np.isfinite(scores.fitness)).tolist():
            key = designs[index].tobytes()
            record = entered[key] = self._records.setdefault(
                key, Record(units[index], designs[index])
            )
            record.costs.append(-float(scores.fitness[index]))
            if scores.constraints is not None:
                record.rows = record.rows + scores.constraints[index]
            if len(record.costs) > 1:
                self._repeated[key] = self._repeated.pop(key, record)
                latest = list(self._repeated.values())[-tuning.POOLED_DESIGNS :]
                freedom = sum(len(one.costs) - 1 for one in latest)
                self.noise = math.sqrt(sum(one.scatter for one in latest) / freedom)
        for key, record in entered.items():
            self._consider(key, record)

    def _consider(self, key: bytes, record: Record) -> None:
        needed = tuning.CLEAR_LEAD
        if len(record.costs) >= tuning.REPEATS:
            record.advocate = self._waiting.pop(key, record.advocate)
            # A phase's later favourite rests on more runs than its earlier one did.
            is_heir = (
                record.advocate is not None
                and self.champion
                and record.advocate is self.champion.advocate
            )
            needed = -tuning.HEIR_ALLOWANCE if is_heir else tuning.CHALLENGER_LEAD
        elif not self._luckiest or (record.violation, record.mean) < (
            self._luckiest.violation,
            self._luckiest.mean,
        ):
            self._luckiest = record
        if self._lead(record) > needed:
            self.champion = record

    def _lead(self, record: Record) -> float:
        """Over the champion, in standard errors of the difference."""
        champion = self.champion
        if champion is None or record.violation != champion.violation:
            return (
                math.inf if champion is None or record.violation < champion.violation else -math.inf
            )
        error = self.noise * math.sqrt(1 / len(record.costs) + 1 / len(champion.costs))
        gain = champion.mean - record.mean
        return gain / error if error > 0 else math.copysign(math.inf, gain) if gain else -math.inf
