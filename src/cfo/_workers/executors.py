"""What the `Executor` interface leaves out about the executors that users bring."""

import uuid
from collections.abc import Callable
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any

_UNKNOWN_WIDTH = 32
_RUN_JOB = "__import__('pickle').loads(job)()"


def borrow(executor: Executor) -> Executor:
    """Return what to submit jobs to: the user's executor, or our own for a Dask client's."""
    if type(executor).__name__ == "ClientExecutor":
        return _Dask(executor)
    return executor


def size_of_executor(executor: Executor) -> int:
    """Count an executor's workers. A Dask cluster's number changes as they join and leave."""
    if isinstance(executor, _Dask):
        return sum(executor.client.nthreads().values()) or _UNKNOWN_WIDTH
    size = getattr(executor, "num_workers", None) or getattr(executor, "_max_workers", None)
    return size or _UNKNOWN_WIDTH


class _Dask(Executor):
    """Submits as `Client.get_executor()` does, but always finishes its futures.

    Dask's own stay pending for ever if a result is lost with its worker and the rerun fails.
    """

    def __init__(self, executor: Any) -> None:
        self.client = executor._client
        self._options = executor._kwargs

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        import asyncio

        import cloudpickle

        # Dask hangs on a task that a worker cannot unpickle, so the task unpickles the job itself.
        job = cloudpickle.dumps(partial(fn, *args, **kwargs))
        options = {"key": f"cfo-{uuid.uuid4().hex}", **self._options}
        remote = self.client.submit(eval, _RUN_JOB, {"job": job}, **options)

        async def outcome() -> Any:
            try:
                return await remote
            finally:
                remote.release()  # after a cancellation, this takes the job off the cluster

        return asyncio.run_coroutine_threadsafe(outcome(), self.client.loop.asyncio_loop)
