"""The result folder that `cfo ask` and `cfo tell` share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cfo._cli.console import complain
from cfo._estimators.base import present
from cfo._problem.model import description_of
from cfo._problem_file.job import Job, Optimizer
from cfo._problem_file.reader import load_problem, read_job
from cfo._store import folder as _folder
from cfo._store.journal.lock import locked
from cfo._store.journal.writer import FolderJournal
from cfo._study.session import Session

_COPY = "cfo-problem.toml"
_PATIENCE = 600  # seconds, for another command's turn


class ExperimentFolder:
    def __init__(self, path: Path, problem: Path, job: Job) -> None:
        self.path = path
        self._problem = problem
        self.job = job
        job.require_experiment()
        self.outputs = list(description_of(job.model).outputs or ())

    def prepare(self, journal: FolderJournal | None = None, **options: Any) -> Session:
        """Parse the problem, with these options in place of the file's."""
        journal = journal or FolderJournal(self.path / _folder.JOURNAL)
        self._optimizer, session = self.job.prepare(journal=journal, **options)
        return session

    def save(self, session: Session) -> Optimizer:
        """Save the result of a search that was closed. Returns the fitted optimizer."""
        fitted = present(self._optimizer, session)
        place = _folder.place_of(self._problem, self.path)
        with _folder.replacing(self.path / _COPY) as temporary:
            temporary.write_bytes(self._problem.read_bytes())
        settings = self.job.settings(self.job.optimizer())
        settings |= {"variables": self.job.variable_settings(fitted), "problem_file": place}
        for path in _folder.save(fitted, settings, self.path):
            complain(f"{path} is out of date: it is open in another program, or read-only")
        return fitted


@contextmanager
def opened(path: Path, problem: Path | None = None) -> Iterator[ExperimentFolder]:
    """Open the folder once no other command has it.

    Without a `problem` file, the problem is that of the last `cfo ask`.
    """
    job = None
    if problem:
        job = load_problem(problem)
    if path.exists() and not path.is_dir():
        raise ValueError(f"the result folder must be a folder, got the file {path}")
    if job is None and not (path / _COPY).exists():
        raise ValueError(f"{path} is no result folder of `cfo ask PROBLEM --out {path}`")
    if job:
        job.require_experiment()
    path.mkdir(parents=True, exist_ok=True)
    with locked(path / _COPY, _PATIENCE):
        settings = (_folder.read_record(path) or {}).get("settings", {})
        problem = problem or path / settings.get("problem_file", _COPY)
        if not problem.is_file():
            complain(f"{os.path.normpath(problem)} is gone. Its copy {path / _COPY} now counts.")
            problem = path / _COPY
        yield ExperimentFolder(path, problem, job or read_job(problem))
