"""Runs a search on an objective: in rounds, or with a new design for each free worker."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import closing

from cfo._result import Status
from cfo._study.evaluator import Evaluator
from cfo._workers.pools import Finished, Parallel, Pool, Serial, Share
from cfo._workers.results import RunResults
from cfo._workers.task import Task

_OUTAGE_TRIES = 2
_POINTS_PER_WORKER = 8  # so that waiting for a batch's last points is a small share of its time


def drive(evaluator: Evaluator, task: Task, fast_path: Callable[[], None]) -> None:
    """Run a search until it stops."""
    with closing(open_pool(evaluator, task)) as pool:
        evaluator.ledger.note_use(pool.width, 0, 0)
        is_asynchronous = evaluator.options.is_asynchronous and isinstance(pool, Parallel)
        if is_asynchronous or (evaluator.log.events and evaluator.search.learns):
            _Dispatch(evaluator, pool).run(is_asynchronous)
        else:
            _run_rounds(evaluator, pool, fast_path)
    if evaluator.streak.is_suspect:
        evaluator.warn([evaluator.streak.warning()])


def _run_rounds(evaluator: Evaluator, pool: Pool, fast_path: Callable[[], None]) -> None:
    """Evaluate one round after another, and wait for the whole of each."""
    if isinstance(pool, Serial):
        points_each = 1
    else:
        points_each = _POINTS_PER_WORKER
    while (designs := evaluator.next_designs(pool.width * points_each)) is not None:
        # Until a run has worked, the next may show a mistake that must cost no further one.
        is_watched = evaluator.is_watched or not evaluator.ledger.has_value
        finished = pool.evaluate(designs, evaluator.deadline, is_watched)
        collect(finished, evaluator.record, pool, evaluator)
        evaluator.ledger.note_round(len(designs), pool.width)
        evaluator.settle()
        if evaluator.streak.is_suspect and evaluator.may_check_outages:
            _check_outage(pool, evaluator)
        fast_path()


class _Dispatch:
    """Runs the pending designs of earlier fits, and then new ones."""

    def __init__(self, evaluator: Evaluator, pool: Pool) -> None:
        from cfo._study.any_order import AnyOrder

        self._evaluator = evaluator
        self._pool = pool
        self._order = AnyOrder(evaluator)
        self._started: dict[int, float] = {}  # the time, by ask

    def run(self, is_asynchronous: bool) -> None:
        evaluator = self._evaluator
        order = self._order
        pool = self._pool
        if evaluator.log.events:
            order.resume()
        elif evaluator.next_designs() is not None:
            order.begin({})
        try:
            while evaluator.status is Status.RUNNING:
                if is_asynchronous and isinstance(pool, Parallel):
                    self._keep_busy(pool)
                else:
                    self._run_round()
                evaluator.raise_halt()
                order.settle()
                if evaluator.streak.is_suspect:
                    _check_outage(pool, evaluator)
                else:
                    evaluator.check_time()
        finally:
            order.settle()

    def _next_asks(self, count: int | None) -> list[int]:
        """Take up to `count` designs to start, or a round: pending ones first, and then new."""
        evaluator = self._evaluator
        order = self._order
        if evaluator.status is not Status.RUNNING or (count and evaluator.streak.is_suspect):
            return []
        room = evaluator.budget - evaluator.ledger.evaluations - len(self._started)
        unstarted = [ask for ask in order.out if ask not in self._started]
        most = max(min(count or room, room), 0)
        asks = unstarted[:most]
        if len(asks) < (count or 1):
            asks += order.ask(count and count - len(asks))
        self._started |= dict.fromkeys(asks, time.monotonic())
        return asks

    def _run_round(self) -> None:
        evaluator = self._evaluator
        pool = self._pool
        asks = self._next_asks(None)
        if asks:
            designs = evaluator.designs_of(map(self._order.out.__getitem__, asks))
            finished = pool.evaluate(designs, evaluator.deadline, True)
            collect(finished, lambda k, done: self._tell(asks[k:], done, True), pool, evaluator)
            evaluator.ledger.note_round(len(asks), pool.width)

    def _keep_busy(self, pool: Parallel) -> None:
        """Give each worker a new design as soon as it is free."""
        evaluator = self._evaluator
        ledger = self._evaluator.ledger
        clock = time.monotonic()

        def supply(free: int) -> list[Share]:
            asks = self._next_asks(free)
            return [Share(ask, evaluator.designs_of([self._order.out[ask]])) for ask in asks]

        def record(ask: int, results: RunResults) -> None:
            nonlocal clock
            earlier = clock
            clock = time.monotonic()
            ledger.note_use(pool.width, clock - self._started[ask], (clock - earlier) * pool.width)
            self._tell([ask], results, False)

        if ledger.evaluations:
            deadline = evaluator.deadline
        else:
            deadline = max(evaluator.deadline, clock + 1)
        collect(pool.keep_busy(supply, deadline), record, pool, evaluator)

    def _tell(self, asks: list[int], results: RunResults, is_held: bool) -> None:
        asks = asks[: max(results.known, 1)]
        designs = self._evaluator.designs_of(map(self._order.out.__getitem__, asks))
        for ask in asks:
            del self._started[ask]
        self._order.tell(asks, designs, results, is_held)


def collect(
    results: Iterator[Finished | None],
    record: Callable[[int, RunResults], None],
    pool: Pool,
    evaluator: Evaluator,
) -> None:
    """Record results as they come. After Ctrl-C, record those that have finished too."""
    try:
        for finished in results:
            if finished is None:
                evaluator.show_progress()
                continue
            record(*finished)
            if evaluator.halts:
                if isinstance(finished[1].halt, KeyboardInterrupt):
                    raise finished[1].halt
                pool.stop()
    except KeyboardInterrupt:
        for finished in pool.salvage():
            record(*finished)
        raise


def _check_outage(pool: Pool, evaluator: Evaluator) -> None:
    """Rerun a design that once worked, outside the budget, and stop if it fails twice."""
    streak = evaluator.streak
    keeper = evaluator.problem.description.keeper
    assert streak.good is not None
    for _ in range(_OUTAGE_TRIES):
        finished = pool.evaluate(streak.good[None], math.inf, True)
        ((_, results),) = filter(None, finished)
        if keeper and results.files:
            keeper.receive(results.files[0], False)
        if results.halt is not None:
            evaluator.forget_failures(streak.designs)
            raise results.halt
        if not results.errors:
            streak.start_anew()
            return
    evaluator.forget_failures(streak.designs)
    raise streak.fault()


def open_pool(evaluator: Evaluator, task: Task) -> Pool:
    """Start the workers, if there are to be any."""
    options = evaluator.options
    if options.executor is not None or (options.n_jobs or 1) > 1:
        return Parallel(task, options.n_jobs, options.executor)
    return Serial(task)
