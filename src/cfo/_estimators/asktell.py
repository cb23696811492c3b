"""A search whose loop the user owns."""

from collections.abc import Callable
from typing import Any, NoReturn, Self

from cfo import _checks as checks
from cfo._public import public
from cfo._result import Result, Status
from cfo._study.matching import in_asked_order, rows_of
from cfo._study.session import Session
from cfo._study.told import carried_rows, read_designs
from cfo._types import Array
from cfo._warnings import Gathering, PendingWarning

MOST_ASKED = 100_000


@public
class AskTell:
    """A search whose runs you make yourself. An optimizer's `start` returns it.

    Call `ask` and `tell` until it is `done`, and then read `result`. As a context manager, it
    releases its journal at the end.

    The budget, the other stops, the cache and the journal work as in `fit`. With a journal, the
    pending designs and the order of all calls survive closing Python.
    """

    def __init__(self, session: Session, present: Callable[[], Any]) -> None:
        self._session = session
        self._present = present
        self._space = session.problem.space
        self._last: list[int] | None = None  # the asks that a tell without designs answers
        self._is_round = False  # whether they came from an ask without a count

    @property
    def done(self) -> bool:
        """Whether the search is over. Pending designs can still be told."""
        return self._session.status is not Status.RUNNING

    @property
    def result(self) -> Result:
        """The result so far."""
        return self._session.result()

    @property
    def fitted(self) -> Any:
        """Once the search is done: a fitted copy of the optimizer, with its tables, for plots."""
        if not self.done:
            raise RuntimeError(
                "fitted needs a search that is done. Go on with it, or call close()."
            )
        return self._present()

    @property
    def pending(self) -> Any:
        """The designs that were asked for, and neither told nor withdrawn, the oldest first."""
        return self._shown(self._session.pending)

    def ask(self, n: int | None = None) -> Any:
        """Return `n` new designs, also while others are pending.

        Fewer come if the search has no more.

        Without `n`, it gives the search's next round, and the same designs again until they are
        told. Designs are dictionaries in a list if `bounds` is a mapping, and else an array's rows.
        """
        count = None
        if n is not None:
            count = checks.integer("n", n, 0, MOST_ASKED)
        if count is None and self.done:
            raise RuntimeError("ask was called on a search that is done. Read its result.")
        asks = self._session.ask(count)
        self._last = asks
        self._is_round = count is None
        return self._shown(asks)

    def tell(self, values: Any, designs: Any = None) -> None:
        """Give what the model returned for each design. NaN marks a failure.

        `designs` may be any pending ones in any order, or others. One that was made a little off
        counts as the pending design. Without `designs`, rows that carry the variables are
        matched by them, and other values answer the last `ask` in its order.

        If anything is wrong with the values, none is stored, and `tell` can be repeated.
        """
        session = self._session
        space = self._space
        last = self._last
        answers_round = self._is_round and last and rows_of(values, len(last))
        rows = []
        if designs is None and not answers_round:
            rows = carried_rows(values, space)
        if designs is not None:
            self._tell_made(values, read_designs(designs, space, "designs"))
        elif rows:
            names = space.variables.names
            outputs = [{k: v for k, v in row.items() if k not in names} for row in rows]
            self._tell_made(outputs, read_designs(rows, space, "values"))
        elif last is None:
            session.require_open()
            raise RuntimeError("tell must follow ask, or be given its designs")
        elif last or len(values):
            session.require_open()
            asked = session.designs_of(last)
            warnings: list[PendingWarning] = []
            with Gathering(warnings):
                values = in_asked_order(values, asked, space)
            results = session.check_values(values, asked)
            results.warnings += warnings
            session.tell_asked(last, asked, results)
            self._forget_settled()

    def withdraw(self, designs: object) -> None:
        """Give up some pending designs. That is no failure, and costs nothing."""
        given = read_designs(designs, self._space, "designs")
        if len(given):
            self._session.withdraw(given)
            self._forget_settled()

    def close(self) -> None:
        """End the search early, and release its journal. Pending designs stay pending in that."""
        self._session.close()
        if not self.done:
            self._session.evaluator.abort(Status.INTERRUPTED)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a search cannot be pickled. To continue it later, give it a journal.")

    def _tell_made(self, values: Any, designs: Array) -> None:
        """Store the results of designs as they were made, whether or not they were asked for."""
        if len(designs) or len(values):
            results = self._session.check_values(values, designs)
            if self._session.tell(designs, results):
                self._forget_settled()

    def _forget_settled(self) -> None:
        """Keep only those designs of the last `ask` that are still pending."""
        pending = set(self._session.pending)
        self._last = [ask for ask in self._last or () if ask in pending] or None

    def _shown(self, asks: list[int]) -> Any:
        """Return designs as the user gets them: dictionaries by name, or the rows of an array."""
        variables = self._space.variables
        designs = self._session.designs_of(asks)
        if variables.is_named:
            return list(map(variables.arguments, designs))
        return designs
