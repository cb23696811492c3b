"""Shares out a batch: in this thread, or over an executor."""

import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from cfo._errors import Blameless, WorkerError
from cfo._types import Array
from cfo._workers.executors import borrow, size_of_executor
from cfo._workers.jobs import Sender, WorkItem, run_job, unpack
from cfo._workers.results import RunResults
from cfo._workers.task import Task

_NATIVE_CALL_SECONDS = 0.02
_MOST_TRIES = 3  # of a job whose workers end through no fault of its own
_POLL_SECONDS = 0.2  # an endless wait would not notice Ctrl-C on Windows
_RESIZE_SECONDS = 1.0

Finished: TypeAlias = tuple[int, RunResults]  # the results for `points[start:]`, after that start


class Share(NamedTuple):
    """The points of one job, and the number of the first."""

    start: int
    points: Array


class Pool(Protocol):
    """Evaluates batches of points, with up to `width` jobs at once."""

    width: int

    def evaluate(
        self, points: Array, deadline: float, one_by_one: bool
    ) -> Iterator[Finished | None]:
        """Yield results as they finish, and None now and then while none does.

        After `deadline`, on the monotonic clock, nothing but the first job starts. With
        `one_by_one`, a Python function's result comes before its worker starts on the next.
        """

    def stop(self) -> None:
        """Start no more jobs. Those that are running still finish."""

    def salvage(self) -> list[Finished]:
        """End the workers after Ctrl-C, and return the results that had come in."""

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
    """A pool that evaluates in the calling thread."""

    width = 1

    def __init__(self, task: Task) -> None:
        self._task = task
        self._is_stopped = False
        self._pace = Pace() if task.is_native else None

    def evaluate(
        self, points: Array, deadline: float, one_by_one: bool
    ) -> Iterator[Finished | None]:
        start = 0
        pace = self._pace
        if one_by_one and not self._task.vectorized:
            size = 1
        else:
            size = len(points)
        while True:
            if pace:
                size = pace.size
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
    """A pool of threads, processes or a user's executor, with at most `width` jobs running."""

    def __init__(self, task: Task, n_jobs: int | None, executor: Executor | None) -> None:
        self._task = task
        self._sender = Sender(task)
        self._pace = Pace()
        self._borrowed = executor is not None
        self._is_stopped = False
        self.width = n_jobs or 1
        if executor is not None:
            self._executor = borrow(executor)
            self.width = n_jobs or size_of_executor(self._executor)
        elif task.is_native:
            self._executor = ThreadPoolExecutor(self.width)
        else:
            from cfo._workers.processes import Processes

            self._sender.payload()  # an unpicklable objective fails now
            self._executor = Processes(self.width)
        self._task_copies_to_send = self.width  # further jobs that must carry the task itself
        is_elastic = self._borrowed and not n_jobs
        if is_elastic:
            self._next_resize = time.monotonic() + _RESIZE_SECONDS
        else:
            self._next_resize = math.inf
        self._running: dict[Future[Any], tuple[Share, float]] = {}
        self._finished: SimpleQueue[Future[Any]] = SimpleQueue()
        self._suspects: deque[Share] = deque()  # lost with a worker, and to be tried alone
        self._tries: Counter[int] = Counter()  # losses that were not the design's fault

    def evaluate(
        self, points: Array, deadline: float, one_by_one: bool
    ) -> Iterator[Finished | None]:
        size = self._job_size(len(points))
        first, *rest = (Share(k, points[k : k + size]) for k in range(0, len(points), size))
        self._submit(first)
        return self.keep_busy(_taking_from(deque(rest)), deadline)

    def keep_busy(
        self, supply: Callable[[int], list[Share]], deadline: float
    ) -> Iterator[Finished | None]:
        """Yield results as `evaluate` does, with a job from `supply` for each free worker."""
        self._deadline = deadline
        self._tries.clear()
        while True:
            yield from self._work_off(supply, is_alone=False)
            if not self._suspects or self._is_over:
                return
            # Another's executor may lose several jobs with one worker. Alone, a point is to blame.
            yield from self._work_off(_taking_from(self._suspects), is_alone=True)

    def stop(self) -> None:
        self._is_stopped = True

    def salvage(self) -> list[Finished]:
        self.close()
        running = self._running
        self._running = {}
        return [
            (share.start, results)
            for future, (share, _) in running.items()
            if future.done() and not future.cancelled() and future.exception() is None
            if (results := unpack(future.result())) is not None
        ]

    def close(self) -> None:
        for future in self._running:
            if self._borrowed:
                with suppress(Exception):  # some executors cannot cancel, and raise
                    future.cancel()
        if not self._borrowed:
            self._executor.shutdown()

    def _job_size(self, count: int) -> int:
        """Choose how many of `count` points go into one job."""
        share = -(-count // self.width)
        if self._task.is_native:
            return min(share, self._pace.size)
        if not self._task.vectorized:
            return 1
        return share

    @property
    def _is_over(self) -> bool:
        return self._is_stopped or time.monotonic() >= self._deadline

    def _work_off(
        self, supply: Callable[[int], list[Share]], is_alone: bool
    ) -> Iterator[Finished | None]:
        """Submit the supply's jobs and yield their results. `is_alone` runs one at a time."""
        while True:
            self._resize()
            width = 1 if is_alone else self.width
            free = width - len(self._running)
            may_start = not self._is_over and (is_alone or not self._suspects)
            if free > 0 and may_start:
                for share in supply(free):
                    self._submit(share)
            if not self._running:
                return
            try:
                future = self._finished.get(timeout=_POLL_SECONDS)
            except Empty:
                yield None
                continue
            share, began = self._running.pop(future)
            results = self._receive(future, share, is_alone or not self._borrowed)
            if results is not None:
                self._pace.update(len(share.points), time.perf_counter() - began)
                yield share.start, results

    def _resize(self) -> None:
        """Follow the size of an executor whose workers may join and leave."""
        if time.monotonic() >= self._next_resize:
            with suppress(Exception):  # a cluster that is gone shows in the jobs
                self.width = size_of_executor(self._executor)
            self._next_resize = time.monotonic() + _RESIZE_SECONDS

    def _submit(self, share: Share) -> None:
        job = WorkItem(self._sender, share.points, self._task_copies_to_send > 0)
        self._task_copies_to_send = max(0, self._task_copies_to_send - 1)
        try:
            future = self._executor.submit(run_job, job)
        except (BrokenExecutor, RuntimeError) as error:
            error.add_note(
                "The executor takes no more work. If a worker died: n_jobs replaces dead workers."
            )
            future = Future()
            future.set_result(self._halted(error))
        self._running[future] = share, time.perf_counter()
        future.add_done_callback(self._finished.put)

    def _receive(self, future: Future[Any], share: Share, is_to_blame: bool) -> RunResults | None:
        """Return a finished job's results, or None if it is to be done again.

        With `is_to_blame`, a lost worker counts as a failure of the job's one point.
        """
        try:
            results = unpack(future.result())
        except CancelledError as error:  # the executor was shut down: that is no fault of the point
            return self._halted(error)
        except Blameless as error:
            self._tries[share.start] += 1
            if self._tries[share.start] == _MOST_TRIES:
                text = (
                    f"{error}, {_MOST_TRIES} times in a row. No failure is stored for that design."
                )
                return self._halted(WorkerError(text))
            self._submit(share)
            return None
        except ImportError as error:
            text = f"a worker cannot load this package: {error}. Install the same on each worker."
            return self._halted(WorkerError(text))
        except Exception as error:
            if self._sender.error:
                return self._halted(self._sender.error)
            if is_to_blame and len(share.points) == 1:
                return self._lost(error, share.points[0])
            points = enumerate(share.points, share.start)
            self._suspects.extend(Share(number, point[None]) for number, point in points)
            return None
        if results is None:
            self._task_copies_to_send += 1
            self._submit(share)
        return results

    def _halted(self, error: BaseException) -> RunResults:
        """Make results that end the search with an error, and store nothing."""
        results = RunResults(0, np.dtype(float))
        results.halt = error
        return results

    def _lost(self, cause: Exception, point: Array) -> RunResults:
        """Make the failed result of a point whose worker has died."""
        results = RunResults(1, point.dtype)
        error = cause
        if not isinstance(cause, WorkerError):
            error = WorkerError(f"the worker died or was lost ({type(cause).__name__})")
            error.__cause__ = cause
        results.fail(error, self._task.variables.show(point), self._task.skip_errors)
        return results


def _taking_from(queue: deque[Share]) -> Callable[[int], list[Share]]:
    return lambda count: [queue.popleft() for _ in range(min(count, len(queue)))]
