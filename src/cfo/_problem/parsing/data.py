"""Reads and checks the `data` that `fit` is given."""

import cmath
import math
import os
from collections.abc import Collection, Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from cfo._checks import suggestion
from cfo._errors import about, key_of, with_key
from cfo._problem.cases import Cases
from cfo._problem.data import DataTable, Places, columns_used
from cfo._store.reuse.sources import Cell, Source, numbers_in, read_source
from cfo._text import touchstone
from cfo._text.cells import is_gap
from cfo._text.files import printable
from cfo._text.names import Header
from cfo._text.sheets.reader import find_sheet
from cfo._text.sheets.sheet import OVERFLOW_MARKS
from cfo._types import Array
from cfo._warnings import PendingWarning, report


def parse_data(
    given: object, texts: Sequence[str], cases: Cases | None, taken: Collection[str]
) -> dict[str, DataTable]:
    """Read the tables' columns that the expressions in `texts` use.

    `taken` are the names that have another meaning.
    """
    if not isinstance(given, Mapping):
        raise TypeError(
            f"data must be a mapping such as {{'meas': 'measured.csv'}}, got {given!r:.200}"
        )
    tables = {}
    for name, source in given.items():
        with about("data", str(name)):
            tables[name] = _table(name, source, texts, cases, taken)
    return tables


def _table(
    name: Any, source: Any, texts: Sequence[str], cases: Cases | None, taken: Collection[str]
) -> DataTable:
    """Read one table, or one for each case."""
    subject = f"data[{name!r}]"
    if not (isinstance(name, str) and name.isidentifier()) or name in taken:
        raise ValueError(
            f"{subject} must have a name of letters, digits and underscores that nothing else has"
        )
    wanted = columns_used(name, texts)
    if not _is_by_case(source):
        columns, places = _read(source, wanted, subject)
        return DataTable([columns], places=[places])
    tables = []
    for case, one in _each_case(source, subject, cases).items():
        with about(case):
            tables.append(_read(one, wanted, f"{subject}[{case!r}]"))
    assert cases is not None
    each, all_places = zip(*tables, strict=True)
    return DataTable(each, list(cases.settings()["cases"].values()), all_places)


def _is_by_case(source: object) -> bool:
    """Tell whether a source maps cases to tables, and not names to columns."""
    entries = source.values() if isinstance(source, Mapping) else ()
    return bool(entries) and all(
        isinstance(one, str | os.PathLike | Mapping) or hasattr(one, "columns") for one in entries
    )


def _each_case(sources: Mapping[str, Any], subject: str, cases: Cases | None) -> dict[str, Any]:
    """Check that there is a table for each case, and put them in the cases' order."""
    if cases and cases.are_named:
        names = cases.names
    else:
        names = []
    for name in sources:
        if name not in names:
            hint = suggestion(name, names) or f" The cases are: {'; '.join(names[:20]) or 'none'}."
            raise ValueError(f"{subject} must have a table for each case, got {name!r}.{hint}")
    lacking = [name for name in names if name not in sources]
    if lacking:
        raise ValueError(f"{subject} must have a table for each case, got none for {lacking[0]!r}")
    if cases and cases.have_tolerances:
        raise ValueError(f"{subject} must be one table, if the cases' values have tolerances")
    return {name: sources[name] for name in names}


def _read(source: Any, wanted: list[str], subject: str) -> tuple[dict[str, Array], Places]:
    """Read the wanted columns of one table, and note where its rows came from."""
    is_file = isinstance(source, str | os.PathLike)
    if is_file and not wanted and find_sheet(Path(source).expanduser()):
        return {}, Places()
    try:
        table = _from_network(source, wanted) or read_source(source, wanted, subject)
        places = [table.header.find(name) for name in wanted]
        if None in places:
            raise table.header.missing(wanted)
        columns = {n: _column(n, table, k or 0) for n, k in zip(wanted, places, strict=True)}
        lengths = set(map(len, columns.values()))
        if len(lengths) > 1:
            raise ValueError(f"they have {min(lengths)} and {max(lengths)} rows")
    except ValueError as error:
        if is_file:
            place = f"in {os.fspath(source)}, "
        else:
            place = ""
        text = f"{subject} must have a column of numbers for each name that is used, but {place}"
        raise with_key(ValueError(printable(f"{text}{error}")), *key_of(error)) from None
    if table.remark:
        report(PendingWarning(subject, table.remark))
    overflows = set()
    for name, column in columns.items():
        is_overflow = np.isin(np.abs(column), OVERFLOW_MARKS)
        overflows |= {(name, row) for row in np.flatnonzero(is_overflow).tolist()}
        column[is_overflow] = np.nan
    if table.sheet is None:
        return columns, Places(overflows=overflows)
    return columns, Places(table.sheet.noun, table.sheet.numbers, Path(source).name, overflows)


def _from_network(source: object, wanted: list[str]) -> Source | None:
    """Read a Touchstone file by the keys that outputs have, if those are what is wanted."""
    if not (isinstance(source, str | os.PathLike) and touchstone.is_touchstone(os.fspath(source))):
        return None
    path = find_sheet(Path(source).expanduser())
    if path is None or not any(map(touchstone.is_key, wanted)):
        return None
    for key in wanted:
        touchstone.check_key(key, path.name)
    network = touchstone.read_network(path)
    return Source(Header(wanted), [network.values(key).tolist() for key in wanted])


def _column(name: str, table: Source, place: int) -> Array:
    """Read a column. A gap becomes NaN, and no row is left out."""
    numbers = []
    for row, cell in enumerate(table.cells[place]):
        if isinstance(cell, Cell) and cell.flaw:
            raise ValueError(cell.flaw)
        number = None
        if not isinstance(cell, timedelta | date):
            number = numbers_in(cell)
        if not isinstance(number, float | complex) or cmath.isinf(number):
            if isinstance(cell, Cell):
                given = cell.text
            else:
                given = cell
            if not (given is None or is_gap(str(given).strip("<>"))):
                raise ValueError(f"{name} is {given!r:.60} in {table.place(row)}")
            number = math.nan
        numbers.append(number)
    if not numbers:
        raise ValueError("there are no rows")
    return np.array(numbers)
