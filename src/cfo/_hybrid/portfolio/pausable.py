"""A phase that can be paused between two rounds, and judged by its latest runs."""

from collections import deque

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.core.samples import Offer, Phase, Pipeline, Sample, Samples, Steps, better


class Pausable:
    """A phase that can be run a little at a time.

    `best` is its best run, or its `start`. It is judged by the latest `window` runs.
    """

    def __init__(self, context: Context, phase: Phase, start: Sample, window: int) -> None:
        self._context = context
        self._phase = phase
        self._name = context.phase
        self._reply: Samples | None = None
        self._pipeline = Pipeline()
        self._costs = deque[float](maxlen=window)
        self.best = start
        self.spent = 0
        self.is_done = False

    def advance(self) -> Steps[None]:
        """Run one round of the phase."""
        self._context.phase = self._name
        try:
            wanted = self._phase.send(self._reply)  # type: ignore[arg-type]
        except StopIteration:
            self.is_done = True
            return
        self._name = self._context.phase
        if isinstance(wanted, Offer):
            self._pipeline = wanted.pipeline
        self._reply = samples = yield wanted
        self.spent += max(len(samples.cost), 1)
        if len(samples.cost):
            self.best = better(self.best, samples.best())
            self._costs.extend(samples.cost.tolist())

    def spend(self, runs: float) -> Steps[int]:
        """Advance by at least so many runs, unless it ends. Return how many they were."""
        earlier = self.spent
        while not self.is_done and self.spent < earlier + runs:
            yield from self.advance()
        self.pause()
        return self.spent - earlier

    def pause(self) -> None:
        """Stop awaiting its pending points, which then reach it through the archive alone."""
        self._pipeline.out = []

    @property
    def level(self) -> float:
        """The median cost. It is NaN until the window is full."""
        costs = self._costs
        if len(costs) == costs.maxlen:
            return sorted(costs)[len(costs) // 2]
        return np.nan

    @property
    def spread(self) -> float:
        """How far its latest costs lie above the least: about what it may still gain nearby."""
        least = min([self.best.cost, *self._costs])
        return float(np.maximum(self.level, self.best.cost) - least)
