"""The result folder that `cfo ask` and `cfo tell` share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cfo
from cfo._cli.console import complain, journal_mistake
from cfo._problem.model import description_of
from cfo._problem_file.job import Job, Optimizer
from cfo._problem_file.reader import load_problem
from cfo._store import folder as _folder
from cfo._store.journal.lock import locked

_COPY = "cfo-problem.toml"
_PATIENCE = 600  # seconds, for another command's turn


class ExperimentFolder:
    def __init__(self, path: Path, problem: Path, job: Job) -> None:
        self.path, self._problem, self.job = path, problem, job
        self.outputs = list(description_of(job.model).outputs or ())

    def start(self, **options: Any) -> cfo.AskTell:
        try:
            return self.job.start(journal=self.path / _folder.JOURNAL, **options)
        except cfo.JournalError as error:
            raise journal_mistake(error) from None

    def close(self, search: cfo.AskTell) -> Optimizer:
        """Save the result so far. Returns the fitted optimizer."""
        result = search.result
        search.close()
        fitted: Optimizer = search.fitted
        fitted.result_, place = result, _folder.place_of(self._problem, self.path)
        with _folder.replacing(self.path / _COPY) as temporary:
            temporary.write_bytes(self._problem.read_bytes())
        settings = self.job.settings(self.job.optimizer())
        settings |= {"variables": self.job.variable_settings(fitted), "problem_file": place}
        for path in _folder.save(_folder.as_saved(fitted, settings, self.path), self.path):
            complain(f"{path} is out of date: it is open in another program, or read-only")
        return fitted


@contextmanager
def opened(path: Path, problem: Path | None = None) -> Iterator[ExperimentFolder]:
    """Commands take turns. Without a `problem` file, it is that of the last `cfo ask`."""
    job = load_problem(problem) if problem else None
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
        yield ExperimentFolder(path, problem, job or load_problem(problem))
