"""Evaluates a problem on a grid, for a picture of it."""

import numpy as np

from cfo._problem.problem import Problem
from cfo._store.runs import Run
from cfo._study.batch import Batch
from cfo._study.scorer import Scorer
from cfo._study.table import Designs, RunTable
from cfo._warnings import PendingWarning, Warner
from cfo._workers.task import Task


def evaluate_grid(problem: Problem, size: int) -> Designs:
    """Run the model at `size` points along each variable, and warn of the first failure."""
    space = problem.design_space
    scorer = Scorer(problem.specification, problem.cases)
    lines = [np.linspace(scale.first, scale.last, size) for scale in space.free_scales]
    points = np.column_stack([mesh.ravel() for mesh in np.meshgrid(*lines)])
    batch = Batch(problem.all_cases.runs(np.unique(space.designs(points), axis=0)))
    if problem.specification.checked_first:
        scorer.block(batch)
    results = Task.of(problem, vectorized=False, skip_errors=True)(batch.unpaid_designs())
    if results.halt is not None:
        raise results.halt
    batch.fill(0, results)
    mistake = scorer.assess(batch, batch.to_pay)
    if mistake:
        raise mistake
    if batch.errors:
        first = batch.errors[min(batch.errors)]
        text = f"{len(batch.errors)} evaluations failed. The first: {first}"
        results.warnings.append(PendingWarning("failures on the grid", text))
    Warner().pass_on([*problem.warnings, *results.warnings])
    runs = [Run(np.nan, None, "it may not run", None)] * len(batch.designs)
    for place, run in zip(
        batch.to_pay, scorer.runs(batch, batch.to_pay, results, True), strict=True
    ):
        runs[place] = run
    return Designs(problem, RunTable.of(batch.designs, runs))
