"""The report: one page of HTML that needs no other file, no script and no network."""

from collections.abc import Iterator

from cfo._report import analysis, design, trade_off
from cfo._report.curves import Curves
from cfo._report.markup import STYLE, number, table, tag
from cfo._report.search import search
from cfo._report.survey import Survey
from cfo._store.reuse.specifications import describe_variable
from cfo._version import __version__
from cfo.plot._common import HOW_TO_GET_PLOTS, can_plot


def page(survey: Survey, title: str, outcome: str, readings: dict[str, list[str]]) -> str:
    """`outcome` is what is known of how the fit ended. `readings` are the best run's lines."""
    has_pictures = can_plot()
    lacking = "" if has_pictures else f" {HOW_TO_GET_PLOTS}. Then `cfo report` adds them."
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        f"{tag('title', title)}<style>{STYLE}</style></head><body>",
        tag("h1", title),
        _verdict(survey),
        *_of_the_design(survey, has_pictures),
        *search(survey, outcome, readings, has_pictures),
        tag("footer", f"Made by cfo {__version__} from the journal of the runs.{lacking}"),
        "</body></html>\n",
    ]
    return "\n".join(filter(None, parts))


def _of_the_design(survey: Survey, has_pictures: bool) -> Iterator[str]:
    if survey.best is None:
        yield tag("h2", "Variables")
        ranges = ((one["name"], describe_variable(one)) for one in survey.variables)
        yield table(("Variable", "Range"), ranges)
        return
    found, errors = survey.analysis, survey.standard_errors()
    curves = Curves(survey) if has_pictures else None
    if survey.specification.goals:
        yield from trade_off.trade_off(survey, has_pictures)
    yield from design.design(survey, curves, errors)
    yield from design.limits(survey, curves)
    if survey.specification.goals:  # an analysis is of one value
        return
    yield from analysis.prices(survey, found)
    yield from analysis.influence(survey, found, errors)
    yield from analysis.robustness(survey, found)


def _verdict(survey: Survey) -> str:
    spec, asked = survey.spec, survey.spec.get("min_yield")
    goal = f"{spec['goal'].capitalize()} {spec['value'] or 'the value'}"
    if "residuals" in spec:
        goal = f"Minimize the sum of squares of {spec['residuals']}"
    if "goals" in spec:
        goal = " and ".join(f"{word} {text}" for text, word in spec["goals"].items())
        goal = goal[0].upper() + goal[1:]
    if survey.cases.are_named:
        over = {"worst": "in the worst of", "mean": "as the mean of", "sum": "as the sum of"}
        goal += f", {over[survey.cases.over]} {len(survey.cases):,} cases"
    value = number(survey.best_value, 6, survey.unit(spec["value"]))
    value += f", as the mean of {survey.repeats} runs" * survey.is_noisy
    if "goals" in spec and survey.best is not None:
        goals = survey.best_goals().items()
        value = ", ".join(f"{text} = {number(one, 6, survey.unit(text))}" for text, one in goals)
    interval = (survey.analysis or {}).get("yield_interval")
    is_short = bool(asked and interval and interval[1] < asked)
    if survey.best is None:
        finding = "There is no design: " + (
            "no run has finished."
            if not len(survey.values)
            else "none has worked in every case."
            if survey.cases.are_named
            else "no run has worked."
        )
    elif len(survey.front):
        finding = f"{trade_off.verdict(survey)} The design below has {value}."
    elif is_short:
        finding = f"The best design has {value}, but its measured yield is below what was asked."
    elif survey.is_feasible:
        finding = f"The best feasible design has {value}."
    elif asked and not survey.violations[survey.best]:
        finding = f"No design is shown to reach a yield of {100 * asked:g}%"
        finding += f". The best so far has {value}."
    elif survey.is_noisy:
        finding = f"No design is shown to be feasible by its repeats. The closest has {value}."
    else:
        unit = "design" if survey.cases.are_named else "run"
        finding = f"No {unit} is feasible. The closest has {value}."
    kind = "verdict" if survey.is_feasible and not is_short else "verdict bad"
    return tag("p", f"{goal}. {finding}", kind)
