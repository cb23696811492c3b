"""Reads tables as programs and spreadsheets write them."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from cfo._checks import suggestion
from cfo._text.files import decode, printable, read_typed, without_colours
from cfo._text.tokens import Ambiguous, parse_number, token_at

_LARGEST = 200_000_000  # bytes
_BLANKS, _WIDE_BLANKS = " ", "  "
_DELIMITERS = ("\t", ";", ",", "|", _BLANKS, _WIDE_BLANKS)
_CODE_PAGES = ("cp1252", "cp850", "cp1250", "cp1251", "mac_roman", "cp932", "gbk")
_LOOKAHEAD = 30  # lines below a header in which its first row must come
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A|#)|%|//|!)+")
_RULE = re.compile(r"[-=_+|:\s,;\"]*")
_UNIT = re.compile(r"\s+[(\[][^()\[\]]*[)\]]$")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_DECIMAL = {
    mark: re.compile(
        rf"[-+\u2212]?(?:\d*|\d{{1,3}}(?:\{other}\d{{3}})+)\{mark}\d+(?:[EeDd][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_SPACED = re.compile(r"(?<=\d)[ '\u00a0\u2009\u202f\u2019](?=\d{3}(?!\d))")


class Row(NamedTuple):
    """`flaw` says why the cells may not belong under the header's names."""

    line: int
    text: str
    cells: list[str]
    flaw: str | None


class Table:
    """The table whose header has all the `wanted` names. A header that comes again continues it."""

    def __init__(self, text: str, wanted: Sequence[str]) -> None:
        self._lines = re.split(r"\r*\n|\r", without_colours(text).rstrip("\x1a\0"))
        first, self._delimiter, self.header = self._find_header(wanted)
        self.rows = list(self._rows(first + 1, len(self._lines), self._delimiter, self.header))

    @classmethod
    def from_file(cls, path: Path, wanted: Sequence[str]) -> "Table":
        return cls(decode(read_typed(path, _LARGEST))[0], wanted)

    def number(self, row: Row, column: int) -> float:
        """Raises `Ambiguous` where a comma or a point could as well separate thousands."""
        cell = _SPACED.sub("", row.cells[column])
        mark = next((m for m in ".," if m in cell and _GROUPED[m].fullmatch(cell)), None)
        if mark and cell.count(mark) == 1:
            decimal = self._decimal_mark
            if not decimal and mark == "." and column not in self._maybe_thousands:
                decimal = "."
            if decimal is None or (mark, decimal) == (".", ","):
                raise Ambiguous(
                    f"line {row.line} has {cell!r}, in which {mark!r} may mark decimals or "
                    "thousands. Save the table with decimal points and no thousands separators"
                )
        elif mark:
            decimal = "," if mark == "." else "."
        else:
            decimal = "," if _DECIMAL[","].fullmatch(cell) else "."
        if decimal == ",":
            return parse_number(cell.replace(".", "").replace(",", "."))
        return parse_number(
            cell.replace(",", "") if mark or _DECIMAL["."].fullmatch(cell) else cell
        )

    @cached_property
    def _decimal_mark(self) -> str | None:
        """As the cells that leave no doubt have it."""
        cells = [cell for row in self.rows[:1000] for cell in row.cells]
        marks = [
            mark
            for mark in ".,"
            if any(_DECIMAL[mark].fullmatch(c) and not _GROUPED[mark].fullmatch(c) for c in cells)
        ]
        if marks:
            return marks[0] if len(marks) == 1 else None
        has_points = any("." in cell for cell in cells if _DECIMAL["."].fullmatch(cell))
        has_commas = any("," in cell for cell in cells if _DECIMAL[","].fullmatch(cell))
        if has_points and has_commas:
            return None
        return (
            ","
            if self._delimiter == ";" and has_commas
            else "."
            if self._delimiter == ","
            else None
        )

    @cached_property
    def _maybe_thousands(self) -> set[int]:
        """The columns that have `980` beside `1.250`, in a table as German spreadsheets save it."""
        rows = self.rows[:1000] if self._delimiter == ";" else []
        return {k for row in rows for k, c in enumerate(row.cells) if re.fullmatch(r"-?\d{1,3}", c)}

    def _find_header(self, wanted: Sequence[str]) -> tuple[int, str, list[str]]:
        hints = [re.sub(r"[^a-z0-9_].*", "", name.lower()) for name in wanted]
        closest: tuple[int, list[str]] = (0, [])
        empty: tuple[int, str, list[str]] | None = None
        flawed: Row | None = None
        for index, line in enumerate(self._lines):
            if not any(hint in line.lower() for hint in hints):
                continue
            for delimiter in _DELIMITERS:
                header = _header_cells(line, delimiter)
                found = sum(has_column(header, name) for name in wanted)
                if found < len(wanted):
                    closest = max(closest, (found, header), key=lambda one: (one[0], len(one[1])))
                if found < len(wanted) or (delimiter.isspace() and any(map(_is_figure, header))):
                    continue
                rows = list(self._rows(index + 1, index + _LOOKAHEAD, delimiter, header))
                has_rows = any(not row.flaw and any(map(_is_figure, row.cells)) for row in rows[:5])
                if has_rows and not self._is_title(index, rows[0].line - 1, wanted):
                    return index, delimiter, header
                flawed = flawed or next((row for row in rows if row.flaw), None)
                empty = empty or (index, delimiter, header)
        if flawed:
            raise Ambiguous(printable(f"line {flawed.line} {flawed.flaw}"))
        if empty:
            return empty
        header = closest[1] or self._likely_header()
        if all(has_column(header, name) for name in wanted):
            raise ValueError(
                printable(f"the line with {wanted[0]!r} has numbers, as no header does")
            )
        raise ValueError(printable(missing_columns(wanted, header)))

    def _is_title(self, index: int, first_row: int, wanted: Sequence[str]) -> bool:
        """Whether a line between this one and the rows has the names too."""
        headers = (
            _header_cells(line, d)
            for line in self._lines[index + 1 : first_row]
            for d in _DELIMITERS
        )
        return any(all(has_column(header, name) for name in wanted) for header in headers)

    def _likely_header(self) -> list[str]:
        headers = (_header_cells(line, d) for line in self._lines[:_LOOKAHEAD] for d in _DELIMITERS)
        return max((h for h in headers if not any(map(_is_figure, h))), key=len, default=[])

    def _rows(self, start: int, stop: int, delimiter: str, header: list[str]) -> Iterator[Row]:
        is_blank, width = delimiter in (_BLANKS, _WIDE_BLANKS), len(header)
        starts_with_figure: bool | None = None  # as the first row does
        follows_row, is_other_table = False, False
        order: list[int] = []  # where each name is, below a header that has them in another order
        # Unless other rows begin with a number, `#1` is a row's name and not a comment.
        ahead = self._lines[start : start + _LOOKAHEAD]
        has_names = not (is_blank or any(_is_figure(_cells(one, delimiter)[0]) for one in ahead))
        for number, line in self._records(start, stop, delimiter):
            is_named = has_names and re.match(rf"#\d+[{delimiter}]", line)
            if _RULE.fullmatch(line) or (_COMMENT.match(line) and not is_named):
                follows_row = False
                continue
            cells = _cells(line, delimiter)
            if delimiter == _WIDE_BLANKS and len(cells) != width:
                cells = line.split()
            has_figure, flaw = any(map(_is_figure, cells)), None
            names = cells if has_figure else _header_cells(line, delimiter)
            if names == header or (not has_figure and sorted(names) == sorted(header)):
                is_other_table, order = (
                    False,
                    [] if names == header else [*map(names.index, header)],
                )
                continue
            if order and len(cells) <= width and has_figure:
                cells = [cells[k] if k < len(cells) else "" for k in order]
            is_apart = is_blank or starts_with_figure is None or len(cells) == 1 < width
            if not has_figure and is_apart and not (follows_row and width == 1):
                if is_blank and starts_with_figure is not None and len(cells) == width > 1:
                    is_other_table = True
                follows_row = False
                continue
            starts_with_text = bool(cells[0]) and not _is_figure(cells[0])
            if is_blank and len(cells) != width:
                if starts_with_text or (starts_with_figure is not None and not follows_row):
                    continue
                flaw = f"has {len(cells)} values under {width} names. Do its columns touch?"
                if len(cells) > width:
                    flaw = f"has {len(cells)} values under {width} names. Is one a complex pair?"
            elif len(cells) > width:
                flaw = f"has {len(cells)} cells under {width} names. Has it decimal commas?"
            elif starts_with_text and starts_with_figure:
                if is_blank and width > 1:
                    continue
                flaw = f"begins with {cells[0][:40]!r}, where the rows above have a number"
            if not is_other_table:
                if starts_with_figure is None and not flaw:
                    starts_with_figure = _is_figure(cells[0])
                follows_row = True
                yield Row(number, line, cells + [""] * (width - len(cells)), flaw)

    def _records(self, start: int, stop: int, delimiter: str) -> Iterator[tuple[int, str]]:
        """Lines with their numbers. A cell in quotes may go on over several."""
        lines = enumerate(self._lines[start:stop], start + 1)
        for number, line in lines:
            if line.count('"') % 2 and re.search(rf'(?:^|[{delimiter}])"[^"]*(?:""[^"]*)*$', line):
                ahead = self._lines[number : number + _LOOKAHEAD]
                more = next((k for k, later in enumerate(ahead, 1) if later.count('"') % 2), 0)
                line = " ".join([line, *(next(lines, (0, ""))[1] for _ in range(more))])
            yield number, line


def find_column(header: Sequence[str], name: str) -> int | None:
    """By the name itself, else in any letter case, else with a unit in brackets after it."""
    found = _matches(header, name)
    if len(found) > 1:
        raise Ambiguous(f"the columns {found[0] + 1} and {found[1] + 1} are both called {name!r}")
    return found[0] if found else None


def has_column(header: Sequence[str], name: str) -> bool:
    """An array has a column for each entry, of which the first is `name[0]`."""
    return bool(_matches(header, name) or _matches(header, f"{name}[0]"))


def missing_columns(wanted: Sequence[str], header: Sequence[str]) -> str:
    missing = [name for name in wanted if not has_column(header, name)]
    others = [cell for cell in header if cell and not any(_matches([cell], n) for n in wanted)]
    hint = suggestion(missing[0], others)
    if has_column(header, f"{missing[0]}[1]"):
        hint = f" An array's first entry is {missing[0]}[0]."
    return (
        f"there is no column {', '.join(map(repr, missing[:30]))} among "
        f"{', '.join(header[:30])[:300] or 'none'}.{hint}"
    ).rstrip(".")


def spellings(cell: str) -> list[str]:
    """What a cell may say, if it is in a code page. Only a match with a known word counts."""
    if cell.isascii() or cell == printable(cell):
        return [cell]
    data = cell.encode("utf-8", "surrogateescape")
    return [data.decode(page, "replace") for page in _CODE_PAGES]


def _matches(header: Sequence[str], name: str) -> list[int]:
    if name in header:
        return [k for k, cell in enumerate(header) if cell == name]
    key = _folded(name)
    for cells in (header, [_UNIT.sub("", cell) for cell in header]):
        if found := [k for k, cell in enumerate(cells) if key in map(_folded, spellings(cell))]:
            return found
    return []


def _folded(text: str) -> str:
    return " ".join(text.casefold().split())


def _header_cells(line: str, delimiter: str) -> list[str]:
    comment = _COMMENT.match(line)
    cells = _cells(line[comment.end() :] if comment else line, delimiter)
    if delimiter == _BLANKS:  # a unit in brackets belongs to the name before it
        cells = [cell for k, cell in enumerate(cells) if not (k and _UNIT.fullmatch(f" {cell}"))]
    return [cell.removeprefix("'").removesuffix("'") if cell[:1] == "'" else cell for cell in cells]


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == _WIDE_BLANKS:
        return re.split(r"\s{2,}|\t", line.strip())
    if delimiter == _BLANKS:
        return (
            [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
            if '"' in line
            else line.split()
        )
    cells = line.split(delimiter)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip().strip("\ufeff\u200b") for cell in cells]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells


def _is_figure(cell: str) -> bool:
    """Whether it begins as a number does, or as what a program prints in a number's place."""
    token = token_at(cell, 0)
    return token is not None and (token.end() == len(cell) or any(map(str.isdigit, token[0])))
