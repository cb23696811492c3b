"""`cfo check`: makes one run, and shows what went in and what was read."""

import tempfile
import time
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import cfo
from cfo._cli import console, summary, targets
from cfo._cli.bounds import read_design
from cfo._estimators.base import new_session, run_session
from cfo._problem.parsing.bounds import parse_x0
from cfo._problem.problem import Problem
from cfo._problem_file.job import Job
from cfo._report.words import describe_seconds
from cfo._types import Array
from cfo._warnings import Warner

SUMMARY = "Make one run, and show what went in and what was read."
_MOST_LINES = 200


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s PROBLEM [options]"  # after --bounds, it would be one of them
    parser.add_argument("target", metavar="PROBLEM", help="as for `cfo run`")
    add = parser.add_argument
    add(
        "--out", type=Path, metavar="DIR", help="where to keep the run's folder; default: temporary"
    )
    add("--at", nargs="+", action="extend", metavar="NAME=VALUE", help="the design to run")
    add("--max-evaluations", "--budget", type=float, metavar="N", help="for the estimate of time")
    add("--jobs", dest="n_jobs", type=int, metavar="N", help="for the estimate of time")
    targets.add_arguments(parser)


def execute(options: Namespace) -> int:
    if options.out is None:
        parent = Path(tempfile.gettempdir())
    else:
        parent = options.out.resolve()
    parent.mkdir(parents=True, exist_ok=True)
    place = Path(tempfile.mkdtemp(prefix="cfo-check-", dir=parent))
    try:
        with console.showing_warnings() as warnings:
            job = targets.find_job(options, scratch=place, keep=True)
            flags = {"max_evaluations": options.max_evaluations, "n_jobs": options.n_jobs}
            job.override({name: value for name, value in flags.items() if value is not None})
            problem = job.prepare()[1].problem
            if problem.space.lower.dtype != np.float64:  # the one run is the hybrid's
                problem = job.parse()
            Warner().pass_on(problem.warnings)
            if options.at:
                problem = replace(problem, x0=_chosen(job, problem, options.at))
            return _try_once(job, problem, place, warnings, bool(options.at))
    finally:
        if not any(place.iterdir()):
            place.rmdir()


def _chosen(job: Job, problem: Problem, typed: list[str]) -> Array:
    """Make the design of `--at`. Other variables stay at the start, or at the centre."""
    space = problem.design_space
    centre = space.designs((space.search_lower + space.search_upper)[None] / 2)[0]
    usual = space.variables.values(centre if problem.x0 is None else problem.x0)
    design = parse_x0(usual | job.flattened(read_design(typed)), space, "--at")
    assert design is not None
    for run in problem.all_cases.runs(design[None]):
        for margin in problem.specification.margins(run, {}, {}):
            if not margin.margin >= 0:
                raise ValueError(f"--at must be a design at which the model may run, got {margin}")
    return design


def _try_once(job: Job, problem: Problem, place: Path, warnings: list[str], is_chosen: bool) -> int:
    """Run one design, print all about it, and return the exit code.

    With cases it is run in each, and the files of the first are shown.
    """
    cases = job.cases
    runs = len(cases) or 1
    trial = cfo.HybridOptimizer(maximize=job.maximize, max_evaluations=runs, on_error="skip")
    began = time.perf_counter()
    mistake = None
    try:
        run_session(trial, new_session(trial, problem), None)
    except cfo.ReturnValueError as error:
        mistake = str(error)
    seconds = (time.perf_counter() - began) / runs
    result = trial.result_
    if result.status is cfo.Status.NO_ALLOWED_POINT:
        console.complain(result.message)
        return console.NO_RESULT
    design = job.flattened(result.variables)
    is_moved = any(design[k] != v for k, v in job.flattened(job.x0 or {}).items())
    if is_chosen:
        where = "at the chosen design"
    elif job.x0 is None:
        where = "at the centre"
    elif is_moved:
        where = "near the start"
    else:
        where = "at the start"
    if cases:
        each = f" in each of {runs:,} cases"
    else:
        each = ""
    print(f"Ran {job.title} once{each}, {where}\n")
    summary.print_variables(job, trial)
    folder = min(place.iterdir(), key=lambda path: path.stat().st_mtime_ns, default=None)
    if folder is not None:
        _print_run(job.model, result.variables | next(iter(cases.values()), {}), folder)
    if folder is None or cases:
        summary.print_outputs(job, result, _MOST_LINES)
    if summary.has_value(result):
        infeasible = " (infeasible)" if result.constraint_violation else ""
        if result.front is None:
            title = "Value"
        else:
            title = "Goals"
        summary.print_lines(title, [summary.describe_goals(result) + infeasible])
        summary.print_lines("Constraints", list(map(str, result.margins)), _MOST_LINES)
    summary.print_wrapped("Time", f"{describe_seconds(seconds)}. {_cost(job, seconds, trial)}")
    for warning in warnings:
        summary.print_wrapped("Warning", warning)
    if folder is not None:
        print(f"Folder        {place if cases else folder}")
    if summary.has_value(result):
        return console.DONE
    console.complain(mistake or f"the evaluation failed: {trial.first_failure_}")
    if mistake:
        return console.MISTAKE
    return console.NO_RESULT


def _print_run(simulator: cfo.Simulator, variables: dict[str, Any], folder: Path) -> None:
    sections: dict[str, list[str]] = {}
    for kind, title, lines in simulator.explain(variables, folder):
        sections.setdefault(kind, []).extend([title, *(f"    {line[:160]}" for line in lines)])
    for kind, lines in sections.items():
        title = kind.capitalize()
        if kind != "command":
            title += "s"
        summary.print_lines(title, lines, _MOST_LINES)


def _cost(job: Job, seconds: float, trial: cfo.HybridOptimizer) -> str:
    """Say how long a whole search would take, if each run took so many `seconds`."""
    budget = job.options.get("max_evaluations")
    limit = job.options.get("max_time")
    workers = job.options.get("n_jobs", 1)
    if budget is None and limit is not None:
        return f"max_time allows about {limit / seconds:,.0f} evaluations on each worker."
    if budget is None and job.method == "cfo":
        return "CFO has no budget, and may take 100,000 evaluations. Set max_evaluations."
    free = max(1, int((trial.bounds_[:, 0] < trial.bounds_[:, 1]).sum()))
    if budget is None:
        count = 1000 * free * (len(job.cases) or 1)
        whose = "The default"
    else:
        count = int(budget)
        whose = "The"
    text = f"{whose} budget of {count:,} evaluations will take about "
    text += describe_seconds(count * seconds)
    if workers > 1:
        text += f", or at best {describe_seconds(count * seconds / workers)} on {workers} workers"
    return f"{text}."
