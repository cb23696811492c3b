"""Tables of measurements, which expressions read as constants."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from cfo._problem.expressions.nodes import Node, Scope
from cfo._types import Array

Case = Mapping[str, Any]  # each constant's value, as a scope has it


class Places(NamedTuple):
    """Where a table's rows came from, for messages. `overflows` are cells by column and row."""

    noun: str = "row"
    numbers: Sequence[int] | None = None
    file: str = ""
    overflows: Collection[tuple[str, int]] = ()

    def describe(self, column: str, row: int, value: object) -> str:
        """Say what a cell holds, and where it is."""
        if value == value or not self.file:
            content = f"{value:g}"
        else:
            content = "empty or NaN"
        if (column, row) in self.overflows:
            content = "an instrument's mark for an overflow, 9.9e37,"
        if self.numbers is None:
            number = row
        else:
            number = self.numbers[row]
        return f"{column} is {content} in {self.noun} {number}{self.file and ' of '}{self.file}"


class DataTable(NamedTuple):
    """The columns of a table that expressions use: one set, or one for each of `cases`."""

    columns: Sequence[Mapping[str, Array]]
    cases: Sequence[Case] = ()
    places: Sequence[Places] = ()  # which a journal does not keep

    def first_gap(self) -> str | None:
        """Describe the first cell that has no number."""
        for columns, places in zip(self.columns, self.places, strict=False):
            for name, column in columns.items():
                gaps = np.flatnonzero(np.isnan(column))
                if len(gaps):
                    return places.describe(name, int(gaps[0]), np.nan)
        return None

    def node(self, column: str, text: str) -> Node:
        """Make the node of an expression that reads a column, in the run's case if need be."""
        if not self.cases:
            values = self.columns[0][column]
            return Node("data", (), lambda _: values, text)
        constants = list(self.cases[0])
        pairs = zip(self.cases, self.columns, strict=True)
        by_case = {tuple(case.values()): own[column] for case, own in pairs}

        def evaluate(scope: Scope) -> Array:
            key = tuple(scope[name] for name in constants)
            if key not in by_case:
                raise ValueError("this run is in none of the cases")
            return by_case[key]

        return Node("data", (), evaluate, text, frozenset(constants))

    def settings(self) -> list[dict[str, Any]]:
        """Describe it for a stored format.

        A complex column has its real and its imaginary parts. A gap is None.
        """
        return [{name: _stored(column) for name, column in own.items()} for own in self.columns]

    @classmethod
    def from_settings(cls, settings: Sequence[Mapping[str, Any]], cases: Sequence[Case]) -> Self:
        columns = [{name: _restored(column) for name, column in own.items()} for own in settings]
        if len(columns) == 1:
            return cls(columns)
        return cls(columns, cases)


def columns_used(table: str, texts: Iterable[str]) -> list[str]:
    """List the columns that expressions name, as `table.column` or as `table["any name"]`.

    That of `table[2]` is called `[2]`.
    """
    ways = r"""\.\s*([^\W\d]\w*)|\[\s*(["'])(.*?)\2\s*\]|\[\s*(\d+)\s*\]"""
    matches = (m for text in texts for m in re.finditer(rf"(?<![\w.]){table}\s*(?:{ways})", text))
    found = (f"[{int(match[4])}]" if match[4] else match[1] or match[3] for match in matches)
    return list(dict.fromkeys(found))


def _stored(column: Array) -> list[Any]:
    if np.iscomplexobj(column):
        return [_listed(column.real), _listed(column.imag)]
    return _listed(column)


def _restored(stored: list[Any]) -> Array:
    column: Array = np.array(stored, float)
    if column.ndim > 1:
        column = column[0] + 1j * column[1]
    return column


def _listed(column: Array) -> list[float | None]:
    return [number if number == number else None for number in column.tolist()]
