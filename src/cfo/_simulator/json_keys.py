"""Finds numbers in JSON, by a path of keys such as `totals.mass` or `cases[0].mass`."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from cfo._checks import suggestion

_START = re.compile(r"^[ \t]*(?=[\[{])", re.MULTILINE)
_MOST_FAILURES = 1000  # of lines that begin as JSON does and are none


class _Fields(list[Any]):
    """The values of one field, from each entry of a list."""


def values_at(text: str, key: str, every: bool) -> tuple[Any, bool]:
    """Read a key from the last JSON document in a text, or with `every` from all of them.

    Also tell whether the values are the fields of a list's entries, as the results of cases are.
    """
    documents = list(_documents(text))
    if not documents:
        try:
            json.loads(text)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"there is no valid JSON ({error})") from None
    found = []
    cause = ValueError(f"there is no key {key!r}")
    for document in documents:
        try:
            found.append(_follow(document, re.sub(r"\[(-?\d+)\]", r".\1", key).lstrip("."), key))
        except ValueError as error:
            cause = error
    if not found:
        raise cause
    are_fields = isinstance(found[-1], _Fields)
    if not every:
        return found[-1], are_fields
    values = []
    for one in found:
        values += one if isinstance(one, list) else [one]
    return values, are_fields


def _documents(text: str) -> Iterator[Any]:
    """Yield the JSON documents in a text. Each begins a line, with any log between them."""
    decoder = json.JSONDecoder(parse_int=float)
    position = 0
    failures = 0
    while failures < _MOST_FAILURES and (start := _START.search(text, position)):
        try:
            document, position = decoder.raw_decode(text, start.end())
        except json.JSONDecodeError as error:
            if text[start.end()] == "{" and text[start.end() + 1 :].lstrip().startswith('"'):
                raise ValueError(f"its JSON is broken off or not valid ({error})") from None
            position = max(error.pos, start.end() + 1)
            failures += 1
        except RecursionError:
            raise ValueError("its JSON is nested too deeply") from None
        else:
            yield document


def _follow(value: Any, path: str, key: str) -> Any:
    """Follow a path of keys. A name that is applied to a list applies to each entry."""
    if not path:
        return value
    first, _, rest = path.partition(".")
    if isinstance(value, list):
        if not re.fullmatch(r"-?\d+", first):
            return _Fields(_follow(entry, path, key) for entry in value)
        with suppress(IndexError):
            return _follow(value[int(first)], rest, key)
    if isinstance(value, dict):
        names = list(value)
    else:
        names = []
    for name in sorted(names, key=len, reverse=True):  # a key may have dots of its own
        if name and (path == name or path.startswith(f"{name}.")):
            return _follow(value[name], path[len(name) + 1 :], key)
    raise ValueError(f"there is no key {key!r}.{suggestion(first, names)}".rstrip("."))
