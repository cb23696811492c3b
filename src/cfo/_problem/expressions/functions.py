"""The operations of expressions, on numbers and on 1-D arrays, real or complex.

Arithmetic, roots, powers, logarithms and sums give the same bits everywhere. So complex products
go by real parts, which no compiler can fuse. The trigonometric functions are the C library's.
"""

import cmath
import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from cfo._problem import elementary
from cfo._problem.expressions import curves

MOST_ENTRIES = 1_000_000  # of an array
LARGEST_EXPONENT = 1000
USUAL_IMPEDANCE = 50.0  # ohms


class Function(NamedTuple):
    """A function for expressions, with the `fewest` and the `most` arguments that it takes."""

    apply: Callable[..., Any]
    fewest: int = 1  # arguments
    most: float = 1
    kind: str = "number"  # of its result


def is_complex(value: object) -> bool:
    return type(value) is complex or (type(value) is np.ndarray and value.dtype.kind == "c")


def real_only(value: object) -> Any:
    if is_complex(value):
        raise TypeError("it needs real numbers. Take abs(), real() or imag() of a complex one")
    return value


def as_number(truth: Any) -> Any:
    if type(truth) is np.ndarray:
        return truth.astype(float)
    return float(truth)


def _plain(value: object) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return value


def _join(real: Any, imaginary: Any) -> Any:
    """Make a complex number or array of its two parts."""
    if type(real) is not np.ndarray:
        return complex(real, imaginary)
    joined = real.astype(complex)
    joined.imag = imaginary
    return joined


def _each(function: Callable[..., Any], *operands: Any) -> Any:
    """Apply a function of numbers to numbers, or entry by entry to arrays."""
    if np.ndarray not in map(type, operands):
        return function(*operands)
    return np.array(list(map(function, *(a.tolist() for a in np.broadcast_arrays(*operands)))))


def _by_entry(real: Callable[..., Any], other: Callable[..., Any] | None = None) -> Function:
    """Make a function that works entry by entry. `other` is its form for complex numbers."""
    return Function(
        lambda x: _each(other, x) if other and is_complex(x) else _each(real, real_only(x))
    )


def _exact(ufunc: Callable[..., Any], count: int = 1) -> Function:
    """Make a function of one of NumPy's whose result is the same on every platform."""
    return Function(lambda *operands: _plain(ufunc(*map(real_only, operands))), count, count)


def multiply(a: Any, b: Any) -> Any:
    if type(a) is type(b) is float or not (is_complex(a) or is_complex(b)):
        return a * b
    return _join(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def divide(a: Any, b: Any) -> Any:
    if is_complex(b):
        a = multiply(a, b.conjugate())
        b = b.real * b.real + b.imag * b.imag
    if type(b) is np.ndarray and not b.all():
        raise ZeroDivisionError
    if is_complex(a):
        return _join(a.real / b, a.imag / b)
    return a / b


def power(base: object, exponent: object) -> Any:
    if type(exponent) is float and exponent == 2:
        return multiply(base, base)
    return _each(_power, base, exponent)


def _power(base: Any, exponent: Any) -> Any:
    """Raise one number to a power, with the same bits everywhere if both are real."""
    if type(exponent) is complex or type(base) is complex:
        if type(exponent) is float and exponent.is_integer() and 0 < exponent <= LARGEST_EXPONENT:
            return reduce(multiply, [base] * int(exponent))
        return base**exponent
    if base == 0 or base != base:
        return base**exponent
    if base > 0:
        return _finite(elementary.power(base, exponent))
    if not exponent.is_integer():
        raise ValueError("a negative number has no such power")
    size = _finite(elementary.power(-base, exponent))
    if exponent % 2:
        return -size
    return size


def _finite(value: float) -> float:
    if value == math.inf:
        raise OverflowError
    return value


def _logarithm(function: Callable[[float], float], x: float) -> float:
    if x <= 0:
        raise ValueError(f"{x!r} has no logarithm")
    return function(x)


def _log(x: object, base: object = None) -> Any:
    natural = _by_entry(partial(_logarithm, elementary.log), cmath.log).apply
    if base is None:
        return natural(x)
    return divide(natural(x), natural(base))


def _sqrt(x: Any) -> Any:
    if is_complex(x):
        return _each(cmath.sqrt, x)
    if type(x) is np.ndarray:
        if not (x < 0).any():
            return np.sqrt(x)
    elif not x < 0:
        return math.sqrt(x)
    raise ValueError("a negative number has no real root")


def _squared_size(x: Any) -> Any:
    if is_complex(x):
        return x.real * x.real + x.imag * x.imag
    return x * x


def magnitude(x: Any) -> Any:
    if is_complex(x):
        return _sqrt(_squared_size(x))
    return abs(x)


def _entries(x: object) -> Any:
    """Return a number or an array as an array, and refuse an empty one."""
    if type(x) is not np.ndarray:
        return np.array([x])
    if not len(x):
        raise ValueError("there are no values")
    return x


def _extreme(ufunc: np.ufunc, *operands: Any) -> Any:
    """Take the least or greatest of one array, or entry by entry of several. NaN wins."""
    if len(operands) == 1:
        return ufunc.reduce(_entries(real_only(operands[0]))).item()
    return _plain(reduce(ufunc, map(real_only, operands)))


def _sum(x: object) -> Any:
    if type(x) is not np.ndarray:
        return x
    if is_complex(x):
        return complex(_sum(x.real), _sum(x.imag))
    return math.fsum(x.tolist())


def _mean(x: object) -> Any:
    return divide(_sum(x), float(len(_entries(x))))


def _rms(x: object) -> Any:
    return _sqrt(_mean(_squared_size(x)))


def _place(function: Callable[[Any], Any], x: object) -> float:
    entries = _entries(real_only(x))
    if np.isnan(entries).any():
        raise ValueError("there is NaN among the values")
    return float(function(entries))


def _percentile(x: Any, percent: Any) -> Any:
    """Find a percentile, by a straight line between two entries as NumPy does."""
    if np.any((real_only(percent) < 0) | (percent > 100)):
        raise TypeError(f"the percentage must be from 0 to 100, got {percent}")
    ordered = np.sort(_entries(real_only(x)))
    ranks = np.arange(len(ordered), dtype=float)
    if np.isnan(ordered[-1]):
        return math.nan
    return curves.interp(percent * float(ranks[-1]) / 100, ranks, ordered)


def _decibels(x: object) -> Any:
    return 20 * _each(_log10, magnitude(x))


def _log10(x: float) -> float:
    """Take the logarithm. That of a perfect null is minus infinity, which meets any upper limit."""
    if x == 0:
        return -math.inf
    return _logarithm(elementary.log10, x)


def _reflection(impedance: Any, reference: Any = USUAL_IMPEDANCE) -> Any:
    return divide(impedance - reference, impedance + reference)


def _vswr(impedance: object, reference: object = USUAL_IMPEDANCE) -> Any:
    """Compute the standing-wave ratio. It is infinite where all power is reflected."""
    sizes = magnitude(_reflection(impedance, reference))
    return _each(lambda size: math.inf if size >= 1 else (1 + size) / (1 - size), sizes)


def _round(x: object, digits: float = 0.0) -> Any:
    return _each(lambda value: round(value, _whole(digits)), real_only(x))


def _whole(number: object) -> int:
    if type(number) is not float or not number.is_integer():
        raise TypeError(f"it needs a whole number, got {number!r}")
    return int(number)


def gather(*operands: Any) -> Any:
    """Make the array that a list in brackets stands for. Arrays in it are joined."""
    if sum(map(np.size, operands)) > MOST_ENTRIES:
        raise TypeError(f"an array must have at most {MOST_ENTRIES:,} entries")
    return np.hstack(operands)


def pick(array: Any, index: Any) -> Any:
    """Index an array by a number, a slice, a mask or an array of numbers."""
    if type(array) is not np.ndarray:
        raise TypeError("one number takes no index")
    if type(index) is np.ndarray:
        return array[index if index.dtype == bool else list(map(_whole, index.tolist()))]
    if type(index) is slice:
        return array[index]
    if not -len(array) <= _whole(index) < len(array):
        raise IndexError(f"there are {len(array)} values, and the first has the index 0")
    return array.item(int(index))


def make_slice(*limits: Any) -> slice:
    return slice(*(None if limit is None else _whole(limit) for limit in limits))


OPERATORS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": multiply,
    "/": divide,
    "**": power,
    "%": lambda a, b: real_only(a) % real_only(b),
    "//": lambda a, b: real_only(a) // real_only(b),
}
_TRIGONOMETRIC = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_ATAN2 = Function(lambda y, x: _each(math.atan2, real_only(y), real_only(x)), 2, 2)
FUNCTIONS: dict[str, Function] = {
    "abs": Function(magnitude),
    "min": Function(partial(_extreme, np.minimum), 1, math.inf),
    "max": Function(partial(_extreme, np.maximum), 1, math.inf),
    "sum": Function(_sum),
    "mean": Function(_mean),
    "prod": Function(lambda x: reduce(multiply, _entries(x).tolist())),
    "median": Function(lambda x: float(np.median(_entries(real_only(x))))),
    "std": Function(lambda x: _rms(x - _mean(x))),
    "rms": Function(_rms),
    "norm": Function(lambda x: _sqrt(_sum(_squared_size(x)))),
    "len": Function(lambda x: float(np.size(x))),
    "diff": Function(lambda x: np.diff(_entries(x))),
    "argmin": Function(partial(_place, np.argmin)),
    "argmax": Function(partial(_place, np.argmax)),
    "percentile": Function(_percentile, 2, 2),
    "interp": Function(curves.interp, 3, 3),
    "trapz": Function(curves.trapz, 1, 2),
    "crossing": Function(curves.crossing, 3, 4),
    "db": Function(_decibels),
    "sqrt": Function(_sqrt),
    "hypot": Function(lambda *xs: _sqrt(sum(map(_squared_size, xs))), 2, math.inf),
    "exp": _by_entry(lambda x: _finite(elementary.exp(x)), cmath.exp),
    "log": Function(_log, 1, 2),
    "log10": _by_entry(_log10),
    "log2": _by_entry(partial(_logarithm, elementary.log2)),
    **{name: _by_entry(getattr(math, name), getattr(cmath, name)) for name in _TRIGONOMETRIC},
    **{
        prefix + name: _by_entry(getattr(math, f"a{name}"), getattr(cmath, f"a{name}"))
        for prefix in ("a", "arc")
        for name in _TRIGONOMETRIC
    },
    "atan2": _ATAN2,
    "arctan2": _ATAN2,
    "degrees": _by_entry(math.degrees),
    "radians": _by_entry(math.radians),
    "floor": _exact(np.floor),
    "ceil": _exact(np.ceil),
    "isfinite": Function(lambda x: _plain(np.isfinite(x)), kind="truth"),
    "sign": _exact(np.sign),
    "clip": _exact(np.clip, 3),
    "round": Function(_round, 1, 2),
    "int": Function(lambda x: _plain(np.trunc(real_only(x)) + 0.0)),
    "unwrap": Function(lambda x: np.unwrap(real_only(x)) if np.ndim(x) else real_only(x)),
    "reflection": Function(_reflection, 1, 2),
    "vswr": Function(_vswr, 1, 2),
    "real": Function(lambda x: x.real),
    "imag": Function(lambda x: x.imag),
    "conj": Function(lambda x: x.conjugate()),
    "angle": Function(lambda x: _ATAN2.apply(x.imag, x.real)),
    "complex": Function(lambda a, b: a + multiply(1j, b), 2, 2),
    "where": Function(lambda truth, a, b: _plain(np.asarray(np.where(truth, a, b))[()]), 3, 3),
}
