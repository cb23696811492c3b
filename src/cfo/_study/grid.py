"""Evaluates a problem on a grid, for a picture of it."""

import numpy as np

from cfo._problem.problem import FitProblem
from cfo._study.batch import Batch
from cfo._study.scorer import Scorer
from cfo._types import Array
from cfo._warnings import PendingWarning, Warner
from cfo._workers.task import Task


def evaluate_grid(problem: FitProblem, size: int) -> tuple[Array, Array, Array]:
    """The values, the violations and the designs. A failure is NaN, and the first is warned of."""
    space, scorer = problem.design_space, Scorer(problem.specification, problem.cases)
    lines = [np.linspace(scale.first, scale.last, size) for scale in space.free_scales]
    designs = space.designs(np.column_stack([mesh.ravel() for mesh in np.meshgrid(*lines)]))
    designs, cases = np.unique(designs, axis=0), problem.cases
    batch = Batch(cases.runs(designs) if cases else designs)
    if problem.specification.checked_first:
        scorer.block(batch)
    results = Task.of(problem, vectorized=False, skip_errors=True)(batch.unpaid_designs())
    if results.halt is not None:
        raise results.halt
    batch.fill(0, results)
    if mistake := scorer.assess(batch, batch.to_pay):
        raise mistake
    if batch.errors:
        text = (
            f"{len(batch.errors)} evaluations failed. The first: {batch.errors[min(batch.errors)]}"
        )
        results.warnings.append(PendingWarning("failures on the grid", text))
    Warner().pass_on(results.warnings)
    values, violation = batch.values, scorer.unranked_scores(batch, False).violation
    if cases:
        sign, shape = problem.specification.sign, (len(designs), len(cases))
        values = sign * cases.combine(sign * values.reshape(shape))
        violation = violation.reshape(shape).sum(axis=1)
    return values, violation, designs
