"""Stands between a search, which sees designs, and the loop, which sees runs."""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from cfo._problem.cases import Cases
from cfo._problem.model import Keeper
from cfo._problem.problem import Problem
from cfo._problem.space import keeping_nan
from cfo._store.journal.encoding import encode_rows
from cfo._study.case_scores import Row, by_design, gathered, rows_of
from cfo._study.protocol import Estimate, LearningSearch, Made, Proposal, Rank, Scores, Search
from cfo._types import Array

_OWN_ROUND = -2  # the stream in which stored designs get the cases that they lack
_APART = 0.02  # those designs from each other, in widths of the box
_MOST_LEARNT = 3000  # designs at one time: the best


@dataclass(eq=False)
class _Open:
    """A design whose runs are pending. For each case, it has the run and what came back."""

    design: Array
    runs: Array
    results: list[tuple[Array, Row] | None]
    is_asked: bool  # by the search


class CaseSearch:
    """Runs each design of the `inner` search in every case, and gives it one score for all.

    `cfo._study.protocol.LearningSearch` explains the members. `cases.runs` orders the runs.
    """

    has_estimate = True

    def __init__(self, inner: Search, problem: Problem, cases: Cases) -> None:
        self._inner = cast(LearningSearch, inner)
        self._problem = problem
        self._cases = cases
        self._space = problem.design_space
        self.keepers = problem.keepers()
        self.learns = inner.learns
        self.is_noisy = inner.is_noisy
        self.may_lose_probes = inner.may_lose_probes
        self._best: Estimate | None = None
        self._best_stream = -np.inf
        self._round: dict[int, _Open] = {}  # the last proposals, by stream, with a row per design
        self._slots = defaultdict[bytes, list[tuple[_Open, int]]](list)  # by each awaited run
        self._queue = deque[tuple[_Open, int]]()  # of runs that have yet to be proposed
        self._expected = set[bytes]()  # runs that another search has proposed
        self._partial = defaultdict[bytes, dict[int, tuple[Array, Row]]](dict)  # by design and case
        self._unfinished: list[Array] = []
        self._files: dict[bytes, Any] = {}

    @property
    def ending(self) -> str:
        return self._inner.ending

    @property
    def remark(self) -> str:
        return self._inner.remark

    @property
    def estimate(self) -> Estimate | None:
        if self._inner.has_estimate:
            return self._inner.estimate
        return self._best

    @property
    def done(self) -> bool:
        return self._inner.done and not (self._slots or self._unfinished)

    def ask(self, width: int) -> list[Proposal]:
        if self._unfinished:
            asked = {_OWN_ROUND: np.array(self._unfinished)}
            self._unfinished = []
        else:
            proposals = self._inner.ask(-(-width // len(self._cases)))
            asked = {one.stream: self._designs(one) for one in proposals}
        self._round = {k: _Open(d, self._runs(d), [], k != _OWN_ROUND) for k, d in asked.items()}
        return [Proposal(stream, one.runs, one.runs) for stream, one in self._round.items()]

    def tell(self, stream: int, scores: Scores, known: int) -> None:
        one = self._round[stream]
        scores = by_design(scores, self._problem, self._cases)
        if not one.is_asked:
            self._teach(one.design, scores)
        elif whole := known // len(self._cases):
            self._consider(one.design, scores, stream)
            self._inner.tell(stream, scores, whole)
        self._settle_files(one.design, one.runs)

    def learn(self, known: Made) -> None:
        self.receive([None] * len(known.designs), known)

    def leave_rounds(self) -> None:
        self._inner.leave_rounds()
        for one in self._round.values():
            self._open(one.design, one.is_asked)
        self._queue.clear()

    def propose(self, count: int | None) -> Array:
        self._queue = deque(slot for slot in self._queue if self._is_awaited(*slot))
        if self._unfinished:
            self._open(np.array(self._unfinished), is_asked=False)
            self._unfinished = []
        while len(self._queue) < (count or 1):
            lacking = count and -((len(self._queue) - count) // len(self._cases))
            designs = self._inner.propose(lacking)
            if not len(designs):
                break
            self._open(designs, is_asked=True)
        taken = [self._queue.popleft() for _ in range(min(count or 2**62, len(self._queue)))]
        return np.array([one.runs[case] for one, case in taken])

    def expect(self, designs: Array) -> None:
        self._expected.update(encode_rows(designs))
        self._queue = deque(slot for slot in self._queue if self._is_awaited(*slot))

    def receive(self, asked: Sequence[Array | None], made: Made) -> None:
        whole: list[_Open] = []
        strays = []
        keys = encode_rows(made.designs)
        for wanted, key, run, row in zip(
            asked, keys, made.designs, rows_of(made.scores), strict=True
        ):
            if wanted is not None:
                key = encode_rows(wanted[None])[0]
            slot = self._take_slot(key)
            if slot is None:
                strays.append((run, row))
                continue
            slot[0].results[slot[1]] = run, row
            if all(slot[0].results):
                whole.append(slot[0])
        self._close(whole)
        self._pool(strays)

    def withdraw(self, designs: Array) -> None:
        """Withdraw these runs' designs, which can do without none of their runs."""
        for key in encode_rows(designs):
            slot = self._take_slot(key)
            if slot:
                one = slot[0]
                for other in encode_rows(one.runs):
                    self._slots[other] = [s for s in self._slots[other] if s[0] is not one]
                    if not self._slots[other]:
                        del self._slots[other]
                self._give_up(one)

    def hold(self, run: Array, files: object) -> None:
        """Keep a run's files until it is known whether its design is the best."""
        key = encode_rows(run[None])[0]
        if key in self._files:  # a repeat
            self.keepers[0].receive(files, False)
        self._files.setdefault(key, files)

    def release(self) -> None:
        while self._files:
            self.keepers[0].receive(self._files.popitem()[1], False)

    def _designs(self, proposal: Proposal) -> Array:
        if proposal.designs is not None:
            return proposal.designs
        return keeping_nan(self._space.designs, proposal.points).copy()

    def _runs(self, designs: Array) -> Array:
        """Make each design's runs.

        If a design may not run in some case, that run stands for all, and none is paid for.
        """
        count = len(self._cases)
        specification = self._problem.specification
        runs = self._cases.runs(designs)
        runs[np.isnan(designs[:, 0]).repeat(count)] = np.nan
        if count > 1 and specification.checked_first:
            for some in runs.reshape(len(designs), count, -1):
                excess = np.array([specification.excess_before(run).max() for run in some])
                if not excess.max() <= 0:
                    some[:] = some[excess.argmax()]
        return runs

    def _open(self, designs: Array, is_asked: bool) -> None:
        """Note that these designs' runs are awaited, and queue those that are not yet pending."""
        count = len(self._cases)
        for design, runs in zip(designs, np.split(self._runs(designs), len(designs)), strict=True):
            one = _Open(design, runs, [None] * count, is_asked)
            for case, key in enumerate(encode_rows(runs)):
                self._slots[key].append((one, case))
                if key not in self._expected:
                    self._queue.append((one, case))

    def _is_awaited(self, one: _Open, case: int) -> bool:
        key = encode_rows(one.runs[case : case + 1])[0]
        return (one, case) in self._slots.get(key, ()) and key not in self._expected

    def _take_slot(self, key: bytes) -> tuple[_Open, int] | None:
        """Find the design and the case that await a run, and stop awaiting it."""
        self._expected.discard(key)
        if key not in self._slots:
            return None
        slot = self._slots[key].pop(0)
        if not self._slots[key]:
            del self._slots[key]
        return slot

    def _close(self, whole: list[_Open]) -> None:
        """Score designs whose runs are all in. Runs made a little off must be of one design."""
        for one in whole:
            runs, rows = zip(*filter(None, one.results), strict=True)
            design = one.design
            made = np.array(runs)
            if not np.array_equal(made, one.runs):
                design = self._cases.designs(made)[0]
                if not np.array_equal(made, self._cases.runs(design[None])):
                    self._give_up(one)
                    continue
            scores = by_design(gathered(rows), self._problem, self._cases)
            if one.is_asked:
                self._inner.receive([one.design], self._made(design[None], scores))
            else:
                self._teach(design[None], scores)
            self._settle_files(design[None], made)

    def _give_up(self, one: _Open) -> None:
        if one.is_asked:
            self._inner.withdraw(one.design[None])
        self._pool(list(filter(None, one.results)), may_finish=False)

    def _pool(self, strays: list[tuple[Array, Row]], may_finish: bool = True) -> None:
        """Collect runs that no design awaits. Tell the search of designs that they complete."""
        if not strays:
            return
        runs = np.array([run for run, _ in strays])
        whole = []
        touched = {}
        designs = self._cases.designs(runs)
        found = zip(designs, encode_rows(designs), self._cases.find(runs), strays, strict=True)
        for design, key, case, stray in found:
            if case is not None:
                self._partial[key][case] = stray
                touched[key] = design
                if len(self._partial[key]) == len(self._cases):
                    results = self._partial.pop(key)
                    whole.append((touched.pop(key), [results[k][1] for k in sorted(results)]))
        if whole:
            rows = [row for _, some in whole for row in some]
            scores = by_design(gathered(rows), self._problem, self._cases)
            designs = np.array([design for design, _ in whole])
            self._teach(designs, scores)
            self._settle_files(designs, self._cases.runs(designs))
        if may_finish:
            self._choose_unfinished(touched)

    def _choose_unfinished(self, designs: dict[bytes, Array]) -> None:
        """Choose stored designs to run in a new case: the best, of which no two are close."""
        ranks = {}
        space = self._space
        for key in designs:
            known = [scores.rank(place) for _, (scores, place) in self._partial[key].values()]
            fitness = np.resize([-rank.cost for rank in known], (1, len(self._cases)))
            violation = sum(rank.violation for rank in known)
            ranks[key] = Rank(violation, -self._cases.combine(fitness)[0])
        if self.estimate:
            best = self.estimate.rank
        else:
            best = Rank()
        chosen = list[Array]()
        for key in sorted(filter(lambda key: ranks[key] < best, ranks), key=ranks.__getitem__):
            if len(chosen) > len(space.free):
                break
            if space.variables.admit(designs[key][None])[1][0]:
                point = space.locate(designs[key][None])[0] / (
                    space.search_upper - space.search_lower
                )
                if all(np.abs(point - other).max(initial=0) > _APART for other in chosen):
                    chosen.append(point)
                    self._unfinished.append(designs[key])

    def _teach(self, designs: Array, scores: Scores) -> None:
        """Tell the search of the best of these designs, which it has not proposed."""
        kept = np.sort(scores.order()[: _MOST_LEARNT if scores.costs is None else None])
        self._inner.learn(self._made(designs[kept], scores.take(kept)))

    def _made(self, parts: Array, scores: Scores) -> Made:
        """Describe scored parts for the search, and note the best design among them."""
        space = self._space
        designs, deviations = np.split(parts, [len(space.lower)], axis=1)
        is_design = space.variables.admit(designs)[1] & ~deviations.any(axis=1)
        kept = np.flatnonzero(is_design)
        if len(kept):
            self._consider(designs[kept], scores.take(kept), 0)
        points = space.locate(designs.clip(space.lower, space.upper))
        return Made(points, parts, scores, ~is_design)

    def _consider(self, designs: Array, scores: Scores, stream: int) -> None:
        """Keep the best of these designs if it beats the best so far. Ties go to the last."""
        leader = int(scores.worst_first()[-1])
        rank = scores.rank(leader)
        if self._best:
            best = self._best.rank
        else:
            best = Rank()
        if rank.cost < np.inf and (rank, -stream) <= (best, -self._best_stream):
            self._best = Estimate.of(designs, scores, leader)
            self._best_stream = stream

    def _settle_files(self, designs: Array, runs: Array) -> None:
        """Hand the held files of these designs' runs to their keepers."""
        if not self._files:
            return
        keys = iter(encode_rows(runs))
        best = self.estimate
        for design in designs:
            is_best = best is not None and np.array_equal(design[: len(best.design)], best.design)
            is_nominal = not design[len(self._space.lower) :].any()
            keeper: Keeper
            for keeper, key in zip(self.keepers, keys, strict=False):
                if key in self._files:
                    keeper.receive(self._files.pop(key), is_best and is_nominal)
