"""Hands out a round's designs, and takes their results in parts."""

from collections.abc import Sequence

import numpy as np

from cfo._store.journal.encoding import encode_rows
from cfo._store.journal.writer import Change
from cfo._study.batch import Batch
from cfo._study.evaluator import Evaluator
from cfo._types import Array
from cfo._workers.results import RunResults


class Rounds:
    """Hands out a round's designs. The search goes on once all have been told, in any order.

    `out` has the place in the round of each pending design, by its ask.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator = evaluator
        self._log = evaluator.log
        self.out: dict[int, int] = {}
        self._open_round()

    @property
    def untold(self) -> int:
        """The designs of this round that are pending, or have yet to be asked for."""
        return len(self.out) + len(self._unasked)

    def ask(self, count: int | None) -> list[int]:
        places = self._unasked[:count]
        asked = self._log.number([self._keys[place] for place in places])
        self._log.note(Change(asked))
        self.out.update(zip(asked, places, strict=True))
        del self._unasked[:count]
        return list(asked)

    def tell(self, asks: Sequence[int], designs: Array, results: RunResults) -> None:
        """Store results, and open the next round once this one is whole."""
        others = [row for row, ask in enumerate(asks) if ask not in self.out]
        if others:
            self._keep([asks[row] for row in others], designs[others], results.take(others))
            own = [row for row, ask in enumerate(asks) if ask in self.out]
            asks = [asks[row] for row in own]
            results = results.take(own)
        evaluator = self._evaluator
        batch = self._evaluator.batch
        assert batch is not None
        places = [self.out.pop(ask) for ask in asks]
        if places != sorted(places):
            results = results.take(np.argsort(places).tolist())
            places = sorted(places)
        batch.to_pay = [*self._told, *places, *self.out.values(), *self._unasked]
        evaluator.record(len(self._told), results, Change(settled=asks))
        self._told += places
        evaluator.raise_halt()
        if not self.untold:
            evaluator.settle()
            self._open_round()

    def withdraw(self, asks: Sequence[int]) -> None:
        """Take back pending designs. The round needs them, so they will be asked for again."""
        self._log.note(Change(settled=asks))
        self._unasked += [self.out.pop(ask) for ask in asks if ask in self.out]

    def _keep(self, asks: Sequence[int], designs: Array, results: RunResults) -> None:
        """Store the runs of designs that were pending under another specification."""
        evaluator = self._evaluator
        batch = Batch(designs)
        assert evaluator.replay is not None
        batch.fill(0, results)
        evaluator.scorer.assess(batch, batch.to_pay)
        runs = evaluator.scorer.runs(batch, batch.to_pay, results, True)
        evaluator.replay.store(encode_rows(designs), runs, results.warnings, Change(settled=asks))

    def _open_round(self) -> None:
        """Get the next round from the search. Some of its designs may be pending already."""
        evaluator = self._evaluator
        log = self._log
        self._told: list[int] = []
        self._unasked: list[int] = []
        if evaluator.next_designs(evaluator.options.n_jobs or 1) is None:
            return
        assert evaluator.batch is not None
        self._keys = encode_rows(evaluator.batch.designs)
        places = evaluator.batch.to_pay
        self._unasked = list(places)
        if log.pending:
            asks = log.find([self._keys[place] for place in places], log.pending)
            self.out = {ask: place for ask, place in zip(asks, places, strict=True) if ask}
            self._unasked = np.setdiff1d(places, list(self.out.values())).tolist()
