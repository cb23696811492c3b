"""A journal's file: how SQLite opens it, and what its errors mean."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from cfo._errors import JournalError, Text
from cfo._store.journal.encoding import has_extended_precision
from cfo._store.journal.format_1 import read_format_1
from cfo._store.journal.migration import convert
from cfo._store.journal.tables import APPLICATION_ID, FORMAT_VERSION, Contents, read_contents

SQLITE = b"SQLite format 3\0"  # how each such file begins
_SMALLEST_DATABASE = 512  # SQLite would take some shorter files for empty ones, and overwrite them
_UNWRITABLE = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM)


class Damaged(JournalError):
    """A journal's file is not as it was written."""

    pass


def read_file(path: Path, simulator: object = None, with_runs: bool = True) -> Contents:
    """Read a journal. This changes nothing, and a fit may be writing at the same time."""
    if not path.is_file():
        raise JournalError(f"journal {path} does not exist")
    with explained(path), _reading(path) as connection:
        contents = read_any_version(connection, path, simulator, with_runs)
    if contents is None:
        raise JournalError(f"journal {path} is empty")
    if contents.problem["precision"] == "extended" and not has_extended_precision():
        raise JournalError(f"journal {path} holds 80-bit numbers, which this platform lacks")
    return contents


def read_any_version(
    connection: sqlite3.Connection, path: Path, simulator: object, with_runs: bool = True
) -> Contents | None:
    """Read a journal into today's form, or return None for an empty file.

    `read_format_1` explains `simulator`.
    """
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
        _check_length(connection, path)
        try:
            if version == 1:
                contents = read_format_1(connection, simulator)
            else:
                contents = read_contents(connection, version, with_runs)
                if not all(map(contents.is_whole, contents.rows + contents.pending)):
                    raise ValueError("a run is incomplete")
            convert(contents)
        except (LookupError, TypeError, ValueError) as error:
            raise damaged(path, error) from None
        return contents


def damaged(path: Path, cause: object) -> Damaged:
    return Damaged(
        f"journal {path} is damaged ({cause}), and was left alone. To save the runs that are still "
        f'whole, and go on from them: cfo recover "{path}"'
    )


def _check_length(connection: sqlite3.Connection, path: Path) -> None:
    """Refuse a file that is cut off or corrupt. SQLite would read zeros for a missing end."""
    (page,) = connection.execute("PRAGMA page_size").fetchone()
    lacking = -path.stat().st_size % page
    if lacking:
        raise damaged(path, f"at least {lacking:,} bytes are missing at its end")
    verdict = connection.execute("PRAGMA quick_check(1)").fetchone()[0]
    if verdict != "ok":
        raise damaged(path, verdict.splitlines()[-1])


@contextmanager
def transaction(connection: sqlite3.Connection) -> Iterator[None]:
    """Begin a transaction that, unlike Python's own, covers reads and changes of tables too."""
    with connection:
        connection.execute("BEGIN")
        yield


@contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    """Connect for reading. If SQLite must write to recover a log, and may not, use a copy."""
    with closing(_connect_reader(path)) as connection:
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


def _connect_reader(path: Path) -> sqlite3.Connection:
    """Connect without merging or deleting the log of a running fit. See `lock.py`."""
    if os.name == "posix" and Path(f"{path.resolve()}-wal").exists():
        address = f"{path.resolve().as_uri()}?mode=ro&readonly_shm=1"
        return sqlite3.connect(address, timeout=30, uri=True)
    return connect(path)


def connect(path: Path, timeout: float = 30) -> sqlite3.Connection:
    """Open a journal's file, and refuse one that SQLite would take for empty."""
    if path.is_dir():
        raise _no_journal(path)
    if path.exists() and 0 < path.stat().st_size < _SMALLEST_DATABASE:
        is_start = SQLITE.startswith(path.read_bytes()[: len(SQLITE)])
        if is_start:
            raise damaged(path, "little more than its first line is left")
        raise _no_journal(path)
    return sqlite3.connect(path.absolute(), timeout=timeout, check_same_thread=False)


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn errors of SQLite and of the system into a `JournalError` that names the cure."""
    try:
        yield
    except JournalError:
        raise
    except (sqlite3.Error, OSError) as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code == sqlite3.SQLITE_NOTADB:
            raise _no_journal(path) from None
        if code == sqlite3.SQLITE_CORRUPT or "Could not decode" in str(error):
            raise damaged(path, error) from None
        message = f"journal {path} cannot be used: {error}."
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            message += (
                " If the disk is full, free some space and run again: what is stored is safe."
            )
        elif code in _UNWRITABLE or isinstance(error, PermissionError):
            message += (
                " A search must write to the journal and in its folder. If either is read-only, "
                "copy the journal, with any -wal file beside it, to another folder."
            )
        raise JournalError(message) from error


def _no_journal(path: Path) -> JournalError:
    text = f"{path} is not a cfo journal, and was left alone. Choose another"
    return JournalError(Text(f"{text} path.", f"{text} --out."))
