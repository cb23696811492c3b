"""A vector is several variables under one name. Only the model and expressions see it whole."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from cfo._errors import refusal
from cfo._problem.variables import Range

Vectors: TypeAlias = Mapping[str, list[str]]  # by name, the names of its elements
NO_VECTORS: Vectors = {}


def vectors_in(bounds: Any) -> dict[str, list[str]]:
    given = bounds.items() if isinstance(bounds, Mapping) else ()
    return {
        name: [f"{name}[{k}]" for k in range(int(one.size))]
        for name, one in given
        if isinstance(one, Range) and one.size
    }


def vectors_of(settings: Iterable[Mapping[str, Any]]) -> dict[str, list[str]]:
    """From `Variables.settings`."""
    vectors: dict[str, list[str]] = {}
    for one in settings:
        if "vector" in one:
            vectors.setdefault(one["vector"], []).append(one["name"])
    return vectors


def flattened(named: Mapping[str, Any], vectors: Vectors) -> dict[str, Any]:
    """With a vector's elements in its place. One value serves for all without their own."""
    flat = {}
    for name, given in named.items():
        if name not in vectors:
            flat[name] = given
            continue
        elements = vectors[name]
        is_several = hasattr(given, "__len__") and not isinstance(given, str | Mapping)
        values = np.asarray(given, object).tolist() if is_several else [given] * len(elements)
        if len(values) != len(elements):
            raise refusal(name, f"{name} must have {len(elements)} values, got {len(values)}")
        flat |= {key: named.get(key, value) for key, value in zip(elements, values, strict=True)}
    return flat


def grouped(flat: dict[str, Any], vectors: Vectors) -> dict[str, Any]:
    """With an array in place of a vector's elements."""
    if not vectors:
        return flat
    owners = {element: name for name, elements in vectors.items() for element in elements}
    return {
        name: np.array([flat[key] for key in vectors[name]]) if name in vectors else flat[name]
        for name in dict.fromkeys(owners.get(key, key) for key in flat)
    }
