"""What a search may ask about the problem at no cost."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cfo._problem.catalogue import Catalogue
from cfo._problem.columns import split_rows
from cfo._problem.constraints import DESIGN
from cfo._problem.problem import Problem
from cfo._study.case_scores import outputs_by_case
from cfo._study.protocol import RowTable, Spreads
from cfo._types import Array


class ProblemDomain:
    """A problem as a search sees it. `cfo._study.protocol.Domain` explains the members."""

    def __init__(self, problem: Problem) -> None:
        space = self._space = problem.design_space
        self._cases = problem.cases
        self.runs_per_design = problem.runs_per_design
        self._specification = problem.specification
        self.columns = space.free
        self.tolerances: Spreads | None = problem.tolerances
        self.min_yield = problem.min_yield
        self.goals = len(problem.specification.goals)
        self.lower = space.search_lower
        self.upper = space.search_upper
        self.is_integer = np.array([scale.is_integer for scale in space.free_scales], bool)
        self.is_categorical = np.array(
            [scale.labels is not None for scale in space.free_scales], bool
        )
        self.names = [space.variables.names[column] for column in space.free]
        self.catalogues = dict(_catalogues_of(problem))
        self.counts = np.array([scale.count for scale in space.free_scales], float)
        self.is_rounded = space.is_rounded or any(scale.is_mapped for scale in space.free_scales)
        self.is_logarithmic = any(scale.is_log for scale in space.free_scales)
        self.has_rules = bool(problem.specification.checked_first)
        constants = {DESIGN}
        if self._cases:
            constants = constants.union(*self._cases.values.values())
        self._varies_rules = any(
            rule.names & constants for rule in problem.specification.checked_first
        )
        if problem.x0 is None:
            self.first_guess = None
        else:
            self.first_guess = space.rounded(problem.x0[None])[0]

    def designs(self, points: Array) -> Array:
        return self._space.designs(points)

    def exact_designs(self, points: Array) -> Array:
        return self._space.expand(points)

    def locate(self, designs: Array) -> Array:
        return self._space.locate(designs)

    def spacing(self, point: Array) -> Array:
        scales = self._space.free_scales
        return np.array([scale.spacing(t) for scale, t in zip(scales, point.tolist(), strict=True)])

    def excess(self, design: Array) -> Array:
        if self._cases is None:
            return self._specification.excess_before(design)
        runs = self._cases.runs(design[None])
        if not self._varies_rules:
            runs = runs[:1]
        return np.concatenate(list(map(self._specification.excess_before, runs)))

    def constraints(self, part: Array, outputs: Any) -> list[Array]:
        assert self._cases is not None
        runs = self._cases.runs(part[None])
        each = outputs_by_case(outputs, len(self._cases))
        scores = map(self._specification.score, runs, each)
        return [rows for score in scores for rows in split_rows(score.rows, score.sizes)]


def _catalogues_of(problem: Problem) -> Iterator[tuple[int, RowTable]]:
    """Yield the coordinate and the table of each catalogue whose rows differ in numbers."""
    space = problem.design_space
    for axis, (column, scale) in enumerate(
        zip(space.free.tolist(), space.free_scales, strict=True)
    ):
        if not isinstance(scale, Catalogue):
            continue
        fields = scale.numbers()
        if fields.size:
            rows = np.array(scale.sorted_places())
            is_allowed = problem.allowed_rows[column][rows]
            yield axis, RowTable(rows.astype(float), fields[rows], is_allowed)
