"""One round of proposals, and what is known of them so far."""

import numpy as np

from cfo._errors import ReturnValueError
from cfo._problem.space import Space
from cfo._searches.protocol import Proposal
from cfo._types import Array
from cfo._workers.results import Results


class Batch:
    """`points` are in the user's variables. Only those that `to_pay` lists go to user code."""

    __slots__ = ("constraints", "errors", "known", "points", "proposals", "to_pay", "values")

    def __init__(self, proposals: list[Proposal], space: Space) -> None:
        self.proposals = proposals
        points = proposals[0].points
        if len(proposals) > 1:
            points = np.concatenate([proposal.points for proposal in proposals])
        self.points = space.to_evaluate(points)
        self.values = np.empty(len(points), points.dtype)
        self.known = np.zeros(len(points), bool)
        self.constraints: dict[int, Array] = {}
        self.errors: dict[int, str] = {}
        self.to_pay: range | list[int] = range(len(points))

    def unpaid_points(self) -> Array:
        if isinstance(self.to_pay, range):
            return self.points[: len(self.to_pay)]
        return self.points[self.to_pay]

    def fill(self, start: int, results: Results) -> None:
        """Take the results for `to_pay[start:]`."""
        stop = start + results.known
        rows = slice(start, stop) if isinstance(self.to_pay, range) else self.to_pay[start:stop]
        self.values[rows] = results.values[: results.known]
        for index, constraints in results.constraints.items():
            self.constraints[self.to_pay[start + index]] = constraints
        for index, error in results.errors.items():
            self.errors[self.to_pay[start + index]] = error
        self.known[rows] = True

    def constraint_table(self, columns: int) -> Array:
        """A row per point, with NaN where a point gave no constraints."""
        table = np.full((len(self.points), columns), np.nan)
        for index, constraints in self.constraints.items():
            if len(constraints) == columns:
                table[index] = constraints
        return table

    def check_constraint_count(self, columns: int) -> None:
        for index, constraints in self.constraints.items():
            if len(constraints) != columns and not np.isnan(constraints).all():
                raise ReturnValueError(
                    f"constraints must give the same number of values at every point, got "
                    f"{columns} before and {len(constraints)} at x = {self.points[index].tolist()}"
                )
