"""Calls the objective and the constraints, in this process or in a worker."""

import errno
import re
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cfo._errors import MachineError, ReturnValueError
from cfo._problem import native
from cfo._problem.calling import ByName
from cfo._problem.constraints import Measurement
from cfo._problem.model import WithFiles
from cfo._problem.outputs import VALUE, as_mapping, as_outputs, split_outputs
from cfo._problem.problem import Problem
from cfo._problem.returns import DROPPED_CONSTRAINTS, Constrained, as_values, tally
from cfo._problem.space import Variables
from cfo._types import Array
from cfo._warnings import Gathering
from cfo._workers.calls import call_each
from cfo._workers.results import RunResults

# Exceptions that say nothing about the design.
_NEVER_SKIPPED = (ReturnValueError, MachineError, ImportError)
_EXHAUSTED = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EMFILE, errno.ENFILE)


@dataclass(frozen=True)
class Task:
    """User code and how to call it. Calling a task never raises: it returns what it got."""

    func: Callable[..., Any] | native.Native
    args: tuple[Any, ...]
    variables: Variables
    measurements: tuple[Measurement, ...]
    wanted: frozenset[str]  # the outputs that the specification needs
    takes_arrays: bool  # whether a plain return value may be one
    vectorized: bool
    skip_errors: bool

    @classmethod
    def of(cls, problem: Problem, vectorized: bool, skip_errors: bool) -> Self:
        assert problem.call is not None
        return cls(
            func=problem.call,
            args=() if isinstance(problem.call, ByName) else problem.args,
            variables=problem.space.variables,
            measurements=problem.measurements,
            wanted=problem.specification.outputs,
            takes_arrays=problem.specification.value is not None,
            vectorized=vectorized and problem.description.run is None,
            skip_errors=skip_errors,
        )

    @property
    def is_native(self) -> bool:
        return isinstance(self.func, native.Native)

    def __call__(self, points: Array) -> RunResults:
        results = RunResults(len(points), points.dtype)
        mark = tally.mark()
        began = time.perf_counter()
        try:
            with Gathering(results.warnings):
                self._call(points, results)
        except BaseException as interruption:
            results.halt = interruption
        results.seconds = time.perf_counter() - began
        _check_for_dropped_constraints(results, mark)
        return results

    def adopt(self, returned: object, points: Array, mark: tuple[int, int]) -> RunResults:
        """Make results of values that the user has computed since `mark`, outside any `fit`."""
        results = RunResults(len(points), points.dtype)
        with Gathering(results.warnings):
            self._take(self._unpack(returned, len(points), "values"), points, results)
        _check_for_dropped_constraints(results, mark)
        return results

    def _call(self, points: Array, results: RunResults) -> None:
        if isinstance(self.func, native.Native):
            values = np.empty_like(results.values)
            native.evaluate(self.func, points, values)
            self._take(values, points, results)
        elif self.vectorized:
            self._call_together(self.func, points, results)
        else:
            self._call_each(self.func, self.args, points, results)

    def _call_each(
        self, func: Callable[..., Any], args: tuple[Any, ...], points: Array, results: RunResults
    ) -> None:
        """Call a function on each point in turn, and enter its value, outputs or failure."""

        def accept(index: int, returned: object) -> None:
            if type(returned) is WithFiles:
                returned, results.files[index] = returned
            outputs = as_outputs(returned, self.wanted, self.takes_arrays)
            value = outputs.get(VALUE)
            is_number = isinstance(value, float | np.number | np.bool_)
            if is_number:
                results.values[index] = value
            else:
                results.values[index] = np.nan
            if is_number:
                outputs[VALUE] = results.values[index]
            for measurement in self.measurements:
                outputs[measurement.output] = measurement(points[index])
            if len(outputs) != 1 or not is_number:
                results.outputs[index] = outputs

        accept_all = bool(self.measurements) or points.dtype != np.float64
        copy = points.copy()
        while results.known < len(points) and results.halt is None:
            try:
                call_each(func, args, copy, results, accept, accept_all)
            except Exception as error:
                self._fail(error, points, results)

    def _call_together(self, func: Callable[..., Any], points: Array, results: RunResults) -> None:
        """Call a vectorized function on all points, and on each alone if that fails."""

        def call(batch: Array) -> Array | list[Any]:
            return self._unpack(func(batch, *self.args), len(batch), "a vectorized func's result")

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

    def _take(self, values: Array | list[Any], points: Array, results: RunResults) -> None:
        """Enter a batch's plain values, or what was returned for each point."""
        if isinstance(values, list) or self.measurements:
            each = iter(values)
            self._call_each(lambda _: next(each), (), points, results)
        else:
            results.values[:] = values
            results.known = len(points)

    def _skips(self, error: Exception) -> bool:
        return self.skip_errors and not (
            isinstance(error, _NEVER_SKIPPED) or _is_machines_fault(error)
        )

    def _fail(self, error: Exception, points: Array, results: RunResults) -> None:
        if isinstance(error, MachineError):  # which is no evaluation at all
            results.halt = error
            return
        results.fail(error, self.variables.show(points[results.known]), self._skips(error))

    def _unpack(self, returned: Any, count: int, source: str) -> Array | list[Any]:
        """Split what a batch returned into plain values, or into a return value for each point."""
        columns = as_mapping(returned)
        if columns is not None and not isinstance(returned, tuple):
            return split_outputs(columns, count, self.wanted, source)
        is_sequence = isinstance(returned, list | tuple) or np.ndim(returned) == 2
        if (
            is_sequence
            and len(returned) == count
            and (self.takes_arrays or any(map(_has_outputs, returned)))
        ):
            for one in returned:  # so that a wrong one is refused before any is taken
                as_outputs(one, self.wanted, self.takes_arrays)
            return list(returned)
        return as_values(returned, count, source)


def _check_for_dropped_constraints(results: RunResults, mark: tuple[int, int]) -> None:
    """Warn if the model turned a `Constrained` into a plain number. A failure needs no warning."""
    if not tally.has_dropped_since(mark) or results.halt is not None:
        return
    if results.outputs or np.isfinite(results.values[: results.known]).all():
        results.warnings.append(DROPPED_CONSTRAINTS)


def _is_machines_fault(error: Exception) -> bool:
    """Tell whether the machine is at fault: it is out of room, or lacks a program."""
    if isinstance(error, FileNotFoundError) and not re.search(r"[/\\]", str(error.filename)):
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        return frame.f_globals.get("__name__") == "subprocess"
    return isinstance(error, OSError) and error.errno in _EXHAUSTED


def _has_outputs(returned: object) -> bool:
    return isinstance(returned, Constrained) or as_mapping(returned) is not None
