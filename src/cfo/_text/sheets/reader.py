"""Opens a sheet. Every line below its header is read, or named as one that was left out."""

from collections.abc import Collection, Sequence
from pathlib import Path

from cfo._checks import some_of
from cfo._text.files import find_path, is_binary, is_file, open_lines, printable
from cfo._text.lines import Lines
from cfo._text.names import column_number
from cfo._text.sheets.layout import SheetLine, find_layout, headers_in
from cfo._text.sheets.rows import RowSorter
from cfo._text.sheets.sheet import Sheet
from cfo._text.sheets.summaries import find_summaries
from cfo._text.sheets.workbook import (
    LARGEST,
    Formula,
    NumberCell,
    TabRow,
    is_workbook,
    read_tabs,
    split_tab,
)
from cfo._text.tokens import Ambiguous

_SAMPLE = 1000  # rows of a tab, among which its header must be if it is to be found by that
_SUMMARY = "a summary of the rows above, such as an average"


def find_sheet(path: Path) -> Path | None:
    """Find the file of a sheet, whose name may go on with `#Tab`."""
    file = find_path(Path(), str(split_tab(path)[0]))
    if not is_file(file):
        return None
    return file


def read_sheet(path: Path, wanted: Sequence[str] = (), labels: Collection[str] = ()) -> Sheet:
    """Read a text file or a workbook. Of several tabs, the one with the `wanted` columns counts.

    `labels` are texts that are known to be values, whatever they look like.
    """
    file = find_sheet(path) or path
    tab = split_tab(path)[1]
    size = file.stat().st_size
    if size > LARGEST:
        raise ValueError(f"a sheet must be at most {LARGEST:,} bytes long, got {size:,}")
    if not is_workbook(file):
        if is_binary(file):
            raise ValueError("there is no text and no workbook. Save the sheet as .xlsx or CSV")
        with open_lines(file) as source:
            return _sheet_of(list(Lines(source)), wanted, labels, None)
    tabs = read_tabs(file, tab)
    if len(tabs) > 1:
        tabs = {title: rows for title, rows in tabs.items() if _has_columns(rows, wanted)} or tabs
    if len(tabs) > 1:
        raise ValueError(
            f"there are the tabs {some_of(list(tabs))}. Name the one with the columns, as in "
            f"'{file.name}#{next(iter(tabs))}'"
        )
    title, rows = next(iter(tabs.items()), ("", []))
    return _sheet_of(rows, wanted, labels, title)


def _has_columns(rows: list[TabRow], wanted: Sequence[str]) -> bool:
    """Tell whether a tab has the wanted columns. Without any, whether it has rows of numbers."""
    if not wanted or all(map(column_number, wanted)):
        return sum(NumberCell in map(type, row.cells) for row in rows[:_SAMPLE]) > 1
    return any(next(headers_in(row, wanted), None) for row in rows[:_SAMPLE])


def _sheet_of(
    lines: Sequence[SheetLine], wanted: Sequence[str], labels: Collection[str], tab: str | None
) -> Sheet:
    sorter = RowSorter(lines, find_layout(lines, wanted), wanted, labels, tab)
    sheet = sorter.sheet
    strays = sorter.strays()
    summaries = find_summaries(sheet, strays, sorter.is_label)
    sheet.drop(strays | dict.fromkeys(summaries, _SUMMARY))
    if tab is not None:
        _require_values(sheet, sorter.columns)
    return sheet


def _require_values(sheet: Sheet, columns: Sequence[int]) -> None:
    for row, cells in enumerate(sheet.rows):
        for column in columns:
            if type(cells[column]) is Formula:
                text = (
                    f"the formula {cells[column][:40]} in {sheet.place(row)} has no value yet. "
                    "Open the workbook in Excel or LibreOffice, and save it"
                )
                raise Ambiguous(printable(text))
