"""Finds the terms behind a worst case or a sum of squares, which are smoother than the whole."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cfo._problem.expressions.functions import is_complex, magnitude
from cfo._problem.expressions.nodes import Node, Scope
from cfo._types import Array

_RISING = ("sqrt", "log", "log10", "log2", "exp")
_ROOTS_OF_SQUARES = ("norm", "rms", "hypot")

Values = Callable[[Scope], list[Any]]


class Form(NamedTuple):
    """A sum: of `squares` squared, of the largest entry of each of `groups`, and of `rest`.

    If it `is_exact`, it differs from the cost by a constant at most.
    """

    squares: list[Values]
    groups: list[Values]
    rest: list[tuple[float, Node]]
    is_exact: bool

    @property
    def is_plain(self) -> bool:
        return not (self.squares or self.groups)

    def evaluate(self, scope: Scope) -> tuple[Array, tuple[Array, ...]]:
        """The squares and the groups. The rest is part of the first group, or a group of one."""
        squares = np.hstack([[], *(part for values in self.squares for part in values(scope))])
        groups = [np.hstack(values(scope)) for values in self.groups]
        if self.rest:
            rest = np.ravel(sum(weight * node.evaluate(scope) for weight, node in self.rest))
            groups[:1] = [groups[0] + rest if groups else rest]
        return squares, tuple(groups)


def form_of_cost(node: Node, weight: float) -> Form:
    """A form that rises and falls with `weight * node`."""
    is_exact = True
    while len(parts := _summands(node, weight, keep_constants=False)) == 1:
        weight, node = parts[0]
        is_root = node.operation == "**" and node.operands[1].factor == 0.5
        if not (is_root or (node.operation in _RISING and len(node.operands) == 1)):
            break
        node, weight, is_exact = node.operands[0], math.copysign(1, weight), False
    if node.operation in _ROOTS_OF_SQUARES and weight > 0 and len(parts) == 1:
        return Form([_roots(operand, 1.0, False) for operand in node.operands], [], [], False)
    form = Form([], [], [], is_exact)
    for weight, part in parts:
        if weight > 0 and (squares := _squares(part, weight)):
            form.squares.extend(squares)
        elif _is_worst_case(part, weight):
            form.groups.append(_candidates(part, weight))
        else:
            form.rest.append((weight, part))
    return form


def terms_of_excess(smaller: Node, larger: Node) -> Values | None:
    """Terms that are all at most zero just if `smaller <= larger`, if it holds one worst case."""
    parts = _summands(smaller, 1.0, True) + _summands(larger, -1.0, True)
    worst = [part for part in parts if _is_worst_case(part[1], part[0])]
    if len(worst) != 1:
        return None
    parts.remove(worst[0])
    weight, node = worst[0]
    candidates = _candidates(node, weight)

    def terms(scope: Scope) -> list[Any]:
        rest = sum(weight * part.evaluate(scope) for weight, part in parts)
        if np.ndim(rest) and not np.ndim(node.evaluate(scope)):
            rest = np.max(rest)
        return [candidate + rest for candidate in candidates(scope)]

    return terms


def _summands(node: Node, weight: float, keep_constants: bool) -> list[tuple[float, Node]]:
    if not node.names:
        return [(weight, node)] if keep_constants else []
    if node.operation in ("+", "-"):
        (left, right), sign = node.operands, 1 if node.operation == "+" else -1
        return [
            *_summands(left, weight, keep_constants),
            *_summands(right, sign * weight, keep_constants),
        ]
    inner, scaled = _without_factor(node, weight)
    return [(weight, node)] if inner is node else _summands(inner, scaled, keep_constants)


def _without_factor(node: Node, weight: float) -> tuple[Node, float]:
    if node.operation == "negative":
        return node.operands[0], -weight
    if node.operation in ("*", "/"):
        left, right = node.operands
        if right.factor:
            return left, weight * right.factor if node.operation == "*" else weight / right.factor
        if left.factor and node.operation == "*":
            return right, weight * left.factor
    return node, weight


def _is_worst_case(node: Node, weight: float) -> bool:
    return node.operation in (("max", "abs") if weight > 0 else ("min",))


def _candidates(node: Node, weight: float) -> Values:
    """Values of which `weight * node` is the largest."""
    inner, scaled = _without_factor(node, weight)
    if inner is not node:
        return _candidates(inner, scaled)
    if not _is_worst_case(node, weight):
        return lambda scope: [weight * node.evaluate(scope)]
    if node.operation != "abs":
        parts = [_candidates(operand, weight) for operand in node.operands]
        return lambda scope: [value for part in parts for value in part(scope)]

    def both_signs(scope: Scope) -> list[Any]:
        value = node.operands[0].evaluate(scope)
        return (
            [weight * magnitude(value)] if is_complex(value) else [weight * value, -weight * value]
        )

    return both_signs


def _squares(node: Node, weight: float, is_mean: bool = False) -> list[Values] | None:
    """Values whose squares add up to `weight * node`, summed over its entries."""
    if node.operation in ("sum", "mean", "list") and not is_mean:
        if node.operation == "list" and len(node.operands) > 1:
            parts = [(weight, operand) for operand in node.operands]
        else:
            parts = _summands(node.operands[0], weight, True)
        found = [w > 0 and _squares(part, w, node.operation == "mean") for w, part in parts]
        return [values for some in found if some for values in some] if all(found) else None
    if node.operation == "**" and node.operands[1].factor == 2:
        return [_roots(node.operands[0], weight, is_mean)]
    if node.operation not in ("*", "/"):
        return None
    left, right = node.operands
    if node.operation == "*" and left.text == right.text:
        return [_roots(left, weight, is_mean)]
    if node.operation == "*" and left.operation != "**":
        left, right = right, left
    if left.operation == "**" and left.operands[1].factor == 2:  # a square with a weight
        return [_roots(left.operands[0], weight, is_mean, right, node.operation == "/")]
    return None


def _roots(
    node: Node, weight: float, is_mean: bool, factor: Node | None = None, divides: bool = False
) -> Values:
    """A negative `factor` has no root, so at such a point there are no terms."""
    parts = node.operands if node.operation in ("abs", "norm", "hypot") else (node,)

    def roots(scope: Scope) -> list[Any]:
        scale = weight
        if factor is not None:
            scale = scale / factor.evaluate(scope) if divides else scale * factor.evaluate(scope)
        found = []
        for part in parts:
            value = part.evaluate(scope)
            root = np.sqrt(
                scale / np.size(value) if is_mean and node.operation != "norm" else scale
            )
            found += [root * value.real, root * value.imag] if is_complex(value) else [root * value]
        return found

    return roots
