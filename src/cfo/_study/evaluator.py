"""Stands between a search and whoever computes the values."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from cfo._errors import CFOWarning
from cfo._problem.constraints import total_violation
from cfo._problem.problem import Problem
from cfo._problem.space import keeping_nan
from cfo._result import Status
from cfo._store.journal.encoding import decode, encode_rows
from cfo._store.reuse.event_log import EventLog
from cfo._study import loops
from cfo._study.batch import Batch
from cfo._study.cases import CaseSearch
from cfo._study.ledger import Ledger
from cfo._study.options import Display, Options
from cfo._study.outage import Streak
from cfo._study.protocol import Proposal, Rank, Scores, Search
from cfo._study.scorer import Scorer
from cfo._types import Array
from cfo._warnings import PendingWarning, Warner
from cfo._workers.results import RunResults

if TYPE_CHECKING:
    from cfo._store.journal.writer import Change
    from cfo._store.reuse.cache import Cache
    from cfo._study.replay import Replay

_MOST_BLOCKED = 50_000  # designs, before the first that may run
_NO_LEADER = Rank(), 1


class Evaluator:
    """Asks a search for designs, scores their results, and checks the stops.

    Call `next_designs`, `record` their results in any order, and `settle`.

    Stops are checked between batches, so that they fall on the same evaluation however the work is
    shared out. Only `max_time` and exceptions can end a batch early.
    """

    def __init__(
        self,
        search: Search,
        problem: Problem,
        options: Options,
        cache: Cache | None,
        display: Display | None,
        warner: Warner,
    ) -> None:
        self._cases = CaseSearch(search, problem, problem.cases) if problem.cases else None
        search = self.search = self._cases or search
        self.problem = problem
        self.options = options
        self.cache = cache
        if self._cases:
            self.keepers = self._cases.keepers
        else:
            self.keepers = problem.keepers()
        space = self.space = problem.space
        if cache:
            self.log = cache.log
        else:
            self.log = EventLog()
        self.ledger = Ledger(options.sign, len(space.lower), space.lower.dtype)
        self.scorer = Scorer(problem.specification, problem.cases)
        self.status = Status.RUNNING
        self.halts: dict[int, BaseException] = {}  # by place in the batch; the first is raised
        self.deadline = time.monotonic() + (options.max_time or math.inf)
        self.batch: Batch | None = None
        self._leader = _NO_LEADER  # of the run whose files are kept, with its place negated
        self.budget = options.max_evaluations or sys.maxsize
        self.budget -= self.budget % problem.runs_per_design
        # Give up after so many failures without a success, but let CFO try all 11 gammas first.
        self._most_failures = max(50, 25 * len(problem.design_space.free)) * problem.runs_per_design
        self.replay: Replay | None = None
        if cache:
            from cfo._study import replay

            self.replay = replay.Replay(cache, search, self.scorer, self.ledger, problem)
        self.warner = warner
        self.display = display
        self.after_batch: Callable[[], bool] = bool  # it returns whether to stop the search
        self._has_begun = False
        self.streak = Streak()
        # The published method's calls of a function are exactly its points, and no others.
        self.may_check_outages = search.learns or problem.description.run is not None
        self._to_fitness = loops.scorer(space.lower.dtype == np.float64)
        # An array in and a float out, with nobody watching, needs no work for each run.
        self.is_bare = problem.specification.is_plain and not (cache or display)
        self.is_endless = not (options.order_matters or options.max_time or display)
        self.is_watched = bool(display or options.max_time or (cache and cache.journal))

    def go_on_from(self, earlier: Evaluator) -> None:
        """Take over the clock and the best run's files from the evaluator of a confirmation."""
        self.deadline = earlier.deadline
        self.keepers[:] = earlier.keepers

    def designs_of(self, keys: Iterable[bytes]) -> Array:
        return decode(b"".join(keys), self.space.lower.dtype).reshape(-1, len(self.space.lower))

    def out_of_time(self) -> bool:
        return time.monotonic() >= self.deadline and self.ledger.evaluations > 0

    def next_designs(self, width: int = 1) -> Array | None:
        """Return the designs that must be paid for next, or None once the search is over."""
        self.begin()
        while self.status is Status.RUNNING:
            if self.batch is None:
                self.propose(width)
            assert self.batch is not None
            if self.batch.to_pay:
                return self.batch.unpaid_designs()
            self.settle()
        return None

    def record(self, start: int, results: RunResults, change: Change | None = None) -> None:
        """Take the results for `next_designs()[start:]`. `change` has their asks."""
        batch = self.batch
        assert batch is not None
        if change and not self.replay:
            self.log.apply(change)
        batch.fill(start, results)
        self.ledger.count_runs(results.known)
        if self.is_bare and not (results.outputs or results.warnings or results.halt):
            return
        places = batch.to_pay[start : start + results.known]
        mistake = self.assess(batch, places, results)
        if self.replay:
            runs = self.scorer.runs(batch, places, results, mistake is None)
            tags = [self.replay.tags[index] for index in places[: len(runs)]]
            mistake = self.replay.store(tags, runs, results.warnings, change) or mistake
        self.conclude(start, results, mistake)

    def assess(
        self, batch: Batch, places: Sequence[int], results: RunResults
    ) -> BaseException | None:
        """Score results that the batch holds. Return the mistake that must end the fit, if any."""
        mistake = self.scorer.assess(batch, places)
        for offset, files in results.files.items():
            self._hand_over(files, batch, places[offset])
        return mistake

    def conclude(self, start: int, results: RunResults, mistake: BaseException | None) -> None:
        """Issue stored results' warnings, and note any exception that must end the search."""
        if results.halt is None:
            halt = mistake
        else:
            halt = results.halt
        warnings = results.warnings + self.scorer.specification.warnings
        if warnings and halt is None:
            try:
                self.warn(warnings)
            except CFOWarning as error:  # the user has made warnings errors
                halt = error
        if halt is not None:
            self.halts[start] = halt
        self.show_progress()

    def warn(self, warnings: list[PendingWarning]) -> None:
        """Warn once of each subject in this search, and keep the texts in the journal."""
        count = len(self.warner.texts)
        try:
            self.warner.pass_on(warnings)
        finally:
            if len(self.warner.texts) > count:
                self._store_warnings()

    def _store_warnings(self) -> None:
        if self.cache and self.cache.journal and self.cache.journal.is_open:
            self.cache.journal.note_warnings(self.warner.texts)

    def forget_failures(self, designs: list[Array]) -> None:
        """Take back failures that an outage caused, so that the next fit runs them again."""
        if self.cache and self.cache.journal:
            self.cache.journal.retire_failures(encode_rows(np.array(designs)))

    def settle(self) -> None:
        """Close the batch, and decide whether to go on."""
        self.raise_halt()
        assert self.batch is not None
        self.check_stops(self._close(self.batch))

    def raise_halt(self) -> None:
        if self.halts:
            raise self.halts[min(self.halts)]

    def check_stops(self, complete: bool) -> None:
        """Set the status if a stop is reached. `complete` says if the last batch was whole."""
        ledger = self.ledger
        options = self.options
        if self.is_endless and complete and ledger.has_value and not self.search.done:
            return
        self.show_progress()
        is_done = complete and self.search.done
        ended = is_done or ledger.evaluations >= self.budget
        called_off = self.after_batch()
        has_run_nothing = not (ledger.evaluations or ledger.has_value)
        most_blocked = 1 if ended else _MOST_BLOCKED
        if has_run_nothing and ledger.blocked >= most_blocked:
            self.status = Status.NO_ALLOWED_POINT
        elif (ended and not ledger.has_value) or self._has_only_failed():
            self.status = Status.ALL_FAILED
        elif self._has_reached_target():
            self.status = Status.TARGET
        elif is_done:
            self.status = Status.COMPLETED
        elif called_off:
            self.status = Status.CALLBACK
        elif ledger.evaluations >= self.budget:
            self.status = Status.MAX_EVALUATIONS
        elif not complete or self.out_of_time():
            self.status = Status.MAX_TIME
        elif options.patience and ledger.has_value and ledger.idle >= options.patience:
            self.status = Status.PATIENCE

    def check_time(self) -> None:
        if self.status is Status.RUNNING and self.out_of_time():
            self.status = Status.MAX_TIME

    def reopen(self) -> None:
        """Take back a stop, since later results may overturn it."""
        self.status = Status.RUNNING

    @contextmanager
    def without_budget(self) -> Iterator[None]:
        """Retrace an earlier search, however small today's budget is."""
        budget = self.budget
        self.budget = sys.maxsize
        try:
            yield
        finally:
            self.budget = budget

    def take_batch(self) -> Batch:
        """Hand the open batch over to whoever takes its results in any order."""
        batch = self.batch
        assert batch is not None
        self.batch = None
        return batch

    def abort(self, status: Status) -> None:
        """End now, and keep what the open batch has cost."""
        self.status = status
        if self.batch is not None:
            self._close(self.batch)

    def show_progress(self) -> None:
        if self.display:
            ledger = self.ledger
            self.display.show(
                ledger.evaluations,
                ledger.failed,
                ledger.best.value,
                ledger.rank.violation,
                ledger.front_size,
            )

    @contextmanager
    def releasing(self) -> Iterator[None]:
        """End the search. Within this context its best is final, and its journal still open."""
        try:
            if self.replay:
                self.replay.weigh_unused_runs()
            yield
            if self.status not in (Status.ERROR, Status.INTERRUPTED):
                self.warn(self.scorer.specification.warnings)
        finally:
            if self._cases:
                self._cases.release()
            if self.cache and self.cache.journal:
                self.cache.journal.close(self.status)
            if self.display:
                self.show_progress()
                self.display.close()

    def begin(self) -> None:
        """Issue the first warnings, and tell the search of stored runs. It does that once."""
        if self._has_begun:
            return
        self._has_begun = True
        if self.warner.texts:
            self._store_warnings()
        warnings = list(self.problem.warnings)
        if self.cache:
            warnings += self.cache.warnings
        self.warn(warnings)
        if self.replay:
            retries = bool(self.options.journal and self.options.journal.retry_failed)
            self.replay.begin(retries, self.problem.description.is_transient)
            if self._has_reached_target():
                self.status = Status.TARGET

    def _hand_over(self, files: object, batch: Batch, index: int) -> None:
        """Give a run's files to their keeper.

        That comes before the journal gets the run, so that no kill leaves the best without its
        files.
        """
        if self._cases and index not in batch.errors:
            self._cases.hold(batch.designs[index], files)
            return
        score = batch.scores.get(index)
        if score:
            violation = float(total_violation(score.rows))
        else:
            violation = 0.0
        rank = Rank(violation, -self.options.sign * batch.values[index])
        is_best = rank.cost < np.inf and rank <= self.ledger.rank and (rank, -index) < self._leader
        if is_best:
            self._leader = rank, -index
        self.keepers[0].receive(files, is_best)

    def _has_only_failed(self) -> bool:
        """Tell whether so many runs have failed, and none has worked, that the search ends."""
        ledger = self.ledger
        has_failed = ledger.evaluations == ledger.failed or (self._cases and not ledger.has_value)
        return bool(has_failed) and ledger.evaluations >= self._most_failures

    def _has_reached_target(self) -> bool:
        target = self.options.target
        rank = self.ledger.rank
        estimate = self.ledger.estimate
        if estimate:
            cost = estimate.sure_cost
        else:
            cost = rank.cost
        return target is not None and not rank.violation and cost <= -self.options.sign * target

    def propose(self, width: int) -> None:
        """Open a batch of the search's next designs, and fill in those that cost nothing."""
        is_wide = width > 1 and self.ledger.has_value and not self.options.order_matters
        proposals = self.search.ask(width if is_wide else 1)
        designs = self._designs(proposals[0])
        if len(proposals) > 1:
            designs = np.concatenate([designs, *map(self._designs, proposals[1:])])
        batch = Batch(designs, proposals)
        if self.search.may_lose_probes:
            lost = batch.set_aside_lost()
        else:
            lost = []
        if self.scorer.specification.checked_first:
            self.scorer.block(batch)
        self.batch = batch
        budget = self.budget - self.ledger.evaluations
        if self.replay:
            self.replay.plan(batch, budget)
        elif budget < len(batch.to_pay):
            batch.to_pay = batch.to_pay[:budget]
        if lost:
            lost = lost[: self.budget - self.ledger.evaluations - len(batch.to_pay)]
            batch.values[lost] = np.nan
            batch.known[lost] = True
            self.ledger.count_runs(len(lost))
            self.ledger.count_failures(len(lost))

    def _designs(self, proposal: Proposal) -> Array:
        if proposal.designs is not None:
            return proposal.designs
        if self.search.may_lose_probes:
            return keeping_nan(self.space.designs, proposal.points)
        return self.space.designs(proposal.points)

    def _close(self, batch: Batch) -> bool:
        """Enter the batch in the ledger, then tell the search. Return whether it was whole."""
        charged = self.replay.complete(batch) if self.replay else batch.to_pay
        self.batch = None
        complete = bool(np.count_nonzero(batch.known) == len(batch.known))
        for answer in self.enter(batch, charged, complete):
            self.search.tell(*answer)
        estimate = self.search.estimate
        if estimate:
            self.ledger.revise(estimate)
        return complete

    def enter(
        self, batch: Batch, charged: Iterable[int], complete: bool = True, may_lead: bool = True
    ) -> list[tuple[int, Scores, int]]:
        """Enter a batch in the ledger.

        Return for each proposal its stream, its scores, and how many of those are known.
        """
        ledger = self.ledger
        self._leader = _NO_LEADER
        if not complete:
            batch.values[~batch.known] = np.nan
        scores = self.scorer.unranked_scores(batch, self.search.learns or self.search.has_estimate)
        answers = []
        start = 0
        failures = 0
        for stream, points, _ in batch.proposals:
            rows = slice(start, start + len(points))
            if len(batch.proposals) == 1:
                part = scores
            else:
                part = scores.take(rows)
            leader, failed, lowest = self._to_fitness(
                batch.values[rows], self.options.sign, part.fitness, part.violation
            )
            if self.search.may_lose_probes:
                part = part._replace(is_undefined=np.isnan(batch.values[rows]))
            if complete:
                known = len(points)
            else:
                known = int(np.count_nonzero(batch.known[rows]))
            if known and may_lead:
                self._offer(batch, rows, start + leader, scores, stream)
            if known:
                ledger.note_costs(most=-lowest)
                answers.append((stream, part, known))
            if batch.blocked:
                self._rank_blocked(batch, rows, scores)
            start = rows.stop
            failures += failed
        ledger.count_batches(len(answers))
        if failures:
            self._count_failures(batch, scores, charged)
        if self.options.skips_errors:
            self.streak.note(batch, charged)
        if not ledger.has_several:
            ledger.note_designs(batch.designs[scores.fitness > -np.inf])
        if scores.constraints is not None:  # else the best run has the least
            ledger.note_costs(least=-scores.fitness.max())
        return answers

    def _offer(self, batch: Batch, rows: slice, leader: int, scores: Scores, stream: int) -> None:
        """Make a proposal's leading run the best one, if it beats the best so far."""
        if not batch.known[leader] or leader in batch.blocked:  # all that has run has failed
            ran = [
                k for k in range(rows.start, rows.stop) if batch.known[k] and k not in batch.blocked
            ]
            if not ran:
                return
            leader = ran[-1]
        rank = scores.rank(leader)
        search_decides = self.search.has_estimate and rank.cost < np.inf
        if self.ledger.takes(rank, stream) and not search_decides:
            self.ledger.keep(rank, stream, batch.best(leader))

    def _rank_blocked(self, batch: Batch, rows: slice, scores: Scores) -> None:
        """Rank forbidden designs below every run that worked, and by their violations."""
        violation = scores.violation[rows]
        worst = violation.max(where=violation < np.inf, initial=0)
        for index in filter(batch.blocked.__contains__, range(rows.start, rows.stop)):
            scores.violation[index] = worst + batch.blocked[index]
            self.ledger.note_blocked(batch.blocked[index], batch.designs[index])

    def _count_failures(self, batch: Batch, scores: Scores, charged: Iterable[int]) -> None:
        places = np.array(sorted(charged), int)
        failed = places[batch.known[places] & (scores.fitness[places] == -np.inf)]
        self.ledger.count_failures(
            len(failed), lambda: self.scorer.explain_failure(batch, int(failed[0]))
        )
