"""Carries a task to workers once, and their results back.

A worker keeps the tasks that it was sent. Most jobs carry only a task's key; a worker that does
not know the key says so, and gets the job again with the task in it. That needs nothing from an
executor but `submit`, and survives the replacement of workers.
"""

import pickle
import threading
import traceback
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np

from cfo._errors import WorkerError
from cfo._types import Array
from cfo._workers.results import RunResults
from cfo._workers.task import Task

_TASKS_KEPT = 4
# The package's only module-level state. It is used in workers alone, and never affects a result.
_received: dict[str, Task] = {}
_receiving = threading.Lock()


class Sender:
    """Pickles the task when an executor first pickles a job, so threads never need that."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.key = uuid.uuid4().hex
        self._payload: bytes | None = None
        self.error: TypeError | None = None  # an executor may report it as anything

    def payload(self) -> bytes:
        """Return the pickled task. It is pickled once."""
        if self._payload is None:
            import cloudpickle

            try:
                self._payload = cloudpickle.dumps(self.task)
            except Exception as error:
                self.error = TypeError(
                    f"func, args and constraints must be picklable to reach other processes, got "
                    f"{type(error).__name__}: {error}. Build that object inside the function, or "
                    "once for each worker, in a function of its own with @functools.cache that is "
                    "imported from a module. Do not share it among threads: their runs would mix."
                )
                raise self.error from error
        return self._payload


class WorkItem:
    """Points to evaluate. Here it calls the task. Pickled, it becomes a `RemoteWorkItem`."""

    def __init__(self, sender: Sender, points: Array, with_task: bool) -> None:
        self._sender = sender
        self._points = points
        self._with_task = with_task

    def __call__(self) -> RunResults | None:
        return self._sender.task(self._points)

    def __reduce__(self) -> tuple[Any, ...]:
        payload = None
        if self._with_task:
            payload = self._sender.payload()
        return RemoteWorkItem, (self._sender.key, payload, self._points)


class RemoteWorkItem:
    """Points to evaluate in a worker, with the key of their task and perhaps the task itself."""

    def __init__(self, key: str, payload: bytes | None, points: Array) -> None:
        self._key = key
        self._payload = payload
        self._points = points

    def __call__(self, starting: Callable[[], None] | None = None) -> RunResults | bytes | None:
        """Evaluate the points, or return None if this worker lacks the task.

        `starting` is called once the task is loaded. Results with an exception come back pickled.
        """
        with _receiving:
            task = _received.pop(self._key, None)
            if task is None and self._payload is None:
                return None
            try:
                task = task or pickle.loads(self._payload or b"")
                _received[self._key] = task
            except Exception as error:
                error.add_note("while loading func, args and constraints in a worker")
                results = RunResults(len(self._points), self._points.dtype)
                return _pack(results, error)
            while len(_received) > _TASKS_KEPT:
                del _received[next(iter(_received))]
        if starting:
            starting()
        results = task(np.array(self._points))  # a transport may deliver read-only arrays
        if results.halt is None:
            return results
        return _pack(results, results.halt)


def run_job(job: WorkItem | RemoteWorkItem) -> RunResults | bytes | None:
    return job()


def unpack(returned: RunResults | bytes | None) -> RunResults | None:
    """Unpickle what `run_job` returned, if it is pickled."""
    results: RunResults | None = pickle.loads(returned) if isinstance(returned, bytes) else returned
    return results


def _pack(results: RunResults, error: BaseException) -> bytes:
    """Pickle results with the exception that ended them, and its traceback.

    An executor's own pickling may fail on the user's exception, and then lose the job.
    """
    import cloudpickle

    report = traceback.TracebackException.from_exception(error)
    report.__notes__ = None  # they travel with the error
    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        notes = getattr(error, "__notes__", [])
        error = WorkerError(f"{type(error).__name__}: {error}")
        error.__notes__ = notes
    if report.stack:
        error.add_note(f"In the worker:\n{''.join(report.format()).rstrip()}")
    results.halt = error
    return bytes(cloudpickle.dumps(results))
