"""Calls the objective and the constraints, in this process or in a worker."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cfo._doubts import Gathering
from cfo._errors import ReturnValueError
from cfo._problem import native
from cfo._problem.constraints import Constraint
from cfo._problem.returns import DROPPED_CONSTRAINTS, Constrained, as_value, as_values, tally
from cfo._types import Array
from cfo._workers.calls import call_each
from cfo._workers.results import Results


@dataclass(frozen=True)
class Task:
    """User code and how to call it. Calling a task never raises: it returns what it got."""

    func: Callable[..., Any] | native.Native
    args: tuple[Any, ...]
    constraints: tuple[Constraint, ...]
    vectorized: bool
    skip_errors: bool

    @property
    def is_native(self) -> bool:
        return isinstance(self.func, native.Native)

    def __call__(self, points: Array) -> Results:
        results, mark = Results(len(points), points.dtype), tally.mark()
        try:
            with Gathering(results.doubts):
                self._call(points, results)
        except BaseException as interruption:
            results.halt = interruption
        _check_for_dropped_constraints(results, mark)
        return results

    def adopt(self, returned: Any, points: Array, mark: tuple[int, int]) -> Results:
        """The results for values that the user has computed since `mark`, outside any `fit`."""
        results = Results(len(points), points.dtype)
        with Gathering(results.doubts):
            self._take(_unpack(returned, len(points), "values"), points, results)
        _check_for_dropped_constraints(results, mark)
        return results

    def _call(self, points: Array, results: Results) -> None:
        if isinstance(self.func, native.Native):
            values = np.empty_like(results.values)
            native.evaluate(self.func, points, values)
            self._take(values, points, results)
        elif self.vectorized:
            self._call_together(self.func, points, results)
        else:
            self._call_each(self.func, self.args, points, results)

    def _call_each(
        self, func: Callable[..., Any], args: tuple[Any, ...], points: Array, results: Results
    ) -> None:
        def accept(index: int, returned: Any) -> None:
            results.values[index] = as_value(returned)
            rows = [constraint(points[index]) for constraint in self.constraints]
            if isinstance(returned, Constrained):
                rows.append(returned.constraints)
            if rows:
                results.constraints[index] = np.concatenate(rows)

        accept_all = bool(self.constraints) or points.dtype != np.float64
        copy = points.copy()
        while results.known < len(points) and results.halt is None:
            try:
                call_each(func, args, copy, results, accept, accept_all)
            except Exception as error:
                self._fail(error, points, results)

    def _call_together(self, func: Callable[..., Any], points: Array, results: Results) -> None:
        def call(batch: Array) -> Array | list[Any]:
            return _unpack(func(batch, *self.args), len(batch), "a vectorized func's result")

        try:
            values = call(points.copy())
        except Exception as error:
            if len(points) > 1 and self._skips(error):  # find out which points are at fault
                self._call_each(lambda x: call(x[None])[0], (), points, results)
                return
            if len(points) > 1:
                error.add_note(f"in one vectorized call on {len(points)} points; the first follows")
            self._fail(error, points, results)
        else:
            self._take(values, points, results)

    def _take(self, values: Array | list[Any], points: Array, results: Results) -> None:
        if isinstance(values, list) or self.constraints:
            each = iter(values)
            self._call_each(lambda _: next(each), (), points, results)
        else:
            results.values[:] = values
            results.known = len(points)

    def _skips(self, error: Exception) -> bool:
        return self.skip_errors and not isinstance(error, ReturnValueError)

    def _fail(self, error: Exception, points: Array, results: Results) -> None:
        results.fail(error, points[results.known], self._skips(error))


def _check_for_dropped_constraints(results: Results, mark: tuple[int, int]) -> None:
    has_dropped = tally.has_dropped_since(mark) and results.halt is None
    if has_dropped and np.isfinite(results.values[: results.known]).all():  # a failure needs none
        results.doubts.append(DROPPED_CONSTRAINTS)


def _unpack(returned: Any, count: int, source: str) -> Array | list[Any]:
    """A batch's values, left as a list if they carry constraints."""
    values = as_values(returned, count, source)
    if isinstance(returned, list | tuple) and any(isinstance(v, Constrained) for v in returned):
        return list(returned)
    return values
