"""Chooses the methods that lead from a point to the bottom of its basin."""

from collections.abc import Callable

import numpy as np

from cfo._hybrid.bfgs.finite_differences import FiniteDifferences
from cfo._hybrid.bfgs.solver import bfgs
from cfo._hybrid.core.context import Context
from cfo._hybrid.core.samples import Phase, Sample, better
from cfo._hybrid.explore.discrete import neighbours, try_categories, try_long_choices
from cfo._hybrid.explore.scatter import scatter
from cfo._hybrid.trust_region.solver import TrustRegion
from cfo._types import Array


class LocalSearch:
    """One descent, in rounds of up to `width` points. Whoever runs it may give it up sooner.

    `is_leading` tells whether no run beats a sample. `spent` counts the runs before it.
    """

    def __init__(
        self, context: Context, width: int, is_leading: Callable[[Sample], bool], spent: int
    ) -> None:
        self._context = context
        self._settings = context.settings
        self._width = width
        self._is_leading = is_leading
        self._spent = spent
        cube = context.cube
        self._dims = cube.dims
        self._continuous = np.flatnonzero(cube.spacing(np.full(self._dims, 0.5)) == 0)
        self._ordered = np.flatnonzero(~cube.is_categorical)

    @property
    def _has_steps(self) -> bool:
        return len(self._continuous) < self._dims

    @property
    def _is_plain(self) -> bool:
        return self._context.archive.layout.is_plain

    @property
    def _has_differences(self) -> bool:
        """Whether finite differences can give slopes, as far as is known."""
        return self._is_plain and not (self._context.is_noisy or self._context.is_quantized)

    def first(self, start: Sample, radius: float) -> Phase:
        """Make the search's first descent, after leaving any region where all runs fail."""
        if start.cost == np.inf:
            start = yield from scatter(self._context, start)
        return (yield from self.run(start, radius))

    def run(self, start: Sample, radius: float) -> Phase:
        """Descend from `start`. With steps or categories, try their neighbours in between."""
        context = self._context
        if start.cost == np.inf:
            return start
        if not self._has_steps:
            return (yield from self._descend(start, radius, is_fresh=True))
        found = start
        earlier = None
        if not self._spent:
            found = yield from try_categories(context, start)
        while found is not earlier and (earlier is None or self._is_leading(found)):
            earlier = found
            found = yield from self._descend_with_steps(found, radius)
            if not self._is_leading(found) or found.distance(earlier) > radius / 2:
                continue  # it has come far, so long steps may pay again
            # Creeping towards feasibility by single steps costs more than a fresh start.
            if not found.violation or context.cube.is_categorical.any():
                earlier = found
                found = yield from neighbours(context, found, self._adjust)
            radius = self._settings.small_radius
        return found

    def try_long_choices(self, start: Sample) -> Phase:
        return (yield from try_long_choices(self._context, start, self._adjust))

    def _descend_with_steps(self, start: Sample, radius: float) -> Phase:
        """Move all ordered variables together, and then the continuous ones alone."""
        settings = self._settings
        axes = self._ordered
        found = start
        last = start
        spacing = self._context.cube.spacing(start.point)[axes]
        if spacing.any():
            search = self._trust_region(start, axes, radius)
            least = min(settings.stepped_radius, spacing[spacing > 0].min())
            span = settings.surrogate_span * (len(axes) + 1)
            found = yield from search.run(least, span)
            if search.is_on_plateau:
                return (yield from self._leave_plateau(found))
            # Its last point may be a little infeasible, and far better than the best feasible one.
            last = search.here
            radius = settings.small_radius
        return better(found, (yield from self._descend(last, radius, is_fresh=False)))

    def _adjust(self, start: Sample) -> Phase:
        """Search a little from another category, and to the end if that may beat the best run."""
        settings = self._settings
        axes = self._ordered
        if start.cost == np.inf or not len(axes):
            return start
        search = self._trust_region(start, axes, settings.later_radius)
        span = settings.adjusting_span * (len(axes) + 1)
        found = yield from search.run(settings.stepped_radius, span)
        if not self._is_leading(search.here._replace(violation=0.0)):
            return found
        further = yield from self._descend_with_steps(search.here, settings.small_radius)
        return better(found, further)

    def _descend(self, start: Sample, radius: float, is_fresh: bool) -> Phase:
        """Descend in the continuous variables: by the trust region, or by BFGS if cheaper."""
        context = self._context
        settings = self._settings
        axes = self._continuous
        if not len(axes):
            return start
        search = self._trust_region(start, axes, radius)
        if self._has_differences:
            start = yield from search.run(settings.least_radius, is_fresh * self._lead(search))
            if search.is_on_plateau:
                return (yield from self._leave_plateau(start))
            if search.has_converged:
                return start
        if self._has_differences and not search.is_unreliable:
            differences = FiniteDifferences(axes)
            context.phase = "descent"
            yield from differences.calibrate(start)
            if not (differences.is_coarse and is_fresh):
                return (
                    yield from bfgs(start, differences, self._width, search.spent > 0, settings)
                )
            context.is_quantized = True
            search.width = self._round(axes)
        span = settings.surrogate_span * (len(axes) + 1) * max(1, self._width // settings.wide)
        found = yield from search.run(settings.least_radius, span)
        if search.is_on_plateau and is_fresh:
            return (yield from self._leave_plateau(found))
        if search.is_blurred and not self._is_plain and self._is_leading(found):
            return (yield from self._resume(found, span))
        return found

    def _trust_region(self, start: Sample, axes: Array, radius: float) -> TrustRegion:
        context = self._context
        settings = self._settings
        is_serial = len(axes) <= settings.serial_dims and not (
            context.batch_size or context.is_noisy
        )
        serial = is_serial * settings.serial_span * (len(axes) + 1)
        return TrustRegion(context, start, axes, radius, self._round(axes), serial)

    def _round(self, axes: Array) -> int:
        """Choose how many points the trust region proposes at once."""
        context = self._context
        settings = self._settings
        per_point = settings.variables_per_point
        if context.archive.layout.limits:
            per_point = settings.constrained_variables_per_point
        width = 1 + int(np.count_nonzero(~context.cube.is_of_catalogue[axes])) // per_point
        if context.batch_size:
            width = min(self._width, settings.widest_surrogate * len(axes) + 2)
        if context.is_noisy:
            return max(width, 2)
        return width

    def _lead(self, search: TrustRegion) -> float:
        """Choose how many runs the trust region gets before BFGS: fewer in more variables."""
        context = self._context
        settings = self._settings
        dims = len(self._continuous)
        if context.is_overlapped:
            rounds = settings.overlapped_rounds
        else:
            rounds = settings.wide_rounds
        if context.batch_size and search.width >= settings.wide and not self._has_steps:
            return rounds * search.width
        is_late = self._spent > settings.long_fit * (dims + 1)
        if is_late and not context.failures.has_any:  # one failed run can end BFGS
            return 0
        return settings.leading_span * min(2 - dims / settings.few_dims, 1) * (dims + 1)

    def _resume(self, found: Sample, span: int) -> Phase:
        """Widen the radius again while that pays, since rounded outputs can shrink it too soon.

        A steep limit can pass for jitter too, so a fresh search then tries for the last digits.
        """
        settings = self._settings
        axes = self._continuous
        misses = 0
        while misses < len(settings.resumed_radii):
            search = self._trust_region(found, axes, settings.resumed_radii[misses])
            again = yield from search.run(settings.resumed_end, span)
            if again.distance(found) > settings.same_basin:
                misses = 0
            else:
                misses += 1
            found = again
        search = self._trust_region(found, axes, settings.resumed_end)
        return (yield from search.run(settings.least_radius, span))

    def _leave_plateau(self, level: Sample) -> Phase:
        found = yield from scatter(self._context, level)
        if found is level:
            return level
        return (yield from self.run(found, self._settings.small_radius))
