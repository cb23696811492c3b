"""One-call forms of the optimizers."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar, Unpack

from cfo import _checks as checks
from cfo._estimators.interruption import shorten
from cfo._estimators.keywords import Keywords
from cfo._hybrid.estimator import HybridOptimizer
from cfo._problem.statement import KEYWORDS
from cfo._public import public
from cfo._published.estimator import CFOptimizer
from cfo._result import Result

METHODS: dict[str, type[HybridOptimizer | CFOptimizer]] = {
    "hybrid": HybridOptimizer,
    "cfo": CFOptimizer,
}
Function = TypeVar("Function", bound=Callable[..., Result])
PROBLEM_KEYWORDS = (*KEYWORDS, "known")
_WHERE_IT_IS = "The best design so far is in this exception: import sys; sys.last_value.cfo_result"


def _with_keywords(function: Function) -> Function:
    """List each option in the signature, for `help` and for a notebook's completion."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    defaults = CFOptimizer().get_params() | HybridOptimizer().get_params() | {"args": ()}
    options = [
        inspect.Parameter(name, keyword, default=defaults.get(name))
        for name in Keywords.__annotations__
    ]
    *own, _ = inspect.signature(function).parameters.values()
    vars(function)["__signature__"] = inspect.Signature([*own, *options], return_annotation=Result)
    return function


@public
@_with_keywords
def minimize(
    func: Any, bounds: Any, *, method: str = "hybrid", **options: Unpack[Keywords]
) -> Result:
    """Find the design within `bounds` that has the least value.

    Parameters
    ----------
    func
        The model. It takes the variables by name if `bounds` is a mapping, and else as one array.
        It returns a number, or a dictionary of outputs: numbers and 1-D arrays.
    bounds
        A mapping from names to a `(low, high)` pair, a `Range`, a `Choice` or a constant. Or a
        list of the first three.
    method
        "hybrid" for `HybridOptimizer`, which contains no CFO, or
        "cfo" for the published `CFOptimizer`.
    value
        What to minimize, as an expression of outputs and variables. A list of them gives the
        trade-off between several goals, as `result.front`.
    constraints
        Expressions such as "max(stress) <= 150": one, a list, or a mapping that names them.
    max_evaluations
        The budget of runs. The default is 1000 for each variable, so set one for a slow model.
    x0
        A first guess.
    journal
        Store every run in this file. The same call then resumes, and a changed one reuses them.
    **options
        The other parameters of the optimizer and of its `fit`, such as `n_jobs`, `on_error`,
        `cases`, `tolerances` and `residuals`.

    Returns
    -------
    Result
        With the best design's `variables`, its value `fun`, and its `outputs`. If an exception or
        Ctrl-C ends the search, that exception has the best so far as its `cfo_result`.

    Examples
    --------
    >>> minimize(lambda w: (w - 2) ** 2, {"w": Range(0, 9, step=1)}).variables
    {'w': 2}
    """
    return _optimize(func, bounds, method, False, dict(options))


@public
@_with_keywords
def maximize(
    func: Any, bounds: Any, *, method: str = "hybrid", **options: Unpack[Keywords]
) -> Result:
    """Find the design within `bounds` that has the greatest value.

    By default it uses `HybridOptimizer`, which contains no CFO.

    The model `func` takes the variables by name if `bounds` is a mapping, and else as one array.
    It returns a number, or a dictionary of outputs. The usual options are `value` and
    `constraints`, which are expressions of those outputs, and the budget `max_evaluations`.
    `help(cfo.minimize)` explains these and the others.
    """
    return _optimize(func, bounds, method, True, dict(options))


def _optimize(
    func: object, bounds: object, method: str, upward: bool, options: dict[str, Any]
) -> Result:
    """Split the options between an optimizer and its `fit`, and return the result."""
    if "maximize" in options:
        raise TypeError(
            f"maximize must not be passed, got {options['maximize']!r}: "
            "call cfo.minimize or cfo.maximize"
        )
    problem = {name: options.pop(name) for name in PROBLEM_KEYWORDS if name in options}
    optimizer = METHODS[checks.choice("method", method, METHODS)](maximize=upward)
    try:
        return optimizer.set_params(**options).fit(func, bounds, **problem).result_
    except BaseException as error:
        if hasattr(optimizer, "result_"):  # the caller has no estimator to find it on
            vars(error)["cfo_result"] = optimizer.result_
            if isinstance(error, KeyboardInterrupt):
                shorten(error, _WHERE_IT_IS)
        raise
