"""The report's first sections: what the design is, and whether it meets each limit."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from cfo._analysis.findings import with_error
from cfo._problem.constraints import Inequality
from cfo._problem.expressions.units import of_difference
from cfo._problem.outputs import is_public
from cfo._problem.rows import RowName
from cfo._report import pictures
from cfo._report.curves import Curve, Curves
from cfo._report.fits import fits_in
from cfo._report.impedances import loci_in
from cfo._report.markup import Marked, image, number, table, tag
from cfo._report.words import bound_reached, describe_output, describe_value
from cfo._result import Margin
from cfo._store.reuse.specifications import describe_case, describe_variable
from cfo._study.survey import Survey

_MOST_CURVES = 9
_MOST_FITS = 4
_MOST_CHARTS = 3


def design(survey: Survey, curves: Curves | None, errors: dict[str, float]) -> Iterator[str]:
    """Yield the section that shows the best design, with its outputs and pictures."""
    assert survey.best is not None
    if len(survey.front) > 1:
        title = "A balanced design"
    else:
        title = "The design"
    yield tag("h2", title if survey.is_feasible else "The closest design")
    values = survey.design(survey.best)
    rows = []
    for column in survey.own:
        variable = survey.variables[column]
        name = variable["name"]
        side = bound_reached(variable, survey.x[survey.best, column])
        value = describe_value(values[name], 6)
        if name in errors:
            value = with_error(values[name], errors[name]).replace("+/-", "±")
        state = Marked(f"at its {side} bound", "active") if side else ""
        if column in survey.free:
            span = describe_variable(variable)
        else:
            span = "constant"
        rows.append((name, Marked(value, "number"), survey.problem.unit(name), span, state))
    yield table(("Variable", "Value", "Unit", "Range", ""), rows)
    yield from _fields_of_rows({name: values[name] for name, *_ in rows})
    if errors:
        yield tag("p", "Each ± is a standard error.", "note")
    for fit in fits_in(curves)[:_MOST_FITS] if curves else ():
        yield image(pictures.fit(fit), "The fit over its data, and the residuals")
    yield _outputs(survey)
    yield from (tag("p", text, "note") for text in survey.stored.references())
    if curves:
        loci = loci_in(curves)[:_MOST_CHARTS]
        if loci:
            yield image(pictures.smith_charts(loci), "A Smith chart")
        drawn = {locus.name for locus in loci}
        yield from _drawn(curves.without_limits(drawn), "The outputs that are arrays")


def _fields_of_rows(values: dict[str, Any]) -> Iterator[str]:
    """Show the fields of the chosen rows, in one table for all that have the same columns."""
    tables = defaultdict[tuple[str, ...], list[tuple[str | Marked, ...]]](list)
    for name, row in values.items():
        if isinstance(row, RowName):
            fields = {field: cell for field, cell in row.fields.items() if cell != row}
            cells = ["" if cell is None else describe_value(cell, 6) for cell in fields.values()]
            tables[tuple(fields)].append((name, row, *(Marked(cell, "number") for cell in cells)))
    for columns, rows in tables.items():
        yield table(("Variable", "Row", *columns), rows)


def limits(survey: Survey, curves: Curves | None) -> Iterator[str]:
    """Yield the section that shows each constraint's margin."""
    yield tag("h2", "Does it meet each limit?")
    margins = survey.result.margins
    if not margins:
        yield tag("p", "There are no constraints.")
        return
    rows: list[tuple[str | Marked, ...]] = []
    for one in margins:
        if one.name in one.text:
            title = one.text
        else:
            title = f"{one.name}: {one.text}"
        unit = unit_of_limit(survey, one.name)
        figures = (
            Marked(number(x, digits, own), "number")
            for x, digits, own in ((one.value, 5, unit), (one.margin, 3, of_difference(unit)))
        )
        rows.append((title, *figures, _marked(one), one.case or ""))
    yield table(("Constraint", "Value", "Margin", "State", "Tightest in case"), rows)
    if survey.cases.are_named:
        yield tag("p", "The margins in each case. A negative one is a violation.", "lead")
        by_constraint = survey.margins_by_case()
        cells = [[_marked(one, number(one.margin, 3)) for one in some] for some in by_constraint]
        header = [some[0].name for some in by_constraint]
        yield table(("Case", *header), zip(survey.cases.names, *cells, strict=True))
    yield from _drawn(curves.with_limits() if curves else [], "The arrays with their limits")


def unit_of_limit(survey: Survey, name: str) -> str:
    """Find the unit of what a constraint limits. It is empty unless its sides agree."""
    for one in survey.specification.constraints:
        if one.name == name and isinstance(one, Inequality):
            units = {
                survey.problem.unit(side.measured.text) if side.measured else ""
                for side in one.sides
            }
            if len(units) != 1:
                return ""
            return units.pop()
    return str(survey.problem.units.get(name, ""))


def _outputs(survey: Survey) -> str:
    names = [name for name in survey.best_outputs[0] if is_public(name)]
    if survey.cases.are_named:
        titles = [
            name if "=" in name else f"{name} ({describe_case(dict(case))})"
            for name, case in survey.cases.values.items()
        ]
        header = map(survey.titled, names)
        rows = ([_shown(case.get(name, np.nan)) for name in names] for case in survey.best_outputs)
        return table(("Case", *header), ((k, *row) for k, row in zip(titles, rows, strict=True)))
    outputs = (
        (name, _shown(survey.best_outputs[0][name]), survey.problem.unit(name)) for name in names
    )
    if names == ["value"]:
        return ""
    return table(("Output", "Value", "Unit"), outputs)


def _shown(output: object) -> str:
    return describe_output(output, 5)


def _marked(margin: Margin, text: str = "") -> Marked:
    if margin.active:
        kind = "active"
    elif margin.margin >= 0:
        kind = ""
    else:
        kind = "violated"
    return Marked(text or kind or "met", kind)


def _drawn(found: list[Curve], description: str) -> Iterator[str]:
    if found:
        yield image(pictures.curves(found[:_MOST_CURVES]), description)
    if len(found) > _MOST_CURVES:
        yield tag("p", f"These are the first {_MOST_CURVES} of {len(found)} arrays.", "note")
