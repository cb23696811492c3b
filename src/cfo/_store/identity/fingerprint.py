"""What can be seen of a model's insides: its code, and the values and files that it uses.

A fingerprint has a digest for each part, under a name that the user will know. It is stored in
journals. Taking one runs none of the user's code.
"""

import ctypes
import dis
import hashlib
import inspect
import re
import site
import sys
import sysconfig
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import is_dataclass
from enum import Enum
from functools import partial
from itertools import pairwise
from numbers import Number
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from cfo._problem.model import description_of
from cfo._problem.native import Native
from cfo._store.journal.encoding import encode_rows
from cfo._warnings import PACKAGE_FOLDER

FILE = "the file "
LAMBDA = "the lambda for func"
SIMULATOR = "a simulator's settings"
_DATA = "the data in "
_DATA_FILE = re.compile(r"[^\n]{1,300}\.(?!(?:log|sqlite|db)$)[A-Za-z]\w{0,7}")
HIDDEN = "hidden"  # in place of a digest, for what is known to matter and cannot be seen
CHANGING = "changing"  # for what the model itself changes, such as a count of calls
_PYTHON = f"Python {sys.version_info.major}.{sys.version_info.minor} "
_MOST_OBJECTS = 50_000
_MOST_KEYS = 100  # in a dictionary whose entries are parts of their own
_MOST_BYTES = 1 << 28  # of one array or file
_DEEPEST = 40
_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_BOOKKEEPING = ("NOP", "RESUME", "EXTENDED_ARG", "PUSH_NULL", "COPY_FREE_VARS", "NOT_TAKEN")
_ANNOTATIONS = ("__annotate__", "__annotate_func__")  # functions from Python 3.14 on
_LOADS = {"LOAD_DEREF": "LOAD_GLOBAL", "LOAD_NAME": "LOAD_GLOBAL", "LOAD_METHOD": "LOAD_ATTR"}


def take_fingerprint(functions: dict[str, Any]) -> dict[str, str]:
    """Hash each part of the `functions`: the model, the constraints and `args`, by title."""
    walk = _Walk()
    for name, function in functions.items():
        code = lambda_digest(function)
        if name == "func" and code:
            walk.parts[LAMBDA] = code
        walk.visit(name, function, 0)
    return walk.parts


def lambda_digest(function: Any) -> str | None:
    """Hash a lambda's code. Return None for any other function."""
    if isinstance(function, partial):
        inner = function.func
    else:
        inner = function
    is_lambda = isinstance(inner, FunctionType) and inner.__code__.co_name == "<lambda>"
    if not is_lambda:
        return None
    return _code_digest(inner.__code__)


def changed_parts(old: dict[str, str], new: dict[str, str]) -> list[str]:
    """Name the parts that differ. Code is compared only within one version of Python."""

    def differs(before: str, now: str) -> bool:
        is_comparable = not before.startswith("Python ") or before.startswith(_PYTHON)
        return before != now and before != CHANGING and is_comparable

    return [name for name, digest in old.items() if differs(digest, new.get(name, digest))]


class _Walk:
    """Goes through all that a function refers to, and collects the `parts` of a fingerprint."""

    def __init__(self) -> None:
        self.parts: dict[str, str] = {}
        self._folder = Path()  # of the user's function that was seen last
        self._seen: dict[int, Any] = {}  # holds the objects too, so that no id comes twice
        folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
        folders += [*site.getsitepackages(), site.getusersitepackages()]
        self._libraries = (*folders, PACKAGE_FOLDER, "<frozen")

    def visit(self, name: str, value: object, depth: int) -> None:
        digest = _data_digest(value)
        if digest is not None:
            self._note(name, digest)
            self._note_data_file(value)
        elif id(value) not in self._seen and len(self._seen) < _MOST_OBJECTS and depth < _DEEPEST:
            self._seen[id(value)] = value
            with suppress(Exception):  # what cannot be looked into is no reason to refuse a fit
                for part, inner in list(self._contents(name, value)):
                    self.visit(part, inner, depth + 1)

    def _note(self, name: str, digest: str) -> None:
        earlier = self.parts.get(name, digest)
        if earlier == digest:
            self.parts[name] = digest
        else:
            self.parts[name] = _hash((earlier, digest))

    def _note_data_file(self, word: object) -> None:
        """Hash the file that a text names, since the model may load it. Logs do not count."""
        if isinstance(word, str | PurePath) and _DATA_FILE.fullmatch(str(word)):
            for path in dict.fromkeys((Path(word), self._folder / word)):
                with suppress(OSError, ValueError):
                    if path.is_file():
                        self.parts[f"{_DATA}{path.name}"] = _file_digest(path)
                        return

    def _contents(self, name: str, value: Any) -> Iterator[tuple[str, Any]]:
        """Note what belongs to an object itself, and yield what it refers to."""
        kind = type(value)
        if issubclass(kind, FunctionType):
            yield from self._function(name, value)
        elif issubclass(kind, MethodType):
            yield from ((name, value.__func__), (name, value.__self__))
        elif issubclass(kind, partial):
            yield from ((name, value.func), (f"{name}.args", value.args), (name, value.keywords))
        elif issubclass(kind, Native):
            yield name, value.owner
        elif kind.__name__ == "LowLevelCallable":
            yield name, value.function
            self._note(f"the user_data of {name}", _user_data_digest(value.user_data))
        elif isinstance((model := description_of(value)).identity, dict):
            own = model.statement.value
            parts = model.identity, model.outputs, own, model.expressions, model.constraints
            self._note(SIMULATOR, _hash(parts))
            for title, path in model.files().items():
                self.parts[FILE + title] = _file_digest(path)
        elif issubclass(kind, dict):
            keys = [key for key in value if type(key) in _PLAIN]
            self._note(name, _hash(sorted(map(ascii, keys))))
            for key, item in value.items():
                is_own_part = type(key) in _PLAIN and len(value) <= _MOST_KEYS
                yield f"{name}[{key!r:.40}]" if is_own_part else name, item
        elif issubclass(kind, list | tuple):
            self._note(name, _hash(len(value)))
            yield from ((name, item) for item in value)
        elif issubclass(kind, type):
            yield from self._class(value)
        elif not issubclass(kind, ModuleType):
            yield from self._instance(name, value)

    def _function(self, name: str, function: FunctionType) -> Iterator[tuple[str, Any]]:
        """Note a user's function's code, and yield the globals, cells and defaults that it uses."""
        code = function.__code__
        cells = {}
        for variable, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet assigned
                cells[variable] = cell.cell_contents
        if code.co_filename.startswith(self._libraries):  # it may wrap the user's function
            yield from ((name, item) for item in cells.values() if callable(item))
            return
        if code.co_name == "<lambda>":
            title = name
        else:
            title = code.co_name
        self._folder = Path(code.co_filename).parent
        for constant in (one for inner in _with_nested(code) for one in inner.co_consts):
            self._note_data_file(constant)
        self._note(name, _hash(code.co_name))
        self._note(f"the code of {title}", _code_digest(code))
        positional = reversed(code.co_varnames[: code.co_argcount])
        defaults = dict(zip(positional, reversed(function.__defaults__ or ()), strict=False))
        steps = [step for inner in _with_nested(code) for step in dis.get_instructions(inner)]
        loaded = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        attributes = sorted({word for inner in _with_nested(code) for word in inner.co_names})
        used = {word: function.__globals__.get(word) for word in sorted(loaded)}
        for word, item in (used | cells | defaults | (function.__kwdefaults__ or {})).items():
            if isinstance(item, ModuleType) and self._is_users(item):
                members = vars(item)
                yield from ((f"{word}.{a}", members[a]) for a in attributes if a in members)
            elif item is not None or word not in used or word in function.__globals__:
                yield word if callable(item) else f"{word} in {title}", item

    def _class(self, kind: type) -> Iterator[tuple[str, Any]]:
        for base in kind.__mro__:
            if self._is_users(sys.modules.get(base.__module__)):
                for word, member in vars(base).items():
                    member = getattr(member, "fget", getattr(member, "__func__", member))
                    is_method = isinstance(member, FunctionType) and word not in _ANNOTATIONS
                    if is_method or not word.startswith("_"):
                        yield f"{base.__name__}.{word}", member

    def _instance(self, name: str, value: Any) -> Iterator[tuple[str, Any]]:
        """Yield an object's members. Of a library's, only arrays and functions count."""
        kind = type(value)
        if kind.__dictoffset__:
            members = dict(object.__getattribute__(value, "__dict__"))
        else:
            members = {}
        for word, slot in inspect.getmembers_static(kind, inspect.ismemberdescriptor):
            with suppress(AttributeError):
                members[word] = slot.__get__(value)
        is_record = is_dataclass(kind) or issubclass(kind, SimpleNamespace | Namespace)
        is_open = is_record or self._is_users(sys.modules.get(kind.__module__))
        if is_open:
            self._note(name, _hash(kind.__name__))
        for word, member in members.items():
            is_wrapped = callable(value) and callable(member)
            if is_open or is_wrapped or isinstance(member, np.ndarray):
                yield f"{name}.{word}", member
        if "_magnitude" in members:  # pint's
            yield name, (members["_magnitude"], str(members.get("_units")))
        if kind.__name__ in ("DataFrame", "Series") and kind.__module__.startswith("pandas"):
            yield name, value.to_numpy()
        yield name, kind

    def _is_users(self, module: Any) -> bool:
        if module is None or module.__name__ == "__main__":
            return True
        file = vars(module).get("__file__")
        return isinstance(file, str) and not file.startswith(self._libraries)


def _data_digest(value: Any) -> str | None:
    """Hash plain data. Return None for what must be looked into."""
    kind = type(value)
    if issubclass(kind, np.generic):
        if value.dtype.char == "g":
            value = np.asarray(value)
        else:
            value = value.item()
        kind = type(value)
    if kind in _PLAIN or issubclass(kind, Number | range | Enum):
        return _hash(_literal(value))
    if issubclass(kind, PurePath):
        return _hash(value.as_posix())
    if issubclass(kind, list | tuple | set | frozenset) and all(type(v) in _PLAIN for v in value):
        return _hash(_literal(value))
    if not issubclass(kind, np.ndarray):
        return None
    array = np.asarray(value)
    flat = array.flat[:: array.nbytes // _MOST_BYTES + 1]
    if array.dtype.hasobject:
        return _hash([_literal(item) for item in flat if type(item) in _PLAIN])
    if array.dtype.char == "g" and flat.size:
        raw = encode_rows(flat[None])[0]
    else:
        raw = flat.tobytes()
    return _hash((array.shape, hashlib.sha256(raw).hexdigest()))


def _literal(value: object) -> Any:
    """Convert a value to a form whose text is the same in every process."""
    if isinstance(value, CodeType):
        return _code_digest(value)
    if isinstance(value, set | frozenset):
        return sorted(ascii(_literal(item)) for item in value)
    if isinstance(value, list | tuple):
        return [item if type(item) is float else _literal(item) for item in value]
    if type(value) is int:
        return hex(value)
    return value


def _code_digest(code: CodeType) -> str:
    """Hash bytecode, without comments, docstrings, layout and the names of local variables."""
    steps = [step for step in dis.get_instructions(code) if step.opname not in _BOOKKEEPING]
    offsets = np.array([step.offset for step in steps])
    # From Python 3.13 on, a class's body stores the number of its first line.
    line_numbers = [one for one, then in pairwise(steps) if then.argval == "__firstlineno__"]

    def argument(step: dis.Instruction) -> Any:
        if step in line_numbers:
            return None
        if step.opcode in dis.hasjrel:
            return int(offsets.searchsorted(step.argval))
        if step.opcode in dis.haslocal:
            return step.arg
        return _literal(step.argval)

    return _PYTHON + _hash([(_LOADS.get(s.opname, s.opname), argument(s)) for s in steps])


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _user_data_digest(pointer: object) -> str:
    """Hash the data behind a pointer, if ctypes or NumPy has kept what it came from."""
    if pointer is None:
        return _hash(None)
    targets = [*_leaves([getattr(pointer, "_objects", None)]), getattr(pointer, "_arr", None)]
    addresses = (ctypes._Pointer, ctypes.c_void_p)
    contents = [t.tobytes() if isinstance(t, np.ndarray) else t for t in targets if t is not None]
    contents = [bytes(content) for content in contents if not isinstance(content, addresses)]
    if contents:
        return _hash(contents)
    return HIDDEN


def _leaves(kept: Iterable[Any]) -> Iterator[Any]:
    for item in kept:
        if isinstance(item, dict):
            yield from _leaves(item.values())
        else:
            yield item


def _file_digest(path: Path) -> str:
    digest = hashlib.sha256(str(path.stat().st_size > _MOST_BYTES and path.stat().st_size).encode())
    with path.open("rb") as file:
        for _ in range(_MOST_BYTES >> 20):
            digest.update(file.read(1 << 20).replace(b"\r", b""))
    return digest.hexdigest()[:12]


def _hash(data: object) -> str:
    return hashlib.sha256(ascii(data).encode()).hexdigest()[:12]
