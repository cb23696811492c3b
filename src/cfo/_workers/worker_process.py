"""The life of a worker process: it answers jobs until it is told to end, or its parent dies.

On POSIX a worker leads a session of its own. So the terminal's signals reach the parent alone,
which decides what they mean, and one signal to the group reaches all that the objective started.
"""

import _thread
import faulthandler
import io
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import Any

from cfo._process_tree import stop_signals

GRACE_SECONDS = 1.0  # for an interrupted objective to end its programs and delete its files
INTERRUPTED = b""  # the reply in place of a result
STARTED = b"."  # sent before an evaluation: a death before that is no fault of the point
_KEYBOARD = {signal.SIGINT, getattr(signal, "SIGBREAK", signal.SIGINT)}


def serve(pipe: Any, lifeline: Any, start_method: str | None, path: list[str]) -> None:
    """Answer jobs from the pipe, until the parent says to end.

    Any signal to stop first unwinds the objective, which can then end its own programs. `lifeline`
    becomes readable when the parent calls off the job or dies. `start_method` and `path` are the
    parent's start method and `sys.path`.
    """
    signals_received: list[int] = []
    called_off = threading.Event()

    def interrupt(number: int, _: object) -> None:
        signals_received.append(number)
        if len(signals_received) == 1:  # several may come at once
            raise KeyboardInterrupt

    _resemble_parent(start_method, path)
    with suppress(KeyboardInterrupt, EOFError, OSError):
        previous = {n: signal.signal(n, interrupt) for n in {signal.SIGINT, *stop_signals()}}
        if sys.platform != "win32":
            os.setsid()
            os.register_at_fork(after_in_child=lambda: _restore(previous))
        threading.Thread(target=_follow, args=(lifeline, called_off), daemon=True).start()
        while not signals_received and (message := pipe.recv_bytes()):
            job = pickle.loads(message)
            reply = job(lambda: pipe.send_bytes(STARTED))
            _flush()
            # An objective may swallow the interruption, and then its value is not the point's.
            if not (signals_received or called_off.is_set()):
                pipe.send_bytes(pickle.dumps(reply))
            elif set(signals_received) <= _KEYBOARD:  # other signals make this a dead worker
                pipe.send_bytes(INTERRUPTED)
                break
    signals_received.append(signal.SIGINT)  # from here on, a signal has nothing to unwind
    for number in set(signals_received) - _KEYBOARD:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)


def _resemble_parent(start_method: str | None, path: list[str]) -> None:
    """Undo what loky's start changes, and let no crash swallow what the objective has printed."""
    multiprocessing.set_start_method(start_method, force=True)
    sys.path += [entry for entry in path if entry not in sys.path]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)
    with suppress(Exception):  # there may be no standard error
        faulthandler.enable()


def _restore(handlers: dict[int, Any]) -> None:
    for number, handler in handlers.items():
        signal.signal(number, handler)


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):  # missing, broken or closed
            stream.flush()


def _follow(lifeline: Any, called_off: threading.Event) -> None:
    """Interrupt the job when the parent asks for that or dies, and leave even if it goes on."""
    parent = os.getppid()
    with suppress(OSError):
        while not lifeline.poll(GRACE_SECONDS) and os.getppid() == parent:
            pass
    called_off.set()
    if sys.platform == "win32":
        _thread.interrupt_main()
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        os.killpg(os.getpid(), signal.SIGINT)
    time.sleep(2 * GRACE_SECONDS)
    if sys.platform != "win32":
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)
