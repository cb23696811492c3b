"""A problem with its optimizer's options, as a problem file or the command line gives it."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from cfo import _checks as checks
from cfo import benchmarks
from cfo._analysis.analyze import analyze
from cfo._analysis.findings import Analysis
from cfo._estimators.asktell import AskTell
from cfo._estimators.functions import METHODS, PROBLEM_KEYWORDS
from cfo._hybrid.estimator import HybridOptimizer
from cfo._problem.model import Description, description_of
from cfo._problem.parsing.bounds import Labelled, parse_space
from cfo._problem.parsing.cases import parse_cases
from cfo._problem.parsing.problem import parse_problem
from cfo._problem.problem import FitProblem
from cfo._problem.vectors import flattened, vectors_in
from cfo._problem_file.experiment import NO_COMMAND, Experiment
from cfo._published.estimator import CFOptimizer

_CFO_OPTIONS, _HYBRID_OPTIONS = CFOptimizer().get_params(), HybridOptimizer().get_params()
_PRESETS = ("legacy", "classic")
_MAY_BE_NONE = ("shrink_every", "saturation_window")  # which files and flags spell "none"
_CFO_ONLY = {*_PRESETS, *_CFO_OPTIONS} - {*_HYBRID_OPTIONS}
_HYBRID_ONLY = {*_HYBRID_OPTIONS} - {*_CFO_OPTIONS}
PYTHON_ONLY = {"maximize", "vectorized", "executor", "journal", "callback", "progress"}
OPTIONS = ("method", *_PRESETS, *sorted({*_CFO_OPTIONS, *_HYBRID_OPTIONS} - PYTHON_ONLY))

Optimizer: TypeAlias = CFOptimizer | HybridOptimizer


@dataclass(kw_only=True)
class Job:
    """`options` are a constructor's, and may also hold "method", "legacy" and "classic".

    Without `by_name`, `model` takes an array, and the names in `bounds` are only for people.
    """

    title: str
    model: Any
    bounds: dict[str, Any]
    by_name: bool = False
    x0: dict[str, Any] | None = None
    value: str | None = None
    constraints: list[str] = field(default_factory=list)
    maximize: bool = True
    options: dict[str, Any] = field(default_factory=dict)
    sources: list[Path] = field(default_factory=list)  # the user's code that the objective runs

    @property
    def specification(self) -> dict[str, Any]:
        """What a problem file asks for. Its `model` brings all but the goal to any fit."""
        own, goal = description_of(self.model), "maximize" if self.maximize else "minimize"
        parts = {"expressions": dict(own.expressions), "constraints": dict(own.constraints)}
        further = {**own.variation, "data": own.data, "residuals": own.residuals}
        varied = {key: given for key, given in further.items() if given}
        return {"goal": goal, "value": own.value, **parts, **varied}

    @property
    def cases(self) -> dict[str, dict[str, Any]]:
        """The values that each case sets, by its name."""
        return parse_cases(description_of(self.model).variation.get("cases"))

    def fit(self, **options: Any) -> Optimizer:
        """Search, and return the fitted optimizer.

        It takes the options of `cfo.minimize`. They replace the file's, but constraints are added.
        """
        self.require_command(self.title)
        optimizer, problem = self._with(options)
        return optimizer.fit(self.model, **problem)

    def start(self, **options: Any) -> AskTell:
        """Begin a search whose runs you make yourself, with the options of `cfo.minimize`."""
        self.require_experiment()
        optimizer, problem = self._with(options)
        return optimizer._start(self.model, **{"known": None, "integrality": None} | problem)

    def analyze(self, **options: Any) -> Analysis:
        """Run the model around the design `at`, with the options of `cfo.analyze`."""
        self.require_command(self.title)
        options = self.problem() | {"maximize": self.maximize} | options
        return analyze(self.model, **options)

    def require_command(self, file: str) -> None:
        if isinstance(self.model, Experiment):
            raise ValueError(f"in {file}, {NO_COMMAND}")

    def require_experiment(self) -> None:
        if not isinstance(self.model, Experiment):
            raise ValueError(
                f"{self.title} must have no command for its results to be told. "
                "Remove that, or use `cfo run`."
            )

    def _with(self, options: dict[str, Any]) -> tuple[Optimizer, dict[str, Any]]:
        problem = self.problem() | {k: options.pop(k) for k in PROBLEM_KEYWORDS if k in options}
        job = replace(self, options=dict(self.options))
        job.override({k: options.pop(k) for k in OPTIONS if k in options})
        return job.optimizer().set_params(**options), problem

    @property
    def has_goals(self) -> bool:
        """Whether there are several."""
        return self.value is None and isinstance(description_of(self.model).value, dict)

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.model, benchmarks.Problem)

    @property
    def method(self) -> str:
        """Built-in problems, and any option that only it has, default to the published method."""
        given = [k for k, value in self.options.items() if value is not False]
        needs = {
            "cfo": [k for k in given if k in _CFO_ONLY],
            "hybrid": [k for k in given if k in _HYBRID_ONLY],
        }
        is_cfo = needs["cfo"] or (self.is_built_in and not needs["hybrid"])
        method = checks.choice(
            "method", self.options.get("method", "cfo" if is_cfo else "hybrid"), METHODS
        )
        for other, options in needs.items():
            if other != method and options:
                raise ValueError(f"{options[0]} needs the method {other!r}, got {method!r}")
        return method

    def override(self, flags: dict[str, Any]) -> None:
        """Flags win over a problem file, also where that means another method."""
        if flags.get("method") == "hybrid":
            self.options = {k: v for k, v in self.options.items() if k not in _CFO_ONLY}
        elif flags.get("method") == "cfo" or flags.keys() & _CFO_ONLY:
            self.options = {
                k: v for k, v in self.options.items() if k not in {"method", *_HYBRID_ONLY}
            }
        if any(flags.get(name) for name in _PRESETS):
            self.options = {k: v for k, v in self.options.items() if k not in _PRESETS}
        self.options.update(flags)

    def optimizer(self) -> Optimizer:
        if self.method == "hybrid":
            options = {k: v for k, v in self.options.items() if k in _HYBRID_OPTIONS}
            return HybridOptimizer(maximize=self.maximize, **options)
        options = {k: v for k, v in self.options.items() if k in _CFO_OPTIONS}
        if self.is_built_in:
            options = {**self.model.options, **options}
        for name in _MAY_BE_NONE:
            if options.get(name) == "none":
                options[name] = None
        presets = [name for name in _PRESETS if checks.flag(name, self.options.get(name, False))]
        if len(presets) > 1:
            raise ValueError("classic must not be set beside legacy, which is another form of CFO")
        make = getattr(CFOptimizer, presets[0]) if presets else CFOptimizer
        optimizer: CFOptimizer = make(maximize=self.maximize, **options)
        return optimizer

    def problem(self) -> dict[str, Any]:
        """The arguments of `fit`, other than the function."""
        bounds = self.bounds if self.by_name else Labelled(self.bounds)
        return dict(bounds=bounds, x0=self.x0, value=self.value, constraints=self.constraints)

    def settings(self, optimizer: Optimizer) -> dict[str, Any]:
        """For a result folder."""
        return {
            "problem": self.title,
            "built_in": self.model.name if self.is_built_in else None,
            "goal": "maximize" if self.maximize else "minimize",
            "method": self.method,
            "options": {k: v for k, v in optimizer.get_params().items() if k not in PYTHON_ONLY},
            "sources": self.digests(),
        }

    def digests(self) -> dict[str, str]:
        return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in self.sources}

    def flattened(self, design: dict[str, Any]) -> dict[str, Any]:
        """With each element of a vector under its own name."""
        return flattened(design, vectors_in(self.bounds))

    def free_names(self) -> list[str]:
        """Those in `bounds` that are no constants."""
        space = parse_space(Labelled(self.bounds), None, np.dtype(float), Description())
        return [space.variables.names[k] for k in space.free]

    def variable_settings(self, fitted: Optimizer) -> list[dict[str, Any]]:
        starts = self.flattened(self.x0 or {})
        return [
            {"integer": False, **one, "start": starts.get(one["name"])} for one in fitted.variables_
        ]

    def parsed(self) -> FitProblem:
        unused: dict[str, Any] = {"args": (), "integrality": None, "dtype": np.dtype(float)}
        return parse_problem(
            self.model, **self.problem(), **unused, sign=1 if self.maximize else -1
        )

    def check(self) -> None:
        """Raise now what `fit` would, with the variables called by their names."""
        try:
            problem = self.parsed()
            self.optimizer().start(Labelled(self.bounds)).close()
            if self.has_goals:
                self.optimizer()._search(problem)
        except (ValueError, TypeError) as error:
            message = str(error).replace("Pass precision='double'", "Add --precision double")
            for name in self.flattened(self.bounds):
                message = message.replace(f"bounds[{name!r}]", name)
                message = message.replace(f"x0[{name!r}]", f"{name} has a start that")
            raise ValueError(message) from None
