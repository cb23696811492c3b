"""The tables of a journal. docs/reference/formats.md describes them.

A change to them needs a new version and a migration.
"""

import json
import sqlite3
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cfo._problem.rows import RowName
from cfo._store.journal.layouts import Layout, size_of

FORMAT_VERSION = 4
# Keys in the problem table. The first also names a method.
ANALYSIS = "analysis"
CHOICE = "choice"
RULED_OUT = "ruled_out"
CONFIRMATION = "confirmation"  # in a method: that its runs were made to check another model's
VERSIONS = "versions"
OTHER_MODELS = "other_models"
WARNINGS = "warnings"
PLOTTED = "plotted"
SEEN = "seen"  # the last run that was there when the latest fit began
APPLICATION_ID = int.from_bytes(b"CFOj")
_TABLES = {
    "problem": "key TEXT PRIMARY KEY, value TEXT NOT NULL",
    "layouts": "id INTEGER PRIMARY KEY, layout TEXT NOT NULL",
    "searches": "id INTEGER PRIMARY KEY, question TEXT, method TEXT, changes TEXT",
    "lessons": "search INTEGER, step INTEGER, last INTEGER NOT NULL, PRIMARY KEY (search, step)",
    "evaluations": (
        "id INTEGER PRIMARY KEY, search INTEGER, layout INTEGER NOT NULL, point BLOB NOT NULL, "
        "outputs BLOB NOT NULL, seconds REAL, error TEXT, retry INTEGER NOT NULL, "
        "checksum INTEGER NOT NULL"
    ),
    "pending": "id INTEGER PRIMARY KEY, layout INTEGER NOT NULL, point BLOB NOT NULL",
    "events": (
        "id INTEGER PRIMARY KEY, search INTEGER NOT NULL, kind TEXT NOT NULL, asks TEXT NOT NULL, "
        "points BLOB NOT NULL, runs TEXT NOT NULL, number INTEGER"
    ),
}
START = "start"
ASK = "ask"
RESULT = "result"
HELD_RESULT = "held result"
WITHDRAWAL = "withdrawal"
WARM_START = "lesson"  # the search got the runs of other fits
REPLACED = 2  # as a run's `retry`: it was told by mistake, so it is shown nowhere


class RunRecord(NamedTuple):
    """A row of the table of runs. `search` is None for a run that came from `known`."""

    id: int | None
    search: int | None
    layout: int
    point: bytes
    outputs: bytes
    seconds: float | None
    error: str | None
    retry: int

    @property
    def is_paid(self) -> bool:
        return self.search is not None and self.retry != REPLACED

    @property
    def checksum(self) -> int:
        return zlib.crc32(self.point + self.outputs + (self.error or "").encode())


class Event(NamedTuple):
    """A step of a search whose results come in any order. The manual explains each kind."""

    kind: str
    asks: Sequence[int | None] = ()
    points: bytes = b""
    runs: Sequence[int | None] = ()
    number: int | None = None


class SearchRecord(NamedTuple):
    """A search's specification and method. `changes` says how it differed from the last."""

    spec: dict[str, Any]
    method: dict[str, Any]
    changes: str | None = None


@dataclass
class Contents:
    """A whole journal. `version` is that of the file that it came from.

    A `pending` design is a run without outputs. Warm starts and events begin with their search.
    """

    problem: dict[str, Any]
    layouts: dict[int, Layout] = field(default_factory=dict)
    searches: dict[int, SearchRecord] = field(default_factory=dict)
    rows: list[RunRecord] = field(default_factory=list)
    version: int = FORMAT_VERSION
    pending: list[RunRecord] = field(default_factory=list)
    warm_starts: list[tuple[int, int, int]] = field(default_factory=list)
    events: list[tuple[int, Event]] = field(default_factory=list)

    @property
    def spec(self) -> dict[str, Any]:
        """The specification of the latest fit."""
        return self.searches[self.problem["search"]].spec

    @property
    def current_choice(self) -> dict[str, Any] | None:
        """The latest search's choice, unless that search has made runs since it stored one."""
        choice: dict[str, Any] | None = self.problem.get(CHOICE)
        latest = self.problem["search"]
        if choice is None or choice["search"] != latest:
            return None
        own = (row.id for row in reversed(self.rows) if row.search == latest)
        if (next(own, 0) or 0) <= choice["last_run"]:
            return choice
        return None

    def ids_of_other_models(self, standing: str) -> set[int]:
        """List the runs that are "set_aside" or "unconfirmed" for the latest search."""
        return from_ranges(self.problem.get(OTHER_MODELS, {}).get(standing, ()))

    def is_whole(self, row: RunRecord) -> bool:
        """Tell whether a row has the bytes that its layout needs, and refers to nothing lost."""
        has_search = row.search is None or row.search in self.searches
        if row.layout not in self.layouts or not has_search:
            return False
        layout = self.layouts[row.layout]
        if self.problem["precision"] == "extended":
            size = 10
        else:
            size = 8
        return (
            isinstance(row.point, bytes)
            and isinstance(row.outputs, bytes)
            and len(row.point) == size * len(layout.variables)
            and len(row.outputs) == size_of(layout.outputs)
        )


def to_ranges(ids: Iterable[int]) -> list[list[int]]:
    """Shorten ids to the first and the last of each unbroken stretch."""
    ranges: list[list[int]] = []
    for number in sorted(ids):
        if ranges and ranges[-1][1] == number - 1:
            ranges[-1][1] = number
        else:
            ranges.append([number, number])
    return ranges


def from_ranges(ranges: Iterable[Sequence[int]]) -> set[int]:
    return {number for first, last in ranges for number in range(first, last + 1)}


def read_problem(connection: sqlite3.Connection) -> dict[str, Any]:
    rows = connection.execute("SELECT key, value FROM problem")
    return {key: json.loads(value) for key, value in rows}


def read_contents(connection: sqlite3.Connection, version: int, with_runs: bool) -> Contents:
    """Read the tables. Without runs, `rows` has only the last of the latest search."""
    contents = Contents(read_problem(connection), version=version)
    for number, text in connection.execute("SELECT * FROM layouts"):
        contents.layouts[number] = parse_layout(text)
    for number, *texts in connection.execute("SELECT * FROM searches"):
        contents.searches[number] = parse_search(*texts)
    if contents.problem["search"] not in contents.searches:
        raise ValueError("its latest search is missing")
    if not with_runs:
        last = "SELECT * FROM evaluations WHERE search = ? ORDER BY id DESC LIMIT 1"
        contents.rows = list(map(parse_run, connection.execute(last, [contents.problem["search"]])))
        return contents
    rows = connection.execute("SELECT * FROM evaluations ORDER BY id")
    contents.rows = list(map(parse_run, rows))
    contents.warm_starts = connection.execute("SELECT * FROM lessons").fetchall()
    if version > 2:
        rows = connection.execute("SELECT * FROM pending ORDER BY id")
        contents.pending = list(map(parse_pending, rows))
        rows = connection.execute("SELECT * FROM events ORDER BY id")
        contents.events = [
            (search, Event(kind, json.loads(asks), points, json.loads(runs), number))
            for _, search, kind, asks, points, runs, number in rows
        ]
    return contents


def parse_run(row: Sequence[Any]) -> RunRecord:
    """Check a stored run against its checksum, which version 2 does not have."""
    run = RunRecord._make(row[:8])
    if len(row) > 8 and row[8] != run.checksum:
        raise ValueError(f"run {run.id} is not as it was stored")
    return run


def parse_pending(row: Sequence[Any]) -> RunRecord:
    number, layout, point = row
    return RunRecord(number, None, layout, point, b"", None, None, 0)


def parse_layout(text: str) -> Layout:
    stored = json.loads(text)
    for name, fields in stored.pop("fields", {}).items():
        stored["variables"][name] = list(map(RowName, stored["variables"][name], fields))
    layout = Layout(**stored)
    return layout._replace(outputs=tuple((name, kind, n) for name, kind, n in layout.outputs))


def parse_search(spec: str, method: str, changes: str | None) -> SearchRecord:
    return SearchRecord(json.loads(spec), json.loads(method), changes)


def write_contents(connection: sqlite3.Connection, contents: Contents) -> None:
    """Write a whole journal anew, without its events. Call it within a transaction."""
    connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    for table, columns in _TABLES.items():
        connection.execute(f"DROP TABLE IF EXISTS {table}")
        connection.execute(f"CREATE TABLE {table} ({columns})")
    write_problem(connection, contents.problem)
    for number, layout in contents.layouts.items():
        write_layout(connection, number, layout)
    for number, search in contents.searches.items():
        write_search(connection, number, search)
    write_runs(connection, contents.rows)
    write_pending(connection, [(row.id, row.layout, row.point) for row in contents.pending])
    connection.executemany("INSERT INTO lessons VALUES (?, ?, ?)", contents.warm_starts)


def upgrade(connection: sqlite3.Connection, contents: Contents) -> None:
    """Bring an older file to today's version, or fill a new one. Call it within a transaction."""
    if contents.version < 3:
        write_contents(connection, contents)
        return
    connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")  # the tables are the same
    connection.execute("DELETE FROM problem")
    write_problem(connection, contents.problem)
    for number, search in contents.searches.items():
        write_search(connection, number, search)


def write_runs(connection: sqlite3.Connection, runs: list[RunRecord]) -> None:
    rows = [(*run, run.checksum) for run in runs]
    connection.executemany("INSERT INTO evaluations VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)


def write_pending(
    connection: sqlite3.Connection, rows: Iterable[tuple[int | None, int, bytes]]
) -> None:
    connection.executemany("INSERT INTO pending VALUES (?, ?, ?)", rows)


def write_event(connection: sqlite3.Connection, search: int, event: Event) -> None:
    kind, asks, points, runs, number = event
    row = search, kind, json.dumps(list(asks)), points, json.dumps(list(runs)), number
    connection.execute("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)


def write_problem(connection: sqlite3.Connection, problem: dict[str, Any]) -> None:
    rows = [(key, json.dumps(value)) for key, value in problem.items()]
    connection.executemany("REPLACE INTO problem VALUES (?, ?)", rows)


def write_layout(connection: sqlite3.Connection, number: int, layout: Layout) -> None:
    stored = layout._asdict()
    fields = layout.fields()
    if fields:
        stored["fields"] = fields
    connection.execute("REPLACE INTO layouts VALUES (?, ?)", (number, json.dumps(stored)))


def write_search(connection: sqlite3.Connection, number: int, search: SearchRecord) -> None:
    row = number, json.dumps(search.spec), json.dumps(search.method), search.changes
    connection.execute("REPLACE INTO searches VALUES (?, ?, ?, ?)", row)
