"""`cfo.load`, and what it returns."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cfo._display import Sections, frame_of, require_pandas
from cfo._errors import JournalError
from cfo._public import public
from cfo._result import Result, sections_of, with_tables
from cfo._store.folder import JOURNAL, journal_in, read_folder, read_record
from cfo._store.journal.database import read_file
from cfo._study.choice import digest_of
from cfo._study.columns import run_columns
from cfo._study.plotted import plotted
from cfo._study.stored import StoredSearch
from cfo._study.survey import Survey
from cfo._types import Array

if TYPE_CHECKING:
    from pandas import DataFrame


@public
@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Saved:
    """A stored search, under the names of a fitted optimizer's attributes.

    It has `result_`, `bounds_`, `runs_`, `history_`, `convergence_` and `trajectories_`, the
    direction `maximize`, and the path of its `journal`. `settings` has the problem's name, its
    variables, the method and its options.
    """

    settings: dict[str, Any]
    maximize: bool
    journal: Path | None
    result_: Result
    bounds_: Array
    runs_: Array
    history_: Array
    convergence_: Array
    trajectories_: Array | None

    def __post_init__(self) -> None:
        with_tables(self.result_, plotted(self))

    @property
    def variables_(self) -> list[dict[str, Any]]:
        """For each variable, its `name`, `bounds` and kind."""
        return list(self.settings["variables"])

    def pick(
        self,
        *limits: str | Sequence[str],
        constraints: str | Sequence[str] | Mapping[str, str] | None = None,
        value: str | Sequence[str] | Mapping[str, str] | None = None,
    ) -> Result:
        """Find the best stored design under another specification. Nothing is run or written.

        Parameters
        ----------
        limits
            Expressions such as "cost <= 4000", which must hold besides the constraints.
        constraints
            In place of the search's own. An empty list drops them all.
        value
            In place of the search's own. It keeps the search's direction, unless it is given as
            `{"cost": "minimize"}`. With several goals, the result has their front.

        Returns
        -------
        Result
            If no stored design meets the limits, `success` is false, and it has the closest one.
        """
        texts: list[Any] = []
        for given in limits:
            if isinstance(given, list | tuple):
                texts += given
            else:
                texts += [given]
        return self._stored.pick(texts, constraints, value)

    def to_frame(self) -> DataFrame:
        """Make a pandas data frame with a row for each paid run, and evaluations.tsv's columns."""
        require_pandas()
        columns = {}
        for name, cells in run_columns(Survey(self._stored), keeps_arrays=True):
            has_text = any(isinstance(cell, str) for cell in cells)
            if has_text:
                columns[name] = cells
            else:
                columns[name] = list(map(_as_number, cells))
        return frame_of(columns)

    def __repr__(self) -> str:
        return self._sections().as_text()

    def _repr_html_(self) -> str:
        return self._sections().as_html()

    def _sections(self) -> Sections:
        if self.journal is None:
            journal = []
        else:
            journal = [str(self.journal)]
        return Sections({**sections_of(self.result_).lines, "journal": journal})

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the runs, which are read again from the journal."""
        return {name: one for name, one in vars(self).items() if name != "_stored"}

    @cached_property
    def _stored(self) -> StoredSearch:
        if self.journal is None:
            raise JournalError("this result folder has no journal.sqlite, and so no runs")
        return StoredSearch.read(self.journal)


def _as_number(cell: object) -> Any:
    if isinstance(cell, np.longdouble):
        return float(cell)
    if cell is None:
        return math.nan
    return cell


@public
def load(folder: str | os.PathLike[str]) -> Saved:
    """Read a result folder or a journal, also while its search runs or after it was killed.

    What it returns has the search's `result_`, `pick` to ask what if, and `to_frame`. The functions
    of `cfo.plot` take it too.
    """
    given = getattr(folder, "path", folder)
    if not isinstance(given, str | os.PathLike):
        raise TypeError(
            f"folder must be the path of a journal or a result folder, got {given!r:.80}"
        )
    path = Path(given).expanduser()
    journal = journal_in(path)
    record = None
    if not path.is_file():
        record = read_record(path)
    if record is not None and _is_current(record, journal):
        return Saved(**read_folder(path, record))
    if not journal.is_file():
        raise FileNotFoundError(
            f"{path} is no journal, and has no result.json. `cfo run --out` writes both."
        )
    return _of_journal(StoredSearch.read(journal))


def _is_current(record: dict[str, Any], journal: Path) -> bool:
    """Tell whether a folder's result is that of the latest search in its journal."""
    try:
        choice = read_file(journal, with_runs=False).current_choice
    except JournalError:  # the result is then all that there is
        return True
    if choice is None:
        return False
    is_older = "outcome" not in choice
    return is_older or digest_of(choice) == record.get("choice")


def _of_journal(stored: StoredSearch) -> Saved:
    """Make a `Saved` of a journal alone."""
    problem = stored.problem
    tables = stored.tables(problem)
    tables["journal"] = stored.path
    saved = Saved(
        settings={
            "problem": stored.title,
            "built_in": None,
            "goal": "maximize" if tables["maximize"] else "minimize",
            "method": "hybrid" if "name" in stored.method else "cfo",
            "options": {},
            "variables": tables.pop("variables_"),
        },
        result_=stored.result,
        **tables,
    )
    vars(saved)["_stored"] = stored
    return saved


def saved_of(fitted: Any, settings: dict[str, Any], out: Path) -> Saved:
    """Make what `load` would give once an optimizer's folder has been written."""
    return Saved(
        settings=settings,
        maximize=fitted.maximize,
        journal=out / JOURNAL,
        result_=fitted.result_,
        bounds_=fitted.bounds_,
        runs_=fitted.runs_,
        history_=fitted.history_,
        convergence_=fitted.convergence_,
        trajectories_=getattr(fitted, "trajectories_", None),
    )
