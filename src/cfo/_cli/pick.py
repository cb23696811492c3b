"""`cfo pick`: chooses among the stored runs, under other limits or by another value."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import cfo
from cfo._cli import console, summary
from cfo._problem.outputs import VALUE
from cfo._problem.problem import Problem
from cfo._problem.vectors import flattened
from cfo._problem_file.reader import read_job
from cfo._report.words import describe_output, describe_value
from cfo._result import details_of
from cfo._store import folder as _folder
from cfo._study.stored import StoredSearch

SUMMARY = "Choose the stored design that is best in the first goal, under further limits."


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a result folder, or a journal")
    add("limits", nargs="*", metavar="LIMIT", help='a constraint, in quotes, as in "fb >= 24"')
    add(
        "--constraints",
        nargs="*",
        action="extend",
        metavar="LIMIT",
        help="in place of the search's own",
    )
    add("--value", metavar="EXPRESSION", help="in place of the search's own, in the same direction")
    add("--best", action="store_true", help="run it once more, to put its files into DIR/best")
    add("--json", action="store_true", help="print the design alone, as JSON")


def execute(options: Namespace) -> int:
    stored = StoredSearch.read(_folder.journal_in(options.folder))
    result = stored.pick(options.limits, options.constraints, options.value)
    for warning in result.warnings:
        console.complain(f"warning: {warning}")
    if not result.success:
        console.complain(details_of(result).outcome_for_command)
        return console.NO_RESULT
    problem = stored.problem
    variables = flattened(result.variables, problem.design_space.variables.vectors)
    for name in next(iter(problem.all_cases.values.values())):
        variables.pop(name, None)
    goals = {options.value or problem.specification.value or VALUE: result.fun}
    if result.front is not None:
        goals = dict(zip(result.front.goals, result.fun.tolist(), strict=True))
    if options.json:
        shown = {"goals": goals, "variables": _folder.labelled(variables)}
        if result.cases:
            further = {"cases": result.cases}
        else:
            further = {"outputs": result.outputs}
        print(
            _folder.to_json(
                shown | further | {"margins": result.margins, "message": result.message}
            )
        )
    else:
        _summarize(problem, result, goals, variables)
        summary.print_wrapped("Note", details_of(result).outcome_for_command)
    if options.best:
        return _keep_files(stored, result, options.json)
    return console.DONE


def _summarize(
    problem: Problem, result: cfo.Result, goals: dict[str, Any], variables: dict[str, Any]
) -> None:
    def lines(values: dict[str, Any], describe: Callable[[Any], str]) -> list[str]:
        return [f"{k} = {describe(v)} {problem.unit(k)}".rstrip() for k, v in values.items()]

    summary.print_lines("Picked", lines(goals, describe_value))
    summary.print_lines("At", lines(variables, describe_value), len(variables))
    if result.cases:
        each = [f"{k}: {', '.join(lines(one, describe_output))}" for k, one in result.cases.items()]
        summary.print_lines("Cases", each)
    else:
        summary.print_lines("Outputs", lines(result.outputs, describe_output))
    summary.print_lines("Constraints", list(map(str, result.margins)))


def _keep_files(stored: StoredSearch, result: cfo.Result, is_quiet: bool) -> int:
    """Run the picked design once more, to put its files into the folder `best`."""
    folder = stored.path.parent
    kept = folder.resolve()
    record = _folder.read_record(folder) or {}
    place = record.get("settings", {}).get("problem_file")
    if place is None or not (folder / place).is_file():
        raise ValueError(
            f"--best needs the problem file that made {folder}, and that is not known or has "
            "moved. Use `cfo run` again with the same --out, which costs no evaluation."
        )
    job = read_job(folder / place, best=kept / "best", failures=kept / "failures")
    job.require_command(job.title)
    runs = stored.problem.all_cases.runs(result.x[None])
    each = list(result.cases.values()) or [result.outputs]
    with console.showing_warnings():
        for keeper, run, outputs in zip(job.parse().keepers(), runs, each, strict=True):
            variables = stored.problem.space.variables.arguments(run)
            if not keeper.finish(replace(result, variables=variables, outputs=outputs), True):
                return console.NO_RESULT
    if not is_quiet:
        print(f"Files in      {folder / 'best'}")
    return console.DONE
