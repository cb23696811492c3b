"""The front as the phases see it."""

from collections import deque

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.core.samples import Sample, Samples, better
from cfo._hybrid.linalg.dense import squares
from cfo._pareto import entered, is_gain
from cfo._types import Array

_MOST_MEMBERS = 300  # which bounds the time of a turn. The result has the whole front.
_MOST_DOUBTED = 20  # runs at each goal's worst end
_TIE = 1e-9  # of a goal's extent


class FrontArchive:
    """The `members` of the front, with a row of `costs` each, and other `recent` runs.

    Until a run is feasible, the one member is that with the least violation.
    """

    def __init__(self, context: Context, goals: int) -> None:
        self._context = context
        self.goals = goals
        self.members: list[Sample] = []
        self.costs = np.empty((0, goals))
        self.recent = deque[Sample](maxlen=context.settings.archived_runs)
        self._first_costs: list[Array] = []  # of runs from all over the box
        self._least = np.full((3, goals), np.inf)  # of each goal, among feasible runs

    def add(self, samples: Samples) -> None:
        for index, own in enumerate(self.costs_of(samples.terms)):
            run = samples.at(index)
            self.recent.append(run)
            if not (run.cost < np.inf and np.isfinite(own).all()):
                continue
            if len(self._first_costs) < len(run.point) + 3:
                self._first_costs.append(own)
            if not run.violation:
                self._least = np.sort([*self._least, own], axis=0)[:-1]
            closest = None
            if self.members:
                closest = self.members[0]
            if closest is None or closest.violation:
                if closest is None or better(closest, run) is run:
                    self.members = [run]
                    self.costs = own[None]
            elif not run.violation and is_gain(own, self.costs):
                self.members, self.costs, _ = entered(run, own, self.members, self.costs)
                if len(self.members) > _MOST_MEMBERS:
                    self._drop_neighbour()

    def _drop_neighbour(self) -> None:
        """Drop the member that is nearest to the newest, unless it is the best in a goal."""
        extent = np.ptp(self.costs, axis=0)
        gaps = squares((self.costs - self.costs[-1]) / np.where(extent > 0, extent, 1))
        gaps[[-1, *self.costs.argmin(axis=0)]] = np.inf
        place = int(gaps.argmin())
        del self.members[place]
        self.costs = np.delete(self.costs, place, axis=0)

    def table(self, terms: list[Array]) -> Array:
        """Stack runs' terms. A row is NaN if its run failed, or had other terms than the last."""
        gap = np.full(self._context.archive.layout.size, np.nan)
        rows = [one if len(one) == len(gap) else gap for one in terms]
        return np.reshape(rows, (len(terms), len(gap)))

    def costs_of(self, terms: list[Array]) -> Array:
        layout = self._context.archive.layout
        starts = np.cumsum([0, *layout.groups[:-1]])
        costs: Array = np.maximum.reduceat(self.table(terms)[:, : layout.first_limit], starts, 1)
        return costs

    def scale(self, is_wide: bool = False) -> tuple[Array, Array]:
        """Find the ideal point and the front's extent.

        A wide extent is twice that, or the spread of the first runs if that is more.
        """
        ideal = self.costs.min(axis=0)
        extent = np.ptp(self.costs, axis=0)
        if extent.all():
            extent = extent * _nadir((self.costs - ideal) / extent, self._context.settings.slight)
        gaps = np.sort(np.abs(np.array(self._first_costs) - ideal), axis=0)
        usual = gaps[7 * len(gaps) // 10]
        usual = np.where(usual > 0, usual, gaps[-1])
        if is_wide or len(self.members) <= self.goals:
            extent = np.maximum(extent * (1 + is_wide), usual)
        extent = np.where(extent > _TIE * usual, extent, usual)
        return ideal, np.where(extent > 0, extent, np.abs(ideal) + (ideal == 0))

    def floor(self, extent: Array) -> Array:
        """Find each goal's lowest possible cost, where its best runs tie as masses do at zero."""
        return np.where(self._least[-1] - self._least[0] <= _TIE * extent, self._least[0], -np.inf)


def _nadir(scaled: Array, slight: float) -> Array:
    """Find the front's worst costs, without runs that lose much for a slight gain.

    Ikeda et al. (2001) describe such runs.
    """
    mixed = scaled + slight * scaled.sum(axis=1)[:, None]
    outer = np.unique(np.argsort(-scaled, axis=0, kind="stable")[:_MOST_DOUBTED])
    is_kept = np.ones(len(scaled), bool)
    is_kept[outer] = [not (mixed < mixed[k]).all(axis=1).any() for k in outer.tolist()]
    nadir: Array = scaled[is_kept].max(axis=0)
    return nadir
