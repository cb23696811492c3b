"""The columns of the tables of runs and of the front."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cfo._display import MOST_ENTRIES, spread, unused_name
from cfo._problem.outputs import VALUE, output_columns
from cfo._study.survey import Survey
from cfo._study.table import FAILED
from cfo._types import Array


def run_columns(survey: Survey, keeps_arrays: bool = False) -> Iterator[tuple[str, list[Any]]]:
    """List the columns of the paid runs. An empty cell is None.

    A long array is given by its least and greatest entries, unless the table `keeps_arrays`.
    """
    paid = np.flatnonzero(survey.is_paid)
    runs = survey.designs.scored
    variables = survey.stored.variables
    outputs = output_columns([survey.outputs[place] for place in paid], with_hidden=True)
    outputs = {k: v for k, v in outputs.items() if k not in variables or k == VALUE}
    only_failures = np.isnan(outputs.get(VALUE, np.nan)).all()  # a failure's NaN has that name too
    if (survey.specification.value is None or only_failures) and VALUE not in variables:
        outputs.pop(VALUE, None)

    def own(name: str) -> str:
        return unused_name(name, [*variables, *outputs])

    yield own("run"), list(range(1, len(paid) + 1))
    if survey.cases.are_named:
        yield (
            own("case"),
            [survey.cases.names[k] if k >= 0 else None for k in survey.designs.case[paid]],
        )
    yield from _variable_columns(survey, paid)
    yield from _output_columns(outputs, keeps_arrays)
    has_failed = survey.verdicts[paid] == FAILED
    if survey.specification.goals:
        yield own("front"), np.isin(paid, _runs_on_front(survey)).astype(int).tolist()
    else:
        yield own(VALUE), _cells(runs.fun[paid])
    yield (
        own("violation"),
        _cells(np.where(np.isnan(runs.fun), np.nan, runs.violation)[paid]),
    )
    yield own("verdict"), survey.verdicts[paid].tolist()
    yield own("seconds"), _cells(survey.seconds[paid].round(6))
    yield (
        own("failure"),
        [
            survey.cause(int(k)) if failed else None
            for k, failed in zip(paid, has_failed, strict=True)
        ],
    )


def _runs_on_front(survey: Survey) -> list[int]:
    return [run for place in survey.front.tolist() for run in survey.designs.members[place]]


def front_columns(survey: Survey) -> dict[str, list[Any]]:
    """Make the front's columns: the goals, the variables and, without cases, the outputs."""
    front = survey.result.front
    places = survey.front
    assert front is not None
    columns = dict(zip(front.goals, map(_cells, front.fun.T), strict=True))
    own = {survey.variables[column]["name"] for column in survey.own}
    for name, cells in _variable_columns(survey, places):
        if name in own:
            is_shadowed = columns.get(name, cells) != cells  # as by its own sum over the cases
            columns[f"{name}_" if is_shadowed else name] = cells
    if not survey.cases.are_named:
        for name, cells in _output_columns(front.outputs, keeps_arrays=False):
            columns.setdefault(name, cells)
    return columns


def _variable_columns(survey: Survey, places: Array) -> Iterator[tuple[str, list[Any]]]:
    whole = {one["name"] for one in survey.variables if one.get("integer")}
    for name, column in survey.stored.variables.items():
        cells = _cells(column[places])
        if name in whole:
            cells = [int(x) if isinstance(x, float) and x.is_integer() else x for x in cells]
        yield name, cells


def _output_columns(
    outputs: dict[str, Array], keeps_arrays: bool
) -> Iterator[tuple[str, list[Any]]]:
    """Yield a column for each output or entry, or a long array's least and greatest."""
    for name, column in outputs.items():
        if column.ndim == 1 or column.shape[1] <= MOST_ENTRIES:
            yield from ((title, _cells(one)) for title, one in spread({name: column}).items())
        elif keeps_arrays:
            yield name, list(column)
        else:
            inner = name
            sizes = column
            if np.iscomplexobj(column):
                inner = f"abs({name})"
                sizes = np.abs(column)
            yield f"min({inner})", _cells(np.fmin.reduce(sizes, axis=1))
            yield f"max({inner})", _cells(np.fmax.reduce(sizes, axis=1))


def _cells(column: Any) -> list[Any]:
    return [None if cell != cell else cell for cell in column.tolist()]
