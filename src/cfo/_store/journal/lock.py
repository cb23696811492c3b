"""Keeps a second writer out of a journal, by a lock on a side file that dies with the process."""

import os
import sqlite3
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from cfo._errors import JournalError, Text
from cfo._store.journal.database import connect


@contextmanager
def locked(path: Path, patience: float = 0) -> Iterator[None]:
    """Hold a journal's lock, after waiting for it for up to `patience` seconds."""
    lock = Path(f"{path.resolve()}-lock")
    end = time.monotonic() + patience
    with ExitStack() as stack:
        while not _acquire(lock, stack):
            stack.close()
            if time.monotonic() >= end:
                text = f"journal {path} is in use by another search. Wait for it, or choose another"
                raise JournalError(Text(f"{text} path.", f"{text} --out."))
            time.sleep(0.05)
        try:
            yield
        finally:
            if sys.platform == "win32":  # which cannot delete an open file
                stack.close()
            with suppress(OSError):
                lock.unlink()


def _acquire(lock: Path, stack: ExitStack) -> bool:
    """Try to take the lock, and return whether that worked.

    On POSIX, SQLite's own locks would end when any code in the process closes the file.
    """
    if sys.platform == "win32":
        connection = stack.enter_context(closing(connect(lock, timeout=0)))
        try:
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            return False
        return True
    import fcntl

    file = stack.enter_context(lock.open("ab", buffering=0))
    os.register_at_fork(after_in_child=file.close)  # or a child that outlives a kill would hold it
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.path.samestat(os.fstat(file.fileno()), lock.stat())  # unless it was just released
    except (BlockingIOError, FileNotFoundError):
        return False
