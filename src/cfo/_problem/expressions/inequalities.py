"""A constraint that is written as an expression, as rows that hold at or below zero."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cfo._problem.expressions.forms import Values, terms_of_excess
from cfo._problem.expressions.functions import real_only
from cfo._problem.expressions.nodes import Node, Scope

# No search can hit an equality exactly, so it becomes a band. Relative, unless the target is 0.
EQUALITY_TOLERANCE = 1e-6
_LEAST_NORMAL = 2.0**-1022


class Side(NamedTuple):
    """One limit of a constraint. `excess` and `measure` give a number or an array.

    `terms`, if there are any, are at most zero just where the excess is. `scale` is the limit if
    that is a positive constant, with a minus for a lower one. `measured` is what it limits.
    The `logarithmic_terms` take the place of the terms where variables are logarithmic.
    """

    excess: Callable[[Scope], Any]
    measure: Callable[[Scope], Any]
    limit: Callable[[Scope], Any]
    terms: Values | None = None
    scale: float = 0.0
    is_upper: bool = True
    measured: Node | None = None
    logarithmic_terms: Values | None = None


def sides_of(node: Node) -> Iterator[Side]:
    """Yield a constraint's limits. Within a chain, the upper ones come first."""
    if node.operation == "and":
        for operand in node.operands:
            yield from sides_of(operand)
    elif node.operation == "chain":
        is_rising = node.operands[0].operation.startswith("<")
        links = node.operands[::-1] if is_rising else node.operands
        for link in links:
            yield from _link(link, measures_right=link is node.operands[0])
    elif node.operation == "or":
        options = [list(sides_of(operand)) for operand in node.operands]
        excess = partial(_least_excess, options)
        yield Side(excess, excess, _zero)
    else:
        yield from _link(node, measures_right=False)


def _link(node: Node, measures_right: bool) -> Iterator[Side]:
    """Yield the limits of one comparison: two for an equality, and else one.

    If both its sides have names, `measures_right` says which is the quantity and which its limit.
    """
    sign = node.operation
    if sign not in ("<", "<=", ">", ">=", "==") or node.operands[0].kind == "text":
        yield Side(lambda scope: np.where(node.evaluate(scope), -1.0, 1.0), _nothing, _nothing)
        return
    left, right = node.operands
    measured = left
    limit = right
    if right.names and (measures_right or not left.names):
        measured = right
        limit = left
    pairs = [(left, right), (right, left)]
    for smaller, larger in {"<": pairs[:1], ">": pairs[1:], "=": pairs}[sign[0]]:
        excess: Callable[[Scope], Any] = _difference(smaller.evaluate, larger.evaluate)
        if sign == "==":
            excess = partial(_beyond_band, excess, limit.evaluate)
        elif "=" not in sign:
            excess = partial(_with_ties, excess)
        terms = logarithmic_terms = None
        if sign != "==":
            terms = terms_of_excess(smaller, larger, keeps_logarithms=False)
            logarithmic_terms = terms_of_excess(smaller, larger, keeps_logarithms=True)
        scale = 0.0
        if sign != "==":
            direction = 1 if limit is larger else -1
            scale = direction * max(limit.factor or 0.0, 0.0)
        yield Side(
            excess,
            measured.evaluate,
            limit.evaluate,
            terms,
            scale,
            limit is larger,
            measured,
            logarithmic_terms,
        )


def _difference(
    smaller: Callable[[Scope], Any], larger: Callable[[Scope], Any]
) -> Callable[[Scope], Any]:
    def excess(scope: Scope) -> Any:
        difference = smaller(scope) - larger(scope)
        if type(difference) is float:
            return difference
        return real_only(difference)

    return excess


def _beyond_band(
    excess: Callable[[Scope], Any], target: Callable[[Scope], Any], scope: Scope
) -> Any:
    """Compute by how much an equality is missed, beyond its tolerance."""
    size = abs(target(scope))
    return excess(scope) - EQUALITY_TOLERANCE * (size + (size == 0))


def _with_ties(excess: Callable[[Scope], Any], scope: Scope) -> Any:
    """Compute a strict inequality's excess, for which a tie is the least violation."""
    difference = excess(scope)
    return difference + _LEAST_NORMAL * (difference == 0)


def _least_excess(options: list[list[Side]], scope: Scope) -> Any:
    """Compute the excess of alternatives joined by `or`: that of the best one."""
    worst = [
        np.max(np.broadcast_arrays(*(side.excess(scope) for side in sides)), axis=0)
        for sides in options
    ]
    return np.min(np.broadcast_arrays(*worst), axis=0)


def _zero(scope: Scope) -> float:
    return 0.0


def _nothing(scope: Scope) -> float:
    return math.nan
