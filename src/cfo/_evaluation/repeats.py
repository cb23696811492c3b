"""With noise: every run of each design, so that the one which a search chooses has its means."""

import math
from collections import defaultdict
from collections.abc import Iterable

from cfo._evaluation.batch import Batch
from cfo._evaluation.ledger import Best, Ledger
from cfo._problem.outputs import mean_of, mean_outputs
from cfo._searches.protocol import Estimate


class Repeats:
    def __init__(self, sign: int) -> None:
        self._sign, self._runs = sign, defaultdict[bytes, list[Best]](list)
        self._reported: tuple[bytes, int, float] | None = None

    def add(self, batch: Batch, places: Iterable[int]) -> None:
        for index in places:
            if batch.known[index] and math.isfinite(batch.values[index]):
                self._runs[batch.designs[index].tobytes()].append(batch.best(index))

    def report(self, choice: Estimate | None, ledger: Ledger) -> None:
        """Make it the ledger's best, even if an earlier estimate was better."""
        if choice is None or not (runs := self._runs[key := choice.design.tobytes()]):
            return
        ledger.error, ledger.sure_fitness = choice.error, choice.fitness
        if (key, len(runs), choice.violation) == self._reported:
            return
        self._reported, last = (key, len(runs), choice.violation), runs[-1]
        best = last._replace(value=math.fsum(run.value for run in runs) / len(runs))
        if last.outputs is not None:
            best = best._replace(outputs=mean_outputs([run.outputs or {} for run in runs]))
        if last.score is not None:
            rows = mean_of([run.score and run.score.rows for run in runs])
            best = best._replace(score=last.score._replace(rows=rows))
        ledger.revise((-choice.violation, self._sign * best.value), best)
