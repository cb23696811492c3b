"""Finds the cell of the data that would make every run fail, before any is made."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from cfo._errors import refusal
from cfo._problem.cases import Cases
from cfo._problem.expressions.functions import pick
from cfo._problem.expressions.nodes import ERRORS, Node, Scope, strictly
from cfo._problem.expressions.parser import NoValue, Vocabulary, parse

# They make one number of an array, and a gap in any entry spoils it.
_TOTALS = {
    *("sum", "mean", "prod", "median", "std", "rms", "norm", "argmin", "argmax", "percentile"),
    *("trapz", "crossing", "list"),
}


class _Suspect(NamedTuple):
    """A cell that is a gap, zero or negative. `part` is the table's case."""

    table: str
    part: int
    column: str
    row: int


def check_data(texts: Sequence[str], vocabulary: Vocabulary, cases: Cases | None) -> None:
    """Raise if a cell leaves one of these expressions without a value, whatever the outputs are.

    The cell is found by putting ordinary numbers into more and more of the suspect ones.
    """
    if cases:
        scopes = list(cases.settings().get("cases", {}).values())
    else:
        scopes = []
    for text in texts:
        fault = _fault_of(text, vocabulary, scopes or [{}])
        if fault is None:
            continue
        suspects: list[_Suspect] = []
        for some in _suspects(vocabulary):
            suspects += some
            if _fault_of(text, _mended(vocabulary, suspects), scopes or [{}]) is None:
                break
        else:
            continue  # It is not the data's fault.
        low = 0
        high = len(suspects)
        while high - low > 1:
            middle = (low + high) // 2
            found = _fault_of(text, _mended(vocabulary, suspects[:middle]), scopes or [{}])
            if found is None:
                high = middle
            else:
                low = middle
                fault = found
        raise _refusal(suspects[low], vocabulary, fault)


def _refusal(cell: _Suspect, vocabulary: Vocabulary, fault: str) -> ValueError:
    """Make the error that names a cell, the fault that it causes, and the cure."""
    table = vocabulary.data[cell.table]
    value = table.columns[cell.part][cell.column][cell.row]
    column = f"{cell.table}.{cell.column}"
    if not cell.column.isidentifier():
        column = cell.table + (cell.column if cell.column[0] == "[" else f"[{cell.column!r}]")
    cure = "Correct that cell, or delete its row."
    if value != value:
        cure = f"To leave such rows out, write (...)[isfinite({column})]."
    cause = table.places[cell.part].describe(cell.column, cell.row, value)
    return refusal(
        ("data", cell.table),
        f"data[{cell.table!r}] must have a usable number in each cell that counts, but {cause}, "
        f"so {fault}. {cure}",
    )


def _suspects(vocabulary: Vocabulary) -> Iterator[list[_Suspect]]:
    """List the gaps, then the zeros, and then the negative numbers, each from the last row up."""
    for test in (np.isnan, lambda column: column == 0, lambda column: column.real < 0):
        yield [
            _Suspect(name, part, title, row)
            for name, table in vocabulary.data.items()
            for part, columns in enumerate(table.columns)
            for title, column in columns.items()
            for row in np.flatnonzero(test(column))[::-1].tolist()
        ]


def _mended(vocabulary: Vocabulary, cells: Sequence[_Suspect]) -> Vocabulary:
    """Put a positive number of its column into each of these cells."""
    tables = {}
    for name, table in vocabulary.data.items():
        parts = [{title: column.copy() for title, column in one.items()} for one in table.columns]
        for part, columns in enumerate(parts):
            for title, column in columns.items():
                rows = [cell.row for cell in cells if cell[:3] == (name, part, title)]
                column[rows] = next(iter(column[column.real > 0]), 1.0)
        tables[name] = table._replace(columns=parts)
    return replace(vocabulary, data=tables)


def _fault_of(text: str, vocabulary: Vocabulary, scopes: Sequence[Scope]) -> str | None:
    """Say why an expression has no value in some case, as far as that shows without outputs."""
    try:
        node = parse(text, "an expression", vocabulary)
    except (ValueError, TypeError) as error:
        if not isinstance(error, NoValue):
            return "it is not valid"
        return error.cause
    with strictly():
        for scope in scopes:
            for part in node.parts():
                divisor = None
                if part.operation in ("/", "//", "%"):
                    divisor = _known(part.operands[1], scope)
                if divisor is not None and not np.all(divisor):
                    return f"{part.text} divides by zero"
            if np.any(_gaps(node, scope)):
                return f"{node.text} has no value"
    return None


def _known(node: Node, scope: Mapping[str, Any]) -> Any:
    """Evaluate a node that depends on data and on the cases' constants alone."""
    if node.names <= scope.keys() and node.kind != "text":
        with suppress(*ERRORS):
            return node.evaluate(scope)
    return None


def _is_gap(value: Any) -> Any:
    """Tell for each entry whether it is NaN or infinite, as the logarithm of a zero is."""
    if value is None or isinstance(value, slice):
        return False
    return ~np.isfinite(value)


def _gaps(node: Node, scope: Scope) -> Any:
    """Tell for each entry of a node's value, or for all at once, whether it is surely NaN."""
    known = _known(node, scope)
    if known is not None:
        return _is_gap(known)
    if node.operation in ("isfinite", "len", "count"):
        return False
    gaps = [_gaps(operand, scope) for operand in node.operands]
    is_extreme = node.operation in ("min", "max") and len(gaps) == 1
    if is_extreme or node.operation in _TOTALS:
        return any(map(np.any, gaps))
    with suppress(*ERRORS):
        if node.operation == "index":
            index = _known(node.operands[1], scope)
            if index is None or not np.ndim(gaps[0]):
                return False
            return np.asarray(pick(gaps[0].astype(float), index)) > 0
        if node.operation == "where":
            truth = _known(node.operands[0], scope)
            return truth is not None and np.where(truth, gaps[1], gaps[2])
        if node.operation == "diff":
            return gaps[0][1:] | gaps[0][:-1]
        if node.operation == "interp":
            return gaps[0] | np.any(gaps[1])
        return reduce(np.logical_or, gaps, np.False_)
    return False
