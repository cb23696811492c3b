"""Runs today's model at the best design of changed code, or of another model's journal."""

import math
from contextlib import closing

import numpy as np

from cfo._store.journal.encoding import encode_rows
from cfo._store.runs import Run, Stored
from cfo._study.answer import decide
from cfo._study.batch import Batch
from cfo._study.choice import SearchChoice
from cfo._study.driver import collect, open_pool
from cfo._study.evaluator import Evaluator
from cfo._study.table import RunTable
from cfo._types import Array
from cfo._workers.results import RunResults
from cfo._workers.task import Task


def runs_to_confirm(evaluator: Evaluator, room: int) -> Array | None:
    """Find the next design to confirm, with a row for each case. It must fit into `room` runs."""
    cache = evaluator.cache
    if cache is None or not evaluator.search.learns:
        return None
    for group in cache.to_confirm:
        runs = _best_runs(evaluator, group)
        is_due = not cache.confirmed_keys.issuperset(encode_rows(runs))
        if is_due and len(runs) <= room:
            return runs
    return None


def confirm(evaluator: Evaluator, task: Task, runs: Array) -> list[tuple[bytes, Run]]:
    """Make these runs, store them as confirmations, and return them by their keys."""
    cache = evaluator.cache
    cases = evaluator.problem.all_cases.find(runs)
    assert cache is not None
    made: list[tuple[bytes, Run]] = []

    def record(start: int, results: RunResults) -> None:
        batch = Batch(runs[start : start + results.known])
        batch.fill(0, results)
        evaluator.ledger.count_runs(results.known)
        mistake = evaluator.scorer.assess(batch, batch.to_pay)
        for offset, files in results.files.items():
            keeper = evaluator.keepers[cases[start + offset] or 0]
            keeper.receive(files, offset not in batch.errors)
        finished = evaluator.scorer.runs(batch, batch.to_pay, results, mistake is None)
        keys = encode_rows(batch.designs)[: len(finished)]
        made.extend(zip(keys, finished, strict=True))
        if cache.journal and finished:
            cache.journal.append_confirmations(keys, finished, results.warnings)
        evaluator.conclude(start, results, mistake)

    with closing(open_pool(evaluator, task)) as pool:
        collect(pool.evaluate(runs, math.inf, True), record, pool, evaluator)
    evaluator.raise_halt()
    return made


def _best_runs(evaluator: Evaluator, group: list[Stored]) -> Array:
    """Find the best design's runs. If no design has all of today's cases, take one run."""
    problem = evaluator.problem
    rows = [row for row in group if not (row.run.has_failed or row.is_off_grid)]
    x = evaluator.designs_of(row.key for row in rows)
    may_run = np.array([case is not None for case in problem.all_cases.find(x)], bool)
    if problem.specification.checked_first:
        excess = problem.specification.excess_before
        may_run &= np.array([excess(run).max(initial=0) <= 0 for run in x], bool)
    x = x[may_run]
    if not len(x):
        return np.asarray(x)
    runs = [row.run for row, is_kept in zip(rows, may_run, strict=True) if is_kept]
    table = RunTable.of(x, runs, evaluator.search.is_noisy)
    designs, repeats, *_ = decide(problem, table, SearchChoice(problem=problem))
    if repeats:
        places = designs.members[repeats[-1]]
    else:
        places = [-1]
    return np.asarray(x[places])
