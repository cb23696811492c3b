"""Finds the terms behind a worst case or a sum of squares, which are smoother than the whole.

A logarithm has a pole at each null of its argument. So where a term is one, its tangent at the
level that matters takes its place: at the limit, or at the worst case. That is linear in the
argument, has the user's units, and lies on the same side of that level. But of logarithmic
variables, outputs are often products of powers. Then the logarithm is smoother, and it is kept.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cfo._problem.expressions.functions import FUNCTIONS, is_complex, magnitude
from cfo._problem.expressions.nodes import Node, Scope, combine
from cfo._types import Array

_RISING = ("sqrt", "log", "log10", "log2", "exp", "db")
_ROOTS_OF_SQUARES = ("norm", "rms", "hypot")
_LN_10 = 2.302585092994046
_LN_2 = 0.6931471805599453
_LOGARITHMS = {"log": 1.0, "log10": 1 / _LN_10, "log2": 1 / _LN_2, "db": 20 / _LN_10}  # times ln
_MOST_NULLS = 4  # entries of a complex quantity. More make a curve, which needs no octagon.
_HALF_ROOT = math.sqrt(0.5)
_exp = FUNCTIONS["exp"].apply
_log = FUNCTIONS["log"].apply

Values = Callable[[Scope], list[Any]]


class _Rising(NamedTuple):
    """The terms `factor * f(argument) + offset`, where f is ln, or else the square root."""

    factor: float
    argument: Any
    offset: Any
    is_root: bool

    def largest(self) -> float:
        """Find the largest term. An argument that is not above zero has none."""
        argument, offset = np.broadcast_arrays(np.ravel(self.argument), np.ravel(self.offset))
        has_term = argument > 0
        if not has_term.any():
            return -math.inf
        argument = argument[has_term]
        offset = offset[has_term]
        if not np.ndim(self.offset):  # which spares all logarithms but one
            argument = argument[[(self.factor * argument).argmax()]]
            offset = offset[:1]
        if self.is_root:
            rising = np.sqrt(argument)
        else:
            rising = _log(argument)
        return float((self.factor * rising + offset).max())

    def tangent(self, level: float) -> Any:
        """Give the terms on the tangent of f at the argument for which a term is at `level`."""
        reached = (level - self.offset) / self.factor
        if self.is_root:
            return level + self.factor * (self.argument / reached - reached) / 2
        return level + self.factor * (self.argument * _exp(-reached) - 1)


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
        """Compute the squares and the groups. The rest joins the first group, or is its own."""
        squares = np.hstack([[], *(part for values in self.squares for part in values(scope))])
        groups = [_group(values(scope)) for values in self.groups]
        if self.rest:
            rest = np.ravel(sum(weight * node.evaluate(scope) for weight, node in self.rest))
            if groups:
                groups[0] = groups[0] + rest
            else:
                groups = [rest]
        return squares, tuple(groups)


def _group(candidates: list[Any]) -> Array:
    """Join the candidates of a worst case, with each rising function on its tangent there."""
    if not any(type(one) is _Rising for one in candidates):
        return np.hstack(candidates)
    worst = max(one.largest() if type(one) is _Rising else np.max(one) for one in candidates)
    return np.hstack([one.tangent(worst) if type(one) is _Rising else one for one in candidates])


def form_of_cost(node: Node, weight: float, keeps_logarithms: bool) -> Form:
    """Find a form that rises and falls with `weight * node`."""
    is_exact = True
    while len(parts := _summands(node, weight, keep_constants=False)) == 1:
        weight, node = parts[0]
        is_root = node.operation == "**" and node.operands[1].factor == 0.5
        if not (is_root or (node.operation in _RISING and len(node.operands) == 1)):
            break
        if node.operation == "db" and not _is_size(node.operands[0]):
            if weight < 0 or keeps_logarithms:
                break
            return Form([_roots(node.operands[0], 1.0, False)], [], [], False)
        node = node.operands[0]
        weight = math.copysign(1, weight)
        is_exact = False
    if node.operation in _ROOTS_OF_SQUARES and weight > 0 and len(parts) == 1:
        return Form([_roots(operand, 1.0, False) for operand in node.operands], [], [], False)
    form = Form([], [], [], is_exact)
    for weight, part in parts:
        if weight > 0 and (squares := _squares(part, weight)):
            form.squares.extend(squares)
        elif _is_worst_case(part, weight):
            form.groups.append(_candidates(part, weight, not keeps_logarithms, False))
        else:
            form.rest.append((weight, part))
    return form


def terms_of_excess(smaller: Node, larger: Node, keeps_logarithms: bool) -> Values | None:
    """Find terms that are all at most zero just if `smaller <= larger`, if that has any."""
    parts = _summands(smaller, 1.0, True) + _summands(larger, -1.0, True)
    worst = [part for part in parts if _is_worst_case(part[1], part[0])]
    if not (worst or keeps_logarithms):
        worst = _rising_among(parts)
    if len(worst) != 1:
        return None
    parts.remove(worst[0])
    weight, node = worst[0]
    candidates = _candidates(node, weight, not keeps_logarithms, not keeps_logarithms)

    def terms(scope: Scope) -> list[Any]:
        rest = sum(weight * part.evaluate(scope) for weight, part in parts)
        if np.ndim(rest) and not np.ndim(node.evaluate(scope)):
            rest = np.max(rest)
        return [_with_offset(one, rest) for one in candidates(scope)]

    return terms


def _with_offset(candidate: Any, offset: Any) -> Any:
    """Add to a limit's candidate. A rising function goes onto its tangent at the limit."""
    if type(candidate) is _Rising:
        return candidate._replace(offset=candidate.offset + offset).tangent(0.0)
    return candidate + offset


def _argument(node: Node) -> Node:
    """Return what a rising function rises with. Decibels take the magnitude themselves."""
    argument = node.operands[0]
    if node.operation != "db" or _is_size(argument):
        return argument
    return combine("abs", magnitude, (argument,), argument.text, "number")


def _is_size(node: Node) -> bool:
    """Tell whether it is real and never negative, by its form alone."""
    if node.operation in ("max", "min"):
        return all(map(_is_size, node.operands))
    return node.operation in ("abs", *_ROOTS_OF_SQUARES)


def _rising_among(parts: list[tuple[float, Node]]) -> list[tuple[float, Node]]:
    """Pick a logarithm, or a root that hides a worst case. One that is added comes first."""
    found = [
        (weight, node)
        for weight, node in parts
        if len(node.operands) == 1 and node.names
        if node.operation in _LOGARITHMS
        or (node.operation == "sqrt" and _is_worst_case(node.operands[0], weight))
    ]
    return sorted(found, key=lambda part: part[0] < 0)[:1]


def _summands(node: Node, weight: float, keep_constants: bool) -> list[tuple[float, Node]]:
    """Split `weight * node` into the nodes that are added, each with its weight."""
    if not node.names:
        if not keep_constants:
            return []
        return [(weight, node)]
    if node.operation in ("+", "-"):
        left, right = node.operands
        if node.operation == "+":
            sign = 1
        else:
            sign = -1
        return [
            *_summands(left, weight, keep_constants),
            *_summands(right, sign * weight, keep_constants),
        ]
    inner, scaled = _without_factor(node, weight)
    if inner is node:
        return [(weight, node)]
    return _summands(inner, scaled, keep_constants)


def _without_factor(node: Node, weight: float) -> tuple[Node, float]:
    """Move a node's constant factor, divisor or minus sign into the weight."""
    if node.operation == "negative":
        return node.operands[0], -weight
    if node.operation in ("*", "/"):
        left, right = node.operands
        if right.factor and node.operation == "*":
            return left, weight * right.factor
        if right.factor:
            return left, weight / right.factor
        if left.factor and node.operation == "*":
            return right, weight * left.factor
    return node, weight


def _is_worst_case(node: Node, weight: float) -> bool:
    """Tell whether `weight * node` is the largest of several values."""
    if weight > 0:
        return node.operation in ("max", "abs")
    return node.operation == "min"


def _candidates(node: Node, weight: float, opens_rising: bool, finds_nulls: bool) -> Values:
    """Find values of which `weight * node` is the largest.

    If it `opens_rising` functions, some may be `_Rising`. If it `finds_nulls`, the magnitude of a
    complex value becomes an octagon.
    """
    inner, scaled = _without_factor(node, weight)
    if inner is not node:
        return _candidates(inner, scaled, opens_rising, finds_nulls)
    if not _is_worst_case(node, weight):
        parts = _summands(node, weight, True)
        if opens_rising and (rising := _rising_among(parts)):
            parts.remove(rising[0])
            return _behind_rising(*rising[0], parts, finds_nulls)
        return lambda scope: [weight * node.evaluate(scope)]
    if node.operation != "abs":
        each = [_candidates(one, weight, opens_rising, finds_nulls) for one in node.operands]
        return lambda scope: [value for part in each for value in part(scope)]

    def both_signs(scope: Scope) -> list[Any]:
        value = node.operands[0].evaluate(scope)
        if not is_complex(value):
            return [weight * value, -weight * value]
        if finds_nulls and np.size(value) <= _MOST_NULLS:
            return [weight * side for side in _octagon(value)]
        return [weight * magnitude(value)]

    return both_signs


def _octagon(value: Any) -> list[Any]:
    """Give eight nearly linear functions of a complex value, of which its magnitude is the largest.

    The magnitude alone is a cone, whose tip a surrogate cannot find.
    """
    real = value.real
    imaginary = value.imag
    half = [real, imaginary, _HALF_ROOT * (real + imaginary), _HALF_ROOT * (real - imaginary)]
    farthest = np.abs(half).max(axis=0)
    farthest = np.where(farthest > 0, farthest, 1.0)
    sides = [magnitude(value) * (side / farthest) for side in half]
    return sides + [-side for side in sides]


def _behind_rising(
    weight: float, node: Node, rest: list[tuple[float, Node]], finds_nulls: bool
) -> Values:
    """Find the candidates of a rising function's argument, to which the `rest` is added."""
    sign = math.copysign(1, weight)
    arguments = _candidates(_argument(node), sign, False, finds_nulls)
    factor = weight * _LOGARITHMS.get(node.operation, 1.0)

    def candidates(scope: Scope) -> list[Any]:
        offset = sum((weight * part.evaluate(scope) for weight, part in rest), 0.0)
        if np.ndim(offset) and not np.ndim(node.evaluate(scope)):
            offset = float(np.max(offset))
        is_root = node.operation == "sqrt"
        return [_Rising(factor, sign * one, offset, is_root) for one in arguments(scope)]

    return candidates


def _squares(node: Node, weight: float, is_mean: bool = False) -> list[Values] | None:
    """Find values whose squares add up to `weight * node`, summed over its entries."""
    if node.operation in ("sum", "mean", "list") and not is_mean:
        if node.operation == "list" and len(node.operands) > 1:
            parts = [(weight, operand) for operand in node.operands]
        else:
            parts = _summands(node.operands[0], weight, True)
        found = [w > 0 and _squares(part, w, node.operation == "mean") for w, part in parts]
        if not all(found):
            return None
        return [values for some in found if some for values in some]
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
    """Find values whose squares add up to `weight * factor * abs(node)**2`.

    With `divides`, the factor is a divisor. A negative one has no root, so such a run has no terms.
    """
    if node.operation in ("abs", "norm", "hypot"):
        parts = node.operands
    else:
        parts = (node,)

    def roots(scope: Scope) -> list[Any]:
        scale = weight
        if factor is not None:
            if divides:
                scale = scale / factor.evaluate(scope)
            else:
                scale = scale * factor.evaluate(scope)
        found = []
        for part in parts:
            value = part.evaluate(scope)
            count = np.size(value) if is_mean and node.operation != "norm" else 1
            root = np.sqrt(scale / count)
            if is_complex(value):
                found += [root * value.real, root * value.imag]
            else:
                found += [root * value]
        return found

    return roots
