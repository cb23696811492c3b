"""Finds a table in a program's log. `block.py` says where one ends."""

from collections.abc import Iterable
from functools import cached_property

from cfo._text.block import Block, LogRow
from cfo._text.decimals import Decimals
from cfo._text.files import printable
from cfo._text.headers import Evidence, NameFinder, NumberFinder, Start
from cfo._text.lines import Lines
from cfo._text.names import Header
from cfo._text.tokens import Ambiguous

_SAMPLE = 1000  # rows that settle the decimal mark


class Table:
    """The last table in a log that has the `wanted` column, by its name or its number.

    A header that comes again continues its table. Without `keeps_all`, `rows` has only the first
    and the last ones of `count`.
    """

    def __init__(self, source: Iterable[str], wanted: str | int, keeps_all: bool) -> None:
        """Read all of `source` into `rows`. Raise if the table is absent or ambiguous."""
        self.rows: list[LogRow] = []
        self.count = 0
        self._keeps_all = keeps_all
        self._flaw: str | None = None
        self.warning: str | None = None  # about all of its rows
        self._headings: dict[str, int] = {}  # the lines above earlier tables, with their numbers
        self.header = Header([])
        lines = Lines(source)
        block = None
        finder = NumberFinder(wanted) if isinstance(wanted, int) else NameFinder(wanted)
        for line in lines:
            if block and block.take_plain(line):
                continue
            start = finder.start_at(line, lines)
            if start and (block is None or self._gives_way(block, start)):
                block = self._open(start, block)
            if block:
                block.take(line, lines)
        if block is None:
            raise finder.absence()
        block.close()
        flaw = block.start.flaw or self._flaw
        if flaw:
            raise Ambiguous(printable(flaw))
        self.is_labelled = block.is_labelled
        self._delimiter = block.start.delimiter

    def number(self, cell: str, column: int, row: LogRow) -> float:
        return self._decimals.read(cell, column, f"line {row.line.number}")

    @cached_property
    def _decimals(self) -> Decimals:
        return Decimals([row.cells for row in self.rows[:_SAMPLE]], self._delimiter)

    def _gives_way(self, block: Block, start: Start) -> bool:
        """Tell whether `start` replaces the block.

        If it only may be a table, neither is trusted.
        """
        own = block.start
        if own.first and start.line.number <= own.first.number:
            return False
        if start.first is start.line:  # a row, which may be one of the block's
            if block.claims(start):
                return False
        elif self._is_repeated(start):
            return True
        is_akin = (start.names[0], start.delimiter) == (own.names[0], own.delimiter)
        if is_akin and start.names[0] and (start.evidence or not start.first):
            return True
        if start.first is not start.line and block.claims(start):
            return False
        if start.evidence is Evidence.CLEAR or (own.evidence is Evidence.NONE and start.evidence):
            return True
        if own.flaw or not (own.first or self.count):
            return start.first is not None and (start.evidence >= own.evidence or not start.flaw)
        if start.evidence:
            self._flaw = start.flaw or f"line {start.line.number} may begin another such table"
        return False

    def _open(self, start: Start, earlier: Block | None) -> Block:
        if earlier:
            earlier.close()
        if self._is_repeated(start):
            self._flaw = f"the header in line {start.line.number} has no rows"
        else:
            self._note_heading(start)
            self.header = Header(start.names)
            self.rows = []
            self.count = 0
            self._flaw = None
        return Block(start, self.header.names, self._add, self.rows)

    def _note_heading(self, start: Start) -> None:
        """Warn of a table that is printed in several parts, of which only the last is read."""
        self.warning = None
        if self._keeps_all and any(map(str.isalpha, start.above)):
            first = self._headings.setdefault(start.above, start.line.number)
            if first != start.line.number:
                self.warning = (
                    f"The rows from line {first} have the same heading, and were not read"
                )

    def _is_repeated(self, start: Start) -> bool:
        return any(start.names) and sorted(start.names) == sorted(self.header.names)

    def _add(self, row: LogRow) -> None:
        self.rows.append(row)
        self.count += 1
        if not row.flaw:
            self._flaw = None
        if not self._keeps_all and len(self.rows) > 2 * _SAMPLE:
            del self.rows[_SAMPLE:-10]
