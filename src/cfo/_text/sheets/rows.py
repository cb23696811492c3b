"""Sorts the lines below a sheet's header into rows, and lines that are to be named."""

import re
from collections.abc import Collection, Sequence

from cfo._text.cells import (
    BLANKS,
    COMMENT,
    MESSAGE,
    RULE,
    describe_width,
    is_failure,
    is_figure,
    split_header,
)
from cfo._text.lines import Line
from cfo._text.names import column_number, folded, spellings
from cfo._text.sheets.layout import (
    PLAIN,
    SheetLayout,
    SheetLine,
    cells_in,
    headers_in,
    holds_number,
    is_units_row,
)
from cfo._text.sheets.sheet import Sheet

_NO_ROW = "no row"
_COMMENT = "a comment"


class RowSorter:
    """Fills its `sheet`. `columns` are the places of the wanted ones, or else of all."""

    def __init__(
        self,
        lines: Sequence[SheetLine],
        layout: SheetLayout,
        wanted: Sequence[str],
        labels: Collection[str],
        tab: str | None,
    ) -> None:
        self._wanted = wanted
        self._labels = set(map(folded, labels))
        self._comments: set[int] = set()  # the lines of rows that begin with a comment's mark
        has_header = layout.start > 0 and any(layout.names)
        self._has_comment_header = has_header and bool(
            COMMENT.match(_text(lines[layout.start - 1]))
        )
        self._begin(Sheet(layout.names, layout.delimiter, tab))
        for line in lines[layout.start :]:
            self._take(line)

    def is_label(self, cell: str) -> bool:
        """Tell whether a cell is one of the texts that are known to be values."""
        if not (self._labels and cell):
            return False
        return any(folded(word.removeprefix("'")) in self._labels for word in spellings(cell))

    def strays(self) -> dict[int, str]:
        """Find the rows that are comments, or notes such as `Operator,7` among rows of numbers."""
        sheet = self.sheet
        first = next((column for column, name in enumerate(sheet.header.names) if name), 0)
        worded = [row for row, cells in enumerate(sheet.rows) if _is_word(cells[first])]
        found = {}
        for row in worded if 2 * len(worded) < len(sheet.rows) else ():
            cells = sheet.rows[row]
            is_partial = not all(cells[column] for column in self.columns)
            lacks_number = first in self.columns
            if lacks_number and cells[first].startswith("#"):
                found[row] = _COMMENT
            elif is_partial or (lacks_number and sheet.is_apart(row)):
                found[row] = _NO_ROW
        found = {
            row: why for row, why in found.items() if not self.is_label(sheet.rows[row][first])
        }
        comments = [row for row, number in enumerate(sheet.numbers) if number in self._comments]
        return found | dict.fromkeys(comments, _COMMENT)

    def _begin(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self._width = len(sheet.header.names)
        # A short cut for most rows of a long text: numbers alone, after a name such as S12.
        further = rf"(?:{re.escape(sheet.delimiter)}{PLAIN.pattern}){{{max(self._width - 1, 0)}}}"
        if self._width > 1:
            name = r"|[A-Za-z_]+\d+"
        else:
            name = ""
        self._plain_row = re.compile(rf"(?:{PLAIN.pattern}{name}){further}")
        places = [sheet.header.find(name) for name in self._wanted]
        self.columns = [place for place in places if place is not None] or list(range(self._width))
        self._order: list[int] | None = None  # of the columns, below a header that came again
        self._other_header: int | None = None  # the line of one that may begin another table

    def _take(self, line: SheetLine) -> None:
        sheet = self.sheet
        if isinstance(line, Line) and self._plain_row.fullmatch(line.text):
            self._add(line, line.text.split(sheet.delimiter))
            return
        cells = cells_in(line, sheet.delimiter, self._width)
        is_plain = len(cells) == self._width and all(map(PLAIN.fullmatch, cells))
        if is_plain or self.is_label(cells[0]):
            self._add(line, cells)
        elif isinstance(line, Line) and RULE.fullmatch(line.text):
            if self._width == 1 and line.text.strip() == '""':  # a gap, as spreadsheets write it
                self._add(line, [""])
        elif self._take_header(line, cells):
            return
        elif COMMENT.match(_text(line)) and not re.match(r"\s*#\d", _text(line)):  # unlike #3
            self._take_comment(line, cells)
        elif self._is_row(line, cells):
            self._add(line, cells)
        elif sheet.rows or not (is_units_row(cells) or is_units_row(self._own(cells))):
            sheet.left_out[_NO_ROW].append(line.number)
            self._note_header(line, cells)

    def _own(self, cells: list[str]) -> list[str]:
        """Pick the cells of the wanted columns."""
        return [cells[column] for column in self.columns if column < len(cells)] or [""]

    def _take_comment(self, line: SheetLine, cells: list[str]) -> None:
        """Keep one that looks like a row for now, since a total below may include it."""
        if len(cells) == self._width and any(map(holds_number, cells)):
            self._comments.add(line.number)
            self._add(line, cells)
            return
        self.sheet.left_out[_COMMENT].append(line.number)
        if self._has_comment_header:
            self._note_header(line, split_header(_text(line), self.sheet.delimiter)[0])

    def _is_row(self, line: SheetLine, cells: list[str]) -> bool:
        """Tell a row from a remark. One with a bad cell is a row too, to be refused later."""
        if MESSAGE.match(_text(line)):
            return False
        rows = self.sheet.rows
        own = self._own(cells)
        has_number = any(holds_number(cell) or self.is_label(cell) for cell in own)
        if any(map(is_failure, own)) and not has_number:
            return bool(rows) or not is_units_row(cells)
        if self.sheet.delimiter == BLANKS:  # where a sentence may have a number in it
            return holds_number(cells[0]) or (has_number and holds_number(cells[-1]))
        if has_number or any(map(is_figure, self._own(["", *cells[1:]]))):
            return True
        if self._width == 1 and is_figure(cells[0]):
            return True
        if not rows and all(own) and is_units_row(own):
            return False
        has_texts_alone = not (self._wanted or (rows and any(map(holds_number, rows[0]))))
        return any(map(holds_number, cells[: self._width])) or (has_texts_alone and all(own))

    def _note_header(self, line: SheetLine, cells: list[str]) -> None:
        """Note a line that may be another table's header, and not a remark in one cell."""
        has_names = sum(map(bool, cells)) > 1 and not any(map(holds_number, cells))
        is_title = cells[0].endswith(":") or cells[-1].endswith(":")
        is_sentence = self.sheet.delimiter == BLANKS and len(cells) != self._width
        if self.sheet.rows and self._width > 1 and has_names and not (is_title or is_sentence):
            self._other_header = line.number

    def _take_header(self, line: SheetLine, cells: list[str]) -> bool:
        """Go on below a header that comes again, or start anew below another with the columns."""
        sheet = self.sheet
        own = self.sheet.header.names
        if any(map(holds_number, cells)) or not any(own):
            return False
        are_named = bool(self._wanted) and not any(map(column_number, self._wanted))
        for names, delimiter in headers_in(line, self._wanted or list(filter(None, own))):
            if sorted(names) == sorted(own):
                if names == own:
                    self._order = None
                else:
                    self._order = [names.index(name) for name in own]
                self._other_header = None
                return True
            may_be_sentence = delimiter == BLANKS and len(self._wanted) == 1 < len(names)
            if sheet.rows and are_named and delimiter == sheet.delimiter and not may_be_sentence:
                self._begin(Sheet(names, delimiter, sheet.tab))
                self.sheet.left_out["part of an earlier table"] = sheet.numbers
                self.sheet.has_earlier = True
                return True
        return False

    def _add(self, line: SheetLine, cells: list[str]) -> None:
        sheet = self.sheet
        if self._other_header is not None:
            reason = f"below {sheet.noun} {self._other_header}, which may head another table"
            sheet.left_out[reason].append(line.number)
            return
        if len(cells) != self._width:
            if self._is_misfit(cells):
                cause = describe_width(cells, sheet.header.names, sheet.delimiter)
                sheet.flaws[line.number] = f"{sheet.noun} {line.number} {cause}"
            cells = [*cells, *[""] * self._width][: self._width]
        if self._order:
            cells = [cells[column] for column in self._order]
        sheet.rows.append(cells)
        sheet.numbers.append(line.number)

    def _is_misfit(self, cells: list[str]) -> bool:
        """Tell whether cells may be under the wrong names.

        A note may stand beside a row, and so may numbers that an empty cell sets apart.
        """
        beside = cells[self._width :]
        if self.sheet.delimiter == BLANKS:
            return not beside or not holds_number(cells[0]) or any(map(holds_number, beside))
        return self.sheet.tab is None and bool(beside) and holds_number(beside[0])


def _text(line: SheetLine) -> str:
    if isinstance(line, Line):
        return line.text
    return ",".join(line.cells)


def _is_word(cell: str) -> bool:
    return bool(cell) and not (PLAIN.fullmatch(cell) or holds_number(cell))
