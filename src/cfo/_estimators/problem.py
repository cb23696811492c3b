"""Checks the problem that `fit` is given: bounds, integers, the first guess and the objective."""

import inspect
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from cfo._problem.compiled import as_native
from cfo._problem.model import description_of
from cfo._problem.space import Space
from cfo._types import Array

MAX_VARIABLES = 1000
_LARGEST_INTEGER = 2**52  # beyond it, doubles cannot mark the halfway points between integers


def parse_space(bounds: Any, integrality: Any, dtype: np.dtype[Any], func: Any = None) -> Space:
    pairs = _pairs(bounds)
    limits = np.array([_pair(pair, f"bounds[{k}]", dtype) for k, pair in enumerate(pairs)], dtype)
    lower, upper = limits.T.copy()
    integer = _integer_mask(integrality, len(lower))
    for k in np.flatnonzero(integer):
        lower[k], upper[k] = np.ceil(lower[k]) + 0.0, np.floor(upper[k])
        if lower[k] > upper[k] or max(-lower[k], upper[k]) >= _LARGEST_INTEGER:
            raise ValueError(
                f"bounds[{k}] must contain an integer and stay within ±2**52, because integrality "
                f"marks that variable, got {tuple(limits[k].astype(float).tolist())}"
            )
    model = description_of(func)
    return Space(lower, upper, integer, model.rounding, model.shortening)


def parse_x0(x0: Any, space: Space) -> Array | None:
    """The first guess, in the search's variables. A box of one point is its own first guess."""
    if x0 is None:
        return None if len(space.free) else space.search_lower
    try:
        point = np.atleast_1d(np.array(x0, space.lower.dtype))
    except (TypeError, ValueError):
        raise TypeError(f"x0 must be a sequence of numbers, got {x0!r}") from None
    if point.shape != space.lower.shape:
        raise ValueError(f"x0 must have shape {space.lower.shape}, like bounds, got {point.shape}")
    for k, value in enumerate(point):
        if space.integer[k] and value != np.rint(value):
            raise ValueError(f"x0[{k}] must be an integer, as integrality says, got {value}")
        if not space.lower[k] <= value <= space.upper[k]:
            raise ValueError(
                f"x0[{k}] must be within its bounds ({space.lower[k]}, {space.upper[k]}), "
                f"got {value}"
            )
    return point[space.free]


def parse_func(func: Any, args: Any, dims: int) -> tuple[Any, tuple[Any, ...]]:
    """As in SciPy, `args` that is no tuple is the one extra argument."""
    args = args if isinstance(args, tuple) else (args,)
    native = as_native(func)
    if native is None and not callable(func):
        raise TypeError(f"func must be callable, got {func!r}")
    if native is not None and args:
        raise ValueError(
            f"args must be empty for a native func, got {len(args)} of them. "
            "Pass data as the user_data of a scipy.LowLevelCallable."
        )
    needed = description_of(func).count or dims
    if needed != dims:
        raise ValueError(f"bounds must have {needed} pairs for {func!r}, got {dims}")
    if native is None:
        _check_signature(func, args)
    return native or func, args


def _check_signature(func: Any, args: tuple[Any, ...]) -> None:
    """Otherwise on_error="skip" would spend evaluations on it."""
    if not inspect.isfunction(func):
        return
    signature = inspect.signature(func, follow_wrapped=False)
    try:
        signature.bind(None, *args)
    except TypeError:
        raise TypeError(
            f"func must take all variables in one array{f' and then {len(args)} args' * bool(args)}"
            f", got {func.__name__}{signature}"
        ) from None


def _pairs(bounds: Any) -> list[Any]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(np.ravel(bounds.lb), np.ravel(bounds.ub)))
    if isinstance(bounds, str | Mapping) or not isinstance(bounds, Iterable):
        raise TypeError(f"bounds must be a (low, high) pair for each variable, got {bounds!r}")
    pairs = list(bounds)
    if not 1 <= len(pairs) <= MAX_VARIABLES:
        raise ValueError(f"bounds must have 1 to {MAX_VARIABLES} variables, got {len(pairs)}")
    return pairs


def _pair(pair: Any, name: str, dtype: np.dtype[Any]) -> tuple[Any, Any]:
    shown = tuple(pair.tolist()) if isinstance(pair, np.ndarray) and pair.ndim else pair
    try:
        low, high = pair
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a (low, high) pair, got {shown!r}. One variable is [(low, high)]."
        ) from None
    not_finite = ValueError(f"{name} must be two finite numbers, got {shown!r}")
    if not (isinstance(low, Real | Decimal) and isinstance(high, Real | Decimal)):
        raise not_finite
    try:
        width = float(high) - float(low)
    except OverflowError:
        raise not_finite from None
    if not (np.isfinite(float(low)) and np.isfinite(float(high))):
        raise not_finite
    if dtype.type(low) > dtype.type(high):
        raise ValueError(f"{name} must have low <= high, got {shown!r}")
    if not np.isfinite(width):
        raise ValueError(f"{name} must have a width that does not overflow, got {shown!r}")
    return low, high


def _integer_mask(integrality: Any, dims: int) -> Array:
    mask = np.asarray(False if integrality is None else integrality)
    if mask.shape not in ((), (dims,)) or not all(m in (0, 1) for m in mask.ravel().tolist()):
        raise ValueError(
            f"integrality must be True or False for each of the {dims} variables, "
            f"got {integrality!r}"
        )
    return np.broadcast_to(mask.astype(bool), dims).copy()
