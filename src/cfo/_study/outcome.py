"""Puts the state of a fit into a `Result`, with words for how it ended."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from cfo._problem.cases import tightest
from cfo._problem.goals import TradeOff
from cfo._problem.outputs import VALUE, Outputs, is_public
from cfo._problem.specification import Specification
from cfo._result import Margin, Result, Status
from cfo._study.case_scores import FITNESS, outputs_by_case
from cfo._study.evaluator import Evaluator
from cfo._study.front import front_in
from cfo._study.ledger import Ledger

_MESSAGES = {
    Status.RUNNING: "The search is still running.",
    Status.COMPLETED: "{completed}",
    Status.TARGET: "Reached target={o.target}. Set a harder target to search on.",
    Status.MAX_EVALUATIONS: "Used all of max_evaluations={o.max_evaluations}. {more}",
    Status.MAX_TIME: "Used all of max_time={o.max_time} seconds. {more}",
    Status.CALLBACK: "The callback stopped the search. Have it return False to search on.",
    Status.ALL_FAILED: "Check the model, or narrow the bounds to where it works.",
    Status.INTERRUPTED: "Interrupted. With a journal, the same call resumes.",
    Status.ERROR: ("An exception ended the search. {skip}"),
    Status.PATIENCE: "Nothing improved within patience={o.patience} evaluations.",
    Status.NO_ALLOWED_POINT: "Loosen that, or widen the bounds. Or give such a design as x0.",
}
_NO_ERRORS = "These runs give no standard errors: get them from cfo.analyze."
_UNSUCCESSFUL = (Status.ALL_FAILED, Status.INTERRUPTED, Status.ERROR)
_SLIGHT = 1e-6  # a smaller share of the value, or of all that was gained, is no reason to go on
_SHORT = 5  # designs per variable: a shorter pause says nothing
_MOST_NAMED = 5  # constraints in one message


def result_of(evaluator: Evaluator) -> Result:
    ledger, status = evaluator.ledger, evaluator.status
    specification, variables = (
        evaluator.scorer.specification,
        evaluator.problem.design_space.variables,
    )
    design, value, _, rows = ledger.best
    violation = float(ledger.rank.violation)
    fun = float(value) if design.dtype == np.float64 else value
    outputs, by_case, margins = _findings(evaluator, fun)
    if status is Status.NO_ALLOWED_POINT and ledger.least_blocked:
        violation, design = ledger.least_blocked
        margins = specification.margins(design, {}, ())
    if cases := evaluator.problem.cases:
        design = cases.designs(design[None])[0]
    estimate = ledger.estimate
    share = estimate.yield_share() if estimate and estimate.yield_share else None
    is_unsure = bool(evaluator.problem.min_yield) and not (estimate and estimate.is_sampled)
    round_size = (len(evaluator.problem.design_space.free) + 1) * evaluator.problem.runs_per_design
    stalled_at = _stalled_at(ledger, _SHORT * round_size) if evaluator.search.learns else None
    more = "Raise it to search on."
    if stalled_at is not None:
        more = f"Nothing of note has improved since evaluation {stalled_at:,}."
    skip = "If the model raised it, on_error='skip' searches on."
    if evaluator.options.skips_errors:
        skip = "With a journal, the same call resumes."
    words = {"completed": evaluator.search.ending, "more": more, "skip": skip}
    errors = _standard_errors(evaluator, margins)
    parts = [
        evaluator.cache and evaluator.cache.remarks,
        _remark(evaluator, violation, margins, stalled_at is not None),
        _yield_remark(evaluator, share, margins),
        evaluator.search.remark,
        _MESSAGES[status].format(o=evaluator.options, **words),
        _NO_ERRORS if errors == {} else "",
        _better_unmet(evaluator),
        _near_miss(specification),
    ]
    if (front := front_in(evaluator)) is not None:
        costs = estimate.costs if estimate else np.full(len(front.goals), np.nan)
        fun = cast(TradeOff, specification).values(costs)[0]
    return Result(
        x=design.copy(),
        fun=fun,
        nfev=ledger.evaluations,
        nit=ledger.batches,
        success=violation == 0 and status not in _UNSUCCESSFUL and not is_unsure,
        status=status,
        message=" ".join(part for part in parts if part),
        constraints=np.array([] if rows is None else rows),
        constraint_violation=violation,
        n_failed=ledger.failed,
        n_cached=ledger.cached,
        fun_error=ledger.estimate and ledger.estimate.error,
        variables={} if np.isnan(design).any() else variables.arguments(design),
        outputs=outputs,
        margins=tuple(margins),
        cases=by_case,
        yield_share=share,
        standard_errors=errors or {},
        front=front,
    )


def answer_of(evaluator: Evaluator) -> dict[str, Any]:
    """For a journal. With tolerances, its best run need not be the answer."""
    from cfo._store.journal.tables import ANSWER

    if evaluator.ledger.estimate is None:
        return {}
    result, is_sampled = result_of(evaluator), evaluator.ledger.estimate.is_sampled
    answer = {
        "x": result.x.tolist(),
        "spec": evaluator.problem.settings(),
        "is_sampled": is_sampled,
    }
    return {
        ANSWER: answer
        | {"yield_share": result.yield_share, "is_feasible": not result.constraint_violation}
    }


def results_by_case(evaluator: Evaluator, result: Result) -> list[Result]:
    """With each case's outputs, and with its values among the variables."""
    cases = evaluator.problem.cases
    if not (cases and cases.are_named):
        return [result]
    return [
        replace(result, variables=result.variables | dict(case), outputs=result.cases.get(name, {}))
        for name, case in cases.values.items()
    ]


def _findings(evaluator: Evaluator, fun: Any) -> tuple[Outputs, dict[str, Outputs], list[Margin]]:
    """The best design's outputs, those of each case, and its margins."""
    (design, _, outputs, rows), cases = evaluator.ledger.best, evaluator.problem.cases
    specification, reach = evaluator.scorer.specification, evaluator.scorer.columns.reaches()
    if outputs is None or (cases and evaluator.ledger.estimate is None):
        return {VALUE: fun} if evaluator.ledger.has_value else {}, {}, []
    if cases is None:
        margins = [] if rows is None else specification.margins(design, outputs, reach)
        return _shown(specification.with_expressions(design, outputs)), {}, margins
    each = outputs_by_case(outputs, len(cases))
    full = map(specification.with_expressions, cases.runs(design[None]), each)
    shown = dict(zip(cases.names, map(_shown, full), strict=True))
    worst = cases.names[int(np.argmin([one[FITNESS] for one in each]))]
    margins = list(map(tightest, cases.margins(specification, design, each, reach)))
    return shown[worst], shown if cases.are_named else {}, margins


def _standard_errors(evaluator: Evaluator, margins: list[Margin]) -> dict[str, float] | None:
    """None unless a fit by residuals has ended with a design."""
    (design, _, outputs, _), cases = evaluator.ledger.best, evaluator.problem.cases
    log = evaluator.scorer.residuals
    if not (log and outputs and evaluator.ledger.has_value) or evaluator.status is Status.RUNNING:
        return None
    is_held = any(one.active for one in margins)
    if is_held or evaluator.search.is_noisy or (cases and evaluator.ledger.estimate is None):
        return {}
    if cases is None:
        return log.standard_errors(design[None], [outputs])
    return log.standard_errors(cases.runs(design[None]), outputs_by_case(outputs, len(cases)))


def _shown(outputs: Outputs) -> Outputs:
    return {name: _own_copy(output) for name, output in outputs.items() if is_public(name)}


def _own_copy(output: Any) -> Any:
    if isinstance(output, np.ndarray):
        return output.copy()
    return float(output) if isinstance(output, float) else output


def _remark(evaluator: Evaluator, violation: float, margins: list[Margin], is_stalled: bool) -> str:
    ledger, status = evaluator.ledger, evaluator.status
    violated = "; ".join([str(one) for one in margins if not one.margin >= 0][:_MOST_NAMED])
    if status is Status.NO_ALLOWED_POINT:
        return f"No design was found at which the model may run. The closest violates {violated}."
    if ledger.evaluations and ledger.evaluations == ledger.failed:
        return f"All {ledger.evaluations} evaluations failed. The first: {ledger.first_failure}."
    if ledger.failed and evaluator.problem.cases and not ledger.has_value:
        return f"No design worked in every case. The first failure: {ledger.first_failure}."
    if not ledger.has_value:
        return "Nothing was evaluated."
    if violation and evaluator.problem.min_yield and not violated:
        return ""  # the yield alone falls short
    if violation and status in _UNSUCCESSFUL:
        return "No design so far is feasible."
    if violation and evaluator.search.is_noisy and not violated:
        return (
            "x meets the constraints on average, but its repeats are too few or too close to a "
            "limit to show that it is feasible. Search longer."
        )
    if violation:
        cure = "or widen the bounds" if is_stalled else "widen the bounds or search longer"
        return (
            f"No feasible design was found; x has the least violation, {violation:.6g}"
            f"{f', in {violated}' if violated else ''}. Loosen the constraints, {cure}."
        )
    is_flat = ledger.most_cost == min(ledger.rank.cost, ledger.least_cost)
    if is_flat and ledger.has_several and ledger.front_size is None:
        return "Every run that worked had the same value: the model looks flat."
    if evaluator.options.target is not None and status not in (Status.TARGET, Status.RUNNING):
        return "The target was not reached."
    return ""


def _yield_remark(evaluator: Evaluator, share: float | None, margins: list[Margin]) -> str:
    asked, estimate = evaluator.problem.min_yield, evaluator.ledger.estimate
    if not (evaluator.problem.tolerances and estimate and all(one.margin >= 0 for one in margins)):
        return ""
    measure = "Measure it with cfo.analyze."
    if share is None:
        later = f" Search longer to reach min_yield={asked}." if asked else f" {measure}"
        return f"The yield is not known, since no runs have varied all that has a tolerance.{later}"
    shown = f"{share:.1%}" if share < 0.999 else f"{share:.4%}" if share < 1 else "over 99.9%"
    if asked is None:
        return f"The yield is roughly estimated at {shown}. {measure} To raise it, set min_yield."
    if share < asked:
        return (
            f"min_yield={asked} was not reached: the best yield that was found is estimated at "
            f"{shown}. Tighten the tolerances, loosen the constraints or search longer."
        )
    if not estimate.is_sampled:
        return (
            f"The yield is roughly estimated at {shown}, from the parts of another design. Search "
            "longer, or measure it with cfo.analyze."
        )
    if estimate.is_rough:
        return (
            f"The yield is roughly estimated at {shown}, and may be far lower: a limit has a "
            f"kink or a jump. Have the model return each quantity, not only the worst. {measure}"
        )
    return f"The yield is estimated at {shown}. {measure}"


def _stalled_at(ledger: Ledger, short: int) -> int | None:
    """The last improvement of note, if it came in the first half of the evaluations."""
    if ledger.front_size:
        spent = ledger.evaluations - ledger.idle
        return spent if ledger.idle > max(spent, short) else None
    table = ledger.convergence()
    if not len(table) or not ledger.has_value:
        return None
    is_feasible = table["constraint_violation"][-1] == 0
    if is_feasible:
        table = table[table["constraint_violation"] == 0]
    values = table["best_fitness" if is_feasible else "constraint_violation"].tolist()
    slight = _SLIGHT * max(abs(values[-1]), _SLIGHT * abs(values[0] - values[-1]))
    close = (
        k
        for k, v in enumerate(values)
        if v == values[-1] or abs(v - values[-1]) <= slight < math.inf
    )
    spent = int(table["evaluations"][next(close)])
    return spent if ledger.evaluations - spent > max(spent, short) else None


def _near_miss(specification: Specification) -> str:
    if specification.near_miss is None:
        return ""
    text, design = specification.near_miss
    return (
        f"Rounding alone makes {specification.variables.show(design)} violate {text}. To allow "
        "designs that lie on that limit, widen it by a hair."
    )


def _better_unmet(evaluator: Evaluator) -> str:
    better = evaluator.ledger.better_unmet
    if better is None:
        return ""
    where = evaluator.space.variables.show(better.design)
    return (
        f"A better design is known, which this method has not met: {float(better.value):.10g} at "
        f"{where}. The hybrid method would go on from it."
    )
