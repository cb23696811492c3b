"""The report: one page of HTML that needs no other file, no script and no network."""

import base64
import html
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from cfo._analysis.findings import describe_yield
from cfo._problem.outputs import is_public
from cfo._report import pictures
from cfo._report.survey import STATUSES, Survey, TradeOff
from cfo._report.words import bound_reached, describe_output, describe_seconds, describe_value
from cfo._result import Margin
from cfo._store.reuse.specifications import describe_case, describe_tolerance, describe_variable
from cfo._text.files import printable
from cfo._version import __version__
from cfo.plot._common import HOW_TO_GET_PLOTS, can_plot

_MOST_ROWS = 1000
_MOST_CAUSES = 10
_MOST_RANGES = 8  # variables, in which to say where a cause of failure lay
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c1c1c; max-width: 62em; margin: 2em auto;
       padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.6em; margin-bottom: .2em }
h2 { font-size: 1.2em; margin-top: 1.8em; border-bottom: 1px solid #ccc; break-after: avoid }
table { border-collapse: collapse; margin: .8em 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .2em 1.6em .2em 0; border-bottom: 1px solid #e6e6e6 }
pre { background: #f4f4f4; padding: .6em; white-space: pre-wrap; font-size: .85em }
img { max-width: 100%; break-inside: avoid }
.verdict { padding: .7em 1em; border-left: 5px solid #2e7d32; background: #edf6ed }
.verdict.bad { border-color: #c62828; background: #fbecec }
.line { font: .85em monospace; white-space: pre-wrap }
.active { color: #9a5200; font-weight: 600 }
.violated { color: #c62828; font-weight: 600 }
footer, .note { color: #666; font-size: .9em }
footer { margin-top: 2.5em }
"""


class Marked(NamedTuple):
    """A cell with one of the style's classes."""

    text: str
    kind: str


def page(survey: Survey, title: str, outcome: str, readings: dict[str, list[str]]) -> str:
    """`outcome` is what is known of how the fit ended. `readings` are the best run's lines."""
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<link rel="icon" href="data:,">',
        f"{_tag('title', title)}<style>{_STYLE}</style></head><body>",
        _tag("h1", title),
        *_overview(survey, outcome),
        *_best_design(survey, readings),
        *_yield(survey),
        *_pictures(survey),
        *_failures(survey),
        _tag(
            "footer", f"Made by cfo {__version__} from the journal. evaluations.tsv has every run."
        ),
        "</body></html>\n",
    ]
    return "\n".join(parts)


def _overview(survey: Survey, outcome: str) -> Iterator[str]:
    goal = f"{survey.spec['goal'].capitalize()} {survey.spec['value'] or 'the value'}"
    over = {"worst": "in the worst of", "mean": "as the mean of", "sum": "as the sum of"}
    goal += (
        f", {over[survey.cases.over]} {len(survey.cases):,} cases."
        if survey.cases.are_named
        else "."
    )
    value = f"{survey.best_value:.7g}" + f", as the mean of {survey.repeats} runs" * survey.is_noisy
    if survey.best is None:
        finding = "There is no design: " + (
            "no run has finished."
            if not len(survey.values)
            else "none has worked in every case."
            if survey.cases.are_named
            else "no run has worked."
        )
    elif survey.is_feasible:
        finding = f"The best feasible design has {value}."
    elif survey.spec.get("min_yield") and not survey.violations[survey.best]:
        finding = f"No design is shown to reach a yield of {100 * survey.spec['min_yield']:g}%"
        finding += f". The best so far has {value}."
    elif survey.is_noisy:
        finding = f"No design is shown to be feasible by its repeats. The closest has {value}."
    else:
        unit = "design" if survey.cases.are_named else "run"
        finding = f"No {unit} is feasible. The closest has {value}."
    yield _tag("p", f"{goal} {finding}", "verdict" if survey.is_feasible else "verdict bad")
    paid = survey.statuses[survey.is_paid]
    counts = ", ".join(f"{count:,} {one}" for one in STATUSES if (count := (paid == one).sum()))
    text = f"{len(paid):,} runs" + (f": {counts}." if counts else ".")
    if seconds := np.nansum(survey.runs.seconds):
        text += f" Together they took {describe_seconds(float(seconds))}."
    if known := (~survey.is_paid).sum():
        text += f" {known:,} more were known before."
    yield _tag("p", f"{text} {outcome}")


def _best_design(survey: Survey, readings: dict[str, list[str]]) -> Iterator[str]:
    if survey.best is None:
        yield _tag("h2", "Variables")
        yield _table(
            ("Variable", "Range"), ((v["name"], describe_variable(v)) for v in survey.variables)
        )
        return
    yield _tag("h2", "Best design" if survey.is_feasible else "Closest design")
    design, rows = survey.design(survey.best), []
    for column in survey.own:
        variable = survey.variables[column]
        side = bound_reached(variable, float(survey.runs.x[survey.best, column]))
        state = Marked(f"active: at its {side} bound", "active") if side else ""
        value = describe_value(design[variable["name"]], 7)
        rows.append((variable["name"], value, describe_variable(variable), state))
    yield _table(("Variable", "Value", "Range", "Bound"), rows)
    if margins := survey.margins():
        header = ("Constraint", "Value", "Margin", "State", "Tightest in case")
        yield _table(header[: 4 + survey.cases.are_named], map(_margin_row, margins))
    if survey.cases.are_named:
        yield from _cases(survey)
        return
    outputs = {k: describe_output(v) for k, v in survey.best_outputs[0].items() if is_public(k)}
    if readings:
        lines = {name: Marked("\n".join(readings.get(name, ())), "line") for name in outputs}
        yield _table(("Output", "Value", "Read from"), ((k, outputs[k], lines[k]) for k in outputs))
    elif list(outputs) != ["value"]:
        yield _table(("Output", "Value"), outputs.items())


def _margin_row(one: Margin) -> list[str | Marked]:
    title = one.text if one.name in one.text else f"{one.name}: {one.text}"
    value, margin = _number(one.value, 6), _number(one.margin, 3)
    return [title, value, margin, _marked(one), *([one.case] if one.case else [])]


def _number(number: float, digits: int) -> str:
    return "none" if np.isnan(number) else f"{number:.{digits}g}"


def _marked(margin: Margin, text: str = "") -> Marked:
    kind = "active" if margin.active else "" if margin.margin >= 0 else "violated"
    return Marked(text or kind or "met", kind)


def _cases(survey: Survey) -> Iterator[str]:
    """A row for each case."""
    yield _tag("h2", "Cases")
    names, by_constraint = survey.cases.names, survey.margins_by_case()
    titles = [
        name if "=" in name else f"{name} ({describe_case(dict(case))})"
        for name, case in survey.cases.values.items()
    ]
    if by_constraint:
        yield _tag("p", "The margin of each constraint. A negative one is a violation.")
        cells = [[_marked(one, _number(one.margin, 3)) for one in some] for some in by_constraint]
        header = [some[0].name for some in by_constraint]
        yield _table(("Case", *header), zip(names, *cells, strict=True))
    outputs = [name for name in survey.best_outputs[0] if is_public(name)]
    rows = (
        [describe_output(case.get(name, np.nan)) for name in outputs]
        for case in survey.best_outputs
    )
    yield _table(
        ("Case", *outputs), ((title, *row) for title, row in zip(titles, rows, strict=True))
    )


def _yield(survey: Survey) -> Iterator[str]:
    analysis, asked = survey.analysis, survey.spec.get("min_yield")
    tolerances = (analysis["spec"] if analysis else survey.spec).get("tolerances")
    if not tolerances or survey.best is None:
        return
    yield _tag("h2", "Yield")
    share = survey.answer and survey.answer["yield_share"]
    lines = {"Asked": f"at least {100 * asked:g}%"} if asked else {}
    lines["Estimated"] = "none" if share is None else f"{share:.1%}, by the search's surrogates"
    measured = describe_yield(analysis) if analysis else {"Yield": "not yet: run `cfo analyze`"}
    lines |= {
        "Measured": measured["Yield"],
        **{k: measured[k] for k in ("Failing",) if k in measured},
    }
    yield _table(("Yield", ""), lines.items())
    if asked and analysis and analysis["yield_interval"][1] < asked:
        yield _tag("p", "The measured yield is below what was asked.", "verdict bad")
    blame = analysis["blame"] if analysis else {}
    rows = (
        (name, describe_tolerance(one), f"{blame[name]:.0%}" if blame else "")
        for name, one in tolerances.items()
    )
    yield _table(("Variable", "Tolerance, ±", "Share of the blame" if blame else ""), rows)
    yield _tag("p", "Unless it is uniform, a tolerance is three standard deviations.", "note")


def _pictures(survey: Survey) -> Iterator[str]:
    has_pictures, found = can_plot(), survey.trade_offs()
    if not has_pictures:
        yield _tag("p", f"{HOW_TO_GET_PLOTS}. Then `cfo report` adds them to this page.", "note")
    if has_pictures and survey.best is not None:
        yield _tag("h2", "Progress")
        yield _image(pictures.progress(survey), "The value of each run, and the best so far")
    if has_pictures and survey.free and len(survey.values):
        yield _tag(
            "h2", "Where runs failed" if survey.best is None else "Each variable against the value"
        )
        yield _image(pictures.variables(survey), "The runs along each variable")
        note = "Far outliers are cut off, and many runs are thinned out."
        if len(survey.free) > pictures.MOST_PANELS:
            note += f" These are the first {pictures.MOST_PANELS} of {len(survey.free)} variables."
        yield _tag("p", note, "note") if survey.best is not None else ""
    if found:
        yield _tag("h2", "Trade-off with each limit")
        yield _tag(
            "p",
            "From the stored runs that meet all other constraints. A negative margin is a looser "
            "limit. A search under that limit may find better than these runs did.",
        )
        if has_pictures:
            yield _image(pictures.trade_offs(survey, found), "The value against each margin")
        yield _table(
            ("Constraint", "Best value if it were dropped", "Margin there"), map(_if_dropped, found)
        )


def _if_dropped(trade_off: TradeOff) -> tuple[str, ...]:
    loosest = trade_off.front[0]
    return (
        trade_off.margin.text,
        f"{trade_off.values[loosest]:.7g}",
        f"{trade_off.margins[loosest]:.3g}",
    )


def _failures(survey: Survey) -> Iterator[str]:
    causes, columns = survey.failures(), [*survey.cases.columns, *survey.free]
    yield _tag("h2", "Failures") + ("" if causes else _tag("p", "No run failed."))
    for message, places in causes[:_MOST_CAUSES]:
        count = "1 run" if len(places) == 1 else f"{len(places):,} runs"
        ranges = "; ".join(_extent(survey, places, column) for column in columns[:_MOST_RANGES])
        more = "; and so on" if len(columns) > _MOST_RANGES else ""
        yield _tag("p", f"{count}, with {ranges or 'the fixed values'}{more}:")
        yield _tag("pre", message[:3000])
    if rest := sum(len(places) for _, places in causes[_MOST_CAUSES:]):
        yield _tag("p", f"{rest:,} more runs failed for other causes.")


def _extent(survey: Survey, places: list[int], column: int) -> str:
    name = survey.variables[column]["name"]
    values = survey.runs.variables[name][places]
    if values.dtype == object:
        return f"{name} {' or '.join(list(dict.fromkeys(map(str, values)))[:5])}"
    low, high = values.min(), values.max()
    return f"{name} {low:.4g}" if low == high else f"{name} from {low:.4g} to {high:.4g}"


def _table(header: Sequence[str], rows: Iterable[Sequence[str | Marked]]) -> str:
    lines = ["".join(_tag("th", cell) for cell in header)]
    for row, _ in zip(rows, range(_MOST_ROWS), strict=False):
        cells = (cell if isinstance(cell, Marked) else Marked(cell, "") for cell in row)
        lines.append("".join(_tag("td", text[:500], kind) for text, kind in cells))
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def _tag(name: str, text: str, kind: str = "") -> str:
    """The one place where text enters the page."""
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{html.escape(printable(text))}</{name}>"


def _image(data: bytes, description: str) -> str:
    return (
        f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(data).decode()}">'
    )
