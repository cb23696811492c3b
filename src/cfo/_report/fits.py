"""Finds what to draw of a fit: the model over its data, and the residuals."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cfo._problem.expressions.functions import pick
from cfo._problem.expressions.nodes import ERRORS, Node, Scope, strictly
from cfo._report.curves import ENTRY, Curves
from cfo._types import Array


class FitTrace(NamedTuple):
    """One case of a fit. `model` and `data` are NaN if the residuals do not tell them apart."""

    case: str
    x: Array
    model: Array
    data: Array
    residuals: Array


class Fit(NamedTuple):
    title: str
    axis: str
    lines: list[FitTrace]


def fits_in(curves: Curves) -> list[Fit]:
    """Make a `Fit` for each kind of residual."""
    whole = curves.survey.specification.residuals
    if whole is None:
        return []
    if whole.operation == "list":
        parts = whole.operands
    else:
        parts = (whole,)
    fits = (_fit(curves, part) for part in parts)
    return [fit for fit in fits if fit]


def _fit(curves: Curves, node: Node) -> Fit | None:
    """Take a residual apart into model and data, in each case. Return None if that fails."""
    difference = node
    picks = list[Node]()
    while difference.operation in ("*", "/", "index"):  # a weight, or a pick of entries
        rest = _modelled(curves, difference)
        if rest is None:
            break
        if difference.operation == "index":
            picks += difference.operands[1:]
        difference = rest
    modelled = None
    if difference.operation == "-":
        modelled = _modelled(curves, difference)
    measured = modelled and next(one for one in difference.operands if one is not modelled)
    lines = []
    axis = ENTRY
    for case, scope in curves.scopes.items():
        with suppress(*ERRORS, KeyError), strictly():
            residuals = np.ravel(node.evaluate(scope))
            if picks:
                length = np.size(difference.evaluate(scope))
            else:
                length = len(residuals)
            axis, x = _axis(curves, node, measured, scope, length)
            sides = [one.evaluate(scope) if one else np.nan for one in (modelled, measured)]
            columns = np.broadcast_arrays(x, *sides)
            for index in reversed(picks):
                columns = tuple(pick(column, index.evaluate(scope)) for column in columns)
            sizes = (np.abs(one) if np.iscomplexobj(one) else one for one in (*columns, residuals))
            lines.append(FitTrace(case, *np.broadcast_arrays(*sizes)))
    if not lines:
        return None
    return Fit(measured.text if measured else "", axis, lines)


def _modelled(curves: Curves, node: Node) -> Node | None:
    """Find the one operand that depends on more than data."""
    constants = next(iter(curves.survey.cases.values.values())).keys()
    found = [one for one in node.operands if not one.names <= constants]
    if len(found) != 1:
        return None
    return found[0]


def _axis(
    curves: Curves, node: Node, measured: Node | None, scope: Scope, length: int
) -> tuple[str, Array]:
    """Take the places at which `interp` reads the curve, or else another column of the data."""
    specification = curves.survey.specification
    places = [one.operands[0] for one in node.parts() if one.operation == "interp"][:1]
    for name, table in specification.vocabulary.data.items():
        texts = [f"{name}.{column}" for column in table.columns[0] if column.isidentifier()]
        places += [specification.parse(t) for t in texts if not (measured and t in measured.text)]
    for place in places:
        x = place.evaluate(scope)
        if np.size(x) == length and np.isrealobj(x):
            return curves.in_readable_unit(place.text, np.ravel(x))
    return ENTRY, np.arange(length)
