"""`cfo tell`: stores the results that people have typed into a sheet."""

import math
import sys
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from cfo._checks import some_of
from cfo._cli import console, summary
from cfo._cli.experiment_folder import opened
from cfo._cli.told_table import FAILED, WITHDRAWN, ToldRow, read_told
from cfo._errors import for_command
from cfo._problem.outputs import VALUE
from cfo._problem.problem import Problem
from cfo._report.files import write_report
from cfo._report.words import describe_value
from cfo._store.folder import JOURNAL
from cfo._store.journal.encoding import encode_rows
from cfo._store.journal.layouts import as_run
from cfo._store.journal.reader import read_journal
from cfo._store.journal.writer import FolderJournal
from cfo._store.runs import Stored
from cfo._study.session import Session
from cfo._study.stored import KNOWN, StoredSearch
from cfo._study.told import ToldSheet, find_replaced
from cfo._text.sheets.reader import find_sheet
from cfo._text.sheets.sheet import Sheet
from cfo._types import Array

SUMMARY = "Store the results in a sheet of `cfo ask` that you have filled in."
_NO_STOPS = {"max_evaluations": sys.maxsize, "max_time": None, "target": None, "patience": None}


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the result folder of `cfo ask`")
    add(
        "table",
        type=Path,
        metavar="FILE",
        help=f"a CSV or .xlsx sheet, where an output may also be empty, {FAILED} or {WITHDRAWN}",
    )
    add(
        "--replace",
        action="store_true",
        help="correct earlier results, or take them back as withdrawn",
    )


def execute(options: Namespace) -> int:
    with console.showing_warnings(), opened(options.folder) as folder:
        if options.replace and folder.job.method == "cfo":
            raise ValueError("--replace needs the method 'hybrid', got 'cfo'")
        journal = FolderJournal(folder.path / JOURNAL, is_told=True)
        session = folder.prepare(journal, **_NO_STOPS)  # a result is stored, whatever the budget
        try:
            if find_sheet(options.table) is None:
                raise ValueError("there is no such file")
            rows, sheet = read_told(options.table, session.problem.space, folder.outputs)
            rows, remarks = _without_former(rows, sheet, session.problem, folder.path / JOURNAL)
            counts = _tell(session, journal, rows, options.replace)
        except (ValueError, RuntimeError) as error:
            if getattr(error, "ids", None):
                cure = " To correct that, add --replace."
            else:
                cure = ""
            cause = for_command(error).rstrip(".")
            raise ValueError(f"{options.table}: {cause}. Nothing was stored.{cure}") from None
        fitted = folder.save(session)
        assert session.journal is not None
        stored = StoredSearch(session.journal.contents, folder.path / JOURNAL)

        said = ", ".join(f"{n:,} {what}" for what, n in counts.items() if n or what == "new")
        print(f"Told          {said}")
        paid = np.count_nonzero(stored.origins != KNOWN)
        print(f"Evaluations   {paid:,} stored, and {len(session.pending):,} pending")
        summary.print_best(folder.job, fitted)
        if fitted.changes_:
            summary.print_wrapped("Changed", fitted.changes_)
        for row in rows:
            if not row.mark and row.outputs and row.lacking:
                lacking = ", ".join(row.lacking)
                console.complain(f"{row.place} is not stored until it has {lacking} too")
        for omission in sheet.omissions():
            console.complain(f"{omission}, and was not stored")
        for remark in remarks:
            console.complain(remark)
        for path in write_report(stored, folder.path):
            console.complain(f"{path} is out of date. Close it, and run: cfo report {folder.path}")
    return console.DONE


def _tell(
    session: Session, journal: FolderJournal, rows: list[ToldRow], may_replace: bool
) -> dict[str, int]:
    """Store all of a sheet, or nothing of it. Returns how many rows were of each kind."""
    told = [row for row in rows if row.is_result]
    width = len(session.problem.space.lower)
    designs = np.array([row.design for row in told]).reshape(-1, width)
    sheet = ToldSheet([row.place for row in told])
    keys = encode_rows(designs)
    marked = {encode_rows(row.design[None])[0]: row for row in rows if row.mark == WITHDRAWN}
    marked = {key: row for key, row in marked.items() if key not in keys}
    taken_back: list[Stored] = []

    def replaced_ids(stored: list[Stored]) -> list[int]:
        outputs = [{VALUE: math.nan} if row.mark else row.outputs for row in told]
        runs = [as_run(one, None, None) for one in outputs]
        needed = session.problem.specification.outputs
        is_noisy = session.search.is_noisy
        taken_back.extend(row for row in stored if row.key in marked)
        corrected = find_replaced(stored, keys, runs, needed, sheet, is_noisy)
        return [*corrected, *(row.id for row in taken_back)]

    if may_replace:
        journal = replace(journal, find_replaced=replaced_ids)
        session.options = replace(session.options, journal=journal)
    with session.started():
        new = 0
        if told:
            values = [math.nan if row.mark else row.outputs for row in told]
            new = session.tell(designs, session.check_values(values, designs), sheet)
        withdrawn = _withdraw(session, [row for row in rows if not row.is_result])
        cache = session.evaluator.cache
        for key, row in marked.items():
            if cache and cache.find(key):
                console.complain(f"{row.place} has a stored result. To take it back, add --replace")
    counts = {"new": new, "known before": len(told) - new, "withdrawn": withdrawn}
    return counts | {"taken back": len(taken_back)}


def _without_former(
    rows: list[ToldRow], sheet: Sheet, problem: Problem, journal: Path
) -> tuple[list[ToldRow], list[str]]:
    """Leave out the rows that were told before, at another value of a constant without a column.

    Returns the other rows, and a remark on those.
    """
    variables = problem.space.variables
    unlisted = [name for name in variables.names if name not in sheet.header]
    if not (unlisted and rows and journal.exists()):
        return rows, []
    stored = read_journal(journal)
    columns = {**stored.outputs, **stored.variables}

    def runs_with(values: dict[str, Any]) -> Array:
        tests = [columns.get(name, math.nan) == value for name, value in values.items()]
        return reduce(np.logical_and, tests, np.ones(len(stored.fun), bool))

    kept = []
    former = []
    cause = ""
    for row in rows:
        design = variables.labelled(row.design)
        constants = {name: design.pop(name) for name in unlisted if name in columns}
        is_same = runs_with(design | row.outputs) & row.is_result
        if row.mark == FAILED:
            is_same &= np.isnan(stored.fun)
        if is_same.any() and not (is_same & runs_with(constants)).any():
            former.append(row.place)
            earlier = {name: columns[name][is_same.argmax()] for name in constants}
            name = next(name for name in constants if earlier[name] != constants[name])
            cause = f"{name} = {describe_value(earlier[name])}"
        else:
            kept.append(row)
    if not former:
        return rows, []
    remark = (
        f"{some_of(former)}: told before at {cause}, and not stored again at today's value. To say "
        f"at which value each row was made, add a column {cause.partition(' =')[0]}."
    )
    return kept, [remark]


def _withdraw(session: Session, rows: list[ToldRow]) -> int:
    """Withdraw the rows that say so. Open rows come first, since a withdrawal may be an old one."""
    pending = session.designs_of(session.pending).tolist()
    withdrawn = []
    for row in sorted(rows, key=lambda row: row.mark == WITHDRAWN):
        if row.design.tolist() in pending:
            pending.remove(row.design.tolist())
            if row.mark:
                withdrawn.append(row.design)
    if withdrawn:
        session.withdraw(np.array(withdrawn))
    return len(withdrawn)
