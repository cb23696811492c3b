"""The life of a worker process: it answers jobs until it is told to end, or its parent dies."""

import _thread
import faulthandler
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import Any

GRACE_SECONDS = 1.0  # for an interrupted objective to end its programs and delete its files


def serve(pipe: Any, lifeline: Any) -> None:
    """Any signal to stop first unwinds the objective, which can then end its own programs."""
    received: list[int] = []

    def interrupt(number: int, _: Any) -> None:
        received.append(number)
        if len(received) == 1:  # the terminal and the parent may both send one
            raise KeyboardInterrupt

    with suppress(Exception):  # there may be no standard error
        faulthandler.enable()
    with suppress(KeyboardInterrupt, EOFError, OSError):
        for number in {signal.SIGINT, *stop_signals()}:
            signal.signal(number, interrupt)
        threading.Thread(target=_follow, args=(lifeline,), daemon=True).start()
        while not received and (message := pipe.recv_bytes()):
            call, args = pickle.loads(message)
            reply = call(*args)
            if set(received) <= {signal.SIGINT}:  # other signals make this a dead worker
                pipe.send_bytes(pickle.dumps(reply))
    received.append(signal.SIGINT)  # from here on, a signal has nothing to unwind
    for number in set(received) - {signal.SIGINT}:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)


def _follow(lifeline: Any) -> None:
    """Interrupt the job when the parent asks for that or dies, and leave even if it goes on."""
    parent = os.getppid()
    with suppress(OSError):
        while not lifeline.poll(GRACE_SECONDS) and os.getppid() == parent:
            pass
    if sys.platform == "win32":
        _thread.interrupt_main()
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    time.sleep(2 * GRACE_SECONDS)
    os._exit(1)


def stop_signals() -> list[int]:
    """Those that this system has and that are not ignored, as SIGHUP is under nohup."""
    names = [name for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [getattr(signal, name) for name in names]
    return [number for number in numbers if signal.getsignal(number) is not signal.SIG_IGN]
