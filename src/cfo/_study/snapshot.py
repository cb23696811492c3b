"""Turns a search in progress into what `answer` takes: a table of its best runs, and its choice."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cfo._checks import some_of
from cfo._errors import Text
from cfo._problem.catalogue import Catalogue
from cfo._problem.outputs import VALUE
from cfo._problem.problem import Problem
from cfo._result import Status
from cfo._store.journal.encoding import encode_rows
from cfo._store.runs import Run
from cfo._study.case_scores import outputs_by_case
from cfo._study.choice import Outcome, SearchChoice
from cfo._study.evaluator import Evaluator
from cfo._study.ledger import Ledger
from cfo._study.protocol import Estimate
from cfo._study.table import RunTable
from cfo._types import Array

_SLIGHT = 1e-6  # a smaller share of the value, or of all that was gained, is no reason to go on
_SHORT = 5  # designs per variable: a shorter pause says nothing
_FIXED_REASONS = {
    Status.RUNNING: "The search is still running.",
    Status.CALLBACK: "The callback stopped the search. Have it return False to search on.",
    Status.ALL_FAILED: "Check the model, or narrow the bounds to where it works.",
    Status.NO_ALLOWED_POINT: "Loosen that, or widen the bounds. Or give such a design as x0.",
}


def table_of(evaluator: Evaluator) -> RunTable:
    """Gather the runs of the best design, or of the front."""
    problem = evaluator.problem
    ledger = evaluator.ledger
    estimate = ledger.estimate
    best = ledger.best
    pareto = None
    if estimate:
        pareto = estimate.pareto
    pairs: list[tuple[Array, Run]] = []
    if estimate:
        members = [estimate]
        if pareto and pareto.members:
            members = pareto.members
        for member in members:
            pairs += _runs_of(problem, member)
    elif not problem.cases and (ledger.has_value or best.outputs):
        pairs = [(best.design, Run(best.value, best.outputs, None, None))]

    if pareto:
        infeasible = list(pareto.infeasible)
    else:
        infeasible = []
    if estimate and pareto and not pareto.members:  # the closest design's runs are in the table
        assert estimate.costs is not None
        infeasible.pop([np.array_equal(one, estimate.costs) for one in infeasible].index(True))
    lower = problem.space.lower
    x = np.array([run for run, _ in pairs], lower.dtype).reshape(-1, len(lower))
    table = RunTable.of(x, [run for _, run in pairs], evaluator.search.is_noisy)
    unconfirmed = evaluator.cache and evaluator.cache.unconfirmed_keys
    if unconfirmed:
        table.is_unconfirmed[:] = [key in unconfirmed for key in encode_rows(x)]
    if pareto:
        return replace(table, dominated=pareto.dominated, infeasible=infeasible)
    return table


def choice_of(evaluator: Evaluator, with_yield: bool = True) -> SearchChoice:
    """Say which design the search believes best. Its yield can take long to estimate."""
    problem = evaluator.problem
    ledger = evaluator.ledger
    estimate = ledger.estimate
    specification = problem.specification
    design = ledger.best.design
    violation = float(ledger.rank.violation)
    known: dict[str, Any] = {}
    if evaluator.status is Status.NO_ALLOWED_POINT and ledger.least_blocked:
        violation, design = ledger.least_blocked
        known["margins"] = tuple(specification.margins(design, {}, {}))
        known["constraints"] = np.empty(0)
    if estimate:
        known["fun_error"] = estimate.error
        known["is_sampled"] = bool(estimate.is_sampled)
        known["is_rough"] = bool(estimate.is_rough)
        if estimate.yield_share and with_yield:
            known["yield_share"] = estimate.yield_share()
        if estimate.pareto:
            known["front"] = np.array([member.design for member in estimate.pareto.members])
    return SearchChoice(
        problem=problem,
        outcome=outcome_of(evaluator),
        design=problem.all_cases.designs(design[None])[0],
        value=ledger.best.value,
        violation=violation,
        is_noisy=evaluator.search.is_noisy,
        standard_errors=_standard_errors(evaluator),
        reaches=specification.by_constraint(evaluator.scorer.columns.reaches()),
        **known,
    )


def _runs_of(problem: Problem, estimate: Estimate) -> list[tuple[Array, Run]]:
    """List a design's runs: each of its repeats, in each case."""
    runs = problem.all_cases.runs(estimate.design[None])
    value = -problem.specification.sign * estimate.rank.cost
    pairs = []
    for outputs in estimate.outputs or [{VALUE: value}]:
        if problem.cases:
            each = outputs_by_case(outputs, len(runs))
        else:
            each = [outputs]
        for run, own in zip(runs, each, strict=True):
            pairs.append((run, Run(math.nan, own, None, None)))
    return pairs


def _standard_errors(evaluator: Evaluator) -> dict[str, float] | None:
    """Estimate a fit's standard errors. Return None unless it has ended with a design."""
    log = evaluator.scorer.residuals
    if log is None or not evaluator.ledger.has_value or evaluator.status is Status.RUNNING:
        return None
    table = table_of(evaluator)
    if evaluator.search.is_noisy or not table.runs:
        return {}
    return log.standard_errors(table.x, [run.named for run in table.runs])


def outcome_of(evaluator: Evaluator) -> Outcome:
    """Say how far the search has come."""
    problem = evaluator.problem
    ledger = evaluator.ledger
    cache = evaluator.cache
    stalled_at = None
    if evaluator.search.learns:
        round_size = (len(problem.design_space.free) + 1) * problem.runs_per_design
        stalled_at = _stalled_at(ledger, _SHORT * round_size)
    has_one_value = ledger.most_cost == min(ledger.rank.cost, ledger.least_cost)
    has_ended_early = evaluator.status not in (Status.TARGET, Status.RUNNING)
    return Outcome(
        status=evaluator.status,
        nfev=ledger.evaluations,
        nit=ledger.batches,
        n_failed=ledger.failed,
        n_cached=ledger.cached,
        first_failure=ledger.first_failure,
        is_stalled=stalled_at is not None,
        is_flat=bool(has_one_value and ledger.has_several and ledger.front_size is None),
        missed_target=evaluator.options.target is not None and has_ended_early,
        changes=cache.changes if cache else "",
        preface=cache.remarks.strip() if cache else "",
        remark=evaluator.search.remark,
        reason=_reason(evaluator, stalled_at),
        notes=tuple(filter(None, [_better_unmet(evaluator), _near_miss(problem), _gaps(problem)])),
        warnings=tuple(evaluator.warner.texts),
    )


def _reason(evaluator: Evaluator, stalled_at: int | None) -> Text:
    """Say why the search ended, and what to change."""
    status = evaluator.status
    options = evaluator.options
    if status is Status.COMPLETED:
        return Text(evaluator.search.ending)
    if status in _FIXED_REASONS:
        return Text(_FIXED_REASONS[status])
    resuming = Text(
        "With a journal, the same call resumes.", "With --out, the same command resumes."
    )
    if status is Status.INTERRUPTED:
        return _filled("Interrupted. {}", resuming)
    if status is Status.ERROR:
        skipping = _filled(
            "If the model raised it, {} searches on.", Text("on_error='skip'", "--on-error skip")
        )
        if options.skips_errors:
            cure = resuming
        else:
            cure = skipping
        return _filled("An exception ended the search. {}", cure)

    more = "Raise it to search on."
    if evaluator.search.learns:
        more = "Raise it to search on: a larger budget may find more."
    if stalled_at is not None:
        more = (
            f"Nothing of note has improved since evaluation {stalled_at:,}, but a larger budget "
            "may find more."
        )
    name, sentence = {
        Status.TARGET: ("target", "Reached {}. Set a harder target to search on."),
        Status.MAX_EVALUATIONS: ("max_evaluations", f"Used all of {{}}. {more}"),
        Status.MAX_TIME: ("max_time", f"Used all of {{}} seconds. {more}"),
        Status.PATIENCE: (
            "patience",
            "Nothing improved within {} evaluations, but a longer search may find more.",
        ),
    }[status]
    value = getattr(options, name)
    return _filled(sentence, Text(f"{name}={value}", f"--{name.replace('_', '-')} {value}"))


def _filled(sentence: str, part: Text) -> Text:
    return Text(sentence.format(part), sentence.format(part.for_command))


def _stalled_at(ledger: Ledger, short: int) -> int | None:
    """Find the last improvement of note, if it came in the first half of the evaluations."""
    if ledger.front_size:
        spent = ledger.evaluations - ledger.idle
        if ledger.idle > max(spent, short):
            return spent
        return None
    table = ledger.convergence()
    if not len(table) or not ledger.has_value:
        return None
    is_feasible = table["constraint_violation"][-1] == 0
    if is_feasible:
        table = table[table["constraint_violation"] == 0]
    values = table["best_fitness" if is_feasible else "constraint_violation"].tolist()
    last = values[-1]
    slight = _SLIGHT * max(abs(last), _SLIGHT * abs(values[0] - last))
    is_close = [value == last or abs(value - last) <= slight < math.inf for value in values]
    spent = int(table["evaluations"][is_close.index(True)])
    if ledger.evaluations - spent > max(spent, short):
        return spent
    return None


def _gaps(problem: Problem) -> str:
    """Name the gaps in catalogues, since a row whose outputs are NaN loses without a failure."""
    scales = problem.space.variables.scales
    catalogues = dict.fromkeys(scale for scale in scales if isinstance(scale, Catalogue))
    gaps = dict.fromkeys(gap for catalogue in catalogues for gap in catalogue.gaps())
    if not gaps:
        return ""
    return (
        f"A catalogue has no number for {some_of(list(gaps))}. If the model or a limit uses such "
        "a field, that row cannot win."
    )


def _near_miss(problem: Problem) -> str:
    """Say so if rounding alone has ruled out a design."""
    specification = problem.specification
    if specification.near_miss is None:
        return ""
    text, design = specification.near_miss
    return (
        f"Rounding alone makes {specification.variables.show(design)} violate {text}. To allow "
        "designs that lie on that limit, widen it by a hair."
    )


def _better_unmet(evaluator: Evaluator) -> str:
    """Say so if a stored run is better than any that CFO has met."""
    better = evaluator.ledger.better_unmet
    if better is None:
        return ""
    where = evaluator.space.variables.show(better.design)
    return (
        f"A better design is known, which this method has not met: {float(better.value):.10g} at "
        f"{where}. The hybrid method would go on from it."
    )
