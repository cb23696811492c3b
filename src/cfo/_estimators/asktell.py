"""A search whose loop the user owns."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn, Self

import numpy as np

from cfo import _checks as checks
from cfo._problem.returns import tally
from cfo._public import public
from cfo._result import Result, Status
from cfo._store.journal.encoding import encode_rows
from cfo._store.journal.tables import REPLACED
from cfo._store.runs import Run
from cfo._study.any_order import AnyOrder
from cfo._study.evaluator import Evaluator
from cfo._study.matching import in_asked_order, rows_of
from cfo._study.outcome import result_of
from cfo._study.rounds import Rounds
from cfo._study.told import Sheet, carried_rows, match, nearest_pairs, read_designs, row_labels
from cfo._types import Array
from cfo._warnings import Gathering, PendingWarning
from cfo._workers.results import Results
from cfo._workers.task import Task

MOST_ASKED = 100_000


@public
class AskTell:
    """A search whose runs you make yourself. An optimizer's `start` returns it.

    Call `ask` and `tell` until it is `done`, and then read `result`.

    The budget, the other stops, the cache and the journal work as in `fit`. With a journal, the
    pending designs and the order of all calls survive closing Python.
    """

    def __init__(self, evaluator: Evaluator, task: Task, present: Callable[[], Any]) -> None:
        self._present, self._evaluator, self._task = present, evaluator, task
        self._log, self._is_open = evaluator.log, True
        self._last: list[int] | None = None  # the asks that a tell without designs answers
        self._is_round = False  # whether they came from an ask without a count
        self._mark = tally.mark()
        self._order: Rounds | AnyOrder
        with self._ending_on_error():
            if self._log.events and evaluator.search.learns:
                self._order = order = AnyOrder(evaluator)
                order.resume()
                order.settle()
            else:
                self._order = Rounds(evaluator)
                if self._log.pending.keys() - self._order.out.keys():
                    self._leave_rounds()

    @property
    def done(self) -> bool:
        """Whether the search is over. Pending designs can still be told."""
        return self._evaluator.status is not Status.RUNNING

    @property
    def result(self) -> Result:
        """The result so far."""
        return result_of(self._evaluator)

    @property
    def fitted(self) -> Any:
        """Once the search is done: a fitted copy of the optimizer, with its tables, for plots."""
        if not self.done:
            raise RuntimeError("fitted is there once the search is done, or closed")
        return self._present()

    @property
    def pending(self) -> Any:
        """The designs that were asked for, and neither told nor withdrawn, the oldest first."""
        return self._shown(list(self._log.pending))

    def ask(self, n: int | None = None) -> Any:
        """`n` new designs, also while others are pending. Fewer come if the search has no more.

        Without `n`, it gives the search's next round, and the same designs again until they are
        told. Designs are dictionaries in a list if `bounds` is a mapping, and else an array's rows.
        """
        count = None if n is None else checks.integer("n", n, 0, MOST_ASKED)
        if count is None and self.done:
            raise RuntimeError("ask was called on a search that is done. Read its result.")
        asks: list[int] = []
        with self._ending_on_error():
            if count and not self.done:
                self._leave_rounds()
                asks = self._order.ask(count)
            elif count is None:
                if isinstance(self._order, Rounds) or not self._order.out:
                    self._order.ask(None)
                asks = list(self._order.out)
        self._last, self._is_round = asks, count is None
        return self._shown(asks)

    def tell(self, values: Any, designs: Any = None) -> None:
        """Give what the model returned for each design. NaN marks a failure.

        `designs` may be any pending ones in any order, or others. One that was made a little off
        counts as the pending design. Without `designs`, rows that carry the variables are
        matched by them, and other values answer the last `ask` in its order.

        If anything is wrong with the values, none is stored, and `tell` can be repeated.
        """
        space, last = self._evaluator.space, self._last
        is_round = self._is_round and last and rows_of(values, len(last))
        rows = [] if designs is not None or is_round else carried_rows(values, space)
        if designs is not None:
            self._tell_made(values, read_designs(designs, space, "designs"))
        elif rows:
            names = space.variables.names
            outputs = [{k: v for k, v in row.items() if k not in names} for row in rows]
            self._tell_made(outputs, read_designs(rows, space, "values"))
        elif last is None:
            self._require_open()
            raise RuntimeError("tell must follow ask, or be given its designs")
        elif last or len(values):
            self._require_open()
            asked = self._designs(last)
            with Gathering(warnings := list[PendingWarning]()):
                values = in_asked_order(values, asked, space)
            results = self._adopt(values, asked)
            results.warnings += warnings
            self._enter(last, asked, results)

    def withdraw(self, designs: Any) -> None:
        """These pending designs will not be told. That is no failure, and costs nothing."""
        log, space = self._log, self._evaluator.space
        given = read_designs(designs, space, "designs")
        asks, pending = log.find(encode_rows(given), log.pending), list(log.pending)
        for row, place in nearest_pairs(given, self._designs(pending), space):
            if asks[row] is None and pending[place] not in asks:
                asks[row] = pending[place]
        if None in asks:
            shown = space.variables.show(given[asks.index(None)])
            raise ValueError(f"designs must be pending to be withdrawn, got {shown}")
        if asks:
            self._require_open()
            with self._ending_on_error():
                self._leave_rounds()
                self._order.withdraw(list(filter(None, asks)))
            self._forget_settled()

    def close(self) -> None:
        """End the search early, and release its journal. Pending designs stay pending in that."""
        if self._is_open:
            self._end(self._evaluator.status if self.done else Status.INTERRUPTED)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a search cannot be pickled. To continue it later, give it a journal.")

    def _tell_made(self, values: Any, designs: Array, sheet: Sheet | None = None) -> int:
        """Returns how many rows were news."""
        if not len(designs) and not len(values):
            return 0
        evaluator, results = self._evaluator, self._adopt(values, designs)
        runs = [
            Run(value, results.outputs.get(row), results.errors.get(row), None)
            for row, value in enumerate(results.values)
        ]
        names = row_labels(sheet, len(runs))
        asks = match(evaluator, designs, runs, sheet)
        is_inside = evaluator.space.variables.are_within_range(designs)
        keys = encode_rows(designs)
        for row, ask in asks.items():
            if not (evaluator.search.learns or self._log.pending.get(ask or 0) == keys[row]):
                raise ValueError(
                    "designs must be exactly pending ones for CFOptimizer, whose designs depend on "
                    f"nothing else, got {evaluator.space.variables.show(designs[row])} in "
                    f"{names[row]}. HybridOptimizer takes any."
                )
            if not (is_inside[row] or self._log.pending.get(ask or 0) == keys[row]):
                text = (
                    f"{evaluator.space.variables.show(designs[row])}, in {names[row]}, is outside "
                    "the bounds. A journal keeps it, but it serves only once they are widened."
                )
                evaluator.warn([PendingWarning(f"outside {keys[row]!r}", text)])
        if asks:
            self._require_open()
            self._enter(list(asks.values()), designs[list(asks)], results.take(list(asks)))
        return len(asks)

    def _retire(self, ids: Sequence[int]) -> None:
        """These runs of the journal are to be replaced, once the search is started again."""
        assert self._evaluator.cache and self._evaluator.cache.journal
        self._evaluator.cache.journal.retire(ids, REPLACED)

    def _adopt(self, values: Any, designs: Array) -> Results:
        results = self._task.adopt(values, designs, self._mark)
        if results.halt is not None:
            raise results.halt
        self._evaluator.scorer.try_out(designs, results)
        return results

    def _enter(self, asks: Sequence[int | None], designs: Array, results: Results) -> None:
        with self._ending_on_error():
            order = self._order
            if isinstance(order, Rounds):
                is_own = np.array([ask in order.out for ask in asks])
                keys = map(self._log.pending.get, filter(None, asks))
                is_whole = is_own.all() and len(asks) == order.untold
                if not (is_whole and list(keys) == encode_rows(designs)):
                    self._leave_rounds()
            if isinstance(order := self._order, AnyOrder):
                order.tell(asks, designs, results)
                self._evaluator.raise_halt()
            else:
                order.tell(list(filter(None, asks)), designs, results)
        self._forget_settled()
        self._mark = tally.mark()

    def _leave_rounds(self) -> None:
        """The published method cannot: its next points depend on all of a round's values."""
        rounds = self._order
        if isinstance(rounds, Rounds) and self._evaluator.search.learns and not self.done:
            self._order = order = AnyOrder(self._evaluator)
            order.begin(rounds.out)

    def _forget_settled(self) -> None:
        self._last = [ask for ask in self._last or () if ask in self._log.pending] or None

    def _designs(self, asks: list[int]) -> Array:
        return self._evaluator.designs_of(map(self._log.pending.__getitem__, asks))

    def _shown(self, asks: list[int]) -> Any:
        variables, designs = self._task.variables, self._designs(asks)
        return list(map(variables.arguments, designs)) if variables.is_named else designs

    def _require_open(self) -> None:
        if not self._is_open:
            raise RuntimeError("tell must follow ask, but the search is done. Start another.")

    def _end(self, status: Status) -> None:
        self._is_open = False
        self._evaluator.abort(status)
        self._evaluator.release()

    @contextmanager
    def _ending_on_error(self) -> Iterator[None]:
        """It also ends a search that is done, once nothing is pending."""
        try:
            yield
        except BaseException as error:
            if self._is_open:
                self._end(Status.of(error))
            raise
        if self.done and (isinstance(self._order, Rounds) or not self._log.pending):
            self.close()
