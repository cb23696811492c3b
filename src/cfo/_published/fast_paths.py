"""Takes a sweep past the loop's batches, where those would cost more than a cheap model."""

from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

import numpy as np

from cfo._problem.native import Native
from cfo._published.run_double import SweepRun
from cfo._published.sweep import Sweep
from cfo._result import Status
from cfo._study import loops
from cfo._study.evaluator import Evaluator
from cfo._study.ledger import Best
from cfo._study.protocol import Rank
from cfo._workers.task import Task

_POLL_SECONDS = 0.05


def take_fast_path(evaluator: Evaluator, sweep: Sweep, task: Task) -> None:
    """Go on with a sweep in a tighter loop, unless an option needs the usual one.

    The usual loop stays until a run has worked, since it gives up on a model that always fails.
    """
    options = evaluator.options
    if options.order_matters or evaluator.cache or options.executor or evaluator.problem.cases:
        return
    if not (evaluator.ledger.has_value and evaluator.problem.specification.is_plain):
        return
    if isinstance(task.func, Native):
        is_native = evaluator.space.is_linear and sweep.rules.custom_retrieval is None
        if is_native and evaluator.status is Status.RUNNING:
            NativeRuns(evaluator, sweep, task.func).run_all()
    elif evaluator.is_endless and (options.n_jobs or 1) == 1 and not sweep.may_lose_probes:
        while evaluator.status is Status.RUNNING and not evaluator.scorer.columns.sizes:
            _skip_batches(evaluator, sweep, task)


def _skip_batches(evaluator: Evaluator, sweep: Sweep, task: Task) -> None:
    """Go on with the next run while it brings only plain values that are below the best."""
    ledger = evaluator.ledger
    sign = evaluator.options.sign
    stream = sweep.unfinished()[0]
    run = sweep.run(stream)
    to_fitness = loops.scorer(evaluator.space.lower.dtype == np.float64)
    run.violation.fill(0)
    while not run.done:
        results = task(evaluator.space.designs(run.points))
        if results.halt is not None or results.outputs or results.errors or results.warnings:
            break
        leader, failures, lowest = to_fitness(results.values, sign, run.fitness, run.violation)
        if failures or (0, -run.fitness[leader]) <= ledger.rank:
            break
        ledger.count_runs(results.known)
        ledger.count_batches(1)
        ledger.note_costs(most=-lowest)
        run.tell(results.known)
    else:
        sweep.retire(stream)
        evaluator.check_stops(complete=True)
        return
    evaluator.next_designs()
    evaluator.record(0, results)
    evaluator.settle()


class NativeRuns:
    """Makes a sweep's runs on a native model, each in a thread of its own.

    The calling thread only waits, so it can be interrupted.
    """

    def __init__(self, evaluator: Evaluator, sweep: Sweep, func: Native) -> None:
        self._evaluator = evaluator
        self._sweep = sweep
        self._func = func
        self._stop = np.zeros(1, np.uint8)
        self._whole = True
        # By run, in order: its future, and the steps that the ledger already holds.
        self._running: dict[int, tuple[Future[tuple[int, float]], int]] = {}

    def run_all(self) -> None:
        """Make the remaining runs, until they end or time is up."""
        evaluator = self._evaluator
        threads = evaluator.options.n_jobs or 1
        waiting = self._sweep.unfinished()
        pool = ThreadPoolExecutor(threads)
        try:
            while (waiting or self._running) and not evaluator.out_of_time():
                busy = [future for future, _ in self._running.values() if not future.done()]
                while waiting and len(busy) <= threads:  # one spare, so that no thread waits
                    run = self._sweep.run(waiting[0])
                    entered = run.recorded
                    busy.append(pool.submit(self._run_one, run))
                    self._running[waiting.pop(0)] = busy[-1], entered
                wait(busy, _POLL_SECONDS, FIRST_COMPLETED)
                self._enter_finished()
                evaluator.show_progress()
        finally:
            self._stop[0] = 1
            pool.shutdown()
            self._enter_finished()
        evaluator.check_stops(self._whole)

    def _run_one(self, run: SweepRun) -> tuple[int, float]:
        space = self._evaluator.space
        sign = self._evaluator.options.sign
        buffers = (run.points, run.fitness, run.violation, run.is_undefined, space.lower.copy())
        return loops.run_natively(self._func, run, *buffers, space.free, sign, self._stop)

    def _enter_finished(self) -> None:
        """Enter runs in their own order, so that the ledger is that of a serial fit."""
        ledger = self._evaluator.ledger
        for stream, (future, entered) in list(self._running.items()):
            if not future.done():
                return
            del self._running[stream]
            failures, lowest = future.result()
            run = self._sweep.run(stream)
            probes = len(run.points)
            self._whole &= run.done and run.evaluations == run.recorded * probes
            if run.recorded > entered:
                before = ledger.evaluations - entered * probes
                ledger.count_runs(run.evaluations - entered * probes)
                ledger.count_batches(run.recorded - entered)
                ledger.count_failures(failures, lambda: "func returned NaN or the wrong infinity")
                ledger.note_costs(most=-lowest)
                self._enter_best(stream, run, before)
            self._sweep.retire(stream)

    def _enter_best(self, stream: int, run: SweepRun, before: int) -> None:
        """Enter a run's improvements and its best point. `before` evaluations precede it."""
        evaluator = self._evaluator
        ledger = evaluator.ledger
        fitness, violation = run.progress()
        for step in np.flatnonzero(-fitness < ledger.rank.cost).tolist():
            spent = min((step + 1) * len(run.points), run.evaluations)
            ledger.note(Rank(0.0, -fitness[step]), before + spent)
        x = evaluator.space.expand(run.best_point)
        value = evaluator.options.sign * fitness[-1]
        rank = Rank(violation[-1], -fitness[-1])
        if ledger.takes(rank, stream):
            ledger.keep(rank, stream, Best(x.copy(), value))
