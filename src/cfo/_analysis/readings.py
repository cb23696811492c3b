"""The numbers of one design whose slopes an analysis needs."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from cfo._hybrid.linalg.dense import Stream
from cfo._problem.cases import WORST
from cfo._problem.constraints import Limit
from cfo._problem.expressions.nodes import ERRORS, Fault, strictly
from cfo._problem.outputs import VALUE, Outputs
from cfo._problem.problem import Problem
from cfo._study.case_scores import FITNESS, outputs_by_case
from cfo._study.protocol import Scores
from cfo._types import Array

# A key's first part. The limits' terms are by name, side and case, and the cost's by group.
QUANTITY = "quantity"
LIMIT = "limit"
RESIDUALS = "residuals"
COST = "cost"
GROUP = "group"
Key: TypeAlias = tuple[object, ...]
Numbers: TypeAlias = dict[Key, Array]
_FULL_DIGITS = 12
_SHAKES = 8


class DesignReadings(NamedTuple):
    design: Array
    outputs: list[Outputs]  # by case
    numbers: Numbers


class Reader:
    """Reads the numbers of an analysis from the outputs of a design's runs.

    Each quantity is read in the case in which it is worst at the first design, the `centre`.
    """

    def __init__(self, problem: Problem, design: Array, scores: Scores) -> None:
        assert problem.cases is not None and scores.outputs is not None
        self._cases = problem.cases
        self._specification = problem.specification
        if self._specification.residuals:
            self.value = VALUE
        else:
            self.value = self._specification.value or VALUE
        outputs = outputs_by_case(scores.outputs[0] or {}, len(self._cases))
        self._worst_case = int(np.argmin([case[FITNESS] for case in outputs]))
        limits = self._limits(design, outputs)
        tightest = {limit.name: key for key, limit in limits.items()}
        tightest |= {limits[k].name: k for k in sorted(limits, key=lambda k: limits[k].terms.max())}
        self.limits = dict[str, Limit]()
        self._sources = dict[str, Key]()
        levels = {self.value: self._specification.sign * scores.fitness[0]}
        for name, key in tightest.items():
            limit = limits[key]
            if levels.setdefault(limit.quantity, limit.measured) != limit.measured:
                limit = limit._replace(quantity=name)  # it is worst in another entry or case
            self.limits[name] = limit
            self._sources.setdefault(limit.quantity, key)
        self.is_upper = {key: limit.is_upper for key, limit in limits.items()}
        centre = self.read(design, scores, 0)
        assert centre is not None
        self.centre = centre

    def read(self, design: Array, scores: Scores, index: int) -> DesignReadings | None:
        """Read the numbers of the design at `index` in the scores, or return None if it failed."""
        if not (scores.fitness[index] > -np.inf and scores.outputs):
            return None
        outputs = outputs_by_case(scores.outputs[index] or {}, len(self._cases))
        numbers = self._numbers(design, outputs)
        numbers[(COST,)] = -scores.fitness[index : index + 1]
        terms = scores.terms and scores.terms[index]
        if terms and terms.groups:
            numbers |= {(GROUP, k): group for k, group in enumerate(terms.groups)}
            numbers[GROUP, len(terms.groups)] = np.array([terms.squares @ terms.squares])
        return DesignReadings(design, outputs, numbers)

    def rounding_errors(self, readings: Sequence[DesignReadings], changed_only: bool) -> Numbers:
        """Estimate how far the centre's numbers are off because its outputs are rounded.

        The outputs are moved at random within their last digits, which the `readings` show.
        """
        centre = self.centre
        stream = Stream()
        variances = defaultdict[Key, Array](lambda: np.zeros(1))
        steps = []
        for case, own in enumerate(centre.outputs):
            last_places = {}
            for name in own.keys() - {FITNESS}:
                values = [one.outputs[case].get(name) for one in readings]
                last_places[name] = _last_place(values, changed_only)
            steps.append({name: step for name, step in last_places.items() if step.any()})
        for _ in range(_SHAKES if any(steps) else 0):
            shaken = [
                own | {name: _shaken(own[name], some[name], stream) for name in sorted(some)}
                for own, some in zip(centre.outputs, steps, strict=True)
            ]
            with suppress(*ERRORS, Fault):
                for key, numbers in self._numbers(centre.design, shaken).items():
                    variances[key] = variances[key] + (numbers - centre.numbers[key]) ** 2 / _SHAKES
        return {key: np.sqrt(variances[key]) for key in centre.numbers}

    def _limits(self, design: Array, outputs: list[Outputs]) -> dict[Key, Limit]:
        found: dict[Key, Limit] = {}
        for case, (run, own) in enumerate(
            zip(self._cases.runs(design[None]), outputs, strict=True)
        ):
            scope = self._specification.scope(run, own)
            for constraint in self._specification.applying(own):
                with suppress(*ERRORS, Fault), strictly():  # an output is missing
                    for side, limit in enumerate(constraint.limits(scope)):
                        found[LIMIT, limit.name, side, case] = limit
        return found

    def _numbers(self, design: Array, outputs: list[Outputs]) -> Numbers:
        specification = self._specification
        limits = self._limits(design, outputs)
        runs = list(zip(self._cases.runs(design[None]), outputs, strict=True))
        values = np.array([[specification.score(*run).value for run in runs]], float)
        is_worst = self._cases.over == WORST
        if is_worst:
            value = values[:, self._worst_case]
        else:
            value = self._cases.combine(values)
        numbers: Numbers = {(QUANTITY, self.value): value}
        for quantity, key in self._sources.items():
            if key in limits:
                numbers.setdefault((QUANTITY, quantity), np.array([limits[key].measured]))
        if specification.residuals and not (is_worst and len(runs) > 1):
            numbers[(RESIDUALS,)] = np.concatenate([specification.residuals_at(*r) for r in runs])
        return numbers | {key: limit.terms for key, limit in limits.items()}


def lined_up(readings: Sequence[DesignReadings], key: Key) -> Array:
    """Stack one key's numbers, a row for each design.

    Of terms whose number varies, the largest stands for all.
    """
    rows = [one.numbers.get(key, np.full(1, np.nan)) for one in readings]
    if len(set(map(len, rows))) == 1:
        return np.array(rows)
    return np.array([[np.nan if key == (RESIDUALS,) else row.max()] for row in rows])


def _last_place(values: Collection[object], changed_only: bool) -> Array:
    """Find the size of the last digit in each entry of the first value. Zero means exact."""
    arrays = [np.ravel(np.array(one)) for one in values if one is not None]
    first = arrays[0]
    exact = np.zeros(1)
    if all(np.array_equal(first, other) for other in arrays):
        is_grid = len(first) > 4 and (np.diff(first.real) > 0).all()
        if changed_only or is_grid or (first == np.round(first.real.clip(-999, 999))).all():
            return exact
    entries = np.concatenate([one[:: len(one) // 20 + 1] for one in arrays])
    entries = np.concatenate([entries.real, entries.imag])
    entries = entries[np.isfinite(entries) & (entries != 0)]
    typed = [Decimal(repr(one)).normalize().as_tuple() for one in entries.tolist()]
    digits = max((len(one.digits) for one in typed), default=_FULL_DIGITS)
    if digits >= _FULL_DIGITS:
        return exact
    finest = float(f"1e{min(int(one.exponent) for one in typed)}")
    with np.errstate(all="ignore"):
        sizes: Array = np.fmax(10.0 ** (np.floor(np.log10(np.abs(first))) + 1 - digits), finest)
    return sizes


def _shaken(output: Any, step: Array, stream: Stream) -> Any:
    shifts = step * (stream.uniform(len(step)) - 0.5)
    if isinstance(output, np.ndarray):
        return output + shifts
    return output + shifts.item()
