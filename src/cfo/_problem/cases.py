"""Load cases and corners: sets of constants, in each of which every design is run."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cfo._problem.outputs import Outputs
from cfo._problem.scales import is_number, label_of
from cfo._problem.space import Variables
from cfo._problem.specification import Specification
from cfo._problem.tolerances import Tolerance
from cfo._result import Margin
from cfo._types import Array

WORST, MEAN, SUM = OVER_CASES = "worst", "mean", "sum"
UNNAMED: Mapping[str, Mapping[str, Any]] = {"": {}}  # the one case of a problem that has none


class Cases:
    """Turns designs into runs, one for each case, and the runs' values into the design's.

    A run is a design with one case's values, followed by the constants that only the cases name.

    `variables` are a run's. `design` is any design: it has the values of the constants that the
    cases replace. `tolerances` are those of the cases' own values.
    """

    def __init__(
        self,
        values: Mapping[str, Mapping[str, Any]],
        over: str,
        variables: Variables,
        design: Array,
        tolerances: Mapping[str, Tolerance] = {},
    ) -> None:
        self.names = list(values)
        self.over = over
        self.values = values
        self.are_named = values is not UNNAMED
        self._design = design
        self._width = len(variables)
        constants = list(values[self.names[0]])
        self.columns = np.array([variables.names.index(name) for name in constants], int)
        scales = [variables.scales[column] for column in self.columns]
        self._table = np.array(
            [
                [s.stored(case[name]) for name, s in zip(constants, scales, strict=True)]
                for case in values.values()
            ],
            design.dtype,
        )
        self.have_tolerances = bool(tolerances)
        self._places = {tuple(row): k for k, row in enumerate(self._table.tolist())}
        self._tolerances = [(variables.names.index(n), one) for n, one in tolerances.items()]

    def __len__(self) -> int:
        return len(self.names)

    def runs(self, parts: Array) -> Array:
        """Make the runs of designs or built parts: the first one in every case, then the next."""
        own = len(self._design)
        runs: Array = np.empty((len(parts), len(self), self._width), parts.dtype)
        runs[..., :own] = parts[:, None, :own]
        runs[..., self.columns] = self._table
        runs = runs.reshape(-1, self._width)
        for (column, one), shifts in zip(self._tolerances, parts[:, own:].T, strict=False):
            each = shifts.repeat(len(self)).tolist()
            runs[:, column] = list(map(one.built, runs[:, column].tolist(), each))
        return runs

    def designs(self, runs: Array) -> Array:
        """Return the design of each run."""
        designs = runs[:, : len(self._design)].copy()
        own = self.columns < len(self._design)
        designs[:, self.columns[own]] = self._design[self.columns[own]]
        return designs

    def find(self, runs: Array) -> list[int | None]:
        """Find each run's case, or None if it has the values of none."""
        return [self._places.get(tuple(row)) for row in runs[:, self.columns].tolist()]

    def combine(self, fitness: Array) -> Array:
        """Combine a row of cases into each design's fitness. A failure in one is the design's."""
        combined: Array = fitness.min(axis=1)
        if self.over != WORST:
            with np.errstate(all="ignore"):
                total = fitness.cumsum(axis=1)[:, -1]
                if self.over == MEAN:
                    total = total / len(self)
            combined = np.where(combined == -np.inf, combined, total)
        return combined

    def margins(
        self,
        specification: Specification,
        design: Array,
        outputs: list[Outputs],
        reaches: Mapping[str, float],
    ) -> list[list[Margin]]:
        """List each constraint's margin in each case."""
        runs = zip(self.names, self.runs(design[None]), outputs, strict=True)
        by_case = [
            [Margin(*one, name or None) for one in specification.margins(run, named, reaches)]
            for name, run, named in runs
        ]
        return [list(margins) for margins in zip(*by_case, strict=False)]

    def settings(self) -> dict[str, Any]:
        """Describe the cases for a stored format."""
        plain = {
            name: {k: float(v) if is_number(v) else label_of(v) for k, v in case.items()}
            for name, case in self.values.items()
        }
        if not self.are_named:
            return {}
        return {"cases": plain, "over_cases": self.over}


def tightest(margins: list[Margin]) -> Margin:
    """Pick the smallest of one constraint's margins. A missing one counts as the smallest."""
    return min(margins, key=lambda one: (not math.isnan(one.margin), one.margin))
