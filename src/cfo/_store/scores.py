"""Scores stored runs under a specification, which need not be the one that made them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfo._errors import ReturnValueError
from cfo._problem.columns import Columns
from cfo._problem.expressions.nodes import Fault, strictly
from cfo._problem.specification import Score, Specification
from cfo._store.runs import Run, in_bulk
from cfo._types import Array


class ScoredRuns(NamedTuple):
    """Stored runs' scores: an entry or a row for each run, and dictionaries by its place.

    `fun` is NaN where a run has no score, and `errors` then say why, unless it only lacks an
    output. `rows` are the constraints, which hold at or below zero.
    """

    fun: Array
    rows: Array
    violation: Array
    errors: list[str | None]
    scores: dict[int, Score]
    columns: Columns


@in_bulk()
def score_runs(
    specification: Specification, designs: Array, runs: Sequence[Run], is_stale: Array
) -> ScoredRuns:
    """Score each run. One that `is_stale` has outputs whose definitions no longer hold."""
    fun = np.full(len(runs), np.nan, designs.dtype)
    errors = [run.error for run in runs]
    scores = {}
    with strictly():
        for place, run in enumerate(runs):
            has_only_a_value = run.outputs is None and (run.error or specification.is_plain)
            if has_only_a_value:
                fun[place] = run.value
                continue
            outputs = run.named
            specification.note_output_names(outputs)
            if is_stale[place] or specification.lacks(outputs):
                continue
            try:
                scores[place] = specification.score_whole(designs[place], outputs)
            except (Fault, ReturnValueError) as fault:
                errors[place] = run.error or str(fault)
            else:
                fun[place] = scores[place].value
    columns = Columns()
    violation, rows = columns.tabulate(scores, len(runs))
    if rows is None:
        rows = np.empty((len(runs), 0))
    return ScoredRuns(fun, rows, violation, errors, scores, columns)
