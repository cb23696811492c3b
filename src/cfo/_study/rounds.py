"""Hands out a round's designs, and takes their results in parts."""

from collections.abc import Sequence

import numpy as np

from cfo._store.journal.encoding import encode_rows
from cfo._store.journal.writer import Change
from cfo._study.batch import Batch
from cfo._study.evaluator import Evaluator
from cfo._types import Array
from cfo._workers.results import Results


class Rounds:
    """The search goes on once the whole round has been told, so the order does not matter to it.

    `out` has the place in the round of each pending design, by its ask.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._log = evaluator, evaluator.log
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

    def tell(self, asks: Sequence[int], designs: Array, results: Results) -> None:
        if others := [row for row, ask in enumerate(asks) if ask not in self.out]:
            self._keep([asks[row] for row in others], designs[others], results.take(others))
            own = [row for row, ask in enumerate(asks) if ask in self.out]
            asks, results = [asks[row] for row in own], results.take(own)
        evaluator, batch = self._evaluator, self._evaluator.batch
        assert batch is not None
        places = [self.out.pop(ask) for ask in asks]
        if places != sorted(places):
            results, places = results.take(np.argsort(places).tolist()), sorted(places)
        batch.to_pay = [*self._told, *places, *self.out.values(), *self._unasked]
        evaluator.record(len(self._told), results, Change(settled=asks))
        self._told += places
        evaluator.raise_halt()
        if not self.untold:
            evaluator.settle()
            self._open_round()

    def withdraw(self, asks: Sequence[int]) -> None:
        """The round cannot end without them, so they will be asked for again."""
        self._log.note(Change(settled=asks))
        self._unasked += [self.out.pop(ask) for ask in asks if ask in self.out]

    def _keep(self, asks: Sequence[int], designs: Array, results: Results) -> None:
        """Store the runs of designs that were pending under another specification."""
        evaluator, batch = self._evaluator, Batch(designs)
        assert evaluator.replay is not None
        batch.fill(0, results)
        evaluator.scorer.assess(batch, batch.to_pay)
        runs = evaluator.scorer.runs(batch, batch.to_pay, results, True)
        evaluator.replay.store(encode_rows(designs), runs, results.warnings, Change(settled=asks))

    def _open_round(self) -> None:
        """Some of its designs may be pending from an earlier fit."""
        evaluator, log = self._evaluator, self._log
        self._told: list[int] = []
        self._unasked: list[int] = []
        if evaluator.next_designs(evaluator.options.n_jobs or 1) is None:
            return
        assert evaluator.batch is not None
        self._keys, places = encode_rows(evaluator.batch.designs), evaluator.batch.to_pay
        self._unasked = list(places)
        if log.pending:
            asks = log.find([self._keys[place] for place in places], log.pending)
            self.out = {ask: place for ask, place in zip(asks, places, strict=True) if ask}
            self._unasked = np.setdiff1d(places, list(self.out.values())).tolist()
