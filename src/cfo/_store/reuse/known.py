"""Reads `known`: earlier runs from a table, a mapping of columns, a journal or a result folder."""

import cmath
import math
import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cfo._errors import JournalError
from cfo._problem.outputs import CONSTRAINED, EXCESS, VALUE, is_public
from cfo._problem.problem import Problem
from cfo._problem.rows import Row, RowName
from cfo._problem.scales import Scale, is_number, label_of
from cfo._problem.specification import ARRAY
from cfo._problem.vectors import flattened
from cfo._store.identity.model import Identity
from cfo._store.journal.database import read_file
from cfo._store.journal.encoding import decode, encode_rows
from cfo._store.journal.layouts import as_run
from cfo._store.journal.reader import problem_in, variable_columns
from cfo._store.reuse.remap import Terminology, remap
from cfo._store.reuse.resume import OUTSIDE, KnownRuns
from cfo._store.reuse.sources import Cell, Source, from_records, journal_at, numbers_in, read_source
from cfo._store.runs import Run
from cfo._text.names import Header, find_label
from cfo._text.sheets.sheet import OVERFLOW_MARKS

_OUR_COLUMNS = ("run", "case", "value", "front", "violation", "seconds")  # in evaluations.tsv


def read_known(known: Any, problem: Problem, objective: str | None) -> KnownRuns:
    """Read the runs of one source or several, and say how many serve."""
    is_several = isinstance(known, list | tuple) and not any(isinstance(k, Mapping) for k in known)
    keys: list[bytes] = []
    runs: list[Run] = []
    unfit = defaultdict[str, list[str]](list)  # the places of the rows, by the reason
    assumed = dict[str, None]()
    names = problem.space.variables.names
    remarks = ""
    other_models = {}
    for source in known if is_several else [known]:
        first = len(runs)
        cause = None
        try:
            journal = journal_at(source)
            if journal:
                columns, cause = _from_journal(journal, problem, objective)
            else:
                columns = _columns(source, problem)
            assumed |= dict.fromkeys(n for n in names if n not in columns.header)
            if columns.remark:
                remarks += f" {columns.remark}"
            for row, (key, run) in enumerate(_runs(columns, problem)):
                if isinstance(run, str):
                    unfit[run].append(columns.place(row) if columns.sheet else "")
                else:
                    keys.append(key)
                    runs.append(run)
        except JournalError:
            raise
        except ValueError as error:
            if isinstance(source, str | os.PathLike):
                place = f"in {os.fspath(source)}, "
            else:
                place = ""
            raise ValueError(
                f"known must have a clear column for each variable, and for each output that is "
                f"needed, but {place}{error}"
            ) from None
        if cause and len(runs) > first:
            other_models[cause] = range(first, len(runs))
    reasons = "; ".join(_describe_unfit(reason, places) for reason, places in unfit.items())
    remark = f"{len(runs):,} of {len(runs) + sum(map(len, unfit.values())):,} known rows serve"
    if reasons:
        remark += f" ({reasons})."
    else:
        remark += "."
    remark += _describe_idle(keys, problem)
    if assumed and runs:
        remark += f" They have no column for {', '.join(assumed)}, and count as at today's value."
    return KnownRuns(keys, runs, remark + remarks, other_models)


def _describe_unfit(reason: str, places: list[str]) -> str:
    named = [place for place in places if place]
    where = ", ".join(named[:3]) + " and more" * (len(named) > 3)
    return f"{len(places):,} {reason}{where and ', in '}{where}"


def _describe_idle(keys: list[bytes], problem: Problem) -> str:
    """Count the rows that are kept, but that cannot be the result."""
    specification = problem.specification
    cases = problem.cases
    has_cases = cases is not None and cases.are_named
    if not (keys and (has_cases or specification.checked_first)):
        return ""
    runs = decode(b"".join(keys), problem.space.lower.dtype).reshape(len(keys), -1)
    reasons = Counter[str]()
    for run, case in zip(runs, problem.all_cases.find(runs), strict=True):
        if has_cases and case is None:
            reasons["are in none of the cases"] += 1
            continue
        margin = specification.first_violated(run)
        if margin is not None:
            reasons[f"violate {margin.text}"] += 1
    counts = " and ".join(f"{count:,} {reason}" for reason, count in reasons.items())
    if not reasons:
        return ""
    return f" Of these, {counts}, and so cannot be the result."


def _needed(problem: Problem) -> list[str]:
    names = problem.space.variables.names
    return [*(names[k] for k in problem.space.free), *sorted(problem.specification.outputs)]


def _columns(source: object, problem: Problem) -> Source:
    """Read a source's columns, with one for each element of a vector."""
    labels = problem.space.variables.labels
    header, cells, remark, sheet = read_source(source, _needed(problem), "known", labels)
    if sheet and sheet.numbers and sheet.numbers[0] in sheet.flaws:  # so the header is to blame
        raise ValueError(sheet.flaws[sheet.numbers[0]])
    columns = list(zip(header.names, cells, strict=True))
    for name, elements in problem.space.variables.vectors.items():
        if header.has_exactly(name):
            rows = [flattened({name: cell}, {name: elements}) for cell in dict(columns)[name]]
            columns += from_records(rows).items()
    return Source(
        Header([name for name, _ in columns]), [column for _, column in columns], remark, sheet
    )


def _from_journal(path: Path, problem: Problem, objective: str | None) -> tuple[Source, str | None]:
    """Read a journal's runs, and say in a sentence if they are another model's.

    Outputs count by name. Those of a constraint's function count by its definition.
    """
    identity = Identity(problem, objective)
    contents = read_file(path, identity.former_simulator)
    difference = identity.difference_from(contents)
    if not difference and contents.ids_of_other_models("unconfirmed"):
        difference = "that journal has runs which were never confirmed"
    cause = difference and f"The known runs in {path} are another model's: {difference}."
    set_aside = contents.ids_of_other_models("set_aside")
    contents.rows = [row for row in contents.rows if not (row.retry or row.id in set_aside)]
    variables = problem_in(contents).space.variables
    own = {k: v for k, v in contents.spec["definitions"].items() if is_public(k)}
    terminology = Terminology(variables, identity.definitions | own, identity.is_vouched)
    remapped = remap(contents, terminology)
    runs = zip(remapped.runs, remapped.is_stale, strict=True)
    columns = from_records([{} if is_stale else run.named for run, is_stale in runs])
    if not columns:  # every run failed
        columns = dict.fromkeys(problem.specification.outputs, [None] * len(remapped.runs))
    designs = variable_columns(contents, variables.names)
    columns |= {name: column.tolist() for name, column in designs.items()}
    return Source(Header(list(columns)), list(columns.values())), cause


def _runs(source: Source, problem: Problem) -> Iterator[tuple[bytes, Run | str]]:
    """Yield each row's key, and its run or why it has none."""
    header = source.header
    space = problem.space
    specification = problem.specification
    specification.note_output_names(header.names)
    needed = [name for name in _needed(problem) if is_public(name) or EXCESS not in header]
    spelt = Counter(name.lower() for name in needed)
    for name in needed:  # of two names that differ in case alone, each needs its own column
        if spelt[name.lower()] > 1 and not header.has_exactly(name):
            raise ValueError(f"there is no column {name!r}, in just that letter case")
    if not all(name in header for name in needed):
        raise header.missing(needed)
    declared = problem.description.outputs or {}
    wanted = dict.fromkeys([*declared, *sorted(specification.outputs), CONSTRAINED, EXCESS])
    outputs = {name: _output(source, name) for name in wanted if name in header}
    further = _further_outputs(source, problem, wanted)
    places = [header.find(name) for name in space.variables.names]
    lengths = {
        *map(len, outputs.values()),
        *(len(source.cells[k]) for k in places if k is not None),
    }
    if len(lengths) > 1:
        raise ValueError(f"they have {min(lengths)} and {max(lengths)} rows")
    designs = np.tile(space.lower, (max(lengths, default=0), 1))
    for column, place, scale in zip(designs.T, places, space.variables.scales, strict=True):
        if place is not None:
            column[:] = [_variable(cell, scale) for cell in source.cells[place]]
    designs = space.variables.moved_into_range(designs, problem.description.unwritten)
    are_gaps = np.isnan(designs).tolist()
    designs, is_inside = space.variables.admit(designs)
    for index, key in enumerate(encode_rows(designs)):
        run = {name: column[index] for name, column in outputs.items() if column[index] is not None}
        gaps = [
            name
            for name, is_gap in zip(space.variables.names, are_gaps[index], strict=True)
            if is_gap
        ]
        gaps += [
            name
            for name in sorted(specification.outputs & run.keys())
            if _is_unusable(run[name]) and not declared.get(name, {}).get("optional")
        ]
        if specification.lacks(run):
            gaps += sorted(specification.outputs - run.keys())
        if source.sheet and source.sheet.numbers[index] in source.sheet.flaws:
            yield key, "unusable, with too many or too few cells"
        elif gaps or _is_infinite(run):
            yield key, f"unusable, with no number for {gaps[0] if gaps else VALUE}"
        elif not is_inside[index]:
            yield key, OUTSIDE
        else:
            for name, column in further.items():
                if index < len(column) and column[index] is not None:
                    run[name] = column[index]
            yield key, as_run(run, None, None)


def _further_outputs(
    source: Source, problem: Problem, wanted: Collection[str]
) -> dict[str, list[Any]]:
    """Read the other columns of numbers, since a later limit may name one.

    A simulator has listed all its outputs, and a function of one value has no others.
    """
    if problem.description.outputs is not None or problem.specification.outputs == {VALUE}:
        return {}
    variables = problem.space.variables
    header = source.header
    taken = {name.lower() for name in (*wanted, *variables.keywords, *variables.names, ARRAY)}
    if header.has_exactly("verdict") and header.has_exactly("violation"):
        taken.update(_OUR_COLUMNS)
    further = {}
    for name in dict.fromkeys(name.partition("[")[0].strip() for name in header.names):
        if name.isidentifier() and name.lower() not in taken:
            with suppress(ValueError, TypeError):  # nobody has asked for this column
                further[name] = _output(source, name)
    return further


def _is_unusable(output: Any) -> bool:
    if type(output) is float:
        return output != output or abs(output) in OVERFLOW_MARKS
    return bool(np.isnan(output).any() or np.isin(np.abs(output), OVERFLOW_MARKS).any())


def _is_infinite(run: Mapping[str, Any]) -> bool:
    return isinstance(run.get(VALUE), float) and cmath.isinf(run[VALUE])


def _output(source: Source, name: str) -> list[Any]:
    """Read an output's column, or for an array a column for each entry."""
    place = source.header.find(name)
    if place is not None:
        values = [numbers_in(cell) for cell in source.cells[place]]
        if is_public(name):
            return values
        return [v if v is None else np.ravel(v) for v in values]
    entries: list[Sequence[Any]] = []
    while (place := source.header.find(f"{name}[{len(entries)}]")) is not None:
        entries.append(source.cells[place])
    rows = ([numbers_in(cell) for cell in row] for row in zip(*entries, strict=True))
    return [None if any(entry is None for entry in row) else np.array(row) for row in rows]


def _variable(cell: object, scale: Scale) -> float:
    """Read a variable's cell: NaN if it has no value, and infinity for an unknown choice."""
    if scale.labels is None:
        number = numbers_in(cell)
        if is_number(number):
            return float(number)
        return math.nan
    if (cell is None and "None" not in scale.labels) or (isinstance(cell, Cell) and cell.flaw):
        return math.nan
    is_empty = isinstance(cell, float) and math.isnan(cell)  # as pandas reads an empty cell
    place = scale.stored(cell.text if isinstance(cell, Cell) else cell)
    if place == place:
        return place
    if isinstance(cell, RowName | Row):  # whose fields have changed
        return math.inf
    if isinstance(cell, Cell):
        text = cell.text
    elif is_empty:
        text = ""
    else:
        text = label_of(cell)
    found = find_label(text, scale.labels)
    if found is not None:
        return found
    if text:
        return math.inf
    return math.nan
