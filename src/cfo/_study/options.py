"""The checked options that say how to evaluate and when to stop."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from concurrent.futures import Executor


class Display(Protocol):
    """Where a fit shows how far it is."""

    def show(
        self, evaluations: int, failed: int, value: float, violation: float, front: int | None
    ) -> None:
        """`value` and `violation` are the best point's. With several goals, `front` has a size."""

    def close(self) -> None:
        """Nothing more will be shown."""


@dataclass(frozen=True, kw_only=True)
class Options:
    sign: int  # fitness is sign * value
    max_evaluations: int | None
    max_time: float | None
    target: float | None
    patience: int | None
    calls_off: Callable[[Any], bool] | None  # gets the evaluator after each batch
    skips_errors: bool
    retry_failed: bool
    n_jobs: int | None
    executor: Executor | None
    is_asynchronous: bool

    @property
    def order_matters(self) -> bool:
        """Whether a stop could cut the search at a place that depends on the order of its runs."""
        stops = self.max_evaluations, self.target, self.patience, self.calls_off
        return stops != (None, None, None, None)
