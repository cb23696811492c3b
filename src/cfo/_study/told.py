"""Reads the designs that a user names, and finds the pending designs that they settle."""

from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from cfo._checks import some_of
from cfo._problem.outputs import as_mapping
from cfo._problem.scales import Scale
from cfo._problem.space import Space
from cfo._problem.vectors import flattened
from cfo._store.journal.encoding import encode_rows
from cfo._store.runs import Run, Stored
from cfo._study.evaluator import Evaluator
from cfo._study.matching import MOST_ROUNDING, gaps_between, rows_of
from cfo._types import Array
from cfo._warnings import PendingWarning
from cfo._workers.results import RunResults

_NEAR = 0.05  # of a variable's range, or half a step if that is more


def carried_rows(values: object, space: Space) -> list[dict[str, Any]]:
    """Return the rows of told values if each has every free variable, and else none."""
    names = [space.variables.names[k] for k in space.free]
    vectors = space.variables.vectors
    rows = [flattened(row, vectors) for row in rows_of(values, _count(values, [*names, *vectors]))]
    if names and all(name in row for row in rows for name in names):
        return rows
    return []


def read_designs(given: Any, space: Space, subject: str) -> Array:
    """Read designs from named rows or columns, or from rows of numbers.

    Named ones may leave out the constants.
    """
    variables = space.variables
    count = _count(given, [*variables.names, *variables.vectors])
    rows = [flattened(row, variables.vectors) for row in rows_of(given, count)]
    if not rows:
        if hasattr(given, "to_numpy") and not variables.is_named:
            given = given.to_numpy()
        is_list = isinstance(given, list | tuple) or np.ndim(given) == 2
        if not is_list or not all(_has_entries(row, len(variables)) for row in given):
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
                if is_index:
                    designs[place, k] = row[name]
                else:
                    designs[place, k] = scale.stored(row.get(name))
            if not np.isfinite(designs[place, k]):
                if scale.labels:
                    rule = f"one of {some_of(scale.labels)}"
                else:
                    rule = "a finite number"
                raise ValueError(
                    f"in {subject}, {name} must be {rule}, got {row.get(name)!r} in row {place}"
                )
    admitted: Array = variables.admit(designs)[0]
    return admitted


def _has_entries(row: Any, count: int) -> bool:
    is_list = isinstance(row, list | tuple) or np.ndim(row) == 1
    return is_list and len(row) == count


class ToldSheet(NamedTuple):
    """Marks told rows as those of a sheet, which may be told twice. `labels` name them."""

    labels: Sequence[str]


class Matched(NamedTuple):
    """The `asks` that told rows settle, by row. A row that is not new has no entry.

    The `superseded` asks are those of designs that have now been made a little off in every case.
    """

    asks: dict[int, int | None]
    superseded: list[int]
    warnings: list[PendingWarning]


class Conflict(ValueError):
    """Two results for one design. `ids` are those of the stored runs that are contradicted."""

    def __init__(self, message: str, ids: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.ids = ids


def match(
    evaluator: Evaluator, designs: Array, results: RunResults, sheet: ToldSheet | None
) -> Matched:
    """Find the pending design that each told row settles.

    A row that repeats a result is not new. But outside a `sheet`, it may be a pending design that
    was rounded, or under noise a repeat.
    """
    log = evaluator.log
    space = evaluator.space
    keys = encode_rows(designs)
    runs = [
        Run(value, results.outputs.get(row), results.errors.get(row), None)
        for row, value in enumerate(results.values)
    ]
    if sheet:
        labels = sheet.labels
    else:
        labels = [f"row {row}" for row in range(len(runs))]
    places = list(range(len(keys)))
    if evaluator.search.is_noisy and sheet:
        assert evaluator.cache is not None
        needed = evaluator.problem.specification.outputs
        outside = evaluator.cache.outside
        places = _unstored(evaluator.cache.stored, keys, runs, needed, labels)
        places = [
            row
            for row in places
            if not (keys[row] in outside and runs[row].agrees_with(outside[keys[row]], needed))
        ]
    asks = dict(zip(places, log.find([keys[row] for row in places], log.pending), strict=True))
    repeated = set[int]()
    if not evaluator.search.is_noisy:
        repeated = _repeated(evaluator, designs, runs, labels, sheet is not None)
        repeated -= {row for row in places if asks[row]}

    rows = [row for row, ask in asks.items() if not ask and not (sheet and row in repeated)]
    if rows:
        left = [ask for ask in log.pending if ask not in set(asks.values())]
    else:
        left = []
    asked = evaluator.designs_of(log.pending[ask] for ask in left)
    near: dict[int, int] = {}  # by row, the place among those left
    for index, place in nearest_pairs(designs[rows], asked, space):
        row = rows[index]
        is_free = row not in near and place not in near.values()
        if is_free and (row not in repeated or _rounds_to(asked[place], designs[row], space)):
            near[row] = place
            asks[row] = left[place]
    new = {row: ask for row, ask in asks.items() if ask or row not in repeated}
    matched = Matched(new, [], [])
    _check_made_elsewhere(evaluator, designs, labels, matched)
    _check_forbidden(evaluator, designs, labels, matched)
    for row, place in near.items():
        _check_other_cases(evaluator, designs, row, asked[place], labels[row], matched)
    return matched


def find_pending(evaluator: Evaluator, designs: Array) -> list[int]:
    """Find the ask of each design, which may be a little off."""
    log = evaluator.log
    space = evaluator.space
    asks = log.find(encode_rows(designs), log.pending)
    pending = list(log.pending)
    for row, place in nearest_pairs(designs, evaluator.designs_of(log.pending.values()), space):
        if asks[row] is None and pending[place] not in asks:
            asks[row] = pending[place]
    if None in asks:
        shown = space.variables.show(designs[asks.index(None)])
        raise ValueError(f"designs must be pending to be withdrawn, got {shown}")
    return list(filter(None, asks))


def find_replaced(
    stored: list[Stored],
    keys: list[bytes],
    runs: Sequence[Run],
    needed: frozenset[str],
    sheet: ToldSheet,
    is_noisy: bool,
) -> Sequence[int]:
    """List the ids of the stored runs that a corrected sheet contradicts."""
    if not is_noisy:
        told = dict(zip(keys, runs, strict=True))
        return [
            row.id
            for row in stored
            if row.key in told and not _agree(told[row.key], row.run, needed, is_sheet=True)
        ]
    try:
        _unstored(stored, keys, runs, needed, sheet.labels, is_correction=True)
    except Conflict as conflict:
        if not conflict.ids:
            raise
        return conflict.ids
    return []


def _check_made_elsewhere(
    evaluator: Evaluator, designs: Array, labels: Sequence[str], matched: Matched
) -> None:
    """Refuse the rows that CFO has not asked for, and warn of those outside the bounds."""
    variables = evaluator.space.variables
    keys = encode_rows(designs)
    is_inside = variables.are_within_range(designs)
    for row, ask in matched.asks.items():
        if evaluator.log.pending.get(ask or 0) == keys[row]:
            continue
        shown = variables.show(designs[row])
        if not evaluator.search.learns:
            raise ValueError(
                "designs must be exactly pending ones for CFOptimizer, whose designs depend on "
                f"nothing else, got {shown} in {labels[row]}. HybridOptimizer takes any."
            )
        if not is_inside[row]:
            text = (
                f"{shown}, in {labels[row]}, is outside the bounds. A journal keeps it, but it "
                "serves only once they are widened."
            )
            matched.warnings.append(PendingWarning(f"outside {keys[row]!r}", text))


def _check_forbidden(
    evaluator: Evaluator, designs: Array, labels: Sequence[str], matched: Matched
) -> None:
    """Warn of the rows that violate a constraint on the variables, as rounded shares of 1 do."""
    specification = evaluator.problem.specification
    margins = {row: specification.first_violated(designs[row]) for row in matched.asks}
    rows = [row for row, margin in margins.items() if margin is not None]
    if rows:
        text = (
            f"{len(rows):,} of the told runs cannot be the result, since their variables violate a "
            f"constraint, as in {labels[rows[0]]}: {margins[rows[0]]}. They still guide the "
            "search. If they were made closely enough, widen that constraint, as in "
            "0.995 <= a + b + c <= 1.005."
        )
        matched.warnings.append(PendingWarning(text, text))


def _check_other_cases(
    evaluator: Evaluator, designs: Array, row: int, asked: Array, label: str, matched: Matched
) -> None:
    """Let a row that was made a little off settle its ask only if its design is whole."""
    cases = evaluator.problem.cases
    cache = evaluator.cache
    made = designs[row]
    if not (cases and cases.are_named and cache) or cases.find(asked[None])[0] is None:
        return
    wanted = set(encode_rows(cases.runs(cases.designs(made[None]))))
    lacking = wanted - {key for k, key in enumerate(encode_rows(designs)) if k in matched.asks}
    has_a_case = cases.find(made[None])[0] is not None
    if has_a_case and not lacking:
        return
    matched.asks[row] = None
    if has_a_case and lacking <= cache.keys():
        own = encode_rows(cases.runs(cases.designs(asked[None])))
        settled = {*matched.asks.values(), *matched.superseded}
        pending = evaluator.log.pending.items()
        matched.superseded.extend(ask for ask, key in pending if key in own and ask not in settled)
        return
    show = evaluator.space.variables.show
    flaw = "is in none of the cases"
    if has_a_case:
        flaw = "counts only once the same design is told in every case"
    text = f"{show(made)}, in {label}, {flaw}. So {show(asked)} is still pending."
    matched.warnings.append(PendingWarning(text, text))


def _agree(told: Run, earlier: Run, needed: frozenset[str], is_sheet: bool) -> bool:
    """Tell whether a told run agrees with an earlier one. A sheet's must in every output."""
    if is_sheet:
        needed = needed.union(told.outputs or ())
    return told.agrees_with(earlier, needed)


def _repeated(
    evaluator: Evaluator,
    designs: Array,
    runs: Sequence[Run],
    labels: Sequence[str],
    is_sheet: bool,
) -> set[int]:
    """Find the rows whose design has a result already, which must be theirs too."""
    cache = evaluator.cache
    needed = evaluator.problem.specification.outputs

    def describe(row: int, earlier: Run, source: str) -> str | None:
        if _agree(runs[row], earlier, needed, is_sheet):
            return None
        if is_sheet:
            names = needed.union(runs[row].outputs or ())
        else:
            names = needed
        return (
            f"a design must have one result, unless noisy is set. But {labels[row]} has "
            f"{_show(runs[row], names)} for {evaluator.space.variables.show(designs[row])}, and "
            f"{_show(earlier, names)} {source}."
        )

    first = dict[bytes, int]()
    repeated = set()
    contradicted = {}
    for row, key in enumerate(encode_rows(designs)):
        other = first.setdefault(key, row)
        if other != row:
            conflict = describe(row, runs[other], f"is in {labels[other]}")
            if conflict:
                raise Conflict(conflict)
            repeated.add(row)
        elif earlier := cache and cache.find(key):
            conflict = describe(row, earlier, "was told before")
            if conflict:
                contradicted[key] = conflict
            repeated.add(row)
    if cache and contradicted:
        ids = [row.id for row in cache.stored if row.key in contradicted]
        raise Conflict(next(iter(contradicted.values())), ids)
    return repeated


def _unstored(
    rows: list[Stored],
    keys: list[bytes],
    runs: Sequence[Run],
    needed: frozenset[str],
    labels: Sequence[str],
    is_correction: bool = False,
) -> list[int]:
    """Find the told rows that are left when each stored run has taken one that equals it."""
    stored = defaultdict(list)
    for row in rows:
        stored[row.key].append(row)
    left = []
    wrong = []
    text = ""
    for place, (key, run) in enumerate(zip(keys, runs, strict=True)):
        same = [k for k, row in enumerate(stored[key]) if run.agrees_with(row.run, needed)]
        if not same:
            left.append(place)
            continue
        row = stored[key].pop(same[0])
        if not run.agrees_with(row.run, run.outputs or ()):
            wrong.append(row.id)
            text = text or f"{labels[place]} was told before, with other outputs beside these"
    for place in left if is_correction else ():
        others = stored[keys[place]]
        if len(others) > [keys[k] for k in left].count(keys[place]):
            raise Conflict(f"to correct {labels[place]}, list all runs of its design")
        wrong += [row.id for row in others]
    if wrong:
        raise Conflict(text, wrong)
    return left


def nearest_pairs(made: Array, asked: Array, space: Space) -> list[tuple[int, int]]:
    """Pair made designs with asked ones that are only a little off, the closest first."""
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
    """Return how far off a value may be made, as a share of its variable's range."""
    if scale.labels is not None or scale.low == scale.high:
        return 0.0
    step = scale.spacing(scale.coordinate(scale.nearest(value))) / (scale.last - scale.first)
    return float(max(_NEAR, step / 2))


def _rounds_to(asked: Array, made: Array, space: Space) -> bool:
    """Tell whether a made design is the asked one, written with fewer digits."""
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
    if run.has_failed or not shown:
        return "a failure"
    return ", ".join(shown)


def _count(table: object, names: list[str]) -> int:
    """Count the rows in a list, or in columns among which is one of these."""
    if isinstance(table, list | tuple):
        return len(table)
    columns = as_mapping(table) or {}
    return next((len(columns[name]) for name in names if np.ndim(columns.get(name, 0))), 0)
