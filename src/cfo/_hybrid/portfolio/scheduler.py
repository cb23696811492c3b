"""Shares the runs among the methods by what each has been gaining.

Each method is an arm. A turn adds its runs, divided by the arm's share, to the arm's debt, and the
arm with the least debt goes next. Nothing here knows the budget.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import sqrt

import numpy as np

from cfo._hybrid.cmaes.solver import cmaes
from cfo._hybrid.core.context import Context
from cfo._hybrid.core.samples import Phase, Sample, Steps, better, unevaluated
from cfo._hybrid.explore.brent_step import brent_step, is_separable
from cfo._hybrid.explore.evolution import differential_evolution
from cfo._hybrid.explore.global_surrogate import GlobalSurrogate
from cfo._hybrid.portfolio.local_search import LocalSearch
from cfo._hybrid.portfolio.pausable import Pausable
from cfo._hybrid.portfolio.settings import ArmWeights
from cfo._study.protocol import Rank

_USUAL_GAIN = 0.3


@dataclass
class _Arm:
    turn: Callable[["_Arm", int], Phase]  # it takes the width of a round
    share: ArmWeights
    debt: float = 0.0
    record: Rank = field(default_factory=Rank)  # the best that it has found
    gain: float = _USUAL_GAIN  # from 0 to 1, over its latest turns
    spent: int = 0
    task: Pausable | None = None
    starts: int = 0  # of tasks
    lanes: int = 0  # that are on it now


class Scheduler:
    def __init__(self, context: Context, start: Sample) -> None:
        self._context, self.best = context, start
        self._settings = settings = context.settings
        self._unit = len(start.point) + 1  # of a span
        self._global = GlobalSurrogate(context)
        self._spent, self._first_level = 0, np.nan
        self._is_separable: bool | None = None
        self._adapted: Sample | None = None  # the last incumbent from which CMA-ES has started
        # How well a surrogate can cover the box. The populations wait for it that much longer.
        self._coverage = settings.global_dims * settings.global_dims / (self._unit * self._unit)
        debt = settings.head_start * min(self._coverage, 1)
        self._polishing = _Arm(self._polish, settings.polish_share, debt / 3)
        self._looking = _Arm(self._look, settings.global_share)
        self._lines = _Arm(self._search_lines, settings.lines_share, debt / 2)
        # In many variables a generation costs as much as several gradients, so it waits as well.
        self._arms = [
            self._looking,
            self._lines,
            _Arm(self._evolve, settings.evolution_share, max(debt, self._unit)),
            _Arm(self._adapt, settings.cmaes_share, debt + settings.delay * self._unit),
        ]

    def consider(self, sample: Sample) -> None:
        self.best = better(self.best, sample)

    def lead(self, radius: float, former: Sample | None) -> Steps[None]:
        """Descend from a `former` answer or the best point, and then take turns."""
        known, width = self.best, self._context.batch_size or 1
        if former:
            yield from self._descend(self._descent(former, radius, width), width)
        if self.best is known:
            first = LocalSearch(self._context, width, self._is_leading, 0).first(known, radius)
            yield from self._descend(self._task(first, known), width)
        self._looking.record = self.best.rank
        if not self._is_plain:  # its digits are cheap, and the other arms know nothing of terms
            self._polishing.debt = 0.0
            for arm in self._arms[1:]:
                arm.debt += 2 * self._settings.delay * self._unit
        yield from self.take_turns(is_lead=True)

    def take_turns(self, is_lead: bool = False) -> Steps[None]:
        """Only the lead polishes the incumbent, and expects a whole round for itself."""
        polishing = self._polishing
        while True:
            free = [arm for arm in self._arms if arm.share.early and not arm.lanes]
            arm = min(free or [self._looking], key=lambda arm: arm.debt)
            if polishing.task and polishing.task.is_done and self._is_leading(polishing.task.best):
                polishing.debt = max(polishing.debt, arm.debt)
            elif is_lead and polishing.debt < arm.debt:
                arm = polishing
            spent, arm.lanes = self._spent, arm.lanes + 1
            found = yield from arm.turn(arm, (self._context.batch_size or 1) if is_lead else 1)
            runs = max(self._spent - spent, 1)
            arm.lanes, arm.spent = arm.lanes - 1, arm.spent + runs
            if self._settings.follows_gains:
                gain = self._gain(arm.record, found.rank)
                arm.gain = gain if arm is polishing else (arm.gain + gain) / 2
            arm.record = min(arm.record, found.rank)
            arm.debt += runs / (self._share(arm) or 1)

    def _gain(self, record: Rank, found: Rank) -> float:
        """How much of an arm's gap to the incumbent it has closed, where the scale is one more gap.

        Roots make small gains count, and most of all until a second basin has shown itself.
        """
        if not found < record:
            return 0.0
        gap = record.cost - self.best.cost + self._scale
        if record.violation or not 0 < gap < np.inf:
            return 1.0
        gain = min((record.cost - found.cost) / gap, 1.0)
        return sqrt(sqrt(gain if self._global.is_multimodal else sqrt(gain)))

    def _share(self, arm: _Arm) -> float:
        settings, own = self._settings, arm.share
        weight = own.early if arm.spent < settings.early_span * self._unit else own.late
        if arm is self._polishing:
            factor = 1 if self._global.is_multimodal else settings.unimodal_factor
            return weight * (own.floor + factor * arm.gain)
        share = weight * (own.floor + arm.gain)
        if arm is self._looking:
            return share * min(self._coverage, 1) if self._is_plain else share
        if self._coverage > 1:  # in very few variables, lines cover much of the box too
            share = share * self._coverage if arm is self._lines else share / self._coverage
        return share

    @property
    def _is_plain(self) -> bool:
        return self._context.archive.layout.is_plain

    @property
    def _scale(self) -> float:
        """Of the cost: its size, unless the search has seen it change by less."""
        return float(np.fmin(abs(self.best.cost), abs(self._first_level - self.best.cost)))

    def _is_leading(self, sample: Sample) -> bool:
        return not self.best.rank < sample.rank

    def _task(self, phase: Phase, start: Sample | None = None) -> Pausable:
        start = start or unevaluated(self.best.point)
        return Pausable(self._context, phase, start, self._settings.window * self._unit)

    def _descent(self, start: Sample, radius: float, width: int) -> Pausable:
        search = LocalSearch(self._context, width, self._is_leading, self._spent)
        return self._task(search.run(start, radius), start)

    def _run(self, task: Pausable, is_over: Callable[[], bool] = lambda: False) -> Phase:
        while not task.is_done:
            spent = task.spent
            yield from task.advance()
            self._spent += task.spent - spent
            self.consider(task.best)
            if not abs(self._first_level) < np.inf:
                self._first_level = task.level
            if is_over():
                break
        task.pause()
        return task.best

    def _continue(self, task: Pausable) -> Phase:
        """For one turn. Turns grow with the fit, so that there are few of them."""
        settings = self._settings
        end = task.spent + max(settings.turn_span * self._unit, settings.turn_share * self._spent)
        return (yield from self._run(task, lambda: task.spent >= end))

    def _descend(self, task: Pausable, width: int, is_challenger: bool = False) -> Phase:
        """Until only digits are left, which are for `_polish`, or it meets the incumbent."""
        settings = self._settings

        def is_over() -> bool:
            if self._is_leading(task.best):
                if self._is_plain and task.spent > settings.leading_span * self._unit:
                    return True
            elif is_challenger and task.best.distance(self.best) < settings.same_basin:
                return True
            return not task.best.violation and 0 < task.spread < settings.digits * self._scale

        yield from self._run(task, is_over)
        if self._is_leading(task.best) and width == (self._context.batch_size or 1):
            self._polishing.task = task
        return task.best

    def _polish(self, arm: _Arm, width: int) -> Phase:
        if not (arm.task and self._is_leading(arm.task.best)):
            arm.task = self._descent(self.best, self._settings.small_radius, width)
        arm.record = self.best.rank
        return (yield from self._continue(arm.task))

    def _look(self, arm: _Arm, width: int) -> Phase:
        """Sample the whole box, and descend from a new best point or in a new basin."""
        earlier = self.best
        found = yield from self._run(self._task(self._global.sample(width, self._spent)))
        is_best = found.rank < earlier.rank and self._is_leading(found)
        start = found if is_best else (yield from self._global.new_basin())
        if start is None:
            return found
        task = self._descent(start, self._settings.later_radius, width)
        return (yield from self._descend(task, width, is_challenger=True))

    def _search_lines(self, arm: _Arm, width: int) -> Phase:
        """Where the variables interact, lines seldom pay. They then wait, and get few runs."""
        context, settings = self._context, self._settings
        if self._is_separable is None:
            self._is_separable = yield from is_separable(context, self.best)
            if not self._is_separable:
                arm.share = settings.interacting_share
                arm.debt += settings.delay * self._unit
                return self.best
        is_near = arm.task and arm.task.best.distance(self.best) < settings.same_basin
        if arm.task is None or arm.task.is_done or not (self._is_separable or is_near):
            arm.starts += 1
            phase = brent_step(context, self.best, settings.lines_patience * arm.starts)
            arm.task = self._task(phase, self.best)
        return (yield from self._continue(arm.task))

    def _evolve(self, arm: _Arm, width: int) -> Phase:
        settings = self._settings
        if arm.task is None or arm.task.is_done:
            size = settings.members_span * self._unit + settings.members
            size += size * min(arm.starts, settings.most_doublings) // 2
            arm.task = self._task(differential_evolution(self._context, size))
            arm.starts += 1
        return (yield from self._continue(arm.task))

    def _adapt(self, arm: _Arm, width: int) -> Phase:
        """CMA-ES from each new basin, or else anywhere with twice the population (IPOP)."""
        context, settings, dims = self._context, self._settings, self._unit - 1
        if arm.task is None or arm.task.is_done:
            centre, size, width = self.best.point, settings.restart_size, context.batch_size or 1
            if not self._adapted:  # a lucky run is a worse place to look from
                runs = context.niches.runs().points
                centre = runs[: len(runs) // 3 + 1].mean(axis=0)
            elif self.best.distance(self._adapted) < settings.same_basin:
                arm.starts += 1
                centre = 0.2 + 0.6 * context.stream.uniform(dims)
                size <<= min(arm.starts, settings.most_doublings)
            phase = cmaes(context, centre, settings.restart_sigma, size, width)
            arm.task, self._adapted = self._task(phase), self.best
        return (yield from self._continue(arm.task))
