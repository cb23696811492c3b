"""Runs a search whose results come at any time, and replays it from its events.

The search is a function of its asks, results, withdrawals and imports of other fits' runs, in their
order. Each is written down as an event, and a fit that resumes sends the events through the same
code.
"""

import sys
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from cfo._result import Status
from cfo._store.journal.encoding import encode_rows
from cfo._store.journal.tables import ASK, HELD_RESULT, RESULT, START, WARM_START, WITHDRAWAL, Event
from cfo._store.journal.writer import Change
from cfo._store.runs import Run, in_bulk
from cfo._study.batch import Batch
from cfo._study.evaluator import Evaluator
from cfo._study.protocol import LearningSearch, Made, Proposal
from cfo._types import Array
from cfo._workers.results import RunResults


class _Arrival(NamedTuple):
    """A result that the search has yet to be told. A design that may not run has no `run`."""

    order: int
    asked: bytes | None
    key: bytes
    run: Run | None
    is_charged: bool = False
    is_fresh: bool = False  # whether this fit has paid for it


class AnyOrder:
    """Takes over from the evaluator's rounds. `out` has the awaited designs' keys, by ask.

    Designs that the search has proposed, and that nobody has asked for yet, wait in a queue.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        assert evaluator.cache is not None and evaluator.replay is not None
        self._evaluator = evaluator
        self._cache = evaluator.cache
        self._replay = evaluator.replay
        self._search = cast(LearningSearch, evaluator.search)
        self._log = evaluator.log
        self._ledger = evaluator.ledger
        self._variables = evaluator.space.variables
        self.out: dict[int, bytes] = {}
        self._queue: list[bytes] = []
        self._twins: list[bytes] = []  # runs that were proposed again while they were under way
        self._arrivals: list[_Arrival] = []

    def begin(self, asks: Mapping[int, int]) -> None:
        """Take over in the middle of a round. `asks` have the places of its pending designs."""
        event = self._start_event(asks)
        self._log.note(Change(event=event))
        self._start(event)
        self._catch_up([])

    @in_bulk()
    def resume(self) -> None:
        """Replay the journal's events for as long as the search does what it did then."""
        evaluator = self._evaluator
        events = self._log.events
        with evaluator.without_budget():
            kept = self._retrace(events[0])
        if kept:
            self._start(events[0])
            while kept < len(events) and self._repeat(events[kept]):
                kept += 1
        self._cache.leave_events(kept)
        if not kept and evaluator.batch is not None:
            event = self._start_event({})
            self._log.note(Change(event=event))
            self._start(event)
        self._catch_up([run for event in events[kept:] for run in event.runs])
        if kept < len(events) or evaluator.status is Status.TARGET:
            self._check_stops(anew=True)

    def ask(self, count: int | None) -> list[int]:
        """Ask for at most `count` new designs, or else a round. Pending ones count as spent."""
        self.settle()
        room = self._evaluator.budget - self._ledger.evaluations - len(self.out)
        if self._evaluator.status is not Status.RUNNING or room <= 0:
            return []
        self._fill_queue(count)
        asked = self._log.number(self._queue[: min(count or room, room)])
        event = Event(ASK, list(asked), b"".join(asked.values()), number=count)
        self._log.note(Change(asked, event=event))
        self._hand_out(event)
        return list(asked)

    def tell(
        self, asks: Sequence[int | None], designs: Array, results: RunResults, is_held: bool = False
    ) -> None:
        """Store the results of designs as they were made. Held ones wait for `settle`."""
        evaluator = self._evaluator
        batch = Batch(designs[: results.known])
        batch.fill(0, results)
        mistake = evaluator.assess(batch, batch.to_pay, results)
        runs = evaluator.scorer.runs(batch, batch.to_pay, results, mistake is None)
        keys = encode_rows(batch.designs)
        told = asks[: len(runs)]
        is_inside = self._variables.are_within_range(batch.designs).tolist()
        if self._cache.journal:
            first = self._cache.journal.last_run + 1
        else:
            first = 1
        ids = [first + k if is_inside[k] else None for k in range(len(runs))]
        kind = HELD_RESULT if is_held else RESULT
        event = Event(kind, told, runs=ids)
        if runs:
            change = Change(settled=list(filter(None, told)), event=event)
            tags = self._cache.tags(keys[: len(runs)])
            mistake = self._replay.store(tags, runs, results.warnings, change) or mistake
        if len(runs) < len(keys):  # it has halted the fit, and stays pending
            runs.append(Run(np.nan, None, batch.errors[len(runs)], None))
        made = zip(keys, runs, is_inside, strict=True)
        self._arrive(asks, [(key, run) if inside else None for key, run, inside in made], True)
        evaluator.conclude(next(iter(asks), 0) or 0, results, mistake)
        if not is_held:
            self.settle()

    def withdraw(self, asks: Sequence[int]) -> None:
        settled = [ask for ask in asks if ask in self._log.pending]
        self._log.note(Change(settled=settled, event=Event(WITHDRAWAL, asks)))
        self.settle()
        self._withdraw(asks)

    def settle(self) -> None:
        """Give the search what has arrived, in the order in which it was asked for."""
        if self._arrivals:
            arrivals = sorted(self._arrivals, key=lambda one: one.order)
            self._arrivals = []
            self._enter(arrivals)
            self._settle_twins()
            self._check_stops(anew=False)

    def _check_stops(self, anew: bool) -> None:
        """Check the stops. Unless that is done `anew`, an earlier stop holds."""
        if anew or self._evaluator.status is Status.ALL_FAILED:
            self._evaluator.reopen()
        self._evaluator.check_stops(complete=True)

    def _retrace(self, start: Event) -> int:
        """Replay the rounds before the events, whatever today's stops say. Return 1 if they fit."""
        evaluator = self._evaluator
        evaluator.begin()
        while not self._search.done:
            evaluator.reopen()
            evaluator.propose(1)
            assert evaluator.batch is not None
            if self._replay.step == start.number:
                return int(self._start_event({}).points == start.points)
            if evaluator.batch.to_pay:
                break
            evaluator.settle()
        return 0

    def _repeat(self, event: Event) -> bool:
        """Replay one event, and return whether the search still does the same."""
        if event.kind != HELD_RESULT:
            self.settle()
        if event.kind == ASK:
            if self._evaluator.status is not Status.RUNNING:
                self._check_stops(anew=True)
            self._fill_queue(event.number)
            if b"".join(self._queue[: len(event.asks)]) != event.points:
                return False
            self._hand_out(event)
        elif event.kind == WITHDRAWAL:
            self._withdraw(event.asks)
        elif event.kind == WARM_START:
            self._learn(event, anew=True)
        elif all(run is None or run in self._cache.in_events for run in event.runs):
            rows = iter(self._cache.take_from_events(list(filter(None, event.runs))))
            self._arrive(
                event.asks, [next(rows)[1:3] if run else None for run in event.runs], False
            )
            if event.kind == RESULT:
                self.settle()
        else:
            return False
        return True

    def _start_event(self, asks: Mapping[int, int]) -> Event:
        """Make the event that records the round in which the search left its rounds."""
        assert self._evaluator.batch is not None
        designs = self._evaluator.batch.designs
        journal = self._cache.journal
        by_place = {place: ask for ask, place in asks.items()}
        return Event(
            START,
            [by_place.get(place) for place in range(len(designs))],
            b"".join(encode_rows(designs)),
            [journal.last_run if journal else 0],
            self._replay.step,
        )

    def _start(self, event: Event) -> None:
        """Leave the rounds, and sort the open round's designs into known, pending and queued."""
        batch = self._evaluator.take_batch()
        self._search.leave_rounds()
        charged = set(self._replay.complete(batch))
        tags = self._replay.tags
        for place, key in enumerate(encode_rows(batch.designs)):
            if batch.known[place]:
                run = None
                if place not in batch.blocked:
                    run = self._cache[tags[place]]
                self._arrivals.append(_Arrival(0, key, key, run, place in charged))
            elif ask := event.asks[place]:
                self.out[ask] = key
            else:
                self._queue.append(key)

    def _catch_up(self, dropped: Sequence[int | None]) -> None:
        """Take in what other fits have run, withdrawn or asked for since the last event.

        `dropped` are the runs of events that could not be replayed.
        """
        cache = self._cache
        log = self._log
        last = max((row.id for row in cache.unused()), default=None)
        if not self._search.is_noisy:
            done = {row.key for row in cache.unused()}
        else:
            done = set()
        moot = [ask for ask, key in log.pending.items() if key in done or cache.find(key)]
        if moot:
            log.note(Change(settled=moot))
        gone = [ask for ask, key in self.out.items() if log.pending.get(ask) != key]
        if gone:
            log.note(Change(event=Event(WITHDRAWAL, gone)))
            self.settle()
            self._withdraw(gone)
        done.update(log.pending.values())
        retried = [cache.retried[run] for run in dropped if run in cache.retried]
        again = log.number([key for key in retried if key not in done and not cache.find(key)])
        others = {ask: key for ask, key in (log.pending | again).items() if ask not in self.out}
        others = {ask: key for ask, key in others.items() if self._may_run(key)}
        if last or others:
            event = Event(WARM_START, list(others), b"".join(others.values()), number=last)
            log.note(Change(again, event=event))
            self.settle()
            self._learn(event, anew=False)

    def _may_run(self, key: bytes) -> bool:
        """Tell whether a design is within today's bounds, and meets the limits checked first."""
        designs = self._evaluator.designs_of([key])
        excess = self._evaluator.scorer.specification.excess_before
        return bool(self._variables.admit(designs)[1][0] and excess(designs[0]).max(initial=0) <= 0)

    def _learn(self, event: Event, anew: bool) -> None:
        """Tell the search of other fits' runs and pending designs."""
        self._replay.learn(self._cache.take_unused(event.number or 0), sys.maxsize)
        designs = self._evaluator.designs_of([event.points])
        for ask, key, design in zip(event.asks, encode_rows(designs), designs, strict=True):
            self.out[ask or 0] = key
            if not self._take_from_queue(key):
                self._search.expect(design[None])
        for key in [key for key in self._queue if self._cache.find(key)]:
            self._take_from_queue(key)
            self._search.withdraw(self._evaluator.designs_of([key]))
        self._check_stops(anew)

    def _fill_queue(self, count: int | None) -> None:
        """Have the search propose until the queue is long enough.

        What is known or forbidden is answered at once.
        """
        evaluator = self._evaluator
        answered = True
        while answered and len(self._queue) < (count or 1):
            designs = self._search.propose(count and count - len(self._queue))
            batch = Batch(designs.reshape(-1, len(self._variables)))
            if evaluator.scorer.specification.checked_first:
                evaluator.scorer.block(batch)
            free = []
            queued = len(self._queue)
            for place, key in enumerate(encode_rows(batch.designs)):
                if place in batch.blocked:
                    free.append(_Arrival(0, key, key, None))
                elif run := self._cache.find(key):
                    free.append(_Arrival(0, key, key, run))
                    self._ledger.count_cached(1)
                elif self._is_under_way(key):
                    self._twins.append(key)
                else:
                    self._queue.append(key)
            if free:
                self._enter(free)
            answered = len(self._queue) - queued < len(batch.designs)

    def _is_under_way(self, key: bytes) -> bool:
        """Tell whether a run is out already, as in the other cases of a withdrawn design."""
        if self._search.is_noisy or not self._evaluator.problem.cases:
            return False
        return key in self._queue or key in self.out.values()

    def _settle_twins(self) -> None:
        """Give each twin the result of the run that it waited for, or withdraw it with that."""
        for key in [key for key in self._twins if not self._is_under_way(key)]:
            self._twins.remove(key)
            run = self._cache.find(key)
            if run:
                self._enter([_Arrival(0, key, key, run)])
                self._ledger.count_cached(1)
            else:
                self._search.withdraw(self._evaluator.designs_of([key]))

    def _hand_out(self, event: Event) -> None:
        self.out.update((ask or 0, self._queue.pop(0)) for ask in event.asks)
        if not self.out:
            self._check_stops(anew=False)

    def _take_from_queue(self, key: bytes) -> bool:
        is_there = key in self._queue
        if is_there:
            self._queue.remove(key)
        return is_there

    def _withdraw(self, asks: Sequence[int | None]) -> None:
        keys = [self.out.pop(ask) for ask in asks if ask in self.out]
        if keys:
            self._search.withdraw(self._evaluator.designs_of(keys))
            self._settle_twins()

    def _arrive(
        self, asks: Sequence[int | None], made: Sequence[tuple[bytes, Run] | None], is_fresh: bool
    ) -> None:
        """Note the runs that were made. One outside the bounds is None, and is withdrawn."""
        for ask, one in zip(asks, made, strict=False):
            if one is None:
                self._withdraw([ask])
                continue
            key, run = one
            asked = self.out.pop(ask or 0, None)
            if not asked and self._take_from_queue(key):
                asked = key
            self._arrivals.append(_Arrival(ask or sys.maxsize, asked, key, run, True, is_fresh))
            self._ledger.count_runs(1, are_replayed=not is_fresh)

    def _enter(self, arrivals: list[_Arrival]) -> None:
        """Enter results in the ledger, and give them to the search."""
        designs = self._evaluator.designs_of(one.key for one in arrivals)
        is_as_asked = all(one.key == one.asked for one in arrivals)
        if is_as_asked:
            fits = [True] * len(arrivals)
        else:
            fits = self._variables.admit(designs)[1].tolist()
        for is_on_grid in (True, False):
            places = [place for place, fit in enumerate(fits) if fit == is_on_grid]
            if places:
                self._enter_alike([arrivals[k] for k in places], designs[places], is_on_grid)
        estimate = self._search.estimate
        if estimate:
            self._ledger.revise(estimate)

    def _enter_alike(self, arrivals: list[_Arrival], designs: Array, is_on_grid: bool) -> None:
        """Enter results that are all on their variables' grids, or all off them."""
        evaluator = self._evaluator
        points = self._evaluator.space.locate(designs)
        batch = Batch(designs, [Proposal(0, points, designs)])
        runs = {place: one.run for place, one in enumerate(arrivals) if one.run}
        if len(runs) < len(arrivals):
            batch.to_pay = [place for place in batch.to_pay if place not in runs]
            evaluator.scorer.block(batch)
        batch.recall(list(runs), list(runs.values()))
        batch.to_pay = [place for place, one in enumerate(arrivals) if one.is_fresh]
        mistake = evaluator.scorer.assess(batch, runs)
        if mistake and not batch.to_pay:
            raise mistake
        charged = [place for place, one in enumerate(arrivals) if one.is_charged]
        ((_, scores, _),) = evaluator.enter(batch, charged, may_lead=is_on_grid)
        asked = [one.asked and evaluator.designs_of([one.asked])[0] for one in arrivals]
        made = Made(points, designs, scores, np.full(len(designs), not is_on_grid))
        self._search.receive(cast(list[Array | None], asked), made)
