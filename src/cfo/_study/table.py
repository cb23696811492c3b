"""What was run, and how each run and each design stands under a problem."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from cfo._problem.constraints import total_violation
from cfo._problem.outputs import Outputs, mean_of, mean_outputs
from cfo._problem.problem import Problem
from cfo._store.journal.encoding import encode_rows
from cfo._store.runs import Run, in_bulk
from cfo._store.scores import score_runs
from cfo._types import Array

# The verdicts on a run. Only the first two can be part of an answer.
FEASIBLE = "feasible"
INFEASIBLE = "infeasible"
FAILED = "failed"
OUTSIDE = "outside the bounds"
BETWEEN = "between steps"
LACKING = "lacks an output"
SAMPLE = "for tolerances"
ANALYZED = "for analysis"
UNCHECKED = "not checked"
OTHER_MODEL = "of another model"
VERDICTS = (
    FEASIBLE,
    INFEASIBLE,
    FAILED,
    OUTSIDE,
    BETWEEN,
    LACKING,
    SAMPLE,
    ANALYZED,
    UNCHECKED,
    OTHER_MODEL,
)


@dataclass(frozen=True, eq=False)
class RunTable:
    """Runs, in the order in which they were stored. The arrays have an entry for each.

    A journal's table has all its runs. A search in progress keeps only those of its best designs.

    Attributes
    ----------
    is_stale
        Whether its outputs were defined otherwise than they are now.
    is_paid
        False for a run that came from `known`.
    is_unconfirmed
        Whether changed code or another model made it, and no run has confirmed that.
    excluded
        The verdict on a run that counts under no problem, and else "".
    has_repeats
        Whether the runs of one design are repeats, as under noise. Otherwise one of them counts.
    dominated, infeasible
        With several goals, the costs of designs whose runs are no longer kept.
    """

    x: Array
    runs: list[Run]
    is_stale: Array
    is_paid: Array
    is_unconfirmed: Array
    excluded: Array
    has_repeats: bool
    dominated: list[Array] = field(default_factory=list)
    infeasible: list[Array] = field(default_factory=list)

    @classmethod
    def of(cls, x: Array, runs: list[Run], has_repeats: bool = False) -> Self:
        """Make a table of runs that were just made, and all count."""
        count = len(runs)
        return cls(
            x=x,
            runs=runs,
            is_stale=np.zeros(count, bool),
            is_paid=np.ones(count, bool),
            is_unconfirmed=np.zeros(count, bool),
            excluded=np.full(count, ""),
            has_repeats=has_repeats,
        )

    def of_design(self, problem: Problem, design: Array) -> Self:
        """Keep only the runs of one design."""
        places = np.flatnonzero((problem.all_cases.designs(self.x) == design).all(axis=1))
        if len(places) == len(self.runs):
            return self
        return type(self)(
            x=self.x[places],
            runs=[self.runs[place] for place in places],
            is_stale=self.is_stale[places],
            is_paid=self.is_paid[places],
            is_unconfirmed=self.is_unconfirmed[places],
            excluded=self.excluded[places],
            has_repeats=self.has_repeats,
        )


class Designs:
    """Joins a table's runs into designs, each of which has a run in every case.

    The arrays have an entry for each run. A design's `values`, `violations` and `costs` stand at
    the last of its runs, which is called its place. `members` has all its runs, by that place.
    """

    @in_bulk()
    def __init__(self, problem: Problem, table: RunTable) -> None:
        self.problem = problem
        self.table = table
        specification = problem.specification
        cases = problem.all_cases
        self.scored = score_runs(specification, table.x, table.runs, table.is_stale)
        self.points = cases.designs(table.x)
        self.case = np.array([-1 if k is None else k for k in cases.find(table.x)], int)
        self.members = self._join()

        count = len(table.runs)
        sign = specification.sign
        places = list(self.members)
        runs = np.array(list(self.members.values()), int).reshape(-1, len(cases))
        self.values = np.full(count, np.nan, table.x.dtype)
        self.values[places] = sign * cases.combine(sign * self.scored.fun[runs])
        self.violations = np.full(count, np.inf)
        with np.errstate(over="ignore"):
            self.violations[places] = self.scored.violation[runs].cumsum(axis=1)[:, -1]
        self.costs = np.full((count, len(specification.goals)), np.inf)
        if specification.goals:
            for place, score in self.scored.scores.items():
                self.costs[place] = score.costs
            for column in self.costs.T:
                column[places] = -cases.combine(-column[runs])

    @cached_property
    def verdicts(self) -> Array:
        """The verdict on each run."""
        problem = self.problem
        table = self.table
        scored = self.scored
        variables = problem.specification.variables
        has_worked = problem.specification.sign * scored.fun > -np.inf
        has_no_case = self.case < 0
        is_off = ~variables.admit(table.x)[1] | has_no_case
        is_outside = ~variables.are_within_range(table.x) | has_no_case
        has_error = np.array([error is not None for error in scored.errors], bool)
        has_crashed = np.array([run.has_failed for run in table.runs], bool)
        has_failed = has_error | ~(has_worked | self._is_lacking)
        if not problem.tolerances:  # a run of a former case may lack its data, which is no failure
            has_failed &= has_crashed | ~has_no_case
        by_condition = [
            (table.excluded == OTHER_MODEL, OTHER_MODEL),
            (has_failed, FAILED),
            (table.excluded == ANALYZED, ANALYZED),
            (is_off & bool(problem.min_yield), SAMPLE),
            (is_off & is_outside, OUTSIDE),
            (is_off, BETWEEN),
            (~has_worked, LACKING),
            (scored.violation > 0, INFEASIBLE),
            (table.excluded != "", table.excluded),
        ]
        conditions, verdicts = zip(*by_condition, strict=True)
        return np.asarray(np.select(conditions, verdicts, FEASIBLE))

    @cached_property
    def candidates(self) -> Array:
        """The places of the designs that can be an answer."""
        places = np.array(list(self.members), int)
        has_value = self.problem.specification.sign * self.values[places] > -np.inf
        is_judged = np.isin(self.verdicts[places], (FEASIBLE, INFEASIBLE))
        found: Array = places[has_value & is_judged]
        return found

    def places_of(self, design: Array) -> list[int]:
        """Find a design. With repeats, it has a place for each one that worked."""
        same = np.flatnonzero((self.points == design).all(axis=1)).tolist()
        places = [place for place in same if place in self.members]
        worked = [place for place in places if np.isfinite(self.values[place])]
        return worked or places[-1:]

    def outputs_at(self, repeats: list[int]) -> list[Outputs]:
        """Return a design's outputs in each case: the means of its repeats."""
        by_case = zip(*(self.members[place] for place in repeats), strict=True)
        return [mean_outputs([self.table.runs[run].named for run in runs]) for runs in by_case]

    def rows_at(self, repeats: list[int]) -> Array:
        """Return a design's constraints in each case in turn: the means of its repeats."""
        scores = self.scored.scores
        by_case = zip(*(self.members[place] for place in repeats), strict=True)
        rows = [[scores[run].rows for run in runs if run in scores] for runs in by_case]
        return np.concatenate([[], *(mean_of(some) for some in rows if some)])

    def violation_at(self, repeats: list[int]) -> float:
        if len(repeats) == 1:
            return float(self.violations[repeats[0]])
        return float(total_violation(self.rows_at(repeats)))

    def reaches(self) -> dict[str, float]:
        """Map each constraint to the largest size that one of its rows has had."""
        return self.problem.specification.by_constraint(self.scored.columns.reaches())

    @cached_property
    def _is_lacking(self) -> Array:
        lacks = self.problem.specification.lacks
        is_short = [lacks(run.named) and not run.has_failed for run in self.table.runs]
        return np.asarray(self.table.is_stale | np.array(is_short, bool))

    def _join(self) -> dict[int, list[int]]:
        """List each design's runs by case. A paid run counts before a known one."""
        table = self.table
        count = len(self.problem.all_cases)
        is_usable = (self.case >= 0) & (table.excluded == "") & ~self._is_lacking
        places = np.flatnonzero(is_usable)
        if not table.has_repeats:
            places = places[np.argsort(table.is_paid[places], kind="stable")]
        keys = encode_rows(self.points)
        case = self.case.tolist()
        if count == 1:  # the usual, for which a run is a design
            last = {keys[place]: place for place in places.tolist()}
            counted_places = places.tolist() if table.has_repeats else last.values()
            return {place: [place] for place in sorted(counted_places)}
        runs_of = defaultdict[bytes, list[list[int]]](lambda: [[] for _ in range(count)])
        for place in places.tolist():
            runs_of[keys[place]][case[place]].append(place)
        members = {}
        for by_case in runs_of.values():
            if table.has_repeats:
                counted = by_case
            else:
                counted = [runs[-1:] for runs in by_case]
            for runs in zip(*counted, strict=False):
                members[max(runs)] = list(runs)
        return dict(sorted(members.items()))
