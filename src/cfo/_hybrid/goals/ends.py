"""Seeks one goal's own best, which is an end of the front."""

from collections import deque

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.core.samples import Phase, Sample, Steps, unevaluated
from cfo._hybrid.goals.front import FrontArchive
from cfo._hybrid.goals.scalarization import Scalarization
from cfo._hybrid.linalg.dense import squared_distances
from cfo._hybrid.portfolio.pausable import Pausable


class End:
    """Descends from one goal's end of the front, and from far away once that has settled."""

    def __init__(self, context: Context, front: FrontArchive, goal: int) -> None:
        self._context = context
        self._front = front
        self._goal = goal
        self._descent: tuple[Scalarization, Pausable] | None = None
        self._progress = deque[Sample](maxlen=3)  # its best after each of its latest turns
        self._settled: Sample | None = None  # the front's end, when a descent last stalled there
        self._starts = deque[Sample](maxlen=20)
        self._turns = 0
        self._is_afar = False

    def turn(self, width: int) -> Steps[int]:
        """Go on with the descent for one turn, and return the runs that it has spent."""
        settings = self._context.settings
        front = self._front
        ideal, extent = front.scale()
        is_own = np.arange(front.goals) == self._goal
        has_scale = self._turns or self._goal  # before which the other goals' extents are a guess
        weights = np.where(is_own, 1, settings.augmentation if has_scale else 0) / extent
        end = front.members[((front.costs - ideal) * weights).sum(axis=1).argmin()]
        if self._descent is None or self._close(*self._descent, end):
            cost = Scalarization(self._context, ideal, 0 * weights, weights)
            self._descent = cost, self._start(cost, cost.sample(end), width)
        cost, task = self._descent
        self._turns += 1
        spent = yield from cost.run(task.spend(settings.end_span * (len(end.point) + 1)))
        self._progress.append(task.best)
        return spent

    def _start(self, cost: Scalarization, end: Sample, width: int) -> Pausable:
        """Start a descent: from the front's end, or from afar if that end has stopped moving."""
        settings = self._context.settings
        if self._settled:
            gain = cost.sample(self._settled).cost - end.cost
        else:
            gain = np.inf
        self._is_afar = bool(settings.afar and gain < settings.stall)
        if self._is_afar:
            phase = self._from_afar(cost, width)
            end = unevaluated(end.point)
        else:
            if self._turns:
                radius = settings.gap_radius
            else:
                radius = settings.first_radius
            phase = cost.descend(end, radius, width)
        return Pausable(cost.context, phase, end, 1)

    def _close(self, cost: Scalarization, task: Pausable, end: Sample) -> bool:
        """End the descent if it has stalled, or another run has passed it. Returns whether it did.

        The first descent ends after one turn, since its scale was a guess.
        """
        scored = cost.sample(end)
        if not self._is_stalled(task, scored):
            return self._turns == 1 or (not self._is_afar and scored.rank < task.best.rank)
        self._progress.clear()
        self._starts.append(task.best)
        if not self._is_afar:
            self._settled = end
        return True

    def _is_stalled(self, task: Pausable, end: Sample) -> bool:
        """Tell whether a descent gains too little.

        One from afar must close a third of its gap to the end in every two turns.
        """
        settings = self._context.settings
        best = task.best
        earlier = self._progress[0]
        if task.is_done:
            return True
        is_behind = self._is_afar and not best.rank < end.rank
        if is_behind and min(map(best.distance, self._front.members)) < settings.near:
            return True  # it has come to the known front
        if len(self._progress) < 3:
            return False
        if earlier.violation:
            return best.violation > 0.5 * earlier.violation
        return earlier.cost - best.cost < settings.stall + (best.cost - end.cost) / 3

    def _from_afar(self, cost: Scalarization, width: int) -> Phase:
        """Descend from the random point farthest from the front and from earlier descents."""
        context = cost.context
        tried = np.array([one.point for one in (*self._front.members, *self._starts)])
        points = context.stream.uniform(context.settings.afar, tried.shape[1])
        context.phase = "scatter"
        start = (yield points[[squared_distances(points, tried).min(axis=1).argmax()]]).best()
        self._starts.append(start)
        return (yield from cost.descend(start, context.settings.first_radius, width))
