"""Brings what a model returns to named outputs: each a number or a 1-D array, real or complex."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from types import SimpleNamespace
from typing import Any, TypeAlias

import numpy as np

from cfo._errors import ReturnValueError
from cfo._problem.expressions.functions import MOST_ENTRIES
from cfo._problem.returns import Constrained, as_value, describe, without_unit
from cfo._types import Array

Outputs: TypeAlias = dict[str, Any]

VALUE = "value"  # the name of a plain return value
# Names in brackets are the package's own, which no expression can spell.
CONSTRAINED = "(constraints)"  # the rows of a `Constrained`
EXCESS = "(excess)"  # the rows of all constraints together, as a journal of format 1 has them
_ROUNDING = 0.01  # the share by which known data may differ from a run


def is_public(name: str) -> bool:
    """Tell whether an output is the user's, and not one of the package's own."""
    return not name.startswith("(")


def as_outputs(returned: object, wanted: Collection[str], may_be_array: bool) -> Outputs:
    """Convert what a model returned to named outputs.

    An entry that is no number and no 1-D array is an error if it is `wanted`, and else left out.
    """
    if isinstance(returned, float):
        if isinstance(returned, Constrained):
            return {VALUE: float(returned), CONSTRAINED: returned.constraints}
        return {VALUE: returned}
    named = as_mapping(returned)
    if named is None:
        numbers = _as_output(returned, VALUE) if may_be_array else None
        if numbers is not None:
            return {VALUE: numbers}
        return {VALUE: as_value(returned)}
    if {*map(type, named.values())} == {float} and {*map(type, named)} == {str}:
        return dict(named)
    outputs = {}
    for name, given in named.items():
        if type(given) is float:
            output = given
        else:
            output = _as_output(given, name)
        if given is None:
            output = math.nan
        if output is not None:
            outputs[str(name)] = output
        elif name in wanted:
            raise ReturnValueError(
                f"the output {name} must be a number or a 1-D array of at most {MOST_ENTRIES:,} "
                f"numbers, got {describe(given)}"
            )
    return outputs


def split_outputs(
    columns: Mapping[Any, Any], count: int, wanted: Collection[str], source: str
) -> list[Outputs]:
    """Split a mapping whose entries have a row for each point into each point's outputs."""
    rows: list[Outputs] = [{} for _ in range(count)]
    for name, column in columns.items():
        has_rows = hasattr(column, "__len__") and getattr(column, "ndim", 1) != 0
        if has_rows and len(column) == count:
            for row, entry in zip(rows, column, strict=True):
                row[name] = entry
        elif name in wanted:
            raise ReturnValueError(
                f"in {source}, {name} must have an entry for each of the {count} points, "
                f"got {describe(column)}"
            )
    return rows


def mean_outputs(runs: Sequence[Outputs]) -> Outputs:
    """Average each output over repeated runs."""
    if len(runs) == 1:
        return runs[0]
    return {name: mean_of([run.get(name) for run in runs]) for name in runs[-1]}


def mean_of(values: Sequence[Any]) -> Any:
    """Average those that have the last one's shape. Their order does not change a bit of it."""
    alike = [one for one in values if one is not None and np.shape(one) == np.shape(values[-1])]
    mean = np.sort(alike, axis=0).mean(axis=0)
    if np.ndim(mean):
        return mean
    return mean.item()


def contradiction(stored: Mapping[str, Any], found: Mapping[str, Any]) -> str:
    """Say how `found` outputs differ from `stored` ones by more than a table's rounding."""
    for name in sorted(stored.keys() & found.keys()):
        old = np.ravel(stored[name])
        new = np.ravel(found[name])
        if len(old) != len(new):
            return f"{len(new)} entries of {name}, and not {len(old)}"
        with np.errstate(invalid="ignore"):
            gaps = np.nan_to_num(abs(old - new), nan=0.0, posinf=np.inf)
        gaps[np.isnan(old) != np.isnan(new)] = np.inf
        size = abs(new[np.isfinite(new)]).max(initial=0)
        if gaps.max(initial=0) > _ROUNDING * size:
            return f"{name} = {new[gaps.argmax()]:.6g}, and not {old[gaps.argmax()]:.6g}"
    return ""


def as_mapping(returned: Any) -> Mapping[Any, Any] | None:
    """Return the fields of a dictionary, named tuple, dataclass, namespace or pandas record."""
    if isinstance(returned, dict | Mapping):
        return returned
    if isinstance(returned, tuple) and hasattr(returned, "_fields"):
        return dict(zip(returned._fields, returned, strict=True))
    if dataclasses.is_dataclass(returned):
        return {field.name: getattr(returned, field.name) for field in dataclasses.fields(returned)}
    if isinstance(returned, SimpleNamespace):
        return vars(returned)
    if hasattr(type(returned), "keys") and np.size(returned) > 1:
        fields = dict(returned)
        if not all(isinstance(name, str) for name in fields):
            return None
        return fields
    return None


def _as_output(given: object, name: str) -> Any:
    """Convert one entry to a number or a new 1-D array. Return None if it is neither."""
    if type(given) is np.float64:
        return float(given)
    given = without_unit(given, f"the output {name}")
    if hasattr(given, "filled"):  # a masked array: what is masked is missing
        given = (given * 1.0).filled(np.nan)
    try:
        array = np.asarray(given)
        if array.dtype == object and given is not None:  # fractions, decimals, and None in a list
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        return None
    is_line = array.size <= max(array.shape, default=1) and array.size <= MOST_ENTRIES
    if array.dtype.kind not in "biufc" or not is_line:
        return None
    numbers = array.astype(complex if array.dtype.kind == "c" else float)  # a copy
    if numbers.ndim:
        return numbers.ravel()
    return numbers.item()


def output_columns(runs: list[Outputs], with_hidden: bool = False) -> dict[str, Array]:
    """Turn runs into a column for each output. Arrays of unequal length are filled up with NaN."""
    columns = {}
    names = dict.fromkeys(name for outputs in runs for name in outputs)
    for name in names:
        if not (with_hidden or is_public(name)):
            continue
        values = [outputs.get(name, math.nan) for outputs in runs]
        with suppress(ValueError):
            columns[name] = np.array(values)
            continue
        is_complex = any(map(np.iscomplexobj, values))
        shape = len(runs), max(map(np.size, values))
        columns[name] = np.full(shape, np.nan, complex if is_complex else float)
        for row, value in zip(columns[name], values, strict=True):
            row[: np.size(value)] = value
    return columns
