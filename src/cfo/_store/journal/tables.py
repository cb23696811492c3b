"""The tables of a journal. docs/formats.md describes them.

A change to them needs a new version and a migration.
"""

import json
import sqlite3
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cfo._store.journal.layouts import Layout, size_of

FORMAT_VERSION = 2
APPLICATION_ID = int.from_bytes(b"CFOj")
_TABLES = {
    "problem": "key TEXT PRIMARY KEY, value TEXT NOT NULL",
    "layouts": "id INTEGER PRIMARY KEY, layout TEXT NOT NULL",
    "searches": "id INTEGER PRIMARY KEY, question TEXT, method TEXT, changes TEXT",
    "lessons": "search INTEGER, step INTEGER, last INTEGER NOT NULL, PRIMARY KEY (search, step)",
    "evaluations": (
        "id INTEGER PRIMARY KEY, search INTEGER, layout INTEGER NOT NULL, point BLOB NOT NULL, "
        "outputs BLOB NOT NULL, seconds REAL, error TEXT, retry INTEGER NOT NULL"
    ),
}
INSERT_ROW = "INSERT INTO evaluations VALUES (?, ?, ?, ?, ?, ?, ?, ?)"


class RunRecord(NamedTuple):
    """`search` is None for a run that came from `known`."""

    id: int | None
    search: int | None
    layout: int
    point: bytes
    outputs: bytes
    seconds: float | None
    error: str | None
    retry: int


class SearchRecord(NamedTuple):
    """`changes` says how its specification differed from the one before."""

    spec: dict[str, Any]
    method: dict[str, Any]
    changes: str | None = None


@dataclass
class Contents:
    """A whole journal. `version` is that of the file that it came from."""

    problem: dict[str, Any]
    layouts: dict[int, Layout] = field(default_factory=dict)
    searches: dict[int, SearchRecord] = field(default_factory=dict)
    rows: list[RunRecord] = field(default_factory=list)
    version: int = FORMAT_VERSION

    @property
    def spec(self) -> dict[str, Any]:
        """That of the latest fit."""
        return self.searches[self.problem["search"]].spec

    def is_whole(self, row: RunRecord) -> bool:
        """Whether it has the bytes that its layout needs, and what it refers to is there."""
        has_search = row.search is None or row.search in self.searches
        if row.layout not in self.layouts or not has_search:
            return False
        layout = self.layouts[row.layout]
        size = 10 if self.problem["precision"] == "extended" else 8
        return (
            isinstance(row.point, bytes)
            and isinstance(row.outputs, bytes)
            and len(row.point) == size * len(layout.variables)
            and len(row.outputs) == size_of(layout.outputs)
        )


def read_problem(connection: sqlite3.Connection) -> dict[str, Any]:
    rows = connection.execute("SELECT key, value FROM problem")
    return {key: json.loads(value) for key, value in rows}


def read_contents(connection: sqlite3.Connection) -> Contents:
    contents = Contents(read_problem(connection))
    for number, text in connection.execute("SELECT * FROM layouts"):
        contents.layouts[number] = parse_layout(text)
    for number, *texts in connection.execute("SELECT * FROM searches"):
        contents.searches[number] = parse_search(*texts)
    if contents.problem["search"] not in contents.searches:
        raise ValueError("its latest fit is missing")
    rows = connection.execute("SELECT * FROM evaluations ORDER BY id")
    contents.rows = list(map(RunRecord._make, rows))
    return contents


def parse_layout(text: str) -> Layout:
    layout = Layout(**json.loads(text))
    return layout._replace(outputs=tuple((name, kind, n) for name, kind, n in layout.outputs))


def parse_search(spec: str, method: str, changes: str | None) -> SearchRecord:
    return SearchRecord(json.loads(spec), json.loads(method), changes)


def write_contents(connection: sqlite3.Connection, contents: Contents) -> None:
    """In place of whatever was there. Call it within a transaction."""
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
    connection.executemany(INSERT_ROW, contents.rows)


def write_problem(connection: sqlite3.Connection, problem: dict[str, Any]) -> None:
    rows = [(key, json.dumps(value)) for key, value in problem.items()]
    connection.executemany("REPLACE INTO problem VALUES (?, ?)", rows)


def write_layout(connection: sqlite3.Connection, number: int, layout: Layout) -> None:
    connection.execute("REPLACE INTO layouts VALUES (?, ?)", (number, json.dumps(layout._asdict())))


def write_search(connection: sqlite3.Connection, number: int, search: SearchRecord) -> None:
    row = number, json.dumps(search.spec), json.dumps(search.method), search.changes
    connection.execute("REPLACE INTO searches VALUES (?, ?, ?, ?)", row)
