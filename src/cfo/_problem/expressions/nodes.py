"""A parsed expression, and how it explains what went wrong in it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

Scope: TypeAlias = Mapping[str, Any]
ERRORS = (ArithmeticError, ValueError, TypeError, IndexError)  # what an operation may raise


class Fault(Exception):
    """An expression has no value at this point."""


class Mistake(Fault):
    """An expression does not suit the model's outputs."""


@dataclass(frozen=True, eq=False)
class Node:
    """One operation in a parsed expression, with those below it.

    `operation` is an operator's sign, a function's name, or a word for other syntax.

    `kind` is "number", "truth" or "text". `names` are the variables and outputs below the node.
    """

    operation: str
    operands: tuple["Node", ...]
    evaluate: Callable[[Scope], Any]
    text: str
    names: frozenset[str] = frozenset()
    kind: str = "number"
    function: Callable[..., Any] | None = None  # that gives its value from those of the operands
    field: str = ""  # of a catalogue, which it reads

    def parts(self) -> Iterator["Node"]:
        """List the node and all that are below it."""
        yield self
        for operand in self.operands:
            yield from operand.parts()

    @property
    def factor(self) -> float | None:
        """Its value, if that is one real constant."""
        value = None
        if not self.names:
            value = self.evaluate({})
        if type(value) is not float:
            return None
        return value


def combine(
    operation: str, function: Callable[..., Any], operands: tuple[Node, ...], text: str, kind: str
) -> Node:
    """Make the node that applies a function to the values of its operands."""
    parts = [operand.evaluate for operand in operands]
    first = parts[0]
    last = parts[-1]

    def of_one(scope: Scope) -> Any:
        return function(first(scope))

    def of_two(scope: Scope) -> Any:
        return function(first(scope), last(scope))

    def of_many(scope: Scope) -> Any:
        return function(*[part(scope) for part in parts])

    evaluate = {1: of_one, 2: of_two}.get(len(parts), of_many)
    names = frozenset().union(*(operand.names for operand in operands))
    return Node(operation, operands, evaluate, text, names, kind, function)


def strictly() -> np.errstate:
    """Return the context in which expressions are evaluated, where NumPy raises on faults."""
    return np.errstate(divide="raise", invalid="raise", over="raise", under="ignore")


def diagnose(node: Node, scope: Scope, error: Exception) -> Fault:
    """Find the innermost part that raises `error`, and say why."""
    values = []
    for operand in node.operands:
        try:
            values.append(operand.evaluate(scope))
        except ERRORS as inner:
            return diagnose(operand, scope, inner)
    lengths = sorted({len(value) for value in values if isinstance(value, np.ndarray)} - {1})
    if len(lengths) > 1 and "broadcast" in str(error):
        return Mistake(f"{node.text} needs arrays of one length, got {lengths[0]} and {lengths[1]}")
    if isinstance(error, TypeError | IndexError):
        return Mistake(f"in {node.text}, {error}")
    if isinstance(error, ZeroDivisionError) or "divide by zero" in str(error):
        return Fault(f"{node.text} divides by zero")
    if isinstance(error, OverflowError) or "overflow" in str(error):
        return Fault(f"{node.text} overflows")
    return Fault(f"{node.text} has no value: {error}")
