"""Matches told rows to the designs that were asked for, by the variables that they carry."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cfo._problem.outputs import as_mapping
from cfo._problem.scales import Scale
from cfo._problem.space import Space
from cfo._problem.vectors import flattened
from cfo._types import Array
from cfo._warnings import PendingWarning, report

MOST_ROUNDING = 0.01  # of a variable's range


def in_asked_order(told: object, designs: Array, space: Space) -> Any:
    """Put told rows into the order of the asked designs, by the variables that they carry."""
    variables = space.variables
    given_rows = rows_of(told, len(designs))
    rows = [flattened(row, variables.vectors) for row in given_rows]
    carried = [k for k in space.free if rows and all(variables.names[k] in row for row in rows)]
    if not carried:
        return told
    gaps = np.zeros((len(rows), len(designs)))
    for k in carried:
        scale = variables.scales[k]
        given = [scale.stored(row[variables.names[k]]) for row in rows]
        gaps = np.maximum(gaps, gaps_between(given, designs[:, k].astype(float).tolist(), scale))
    names = [variables.names[k] for k in carried]
    rounding = 2 * gaps.min(axis=1).max()  # by which the values were changed on their way
    if gaps.diagonal().max() <= rounding:
        if rounding > 2 * MOST_ROUNDING:
            far = _show(rows, int(gaps.diagonal().argmax()), names)
            text = f"In tell, {far} differs from what was asked. It counts for the asked design."
            report(PendingWarning("told designs", text))
        return told
    if len(carried) < len(space.free) and ((gaps <= rounding).sum(axis=1) > 1).any():
        raise ValueError(
            f"values must have every variable to come in another order, got only {', '.join(names)}"
        )
    order: dict[int, int] = {}  # the row for each design
    for place, row in enumerate(gaps):
        design = min((k for k in range(len(row)) if k not in order), key=row.__getitem__)
        if row[design] > min(rounding, MOST_ROUNDING):
            if row.min() < row[design]:
                cause = "came before"
            else:
                cause = "was not asked for"
            raise ValueError(
                "values must have a row for each design of the last ask, got "
                f"{_show(rows, place, names)}, which {cause}"
            )
        order[design] = place
    return [given_rows[order[design]] for design in range(len(designs))]


def _show(rows: list[dict[str, Any]], place: int, names: list[str]) -> str:
    return f"row {place} with " + ", ".join(f"{name} = {rows[place][name]}" for name in names)


def rows_of(told: object, count: int) -> list[Mapping[str, Any]]:
    """Split what was told into `count` rows of named entries, or else return none."""
    if isinstance(told, list | tuple):
        rows = [row for row in map(as_mapping, told) if row is not None]
        if len(rows) == len(told) == count:
            return rows
        return []
    columns = {
        name: list(column)
        for name, column in (as_mapping(told) or {}).items()
        if hasattr(column, "__len__") and getattr(column, "ndim", 1) != 0 and len(column) == count
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def gaps_between(given: list[float], asked: list[float], scale: Scale) -> Array:
    """Measure the distance from each given value to each asked one, as a share of the range."""
    ends = [scale.low, scale.high]
    is_log = scale.is_log and scale.low > 0
    with np.errstate(all="ignore"):
        rows, columns, (low, high) = (
            np.log(np.array(values, float)) if is_log else np.array(values, float)
            for values in (given, asked, ends)
        )
        gaps: Array = np.abs(rows[:, None] - columns) / (1 if scale.labels else high - low)
    return np.where(np.isnan(gaps), np.inf, gaps)
