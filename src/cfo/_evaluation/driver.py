"""The one loop that runs a search on an objective."""

import math
from collections.abc import Callable
from contextlib import closing

from cfo._evaluation.evaluator import Evaluator
from cfo._result import Status
from cfo._types import Array
from cfo._workers.pools import Parallel, Pool, Serial
from cfo._workers.task import Task

_OUTAGE_TRIES = 2
_POINTS_PER_WORKER = 8  # so that waiting for a batch's last points is a small share of its time


def drive(evaluator: Evaluator, task: Task, fast_path: Callable[[], None]) -> None:
    """Run to the end. Whatever is raised, the evaluator then holds all that was paid for."""
    try:
        with closing(_pool(evaluator, task)) as pool:
            width = 1 if isinstance(pool, Serial) else pool.width * _POINTS_PER_WORKER
            evaluator.ledger.workers = pool.width
            while (designs := evaluator.next_designs(width)) is not None:
                _evaluate(designs, pool, evaluator)
                evaluator.ledger.waves += -(-len(designs) // pool.width)
                evaluator.settle()
                if evaluator.streak.is_suspect and evaluator.may_check_outages:
                    _check_outage(pool, evaluator)
                fast_path()
        if evaluator.streak.is_suspect:
            evaluator.warn([evaluator.streak.warning()])
    except BaseException as error:
        evaluator.abort(Status.of(error))
        raise
    finally:
        evaluator.release()


def _evaluate(designs: Array, pool: Pool, evaluator: Evaluator) -> None:
    # Until a run has worked, the next may show a mistake that must cost no further one.
    is_watched = evaluator.is_watched or not evaluator.ledger.has_value
    try:
        for finished in pool.evaluate(designs, evaluator.deadline, is_watched):
            if finished is None:
                evaluator.show_progress()
                continue
            evaluator.record(*finished)
            if evaluator.halts:
                if isinstance(finished[1].halt, KeyboardInterrupt):
                    raise finished[1].halt
                pool.stop()
    except KeyboardInterrupt:
        for finished in pool.salvage():
            evaluator.record(*finished)
        raise


def _check_outage(pool: Pool, evaluator: Evaluator) -> None:
    """Run a design that once worked, outside the budget. Twice, since it may fail by chance."""
    streak, keeper = evaluator.streak, evaluator.problem.description.keeper
    assert streak.good is not None
    for _ in range(_OUTAGE_TRIES):
        finished = pool.evaluate(streak.good[None], math.inf, True)
        ((_, results),) = filter(None, finished)
        if keeper and results.files:
            keeper.receive(results.files[0], False)
        if results.halt is not None:
            evaluator.withdraw(streak.designs)
            raise results.halt
        if not results.errors:
            streak.acquit()
            return
    evaluator.withdraw(streak.designs)
    raise streak.fault()


def _pool(evaluator: Evaluator, task: Task) -> Pool:
    options = evaluator.options
    if options.executor is not None or (options.n_jobs or 1) > 1:
        return Parallel(task, options.n_jobs, options.executor)
    return Serial(task)
