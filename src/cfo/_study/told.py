"""Reads the designs that a user names, and finds the pending designs that they settle."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from cfo._problem.outputs import as_mapping
from cfo._problem.scales import Scale
from cfo._problem.space import Space
from cfo._problem.vectors import flattened
from cfo._store.journal.encoding import encode_rows
from cfo._store.runs import Run
from cfo._study.evaluator import Evaluator
from cfo._study.matching import MOST_ROUNDING, gaps_between, rows_of
from cfo._types import Array

_NEAR = 0.05  # of a variable's range, or half a step if that is more


def carried_rows(values: Any, space: Space) -> list[dict[str, Any]]:
    """The rows of told values, if each has every free variable."""
    names = [space.variables.names[k] for k in space.free]
    vectors = space.variables.vectors
    rows = [flattened(row, vectors) for row in rows_of(values, _count(values, [*names, *vectors]))]
    return rows if names and all(name in row for row in rows for name in names) else []


def read_designs(given: Any, space: Space, subject: str) -> Array:
    """From named rows or columns, which may leave out constants, or from rows of numbers."""
    variables = space.variables
    count = _count(given, [*variables.names, *variables.vectors])
    rows = [flattened(row, variables.vectors) for row in rows_of(given, count)]
    if not rows:
        if hasattr(given, "to_numpy") and not variables.is_named:
            given = given.to_numpy()
        is_list = isinstance(given, list | tuple) or np.ndim(given) == 2
        if not is_list or any(
            np.shape(np.array(row, object)) != space.lower.shape for row in given
        ):
            raise ValueError(
                f"{subject} must be a list of designs as ask gives them, each with "
                f"{len(variables)} variables, got {given!r:.200}"
            )
        rows = [dict(zip(variables.names, row, strict=True)) for row in given]
    designs = np.tile(space.lower, (len(rows), 1))
    for place, row in enumerate(rows):
        for k, (name, scale) in enumerate(zip(variables.names, variables.scales, strict=True)):
            if name in row or k in space.free:
                is_index = not variables.is_named and isinstance(row.get(name), np.floating)
                designs[place, k] = row[name] if is_index else scale.stored(row.get(name))
            if not np.isfinite(designs[place, k]):
                rule = f"one of {', '.join(scale.labels)}" if scale.labels else "a finite number"
                raise ValueError(
                    f"in {subject}, {name} must be {rule}, got {row.get(name)!r} in row {place}"
                )
    admitted: Array = variables.admit(designs)[0]
    return admitted


class Sheet(NamedTuple):
    """Says that the rows are a table's. `labels` name them. It may be meant as a correction."""

    labels: Sequence[str]
    is_correction: bool


def row_labels(sheet: Sheet | None, count: int) -> Sequence[str]:
    return sheet.labels if sheet else [f"row {row}" for row in range(count)]


def match(
    evaluator: Evaluator, designs: Array, runs: Sequence[Run], sheet: Sheet | None
) -> dict[int, int | None]:
    """For each row that is news, the ask that it settles, if any.

    A row that repeats a result is no news. But outside a `sheet`, which may be told twice, it may
    be a pending design that was rounded, or under noise a repeat.
    """
    log, space, keys = evaluator.log, evaluator.space, encode_rows(designs)
    places = list(range(len(keys)))
    if evaluator.search.is_noisy and sheet:
        places = _unstored(evaluator, keys, runs, sheet)
    asks = dict(zip(places, log.find([keys[row] for row in places], log.pending), strict=True))
    repeated = set[int]()
    if not evaluator.search.is_noisy:
        repeated = _repeated(evaluator, designs, runs, sheet) - {k for k in places if asks[k]}
    rows = [row for row, ask in asks.items() if not ask and not (sheet and row in repeated)]
    left = [ask for ask in log.pending if ask not in set(asks.values())] if rows else []
    asked = evaluator.designs_of(map(log.pending.__getitem__, left))
    for row, place in nearest_pairs(designs[rows], asked, space):
        is_free = asks[rows[row]] is None and left[place] not in asks.values()
        made = designs[rows[row]]
        if is_free and (rows[row] not in repeated or _rounds_to(asked[place], made, space)):
            asks[rows[row]] = left[place]
    return {row: ask for row, ask in asks.items() if ask or row not in repeated}


class Conflict(ValueError):
    """Two results for one design. `ids` are those of the stored runs that are contradicted."""

    def __init__(self, message: str, ids: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.ids = ids


def _repeated(
    evaluator: Evaluator, designs: Array, runs: Sequence[Run], sheet: Sheet | None
) -> set[int]:
    """The rows whose design has a result already, which must be theirs too."""
    cache, needed = evaluator.cache, evaluator.scorer.specification.outputs
    labels = row_labels(sheet, len(runs))

    def describe(row: int, earlier: Run, source: str) -> str | None:
        names = needed.union(runs[row].outputs or ()) if sheet else needed
        if runs[row].agrees_with(earlier, names):
            return None
        return (
            f"a design must have one result, unless noisy is set. But {labels[row]} has "
            f"{_show(runs[row], names)} for {evaluator.space.variables.show(designs[row])}, and "
            f"{_show(earlier, names)} {source}."
        )

    first, repeated, contradicted = dict[bytes, int](), set(), {}
    for row, key in enumerate(encode_rows(designs)):
        if (other := first.setdefault(key, row)) != row:
            if conflict := describe(row, runs[other], f"is in {labels[other]}"):
                raise Conflict(conflict)
            repeated.add(row)
        elif earlier := cache and cache.find(key):
            if conflict := describe(row, earlier, "was told before"):
                contradicted[key] = conflict
            repeated.add(row)
    if cache and contradicted:
        ids = [row.id for row in cache.stored if row.key in contradicted]
        raise Conflict(next(iter(contradicted.values())), ids)
    return repeated


def _unstored(
    evaluator: Evaluator, keys: list[bytes], runs: Sequence[Run], sheet: Sheet
) -> list[int]:
    """The rows that are left when each stored run has taken one that equals it."""
    assert evaluator.cache is not None
    stored, needed = defaultdict(list), evaluator.scorer.specification.outputs
    for row in evaluator.cache.stored:
        stored[row.key].append(row)
    left, wrong, text = [], [], ""
    for place, (key, run) in enumerate(zip(keys, runs, strict=True)):
        same = [k for k, row in enumerate(stored[key]) if run.agrees_with(row.run, needed)]
        if not same:
            outside = evaluator.cache.outside.get(key)
            left += [] if outside and run.agrees_with(outside, needed) else [place]
        elif not run.agrees_with((row := stored[key].pop(same[0])).run, run.outputs or ()):
            wrong.append(row.id)
            text = text or f"{sheet.labels[place]} was told before, with other outputs beside these"
    for place in left if sheet.is_correction else ():
        if len(others := stored[keys[place]]) > [keys[k] for k in left].count(keys[place]):
            raise Conflict(f"to correct {sheet.labels[place]}, list all runs of its design")
        wrong += [row.id for row in others]
    if wrong:
        raise Conflict(text, wrong)
    return left


def nearest_pairs(made: Array, asked: Array, space: Space) -> list[tuple[int, int]]:
    """The places of all designs in each that are only a little apart, the closest first."""
    squares = np.zeros((len(made), len(asked)))
    for k, scale in enumerate(space.variables.scales if squares.size else ()):
        column = asked[:, k].astype(float).tolist()
        gaps = gaps_between(made[:, k].astype(float).tolist(), column, scale)
        gaps[made[:, k, None] == asked[:, k]] = 0
        squares += np.where(
            gaps <= [_tolerance(value, scale) for value in column], gaps * gaps, np.inf
        )
    order = squares.argsort(axis=None, kind="stable")[: np.count_nonzero(squares < np.inf)]
    return [divmod(int(index), len(asked)) for index in order]


def _tolerance(value: float, scale: Scale) -> float:
    if scale.labels is not None or scale.low == scale.high:
        return 0.0
    step = scale.spacing(scale.coordinate(scale.nearest(value))) / (scale.last - scale.first)
    return float(max(_NEAR, step / 2))


def _rounds_to(asked: Array, made: Array, space: Space) -> bool:
    for exact, short, scale in zip(
        asked.tolist(), made.tolist(), space.variables.scales, strict=True
    ):
        decimals = max(-int(Decimal(repr(float(short))).normalize().as_tuple().exponent), 0)
        is_close = exact == short or gaps_between([short], [exact], scale)[0, 0] <= MOST_ROUNDING
        if not (is_close and round(float(exact), decimals) == round(float(short), decimals)):
            return False
    return True


def _show(run: Run, names: frozenset[str]) -> str:
    shown = [f"{name} = {run.named[name]}" for name in sorted(names & run.named.keys())]
    return "a failure" if run.has_failed or not shown else ", ".join(shown)


def _count(table: Any, names: list[str]) -> int:
    """The number of rows in a list, or in columns among which is one of these."""
    if isinstance(table, list | tuple):
        return len(table)
    columns = as_mapping(table) or {}
    return next((len(columns[name]) for name in names if np.ndim(columns.get(name, 0))), 0)
