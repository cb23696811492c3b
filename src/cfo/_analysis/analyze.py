"""`cfo.analyze`: checks its arguments, and has a session make the runs around one design."""

from __future__ import annotations

import os
import zlib
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cfo import _checks as checks
from cfo._analysis.differences import SPARE_RUNS, Differences
from cfo._analysis.findings import PRICE_REMARKS, Analysis
from cfo._analysis.monte_carlo import MonteCarlo
from cfo._analysis.readings import Reader
from cfo._analysis.script import Script
from cfo._analysis.sensitivity import Sensitivity
from cfo._errors import JournalError
from cfo._problem.goals import sign_of
from cfo._problem.model import Keeper, description_of
from cfo._problem.parsing.bounds import parse_x0
from cfo._problem.parsing.problem import parse_problem
from cfo._problem.parsing.tolerances import require_digits
from cfo._problem.problem import Problem
from cfo._problem.statement import Statement
from cfo._public import public
from cfo._result import Result, Status, details_of
from cfo._store.journal.database import read_file
from cfo._store.journal.reader import problem_in
from cfo._store.journal.tables import ANALYSIS
from cfo._store.journal.writer import Journal
from cfo._study.options import parse_journal, parse_options
from cfo._study.protocol import Scores
from cfo._study.session import Session
from cfo._types import Array

_SAMPLES = 200
_MOST_SAMPLES = 10_000_000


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
    absolute_sigma: bool | None = None,
    maximize: bool | None = None,
    vectorized: bool = False,
    n_jobs: int | None = None,
    executor: Executor | None = None,
    journal: str | os.PathLike[str] | Journal | None = None,
    on_error: str = "skip",
    progress: bool = False,
) -> Analysis:
    """Run the model around the design `at`, to learn what its result depends on.

    It gives the slopes, and the price of each limit. With `residuals` it adds standard errors, and
    with `tolerances` the yield of random built parts. Apart from those parts, it costs two runs
    for each variable and case, and up to five more. With more than five cases, a design that is
    not in the journal costs one run for each.

    The problem is given as to `fit`, so that one dictionary can serve both. The other options
    are an optimizer's. The samples are seeded, and a journal keeps all runs.

    No run violates a constraint that is checked first. A variable with steps gets its slope from
    the neighbouring steps, and stays fixed for the prices. A choice among texts has no slope. With
    `min_yield` there are no prices.

    Parameters
    ----------
    at
        The design: a `Result`, or values as in its `variables` or its `x`.
    samples
        How many parts to build, by default 200 if there are tolerances. Each is run in every case.
    maximize
        Whether the design was made for the greatest value. The prices depend on that. By default
        it is as in the search that `at` or the journal comes from, and else False.
    on_error
        With "skip", a part whose run raises an exception counts as bad.
    """
    statement = Statement.among(locals())
    journal = parse_journal(journal)
    sign = _direction(statement, func, maximize, at, journal)
    problem = parse_problem(func, bounds, statement, sign, builds_parts=True)
    running: dict[str, Any] = {"vectorized": vectorized, "n_jobs": n_jobs, "executor": executor}
    running |= {"journal": journal, "on_error": on_error, "progress": progress}
    return analyze_problem(problem, at, samples, known, **running)


def analyze_problem(
    problem: Problem, at: object, samples: object, known: object, **running: Any
) -> Analysis:
    """Analyze a problem that was parsed with `builds_parts`. `running` is for `parse_options`."""
    goals = problem.specification.goals
    if goals:
        raise ValueError(
            f"value must be one goal for an analysis, got {len(goals)}. Give one as value "
            "(--value), and the others as constraints (--constraint): their prices are the slopes "
            "of the front."
        )
    keeper = problem.description.keeper
    if keeper:
        problem = replace(
            problem, description=replace(problem.description, keeper=_FailuresOnly(keeper))
        )
    design = _design(at, problem)
    count = _count(samples, problem)
    parts = None
    if count:
        parts = MonteCarlo(problem, design, count)

    measured: dict[str, Any] = {}

    def steps(scores: Scores) -> Generator[Array, Scores, None]:
        reader = Reader(problem, design, scores)
        differences = Differences(problem, reader)
        yield from differences.steps()
        measured.update(Sensitivity(problem, reader, differences).findings)
        if parts:
            yield from parts.steps()
            names = [one.name for one in session.result().margins]
            measured.update(parts.findings(names, session.evaluator.scorer.columns.sizes))

    designs = count + 2 * len(problem.design_space.free) + SPARE_RUNS
    options = parse_options(problem, max_evaluations=designs * problem.runs_per_design, **running)
    session = Session(problem, Script(design, steps), options, {"name": ANALYSIS, "noisy": False})

    def findings() -> dict[str, Any]:
        if session.status is not Status.COMPLETED or not measured:
            return {}
        subject = {"x": design.tolist(), "spec": problem.to_record(), "samples": count}
        return {f"{ANALYSIS} {zlib.crc32(repr(subject).encode()):08x}": subject | measured}

    session.findings = findings
    session.run(known)
    result = session.result()
    if not measured:
        violated = (str(one) for one in result.margins if not one.margin >= 0)
        cause = session.evaluator.ledger.first_failure or "; ".join(violated)
        raise ValueError(f"at must be a design at which the model works and may run, got {cause}")
    own = {key: result[key] for key in ("variables", "fun", "outputs", "cases", "margins", "nfev")}
    shown = {name: found for name, found in measured.items() if name != PRICE_REMARKS}
    return Analysis(**own, **shown)


def _direction(
    statement: Statement, func: object, maximize: object, at: object, journal: Journal | None
) -> int:
    """Unless `maximize` is given, take the direction in which the value was searched."""
    if maximize is not None:
        if checks.flag("maximize", maximize):
            return 1
        return -1
    statement = statement.completed_by(description_of(func).statement)
    if statement.residuals is not None:
        return -1
    if isinstance(at, Result):
        signs = dict(details_of(at).signs)
    else:
        signs = {}
    if not signs and journal is not None:
        with suppress(JournalError):  # which the search reports, unless the journal is new
            contents = read_file(Path(journal.path).expanduser(), with_runs=False)
            signs = problem_in(contents).specification.signs
    return sign_of(statement.value, signs, -1)


class _FailuresOnly(Keeper):
    """Keeps the files of failed runs, and leaves those of a fit's best run alone."""

    def __init__(self, keeper: Keeper) -> None:
        self._keeper = keeper

    def receive(self, files: object, is_best: bool) -> None:
        self._keeper.receive(files, False)

    def for_cases(self, names: Sequence[str]) -> list[Keeper]:
        return [self] * len(names)

    def finish(self, best: Result | None, may_run: bool) -> dict[str, list[str]]:
        return {}


def _design(at: object, problem: Problem) -> Array:
    space = problem.design_space
    design = parse_x0(at.variables if isinstance(at, Result) else at, space, "at")
    if design is None:
        raise TypeError("at must be a design, such as result.variables, got None")
    design = np.array(space.rounded(design[None])[0])
    if problem.tolerances and problem.cases:
        run = problem.space.variables.values(problem.cases.runs(design[None])[0])
        require_digits(problem.tolerances.given, [run], problem.description)
    return design


def _count(samples: object, problem: Problem) -> int:
    """Check `samples`, and return how many parts to build."""
    if samples is None:
        if not problem.tolerances:
            return 0
        return _SAMPLES
    count = checks.integer("samples", samples, 0, _MOST_SAMPLES)
    if count and not problem.tolerances:
        raise ValueError(f"samples must come with tolerances, got {samples!r} and none")
    return count
