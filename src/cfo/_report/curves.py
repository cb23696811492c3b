"""Finds what to draw of the best design: its arrays with their limits, and a fit over its data."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from cfo._problem.constraints import Band, Inequality
from cfo._problem.expressions.functions import pick
from cfo._problem.expressions.nodes import ERRORS, Node, Scope, strictly
from cfo._problem.outputs import is_public
from cfo._study.survey import Survey
from cfo._types import Array

_ENTRY, _MOST_ENTRIES = "Entry", 300  # without an axis, a longer array is a mesh's, and no curve
_AXES = ("t", "time", "times", "f", "freq", "frequency")  # which may differ from run to run


class Trace(NamedTuple):
    """One case's. `beside` are its limits, or for a fit the data and the residuals."""

    case: str
    x: Array
    y: Array
    beside: list[Array]


class Curve(NamedTuple):
    title: str
    axis: str
    lines: list[Trace]


class Curves:
    def __init__(self, survey: Survey) -> None:
        self._survey, specification = survey, survey.specification
        scopes = map(specification.scope, survey.best_runs, survey.best_outputs)
        self._scopes = dict(zip(survey.cases.names, scopes, strict=True))
        own = survey.best_outputs[0]
        self._arrays = [name for name, one in own.items() if is_public(name) and np.size(one) > 1]
        others = [survey.outputs[k] for k in np.flatnonzero(survey.serves)[:3]]
        self._axes = [
            name
            for name in self._arrays
            if np.isrealobj(own[name]) and (np.diff(own[name]) >= 0).all() and np.ptp(own[name])
            if name.lower() in _AXES
            or all(np.array_equal(own[name], run.get(name, 0)) for run in others)
        ]
        self._limited = self._limited_arrays()

    def with_limits(self) -> list[Curve]:
        return [c for node, limits in self._limited.values() if (c := self._curve(node, limits))]

    def without_limits(self) -> list[Curve]:
        fitted = self._survey.specification.residuals
        drawn = {*self._limited, *self._axes, *(fitted.names if fitted else ())}
        names = [name for name in self._arrays if name not in drawn and name.isidentifier()]
        nodes = (self._survey.specification.parse(name) for name in names)
        curves = filter(None, (self._curve(node, []) for node in nodes))
        return [one for one in curves if one.axis != _ENTRY or len(one.lines[0].x) <= _MOST_ENTRIES]

    def fits(self) -> list[Curve]:
        """Without data in the residuals, a line has only those beside it, and no `y`."""
        whole = self._survey.specification.residuals
        parts = () if whole is None else whole.operands if whole.operation == "list" else (whole,)
        return [curve for part in parts if (curve := self._fit(part))]

    def _limited_arrays(self) -> dict[str, tuple[Node, list[Any]]]:
        found: dict[str, tuple[Node, list[Any]]] = {}
        for one in self._survey.specification.constraints:
            for side in one.sides if isinstance(one, Inequality) else ():
                node = side.measured
                while node and node.operation in ("min", "max") and len(node.operands) == 1:
                    node = node.operands[0]
                if node:
                    found.setdefault(node.text, (node, []))[1].append(side.limit)
            if isinstance(one, Band) and (name := min(one.names)) in self._arrays:
                limits = [lambda _, k=k: k for k in (one.lower, one.upper) if np.isfinite(k).all()]
                with suppress(ValueError):  # its name is no word
                    found[name] = self._survey.specification.parse(name), limits
        return found

    def _curve(self, node: Node, limits: list[Any]) -> Curve | None:
        lines, title, axis = [], node.text, _ENTRY
        for case, scope in self._scopes.items():
            with suppress(*ERRORS, KeyError), strictly():
                if np.size(y := node.evaluate(scope)) > 1:
                    axis, x = self._axis(node, scope, len(y))
                    title = f"abs({node.text})" if np.iscomplexobj(y) else title
                    beside = [np.broadcast_to(limit(scope), len(y)) for limit in limits]
                    lines.append(Trace(case, x, np.abs(y) if np.iscomplexobj(y) else y, beside))
        return (
            Curve(self._survey.titled(title), self._survey.titled(axis), lines) if lines else None
        )

    def _axis(self, node: Node, scope: Scope, length: int) -> tuple[str, Array]:
        """What is picked from an array keeps its places."""
        picking = next((one for one in node.parts() if one.operation == "index"), None)
        for name in self._axes:
            axis = scope[name]
            if len(axis) != length and picking:
                with suppress(*ERRORS):
                    axis = pick(axis, picking.operands[1].evaluate(scope))
            if np.size(axis) == length:
                return name, axis
        return _ENTRY, np.arange(length)

    def _fit(self, node: Node) -> Curve | None:
        difference = node
        while difference.operation in ("*", "/") and (rest := self._modelled(difference)):
            difference = rest
        modelled = self._modelled(difference) if difference.operation == "-" else None
        measured = modelled and next(one for one in difference.operands if one is not modelled)
        places = next((one.operands[0] for one in node.parts() if one.operation == "interp"), None)
        lines, axis = [], _ENTRY
        for case, scope in self._scopes.items():
            with suppress(*ERRORS, KeyError), strictly():
                residuals = np.ravel(node.evaluate(scope))
                axis, x = self._places(places, measured, scope, len(residuals))
                sides = [one.evaluate(scope) if one else np.nan for one in (modelled, measured)]
                y, data, residuals = (
                    np.abs(one) if np.iscomplexobj(one) else one
                    for one in np.broadcast_arrays(*sides, residuals)
                )
                lines.append(Trace(case, x, y, [data, residuals]))
        return Curve(measured.text if measured else "", axis, lines) if lines else None

    def _modelled(self, node: Node) -> Node | None:
        """The one operand that depends on more than data."""
        constants = next(iter(self._survey.cases.values.values())).keys()
        found = [one for one in node.operands if not one.names <= constants]
        return found[0] if len(found) == 1 else None

    def _places(
        self, places: Node | None, measured: Node | None, scope: Scope, length: int
    ) -> tuple[str, Array]:
        """Where `interp` reads the curve, or else another column of the data."""
        tables = self._survey.specification.vocabulary.data.items()
        texts = (f"{name}.{k}" for name, one in tables for k in one.columns[0] if k.isidentifier())
        columns = [text for text in texts if not (measured and text in measured.text)]
        for node in [*filter(None, [places]), *map(self._survey.specification.parse, columns)]:
            if np.size(x := node.evaluate(scope)) == length and np.isrealobj(x):
                return node.text, np.ravel(x)
        return _ENTRY, np.arange(length)
