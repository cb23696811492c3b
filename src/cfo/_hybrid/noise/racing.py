"""Racing (Maron and Moore, 1994): challengers are run again, and the best mean is reported."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cfo._hybrid.settings import Settings
from cfo._study.protocol import Estimate, Rank, Scores
from cfo._types import Array


@dataclass
class Repeats:
    """A design's runs that worked. Each has a cost, its constraints, and their terms."""

    unit: Array
    design: Array
    costs: list[float] = field(default_factory=list)
    rows: list[Array] = field(default_factory=list)
    limits: list[Array] = field(default_factory=list)
    outputs: list[Any] = field(default_factory=list)

    @property
    def mean(self) -> float:
        return math.fsum(self.costs) / len(self.costs)

    @property
    def scatter(self) -> float:
        """The sum of squares about the mean."""
        mean = self.mean
        return math.fsum((cost - mean) * (cost - mean) for cost in self.costs)


class Race:
    """Decides under noise which design is best. One run wins only if far ahead of the noise.

    A design is feasible only if its constraints' means keep a few standard errors from their
    limits. A phase sets `recommendation` to its best estimate.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._records: dict[bytes, Repeats] = {}
        self._repeated: dict[bytes, Repeats] = {}
        self._luckiest: Repeats | None = None
        self._runs = 0
        self._next_race = 1
        self.incumbent: Repeats | None = None
        self.recommendation: Array | None = None
        # One run's standard deviations, among the designs repeated last.
        self.noise = math.nan
        self._row_noise = self._limit_noise = np.empty(0)
        self._freedom = 0

    @property
    def estimate(self) -> Estimate | None:
        settings = self._settings
        incumbent = self.incumbent
        if incumbent is None:
            return None
        count = len(incumbent.costs)
        has_own = count > settings.own_error
        if has_own:
            deviation = math.sqrt(incumbent.scatter / (count - 1))
        else:
            deviation = self.noise
        error = deviation / math.sqrt(count)
        is_sure = count >= settings.repeats
        if is_sure:
            cost = incumbent.mean + self._confidence * error
        else:
            cost = math.inf
        rank = Rank(self._violation(incumbent), incumbent.mean)
        return Estimate(incumbent.design, rank, error, cost, incumbent.rows, incumbent.outputs)

    @property
    def is_due(self) -> bool:
        return self._runs >= self._next_race and self.incumbent is not None

    def margins(self, limits: int) -> Array | float:
        """Compute how far inside its limits a step must aim, for repeats to show it feasible."""
        if len(self._limit_noise) != limits:
            return 0.0
        errors = self._confidence + self._settings.aim
        return self._limit_noise * errors / math.sqrt(self._repeats)

    def next_repeats(
        self, recommendation: tuple[Array, Array] | None, is_exhausted: bool
    ) -> list[tuple[Array, Array]]:
        """List the points and designs to repeat next, and set when the next race is due.

        They are a challenger's and the incumbent's. The challenger is the `recommendation`, a
        method's best estimate as a point with its design, unless a lucky design is clearly ahead.
        If there are no new designs, it is the one with the best chance to lead.
        """
        settings = self._settings
        assert self.incumbent is not None
        incumbent = self.incumbent
        lucky = self._luckiest
        if is_exhausted:
            lucky = max(
                self._records.values(), key=lambda one: (one is not incumbent, self._lead(one))
            )
        if lucky and lucky is not incumbent:
            is_ahead = is_exhausted or self._lead(lucky) > settings.clear_lead
            prefers_advice = (
                recommendation and self._is_uncertain and not self._violation(incumbent)
            )
            if is_ahead and not prefers_advice:
                recommendation = lucky.unit, lucky.design
        self._luckiest = None
        challenger = recommendation or (incumbent.unit, incumbent.design)
        is_own = challenger[1].tobytes() == incumbent.design.tobytes()
        if is_own:
            own_repeats = 1
        else:
            own_repeats = max(1, settings.repeats - len(incumbent.costs))
        gap = max(settings.race_gap, settings.race_share * self._runs)
        gap = min(gap, settings.longest_race_gap)
        self._next_race = self._runs + int(gap) + self._repeats + own_repeats
        return [challenger] * self._repeats + [(incumbent.unit, incumbent.design)] * own_repeats

    def enter(self, units: Array, designs: Array, scores: Scores) -> None:
        """Add runs to their designs' records, and see whether one takes the lead."""
        self._runs += len(units)
        entered = {}
        for index in np.flatnonzero(np.isfinite(scores.fitness)).tolist():
            key = designs[index].tobytes()
            record = entered[key] = self._records.setdefault(
                key, Repeats(units[index], designs[index])
            )
            record.costs.append(-float(scores.fitness[index]))
            if scores.outputs and scores.outputs[index]:
                record.outputs.append(scores.outputs[index])
            if scores.constraints is not None:
                terms = scores.terms and scores.terms[index]
                record.rows.append(scores.constraints[index])
                record.limits.append(terms.limits if terms else scores.constraints[index])
            if len(record.costs) > 1:
                self._repeated[key] = self._repeated.pop(key, record)
                self._pool(list(self._repeated.values())[-self._settings.pooled_designs :])
        if self.incumbent and self._violation(self.incumbent):  # as further runs may have shown
            entered = self._repeated | entered
        for record in entered.values():
            self._consider(record)

    @property
    def _is_uncertain(self) -> bool:
        """Whether the constraints are noisy."""
        return bool(self._row_noise.any())

    @property
    def _repeats(self) -> int:
        """How often a challenger is run. More repeats show one feasible closer to its limits."""
        if self._is_uncertain:
            wanted = int(self._settings.repeat_share * self._runs)
        else:
            wanted = 0
        return min(max(wanted, self._settings.repeats), self._settings.most_repeats)

    @property
    def _confidence(self) -> float:
        """The standard errors to keep from a limit. Like Student's t, more at first."""
        return self._settings.confidence * (1 + 2 / max(self._freedom, 1))

    def _pool(self, latest: list[Repeats]) -> None:
        """Estimate the noise of the cost and the limits from the latest repeated designs."""
        self._freedom = sum(len(one.costs) - 1 for one in latest)
        self.noise = math.sqrt(sum(one.scatter for one in latest) / self._freedom)
        self._row_noise = _deviations([one.rows for one in latest])
        self._limit_noise = _deviations([one.limits for one in latest])

    def _violation(self, record: Repeats, is_hoped: bool = False) -> float:
        """Sum the violations at the upper confidence bounds.

        With `is_hoped`, do that as if further repeats had kept the design's means.
        """
        settings = self._settings
        if not record.rows:
            return 0.0
        count = len(record.rows)
        noise = self._row_noise
        rows = _total(record.rows) / count
        if count > settings.own_error:
            noise = _deviations([record.rows])
        if len(noise):
            if is_hoped:
                count = max(count, self._repeats)
            rows = rows + noise * (self._confidence / math.sqrt(count))
            if count < settings.repeats:  # so few runs show nothing, however far inside they are
                rows = np.where(noise > 0, np.maximum(rows, noise), rows)
        return float(np.nan_to_num(np.maximum(rows, 0), nan=np.inf).sum())

    def _consider(self, record: Repeats) -> None:
        """Make a design the incumbent if it leads by enough. Else it may become a challenger."""
        needed = self._settings.clear_lead
        if len(record.costs) >= self._settings.repeats:
            needed = self._settings.challenger_lead
        elif not self._luckiest or self._promise(record) < self._promise(self._luckiest):
            self._luckiest = record
        if self._lead(record, is_hoped=False) > needed:
            self.incumbent = record

    def _promise(self, record: Repeats) -> Rank:
        return Rank(self._violation(record, is_hoped=True), record.mean)

    def _lead(self, record: Repeats, is_hoped: bool = True) -> float:
        """Measure a design's lead over the incumbent, in standard errors of the difference."""
        incumbent = self.incumbent
        if incumbent is None:
            return math.inf
        own = self._violation(record, is_hoped)
        violation = self._violation(incumbent)
        if own < violation:
            return math.inf
        if own != violation:
            return -math.inf
        error = self.noise * math.sqrt(1 / len(record.costs) + 1 / len(incumbent.costs))
        gain = incumbent.mean - record.mean
        if error > 0:
            return gain / error
        if gain:
            return math.copysign(math.inf, gain)
        return -math.inf


def _deviations(groups: Sequence[Sequence[Array]]) -> Array:
    """Pool each entry's standard deviation, over the runs with as many entries as the last."""
    size = next((len(runs[-1]) for runs in reversed(groups) if runs), 0)
    squares = np.zeros(size)
    freedom = 0
    for runs in groups:
        alike = [run for run in runs if len(run) == size]
        if len(alike) > 1:
            shifted = np.array(alike) - alike[0]  # so that equal runs give exactly zero
            spread = np.nan_to_num(shifted - _total(shifted) / len(alike), posinf=0, neginf=0)
            squares = squares + _total(spread * spread)
            freedom = freedom + len(alike) - 1
    deviations: Array = np.sqrt(squares / max(freedom, 1))
    return deviations


def _total(runs: Sequence[Array] | Array) -> Array:
    """Sum runs in a fixed order."""
    total: Array = np.add.accumulate(runs)[-1]
    return total
