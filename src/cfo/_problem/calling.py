"""Calls user code with its variables as keywords."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from cfo._checks import suggestion
from cfo._problem.space import Variables
from cfo._types import Array

_Parameter = inspect.Parameter
_BY_KEYWORD = (_Parameter.POSITIONAL_OR_KEYWORD, _Parameter.KEYWORD_ONLY)


class ByName:
    """Calls a function with a design's variables as keywords. Several designs become columns.

    `args` fill the parameters that are no variables, in order. With `takes_all` false, `func` gets
    only the variables that it names.
    """

    def __init__(
        self,
        func: Callable[..., Any],
        args: tuple[Any, ...],
        variables: Variables,
        subject: str,
        takes_all: bool = True,
    ) -> None:
        self._func = func
        self._variables = variables
        self._args = args
        if variables.vectors:
            self._arguments = variables.arguments
        else:
            self._arguments = variables.values
        self._keywords: dict[str, Any] = {}
        self._unwanted: list[str] = []
        self.as_floats: list[str] = []
        self.defaults: dict[str, Any] = {}
        signature = _signature_of(func)
        if signature is None:
            return
        given = signature.parameters.values()
        names = variables.keywords
        keywords = [parameter.name for parameter in given if parameter.kind in _BY_KEYWORD]
        others = [name for name in keywords if name not in names]
        if 0 < len(args) <= len(others):
            self._keywords = dict(zip(others, args, strict=False))
            self._args = ()
        takes_any = any(parameter.kind is _Parameter.VAR_KEYWORD for parameter in given)
        if not (takes_all or takes_any):
            self._unwanted = [name for name in names if name not in keywords]
        self.defaults = keywords_of(func)[1] | self._keywords
        passed = [name for name in names if name not in self._unwanted]
        try:
            signature.bind(*self._args, **self._keywords, **dict.fromkeys(passed))
        except TypeError as error:
            strangers = [name for name in names if name not in keywords]
            hint = "".join(suggestion(name, strangers) for name in others[:1])
            raise TypeError(
                f"{subject} must take the variables by name ({', '.join(names[:30])}), "
                f"since bounds is a mapping, got {getattr(func, '__name__', '')}{signature}: "
                f"{error}.{hint}"
            ) from None

    def __call__(self, designs: Array) -> Any:
        if designs.ndim == 1:
            arguments = self._arguments(designs)
        else:
            rows = [self._arguments(design) for design in designs]
            arguments = {}
            for name in rows[0]:
                values = [row[name] for row in rows]
                if name in self._variables.vectors:
                    arguments[name] = np.array(values)
                else:
                    arguments[name] = _column(values)
        for name in self.as_floats:
            arguments[name] = float(arguments[name])
        for name in self._unwanted:
            del arguments[name]
        return self._func(*self._args, **self._keywords, **arguments)


def takes_array(func: Callable[..., Any], variables: Variables) -> bool:
    """Tell whether a function's first parameter is an `x` that is no variable."""
    signature = _signature_of(func)
    first = None
    if signature:
        first = next(iter(signature.parameters), None)
    return first == "x" and "x" not in variables.keywords


def takes_names(func: Callable[..., Any], names: list[str]) -> bool:
    """Tell whether a function can be called with these keywords. A lone `x` is an array."""
    signature = _signature_of(func)
    if signature is None or (names == ["x"] and "x" in signature.parameters):
        return False
    try:
        signature.bind(**dict.fromkeys(names))
    except TypeError:
        return False
    return True


def keywords_of(func: Callable[..., Any]) -> tuple[list[str] | None, dict[str, Any]]:
    """List the names that a function takes, or None if it takes any, and their defaults."""
    signature = _signature_of(func)
    if signature:
        given = list(signature.parameters.values())
    else:
        given = []
    is_open = not given or any(parameter.kind is _Parameter.VAR_KEYWORD for parameter in given)
    defaults = {p.name: p.default for p in given if p.default is not _Parameter.empty}
    if is_open:
        return None, defaults
    return [parameter.name for parameter in given], defaults


def _signature_of(func: Callable[..., Any]) -> inspect.Signature | None:
    try:
        return inspect.signature(func, follow_wrapped=not inspect.isfunction(func))
    except (TypeError, ValueError, NameError):
        return None


def _column(values: list[Any]) -> Array:
    """Make an array of texts or of numbers. Other or mixed values stay objects."""
    are_texts = all(isinstance(value, str) for value in values)
    are_numbers = all(np.isscalar(value) and not isinstance(value, str) for value in values)
    if are_texts or are_numbers:
        return np.array(values)
    return np.fromiter(values, object, len(values))
