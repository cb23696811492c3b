"""Reads a table's numbers, whose points and commas may mark decimals or thousands."""

import re
from collections import Counter
from collections.abc import Sequence

from cfo._text.tokens import Ambiguous, parse_number

_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_DECIMAL = {
    mark: re.compile(
        rf"[-+\u2212]?(?:\d*|\d{{1,3}}(?:\{other}\d{{3}})+)\{mark}\d+(?:[EeDd][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_SPACED = re.compile(r"(?<=\d)[ '\u00a0\u2009\u202f\u2019](?=\d{3}(?!\d))")
_FORM = re.compile(r"[-+]?\d*(?:[.,](\d*))?(?:[EeDd][-+]?(\d*))?")


class Decimals:
    """Reads a table's numbers. It learns from some of the `rows` which mark is the decimal one."""

    def __init__(self, rows: Sequence[Sequence[str]], delimiter: str) -> None:
        self._mark = _decimal_mark([cell for row in rows for cell in row], delimiter)
        # By column, the most digits of an integer. German spreadsheets save `980` beside `1.250`.
        self._digits = Counter[int]()
        self._is_german = delimiter == ";"
        if delimiter not in ";\t|":
            return
        for row in rows:
            for column, cell in enumerate(row):
                integer = re.fullmatch(r"-?(\d{1,3})", cell)
                if integer:
                    self._digits[column] = max(self._digits[column], len(integer[1]))

    def read(self, cell: str, column: int, place: str) -> float:
        """Read a cell's number. Raise `Ambiguous` if its mark could as well separate thousands."""
        cell = _SPACED.sub("", cell)
        mark = next((m for m in ".," if m in cell and _GROUPED[m].fullmatch(cell)), None)
        if mark and cell.count(mark) == 1:
            decimal = self._mark
            # A program that prints 2 beside 1.125 drops trailing zeros, and so never prints 1.250.
            if self._is_german or cell.endswith("0"):
                least = 1
            else:
                least = 3
            if not decimal and mark == "." and self._digits[column] < least:
                decimal = "."
            if decimal is None or (mark, decimal) == (".", ","):
                raise Ambiguous(
                    f"{place} has {cell!r}, in which {mark!r} may mark decimals or "
                    "thousands. Save the table with decimal points and no thousands separators"
                )
        elif mark:
            if mark == ".":
                decimal = ","
            else:
                decimal = "."
        elif _DECIMAL[","].fullmatch(cell):
            decimal = ","
        else:
            decimal = "."
        if decimal == ",":
            return parse_number(cell.replace(".", "").replace(",", "."))
        if mark or _DECIMAL["."].fullmatch(cell):
            return parse_number(cell.replace(",", ""))
        return parse_number(cell)


def is_cut_off(cell: str, others: Sequence[str], has_line_end: bool) -> bool:
    """Tell whether the `others` have one fixed format, of which `cell` is only the start."""
    forms = [_FORM.fullmatch(one) for one in (cell, *others)]
    sizes = [(len(form[1] or ""), min(len(form[2] or ""), 2)) for form in forms if form]
    if len(sizes) < len(forms) or len(set(sizes[1:])) != 1:
        return False
    decimals, exponent = sizes[0]
    usual = sizes[1]
    if not (sizes[0] < usual and (decimals == usual[0] or not exponent)):
        return False
    if has_line_end:  # Fortran's G drops the exponent of just those numbers that need none
        needless = any(re.search(r"[EeDd]\+?0+[012]$|[1-9][.,]\d+[Ee]-0+1$", one) for one in others)
        return needless and decimals == usual[0] and not exponent
    has_padding = usual[0] > 1 and any(one.endswith("0") for one in others)
    return usual[1] > 0 or has_padding or (len(others) > 2 and 2 < usual[0] < 12)


def _decimal_mark(cells: list[str], delimiter: str) -> str | None:
    """Find the decimal mark from the cells that leave no doubt. Return None if it is unclear."""
    decimals = {mark: [c for c in cells if _DECIMAL[mark].fullmatch(c)] for mark in ".,"}
    marks = [m for m in ".," if not all(map(_GROUPED[m].fullmatch, decimals[m]))]
    if marks:
        if len(marks) != 1:
            return None
        return marks[0]
    if decimals["."] and decimals[","]:
        return None
    if delimiter == ";" and decimals[","]:
        return ","
    if delimiter == ",":
        return "."
    return None
