"""Tells a row of averages or totals from the samples above it, in any language."""

import math
import re
from bisect import bisect_right
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress

import numpy as np

from cfo._text.sheets.layout import PLAIN, holds_number
from cfo._text.sheets.sheet import Sheet
from cfo._types import Array

_WORDS = re.compile(
    r"(?:grand |sub-?|zwischen|gesamt)?(?:totale?s?|totaal|sum(?:me|ma|a)?|somm[ae]|soma|gesamt"
    r"|averages?|avg|mean|mittel(?:wert)?|durchschnitt|moyenne|m[e\u00e9]dia|promedio|gemiddelde"
    r"|st(?:andar)?d?\.? ?(?:dev|abw|err)\w*(?:\.[sp])?|std|sd|stabw|[e\u00e9]cart.type|variance"
    r"|\u03a3|\u2211|\u00d8|\u5408\u8ba1|\u5408\u8a08|\u5e73\u5747\S?|\u0438\u0442\u043e\u0433\u043e)"
    r"\W*(?: .*)?",
    re.IGNORECASE,
)
# These are also the names of real cases, so the numbers must agree with them.
_RANK_WORDS = re.compile(r"(?:min|max)(?:imum|i|imo)?\W*|median[ae]?\W*|count\W*", re.IGNORECASE)
_NUMBERED = re.compile(r"\d|^[A-Za-z]$")  # as the names of samples are
_MOST_SUSPECTS = 500  # rows that are compared with those above them, with a word and without


def find_summaries(
    sheet: Sheet, strays: Collection[int], is_label: Callable[[str], bool]
) -> list[int]:
    """List the rows whose numbers are the means, sums or deviations of the rows above them.

    Such a row may or may not include the `strays`. `is_label` knows the names of real rows.
    """
    suspects = [row for row in range(1, len(sheet.rows)) if _is_suspect(sheet, row, is_label)]
    if not suspects:
        return []
    worded = [row for row in suspects if _has_word(sheet.rows[row])]
    table = _as_numbers(sheet)
    is_stray = np.isin(np.arange(len(table)), list(strays))
    blocks = [0, *filter(sheet.is_apart, range(len(table)))]  # their first rows
    found: list[int] = []
    previous = 0  # the first row after the last summaries but for those just above
    for row in sorted({*worded[-_MOST_SUSPECTS:], *suspects[-_MOST_SUSPECTS:]}):
        if found and found[-1] != row - 1:
            previous = found[-1] + 1
        firsts = dict.fromkeys([0, previous, blocks[bisect_right(blocks, row - 1) - 1]])
        spans = [table[first:row] for first in firsts]
        spans += [table[first:row][~is_stray[first:row]] for first in firsts if strays]
        if _is_summary(sheet, row, table[row], spans, found):
            found.append(row)
            table[row] = np.nan
    return found


def _is_suspect(sheet: Sheet, row: int, is_label: Callable[[str], bool]) -> bool:
    """Tell whether anything sets a row apart from samples: a word, a gap, or a blank line."""
    cells = sheet.rows[row]
    if PLAIN.fullmatch(cells[0]) and PLAIN.fullmatch(cells[-1]):
        return sheet.is_apart(row) and row + 1 == len(sheet.rows)
    label = next(filter(None, cells), "")
    if holds_number(label):
        return not cells[0] or _has_word(cells)
    return not is_label(label) and (not _NUMBERED.search(label) or _has_word([label]))


def _is_summary(
    sheet: Sheet, row: int, numbers: Array, spans: list[Array], found: list[int]
) -> bool:
    """Compare a row with the `spans` above it. The less it stands out, the more must fit."""
    cells = sheet.rows[row]
    column = next((column for column, cell in enumerate(cells) if cell), 0)
    is_last = row + 1 == len(sheet.rows) or sheet.is_apart(row + 1)
    if _WORDS.fullmatch(cells[column]) and (is_last or _has_word(sheet.rows[row + 1])):
        return True
    is_expected = _has_word(cells) or row - 1 in found
    others = [
        sheet.rows[above][column] for above in range(max(row - 3, 0), row) if above not in found
    ]
    is_odd = not holds_number(cells[column]) and all(map(_NUMBERED.search, others))
    digits = np.array([_last_digit(cell) for cell in cells])
    has_decimals = bool((digits[~np.isnan(numbers)] < 0.1).any())
    for above in spans:
        count = _count_summaries(numbers, digits, above, with_ranks=is_expected)
        if count and (is_expected or is_odd):
            return True
        if len(above) > 2 and count >= (1 if has_decimals else 2):
            return True
    return False


def _has_word(cells: Sequence[str]) -> bool:
    return any(_WORDS.fullmatch(cell) or _RANK_WORDS.fullmatch(cell) for cell in cells)


def _as_numbers(sheet: Sheet) -> Array:
    table = np.full((len(sheet.rows), len(sheet.header.names)), math.nan)
    for row, cells in enumerate(sheet.rows):
        for column, cell in enumerate(cells):
            if PLAIN.fullmatch(cell):
                table[row, column] = float(cell)
            elif holds_number(cell):
                with suppress(ValueError):
                    table[row, column] = sheet.number(row, column)
    return table


def _count_summaries(row: Array, digits: Array, above: Array, with_ranks: bool) -> int:
    """Count the numbers of a row that summarize their columns, or give 0 if any does not.

    `digits` has the size of each number's last digit. A column of one value proves nothing.
    """
    count = 0
    is_next_step = True
    for number, digit, column in zip(row.tolist(), digits.tolist(), above.T, strict=True):
        column = column[~np.isnan(column)]
        if math.isnan(number) or len(column) < 2 or column.min() == column.max():
            continue
        allowed = 0.51 * digit + 1e-9 * abs(number)
        if not any(abs(number - one) <= allowed for one in _statistics(column, with_ranks)):
            return 0
        count += 1
        is_next_step &= math.isclose(number - column[-1], column[-1] - column[-2])
    return 0 if is_next_step else count  # as 3 after 1 and 2


def _last_digit(cell: str) -> float:
    """Give the size of a number's last digit."""
    found = re.search(r"(?:[.,](\d*))?(?:[Ee]([-+]?\d{1,2}))?$", cell)
    assert found is not None
    return 10.0 ** (int(found[2] or 0) - len(found[1] or ""))


def _statistics(column: Array, with_ranks: bool) -> list[float]:
    with np.errstate(all="ignore"):
        deviation = column.std(ddof=1)
        found = [column.sum(), column.mean(), deviation, column.std(), deviation * deviation]
        found.append(deviation / math.sqrt(len(column)))
    if with_ranks:
        found += [column.min(), column.max(), np.median(column), len(column)]
    return found
