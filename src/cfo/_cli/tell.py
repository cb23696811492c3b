"""`cfo tell`."""

import math
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

import cfo
from cfo._cli import console, summary
from cfo._cli.experiment_folder import ExperimentFolder, opened
from cfo._cli.told_table import FAILED, WITHDRAWN, ToldRow, read_told
from cfo._problem.vectors import flattened
from cfo._report.files import write_report
from cfo._store.folder import JOURNAL
from cfo._study.told import Conflict, Sheet

SUMMARY = "Store the results in a table of `cfo ask` that you have filled in."
_NO_STOPS = {"max_evaluations": sys.maxsize, "max_time": None, "target": None, "patience": None}


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the result folder of `cfo ask`")
    add(
        "table",
        type=Path,
        metavar="FILE",
        help=f"the table, in which an output may also be empty, {FAILED} or {WITHDRAWN}",
    )
    add("--replace", action="store_true", help="correct results that were told before")


def execute(options: Namespace) -> int:
    with console.showing_warnings(), opened(options.folder) as folder:
        if options.replace and folder.job.method == "cfo":
            raise ValueError("--replace needs the method 'hybrid', got 'cfo'")
        try:
            if not _tell(folder, options.table, options.replace):
                _tell(folder, options.table, may_replace=False)
        except (ValueError, RuntimeError) as error:
            cure = " To correct that, add --replace." if getattr(error, "ids", None) else ""
            text = f"{options.table}: {str(error).rstrip('.')}. Nothing was stored.{cure}"
            raise ValueError(text) from None
        for path in write_report(folder.path / JOURNAL, folder.path):
            console.complain(f"{path} is out of date. Close it, and run: cfo report {folder.path}")
    return console.DONE


def _tell(folder: ExperimentFolder, table: Path, may_replace: bool) -> bool:
    """Returns False if it has only retired the results that are to be replaced."""
    outputs = folder.outputs
    with folder.start(**_NO_STOPS) as search:  # a result is stored, whatever the budget
        rows, strays = read_told(table, search._evaluator.space, outputs)
        told = [row for row in rows if row.is_result]
        try:
            news = search._tell_made(
                [math.nan if row.mark else row.outputs for row in told],
                np.array([row.design for row in told]),
                Sheet([f"line {row.line}" for row in told], may_replace),
            )
        except Conflict as conflict:
            if not (may_replace and conflict.ids):
                raise
            search._retire(conflict.ids)
            return False
        withdrawn = _withdraw(search, [row for row in rows if not row.is_result])
        waiting = len(search.pending)
        fitted = folder.close(search)
    counts = {"new": news, "known before": len(told) - news, "withdrawn": withdrawn}
    said = ", ".join(f"{n:,} {what}" for what, n in counts.items() if n or what == "new")
    print(f"Told          {said}")
    stored = len(cfo.read_journal(folder.path / JOURNAL).fun)
    print(f"Evaluations   {stored:,} stored, and {waiting:,} pending")
    summary.print_best(folder.job, fitted)
    if fitted.changes_:
        summary.print_wrapped("Changed", fitted.changes_)
    for row in rows:
        if not row.mark and row.outputs and row.lacking:
            lacking = ", ".join(row.lacking)
            console.complain(f"line {row.line} is not stored until it has {lacking} too")
    for line in strays:
        console.complain(f"line {line} is no row of the table, and was not stored")
    return True


def _withdraw(search: cfo.AskTell, rows: list[ToldRow]) -> int:
    """Of the `rows` without a result, open ones come first: a withdrawal may be an old one."""
    variables, withdrawn = search._evaluator.space.variables, []
    pending = [flattened(design, variables.vectors) for design in search.pending]
    for row in sorted(rows, key=lambda row: row.mark == WITHDRAWN):
        if (design := variables.values(row.design)) in pending:
            pending.remove(design)
            withdrawn += [design] if row.mark else []
    search.withdraw(withdrawn)
    return len(withdrawn)
