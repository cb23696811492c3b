"""Runs a program without a shell, and ends it together with all that it started."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path

from cfo._process_tree import CONTROL_C_EXIT, ProcessTree

_FLAGS = 0
if sys.platform == "win32":
    from cfo._windows import CREATE_SUSPENDED, resume

    _FLAGS = CREATE_SUSPENDED  # so that it starts nothing before it is in its tree

STDOUT = "cfo-stdout.txt"
STDERR = "cfo-stderr.txt"
_GRACE_SECONDS = 0.5


def end_of_output(folder: Path) -> int:
    """Start a new line in the output file, and return where the next program will begin."""
    if not (folder / STDOUT).exists():
        return 0
    with (folder / STDOUT).open("ab") as output:
        if output.tell():
            output.write(b"\n" * (4 - output.tell() % 4))  # a reader seeks to multiples of four
        return output.tell()


def run(
    command: list[str], folder: Path, stdin: str | None, timeout: float | None
) -> tuple[int | None, bool]:
    """Run a program. Return its exit code, or None after a timeout, and if it left others running.

    Output goes to files, which unlike pipes cannot fill up.
    """
    with (
        (folder / stdin if stdin else Path(os.devnull)).open("rb") as source,
        (folder / STDOUT).open("ab") as output,
        (folder / STDERR).open("ab") as errors,
    ):
        process = subprocess.Popen(
            command,
            cwd=folder,
            stdin=source,
            stdout=output,
            stderr=errors,
            start_new_session=True,  # ignored on Windows
            creationflags=_FLAGS,
        )
    tree = ProcessTree(process.pid)
    expired = threading.Event()

    def expire() -> None:
        expired.set()
        tree.end(process.returncode is None)

    timer = threading.Timer(timeout or 0, expire)  # Popen's own timeout polls, which adds delay
    try:
        if sys.platform == "win32":
            resume(process.pid)
        if timeout:
            timer.start()
        if sys.platform == "win32":
            _await(process)
        code = process.wait()
        timer.cancel()
        has_left_some = _outlast(tree, folder)
    finally:
        timer.cancel()
        tree.end(process.returncode is None)
        process.wait()
        if expired.is_set():
            timer.join()
        tree.release()
    if code == CONTROL_C_EXIT:  # the console told it before it told us
        raise KeyboardInterrupt
    if expired.is_set():
        return None, has_left_some
    return code, has_left_some


def _outlast(tree: ProcessTree, folder: Path) -> bool:
    """Tell whether programs outlive the root, after a moment for helpers such as MPI's."""
    deadline = time.monotonic() + _GRACE_SECONDS
    while tree.has_survivors(folder):
        if time.monotonic() > deadline:
            return True
        time.sleep(0.005)
    return False


def _await(process: "subprocess.Popen[bytes]") -> None:
    """Wait for a process in a way that Ctrl-C can end on Windows."""
    waiter = threading.Thread(target=process.wait, daemon=True)
    waiter.start()
    while waiter.is_alive():
        waiter.join(0.2)
