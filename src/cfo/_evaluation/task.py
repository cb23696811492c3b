"""Calls the objective and the constraints, in this process or in a worker."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cfo._doubts import Gathering
from cfo._errors import ReturnValueError
from cfo._evaluation import loops, native
from cfo._evaluation.constraints import Constraint
from cfo._evaluation.sheet import Sheet
from cfo._evaluation.values import DROPPED_CONSTRAINTS, Constrained, as_value, as_values, tally
from cfo._types import Array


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

    def __call__(self, points: Array) -> Sheet:
        sheet, mark = Sheet(len(points), points.dtype), tally.mark()
        try:
            with Gathering(sheet.doubts):
                self._call(points, sheet)
        except BaseException as interruption:
            sheet.halt = interruption
        _check_for_dropped_constraints(sheet, mark)
        return sheet

    def adopt(self, returned: Any, points: Array, mark: tuple[int, int]) -> Sheet:
        """The sheet for values that the user has computed since `mark`, outside any `fit`."""
        sheet = Sheet(len(points), points.dtype)
        with Gathering(sheet.doubts):
            self._take(_unpack(returned, len(points), "values"), points, sheet)
        _check_for_dropped_constraints(sheet, mark)
        return sheet

    def _call(self, points: Array, sheet: Sheet) -> None:
        if isinstance(self.func, native.Native):
            values = np.empty_like(sheet.values)
            native.evaluate(self.func, points, values)
            self._take(values, points, sheet)
        elif self.vectorized:
            self._call_together(self.func, points, sheet)
        else:
            self._call_each(self.func, self.args, points, sheet)

    def _call_each(
        self, func: Callable[..., Any], args: tuple[Any, ...], points: Array, sheet: Sheet
    ) -> None:
        def accept(index: int, returned: Any) -> None:
            sheet.values[index] = as_value(returned)
            rows = [constraint(points[index]) for constraint in self.constraints]
            if isinstance(returned, Constrained):
                rows.append(returned.constraints)
            if rows:
                sheet.constraints[index] = np.concatenate(rows)

        accept_all = bool(self.constraints) or points.dtype != np.float64
        copy = points.copy()
        while sheet.known < len(points) and sheet.halt is None:
            try:
                loops.call_each(func, args, copy, sheet, accept, accept_all)
            except Exception as error:
                self._fail(error, points, sheet)

    def _call_together(self, func: Callable[..., Any], points: Array, sheet: Sheet) -> None:
        def call(batch: Array) -> Array | list[Any]:
            return _unpack(func(batch, *self.args), len(batch), "a vectorized func's result")

        try:
            values = call(points.copy())
        except Exception as error:
            if len(points) > 1 and self._skips(error):  # find out which points are at fault
                self._call_each(lambda x: call(x[None])[0], (), points, sheet)
                return
            if len(points) > 1:
                error.add_note(f"in one vectorized call on {len(points)} points; the first follows")
            self._fail(error, points, sheet)
        else:
            self._take(values, points, sheet)

    def _take(self, values: Array | list[Any], points: Array, sheet: Sheet) -> None:
        if isinstance(values, list) or self.constraints:
            each = iter(values)
            self._call_each(lambda _: next(each), (), points, sheet)
        else:
            sheet.values[:] = values
            sheet.known = len(points)

    def _skips(self, error: Exception) -> bool:
        return self.skip_errors and not isinstance(error, ReturnValueError)

    def _fail(self, error: Exception, points: Array, sheet: Sheet) -> None:
        sheet.fail(error, points[sheet.known], self._skips(error))


def _check_for_dropped_constraints(sheet: Sheet, mark: tuple[int, int]) -> None:
    has_dropped = tally.has_dropped_since(mark) and sheet.halt is None
    if has_dropped and np.isfinite(sheet.values[: sheet.known]).all():  # a failure needs none
        sheet.doubts.append(DROPPED_CONSTRAINTS)


def _unpack(returned: Any, count: int, source: str) -> Array | list[Any]:
    """A batch's values, left as a list if they carry constraints."""
    values = as_values(returned, count, source)
    if isinstance(returned, list | tuple) and any(isinstance(v, Constrained) for v in returned):
        return list(returned)
    return values
