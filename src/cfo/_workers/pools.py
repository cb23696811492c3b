"""Shares out a batch: in this thread, or over an executor."""

import time
from collections import Counter, deque
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any

from cfo._errors import WorkerError
from cfo._evaluation.evaluator import Evaluator
from cfo._types import Array
from cfo._workers.executors import borrow
from cfo._workers.jobs import Job, Sender, run_job, unpack
from cfo._workers.processes import Blameless, Processes
from cfo._workers.results import Results
from cfo._workers.task import Task

_NATIVE_CALL_SECONDS = 0.02
_MOST_TRIES = 3  # of a job whose workers end through no fault of its own
_POLL_SECONDS = 0.2  # an endless wait would not notice Ctrl-C on Windows


class Pace:
    """How many points a native call may take and still leave Ctrl-C prompt."""

    def __init__(self) -> None:
        self.size = 1

    def update(self, points: int, seconds: float) -> None:
        affordable = points * _NATIVE_CALL_SECONDS / max(seconds, 1e-7)
        self.size = max(1, int(min(affordable, 16 * self.size)))


class Serial:
    width = 1

    def __init__(self, task: Task, evaluator: Evaluator) -> None:
        self._task, self._evaluator, self._pace = task, evaluator, Pace()
        options = evaluator.options
        watched = evaluator.journalled or options.progress or options.max_time is not None
        self._one_by_one = watched and not (task.vectorized or task.is_native)

    def evaluate(self, points: Array) -> None:
        start, task, paced = 0, self._task, self._task.is_native
        while start < len(points) and not (start and self._evaluator.out_of_time()):
            size = 1 if self._one_by_one else self._pace.size if paced else len(points)
            began = time.perf_counter()
            results = task(points[start : start + size])
            self._evaluator.record(start, results)
            if results.halt is not None:
                raise results.halt
            self._evaluator.warn()
            if paced:
                self._pace.update(results.known, time.perf_counter() - began)
            start += size

    def close(self) -> None:
        """Nothing was started."""


class Parallel:
    """Keeps at most `width` jobs in flight, and records each as soon as it is back."""

    def __init__(self, task: Task, evaluator: Evaluator) -> None:
        self._task, self._evaluator = task, evaluator
        self._sender, self._pace = Sender(task), Pace()
        options = evaluator.options
        self._borrowed = options.executor is not None
        self.width = options.n_jobs or 1
        if options.executor is not None:
            self._executor, size = borrow(options.executor)
            self.width = options.n_jobs or size
        elif task.is_native:
            self._executor = ThreadPoolExecutor(self.width)
        else:
            self._sender.payload()  # an unpicklable objective fails now
            self._executor = Processes(self.width)
        self._tasks_to_send = self.width
        self._flying: dict[Future[Any], tuple[range, float]] = {}
        self._landed: SimpleQueue[Future[Any]] = SimpleQueue()

    def evaluate(self, points: Array) -> None:
        self._points, size = points, self._job_size(len(points))
        rows = range(len(points))
        self._waiting = deque(rows[start : start + size] for start in rows[::size])
        self._suspects: deque[range] = deque()
        self._halts: dict[int, BaseException] = {}
        self._tries: Counter[int] = Counter()
        try:
            self._work_off(self._waiting, self.width, blame=not self._borrowed)
            # Another's executor may lose several jobs with one worker. Alone, a point is to blame.
            self._work_off(self._suspects, 1, blame=True)
        except KeyboardInterrupt:
            self._salvage()
            raise
        if self._halts:
            raise self._halts[min(self._halts)]
        self._evaluator.warn()

    def close(self) -> None:
        for future in self._flying:
            if self._borrowed:
                with suppress(Exception):  # some executors cannot cancel, and raise
                    future.cancel()
        if not self._borrowed:
            self._executor.shutdown()

    def _job_size(self, count: int) -> int:
        share = -(-count // self.width)
        if self._task.is_native:
            return min(share, self._pace.size)
        return share if self._task.vectorized else 1

    def _work_off(self, queue: deque[range], width: int, blame: bool) -> None:
        while True:
            while queue and len(self._flying) < width:
                if self._halts or self._evaluator.out_of_time():
                    break
                self._submit(queue.popleft())
            if not self._flying:
                return
            try:
                self._receive(self._landed.get(timeout=_POLL_SECONDS), blame)
            except Empty:
                self._evaluator.show_progress()

    def _submit(self, rows: range) -> None:
        job = Job(self._sender, self._points[rows.start : rows.stop], self._tasks_to_send > 0)
        self._tasks_to_send = max(0, self._tasks_to_send - 1)
        try:
            future = self._executor.submit(run_job, job)
        except (BrokenExecutor, RuntimeError) as error:
            error.add_note(
                "The executor takes no more work. If a worker died: n_jobs replaces dead workers."
            )
            self._halts[rows.start] = error
            return
        self._flying[future] = rows, time.perf_counter()
        future.add_done_callback(self._landed.put)

    def _receive(self, future: Future[Any], blame: bool) -> None:
        rows, began = self._flying.pop(future)
        try:
            results = unpack(future.result())
        except CancelledError as error:  # the executor was shut down: that is no fault of the point
            self._halts[rows.start] = error
            return
        except Blameless as error:
            self._try_again(rows, error)
            return
        except Exception as error:
            if self._sender.error:
                self._halts[rows.start] = self._sender.error
                return
            if not blame or len(rows) > 1:
                self._suspects.extend(range(row, row + 1) for row in rows)
                return
            results = self._lost(error, self._points[rows.start])
        if results is None:
            self._tasks_to_send += 1
            self._submit(rows)
            return
        self._evaluator.record(rows.start, results)
        self._pace.update(len(rows), time.perf_counter() - began)
        if isinstance(results.halt, KeyboardInterrupt):
            raise results.halt
        if results.halt is not None:
            self._halts[rows.start] = results.halt

    def _try_again(self, rows: range, cause: Blameless) -> None:
        self._tries[rows.start] += 1
        if self._tries[rows.start] < _MOST_TRIES:
            self._submit(rows)
        else:
            self._halts[rows.start] = WorkerError(
                f"{cause}, {_MOST_TRIES} times in a row. No failure is stored for that point."
            )

    def _lost(self, cause: Exception, point: Array) -> Results:
        results = Results(1, point.dtype)
        error = cause
        if not isinstance(cause, WorkerError):
            error = WorkerError(f"the worker died or was lost ({type(cause).__name__})")
            error.__cause__ = cause
        results.fail(error, point, self._task.skip_errors)
        return results

    def _salvage(self) -> None:
        """After Ctrl-C, stop the workers and keep every result that has come in."""
        self.close()
        for future, (rows, _) in self._flying.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                results = unpack(future.result())
                if results is not None:
                    self._evaluator.record(rows.start, results)
        self._flying.clear()
