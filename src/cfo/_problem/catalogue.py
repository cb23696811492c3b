"""A choice among rows, whose numeric fields say which of them are alike."""

import dataclasses
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from cfo._errors import refusal
from cfo._problem.rows import Fields, Row, RowName
from cfo._problem.scales import Categorical, is_number, label_of
from cfo._types import Array


class Catalogue(Categorical):
    """The scale of a choice among rows, whose `labels` are the rows' names.

    A row from a journal is one of today's if their fields agree.
    """

    is_log = True  # Outputs tend to be products of powers of the fields.
    labels: list[RowName]  # type: ignore[assignment]

    def __init__(self, rows: Sequence[Any]) -> None:
        cells = [cells_of(row) or {} for row in rows]
        columns = list(dict.fromkeys(field for row in cells for field in row))
        fields = [{field: _plain(row.get(field)) for field in columns} for row in cells]
        names = _names(rows, cells)
        super().__init__(rows, list(map(RowName, names, fields)))
        self._by_identity = {id(row): place for place, row in enumerate(rows)}
        self._by_fields: dict[tuple[str, ...], dict[tuple[Any, ...], list[int]]] = {}

    def stored(self, given: object) -> float:
        """Find the place of a row, given as itself, by its fields or by its name. Else NaN."""
        if id(given) in self._by_identity:
            return self._by_identity[id(given)]
        if isinstance(given, RowName):
            return self._find(given.fields, given)
        cells = cells_of(given)
        if cells is not None:
            return self._find(plain_fields(cells), label_of(given))
        if isinstance(given, float):
            name = f"{given:.15g}"
        else:
            name = label_of(given)
        return self.places.get(name, self._printed.get(name, math.nan))

    def settings(self) -> dict[str, Any]:
        return {**super().settings(), "fields": [label.fields for label in self.labels]}

    def __reduce__(self) -> tuple[type["Catalogue"], tuple[Sequence[Any]]]:
        return Catalogue, (self.choices,)  # since the rows get other identities

    def gaps(self) -> list[str]:
        """List the cells that are empty in a numeric field, as in "R of M21"."""
        found = []
        for field in self.labels[0].fields:
            if any(is_number(label.fields[field]) for label in self.labels):
                found += [f"{field} of {row}" for row in self.labels if row.fields[field] is None]
        return found

    def numbers(self) -> Array:
        """Make a table of the fields whose numbers differ. What is not finite becomes NaN."""
        columns = []
        for field in sorted(self.labels[0].fields):
            column = [label.fields[field] for label in self.labels]
            if any(isinstance(cell, str) for cell in column):
                continue
            numbers = np.array(column, float)
            numbers[~np.isfinite(numbers)] = np.nan
            if len(np.unique(numbers[~np.isnan(numbers)])) > 1:
                columns.append(numbers)
        return np.array(columns, float).reshape(-1, len(self.labels)).T

    def sorted_places(self) -> list[int]:
        """List the rows in an order that does not depend on the table's."""
        keys = [repr(sorted(label.fields.items())) for label in self.labels]
        return sorted(range(len(keys)), key=lambda place: (keys[place], self.labels[place]))

    @cached_property
    def _printed(self) -> dict[str, int]:
        """The rows' places by the way that Python prints them, as in journals before format 4."""
        return {label_of(row): place for place, row in enumerate(self.choices)}

    def _find(self, fields: Fields, name: str) -> float:
        """Find the row that has these fields. Columns may have been added or dropped since."""
        shared = tuple(field for field in fields if field in self.labels[0].fields)
        if shared not in self._by_fields:
            index = self._by_fields[shared] = defaultdict(list)
            for place, label in enumerate(self.labels):
                index[tuple(label.fields[field] for field in shared)].append(place)
        found = self._by_fields[shared].get(tuple(fields[field] for field in shared), [])
        is_sure = len(found) == 1 and len(shared) == len(fields)
        return next((place for place in found if is_sure or self.labels[place] == name), math.nan)


def cells_of(value: Any) -> dict[str, Any] | None:
    """Give the fields of a named tuple, a dataclass or a mapping. None says that it is no row."""
    if isinstance(value, Row):
        return dict(vars(value))
    if isinstance(value, Enum | type):
        return None
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        cells = dict(zip(value._fields, value, strict=True))
    elif dataclasses.is_dataclass(value):
        cells = {
            field.name: getattr(value, field.name, None) for field in dataclasses.fields(value)
        }
    elif isinstance(value, Mapping) or hasattr(value, "to_frame"):  # a row from pandas
        cells = {str(field): cell for field, cell in value.items()}
    else:
        return None
    return cells or None


def is_named_row(value: object) -> bool:
    """Tell whether a value that stands alone is a row with a name."""
    cells = cells_of(value) or {}
    return isinstance(value, Row) or any(isinstance(cell, str) for cell in cells.values())


def plain_fields(cells: Mapping[str, Any]) -> Fields:
    return {field: _plain(cell) for field, cell in cells.items()}


def rows_of_frame(frame: Any) -> list[Row]:
    """Make a row of each of a data frame's. An index that means something becomes a field."""
    titles = [str(title) for title in frame.columns]
    if len(set(titles)) < len(titles):
        twice = Counter(titles).most_common(1)[0][0]
        raise refusal("values", f"values must have columns of different names, got {twice!r} twice")
    columns = {}
    for place, title in enumerate(titles):
        column = frame.iloc[:, place]
        pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
        columns[title] = [math.nan if is_gap else cell for cell, is_gap in pairs]
    index = frame.index.tolist()
    if frame.index.name is not None or not all(map(is_number, index)):
        columns.setdefault(str(frame.index.name or "name"), index)
    return rows_of_columns(columns, [" ".join(map(str, np.ravel(entry))) for entry in index])


def rows_of_columns(columns: Mapping[str, Sequence[Any]], numbers: Sequence[str]) -> list[Row]:
    """Make rows that are named by their first text field, or else by these `numbers`."""
    cells = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    field = name_field(cells)
    if field is None:
        names = numbers
    else:
        names = [row[field] for row in cells]
    return list(map(Row, names, cells))


def rows_of_settings(settings: Mapping[str, Any]) -> list[Row]:
    """Reverse `Catalogue.settings`."""
    return [
        Row(name, {field: math.nan if cell is None else cell for field, cell in fields.items()})
        for name, fields in zip(settings["values"], settings["fields"], strict=True)
    ]


def name_field(cells: Sequence[Mapping[str, Any]]) -> str | None:
    """Find the first field that has a text in every row."""
    for field in cells[0] if cells else ():
        if all(isinstance(row.get(field), str) and row[field] for row in cells):
            return field
    return None


def _names(rows: Sequence[Any], cells: Sequence[Mapping[str, Any]]) -> list[str]:
    """Name each row by its first text field, or else by its number."""
    if all(isinstance(row, Row) for row in rows):
        return _require_distinct([str(row) for row in rows])
    field = name_field(cells)
    if field is None:
        _require_distinct([label_of(row) for row in rows])
        return [str(number) for number in range(1, len(rows) + 1)]
    names = [str(row[field]) for row in cells]
    if len(set(names)) < len(names) and field.lower() != "name":  # as for a kind or a material
        names = [label_of(row) for row in rows]
    return _require_distinct(names)


def _require_distinct(names: list[str]) -> list[str]:
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise refusal(
            "values",
            f"values must have a different name for each row, got {name!r:.200} for {count} rows. "
            "A row's name is its first text field.",
        )
    return names


def _plain(cell: Any) -> float | str | None:
    """Give a field in the form in which it is stored and compared."""
    if cell is None:
        return None
    if not is_number(cell):
        return str(label_of(cell))
    if isinstance(cell, int | np.integer):
        return int(cell)
    if math.isnan(cell):
        return None
    return float(cell)


def fields_in(labels: Iterable[str] | None) -> Fields:
    """Give the fields of the first of these labels, if it is a row's name."""
    first = next(iter(labels or ()), None)
    if not isinstance(first, RowName):
        return {}
    return first.fields
