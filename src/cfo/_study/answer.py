"""Decides the best design. The result, `load`, `pick`, the tables and the report all show this."""

import math
from typing import Any, NamedTuple

import numpy as np

from cfo._pareto import balanced, front_of
from cfo._problem.cases import tightest
from cfo._problem.constraints import total_violation
from cfo._problem.goals import TradeOff
from cfo._problem.least_squares import ResidualLog
from cfo._problem.outputs import VALUE, Outputs, is_public, output_columns
from cfo._problem.problem import Problem
from cfo._problem.scales import is_number
from cfo._result import UNSUCCESSFUL, Details, Front, Margin, Result, Status, with_details
from cfo._store.journal.encoding import encode_rows
from cfo._study.choice import SearchChoice
from cfo._study.messages import Finding, compose, warnings_of
from cfo._study.table import Designs, RunTable
from cfo._types import Array

_CAUTION = 2.0  # standard errors by which a noisy mean is marked down, if the search has no say


class Decision(NamedTuple):
    """The best design: its place for each repeat, or none if no run serves.

    It `is_chosen` if it is the search's own pick. `front` has the places of the front.
    """

    designs: Designs
    repeats: list[int]
    is_chosen: bool
    front: Array | None = None


def answer(problem: Problem, table: RunTable, choice: SearchChoice) -> Result:
    """Join the cases, find the best design or the front, and give the margins.

    The search's `choice` stands for the problem that was searched, and under further limits for
    as long as it meets them. Otherwise the runs are ranked, and the choice only breaks ties. Of a
    front, the search's own problem gets a balanced design, and any other the best in its first
    goal.
    """
    return result_for(decide(problem, table, choice), choice)


def decide(
    problem: Problem, table: RunTable, choice: SearchChoice, designs: Designs | None = None
) -> Decision:
    """Find the best design, or the front. Pass `designs` if the table is scored already."""
    if problem is choice.problem and not problem.specification.goals and _is_binding(choice):
        assert choice.design is not None
        own = designs or Designs(problem, table.of_design(problem, choice.design))
        repeats = own.places_of(choice.design)
        has_lost_its_runs = not repeats and _has_value(problem, choice.value)
        if not has_lost_its_runs:
            return Decision(own, repeats, is_chosen=True)

    designs = designs or Designs(problem, table)
    if choice.design is None:
        chosen = []
    else:
        chosen = designs.places_of(choice.design)
    if problem.specification.goals:
        return _decide_on_front(designs, choice, chosen)
    if chosen and _is_binding(choice) and _still_serves(designs, choice, chosen):
        return Decision(designs, chosen, is_chosen=True)
    if table.has_repeats:
        is_as_searched = problem.narrows(choice.problem) and choice.problem.narrows(problem)
        return Decision(designs, _rank_repeats(designs, is_as_searched), is_chosen=False)
    best = _rank(designs, chosen)
    return Decision(designs, best, is_chosen=bool(best) and best == chosen)


def margins_by_case(decision: Decision, choice: SearchChoice) -> list[list[Margin]]:
    """List each constraint's margin in each case, at the best design."""
    designs = decision.designs
    repeats = decision.repeats
    if not repeats or repeats[-1] not in designs.scored.scores:
        return []
    problem = designs.problem
    outputs = designs.outputs_at(repeats)
    reaches = designs.reaches() | choice.reaches
    design = designs.points[repeats[-1]]
    return problem.all_cases.margins(problem.specification, design, outputs, reaches)


def result_for(decision: Decision, choice: SearchChoice) -> Result:
    """Make the `Result` for the design that was decided on."""
    designs, repeats, is_chosen, _ = decision
    problem = designs.problem
    outcome = choice.outcome
    is_own = problem is choice.problem
    design = _design(decision, choice)
    value = _value(decision, choice)
    margins = [tightest(some) for some in margins_by_case(decision, choice)]
    rows = designs.rows_at(repeats)
    if is_own and is_chosen and choice.margins is not None and choice.constraints is not None:
        margins = list(choice.margins)
        rows = choice.constraints
    violation = _violation(decision, choice)
    outputs, by_case = _outputs(decision, value)

    is_held = any(margin.active for margin in margins)
    errors = None
    if is_own:
        errors = _standard_errors(decision, choice, is_held)
    has_yield = is_chosen and (is_own or bool(problem.min_yield))
    shown_design = ""
    if repeats and not is_own:
        shown_design = problem.design_space.variables.show(design)
    finding = Finding(
        design=shown_design,
        has_value=_has_value(problem, value),
        violation=violation,
        margins=margins,
        repeats=len(repeats),
        is_chosen=is_chosen,
        is_shown_feasible=_is_shown_feasible(decision, choice, violation, rows),
        yield_share=choice.yield_share if has_yield else None,
        lacks_errors=errors == {},
        is_unconfirmed=_is_unconfirmed(decision),
    )
    if is_own:
        status = outcome.status
    else:
        status = Status.COMPLETED
    message = compose(problem, choice, finding)
    changes = outcome.changes if is_own else ""
    fun = value
    if problem.specification.goals:
        fun = _goal_values(decision)
    variables = {}
    if not np.isnan(design).any():
        variables = problem.design_space.variables.arguments(design)
    result = Result(
        x=design.copy(),
        fun=fun,
        nfev=outcome.nfev,
        nit=outcome.nit,
        success=finding.is_shown_feasible and status not in UNSUCCESSFUL,
        status=status,
        message=f"{changes} {message}".strip(),
        constraints=rows,
        constraint_violation=violation,
        n_failed=outcome.n_failed,
        n_cached=outcome.n_cached,
        fun_error=_error(decision, choice),
        variables=variables,
        outputs=outputs,
        margins=tuple(margins),
        cases=by_case,
        yield_share=finding.yield_share,
        standard_errors=errors or {},
        front=_front(decision),
        warnings=warnings_of(problem, choice, finding),
    )
    details = Details(
        signs=problem.specification.signs,
        is_feasible=finding.is_shown_feasible,
        is_unconfirmed=finding.is_unconfirmed,
        outcome=str(message),
        outcome_for_command=message.for_command,
    )
    return with_details(result, details)


def _is_binding(choice: SearchChoice) -> bool:
    """Tell whether the search's choice stands.

    An older result's design may be out of date, so it counts only where runs cannot decide.
    """
    return choice.design is not None and (choice.is_noisy or not choice.is_guess)


def _is_unconfirmed(decision: Decision) -> bool:
    """Tell whether the best design, or one on the front, rests on an unconfirmed run."""
    designs, repeats, _, front = decision
    if not designs.table.is_unconfirmed.any():
        return False
    places = list(repeats)
    if front is not None:
        places += front.tolist()
    runs = [run for place in places for run in designs.members[place]]
    return bool(designs.table.is_unconfirmed[runs].any())


def _has_value(problem: Problem, value: Any) -> bool:
    return value is not None and bool(problem.specification.sign * value > -np.inf)


def _still_serves(designs: Designs, choice: SearchChoice, chosen: list[int]) -> bool:
    """Tell whether the search's pick also answers a problem that was asked later."""
    problem = designs.problem
    if problem.min_yield:  # no other design has a known yield
        return True
    if not (problem.narrows(choice.problem) and chosen[-1] in designs.candidates):
        return False
    return _further_violation(Decision(designs, chosen, True), choice) == 0


def _further_violation(decision: Decision, choice: SearchChoice) -> float:
    """Add up how far the design misses the limits that the search did not have."""
    if decision.designs.problem is choice.problem and not choice.is_guess:
        return 0.0
    searched = {one.text for one in choice.problem.specification.constraints}
    excesses = [
        -margin.margin
        for some in margins_by_case(decision, choice)
        for margin in some
        if choice.is_guess or margin.text not in searched
    ]
    return float(total_violation(np.array(excesses)))


def _rank(designs: Designs, chosen: list[int]) -> list[int]:
    """Find the least violation, then the best value. Ties go to the choice, then to the last."""
    places = designs.candidates
    fitness = designs.problem.specification.sign * designs.values[places]
    order = np.lexsort((np.isin(places, chosen), fitness, -designs.violations[places]))
    return [int(place) for place in places[order[-1:]]]


def _rank_repeats(designs: Designs, is_as_searched: bool) -> list[int]:
    """Rank noisy designs by their means, so that one lucky run does not win.

    For the problem that was searched, take the design that the search repeated most.
    """
    places = designs.candidates
    if not len(places):
        return []
    groups, counts = _groups(designs)
    fitness = designs.problem.specification.sign * designs.values[places].astype(float)
    means = np.bincount(groups, fitness) / counts
    runs = np.array([designs.members[place] for place in places.tolist()])
    rows = designs.scored.rows[runs].reshape(len(places), -1)
    totals = np.zeros((len(counts), rows.shape[1]))
    np.add.at(totals, groups, rows)
    violations = total_violation(totals / counts[:, None])
    cautious = means - _CAUTION * np.nan_to_num(_noise(designs)) / np.sqrt(counts)
    if is_as_searched:
        best = np.lexsort((means, -violations, counts))[-1]
    else:
        best = np.lexsort((cautious, -violations))[-1]
    return [int(place) for place in places[groups == best]]


def _groups(designs: Designs) -> tuple[Array, Array]:
    """Number the candidates by design, and count each design's repeats."""
    numbers: dict[bytes, int] = {}
    keys = encode_rows(designs.points[designs.candidates])
    groups = np.array([numbers.setdefault(key, len(numbers)) for key in keys], int)
    return groups, np.bincount(groups)


def _noise(designs: Designs) -> float:
    """Pool the standard deviation of one run over all repeats. It is NaN without any."""
    groups, counts = _groups(designs)
    values = designs.values[designs.candidates].astype(float)
    if len(values) == len(counts):
        return math.nan
    spread = values - (np.bincount(groups, values) / counts)[groups]
    return math.sqrt(math.fsum(spread * spread) / (len(values) - len(counts)))


def _decide_on_front(designs: Designs, choice: SearchChoice, chosen: list[int]) -> Decision:
    """Find the front and one design on it, or else the design that is nearest to feasible."""
    is_own = designs.problem is choice.problem
    places = designs.candidates
    feasible = places[designs.violations[places] == 0]
    if not len(feasible):
        if is_own and _is_binding(choice):
            closest = chosen
        else:
            closest = _rank(designs, chosen)
        return Decision(designs, closest, is_chosen=closest == chosen, front=feasible)
    if choice.front is not None and len(choice.front):  # of designs that tie, the search's counts
        searched = set(encode_rows(choice.front))
        is_other = [key not in searched for key in encode_rows(designs.points[feasible])]
        feasible = feasible[np.argsort(is_other, kind="stable")]
    front = feasible[front_of(designs.costs[feasible])]
    member = 0
    if is_own:
        member = balanced(designs.costs[front])
    best = [int(front[member])]
    return Decision(designs, best, is_chosen=best == chosen, front=front)


def _design(decision: Decision, choice: SearchChoice) -> Array:
    """Return the best design, or NaN for each variable if there is none."""
    if decision.repeats:
        design: Array = decision.designs.points[decision.repeats[-1]]
        return design
    if decision.is_chosen and choice.design is not None:
        return choice.design
    lower = decision.designs.problem.design_space.lower
    return np.full(len(lower), np.nan, lower.dtype)


def _value(decision: Decision, choice: SearchChoice) -> Any:
    """Find the value of the first goal, as a `float` unless the precision is extended."""
    designs = decision.designs
    repeats = decision.repeats
    has_same_goal = designs.problem.specification.signs == choice.problem.specification.signs
    if decision.is_chosen and has_same_goal and choice.value is not None:
        value = choice.value
    elif len(repeats) == 1:
        value = designs.values[repeats[0]]
    elif repeats:
        value = math.fsum(designs.values[repeats]) / len(repeats)
    else:
        value = math.nan
    if designs.values.dtype == np.float64:
        return float(value)
    return value


def _goal_values(decision: Decision) -> Array:
    specification = decision.designs.problem.specification
    assert isinstance(specification, TradeOff)
    if not decision.repeats:
        return np.full(len(specification.goals), np.nan)
    values: Array = specification.values(decision.designs.costs[decision.repeats[0]])[0]
    return values


def _violation(decision: Decision, choice: SearchChoice) -> float:
    """Return the best design's violation: the search's own figure, where that applies."""
    designs = decision.designs
    has_a_say = decision.is_chosen and designs.problem.narrows(choice.problem)
    if has_a_say and choice.violation is not None:
        return choice.violation + _further_violation(decision, choice)
    if decision.repeats:
        return designs.violation_at(decision.repeats)
    return math.inf


def _is_shown_feasible(
    decision: Decision, choice: SearchChoice, violation: float, rows: Array
) -> bool:
    """Tell whether the design is feasible beyond any doubt from its yield or the noise."""
    problem = decision.designs.problem
    if violation != 0:
        return False
    if problem.min_yield:
        return decision.is_chosen and choice.is_sampled and problem.narrows(choice.problem)
    has_no_say = choice.is_noisy and not decision.is_chosen and choice.problem.narrows(problem)
    return not (has_no_say and problem.narrows(choice.problem) and len(rows))


def _error(decision: Decision, choice: SearchChoice) -> float | None:
    """Return the standard error of a noisy design's mean, or None."""
    if not (choice.is_noisy and decision.repeats):
        return None
    problem = decision.designs.problem
    if decision.is_chosen and choice.fun_error is not None and problem.narrows(choice.problem):
        return choice.fun_error
    return _noise(decision.designs) / math.sqrt(len(decision.repeats))


def _outputs(decision: Decision, value: object) -> tuple[Outputs, dict[str, Outputs]]:
    """Give the outputs in the worst case, and those of each case if the cases have names."""
    designs = decision.designs
    repeats = decision.repeats
    problem = designs.problem
    if not repeats:
        return {}, {}
    each = _with_expressions(designs, repeats)
    cases = problem.all_cases
    if list(each[0]) == [VALUE] and problem.specification.value is None and not cases.are_named:
        if not _has_value(problem, value):
            return {}, {}
        return {VALUE: value}, {}
    shown = {name: _own_copy(outputs) for name, outputs in zip(cases.names, each, strict=True)}
    worst = cases.names[_worst_case(designs, repeats)]
    if not cases.are_named:
        return shown[worst], {}
    return shown[worst], shown


def _with_expressions(designs: Designs, repeats: list[int]) -> list[Outputs]:
    """Return a design's public outputs in each case, with the named expressions."""
    runs = designs.table.x[designs.members[repeats[-1]]]
    each = map(designs.problem.specification.with_expressions, runs, designs.outputs_at(repeats))
    return [{name: one for name, one in outputs.items() if is_public(name)} for outputs in each]


def _worst_case(designs: Designs, repeats: list[int]) -> int:
    runs = [designs.members[place] for place in repeats]
    fitness = designs.problem.specification.sign * designs.scored.fun[runs]
    return int(fitness.sum(axis=0).argmin())


def _own_copy(outputs: Outputs) -> Outputs:
    copies = dict(outputs)
    for name, output in outputs.items():
        if isinstance(output, np.ndarray):
            copies[name] = output.copy()
        elif isinstance(output, float):
            copies[name] = float(output)
    return copies


def _standard_errors(
    decision: Decision, choice: SearchChoice, is_held: bool
) -> dict[str, float] | None:
    """Return a fit's standard errors, which are none if a limit holds the design.

    Return None unless a fit by residuals has ended with a design.
    """
    designs = decision.designs
    repeats = decision.repeats
    problem = designs.problem
    if choice.standard_errors is not None:
        if is_held:
            return {}
        return dict(choice.standard_errors)
    if not (choice.is_guess and problem.specification.residuals and repeats):
        return None
    if is_held or choice.is_noisy:
        return {}
    log = ResidualLog(problem.specification, problem.all_cases)
    for place in designs.scored.scores:
        log.add(designs.table.x[place], designs.table.runs[place].named)
    runs = designs.table.x[designs.members[repeats[-1]]]
    return log.standard_errors(runs, designs.outputs_at(repeats))


def _front(decision: Decision) -> Front | None:
    """Make the result's `Front`, or None for one goal."""
    designs = decision.designs
    places = decision.front
    problem = designs.problem
    table = designs.table
    specification = problem.specification
    if places is None or not isinstance(specification, TradeOff):
        return None

    def goals_of(others: Array, discarded: list[Array]) -> Array:
        discarded_costs = np.reshape(discarded, (-1, len(specification.goals)))
        costs = np.vstack([designs.costs[others], discarded_costs])
        return specification.values(costs[np.lexsort(costs.T[::-1])])

    is_feasible = designs.violations[designs.candidates] == 0
    dominated = np.setdiff1d(designs.candidates[is_feasible], places)
    variables = problem.design_space.variables
    arguments = [variables.arguments(design) for design in designs.points[places]]
    outputs = [
        _with_expressions(designs, [place])[_worst_case(designs, [place])]
        for place in places.tolist()
    ]
    units = {**problem.units, **{text: problem.unit(text) for text in specification.goals}}
    return Front(
        goals=specification.directions,
        x=designs.points[places],
        fun=specification.values(designs.costs[places]),
        variables={name: _column([one[name] for one in arguments]) for name in variables.keywords},
        outputs=output_columns(outputs),
        dominated=goals_of(dominated, table.dominated),
        infeasible=goals_of(designs.candidates[~is_feasible], table.infeasible),
        units={name: unit for name, unit in units.items() if unit},
    )


def _column(values: list[Any]) -> Array:
    if all(is_number(value) or isinstance(value, np.ndarray) for value in values):
        return np.array(values)
    return np.fromiter(values, object, len(values))
