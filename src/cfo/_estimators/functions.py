"""One-call forms of the optimizers."""

from typing import Any

from cfo import _checks as checks
from cfo._estimators.hybrid import HybridCFOptimizer
from cfo._estimators.published import CFOptimizer
from cfo._problem.model import FITTING, VARIATION
from cfo._result import TABLES, Result

METHODS: dict[str, type[HybridCFOptimizer | CFOptimizer]] = {
    "hybrid": HybridCFOptimizer,
    "cfo": CFOptimizer,
}
PROBLEM_KEYWORDS = (
    "args",
    "x0",
    "value",
    "constraints",
    "integrality",
    "known",
    *VARIATION,
    *FITTING,
)
_PLOTTED = (
    "maximize",
    "_is_maximized",
    "journal",
    "bounds_",
    "variables_",
    "runs_",
    "history_",
    "convergence_",
    "trajectories_",
)


def minimize(func: Any, bounds: Any, *, method: str = "hybrid", **options: Any) -> Result:
    """Find the least value of `func` within `bounds`.

    `method` is "hybrid" for `HybridCFOptimizer` or "cfo" for `CFOptimizer`. `options` are that
    class's parameters, and the keywords of its `fit`. An exception
    that ends the search, Ctrl-C included, carries the best so far as its `cfo_result`.
    """
    return _optimize(func, bounds, method, False, options)


def maximize(func: Any, bounds: Any, *, method: str = "hybrid", **options: Any) -> Result:
    """Find the greatest value of `func` within `bounds`. The options are `minimize`'s."""
    return _optimize(func, bounds, method, True, options)


def _optimize(func: Any, bounds: Any, method: str, upward: bool, options: dict[str, Any]) -> Result:
    if "maximize" in options:
        raise TypeError(
            f"maximize must not be passed, got {options['maximize']!r}: "
            "call cfo.minimize or cfo.maximize"
        )
    problem = {name: options.pop(name) for name in PROBLEM_KEYWORDS if name in options}
    optimizer = METHODS[checks.choice("method", method, METHODS)](maximize=upward)
    try:
        result = optimizer.set_params(**options).fit(func, bounds, **problem).result_
    except BaseException as error:
        if hasattr(optimizer, "result_"):  # the caller has no estimator to find it on
            vars(error)["cfo_result"] = optimizer.result_
        raise
    vars(result)[TABLES] = {name: getattr(optimizer, name, None) for name in _PLOTTED}
    return result
