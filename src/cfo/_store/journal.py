"""The journal: an SQLite file that holds every evaluation of one problem.

docs/formats.md describes the format. A change to it needs a new version and a migration.
"""

import json
import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from cfo._doubts import Doubt
from cfo._errors import JournalError
from cfo._problem.constraints import total_violation
from cfo._store.disks import is_local
from cfo._store.encoding import decode, has_extended_precision
from cfo._store.watch import Watch
from cfo._types import Array

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"CFOj")
_SMALLEST_DATABASE = 512  # SQLite would take some shorter files for empty ones, and overwrite them
_SECONDS_BETWEEN_SYNCS = 1.0
_SCHEMA = f"""
    BEGIN;
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {FORMAT_VERSION};
    CREATE TABLE problem (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE evaluations (
        id INTEGER PRIMARY KEY, point BLOB NOT NULL, value BLOB NOT NULL, constraints BLOB,
        error TEXT, retry INTEGER NOT NULL
    );
"""
_MOST_DOUBTS = 100
_UNWRITABLE = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM)
_SELECT = "SELECT point, value, constraints, error FROM evaluations"

# The point, its value, its constraints and its error message.
Entry: TypeAlias = tuple[bytes, bytes, bytes | None, str | None]


@dataclass(frozen=True)
class Journal:
    """A journal's path, with options.

    Parameters
    ----------
    objective
        Your own name for the objective. Without one, a journal tells objectives apart by the
        function's name and `args`, and warns of changes inside it. With one, that text alone
        counts: keep it while you rename or wrap the function, and change it with the model.
    retry_failed
        Evaluate the points that failed in earlier fits again, instead of replaying their failure.
    """

    path: str | os.PathLike[str]
    objective: str | None = None
    retry_failed: bool = field(default=False, kw_only=True)


@dataclass(frozen=True, eq=False)
class Evaluations:
    """A journal's contents, in the order in which the evaluations finished.

    Attributes
    ----------
    x, fun
        The points, a row each, and the objective's values. `fun` is NaN after an exception.
    constraints, constraint_violation
        The constraints in the form `g <= 0`, a row per point, and the sum of their excesses.
    errors
        Each point's error message, or None.
    problem
        What the journal was written for: objective, bounds, direction and so on.
    """

    x: Array
    fun: Array
    constraints: Array
    constraint_violation: Array
    errors: list[str | None]
    problem: dict[str, Any]


def read_journal(path: str | os.PathLike[str]) -> Evaluations:
    """Read a journal into arrays. A fit may be writing to it at the same time."""
    path = Path(path)
    if not path.is_file():
        raise JournalError(f"journal {path} does not exist")
    with _explained(path), _reading(path) as connection:
        problem = _stored_problem(connection, path)
        if problem is None:
            raise JournalError(f"journal {path} is empty")
        entries = connection.execute(f"{_SELECT} ORDER BY id").fetchall()
    if problem["precision"] == "extended" and not has_extended_precision():
        raise JournalError(f"journal {path} holds 80-bit numbers, which this platform lacks")
    x, fun = (_numbers([entry[k] for entry in entries], problem) for k in (0, 1))
    rows = [np.frombuffer(entry[2] or b"", "<f8") for entry in entries]
    constraints = np.full((len(rows), max(map(len, rows), default=0)), np.nan)
    for index, row in enumerate(rows):
        constraints[index, : len(row)] = row
    x = x.reshape(len(entries), len(problem["bounds"]))
    errors = [entry[3] for entry in entries]
    problem = {key: item for key, item in problem.items() if key not in ("fingerprint", "doubts")}
    return Evaluations(x, fun, constraints, total_violation(constraints), errors, problem)


class JournalWriter:
    """The one writer of a journal. Each `append` survives the death of the process.

    `doubts` are those about the stored values, for the fit to warn of.
    """

    def __init__(
        self, path: Path, problem: dict[str, Any], retry_failed: bool, watch: Watch | None
    ) -> None:
        self._path, self._watch, self._has_appended = path, watch, False
        self.doubts: list[Doubt] = []
        self._stored_doubts: dict[tuple[str, str], Doubt] = {}
        with _explained(path), ExitStack() as stack:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_locked(path))
            self._connection = stack.enter_context(closing(_connect(path)))
            stored = _stored_problem(self._connection, path)
            if stored is None:
                self._create(problem)
            elif not self._start_afresh(problem):
                self._resume(stored, problem)
                if retry_failed:
                    self._mark_failures(problem)
            self._store_fingerprint()
            # The write-ahead log needs shared memory, which a network share does not give.
            self._is_local = is_local(path.resolve().parent)
            mode, care = ("WAL", "NORMAL") if self._is_local else ("TRUNCATE", "FULL")
            self._connection.execute(f"PRAGMA journal_mode = {mode}")
            self._connection.execute(f"PRAGMA synchronous = {care}")
            self._synced = time.monotonic()
            stack.callback(self._leave_one_file)
            self._resources = stack.pop_all()

    def entries(self) -> list[Entry]:
        with _explained(self._path):
            return self._connection.execute(f"{_SELECT} WHERE NOT retry").fetchall()

    def append(self, entries: list[Entry], doubts: list[Doubt]) -> None:
        with _explained(self._path):
            with self._connection:
                self._keep_doubts(doubts)
                self._connection.executemany(
                    "INSERT INTO evaluations VALUES (NULL, ?, ?, ?, ?, 0)", entries
                )
            if time.monotonic() - self._synced > _SECONDS_BETWEEN_SYNCS:  # against a power cut
                self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
                self._synced = time.monotonic()
            if not self._has_appended:
                self._has_appended = True
                self._exempt_own_changes(files_too=True)

    def close(self, gave_up: bool) -> None:
        """After a fit in which nothing worked, its exceptions are marked to be tried again.

        Their cause is usually outside the points, and mended before the next fit.
        """
        with self._resources, _explained(self._path):
            if gave_up:
                with self._connection as connection:
                    connection.execute("UPDATE evaluations SET retry = 1 WHERE error IS NOT NULL")
            with suppress(sqlite3.Error):  # a full disk has been reported already
                self._exempt_own_changes(files_too=False)

    def _resume(self, stored: dict[str, Any], problem: dict[str, Any]) -> None:
        _require_same(stored, problem, self._path)
        if self._watch:
            if name := self._watch.changed_lambda(stored.get("fingerprint")):
                raise _another_problem(self._path, f"{name} has changed", stored["objective"])
            self.doubts = self._watch.compare(stored.get("fingerprint"), str(self._path))
        earlier = [Doubt(*fields) for fields in stored.get("doubts", [])]
        self._stored_doubts = {_kind_of(doubt): doubt for doubt in earlier}
        self.doubts += earlier

    def _keep_doubts(self, doubts: list[Doubt]) -> None:
        """They hold for the stored values, so a resumed fit warns of them too."""
        new = {_kind_of(d): d for d in doubts if _kind_of(d) not in self._stored_doubts}
        if new and len(self._stored_doubts) < _MOST_DOUBTS:
            self._stored_doubts |= new
            self._describe({"doubts": list(self._stored_doubts.values())})

    def _exempt_own_changes(self, files_too: bool) -> None:
        if self._watch and self._watch.exempt_own_changes(files_too):
            self._store_fingerprint()

    def _store_fingerprint(self) -> None:
        if self._watch:
            with self._connection:
                self._describe({"fingerprint": self._watch.kept})

    def _create(self, problem: dict[str, Any]) -> None:
        with self._connection:
            self._connection.executescript(_SCHEMA)
            self._describe(problem)

    def _start_afresh(self, problem: dict[str, Any]) -> bool:
        """A journal in which everything is to be tried again holds nothing to protect."""
        with self._connection as connection:
            (void,) = connection.execute(
                "SELECT coalesce(min(retry), 1) FROM evaluations"
            ).fetchone()
            if void:
                connection.execute("DELETE FROM evaluations")
                connection.execute("DELETE FROM problem")
                self._describe(problem)
        return bool(void)

    def _mark_failures(self, problem: dict[str, Any]) -> None:
        with self._connection as connection:
            rows = connection.execute("SELECT id, value FROM evaluations").fetchall()
            sign = 1 if problem["goal"] == "maximize" else -1
            worked = sign * _numbers([value for _, value in rows], problem) > -np.inf
            failed = [rows[index][:1] for index in np.flatnonzero(~worked)]
            connection.executemany("UPDATE evaluations SET retry = 1 WHERE id = ?", failed)

    def _describe(self, problem: dict[str, Any]) -> None:
        rows = [(key, json.dumps(value)) for key, value in problem.items()]
        self._connection.executemany("REPLACE INTO problem VALUES (?, ?)", rows)

    def _leave_one_file(self) -> None:
        """Merge the log. If a reader or a full disk prevents that, the log stays valid."""
        with suppress(sqlite3.Error):
            self._connection.execute("PRAGMA busy_timeout = 0")
            self._connection.execute("PRAGMA journal_mode = DELETE")


def _kind_of(doubt: Doubt) -> tuple[str, str]:
    return doubt.subject, doubt.text if doubt.is_unit else ""


@contextmanager
def _reading(path: Path) -> Iterator[sqlite3.Connection]:
    """SQLite must write in order to read what a killed fit left. If it may not, it gets a copy."""
    with closing(_connect(path)) as connection:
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
        with closing(_connect(Path(folder, "journal"))) as connection:
            yield connection


def _numbers(blobs: list[bytes], problem: dict[str, Any]) -> Array:
    extended = problem["precision"] == "extended"
    return decode(b"".join(blobs), np.dtype(np.longdouble if extended else np.float64))


def _connect(path: Path, timeout: float = 30) -> sqlite3.Connection:
    if path.is_dir() or (path.exists() and 0 < path.stat().st_size < _SMALLEST_DATABASE):
        raise _no_journal(path)
    return sqlite3.connect(path.absolute(), timeout=timeout, check_same_thread=False)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Hold SQLite's lock on a side file: it is portable, and it dies with the process."""
    lock = Path(f"{path.resolve()}-lock")
    with closing(_connect(lock, timeout=0)) as connection:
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
def _explained(path: Path) -> Iterator[None]:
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


def _stored_problem(connection: sqlite3.Connection, path: Path) -> dict[str, Any] | None:
    """None for an empty file."""
    (application,) = connection.execute("PRAGMA application_id").fetchone()
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    (tables,) = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
    if not (application or version or tables):
        return None
    if application != _APPLICATION_ID:
        raise _no_journal(path)
    if version > FORMAT_VERSION:
        raise JournalError(
            f"journal {path} has format version {version}, newer than this cfo's "
            f"{FORMAT_VERSION}. Upgrade central-force-optimization."
        )
    rows = connection.execute("SELECT key, value FROM problem")
    return {key: json.loads(value) for key, value in rows}


def _require_same(stored: dict[str, Any], problem: dict[str, Any], path: Path) -> None:
    for key, value in json.loads(json.dumps(problem)).items():
        if stored.get(key) != value:
            objective = stored.get(key) if key == "objective" else None
            raise _another_problem(path, _difference(key, stored.get(key), value), objective)


def _another_problem(path: Path, difference: str, stored_objective: Any) -> JournalError:
    advice = "Choose another path, or undo the change."
    if isinstance(stored_objective, str):
        advice += (
            " If the stored values still hold, pass"
            f" journal=cfo.Journal({str(path)!r}, objective={stored_objective!r})."
        )
    return JournalError(f"journal {path} belongs to another problem: {difference}. {advice}")


def _difference(name: str, old: Any, new: Any) -> str:
    """Name the innermost part that changed."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            if old.get(key) != new.get(key):
                return _difference(f"{name}.{key}", old.get(key), new.get(key))
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        index = next(index for index in range(len(old)) if old[index] != new[index])
        if isinstance(old[index], list | dict):
            return _difference(f"{name}[{index}]", old[index], new[index])
    return f"{name} was {old!r} and is now {new!r}"
