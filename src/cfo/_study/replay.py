"""Answers a search from what is remembered, and tells it of runs that it did not propose."""

from collections.abc import Callable
from typing import cast

import numpy as np

from cfo._errors import ReturnValueError
from cfo._problem.outputs import CONSTRAINED
from cfo._problem.problem import Problem
from cfo._store.journal.encoding import decode, encode_rows
from cfo._store.journal.writer import Change
from cfo._store.reuse.cache import Cache, Plan
from cfo._store.runs import Run, Stored, in_bulk
from cfo._study import loops
from cfo._study.batch import Batch
from cfo._study.ledger import Ledger
from cfo._study.protocol import LearningSearch, Made, Scores, Search
from cfo._study.scorer import Scorer
from cfo._warnings import PendingWarning

_MOST_LEARNT = 3000  # runs at one time: the best. The cache still answers for all.


class Replay:
    """Stands between the evaluator and the cache of stored runs."""

    def __init__(
        self, cache: Cache, search: Search, scorer: Scorer, ledger: Ledger, problem: Problem
    ) -> None:
        self._cache = cache
        self._search = search
        self._scorer = scorer
        self._ledger = ledger
        self._space = problem.space
        self._sign = problem.specification.sign
        self._has_cases = problem.cases is not None  # and only whole designs can be ranked
        self.step = 0
        self._known_sizes = cache.known_sizes
        self.tags: list[bytes] = []  # of the open batch
        self._plan = Plan([], [], [], [])

    @in_bulk()
    def begin(self, retry_failed: bool, is_transient: Callable[[str], bool] | None) -> None:
        """Mark failures to be run again, charge confirmations, and give the search a warm start."""
        rows = self._cache.unused() if retry_failed else []
        if rows:
            fitness = self._scores_of(self._recall(rows), False).fitness
            self._cache.retry([rows[k] for k in np.flatnonzero(fitness == -np.inf)])
        elif is_transient and self._cache.journal:
            rows = self._cache.unused()
            self._cache.retry([row for row in rows if is_transient(row.run.error or "")])
        confirmations = self._cache.charged_confirmations
        failed = [run.error or "there is no value" for run in confirmations if run.has_failed]
        self._ledger.count_runs(len(confirmations), are_replayed=True)
        self._ledger.count_failures(len(failed), lambda: failed[0])
        if self._search.learns:
            self.learn(self._cache.warm_start(0, ()), 0)

    def plan(self, batch: Batch, budget: int) -> None:
        """Fill in what is known, and cut `to_pay` down to the rest, within the budget."""
        ledger = self._ledger
        self.step += 1
        self.tags = self._cache.tags(encode_rows(batch.designs))
        plan = self._plan = self._cache.plan(self.tags, batch.to_pay, budget)
        batch.to_pay = []
        budget = budget - len(plan.replayed)
        ledger.count_runs(len(plan.replayed), are_replayed=True)
        self._fill(batch, plan.free + plan.replayed)
        if self._search.learns:
            warm_start = self._cache.warm_start(
                self.step, (self.tags[index] for index in plan.to_pay)
            )
            budget -= self.learn(warm_start, budget)
        batch.to_pay = plan.to_pay[:budget]

    def store(
        self,
        tags: list[bytes],
        runs: list[Run],
        warnings: list[PendingWarning],
        change: Change | None,
    ) -> ReturnValueError | None:
        """Remember runs, which by default settle equal pending designs. Return any mistake."""
        cache = self._cache
        log = self._cache.log
        if change is None:
            if log.pending:
                asks = log.find(map(cache.key, tags), log.pending)
            else:
                asks = []
            change = Change(settled=list(filter(None, asks)))
        cache.store(tags, runs, warnings, change)
        if self._known_sizes and runs and not runs[0].has_failed:
            self._compare_sizes(runs[0])
        if self._cache.has_bare_rows and any(CONSTRAINED in run.named for run in runs):
            return ReturnValueError(
                f"known must have the columns {CONSTRAINED}[0] and so on, since func returns a "
                "cfo.Constrained, got none. Or return named outputs, and give constraints on them."
            )
        return None

    def complete(self, batch: Batch) -> list[int]:
        """Give a batch's repeated designs their results. Return the places of charged runs."""
        twins = [index for index in self._plan.twins if self.tags[index] in self._cache]
        self._fill(batch, twins, may_raise=False)
        self._ledger.count_cached(len(twins) + len(self._plan.free))
        return [*batch.to_pay, *self._plan.replayed]

    def weigh_unused_runs(self) -> None:
        """Check at the end whether a stored run that the search never met beats its best."""
        rows = [row for row in self._cache.unused() if not row.is_off_grid]
        if self._search.is_noisy or not rows:
            return
        if self._search.has_estimate:
            self.learn(rows if self._search.learns else [], 0, may_raise=False)
            return
        batch = self._recall(rows, may_raise=False)
        scores = self._scores_of(batch, False)
        leader = int(scores.order()[0])
        rank = scores.rank(leader)
        if rank < self._ledger.rank and rank.cost < np.inf:
            if self._search.learns:
                self._ledger.keep(rank, -np.inf, batch.best(leader))
            else:
                self._ledger.note_better_unmet(batch.best(leader))

    def _compare_sizes(self, paid: Run) -> None:
        """Remark on known arrays that are shorter than a run's. They may lack the worst entry."""
        for name, size in self._known_sizes.items():
            if np.size(paid.named.get(name, 0)) > size:
                self._cache.remarks += (
                    f" The first run gave {np.size(paid.named[name])} entries of {name}, but no "
                    f"known row has more than {size}."
                )
        self._known_sizes = {}

    def learn(self, rows: list[Stored], budget: int, may_raise: bool = True) -> int:
        """Tell the search of stored runs, and return how many were charged to the budget."""
        if not rows:
            return 0
        ledger = self._ledger
        batch = self._recall(rows, may_raise)
        scores = self._scores_of(batch, False)
        charged = [k for k, row in enumerate(rows) if row.is_charged][:budget]
        failed = [k for k in charged if scores.fitness[k] == -np.inf]
        ledger.count_runs(len(charged), are_replayed=True)
        ledger.count_failures(len(failed), lambda: self._scorer.explain_failure(batch, failed[0]))
        is_off_grid = np.array([row.is_off_grid for row in rows])
        scores.fitness[is_off_grid] = -np.inf
        scores.violation[is_off_grid] = np.inf
        costs = -scores.fitness[scores.fitness > -np.inf]
        order = scores.order()
        ledger.note_costs(costs.min(initial=np.inf), costs.max(initial=-np.inf))
        rank = scores.rank(order[0])
        if rank < ledger.rank and not self._search.has_estimate:
            ledger.keep(rank, -np.inf, batch.best(int(order[0])))
        if not self._has_cases:
            order = order[:_MOST_LEARNT]
        kept = np.sort(order)
        batch = self._recall([rows[k] for k in kept], may_raise)
        points = self._space.locate(batch.designs)
        scores = self._scores_of(batch, True)
        made = Made(points, batch.designs, scores, is_off_grid[kept])
        cast(LearningSearch, self._search).learn(made)
        estimate = self._search.estimate if self._has_cases else None
        if estimate:
            ledger.revise(estimate)
        return len(charged)

    def _recall(self, rows: list[Stored], may_raise: bool = True) -> Batch:
        """Make a scored batch of stored runs."""
        designs = decode(b"".join(row.key for row in rows), self._space.lower.dtype)
        batch = Batch(designs.reshape(len(rows), -1))
        places = list(range(len(rows)))
        batch.recall(places, [row.run for row in rows])
        self._assess(batch, places, may_raise)
        return batch

    def _fill(self, batch: Batch, places: list[int], may_raise: bool = True) -> None:
        if places:
            batch.recall(places, [self._cache[self.tags[index]] for index in places])
            self._assess(batch, places, may_raise)

    def _assess(self, batch: Batch, places: list[int], may_raise: bool) -> None:
        mistake = self._scorer.assess(batch, places)
        if mistake and may_raise:
            raise mistake

    def _scores_of(self, batch: Batch, with_terms: bool) -> Scores:
        scores = self._scorer.unranked_scores(batch, with_terms)
        loops.score(batch.values, self._sign, scores.fitness, scores.violation)
        return scores
