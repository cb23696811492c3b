"""A derivative-free trust-region method (Conn, Scheinberg and Vicente, 2009, chapter 10)."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cfo._searches.hybrid.core.context import Context
from cfo._searches.hybrid.core.samples import (
    Phase,
    Pipeline,
    Sample,
    Samples,
    Steps,
    better,
    is_hopeless,
)
from cfo._searches.hybrid.trust_region.geometry import geometry_steps, initial_design
from cfo._searches.hybrid.trust_region.region import Bounds, Cuts, Region
from cfo._searches.hybrid.trust_region.rounding import round_step
from cfo._searches.hybrid.trust_region.subproblem import Merit, Step, Subproblem
from cfo._searches.hybrid.trust_region.surrogates import (
    HyperparameterSearch,
    Surrogates,
    near_poles,
    nearby_runs,
)
from cfo._searches.linalg.dense import dot, squares
from cfo._searches.protocol import Rank
from cfo._types import EPSILON, Array


class _Trials(NamedTuple):
    """The suggested steps. `level` is the merit here, and `gains` are predicted."""

    merit: Merit
    step: Step
    trials: Array
    level: float
    gains: list[float]
    predicted: Array  # the terms at each trial


class _Sent(NamedTuple):
    """How things stood when a point went out. A geometry step has no place as a `trial`."""

    centre: Sample
    radius: float
    plan: _Trials | None = None
    trial: int | None = None
    is_unsure: bool = False


class TrustRegion:
    """Moves the `axes` from `start`. It proposes `width` points at once, after `serial` singly.

    `here` is the centre, which may be a little infeasible, and `best` the best run.
    """

    def __init__(
        self, context: Context, start: Sample, axes: Array, radius: float, width: int, serial: int
    ) -> None:
        self._context, self._dims, self._serial = context, len(axes), serial
        self._layout = layout = context.archive.layout
        self._settings = settings = context.settings
        self._region = Region(context, axes, radius)
        self._cuts = Cuts(self._region, context)
        self._hyperparameters = HyperparameterSearch(layout.is_plain, context.is_noisy, settings)
        self._hessian = np.zeros((self._dims, self._dims))  # of a plain cost, in the cube
        self._weights = np.zeros(layout.size)  # of the terms in the Lagrangian
        self._weights[layout.squares : layout.first_limit] = 1 / max(sum(layout.groups), 1)
        self._errors = np.zeros(layout.limits)  # of the limits' surrogates, per squared radius
        self._penalty = 0.0  # of a distance from the feasible region, in the cube
        self._shrinkage = settings.constrained_shrink if layout.limits else settings.shrink
        self._geometry_steps = 0  # since the last success
        self._needs_geometry = self.is_flat = False
        self.is_blurred = False  # whether it has met rounded or jittery outputs
        self.here, self.best = self._restated(start), start
        self.width, self.spent = width, 0
        self._pipeline, self._arrived = Pipeline(), 0  # and how many results came last

    def run(self, least_radius: float, most_spent: float, incumbent: Sample | None = None) -> Phase:
        """Give up on meeting `incumbent`, or when recent gains say that it is out of reach."""
        settings = self._settings
        length = settings.hope_span * (self._dims + 2) // self._width + 3
        history, idle, region = deque[Rank](maxlen=length), 0, self._region
        was_far = incumbent is not None and self.here.distance(incumbent) > settings.same_basin
        while region.radius > least_radius and self.spent < most_spent and self._can_go_on():
            best, spent = self.best, self.spent
            yield from self._advance()
            if self._is_rescaled:
                self._layout, self._penalty = self._context.archive.layout, 0.0
                self._hessian, self.here = 0 * self._hessian, self._restated(self.here)
            self._context.recommend(self.here.point, self)
            idle = idle + self.spent - spent if self.best is best else 0
            # With steps, a smaller radius gives no shorter move. What helps there is more runs.
            patience = settings.stepped_patience * (self._dims + 1)
            if len(region.stepped) and self.spent > spent and idle < patience:
                self._scale(max(1, 1.01 * least_radius / region.radius))
            is_tied = self.here is not best and self.here.cost == best.cost and region.radius > 1e-5
            self.is_blurred |= is_tied or self._hyperparameters.noise > settings.blurred
            if (
                self.is_blurred
                and self._layout.limits
                and region.radius < settings.resumed_end
                and idle > self._dims
                and not self.best.violation
                and not len(region.stepped)
            ):
                break
            if self._pipeline.out and self.spent // self._width == spent // self._width:
                continue  # the history has an entry for each round's worth of results
            history.append(self.here.rank)
            if self._gives_up(history, incumbent, was_far):
                break
        return self.best

    def _gives_up(self, history: deque[Rank], incumbent: Sample | None, was_far: bool) -> bool:
        here, is_full = self.here, len(history) == history.maxlen
        violations, costs = zip(*history, strict=True)
        if incumbent is None or not incumbent.rank < self.best.rank:
            is_stuck = max(violations) - min(violations) < self._settings.stuck * min(violations)
            return bool(is_full and self.best.violation and is_stuck)
        is_worse = here.cost > incumbent.cost
        if was_far and is_worse and here.distance(incumbent) < self._settings.same_basin:
            return True
        part, values = (1, costs) if is_worse and not incumbent.violation else (0, violations)
        gap = values[-1] - incumbent.rank[part]
        return is_full and is_hopeless(max(values) - min(values), gap, self._settings.hope)

    @property
    def _width(self) -> int:
        return self.width if self.spent >= self._serial else 1

    @property
    def _pace(self) -> int:
        """How many results come between two fits of the surrogates."""
        return self._arrived or self._width

    @property
    def _is_rescaled(self) -> bool:
        """Whether the archive now has the same terms, with the cost on another scale."""
        layout = self._context.archive.layout
        return layout != self._layout and layout[:3] == self._layout[:3]

    def _restated(self, sample: Sample) -> Sample:
        terms = self._context.archive.restated(sample.cost, sample.terms)
        return sample if terms is sample.terms else sample._replace(terms=terms)

    def _can_go_on(self) -> bool:
        layout, noise = self._context.archive.layout, self._hyperparameters.noise
        is_drowned = noise > self._settings.drowned and not self._context.is_noisy
        is_current = self._layout == layout and len(self.here.terms) == layout.size
        return is_current and not (self.is_flat or is_drowned)

    def _advance(self) -> Steps[None]:
        """One round: steps if the surrogates promise a gain, and geometry steps if unsure."""
        settings = self._settings
        context, region, width, centre = self._context, self._region, self._width, self.here
        region.centre_on(centre.point)
        has_noise = self._hyperparameters.noise > 0
        offsets, changes = nearby_runs(context, region, centre, width + 1, has_noise)
        if len(offsets) < self._dims and self._geometry_steps < 3 * self._dims:
            yield from self._open_up(offsets)
            return
        if not changes.any():
            self.is_flat = True
            return
        bounds = self._cuts.bounds()
        plan = self._plan(self._fit(offsets, changes), bounds)
        is_promising = bool(plan.gains) and plan.gains[0] > 4 * EPSILON * abs(plan.level)
        is_stepping = is_promising and not (self._needs_geometry and width == 1)
        pending = self._pending()
        room = max(width - len(pending), 0)
        chosen = self._unsent(plan, pending)[:room] if is_stepping else []
        trials, geometry, is_unsure = plan.trials[chosen], plan.trials[:0], False
        if len(trials) < width:
            ahead = plan.trials[0] if is_stepping and len(plan.trials) > 1 else None
            taken, count = np.concatenate([trials, pending]), room - len(trials)
            geometry, variance = geometry_steps(
                context, region, plan.merit, bounds, taken, ahead, count
            )
            is_plain = self._layout.is_plain
            allowed = settings.most_variance if is_plain else settings.constrained_variance
            most = settings.geometry_steps * self._dims + 1
            is_unsure = variance > allowed and self._geometry_steps < most
        if self._needs_geometry and not is_unsure:
            self._shrink(self._shrinkage)
            return
        self._learn(plan)
        if not (is_stepping or is_unsure):
            self._shrink(settings.shrink_at_rest)
            return
        self._needs_geometry, self._geometry_steps = False, self._geometry_steps + len(geometry)
        origin = _Sent(centre, region.radius, plan, is_unsure=is_unsure)
        origins = [origin._replace(trial=k) for k in chosen] + [origin] * len(geometry)
        samples = yield from self._run(np.concatenate([trials, geometry]), origins)
        if not (origins := self._pipeline.notes):
            return
        if self._is_rescaled:  # so the plan says nothing about them
            self._take_best(samples)
            return
        gains = self._take(samples, plan, changes)
        steps = [k for k, one in enumerate(origins) if one.trial is not None]
        if self._is_within_noise(plan.gains[0] if is_stepping else 0.0, offsets, changes):
            is_trusted = steps and gains[steps[0]] > -settings.signal * context.noise
            self.here = samples.at(steps[0]) if is_trusted else centre
        elif steps:
            self._assess_steps(samples, steps, gains, centre, plan)
        elif (gains == -np.inf).all() and not is_stepping:
            self._shrink(min(settings.settle * (origins[-1].radius / region.radius), 1))

    def _run(self, points: Array, origins: list[_Sent]) -> Steps[Samples]:
        """If results come in any order, it goes on with the first."""
        least = 1 if self._context.is_pipelined else len(points)
        samples = yield from self._pipeline.offer(points, origins, least)
        self._arrived = len(samples.cost) if self._pipeline.out else 0
        if not len(samples.cost):  # they were withdrawn, so the next must be others
            self._geometry_steps += 1
            self._scale(self._settings.fail_shrink)
        return samples

    def _pending(self) -> Array:
        return np.array([entry.unit for entry in self._pipeline.out]).reshape(
            -1, len(self.here.point)
        )

    def _unsent(self, plan: _Trials, pending: Array) -> list[int]:
        """The trials to run. Beside pending points that is the step alone, if none is near it."""
        if not len(pending):
            return list(range(len(plan.trials)))
        step, apart = self._region.offsets(plan.trials[:1])[0], self._settings.pending_gap
        gaps = squares(self._region.offsets(pending) - step)
        return [0] if gaps.min() > apart * apart * dot(step, step) else []

    def _open_up(self, offsets: Array) -> Steps[None]:
        """Until there are runs enough for a slope."""
        region, pending = self._region, self._pending()
        count = -(-(self._dims - len(offsets)) // self._width) * self._width
        if len(pending):
            count = max(self._width - len(pending), 0)
            offsets = np.concatenate([offsets, region.offsets(pending)])
        outward = self._dims <= self._geometry_steps < 2 * self._dims
        points = initial_design(self._context, region, offsets, count, outward)
        samples = yield from self._run(points, [_Sent(self.here, region.radius)] * len(points))
        if origins := self._pipeline.notes:
            self._geometry_steps += len(origins) if self._context.is_pipelined else count
            self._take_best(samples)
            if np.isinf(samples.cost).any():
                region.radius = min(region.radius, origins[-1].radius * self._settings.shrink)

    def _fit(self, offsets: Array, changes: Array) -> Subproblem:
        region, layout, weights, terms = self._region, self._layout, self._weights, self.here.terms
        if self.here.violation:  # a missing term is taken as met, and as constant
            terms = np.where(np.isnan(terms), 0, terms)
        if layout.squares:
            weights = np.concatenate([2 * terms[: layout.squares], weights[layout.squares :]])
        reach, every = max(region.radius, region.spacing.max()), self._settings.fit_every
        kernel = self._hyperparameters.kernel(
            offsets, dot(changes, weights), reach, every if self._pace == 1 else 1
        )
        prior = None
        if layout.is_plain:
            hessian = dot(dot(region.to_cube, self._hessian), region.to_cube.T)
            prior = self._settings.hessian_memory * hessian
        surrogates = Surrogates(kernel, changes, prior)
        if self._context.is_noisy:
            terms = self._context.with_margins(terms + surrogates.centre_error())
        return Subproblem(surrogates, layout, terms, self._weights, self._errors, self._settings)

    def _plan(self, problem: Subproblem, bounds: Bounds) -> _Trials:
        settings = self._settings
        region, step = self._region, problem.solve(bounds)
        terms = np.concatenate([problem.terms[None], problem.predict(step.offset[None])])
        penalty = self._new_penalty(problem, step, terms) if self._layout.limits else 0.0
        merit = Merit(problem, penalty)
        count = min(1 + int(settings.trial_share * (self._width - 1)), len(settings.trial_radii))
        if len(region.stepped):
            trials = round_step(problem, step, bounds, region, merit, self._context, count)
        else:
            offsets = _fan(problem, step.offset, bounds, settings.trial_radii[1:count])
            trials = region.points(offsets)
            trials = trials if self._context.is_new(trials[:1])[0] else trials[:0]
        if len(trials) != 1 or len(region.stepped):
            terms = np.concatenate([terms[:1], problem.predict(region.offsets(trials))])
        level, *merits = merit(terms).tolist()
        return _Trials(merit, step, trials, level, [level - one for one in merits], terms[1:])

    def _new_penalty(self, problem: Subproblem, step: Step, terms: Array) -> float:
        """Above the multipliers, and high enough for the step between these terms to gain."""
        (before, after), (far, near) = self._layout.cost(terms), problem.distance(terms)
        forces, rise = step.weights[self._layout.first_limit :] * problem.lengths, after - before
        penalty = self._settings.penalty_margin * np.sqrt(dot(forces, forces))
        if far > near:
            needed = self._settings.urgency * abs(rise) if step.is_short else 2 * rise
            penalty = max(penalty, needed / (far - near))
        penalty, kept = penalty / self._region.radius, self._settings.penalty_memory
        self._penalty = max(penalty, self._penalty * kept + penalty * (1 - kept))
        return float(self._penalty * self._region.radius) or 1e-100

    def _learn(self, plan: _Trials) -> None:
        region, surrogates = self._region, plan.merit.problem.surrogates
        self._weights = plan.step.weights
        if not self._layout.is_plain:
            return
        hessian = surrogates.hessian(self._weights)
        if not np.isfinite(hessian).all():
            hessian = np.zeros_like(hessian)
        self._hessian = dot(dot(region.from_cube, hessian), region.from_cube.T)
        has_runs = len(surrogates.kernel.offsets) > self._settings.shape_runs * self._dims
        if has_runs and not len(region.stepped):
            faster = (self._pace >= self._settings.wide) + (self._pace >= self._settings.wider)
            region.adapt(hessian, self._settings.shape_roots - faster)

    def _take(self, samples: Samples, plan: _Trials, changes: Array) -> Array:
        """Move to the sample of the best merit, if that is a gain. Returns each one's gain."""
        self.spent += len(samples.cost)
        gains, gaps = np.full(len(samples.cost), -np.inf), np.isnan(self.here.terms)
        for index, terms in enumerate(samples.terms):
            self.best = better(self.best, samples.at(index))
            if samples.cost[index] == np.inf:
                self._cuts.note_failure(samples.points[index])
            elif self._is_near_pole(terms, changes):
                self._cuts.note_pole(samples.points[index])
            elif len(terms) == len(gaps):
                terms = self._context.with_margins(terms)
                gain = plan.level - plan.merit(np.where(gaps, 0, terms)[None])[0]
                has_more_outputs = np.count_nonzero(np.isnan(terms)) < np.count_nonzero(gaps)
                gains[index] = np.inf if has_more_outputs else max(-np.inf, gain)
        if gains.max() > 0:
            self.here = samples.at(int(gains.argmax()))
        return gains

    def _take_best(self, samples: Samples) -> None:
        self.spent += len(samples.cost)
        self.best, self.here = better(self.best, samples.best()), better(self.here, samples.best())

    def _is_near_pole(self, terms: Array, changes: Array) -> bool:
        if not self._layout.limits or len(terms) != self._layout.size:
            return False
        changes = np.concatenate([changes, (terms - self.here.terms)[None]])
        return bool(near_poles(self._context, self.here.terms, changes)[-1])

    def _is_within_noise(self, gain: float, offsets: Array, changes: Array) -> bool:
        """Then the surrogates know better than one run, and the radius must outgrow the noise."""
        noise = self._context.noise
        if gain > self._settings.signal * noise or not (noise and self._layout.is_plain):
            return False
        size = squares(offsets)
        rim = changes[(size > 0.3) & (size < 3), 0]
        relief = np.sqrt(dot(rim, rim) / len(rim)) if len(rim) > self._dims else np.nan
        if relief < self._settings.signal * noise:
            self._scale(self._settings.noisy_growth)
        elif relief > self._settings.relief * noise:
            self._scale(1 / self._settings.noisy_growth)
        return not relief > 4 * self._settings.relief * noise

    def _assess_steps(
        self, samples: Samples, steps: list[int], gains: Array, centre: Sample, plan: _Trials
    ) -> None:
        """Set the radius by the best step. One from an earlier centre counts only as a success."""
        settings, origins, width = self._settings, self._pipeline.notes, self._width
        offsets = self._region.offsets(samples.points)
        if (first := origins[steps[0]]).centre is centre:
            predicted = first.plan.predicted[first.trial]
            self._note_errors(samples.terms[steps[0]], predicted, squares(offsets)[steps[0]])
        leader = steps[int(gains[steps].argmax())]
        origin, gain = origins[leader], gains[leader]
        if origin.centre is not centre:
            if not gain > 0:
                return
            gain += origin.plan.level - plan.level
            offsets = offsets - self._region.offsets(origin.centre.point[None])
        length, since = np.sqrt(squares(offsets)[leader]), origin.radius / self._region.radius
        ratio, is_unsure = gain / max(origin.plan.gains[origin.trial], 1e-300), origin.is_unsure
        is_wide, has_failed = self._pace >= settings.wide, gain == -np.inf
        if ratio >= settings.poor_ratio:
            growth = settings.growth if ratio >= settings.good_ratio else 1.0
            self._scale(max(growth * length, settings.wide_settle if is_wide else settings.settle))
            self._geometry_steps = 0
        elif width > 1:
            if has_failed or not is_unsure or width >= self._dims:
                self._scale(min((settings.wide_shrink if is_wide else self._shrinkage) * since, 1))
            if not is_unsure:
                self._geometry_steps = 0
        elif has_failed:
            self._shrink(min(max(length, 0.3), 1) * settings.shrink)
        else:
            self._needs_geometry = True
            self._scale(settings.fail_shrink)

    def _note_errors(self, terms: Array, predicted: Array, size: float) -> None:
        """How far off the limits' surrogates were, after a step of that squared length."""
        if self._layout.limits and len(terms) == self._layout.size and size > 0:
            errors = np.abs(self._context.with_margins(terms) - predicted)[
                self._layout.first_limit :
            ]
            self._errors = np.fmax(errors / size, self._settings.error_memory * self._errors)

    def _shrink(self, factor: float) -> None:
        self._needs_geometry, self._geometry_steps = False, 0
        self._scale(factor)

    def _scale(self, factor: float) -> None:
        region = self._region
        factor = min(factor, self._settings.largest_radius / region.radius)
        region.radius *= factor
        self._hyperparameters.rescale(factor)
        if region.radius > self._settings.steps_in_reach * region.spacing.max():
            self._errors = self._errors * (factor * factor)


def _fan(problem: Subproblem, step: Array, bounds: Bounds, shares: Sequence[float]) -> Array:
    """The step, and for further workers shorter and longer ones."""
    offsets, length = [step], max(np.sqrt(dot(step, step)), 1e-6)
    for share in shares:
        is_inside = length < 0.9 and share > 1  # so that a larger radius would give the same
        offsets.append(step * share if is_inside else problem.solve(bounds, share * length).offset)
    return np.array(offsets)
