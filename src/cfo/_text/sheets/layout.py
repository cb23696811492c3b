"""Finds a sheet's header, and what stands between its cells."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

from cfo._text.cells import (
    BLANKS,
    DELIMITERS,
    RULE,
    has_row_names,
    is_number,
    is_unit,
    split_header,
    split_row,
)
from cfo._text.lines import Line
from cfo._text.names import Header, column_number
from cfo._text.sheets.workbook import Formula, TabRow

SheetLine: TypeAlias = Line | TabRow
PLAIN = re.compile(r"-?\d+(?:\.\d*)?(?:[Ee][-+]?\d+)?")  # as most numbers are, and quick to tell
_BELOW = 30  # lines below a header, among which its first row must be
_SAMPLE = 300  # lines from which the layout of a sheet without known names is told


class SheetLayout(NamedTuple):
    """`start` is the place of the first line below the header."""

    names: list[str]
    delimiter: str
    start: int


def cells_in(line: SheetLine, delimiter: str, width: int = 0) -> list[str]:
    if isinstance(line, TabRow):
        return line.cells
    return split_row(line.text, delimiter, width)


def holds_number(cell: str) -> bool:
    return bool(PLAIN.fullmatch(cell)) or isinstance(cell, Formula) or is_number(cell)


def is_units_row(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if cell]
    units = sum(cell == "-" or is_unit(cell) for cell in filled)
    is_marked = cells[0].lower().rstrip(":") in ("", "-", "unit", "units")
    return not any(map(holds_number, cells)) and (is_marked or 2 * units >= len(filled))


def find_layout(lines: Sequence[SheetLine], wanted: Sequence[str]) -> SheetLayout:
    """Find the header that has the `wanted` columns. With none, find the one above the rows."""
    if not all(column_number(name) for name in wanted):
        layout = _by_names(lines, wanted)
        if layout is not None:
            return layout
        if not all(column_number(name) or name.isdigit() for name in wanted):
            raise _absence(lines, wanted)
    layout = _by_rows(lines)
    if wanted and not all(name in Header(layout.names) for name in wanted):
        names = [str(number) for number in range(1, len(layout.names) + 1)]
        if any(layout.names) or not all(name in Header(names) for name in wanted):
            raise Header(layout.names).missing(wanted)
        return layout._replace(names=names)
    return layout


def headers_in(line: SheetLine, wanted: Sequence[str]) -> Iterator[tuple[list[str], str]]:
    """List the names and the delimiter of each way in which a line has the `wanted` columns."""
    for names, delimiter in _ways(line):
        header = Header(names)
        if all(name in header for name in wanted):
            yield names, delimiter


def _ways(line: SheetLine) -> Iterator[tuple[list[str], str]]:
    if isinstance(line, TabRow):
        names = list(line.cells)
        while not names[-1]:
            names.pop()
        yield names, "\t"
        return
    texts = [line.text]
    if re.fullmatch(r'"[^"]*"', line.text.strip()):  # as if the whole header were one cell
        texts.append(line.text.strip()[1:-1])
    for text in texts:
        for delimiter in DELIMITERS:
            for names in split_header(text, delimiter):
                is_single = len(names) == 1 and delimiter not in text.strip()
                if not (delimiter == BLANKS and any(map(is_number, names))):
                    yield names, "\t" if is_single else delimiter


def _by_names(lines: Sequence[SheetLine], wanted: Sequence[str]) -> SheetLayout | None:
    """Take the first header that its rows fit, unless it is a title above a better one."""
    doubtful = None
    has_numbers_above = False
    for place, line in enumerate(lines):
        for names, delimiter in headers_in(line, wanted):
            if all(map(is_number, filter(None, names))):
                if has_numbers_above or not _are_names(names, wanted):
                    continue
            elif any(is_number(name) and name not in wanted for name in names):
                # It may be a note above the table, such as "temp,25".
                doubtful = doubtful or SheetLayout(names, delimiter, place + 1)
                continue
            layout = _fitted(lines, place, names, delimiter, wanted)
            if layout:
                return layout
            doubtful = doubtful or SheetLayout(names, delimiter, place + 1)
        has_numbers_above = has_numbers_above or any(
            all(map(is_number, cells_in(line, delimiter))) for delimiter in _delimiters_of(line)
        )
        if has_numbers_above and doubtful and place > doubtful.start + _SAMPLE:
            break
    return doubtful


def _are_names(numbers: list[str], wanted: Sequence[str]) -> bool:
    """Tell whether a line of numbers is a header, as pandas's 0, 1, 2 or some wavelengths are."""
    filled = [cell for cell in numbers if cell]
    counts = [[str(first + k) for k in range(len(filled))] for first in (0, 1)]
    may_be_places = all(name.isdigit() and 0 < int(name) <= len(numbers) for name in wanted)
    return filled in counts or not may_be_places


def _fitted(
    lines: Sequence[SheetLine], place: int, names: list[str], own: str, wanted: Sequence[str]
) -> SheetLayout | None:
    """Find the delimiter with which the first row of numbers fits the header at `place`."""
    header = lines[place]
    for below in lines[place + 1 : place + 1 + _BELOW]:
        later = [other for other, _ in headers_in(below, wanted) if not any(map(is_number, other))]
        if any(len(other) >= len(names) for other in later) and names not in later:
            return None
        cells = cells_in(below, own, len(names))
        if any(map(holds_number, cells)):
            if own.isspace() and _has_row_names(header, below, len(names)):
                return SheetLayout(["", *names], own, place + 1)
            if own != BLANKS or len(cells) == len(names):
                return SheetLayout(names, own, place + 1)
        for delimiter in _delimiters_of(below) if len(names) > 1 else ():
            cells = cells_in(below, delimiter, len(names))
            if len(cells) == len(names) and all(map(is_number, cells[1:])):
                return SheetLayout(names, delimiter, place + 1)
    return None


def _has_row_names(header: SheetLine, first: SheetLine, width: int) -> bool:
    return (
        isinstance(header, Line) and isinstance(first, Line) and has_row_names(header, first, width)
    )


def _delimiters_of(line: SheetLine) -> Sequence[str]:
    if isinstance(line, Line):
        return DELIMITERS
    return DELIMITERS[:1]


def _by_rows(lines: Sequence[SheetLine]) -> SheetLayout:
    """Find the first row by the most usual pattern of cells, and then the header above it."""
    sample = [line for line in lines[:_SAMPLE] if not _is_rule(line)]
    if not sample:
        return SheetLayout([], "\t", len(lines))
    delimiter = max(_delimiters_of(sample[0]), key=lambda one: _regularity(sample, one))
    rows = [_trimmed(cells_in(line, delimiter)) for line in sample]
    patterns = [tuple(map(holds_number, row)) for row in rows]
    usual = _most_usual(patterns)
    first = patterns.index(usual)
    if not any(usual):  # a sheet of texts alone
        return SheetLayout(rows[first], delimiter, lines.index(sample[first]) + 1)
    while first and any(patterns[first - 1]):
        first -= 1
    above = [k for k in range(first) if _is_header_of(rows[k], usual)]
    if len(above) > 1 and above[-2] == above[-1] - 1 and is_units_row(rows[above[-1]]):
        above.pop()
    if not above:
        return SheetLayout([""] * len(usual), delimiter, lines.index(sample[first]))
    ways = (names for names, own in _ways(sample[above[-1]]) if own == delimiter)
    return SheetLayout(next(ways, rows[above[-1]]), delimiter, lines.index(sample[above[-1]]) + 1)


def _most_usual(patterns: list[tuple[bool, ...]]) -> tuple[bool, ...]:
    """Among patterns that are as frequent, the longest counts."""
    counts = Counter([pattern for pattern in patterns if any(pattern)] or patterns)
    return max(counts, key=lambda pattern: (counts[pattern] * len(pattern), sum(pattern)))


def _regularity(lines: Sequence[SheetLine], delimiter: str) -> tuple[int, ...]:
    """Count the lines that a delimiter splits alike, with no other delimiter left in a number."""
    rows = [_trimmed(cells_in(line, delimiter)) for line in lines]
    rows = [
        row for row in rows if not any(re.fullmatch(r"[-+.,\d]+[ ;\t|][-+.,\d].*", c) for c in row)
    ]
    if not rows:
        return (0, 0)
    patterns = [tuple(map(holds_number, row)) for row in rows]
    usual = _most_usual(patterns)
    alike = sum(len(pattern) == len(usual) for pattern in patterns)
    return any(usual), len(usual) > 1, alike


def _is_header_of(cells: list[str], pattern: tuple[bool, ...]) -> bool:
    """Tell whether a line is the header of the rows below it.

    A header may leave one name out, as pandas does above its index.
    """
    is_full = sum(map(bool, cells)) >= max(len(pattern) - (not cells[0]), 1)
    return is_full and not any(map(holds_number, cells))


def _is_rule(line: SheetLine) -> bool:
    return isinstance(line, Line) and bool(RULE.fullmatch(line.text))


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end > 1 and not cells[end - 1]:
        end -= 1
    return cells[:end]


def _absence(lines: Sequence[SheetLine], wanted: Sequence[str]) -> ValueError:
    """Name the columns that the likeliest header lacks."""
    ways = [names for line in lines[:_BELOW] for names, _ in _ways(line)]
    closest = max(
        (names for names in ways if not any(map(is_number, names))),
        key=lambda names: sum(name in Header(names) for name in wanted),
        default=[],
    )
    if not any(name in Header(closest) for name in wanted):
        closest = _by_rows(lines).names
    if any(closest):
        advice = ""
    else:
        advice = ". Without a header, give a column by its number"
    return Header(list(filter(None, closest))).missing(wanted, advice)
