"""Makes one score of a design's runs in all its cases."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from cfo._problem.cases import WORST, Cases
from cfo._problem.outputs import VALUE, Outputs
from cfo._problem.problem import Problem
from cfo._study.protocol import Scores
from cfo._types import Array, Terms

Row: TypeAlias = tuple[Scores, int]  # one run's place among the scores that it came with
FITNESS = "(fitness)"  # among a case's outputs


def rows_of(scores: Scores) -> list[Row]:
    return [(scores, place) for place in range(len(scores.fitness))]


def gathered(rows: Sequence[Row]) -> Scores:
    """Join single runs' scores into those of one batch."""
    tables = [scores.constraints for scores, _ in rows if scores.constraints is not None]
    constraints = None
    if tables:
        unknown = np.full(tables[0].shape[1], np.nan)
        constraints = np.array(
            [unknown if s.constraints is None else s.constraints[k] for s, k in rows]
        )
    costs = [scores.costs[place] for scores, place in rows if scores.costs is not None]
    return Scores(
        np.array([scores.fitness[place] for scores, place in rows]),
        np.array([scores.violation[place] for scores, place in rows]),
        constraints,
        [scores.outputs[place] if scores.outputs else None for scores, place in rows],
        [scores.terms[place] if scores.terms else None for scores, place in rows],
        costs=np.array(costs) if costs else None,
    )


def by_design(scores: Scores, problem: Problem, cases: Cases) -> Scores:
    """Combine the scores of runs into those of their designs.

    A design's constraints are those of each case in turn. Its outputs are by case and name.
    """
    shape = len(scores.fitness) // len(cases), len(cases)
    fitness = cases.combine(scores.fitness.reshape(shape))
    with np.errstate(over="ignore"):
        violation = scores.violation.reshape(shape).cumsum(axis=1)[:, -1].copy()
    constraints = None
    if scores.constraints is not None:
        constraints = scores.constraints.reshape(shape[0], -1)
    is_undefined: Any = scores.is_undefined
    if is_undefined is not None:
        is_undefined = is_undefined.reshape(shape).any(axis=1)
    costs = None
    if scores.costs is not None:
        costs = -np.column_stack([cases.combine(-one.reshape(shape)) for one in scores.costs.T])
    outputs: list[Any] = [None] * shape[0]
    terms: list[Terms | None] = [None] * shape[0]
    for index in np.flatnonzero(fitness > -np.inf).tolist():
        places = range(index * len(cases), (index + 1) * len(cases))
        outputs[index] = _outputs(scores, places, problem.specification.sign)
        terms[index] = _terms(scores, places, problem, cases, costs)
    return Scores(fitness, violation, constraints, outputs, terms, is_undefined, costs)


def outputs_by_case(outputs: Mapping[Any, Any], count: int) -> list[Outputs]:
    """Split a design's outputs, which are by case and name, into each case's."""
    each: list[Outputs] = [{} for _ in range(count)]
    for (case, name), output in outputs.items():
        each[case][name] = output
    return each


def _outputs(scores: Scores, places: range, sign: int) -> dict[tuple[int, str], Any]:
    outputs = {}
    for case, place in enumerate(places):
        fitness = outputs[case, FITNESS] = scores.fitness[place]
        own = (scores.outputs and scores.outputs[place]) or {VALUE: sign * fitness}
        outputs.update({(case, name): output for name, output in own.items()})
    return outputs


def _terms(
    scores: Scores, places: range, problem: Problem, cases: Cases, goals: Array | None
) -> Terms | None:
    """Combine the terms of a design's runs.

    The worst case is the largest of a group. A sum over the cases has all their terms.
    """
    specification = problem.specification
    nothing = np.empty(0)
    if specification.has_terms:
        of_runs = [scores.terms[place] for place in places if scores.terms]
        each = [terms for terms in of_runs if terms]
        if len(each) < len(places):
            return None
    else:
        table = scores.constraints
        each = [Terms(nothing, (), nothing if table is None else table[k]) for k in places]
    if len(each) == 1:
        return each[0]
    limits = np.concatenate([terms.limits for terms in each])
    if goals is not None:
        by_goal = map(np.concatenate, zip(*(terms.groups for terms in each), strict=True))
        totals = goals[places[0] // len(cases), :, None]
        return Terms(nothing, tuple(by_goal if cases.over == WORST else totals), limits)
    if cases.over == WORST:
        costs = (-scores.fitness[place : place + 1] for place in places)
        return Terms(nothing, (np.concatenate(list(map(_candidates, each, costs))),), limits)
    if not specification.has_additive_terms:
        return Terms(nothing, (), limits)
    squares = np.concatenate([terms.squares for terms in each])
    return Terms(squares, tuple(group for terms in each for group in terms.groups), limits)


def _candidates(terms: Terms, cost: Array) -> Array:
    """Return numbers of which the largest rises and falls with the case's cost."""
    if len(terms.groups) == 1 and not len(terms.squares):
        return terms.groups[0]
    return cost
