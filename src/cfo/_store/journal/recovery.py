"""Saves what is still whole in a damaged journal."""

import json
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from cfo._errors import JournalError
from cfo._store.folder import replacing
from cfo._store.journal.database import SQLITE, connect, explained, transaction
from cfo._store.journal.format_1 import read_format_1
from cfo._store.journal.lock import locked
from cfo._store.journal.migration import convert
from cfo._store.journal.tables import (
    Contents,
    parse_layout,
    parse_pending,
    parse_run,
    parse_search,
    write_contents,
)

_BROKEN = (sqlite3.Error, LookupError, TypeError, ValueError)
_MODEL = {"precision", "objective", "variables", "by_name", "vouched", "defaults"}
_MOST_MISSES = 10_000  # unreadable rows in a row, before a table counts as over
_ENDINGS = ("", "-wal", "-shm", "-journal")


def recover(path: Path) -> tuple[int, Path]:
    """Write the journal anew. Returns how many runs it has, and where the damaged one now is."""
    with explained(path), locked(path), tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "journal")
        _copy_whole_pages(path, copy)
        contents = None
        with suppress(*_BROKEN), closing(sqlite3.connect(copy)) as connection:
            connection.execute("PRAGMA writable_schema = ON")  # which forgives lost tables
            contents = _salvage(connection)
        if contents is None or not contents.rows:
            raise JournalError(
                f"no run in journal {path} can be saved. If there is an evaluations.tsv beside it, "
                "start a new journal with that as known data."
            )
        convert(contents)
        places = (Path(f"{path}.damaged{k or ''}") for k in range(1000))
        aside = next(place for place in places if not place.exists())
        with replacing(path) as temporary:
            with closing(connect(temporary)) as connection, transaction(connection):
                write_contents(connection, contents)
            shutil.copyfile(path, aside)
            for ending in _ENDINGS[1:]:
                with suppress(FileNotFoundError):
                    Path(f"{path}{ending}").replace(f"{aside}{ending}")
    return len(contents.rows), aside


def _copy_whole_pages(path: Path, copy: Path) -> None:
    """Copy a journal's whole pages, and correct their number in the header for SQLite."""
    for ending in ("", "-wal"):
        with suppress(FileNotFoundError):
            shutil.copyfile(f"{path}{ending}", f"{copy}{ending}")
    with copy.open("r+b") as file:
        header = file.read(100)
        page = int.from_bytes(header[16:18])
        if header.startswith(SQLITE) and page >= 512:
            pages = copy.stat().st_size // page
            file.truncate(pages * page)
            file.seek(28)
            file.write(pages.to_bytes(4))


def _salvage(connection: sqlite3.Connection) -> Contents | None:
    """Read all that is still whole. Return None if the model or its searches are lost."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version == 1:
        return read_format_1(connection, None, _readable(connection, "evaluations"))
    contents = Contents({}, version=version)
    for key, value in _readable(connection, "problem"):
        with suppress(*_BROKEN):
            contents.problem[key] = json.loads(value)
    for number, text in _readable(connection, "layouts"):
        with suppress(*_BROKEN):
            contents.layouts[number] = parse_layout(text)
    for number, *texts in _readable(connection, "searches"):
        with suppress(*_BROKEN):
            contents.searches[number] = parse_search(*texts)
    if not (contents.searches and contents.problem.keys() >= _MODEL):
        return None
    if contents.problem.get("search") not in contents.searches:
        contents.problem["search"] = max(contents.searches)
    for stored in _readable(connection, "evaluations"):
        with suppress(*_BROKEN):
            row = parse_run(stored)
            if row.search is not None and row.search not in contents.searches:
                row = row._replace(search=contents.problem["search"])
            if contents.is_whole(row):
                contents.rows.append(row)
    if version > 2:
        pending = map(parse_pending, _readable(connection, "pending"))
        contents.pending = list(filter(contents.is_whole, pending))
    return contents


def _readable(connection: sqlite3.Connection, table: str) -> Iterator[Any]:
    """Yield a table's readable rows, one at a time so that a lost page costs no other."""
    number = 0
    misses = 0
    while misses < _MOST_MISSES:
        try:
            query = f"SELECT rowid, * FROM {table} WHERE rowid >= ? ORDER BY rowid LIMIT 1"
            row = connection.execute(query, (number,)).fetchone()
        except sqlite3.Error:
            number += 1
            misses += 1
            continue
        if row is None:
            return
        number = max(row[0], number) + 1
        misses = 0
        yield row[1:]
