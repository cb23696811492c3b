"""The one loop that runs a search on an objective."""

from contextlib import closing

from cfo._evaluation.evaluator import Evaluator
from cfo._evaluation.native_runs import NativeRuns
from cfo._problem.native import Native
from cfo._result import Status
from cfo._searches.published.sweep import Sweep
from cfo._workers.pools import Parallel, Serial
from cfo._workers.task import Task

_POINTS_PER_WORKER = 8  # so that waiting for a batch's last points is a small share of its time


def drive(evaluator: Evaluator, task: Task) -> None:
    """Run to the end. Whatever is raised, the evaluator then holds all that was paid for."""
    options = evaluator.options
    parallel = options.executor is not None or (options.n_jobs or 1) > 1
    flights = _flights(evaluator, task)
    try:
        with closing((Parallel if parallel else Serial)(task, evaluator)) as workers:
            width = workers.width * _POINTS_PER_WORKER if parallel else 1
            while (points := evaluator.next_points(width)) is not None:
                workers.evaluate(points)
                evaluator.settle()
                # Until a value comes back, the loop above watches for an objective that only fails.
                if flights and evaluator.ledger.has_value and evaluator.status is Status.RUNNING:
                    flights.fly()
    except BaseException as error:
        evaluator.abort(Status.of(error))
        raise
    finally:
        evaluator.release()


def _flights(evaluator: Evaluator, task: Task) -> NativeRuns | None:
    """The route without the GIL, if no option needs Python between two steps."""
    search, options = evaluator.search, evaluator.options
    if not (isinstance(task.func, Native) and isinstance(search, Sweep)):
        return None
    needs_python = (
        options.order_matters
        or options.cache
        or options.executor is not None
        or task.constraints
        or evaluator.box.has_integers
        or search.rules.custom_retrieval is not None
    )
    return None if needs_python else NativeRuns(evaluator, search, task.func)
