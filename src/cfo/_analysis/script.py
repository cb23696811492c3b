"""Runs the designs that a generator yields, for an analysis of the first of them."""

from collections.abc import Callable, Generator

import numpy as np

from cfo._study.protocol import Estimate, Proposal, Scores
from cfo._types import Array


class Script:
    """A `Search` that runs one design, and then those that a generator yields.

    The generator is made by `steps` from the first design's scores, unless that design fails.
    """

    learns = may_lose_probes = is_noisy = False
    remark = ""
    has_estimate = True
    ending = "The analysis is complete."

    def __init__(
        self, design: Array, steps: Callable[[Scores], Generator[Array, Scores, None]]
    ) -> None:
        self._designs = design[None]
        self._begin = steps
        self.estimate: Estimate | None = None
        self._steps: Generator[Array, Scores, None]
        self.done = False

    def ask(self, width: int) -> list[Proposal]:
        return [Proposal(0, self._designs, self._designs)]

    def tell(self, stream: int, scores: Scores, known: int) -> None:
        if known < len(self._designs):
            return
        try:
            if self.estimate:
                self._designs = self._steps.send(scores)
            elif scores.fitness[0] > -np.inf:
                self.estimate = Estimate.of(self._designs, scores, 0)
                self._steps = self._begin(scores)
                self._designs = next(self._steps)
            else:
                self.done = True
        except StopIteration:
            self.done = True
