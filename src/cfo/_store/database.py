"""A journal's file: how SQLite opens and locks it, and what its errors mean."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from cfo._errors import JournalError
from cfo._store.contents import APPLICATION_ID, FORMAT_VERSION, Contents, read_contents
from cfo._store.encoding import has_extended_precision
from cfo._store.format_1 import read_format_1

_SMALLEST_DATABASE = 512  # SQLite would take some shorter files for empty ones, and overwrite them
_UNWRITABLE = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM)


def read_file(path: Path, simulator: Any = None) -> Contents:
    """This changes nothing, and a fit may be writing at the same time."""
    if not path.is_file():
        raise JournalError(f"journal {path} does not exist")
    with explained(path), _reading(path) as connection:
        contents = read_any_version(connection, path, simulator)
    if contents is None:
        raise JournalError(f"journal {path} is empty")
    if contents.problem["precision"] == "extended" and not has_extended_precision():
        raise JournalError(f"journal {path} holds 80-bit numbers, which this platform lacks")
    return contents


def read_any_version(connection: sqlite3.Connection, path: Path, simulator: Any) -> Contents | None:
    """None for an empty file. `read_format_1` explains `simulator`."""
    with transaction(connection):
        (application,) = connection.execute("PRAGMA application_id").fetchone()
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        (tables,) = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
        if not (application or version or tables):
            return None
        if application != APPLICATION_ID:
            raise _no_journal(path)
        if version > FORMAT_VERSION:
            raise JournalError(
                f"journal {path} has format version {version}, newer than this cfo's "
                f"{FORMAT_VERSION}. Upgrade central-force-optimization."
            )
        return read_format_1(connection, simulator) if version == 1 else read_contents(connection)


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    """Unlike the one that Python opens by itself, it also covers reads and changes of tables."""
    with connection:
        connection.execute("BEGIN")
        yield


@contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    """SQLite must write in order to read what a killed fit left. If it may not, it gets a copy."""
    with closing(connect(path)) as connection:
        try:
            connection.execute("PRAGMA schema_version")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF not in _UNWRITABLE:
                raise
        else:
            yield connection
            return
    with tempfile.TemporaryDirectory() as folder:
        for ending in ("", "-wal", "-journal"):
            with suppress(FileNotFoundError):
                shutil.copyfile(f"{path}{ending}", Path(folder, f"journal{ending}"))
        with closing(connect(Path(folder, "journal"))) as connection:
            yield connection


def connect(path: Path, timeout: float = 30) -> sqlite3.Connection:
    if path.is_dir() or (path.exists() and 0 < path.stat().st_size < _SMALLEST_DATABASE):
        raise _no_journal(path)
    return sqlite3.connect(path.absolute(), timeout=timeout, check_same_thread=False)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold SQLite's lock on a side file: it is portable, and it dies with the process."""
    lock = Path(f"{path.resolve()}-lock")
    with closing(connect(lock, timeout=0)) as connection:
        try:
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            raise JournalError(
                f"journal {path} is in use by another fit. Wait for it, or choose another path."
            ) from None
        try:
            yield
        finally:
            if os.name == "nt":  # Windows cannot delete an open file
                connection.close()
            with suppress(OSError):
                lock.unlink()


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except JournalError:
        raise
    except (sqlite3.Error, OSError) as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_NOTADB:
            raise _no_journal(path) from None
        message = f"journal {path} cannot be used: {error}."
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            message += (
                " If the disk is full, free some space and run again: what is stored is safe."
            )
        elif code in _UNWRITABLE or isinstance(error, PermissionError):
            message += (
                " A fit must write to the journal and in its folder. If either is read-only, copy "
                "the journal, with any -wal file beside it, to another folder."
            )
        raise JournalError(message) from error


def _no_journal(path: Path) -> JournalError:
    return JournalError(f"{path} is not a cfo journal, and was left alone. Choose another path.")
