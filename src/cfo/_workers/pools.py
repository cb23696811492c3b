"""Shares out a batch: in this thread, or over an executor."""

import time
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, Protocol, TypeAlias

from cfo._errors import WorkerError
from cfo._types import Array
from cfo._workers.executors import borrow
from cfo._workers.jobs import Sender, WorkItem, run_job, unpack
from cfo._workers.processes import Blameless, Processes
from cfo._workers.results import Results
from cfo._workers.task import Task

_NATIVE_CALL_SECONDS = 0.02
_MOST_TRIES = 3  # of a job whose workers end through no fault of its own
_POLL_SECONDS = 0.2  # an endless wait would not notice Ctrl-C on Windows

Finished: TypeAlias = tuple[int, Results]  # the results for `points[start:]`, after that start


class Pool(Protocol):
    width: int

    def evaluate(
        self, points: Array, deadline: float, one_by_one: bool
    ) -> Iterator[Finished | None]:
        """Results as they finish, and None now and then while none does.

        After `deadline`, on the monotonic clock, nothing but the first job starts. With
        `one_by_one`, a Python function's result comes before its worker starts on the next.
        """

    def stop(self) -> None:
        """Start no more jobs. Those in flight still finish."""

    def salvage(self) -> list[Finished]:
        """After Ctrl-C: end the workers, and give the results that had come in."""

    def close(self) -> None:
        """End what was started."""


class Pace:
    """How many points a native call may take and still leave Ctrl-C prompt."""

    def __init__(self) -> None:
        self.size = 1

    def update(self, points: int, seconds: float) -> None:
        affordable = points * _NATIVE_CALL_SECONDS / max(seconds, 1e-7)
        self.size = max(1, int(min(affordable, 16 * self.size)))


class Serial:
    width = 1

    def __init__(self, task: Task) -> None:
        self._task, self._is_stopped = task, False
        self._pace = Pace() if task.is_native else None

    def evaluate(
        self, points: Array, deadline: float, one_by_one: bool
    ) -> Iterator[Finished | None]:
        start, pace = 0, self._pace
        size = 1 if one_by_one and not self._task.vectorized else len(points)
        while True:
            size = pace.size if pace else size
            results = self._task(points[start : start + size])
            yield start, results
            if pace:
                pace.update(results.known, results.seconds or 0.0)
            start += size
            if start >= len(points) or self._is_stopped or time.monotonic() >= deadline:
                return

    def stop(self) -> None:
        self._is_stopped = True

    def salvage(self) -> list[Finished]:
        return []

    def close(self) -> None:
        """Nothing was started."""


class Parallel:
    """Keeps at most `width` jobs in flight."""

    def __init__(self, task: Task, n_jobs: int | None, executor: Executor | None) -> None:
        self._task, self._sender, self._pace = task, Sender(task), Pace()
        self._borrowed, self._is_stopped = executor is not None, False
        self.width = n_jobs or 1
        if executor is not None:
            self._executor, size = borrow(executor)
            self.width = n_jobs or size
        elif task.is_native:
            self._executor = ThreadPoolExecutor(self.width)
        else:
            self._sender.payload()  # an unpicklable objective fails now
            self._executor = Processes(self.width)
        self._tasks_to_send = self.width
        self._flying: dict[Future[Any], tuple[range, float]] = {}
        self._landed: SimpleQueue[Future[Any]] = SimpleQueue()

    def evaluate(
        self, points: Array, deadline: float, one_by_one: bool
    ) -> Iterator[Finished | None]:
        self._points, self._deadline = points, deadline
        rows, size = range(len(points)), self._job_size(len(points))
        waiting = deque(rows[start : start + size] for start in rows[::size])
        self._suspects: deque[range] = deque()
        self._tries: Counter[int] = Counter()
        self._submit(waiting.popleft())
        yield from self._work_off(waiting, self.width, blame=not self._borrowed)
        # Another's executor may lose several jobs with one worker. Alone, a point is to blame.
        yield from self._work_off(self._suspects, 1, blame=True)

    def stop(self) -> None:
        self._is_stopped = True

    def salvage(self) -> list[Finished]:
        self.close()
        flying, self._flying = self._flying, {}
        return [
            (rows.start, results)
            for future, (rows, _) in flying.items()
            if future.done() and not future.cancelled() and future.exception() is None
            if (results := unpack(future.result())) is not None
        ]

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

    def _work_off(self, queue: deque[range], width: int, blame: bool) -> Iterator[Finished | None]:
        while True:
            while queue and len(self._flying) < width:
                if self._is_stopped or time.monotonic() >= self._deadline:
                    break
                self._submit(queue.popleft())
            if not self._flying:
                return
            try:
                future = self._landed.get(timeout=_POLL_SECONDS)
            except Empty:
                yield None
                continue
            rows, began = self._flying.pop(future)
            if (results := self._receive(future, rows, blame)) is not None:
                self._pace.update(len(rows), time.perf_counter() - began)
                yield rows.start, results

    def _submit(self, rows: range) -> None:
        job = WorkItem(self._sender, self._points[rows.start : rows.stop], self._tasks_to_send > 0)
        self._tasks_to_send = max(0, self._tasks_to_send - 1)
        try:
            future = self._executor.submit(run_job, job)
        except (BrokenExecutor, RuntimeError) as error:
            error.add_note(
                "The executor takes no more work. If a worker died: n_jobs replaces dead workers."
            )
            future = Future()
            future.set_result(self._halted(error))
        self._flying[future] = rows, time.perf_counter()
        future.add_done_callback(self._landed.put)

    def _receive(self, future: Future[Any], rows: range, blame: bool) -> Results | None:
        """None if the job is to be done again."""
        try:
            results = unpack(future.result())
        except CancelledError as error:  # the executor was shut down: that is no fault of the point
            return self._halted(error)
        except Blameless as error:
            self._tries[rows.start] += 1
            if self._tries[rows.start] == _MOST_TRIES:
                text = (
                    f"{error}, {_MOST_TRIES} times in a row. No failure is stored for that point."
                )
                return self._halted(WorkerError(text))
            self._submit(rows)
            return None
        except ImportError as error:
            text = f"a worker cannot load this package: {error}. Install the same on each worker."
            return self._halted(WorkerError(text))
        except Exception as error:
            if self._sender.error:
                return self._halted(self._sender.error)
            if blame and len(rows) == 1:
                return self._lost(error, self._points[rows.start])
            self._suspects.extend(range(row, row + 1) for row in rows)
            return None
        if results is None:
            self._tasks_to_send += 1
            self._submit(rows)
        return results

    def _halted(self, error: BaseException) -> Results:
        results = Results(0, self._points.dtype)
        results.halt = error
        return results

    def _lost(self, cause: Exception, point: Array) -> Results:
        results = Results(1, point.dtype)
        error = cause
        if not isinstance(cause, WorkerError):
            error = WorkerError(f"the worker died or was lost ({type(cause).__name__})")
            error.__cause__ = cause
        results.fail(error, self._task.variables.show(point), self._task.skip_errors)
        return results
