"""`cfo tell`."""

import math
import sys
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from cfo._cli import console, summary
from cfo._cli.experiment_folder import opened
from cfo._cli.told_table import FAILED, WITHDRAWN, ToldRow, read_told
from cfo._errors import for_command
from cfo._problem.outputs import VALUE
from cfo._report.files import write_report
from cfo._store.folder import JOURNAL
from cfo._store.journal.encoding import encode_rows
from cfo._store.journal.layouts import as_run
from cfo._store.journal.writer import FolderJournal
from cfo._study.session import Session
from cfo._study.stored import KNOWN, StoredSearch
from cfo._study.told import Sheet, find_replaced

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
        journal = FolderJournal(folder.path / JOURNAL, is_told=True)
        session = folder.prepare(journal, **_NO_STOPS)  # a result is stored, whatever the budget
        try:
            rows, strays = read_told(options.table, session.problem.space, folder.outputs)
            counts = _tell(session, journal, rows, options.replace)
        except (ValueError, RuntimeError) as error:
            cure = " To correct that, add --replace." if getattr(error, "ids", None) else ""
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
                console.complain(f"line {row.line} is not stored until it has {lacking} too")
        for line in strays:
            console.complain(f"line {line} is no row of the table, and was not stored")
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
    sheet = Sheet([f"line {row.line}" for row in told])
    if may_replace:
        outputs = [{VALUE: math.nan} if row.mark else row.outputs for row in told]
        finder = partial(
            find_replaced,
            keys=encode_rows(designs),
            runs=[as_run(one, None, None) for one in outputs],
            needed=session.problem.specification.outputs,
            sheet=sheet,
            is_noisy=session.search.is_noisy,
        )
        session.options = replace(session.options, journal=replace(journal, find_replaced=finder))
    with session.started():
        new = 0
        if told:
            values = [math.nan if row.mark else row.outputs for row in told]
            new = session.tell(designs, session.check_values(values, designs), sheet)
        withdrawn = _withdraw(session, [row for row in rows if not row.is_result])
    return {"new": new, "known before": len(told) - new, "withdrawn": withdrawn}


def _withdraw(session: Session, rows: list[ToldRow]) -> int:
    """Withdraw the rows that say so. Open rows come first, since a withdrawal may be an old one."""
    pending, withdrawn = session.designs_of(session.pending).tolist(), []
    for row in sorted(rows, key=lambda row: row.mark == WITHDRAWN):
        if row.design.tolist() in pending:
            pending.remove(row.design.tolist())
            if row.mark:
                withdrawn.append(row.design)
    if withdrawn:
        session.withdraw(np.array(withdrawn))
    return len(withdrawn)
