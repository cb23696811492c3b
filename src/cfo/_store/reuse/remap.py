"""Maps a journal's runs onto a specification, which need not be the one that made them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cfo._problem.outputs import EXCESS
from cfo._problem.scales import is_number, label_of
from cfo._problem.space import Variables
from cfo._store.identity.model import is_same_definition
from cfo._store.journal.encoding import decode
from cfo._store.journal.layouts import Layout, as_run, decode_outputs
from cfo._store.journal.tables import Contents, RunRecord
from cfo._store.runs import Run
from cfo._types import Array


class Terminology(NamedTuple):
    """What a specification calls things. `Identity`, `Problem` and `Description` explain them."""

    variables: Variables
    definitions: Mapping[str, dict[str, Any]]
    is_vouched: bool = False
    defaults: Mapping[str, Any] = {}
    unwritten: Sequence[str] = ()


class Remapped(NamedTuple):
    """A journal's runs in the terms of a specification, with an entry for each row.

    A design has NaN for a variable that cannot be put into these terms. A run has only the outputs
    whose definitions still hold. It `is_stale` if it says nothing without the others, as a failure
    that one of them may have caused.
    """

    designs: Array
    runs: list[Run]
    is_stale: Array


def remap(contents: Contents, terminology: Terminology) -> Remapped:
    """Put a journal's runs into these terms."""
    if not contents.problem:  # it is new
        return Remapped(np.empty((0, len(terminology.variables))), [], np.empty(0, bool))
    count = len(contents.rows)
    dtype = precision_of(contents)
    designs = np.empty((count, len(terminology.variables)), dtype)
    remapped = Remapped(designs, [Run(math.nan, {}, None, None)] * count, np.zeros(count, bool))
    by_name = contents.problem["by_name"] and terminology.variables.is_named
    for layout, places, rows in by_layout(contents):
        designs[places] = _designs(layout, points_of(rows, dtype), terminology, by_name)
        names = _present_names(layout, terminology)
        for place, run in zip(places, _runs(layout, rows, names), strict=True):
            remapped.runs[place] = run
        if not _still_holds(layout, terminology):
            remapped.is_stale[places] = [layout.is_whole or row.error is not None for row in rows]
    return remapped._replace(
        designs=terminology.variables.moved_into_range(designs, terminology.unwritten)
    )


def precision_of(contents: Contents) -> np.dtype[Any]:
    return np.dtype(np.longdouble if contents.problem["precision"] == "extended" else np.float64)


def by_layout(contents: Contents) -> list[tuple[Layout, list[int], list[RunRecord]]]:
    groups = defaultdict(list)
    for place, row in enumerate(contents.rows):
        groups[row.layout].append(place)
    return [
        (contents.layouts[number], places, [contents.rows[place] for place in places])
        for number, places in groups.items()
    ]


def points_of(rows: list[RunRecord], dtype: np.dtype[Any]) -> Array:
    return decode(b"".join(row.point for row in rows), dtype).reshape(len(rows), -1)


def _designs(layout: Layout, points: Array, terminology: Terminology, by_name: bool) -> Array:
    """Convert stored points to today's variables. NaN marks a design that has no such form."""
    variables = terminology.variables
    defaults = terminology.defaults
    if by_name:
        names = list(layout.variables)
    else:
        names = variables.names
    stored = dict(zip(names, zip(points.T, layout.variables.values(), strict=True), strict=True))
    designs = np.full((len(points), len(variables)), np.nan, points.dtype)
    for k, (name, scale) in enumerate(zip(variables.names, variables.scales, strict=True)):
        column, labels = stored.pop(name, (None, None))
        if column is None:
            if name in defaults:
                designs[:, k] = scale.stored(defaults[name])
            else:
                designs[:, k] = math.nan
        elif labels is not None:
            choices = np.array([scale.stored(label) for label in labels])
            designs[:, k] = choices[column.astype(int)]
        elif scale.labels is None:
            designs[:, k] = column
    for name, (column, labels) in stored.items():  # now left to the function's default
        if labels is None:
            values = column
        else:
            values = np.array(labels)[column.astype(int)]
        default = defaults.get(name, math.nan)
        if labels is not None or not is_number(default):
            if labels is None:
                default = math.nan
            else:
                default = label_of(default)
        designs[values != default] = np.nan
    return designs


def _present_names(layout: Layout, terminology: Terminology) -> list[tuple[str, str]]:
    """Pair each output's present name with its stored one, if its definition still holds."""
    stored = [name for name, _, _ in layout.outputs]
    old = layout.definitions
    new = terminology.definitions
    pairs = [
        (name, name)
        for name in stored
        if (name not in old and name not in new)
        or (terminology.is_vouched and (name in old) != (name in new) and not name.startswith("("))
    ]
    for name, definition in new.items():
        candidates = sorted((other for other in stored if other in old), key=name.__ne__)
        same = (
            o for o in candidates if is_same_definition(old[o], definition, terminology.is_vouched)
        )
        found = next(same, None)
        if found is not None:
            pairs.append((name, found))
    return pairs


def _still_holds(layout: Layout, terminology: Terminology) -> bool:
    """Tell whether every output of a layout is still defined as it was."""
    return all(
        any(
            is_same_definition(old, new, terminology.is_vouched)
            and old.get("optional") == new.get("optional")
            for new in terminology.definitions.values()
        )
        for name, old in layout.definitions.items()
        if name != EXCESS or layout.is_whole
    )


def _runs(layout: Layout, rows: list[RunRecord], names: list[tuple[str, str]]) -> list[Run]:
    stored = decode_outputs(layout.outputs, [row.outputs for row in rows])
    present = [name for name, _ in names]
    columns = [stored[name] for _, name in names]
    return [
        as_run(dict(zip(present, values, strict=True)), row.error, row.seconds)
        for row, *values in zip(rows, *columns, strict=True)
    ]
