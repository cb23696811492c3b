"""`cfo analyze`: runs the model around one design, and prints what that shows."""

import json
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import cfo
from cfo._analysis.analyze import analyze_problem
from cfo._analysis.findings import describe_findings
from cfo._cli import console, scheduler, summary, targets
from cfo._cli.bounds import read_design
from cfo._cli.run import folder_journal
from cfo._problem.model import description_of
from cfo._problem.problem import Problem
from cfo._problem.vectors import flattened, vectors_of
from cfo._problem_file.job import Job
from cfo._report.files import write_report
from cfo._report.words import describe_value
from cfo._store import folder as _folder
from cfo._store.journal.database import read_file
from cfo._store.journal.tables import ANALYSIS
from cfo._store.reuse.specifications import describe_changes, is_same_spec
from cfo._study.stored import StoredSearch

SUMMARY = "Find a design's slopes, the prices of its limits, its standard errors and its yield."


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s PROBLEM [options]"  # after --at, it would be one of them
    add = parser.add_argument
    add("target", metavar="PROBLEM", help="as for `cfo run`")
    add(
        "--out",
        type=Path,
        metavar="DIR",
        help="the result folder whose best design to analyze",
    )
    add(
        "--at",
        nargs="+",
        action="extend",
        metavar="NAME=VALUE",
        help="values in place of the best design's",
    )
    add(
        "--samples", type=float, metavar="N", help="random parts to run for the yield; default: 200"
    )
    add("--jobs", dest="n_jobs", type=int, metavar="N", help="runs at once; -1 for every core")
    add("--scheduler", metavar="ADDRESS", help="make the runs on the Dask cluster at this address")
    add("--retry-failed", action="store_true", help="try failed runs again")
    add("--json", action="store_true", help="print the analysis alone, as JSON")
    add("--quiet", action="store_true", help="show no progress bar")
    targets.add_arguments(parser)


def execute(options: Namespace) -> int:
    out = options.out
    with ExitStack() as stack:
        if options.json:
            stack.enter_context(console.output_to_standard_error())
        stack.enter_context(console.showing_warnings())
        if out:
            kept = {"failures": out.resolve() / "failures"}
        else:
            kept = {}
        job = targets.find_job(options, portable=options.scheduler is not None, **kept)
        has_search = out and any((out / name).exists() for name in ("result.json", _folder.JOURNAL))
        saved = None
        if has_search:
            saved = cfo.load(out)
        if saved and not job.title.lower().endswith(".toml"):
            job.maximize = saved.maximize
        problem = job.parse(builds_parts=True)
        at = _design(job, saved, out, options.at)
        if saved and saved.journal:
            _mention_changes(problem, saved.journal)
        running: dict[str, Any] = {
            "n_jobs": options.n_jobs or job.options.get("n_jobs"),
            "on_error": "skip",
            "progress": not options.quiet,
        }
        if out:
            running["journal"] = folder_journal(out, job, options.retry_failed)[0]
        if options.scheduler is not None:
            targets.send_by_value(job)
            running["executor"] = stack.enter_context(scheduler.connected(options.scheduler))
        try:
            analysis = analyze_problem(problem, at, options.samples, None, **running)
        except (cfo.MachineError, cfo.WorkerError, ImportError) as error:
            console.complain(console.describe_error(error, None))
            return console.NO_RESULT
    if options.json:
        variables = _folder.labelled(analysis.variables)
        print(_folder.to_json(vars(analysis) | {"variables": variables}))
    else:
        _summarize(job, analysis)
    if out:
        for path in write_report(StoredSearch.read(out / _folder.JOURNAL), out):
            console.complain(_folder.locked_message(path))
    return console.DONE


def _design(
    job: Job, saved: cfo.Saved | None, out: Path | None, typed: list[str] | None
) -> dict[str, Any]:
    """Take the folder's best design, with the values of `--at` in place of its own.

    Constants are left out, so that they come from today's problem.
    """
    if not (saved or typed):
        raise ValueError(
            "give the --out of a `cfo run`, or a design, as in --at width=2.5 turns=12"
        )
    best = {}
    if saved and summary.has_value(saved.result_):
        if saved.result_.front is not None and not typed:
            raise ValueError(
                f"--out must have one best design, got the front in {out}. Search for one goal "
                f"first: add --known {out}, a --value and a --constraint to `cfo run`, with a new "
                "--out. Or give a design with --at."
            )
        stored = flattened(saved.result_.variables, vectors_of(saved.variables_))
        best = {name: stored[name] for name in job.free_names() if name in stored}
    return best | job.flattened(read_design(typed or []))


def _mention_changes(problem: Problem, journal: Path) -> None:
    """Say so if the specification differs from that of the folder's latest search."""
    searched = read_file(journal, with_runs=False)
    latest = searched.searches[searched.problem["search"]]
    if latest.method.get("name") == ANALYSIS:
        return
    old = searched.spec
    new = json.loads(json.dumps(problem.to_record()))  # as the journal stores it
    if not is_same_spec(old, new):
        changes = describe_changes(old, new | {"definitions": {}})
        console.complain(
            f"since the folder's search, {changes}. So its design may no longer be the best, and "
            "the report will not show this analysis. Repeat any --value and --constraint of that "
            "search. Or, to bring the folder up to date, use `cfo run` first."
        )


def _summarize(job: Job, analysis: cfo.Analysis) -> None:
    print(f"Analyzed {job.title}\n")
    print(f"Value         {analysis.fun:.10g}")
    design = job.flattened(analysis.variables)
    shown = (name for name in design if name not in analysis.standard_errors)
    summary.print_lines("At", [f"{name} = {describe_value(design[name])}" for name in shown])
    summary.print_lines("Constraints", list(map(str, analysis.margins)))
    sections = describe_findings(vars(analysis))
    asked = description_of(job.model).statement.min_yield
    if asked and analysis.yield_interval and analysis.yield_interval[1] < asked:
        sections["Yield"][0] += f". That is below min_yield = {asked}."
    elif asked and analysis.yield_interval and analysis.yield_interval[0] < asked:
        sections["Yield"].append(f"To tell whether min_yield = {asked} is met, raise --samples.")
    for title, lines in sections.items():
        if title == "Slopes":
            wrapped = lines
        else:
            wrapped = [row for line in lines for row in summary.wrap(line)]
        summary.print_lines(title, wrapped, 200)
    print(f"Evaluations   {analysis.nfev:,}")
