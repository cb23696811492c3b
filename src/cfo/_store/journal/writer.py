"""The journal: an SQLite file that holds every evaluation of one model."""

import json
import os
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import (
    AbstractContextManager,
    ExitStack,
    closing,
    contextmanager,
    nullcontext,
    suppress,
)
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from cfo._errors import JournalError
from cfo._public import public
from cfo._result import Status
from cfo._store.folder import JOURNAL, read_record
from cfo._store.identity.changes import Version, Watch
from cfo._store.identity.model import Identity, another_model
from cfo._store.journal import tables
from cfo._store.journal.database import connect, explained, read_any_version, transaction
from cfo._store.journal.disks import is_local
from cfo._store.journal.layouts import Layout, Shape, encode_outputs
from cfo._store.journal.lock import locked
from cfo._store.journal.tables import (
    ANALYSIS,
    CHOICE,
    CONFIRMATION,
    FORMAT_VERSION,
    RULED_OUT,
    SEEN,
    VERSIONS,
    WARNINGS,
    Contents,
    Event,
    RunRecord,
    SearchRecord,
)
from cfo._store.runs import Run, Stored
from cfo._types import Record
from cfo._warnings import UNIT, PendingWarning

_SECONDS_BETWEEN_SYNCS = 1.0


@public
@dataclass(frozen=True)
class Journal:
    """A journal's path, with options.

    Parameters
    ----------
    objective
        Your own name for the model. Without one, a journal tells models apart by the
        function's name and `args`, and warns of changes inside it. With one, that text alone
        counts: keep it while you rename or wrap the function, and change it with the model.
    retry_failed
        Run the designs that failed in earlier searches again, instead of replaying their failure.
    """

    path: str | os.PathLike[str]
    objective: str | None = None
    retry_failed: bool = field(default=False, kw_only=True)


@dataclass(frozen=True, kw_only=True)
class FolderJournal(Journal):
    """The journal of a result folder, as a command opens it.

    Attributes
    ----------
    is_watched
        Its `objective` is a name that the user has not vouched for, so changes are warned of.
    sources, first_sources
        The digests of the files that hold the model, and those that an older folder lists.
    is_told
        All that the search writes is stored at its end, or else nothing. Its contents stay in
        memory for the report.
    find_replaced
        Gets the stored runs, and gives the ids of those that are to be replaced.
    """

    is_watched: bool = False
    sources: Mapping[str, str] = field(default_factory=dict)
    first_sources: Mapping[str, str] = field(default_factory=dict)
    is_told: bool = False
    find_replaced: Callable[[list[Stored]], Sequence[int]] | None = None


class Change(NamedTuple):
    """The designs that become pending, by ask, and the asks that end, with the event behind it."""

    asked: Mapping[int, bytes] = {}
    settled: Iterable[int] = ()
    event: Event | None = None


class JournalWriter:
    """The one writer of a journal. Call `begin`; then each `append` survives the process's death.

    `contents` are those from before this fit. `warnings` are about the stored values, for the
    fit to give. `warm_starts` say, by step, up to which run the search had learnt of others' runs.
    `last_run` is the id of the latest. `versions` are those of the model before today's.
    `FolderJournal` explains `is_told`.
    """

    def __init__(self, path: Path, identity: Identity, watch: Watch | None, is_told: bool) -> None:
        self._is_told = is_told
        self.is_open = True
        self._is_held = False  # whether one transaction lasts until the end
        self.holds_latest_search = False  # which an analysis is only in a journal without a fit
        self.path = path
        self._identity = identity
        self._watch = watch
        self._has_appended = False
        self._search = 0
        self.warnings: list[PendingWarning] = []
        self.warm_starts: dict[int, int] = {}
        self.changes: str | None = None
        self._stored_warnings: dict[tuple[str, str], list[PendingWarning]] = {}
        self._layouts: dict[Shape, int] = {}
        self.versions: list[Version] = []
        self._has_changed = False  # whether today's version is yet to be stored
        with explained(path), ExitStack() as stack:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(path))
            was_empty = path.is_file() and not path.stat().st_size
            self._connection = stack.enter_context(closing(connect(path)))
            stored = read_any_version(self._connection, path, identity.former_simulator)
            loss = _compare_with_result(path, was_empty, len(stored.rows) if stored else 0)
            if stored is None or not self._is_worth_keeping(stored):
                self.contents = Contents({}, version=0)
            else:
                self.contents = stored
            self.last_run = max((row.id or 0 for row in self.contents.rows), default=0)
            if self.contents is stored:
                self._resume(stored)
            self.warnings += loss
            stack.callback(self._leave_one_file)
            self._resources = stack.pop_all()

    def begin(self, number: int, search: SearchRecord, changes: str | None) -> None:
        """Note the search. This first write also creates or migrates the tables, all or nothing."""
        self._search = number
        self.changes = changes
        connection = self._connection
        contents = self.contents
        is_fit = not _is_analysis(search)
        self.holds_latest_search = is_fit or all(map(_is_analysis, contents.searches.values()))
        if self.holds_latest_search:
            latest = number
        else:
            latest = contents.problem["search"]
        with explained(self.path):
            with transaction(connection):
                if contents.version != FORMAT_VERSION:
                    tables.upgrade(connection, contents)
                tables.write_search(connection, number, search)
                contents.searches[number] = search._replace(spec=_as_stored(search.spec))
                self._write_problem({**self._identity.model, "search": latest})
                if is_fit and contents.rows:
                    self._write_problem({SEEN: contents.rows[-1].id})
                if self.holds_latest_search:
                    self._write_problem({WARNINGS: []})
                self._store_fingerprint()
            noted = self.contents.warm_starts
            self.warm_starts = {step: last for own, step, last in noted if own == number}
            # The write-ahead log needs shared memory, which a network share does not give.
            has_log = is_local(self.path.resolve().parent)
            if has_log:
                connection.execute("PRAGMA journal_mode = WAL")
                connection.execute("PRAGMA synchronous = NORMAL")
            else:
                connection.execute("PRAGMA journal_mode = TRUNCATE")
                connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA fullfsync = ON")  # macOS's fsync stops at the disk's cache
        self._synced = time.monotonic()
        if self._is_told:
            connection.execute("BEGIN")
            self._is_held = True
        else:
            contents.rows, contents.events = [], []  # the fit has taken what it needs

    def append(
        self, keys: list[bytes], runs: list[Run], warnings: list[PendingWarning], change: Change
    ) -> None:
        """Store the search's runs."""
        with self._writing():
            self._insert_paid(keys, runs, warnings, self._search)
            self._apply(change)
        self._after_appending()

    def append_confirmations(
        self, keys: list[bytes], runs: list[Run], warnings: list[PendingWarning]
    ) -> None:
        """Store runs that were made to check those of another model, as a search of their own."""
        searches = self.contents.searches
        own = searches[self._search]
        search = SearchRecord(own.spec, own.method | {CONFIRMATION: True})
        number = next((n for n, old in searches.items() if old == search), len(searches) + 1)
        with self._writing() as connection:
            tables.write_search(connection, number, search)
            self._insert_paid(keys, runs, warnings, number)
        searches[number] = search
        self._after_appending()

    def _insert_paid(
        self, keys: list[bytes], runs: list[Run], warnings: list[PendingWarning], search: int
    ) -> None:
        if self._has_changed:
            self._has_changed = False
            self._store_fingerprint()
        self._keep_warnings(warnings)
        self._insert(keys, runs, search)

    def _after_appending(self) -> None:
        """Sync the log now and then. After the first run, note what the model itself changes."""
        with explained(self.path):
            is_due = time.monotonic() - self._synced > _SECONDS_BETWEEN_SYNCS
            if is_due and not self._is_held:  # against a power cut
                self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()
                self._synced = time.monotonic()
            if not self._has_appended:
                self._has_appended = True
                self._exempt_own_changes(files_too=True)

    def add_known(self, keys: list[bytes], runs: list[Run]) -> range:
        """Store known runs, and return their ids."""
        with self._writing():
            self._insert(keys, runs, None)
        return range(self.last_run - len(runs) + 1, self.last_run + 1)

    def note(self, change: Change) -> None:
        with self._writing():
            self._apply(change)

    def note_findings(self, findings: dict[str, Any]) -> None:
        """Store what a report cannot work out from the runs alone."""
        with self._writing():
            self._write_problem(findings)

    def note_choice(self, choice: Record) -> Record:
        """Store the search's choice, and return it as it will be read."""
        self.note_findings({CHOICE: choice | {"search": self._search, "last_run": self.last_run}})
        stored: Record = self.contents.problem[CHOICE]
        return stored

    def note_warnings(self, texts: list[str]) -> None:
        """Store all that the search has warned of."""
        if self.holds_latest_search:
            self.note_findings({WARNINGS: texts})

    def note_ruled_out(self, runs: list[list[float]]) -> None:
        if self.holds_latest_search:
            self.note_findings({RULED_OUT: runs})

    def drop_events(self, kept: int) -> None:
        """Delete this search's events, except for the first `kept`."""
        later = "SELECT id FROM events WHERE search = ? ORDER BY id LIMIT -1 OFFSET ?"
        with self._writing() as connection:
            connection.execute(f"DELETE FROM events WHERE id IN ({later})", (self._search, kept))

    def retire(self, ids: Iterable[int], mark: int = 1) -> None:
        """Mark runs as serving no fit any more. They stay in the journal."""
        retired = set(ids)
        with self._writing() as connection:
            connection.executemany(
                "UPDATE evaluations SET retry = ? WHERE id = ?", ((mark, k) for k in retired)
            )
        rows = self.contents.rows
        rows[:] = [row._replace(retry=mark) if row.id in retired else row for row in rows]

    def retire_failures(self, keys: list[bytes]) -> None:
        """Mark the exceptions at these designs as serving no fit any more."""
        wanted = set(keys)
        query = "SELECT id, point FROM evaluations WHERE error IS NOT NULL"
        with explained(self.path):
            rows = self._connection.execute(query).fetchall()
        self.retire(number for number, point in rows if point in wanted)

    def note_warm_start(self, step: int, last: int | None) -> None:
        """Note up to which run the search was told at a step, and drop later such notes."""
        if last is None and all(earlier < step for earlier in self.warm_starts):
            return
        self.warm_starts = {
            earlier: row for earlier, row in self.warm_starts.items() if earlier < step
        }
        with self._writing() as connection:
            place = self._search, step
            connection.execute("DELETE FROM lessons WHERE search = ? AND step >= ?", place)
            if last is not None:
                connection.execute("INSERT INTO lessons VALUES (?, ?, ?)", (*place, last))

    def close(self, status: Status) -> None:
        """Release the file. `status` says how the search has ended.

        If nothing worked, its exceptions are marked to be tried again. Their cause is usually
        outside the points, and mended before the next fit.
        """
        self.is_open = False
        with self._resources, explained(self.path):
            if self._is_held:
                self._is_held = False
                is_broken_off = status in (Status.ERROR, Status.INTERRUPTED)
                if is_broken_off:
                    self._connection.rollback()
                    return
                self._connection.commit()
            if status is Status.ALL_FAILED:
                with self._connection as connection:
                    connection.execute(
                        "UPDATE evaluations SET retry = 1 WHERE error IS NOT NULL AND search = ?",
                        (self._search,),
                    )
            if self._search:
                with suppress(sqlite3.Error):  # a full disk has been reported already
                    self._exempt_own_changes(files_too=False)

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        try:
            with explained(self.path), self._committing():
                yield self._connection
        except BaseException:
            self._layouts = {}  # one may have been rolled back
            raise

    def _committing(self) -> AbstractContextManager[object]:
        if self._is_held:
            return nullcontext()
        return self._connection

    def _write_problem(self, entries: Record) -> None:
        tables.write_problem(self._connection, entries)
        self.contents.problem |= _as_stored(entries)

    def _is_worth_keeping(self, stored: Contents) -> bool:
        """Tell whether a journal has paid runs that count, or this model's pending designs."""
        if not all(row.retry or row.search is None for row in stored.rows):
            return True
        try:
            self._identity.require_same(stored, self.path)
        except JournalError:
            return False
        return bool(stored.pending)

    def _resume(self, stored: Contents) -> None:
        """Check that the journal is this model's, and gather the warnings on its stored runs."""
        self._identity.require_same(stored, self.path)
        fingerprint = stored.problem.get("fingerprint")
        for last_run, former in stored.problem.get(VERSIONS, ()):
            self.versions.append(Version(min(last_run, self.last_run), former))  # if runs were lost
        if self._watch:
            name = self._watch.changed_lambda(fingerprint)
            if name:
                raise another_model(self.path, f"{name} has changed", stored.problem["objective"])
            self.warnings = self._watch.blind_spots(fingerprint is not None, str(self.path))
            fingerprint = self._watch.resume(fingerprint)
            if self._watch.changes_since(fingerprint):
                self.versions.append(Version(self.last_run, fingerprint))
                self._has_changed = True
        for subject, text, aspect in stored.problem.get("doubts", []):
            warning = PendingWarning(subject, text, UNIT if aspect is True else aspect or "")
            self._stored_warnings.setdefault((subject, warning.aspect), []).append(warning)
            self.warnings.append(warning)

    def _insert(self, keys: list[bytes], runs: list[Run], search: int | None) -> None:
        rows = []
        first = self.last_run + 1
        self.last_run += len(runs)
        for number, (key, run) in enumerate(zip(keys, runs, strict=True), first):
            shape, data = encode_outputs(run)
            layout = self._layouts.get(shape) or self._add_layout(shape)
            rows.append(RunRecord(number, search, layout, key, data, run.seconds, run.error, 0))
        tables.write_runs(self._connection, rows)
        if self._is_told:
            self.contents.rows += rows

    def _apply(self, change: Change) -> None:
        if change.asked:
            layout = self._layouts.get(()) or self._add_layout(())
            rows = [(ask, layout, key) for ask, key in change.asked.items()]
            tables.write_pending(self._connection, rows)
        if change.settled:
            self._connection.executemany("DELETE FROM pending WHERE id = ?", zip(change.settled))
        if change.event:
            tables.write_event(self._connection, self._search, change.event)

    def _add_layout(self, shape: Shape) -> int:
        layouts = self.contents.layouts
        layout = Layout(self._identity.labels, shape, self._identity.definitions)
        number = next((n for n, old in layouts.items() if _is_same(old, layout)), len(layouts) + 1)
        layouts[number] = layout
        self._layouts[shape] = number
        tables.write_layout(self._connection, number, layout)
        return number

    def _keep_warnings(self, warnings: list[PendingWarning]) -> None:
        """Store warnings about values, so that a resumed fit gives them too."""
        is_new = False
        for warning in warnings:
            kept = self._stored_warnings.setdefault((warning.subject, warning.aspect), [])
            if warning not in kept and len(kept) < 1 + bool(warning.aspect):
                kept.append(warning)
                is_new = True
        if is_new:
            every = [warning for kept in self._stored_warnings.values() for warning in kept]
            self._write_problem({"doubts": every})

    def _exempt_own_changes(self, files_too: bool) -> None:
        if self._watch and self._watch.exempt_own_changes(files_too):
            with self._committing():
                self._store_fingerprint()

    def _store_fingerprint(self) -> None:
        """Describe the model of the latest runs. A changed one is stored with its first run."""
        if self._watch and not self._has_changed:
            self._write_problem({"fingerprint": self._watch.kept})
            if self.versions:
                self._write_problem({VERSIONS: self.versions})

    def _leave_one_file(self) -> None:
        """Merge the log. If a reader or a full disk prevents that, the log stays valid."""
        with suppress(sqlite3.Error):
            self._connection.execute("PRAGMA busy_timeout = 0")
            self._connection.execute("PRAGMA journal_mode = DELETE")


def _compare_with_result(path: Path, was_empty: bool, runs: int) -> list[PendingWarning]:
    """Warn if a result folder's journal has fewer runs than its last result counts."""
    paid = 0
    with suppress(ValueError, LookupError, TypeError):
        record: Any = read_record(path.parent) if path.name == JOURNAL else None
        paid = record["result"]["nfev"] - record["result"]["n_failed"]
    if runs >= paid:
        return []
    text = f"journal {path} has {runs:,} runs, but result.json beside it counts {paid:,}."
    cure = f"To use them all the same, give {path.with_name('evaluations.tsv')} as known data"
    if was_empty and not runs:
        raise JournalError(f"{text} Restore it from a copy, or else delete it. {cure} then.")
    return [PendingWarning("lost runs", f"{text} The others will be paid for again. {cure}.")]


def _is_analysis(search: SearchRecord) -> bool:
    return search.method.get("name") == ANALYSIS


def _as_stored(entries: Record) -> Record:
    stored: Record = json.loads(json.dumps(entries))
    return stored


def _is_same(old: Layout, new: Layout) -> bool:
    has_same_order = list(old.variables) == list(new.variables)
    return old == new and has_same_order and old.fields() == new.fields()
