"""Flies a sweep's remaining runs on a native objective, without the GIL."""

from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

import numpy as np

from cfo._evaluation import loops
from cfo._evaluation.evaluator import Evaluator
from cfo._evaluation.ledger import Best
from cfo._problem.native import Native
from cfo._searches.published.run_double import SweepRun
from cfo._searches.published.sweep import Sweep

_POLL_SECONDS = 0.05


class NativeRuns:
    """Each run has a thread to itself. The calling thread only waits, so it can be interrupted."""

    def __init__(self, evaluator: Evaluator, sweep: Sweep, func: Native) -> None:
        self._evaluator, self._sweep, self._func = evaluator, sweep, func
        self._stop = np.zeros(1, np.uint8)
        self._whole = True
        # By run, in order: its future, and the steps that the ledger already holds.
        self._flying: dict[int, tuple[Future[tuple[int, float]], int]] = {}

    def fly(self) -> None:
        evaluator = self._evaluator
        threads = evaluator.options.n_jobs or 1
        waiting = self._sweep.unfinished()
        pool = ThreadPoolExecutor(threads)
        try:
            while (waiting or self._flying) and not evaluator.out_of_time():
                busy = [future for future, _ in self._flying.values() if not future.done()]
                while waiting and len(busy) <= threads:  # one spare, so that no thread waits
                    run = self._sweep.run(waiting[0])
                    entered = run.recorded
                    busy.append(pool.submit(self._fly_one, run))
                    self._flying[waiting.pop(0)] = busy[-1], entered
                wait(busy, _POLL_SECONDS, FIRST_COMPLETED)
                self._enter_landed()
                evaluator.show_progress()
        finally:
            self._stop[0] = 1
            pool.shutdown()
            self._enter_landed()
        evaluator.check_stops(self._whole)

    def _fly_one(self, run: SweepRun) -> tuple[int, float]:
        space, sign = self._evaluator.space, self._evaluator.options.sign
        buffers = (run.points, run.fitness, run.violation, run.is_undefined, space.lower.copy())
        return loops.fly(self._func, run, *buffers, space.free, sign, self._stop)

    def _enter_landed(self) -> None:
        """Enter runs in their own order, so that the ledger is that of a serial fit."""
        ledger = self._evaluator.ledger
        for stream, (future, entered) in list(self._flying.items()):
            if not future.done():
                return
            del self._flying[stream]
            failures, lowest = future.result()
            run = self._sweep.run(stream)
            probes = len(run.points)
            self._whole &= run.done and run.evaluations == run.recorded * probes
            if run.recorded > entered:
                before = ledger.evaluations - entered * probes
                ledger.evaluations = before + run.evaluations
                ledger.batches += run.recorded - entered
                ledger.failed += failures
                if failures and ledger.first_failure is None:
                    ledger.first_failure = "func returned NaN or the wrong infinity"
                ledger.lowest_fitness = min(ledger.lowest_fitness, lowest)
                self._enter_best(stream, run, before)
            self._sweep.retire(stream)

    def _enter_best(self, stream: int, run: SweepRun, before: int) -> None:
        evaluator = self._evaluator
        ledger, (fitness, violation) = evaluator.ledger, run.progress()
        for step in np.flatnonzero(fitness > ledger.standing[1]).tolist():
            spent = min((step + 1) * len(run.points), run.evaluations)
            ledger.note((0.0, fitness[step]), before + spent)
        x, value = evaluator.space.expand(run.best_point), evaluator.options.sign * fitness[-1]
        if ledger.takes(standing := (-violation[-1], fitness[-1]), stream):
            ledger.keep(standing, stream, Best(x.copy(), value))
