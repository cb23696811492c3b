"""Adds the designs of `cfo ask` to a sheet, which it makes if there is none."""

import csv
import io
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

from cfo._cli.told_table import read_told
from cfo._problem.scales import is_number
from cfo._problem.space import Space
from cfo._store.folder import as_cell, replacing
from cfo._text.files import decode
from cfo._text.sheets import workbook
from cfo._text.sheets.reader import find_sheet
from cfo._text.sheets.sheet import Sheet
from cfo._types import Array

Cells: TypeAlias = list[Any]  # of one row. An empty one is None.
_TAB = "Runs"
_LOST_PARTS = ("xl/charts/", "xl/pivot", "xl/vbaProject", "xl/externalLinks")


class AskedSheet:
    """The sheet that `cfo ask --save` adds designs to.

    It checks the file at once, so that no design is asked for that cannot be saved.
    """

    def __init__(self, path: Path, space: Space, outputs: Sequence[str]) -> None:
        self._space = space
        self._names = [*space.variables.names, *outputs]
        self._file, self._tab = workbook.split_tab(path)
        self._file = find_sheet(path) or self._file
        self._is_workbook = self._file.suffix.lower() == ".xlsx"
        self._sheet: Sheet | None = None
        self._open_designs: list[list[float]] = []
        if not (self._is_workbook or self._file.suffix.lower() == ".csv"):
            raise ValueError("its name must end in .xlsx or .csv")
        if self._is_workbook:
            workbook.require_openpyxl()
        if not self._file.parent.is_dir():
            raise ValueError(f"there is no folder {self._file.parent}")
        if not self._file.exists():
            return
        try:
            self._file.open("r+b").close()
        except PermissionError:
            raise ValueError("it is open in another program, or read-only. Close it") from None
        if not self._is_workbook or self._has_tab():
            rows, self._sheet = read_told(path, space, outputs)
            self._open_designs = [r.design.tolist() for r in rows if not (r.is_result or r.mark)]

    def add(self, designs: Array, skips_listed: bool) -> int:
        """Write a row for each design below the last, and return how many there were."""
        rows: list[Cells] = [] if self._sheet else [list(self._names)]
        count = 0
        for design in designs:
            if skips_listed and design.tolist() in self._open_designs:
                self._open_designs.remove(design.tolist())
                continue
            rows.append(self._row_of(self._space.variables.labelled(design)))
            count += 1
        if rows:
            with replacing(self._file) as temporary:
                if self._is_workbook:
                    self._write_workbook(rows, temporary)
                else:
                    self._write_text(rows, temporary)
        return count

    def _has_tab(self) -> bool:
        """Tell whether the tab is there. Refuse a workbook of which openpyxl would lose a part."""
        with workbook.opened(self._file, read_only=True) as book:
            titles = [title.casefold() for title in book.sheetnames]
        with zipfile.ZipFile(self._file) as package:
            if any(_is_lost(package, name) for name in package.namelist()):
                raise ValueError(
                    "it has charts, pictures, pivot tables or links, which would be lost. Save the "
                    "designs in another file, and copy them over"
                )
        return self._tab is None or self._tab.casefold() in titles

    def _row_of(self, values: dict[str, Any]) -> Cells:
        if self._sheet is None:
            return [values.get(name) for name in self._names]
        cells: Cells = [None] * len(self._sheet.header.names)
        for name, value in values.items():
            column = self._sheet.header.find(name)
            if column is not None:
                cells[column] = value
        return cells

    def _write_workbook(self, rows: list[Cells], target: Path) -> None:
        """Save the workbook, with the rows appended, to the temporary file `target`."""
        from openpyxl import Workbook

        if not self._file.exists():
            book = Workbook()
            book.active.title = self._tab or _TAB
            _fill(book.active, rows, 1)
            book.save(target)
            return
        with workbook.opened(self._file) as book:
            if self._sheet is None:
                _fill(book.create_sheet(self._tab), rows, 1)
            else:
                tab = book[self._sheet.tab]
                filled_rows = (
                    row[0].row for row in tab if any(cell.value is not None for cell in row)
                )
                _fill(tab, rows, max(filled_rows) + 1)
            book.save(target)

    def _write_text(self, rows: list[Cells], target: Path) -> None:
        """Append rows in the file's encoding and delimiter. Semicolons bring decimal commas."""
        if self._sheet:
            data = self._file.read_bytes()
        else:
            data = b""
        text, encoding, _ = decode(data)
        if self._sheet:
            delimiter = self._sheet.delimiter
        else:
            delimiter = ","
        if text and not text.endswith(("\n", "\r")):
            added = "\r\n"
        else:
            added = ""
        added += as_csv(rows, delimiter, "\r\n")
        if not (data or added.isascii()):
            encoding = "utf-8-sig"  # by which Excel knows it
        target.write_bytes(data + added.encode(encoding))


def as_csv(rows: Sequence[Cells], delimiter: str = ",", line_end: str = "\n") -> str:
    def written(value: object) -> str:
        if not is_number(value):
            return as_cell(value)
        return repr(value).removesuffix(".0").replace(".", "," if delimiter == ";" else ".")

    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_end)
    writer.writerows(map(written, row) for row in rows)
    return text.getvalue()


def _is_lost(package: zipfile.ZipFile, name: str) -> bool:
    """Tell whether openpyxl would drop this part of a workbook. An empty drawing is no loss."""
    if name.startswith("xl/drawings/drawing"):
        return b"Anchor" in package.read(name)
    return name.startswith(_LOST_PARTS)


def _fill(tab: Any, rows: list[Cells], first: int) -> None:
    for number, row in enumerate(rows, first):
        for column, value in enumerate(row, 1):
            if isinstance(value, str):
                text = "".join(filter(str.isprintable, " ".join(value.split())))
                tab.cell(number, column, text).data_type = "s"  # and never a formula
            elif value is not None:
                tab.cell(number, column, value)
