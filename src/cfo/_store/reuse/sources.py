"""Columns of numbers from whatever a user has: a table's file, a mapping or a list of records."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cfo._problem.outputs import VALUE, as_outputs
from cfo._store.folder import JOURNAL
from cfo._store.journal.database import SQLITE
from cfo._store.journal.reader import Evaluations, read_journal
from cfo._text.block import LogRow
from cfo._text.files import open_lines, require_text
from cfo._text.names import Header
from cfo._text.table import Table
from cfo._text.tokens import Ambiguous


class Cell(NamedTuple):
    """Text that becomes a number only if its column is wanted."""

    table: Table
    row: LogRow
    column: int

    @property
    def text(self) -> str:
        return "" if self.row.flaw else self.row.cells[self.column]


class Source(NamedTuple):
    """A cell is None where it has nothing."""

    header: Header
    cells: Sequence[Sequence[Any]]  # by column
    remark: str = ""


class _Lazy(Sequence[Any]):
    def __init__(self, table: Table, column: int) -> None:
        self._table, self._column = table, column

    def __len__(self) -> int:
        return len(self._table.rows)

    def __getitem__(self, index: Any) -> Any:
        return Cell(self._table, self._table.rows[index], self._column)


def journal_at(source: Any) -> Path | None:
    """If `source` names a journal or a result folder."""
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(source).expanduser()
    path = path / JOURNAL if path.is_dir() else path
    with suppress(OSError), path.open("rb") as file:
        return path if file.read(16).startswith(SQLITE) else None
    return None


def read_source(source: Any, wanted: Sequence[str], subject: str) -> Source:
    """In a file, the last table with the `wanted` columns counts."""
    if journal := journal_at(source):
        source = read_journal(journal)
    if isinstance(source, str | os.PathLike):
        if not (path := Path(source).expanduser()).is_file():
            raise FileNotFoundError(
                f"{subject} must be a file or a result folder, but {path} is none"
            )
        return _from_table(path, wanted)
    if isinstance(source, Evaluations):
        source = {VALUE: source.fun, **source.variables, **source.outputs}
    elif isinstance(source, np.ndarray) and source.dtype.names:
        source = {name: source[name] for name in source.dtype.names}
    elif isinstance(source, list | tuple):
        source = from_records(source)
    if not hasattr(source, "keys"):
        raise TypeError(
            f"{subject} must be a path, or columns such as a data frame's, got {source!r:.200}"
        )
    pairs = [(str(name).strip(), column) for name, column in source.items()]
    used = [(n, list(c)) for n, c in pairs if hasattr(c, "__len__") and not isinstance(c, str)]
    return Source(Header([name for name, _ in used]), [column for _, column in used])


def _from_table(path: Path, wanted: Sequence[str]) -> Source:
    require_text(path)
    with open_lines(path) as lines:
        table = Table(lines, wanted)
    remark = f" Only the last table in {path.name} was read." * table.has_earlier
    if warning := next((row.warning for row in table.rows if row.warning), None):
        remark += f" In {path.name}: {warning}."
    columns = range(len(table.header.names))
    return Source(table.header, [_Lazy(table, column) for column in columns], remark)


def from_records(records: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for record in records for name in record)
    return {name: [record.get(name) for record in records] for name in names}


def numbers_in(cell: Any) -> Any:
    """A number or an array, or None."""
    if isinstance(cell, Cell):
        if cell.row.flaw:
            return None
        try:
            return cell.table.number(cell.text, cell.column, cell.row)
        except Ambiguous:
            raise
        except ValueError:
            cell = cell.text
    if isinstance(cell, str):
        with suppress(ValueError):
            return complex(cell) if "j" in cell else float(cell)
        return None
    return None if cell is None else as_outputs({VALUE: cell}, (), True).get(VALUE)
