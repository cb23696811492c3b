"""Reads a catalogue's rows from a sheet."""

import math
import os
from collections import Counter
from pathlib import Path
from typing import Any

from cfo._errors import refusal
from cfo._problem.catalogue import rows_of_columns
from cfo._problem.rows import Row
from cfo._text.cells import is_gap
from cfo._text.files import printable
from cfo._text.names import spellings, without_unit
from cfo._text.sheets.layout import holds_number
from cfo._text.sheets.reader import find_sheet, read_sheet
from cfo._text.sheets.sheet import Sheet
from cfo._text.tokens import Ambiguous
from cfo._warnings import PendingWarning, report


def read_rows(given: object) -> list[Row]:
    """Read a sheet, and warn of the lines that are none of its rows."""
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"table must be the path of a CSV file or a workbook, got {given!r:.200}")
    path = Path(given).expanduser()
    if find_sheet(path) is None:
        raise FileNotFoundError(f"table must be a file, but {path} is none")
    try:
        sheet = read_sheet(path)
        rows = _rows_in(sheet)
    except ValueError as error:
        text = f"table must have a header and a row for each part, but in {path.name}, {error}"
        raise refusal("table", printable(text)) from None
    remark = sheet.describe_omissions(path.name)
    if remark:
        report(PendingWarning(remark, remark))
    return rows


def _rows_in(sheet: Sheet) -> list[Row]:
    """Make a catalogue's rows of a sheet, and refuse two with one name."""
    if not sheet.rows:
        raise ValueError("there are no rows")
    if not any(sheet.header.names):
        raise ValueError(f"no header with a name for each column stands above {sheet.place(0)}")
    for number in sheet.numbers:
        if number in sheet.flaws:
            raise ValueError(sheet.flaws[number])
    columns = {}
    for column, field in _fields_of(sheet).items():
        columns[field] = _column(sheet, column, field)
    rows = rows_of_columns(columns, [str(number + 1) for number in range(len(sheet.rows))])
    places: dict[str, int] = {}
    for place, row in enumerate(rows):
        first = places.setdefault(str(row), place)
        if first != place:
            raise ValueError(
                f"{sheet.place(first)} and {sheet.place(place)} both have the name {str(row)!r}. "
                "A row's name is its first text field"
            )
    return rows


def _fields_of(sheet: Sheet) -> dict[int, str]:
    """Name the columns. A first one of texts needs no name, as with pandas's index."""
    names = [_decoded(name) for name in sheet.header.names]
    if not names[0] and all(row[0] and not holds_number(row[0]) for row in sheet.rows):
        names[0] = "name"
    bare = [without_unit(name).strip() for name in names]
    counts = Counter(bare)
    fields = {k: short if counts[short] == 1 else names[k] for k, short in enumerate(bare) if short}
    field, count = Counter(fields.values()).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} columns are called {field!r}")
    return fields


def _column(sheet: Sheet, column: int, field: str) -> list[Any]:
    """Read numbers if most cells are, and else texts. Whole numbers stay whole if all are."""
    cells = [row[column] for row in sheet.rows]
    filled = [cell for cell in cells if not is_gap(cell)]
    is_name = field.lower() == "name"
    count = sum(map(_looks_like_number, filled))
    are_part_numbers = column == 0 and count < len(filled)  # as 6204 and 6204-2RS are
    if is_name or are_part_numbers or 2 * count <= len(filled):
        if is_name and "" in cells:
            raise ValueError(f"{sheet.place(cells.index(''))} has no name")
        if filled:
            return list(map(_decoded, cells))
        return [math.nan] * len(cells)
    numbers = []
    for row, cell in enumerate(cells):
        try:
            numbers.append(math.nan if is_gap(cell) else sheet.number(row, column))
        except Ambiguous:
            raise
        except ValueError:
            place = sheet.place(row)
            raise ValueError(f"{field} is {cell[:60]!r} in {place}, among numbers") from None
    is_whole = all(cell.lstrip("+-").isdigit() and len(cell) < 16 for cell in cells)
    if is_whole:
        return list(map(int, numbers))
    return numbers


def _looks_like_number(cell: str) -> bool:
    """Tell whether a cell holds a number, even with separators for thousands."""
    return holds_number(cell) or cell.translate(dict.fromkeys(map(ord, ".,' \xa0\u202f"))).isdigit()


def _decoded(cell: str) -> str:
    """Decode a cell. Text that is not UTF-8 is taken to be in Windows's Western code page."""
    return str(spellings(cell)[0])
