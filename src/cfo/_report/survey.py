"""What a journal says under its latest specification: the facts that the report shows."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

import numpy as np

from cfo._pareto import balanced, front_of
from cfo._problem.cases import tightest
from cfo._problem.expressions.units import unit_of
from cfo._problem.goals import TradeOff
from cfo._problem.least_squares import ResidualLog
from cfo._problem.outputs import VALUE, mean_outputs
from cfo._result import Front, Margin
from cfo._store.journal.database import read_file
from cfo._store.journal.designs import designs_in
from cfo._store.journal.reader import score_all, with_expressions
from cfo._store.journal.tables import ANALYSIS, ANSWER, SEEN
from cfo._store.reuse.specifications import is_same_spec
from cfo._types import Array

FEASIBLE, INFEASIBLE, FAILED, OUTSIDE, BETWEEN, LACKING, SAMPLE, ANALYZED = STATUSES = (
    "feasible",
    "infeasible",
    "failed",
    "outside the bounds",
    "between steps",
    "lacks an output",
    "for tolerances",
    "for analysis",
)
LATEST, EARLIER, ANALYSES, KNOWN = ORIGINS = (
    "The latest search",
    "Earlier searches",
    "Analyses",
    "Known before",
)
_NUMBER = re.compile(r"[-+]?\d[\d.]*(?:e[-+]?\d+)?")


class Survey:
    """Arrays have an entry for each of the journal's rows, known ones included.

    `statuses` and `origins` are the runs' own.
    `values`, `violations` and `states` are those of whole designs,
    and stand at the last run of each. So does `best`, and with several goals the `front`.
    `limits` are further constraints.
    """

    def __init__(self, journal: Path, limits: Sequence[str] = ()) -> None:
        contents = read_file(journal)
        further = [{"name": text, "text": text} for text in limits]
        # With min_yield, the search's answer is the only design whose yield is known.
        self._searched = dict(contents.spec) if contents.spec.get("min_yield") else contents.spec
        contents.spec["constraints"] = [*contents.spec["constraints"], *further]
        contents.rows = [row for row in contents.rows if row.is_paid or not row.retry]
        self.spec, self.model = contents.spec, contents.problem
        self._scored = scored = score_all(contents)
        self.runs, self.sign = scored.evaluations, scored.specification.sign
        self.outputs = with_expressions(scored)
        self.specification = scored.specification
        self.is_paid = np.array([row.search is not None for row in contents.rows], bool)
        self.designs = designs = designs_in(scored, self.spec)
        self.cases, self.values, self.violations = designs.cases, designs.fun, designs.violation
        origins = {
            k: ANALYSES if one.method.get("name") == ANALYSIS else EARLIER
            for k, one in contents.searches.items()
        }
        origins[self.model["search"]] = origins[self.model["search"]].replace(EARLIER, LATEST)
        self.origins = np.array([origins.get(row.search or 0, KNOWN) for row in contents.rows], str)
        is_unseen = np.array(
            [(row.id or 0) > self.model.get(SEEN, 0) for row in contents.rows], bool
        )
        self.statuses = self._statuses(is_unseen & (self.origins == ANALYSES))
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
        self.choose(places[order[-1:]])
        self.is_feasible = self.best is not None and self.states[self.best] == FEASIBLE
        self.front = np.flatnonzero((self.states == FEASIBLE) & bool(self.specification.goals))
        if len(self.front):
            self.front = self.front[front_of(designs.costs[self.front])]
            self.choose(self.front[[balanced(designs.costs[self.front])]])
        if self.is_noisy and len(places):  # without the result: the design that was run most
            found, counts = np.unique(self._points[places], axis=0, return_counts=True)
            self.prefer(found[counts.argmax()], is_feasible=False)
        has_answer = "tolerances" in self.spec and not self.specification.goals
        answer = self.model.get(ANSWER) if has_answer else None
        self.answer = answer if answer and self._is_of_this_problem(answer["spec"]) else None
        if self.answer and not self.is_noisy:
            self.choose(self._places_of(np.array(self.answer["x"]), is_whole)[-1:])
        if self.spec.get("min_yield") or (self.answer and not self.is_noisy):
            self.is_feasible = bool(self.answer and self.answer["is_feasible"])
            self.is_feasible &= not self.spec["min_yield"] or bool(
                self.answer and self.answer["is_sampled"]
            )
            self.is_feasible &= not limits or all(one.margin >= 0 for one in self.margins())
        self._analyses = [one for key, one in self.model.items() if key.startswith(ANALYSIS)]
        if self.best is None and self._analyses and set(self.origins) <= {ANALYSES, KNOWN}:
            self.choose(self._places_of(np.array(self._analyses[-1]["x"]), is_whole)[-1:])
            self.is_feasible = self.best is not None and not self.violations[self.best]

    @property
    def analysis(self) -> dict[str, Any] | None:
        """Of the best design, the one with the most samples. It may have brought tolerances."""
        if self.best is None:
            return None
        own = self._points[self.best, self.own]
        given = {key: self.spec[key] for key in ("min_yield",) if key in self.spec}
        found = [
            one
            for one in self._analyses
            if self._is_of_this_problem(one["spec"] | given)
            and np.array_equal(self._as_run(np.array(one["x"]))[self.own], own)
        ]
        return max(reversed(found), key=lambda one: one["samples"], default=None)

    def trade_off(self) -> Front:
        """Without the outputs."""
        specification, costs = cast(TradeOff, self.specification), self.designs.costs
        is_dominated = self.states == FEASIBLE
        is_dominated[self.front] = False
        names = [self.variables[column]["name"] for column in self.own]
        return Front(
            goals=specification.directions,
            x=self.runs.x[self.front],
            fun=specification.values(costs[self.front]),
            variables={name: self.runs.variables[name][self.front] for name in names},
            outputs={},
            dominated=specification.values(costs[is_dominated]),
            infeasible=specification.values(costs[self.states == INFEASIBLE]),
            units={name: self.unit(name) for name in (*specification.goals, *names)},
        )

    def best_goals(self) -> dict[str, float]:
        specification = self.specification
        if not isinstance(specification, TradeOff):
            return {self.spec["value"] or VALUE: float(self.best_value)}
        values = specification.values(self.designs.costs[self.best])[0].tolist()
        return dict(zip(specification.goals, values, strict=True))

    def standard_errors(self) -> dict[str, float]:
        """From an analysis, or else from the search's runs if they suffice."""
        if analysis := self.analysis:
            return dict(analysis.get("standard_errors", {}))
        if self.best is None or self.is_noisy or not self.specification.residuals:
            return {}
        if any(one.active for one in self.margins()):
            return {}
        log = ResidualLog(self.specification, self.cases)
        for place in self._scored.scores:
            log.add(self.runs.x[place], self.outputs[place])
        return log.standard_errors(self.best_runs, self.best_outputs)

    @property
    def best_runs(self) -> Array:
        """One for each case."""
        assert self.best is not None
        runs: Array = self.runs.x[self.designs.members[self.best]]
        return runs

    def titled(self, text: str) -> str:
        """With its unit in brackets, if it has one."""
        return f"{text} ({unit})" if (unit := self.unit(text)) else text

    def unit(self, text: str | None) -> str:
        """Of a variable, an output or an expression."""
        units = self.spec.get("units", {})
        with suppress(ValueError):
            return units.get(text) or unit_of(self.specification.parse(text or VALUE), units)
        return ""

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
            self.choose(same)
            self.is_feasible = is_feasible or not self.runs.constraints.shape[1]
        elif len(same) and self.values[same[-1]] == self.best_value and not len(self.front):
            self.choose(same[-1:])

    def design(self, place: int) -> dict[str, Any]:
        return self.specification.variables.values(self.runs.x[place])

    def margins_by_case(self) -> list[list[Margin]]:
        """For each constraint."""
        if self.best is None or self.best not in self._scored.scores:
            return []
        specification, reaches = self.specification, self._scored.columns.reaches()
        return self.cases.margins(specification, self.runs.x[self.best], self.best_outputs, reaches)

    def margins(self) -> list[Margin]:
        return list(map(tightest, self.margins_by_case()))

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
        is_same = self._points[:, self.own] == self._as_run(design)[self.own]
        return np.flatnonzero(among & is_same.all(axis=1))

    def _as_run(self, design: Array) -> Array:
        return np.append(design, np.zeros(len(self.variables) - len(design)))

    def _is_of_this_problem(self, spec: dict[str, Any]) -> bool:
        tolerances = spec.get("tolerances")
        return (
            is_same_spec(spec, self._searched)
            and self.spec.get("tolerances", tolerances) == tolerances
        )

    def choose(self, repeats: Array) -> None:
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
        variables, has_no_case = scored.specification.variables, self.designs.case < 0
        is_off = ~variables.admit(self.runs.x)[1] | has_no_case
        is_outside = ~variables.are_within_range(self.runs.x) | has_no_case
        has_crashed = np.array([run.has_failed for run in scored.remapped.runs], bool)
        has_failed = has_error | ~(has_worked | is_lacking)
        has_failed &= has_crashed | (self.designs.case >= 0) | bool(self.spec.get("tolerances"))
        return np.select(
            [
                has_failed,
                is_analysis,
                is_off & bool(self.spec.get("min_yield")),
                is_off & is_outside,
                is_off,
                ~has_worked,
                self.runs.constraint_violation > 0,
            ],
            [FAILED, ANALYZED, SAMPLE, OUTSIDE, BETWEEN, LACKING, INFEASIBLE],
            FEASIBLE,
        )
