"""Reads a journal into arrays, with every run scored by the latest specification."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cfo._display import Excerpt, frame_of, spread, unused_name
from cfo._problem.outputs import VALUE, Outputs, output_columns
from cfo._problem.problem import Problem
from cfo._problem.specification import Specification
from cfo._public import public
from cfo._store.folder import journal_in
from cfo._store.journal.database import read_file
from cfo._store.journal.tables import Contents
from cfo._store.reuse.remap import Remapped, Terminology, by_layout, points_of, precision_of, remap
from cfo._store.runs import Run, in_bulk
from cfo._store.scores import score_runs
from cfo._types import Array

if TYPE_CHECKING:
    from pandas import DataFrame


@public
@dataclass(frozen=True, eq=False, repr=False)
class Evaluations:
    """A journal's paid runs, in the order in which they finished.

    Attributes
    ----------
    x, fun
        The designs, a row each, and their values. `fun` is NaN where a run failed, lacks an
        output that the latest search needs, or is from before the model changed.
    constraints, constraint_violation
        The constraints in the form `g <= 0`, a row per run, and the sum of their excesses.
    errors
        Each run's error message, or None.
    problem
        The model's name, and the latest search's bounds, direction and so on.
    variables, outputs
        Columns by name, with a problem file's expressions among the outputs.
        An output that is an array has a row per run, filled up with NaN.
    seconds
        How long each run took, or NaN.
    """

    x: Array
    fun: Array
    constraints: Array
    constraint_violation: Array
    errors: list[str | None]
    problem: dict[str, Any]
    variables: dict[str, Array] = field(default_factory=dict)
    outputs: dict[str, Array] = field(default_factory=dict)
    seconds: Array = field(default_factory=lambda: np.empty(0))

    def to_frame(self) -> DataFrame:
        """Make a pandas data frame with a row for each run.

        It has the variables, the outputs, `value`, `violation`, `seconds` and `failure`.
        """
        outputs = {name: one for name, one in self.outputs.items() if name not in self.variables}
        if self.problem["value"] is None:  # the model's own value is `fun`
            outputs.pop(VALUE, None)
        columns: dict[str, Any] = spread(self.variables | outputs)
        own = self._scores() | {"seconds": self.seconds, "failure": self.errors}
        return frame_of(columns | {unused_name(name, columns): one for name, one in own.items()})

    def __repr__(self) -> str:
        return self._excerpt().as_text()

    def _repr_html_(self) -> str:
        return self._excerpt().as_html()

    def _scores(self) -> dict[str, Array]:
        violation = np.where(np.isnan(self.fun), np.nan, self.constraint_violation)
        return {VALUE: self.fun, "violation": violation}

    def _excerpt(self) -> Excerpt:
        if len(self.fun) == 1:
            caption = "1 run"
        else:
            caption = f"{len(self.fun):,} runs"
        lacking = np.count_nonzero(np.isnan(self.fun))
        if lacking:
            caption += f", {lacking:,} of them without a value"
        scores = self._scores()
        if not self.constraints.size:
            del scores["violation"]
        return Excerpt(caption, self.variables, scores)


@public
def read_journal(path: str | os.PathLike[str]) -> Evaluations:
    """Read a journal into arrays. A search may be writing to it at the same time."""
    contents = read_file(journal_in(Path(path)))
    contents.rows = [row for row in contents.rows if row.is_paid]
    problem, (designs, runs, is_stale) = open_runs(contents)
    specification = problem.specification
    scored = score_runs(specification, designs, runs, is_stale)
    set_aside = contents.ids_of_other_models("set_aside")
    scored.fun[np.isin([row.id or 0 for row in contents.rows], list(set_aside))] = np.nan
    return Evaluations(
        x=designs,
        fun=scored.fun,
        constraints=scored.rows,
        constraint_violation=scored.violation,
        errors=scored.errors,
        problem=_problem(contents),
        variables=variable_columns(contents, specification.variables.names),
        outputs=output_columns(outputs_with_expressions(specification, designs, runs)),
        seconds=np.array([run.seconds for run in runs], float),
    )


def problem_in(contents: Contents) -> Problem:
    """Rebuild the problem of a journal's latest search."""
    return Problem.from_record(contents.spec, contents.problem["by_name"], precision_of(contents))


@in_bulk()
def open_runs(contents: Contents) -> tuple[Problem, Remapped]:
    """Rebuild the latest search's problem, and put every run into its terms."""
    problem = problem_in(contents)
    model = contents.problem
    terminology = Terminology(
        problem.space.variables,
        contents.spec["definitions"],
        model["vouched"],
        model["defaults"],
        problem.description.unwritten,
    )
    return problem, remap(contents, terminology)


@in_bulk()
def outputs_with_expressions(
    specification: Specification, designs: Array, runs: list[Run]
) -> list[Outputs]:
    return list(map(specification.with_expressions, designs, (run.named for run in runs)))


def variable_columns(contents: Contents, names: list[str]) -> dict[str, Array]:
    """Make a column for each variable, also of earlier fits, with a choice's label as text."""
    count = len(contents.rows)
    dtype = precision_of(contents)
    by_name = contents.problem["by_name"]
    columns: dict[str, Array] = {name: np.full(count, np.nan, dtype) for name in names}
    for layout, places, rows in by_layout(contents):
        stored = zip(layout.variables.values(), points_of(rows, dtype).T, strict=True)
        own_names = list(layout.variables) if by_name else names
        for name, (labels, values) in zip(own_names, stored, strict=True):
            column = columns.setdefault(name, np.full(count, np.nan, dtype))
            if labels is not None:
                column = columns[name] = column.astype(object)
                values = np.array(labels, object)[values.astype(int)]
            column[places] = values
    for name in contents.spec.get("unwritten", ()):  # at the values with which the runs now count
        variables = problem_in(contents).space.variables
        scale = variables.scales[variables.names.index(name)]
        if name in columns and columns[name].dtype != object and not scale.labels:
            columns[name] = np.array([scale.nearest(value) for value in columns[name].tolist()])
    return columns


def _problem(contents: Contents) -> dict[str, Any]:
    search = contents.searches[contents.problem["search"]]
    variables = search.spec["variables"]
    return {
        "precision": contents.problem["precision"],
        "objective": contents.problem["objective"],
        "bounds": [variable["bounds"] for variable in variables],
        "integers": [k for k, variable in enumerate(variables) if variable.get("integer")],
        "goal": search.spec["goal"],
        "constraints": len(search.spec["constraints"]),
        "variables": variables,
        "value": search.spec.get("goals", search.spec["value"]),
        **search.method.get("format_1", {}),
    }
