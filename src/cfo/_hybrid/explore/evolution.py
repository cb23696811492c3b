"""Differential evolution (Storn and Price, 1997), whose trials are screened on a surrogate.

Trials move towards one of the best members, with former members among the differences, as in JADE
(Zhang and Sanderson, 2009). A better run replaces the worst member, not its parent.
"""

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.core.gaussian_process import GaussianProcess, Prior
from cfo._hybrid.core.samples import Phase, Pipeline, Samples
from cfo._hybrid.explore.global_surrogate import heights
from cfo._hybrid.explore.scatter import latin_hypercube
from cfo._types import Array

_MOST_FITTED = 100  # runs besides the members
_PATIENCE = 10  # runs per member, of which none enters the better half


def differential_evolution(context: Context, size: int) -> Phase:
    """Evolve a Latin hypercube of `size` members, until they stall."""
    context.phase = "evolution"
    settings = context.settings
    recent = yield latin_hypercube(context, size)
    members = recent.distinct()
    former = recent.points
    pipeline = Pipeline()
    turn = 0
    idle = 0
    while idle < _PATIENCE * size:
        count = max(context.batch_size or 0, settings.evolution_batch, size // 4)
        parents = (turn + np.arange(count)).repeat(settings.trials) % len(members.cost)
        trials = _trials(context, members.points, former, parents)
        chosen = _screened(context, trials, members, recent)
        if context.is_pipelined:
            least = min(count, settings.evolution_batch)
        else:
            least = count
        samples = yield from pipeline.offer(chosen, [None] * count, least)
        turn = turn + count
        idle = idle + count
        if not len(samples.cost):
            continue
        middle = len(members.cost) // 2
        everyone = Samples.of([members, samples]).distinct()
        if everyone.at(middle).rank < members.at(middle).rank:
            idle = 0
        kept = everyone.take(np.arange(len(everyone.cost))[:size])
        keys = {point.tobytes() for point in kept.points}
        has_left = [point.tobytes() not in keys for point in members.points]
        former = np.concatenate([former, members.points[has_left]])[-size:]
        members = kept
        recent = Samples.of([recent, samples])
        recent = recent.take(np.arange(len(recent.cost))[-min(2 * size, _MOST_FITTED) :])
    return members.at(0)


def _trials(context: Context, members: Array, former: Array, parents: Array) -> Array:
    """Make a trial point for each of the `parents`. The `members` are in order, best first."""
    settings = context.settings
    stream = context.stream
    own = members[parents]
    count, dims = own.shape

    def any_of(rows: Array) -> Array:
        drawn: Array = rows[(stream.uniform(count) * len(rows)).astype(int)]
        return drawn

    low, high = settings.weights
    elite = members[: max(2, int(settings.elite * len(members)))]
    moves = any_of(elite) - own + any_of(members) - any_of(np.concatenate([members, former]))
    moves *= low + (high - low) * stream.uniform(count, 1)
    is_taken = stream.uniform(count, dims) < any_of(np.array(settings.crossover_rates))[:, None]
    is_taken[np.arange(count), any_of(np.arange(dims))] = True
    trials = own + moves * is_taken
    share = stream.uniform(count, dims)
    trials = np.where(trials < 0, own * share, np.where(trials > 1, 1 - (1 - own) * share, trials))
    return context.cube.snap(trials)


def _screened(context: Context, trials: Array, members: Samples, recent: Samples) -> Array:
    """Choose among each parent's trials the new one that a surrogate likes best."""
    settings = context.settings
    centre = members.points[0]
    runs = Samples.of([members, recent]).distinct()
    deviations = members.points - members.points.mean(axis=0)
    scales = np.sqrt((deviations * deviations).mean(axis=0))
    scales += 0.1 * scales.mean() + 1e-12
    prior = Prior((settings.evolution_length,), (settings.nugget,), trend=1.0)
    surrogate = GaussianProcess((runs.points - centre) / scales, heights(runs)[:, None], prior)
    levels = surrogate.predict((trials - centre) / scales)[:, 0]
    if context.cube.has_steps:
        levels[~context.is_new(trials)] = np.inf
    levels = levels.reshape(-1, settings.trials)
    chosen: Array = trials[settings.trials * np.arange(len(levels)) + levels.argmin(axis=1)]
    return chosen
