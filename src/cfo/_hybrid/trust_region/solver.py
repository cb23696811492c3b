"""A derivative-free trust-region method (Conn, Scheinberg and Vicente, 2009, chapter 10)."""

from typing import NamedTuple

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.core.samples import (
    Phase,
    Pipeline,
    Sample,
    Samples,
    Steps,
    better,
)
from cfo._hybrid.linalg.dense import dot, squares
from cfo._hybrid.trust_region.geometry import geometry_steps, initial_design
from cfo._hybrid.trust_region.region import Cuts, Region
from cfo._hybrid.trust_region.subproblem import Subproblem
from cfo._hybrid.trust_region.surrogates import (
    HyperparameterSearch,
    Surrogates,
    near_poles,
    nearby_runs,
)
from cfo._hybrid.trust_region.trials import Trials, plan_trials
from cfo._types import EPSILON, Array

_SLIGHT_SHRINK = 0.9


class _Sent(NamedTuple):
    """How things stood when a point went out. A geometry step has no place as a `trial`."""

    centre: Sample
    radius: float
    plan: Trials | None = None
    trial: int | None = None
    is_unsure: bool = False


class TrustRegion:
    """Descends along the `axes` from `start`: `serial` runs singly, then `width` at once.

    `here` is the centre, which may be a little infeasible, and `best` the best run.
    """

    def __init__(
        self, context: Context, start: Sample, axes: Array, radius: float, width: int, serial: int
    ) -> None:
        self._context = context
        self._dims = len(axes)
        self._serial = serial
        self._layout = layout = context.archive.layout
        self._settings = settings = context.settings
        self._region = Region(context, axes, radius)
        self._cuts = Cuts(self._region, context)
        self._hyperparameters = HyperparameterSearch(layout.is_plain, context.is_noisy, settings)
        self._hessian = np.zeros((self._dims, self._dims))  # of a plain cost, in the cube
        self._weights = np.zeros(layout.size)  # of the terms in the Lagrangian
        self._weights[layout.squares : layout.first_limit] = 1 / max(sum(layout.groups), 1)
        self._errors = np.zeros(layout.limits)  # of the limits' surrogates, per squared radius
        if layout.limits:
            self._shrinkage = settings.constrained_shrink
        else:
            self._shrinkage = settings.shrink
        self._penalty = 0.0  # of the last step, for a distance in the cube
        self._geometry_steps = 0  # since the last success
        self._needs_geometry = self._is_flat = False
        self.is_blurred = False  # whether it has met rounded or jittery outputs
        self.here = self._restated(start)
        self.best = start
        self.width = width
        self.spent = 0
        self._failed = 0  # runs
        self._pipeline = Pipeline()
        self._arrived = 0  # how many results came last

    def run(self, least_radius: float, most_spent: float) -> Phase:
        """Step until the radius or the runs are used up, and return the best run.

        With rounded outputs and limits it ends sooner, for a resumed search to take over.
        """
        settings = self._settings
        region = self._region
        idle = 0
        self._context.phase = "models"
        while region.radius > least_radius and self.spent < most_spent and self._can_go_on():
            best = self.best
            spent = self.spent
            yield from self._advance()
            if self._is_rescaled:
                self._layout = self._context.archive.layout
                self._hessian = 0 * self._hessian
                self.here = self._restated(self.here)
            self._context.recommend(self.here.point)
            if self.best is best:
                idle = idle + self.spent - spent
            else:
                idle = 0
            is_tied = self.here is not best and self.here.cost == best.cost and region.radius > 1e-5
            self.is_blurred |= is_tied or self._hyperparameters.noise > settings.blurred
            if self.is_blurred and not self._layout.is_plain:
                self._context.is_quantized = True
            is_lost_in_rounding = (
                self.is_blurred and region.radius < settings.resumed_end and idle > self._dims
            )
            can_resume = self._layout.limits and not self.best.violation and not len(region.stepped)
            if is_lost_in_rounding and can_resume:
                break
        return self.best

    @property
    def has_converged(self) -> bool:
        return self._region.radius < 100 * self._settings.least_radius

    @property
    def is_unreliable(self) -> bool:
        """Whether its runs often fail, and no plane explains where."""
        is_common = self._failed > max(2, self._settings.unreliable_share * self.spent)
        return is_common and not self._context.failures.planes

    @property
    def is_on_plateau(self) -> bool:
        """Whether its first runs have all tied."""
        return self._is_flat and self.spent <= 2 * self._dims + self.width

    @property
    def _width(self) -> int:
        if self.spent >= self._serial:
            return self.width
        return 1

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
        if terms is sample.terms:
            return sample
        return sample._replace(terms=terms)

    def _can_go_on(self) -> bool:
        layout = self._context.archive.layout
        return self._layout == layout and len(self.here.terms) == layout.size and not self._is_flat

    def _advance(self) -> Steps[None]:
        """Make one round: steps if the surrogates promise a gain, and geometry steps if unsure."""
        settings = self._settings
        context = self._context
        region = self._region
        width = self._width
        centre = self.here
        region.centre_on(centre.point)
        offsets, changes = nearby_runs(context, region, centre, width + 1)
        if len(offsets) < self._dims and self._geometry_steps < 3 * self._dims:
            yield from self._open_up(offsets)
            return
        if not changes.any():
            self._is_flat = True
            return
        bounds = self._cuts.bounds()
        problem = self._fit(offsets, changes)
        plan = plan_trials(context, region, problem, bounds, width, self._penalty * region.radius)
        self._penalty = plan.merit.penalty / region.radius
        is_promising = bool(plan.gains) and plan.gains[0] > 4 * EPSILON * abs(plan.level)
        is_stepping = is_promising and not (self._needs_geometry and width == 1)
        pending = self._pending()
        room = max(width - len(pending), 0)
        if is_stepping:
            chosen = self._unsent(plan, pending)[:room]
        else:
            chosen = []
        trials = plan.trials[chosen]
        geometry = plan.trials[:0]
        is_unsure = False
        if len(trials) < width:
            ahead = None
            if is_stepping and len(plan.trials) > 1:
                ahead = plan.trials[0]
            taken = np.concatenate([trials, pending])
            count = room - len(trials)
            geometry, variance = geometry_steps(
                context, region, plan.merit, bounds, taken, ahead, count
            )
            is_plain = self._layout.is_plain
            if is_plain:
                allowed = settings.most_variance
            else:
                allowed = settings.constrained_variance
            most = settings.geometry_steps * (self._dims - region.row_dims) + 1
            is_unsure = variance > allowed and self._geometry_steps < most
        if self._needs_geometry and not is_unsure:
            self._shrink(self._shrinkage)
            return
        self._learn(plan)
        if not (is_stepping or is_unsure):
            self._shrink(settings.shrink_at_rest)
            return
        self._needs_geometry = False
        self._geometry_steps = self._geometry_steps + len(geometry)
        origin = _Sent(centre, region.radius, plan, is_unsure=is_unsure)
        origins = [origin._replace(trial=k) for k in chosen] + [origin] * len(geometry)
        samples = yield from self._run(np.concatenate([trials, geometry]), origins)
        origins = self._pipeline.notes
        if not origins:
            return
        if self._is_rescaled:  # so the plan says nothing about them
            self._take_best(samples)
            return
        gains = self._take(samples, plan, changes)
        steps = [k for k, one in enumerate(origins) if one.trial is not None]
        if steps:
            self._assess_steps(samples, steps, gains, centre, plan)
        elif (gains == -np.inf).all() and not is_stepping:
            self._shrink(min(settings.settle * (origins[-1].radius / region.radius), 1))

    def _run(self, points: Array, origins: list[_Sent]) -> Steps[Samples]:
        """Run points. If results come in any order, go on with the first."""
        if self._context.is_pipelined:
            least = 1
        else:
            least = len(points)
        samples = yield from self._pipeline.offer(points, origins, least)
        if self._pipeline.out:
            self._arrived = len(samples.cost)
        else:
            self._arrived = 0
        self._failed += int(np.count_nonzero(samples.cost == np.inf))
        if not len(samples.cost):  # they were withdrawn, so the next must be others
            self._geometry_steps += 1
            self._scale(_SLIGHT_SHRINK)
        return samples

    def _pending(self) -> Array:
        return np.array([entry.unit for entry in self._pipeline.out]).reshape(
            -1, len(self.here.point)
        )

    def _unsent(self, plan: Trials, pending: Array) -> list[int]:
        """Choose the trials to run. Beside pending points, only the step, if none is near it."""
        if not len(pending):
            return list(range(len(plan.trials)))
        step = self._region.offsets(plan.trials[:1])[0]
        apart = self._settings.pending_gap
        gaps = squares(self._region.offsets(pending) - step)
        if gaps.min() > apart * apart * dot(step, step):
            return [0]
        return []

    def _open_up(self, offsets: Array) -> Steps[None]:
        """Run points around the centre, until there are enough for a slope."""
        region = self._region
        pending = self._pending()
        count = -(-(self._dims - len(offsets)) // self._width) * self._width
        if len(pending):
            count = max(self._width - len(pending), 0)
            offsets = np.concatenate([offsets, region.offsets(pending)])
        outward = self._dims <= self._geometry_steps < 2 * self._dims
        points = initial_design(self._context, region, offsets, count, outward)
        samples = yield from self._run(points, [_Sent(self.here, region.radius)] * len(points))
        origins = self._pipeline.notes
        if origins:
            if self._context.is_pipelined:
                self._geometry_steps += len(origins)
            else:
                self._geometry_steps += count
            self._take_best(samples)
            if np.isinf(samples.cost).any():
                region.radius = min(region.radius, origins[-1].radius * self._settings.shrink)

    def _fit(self, offsets: Array, changes: Array) -> Subproblem:
        """Fit the surrogates to nearby runs, and pose the problem of the best step on them."""
        region = self._region
        layout = self._layout
        weights = self._weights
        terms = self.here.terms
        if self.here.violation:  # a missing term is taken as met, and as constant
            terms = np.where(np.isnan(terms), 0, terms)
        if layout.squares:
            weights = np.concatenate([2 * terms[: layout.squares], weights[layout.squares :]])
        reach = max(region.radius, region.spacing.max())
        every = self._settings.fit_every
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

    def _learn(self, plan: Trials) -> None:
        """Keep a plan's multipliers and Hessian, and adapt the region's shape to that."""
        region = self._region
        surrogates = plan.merit.problem.surrogates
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

    def _take(self, samples: Samples, plan: Trials, changes: Array) -> Array:
        """Move to the sample of the best merit, if that is a gain. Returns each one's gain."""
        self.spent += len(samples.cost)
        gains = np.full(len(samples.cost), -np.inf)
        gaps = np.isnan(self.here.terms)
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
                if has_more_outputs:
                    gains[index] = np.inf
                else:
                    gains[index] = max(-np.inf, gain)
        if gains.max() > 0:
            self.here = samples.at(int(gains.argmax()))
        return gains

    def _take_best(self, samples: Samples) -> None:
        self.spent += len(samples.cost)
        self.best = better(self.best, samples.best())
        self.here = better(self.here, samples.best())

    def _is_near_pole(self, terms: Array, changes: Array) -> bool:
        if not self._layout.limits or len(terms) != self._layout.size:
            return False
        changes = np.concatenate([changes, (terms - self.here.terms)[None]])
        return bool(near_poles(self._context, self.here.terms, changes)[-1])

    def _assess_steps(
        self, samples: Samples, steps: list[int], gains: Array, centre: Sample, plan: Trials
    ) -> None:
        """Set the radius by the best step. One from an earlier centre counts only as a success."""
        settings = self._settings
        origins = self._pipeline.notes
        width = self._width
        offsets = self._region.offsets(samples.points)
        first = origins[steps[0]]
        if first.centre is centre:
            predicted = first.plan.predicted[first.trial]
            self._note_errors(samples.terms[steps[0]], predicted, squares(offsets)[steps[0]])
        leader = steps[int(gains[steps].argmax())]
        origin = origins[leader]
        gain = gains[leader]
        if origin.centre is not centre:
            if not gain > 0:
                return
            gain += origin.plan.level - plan.level
            offsets = offsets - self._region.offsets(origin.centre.point[None])
        length = np.sqrt(squares(offsets)[leader])
        since = origin.radius / self._region.radius
        ratio = gain / max(origin.plan.gains[origin.trial], 1e-300)
        is_unsure = origin.is_unsure
        has_failed = gain == -np.inf
        if ratio >= settings.poor_ratio:
            if ratio >= settings.good_ratio:
                growth = settings.growth
            else:
                growth = 1.0
            self._scale(max(growth * length, settings.settle))
            self._geometry_steps = 0
        elif width > 1:
            if has_failed or not is_unsure or width >= self._dims:
                self._scale(min(self._shrinkage * since, 1))
            if not is_unsure:
                self._geometry_steps = 0
        elif has_failed:
            self._shrink(min(max(length, 0.3), 1) * settings.shrink)
        else:
            self._needs_geometry = True

    def _note_errors(self, terms: Array, predicted: Array, size: float) -> None:
        """Note how far off the limits' surrogates were, after a step of that squared length."""
        if self._layout.limits and len(terms) == self._layout.size and size > 0:
            errors = np.abs(self._context.with_margins(terms) - predicted)[
                self._layout.first_limit :
            ]
            if self._width > 1:
                memory = self._settings.error_memory
            else:
                memory = 0.0
            kept = np.maximum(errors / size, memory * self._errors)
            self._errors = np.where(np.isnan(errors), self._errors, kept)

    def _shrink(self, factor: float) -> None:
        self._needs_geometry = False
        self._geometry_steps = 0
        self._scale(factor)

    def _scale(self, factor: float) -> None:
        """Multiply the radius, and rescale what is measured in it."""
        region = self._region
        factor = min(factor, self._settings.largest_radius / region.radius)
        region.radius *= factor
        self._hyperparameters.rescale(factor)
        if region.radius > self._settings.steps_in_reach * region.spacing.max():
            self._errors = self._errors * (factor * factor)
