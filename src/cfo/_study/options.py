"""The checked options that say how to evaluate and when to stop."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from cfo import _checks as checks
from cfo._errors import about, refusal

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from cfo._problem.problem import Problem
    from cfo._result import Result
    from cfo._store.journal.writer import Journal


class Display(Protocol):
    """Where a fit shows how far it is."""

    def show(
        self, evaluations: int, failed: int, value: float, violation: float, front: int | None
    ) -> None:
        """Show the counts, the best value and its violation, and any front's size."""

    def close(self) -> None:
        """End the display."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that both optimizers share, checked. `Optimizer` explains them."""

    sign: int  # fitness is sign * value
    max_evaluations: int | None
    max_time: float | None
    target: float | None
    patience: int | None
    callback: Callable[[Result], Any] | None
    skips_errors: bool
    n_jobs: int | None
    executor: Executor | None
    is_asynchronous: bool
    is_vectorized: bool
    shows_progress: bool
    caches: bool
    journal: Journal | None

    @property
    def order_matters(self) -> bool:
        """Whether a stop could cut the search at a place that depends on the order of its runs."""
        stops = self.max_evaluations, self.target, self.patience, self.callback
        return stops != (None, None, None, None)


def parse_options(
    problem: Problem,
    *,
    max_evaluations: object = None,
    max_time: object = None,
    target: object = None,
    patience: object = None,
    callback: object = None,
    on_error: object = "raise",
    n_jobs: object = None,
    executor: object = None,
    asynchronous: object = False,
    vectorized: object = False,
    progress: object = False,
    cache: object = False,
    journal: object = None,
) -> Options:
    """Check the options that both optimizers and an analysis share."""
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable or None, got {callback!r}")
    if max_time is not None:
        max_time = checks.real("max_time", max_time, 0, above=True)
    if target is not None:
        target = checks.real("target", target)
    if patience is not None:
        patience = checks.integer("patience", patience, 1)
    return Options(
        sign=problem.specification.sign,
        max_evaluations=_budget(max_evaluations, problem.runs_per_design),
        max_time=max_time,
        target=target,
        patience=patience,
        callback=callback,
        skips_errors=checks.choice("on_error", on_error, ("raise", "skip")) == "skip",
        n_jobs=_job_count(n_jobs),
        executor=_executor(executor),
        is_asynchronous=checks.flag("asynchronous", asynchronous),
        is_vectorized=checks.flag("vectorized", vectorized),
        shows_progress=checks.flag("progress", progress),
        caches=checks.flag("cache", cache),
        journal=parse_journal(journal),
    )


def parse_journal(given: Any) -> Journal | None:
    """Check the `journal` option, and return it as a `Journal`."""
    if given is None:
        return None
    from cfo._store.journal.writer import Journal

    if isinstance(given, Journal):
        journal = given
    else:
        journal = Journal(given)
    path: Any = journal.path
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise TypeError(f"journal must be a path, a cfo.Journal or None, got {path!r}")
    checks.flag("retry_failed", journal.retry_failed)
    return journal


def _budget(given: object, runs_per_design: int) -> int | None:
    if given is None:
        return None
    budget = checks.integer("max_evaluations", given, 1)
    if budget < runs_per_design:
        message = (
            f"max_evaluations must be at least {runs_per_design}, a run for each case, got {budget}"
        )
        raise refusal("max_evaluations", message)
    return budget


def _job_count(given: object) -> int | None:
    if given is None:
        return None
    if given == -1:
        from loky import cpu_count

        return int(cpu_count())
    with about("n_jobs"):
        return checks.integer("n_jobs, unless -1 for every core,", given, 1)


def _executor(given: object) -> Executor | None:
    if given is None:
        return None
    from concurrent.futures import Executor

    if not isinstance(given, Executor):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor or None, got {given!r}. "
            "For a Dask client, pass client.get_executor()."
        )
    return given
