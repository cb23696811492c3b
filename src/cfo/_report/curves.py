"""Finds what to draw of the best design: its arrays, each under its mask of limits."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cfo._problem.constraints import Band, Inequality
from cfo._problem.expressions.functions import pick
from cfo._problem.expressions.nodes import ERRORS, Node, Scope, combine, strictly
from cfo._problem.outputs import is_public
from cfo._study.survey import Survey
from cfo._types import Array

ENTRY = "Entry"  # the axis of an array that has no other
_MOST_ENTRIES = 300  # without an axis, a longer array is a mesh's, and no curve
_FREQUENCIES = ("f", "freq", "frequency")
_AXES = ("t", "time", "times", *_FREQUENCIES)  # which may differ from run to run
_HERTZ = (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3), ("Hz", 1.0))
_SURELY_HERTZ = 1e5  # from which a frequency without a unit is taken to be in hertz


class MaskEdge(NamedTuple):
    """A limit along a curve. Its `levels` are NaN outside the band in which it holds."""

    levels: Array
    is_upper: bool


class Trace(NamedTuple):
    """A curve in one case. `goal` marks the entries that the value takes, if that is not all."""

    case: str
    x: Array
    y: Array
    mask: list[MaskEdge]
    goal: Array | None


class Curve(NamedTuple):
    title: str
    axis: str
    lines: list[Trace]


@dataclass
class _Response:
    """A `whole` array, with the parts of it that are `limited`, and those in the value.

    Each limited part has a function that gives its limit, and whether that is an upper one.
    """

    whole: Node
    limited: list[tuple[Node, Any, bool]] = field(default_factory=list)
    in_goal: list[Node] = field(default_factory=list)


class Curves:
    """The best design's arrays, ready to draw. `scopes` has its values and outputs, by case."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        specification = survey.specification
        scopes = map(specification.scope, survey.best_runs, survey.best_outputs)
        self.scopes = dict(zip(survey.cases.names, scopes, strict=True))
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
        self._responses: dict[Any, _Response] = {}
        self._gather_limits()
        self._gather_goals()

    def with_limits(self) -> list[Curve]:
        """List the arrays that a constraint limits."""
        curves = (self._curve(one) for one in self._responses.values() if one.limited)
        return list(filter(None, curves))

    def without_limits(self, drawn: set[str]) -> list[Curve]:
        """List the other arrays, but for the outputs that are `drawn` in another way."""
        specification = self.survey.specification
        responses = [one for one in self._responses.values() if not one.limited]
        drawn = {
            *drawn,
            *self._axes,
            *(specification.residuals.names if specification.residuals else ()),
        }
        for response in self._responses.values():
            if response.whole.operation in ("name", "db", "abs"):
                drawn.update(response.whole.names if len(response.whole.names) == 1 else ())
        for name in self._arrays:
            if name not in drawn and name.isidentifier():
                node = specification.parse(name)
                if _form(node) not in self._responses:
                    responses += [_Response(node)]
        curves = filter(None, map(self._curve, responses))
        return [one for one in curves if one.axis != ENTRY or len(one.lines[0].x) <= _MOST_ENTRIES]

    def axis(self, scope: Scope, length: int) -> tuple[str, Array]:
        """Find the title and the places for an array of that length."""
        for name in self._axes:
            if np.size(scope.get(name, 0)) == length:
                return self.in_readable_unit(name, scope[name])
        return ENTRY, np.arange(length)

    def in_readable_unit(self, name: str, places: Array) -> tuple[str, Array]:
        """Give an axis its title. One in hertz gets the prefix that suits it."""
        unit = self.survey.problem.unit(name)
        largest = np.nanmax(np.abs(places), initial=0)
        is_frequency = name.rpartition(".")[2].lower() in _FREQUENCIES and largest >= _SURELY_HERTZ
        is_frequency |= self.survey.stored.key_of(name).lower() == "frequency"
        if unit.lower() != "hz" and (unit or not is_frequency):
            return self.survey.titled(name), places
        unit, size = next(pair for pair in _HERTZ if pair[1] <= max(largest, 1))
        is_over_decades = places.min() > 0 and largest > 1000 * places.min()
        if is_over_decades:
            return f"{name} (Hz)", places
        return f"{name} ({unit})", places / size

    def _response_of(self, part: Node) -> _Response:
        whole = _without_picking(part)
        return self._responses.setdefault(_form(whole), _Response(whole))

    def _gather_limits(self) -> None:
        specification = self.survey.specification
        for one in specification.constraints:
            for side in one.sides if isinstance(one, Inequality) else ():
                if side.measured:
                    part = _without_extremes(side.measured)
                    self._response_of(part).limited.append((part, side.limit, side.is_upper))
            if isinstance(one, Band) and min(one.names) in self._arrays:
                with suppress(ValueError):  # its name is no word
                    part = specification.parse(min(one.names))
                    for limit, is_upper in ((one.lower, False), (one.upper, True)):
                        edge = part, lambda _, limit=limit: limit, is_upper
                        if np.isfinite(limit).all():
                            self._response_of(part).limited += [edge]

    def _gather_goals(self) -> None:
        specification = self.survey.specification
        texts = specification.goals or ([] if specification.residuals else [specification.value])
        for text in filter(None, texts):
            for node in specification.parse(text).parts():
                if node.operation in ("min", "max", "mean") and len(node.operands) == 1:
                    part = node.operands[0]
                    if _without_picking(part) is not part:
                        self._response_of(part).in_goal.append(part)

    def _curve(self, response: _Response) -> Curve | None:
        node = response.whole
        lines = []
        title = node.text
        axis = ENTRY
        for case, scope in self.scopes.items():
            with suppress(*ERRORS, KeyError), strictly():
                y = node.evaluate(scope)
                if np.size(y) > 1 and node.kind == "number":
                    if np.iscomplexobj(y):
                        title, y = f"abs({node.text})", np.abs(y)
                    axis, x = self.axis(scope, len(y))
                    lines.append(Trace(case, x, y, *_bands(response, scope, len(y))))
        if not lines:
            return None
        return Curve(self.survey.titled(title), axis, lines)


def _bands(response: _Response, scope: Scope, length: int) -> tuple[list[MaskEdge], Array | None]:
    """Work out an array's mask, and which of its entries the value takes."""
    mask = []
    for part, limit, is_upper in response.limited:
        levels = np.full(length, np.nan)
        levels[_places(part, scope, length)] = limit(scope)
        mask.append(MaskEdge(levels, is_upper))
    goal = np.zeros(length, bool)
    for part in response.in_goal:
        goal[_places(part, scope, length)] = True
    if not response.in_goal:
        return mask, None
    return mask, goal


def _without_extremes(node: Node) -> Node:
    while node.operation in ("min", "max") and len(node.operands) == 1:
        node = node.operands[0]
    return node


def _is_picking(node: Node) -> bool:
    """Tell whether it takes a band of an array, and not one entry."""
    if node.operation != "index":
        return False
    index = node.operands[1]
    return (
        index.kind == "truth"
        or index.operation == "slice"
        or not (index.names or np.isscalar(index.evaluate({})))
    )


def _without_picking(node: Node) -> Node:
    """Make the expression for the whole array, of which this one may take a band."""
    if _is_picking(node):
        return _without_picking(node.operands[0])
    is_total = node.operation in ("min", "max", "mean", "sum", "interp", "index", "diff")
    if is_total:
        operands = node.operands
    else:
        operands = tuple(map(_without_picking, node.operands))
    if node.function is None or operands == node.operands:
        return node
    text = node.text
    for old, new in zip(node.operands, operands, strict=True):
        text = text.replace(old.text, new.text)
    return combine(node.operation, node.function, operands, text, node.kind)


def _places(node: Node, scope: Scope, length: int) -> Array:
    """List the entries of the whole array that an expression takes."""
    if _is_picking(node):
        above = _places(node.operands[0], scope, length)
        return np.atleast_1d(pick(above, node.operands[1].evaluate(scope)))
    picking = [one for one in node.operands if _without_picking(one) is not one]
    is_whole = not picking or _without_picking(node) is node
    if is_whole:
        return np.arange(length)
    return _places(picking[0], scope, length)


def _form(node: Node) -> Any:
    """Describe an expression in a way that does not depend on how it was written."""
    if node.operands:
        return node.operation, *map(_form, node.operands)
    return node.text
