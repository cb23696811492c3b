"""Puts an answer into words."""

from typing import NamedTuple

from cfo._errors import Text, for_command
from cfo._problem.constraints import Constraint
from cfo._problem.problem import Problem
from cfo._result import UNSUCCESSFUL, Margin, Status
from cfo._study.choice import SearchChoice

_MOST_NAMED = 5  # constraints in one message
_UNCONFIRMED = (
    "The answer is unconfirmed: it comes from another model, or from code that has changed."
)
_GUESS = (
    "This journal is from a release that did not store the search's choice, so the best design is "
    "a guess from the runs. To store that choice, run the same search again."
)


class Finding(NamedTuple):
    """What was found out about the best design."""

    design: str
    has_value: bool
    violation: float
    margins: list[Margin]
    repeats: int
    is_chosen: bool
    is_shown_feasible: bool
    yield_share: float | None
    lacks_errors: bool
    is_unconfirmed: bool

    @property
    def violated(self) -> str:
        """The limits that it misses, as text."""
        missed = [str(margin) for margin in self.margins if not margin.margin >= 0]
        return "; ".join(missed[:_MOST_NAMED])


def compose(problem: Problem, choice: SearchChoice, finding: Finding) -> Text:
    """Write a result's message, without what it says of the journal's last search."""
    outcome = choice.outcome
    if problem is choice.problem and outcome.is_older:
        sentences: list[str] = [outcome.reason]
    elif problem is choice.problem:
        sentences = [
            outcome.preface,
            _of_the_search(choice, finding),
            _of_the_yield(choice, finding),
            outcome.remark,
            outcome.reason,
            _of_standard_errors(finding),
            *outcome.notes,
        ]
    else:
        sentences = [_of_a_pick(problem, choice, finding), *_of_looser_limits(problem, choice)]
        if finding.is_chosen:
            sentences += outcome.notes
    if finding.is_unconfirmed:
        sentences.insert(0, _UNCONFIRMED)
    said = [sentence for sentence in sentences if sentence]
    return Text(" ".join(said), " ".join(map(for_command, said)))


def warnings_of(problem: Problem, choice: SearchChoice, finding: Finding) -> list[str]:
    """List what a reader of the answer must know before relying on it."""
    warnings = list(choice.outcome.warnings)
    if finding.is_unconfirmed:
        warnings.append(f"{_UNCONFIRMED} Run that design before you rely on it.")
    if choice.is_guess and finding.has_value and not finding.is_chosen:
        warnings.append(_GUESS)
    shows_them = finding.is_chosen and problem is choice.problem and choice.margins is not None
    if problem.lost_constraints and not shows_them:
        warnings.append(
            f"A journal cannot store the function behind {', '.join(problem.lost_constraints)}, "
            "so no margin is shown for it. Only designs that the search checked against it count."
        )
    return warnings


def _with_analyze(text: str) -> Text:
    """Fill in how to start an analysis, from Python and from the command line."""
    return Text(text.replace("{}", "cfo.analyze"), text.replace("{}", "`cfo analyze`"))


def _of_standard_errors(finding: Finding) -> str:
    if not finding.lacks_errors:
        return ""
    return _with_analyze("These runs give no standard errors: get them from {}.")


def _of_the_search(choice: SearchChoice, finding: Finding) -> str:
    """Say what is wrong with the search's own answer, if anything is."""
    problem = choice.problem
    outcome = choice.outcome
    violated = finding.violated
    if outcome.status is Status.NO_ALLOWED_POINT:
        return f"No design was found at which the model may run. The closest violates {violated}."
    if not finding.has_value:
        if outcome.nfev and outcome.nfev == outcome.n_failed:
            return f"All {outcome.nfev} evaluations failed. The first: {outcome.first_failure}."
        if outcome.n_failed and problem.cases:
            return f"No design worked in every case. The first failure: {outcome.first_failure}."
        return "Nothing was evaluated."
    if finding.violation:
        return _of_a_violation(choice, finding)
    if outcome.is_flat:
        return "Every run that worked had the same value: the model looks flat."
    if outcome.missed_target:
        return "The target was not reached."
    return ""


def _of_a_violation(choice: SearchChoice, finding: Finding) -> str:
    """Say which limits the answer misses, and what to change."""
    outcome = choice.outcome
    violated = finding.violated
    if choice.problem.min_yield and not violated:
        return ""  # the yield alone falls short
    if outcome.status in UNSUCCESSFUL:
        return "No design so far is feasible."
    if choice.is_noisy and not violated:
        return (
            "x meets the constraints on average, but its repeats are too few or too close to a "
            "limit to show that it is feasible. Search longer."
        )
    if violated:
        where = f", in {violated}"
    else:
        where = ""
    cure = "or widen the bounds" if outcome.is_stalled else "widen the bounds or search longer"
    return (
        f"No feasible design was found; x has the least violation, {finding.violation:.6g}{where}. "
        f"Loosen the constraints, {cure}."
    )


def _of_the_yield(choice: SearchChoice, finding: Finding) -> Text:
    """Say what is known of the answer's yield."""
    problem = choice.problem
    share = finding.yield_share
    if not (problem.tolerances and finding.has_value) or finding.violated:
        return Text("")
    asked = problem.min_yield
    measure = "Measure it with {}."
    if problem.specification.goals:
        return _with_analyze(
            "With several goals, the tolerances play no part in the search. To learn a design's "
            "yield, pick it from the front, and give it to {} with one goal as the value."
        )
    if share is None:
        if asked:
            cure = f"Search longer to reach min_yield={asked}."
        else:
            cure = measure
        return _with_analyze(
            f"The yield is not known, since no runs have varied all that has a tolerance. {cure}"
        )
    shown = _percentage(share)
    rough = f"The yield is roughly estimated at {shown}"
    if asked is None:
        return _with_analyze(f"{rough}. {measure} To raise it, set min_yield.")
    if share < asked:
        return Text(
            f"min_yield={asked} was not reached: the best yield that was found is estimated at "
            f"{shown}. Tighten the tolerances, loosen the constraints or search longer."
        )
    if not choice.is_sampled:
        return _with_analyze(
            f"{rough}, from the parts of another design. Search longer, or measure it with {{}}."
        )
    if choice.is_rough:
        return _with_analyze(
            f"{rough}, and may be far lower: a limit has a kink or a jump. Have the model return "
            f"each quantity, not only the worst. {measure}"
        )
    return _with_analyze(f"The yield is estimated at {shown}. {measure}")


def _percentage(share: float) -> str:
    if share < 0.999:
        return f"{share:.1%}"
    if share < 1:
        return f"{share:.4%}"
    return "over 99.9%"


def _of_a_pick(problem: Problem, choice: SearchChoice, finding: Finding) -> str:
    """Say how far a design that was picked under other limits can be trusted."""
    violated = finding.violated
    if not finding.has_value:
        return "No stored design can be judged: each has failed, or lacks an output that is named."
    if problem.min_yield and not finding.is_shown_feasible:
        if violated:
            flaw = f"it violates {violated}"
        else:
            flaw = "it is not shown to reach min_yield here"
        return (
            f"With min_yield, only the search's best design has a known yield, and {flaw}. Search "
            "again with the new limits."
        )
    if violated:
        return (
            f"No stored design meets all limits. The closest violates {violated}. It has "
            f"{finding.design}."
        )
    if not finding.is_shown_feasible:
        return (
            "The best design meets the limits on average, but its repeats do not show that it is "
            "feasible. Search longer."
        )
    if finding.is_chosen:
        return "The search's own design is the best stored one."
    if choice.is_noisy:
        if finding.repeats == 1:
            runs = "1 noisy run"
        else:
            runs = f"the mean of {finding.repeats} runs"
        return f"This is the best stored design, judged by {runs}. A search may find a better one."
    return "This is the best stored design. A search with these limits may find a better one."


def _of_looser_limits(problem: Problem, choice: SearchChoice) -> list[Text]:
    """Point out each further limit that one of the search's own constraints makes idle."""
    searched = choice.problem.specification.constraints
    asked = problem.specification.constraints
    kept = [one for one in asked if one in searched]
    sentences = []
    for further in (one for one in asked if one not in searched):
        for stricter in (one for one in kept if _is_looser(further, one)):
            start = (
                f"{further.text} changes nothing, since the search's {stricter.text} still holds."
            )
            cure = "To replace the search's constraints, give"
            sentences.append(
                Text(f"{start} {cure} constraints=.", f"{start} {cure} --constraints.")
            )
    return sentences


def _is_looser(first: Constraint, second: Constraint) -> bool:
    """Tell whether the first constraint limits the same quantities as the second, but less."""
    own = first.constant_limits()
    others = second.constant_limits()
    if not (own and own.keys() <= others.keys()):
        return False
    gaps = [sign * (limit - others[quantity, sign]) for (quantity, sign), limit in own.items()]
    return min(gaps) >= 0 and max(gaps) > 0
