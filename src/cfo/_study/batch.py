"""One round of proposals, and what is known of them so far."""

from collections.abc import Sequence

import numpy as np

from cfo._problem.outputs import Outputs
from cfo._problem.specification import Score
from cfo._store.runs import Run
from cfo._study.ledger import Best
from cfo._study.protocol import Proposal
from cfo._types import Array
from cfo._workers.results import RunResults


class Batch:
    """Designs that are evaluated together, and what is known of them so far.

    Only those that `to_pay` lists go to user code. The dictionaries are by place.

    `values` has what the model returned, until a score replaces it. `blocked` has the violation of
    each design that a constraint forbids to run.
    """

    __slots__ = (
        *("blocked", "designs", "errors", "known", "outputs"),
        *("proposals", "to_pay", "values", "scores"),
    )

    def __init__(self, designs: Array, proposals: Sequence[Proposal] = ()) -> None:
        self.designs = designs
        self.proposals = proposals
        self.values = np.empty(len(designs), designs.dtype)
        self.known = np.zeros(len(designs), bool)
        self.outputs: dict[int, Outputs] = {}
        self.errors: dict[int, str] = {}
        self.scores: dict[int, Score] = {}
        self.blocked: dict[int, float] = {}
        self.to_pay: range | list[int] = range(len(designs))

    def unpaid_designs(self) -> Array:
        if isinstance(self.to_pay, range):
            return self.designs[: len(self.to_pay)]
        return self.designs[self.to_pay]

    def set_aside_lost(self) -> list[int]:
        """Keep the designs that are NaN from being run, and return their places."""
        is_lost = np.isnan(self.designs[:, 0])
        if is_lost.any():
            self.to_pay = np.flatnonzero(~is_lost).tolist()
        return [int(place) for place in np.flatnonzero(is_lost)]

    def fill(self, start: int, results: RunResults) -> None:
        """Take the results for `to_pay[start:]`."""
        stop = start + results.known
        if results.known == len(self.values) and not (results.outputs or results.errors):
            self.values[:] = results.values
            self.known.fill(True)
            return
        rows = slice(start, stop) if isinstance(self.to_pay, range) else self.to_pay[start:stop]
        self.values[rows] = results.values[: results.known]
        for index, outputs in results.outputs.items():
            self.outputs[self.to_pay[start + index]] = outputs
        for index, error in results.errors.items():
            self.errors[self.to_pay[start + index]] = error
        self.known[rows] = True

    def best(self, index: int) -> Best:
        design = self.designs[index].copy()
        value = self.values[index]
        return Best(design, value, self.outputs.get(index))

    def recall(self, places: list[int], runs: list[Run]) -> None:
        """Fill in stored runs at these places."""
        self.values[places] = [run.value for run in runs]
        self.known[places] = True
        for index, run in zip(places, runs, strict=True):
            if run.outputs is not None:
                self.outputs[index] = run.outputs
            if run.error is not None:
                self.errors[index] = run.error
