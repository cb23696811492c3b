"""A sheet's rows, with the lines that are none of them."""

import re
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property

from cfo._text.decimals import Decimals
from cfo._text.names import Header
from cfo._text.sheets.workbook import NumberCell

OVERFLOW_MARKS = (9.9e37, 9.91e37)  # which instruments give beyond their range, in either sign
# A short cut for most numbers. A point before three digits might separate thousands.
_UNDOUBTED = re.compile(r"-?\d{1,200}(?:\.(?!\d{3}$)\d*)?(?:[Ee][-+]?\d\d?)?")
_SAMPLE = 1000  # rows that settle the decimal mark
_MOST_NAMED = 5  # lines, for each reason


class Sheet:
    """The cells below a header, as texts.

    Attributes
    ----------
    tab
        The title of a workbook's tab, or None for text.
    rows, numbers
        The cells of each row, and its line's number in the file.
    flaws
        By a line's number, why its cells cannot be trusted.
    left_out
        The numbers of the other lines below the header, by the reason.
    has_earlier
        Whether the file has another table with the wanted columns, above this one.
    """

    def __init__(self, names: list[str], delimiter: str, tab: str | None) -> None:
        self.header = Header(names)
        self.delimiter = delimiter
        self.tab = tab
        self.rows: list[list[str]] = []
        self.numbers: list[int] = []
        self.flaws: dict[int, str] = {}
        self.left_out = defaultdict[str, list[int]](list)
        self.has_earlier = False

    @property
    def noun(self) -> str:
        """What the user's program calls a line of the file."""
        if self.tab is None:
            return "line"
        return "row"

    def place(self, row: int) -> str:
        """Say where a row is, as the user's program counts."""
        return f"{self.noun} {self.numbers[row]}"

    def number(self, row: int, column: int) -> float:
        """Read a cell. Raises `Ambiguous` if that is in doubt, and ValueError if it is none."""
        cell = self.rows[row][column]
        if type(cell) is NumberCell or _UNDOUBTED.fullmatch(cell):
            return float(cell)
        return self._decimals.read(cell, column, self.place(row))

    def is_apart(self, row: int) -> bool:
        """Tell whether another line stands between a row and the one above."""
        return row > 0 and self.numbers[row] > self.numbers[row - 1] + 1

    def drop(self, reasons: Mapping[int, str]) -> None:
        """Leave out these rows, each for its reason."""
        if not reasons:
            return
        for row, reason in reasons.items():
            self.left_out[reason].append(self.numbers[row])
        self.rows = [cells for row, cells in enumerate(self.rows) if row not in reasons]
        self.numbers = [number for row, number in enumerate(self.numbers) if row not in reasons]
        vars(self).pop("_decimals", None)

    def omissions(self) -> list[str]:
        """Name the lines that were left out, in a phrase for each reason."""
        phrases = []
        for reason, numbers in self.left_out.items():
            named = ", ".join(map(str, sorted(numbers)[:_MOST_NAMED]))
            if len(numbers) > _MOST_NAMED:
                named += f" and {len(numbers) - _MOST_NAMED:,} more, up to {max(numbers)},"
            if len(numbers) == 1:
                phrases.append(f"{self.noun} {named} is {reason}")
            else:
                phrases.append(f"each of {self.noun}s {named} is {reason}")
        return phrases

    def describe_omissions(self, file: str) -> str:
        """Name the lines that were left out in a sentence, which is empty if there are none."""
        phrases = self.omissions()
        if not phrases:
            return ""
        return f"Not all of {file} was read: {'; '.join(phrases)}."

    @cached_property
    def _decimals(self) -> Decimals:
        texts = [
            ["" if type(cell) is NumberCell else cell for cell in row]
            for row in self.rows[:_SAMPLE]
        ]
        return Decimals(texts, self.delimiter)
