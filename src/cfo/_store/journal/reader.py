"""Reads a journal into arrays, with every run scored by the latest specification."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cfo._errors import ReturnValueError
from cfo._problem.columns import Columns
from cfo._problem.expressions.nodes import Fault
from cfo._problem.outputs import Outputs, is_public, output_columns
from cfo._problem.problem import rebuild
from cfo._problem.specification import Score, Specification
from cfo._public import public
from cfo._store.journal.database import read_file
from cfo._store.journal.tables import Contents
from cfo._store.reuse.remap import Remapped, Terminology, by_layout, points_of, precision_of, remap
from cfo._store.runs import in_bulk
from cfo._types import Array


@public
@dataclass(frozen=True, eq=False)
class Evaluations:
    """A journal's paid runs, in the order in which they finished.

    Attributes
    ----------
    x, fun
        The designs, a row each, and their values. `fun` is NaN where a run failed, or lacks an
        output that the latest search needs.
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


class Scored(NamedTuple):
    """Rows of a journal under its latest specification. `faults` are why runs have no score."""

    specification: Specification
    remapped: Remapped
    scores: dict[int, Score]
    faults: dict[int, str]
    columns: Columns
    evaluations: Evaluations


@public
def read_journal(path: str | os.PathLike[str]) -> Evaluations:
    """Read a journal into arrays. A search may be writing to it at the same time."""
    contents = read_file(Path(path))
    contents.rows = [row for row in contents.rows if row.is_paid]
    scored = score_all(contents)
    if not contents.spec["expressions"]:
        return scored.evaluations
    return replace(scored.evaluations, outputs=output_columns(with_expressions(scored)))


@in_bulk()
def with_expressions(scored: Scored) -> list[Outputs]:
    """Each run's outputs."""
    outputs = (run.named for run in scored.remapped.runs)
    return list(map(scored.specification.with_expressions, scored.remapped.designs, outputs))


@in_bulk()
def score_all(contents: Contents) -> Scored:
    spec, model = contents.spec, contents.problem
    definitions = spec["definitions"]
    specification = rebuild(spec, model["by_name"], [*filter(is_public, definitions)] or None)
    terminology = Terminology(
        specification.variables, definitions, model["vouched"], model["defaults"]
    )
    remapped = remap(contents, terminology)
    fun = np.full(len(remapped.runs), np.nan, remapped.designs.dtype)
    scores, faults = {}, {}
    for place, run in enumerate(remapped.runs):
        if run.outputs is None and (run.error or specification.is_plain):
            fun[place] = run.value
        elif not (remapped.is_stale[place] or specification.lacks(run.named)):
            try:
                scores[place] = specification.score(remapped.designs[place], run.named)
                fun[place] = scores[place].value
            except (Fault, ReturnValueError) as fault:
                faults[place] = str(fault)
    columns = Columns()
    violation, table = columns.tabulate(scores, len(fun))
    evaluations = Evaluations(
        x=remapped.designs,
        fun=fun,
        constraints=np.empty((len(fun), 0)) if table is None else table,
        constraint_violation=violation,
        errors=[run.error or faults.get(place) for place, run in enumerate(remapped.runs)],
        problem=_problem(contents),
        variables=_variable_columns(contents, specification.variables.names),
        outputs=output_columns([run.named for run in remapped.runs]),
        seconds=np.array([run.seconds for run in remapped.runs], float),
    )
    return Scored(specification, remapped, scores, faults, columns, evaluations)


def _variable_columns(contents: Contents, names: list[str]) -> dict[str, Array]:
    """With the text of each choice, and with variables that only earlier fits had."""
    count, dtype, by_name = len(contents.rows), precision_of(contents), contents.problem["by_name"]
    columns: dict[str, Array] = {name: np.full(count, np.nan, dtype) for name in names}
    for layout, places, rows in by_layout(contents):
        stored = zip(layout.variables.values(), points_of(rows, dtype).T, strict=True)
        for name, (labels, values) in zip(
            layout.variables if by_name else names, stored, strict=True
        ):
            column = columns.setdefault(name, np.full(count, np.nan, dtype))
            if labels is not None:
                column = columns[name] = column.astype(object)
                values = np.array(labels, object)[values.astype(int)]
            column[places] = values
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
