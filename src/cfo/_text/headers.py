"""Tells whether a line begins a table, and how that table is laid out."""

import re
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from cfo._text.cells import (
    ACTION,
    BLANKS,
    COMMENT,
    DELIMITERS,
    EMPTY,
    HAS_NUMBER,
    MESSAGE,
    RULE,
    SENTENCE,
    describe_width,
    has_row_names,
    is_failure,
    is_figure,
    is_number,
    is_text,
    is_unit,
    mostly_figures,
    split_header,
    split_row,
)
from cfo._text.lines import LOOKAHEAD, Line, Lines
from cfo._text.names import Header


class Evidence(IntEnum):
    """How sure it is that a line is a header, and no sentence with the wanted name in it."""

    NONE = 0  # it counts only if there is no other table
    SOME = 1  # enough to cast doubt on an earlier table
    CLEAR = 2  # it replaces an earlier table


class Start(NamedTuple):
    """Where a table starts, and how it is laid out.

    `first` is the first row that has numbers. `flaw` says why no row can be trusted.

    Without a header, `bad_row` is a line above the first row that seems to be one too.
    """

    line: Line
    delimiter: str
    names: list[str]
    first: Line | None
    evidence: Evidence
    flaw: str | None = None
    warning: str | None = None
    bad_row: Line | None = None
    above: str = ""  # without a header, the text of the line above


class NameFinder:
    """Looks for a header that has the `wanted` name."""

    def __init__(self, wanted: str) -> None:
        self._wanted = wanted
        self._hint = re.sub(r"[^a-z0-9_].*", "", wanted.lower())
        self._closest: tuple[int, list[str]] = (0, [])

    def start_at(self, line: Line, lines: Lines) -> Start | None:
        """Return the likeliest table that has this line as its header, if there is one."""
        ways = self._ways(line)
        if ways:
            below = list(lines.ahead())
        else:
            below = []
        weighed = (self._weigh(line, *way, below) for way in ways)
        starts = [start for start in weighed if start]
        return max(starts, key=lambda s: (bool(s.first), not s.flaw, s.evidence), default=None)

    def absence(self) -> ValueError:
        """Make the error for a log in which no such table was found."""
        header = Header(self._closest[1])
        if self._wanted in header:
            return ValueError(f"the line with {self._wanted!r} has numbers, as no header does")
        hint = "" if header.names else ". Without a header, give the column's number"
        return header.missing([self._wanted], hint)

    def _ways(self, line: Line) -> list[tuple[str, list[str]]]:
        """List the delimiters, with their names, by which the line has the wanted name."""
        text = line.text.lower()
        ways = []
        delimiters: Sequence[str] = DELIMITERS
        if line.number > LOOKAHEAD:  # from here on, no line is needed for a message
            if self._hint not in text:
                return []
            if HAS_NUMBER.search(text):
                delimiters = [one for one in DELIMITERS[:-1] if self._begins_cell(text, one)]
        for delimiter in delimiters:
            for names in split_header(line.text, delimiter):
                header = Header(names)
                has_figure = any(map(is_figure, names))
                found = self._wanted in header
                if found and not (has_figure and delimiter.isspace()):
                    is_single = len(names) == 1 and delimiter not in line.text.strip()
                    ways.append(("\t" if is_single else delimiter, names))
                elif (found or not has_figure) and (found, len(names)) > self._rank:
                    self._closest = found, names
        return [way for k, way in enumerate(ways) if way not in ways[:k]]

    def _begins_cell(self, text: str, delimiter: str) -> bool:
        cells = text.split(delimiter) if delimiter in text else ()
        return any(cell.lstrip(" \"'#%!/").startswith(self._hint) for cell in cells)

    @property
    def _rank(self) -> tuple[int, int]:
        return self._closest[0], len(self._closest[1])

    def _weigh(
        self, line: Line, delimiter: str, names: list[str], below: list[Line]
    ) -> Start | None:
        """Judge from the lines `below` how likely these names are a table's header."""
        start = Start(line, delimiter, names, None, Evidence.NONE)
        first = _first_row(below, delimiter, len(names))
        if first is None:
            row = next((one.text for one in below if not RULE.fullmatch(one.text)), "")
            cells = split_row(row, delimiter, len(names))
            has_failed = len(cells) == len(names) > 1 and not all(map(is_text, cells))
            if has_failed:
                return start._replace(evidence=Evidence.CLEAR)
            return start
        between = [one for one in below if one.number < first.number]
        for later in between:  # then this line is a title
            if any(_fits(first, *way) for way in self._ways(later)):
                return None
        if delimiter == BLANKS and has_row_names(line, first, len(names)):
            names = ["", *names]
        start = start._replace(names=names, first=first)
        if not _fits(first, delimiter, names):
            return _misfit(start, between, below)
        return self._fitting(start, between, below)

    def _fitting(self, start: Start, between: list[Line], below: list[Line]) -> Start | None:
        """Judge a header whose first row fits it."""
        line, delimiter, names, first = start[:4]
        assert first is not None
        rows = [one for one in below if one.number >= first.number and _fits(one, delimiter, names)]
        table = [split_row(row.text, delimiter, len(names)) for row in rows]
        place = next((k for k, name in enumerate(names) if self._wanted in Header([name])), 0)
        values = [cells[place] for cells in table if place < len(cells)]
        if any(map(is_figure, names)) or not any(is_figure(v) or is_failure(v) for v in values):
            return start
        if delimiter != BLANKS:
            return start._replace(evidence=Evidence.CLEAR)
        for words in filter(_has_words, between):
            cells = split_row(words.text, BLANKS, len(names))
            if _is_padded(line):
                if len(cells) != len(names) and not _is_below(names[place], line, values[0], first):
                    return start._replace(evidence=Evidence.SOME, flaw=_several_lines(line))
            elif len(cells) == len(names) and not is_units_row(cells) and is_figure(table[0][0]):
                if any(EMPTY.fullmatch(one.text) for one in between if one.number < words.number):
                    return None
                return start._replace(warning=f"The real header may be line {words.number}")
        has_two = len(rows) > 1 and rows[1].number == first.number + 1
        is_clear = all(map(is_figure, table[0])) or (has_two and not _has_prose(between))
        is_clear &= not (SENTENCE.match(line.text) or ACTION.match(line.text))
        return start._replace(evidence=Evidence.CLEAR if is_clear else Evidence.SOME)


class NumberFinder:
    """Looks for rows of numbers that have the `column`, with or without a header."""

    def __init__(self, column: int) -> None:
        self._column = column
        self._above = Line(0, "", True)

    def start_at(self, line: Line, lines: Lines) -> Start | None:
        """Return the table that has this line as its first row, if there is one."""
        if RULE.fullmatch(line.text):
            return None
        above = self._above
        self._above = line
        if COMMENT.match(line.text):
            return None
        for delimiter in DELIMITERS:
            cells = split_row(line.text, delimiter, 0)
            while len(cells) > 1 and not cells[-1]:
                cells.pop()
            numbers = sum(map(is_number, cells))
            has_word = is_number(cells[0]) and numbers >= max(3, len(cells) - 2)
            has_numbers = has_word or all(map(is_number, cells[1:] or cells))
            if has_numbers and len(cells) >= max(self._column, 1 + (delimiter != BLANKS)):
                ways = split_header(above.text, delimiter)
                names = next((names for names in ways if len(names) == len(cells)), [])
                if not any(names) or any(map(is_figure, names)):
                    names = [""] * len(cells)
                if is_number(cells[0]):
                    evidence = Evidence.CLEAR
                else:
                    evidence = Evidence(any(names))
                start = Start(line, delimiter, names, line, evidence, above=above.text)
                if _is_bad_row(above, start):
                    return start._replace(bad_row=above)
                return start
        return None

    def absence(self) -> ValueError:
        return ValueError(f"there is no row of numbers with a column {self._column}")


def is_units_row(cells: list[str]) -> bool:
    is_marked = any(cell == "-" or is_unit(cell) for cell in cells) or not cells[0]
    return is_marked and not any(map(is_figure, cells))


def _is_bad_row(above: Line, start: Start) -> bool:
    if above.number != start.line.number - 1 or any(start.names) or not _has_words(above):
        return False
    cells, own = (split_row(one.text, start.delimiter, 0) for one in (above, start.line))
    if is_figure(own[0]):
        return is_figure(cells[0]) and not all(map(is_text, cells[1:]))
    return any(is_figure(cell) or is_failure(cell) for cell in cells[1:])


def _first_row(below: list[Line], delimiter: str, width: int) -> Line | None:
    """Find the first row that has numbers.

    `#1` is a row's name and no comment, unless other rows begin with a number.
    """
    named = None
    for line in below:
        is_comment = COMMENT.match(line.text)
        if is_comment and not re.match(r"#\d+\W", line.text):
            continue
        cells = split_row(line.text, delimiter, width)
        has_width = len(cells) == width and not MESSAGE.match(line.text)
        if mostly_figures(cells) or (has_width and any(map(is_figure, cells))):
            if not is_comment:
                if is_figure(cells[0]):
                    return line
                return named or line
            named = named or line
    return named


def _fits(row: Line, delimiter: str, names: list[str]) -> bool:
    cells = split_row(row.text, delimiter, len(names))
    if any(map(is_figure, cells[len(names) :])) or not any(map(is_figure, cells)):
        return False
    if delimiter == BLANKS:
        return len(cells) >= len(names)
    return len(cells) >= min(len(names), 2)


def _misfit(start: Start, between: list[Line], below: list[Line]) -> Start:
    """Judge a header whose first row does not fit it.

    Too few cells may be one row's fault. Too many are the header's.
    """
    line, delimiter, names, first = start[:4]
    assert first is not None
    cells = split_row(first.text, delimiter, len(names))
    has_header_above = any(
        len(split_row(one.text, delimiter, len(cells))) == len(cells)
        for one in filter(_has_words, between)
    )
    is_table = sum(map(is_figure, cells)) > 1 and len(between) < 6
    if is_table and (_is_padded(line) or not has_header_above):
        start = start._replace(evidence=Evidence.SOME)
    rest = [one for one in below if one.number > first.number and not RULE.fullmatch(one.text)]
    is_one_rows_fault = len(cells) < len(names) or not is_figure(cells[0])
    if is_one_rows_fault and rest and _fits(rest[0], delimiter, names):
        return start
    if delimiter == BLANKS and _is_padded(line) and _has_prose(between):
        return start._replace(flaw=_several_lines(line))
    return start._replace(flaw=f"line {first.number} {describe_width(cells, names, delimiter)}")


def _several_lines(header: Line) -> str:
    return (
        f"line {header.number} is one of several in a header, and its names do not match the "
        "rows. Give a pattern for the row, with a group for the number"
    )


def _has_words(line: Line) -> bool:
    return not (RULE.fullmatch(line.text) or COMMENT.match(line.text) or MESSAGE.match(line.text))


def _has_prose(lines: list[Line]) -> bool:
    return any(map(_has_words, lines))


def _is_padded(header: Line) -> bool:
    return "  " in header.text.strip() or header.text.startswith("    ")


def _is_below(name: str, header: Line, value: str, row: Line) -> bool:
    left = header.text.find(name)
    places = (found.span() for found in re.finditer(re.escape(value), row.text))
    return any(start <= left + len(name) and left <= end for start, end in places)
