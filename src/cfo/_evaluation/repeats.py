"""With noise: every run of each design, so that the one which a search chooses has its means."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from cfo._evaluation.batch import Batch
from cfo._evaluation.ledger import Best, Ledger
from cfo._problem.constraints import total_violation
from cfo._searches.protocol import Choice


class Repeats:
    def __init__(self, sign: int) -> None:
        self._sign, self._runs = sign, defaultdict[bytes, list[Best]](list)
        self._reported: tuple[bytes, int] | None = None

    def add(self, batch: Batch, places: Iterable[int]) -> None:
        for index in places:
            if batch.known[index] and math.isfinite(batch.values[index]):
                self._runs[batch.designs[index].tobytes()].append(batch.best(index))

    def report(self, choice: Choice | None, ledger: Ledger) -> None:
        """Make it the ledger's best, even if an earlier estimate was better."""
        if choice is None or not (runs := self._runs[key := choice.design.tobytes()]):
            return
        ledger.error = choice.error
        if (key, len(runs)) == self._reported:
            return
        self._reported, last = (key, len(runs)), runs[-1]
        best = last._replace(value=math.fsum(run.value for run in runs) / len(runs))
        if last.outputs is not None:
            outputs = {
                name: _mean([(run.outputs or {}).get(name) for run in runs])
                for name in last.outputs
            }
            best = best._replace(outputs=outputs)
        violation = 0.0
        if last.verdict is not None:
            rows = _mean([run.verdict and run.verdict.rows for run in runs])
            best, violation = (
                best._replace(verdict=last.verdict._replace(rows=rows)),
                float(total_violation(rows)),
            )
        ledger.revise((-violation, self._sign * best.value), best)


def _mean(values: list[Any]) -> Any:
    """Of those that have the last one's shape."""
    alike = [
        value for value in values if value is not None and np.shape(value) == np.shape(values[-1])
    ]
    mean = np.mean(alike, axis=0)
    return mean if np.ndim(mean) else mean.item()
