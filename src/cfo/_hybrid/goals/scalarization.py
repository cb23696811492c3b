"""Makes one cost of several goals, so that any descent can serve them."""

from dataclasses import replace
from typing import cast

import numpy as np

from cfo._hybrid.core.archive import Archive, TermLayout
from cfo._hybrid.core.context import Context
from cfo._hybrid.core.samples import Phase, Sample, Samples, Steps
from cfo._hybrid.trust_region.solver import TrustRegion
from cfo._types import Array


class Scalarization:
    """The largest of the goals' weighted distances from a `reference`, plus their weighted `sum`.

    That is the augmented Chebyshev function (Steuer and Choo, 1983). To a descent in `context`,
    this object is the archive, whose terms are those of that function.
    """

    def __init__(self, context: Context, reference: Array, weights: Array, sum: Array) -> None:
        self._archive = context.archive
        self._outer = context
        self.has_poles = context.archive.has_poles
        self._own = layout = context.archive.layout
        goal = np.repeat(np.arange(len(weights)), layout.groups)
        largest = np.flatnonzero(weights[goal])
        summed = np.flatnonzero(sum[goal])
        limits = np.arange(layout.first_limit, layout.size)
        self._columns = np.concatenate([largest, summed, limits])
        self._shifts = np.concatenate([reference[goal[[*largest, *summed]]], 0 * limits])
        self._factors = np.concatenate([weights[goal[largest]], sum[goal[summed]], 1 + 0 * limits])
        groups = [len(largest), *np.compress(sum, layout.groups).tolist()]
        self._layout = TermLayout(0, tuple(filter(None, groups)), layout.limits)
        self.context = replace(context, archive=cast(Archive, self))

    @property
    def layout(self) -> TermLayout:
        """The layout of the terms. It is empty once the runs' own has changed, to end a descent."""
        if self._archive.layout == self._own:
            return self._layout
        return TermLayout(groups=(0,))

    @property
    def points(self) -> Array:
        return self._archive.points

    def terms_at(self, places: Array) -> Array:
        return self._mapped(self._archive.terms_at(places))

    def latest(self, count: int) -> Array:
        return self._archive.latest(count)

    def restated(self, cost: float, terms: Array) -> Array:
        return terms

    def sample(self, run: Sample) -> Sample:
        """Score a run by this one cost."""
        if len(run.terms) != self._own.size or run.cost == np.inf:
            return run._replace(cost=np.inf, violation=run.violation or np.inf)
        terms = self._mapped(run.terms)
        return run._replace(cost=float(np.fmin(self._layout.cost(terms), np.inf)), terms=terms)

    def descend(self, start: Sample, radius: float, width: int) -> Phase:
        """Make the steps for `run`: the trust region from a `sample`, in ordered variables."""
        axes = np.flatnonzero(~self.context.cube.is_categorical)
        if not (len(axes) and start.cost < np.inf):
            return start
        width = min(width, self.context.settings.widest_surrogate * len(axes) + 2)
        search = TrustRegion(self.context, start, axes, radius, width, 0)
        return (yield from search.run(radius / 30, np.inf))

    def run(self, phase: Steps[int]) -> Steps[int]:
        """Run steps that were made for `context`, and return how many runs they have spent."""
        try:
            wanted = next(phase)
            while True:
                self._outer.phase = self.context.phase
                self._archive.has_poles |= self.has_poles
                runs = yield wanted
                seen = [self.sample(runs.at(k)) for k in range(len(runs.cost))]
                cost, violation = np.array([one[1:3] for one in seen]).reshape(-1, 2).T
                self.context.batch_size = self._outer.batch_size
                self.context.is_pipelined = self._outer.is_pipelined
                wanted = phase.send(Samples(runs.points, cost, violation, [s.terms for s in seen]))
        except StopIteration as end:
            return int(end.value)

    def _mapped(self, terms: Array) -> Array:
        mapped: Array = (terms[..., self._columns] - self._shifts) * self._factors
        return mapped
