"""Reads the variables of a Python function from `--bounds`, and a design from `--at`."""

import re
from dataclasses import replace
from typing import Any

import cfo

_NAMED = re.compile(r"(?:([^\W\d]\w*)=)?(.*)", re.DOTALL)
_FORMS = (
    "LOW:HIGH or NAME=LOW:HIGH, which may end in :log, :integer, :step=0.5, :E24 or :size=8; "
    "NAME=A,B,C; or NAME=CONSTANT"
)


def read_bounds(words: list[str] | None, integers: list[str]) -> dict[str, Any]:
    if not words:
        raise ValueError("a Python function needs --bounds, as in --bounds 0:1 -5:5")
    bounds: dict[str, Any] = {}
    for index, word in enumerate(map(str.strip, words), 1):
        given, text = _NAMED.findall(word)[0]
        name = given or f"x{index}"
        if name in bounds:
            raise ValueError(f"--bounds must have different names, got {name!r} twice")
        try:
            variable = _variable(text, bool(given), name in integers)
        except ValueError as error:
            raise ValueError(f"in --bounds {word}, {error}") from None
        if variable is None:
            raise ValueError(f"--bounds takes {_FORMS}, got {word!r}")
        bounds[name] = variable
    for name in integers:
        if name not in bounds:
            raise ValueError(f"--integer must name one of {', '.join(bounds)}, got {name!r}")
    return bounds


def read_design(words: list[str]) -> dict[str, Any]:
    """Read the NAME=VALUE words of `--at`. A list of numbers with commas is a vector."""
    design = {}
    for word in words:
        name, _, text = map(str.strip, word.partition("="))
        if not (name and text) or name in design:
            raise ValueError(f"--at takes NAME=VALUE, once for each name, got {word!r}")
        numbers = [_number(part) for part in text.split(",")]
        is_vector = len(numbers) > 1 and not any(isinstance(one, str) for one in numbers)
        if is_vector:
            design[name] = numbers
        else:
            design[name] = _number(text)
    return design


def is_plain(variable: object) -> bool:
    """Tell whether a variable is a range with no other option than `integer`."""
    if isinstance(variable, cfo.Range):
        return replace(variable, integer=False) == cfo.Range(variable.low, variable.high)
    return isinstance(variable, tuple)


def _variable(text: str, is_named: bool, is_integer: bool) -> Any:
    """Parse the text after NAME= in `--bounds`. Return None if it has none of the forms."""
    if ":" not in text:
        values = [_number(word.strip()) for word in text.split(",")]
        if not is_named or "" in values or re.fullmatch(r"-?[\d.]+(-|\.\.)-?[\d.]+", text):
            return None
        return cfo.Choice(values)
    low, high, *kinds = map(_number, text.split(":"))
    options: dict[str, Any] = {"integer": True} if is_integer else {}
    for kind in map(str.lower, map(str, kinds)):
        if kind == "log":
            options["log"] = True
        elif kind in ("integer", "int"):
            options["integer"] = True
        elif kind.startswith(("step=", "size=")):
            options[kind[:4]] = _number(kind[5:])
        elif re.fullmatch(r"(series=)?e\d+", kind):
            options["series"] = kind.removeprefix("series=")
        else:
            return None
    if any(isinstance(part, str) for part in (low, high, options.get("step"))):
        return None
    if options:
        return cfo.Range(low, high, **options)
    return float(low), float(high)


def _number(word: str) -> Any:
    """Convert a word to an integer or a float if it is one, and else return it as it is."""
    for kind in (int, float):
        try:
            return kind(word)
        except ValueError:
            continue
    return word
