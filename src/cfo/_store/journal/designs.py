"""Joins a journal's runs into designs, each of which has a run in every case."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from cfo._problem.cases import UNNAMED, WORST, Cases
from cfo._problem.columns import worst_by_constraint
from cfo._store.journal.reader import Scored
from cfo._types import Array


class Designs(NamedTuple):
    """Arrays have an entry for each run. A design's scores stand at the last of its runs.

    `members` has the places of its runs, by that place. `case` is -1 for a run that is in none.
    `excess` has a column for each constraint, with its worst row in any case. `costs` has one
    for each goal, if there are several.
    """

    cases: Cases
    case: Array
    members: dict[int, list[int]]
    fun: Array
    violation: Array
    excess: Array
    costs: Array


def designs_in(scored: Scored, spec: dict[str, Any]) -> Designs:
    runs, variables, sign = (
        scored.evaluations,
        scored.specification.variables,
        scored.specification.sign,
    )
    lowest = np.array([scale.low for scale in variables.scales], runs.x.dtype)
    cases = Cases(spec.get("cases", UNNAMED), spec.get("over_cases", WORST), variables, lowest)
    found, members = cases.find(runs.x), {}
    partial = defaultdict[tuple[Any, ...], dict[int, int]](dict)
    for place, (design, case) in enumerate(
        zip(map(tuple, cases.designs(runs.x).tolist()), found, strict=True)
    ):
        if case is not None:
            partial[design][case] = place
            if len(partial[design]) == len(cases):
                members[place] = [run for _, run in sorted(partial.pop(design).items())]
    last, table = list(members), np.array(list(members.values()), int).reshape(-1, len(cases))
    excess = worst_by_constraint(runs.constraints, scored.columns.sizes)
    fun, violation = np.full(len(found), np.nan), np.full(len(found), np.inf)
    fun[last] = sign * cases.combine(sign * runs.fun[table].astype(float))
    violation[last] = runs.constraint_violation[table].sum(axis=1)
    excess[last] = excess[table].max(axis=1)
    costs = np.full((len(found), len(scored.specification.goals)), np.inf)
    for place, score in scored.scores.items() if costs.size else ():
        costs[place] = score.costs
    for column in costs.T:
        column[last] = -cases.combine(-column[table])
    case_of = np.array([-1 if case is None else case for case in found], int)
    return Designs(cases, case_of, members, fun, violation, excess, costs)
