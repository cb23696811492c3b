"""Stands between a search and whoever computes the values."""

import math
import sys
import time

import numpy as np

from cfo._doubts import Warner
from cfo._errors import CFOWarning
from cfo._evaluation import loops
from cfo._evaluation.batch import Batch
from cfo._evaluation.ledger import Ledger
from cfo._evaluation.options import Display, Options
from cfo._problem.constraints import total_violation
from cfo._problem.space import Space
from cfo._result import Result, Status
from cfo._searches.protocol import Scores, Search
from cfo._store.cache import Cache
from cfo._store.journal import JournalWriter
from cfo._types import Array
from cfo._workers.results import Results


class Evaluator:
    """Call `next_points`, `record` their results in any order, and `settle`.

    Stops are checked between batches, so that they fall on the same evaluation however the work
    is shared out. Only `max_time` and exceptions can end a batch early.
    """

    def __init__(
        self,
        search: Search,
        space: Space,
        options: Options,
        journal: JournalWriter | None,
        bar: Display | None,
    ) -> None:
        self.search, self.space, self.options = search, space, options
        self.ledger = Ledger(options, len(space.lower), space.lower.dtype)
        self.status, self.journalled = Status.RUNNING, journal is not None
        self._batch: Batch | None = None
        self._replayed: list[int] = []
        self._columns = 0
        self._budget = options.max_evaluations or sys.maxsize
        self._patience = max(50, 25 * len(space.free))  # outlasts a sweep's first eleven runs
        self._cache = Cache(journal) if options.cache else None
        if self._cache and space.shortening:
            space.stored = self._cache.stored_points()
        self._warner, self._doubts = Warner(), journal.doubts if journal else []
        self._bar = bar
        self.halts: dict[int, BaseException] = {}  # by place in the batch; the first is raised
        self.deadline = time.monotonic() + (options.max_time or math.inf)

    @property
    def result(self) -> Result:
        return self.ledger.result(self.status, self.search.ending)

    def out_of_time(self) -> bool:
        return time.monotonic() >= self.deadline and self.ledger.evaluations > 0

    def next_points(self, width: int = 1) -> Array | None:
        """The points that must be paid for next, or None once the search is over."""
        self._warn()
        while self.status is Status.RUNNING:
            if self._batch is None:
                self._batch = self._propose(width)
            if self._batch.to_pay:
                return self._batch.unpaid_points()
            self.settle()
        return None

    def record(self, start: int, results: Results) -> None:
        """Take the results for `next_points()[start:]`."""
        batch = self._batch
        assert batch is not None
        batch.fill(start, results)
        self.ledger.evaluations += results.known
        if self._cache:
            self._cache.store(
                batch, list(batch.to_pay[start : start + results.settled]), results.doubts
            )
        self._doubts += results.doubts
        if results.halt is not None:
            self.halts[start] = results.halt
        elif self._doubts:
            try:
                self._warn()
            except CFOWarning as error:  # the user has made warnings errors
                self.halts[start] = error
        self.show_progress()

    def _warn(self) -> None:
        if self._doubts:
            doubts, self._doubts = self._doubts, []
            self._warner.pass_on(doubts)

    def settle(self) -> None:
        """Close the batch, and decide whether to go on."""
        if self.halts:
            raise self.halts[min(self.halts)]
        batch = self._batch
        assert batch is not None
        complete = self._close(batch)
        batch.check_constraint_count(self._columns)
        self.check_stops(complete)

    def check_stops(self, complete: bool) -> None:
        ledger, options = self.ledger, self.options
        self.show_progress()
        ended = (complete and self.search.done) or ledger.evaluations >= self._budget
        called_off = options.callback is not None and self._callback_stops()
        if not ledger.has_value and (ended or ledger.evaluations >= self._patience):
            self.status = Status.ALL_FAILED
        elif options.target is not None and ledger.standing >= (0, options.sign * options.target):
            self.status = Status.TARGET
        elif complete and self.search.done:
            self.status = Status.COMPLETED
        elif called_off:
            self.status = Status.CALLBACK
        elif ledger.evaluations >= self._budget:
            self.status = Status.MAX_EVALUATIONS
        elif not complete or self.out_of_time():
            self.status = Status.MAX_TIME

    def abort(self, status: Status) -> None:
        """End now, and keep what the open batch has cost."""
        self.status = status
        if self._batch is not None:
            self._close(self._batch)

    def show_progress(self) -> None:
        if self._bar:
            ledger = self.ledger
            self._bar.show(ledger.evaluations, ledger.failed, ledger.value, -ledger.standing[0])

    def release(self) -> None:
        if self._cache:
            self._cache.close(gave_up=self.status is Status.ALL_FAILED)
        if self._bar:
            self.show_progress()
            self._bar.close()

    def _propose(self, width: int) -> Batch:
        in_order = self.options.order_matters or not self.ledger.has_value
        batch = Batch(self.search.ask(1 if in_order else width), self.space)
        budget = self._budget - self.ledger.evaluations
        if self._cache:
            self._replayed = self._cache.plan(batch, budget)
            self.ledger.evaluations += len(self._replayed)
            self.ledger.replayed += len(self._replayed)
        else:
            batch.to_pay = batch.to_pay[:budget]
        return batch

    def _close(self, batch: Batch) -> bool:
        """Enter the batch in the ledger, then tell the search. Returns whether it was whole."""
        ledger = self.ledger
        free = self._cache.complete(batch) if self._cache else 0
        complete = bool(np.count_nonzero(batch.known) == len(batch.known))
        if not complete:
            batch.values[~batch.known] = np.nan
        scores = self._unranked_scores(batch)
        answers, start, failures = [], 0, 0
        for stream, points in batch.proposals:
            rows = slice(start, start + len(points))
            part = scores if len(batch.proposals) == 1 else scores.take(rows)
            leader, failed, lowest = loops.score(
                batch.values[rows], self.options.sign, part.fitness, part.violation
            )
            known = len(points) if complete else int(np.count_nonzero(batch.known[rows]))
            if known:
                if not batch.known[start + leader]:  # all that is known has failed
                    leader = int(np.flatnonzero(batch.known[rows])[-1])
                best = start + leader
                found = batch.points[best], batch.values[best], batch.constraints.get(best)
                ledger.offer(part.standing(leader), stream, *found)
                ledger.lowest_fitness = min(ledger.lowest_fitness, lowest)
                answers.append((stream, part, known))
            start, failures = rows.stop, failures + failed
        self._batch = None
        ledger.cached += free
        ledger.batches += len(answers)
        if failures:
            self._count_failures(batch, scores)
        for answer in answers:
            self.search.tell(*answer)
        return complete

    def _unranked_scores(self, batch: Batch) -> Scores:
        fitness = np.empty(len(batch.values), batch.values.dtype)
        if batch.constraints and not self._columns:
            rows = (row for _, row in sorted(batch.constraints.items()))
            self._columns = next((len(row) for row in rows if not np.isnan(row).all()), 0)
        if not (self._columns or any(map(len, batch.constraints.values()))):
            return Scores(fitness, np.zeros(len(fitness)))
        table = batch.constraint_table(self._columns or 1)
        return Scores(fitness, total_violation(table), table if self._columns else None)

    def _count_failures(self, batch: Batch, scores: Scores) -> None:
        charged = np.array(sorted([*batch.to_pay, *self._replayed]), int)
        failed = charged[batch.known[charged] & (scores.fitness[charged] == -np.inf)]
        self.ledger.failed += len(failed)
        if len(failed) and self.ledger.first_failure is None:
            first = int(failed[0])
            returned = f"func returned {batch.values[first]}".replace("nan", "NaN")
            where = batch.points[first].astype(float).tolist()
            self.ledger.first_failure = batch.errors.get(first, f"{returned} at x = {where}")

    def _callback_stops(self) -> bool:
        assert self.options.callback is not None
        try:
            return bool(self.options.callback(self.result))
        except StopIteration:
            return True
