"""`cfo ask`: prints or saves the next designs for people to run."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import cfo
from cfo import _checks as checks
from cfo._cli import console
from cfo._cli.asked_sheet import AskedSheet, as_csv
from cfo._cli.experiment_folder import opened
from cfo._estimators.asktell import MOST_ASKED
from cfo._problem.space import Space
from cfo._result import details_of

SUMMARY = "Print designs for you to run, as a table with an empty column for each output."


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "target",
        type=Path,
        metavar="PROBLEM",
        help="a problem file without a command, or its result folder",
    )
    add("--out", type=Path, metavar="DIR", help="the result folder, which remembers every design")
    add("--known", action="append", metavar="FILE", help="earlier runs: a table, journal or folder")
    add("--save", type=Path, metavar="FILE", help="add the designs to this .xlsx or .csv sheet")
    add = parser.add_mutually_exclusive_group().add_argument
    add("-n", type=int, metavar="N", help="how many; default: the file's batch_size, or 1")
    add("--pending", action="store_true", help="list the pending designs, and make no new one")


def execute(options: Namespace) -> int:
    is_folder = options.target.is_dir()
    if is_folder == (options.out is not None):
        raise ValueError("give a problem file with --out DIR, or that folder alone")
    if options.n is not None:
        checks.integer("-n", options.n, 0, MOST_ASKED)
    places = (options.target,) if is_folder else (options.out, options.target)
    with console.showing_warnings(), opened(*places) as folder:
        job = folder.job
        session = folder.prepare()
        sheet = _sheet_at(options.save, session.problem.space, folder.outputs)
        if options.n is None:
            count = int(job.options.get("batch_size", 1))
        else:
            count = options.n
        with session.started(options.known):
            if options.pending:
                asks = session.pending
            else:
                asks = session.ask(count)
            designs = session.designs_of(asks)
            waiting = len(session.pending)
        fitted = folder.save(session)
    outputs = folder.outputs
    variables = session.problem.space.variables
    if sheet is None:
        rows = [[*variables.labelled(one).values(), *[None] * len(outputs)] for one in designs]
        print(as_csv([[*variables.names, *outputs], *rows]), end="")
    else:
        added = sheet.add(designs, skips_listed=options.pending)
        print(f"Added {added:,} design{'s' * (added != 1)} to {options.save}")
    remark = fitted.changes_
    if options.known:
        remark = fitted.result_.message
    if remark:
        console.complain(remark)
    if options.pending or len(designs) == count:
        return console.DONE
    reason = f"The search or its budget waits for the {waiting:,} that are pending."
    if fitted.result_.status is not cfo.Status.RUNNING:
        reason = details_of(fitted.result_).outcome
    console.complain(f"there are only {len(designs):,} new designs. {reason}")
    if len(designs):
        return console.DONE
    return console.NO_RESULT


def _sheet_at(path: Path | None, space: Space, outputs: list[str]) -> AskedSheet | None:
    try:
        if path is None:
            return None
        return AskedSheet(path, space, outputs)
    except ValueError as error:
        raise ValueError(f"--save cannot add to {path}: {error}. Nothing was asked for.") from None
