"""Every kind of constraint in one form: rows that hold at or below zero."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from cfo._errors import ReturnValueError
from cfo._problem.elementary import log
from cfo._problem.expressions.inequalities import EQUALITY_TOLERANCE, sides_of
from cfo._problem.expressions.nodes import ERRORS, Node, Scope, diagnose
from cfo._problem.expressions.parser import without_blanks
from cfo._problem.outputs import is_public
from cfo._problem.returns import as_rows
from cfo._types import Array

_STRAIGHT = 0.1  # the share of a limit below which a quantity is no longer taken by its logarithm
DESIGN = "(design)"  # in a scope, all variables as an array


class Limit(NamedTuple):
    """One side of a constraint, at one run. `measured` is the `quantity`, in its worst entry."""

    name: str
    quantity: str
    is_upper: bool
    measured: float
    terms: Array


class Constraint(Protocol):
    """What every kind of constraint offers.

    `names` are the variables and outputs that it needs. `text` is how the user wrote it.
    """

    name: str
    text: str
    names: frozenset[str]
    is_checked_first: bool

    def excess(self, scope: Scope) -> list[Any]:
        """Compute by how much each limit is exceeded, as numbers and arrays."""

    def terms(self, scope: Scope, is_relative: bool) -> list[Any]:
        """Compute rows that say the same as `excess`, with any worst case taken apart.

        With `is_relative`, they go by the logarithm of a quantity over its limit, where they can.
        """

    def readings(self, scope: Scope) -> Iterator[tuple[Any, Any]]:
        """Yield what was measured, and its limit, for each part of `excess`."""

    def constant_limits(self) -> dict[tuple[str, int], float]:
        """Map each quantity, with 1 for an upper limit and -1 for a lower, to a constant limit."""

    def limits(self, scope: Scope) -> Iterator[Limit]:
        """Yield the limits whose quantities have a number at this run."""

    def settings(self) -> dict[str, Any]:
        """Describe it for a stored format."""


class Inequality:
    """A constraint that is written as an expression."""

    def __init__(self, name: str, text: str, node: Node, is_checked_first: bool) -> None:
        self.name = name
        self.text = text
        self.names = node.names
        self.is_checked_first = is_checked_first
        self.node = node
        self.sides = list(sides_of(node))

    def excess(self, scope: Scope) -> list[Any]:
        try:
            return [side.excess(scope) for side in self.sides]
        except ERRORS as error:
            raise diagnose(self.node, scope, error) from None

    def terms(self, scope: Scope, is_relative: bool) -> list[Any]:
        found = []
        for side in self.sides:
            if is_relative:
                own = side.logarithmic_terms
            else:
                own = side.terms
            if own:
                terms = own(scope)
            else:
                terms = [side.excess(scope)]
            if is_relative and side.scale:
                terms = [_relative(term, side.scale) for term in terms]
            found += terms
        return found

    def readings(self, scope: Scope) -> Iterator[tuple[Any, Any]]:
        return ((side.measure(scope), side.limit(scope)) for side in self.sides)

    def limits(self, scope: Scope) -> Iterator[Limit]:
        for side, excess in zip(self.sides, self.excess(scope), strict=True):
            excess, measured = map(np.ravel, np.broadcast_arrays(excess, side.measure(scope)))
            if side.terms:
                terms = np.hstack(side.terms(scope))
            else:
                terms = excess
            if side.measured:
                quantity = side.measured.text
            else:
                quantity = self.text
            worst = float(measured[excess.argmax()])
            if not np.isnan(worst):
                yield Limit(self.name, quantity, side.is_upper, worst, terms)

    def constant_limits(self) -> dict[tuple[str, int], float]:
        found = {}
        for side in self.sides:
            with suppress(KeyError, TypeError):  # the limit has a name or several entries in it
                if side.measured:
                    quantity = without_blanks(side.measured.text)
                    found[quantity, 1 if side.is_upper else -1] = float(side.limit({}))
        return found

    def settings(self) -> dict[str, Any]:
        return {"name": self.name, "text": self.text}


@dataclass(frozen=True)
class Measurement:
    """A user's function of the design."""

    output: str  # the name under which its values are kept
    func: Callable[..., Any]
    args: tuple[Any, ...]
    call: Callable[[Array], Any]

    def __call__(self, design: Array) -> Array:
        return as_rows(self.call(design.copy()), self.output.strip("()"))


class Band:
    """A constraint of the form `lower <= values <= upper`.

    The values are an output, if `source` is its name. Else they come from the design, through a
    matrix or through a function that costs nothing.
    """

    def __init__(
        self,
        name: str,
        source: str | Array | Measurement,
        lower: Any,
        upper: Any,
        is_checked_first: bool = False,
    ) -> None:
        self.name = name
        self.source = source
        self.is_checked_first = is_checked_first
        self.names = frozenset([source if isinstance(source, str) else DESIGN])
        self._given = np.broadcast_arrays(
            np.ravel(lower).astype(float), np.ravel(upper).astype(float)
        )
        low, high = self._given
        if not np.all((low <= high) & (low < np.inf) & (high > -np.inf)):
            raise ValueError(f"{name} must have lb <= ub, got lb={lower!r} and ub={upper!r}")
        band = np.where(low == high, EQUALITY_TOLERANCE * np.where(low, abs(low), 1), 0)
        self.lower = low - band
        self.upper = high + band
        self._sides: list[tuple[int, Array, slice | Array]] = []  # sign, limits, and their rows
        for sign, limit in ((1, self.upper), (-1, self.lower)):
            finite = np.isfinite(limit)
            if finite.any():
                rows = slice(None) if finite.all() else finite
                self._sides.append((sign, limit[finite], rows))
        self.text = _band_text(name, low, high)

    def excess(self, scope: Scope) -> list[Any]:
        with np.errstate(all="ignore"):
            return [
                sign * (values - limit)
                for (values, limit), (sign, *_) in zip(
                    self.readings(scope), self._sides, strict=True
                )
            ]

    def terms(self, scope: Scope, is_relative: bool) -> list[Any]:
        return self.excess(scope)

    def readings(self, scope: Scope) -> Iterator[tuple[Any, Any]]:
        if isinstance(self.source, str):
            values = np.ravel(scope[self.source])
        elif isinstance(self.source, Measurement):
            values = self.source(scope[DESIGN])
        else:  # not by BLAS, whose rounding varies by processor
            values = (self.source * scope[DESIGN]).sum(axis=1).astype(float)
        if len(self.lower) not in (1, len(values)):
            raise ReturnValueError(
                f"a constraint with {len(self.lower)} limits returned {len(values)} values"
            )
        return ((values[chosen], limit) for _, limit, chosen in self._sides)

    def constant_limits(self) -> dict[tuple[str, int], float]:
        if not (isinstance(self.source, str) and len(self.lower) == 1):
            return {}
        return {(self.source, 1): float(self.upper[0]), (self.source, -1): float(self.lower[0])}

    def limits(self, scope: Scope) -> Iterator[Limit]:
        """Yield one limit for each side of an output, or for each row of a function or matrix."""
        is_output = isinstance(self.source, str) and is_public(self.source)
        sides = list(zip(self._sides, self.readings(scope), self.excess(scope), strict=True))
        for (sign, _, chosen), (values, _), excess in sides:
            if is_output or len(values) == len(self.lower) == 1:
                yield Limit(self.name, self.name, sign > 0, float(values[excess.argmax()]), excess)
                continue
            for k, row in enumerate(np.arange(max(len(values), len(self.lower)))[chosen]):
                name = f"{self.name}[{row}]"
                yield Limit(name, name, sign > 0, float(values[k]), excess[k : k + 1])

    def settings(self) -> dict[str, Any]:
        lower, upper = ([x if abs(x) < np.inf else None for x in a.tolist()] for a in self._given)
        settings = {"name": self.name, "lower": lower, "upper": upper}
        if isinstance(self.source, Measurement):
            return {**settings, "function": getattr(self.source.func, "__name__", "")}
        if isinstance(self.source, str):
            return {**settings, "output": self.source}
        return {**settings, "matrix": self.source.tolist(), "first": self.is_checked_first}


def total_violation(rows: Array) -> Array:
    """Sum each point's positive entries. NaN counts as infinite."""
    with np.errstate(over="ignore"):
        total: Array = np.where(np.isnan(rows), np.inf, np.maximum(rows, 0)).sum(axis=-1)
    return total


def _relative(excess: Any, scale: float) -> Any:
    """Bend an excess like the logarithm of the quantity over its limit, but straight at zero."""
    ratio = np.append(1 + excess / scale, 1.0) / _STRAIGHT
    logarithms = [log(size + math.sqrt(size * size + 1)) for size in np.abs(ratio).tolist()]
    bent = np.copysign(logarithms, ratio)
    return (bent[:-1] - bent[-1]) * math.copysign(1, scale)


def _band_text(name: str, lower: Array, upper: Array) -> str:
    """Write a band as an inequality, for messages."""
    if (lower != lower[:1]).any() or (upper != upper[:1]).any() or not len(lower):
        return f"lb <= {name} <= ub"
    low = lower[0]
    high = upper[0]
    if low == high:
        return f"{name} == {low:g}"
    if high == np.inf:
        return f"{name} >= {low:g}"
    if low == -np.inf:
        return f"{name} <= {high:g}"
    return f"{low:g} <= {name} <= {high:g}"
