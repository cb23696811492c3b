"""Shares the runs among the methods, in stages. Nothing here knows the budget.

After the first descent, each stage gives each method a share. The one that is furthest behind its
share takes the next turn. The winner, which has found the best basin, gets a multiple of its share.
Polishing goes on with the descent that holds the best run.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from cfo._hybrid.cmaes.solver import cmaes
from cfo._hybrid.core.context import Context
from cfo._hybrid.core.samples import Phase, Sample, Steps, better, unevaluated
from cfo._hybrid.explore.brent_step import brent_step, is_separable
from cfo._hybrid.explore.evolution import differential_evolution
from cfo._hybrid.explore.global_surrogate import GlobalSurrogate
from cfo._hybrid.explore.ripples import has_ripples
from cfo._hybrid.portfolio.local_search import LocalSearch
from cfo._hybrid.portfolio.pausable import Pausable
from cfo._hybrid.portfolio.settings import NO_SHARES, Shares
from cfo._types import Array


class Stage(IntEnum):
    """The stages after the first descent. `Scheduler._is_stage_over` has their ends."""

    SURROGATE = 0
    EVOLUTION = 1
    ADAPTATION = 2
    CONTEST = 3


@dataclass(eq=False)
class _Method:
    """One method's place in the schedule.

    `turn` takes the width of a round. `used` is its runs in this stage, over its share.
    """

    turn: Callable[["_Method", int], Phase]
    shares: Shares
    used: float = 0.0
    task: Pausable | None = None
    starts: int = 0  # of tasks
    lanes: int = 0  # that are on it now

    @property
    def is_under_way(self) -> bool:
        return self.task is not None and not self.task.is_done


class Scheduler:
    """Gives turns to the methods for one goal. `best` is the best run so far."""

    def __init__(self, context: Context, start: Sample) -> None:
        self._context = context
        self._settings = settings = context.settings
        self.best = start
        self._dims = len(start.point)
        self._unit = self._dims + 1  # of a span
        self._surrogate = GlobalSurrogate(context)
        # How well a surrogate can cover the box: 1 in five variables, and more in fewer.
        self._coverage = settings.global_dims * settings.global_dims / (self._unit * self._unit)
        self._spent = 0
        self._first_level = np.nan  # the median cost of the first runs
        self._is_separable: bool | None = None
        self._has_ripples: bool | None = None
        self._doublings = 0  # of CMA-ES's population
        self._adapted: Sample | None = None  # the best run when CMA-ES last started

        self._stage = Stage.SURROGATE
        self._explored = 0  # the runs in this stage, apart from polishing
        self._polishing = _Method(self._polish, settings.polish_shares)
        self._looking = _Method(self._look, settings.global_shares)
        self._lines = _Method(self._search_lines, settings.lines_shares)
        self._evolution = _Method(self._evolve, settings.evolution_shares)
        self._adaptation = _Method(self._adapt, settings.cmaes_shares)
        self._restarts = _Method(self._restart, settings.restart_shares)
        self._nearby = _Method(self._adapt_nearby, settings.nearby_shares)
        self._hops = _Method(self._hop, settings.hop_shares)
        if context.categories.axes:
            choice_shares = settings.choice_shares
        else:
            choice_shares = NO_SHARES
        methods = (
            _Method(self._try_long_choices, choice_shares),
            self._looking,
            self._lines,
            self._evolution,
            self._adaptation,
            self._restarts,
            self._nearby,
            self._hops,
        )
        self._methods = [method for method in methods if any(method.shares)]
        self._winner = self._restarts  # the first descent counts as one of these
        self._polishing_gains = True

    def consider(self, sample: Sample) -> None:
        self.best = better(self.best, sample)

    def lead(self, radius: float, former: Sample | None) -> Steps[None]:
        """Descend from a `former` answer or the best point, and then take turns."""
        known = self.best
        width = self._context.batch_size or 1
        if former:
            yield from self._descend(self._descent(former, radius, width), width)
        if self.best is known:
            yield from self._descend_first(radius, width)
        delay = self._settings.polish_delay * min(self._coverage, 1)
        one_look = self._used_with_turn(self._looking)
        # The last digits of a plain value cost much, and those of terms little.
        if self._is_plain:
            delay = max(delay, one_look)
        else:
            delay = min(delay, one_look)
        self._polishing.used = delay
        self._lines.used = 1.5 * delay
        yield from self.take_turns(is_lead=True)

    def take_turns(self, is_lead: bool = False) -> Steps[None]:
        """Give turns to the methods for ever. Only the lead polishes, and gets whole rounds."""
        while True:
            if self._is_stage_over():
                self._begin_next_stage()
            if is_lead and self._needs_ripple_test:
                self._has_ripples = yield from has_ripples(self._context, self.best)
            method = self._next_method(may_polish=is_lead)
            if is_lead:
                width = self._context.batch_size or 1
            else:
                width = 1
            earlier = self.best
            spent = self._spent
            method.lanes += 1
            found = yield from method.turn(method, width)
            method.lanes -= 1
            runs = max(self._spent - spent, 1)
            if method is self._polishing:
                self._polishing_gains = self._is_gain(earlier, found)
            else:
                self._explored += runs
                has_moved = found.distance(earlier) > self._settings.new_basin
                if found.rank < earlier.rank and has_moved:
                    if method is self._looking:
                        self._winner = self._restarts
                    else:
                        self._winner = method
            method.used += runs / (self._share(method) or 1)

    def _descend_first(self, radius: float, width: int) -> Steps[None]:
        start = self.best
        if self._suits_wide_rounds(width):
            sigma = self._settings.leading_sigma * radius
            yield from self._run(self._cmaes(start.point, sigma, size=0))
        else:
            phase = LocalSearch(self._context, width, self._is_leading, 0).first(start, radius)
            yield from self._descend(self._task(phase, start), width)

    def _suits_wide_rounds(self, width: int) -> bool:
        """Tell whether a generation of CMA-ES makes better use of a round than the trust region."""
        context = self._context
        settings = self._settings
        is_wide = width >= max(settings.leading_batch, settings.leading_points * self._dims)
        is_smooth = self._is_plain and not (context.cube.has_steps or context.is_noisy)
        return is_wide and is_smooth and self.best.cost < np.inf and not context.is_pipelined

    @property
    def _needs_ripple_test(self) -> bool:
        context = self._context
        is_due = self._has_ripples is None and self._stage > Stage.SURROGATE
        return is_due and self._is_plain and not (context.cube.has_steps or context.is_noisy)

    def _is_stage_over(self) -> bool:
        settings = self._settings
        if self._stage is Stage.SURROGATE:
            coverage = min(self._coverage, 1)
            length = settings.head_start * coverage * (coverage if self._is_plain else 1)
            if not self._is_plain:  # the populations know nothing of terms
                length += settings.terms_span * self._unit
            return self._explored >= length
        if self._stage is Stage.EVOLUTION:
            if self._has_ripples:
                span = settings.rippled_span
            else:
                span = settings.evolution_span
            return self._explored >= span * self._unit
        if self._stage is Stage.ADAPTATION:
            first_run = self._adaptation
            has_ended = first_run.starts > 1 or bool(first_run.task and first_run.task.is_done)
            return has_ended or first_run not in self._methods
        return False

    def _begin_next_stage(self) -> None:
        self._stage = Stage(self._stage + 1)
        self._explored = 0
        for method in (self._polishing, *self._methods):
            method.used = 0.0
        if self._is_separable is False and self._coverage <= 1:
            self._lines.used = self._settings.lines_delay * self._unit

    def _next_method(self, may_polish: bool) -> _Method:
        """Choose the one that is furthest behind its share. A further lane may take any."""
        free = [method for method in self._methods if not method.lanes]
        due = [method for method in free if self._share(method)]
        is_late = self._stage >= Stage.ADAPTATION
        if is_late:
            fallback = self._restarts
        else:
            fallback = self._looking
        method = min(due or free or [fallback], key=self._used_with_turn)
        polishing = self._polishing
        if not self._needs_polishing():
            polishing.used = max(polishing.used, method.used)
            return method
        is_behind = self._used_with_turn(polishing) <= self._used_with_turn(method)
        if may_polish and (is_behind or not due):
            return polishing
        return method

    def _used_with_turn(self, method: _Method) -> float:
        """Count half a turn in advance, so that a method with a small share starts late."""
        return method.used + 0.5 * self._turn_length / (self._share(method) or 1)

    @property
    def _turn_length(self) -> float:
        """The runs in one turn. Turns grow with the search, so that there are few of them."""
        settings = self._settings
        return max(settings.turn_span * self._unit, settings.turn_share * self._spent)

    def _needs_polishing(self) -> bool:
        """Tell whether the best run needs a descent: not if one has ended, or CMA-ES is at it."""
        task = self._polishing.task
        if task and self._is_leading(task.best):
            return not task.is_done
        for method in (self._adaptation, self._nearby):
            if method.task and method.is_under_way and self._is_leading(method.task.best):
                return self._context.cube.has_steps or not self._is_plain
        return True

    def _shares(self, method: _Method) -> Shares:
        """Choose the shares that suit what is known of the problem."""
        context = self._context
        settings = self._settings
        if method is self._restarts and self._has_ripples is not None:
            if self._has_ripples:
                return settings.rippled_shares
            return settings.smooth_shares
        if method is self._hops:
            if self._is_plain or self.best.violation:
                return NO_SHARES
            if context.cube.has_steps or context.is_quantized:
                return settings.stepped_hop_shares
        return method.shares

    def _share(self, method: _Method) -> float:
        """Work out a method's present share of the runs."""
        settings = self._settings
        share = self._shares(method)[self._stage]
        if method is self._polishing:
            if not self._polishing_gains:
                return share * settings.idle_polish_factor
            if self._is_multimodal:
                return share
            return share * settings.unimodal_factor
        if method is self._looking and self._is_plain:
            share *= min(self._coverage, 1)
        if method is self._lines:
            if self._stage is Stage.SURROGATE and not self._is_plain:
                return 0.0
            boost = max(self._coverage, 1)  # in very few variables, lines cover much of the box
            if self._stage is Stage.CONTEST:
                share *= boost
            else:
                share *= boost * boost
            if self._is_separable is False:
                share *= settings.interacting_factor
        if method is self._winner:
            share *= settings.winner_factors[self._stage]
        return share

    def _is_gain(self, earlier: Sample, found: Sample) -> bool:
        """Tell whether polishing has gained enough to go on. In one basin, any gain is."""
        if not found.rank < earlier.rank:
            return False
        if self._is_multimodal or not self._is_plain:
            least = self._settings.least_gain
        else:
            least = 0.0
        return bool(earlier.violation) or earlier.cost - found.cost > least * self._scale

    @property
    def _is_multimodal(self) -> bool:
        """Whether ripples, a hill between two runs or a population show further basins."""
        has_lost = self._winner in (self._evolution, self._adaptation, self._nearby)
        return self._surrogate.is_multimodal or has_lost or bool(self._has_ripples)

    @property
    def _has_short_choices(self) -> bool:
        context = self._context
        return int(context.cube.is_categorical.sum()) > len(context.categories.axes)

    @property
    def _is_plain(self) -> bool:
        return self._context.archive.layout.is_plain

    @property
    def _scale(self) -> float:
        """The size of the cost, or how far the search has seen it change if that is less."""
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
        """Advance a task until it is done or `is_over`, and count its runs."""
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
        """Run a task for one turn."""
        end = task.spent + self._turn_length
        return (yield from self._run(task, lambda: task.spent >= end))

    def _descend(self, task: Pausable, width: int, is_challenger: bool = False) -> Phase:
        """Descend until only digits are left, which are for `_polish`, or it meets the best run."""
        settings = self._settings

        def is_over() -> bool:
            if self._is_leading(task.best):
                if self._is_plain and task.spent > settings.leading_span * self._unit:
                    return True
                if self._has_short_choices:  # whose other values come last
                    return False
            elif is_challenger and task.best.distance(self.best) < settings.same_basin:
                return True
            elif self._stage >= Stage.ADAPTATION:
                gap = task.best.cost - self.best.cost
                if not task.spread * settings.descent_hope < gap:
                    return False
            return not task.best.violation and 0 < task.spread < settings.digits * self._scale

        yield from self._run(task, is_over)
        if self._is_leading(task.best) and width == (self._context.batch_size or 1):
            self._polishing.task = task
        return task.best

    def _polish(self, method: _Method, width: int) -> Phase:
        """Go on with the descent that holds the best run, or start one there."""
        if not (method.task and self._is_leading(method.task.best)):
            method.task = self._descent(self.best, self._settings.small_radius, width)
        return (yield from self._continue(method.task))

    def _look(self, method: _Method, width: int) -> Phase:
        """Sample the whole box, and descend from a new best point or in a new basin."""
        earlier = self.best
        found = yield from self._run(self._task(self._surrogate.sample(width, self._spent)))
        is_best = found.rank < earlier.rank and self._is_leading(found)
        start = found if is_best else (yield from self._surrogate.new_basin())
        if start is None:
            return found
        task = self._descent(start, self._settings.later_radius, width)
        return (yield from self._descend(task, width, is_challenger=True))

    def _restart(self, method: _Method, width: int) -> Phase:
        """Descend from the best of a few random points, which mostly keep off the walls."""
        settings = self._settings
        method.starts += 1
        points = self._context.stream.uniform(max(settings.restart_points, width), self._dims)
        if method.starts % settings.whole_box_period:
            points = 0.5 + settings.restart_width * (points - 0.5)
        return (yield from self._descend_from(points, width))

    def _hop(self, method: _Method, width: int) -> Phase:
        """Descend from a point near the best run. Limits and steps make traps along a valley."""
        settings = self._settings
        points = self.best.point + settings.hop * self._context.stream.normal(width, self._dims)
        return (yield from self._descend_from(points, width))

    def _try_long_choices(self, method: _Method, width: int) -> Phase:
        search = LocalSearch(self._context, width, self._is_leading, self._spent)
        task = self._task(search.try_long_choices(self.best), self.best)
        found = yield from self._run(task)
        if not task.spent:  # every value has been tried here, so the others go first
            method.used += self._turn_length
        return found

    def _descend_from(self, points: Array, width: int) -> Phase:
        phase = "descent" if self._is_plain else "models"  # these runs count with their descent
        start = yield from self._run(self._task(_best_of(self._context, points, phase)))
        task = self._descent(start, self._settings.later_radius, width)
        return (yield from self._descend(task, width, is_challenger=True))

    def _search_lines(self, method: _Method, width: int) -> Phase:
        """Search along each axis. If the variables interact, that seldom pays, and it waits."""
        context = self._context
        settings = self._settings
        if self._is_separable is None:
            self._is_separable = yield from is_separable(context, self.best)
            if not self._is_separable:
                method.used += settings.lines_delay * self._unit
                return self.best
        is_near = method.task and method.task.best.distance(self.best) < settings.same_basin
        if not (method.is_under_way and (self._is_separable or is_near)):
            method.starts += 1
            phase = brent_step(context, self.best, settings.lines_patience * method.starts)
            method.task = self._task(phase, self.best)
        assert method.task is not None
        return (yield from self._continue(method.task))

    def _evolve(self, method: _Method, width: int) -> Phase:
        """Go on with differential evolution, or restart it with more members."""
        settings = self._settings
        if method.task is None or method.task.is_done:
            size = settings.members_span * self._unit + settings.members
            size += size * min(method.starts, settings.most_doublings) // 2
            method.task = self._task(differential_evolution(self._context, size))
            method.starts += 1
        return (yield from self._continue(method.task))

    def _adapt(self, method: _Method, width: int) -> Phase:
        """Run CMA-ES from each new basin, or else anywhere with twice the population (IPOP)."""
        context = self._context
        settings = self._settings
        if method.task is None or method.task.is_done:
            centre = self.best.point
            size = settings.restart_size
            if not self._adapted:  # a lucky run is a worse place to look from
                runs = context.niches.runs().points
                centre = runs[: len(runs) // 3 + 1].mean(axis=0)
            elif self.best.distance(self._adapted) < settings.same_basin:
                centre = 0.2 + 0.6 * context.stream.uniform(self._dims)
                self._doublings = min(self._doublings + 1, settings.most_doublings)
                size <<= self._doublings
            method.starts += 1
            self._adapted = self.best
            method.task = self._cmaes(centre, settings.restart_sigma, size)
        return (yield from self._continue(method.task))

    def _adapt_nearby(self, method: _Method, width: int) -> Phase:
        """Run CMA-ES close around the best run, for small ripples and for kinks."""
        settings = self._settings
        if method.task is None or method.task.is_done:
            sigma = settings.nearby_sigmas[method.starts % len(settings.nearby_sigmas)]
            method.starts += 1
            method.task = self._cmaes(self.best.point, sigma, settings.nearby_size)
        return (yield from self._continue(method.task))

    def _cmaes(self, centre: Array, sigma: float, size: float) -> Pausable:
        width = self._context.batch_size or 1
        return self._task(cmaes(self._context, centre, sigma, size, width, lambda: self.best))


def _best_of(context: Context, points: Array, phase: str) -> Phase:
    context.phase = phase
    return (yield context.cube.snap(points)).best()
