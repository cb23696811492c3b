"""The report's sections that rest on `cfo analyze`. Without it, they say so."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cfo._analysis.findings import (
    LEAST_SHOWN,
    PRICE_REMARKS,
    describe_chi_square,
    describe_doubts,
    describe_yield,
    strong_pairs,
)
from cfo._report.design import unit_of_limit
from cfo._report.markup import Marked, number, table, tag
from cfo._report.words import bound_reached
from cfo._store.reuse.specifications import describe_tolerance
from cfo._study.survey import Survey
from cfo.plot._common import is_logarithmic

_MOST_QUANTITIES = 7
_NOT_YET = (
    "This needs further runs. If the model is a program or a function, `cfo analyze` makes them, "
    "or cfo.analyze from Python."
)


def prices(survey: Survey, analysis: dict[str, Any] | None) -> Iterator[str]:
    """Yield the section on what each limit and bound costs."""
    assert survey.best is not None
    x = survey.x[survey.best]
    margins = {one.name: one for one in survey.result.margins}
    yield tag("h2", "What do the limits cost?")
    if not (margins or any(bound_reached(survey.variables[k], x[k]) for k in survey.free)):
        yield tag("p", "Nothing: there are no constraints, and no variable is at a bound.")
        return
    if analysis is None:
        yield tag("p", _NOT_YET, "note")
        return
    values = survey.design(survey.best)
    unit = survey.problem.unit(survey.specification.value)
    rows = []
    limits = [
        (name, price, margins[name].value if name in margins else 0, unit_of_limit(survey, name))
        for name, price in analysis.get("prices", {}).items()
    ]
    for name, price in analysis.get("bound_prices", {}).items():
        limits.append((f"The bound of {name}", price, values[name], survey.problem.unit(name)))
    for title, price, level, own in limits:
        if price:
            rate = f"{number(price, 3, unit)} per {own or 'unit'}"
        else:
            rate = "0, not active"
        if price and level:
            gain = number(abs(price * level) / 100, 2, unit)
        else:
            gain = ""
        rows.append((title, rate, gain))
    if rows:
        text = (
            "A price is the change in the best value for each unit by which that limit is raised."
        )
        yield tag("p", f"{text} It holds for small changes.", "lead")
    yield table(("Limit", "Price", "Gain if it is loosened by 1%"), rows)
    yield from (tag("p", remark) for remark in analysis[PRICE_REMARKS])


def influence(
    survey: Survey, analysis: dict[str, Any] | None, errors: dict[str, float]
) -> Iterator[str]:
    """Yield the section on which variables matter, and on how well a fit determines them."""
    yield tag("h2", "Which variables matter?")
    is_fit = survey.specification.residuals is not None
    if errors:
        yield from _determination(survey, errors)
    if analysis is None:
        text = _NOT_YET
        if errors:
            text = (
                "The standard errors come from the search's own runs. `cfo analyze` checks them, "
                "and adds their correlations."
            )
        yield tag("p", text, "note")
        return
    yield from (tag("p", f"Chi-square: {line}.") for line in describe_chi_square(analysis))
    pairs = strong_pairs(analysis.get("correlations", {}))
    if pairs:
        text = ", ".join(f"{a} and {b} ({r:+.3f})" for a, b, r in pairs[:20])
        yield tag("p", f"Strongly correlated, so that one can make up for the other: {text}.")
    for remark in analysis["remarks"]:
        if remark not in analysis[PRICE_REMARKS]:
            yield tag("p", remark)
    slopes = dict(list(analysis["slopes"].items())[is_fit:])  # a best fit's value has none
    if any(slopes.values()):
        yield from _effects(survey, slopes, analysis["doubts"])


def robustness(survey: Survey, analysis: dict[str, Any] | None) -> Iterator[str]:
    """Yield the section on tolerances and the yield."""
    yield tag("h2", "How robust is it?")
    asked = survey.problem.min_yield
    tolerances = None
    if analysis:
        tolerances = analysis["spec"].get("tolerances")
    if not tolerances and survey.problem.tolerances:
        given = survey.problem.tolerances.given
        tolerances = {name: tolerance.settings() for name, tolerance in given.items()}
    if not tolerances:
        text = "That is not known, since no tolerances were given."
        if any(one.active for one in survey.result.margins):
            text += " A design on a limit fails in about half of the parts that are built from it."
        yield tag("p", f"{text} With tolerances, `cfo analyze` measures the yield.", "note")
        return
    if analysis and analysis["samples"]:
        measured = describe_yield(analysis)
    else:
        measured = {}
    share = survey.result.yield_share
    lines = {
        "Yield asked for": f"at least {100 * asked:g}%" if asked else "",
        "Estimated": "" if share is None else f"{share:.1%}, by the search's surrogates",
        "Measured": measured.get("Yield", "not yet: run `cfo analyze`"),
        "Failing": measured.get("Failing", ""),
    }
    yield table(("", ""), (line for line in lines.items() if line[1]))
    if analysis and measured:
        blame = analysis["blame"]
    else:
        blame = {}
    rows = (
        (
            name,
            describe_tolerance(one),
            Marked(f"{blame[name]:.0%}", "bar", blame[name]) if blame else "",
        )
        for name, one in tolerances.items()
    )
    yield table(("Variable", "Tolerance, ±", "Share of the blame"), rows)
    yield tag("p", "Unless it is uniform, a tolerance is three standard deviations.", "note")


def _determination(survey: Survey, errors: dict[str, float]) -> Iterator[str]:
    assert survey.best is not None
    values = survey.design(survey.best)
    shares = {
        name: abs(error / values[name]) if abs(values[name]) > LEAST_SHOWN * error else math.inf
        for name, error in errors.items()
    }
    kind = "They are scaled by the scatter about the fit."
    if survey.specification.absolute_sigma:
        kind = "They take the residuals as standard deviations (absolute_sigma)."
    text = f"Small standard errors mean that the data fix those variables well. {kind}"
    yield tag("p", text, "lead")

    rows: list[tuple[str, str | Marked]] = []
    for name, share in sorted(shares.items(), key=lambda pair: pair[1]):
        if share < math.inf:
            rows.append((name, Marked(f"{number(100 * share, 2)}%", "bar", min(share, 1))))
        elif errors[name] < math.inf:
            rows.append((name, "near zero"))
        else:
            rows.append((name, "not determined"))
    yield table(("Variable", "Standard error, over the value"), rows)


def _effects(survey: Survey, slopes: dict[str, Any], doubts: dict[str, Any]) -> Iterator[str]:
    """Yield a table of what a step of 1% in each variable does to each quantity."""
    assert survey.best is not None
    values = survey.design(survey.best)
    steps = {}
    for one in survey.variables:
        low, high = one["bounds"]
        name = one["name"]
        if name in next(iter(slopes.values())):
            if is_logarithmic(one):
                span = values[name] * math.log(high / low)
            else:
                span = high - low
            steps[name] = span / 100
    shown = list(slopes)[:_MOST_QUANTITIES]
    effects = np.array([[slopes[k][name] * step for k in shown] for name, step in steps.items()])
    sizes = np.nan_to_num(np.abs(effects))
    shares = sizes / (sizes.max(axis=0) + 1e-300)
    names = list(steps)
    rows = []
    for row in np.argsort(-shares.sum(axis=1), kind="stable").tolist():
        name = names[row]
        cells = [
            Marked(number(effect, 2) + "?" * (name in doubts.get(quantity, ())), "bar", share)
            for quantity, effect, share in zip(shown, effects[row], shares[row], strict=True)
        ]
        rows.append(
            (name, Marked(number(steps[name], 2, survey.problem.unit(name)), "number"), *cells)
        )
    text = "How much each quantity changes when one variable rises by a step of 1% of its range."
    yield tag("p", text, "lead")
    header = map(survey.titled, shown)
    yield table(("Variable", "Step", *header), rows)
    notes = describe_doubts({k: doubts[k] for k in shown if k in doubts})
    if notes:
        yield tag("p", f"A ? marks a doubtful slope. {'. '.join(notes)}.", "note")
    if len(slopes) > len(shown):
        yield tag("p", "`cfo analyze` prints the slopes of the other quantities.", "note")
