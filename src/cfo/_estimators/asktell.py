"""A search whose loop the user owns."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn, Self

from cfo._estimators.matching import in_asked_order
from cfo._estimators.outcome import result_of
from cfo._evaluation.evaluator import Evaluator
from cfo._problem.returns import tally
from cfo._result import Result, Status
from cfo._types import Array
from cfo._warnings import Gathering, PendingWarning
from cfo._workers.task import Task


class AskTell:
    """Made by `start`. Alternate `ask` and `tell` until `done`, and read `result`.

    The budget, the other stops, the cache and the journal work as in `fit`.
    """

    def __init__(self, evaluator: Evaluator, task: Task, present: Callable[[], Any]) -> None:
        self._present = present
        self._evaluator, self._task = evaluator, task
        self._asked = False
        self._points: Array | None = None
        with self._ending_on_error():
            self._advance()

    @property
    def done(self) -> bool:
        """Whether the search is over."""
        return self._points is None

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

    def ask(self) -> Any:
        """The next points, and the same ones until `tell`.

        They are a list of dictionaries if `bounds` is a mapping, and else an array with a row each.
        """
        if self._points is None:
            raise RuntimeError("ask was called on a search that is done. Read its result.")
        self._asked = True
        if self._task.variables.is_named:
            return list(map(self._task.variables.arguments, self._points))
        return self._points.copy()

    def tell(self, values: Any) -> None:
        """Give what the model returned for each point of the last `ask`. NaN marks a failure.

        Rows that carry the variables too are matched by them, and others by their order.
        """
        if self._points is None:
            raise RuntimeError("tell must follow ask, but the search is done. Start another.")
        if not self._asked:
            raise RuntimeError("tell must follow ask")
        # After a wrong shape, tell can be repeated.
        with Gathering(warnings := list[PendingWarning]()):
            values = in_asked_order(values, self._points, self._evaluator.space)
        results = self._task.adopt(values, self._points, self._mark)
        results.warnings += warnings
        self._asked = False
        with self._ending_on_error():
            self._evaluator.record(0, results)
            self._evaluator.settle()
            self._advance()

    def close(self) -> None:
        """End the search early, and release its journal."""
        if not self.done:
            self._end(Status.INTERRUPTED)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a search cannot be pickled. To continue it later, give it a journal.")

    def _advance(self) -> None:
        self._points = self._evaluator.next_designs(self._evaluator.options.n_jobs or 1)
        self._mark = tally.mark()
        if self._points is None:
            self._evaluator.release()

    def _end(self, status: Status) -> None:
        self._points = None
        self._evaluator.abort(status)
        self._evaluator.release()

    @contextmanager
    def _ending_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            self._end(Status.of(error))
            raise
