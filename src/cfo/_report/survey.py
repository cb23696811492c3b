"""What a journal says under its latest specification: the facts that the report shows."""

import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cfo._problem.columns import worst_by_constraint
from cfo._problem.constraints import Constraint
from cfo._problem.outputs import mean_outputs
from cfo._result import Margin
from cfo._store.journal.database import read_file
from cfo._store.journal.reader import score_all
from cfo._types import Array

FEASIBLE, INFEASIBLE, FAILED, OUTSIDE, LACKING = STATUSES = (
    "feasible",
    "infeasible",
    "failed",
    "outside the bounds",
    "lacks an output",
)
_NUMBER = re.compile(r"[-+]?\d[\d.]*(?:e[-+]?\d+)?")


class TradeOff(NamedTuple):
    """The runs that meet all other constraints, with how far they keep this one's limit."""

    margin: Margin
    margins: Array
    values: Array
    front: Array  # those runs that no other beats in both, by rising margin


class Survey:
    """Arrays have an entry for each of the journal's rows, known ones included."""

    def __init__(self, journal: Path) -> None:
        contents = read_file(journal)
        contents.rows = [row for row in contents.rows if row.is_paid or not row.retry]
        self.spec, self.model = contents.spec, contents.problem
        self._scored = scored = score_all(contents)
        self.runs, self.sign = scored.evaluations, scored.specification.sign
        self.outputs = [run.named for run in scored.remapped.runs]
        self.is_paid = np.array([row.search is not None for row in contents.rows], bool)
        self.values = self.runs.fun.astype(float)
        has_worked = self.sign * self.values > -np.inf
        is_lacking = scored.remapped.is_stale | np.array(
            [
                scored.specification.lacks(run.named) and not run.has_failed
                for run in scored.remapped.runs
            ],
            bool,
        )
        has_error = np.array([error is not None for error in self.runs.errors], bool)
        _, is_inside = scored.specification.variables.admit(self.runs.x)
        self.statuses = np.select(
            [
                has_error | ~(has_worked | is_lacking),
                ~is_inside,
                ~has_worked,
                self.runs.constraint_violation > 0,
            ],
            [FAILED, OUTSIDE, LACKING, INFEASIBLE],
            FEASIBLE,
        )
        self.serves = np.isin(self.statuses, (FEASIBLE, INFEASIBLE))
        self.is_noisy = bool(contents.searches[self.model["search"]].method.get("noisy"))
        self.repeats = 1  # of the best design
        places = np.flatnonzero(self.serves)
        order = np.lexsort(
            (self.sign * self.values[places], -self.runs.constraint_violation[places])
        )
        self.best = int(places[order[-1]]) if len(places) else None
        self.is_feasible = self.best is not None and self.statuses[self.best] == FEASIBLE
        self.best_value = math.nan if self.best is None else self.values[self.best]
        self.best_outputs = {} if self.best is None else self.outputs[self.best]
        if self.is_noisy and len(places):  # without the result: the design that was run most
            designs, counts = np.unique(self.runs.x[places], axis=0, return_counts=True)
            self.prefer(designs[counts.argmax()], is_feasible=False)

    @property
    def variables(self) -> list[dict[str, Any]]:
        return list(self.spec["variables"])

    @property
    def free(self) -> list[int]:
        return [k for k, one in enumerate(self.variables) if one["bounds"][0] < one["bounds"][1]]

    def prefer(self, design: Array, is_feasible: bool) -> None:
        """Among runs that tie for the best, take this one. Under noise, take it with its means."""
        same = np.flatnonzero(self.serves & (self.runs.x.astype(float) == design).all(axis=1))
        if not len(same) or not (self.is_noisy or self.values[same[-1]] == self.best_value):
            return
        self.best = int(same[-1])
        self.best_outputs = self.outputs[self.best]
        if self.is_noisy:
            self.repeats, self.best_value = len(same), self.values[same].mean()
            self.best_outputs = mean_outputs([self.outputs[place] for place in same])
            self.is_feasible = is_feasible or not self.runs.constraints.shape[1]

    def design(self, place: int) -> dict[str, Any]:
        return self._scored.specification.variables.arguments(self.runs.x[place])

    def margins(self) -> list[Margin]:
        if self.best is None or self.best not in self._scored.scores:
            return []
        design, reaches = self.runs.x[self.best], self._scored.columns.reaches()
        return self._scored.specification.margins(design, self.best_outputs, reaches)

    def trade_offs(self) -> list[TradeOff]:
        """For each constraint that the runs could have violated."""
        margins, excess = self.margins(), self._excess()
        if len(margins) != excess.shape[1]:
            return []
        constraints: list[Constraint] = list(self._scored.specification.constraints)
        is_met, found = excess <= 0, []
        for k, margin in enumerate(margins):
            others_met = is_met.sum(axis=1) - is_met[:, k] == len(margins) - 1
            chosen = self.serves & others_met & np.isfinite(excess[:, k]) & np.isfinite(self.values)
            is_free = k < len(constraints) and constraints[k].is_checked_first
            if chosen.sum() > 1 and not np.isnan(margin.value) and (margin.active or not is_free):
                kept, values = -excess[chosen, k], self.values[chosen]
                order = np.lexsort((-self.sign * values, -kept))
                fitness = self.sign * values[order]
                leads = np.r_[True, fitness[1:] > np.maximum.accumulate(fitness)[:-1]]
                found.append(TradeOff(margin, kept, values, order[leads][::-1]))
        return found

    def failures(self) -> list[tuple[str, list[int]]]:
        """By cause, the commonest first: one message, and the runs that have such a one."""
        groups = defaultdict(list)
        for place in np.flatnonzero(self.statuses == FAILED).tolist():
            groups[_NUMBER.sub("#", self.cause(place).partition("\n")[0])[:200]].append(place)
        ordered = sorted(groups.values(), key=len, reverse=True)
        return [(self.cause(places[0]), places) for places in ordered]

    def cause(self, place: int) -> str:
        """Why a run failed, without its design."""
        error = self.runs.errors[place] or f"the value is {self.values[place]}".replace(
            "nan", "NaN"
        )
        first = re.escape(self.variables[0]["name"])
        return re.sub(
            rf" at (?:x|{first}) = .*?(: (?![^']*'(?:[,:]|$))|$)",
            r"\1",
            error,
            count=1,
            flags=re.MULTILINE,
        )

    def _excess(self) -> Array:
        return worst_by_constraint(self.runs.constraints, self._scored.columns.sizes)
