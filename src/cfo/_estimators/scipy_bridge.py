"""A custom method for `scipy.optimize.minimize`."""

import inspect
import sys
import warnings
from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np

from cfo._estimators.functions import minimize
from cfo._problem.model import Description
from cfo._problem.parsing.bounds import parse_space
from cfo._public import public
from cfo._result import Result

_UNUSED = ("jac", "hess", "hessp", "tol")
_SCIPY_NAMES = {"maxfev": "max_evaluations", "disp": "progress"}


@public
def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    args: tuple[Any, ...] = (),
    *,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    **options: Any,
) -> Any:
    """Search from `scipy.optimize.minimize(fun, x0, bounds=..., method=cfo.scipy_method)`.

    `options` are those of `cfo.minimize`, and SciPy's `maxfev` and `disp`. It warns that it ignores
    `jac`, `hess`, `hessp` and `tol`. As in SciPy's own methods, `x0` is clipped into the bounds,
    and a callback of either style stops the search by raising `StopIteration`. It returns a
    `scipy.optimize.OptimizeResult`.
    """
    from scipy.optimize import OptimizeResult

    if "maxiter" in options:
        raise ValueError(f"maxiter must not be set, got {options['maxiter']!r}: use maxfev")
    for name in _UNUSED:
        if options.pop(name, None) is not None:
            warnings.warn(f"cfo.scipy_method does not use {name}", RuntimeWarning, stacklevel=3)
    # SciPy passes every new parameter of its own to custom methods, as None unless it is set.
    options = {_SCIPY_NAMES.get(k, k): value for k, value in options.items() if value is not None}
    if isinstance(options.get("progress"), Integral):  # SciPy's disp may be a level
        options["progress"] = bool(options["progress"] > 0)
    if hasattr(bounds, "lb") and np.size(bounds.lb) == np.size(bounds.ub) == 1:
        bounds = [(np.ravel(bounds.lb)[0], np.ravel(bounds.ub)[0])]
    if bounds is not None and not hasattr(bounds, "lb") and len(bounds) == 1:
        bounds = list(bounds) * len(x0)
    space = parse_space(bounds, options.get("integrality"), np.dtype(float), Description())
    if np.shape(x0) == space.lower.shape:
        x0 = [
            scale.nearest(x)
            for scale, x in zip(space.variables.scales, np.array(x0, float), strict=True)
        ]
    if callback is not None:
        options["callback"] = _in_scipy_style(callback, OptimizeResult)
    return OptimizeResult(
        minimize(fun, bounds, args=args, x0=x0, constraints=constraints, **options)
    )


def _in_scipy_style(callback: Callable[..., Any], result_type: type) -> Callable[[Result], None]:
    """Wrap a callback so that it gets what SciPy would give it, by its signature."""
    lazily: dict[str, Any] = {}
    if sys.version_info >= (3, 14):  # which would evaluate the callback's annotations
        import annotationlib

        lazily["annotation_format"] = annotationlib.Format.FORWARDREF
    try:
        names = set(inspect.signature(callback, **lazily).parameters)
    except ValueError:  # a built-in, such as print
        names = set()

    def call(result: Result) -> None:
        if names == {"intermediate_result"}:
            callback(intermediate_result=result_type(result))
        else:
            callback(result.x)

    return call
