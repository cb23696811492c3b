"""Reads the sheet of `cfo ask` once people have filled it in."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from cfo._checks import some_of
from cfo._problem.scales import Scale
from cfo._problem.space import Space
from cfo._text.files import printable
from cfo._text.names import find_label
from cfo._text.sheets.reader import read_sheet
from cfo._text.sheets.sheet import OVERFLOW_MARKS, Sheet
from cfo._text.tokens import Ambiguous
from cfo._types import Array

FAILED = "failed"
WITHDRAWN = "withdrawn"


class ToldRow(NamedTuple):
    """One row of the sheet: a design, and the `outputs` that are filled in.

    Its `mark` is the word "failed" or "withdrawn", if a cell has that in place of a number.
    """

    place: str
    design: Array
    outputs: dict[str, float]
    lacking: list[str]
    mark: str | None

    @property
    def is_result(self) -> bool:
        return self.mark == FAILED or not self.lacking


def read_told(path: Path, space: Space, outputs: Sequence[str]) -> tuple[list[ToldRow], Sheet]:
    """Read a sheet with a column for each free variable and each output."""
    names = [*(space.variables.names[k] for k in space.free), *outputs]
    sheet = read_sheet(path, names, space.variables.labels)
    if not all(name in sheet.header for name in names):
        raise sheet.header.missing(names)
    if sheet.has_earlier:
        raise ValueError("there are several tables. Tell them one by one")
    columns = {name: sheet.header.find(name) for name in [*space.variables.names, *outputs]}
    if len(set(map(columns.get, names)) - {None}) < len(names):
        raise ValueError(f"each of {', '.join(names)} needs a column of its own")
    return [_read(sheet, row, columns, space, outputs) for row in range(len(sheet.rows))], sheet


def _read(
    sheet: Sheet, row: int, columns: dict[str, int | None], space: Space, outputs: Sequence[str]
) -> ToldRow:
    flaw = sheet.flaws.get(sheet.numbers[row])
    if flaw:
        raise ValueError(flaw)
    design = space.lower.copy()
    variables = space.variables
    for k, (name, scale) in enumerate(zip(variables.names, variables.scales, strict=True)):
        column = columns[name]
        if column is not None:
            design[k] = _variable(sheet, row, column, name, scale)
    cells = {name: sheet.rows[row][columns[name] or 0].lower() for name in outputs}
    marks = {FAILED, WITHDRAWN} & set(cells.values())
    rule = f"a number, {FAILED}, {WITHDRAWN} or empty"
    numbers = {
        name: _number(sheet, row, columns[name] or 0, name, rule)
        for name, cell in cells.items()
        if cell and cell not in marks
    }
    if WITHDRAWN in marks and (numbers or FAILED in marks):
        raise ValueError(f"{sheet.place(row)} has a result, though it is {WITHDRAWN}")
    design = variables.admit(design[None])[0][0]
    lacking = [name for name in outputs if name not in numbers]
    return ToldRow(sheet.place(row), design, numbers, lacking, min(marks, default=None))


def _variable(sheet: Sheet, row: int, column: int, name: str, scale: Scale) -> float:
    if scale.labels is None:
        return _number(sheet, row, column, name, "a number")
    cell = sheet.rows[row][column]
    found = find_label(cell, scale.labels)
    if found is None:
        place = scale.stored(cell)
    else:
        place = found
    if math.isnan(place):
        raise _misfit(sheet, row, column, name, f"one of {some_of(scale.labels)}")
    return place


def _number(sheet: Sheet, row: int, column: int, name: str, rule: str) -> float:
    try:
        number = sheet.number(row, column)
    except Ambiguous:
        raise
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise _misfit(sheet, row, column, name, rule)
    if abs(number) in OVERFLOW_MARKS:
        raise _misfit(sheet, row, column, name, f"{rule}, and no instrument's mark for an overflow")
    return number


def _misfit(sheet: Sheet, row: int, column: int, name: str, rule: str) -> ValueError:
    got = f"got {sheet.rows[row][column][:60]!r} in {sheet.place(row)}"
    return ValueError(printable(f"{name} must be {rule}, {got}"))
