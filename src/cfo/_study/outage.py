"""Tells an outage, such as a licence server's, from a region in which designs fail."""

from collections.abc import Iterable

import numpy as np

from cfo._errors import MachineError
from cfo._study.batch import Batch
from cfo._types import Array
from cfo._warnings import PendingWarning

_LONG_STREAK = 20  # exceptions in a row


class Streak:
    """The runs that have raised since one last worked, whose design is `good`."""

    def __init__(self) -> None:
        self.good: Array | None = None
        self.designs: list[Array] = []
        self._error = ""
        self._long = _LONG_STREAK
        self._is_current = False

    def note(self, batch: Batch, charged: Iterable[int]) -> None:
        """Extend or end the streak by a batch's `charged` runs: those made or replayed."""
        paid = set(batch.to_pay)
        for index in sorted(index for index in charged if batch.known[index]):
            if index in batch.errors and index not in batch.outputs:
                self.designs.append(batch.designs[index].copy())
                self._error = batch.errors[index]
                self._is_current = index in paid
            elif np.isfinite(batch.values[index]):
                self.good = batch.designs[index].copy()
                self.designs = []

    @property
    def is_suspect(self) -> bool:
        return self.good is not None and self._is_current and len(self.designs) >= self._long

    def start_anew(self) -> None:
        """End the streak, since the good design still works. The next must be longer."""
        self._long = 2 * len(self.designs)
        self.designs = []

    def fault(self) -> MachineError:
        """Make the error for an outage."""
        return MachineError(
            f"the last {len(self.designs):,} runs failed, and now so does a design that worked "
            "before. So the designs are not at fault, and these failures were not stored. Fix the "
            "cause and run the same again. A simulator can wait for a licence with retry_on. "
            f"The last failure: {self._error}"
        )

    def warning(self) -> PendingWarning:
        """Make the warning for a search that has ended in a long streak."""
        text = (
            f"The last {len(self.designs):,} runs all failed. If the cause is not in the designs, "
            f"fix it and resume with retry_failed. The last failure: {self._error}"
        )
        return PendingWarning("a streak of failures", text)
