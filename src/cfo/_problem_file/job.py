"""A problem with its optimizer's options, as a problem file or the command line gives it."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from cfo import _checks as checks
from cfo import benchmarks
from cfo._analysis.analyze import analyze
from cfo._analysis.findings import Analysis
from cfo._errors import for_command, key_of, refusal
from cfo._estimators.asktell import AskTell
from cfo._estimators.base import new_session, parse_for, run_session, start_session
from cfo._estimators.functions import METHODS, PROBLEM_KEYWORDS
from cfo._hybrid.estimator import HybridOptimizer
from cfo._problem.expressions.parser import without_blanks
from cfo._problem.goals import sign_of, with_directions
from cfo._problem.model import Description, description_of
from cfo._problem.parsing.bounds import Labelled, parse_space
from cfo._problem.parsing.cases import parse_cases
from cfo._problem.parsing.problem import ADDED_CONSTRAINTS, parse_problem
from cfo._problem.problem import Problem
from cfo._problem.specification import SIGNS
from cfo._problem.statement import KEYWORDS, Statement
from cfo._problem.vectors import flattened, vectors_in
from cfo._problem_file.experiment import NO_COMMAND, Experiment
from cfo._published.estimator import CFOptimizer
from cfo._result import Result, details_of
from cfo._study.session import Session

_CFO_OPTIONS = CFOptimizer().get_params()
_HYBRID_OPTIONS = HybridOptimizer().get_params()
_PRESETS = ("legacy", "classic")
_MAY_BE_NONE = ("shrink_every", "saturation_window")  # which files and flags spell "none"
_CFO_ONLY = {*_PRESETS, *_CFO_OPTIONS} - {*_HYBRID_OPTIONS}
_HYBRID_ONLY = {*_HYBRID_OPTIONS} - {*_CFO_OPTIONS}
PYTHON_ONLY = {"maximize", "vectorized", "executor", "journal", "callback", "progress"}
OPTIONS = ("method", *_PRESETS, *sorted({*_CFO_OPTIONS, *_HYBRID_OPTIONS} - PYTHON_ONLY))

Optimizer: TypeAlias = CFOptimizer | HybridOptimizer


@dataclass(kw_only=True)
class Job:
    """A problem with the options of its search, as `load_problem` returns it.

    `model` is the `Simulator`, `bounds` has the variables by name, and `x0` is their start or None.
    `options` are those under `[optimizer]`: a constructor's, and "method", "legacy" or "classic".

    The command line also makes one of a Python function. Unless `by_name` is set, that takes an
    array, and the names in `bounds` are only for people.
    """

    title: str
    model: Any
    bounds: dict[str, Any]
    by_name: bool = False
    x0: dict[str, Any] | None = None
    value: Any = None
    constraints: list[str] = field(default_factory=list)
    maximize: bool = True
    options: dict[str, Any] = field(default_factory=dict)
    sources: list[Path] = field(default_factory=list)  # the user's code that the objective runs
    # Gives a refusal the line of the problem file that it is about.
    locate: Callable[[Exception], ValueError] | None = field(
        default=None, repr=False, compare=False
    )
    _flags: set[str] = field(default_factory=set, repr=False, compare=False)

    @property
    def specification(self) -> dict[str, Any]:
        """What the file asks for: the `goal`, `value`, `expressions`, `constraints` and more.

        Its `model` brings all but the goal to any fit.
        """
        own = description_of(self.model)
        goal = "maximize" if self.maximize else "minimize"
        parts = {"expressions": dict(own.expressions), "constraints": dict(own.constraints)}
        stated = {key: given for key, given in vars(own.statement).items() if given}
        return {"goal": goal, "value": None, **parts, **stated}

    @property
    def cases(self) -> dict[str, dict[str, Any]]:
        """The values that each case sets, by its name."""
        return parse_cases(description_of(self.model).statement.cases)

    def fit(self, **options: Any) -> Optimizer:
        """Search, and return the fitted optimizer.

        It takes the options of `cfo.minimize`. They replace the file's, but constraints are added.
        """
        self.require_command(self.title)
        optimizer, session = self._session_with(options)
        run_session(optimizer, session, options.get("known"))
        return optimizer

    def start(self, **options: Any) -> AskTell:
        """Begin a search whose runs you make yourself, with the options of `cfo.minimize`."""
        self.require_experiment()
        optimizer, session = self._session_with(options)
        return start_session(optimizer, session, options.get("known"))

    def analyze(self, **options: Any) -> Analysis:
        """Run the model around the design `at`, with the options of `cfo.analyze`."""
        self.require_command(self.title)
        own = {"bounds": self.given_bounds, "x0": self.x0, "constraints": self.constraints}
        options = own | {"value": self.value} | options
        if options.get("maximize") is None:
            at = options.get("at")
            signs = self._signs | dict(details_of(at).signs if isinstance(at, Result) else {})
            value = options["value"] or description_of(self.model).statement.value
            options["maximize"] = sign_of(value, signs, self._sign) > 0
        return analyze(self.model, **options)

    def choose_value(self, value: object) -> None:
        """Replace the file's value or goals. Each of its goals keeps its direction."""
        if isinstance(value, str):
            self.maximize = sign_of(value, self._signs, self._sign) > 0
            self.value = value
        else:
            self.value = with_directions(value, self._signs, self._sign)

    @property
    def _sign(self) -> int:
        if self.maximize:
            return 1
        return -1

    @property
    def _signs(self) -> dict[str, int]:
        """The signs of the file's goals, if it has several."""
        goals = description_of(self.model).statement.value
        if not isinstance(goals, dict):
            return {}
        return {without_blanks(text): SIGNS[word] for text, word in goals.items()}

    def require_command(self, file: str) -> None:
        if isinstance(self.model, Experiment):
            raise ValueError(f"in {file}, {NO_COMMAND}")

    def require_experiment(self) -> None:
        if not isinstance(self.model, Experiment):
            raise ValueError(
                f"{self.title} must have no command for its results to be told. "
                "Remove that, or use `cfo run`."
            )

    def _session_with(self, keywords: dict[str, Any]) -> tuple[Optimizer, Session]:
        """Let the keywords of a call replace the file's own."""
        job = replace(self, options=dict(self.options))
        job.override({name: given for name, given in keywords.items() if name in OPTIONS})
        stated = {name: given for name, given in keywords.items() if name in KEYWORDS}
        if "value" in stated and "maximize" not in keywords:
            job.choose_value(stated.pop("value"))
        others = keywords.keys() - {*OPTIONS, *PROBLEM_KEYWORDS}
        optimizer = job.optimizer().set_params(**{name: keywords[name] for name in others})
        statement = replace(job.statement, **stated)
        problem = parse_for(optimizer, self.model, self.given_bounds, statement)
        return optimizer, new_session(optimizer, problem)

    @property
    def has_goals(self) -> bool:
        """Whether it has several goals."""
        return self.value is None and isinstance(description_of(self.model).statement.value, dict)

    @property
    def is_built_in(self) -> bool:
        return isinstance(self.model, benchmarks.Problem)

    @property
    def method(self) -> str:
        """The method: CFO for a built-in problem or any of CFO's options, and else the hybrid."""
        given = [k for k, value in self.options.items() if value is not False]
        needs = {
            "cfo": [k for k in given if k in _CFO_ONLY],
            "hybrid": [k for k in given if k in _HYBRID_ONLY],
        }
        is_cfo = needs["cfo"] or (self.is_built_in and not needs["hybrid"])
        default = "cfo" if is_cfo else "hybrid"
        method = checks.choice("method", self.options.get("method", default), METHODS)
        for other, options in needs.items():
            if other != method and options:
                raise refusal(
                    options[0], f"{options[0]} needs the method {other!r}, got {method!r}"
                )
        return method

    def override(self, flags: dict[str, Any]) -> None:
        """Replace the file's options by flags, and drop those that another method has outdated."""
        if flags.get("method") == "hybrid":
            self.options = {k: v for k, v in self.options.items() if k not in _CFO_ONLY}
        elif flags.get("method") == "cfo" or flags.keys() & _CFO_ONLY:
            self.options = {
                k: v for k, v in self.options.items() if k not in {"method", *_HYBRID_ONLY}
            }
        if any(flags.get(name) for name in _PRESETS):
            self.options = {k: v for k, v in self.options.items() if k not in _PRESETS}
        self.options.update(flags)
        self._flags = self._flags | flags.keys()

    def optimizer(self) -> Optimizer:
        """Make the optimizer that the options describe."""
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
            raise refusal(
                "classic", "classic must not be set beside legacy, which is another form of CFO"
            )
        if presets:
            make = getattr(CFOptimizer, presets[0])
        else:
            make = CFOptimizer
        optimizer: CFOptimizer = make(maximize=self.maximize, **options)
        return optimizer

    @property
    def given_bounds(self) -> Any:
        """`bounds` as `fit` takes them."""
        if self.by_name:
            return self.bounds
        return Labelled(self.bounds)

    @property
    def statement(self) -> Statement:
        return Statement(x0=self.x0, value=self.value, constraints=self.constraints)

    def prepare(self, **options: Any) -> tuple[Optimizer, Session]:
        """Parse the problem and check the options, with these besides. Nothing is run."""
        with self.explaining():
            optimizer = self.optimizer().set_params(**options)
            problem = parse_for(
                optimizer, self.model, self.given_bounds, self.statement, is_typed=True
            )
            return optimizer, new_session(optimizer, problem)

    def parse(self, builds_parts: bool = False) -> Problem:
        """Parse the problem alone, in double precision."""
        with self.explaining():
            return parse_problem(
                self.model,
                self.given_bounds,
                self.statement,
                self._sign,
                builds_parts=builds_parts,
                is_typed=True,
            )

    def check(self) -> None:
        """Raise now what `fit` would."""
        self.prepare()

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Word a refusal for whoever typed the problem, with its line if the file is at fault."""
        try:
            yield
        except (ValueError, TypeError, FileNotFoundError) as error:
            flags = {*self._flags, ADDED_CONSTRAINTS, *(["value"] if self.value else [])}
            if self.locate is None or flags.intersection(key_of(error)[:1]):
                raise ValueError(for_command(error)) from None
            raise self.locate(error) from None

    def settings(self, optimizer: Optimizer) -> dict[str, Any]:
        """Describe the problem and the options for a result folder."""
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
        """Put each element of a design's vectors under its own name."""
        return flattened(design, vectors_in(self.bounds))

    def free_names(self) -> list[str]:
        """List the names in `bounds` that are no constants."""
        space = parse_space(Labelled(self.bounds), None, np.dtype(float), Description())
        return [space.variables.names[k] for k in space.free]

    def variable_settings(self, fitted: Optimizer) -> list[dict[str, Any]]:
        starts = self.flattened(self.x0 or {})
        return [
            {"integer": False, **one, "start": starts.get(one["name"])} for one in fitted.variables_
        ]
