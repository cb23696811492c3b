"""Compares the specifications that were put to a journal."""

import math
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from cfo._checks import some_of
from cfo._problem.catalogue import Catalogue, rows_of_settings
from cfo._problem.expressions.parser import without_blanks

_MOST_CHANGES = 6
_MOST_ROWS = 3  # of a catalogue, to be named


def is_same_spec(old: dict[str, Any], new: dict[str, Any]) -> bool:
    return bool(_essence(old) == _essence(new))


def describe_changes(old: dict[str, Any], new: dict[str, Any]) -> str:
    """List the differences between two stored specifications, in words."""
    changes = list(_changes(old, new))
    if len(changes) > _MOST_CHANGES:
        changes[_MOST_CHANGES - 1 :] = [f"{len(changes) - _MOST_CHANGES + 1} more changes"]
    return "; ".join(changes)


def describe_variable(variable: dict[str, Any]) -> str:
    """Put a stored variable's range or values into words."""
    low, high = variable["bounds"]
    if _is_fixed_number(variable):
        return f"{low:.12g}"
    if "fields" in variable and len(variable["values"]) > _MOST_ROWS:
        return f"one of {len(variable['values']):,} rows"
    if "values" in variable:
        values = variable["values"]
        return " or ".join(map(str, values[:12])) + " or more" * (len(values) > 12)
    kinds = [kind for kind in ("log", "integer") if variable.get(kind)]
    if "series" in variable:
        kinds.append(variable["series"])
    if "step" in variable:
        kinds.append(f"step {variable['step']:.12g}")
    text = " to ".join(f"{x:g}" if float(f"{x:g}") == x else f"{x:.12g}" for x in (low, high))
    if kinds:
        return f"{text} ({', '.join(kinds)})"
    return text


def describe_case(case: dict[str, Any]) -> str:
    return ", ".join(f"{k} = {v if isinstance(v, str) else f'{v:.12g}'}" for k, v in case.items())


def describe_tolerance(tolerance: dict[str, Any]) -> str:
    amount = tolerance.get("plus_minus")
    if amount is None:
        amount = f"-{tolerance['minus']} to +{tolerance['plus']}"
    return f"{amount}{', uniform' if tolerance['spread'] == 'uniform' else ''}"


def _essence(spec: dict[str, Any]) -> Any:
    """Reduce a specification to what decides a search.

    Blanks in expressions, names, a constant's type and tolerances alone do not count.
    """
    constraints = [
        without_blanks(one["text"]) if "text" in one else {**one, "name": None}
        for one in spec["constraints"]
    ]
    expressions = {name: without_blanks(text) for name, text in spec["expressions"].items()}
    value = [without_blanks(spec["value"] or "value"), *map(without_blanks, _goals(spec))]
    variables = [
        (one["name"], one["bounds"]) if _is_fixed_number(one) else one for one in spec["variables"]
    ]
    cases = [*spec.get("cases", {}).values(), spec.get("over_cases")]
    wanted = None
    if spec.get("min_yield"):
        wanted = spec["min_yield"], spec["tolerances"]
    return spec["goal"], variables, value, constraints, expressions, cases, wanted, spec.get("data")


def _goals(spec: dict[str, Any]) -> list[str]:
    return [f"{direction} {text}" for text, direction in spec.get("goals", {}).items()]


def _is_fixed_number(variable: dict[str, Any]) -> bool:
    low, high = variable["bounds"]
    return bool(low == high and variable.get("values", [low]) == [low])


def _changes(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    before = _parts(old)
    now = _parts(new)
    catalogues = {one["name"]: one for one in old["variables"] if "fields" in one}
    for variable in new["variables"]:
        if "fields" in variable and variable["name"] in catalogues:
            name = variable["name"]
            yield from _changed_rows(catalogues[name], variable)
            before[name] = now[name] = ""
    for name in {**before, **now}:
        if name not in now:
            yield f"{_titled(name, before[name])} was dropped"
        elif name not in before:
            yield f"{_titled(name, now[name])} was added"
        elif without_blanks(before[name]) != without_blanks(now[name]):
            yield f"{name} was {before[name]} and is now {now[name]}"
    for name, definition in new["definitions"].items():
        earlier = old["definitions"].get(name, definition)
        if earlier | {"place": 0} != definition | {"place": 0} and name != "(excess)":
            yield f"{name.strip('()')} is defined differently"


def _changed_rows(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    """Say how a catalogue has changed. A vector's is described once, at its first element."""
    if "vector" in new and not new["name"].endswith("[0]"):
        return
    name = new.get("vector", new["name"])
    catalogue = Catalogue(rows_of_settings(new))
    kept = {catalogue.stored(row) for row in rows_of_settings(old)}
    lost = [str(row) for row in rows_of_settings(old) if math.isnan(catalogue.stored(row))]
    gained = [label for place, label in enumerate(new["values"]) if place not in kept]
    changes = {
        "has other fields in": [row for row in gained if row in lost],
        "has gained": [row for row in gained if row not in lost],
        "has lost": [row for row in lost if row not in gained],
    }
    for verb, rows in changes.items():
        if rows:
            yield f"{name} {verb} the row{'s' * (len(rows) > 1)} {some_of(rows)}"
    columns = sorted(old["fields"][0].keys() ^ new["fields"][0].keys())
    if columns:
        yield f"{name} has gained or lost the field{'s' * (len(columns) > 1)} {some_of(columns)}"
    elif old != new and not (lost or gained):
        yield f"{name} has its rows in another order"


def _parts(spec: dict[str, Any]) -> dict[str, str]:
    """Put each part of a specification into words, by its name."""
    parts = {"the goal": f"to {spec['goal']}", "the value": spec["value"] or "value"}
    if "goals" in spec:
        parts["the value"] = f"the trade-off ({', '.join(_goals(spec))})"
    cases = spec.get("cases", {})
    of_cases: dict[str, Any] = next(iter(cases.values()), {})
    parts |= {
        v["name"]: describe_variable(v) for v in spec["variables"] if v["name"] not in of_cases
    }
    for name, case in cases.items():
        if "=" in name:
            parts[f"the case {name}"] = name
        else:
            parts[f"the case {name}"] = describe_case(case)
    if spec.get("over_cases", "worst") != "worst":
        parts["the value"] = f"the {spec['over_cases']} of {parts['the value']} over the cases"
    if spec.get("min_yield"):
        parts["min_yield"] = str(spec["min_yield"])
        parts |= {
            f"the tolerance of {k}": describe_tolerance(v) for k, v in spec["tolerances"].items()
        }
    for name, tables in spec.get("data", {}).items():
        rows = sum(np.shape(next(iter(table.values()), ()))[-1] for table in tables)
        digest = zlib.crc32(repr(tables).encode())
        parts[f"the data {name}"] = f"{rows:,} rows with the checksum {digest:08x}"
    parts |= spec["expressions"]
    for one in spec["constraints"]:
        limits = [
            f"{word} {', '.join(map(str, one[key][:3]))}"
            for word, key in (("at least", "lower"), ("at most", "upper"))
            if any(limit is not None for limit in one.get(key, ()))
        ]
        parts[f"the constraint {one['name']}"] = one.get("text") or " and ".join(limits)
    return parts


def _titled(name: str, text: str) -> str:
    if name.endswith(text):
        return name
    return f"{name} ({text})"
