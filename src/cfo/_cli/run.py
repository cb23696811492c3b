"""`cfo run`: searches, prints a summary, and fills the result folder."""

import sys
import time
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import cfo
from cfo._cli import console, figures, scheduler, targets
from cfo._cli.summary import summarize
from cfo._estimators.base import run_session
from cfo._estimators.functions import METHODS
from cfo._problem_file.job import Job, Optimizer
from cfo._published.probes import LAYOUTS
from cfo._published.rules import PROGRAMS, RETRIEVALS
from cfo._report.files import write_report
from cfo._store import folder as _folder
from cfo._store.journal.writer import FolderJournal
from cfo._store.reuse.sources import Cell, numbers_in, read_source
from cfo._study.saved import saved_of
from cfo._study.session import Session
from cfo._study.stored import StoredSearch

SUMMARY = "Search for the best design of a problem file, a Python function or a built-in problem."
_OPTIONS = (
    *("method", "legacy", "retrieval", "min_move", "shrink_every", "precision", "program"),
    *("max_evaluations", "max_time", "patience", "batch_size", "noisy", "n_jobs", "on_error"),
    *("asynchronous", "classic", "gravity", "time_step", "initial_probes", "n_probes"),
    *("saturation_window", "alpha", "beta", "max_steps", "keep_trajectories"),
)
_ENDED_BY_FAILURE = (cfo.Status.ALL_FAILED, cfo.Status.ERROR)


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s PROBLEM [options]"  # after --bounds, it would be one of them
    parser.add_argument(
        "target",
        metavar="PROBLEM",
        help="a problem file (.toml), a model (file.py:function), or F1 to F23",
    )
    targets.add_arguments(parser)
    search = parser.add_argument_group("the search (flags override a problem file)")
    add = search.add_mutually_exclusive_group().add_argument
    add(
        "--minimize", dest="maximize", action="store_false", default=None, help="minimize the value"
    )
    add("--maximize", action="store_true", default=None, help="maximize it (the default)")
    add = search.add_argument
    add("--method", choices=METHODS, help="default: cfo for F1 to F23, and else hybrid")
    add("--known", action="append", metavar="FILE", help="earlier runs: a table, journal or folder")
    add("--noisy", action="store_true", default=None, help="repeat runs, and report a mean")
    add("--on-error", choices=("raise", "skip"), help="default: skip for problem files, else raise")
    add = parser.add_argument_group("stops").add_argument
    add(
        "--max-evaluations",
        "--budget",
        type=float,
        metavar="N",
        help="the budget of runs; the hybrid's default is 1000 for each variable",
    )
    add("--max-time", type=float, metavar="SECONDS", help="start no run after this long")
    add(
        "--target", dest="goal_value", type=float, metavar="VALUE", help="stop at a value this good"
    )
    add("--patience", type=int, metavar="N", help="stop after N runs without improvement")
    add = parser.add_argument_group("workers").add_argument
    add("--jobs", dest="n_jobs", type=int, metavar="N", help="runs at once; -1 for every core")
    add("--batch-size", type=int, metavar="N", help="runs in each round; set it to --jobs")
    add("--asynchronous", action="store_true", default=None, help="let no worker wait for others")
    add("--scheduler", metavar="ADDRESS", help="make the runs on the Dask cluster at this address")
    add = parser.add_argument_group("output").add_argument
    add("--out", type=Path, metavar="DIR", help="the result folder; the same command then resumes")
    add("--retry-failed", action="store_true", help="on resuming, try failed runs again")
    add("--json", action="store_true", help="print the result alone, as JSON")
    add("--quiet", action="store_true", help="show no progress bar")
    add = parser.add_argument_group("the published CFO (each implies --method cfo)").add_argument
    add("--legacy", action="store_true", default=None, help="run as the PowerBASIC program does")
    add("--classic", action="store_true", default=None, help="one plain run, with exponents of 2")
    add("--initial-probes", metavar="LAYOUT", help=f"{', '.join(LAYOUTS)}, or a table's file")
    add("--n-probes", type=int, metavar="N", help="how many, on the diagonal or a grid")
    add("--gravity", type=float, metavar="G", help="2 by default; a negative one repels")
    add("--time-step", type=float, metavar="DT", help="1 by default")
    add("--alpha", type=float, metavar="EXPONENT", help="of the mass")
    add("--beta", type=float, metavar="EXPONENT", help="of the distance")
    add("--max-steps", type=int, metavar="N", help="the last step of a run")
    add(
        "--saturation-window",
        type=_steps_or_none,
        metavar="N",
        help="steps without a gain that end a run; none makes all steps",
    )
    add("--keep-trajectories", action="store_true", default=None, help="store the probes' paths")
    add("--retrieval", choices=RETRIEVALS, metavar="SCHEME", help=", ".join(RETRIEVALS))
    add("--min-move", type=float, metavar="LENGTH", help="directional retrieval's threshold")
    add("--shrink-every", type=_steps_or_none, metavar="N", help="steps between shrinks, or none")
    add("--precision", choices=("double", "extended"), help="64-bit or 80-bit arithmetic")
    add("--program", choices=PROGRAMS, help="let NaN spread as that PowerBASIC program did")


def _steps_or_none(word: str) -> int | str:
    if word.lower() == "none":
        return "none"
    try:
        return int(word)
    except ValueError:
        raise ArgumentTypeError(f"must be a number of steps or none, got {word!r}") from None


def execute(options: Namespace) -> int:
    locked: list[Path] = []
    with ExitStack() as stack:
        if options.json:
            stack.enter_context(console.output_to_standard_error())
        warnings = stack.enter_context(console.showing_warnings())
        job = _job(options)
        running: dict[str, Any] = {"progress": not options.quiet}
        with job.explaining():
            settings = job.settings(job.optimizer())
        if options.out:
            journal, digests = folder_journal(options.out, job, options.retry_failed)
            running["journal"] = journal
            settings["sources"] = digests
            if settings["method"] == "cfo" and len(job.bounds) <= 2:
                running["keep_trajectories"] = True
        if options.scheduler is not None:
            targets.send_by_value(job)
            running["executor"] = stack.enter_context(scheduler.connected(options.scheduler))
        optimizer, session = job.prepare(**running)
        began = time.perf_counter()
        code = _fit(job, optimizer, session, options.known)
        seconds = time.perf_counter() - began
        if options.out:
            _mention_unused(optimizer, options.out)
            settings["variables"] = job.variable_settings(optimizer)
            if isinstance(job.model, cfo.Simulator):
                settings["problem_file"] = _folder.place_of(Path(options.target), options.out)
            locked = _folder.save(optimizer, settings, options.out)
    if optimizer.first_failure_ and optimizer.result_.status not in _ENDED_BY_FAILURE:
        console.complain(f"the first failure: {optimizer.first_failure_}")
        if optimizer.n_replayed_ and not options.retry_failed:
            console.complain("stored failures are replayed. To run them again: --retry-failed")
    if options.json:
        print(_folder.to_json(optimizer.result_))
    else:
        summarize(job, optimizer, seconds, options.out, warnings)
    if options.out:
        sys.stdout.flush()
        locked += write_report(StoredSearch.read(options.out / _folder.JOURNAL), options.out)
        for path in locked:
            console.complain(_folder.locked_message(path))
        figures.draw_folder(options.out, saved=saved_of(optimizer, settings, options.out))
    return code


def _job(options: Namespace) -> Job:
    """Make the job that the command names, with its flags in place of the file's options."""
    if options.retry_failed and not options.out:
        raise ValueError("--retry-failed needs the --out of an earlier run")
    kept = {name: options.out.resolve() / name for name in ("failures", "best") if options.out}
    job = targets.find_job(options, portable=options.scheduler is not None, **kept)
    given = {name: getattr(options, name) for name in _OPTIONS} | {"target": options.goal_value}
    given = {name: value for name, value in given.items() if value is not None}
    if options.initial_probes is not None and Path(options.initial_probes).is_file():
        given["initial_probes"] = _read_probes(options.initial_probes, job.free_names())
    job.override(given)
    if options.maximize is not None:
        if job.has_goals:
            raise ValueError("--minimize and --maximize are for one goal, got several in [goals]")
        job.maximize = options.maximize
    return job


def _read_probes(path: str, names: list[str]) -> list[dict[str, Any]]:
    """Read a table that has a column for each variable and a row for each probe."""
    table = read_source(path, names, "--initial-probes")
    if table.remark:
        console.complain(table.remark)
    columns = {}
    for name in names:
        place = table.header.find(name)
        if place is None:
            missing = table.header.missing(names)
            raise ValueError(
                f"--initial-probes must have a column for each variable, but {missing}"
            )
        columns[name] = [_number_or_text(cell) for cell in table.cells[place]]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _number_or_text(cell: Cell) -> Any:
    number = numbers_in(cell)
    if number is None:
        return cell.text
    return number


def folder_journal(out: Path, job: Job, retry_failed: bool) -> tuple[cfo.Journal, dict[str, str]]:
    """Name a result folder's journal, and give the digests of the user's files that it keeps."""
    digests = job.digests()
    if out.exists() and not out.is_dir():
        raise ValueError(f"--out must be a folder, got the file {out}")
    is_python = not (job.is_built_in or isinstance(job.model, cfo.Simulator))
    first = _first_digests(out)
    changed = {
        name: digest for name, digest in first.items() if digests.get(name, digest) != digest
    }
    # A simulator's files are watched by its journal, unless an older folder lists them itself.
    if is_python:
        watched = digests
    else:
        watched = {name: digests[name] for name in changed}
    journal = FolderJournal(
        out / _folder.JOURNAL,
        Path(job.title).name if is_python else None,
        retry_failed=retry_failed,
        is_watched=True,
        sources=watched,
        first_sources=changed,
    )
    return journal, watched | changed


def _first_digests(out: Path) -> dict[str, str]:
    """Look up the digests that the user's files had when the folder got its first runs."""
    record = _folder.read_record(out) or {}
    result = record.get("result", {})
    if result.get("nfev") == result.get("n_failed") or not (out / _folder.JOURNAL).exists():
        return {}
    return dict(record.get("settings", {}).get("sources", {}))


def _mention_unused(optimizer: Optimizer, out: Path) -> None:
    earlier = (_folder.read_record(out) or {}).get("result", {}).get("nfev", 0)
    if earlier > optimizer.n_evaluations_ and isinstance(optimizer, cfo.CFOptimizer):
        console.complain(
            f"this result replaces one of {earlier:,} evaluations. They are all still in the "
            "journal: the earlier settings bring it back at no cost."
        )


def _fit(job: Job, optimizer: Optimizer, session: Session, known: list[str] | None) -> int:
    """Run the search, and return the exit code.

    An error from before the first evaluation is raised again, to be reported as a mistake.
    """
    try:
        run_session(optimizer, session, known)
    except (Exception, KeyboardInterrupt, SystemExit) as error:
        is_machines = isinstance(error, cfo.MachineError | cfo.WorkerError | ImportError)
        if not (getattr(optimizer, "n_evaluations_", 0) or is_machines):
            raise
        if isinstance(error, KeyboardInterrupt):
            return console.INTERRUPTED
        console.complain(console.describe_error(error, job.sources[0] if job.sources else None))
        return console.NO_RESULT
    if optimizer.result_.status is cfo.Status.ALL_FAILED:
        console.complain(f"every evaluation failed. The first: {optimizer.first_failure_}")
    if optimizer.result_.success:
        return console.DONE
    return console.NO_RESULT
