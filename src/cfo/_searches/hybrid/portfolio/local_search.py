"""Runs the phases that lead to the bottom of a basin, and keeps the best point of all."""

from functools import partial

import numpy as np

from cfo._searches.hybrid.bfgs.finite_differences import FiniteDifferences
from cfo._searches.hybrid.bfgs.solver import bfgs
from cfo._searches.hybrid.cmaes.distribution import Distribution
from cfo._searches.hybrid.cmaes.solver import cmaes
from cfo._searches.hybrid.core.context import Context
from cfo._searches.hybrid.core.history import Lane
from cfo._searches.hybrid.core.samples import Phase, Sample, Steps, better, evaluate
from cfo._searches.hybrid.explore.discrete import neighbours, try_categories
from cfo._searches.hybrid.explore.sampling import scatter
from cfo._searches.hybrid.portfolio.landscape import is_separable, sample_ray
from cfo._searches.hybrid.trust_region.solver import TrustRegion
from cfo._searches.linalg.dense import log
from cfo._types import Array


class LocalSearch:
    def __init__(self, context: Context, start: Sample) -> None:
        self._context, self._stream, self._levels = context, context.stream, context.cube.levels
        self._dims, self.best, self._settings = len(start.point), start, context.settings
        self.origin = start.point  # where a descent ends is often a worse place to look from
        is_stepped = context.cube.spacing(start.point) > 0
        self._has_steps = bool(is_stepped.any())
        self.continuous = np.flatnonzero(~is_stepped)
        self._ordered = np.flatnonzero(~context.cube.is_categorical)
        self._population = 4 + 3 * log(self._dims)
        self.is_multimodal = self.has_left_first_basin = False
        self._is_quantized = False  # whether rounding or jitter spoils differences
        self.shape: Distribution | None = None  # of the last adaptation that found a new basin

    @property
    def is_plain(self) -> bool:
        return self._context.archive.layout.is_plain

    @property
    def _is_smooth(self) -> bool:
        """As far as the user has said."""
        return self.is_plain and not (self._has_steps or self._context.is_noisy)

    @property
    def _awaits_differences(self) -> bool:
        return self._is_smooth and not self._is_quantized

    def settle_first(self, lane: Lane, radius: float) -> Steps[None]:
        settings = self._settings
        if self.best.cost == np.inf:
            yield from self.run(lane, "scatter", scatter(self._context, self.best))
            self.origin = self.best.point
        points = (
            settings.overlapped_points if self._context.is_overlapped else settings.leading_points
        )
        is_wide = lane.width >= max(settings.leading_batch, points * self._dims)
        if is_wide and self._is_smooth:
            sigma = settings.leading_sigma * radius / settings.first_radius
            yield from self.adapt(lane, self.best.point, sigma, size=0)
        yield from self.settle(lane, self.best, radius=radius, is_first=True)
        is_long = lane.proposed > settings.long_descent * self._dims * max(self._dims, 10)
        if is_long and self.is_plain and not self.has_left_first_basin:
            yield from self.adapt(lane, self.best.point, settings.nonsmooth_sigma, size=1)

    def has_left(self, earlier: Sample) -> bool:
        """Whether the best point is now in another basin."""
        return self.best.distance(earlier) > self._settings.new_basin

    def run(self, lane: Lane, name: str, phase: Phase) -> Phase:
        """Run a phase to its end, and count its points."""
        lane.phase, lane.turn = name, lane.turn + 1
        try:
            points = next(phase)
            while True:
                samples = yield points
                lane.proposed += len(samples.cost)
                points = phase.send(samples)
        except StopIteration as end:
            found: Sample = end.value
        self.best = better(self.best, found)
        return found

    def settle(
        self,
        lane: Lane,
        start: Sample,
        incumbent: Sample | None = None,
        radius: float = 0.0,
        is_first: bool = False,
    ) -> Phase:
        """Go to the bottom of a basin."""
        radius = radius or self._settings.later_radius
        if start.cost == np.inf:
            return start
        if not self._has_steps:
            return (yield from self._descend(lane, start, incumbent, radius, is_first))
        found, earlier = start, None
        if is_first and self._context.cube.is_categorical.any():
            found = yield from self.run(lane, "neighbours", try_categories(self._context, start))
        while found is not earlier and (earlier is None or found is self.best):
            earlier = found
            found = yield from self._settle_with_steps(lane, found, incumbent, radius)
            if found is self.best and found is not earlier and found.distance(earlier) > radius / 2:
                continue  # it has come far, so long steps may pay again
            # Creeping towards feasibility by single steps costs more than a fresh start.
            if found is self.best and (
                not found.violation or self._context.cube.is_categorical.any()
            ):
                phase = neighbours(self._context, found, partial(self._adjust, lane))
                earlier, found = found, (yield from self.run(lane, "neighbours", phase))
            radius = self._settings.adjust_radius
        return found

    def _solver(self, lane: Lane, start: Sample, axes: Array, radius: float) -> TrustRegion:
        context = self._context
        needs_batches = context.batch_size or context.is_noisy or self._awaits_differences
        is_serial = len(axes) <= self._settings.serial_dims and not needs_batches
        serial = self._settings.serial_span * (len(axes) + 1) if is_serial else 0
        width = self._solver_width(lane, len(axes))
        return TrustRegion(context, start, axes, radius, width, serial)

    def _solver_width(self, lane: Lane, dims: int) -> int:
        if self._context.batch_size:
            width = min(lane.width, self._settings.widest_surrogate * dims + 2)
        elif not self.is_plain:
            width = 1 + dims // self._settings.constrained_variables_per_point
        elif self._awaits_differences:
            is_paired = dims <= self._settings.paired_dims
            width = 2 if is_paired else 1 + dims // self._settings.smooth_variables_per_point
        else:
            width = 1 + dims // self._settings.variables_per_point
        return max(width, 2) if self._context.is_noisy else width

    def _before_differences(self, width: int, dims: int) -> int:
        """How many runs the surrogates get."""
        settings = self._settings
        most = width * (
            settings.overlapped_rounds if self._context.is_overlapped else settings.wide_rounds
        )
        if width >= self._settings.wide and not self._has_steps:
            return most
        span = self._settings.plain_surrogate_span
        if self._is_smooth and self._context.batch_size is None:
            span = self._settings.smooth_surrogate_span
        return max(most, span * (dims + 1))

    def _settle_with_steps(
        self, lane: Lane, start: Sample, incumbent: Sample | None, radius: float
    ) -> Phase:
        """Move all ordered variables together, and then the continuous ones alone."""
        axes, found, last = self._ordered, start, start
        spacing = self._context.cube.spacing(start.point)[axes]
        if spacing.any() and (len(axes) <= self._settings.most_surrogate_dims or not self.is_plain):
            least = min(self._settings.stepped_radius, spacing[spacing > 0].min())
            search, is_opening = self._solver(lane, start, axes, radius), lane.turn <= 1
            most = self._settings.surrogate_span * (len(axes) + 1)
            found = yield from self.run(lane, "models", search.run(least, most, incumbent))
            if search.is_flat and is_opening:
                return (yield from self._leave_plateau(lane, found))
            # Its last point may be a little infeasible, and far better than the best feasible one.
            last, radius = search.here, self._settings.polish_radius
        return better(found, (yield from self._descend(lane, last, incumbent, radius, False)))

    def _adjust(self, lane: Lane, start: Sample, incumbent: Sample) -> Phase:
        settings = self._settings
        if start.cost == np.inf:
            return start
        if (start.point != incumbent.point)[self._context.cube.is_categorical].any():
            radius = settings.later_radius
            return (yield from self._settle_with_steps(lane, start, incumbent, radius))
        return (yield from self._descend(lane, start, incumbent, settings.adjust_radius, False))

    def _descend(
        self, lane: Lane, start: Sample, incumbent: Sample | None, radius: float, is_first: bool
    ) -> Phase:
        """In the continuous variables: by the trust region, and by BFGS where that is cheaper."""
        settings = self._settings
        axes = self.continuous
        if not len(axes):
            return start
        has_differences = self.is_plain and not self._context.is_noisy
        has_surrogates = not has_differences or len(axes) <= settings.most_surrogate_dims
        search = self._solver(lane, start, axes, radius)
        unit = (len(axes) + 1) * max(1, lane.width // settings.wide)
        if has_surrogates and (is_first or not has_differences or self._is_quantized):
            most = settings.surrogate_span * unit
            if has_differences and not self._is_quantized:
                most = self._before_differences(search.width, len(axes))
            phase = search.run(settings.least_radius, most, incumbent)
            start = yield from self.run(lane, "models", phase)
            if search.is_flat and is_first and search.spent <= 2 * len(axes) + lane.width:
                return (yield from self._leave_plateau(lane, start))
            if not self.is_plain:
                return (yield from self._resume(lane, search, axes))
            if (
                not has_differences
                or self._is_quantized
                or (incumbent is not None and incumbent.rank < start.rank)
            ):
                return start
        if is_first and settings.few_dims < len(axes) <= settings.most_multimodal:
            start = yield from self._leave_first_basin(lane, start)
        differences = FiniteDifferences(axes)
        yield from self.run(lane, "descent", differences.calibrate(start))
        if differences.is_coarse and has_surrogates and is_first:
            self._is_quantized = True
            search.width = self._solver_width(lane, len(axes))
            phase = search.run(settings.least_radius, settings.surrogate_span * unit, incumbent)
            return (yield from self.run(lane, "models", phase))
        hope = settings.multimodal_hope if self.is_multimodal else settings.smooth_hope
        most = settings.descent_steps_per_variable * len(axes) + settings.descent_steps
        if is_first and self.has_left_first_basin:
            most = settings.multimodal_steps
        phase = bfgs(start, differences, incumbent, hope, lane.width, most, settings)
        return (yield from self.run(lane, "descent", phase))

    def _leave_first_basin(self, lane: Lane, start: Sample) -> Phase:
        """Among many small basins, the last digits of the first one are not worth their cost."""
        settings = self._settings
        is_multimodal, _ = yield from sample_ray(start, self._stream, self.continuous)
        if not is_multimodal or (yield from is_separable(start, self._stream)):
            return start
        found = yield from self.adapt(
            lane, start.point, settings.multimodal_sigma, size=1, end=settings.multimodal_end
        )
        self.has_left_first_basin |= self.has_left(start)
        return better(start, found)

    def _resume(self, lane: Lane, search: TrustRegion, axes: Array) -> Phase:
        """Rounded outputs can shrink the radius too soon. So widen it again while that pays.

        A steep limit can pass for jitter too, so a fresh search then tries for the last digits.
        """
        settings = self._settings
        found, misses, most = search.best, 0, settings.surrogate_span * (len(axes) + 1)
        if found is not self.best or not search.is_blurred:
            return found
        while misses < len(settings.resumed_radii):
            search = self._solver(lane, found, axes, settings.resumed_radii[misses])
            again = yield from self.run(lane, "models", search.run(settings.resumed_end, most))
            misses = 0 if again.distance(found) > settings.same_basin else misses + 1
            found = again
        search = self._solver(lane, found, axes, settings.resumed_end)
        return (yield from self.run(lane, "models", search.run(settings.least_radius, most)))

    def _leave_plateau(self, lane: Lane, level: Sample) -> Phase:
        found = yield from self.run(lane, "scatter", scatter(self._context, level))
        if found is level:
            return level
        self.origin, radius = found.point, self._settings.adjust_radius
        return (yield from self.settle(lane, found, radius=radius, is_first=True))

    def adapt(
        self,
        lane: Lane,
        centre: Array,
        sigma: float,
        size: float,
        shape: Distribution | None = None,
        end: float = 0.0,
    ) -> Phase:
        settings = self._settings
        incumbent, population = self.best, int(size * self._population)
        if lane.width > 1:
            population = max(round(population / lane.width), 1) * lane.width
        distribution = Distribution(centre, sigma, max(population, 4), self._levels)
        if shape:
            distribution.take_shape(shape)
        phase = cmaes(
            distribution, incumbent, self._context, lane.width, end or settings.least_spread
        )
        phase = phase if self._settings.has_cmaes else evaluate(centre)
        found = yield from self.run(lane, "adaptation", phase)
        if self.has_left(incumbent):
            self.shape = distribution
        if found is self.best and (self._has_steps or not self.is_plain):
            return (yield from self.settle(lane, found, radius=settings.polish_radius))
        return found
