"""The checked options that say how to evaluate and when to stop."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Protocol

from cfo._result import Result


class Display(Protocol):
    """Where a fit shows how far it is."""

    def show(self, evaluations: int, failed: int, value: float, violation: float) -> None:
        """`value` and `violation` are the best point's."""

    def close(self) -> None:
        """Nothing more will be shown."""


@dataclass(frozen=True, kw_only=True)
class Options:
    sign: int  # fitness is sign * value
    max_evaluations: int | None
    max_time: float | None
    target: float | None
    callback: Callable[[Result], Any] | None
    cache: bool
    progress: bool
    n_jobs: int | None
    executor: Executor | None

    @property
    def order_matters(self) -> bool:
        """Whether a stop could cut the search at a place that depends on the order of its runs."""
        return not (self.max_evaluations is None and self.target is None and self.callback is None)
