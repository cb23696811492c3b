"""Brings every kind of constraint to one form: rows that are satisfied at or below zero."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cfo._errors import ReturnValueError
from cfo._problem.returns import as_rows
from cfo._types import Array

# No search can hit an equality exactly, so it becomes a band. Relative, unless the target is 0.
EQUALITY_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Constraint:
    """`lower <= func(x, *args) <= upper`."""

    name: str
    func: Callable[..., Any]
    lower: Array
    upper: Array
    args: tuple[Any, ...] = ()

    def __call__(self, x: Array) -> Array:
        values = as_rows(self.func(x.copy(), *self.args), self.name)
        if len(self.lower) not in (1, len(values)):
            raise ReturnValueError(
                f"a constraint with {len(self.lower)} limits returned {len(values)} values"
            )
        sides = []
        for limit, sign in ((self.upper, 1), (self.lower, -1)):
            finite = np.isfinite(limit)
            if finite.all():
                sides.append(sign * (values - limit))
            elif finite.any():
                sides.append(sign * (values[finite] - limit[finite]))
        return np.concatenate(sides) if sides else values[:0]


def total_violation(rows: Array) -> Array:
    """By point, the sum of the positive entries. NaN counts as infinite."""
    with np.errstate(over="ignore"):
        total: Array = np.where(np.isnan(rows), np.inf, np.maximum(rows, 0)).sum(axis=-1)
    return total


def parse_constraints(constraints: Any, dims: int) -> tuple[Constraint, ...]:
    """From SciPy's objects and dictionaries, callables with `g(x) <= 0`, or a list of these."""
    if constraints is None:
        return ()
    if isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable):
        constraints = [constraints]
    return tuple(_parse(one, f"constraints[{k}]", dims) for k, one in enumerate(constraints))


def _parse(given: Any, name: str, dims: int) -> Constraint:
    if isinstance(given, Mapping):
        kind = str(given.get("type")).lower()
        if kind not in ("ineq", "eq") or not callable(given.get("fun")):
            raise ValueError(
                f"{name} must have a 'type' of 'ineq' or 'eq' and a callable 'fun', got {given!r}"
            )
        limits = limits_of(0, 0 if kind == "eq" else np.inf, name)
        return Constraint(name, given["fun"], *limits, tuple(given.get("args", ())))
    if hasattr(given, "lb") and hasattr(given, "ub"):
        if np.any(getattr(given, "keep_feasible", False)):
            raise ValueError(
                f"{name}.keep_feasible must be False, got {given.keep_feasible!r}: "
                "func is also called at infeasible points"
            )
        limits = limits_of(given.lb, given.ub, name)
        if hasattr(given, "fun"):
            return Constraint(name, given.fun, *limits)
        matrix = getattr(given, "A", np.eye(dims))  # scipy.optimize.Bounds has no matrix
        matrix = matrix.toarray() if hasattr(matrix, "toarray") else matrix
        matrix = np.atleast_2d(np.array(matrix, float))
        if matrix.ndim != 2 or matrix.shape[1] != dims:
            raise ValueError(f"{name}.A must have {dims} columns, got shape {matrix.shape}")
        return Constraint(name, partial(_product, matrix), *limits)
    if callable(given):
        return Constraint(name, given, *limits_of(-np.inf, 0, name))
    raise TypeError(
        f"{name} must be a callable with g(x) <= 0, a NonlinearConstraint, a LinearConstraint "
        f"or a SciPy dictionary, got {given!r}"
    )


def limits_of(low: Any, high: Any, name: str) -> tuple[Array, Array]:
    """Checked limits, with equal ones widened to a band."""
    lower, upper = np.broadcast_arrays(np.ravel(low).astype(float), np.ravel(high).astype(float))
    if not np.all((lower <= upper) & (lower < np.inf) & (upper > -np.inf)):
        raise ValueError(f"{name} must have lb <= ub, got lb={low!r} and ub={high!r}")
    band = np.where(lower == upper, EQUALITY_TOLERANCE * np.where(lower, abs(lower), 1), 0)
    return lower - band, upper + band


def _product(matrix: Array, x: Array) -> Any:
    return (matrix * x).sum(axis=1)  # not BLAS, whose rounding varies by processor
