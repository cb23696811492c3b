"""Turns what a model gave into scores, by the specification."""

from collections.abc import Iterable, Sequence
from copy import copy

import numpy as np

from cfo._errors import ReturnValueError
from cfo._problem.cases import Cases
from cfo._problem.columns import Columns
from cfo._problem.constraints import total_violation
from cfo._problem.expressions.nodes import Fault, Mistake
from cfo._problem.least_squares import ResidualLog
from cfo._problem.outputs import EXCESS, VALUE, Outputs, is_public
from cfo._problem.specification import Specification
from cfo._store.runs import Run
from cfo._study.batch import Batch
from cfo._study.protocol import Scores
from cfo._types import Array, Terms
from cfo._workers.results import RunResults


class Scorer:
    """Scores runs by the specification.

    A `Mistake` ends the fit if no run has had a score yet. Later it fails one run only.
    """

    def __init__(self, specification: Specification, cases: Cases | None) -> None:
        self.residuals = ResidualLog(specification, cases) if specification.residuals else None
        self.specification = specification
        self.columns = Columns()
        self._has_scored = False
        self._returned: int | None = None  # how many rows the user's code gives as constraints

    def block(self, batch: Batch) -> None:
        """Settle the designs at which the model must not run."""
        for index in batch.to_pay:
            rows = self.specification.excess_before(batch.designs[index])
            if not rows.max(initial=0) <= 0:
                batch.blocked[index] = float(total_violation(rows))
        batch.values[list(batch.blocked)] = np.nan
        batch.known[list(batch.blocked)] = True
        batch.to_pay = [index for index in batch.to_pay if index not in batch.blocked]

    def assess(self, batch: Batch, places: Iterable[int]) -> ReturnValueError | None:
        """Give each of these runs a score or an error. Return any error that ends the fit."""
        if self.specification.is_plain and not batch.outputs:
            return None
        halt = None
        for index in places:
            outputs = batch.outputs.get(index)
            if outputs is None and (index in batch.errors or self.specification.is_plain):
                continue
            if outputs is None:
                outputs = {VALUE: batch.values[index]}
            try:
                self._assess(batch, index, outputs)
            except (Fault, ReturnValueError) as error:
                where = self.specification.variables.show(batch.designs[index])
                batch.values[index] = np.nan
                batch.errors[index] = f"{error} at {where}"
                if isinstance(error, ReturnValueError):
                    halt = halt or error
                elif isinstance(error, Mistake) and not self._has_scored:
                    halt = halt or ReturnValueError(str(error))
        return halt

    def try_out(self, designs: Array, results: RunResults) -> None:
        """Raise what `assess` would return, and remember nothing."""
        batch = Batch(designs)
        batch.fill(0, results)
        trial = copy(self)
        trial.residuals = None
        mistake = trial.assess(batch, batch.to_pay)
        if mistake:
            raise mistake

    def runs(
        self, batch: Batch, places: Sequence[int], results: RunResults, is_sound: bool
    ) -> list[Run]:
        """Convert results to runs as they are stored.

        If the specification `is_sound`, a missing output is a failure.
        """
        seconds = results.seconds and results.seconds / max(results.known, 1)
        runs = []
        for offset, index in enumerate(places[: results.settled]):
            outputs = results.outputs.get(offset)
            error = results.errors.get(offset)
            if error is None and is_sound and index in batch.errors:
                is_gap = self.specification.lacks(outputs or {})
                if outputs is not None and is_gap:
                    error = batch.errors[index]
            runs.append(Run(results.values[offset], outputs, error, seconds))
        return runs

    def unranked_scores(self, batch: Batch, with_terms: bool) -> Scores:
        """Gather a batch's violations, constraints and terms. `fitness` is left to fill in."""
        count = len(batch.values)
        violation, table = self.columns.tabulate(batch.scores, count)
        fitness = np.empty(count, batch.values.dtype)
        costs = None
        goals = len(self.specification.goals)
        if goals:
            costs = np.full((count, goals), np.inf)
        if not (with_terms and batch.scores):
            return Scores(fitness, violation, table, costs=costs)
        if costs is not None:
            costs[list(batch.scores)] = [score.costs for score in batch.scores.values()]
        outputs = [batch.outputs.get(index) for index in range(count)]
        terms: list[Terms | None] = [None] * count
        if self.specification.has_terms:
            for index in batch.scores:
                named = outputs[index] or {VALUE: batch.values[index]}
                terms[index] = self.specification.terms(batch.designs[index], named)
        return Scores(fitness, violation, table, outputs, terms, costs=costs)

    def explain_failure(self, batch: Batch, index: int) -> str:
        if self.specification.value is None:
            subject = "func returned"
        else:
            subject = "the value is"
        where = self.specification.variables.show(batch.designs[index])
        value = str(batch.values[index]).replace("nan", "NaN")
        return batch.errors.get(index) or f"{subject} {value} at {where}"

    def _assess(self, batch: Batch, index: int, outputs: Outputs) -> None:
        """Score one run, and enter that in the batch."""
        design = batch.designs[index]
        if not self._has_scored:
            self.specification.check_names(design, outputs)
        score = self.specification.score(design, outputs)
        if index not in batch.outputs:
            batch.outputs[index] = outputs
        if score.value == score.value:
            self._check_count(outputs, batch, index)
        batch.scores[index] = score
        batch.values[index] = score.value
        batch.errors.pop(index, None)
        self._has_scored = True
        if self.residuals and np.isfinite(score.value):
            self.residuals.add(design, outputs)

    def _check_count(self, outputs: Outputs, batch: Batch, index: int) -> None:
        """Refuse constraint functions whose number of values changes between runs."""
        if is_public(next(reversed(outputs), "")) or EXCESS in outputs:
            return
        rows = np.hstack([rows for name, rows in outputs.items() if not is_public(name)])
        if np.isnan(rows).all() or len(rows) == self._returned:
            return
        if self._returned is not None:
            where = self.specification.variables.show(batch.designs[index])
            raise ReturnValueError(
                f"constraints must give the same number of values in every run, got "
                f"{self._returned} before and {len(rows)} at {where}"
            )
        self._returned = len(rows)
