"""The report: one page of HTML that needs no other file, no script and no network."""

from collections.abc import Iterator

from cfo._problem.specification import DIRECTIONS
from cfo._report import analysis, design, trade_off
from cfo._report.curves import Curves
from cfo._report.markup import STYLE, number, table, tag
from cfo._report.search import search
from cfo._result import details_of
from cfo._store.reuse.specifications import describe_variable
from cfo._study.survey import Survey
from cfo._version import __version__
from cfo.plot._common import HOW_TO_GET_PLOTS, can_plot


def page(survey: Survey, outcome: str, readings: dict[str, list[str]]) -> str:
    """Put the whole page together.

    `outcome` says how the search ended. `readings` are the lines that the best run's outputs came
    from.
    """
    title = survey.stored.title
    has_pictures = can_plot()
    if has_pictures:
        lacking = ""
    else:
        lacking = f" {HOW_TO_GET_PLOTS}. Then `cfo report` adds them."
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        f"{tag('title', title)}<style>{STYLE}</style></head><body>",
        tag("h1", title),
        _verdict(survey),
        *(tag("p", warning, "warning") for warning in survey.result.warnings),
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
    found = survey.analysis
    errors = survey.standard_errors()
    curves = None
    if has_pictures:
        curves = Curves(survey)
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
    asked = survey.problem.min_yield
    interval = None
    if survey.analysis:
        interval = survey.analysis.get("yield_interval")
    is_short = bool(asked and interval and interval[1] < asked)
    is_unconfirmed = details_of(survey.result).is_unconfirmed
    text = f"{_goal(survey)}. {_finding(survey, is_short)}"
    if is_unconfirmed:
        text += " But that is unconfirmed."
    is_good = survey.is_feasible and not (is_short or is_unconfirmed)
    return tag("p", text, "verdict" if is_good else "verdict bad")


def _goal(survey: Survey) -> str:
    specification = survey.specification
    if specification.stated_residuals:
        goal = f"minimize the sum of squares of {specification.stated_residuals}"
    else:
        goals = specification.goals or {specification.value or "the value": specification.sign}
        goal = " and ".join(f"{DIRECTIONS[sign]} {text}" for text, sign in goals.items())
    if survey.cases.are_named:
        over = {"worst": "in the worst of", "mean": "as the mean of", "sum": "as the sum of"}
        goal += f", {over[survey.cases.over]} {len(survey.cases):,} cases"
    return goal[0].upper() + goal[1:]


def _finding(survey: Survey, is_short_of_yield: bool) -> str:
    """Say in one sentence what the search has found."""
    problem = survey.problem
    result = survey.result
    if survey.best is None:
        if not len(survey.values):
            return "There is no design: no run has finished."
        if survey.cases.are_named:
            return "There is no design: none has worked in every case."
        return "There is no design: no run has worked."

    if result.front is not None:
        goals = zip(result.front.goals, result.fun, strict=True)
        value = ", ".join(f"{text} = {number(one, 6, problem.unit(text))}" for text, one in goals)
    else:
        value = number(float(result.fun), 6, problem.unit(survey.specification.value))
    is_noisy = survey.stored.choice.is_noisy
    if is_noisy:
        value += f", as the mean of {survey.repeats} runs"

    if len(survey.front):
        return f"{trade_off.verdict(survey)} The design below has {value}."
    if is_short_of_yield:
        return f"The best design has {value}, but its measured yield is below what was asked."
    if survey.is_feasible:
        return f"The best feasible design has {value}."
    if problem.min_yield and not survey.violations[survey.best]:
        share = f"{100 * problem.min_yield:g}%"
        return f"No design is shown to reach a yield of {share}. The best so far has {value}."
    if is_noisy:
        return f"No design is shown to be feasible by its repeats. The closest has {value}."
    unit = "design" if survey.cases.are_named else "run"
    return f"No {unit} is feasible. The closest has {value}."
