"""What a journal says under its latest specification: the facts that the report shows."""

import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cfo._problem.cases import tightest
from cfo._problem.constraints import Constraint
from cfo._problem.outputs import mean_outputs
from cfo._result import Margin
from cfo._store.journal.database import read_file
from cfo._store.journal.designs import designs_in
from cfo._store.journal.reader import score_all, with_expressions
from cfo._store.journal.tables import ANALYSIS, ANSWER
from cfo._store.reuse.specifications import is_same_spec
from cfo._types import Array

FEASIBLE, INFEASIBLE, FAILED, OUTSIDE, LACKING, SAMPLE = STATUSES = (
    "feasible",
    "infeasible",
    "failed",
    "outside the bounds",
    "lacks an output",
    "for tolerances",
)
_NUMBER = re.compile(r"[-+]?\d[\d.]*(?:e[-+]?\d+)?")


class TradeOff(NamedTuple):
    """The runs that meet all other constraints, with how far they keep this one's limit."""

    margin: Margin
    margins: Array
    values: Array
    front: Array  # those runs that no other beats in both, by rising margin


class Survey:
    """Arrays have an entry for each of the journal's rows, known ones included.

    `statuses` are the runs' own. `values`, `violations` and `states` are those of whole designs,
    and stand at the last run of each. So does `best`.
    """

    def __init__(self, journal: Path) -> None:
        contents = read_file(journal)
        contents.rows = [row for row in contents.rows if row.is_paid or not row.retry]
        self.spec, self.model = contents.spec, contents.problem
        self._scored = scored = score_all(contents)
        self.runs, self.sign = scored.evaluations, scored.specification.sign
        self.outputs = with_expressions(scored)
        self.is_paid = np.array([row.search is not None for row in contents.rows], bool)
        self.designs = designs = designs_in(scored, self.spec)
        self.cases, self.values, self.violations = designs.cases, designs.fun, designs.violation
        analyses = {k for k, one in contents.searches.items() if one.method.get("name") == ANALYSIS}
        self.statuses = self._statuses(
            np.array([row.search in analyses for row in contents.rows], bool)
        )
        is_whole = np.isin(np.arange(len(self.values)), list(designs.members))
        has_served = np.isin(self.statuses, (FEASIBLE, INFEASIBLE))
        self.serves = is_whole & has_served & (self.sign * self.values > -np.inf)
        self.states = np.select(
            [self.statuses == FAILED, ~self.serves, self.violations > 0],
            [FAILED, "", INFEASIBLE],
            FEASIBLE,
        )
        self.is_noisy = bool(contents.searches[self.model["search"]].method.get("noisy"))
        places = np.flatnonzero(self.serves)
        order = np.lexsort((self.sign * self.values[places], -self.violations[places]))
        self._choose(places[order[-1:]])
        self.is_feasible = self.best is not None and self.states[self.best] == FEASIBLE
        if self.is_noisy and len(places):  # without the result: the design that was run most
            found, counts = np.unique(self._points[places], axis=0, return_counts=True)
            self.prefer(found[counts.argmax()], is_feasible=False)
        self.answer = self._finding(ANSWER)
        if self.answer and not self.is_noisy:
            self._choose(self._places_of(np.array(self.answer["x"]), is_whole)[-1:])
        if self.spec.get("min_yield") or (self.answer and not self.is_noisy):
            self.is_feasible = bool(self.answer and self.answer["is_feasible"])
            self.is_feasible &= not self.spec["min_yield"] or bool(
                self.answer and self.answer["is_sampled"]
            )

    @property
    def analysis(self) -> dict[str, Any] | None:
        """The latest one, if it is of the best design."""
        found = self._finding(ANALYSIS)
        every = np.ones(len(self.values), bool)
        return (
            found if found and self.best in self._places_of(np.array(found["x"]), every) else None
        )

    @property
    def variables(self) -> list[dict[str, Any]]:
        return list(self.spec["variables"])

    @property
    def own(self) -> list[int]:
        """The variables that no case sets."""
        return [k for k in range(len(self.variables)) if k not in self.cases.columns]

    @property
    def free(self) -> list[int]:
        bounds = [one["bounds"] for one in self.variables]
        return [k for k in self.own if bounds[k][0] < bounds[k][1]]

    def prefer(self, design: Array, is_feasible: bool) -> None:
        """Among runs that tie for the best, take this one. Under noise, take it with its means."""
        same = self._places_of(design, self.serves)
        if len(same) and self.is_noisy:
            self._choose(same)
            self.is_feasible = is_feasible or not self.runs.constraints.shape[1]
        elif len(same) and self.values[same[-1]] == self.best_value:
            self._choose(same[-1:])

    def design(self, place: int) -> dict[str, Any]:
        return self._scored.specification.variables.values(self.runs.x[place])

    def margins_by_case(self) -> list[list[Margin]]:
        """For each constraint."""
        if self.best is None or self.best not in self._scored.scores:
            return []
        specification, reaches = self._scored.specification, self._scored.columns.reaches()
        return self.cases.margins(specification, self.runs.x[self.best], self.best_outputs, reaches)

    def margins(self) -> list[Margin]:
        return list(map(tightest, self.margins_by_case()))

    def trade_offs(self) -> list[TradeOff]:
        """For each constraint that the runs could have violated."""
        margins, excess = self.margins(), self.designs.excess
        if len(margins) != excess.shape[1] or self.spec.get("min_yield"):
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
        error = self.runs.errors[place] or f"the value is {self.runs.fun[place]}".replace(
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

    @property
    def _points(self) -> Array:
        return self.cases.designs(self.runs.x).astype(float)

    def _places_of(self, design: Array, among: Array) -> Array:
        run = np.append(design, np.zeros(len(self.variables) - len(design)))
        return np.flatnonzero(among & (self._points[:, self.own] == run[self.own]).all(axis=1))

    def _finding(self, key: str) -> dict[str, Any] | None:
        """Unless it was made under another specification."""
        found: dict[str, Any] | None = self.model.get(key)
        if not found:
            return None
        asked = {"min_yield": self.spec.get("min_yield")} if key == ANALYSIS else {}
        tolerances = found["spec"]["tolerances"]
        is_same = is_same_spec(found["spec"] | asked, self.spec)
        return (
            found
            if is_same and self.spec.get("tolerances", asked and tolerances) == tolerances
            else None
        )

    def _choose(self, repeats: Array) -> None:
        """Make the design at these places the best."""
        self.best, self.repeats = int(repeats[-1]) if len(repeats) else None, len(repeats)
        self.best_value = self.values[repeats].mean() if len(repeats) else math.nan
        by_case = zip(*map(self.designs.members.__getitem__, repeats), strict=True)
        self.best_outputs = [mean_outputs([self.outputs[k] for k in runs]) for runs in by_case]

    def _statuses(self, is_analysis: Array) -> Array:
        scored = self._scored
        has_worked = self.sign * self.runs.fun.astype(float) > -np.inf
        lacks = [
            scored.specification.lacks(run.named) and not run.has_failed
            for run in scored.remapped.runs
        ]
        is_lacking = scored.remapped.is_stale | np.array(lacks, bool)
        has_error = np.array([error is not None for error in self.runs.errors], bool)
        _, is_inside = scored.specification.variables.admit(self.runs.x)
        is_outside = ~is_inside | (self.designs.case < 0)
        return np.select(
            [
                has_error | ~(has_worked | is_lacking),
                is_analysis | (is_outside & bool(self.spec.get("min_yield"))),
                is_outside,
                ~has_worked,
                self.runs.constraint_violation > 0,
            ],
            [FAILED, SAMPLE, OUTSIDE, LACKING, INFEASIBLE],
            FEASIBLE,
        )
