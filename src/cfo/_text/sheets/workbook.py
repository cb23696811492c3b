"""Reads the tabs of an Excel workbook, through openpyxl."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

from cfo._checks import some_of, suggestion

LARGEST = 200_000_000  # bytes of a sheet, and of a workbook once it is unpacked
_MOST_CELLS = 10_000_000
_MOST_ROWS = 1_048_576  # as in Excel
_ZIP = b"PK\3\4"
_OLE = b"\xd0\xcf\x11\xe0"
_WITH_TAB = re.compile(r"(.*?\.xls[xm])#(.*)", re.IGNORECASE | re.DOTALL)
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")


class NumberCell(str):
    """The digits of a cell that holds a number, so that no point or comma is in doubt."""

    __slots__ = ()


class Formula(str):
    """A formula for which the workbook has no value."""

    __slots__ = ()


class TabRow(NamedTuple):
    number: int
    cells: list[str]


def split_tab(path: Path) -> tuple[Path, str | None]:
    """Split `book.xlsx#Tab` into the file and the tab's name."""
    found = _WITH_TAB.fullmatch(str(path))
    if found is None or path.exists():
        return path, None
    return Path(found[1]), found[2]


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (_ZIP, _OLE)


def require_openpyxl() -> None:
    if find_spec("openpyxl") is None:
        raise ValueError(
            'a workbook needs openpyxl: pip install "central-force-optimization[excel]". '
            "Or use a CSV file"
        )


def read_tabs(path: Path, wanted: str | None) -> dict[str, list[TabRow]]:
    """Read the tab of that name, or else all that are visible and not empty."""
    with opened(path, read_only=True, data_only=True) as book, ExitStack() as stack:
        titles = [tab.title for tab in book.worksheets if tab.sheet_state == "visible"]
        if wanted is not None:
            titles = [find_tab(book, wanted)]
        formulas = None
        if _has_formulas(path):
            formulas = stack.enter_context(opened(path, read_only=True))
        with _explaining_damage():
            tabs = {title: _read_tab(book, formulas, title) for title in titles}
    return {title: rows for title, rows in tabs.items() if rows or wanted is not None}


def find_tab(book: Any, wanted: str) -> str:
    titles: list[str] = [tab.title for tab in book.worksheets]
    for title in titles:
        if title.strip().casefold() == wanted.strip().casefold():
            return title
    hint = suggestion(wanted, titles).rstrip(".")
    raise ValueError(f"there is no tab {wanted!r} among {some_of(titles)}{hint and '.'}{hint}")


@contextmanager
def opened(path: Path, **options: bool) -> Iterator[Any]:
    """Open a workbook with openpyxl, or say why that cannot be done."""
    _check_package(path)
    require_openpyxl()
    from openpyxl import load_workbook

    # It warns of styles and other parts that it does not know.
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        with _explaining_damage():
            book = load_workbook(file, keep_links=False, **options)
        yield book


class _TooLarge(ValueError):
    pass


@contextmanager
def _explaining_damage() -> Iterator[None]:
    try:
        yield
    except (_TooLarge, MemoryError):
        raise
    except Exception as error:  # openpyxl lets its parsers' own exceptions through
        cause = f"{type(error).__name__}: {error}"
        raise ValueError(f"the workbook is damaged ({cause:.100}). Save it again") from None


def _check_package(path: Path) -> None:
    with path.open("rb") as file:
        if file.peek(4).startswith(_OLE):
            start = file.read(LARGEST)
        else:
            start = b""
    if _ENCRYPTED in start:
        raise ValueError("the workbook is protected by a password. Save a copy without one")
    if start:
        raise ValueError("the workbook is in the old .xls format. Save it as .xlsx or as CSV")
    with _explaining_damage(), zipfile.ZipFile(path) as package:
        parts = package.infolist()
    size = sum(part.file_size for part in parts)
    if size > LARGEST:
        raise ValueError(f"a workbook must unpack to at most {LARGEST:,} bytes, got {size:,}")
    if not any(re.fullmatch(r"xl/workbook\w*\.xml", part.filename) for part in parts):
        raise ValueError("the file is a zip archive but no .xlsx workbook. Save it as .xlsx or CSV")


def _has_formulas(path: Path) -> bool:
    with _explaining_damage(), zipfile.ZipFile(path) as package:
        for name in package.namelist():
            if name.startswith("xl/worksheets/"):
                with package.open(name) as part:
                    while block := part.read(1_000_000) + part.readline(1000):
                        if _FORMULA.search(block):
                            return True
    return False


def _read_tab(book: Any, formulas: Any, title: str) -> list[TabRow]:
    """Read one tab's rows.

    `formulas` is the same workbook, opened for its formulas in place of their values.
    """
    book[title].reset_dimensions()  # which some programs state wrongly
    written: Any = repeat(())
    if formulas:
        formulas[title].reset_dimensions()
        written = formulas[title].iter_rows()
    # Programs that cannot calculate store a zero, and ask for a calculation on opening.
    has_placeholders = bool(book.calculation and book.calculation.fullCalcOnLoad)
    rows = []
    count = 0
    for number, (row, sources) in enumerate(zip(book[title].iter_rows(), written, strict=False), 1):
        count += len(row)
        if count > _MOST_CELLS or number > _MOST_ROWS:
            raise _TooLarge(
                f"a tab must have at most {_MOST_CELLS:,} cells and {_MOST_ROWS:,} rows, got more"
            )
        cells = [_as_text(cell.value) for cell in row]
        for place, source in enumerate(sources):
            if source.data_type == "f" and _lacks_value(row[place], has_placeholders):
                cells[place] = Formula(source.value if isinstance(source.value, str) else "=")
        if any(cells):
            rows.append(TabRow(number, cells))
    return rows


def _lacks_value(cell: Any, has_placeholders: bool) -> bool:
    if cell.value is None:
        return bool(cell.data_type != "str")  # which is a formula that gave an empty text
    return has_placeholders and cell.value == 0


def _as_text(value: object) -> str:
    if type(value) in (int, float):
        return NumberCell(repr(value).removesuffix(".0"))
    if value is None:
        return ""
    return " ".join(str(value).split())
