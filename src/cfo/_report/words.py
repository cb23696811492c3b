"""How values, outputs and times are put to people, in the summary and in the report."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cfo._problem.scales import is_number, label_of
from cfo._types import Array

_NEAR = 1e-6  # as a share of a variable's range, or of its size if it is logarithmic
_LISTED = 6  # entries of an array


def describe_value(value: Any, digits: int = 10) -> str:
    if isinstance(value, int) or not is_number(value):
        return label_of(value)
    return f"{float(value):.{digits}g}"


def describe_output(output: Any, digits: int = 6) -> str:
    if np.size(output) <= _LISTED:
        return ", ".join(f"{entry:.{digits}g}" for entry in np.ravel(output).tolist())
    if np.iscomplexobj(output):
        sizes = np.abs(output)
        measure = " in magnitude"
    else:
        sizes = output
        measure = ""
    span = f"{sizes.min():.{digits}g} to {sizes.max():.{digits}g}"
    return f"{len(output):,} values from {span}{measure}"


def describe_seconds(seconds: float) -> str:
    for unit, size, least in (("days", 86400, 2), ("hours", 3600, 2), ("minutes", 60, 2)):
        if seconds >= least * size:
            return f"{seconds / size:,.1f} {unit}"
    if seconds >= 1e-3:
        return f"{seconds:.3g} s"
    return "under 0.001 s"


def evenly(count: int, most: int) -> Array:
    """Pick up to `most` evenly spaced places among `count`, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def bound_reached(variable: Mapping[str, Any], x: float) -> str | None:
    """Return "lower" or "upper" if `x` lies on that bound of the variable, and else None.

    `variable` is a record from `Variables.settings`.
    """
    low, high = variable["bounds"]
    if low == high or any(isinstance(value, str) for value in variable.get("values", ())):
        return None
    is_log = variable.get("log") or "series" in variable
    for side, bound in (("lower", low), ("upper", high)):
        size = high - low
        if is_log:
            size = min(bound, size)
        if abs(x - bound) <= _NEAR * size:
            return side
    return None
