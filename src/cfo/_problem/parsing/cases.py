"""Checks the cases that a user gives."""

import math
from collections.abc import Iterable, Mapping, Sized
from itertools import product
from typing import Any

import numpy as np

from cfo._errors import refusal, with_key
from cfo._problem.scales import Scale, is_number, label_of
from cfo._problem.space import Variables
from cfo._problem.variables import scale_of_values

MOST_CASES = 1000
_FORMS = "lists of values, as in {'temp': [-20, 85]}, or named cases, as in {'gust': {'load': 260}}"


def parse_cases(given: object) -> dict[str, dict[str, Any]]:
    """Check the cases, and return each one's values by its name."""
    if given is None or (isinstance(given, Mapping) and not given):
        return {}
    if not isinstance(given, Mapping):
        raise with_key(TypeError(f"cases must be {_FORMS}, got {given!r:.200}"), "cases")
    are_named = [isinstance(one, Mapping) for one in given.values()]
    if any(are_named) != all(are_named):
        odd = list(given)[are_named.index(not are_named[0])]
        raise refusal(("cases", odd), f"cases must be either {_FORMS}, got both, with {odd!r}")
    if all(are_named):
        names = [name for case in given.values() for name in case]
    else:
        names = []
    for name in (*given, *names):
        if not (isinstance(name, str) and name.strip()) or name.startswith("("):
            raise with_key(
                TypeError(f"cases must have names as keys, got {name!r}"), "cases", str(name)
            )
    if all(are_named):
        _require_few(len(given))
        for name in dict.fromkeys(names):
            _require_labels(name, [case[name] for case in given.values() if name in case])
        return {name: dict(case) for name, case in given.items()}
    lists = {name: _values(name, values) for name, values in given.items()}
    _require_few(math.prod(map(len, lists.values())))
    cases = (dict(zip(lists, values, strict=True)) for values in product(*lists.values()))
    return {", ".join(f"{k}={label_of(v)}" for k, v in case.items()): case for case in cases}


def constants_of(cases: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """List the names that any case sets."""
    return list(dict.fromkeys(name for case in cases.values() for name in case))


def completed(
    cases: dict[str, dict[str, Any]], own: Variables, defaults: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """Give each case the constants that it leaves out, from `bounds` or the model's defaults."""
    usual = dict(defaults)
    constants = constants_of(cases)
    for name in own.vectors.keys() & constants:
        raise refusal(("cases", name), f"cases must set only constants, got the vector {name}")
    for name, scale in zip(own.names, own.scales, strict=True):
        usual[name] = scale.argument(float(scale.low))
        if name in constants and scale.low < scale.high:
            raise refusal(
                ("cases", name),
                f"cases must set only constants, got {name}, which bounds leaves to the search",
            )
    full: dict[str, dict[str, Any]] = {}
    seen: dict[tuple[Any, ...], str] = {}
    for title, case in cases.items():
        lacking = [name for name in constants if name not in case and name not in usual]
        if lacking:
            raise refusal(
                ("cases", title),
                f"cases must all set {lacking[0]}, unless it is a constant among the variables, "
                f"got none in {title!r}",
            )
        full[title] = {name: case[name] if name in case else usual[name] for name in constants}
        twin = seen.setdefault(tuple(map(_key, full[title].values())), title)
        if twin != title:
            raise refusal(
                ("cases", title),
                f"cases must differ, got the same values in {twin!r} and {title!r}",
            )
    return full


def scales_of(cases: Mapping[str, Mapping[str, Any]]) -> dict[str, Scale]:
    """Make a scale for each constant, of the values that the cases give it."""
    scales = {}
    for name in constants_of(cases):
        values = {_key(case[name]): case[name] for case in cases.values()}
        odd = [v for v in values.values() if is_number(v) and not math.isfinite(v)]
        if odd:
            raise refusal(
                ("cases", name), f"cases must have finite numbers for {name}, got {odd[0]!r}"
            )
        texts = [value for value in values.values() if isinstance(value, str)]
        is_mixed = len({type(key) for key in values}) > 1
        if is_mixed and texts:
            raise refusal(
                ("cases", name),
                f"cases must have only numbers for {name}, or none, got {texts[0]!r}",
            )
        scales[name] = scale_of_values(list(values.values()))
    return scales


def _values(name: str, given: object) -> list[Any]:
    """Check the list of one constant's values."""
    if isinstance(given, str | bytes | set | frozenset) or not isinstance(given, Iterable):
        raise with_key(
            TypeError(f"cases[{name!r}] must be a list of values, got {given!r}"), "cases", name
        )
    if isinstance(given, Sized):
        _require_few(len(given))
    if isinstance(given, np.ndarray):
        given = given.tolist()
    values = list(given)
    _require_labels(name, values)
    if len(set(map(_key, values))) < max(len(values), 1):
        raise refusal(
            ("cases", name),
            f"cases[{name!r}] must be one or more different values, got {given!r:.200}",
        )
    return values


def _require_labels(name: str, values: list[Any]) -> None:
    """Refuse values that do not print in full or print alike. Runs are told apart by that."""
    first: dict[float | str, Any] = {}
    for value in values:
        key = _key(value)
        twin = first.setdefault(key, value)
        is_cut = not isinstance(value, str) and "..." in str(key)
        if is_cut or not (is_number(value) or twin is value or np.array_equal(twin, value)):
            raise refusal(
                ("cases", name),
                f"cases must have values for {name} that print in full and differently, got "
                f"{str(key)[:100]}. Give each a name instead, and have the model look it up.",
            )


def _key(value: Any) -> float | str:
    if is_number(value):
        return float(value)
    return label_of(value)


def _require_few(count: int) -> None:
    if count > MOST_CASES:
        raise refusal(
            "cases",
            f"cases must be at most {MOST_CASES:,}, since each design is run in all, got {count:,}",
        )
