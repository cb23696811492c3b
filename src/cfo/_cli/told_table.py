"""Reads the table of `cfo ask` once people have filled it in."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfo._problem.scales import Scale
from cfo._problem.space import Space
from cfo._text.block import LogRow
from cfo._text.cells import COMMENT, RULE
from cfo._text.files import open_lines, printable, require_text
from cfo._text.lines import Lines
from cfo._text.names import find_label
from cfo._text.table import Table
from cfo._text.tokens import Ambiguous
from cfo._types import Array

FAILED, WITHDRAWN = "failed", "withdrawn"


class ToldRow(NamedTuple):
    """It has the `outputs` that are filled in, or one of the two words as its `mark`."""

    line: int
    design: Array
    outputs: dict[str, float]
    lacking: list[str]
    mark: str | None

    @property
    def is_result(self) -> bool:
        return self.mark == FAILED or not self.lacking


def read_told(path: Path, space: Space, outputs: Sequence[str]) -> tuple[list[ToldRow], list[int]]:
    """The rows, and the numbers of the lines below the first that are none."""
    require_text(path)
    names = [*(space.variables.names[k] for k in space.free), *outputs]
    with open_lines(path) as source:
        text = list(source)
    table = Table(text, names)
    if not all(name in table.header for name in names):
        raise table.header.missing(names)
    if table.has_earlier:
        raise ValueError("there are several tables. Tell them one by one")
    places = {name: table.header.find(name) for name in [*space.variables.names, *outputs]}
    if len(set(map(places.get, names)) - {None}) < len(names):
        raise ValueError(f"each of {', '.join(names)} needs a column of its own")
    rows = [_read(table, row, places, space, outputs) for row in table.rows]
    taken = {row.line for row in rows}
    first = min(taken, default=1)
    strays = [
        line.number
        for line in Lines(text)
        if line.number > first and line.number not in taken
        if not (RULE.fullmatch(line.text) or COMMENT.match(line.text) or names[0] in line.text)
    ]
    return rows, strays


def _read(
    table: Table, row: LogRow, places: dict[str, int | None], space: Space, outputs: Sequence[str]
) -> ToldRow:
    design, variables = space.lower.copy(), space.variables
    for k, (name, scale) in enumerate(zip(variables.names, variables.scales, strict=True)):
        if (place := places[name]) is not None:
            design[k] = _variable(table, row, place, name, scale)
    cells = {name: row.cells[places[name] or 0].lower() for name in outputs}
    marks = {FAILED, WITHDRAWN} & set(cells.values())
    rule = f"a number, {FAILED}, {WITHDRAWN} or empty"
    numbers = {
        name: _number(table, row, places[name] or 0, name, rule)
        for name, cell in cells.items()
        if cell and cell not in marks
    }
    if WITHDRAWN in marks and (numbers or FAILED in marks):
        raise ValueError(f"line {row.line.number} has a result, though it is {WITHDRAWN}")
    has_labels_alone = all(scale.labels for scale in variables.scales) and not numbers
    if row.flaw and not has_labels_alone:
        raise ValueError(row.flaw)
    design, lacking = variables.admit(design[None])[0][0], [n for n in outputs if n not in numbers]
    return ToldRow(row.line.number, design, numbers, lacking, min(marks, default=None))


def _variable(table: Table, row: LogRow, place: int, name: str, scale: Scale) -> float:
    if scale.labels is None:
        return _number(table, row, place, name, "a number")
    if (found := find_label(row.cells[place], scale.labels)) is None:
        raise _misfit(row, place, name, f"one of {', '.join(scale.labels)}")
    return found


def _number(table: Table, row: LogRow, place: int, name: str, rule: str) -> float:
    try:
        number = table.number(row.cells[place], place, row)
    except Ambiguous:
        raise
    except ValueError:
        number = math.nan
    if not np.isfinite(number):
        raise _misfit(row, place, name, rule)
    return number


def _misfit(row: LogRow, place: int, name: str, rule: str) -> ValueError:
    got = f"got {row.cells[place][:60]!r} in line {row.line.number}"
    return ValueError(printable(f"{name} must be {rule}, {got}"))
