"""The results for a list of points, as they come back from user code."""

from typing import Any

import numpy as np

from cfo._errors import SimulatorError
from cfo._problem.outputs import Outputs
from cfo._warnings import PendingWarning


class RunResults:
    """What a list of points has given, of which the first `known` are evaluated.

    `halt` is the exception that stopped the rest, if any.
    """

    __slots__ = (
        "_halted_on_last",
        "errors",
        "files",
        "halt",
        "known",
        "outputs",
        "seconds",
        "values",
        "warnings",
    )

    def __init__(self, count: int, dtype: np.dtype[Any]) -> None:
        self.values = np.empty(count, dtype)
        self.outputs: dict[int, Outputs] = {}  # of the points that gave more than a plain value
        self.files: dict[int, Any] = {}  # for the model's keeper
        self.seconds: float | None = None  # for all together
        self.errors: dict[int, str] = {}
        self.warnings: list[PendingWarning] = []
        self.known = 0
        self._halted_on_last = False
        self.halt: BaseException | None = None

    def fail(self, error: BaseException, where: str, skip: bool) -> None:
        """Count the next point as failed. Unless it is skipped, the error halts the search."""
        self.values[self.known] = np.nan
        text = f"{type(error).__name__} at {where}: {error}"
        self.errors[self.known] = text.encode("utf-8", "backslashreplace").decode()
        if isinstance(error, SimulatorError) and error.files:
            self.files[self.known] = error.files
            error.files = None
        self.known += 1
        if not skip:
            error.add_note(f"while evaluating {where}")
            self.halt = error
            self._halted_on_last = True

    def take(self, rows: list[int]) -> "RunResults":
        """Return some rows of the results that a user has told."""
        part = RunResults(len(rows), self.values.dtype)
        part.values = self.values[rows]
        part.known = len(rows)
        part.warnings = self.warnings
        part.outputs = {k: self.outputs[row] for k, row in enumerate(rows) if row in self.outputs}
        part.errors = {k: self.errors[row] for k, row in enumerate(rows) if row in self.errors}
        return part

    @property
    def settled(self) -> int:
        """How many results are final. A point that halted the search is tried again on resuming."""
        return self.known - self._halted_on_last
