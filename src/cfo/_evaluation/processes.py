"""Worker processes that fail one at a time.

A shared pool breaks as a whole when one worker dies, and cannot say which point killed it. So each
worker here has pipes of its own and at most one job. loky starts them, which needs no
`if __name__ == "__main__"` in the user's script. Its pools take four times as long for a job.
"""

import multiprocessing
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from cfo._errors import WorkerError
from cfo._evaluation.serve import GRACE_SECONDS, INTERRUPTED, serve

_EXIT_SECONDS = 3.0  # for an idle worker to run the objective's exit handlers
_POLL_SECONDS = 0.5


class Processes(Executor):
    """Starts a worker whenever all are busy. The caller keeps at most `width` jobs in flight."""

    def __init__(self, width: int) -> None:
        if multiprocessing.current_process().daemon:
            raise ValueError(
                f"n_jobs must be 1 in a daemonic process, such as a worker of multiprocessing.Pool,"
                f" which may not start others, got {width}"
            )
        self._workers: list[_Worker] = []
        self._waiters = ThreadPoolExecutor(width)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        worker = self._idle_worker()
        worker.job = self._waiters.submit(worker.call, pickle.dumps((fn, args)))
        return worker.job

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        workers, self._workers = self._workers, []
        try:
            deadlines = [time.monotonic() + worker.ask_to_end() for worker in workers]
            for worker, deadline in zip(workers, deadlines, strict=True):
                worker.wait(deadline)
        finally:
            for worker in workers:
                worker.kill()
            self._waiters.shutdown()
            for worker in workers:
                worker.close()

    def _idle_worker(self) -> "_Worker":
        while worker := next((worker for worker in self._workers if not worker.busy), None):
            if not worker.lost and worker.process.is_alive():
                return worker
            self._workers.remove(worker)
            worker.kill()
            worker.close()
        self._workers.append(_Worker())
        return self._workers[-1]


class _Worker:
    def __init__(self) -> None:
        from loky.backend import get_context

        context = get_context("loky")
        self._pipe, pipe = context.Pipe()
        lifeline, self._lifeline = context.Pipe(duplex=False)
        start_method = multiprocessing.get_start_method(allow_none=True)
        settings = None if start_method == "loky" else start_method, sys.path
        self.process = context.Process(target=serve, args=(pipe, lifeline, *settings))
        with pipe, lifeline:
            self.process.start()
        self.job: Future[Any] | None = None
        self.lost = False

    @property
    def busy(self) -> bool:
        return self.job is not None and not self.job.done()

    def call(self, message: bytes) -> Any:
        with suppress(EOFError, OSError):
            self._pipe.send_bytes(message)
            # The pipe outlives the worker if a program that the objective started has inherited it.
            alive = True
            while alive:
                alive = self.process.is_alive()
                if self._pipe.poll(_POLL_SECONDS):
                    reply = self._pipe.recv_bytes()
                    if reply == INTERRUPTED:
                        self.lost = True
                        raise KeyboardInterrupt
                    return pickle.loads(reply)
        self.lost = True
        self.wait(time.monotonic() + GRACE_SECONDS)
        raise WorkerError(f"the worker died ({_cause(self.process.exitcode)})")

    def ask_to_end(self) -> float:
        """Returns the seconds that it may take."""
        busy = self.busy
        with suppress(OSError):
            (self._lifeline if busy else self._pipe).send_bytes(b"")
        return GRACE_SECONDS if busy else _EXIT_SECONDS

    def wait(self, deadline: float) -> None:
        """A plain `join` would also wait for programs that have inherited loky's pipe."""
        while self.process.is_alive() and time.monotonic() < deadline:
            self.process.join(0.02)

    def kill(self) -> None:
        """If a job was cut short, the programs that it started end too."""
        from loky.backend.utils import kill_process_tree

        if self.process.is_alive():
            try:
                kill_process_tree(self.process)
            except AttributeError:  # loky's own fallback, where psutil and pgrep are missing
                if sys.platform != "win32":
                    os.kill(self.process.pid, signal.SIGKILL)
                self.process.join()
        if sys.platform != "win32" and (self.lost or self.busy):
            with suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)

    def close(self) -> None:
        self._pipe.close()
        self._lifeline.close()


def _cause(code: int | None) -> str:
    if code is not None and -code in signal.valid_signals():
        return f"signal {-code}: {signal.strsignal(-code)}"
    return f"exit code {code}"
