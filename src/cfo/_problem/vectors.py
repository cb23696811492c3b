"""A vector is several variables under one name. Only the model and expressions see it whole."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from cfo._errors import refusal
from cfo._problem.catalogue import is_named_row
from cfo._problem.scales import is_number
from cfo._problem.variables import elements_of, is_vector
from cfo._types import Array

Vectors: TypeAlias = Mapping[str, list[str]]  # by name, the names of its elements
NO_VECTORS: Vectors = {}


def vectors_in(bounds: object) -> dict[str, list[str]]:
    """Name the elements of each vector among the bounds."""
    given = bounds.items() if isinstance(bounds, Mapping) else ()
    return {
        name: [f"{name}[{k}]" for k in range(int(one.size))]
        for name, one in given
        if is_vector(one)
    }


def vectors_of(settings: Iterable[Mapping[str, Any]]) -> dict[str, list[str]]:
    """Find the vectors and their elements in what `Variables.settings` gave."""
    vectors: dict[str, list[str]] = {}
    for one in settings:
        if "vector" in one:
            vectors.setdefault(one["vector"], []).append(one["name"])
    return vectors


def flattened(named: Mapping[str, Any], vectors: Vectors) -> dict[str, Any]:
    """Put each vector's elements in its place. One value serves for all that have none."""
    flat = {}
    for name, given in named.items():
        if name not in vectors:
            flat[name] = given
            continue
        elements = vectors[name]
        values = _each_element(given, len(elements))
        if len(values) != len(elements):
            raise refusal(name, f"{name} must have {len(elements)} values, got {len(values)}")
        flat |= {key: named.get(key, value) for key, value in zip(elements, values, strict=True)}
    return flat


def grouped(flat: dict[str, Any], vectors: Vectors) -> dict[str, Any]:
    """Put an array in place of each vector's elements."""
    if not vectors:
        return flat
    owners = {element: name for name, elements in vectors.items() for element in elements}
    return {
        name: as_array([flat[key] for key in vectors[name]]) if name in vectors else flat[name]
        for name in dict.fromkeys(owners.get(key, key) for key in flat)
    }


def as_array(values: list[Any]) -> Array:
    """Make an array that keeps each value as it is, unless all are numbers."""
    if all(map(is_number, values)):
        return np.array(values)
    return np.fromiter(values, object, len(values))


def _each_element(given: Any, size: int) -> list[Any]:
    """List what is given for each element: a vector's parts, a list's entries, or repeats."""
    if is_vector(given):
        return elements_of(given)
    is_single = isinstance(given, str | Mapping) or not hasattr(given, "__len__")
    if is_single or (isinstance(given, tuple) and is_named_row(given)):
        return [given] * size
    return list(given.tolist() if hasattr(given, "tolist") else given)
