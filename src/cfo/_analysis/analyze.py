"""`cfo.analyze`."""

import os
import zlib
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfo import _checks as checks
from cfo._analysis.differences import SPARE_RUNS, Differences
from cfo._analysis.findings import Analysis
from cfo._analysis.monte_carlo import MonteCarlo
from cfo._analysis.readings import Reader
from cfo._analysis.script import Script
from cfo._analysis.sensitivity import Sensitivity
from cfo._hybrid.estimator import HybridOptimizer
from cfo._problem.model import Keeper
from cfo._problem.parsing.bounds import parse_x0
from cfo._problem.parsing.problem import parse_problem
from cfo._problem.parsing.tolerances import require_digits
from cfo._problem.problem import FitProblem
from cfo._public import public
from cfo._result import Result, Status
from cfo._store.journal.tables import ANALYSIS
from cfo._store.journal.writer import Journal
from cfo._study.driver import drive
from cfo._study.outcome import result_of
from cfo._study.protocol import Scores
from cfo._types import Array

_SAMPLES, _MOST_SAMPLES = 200, 10_000_000


@public
def analyze(
    func: Any,
    bounds: Any,
    *,
    at: Any,
    samples: int | None = None,
    args: Any = (),
    x0: Any = None,
    value: str | None = None,
    constraints: Any = None,
    integrality: ArrayLike | None = None,
    known: Any = None,
    cases: Mapping[str, Any] | None = None,
    over_cases: str | None = None,
    tolerances: Mapping[str, Any] | None = None,
    min_yield: float | None = None,
    data: Mapping[str, Any] | None = None,
    residuals: str | Sequence[str] | None = None,
    maximize: bool = False,
    vectorized: bool = False,
    n_jobs: int | None = None,
    executor: Executor | None = None,
    journal: str | os.PathLike[str] | Journal | None = None,
    on_error: str = "skip",
    progress: bool = False,
) -> Analysis:
    """Run the model around the design `at`, to learn what its result depends on.

    It gives the slopes, and the price of each limit. With `residuals` it adds standard errors, and
    with `tolerances` the yield of random built parts. Apart from those parts, it costs about two
    runs for each variable and case.

    The problem is given as to `fit`, so that one dictionary can serve both. The other options
    are an optimizer's. The samples are seeded, and a journal keeps all runs.

    Parameters
    ----------
    at
        The design: a `Result`, or values as in its `variables` or its `x`.
    samples
        How many parts to build, by default 200 if there are tolerances. Each is run in every case.
    maximize
        Whether the design was made for the greatest value. The prices depend on that.
    on_error
        With "skip", a part whose run raises an exception counts as bad.
    """
    evaluating = _Analyzer(
        maximize=maximize, vectorized=vectorized, progress=progress, on_error=on_error
    )
    evaluating.set_params(n_jobs=n_jobs, executor=executor, journal=journal)
    asked = {
        "args": args,
        "x0": x0,
        "value": value,
        "constraints": constraints,
        "integrality": integrality,
    }
    asked |= dict(cases=cases, over_cases=over_cases, tolerances=tolerances, min_yield=min_yield)
    asked |= dict(data=data, residuals=residuals)
    sign = 1 if checks.flag("maximize", maximize) else -1
    problem = parse_problem(
        func, bounds, **asked, sign=sign, dtype=evaluating._dtype(), builds_parts=True
    )
    if goals := problem.specification.goals:
        raise ValueError(
            f"value must be one goal for an analysis, got {len(goals)}. Give one as value "
            "(--value), and the others as constraints (--constraint): their prices are the slopes "
            "of the front."
        )
    if keeper := problem.description.keeper:
        problem = replace(
            problem, description=replace(problem.description, keeper=_Bystander(keeper))
        )
    design, count = _design(at, problem), _count(samples, problem)
    parts = MonteCarlo(problem, design, count) if count else None

    measured: dict[str, Any] = {}

    def steps(scores: Scores) -> Generator[Array, Scores, None]:
        reader = Reader(problem, design, scores)
        differences = Differences(problem, reader)
        yield from differences.steps()
        measured.update(Sensitivity(problem, reader, differences).findings)
        if parts:
            yield from parts.steps()

    designs = count + 2 * len(problem.design_space.free) + SPARE_RUNS
    evaluating.set_params(max_evaluations=designs * problem.runs_per_design)
    evaluator, task = evaluating._evaluator(problem, Script(design, steps), known, False)

    def findings() -> dict[str, Any]:
        if evaluator.status is not Status.COMPLETED or not measured:
            return {}
        if parts:
            names = [one.name for one in result_of(evaluator).margins]
            measured.update(parts.findings(names, evaluator.scorer.columns.sizes))
        subject = {"x": design.tolist(), "spec": problem.settings(), "samples": count}
        return {f"{ANALYSIS} {zlib.crc32(repr(subject).encode()):08x}": subject | measured}

    evaluator.findings = findings
    drive(evaluator, task, lambda: None)
    result = result_of(evaluator)
    if not measured:
        violated = (str(one) for one in result.margins if not one.margin >= 0)
        cause = evaluator.ledger.first_failure or "; ".join(violated)
        raise ValueError(f"at must be a design at which the model works and may run, got {cause}")
    own = {key: result[key] for key in ("variables", "fun", "outputs", "cases", "margins", "nfev")}
    return Analysis(**own, **measured)


class _Analyzer(HybridOptimizer):
    """It lends its checks of the options for evaluating."""

    def _method(self, problem: FitProblem) -> dict[str, Any]:
        return {"name": ANALYSIS, "noisy": False}


class _Bystander(Keeper):
    """Leaves the files of a fit's best run alone."""

    def __init__(self, keeper: Keeper) -> None:
        self._keeper = keeper

    def receive(self, files: Any, is_best: bool) -> None:
        self._keeper.receive(files, False)

    def for_cases(self, names: Sequence[str]) -> list[Keeper]:
        return [self] * len(names)

    def finish(self, best: Result | None, may_run: bool) -> dict[str, list[str]]:
        return {}


def _design(at: Any, problem: FitProblem) -> Array:
    space = problem.design_space
    design = parse_x0(at.variables if isinstance(at, Result) else at, space, "at")
    if design is None:
        raise TypeError("at must be a design, such as result.variables, got None")
    design = np.array(space.rounded(design[None])[0])
    if problem.tolerances and problem.cases:
        run = problem.space.variables.values(problem.cases.runs(design[None])[0])
        require_digits(problem.tolerances.given, [run], problem.description)
    return design


def _count(samples: Any, problem: FitProblem) -> int:
    if samples is None:
        return _SAMPLES if problem.tolerances else 0
    count = checks.integer("samples", samples, 0, _MOST_SAMPLES)
    if count and not problem.tolerances:
        raise ValueError(f"samples must come with tolerances, got {samples!r} and none")
    return count
