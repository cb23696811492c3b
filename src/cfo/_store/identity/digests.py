"""Short names for functions and data. They are stored, so they must never change."""

import dis
import hashlib
import inspect
from collections.abc import Iterator, Mapping
from functools import partial
from numbers import Number
from pathlib import PurePath
from types import CodeType, ModuleType
from typing import Any

import numpy as np

from cfo._problem.native import Native
from cfo._store.journal.encoding import encode_rows

_DEEPEST = 12


def name_of(func: Any) -> str:
    """Name a function, and not its code: fixing it after a crash must not cost the journal."""
    if isinstance(func, Native):
        return name_of(func.owner)
    if isinstance(func, partial):
        return f"{name_of(func.func)} with {digest((func.args, func.keywords))}"
    name = str(getattr(func, "__name__", type(func).__name__))
    code = None
    if name == "<lambda>":
        code = getattr(inspect.unwrap(func), "__code__", None)
    if code is None:
        return name
    return f"{name} {digest(set(_mentions(code)))}"


def _mentions(code: CodeType) -> Iterator[Any]:
    """Yield the names, numbers and operators in a lambda, which stand in for its name."""
    yield from code.co_names
    for step in dis.get_instructions(code):
        if step.opname == "BINARY_OP" and step.argrepr != "[]":
            yield step.argrepr
        elif step.opname == "UNARY_NEGATIVE":
            yield "negative"
        elif step.opname in ("LOAD_CONST", "LOAD_SMALL_INT"):
            if isinstance(step.argval, CodeType):  # a comprehension, before Python 3.12
                yield from _mentions(step.argval)
            elif isinstance(step.argval, int | float):
                yield step.argval


def digest(value: Any, above: tuple[int, ...] = ()) -> str:
    """Hash a value: data by content, objects by their public attributes, and code by name."""

    def part(item: object) -> str:
        return digest(item, (*above, id(value)))

    data: Any
    if len(above) > _DEEPEST or id(value) in above:
        data = ""
    elif isinstance(value, np.generic) and value.dtype.char != "g":
        return part(value.item())
    elif hasattr(type(value), "__array__"):
        array = np.asarray(value)
        if array.dtype.hasobject:
            return part(array.tolist())
        if array.dtype.char != "g":
            raw = array.tobytes()
        else:
            raw = encode_rows(array.reshape(1, -1))[0]
        data = (array.shape, array.dtype.kind, hashlib.sha256(raw).hexdigest())
    elif hasattr(type(value), "tocoo"):  # a SciPy sparse matrix
        entries = value.tocoo()
        return part((entries.shape, entries.row.tolist(), entries.col.tolist(), entries.data))
    elif value is None or isinstance(value, Number | str | bytes | range):
        data = value
    elif isinstance(value, PurePath):
        data = value.as_posix()
    elif isinstance(value, Mapping | set | frozenset):
        data = sorted(map(part, value.items() if isinstance(value, Mapping) else value))
    elif isinstance(value, list | tuple):
        data = [part(item) for item in value]
    elif callable(value) or isinstance(value, ModuleType):
        data = name_of(value)
    else:
        names = [*getattr(value, "__dict__", ()), *getattr(type(value), "__slots__", ())]
        public = {name: getattr(value, name, None) for name in names if not name.startswith("_")}
        data = (type(value).__name__, part(public))
    return hashlib.sha256(ascii(data).encode()).hexdigest()[:12]
