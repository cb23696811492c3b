"""Calls a user's own retrieval scheme."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cfo._errors import ReturnValueError
from cfo._types import Array


def retrieve_with(
    scheme: Callable[..., Any],
    positions: Array,
    previous: Array,
    lower: Array,
    upper: Array,
    frep: float,
) -> None:
    """Move each errant probe to where `scheme` says, clipped into the box."""
    for probe in np.flatnonzero(((positions < lower) | (positions > upper)).any(axis=1)):
        arrays = (positions[probe], previous[probe], lower, upper)
        returned = scheme(*(array.copy() for array in arrays), frep)
        point = np.asarray(returned)
        if point.shape != lower.shape or point.dtype.kind not in "iuf" or np.isnan(point).any():
            raise ReturnValueError(
                f"retrieval must return a point of shape {lower.shape} without NaN, "
                f"got {returned!r}"
            )
        positions[probe] = np.clip(point, lower, upper)
