"""Puts the front of several goals into a result."""

from typing import Any

import numpy as np

from cfo._problem.expressions.units import unit_of
from cfo._problem.goals import TradeOff
from cfo._problem.outputs import output_columns
from cfo._problem.scales import is_number
from cfo._result import Front
from cfo._study.case_scores import FITNESS, outputs_by_case
from cfo._study.evaluator import Evaluator
from cfo._study.protocol import Estimate, Pareto
from cfo._types import Array


def front_in(evaluator: Evaluator) -> Front | None:
    """None for one goal."""
    specification, problem = evaluator.scorer.specification, evaluator.problem
    if not isinstance(specification, TradeOff):
        return None
    estimate, variables = evaluator.ledger.estimate, problem.design_space.variables
    pareto = (estimate and estimate.pareto) or Pareto(
        [], np.empty((0, len(specification.goals))), [], []
    )
    order = np.lexsort(pareto.costs.T[::-1]).tolist()
    members = [pareto.members[k] for k in order]
    designs = [variables.arguments(one.design) for one in members]
    names = variables.arguments(problem.design_space.lower)
    units = {
        text: unit_of(specification.parse(text), problem.units) for text in specification.goals
    }
    return Front(
        goals=specification.directions,
        x=np.array([one.design for one in members]).reshape(-1, len(variables)),
        fun=specification.values(pareto.costs[order]),
        variables={name: _column([design[name] for design in designs]) for name in names},
        outputs=output_columns([_outputs(evaluator, one) for one in members]),
        dominated=specification.values(pareto.dominated),
        infeasible=specification.values(pareto.infeasible),
        units={name: unit for name, unit in {**problem.units, **units}.items() if unit},
    )


def _outputs(evaluator: Evaluator, member: Estimate) -> dict[str, Any]:
    """In the case in which the first goal is worst."""
    cases = evaluator.problem.cases
    assert cases is not None
    each = outputs_by_case(member.outputs[0], len(cases))
    worst = min(range(len(cases)), key=lambda case: each[case][FITNESS])
    run = cases.runs(member.design[None])[worst]
    return dict(evaluator.scorer.specification.with_expressions(run, each[worst]))


def _column(values: list[Any]) -> Array:
    if all(is_number(value) or isinstance(value, np.ndarray) for value in values):
        return np.array(values)
    return np.fromiter(values, object, len(values))
