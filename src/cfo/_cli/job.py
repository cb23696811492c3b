"""A problem as the command line knows it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import cfo
from cfo import _checks as checks
from cfo._estimators.functions import METHODS

_CFO_ONLY = {"legacy", *cfo.CFOptimizer().get_params()} - {*cfo.HybridCFOptimizer().get_params()}
PYTHON_ONLY = {"maximize", "vectorized", "executor", "journal", "callback", "progress"}

Optimizer: TypeAlias = cfo.CFOptimizer | cfo.HybridCFOptimizer


@dataclass(frozen=True)
class Variable:
    name: str
    bounds: tuple[float, float]
    integer: bool = False
    start: float | None = None


@dataclass(kw_only=True)
class Job:
    """`options` are a constructor's, and may also hold "method" and "legacy"."""

    title: str
    func: Any
    variables: list[Variable]
    constraints: dict[str, cfo.Output] = field(default_factory=dict)
    maximize: bool = True
    options: dict[str, Any] = field(default_factory=dict)
    sources: list[Path] = field(default_factory=list)  # the user's code that the objective runs

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.func, cfo.benchmarks.Problem)

    @property
    def method(self) -> str:
        """Built-in problems, and any option that only it has, default to the published method."""
        own = [
            k for k, value in self.options.items() if k in _CFO_ONLY and (value or k != "legacy")
        ]
        method = self.options.get("method", "cfo" if own or self.is_built_in else "hybrid")
        if checks.choice("method", method, METHODS) == "hybrid" and own:
            raise ValueError(f"{own[0]} needs the method 'cfo', got 'hybrid'")
        return str(method)

    def override(self, flags: dict[str, Any]) -> None:
        """Flags win over a problem file, also where that means another method."""
        if flags.get("method") == "hybrid":
            self.options = {k: v for k, v in self.options.items() if k not in _CFO_ONLY}
        elif flags.keys() & _CFO_ONLY:
            self.options.pop("method", None)
        self.options.update(flags)

    def optimizer(self) -> Optimizer:
        options = {k: v for k, v in self.options.items() if k not in ("method", "legacy")}
        if self.method == "hybrid":
            return cfo.HybridCFOptimizer(maximize=self.maximize, **options)
        if self.is_built_in:
            options = {**self.func.options, **options}
        legacy = checks.flag("legacy", self.options.get("legacy", False))
        return (cfo.CFOptimizer.legacy if legacy else cfo.CFOptimizer)(
            maximize=self.maximize, **options
        )

    def problem(self) -> dict[str, Any]:
        """The arguments of `fit` and `start`, other than the function."""
        starts = [variable.start for variable in self.variables]
        return {
            "bounds": [variable.bounds for variable in self.variables],
            "integrality": [variable.integer for variable in self.variables],
            "x0": None if None in starts else starts,
        }

    def check(self) -> None:
        """Raise now what `fit` would, with the variables called by their names."""
        try:
            self.optimizer().start(**self.problem()).close()
        except (ValueError, TypeError) as error:
            message = str(error).replace("Pass precision='double'", "Add --precision double")
            for index, variable in enumerate(self.variables):
                message = message.replace(f"bounds[{index}]", variable.name)
                message = message.replace(f"x0[{index}]", f"{variable.name} has a start that")
            raise ValueError(message) from None
