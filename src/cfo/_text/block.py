"""The lines below a header, up to where its table ends.

Each is a row, with a `flaw` if it does not fit, or plainly none: a rule, a comment, or a log's
message. A table of numbers can tell prose from its rows. One whose rows begin with a label cannot,
so there every line that adjoins a row is a row.
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from cfo._text.cells import (
    ACTION,
    BLANKS,
    COMMENT,
    EMPTY,
    HAS_NUMBER,
    MESSAGE,
    RULE,
    SENTENCE,
    TIMING,
    describe_width,
    is_failure,
    is_figure,
    is_number,
    is_text,
    is_unit,
    mostly_figures,
    split_header,
    split_row,
)
from cfo._text.decimals import is_cut_off
from cfo._text.headers import Evidence, Start
from cfo._text.lines import Line, Lines
from cfo._text.tokens import FAILURE, parse_number

_PLAIN = r"[-+]?\d+(?:\.\d*)?(?:[Ee][-+]?\d+)?"


class LogRow(NamedTuple):
    """A row of a log's table.

    `flaw` says why its cells cannot be trusted, and `warning` why they may be wrong.
    """

    line: Line
    cells: list[str]
    flaw: str | None = None
    warning: str | None = None


class _Gap:
    """What has come since the last row. `prose` is its first line that is no known message."""

    def __init__(self) -> None:
        self.is_apart = False  # by a blank line, a rule or a comment
        self.has_blank = False
        self.has_text = False
        self.has_title = False  # in its last line
        self.is_underlined = False
        self.prose: Line | None = None
        self.comment: Line | None = None  # that may head another table
        self.misfit: LogRow | None = None  # a row, if others follow it
        self.warning: str | None = None


class Block:
    """Sorts the lines below one header into rows and other text.

    It hands each row to `add`, with its cells in the order of `names`. `rows` are those of its
    table so far.
    """

    def __init__(
        self, start: Start, names: list[str], add: Callable[[LogRow], None], rows: list[LogRow]
    ) -> None:
        self.start = start
        self._add_to_table = add
        self._rows = rows
        self._delimiter = start.delimiter
        self._width = len(names)
        if start.names == names:
            self._order = None
        else:
            self._order = [*map(start.names.index, names)]
        if start.delimiter == BLANKS:
            between = r"[ \t]+"
        else:
            between = rf" *{re.escape(start.delimiter)} *"
        self._plain = re.compile(rf" *{_PLAIN}(?:{between}{_PLAIN}){{{len(names) - 1}}}\s*")
        self._above: list[Line] = []  # the lines before the first row that has numbers
        self._numeric: list[bool] = []  # by column, as in that row
        self._gap: _Gap | None = None
        self._flaw: str | None = None  # of every row from here on
        self._warning = start.warning  # likewise
        self._places: list[str] = []  # the first cells of the last two rows
        self.is_labelled = False  # whether the rows begin with a word
        self._has_long_labels = False
        self._is_over = False
        self._is_spaced = False  # whether a blank line follows every row
        self._is_detached = False  # whether the last row, after one, could as well be a footer

    def take_plain(self, line: Line) -> bool:
        """Add the line if it is a row of ordinary numbers directly below another, and say so.

        That is most lines of a long table, and far quicker than `take`.
        """
        if self._gap or not (self._places and self._plain.fullmatch(line.text)):
            return False
        cells = line.text.split(None if self._delimiter == BLANKS else self._delimiter)
        self._add(LogRow(line, list(map(str.strip, cells))))
        return True

    def take(self, line: Line, lines: Lines) -> None:
        """Add the line as a row, or note what else it is: a rule, a header, a comment or prose."""
        if self._is_over or not (self._numeric or self._begins_with(line)):
            return
        gap = self._gap = self._gap or _Gap()
        if gap.prose and self._is_more_prose(line.text):
            gap.has_title = False
            return
        is_named = self.is_labelled and re.match(r"#\d+\W", line.text)
        may_be_cell = self._width == 1 and line.text.strip()[:1] in ("*", '"')
        if RULE.fullmatch(line.text) and not may_be_cell:
            is_blank = bool(EMPTY.fullmatch(line.text))
            gap.is_apart = True
            gap.has_blank = gap.has_blank or is_blank
            gap.is_underlined |= gap.prose is not None and not is_blank
        elif self._is_other_header(line, lines, gap):
            gap.has_text = True
        elif COMMENT.match(line.text) and not is_named:
            gap.is_apart = True
            if gap.has_blank and COMMENT.match(self.start.line.text) and not gap.has_text:
                if HAS_NUMBER.search(line.text):
                    gap.comment = None
                else:
                    gap.comment = line
        else:
            cells = split_row(line.text, self._delimiter, self._width)
            row = LogRow(line, cells, self._misfit(line, cells))
            if row.flaw is None:
                self._take_fitting(row, gap)
            elif self._is_row(row, gap):
                self._add(self._unless_ragged(row))
            else:
                self._set_aside(row, gap)

    def claims(self, other: Start) -> bool:
        """Tell whether the first row of what looks like another table may go on with this one."""
        if self._is_over or other.first is None or not self._numeric:
            return False
        cells = split_row(other.first.text, self._delimiter, self._width)
        gap = self._gap or _Gap()
        fits = self._misfit(other.first, cells) is None
        if other.first is not other.line:
            is_close = not gap.has_blank and other.first.number == other.line.number + 1
            return fits and is_close and self._delimiter == BLANKS and self._goes_on(cells)
        if self.start.evidence is Evidence.NONE:
            return fits and not (gap.is_apart or gap.has_text)
        return fits or not (gap.has_text or (gap.is_apart and other.line.has_end))

    def close(self) -> None:
        """Mark the last row if it is cut off, or if what follows it casts doubt on it.

        That row is the one that a search reads.
        """
        if not self._numeric:
            self._add_rows_above()
        if not self._places:
            return
        gap = self._gap or _Gap()
        last = self._rows[-1]
        if gap.misfit and not gap.misfit.line.has_end and not self._is_over:
            self._add(gap.misfit)
        elif gap.warning or self._is_detached:
            warning = gap.warning or f"Line {last.line.number} stands apart, and may be no row"
            self._rows[-1] = last._replace(warning=warning)
        elif not (last.flaw or gap.has_text or self._order):
            above = self._rows[-9:-1]
            earlier = [r.line.text.split()[-1] if r.flaw else r.cells[-1] for r in above]
            earlier = list(filter(is_number, earlier))
            beside = [cell for cell in last.cells[:-1] if re.search(r"\d[EeDd][-+]\d", cell)]
            if last.line.has_end or "." not in last.cells[-1]:
                beside = []
            if is_cut_off(last.cells[-1], earlier or beside, last.line.has_end):
                flaw = f"line {last.line.number} breaks off in {last.cells[-1]!r}"
                self._rows[-1] = last._replace(flaw=flaw)

    def _is_more_prose(self, text: str) -> bool:
        """Tell quickly whether a line is a sentence with a number, as most of a log is."""
        if not (text.lstrip()[:1].isalpha() and HAS_NUMBER.search(text)):
            return False
        if not self.is_labelled or self._delimiter not in text:
            return True
        return self._delimiter == BLANKS and "  " not in text and len(text.split()) != self._width

    def _begins_with(self, line: Line) -> bool:
        """Tell whether the line is the first row with numbers, and learn the columns from it."""
        first = self.start.first
        cells = split_row(line.text, self._delimiter, self._width)
        may_be_row = line is not self.start.line and not COMMENT.match(line.text)
        if first is None and may_be_row and mostly_figures(cells) and len(cells) == self._width:
            first = line
        if first is None or line.number < first.number:
            if line is not self.start.line:
                self._above = [*self._above[-1000:], line]
            return False
        self.is_labelled = not (_is_place(cells[0]) or self._width == 1)
        self._numeric = [is_number(cell) for cell in [*cells, *[""] * self._width][: self._width]]
        if self._delimiter == BLANKS and len(cells) != self._width:
            self._numeric = [not self.is_labelled, *[True] * (self._width - 1)]
        self._has_long_labels = (
            self._delimiter == BLANKS and " " in cells[0] and '"' not in line.text
        )
        self._add_rows_above()
        bad = self.start.bad_row
        if bad:
            self._add(LogRow(bad, [""], f"line {bad.number} does not fit the rows below it"))
        return True

    def _add_rows_above(self) -> None:
        """Add the lines above the first numbers as failed rows, unless they are header lines."""
        rows: list[LogRow] = []
        for line in self._above:
            cells = split_row(line.text, self._delimiter, self._width)
            if RULE.fullmatch(line.text):
                if not EMPTY.fullmatch(line.text):
                    rows = []
            elif not (COMMENT.match(line.text) or MESSAGE.match(line.text)):
                has_no_label = (
                    cells[0].lower() in ("", "-", "unit", "units") or line.text[:4].isspace()
                )
                is_header = has_no_label or not self.is_labelled or all(map(is_unit, cells))
                if any(map(is_failure, cells[1:] or cells)) or not is_header:
                    rows.append(LogRow(line, cells, f"line {line.number} has no numbers"))
        for row in rows:
            self._add(row)

    def _is_other_header(self, line: Line, lines: Lines, gap: _Gap) -> bool:
        """Tell whether the line has names alone, above a row of as many numbers.

        If so, this table is over, or its further rows get a flaw.
        """
        is_comment, is_own_comment = (
            bool(COMMENT.match(one.text)) for one in (line, self.start.line)
        )
        if MESSAGE.match(line.text) or (is_comment and not (is_own_comment or gap.has_blank)):
            return False
        ways = split_header(line.text, self._delimiter)
        if any(map(is_figure, ways[0])) or len(ways[0]) == self._width == 1:
            return False
        below = next((one for one in lines.ahead() if not RULE.fullmatch(one.text)), None)
        if below is None or COMMENT.match(below.text):
            return False
        for names in ways:
            cells = split_row(below.text, self._delimiter, len(names))
            fits = self._misfit(below, cells) is None
            if len(cells) != len(names) or not (fits or mostly_figures(cells)):
                continue
            may_go_on = fits and self._goes_on(cells)
            if self.is_labelled and not (is_comment or gap.is_apart or gap.has_text):
                if may_go_on and not all(map(is_text, names)):
                    return False  # a row that failed
            elif self._delimiter != BLANKS and not is_comment:
                may_go_on = False
            if may_go_on and not (gap.has_blank and is_comment == is_own_comment):
                self._flaw = f"line {line.number} may be another table's header"
            else:
                self._is_over = fits or len(names) > 1
            return self._is_over or may_go_on
        return False

    def _misfit(self, line: Line, cells: list[str]) -> str | None:
        """Say why the cells do not belong under the names, or return None if they do."""
        is_blank = self._delimiter == BLANKS
        extra = [one for one in cells[self._width :] if one]
        is_note = not any(is_figure(one) or is_unit(one) or FAILURE.search(one) for one in extra)
        if is_blank and extra:
            is_note &= not (self.is_labelled or FAILURE.search(line.text))
        pairs = zip(cells, self._numeric, strict=False)
        strays = [cell for cell, is_numeric in pairs if is_numeric and is_text(cell)]
        is_short = len(cells) < self._width and (is_blank or any(self._numeric[len(cells) :]))
        is_short |= len(cells) < self._width and not line.has_end
        if self._has_long_labels and len(re.split(r"\s{2,}|\t", line.text.strip())) < self._width:
            cause = f"has fewer than {self._width} cells"
        elif not is_note or is_short:
            cause = describe_width(cells, self.start.names, self._delimiter)
        elif not any(map(is_figure, cells)):
            cause = f"has {(cells[-1] or cells[0])[:40]!r}, where the rows above have a number"
        elif not self.is_labelled and cells[0] and not is_figure(cells[0]):
            cause = f"begins with {cells[0][:40]!r}, where the rows above have a number"
        elif strays and (is_unit(strays[0]) or (is_blank and (extra or self._needs_every_cell))):
            cause = f"has {strays[0][:40]!r}, where the rows above have a number"
        elif TIMING.match(line.text) and self._is_lone_number(cells):
            cause = "is a message"
        else:
            return None
        return f"line {line.number} {cause}"

    def _is_lone_number(self, cells: list[str]) -> bool:
        return self.is_labelled and sum(map(is_figure, cells)) == 1 and bool(self._places)

    @property
    def _needs_every_cell(self) -> bool:
        """Tell whether a line's first cell and its place say too little of its being a row."""
        return self.is_labelled or bool(self._gap and (self._gap.is_apart or self._gap.has_text))

    def _is_row(self, row: LogRow, gap: _Gap) -> bool:
        """Tell whether a line that does not fit is nevertheless one of the table's."""
        line = row.line
        cells = row.cells
        if gap.prose or MESSAGE.match(line.text):
            return False
        has_failed = bool(FAILURE.search(line.text)) or any(map(is_failure, cells))
        is_split = len(cells) > 1 and self._delimiter != BLANKS
        if self.is_labelled:
            is_like_rows = len(cells) == self._width
        else:
            is_like_rows = is_figure(cells[0])
        if gap.is_apart and not self._is_spaced:
            is_next = not self.is_labelled and len(cells) == self._width and self._goes_on(cells)
            return is_next or (has_failed and is_like_rows)
        if self.is_labelled:
            is_prose = SENTENCE.match(line.text) and is_text(cells[-1])
            is_cells = (self._delimiter == BLANKS and not is_prose) or is_split
            return is_cells or has_failed or not line.has_end
        if is_split and (not cells[0] or any(map(is_figure, cells))):
            return True
        is_marked = FAILURE.match(line.text.strip()) or all(map(is_failure, cells))
        return is_like_rows or bool(is_marked) or self._width == 1

    def _unless_ragged(self, row: LogRow) -> LogRow:
        """Turn a short row's flaw into a warning, if it only lacks its last delimiters.

        Some programs write none for the empty cells at a row's end.
        """
        is_whole = row.line.has_end and self._delimiter != BLANKS and not self.is_labelled
        if is_whole and 1 < len(row.cells) < self._width and all(map(is_number, row.cells)):
            return row._replace(flaw=None, warning=str(row.flaw).capitalize())
        return row

    def _set_aside(self, row: LogRow, gap: _Gap) -> None:
        """Note a line that is no row in the gap, with a warning if it looks like one."""
        line = row.line
        cells = row.cells
        is_first = gap.prose is None
        is_message = bool(MESSAGE.match(line.text))
        if is_first and not is_message and (is_figure(cells[0]) or self.is_labelled):
            if all(map(is_figure, cells)) or not line.has_end:
                gap.misfit = row
            else:
                gap.misfit = None
            if gap.misfit and len(cells) > 1:
                gap.warning = gap.warning or f"Below the table, {row.flaw}"
        is_like_rows = len(cells) == self._width and all(map(is_figure, cells[1:]))
        is_suspect = FAILURE.search(line.text) or (is_like_rows and not is_message)
        if is_first and is_suspect and not gap.is_apart:
            gap.warning = (
                gap.warning or f"Line {line.number} was not read: {line.text.strip()[:80]!r}"
            )
        if is_first and not is_message:
            gap.prose = line
        gap.has_text = True
        gap.has_title = not is_message and line.text.rstrip().endswith(":")

    def _take_fitting(self, row: LogRow, gap: _Gap) -> None:
        """Add a row that fits, unless the text before it has ended the table."""
        if gap.misfit:
            self._add(gap.misfit)
        elif gap.prose and not self._goes_on_after(gap.prose, row.cells, gap):
            self._is_over = gap.has_title or gap.is_underlined
            self._flaw = self._flaw or (
                f"line {row.line.number} may or may not go on with the table, after "
                f"{gap.prose.text.strip()[:40]!r}"
            )
        elif gap.warning:  # which does not concern the last row
            self._rows[-1] = self._rows[-1]._replace(warning=gap.warning)
        if self._is_over:
            return
        if gap.comment:
            self._warning = f"Line {gap.comment.number} may head another table"
        is_detached = gap.has_blank and not self._is_spaced and self._is_lone_number(row.cells)
        self._is_spaced = gap.has_blank and (self._is_spaced or len(self._rows) < 2)
        self._add(row)
        self._is_detached = is_detached

    def _goes_on_after(self, prose: Line, cells: list[str], gap: _Gap) -> bool:
        """Tell whether the table goes on after a line of prose.

        Prose that stands apart may be a title, unless it says what the program is doing.
        """
        if self.is_labelled or (gap.is_apart and not ACTION.match(prose.text)):
            return False
        return self._goes_on(cells, 10 if gap.is_apart else math.inf)

    def _goes_on(self, cells: list[str], most_steps: float = 10) -> bool:
        """Tell whether the first column keeps its pace, as a step's number or a time does."""
        if self.is_labelled:
            return not is_figure(cells[0])
        try:
            *earlier, last, here = (parse_number(one) for one in (*self._places, cells[0]))
        except ValueError:
            return False
        if earlier:
            pace = last - earlier[0]
        else:
            pace = abs(here - last)
        return pace != 0 and 0 < (here - last) / pace <= most_steps

    def _add(self, row: LogRow) -> None:
        self._gap = None
        self._places = [*self._places[-1:], row.cells[0]]
        if self._flaw or self._order or self._warning or len(row.cells) != self._width:
            cells = [*row.cells, *[""] * self._width]
            cells = [cells[place] for place in self._order or range(self._width)]
            row = LogRow(row.line, cells, self._flaw or row.flaw, row.warning or self._warning)
        self._add_to_table(row)


def _is_place(cell: str) -> bool:
    """Tell whether a cell is a number or a date, and no label that begins with a digit."""
    return is_number(cell) or (is_figure(cell) and not re.search(r"[^\W\d_TZ]", cell))
