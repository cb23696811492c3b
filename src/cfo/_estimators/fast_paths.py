"""Takes a sweep through its uneventful steps, where a batch would cost more than a cheap model."""

import numpy as np

from cfo._evaluation import loops
from cfo._evaluation.evaluator import Evaluator
from cfo._result import Status
from cfo._searches.published.sweep import Sweep
from cfo._workers.task import Task


def can_skip_batches(evaluator: Evaluator) -> bool:
    """Once a run has worked, and unless the model has returned constraints."""
    is_open = evaluator.status is Status.RUNNING and evaluator.ledger.has_value
    return is_open and not evaluator.scorer.columns.sizes


def skip_batches(evaluator: Evaluator, sweep: Sweep, task: Task) -> None:
    """Go on with the next run while it brings only plain values that are below the best."""
    ledger, sign, stream = evaluator.ledger, evaluator.options.sign, sweep.unfinished()[0]
    run, to_fitness = sweep.run(stream), loops.scorer(evaluator.space.lower.dtype == np.float64)
    run.violation.fill(0)
    while not run.done:
        results = task(evaluator.space.designs(run.points))
        if results.halt is not None or results.outputs or results.errors or results.warnings:
            break
        leader, failures, lowest = to_fitness(results.values, sign, run.fitness, run.violation)
        if failures or (0, run.fitness[leader]) >= ledger.standing:
            break
        ledger.evaluations += results.known
        ledger.waves += results.known
        ledger.batches += 1
        ledger.lowest_fitness = min(ledger.lowest_fitness, lowest)
        run.tell(results.known)
    else:
        sweep.retire(stream)
        evaluator.check_stops(complete=True)
        return
    evaluator.next_designs()
    evaluator.record(0, results)
    ledger.waves += len(run.points)
    evaluator.settle()
