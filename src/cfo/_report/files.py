"""Writes report.html, evaluations.tsv and front.tsv."""

import html
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from cfo._problem.model import DESIGN_FILE, READINGS_FILE
from cfo._public import public
from cfo._report.page import page
from cfo._result import Status, details_of
from cfo._store.folder import (
    journal_in,
    replacing,
    unless_locked,
    write_rows,
)
from cfo._study.columns import front_columns, run_columns
from cfo._study.stored import StoredSearch
from cfo._study.survey import Survey

_SUFFIXES = (".html", ".htm")
PAGE = "report.html"
TABLE = "evaluations.tsv"
FRONT = "front.tsv"


if TYPE_CHECKING:
    _Path = Path
else:
    _Path = type(Path())  # Python 3.11 lets only this be subclassed


class _Page(_Path):
    """The path of a report, which a notebook shows as the page itself."""

    def _repr_html_(self) -> str | None:
        if not (self.suffix.lower() in _SUFFIXES and self.is_file()):  # as for its `parent`
            return None
        page = html.escape(self.read_text("utf-8"))
        style = "width: 99%; height: 40em; border: 1px solid #ccc; background: white"
        return f'<iframe sandbox title="Report" style="{style}" srcdoc="{page}"></iframe>'

    def __repr__(self) -> str:
        return repr(Path(self))

    def __reduce__(self) -> tuple[type[Path], tuple[str]]:
        return Path, (str(self),)


@public
def report(source: str | os.PathLike[str], path: str | os.PathLike[str] | None = None) -> Path:
    """Write the report of a journal or a result folder as one HTML file, and return its path.

    By default that is report.html beside the journal. The model is not run. The prices, the slopes
    and a measured yield are in it once `cfo.analyze` has been given the same journal.
    In a notebook, the path shows the page.
    """
    given = getattr(source, "path", source)
    if not isinstance(given, str | os.PathLike):
        raise TypeError(
            "source must be the path of a journal, or of a result folder, got a "
            f"{type(source).__name__}"
        )
    journal = journal_in(Path(given).expanduser())
    if path is None:
        target = journal.with_name(PAGE)
    else:
        target = Path(path).expanduser()
    if target.is_dir():
        target = target / PAGE
    if target.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"path must end in .html, got {os.fspath(target)!r}")
    text = _page_of(Survey(StoredSearch.read(journal)))
    target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(target) as temporary:
        temporary.write_text(text, encoding="utf-8")
    return _Page(target)


def write_report(stored: StoredSearch, out: Path) -> list[Path]:
    """Write the report and the tables of runs. Returns the files that another program holds."""
    survey = Survey(stored)
    locked: list[Path] = []
    out.mkdir(parents=True, exist_ok=True)
    with unless_locked(out / TABLE, locked) as path:
        header, columns = zip(*run_columns(survey), strict=True)
        write_rows(path, header, zip(*columns, strict=True))
    with unless_locked(out / FRONT, locked) as path:
        if survey.specification.goals:
            table = front_columns(survey)
            write_rows(path, list(table), zip(*table.values(), strict=True))
        else:
            path.unlink(missing_ok=True)
    with unless_locked(out / PAGE, locked) as path, replacing(path) as temporary:
        temporary.write_text(_page_of(survey), encoding="utf-8")
    return locked


def _page_of(survey: Survey) -> str:
    journal = survey.stored.path
    outcome = ""
    if Path(f"{journal}-lock").exists():
        outcome = "The search is still running, or was killed."
    elif survey.result.status is not Status.RUNNING:
        outcome = f"The latest search ended with: {details_of(survey.result).outcome}"
    return page(survey, outcome, _readings(journal.parent / "best", survey))


def _readings(folder: Path, survey: Survey) -> dict[str, list[str]]:
    """Load the lines that the best run's outputs came from, if the folder is that run's."""
    with suppress(OSError, ValueError, LookupError):
        if survey.best is None:
            design = {}
        else:
            design = survey.design(survey.best)
        kept = json.loads((folder / DESIGN_FILE).read_bytes())
        unwritten = survey.problem.description.unwritten
        if kept == {name: value for name, value in design.items() if name not in unwritten}:
            return dict(json.loads((folder / READINGS_FILE).read_bytes())["lines"])
    return {}
