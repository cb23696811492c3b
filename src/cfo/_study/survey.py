"""The facts that the report shows: a journal's answer, and the runs behind it."""

import re
from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np

from cfo._problem.outputs import Outputs
from cfo._result import Margin, details_of
from cfo._store.journal.reader import outputs_with_expressions
from cfo._study.answer import decide, margins_by_case, result_for
from cfo._study.stored import KNOWN, StoredSearch
from cfo._study.table import FAILED, FEASIBLE, INFEASIBLE
from cfo._types import Array, Record

_NUMBER = re.compile(r"[-+]?\d[\d.]*(?:e[-+]?\d+)?")


class Survey:
    """A journal's answer and its runs, with an entry for each row in every array.

    `verdicts` and `origins` are the runs' own. `values`, `violations` and `states` are those of
    whole designs, and stand at the last run of each. So does `best`, and with several goals the
    `front`.
    """

    def __init__(self, stored: StoredSearch) -> None:
        self.stored = stored
        self.problem = stored.problem
        self.specification = stored.problem.specification
        self.cases = stored.problem.all_cases
        self.x = stored.table.x
        self.origins = stored.origins
        self.is_paid = stored.origins != KNOWN
        self.designs = designs = stored.designs
        self.verdicts = designs.verdicts
        self.values = designs.values.astype(float)
        self.violations = designs.violations
        self.serves = np.isin(np.arange(len(self.x)), designs.candidates)
        self.states = np.select(
            [self.verdicts == FAILED, ~self.serves, self.violations > 0],
            [FAILED, "", INFEASIBLE],
            FEASIBLE,
        )

        self._decision = decide(self.problem, stored.table, stored.choice, designs)
        self.result = result_for(self._decision, stored.choice)
        self.is_feasible = details_of(self.result).is_feasible
        self.repeats = len(self._decision.repeats)
        self.best: int | None = None
        if self.repeats:
            place = self._decision.repeats[-1]
            if self.specification.sign * self.values[place] > -np.inf:
                self.best = place
        if self._decision.front is None:
            self.front = np.empty(0, int)
        else:
            self.front = self._decision.front

    @cached_property
    def outputs(self) -> list[Outputs]:
        """Each run's outputs, with its named expressions."""
        return outputs_with_expressions(self.specification, self.x, self.stored.table.runs)

    @property
    def best_runs(self) -> Array:
        """The best design's run in each case."""
        assert self.best is not None
        runs: Array = self.x[self.designs.members[self.best]]
        return runs

    @cached_property
    def best_outputs(self) -> list[Outputs]:
        """The best design's outputs in each case, with the named expressions."""
        each = self.designs.outputs_at(self._decision.repeats)
        return list(map(self.specification.with_expressions, self.best_runs, each))

    @cached_property
    def analysis(self) -> Record | None:
        if self.best is None:
            return None
        return self.stored.analysis_of(self.result.x)

    @property
    def seconds(self) -> Array:
        return np.array([run.seconds for run in self.stored.table.runs], float)

    @cached_property
    def variables(self) -> list[Record]:
        return self.specification.variables.settings()

    @property
    def own(self) -> list[int]:
        """The variables that no case sets."""
        return [k for k in range(len(self.variables)) if k not in self.cases.columns]

    @property
    def free(self) -> list[int]:
        free: list[int] = self.problem.design_space.free.tolist()
        return [column for column in free if column not in self.cases.columns]

    def standard_errors(self) -> dict[str, float]:
        """Take them from an analysis, or else from the search's runs if they suffice."""
        if self.analysis:
            return dict(self.analysis.get("standard_errors", {}))
        return self.result.standard_errors

    def titled(self, text: str) -> str:
        """Add an expression's unit in brackets, if it has one."""
        unit = self.problem.unit(text)
        if unit:
            return f"{text} ({unit})"
        return text

    def design(self, place: int) -> dict[str, Any]:
        return self.specification.variables.labelled(self.x[place])

    def margins_by_case(self) -> list[list[Margin]]:
        """For each constraint, list its margin in each case."""
        return margins_by_case(self._decision, self.stored.choice)

    def failures(self) -> list[tuple[str, list[int]]]:
        """Group the failed runs by cause, the commonest first, each with one of its messages."""
        groups = defaultdict(list)
        for place in np.flatnonzero(self.verdicts == FAILED).tolist():
            first_line = self.cause(place).partition("\n")[0]
            groups[_NUMBER.sub("#", first_line)[:200]].append(place)
        ordered = sorted(groups.values(), key=len, reverse=True)
        return [(self.cause(places[0]), places) for places in ordered]

    def cause(self, place: int) -> str:
        """Say why a run failed, without its design."""
        error = self.designs.scored.errors[place]
        run = self.x[place]
        if error is None:
            return f"the value is {self.designs.scored.fun[place]}".replace("nan", "NaN")
        if np.isnan(run).any():  # it has a choice that is gone
            return error
        return error.replace(f" at {self.specification.variables.show(run)}", "", 1)
