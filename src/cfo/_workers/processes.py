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
from contextlib import ExitStack, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any

from cfo._errors import Blameless, WorkerError
from cfo._process_tree import CONTROL_C_EXIT, ProcessTree, describe_exit
from cfo._workers.worker_process import GRACE_SECONDS, INTERRUPTED, STARTED, serve

_EXIT_SECONDS = 3.0  # for an idle worker to run the objective's exit handlers
_POLL_SECONDS = 0.5
_TOLD_TO_END = {-getattr(signal, name, signal.SIGTERM) for name in ("SIGTERM", "SIGHUP")}


class Processes(Executor):
    """Starts a worker whenever all are busy. The caller keeps at most `width` jobs running."""

    def __init__(self, width: int) -> None:
        if multiprocessing.current_process().daemon:
            raise ValueError(
                f"n_jobs must be 1 in a daemonic process, such as a worker of multiprocessing.Pool,"
                f" which may not start others, got {width}"
            )
        self._workers: list[_Worker] = []
        self._waiters = ThreadPoolExecutor(width)

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """Give a job to an idle worker. `fn` is always `run_job`, so only its argument travels."""
        worker = self._idle_worker()
        worker.job = self._waiters.submit(worker.call, pickle.dumps(args[0]))
        return worker.job

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        workers = self._workers
        self._workers = []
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
        """Return a worker that is alive and has no job, and start one if there is none."""
        while worker := next((worker for worker in self._workers if not worker.busy), None):
            if not worker.lost and worker.process.is_alive():
                return worker
            self._workers.remove(worker)
            worker.kill()
            worker.close()
        self._workers.append(_Worker())
        return self._workers[-1]


class _Worker:
    """One process, with a pipe for jobs and one whose closing tells it that we are gone."""

    def __init__(self) -> None:
        from loky.backend import get_context

        context = get_context("loky")
        self._pipe, pipe = context.Pipe()
        lifeline, self._lifeline = context.Pipe(duplex=False)
        start_method = multiprocessing.get_start_method(allow_none=True)
        settings = None if start_method == "loky" else start_method, sys.path
        self.process = context.Process(target=serve, args=(pipe, lifeline, *settings))
        with pipe, lifeline, ExitStack() as stack:
            for stream, redirect in ((sys.stdout, redirect_stdout), (sys.stderr, redirect_stderr)):
                if stream is None:  # as under pythonw; loky flushes both
                    stack.enter_context(redirect(stack.enter_context(Path(os.devnull).open("w"))))
            self.process.start()
        self._tree = ProcessTree(self.process.pid)
        self.job: Future[Any] | None = None
        self.lost = False

    @property
    def busy(self) -> bool:
        return self.job is not None and not self.job.done()

    def call(self, message: bytes) -> Any:
        """Send a job and wait for its reply. Raise an error if the worker dies first."""
        has_started = False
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
                    if reply != STARTED:
                        return pickle.loads(reply)
                    has_started = alive = True
        self.lost = True
        self.wait(time.monotonic() + GRACE_SECONDS)
        code = self.process.exitcode
        if code == CONTROL_C_EXIT:
            raise KeyboardInterrupt
        if not has_started:
            raise Blameless(f"a worker died before it began to evaluate ({describe_exit(code)})")
        error = Blameless if code in _TOLD_TO_END else WorkerError
        raise error(f"the worker died ({describe_exit(code)})")

    def ask_to_end(self) -> float:
        """Tell the worker to end, and return the seconds that it may take."""
        busy = self.busy
        with suppress(OSError):
            pipe = self._lifeline if busy else self._pipe
            pipe.send_bytes(b"")
        if busy:
            return GRACE_SECONDS
        return _EXIT_SECONDS

    def wait(self, deadline: float) -> None:
        """Wait for the process to end.

        A plain `join` would also wait for programs that have inherited loky's pipe.
        """
        while self.process.is_alive() and time.monotonic() < deadline:
            self.process.join(0.02)

    def kill(self) -> None:
        """End the process now. If a job was cut short, the programs that it started end too."""
        is_running = self.process.is_alive()
        if is_running or self.lost or self.busy:
            self._tree.end(is_running)
            self.wait(time.monotonic() + _EXIT_SECONDS)

    def close(self) -> None:
        self._tree.release()
        self._pipe.close()
        self._lifeline.close()
