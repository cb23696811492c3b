"""Columns of numbers from whatever a user has: a table's file, a mapping or a list of records."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cfo._problem.outputs import VALUE, as_outputs
from cfo._store.folder import JOURNAL
from cfo._store.journal.database import SQLITE
from cfo._store.journal.reader import Evaluations, read_journal
from cfo._text.names import Header
from cfo._text.sheets.reader import find_sheet, read_sheet
from cfo._text.sheets.sheet import Sheet
from cfo._text.tokens import Ambiguous


class Cell(NamedTuple):
    """Text that becomes a number only if its column is wanted."""

    sheet: Sheet
    row: int
    column: int

    @property
    def flaw(self) -> str | None:
        return self.sheet.flaws.get(self.sheet.numbers[self.row])

    @property
    def text(self) -> str:
        if self.flaw:
            return ""
        return self.sheet.rows[self.row][self.column]


class Source(NamedTuple):
    """Columns under a header. A cell is None where it has nothing.

    The `remark` names the lines that were left out.
    """

    header: Header
    cells: Sequence[Sequence[Any]]  # by column
    remark: str = ""
    sheet: Sheet | None = None

    def place(self, row: int) -> str:
        if self.sheet:
            return self.sheet.place(row)
        return f"row {row}"


class _Lazy(Sequence[Any]):
    def __init__(self, sheet: Sheet, column: int) -> None:
        self._sheet = sheet
        self._column = column

    def __len__(self) -> int:
        return len(self._sheet.rows)

    def __getitem__(self, index: Any) -> Any:
        return Cell(self._sheet, range(len(self))[index], self._column)

    def __iter__(self) -> Iterator[Cell]:
        return (Cell(self._sheet, row, self._column) for row in range(len(self)))


def journal_at(source: object) -> Path | None:
    """Return the journal's path if `source` names a journal or a result folder."""
    if not isinstance(source, str | os.PathLike):
        return None
    path = Path(source).expanduser()
    if path.is_dir():
        path = path / JOURNAL
    with suppress(OSError), path.open("rb") as file:
        if not file.read(16).startswith(SQLITE):
            return None
        return path
    return None


def read_source(
    source: Any, wanted: Sequence[str], subject: str, labels: Collection[str] = ()
) -> Source:
    """Read the columns of a sheet, a journal or an object. `read_sheet` explains the arguments."""
    journal = journal_at(source)
    if journal:
        source = read_journal(journal)
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        if find_sheet(path) is None:
            raise FileNotFoundError(
                f"{subject} must be a file or a result folder, but {path} is none"
            )
        return _from_sheet(path, wanted, labels)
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


def _from_sheet(path: Path, wanted: Sequence[str], labels: Collection[str]) -> Source:
    sheet = read_sheet(path, wanted, labels)
    remark = sheet.describe_omissions(path.name)
    columns = [_Lazy(sheet, column) for column in range(len(sheet.header.names))]
    return Source(sheet.header, columns, remark, sheet)


def from_records(records: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    names = dict.fromkeys(name for record in records for name in record)
    return {name: [record.get(name) for record in records] for name in names}


def numbers_in(cell: object) -> Any:
    """Read a cell as a number or an array, or else return None."""
    if isinstance(cell, Cell):
        if cell.flaw:
            return None
        try:
            return cell.sheet.number(cell.row, cell.column)
        except Ambiguous:
            raise
        except ValueError:
            cell = cell.text
    if isinstance(cell, str):
        with suppress(ValueError):
            if "j" in cell:
                return complex(cell)
            return float(cell)
        return None
    if cell is None:
        return None
    return as_outputs({VALUE: cell}, (), True).get(VALUE)
