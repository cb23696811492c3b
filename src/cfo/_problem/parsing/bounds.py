"""Checks the variables that `fit` is given: bounds, integers and the first guess."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from cfo import _checks as checks
from cfo._checks import suggestion
from cfo._errors import about, key_of, with_key
from cfo._problem.model import Description
from cfo._problem.scales import Integer, NotWhole, Scale, is_number, label_of
from cfo._problem.space import Space, Variables
from cfo._problem.variables import (
    MAX_VARIABLES,
    Choice,
    Range,
    as_choice_if_row,
    one_by_one,
    scale_of,
    scale_of_values,
)
from cfo._problem.vectors import flattened, vectors_in
from cfo._types import Array
from cfo._warnings import PendingWarning, report

OR_CASES = (
    " With a choice, the search picks one of these values. If the design must work at all of them, "
    "use cases."
)
_AS_PAIRS = "If bounds has the lows and then the highs, give list(zip(lows, highs))."


@dataclass(frozen=True)
class Labelled:
    """Bounds for a function of an array, with names for messages, tables and expressions."""

    bounds: Mapping[str, Any]


def parse_space(
    bounds: Any, integrality: Any, dtype: np.dtype[Any], model: Description, is_typed: bool = False
) -> Space:
    """Check the bounds. If they are typed in a file or a command, errors give bare names."""
    if isinstance(bounds, Labelled):
        given = bounds.bounds
    else:
        given = bounds
    vectors = vectors_in(given)
    twice = [key for keys in vectors.values() for key in keys if key in given]
    if twice:
        raise ValueError(f"bounds must not name an element of a vector, got {twice[0]!r}")
    entries, subjects = _entries(flattened(given, vectors) if vectors else given, model)
    whole = dict(zip(subjects, _integer_mask(integrality, len(entries)), strict=True))
    takes_constants = isinstance(bounds, Mapping | Labelled)
    scales = {}
    for name, entry in entries.items():
        if is_typed:
            subject = name
        else:
            subject = subjects[name]
        with about("bounds", name):
            scales[name] = _scale(entry, subject, whole[name], takes_constants, dtype)
    is_named = isinstance(bounds, Mapping) or model.variables is not None
    return Space(Variables(scales, is_named, vectors), dtype, model.rounding, model.shortening)


def parse_x0(x0: Any, space: Space, subject: str = "x0", is_typed: bool = False) -> Array | None:
    """Check a first guess, and return it as a design. A space of one design is its own guess."""
    if x0 is None:
        return None if len(space.free) else space.lower
    variables = space.variables
    dtype = space.lower.dtype
    is_record = hasattr(x0, "keys") and set(x0.keys()) == set(variables.keywords)  # as from pandas
    if isinstance(x0, Mapping) or is_record:
        subjects = [f"{subject}[{name!r}]" for name in variables.names]
        if is_typed:
            subjects = [f"{name} has a start that" for name in variables.names]
        given = _by_name(dict(x0), space, subject)
    else:
        subjects = [f"{subject}[{k}]" for k in range(len(variables))]
        if isinstance(x0, list | tuple):
            given = list(x0)
        else:
            given = np.atleast_1d(x0).tolist()
        if len(given) != len(variables) or (isinstance(x0, np.ndarray) and x0.ndim > 1):
            shape = getattr(x0, "shape", (len(given),))
            raise ValueError(
                f"{subject} must have shape {space.lower.shape}, like bounds, got {shape}"
            )
        for k, scale in enumerate(variables.scales):  # as in `result.x`, a choice may be its index
            if scale.labels and is_number(given[k]) and given[k] in range(len(scale.labels)):
                given[k] = scale.labels[int(given[k])]
    design = np.empty(len(variables), dtype)
    for column, name in enumerate(variables.names):
        with about(subject, name):
            scale = variables.scales[column]
            design[column] = _first_value(given[column], scale, subjects[column], dtype)
    return design


def _entries(bounds: object, model: Description) -> tuple[dict[str, Any], dict[str, str]]:
    """Return by name what the user gave for each variable, and what to call it in an error."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(np.ravel(bounds.lb), np.ravel(bounds.ub)))
    if isinstance(bounds, str) or not isinstance(bounds, Iterable):
        raise TypeError(
            f"bounds must be a mapping from names to ranges, or a (low, high) pair for each "
            f"variable, got {bounds!r}"
        )
    if isinstance(bounds, Mapping):
        given = list(bounds.values())
    else:
        given = one_by_one(bounds)
    if not 1 <= len(given) <= MAX_VARIABLES:
        raise ValueError(f"bounds must have 1 to {MAX_VARIABLES} variables, got {len(given)}")
    if not isinstance(bounds, Mapping):
        _check_for_lows_and_highs(bounds)
        needed = model.count or len(model.variables or given)
        if needed != len(given):
            raise ValueError(f"bounds must have {needed} pairs for this func, got {len(given)}")
        names = model.variables or [f"x{k}" for k in range(1, len(given) + 1)]
        subjects = {name: f"bounds[{k}]" for k, name in enumerate(names)}
        return dict(zip(names, given, strict=True)), subjects
    for name in bounds:
        if not (isinstance(name, str) and name) or name.startswith("("):
            raise TypeError(f"bounds must have names as its keys, got {name!r}")
    if model.variables is not None:
        _require_names("bounds", bounds, model.variables, model.variables)
    elif model.count not in (None, len(given)):
        raise ValueError(f"bounds must have {model.count} entries for this func, got {len(given)}")
    return dict(bounds), {name: f"bounds[{name!r}]" for name in bounds}


def _check_for_lows_and_highs(bounds: object) -> None:
    """Catch bounds in the form that SciPy's least_squares takes, where that shows."""
    if not (isinstance(bounds, list | tuple) and len(bounds) == 2):
        return
    if not all(isinstance(row, list | tuple) or np.ndim(row) == 1 for row in bounds):
        return
    lows, highs = map(list, bounds)
    if len(lows) != len(highs) or not all(map(is_number, lows + highs)):
        return
    if not (lows and all(low < high for low, high in zip(lows, highs, strict=True))):
        return
    shown = f"{np.array([lows, highs]).tolist()}"
    if len(lows) != 2 or lows[0] > lows[1] or highs[0] > highs[1]:
        raise ValueError(
            f"bounds must have a (low, high) pair for each variable, got {shown:.200}. {_AS_PAIRS}"
        )
    has_pairs = isinstance(bounds[0], tuple)
    if not has_pairs and (lows[0] == lows[1] or highs[0] == highs[1]):
        text = (
            f"bounds = {shown} is read as a (low, high) pair for each variable, which leaves one "
            f"with no range. {_AS_PAIRS} If it is meant, write the pairs as tuples."
        )
        report(PendingWarning("lows and highs", text))


def _require_names(
    subject: str, given: Iterable[str], known: Sequence[str], needed: Sequence[str]
) -> None:
    """Refuse names that are not `known`, and the lack of one that is `needed`."""
    for name in given:
        if name not in known:
            raise ValueError(
                f"{subject} must name variables of the model, got {name!r}."
                f"{suggestion(name, known)}"
            )
    lacking = [name for name in needed if name not in given]
    if lacking:
        raise ValueError(f"{subject} must have every variable, got none for {', '.join(lacking)}")


def _scale(
    given: Any, subject: str, is_whole: bool, takes_constants: bool, dtype: np.dtype[Any]
) -> Scale:
    """Make the scale of one entry of the bounds: a pair, a `Range`, a `Choice` or a constant."""
    if takes_constants:
        given = as_choice_if_row(given)
    if takes_constants and not isinstance(given, Range | Choice | tuple | list | np.ndarray):
        if isinstance(given, range | set | frozenset):
            raise TypeError(f"{subject} must be a cfo.Choice to pick among values, got {given!r}")
        if not isinstance(given, float | np.floating):
            return scale_of_values([given])
        given = (given, given)
    if isinstance(given, Choice):
        return scale_of(given)
    pair = None
    if not isinstance(given, Range):
        pair = _pair(given, subject, dtype)
    try:
        if pair is None:
            return scale_of(replace(given, integer=True) if is_whole else given)
        if is_whole:
            return Integer(*pair)
        return Scale(*pair)
    except ValueError as error:
        rule = error.rule if isinstance(error, NotWhole) else error
        raise ValueError(f"{subject} {rule}, and integrality marks that variable") from None


def _pair(pair: Any, name: str, dtype: np.dtype[Any]) -> tuple[Any, Any]:
    """Check a (low, high) pair, and return it in the search's precision."""
    if isinstance(pair, np.ndarray) and pair.ndim:
        shown = tuple(pair.tolist())
    else:
        shown = pair
    listing = "For a list of values, use cfo.Choice."
    try:
        low, high = pair
    except (TypeError, ValueError):
        if isinstance(pair, list | tuple):
            hint = listing + OR_CASES
        else:
            hint = "One variable is [(low, high)]."
        raise ValueError(f"{name} must be a (low, high) pair, got {shown!r}. {hint}") from None
    if isinstance(low, str):
        hint = f". {listing}"
    else:
        hint = ""
    not_finite = ValueError(f"{name} must be two finite numbers, got {shown!r}{hint}")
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
    return dtype.type(low), dtype.type(high)


def _integer_mask(integrality: object, dims: int) -> list[bool]:
    """Check `integrality`, and return a flag for each variable."""
    mask = np.asarray(False if integrality is None else integrality)
    if mask.shape not in ((), (dims,)) or not all(m in (0, 1) for m in mask.ravel().tolist()):
        raise ValueError(
            f"integrality must be True or False for each of the {dims} variables, "
            f"got {integrality!r}"
        )
    return [bool(mark) for mark in np.broadcast_to(mask, dims)]


def _by_name(x0: dict[str, Any], space: Space, subject: str) -> list[Any]:
    """List a first guess's values in the variables' order, with the constants filled in."""
    names = space.variables.names
    try:
        x0 = flattened(x0, space.variables.vectors)
    except ValueError as error:
        raise with_key(ValueError(f"{subject}'s {error}"), subject, *key_of(error)) from None
    _require_names(subject, x0, names, [names[k] for k in space.free])
    constants = space.variables.values(space.lower)
    return [x0.get(name, constants[name]) for name in names]


def _first_value(given: object, scale: Scale, subject: str, dtype: np.dtype[Any]) -> Any:
    """Check one value of a first guess against its variable."""
    if scale.labels is not None:
        place = scale.stored(given)
        if place != place:
            checks.choice(subject, label_of(given), scale.labels)
            raise ValueError(f"{subject} must be a row of today's catalogue, got {given!r:.200}")
        return place
    try:
        value = np.array(given, dtype).reshape(())[()]
    except (TypeError, ValueError):
        raise TypeError(f"{subject} must be a number, got {given!r}") from None
    admitted = value if scale.count == np.inf else scale.admit(float(value))
    if scale.low <= admitted <= scale.high:
        return admitted
    if not scale.low <= value <= scale.high:
        raise ValueError(
            f"{subject} must be within its bounds ({scale.low}, {scale.high}), got {given}"
        )
    if isinstance(scale, Integer):
        kind = "an integer"
    else:
        kind = "one of the variable's values"
    nearest = scale.argument(scale.nearest(float(value)))
    raise ValueError(f"{subject} must be {kind}, such as {nearest}, got {given}")
