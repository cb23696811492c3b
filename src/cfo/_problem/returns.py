"""Checks what user code returns."""

import math
import threading
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from cfo._errors import ReturnValueError
from cfo._public import public
from cfo._types import Array
from cfo._warnings import UNIT, PendingWarning, report

DROPPED_CONSTRAINTS = PendingWarning(
    "dropped constraints",
    "The model got a value with constraints, from cfo.Constrained or a Simulator, and gave a "
    "plain number, so those constraints are ignored. Arithmetic and float() drop them. With "
    "r = simulator(x), return cfo.Constrained(-r, r.constraints).",
)


class Tally(threading.local):
    """How often a thread has made a `Constrained`, and how often it has looked into one."""

    made = read = 0

    def mark(self) -> tuple[int, int]:
        return self.made, self.read

    def has_dropped_since(self, mark: tuple[int, int]) -> bool:
        return self.made > mark[0] and self.read == mark[1]


tally = Tally()


@public
class Constrained(float):
    """A model's value, with constraints that came out of the same computation.

    Return `Constrained(weight, [stress - limit])` from a model that gives both in one run.
    Each constraint is satisfied where it is at most zero.
    """

    __slots__ = ("_constraints",)
    _constraints: Array

    def __new__(cls, value: float, constraints: ArrayLike) -> Self:
        self = super().__new__(cls, as_value(value))
        self._constraints = as_rows(constraints)
        tally.made += 1
        return self

    @property
    def constraints(self) -> Array:
        """The constraints' values, as an array."""
        tally.read += 1
        return self._constraints

    @constraints.setter
    def constraints(self, constraints: Array) -> None:
        self._constraints = constraints

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (float(self), self.constraints)


def as_value(returned: object) -> Any:
    """Check that a model returned one real number. It keeps its precision."""
    if isinstance(returned, float | np.floating):
        return returned
    if isinstance(returned, Real | Decimal):
        try:
            return float(returned)
        except OverflowError:
            if returned < 0:
                return -math.inf
            return math.inf
    returned = without_unit(returned, "func's value")
    array = None
    if hasattr(returned, "__array__"):
        array = _real_array(returned)
    if array is None or array.size != 1:
        is_pair = isinstance(returned, tuple) and len(returned) == 2
        hint = ". To add constraints, return cfo.Constrained(value, constraints)." * is_pair
        raise ReturnValueError(f"func must return one real number, got {describe(returned)}{hint}")
    return array.reshape(())[()]


def as_values(returned: object, count: int, source: str) -> Array:
    """Check that a model returned one real number for each of `count` points."""
    array = _real_array(without_unit(returned, "func's value"))
    if array is None or array.shape not in ((count,), (count, 1)):
        raise ReturnValueError(
            f"{source} must be real numbers of shape ({count},), one for each point, "
            f"got {describe(returned)}"
        )
    return array.reshape(count)


def as_rows(returned: object, name: str = "a constraint in a Constrained") -> Array:
    """Check a constraint's values, and return them as a flat array."""
    array = _real_array(without_unit(returned, name, by_entry=True))
    if isinstance(returned, list | tuple):
        listed = returned
    else:
        listed = ()
    truths = [entry for entry in listed if isinstance(entry, bool | np.bool_)]
    if array is None or array.dtype.kind == "b" or truths:
        raise ReturnValueError(
            f"a constraint must return real numbers, such as `stress - limit`, "
            f"got {describe(truths[0] if truths else returned)}"
        )
    return np.array(array, float).ravel()


def describe(returned: Any) -> str:
    """Describe the type and shape of a wrong return value."""
    name = type(returned).__name__
    if isinstance(returned, list | tuple) and any(entry is None for entry in returned):
        return f"{name} with None in it. A failure is NaN."
    if hasattr(returned, "dtype"):
        name += f" ({returned.dtype})"
    try:
        return f"{name} of shape {np.shape(returned)}"
    except (TypeError, ValueError):
        if isinstance(returned, Iterable):
            return f"ragged {name}"
        return name


def without_unit(returned: object, name: str, by_entry: bool = False) -> Any:
    """Take the numbers out of a pint, Astropy or unyt quantity, and report its unit."""
    if isinstance(returned, list | tuple):
        if not any(hasattr(entry, "units") or hasattr(entry, "unit") for entry in returned):
            return returned
        names = (f"entry {k} of {name}" if by_entry else name for k in range(len(returned)))
        return list(map(without_unit, returned, names))
    for unit, numbers in (("units", "magnitude"), ("units", "value"), ("unit", "value")):
        if hasattr(returned, unit) and hasattr(returned, numbers):
            report(PendingWarning(name, str(getattr(returned, unit)) or "no unit", UNIT))
            return np.asarray(getattr(returned, numbers))
    return returned


def _real_array(returned: Any) -> Array | None:
    """Convert to an array of real numbers, or return None."""
    if hasattr(returned, "filled"):  # a masked array: what is masked has failed
        returned = returned.astype(float).filled(np.nan)
    try:
        array = np.asarray(returned)
    except (TypeError, ValueError):
        return None
    if array.dtype.kind not in "biuf":
        return None
    return array
