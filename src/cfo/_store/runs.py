"""One evaluation, as it is remembered."""

import gc
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from cfo._problem.outputs import VALUE, Outputs


class Run(NamedTuple):
    """One evaluation. `outputs` is None if the model returned a plain `value`, or raised."""

    value: Any
    outputs: Outputs | None
    error: str | None
    seconds: float | None

    @property
    def has_failed(self) -> bool:
        """Whether it gave no outputs that a specification could score."""
        return self.error is not None or (self.outputs is None and not math.isfinite(self.value))

    def agrees_with(self, other: "Run", names: Iterable[str]) -> bool:
        """Tell whether two runs agree in these outputs. Any two failures agree."""
        pairs = (
            (self.named.get(name, math.nan), other.named.get(name, math.nan)) for name in names
        )
        return all(np.array_equal(*pair, equal_nan=True) for pair in pairs)

    @property
    def named(self) -> Outputs:
        if self.outputs is not None:
            return self.outputs
        if self.error:
            return {}
        return {VALUE: self.value}


class Stored(NamedTuple):
    """A run from before this fit. `key` is its design's bytes.

    If it `is_charged`, it counts toward the budget. Otherwise it is known, and free. One that
    `is_off_grid` lies between a variable's values: it teaches a search, but is never the answer.
    """

    id: int
    key: bytes
    run: Run
    is_charged: bool
    is_off_grid: bool = False


@contextmanager
def in_bulk() -> Iterator[None]:
    """Pause the garbage collector, which would take a third of the time to load many runs."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
