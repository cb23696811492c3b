"""`cfo.load`, and what it returns."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cfo._errors import JournalError
from cfo._public import public
from cfo._result import Result
from cfo._store.folder import JOURNAL, journal_in, read_folder, read_record
from cfo._store.journal.database import read_file
from cfo._study.choice import digest_of
from cfo._study.stored import StoredSearch
from cfo._types import Array


@public
@dataclass(frozen=True, eq=False, kw_only=True)
class Saved:
    """A stored search, under the names of a fitted optimizer's attributes.

    `settings` has the problem's name, its variables, the method and its options.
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

    @property
    def variables_(self) -> list[dict[str, Any]]:
        """For each variable, its `name`, `bounds` and kind."""
        return list(self.settings["variables"])

    @cached_property
    def _stored(self) -> StoredSearch:
        if self.journal is None:
            raise JournalError("this result folder has no journal.sqlite, and so no runs")
        return StoredSearch.read(self.journal)


@public
def load(folder: str | os.PathLike[str]) -> Saved:
    """Read a result folder or a journal, also while its search runs or after it was killed.

    The functions of `cfo.plot` take what this returns.
    """
    path = Path(getattr(folder, "path", folder)).expanduser()
    journal = journal_in(path)
    record = None if path.is_file() else read_record(path)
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
    problem = stored.problem
    space, is_maximized = problem.design_space, problem.specification.sign > 0
    saved = Saved(
        settings={
            "problem": stored.title,
            "built_in": None,
            "goal": "maximize" if is_maximized else "minimize",
            "method": "hybrid" if "name" in stored.method else "cfo",
            "options": {},
            "variables": space.variables.settings(),
        },
        maximize=is_maximized,
        journal=stored.path,
        result_=stored.result,
        bounds_=np.column_stack([space.lower, space.upper]),
        runs_=np.empty(0, [("evaluations", np.int64)]),
        history_=np.empty(0, [("step", np.int64)]),
        convergence_=stored.convergence(),
        trajectories_=None,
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
