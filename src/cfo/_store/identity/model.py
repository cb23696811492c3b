"""What a journal belongs to: the model, and how each of its outputs is defined."""

import json
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cfo._errors import JournalError, Text
from cfo._problem.constraints import Band
from cfo._problem.model import ASK_AND_TELL
from cfo._problem.outputs import EXCESS
from cfo._problem.problem import Problem
from cfo._problem.scales import is_number
from cfo._store.identity.digests import digest, name_of
from cfo._store.identity.fingerprint import (
    SIMULATOR,
    changed_parts,
    lambda_digest,
    take_fingerprint,
)
from cfo._store.journal.format_1 import excess_definition
from cfo._store.journal.tables import Contents


class Identity:
    """What tells one model from another, as a journal stores it.

    `objective`, if given, is the user's own name for the model and the constraints' functions.

    `as_format_1` is the problem as such a journal describes it, or None if it could not.
    """

    def __init__(self, problem: Problem, objective: str | None) -> None:
        self._problem = problem
        self.is_vouched = objective is not None
        variables = problem.space.variables
        description = problem.description
        self.labels = {n: s.labels for n, s in zip(variables.names, variables.scales, strict=True)}
        own_name: str | dict[str, Any] | None = objective
        if own_name is None:
            own_name = description.identity or _call_name(problem)
        self.model = {
            "precision": "double" if problem.space.lower.dtype == np.float64 else "extended",
            "objective": own_name,
            "variables": variables.names,
            "by_name": variables.is_named,
            "vouched": self.is_vouched,
            "defaults": {
                name: float(value) if is_number(value) else value
                for name, value in problem.defaults.items()
                if is_number(value) or isinstance(value, str | bool | None)
            },
        }
        self.former_simulator = description.former_identity
        self.as_format_1 = _as_json(_as_format_1(problem, objective, self.model["precision"]))
        self._is_told = description.identity == ASK_AND_TELL  # then outputs go by name alone
        outputs = None
        if not self._is_told:
            outputs = description.outputs
        self.definitions = {**(outputs or {}), **_function_definitions(problem)}
        if self.as_format_1 and self.as_format_1["constraints"]:
            self.definitions[EXCESS] = excess_definition(self.as_format_1)

    def require_same(self, stored: Contents, path: Path) -> None:
        """Refuse a journal that belongs to another model."""
        old = stored.problem
        new = _as_json(self.model)
        first = next(iter(stored.searches.values())).method.get("format_1", {})
        was_this = self.as_format_1 and first.get("objective") == self.as_format_1["objective"]
        keys = ["precision", "objective"]
        if stored.version == 1 and was_this:
            keys.remove("objective")
        for key in keys:
            if old[key] != new[key]:
                objective = None
                if key == "objective":
                    objective = old[key]
                raise another_model(path, _difference(key, old[key], new[key]), objective)
        if old["by_name"] and new["by_name"]:
            moved = {*old["variables"]} ^ {*new["variables"]}
            fits = moved <= self._problem.defaults.keys()
            for name in sorted(moved & old["defaults"].keys() & new["defaults"].keys()):
                was = old["defaults"][name]
                now = new["defaults"][name]
                if was != now and name in new["variables"]:  # at which its runs would be filed
                    raise another_model(path, _difference(f"{name}'s default", was, now), None)
        else:
            is_same_call = old["by_name"] == new["by_name"] or self.is_vouched
            fits = is_same_call and len(old["variables"]) == len(new["variables"])
        if not fits:
            names = [", ".join(model["variables"]) for model in (old, new)]
            raise another_model(path, f"its variables were {names[0]} and are now {names[1]}", None)

    def difference_from(self, stored: Contents) -> str | None:
        """Say how the model of another journal differs from this one, as far as that shows."""
        old = stored.problem["objective"]
        new = _as_json(self.model["objective"])
        titles = [_title(objective) for objective in (old, new)]
        # The command line's name for a function has its file in front. It is not the user's own.
        vouched = (stored.problem["vouched"], self.is_vouched)
        is_users = [has and ".py:" not in title for has, title in zip(vouched, titles, strict=True)]
        if new == ASK_AND_TELL != old:
            return f"they are from {titles[0]}, and these results are told"
        if old == ASK_AND_TELL or is_users[0] != is_users[1]:
            return None
        both = f"they are from {titles[0]}, and this is {titles[1]}"
        if isinstance(old, dict) and isinstance(new, dict) and old != new:
            return f"{both} ({_difference('its', old, new).replace('its.', 'its ', 1)})"
        if titles[0].rpartition(".py:")[2] != titles[1].rpartition(".py:")[2]:
            return both
        if is_users[1]:
            return None
        changed = changed_parts(stored.problem.get("fingerprint", {}), self.fingerprint())
        is_elsewhere = old != new and all(".py:" in title for title in titles)
        if changed:
            return f"{both}, but {', '.join(changed[:5])} differed then"
        if not is_elsewhere:
            return None
        return both

    def fingerprint(self) -> dict[str, str]:
        """Take the fingerprint of the model, and of each constraint's function.

        Such a function is known by its definition, wherever it stands in the list.
        """
        problem = self._problem
        functions = {}
        for measurement in problem.measurements:
            known_by = {
                k: v for k, v in self.definitions[measurement.output].items() if k != "place"
            }
            name = getattr(measurement.func, "__name__", "function").strip("<>")
            functions[f"the constraint {name}-{digest(known_by)[:6]}"] = measurement.func
        if self._is_told:
            model = {}
        else:
            model = {"func": problem.func}
        parts = take_fingerprint({**model, **functions, "args": problem.args})
        if isinstance(problem.description.identity, dict):  # whose settings are compared one by one
            parts[SIMULATOR] = "in the journal"
        return parts


def is_same_definition(old: dict[str, Any], new: dict[str, Any], is_vouched: bool) -> bool:
    """Tell whether an output that was stored under `old` is the one that `new` defines."""
    if is_vouched and "place" in old:
        return bool(old["place"] == new.get("place"))
    ignored = {"place": None, "code": None, "optional": None}
    codes = ({"code": definition.get("code", "")} for definition in (old, new))
    return old | ignored == new | ignored and not changed_parts(*codes)


def another_model(path: Path, difference: str, stored_objective: object) -> JournalError:
    """Make the error for a journal that belongs to another model."""
    cause = f"journal {path} belongs to another problem: {difference}."
    advice = "Choose another path, or undo the change."
    if isinstance(stored_objective, str):
        advice += (
            " If the stored values still hold, pass"
            f" journal=cfo.Journal({str(path)!r}, objective={stored_objective!r})."
        )
    for_command = "Choose another --out, or undo the change."
    return JournalError(Text(f"{cause} {advice}", f"{cause} {for_command}"))


def _title(objective: object) -> str:
    if not isinstance(objective, dict):
        return str(objective)
    steps = objective["command"]
    return repr(" ".join(steps[-1] if isinstance(steps[0], list) else steps))


def _call_name(problem: Problem) -> str:
    name = name_of(problem.func)
    if problem.args:
        return f"{name} with args {digest(problem.args)}"
    return name


def _function_definitions(problem: Problem) -> dict[str, dict[str, Any]]:
    definitions = {}
    copies = Counter[str]()
    for place, measurement in enumerate(problem.measurements, 1):
        name = digest((measurement.func, measurement.args))
        code = lambda_digest(measurement.func) or ""
        copies[name + code] += 1
        definitions[measurement.output] = {
            "name": name,
            "code": code,
            "copy": copies[name + code],
            "place": f"{place} of {len(problem.measurements)}",
        }
    return definitions


def _as_format_1(problem: Problem, objective: Any, precision: Any) -> dict[str, Any] | None:
    """Describe a problem as a journal of format 1 did, or return None if that could not."""
    space = problem.space
    specification = problem.specification
    model = problem.description
    given = specification.constraints[: len(specification.constraints) - len(model.constraints)]
    bands = [one for one in given if isinstance(one, Band) and not one.is_checked_first]
    is_new = (
        len(bands) < len(given)
        or specification.value is not None
        or (model.identity is not None and model.former_identity is None)
        or any(scale.is_mapped or scale.labels for scale in space.free_scales)
    )
    if is_new:
        return None
    if objective is None:
        own = model.former_identity
        if own is None:
            objective = _call_name(problem)
        elif bands:
            objective = digest(own)
        else:
            objective = own
        if bands:
            objective += f" with constraints {digest([_former_parts(problem, b) for b in bands])}"
    scales = space.variables.scales
    return {
        "precision": precision,
        "objective": objective,
        "bounds": np.column_stack([space.lower, space.upper]).astype(float).tolist(),
        "integers": [k for k, scale in enumerate(scales) if scale.is_integer],
        "goal": "maximize" if specification.sign > 0 else "minimize",
        "constraints": len(bands),
    }


def _former_parts(problem: Problem, band: Band) -> tuple[Any, ...]:
    if isinstance(band.source, np.ndarray):
        return partial(_product, band.source), band.lower, band.upper, ()
    measurement = next(one for one in problem.measurements if one.output == band.source)
    return measurement.func, band.lower, band.upper, measurement.args


def _product(matrix: object) -> None:
    """Stand in for the function by whose name format 1 knew a matrix."""


def _as_json(value: object) -> Any:
    return json.loads(json.dumps(value))


def _difference(name: str, old: object, new: object) -> str:
    """Name the innermost part that changed."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            if old.get(key) != new.get(key):
                return _difference(f"{name}.{key}", old.get(key), new.get(key))
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        index = next(index for index in range(len(old)) if old[index] != new[index])
        if isinstance(old[index], list | dict):
            return _difference(f"{name}[{index}]", old[index], new[index])
    return f"{name} was {old!r} and is now {new!r}"
