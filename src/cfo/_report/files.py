"""Writes report.html, evaluations.tsv and front.tsv."""

import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cfo._problem.model import DESIGN_FILE, READINGS_FILE
from cfo._problem.outputs import VALUE, output_columns
from cfo._problem.scales import is_number, label_of
from cfo._public import public
from cfo._report.page import page
from cfo._report.survey import Survey
from cfo._result import Status, details_of
from cfo._store.folder import (
    MOST_ENTRIES,
    journal_in,
    replacing,
    unless_locked,
    write_rows,
)
from cfo._study.stored import StoredSearch
from cfo._study.table import FAILED
from cfo._types import Array

PAGE, TABLE, FRONT = "report.html", "evaluations.tsv", "front.tsv"


@public
def report(source: str | os.PathLike[str], path: str | os.PathLike[str] | None = None) -> Path:
    """Write the report of a journal or a result folder as one HTML file, and return its path.

    By default that is report.html beside the journal. The model is not run. The prices, the slopes
    and a measured yield are in it once `cfo.analyze` has been given the same journal.
    """
    given = getattr(source, "path", source)
    if not isinstance(given, str | os.PathLike):
        raise TypeError(
            "source must be the path of a journal, or of a result folder, got a "
            f"{type(source).__name__}"
        )
    journal = journal_in(Path(given).expanduser())
    target = journal.with_name(PAGE) if path is None else Path(path).expanduser()
    target = target / PAGE if target.is_dir() else target
    if target.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"path must end in .html, got {os.fspath(target)!r}")
    text = _page_of(Survey(StoredSearch.read(journal)))
    target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(target) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return target


def write_report(stored: StoredSearch, out: Path) -> list[Path]:
    """Write the report and the tables of runs. Returns the files that another program holds."""
    survey = Survey(stored)
    locked: list[Path] = []
    out.mkdir(parents=True, exist_ok=True)
    with unless_locked(out / TABLE, locked) as path:
        header, columns = zip(*_columns(survey), strict=True)
        write_rows(path, header, zip(*columns, strict=True))
    with unless_locked(out / FRONT, locked) as path:
        if survey.specification.goals:
            table = _front_columns(survey)
            write_rows(path, list(table), zip(*table.values(), strict=True))
        else:
            path.unlink(missing_ok=True)
    with unless_locked(out / PAGE, locked) as path, replacing(path) as temporary:
        temporary.write_text(_page_of(survey), encoding="utf-8")
    return locked


def _page_of(survey: Survey) -> str:
    journal, outcome = survey.stored.path, ""
    if Path(f"{journal}-lock").exists():
        outcome = "The search is still running, or was killed."
    elif survey.result.status is not Status.RUNNING:
        outcome = f"The latest search ended with: {details_of(survey.result).outcome}"
    return page(survey, outcome, _readings(journal.parent / "best", survey))


def _readings(folder: Path, survey: Survey) -> dict[str, list[str]]:
    """The lines that the best run's outputs were read from, if the folder is that run's."""
    with suppress(OSError, ValueError, LookupError):
        design = {} if survey.best is None else survey.design(survey.best)
        kept = json.loads((folder / DESIGN_FILE).read_bytes())
        if kept == {name: v if is_number(v) else label_of(v) for name, v in design.items()}:
            return dict(json.loads((folder / READINGS_FILE).read_bytes())["lines"])
    return {}


def _columns(survey: Survey) -> Iterator[tuple[str, list[Any]]]:
    """A name of ours gives way to the user's, by taking an underscore."""
    paid, runs = np.flatnonzero(survey.is_paid), survey.designs.scored
    variables = survey.stored.variables
    outputs = output_columns([survey.outputs[place] for place in paid], with_hidden=True)
    outputs = {k: v for k, v in outputs.items() if k not in variables or k == VALUE}
    only_failures = np.isnan(outputs.get(VALUE, np.nan)).all()  # a failure's NaN has that name too
    if (survey.specification.value is None or only_failures) and VALUE not in variables:
        outputs.pop(VALUE, None)
    taken = {name.lower() for name in (*variables, *outputs)}

    def own(name: str) -> str:
        return own(f"{name}_") if name in taken else name

    yield own("run"), list(range(1, len(paid) + 1))
    if survey.cases.are_named:
        yield (
            own("case"),
            [survey.cases.names[k] if k >= 0 else None for k in survey.designs.case[paid]],
        )
    yield from _variable_columns(survey, paid)
    yield from _output_columns(outputs)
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


def _front_columns(survey: Survey) -> dict[str, list[Any]]:
    """The goals and the variables. Without cases, the outputs too."""
    front, places = survey.result.front, survey.front
    assert front is not None
    columns = dict(zip(front.goals, map(_cells, front.fun.T), strict=True))
    own = {survey.variables[column]["name"] for column in survey.own}
    for name, cells in _variable_columns(survey, places):
        if name in own:
            is_shadowed = columns.get(name, cells) != cells  # as by its own sum over the cases
            columns[f"{name}_" if is_shadowed else name] = cells
    if not survey.cases.are_named:
        for name, cells in _output_columns(front.outputs):
            columns.setdefault(name, cells)
    return columns


def _variable_columns(survey: Survey, places: Array) -> Iterator[tuple[str, list[Any]]]:
    whole = {one["name"] for one in survey.variables if one.get("integer")}
    for name, column in survey.stored.variables.items():
        cells = _cells(column[places])
        if name in whole:
            cells = [int(x) if isinstance(x, float) and x.is_integer() else x for x in cells]
        yield name, cells


def _output_columns(outputs: dict[str, Array]) -> Iterator[tuple[str, list[Any]]]:
    for name, column in outputs.items():
        if column.ndim == 1:
            yield name, _cells(column)
        elif column.shape[1] <= MOST_ENTRIES:
            yield from ((f"{name}[{k}]", _cells(entries)) for k, entries in enumerate(column.T))
        else:
            inner, sizes = (
                (f"abs({name})", np.abs(column)) if np.iscomplexobj(column) else (name, column)
            )
            yield f"min({inner})", _cells(np.fmin.reduce(sizes, axis=1))
            yield f"max({inner})", _cells(np.fmax.reduce(sizes, axis=1))


def _cells(column: Any) -> list[Any]:
    return [None if cell != cell else cell for cell in column.tolist()]
