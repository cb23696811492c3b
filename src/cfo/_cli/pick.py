"""`cfo pick`."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import cfo
from cfo._cli import console, summary
from cfo._problem.outputs import is_public
from cfo._problem_file.reader import load_problem
from cfo._report.survey import LACKING, Survey
from cfo._report.words import describe_output, describe_value
from cfo._store import folder as _folder

SUMMARY = "Choose the stored design that is best in the first goal, under further limits."


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a result folder, or a journal")
    add("limits", nargs="*", metavar="LIMIT", help='a constraint, in quotes, as in "fb >= 24"')
    add("--best", action="store_true", help="run it once more, to put its files into DIR/best")
    add("--json", action="store_true", help="print the design alone, as JSON")


def execute(options: Namespace) -> int:
    journal = options.folder if options.folder.is_file() else options.folder / _folder.JOURNAL
    survey = Survey(journal, options.limits)
    if not survey.is_feasible:
        console.complain(_why_none(survey))
        return console.NO_RESULT
    if len(survey.front):
        survey.choose(survey.front[:1])
    assert survey.best is not None
    design = survey.design(survey.best)
    variables = {
        one["name"]: design[one["name"]] for one in map(survey.variables.__getitem__, survey.own)
    }
    outputs = [{k: v for k, v in one.items() if is_public(k)} for one in survey.best_outputs]
    by_case = dict(zip(survey.cases.names, outputs, strict=True))
    if options.json:
        shown = {"goals": survey.best_goals(), "variables": _folder.labelled(variables)}
        further = {"cases": by_case} if survey.cases.are_named else {"outputs": outputs[0]}
        print(_folder.to_json(shown | further | {"margins": survey.margins()}))
    else:
        _summarize(survey, variables, by_case)
    return (
        _keep_files(journal.parent, survey, by_case, options.json) if options.best else console.DONE
    )


def _why_none(survey: Survey) -> str:
    if survey.best is None:
        lacks = " Some lack an output that a limit names." * (LACKING in survey.statuses)
        return f"no stored design can be judged.{lacks}"
    violated = "; ".join(str(one) for one in survey.margins() if not one.margin >= 0)
    if survey.spec.get("min_yield"):
        return (
            "with min_yield, only the search's best design has a known yield, and it violates "
            f"{violated or 'min_yield'}. Use `cfo run` with the new limits."
        )
    return f"no stored design meets all limits. The closest violates {violated}."


def _summarize(survey: Survey, variables: dict[str, Any], by_case: dict[str, Any]) -> None:
    def lines(values: dict[str, Any], describe: Any) -> list[str]:
        return [f"{k} = {describe(v)} {survey.unit(k)}".rstrip() for k, v in values.items()]

    summary.print_lines("Picked", lines(survey.best_goals(), describe_value))
    summary.print_lines("At", lines(variables, describe_value), len(variables))
    if survey.cases.are_named:
        each = [f"{k}: {', '.join(lines(one, describe_output))}" for k, one in by_case.items()]
        summary.print_lines("Cases", each)
    else:
        summary.print_lines("Outputs", lines(by_case[""], describe_output))
    summary.print_lines("Constraints", list(map(str, survey.margins())))


def _keep_files(folder: Path, survey: Survey, by_case: dict[str, Any], is_quiet: bool) -> int:
    saved, kept = cfo.load(folder), folder.resolve()
    place = saved.settings.get("problem_file")
    if place is None or not (folder / place).is_file():
        raise ValueError(
            f"--best needs the problem file that made {folder}, and that is not known or has "
            "moved. Use `cfo run` again with the same --out, which costs no evaluation."
        )
    job = load_problem(folder / place, best=kept / "best", failures=kept / "failures")
    job.require_command(job.title)
    problem = job.parsed()
    with console.showing_warnings():
        for keeper, run, outputs in zip(
            problem.keepers(), survey.best_runs, by_case.values(), strict=True
        ):
            variables = survey.specification.variables.arguments(run)
            if not keeper.finish(
                replace(saved.result_, variables=variables, outputs=outputs, fun_error=None), True
            ):
                return console.NO_RESULT
    if not is_quiet:
        print(f"Files in      {folder / 'best'}")
    return console.DONE
