"""Reads a journal of format 1, which held scores, as if it were of the current format."""

import math
import re
import sqlite3
from collections.abc import Iterable
from typing import Any

import numpy as np

from cfo._problem.constraints import Band
from cfo._problem.outputs import CONSTRAINED, EXCESS, VALUE, Outputs
from cfo._store.journal.layouts import Layout, Shape, encode_outputs
from cfo._store.journal.tables import Contents, RunRecord, SearchRecord, read_problem
from cfo._store.runs import Run

_SPEC = ("precision", "objective", "bounds", "integers", "goal", "constraints")


def read_format_1(
    connection: sqlite3.Connection, simulator: object = None, rows: Iterable[Any] | None = None
) -> Contents:
    """Read a journal of format 1 into today's form.

    `simulator` is the former identity of the one in use, for a journal that has only a name.

    `rows` take the place of its table of evaluations.
    """
    stored = read_problem(connection)
    old = {key: stored.pop(key) for key in _SPEC}
    objective = old["objective"]
    if isinstance(objective, dict):
        simulator = objective
    if not isinstance(simulator, dict) or len(simulator["variables"]) != len(old["bounds"]):
        simulator = None
    spec = _spec(old, simulator)
    names = [variable["name"] for variable in spec["variables"]]
    if isinstance(objective, dict):
        objective = {k: v for k, v in objective.items() if k not in ("value", "constraints")}
        objective["variables"] = sorted(names)
    elif isinstance(objective, str):
        objective = re.sub(r" with constraints \w{12}$", "", objective)
    model = {"precision": old["precision"], "objective": objective}
    model |= {
        "variables": names,
        "by_name": simulator is not None,
        "vouched": False,
        "defaults": {},
    }
    search = SearchRecord(spec, {"format_1": old})
    contents = Contents({**stored, **model, "search": 1}, searches={1: search}, version=1)

    value: Shape = ((VALUE, "extended" if old["precision"] == "extended" else "real", None),)
    bands = [_band(limits) for limits in (simulator or {}).get("constraints", [])]
    numbers: dict[tuple[Shape, bool], int] = {}
    for number, point, data, blob, error, retry in rows or connection.execute(
        "SELECT * FROM evaluations ORDER BY id"
    ):
        shape = value
        is_whole = False
        if error is not None:
            shape = ()
            data = b""
        elif blob is not None:
            excess = np.frombuffer(blob, "<f8")
            more, extra = encode_outputs(Run(math.nan, _outputs(excess, old, bands), None, None))
            shape = shape + more
            data = data + extra
            # Further rows may be the model's own, which cannot be told from the others.
            is_whole = 0 < old["constraints"] != len(excess)
        layout = numbers.setdefault((shape, is_whole), len(numbers) + 1)
        contents.rows.append(RunRecord(number, 1, layout, point, data, None, error, retry))
    for (shape, is_whole), layout in numbers.items():
        definitions = spec["definitions"]
        contents.layouts[layout] = Layout(dict.fromkeys(names), shape, definitions, is_whole)
    return contents


def excess_definition(old: dict[str, Any]) -> dict[str, Any]:
    return {"name": old["objective"], "place": f"all {old['constraints']}"}


def _spec(old: dict[str, Any], simulator: dict[str, Any] | None) -> dict[str, Any]:
    """Make today's specification of what format 1 stored."""
    if simulator:
        names = simulator["variables"]
    else:
        names = [f"x{k + 1}" for k in range(len(old["bounds"]))]
    variables = [
        {"name": name, "bounds": bounds, **({"integer": True} if k in old["integers"] else {})}
        for k, (name, bounds) in enumerate(zip(names, old["bounds"], strict=True))
    ]
    if simulator:
        outputs = {VALUE: simulator["value"]}
    else:
        outputs = {}
    constraints = []
    for k, limits in enumerate(simulator["constraints"] if simulator else [], 1):
        outputs[f"constraint{k}"] = limits
        constraints.append(_band(limits, f"constraint{k}").settings())
    definitions = {
        name: {key: output[key] for key in ("file", "pattern") if output[key] is not None}
        for name, output in outputs.items()
    }
    if old["constraints"]:
        definitions[EXCESS] = excess_definition(old)
    specification: dict[str, Any] = {"value": None, "constraints": constraints, "expressions": {}}
    return {
        "goal": old["goal"],
        "variables": variables,
        **specification,
        "definitions": definitions,
    }


def _band(limits: dict[str, Any], name: str = "") -> Band:
    lower = limits["min"]
    upper = limits["max"]
    return Band(name, name, -np.inf if lower is None else lower, np.inf if upper is None else upper)


def _outputs(rows: Any, old: dict[str, Any], bands: list[Band]) -> Outputs:
    """Turn a stored run's constraint rows back into outputs, as far as they can be told apart."""
    limits = [
        [
            (sign, limit)
            for sign, limit in ((1, b.upper[0]), (-1, b.lower[0]))
            if abs(limit) < np.inf
        ]
        for b in bands
    ]
    if old["constraints"]:
        return {EXCESS: rows}
    if not bands or sum(map(len, limits)) != len(rows):
        return {CONSTRAINED: rows}
    excesses = iter(rows.tolist())
    return {
        f"constraint{k}": _measured([(sign, float(limit), next(excesses)) for sign, limit in sides])
        for k, sides in enumerate(limits, 1)
    }


def _measured(sides: list[tuple[int, float, float]]) -> float:
    """Find the shortest decimal that has exactly the stored excess over each limit."""
    sign, limit, excess = min(sides, key=lambda side: abs(side[2]))
    estimate = limit + sign * excess
    for digits in range(1, 17):
        value = float(f"{estimate:.{digits}g}")
        if all(sign * (value - limit) == excess for sign, limit, excess in sides):
            return value
    return estimate
