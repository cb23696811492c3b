"""The points that the surrogates suggest, with the merit function by which they are judged."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.linalg.dense import dot
from cfo._hybrid.settings import Settings
from cfo._hybrid.trust_region.region import Bounds, Region
from cfo._hybrid.trust_region.rounding import round_step
from cfo._hybrid.trust_region.subproblem import Merit, Step, Subproblem
from cfo._types import Array


class Trials(NamedTuple):
    """The points to try, with their predicted `gains` over the centre's merit, the `level`."""

    merit: Merit
    step: Step
    trials: Array
    level: float
    gains: list[float]
    predicted: Array  # the terms at each trial


def plan_trials(
    context: Context,
    region: Region,
    problem: Subproblem,
    bounds: Bounds,
    width: int,
    last_penalty: float,
) -> Trials:
    """Plan the steps for a round of `width` points, of which the rest are geometry steps."""
    settings = context.settings
    step = problem.solve(bounds)
    terms = np.concatenate([problem.terms[None], problem.predict(step.offset[None])])
    needed = _penalty(problem, step, terms, settings)
    kept = settings.penalty_memory * last_penalty + (1 - settings.penalty_memory) * needed
    if region.catalogues:  # where no short step can mend a design that just misses a limit
        needed *= settings.rows_penalty
    merit = Merit(problem, max(needed, kept))
    count = min(1 + int(settings.trial_share * (width - 1)), len(settings.trial_radii))
    count = max(count, width * region.row_dims // len(region.axes))  # rows need no geometry steps
    if len(region.stepped):
        trials = round_step(problem, step, bounds, region, merit, context, count)
    else:
        trials = region.points(_fan(problem, step.offset, bounds, settings.trial_radii[1:count]))
        if not context.is_new(trials[:1])[0]:
            trials = trials[:0]
    if len(trials) != 1 or len(region.stepped):
        terms = np.concatenate([terms[:1], problem.predict(region.offsets(trials))])
    level, *merits = merit(terms).tolist()
    return Trials(merit, step, trials, level, [level - one for one in merits], terms[1:])


def _penalty(problem: Subproblem, step: Step, terms: Array, settings: Settings) -> float:
    """Choose a penalty above the multipliers, and high enough for the step to gain."""
    layout = problem.layout
    if not layout.limits:
        return 0.0
    before, after = layout.cost(terms)
    far, near = problem.distance(terms)
    forces = step.weights[layout.first_limit :] * problem.lengths
    rise = after - before
    penalty = settings.penalty_margin * np.sqrt(dot(forces, forces))
    if far > near:
        if step.is_short:
            loss = settings.urgency * abs(rise)
        else:
            loss = 2 * rise
        penalty = max(penalty, loss / (far - near))
    return float(penalty) or 1e-100


def _fan(problem: Subproblem, step: Array, bounds: Bounds, shares: Sequence[float]) -> Array:
    """Return the step, and shorter and longer ones for further workers."""
    offsets = [step]
    length = max(np.sqrt(dot(step, step)), 1e-6)
    for share in shares:
        is_inside = length < 0.9 and share > 1  # so that a larger radius would give the same
        if is_inside:
            offsets.append(step * share)
        else:
            offsets.append(problem.solve(bounds, share * length).offset)
    return np.array(offsets)
