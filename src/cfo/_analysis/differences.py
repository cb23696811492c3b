"""Slopes by finite differences, with steps that outgrow the noise in the outputs.

A few runs in a row show that noise, as in Moré and Wild (2011), and so do the outputs' digits.
Each variable then gets two runs. None lies outside the bounds, or where the model may not run.
"""

import math
from collections.abc import Generator, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from cfo._analysis.readings import (
    QUANTITY,
    RESIDUALS,
    DesignReadings,
    Key,
    Numbers,
    Reader,
    lined_up,
)
from cfo._hybrid.linalg.dense import Stream
from cfo._problem.problem import Problem
from cfo._problem.scales import Scale
from cfo._study.domain import ProblemDomain
from cfo._study.protocol import Scores
from cfo._types import Array

SPARE_RUNS = 5  # beside two for each variable and case
# Steps are shares of a variable's size.
_SPACING = 1e-6
_LEAST_STEP = 1e-5
_BLIND_STEP = 1e-3
_MOST_STEP = 0.04
_NARROW_STEP = 2e-7  # which fits into the band of an equality
_AMPLE, _ENOUGH = 3000, 30  # changes, over the noise


class Slopes(NamedTuple):
    """Slopes with their `noise`, and the `bend` by which the two sides' slopes differ.

    Each has a row for each variable, and is per unit of that variable's size.
    """

    values: Array
    noise: Array
    bend: Array


class Differences:
    """Chooses the runs around one design, and works out slopes from them.

    `columns` are the free variables that have an order. `runs` has up to two runs for each.
    """

    def __init__(self, problem: Problem, reader: Reader) -> None:
        self._space = problem.design_space
        self._domain = ProblemDomain(problem)
        self._reader = reader
        self._x = reader.centre.design
        scales = self._space.variables.scales
        self.columns = np.array([k for k in self._space.free if not scales[k].labels], int)
        self.scales = [scales[k] for k in self.columns]
        self.sizes = np.array(list(map(_size, self.scales, self._x[self.columns].tolist())))
        self._spare = SPARE_RUNS // problem.runs_per_design - 1
        self._row: list[DesignReadings] = []  # evenly spaced, from the centre on
        self.runs: list[list[DesignReadings]] = [[] for _ in self.columns]
        keys = list(reader.centre.numbers)
        self._watched = [key for key in keys if key[0] in (QUANTITY, RESIDUALS)]
        if (RESIDUALS,) in keys:  # whose sum of squares has no slope at the best fit
            self._watched.remove((QUANTITY, reader.value))
        self._noise: Numbers = {}
        self._order: list[int] = []  # in which each takes only earlier ones along

    def steps(self) -> Generator[Array, Scores, None]:
        """Yield the designs to run: a row that shows the noise, then two along each variable."""
        row = yield from self._run(self._in_a_row())
        if row and all(row):
            self._row = [self._reader.centre, *filter(None, row)]
        else:
            self._row = []
        step = self._first_step()
        widths = np.array([scale.high - scale.low for scale in self.scales], float) / self.sizes
        steps = np.minimum(step, _MOST_STEP * np.minimum(widths, 5))
        caps = _MOST_STEP * np.where(
            [s.low > 0 for s in self.scales], np.minimum(widths, 5), widths
        )
        directions = self._directions(steps)
        wanted = {k: self._moved(k, steps[k] * one) for k, one in directions.items()}
        yield from self._take(wanted)
        self._estimate_noise()
        for k, first in wanted.items():
            assert first is not None
            further = self._lengthening(k, caps[k] / steps[k])
            made = abs(first - self._x)[self.columns[k]] / self.sizes[k]
            lengths = -further * steps[k], -steps[k], max(further * steps[k], 2 * made), made / 2
            options = (self._moved(k, length * directions[k]) for length in lengths)
            wanted[k] = next((x for x in options if x is not None and (x != first).any()), None)
        yield from self._take(wanted)
        self._estimate_noise()

    def slopes(self, key: Key) -> tuple[Array, Slopes]:
        """Return the centre's numbers, and their slopes. A variable without a run gets NaN."""
        readings = [self._reader.centre, *(one for k in self._order for one in self.runs[k])]
        centre, *rows = lined_up(readings, key)
        if len(self._noise[key]) == len(centre):
            noise = self._noise[key]
        else:
            noise = self._noise[key].max()
        found = Slopes(*np.full((3, len(self.columns), len(centre)), np.nan))
        for k in self._order:
            if not self.runs[k]:
                continue
            changes = np.array([rows.pop(0) for _ in self.runs[k]]) - centre
            moves = (
                np.array([(x.design - self._x)[self.columns] for x in self.runs[k]]) / self.sizes
            )
            for other in np.flatnonzero(moves.any(axis=0) & (np.arange(len(self.columns)) != k)):
                changes -= moves[:, other, None] * found.values[other]
            weights = _weights(*moves[:, k].tolist())
            found.values[k] = weights @ changes
            found.noise[k] = noise * math.hypot(*weights, weights.sum())
            found.bend[k] = np.ptp(changes / moves[:, k, None], axis=0)
        return centre, found

    def span(self, k: int) -> float:
        """Return the longest step that was taken in this variable, as a share of its size."""
        moves = [abs(one.design - self._x)[self.columns[k]] for one in self.runs[k]]
        return float(max(moves, default=0) / self.sizes[k])

    def _run(self, designs: list[Array]) -> Generator[Array, Scores, list[DesignReadings | None]]:
        if not designs:
            return []
        scores = yield np.array(designs)
        return [self._reader.read(design, scores, k) for k, design in enumerate(designs)]

    def _take(self, wanted: dict[int, Array | None]) -> Generator[Array, Scores, None]:
        """Run a design for each variable, and add those that worked to `runs`."""
        designs = {k: design for k, design in wanted.items() if design is not None}
        for k, reading in zip(designs, (yield from self._run(list(designs.values()))), strict=True):
            if reading:
                self.runs[k] += [reading]

    def _in_a_row(self) -> list[Array]:
        """Make four evenly spaced designs beside the centre, or none if that is not possible.

        They move only the variables that neither a grid nor a deck rounds.
        """
        stream = Stream()
        columns = self.columns
        space = self._space
        if self._spare < 4:
            return []
        for _ in range(20):
            moves = stream.uniform(len(columns)) - 0.5
            moves = _SPACING * self.sizes * (moves + np.copysign(0.7, moves))
            ends = self._x[columns] + 4 * moves
            moves[(ends < space.lower[columns]) | (ends > space.upper[columns])] *= -1
            designs = np.tile(self._x, (4, 1))
            designs[:, columns] += np.arange(1, 5)[:, None] * moves
            made = np.array(list(map(self._admitted, designs)))
            is_exact = (np.abs(made - designs)[:, columns] <= 1e-6 * np.abs(moves)).all(axis=0)
            made[:, columns[~is_exact]] = self._x[columns[~is_exact]]
            if is_exact.any() and all(map(self._is_allowed, made)):
                return list(made)
        return []

    def _first_step(self) -> float:
        """Choose the length of the first steps, from the noise.

        Longer ones would gain little, or lose more to curvature than they gain.
        """
        self._estimate_noise()
        centre = self._reader.centre
        if self._row:
            step = _LEAST_STEP
        else:
            step = _BLIND_STEP
        rounding = self._reader.rounding_errors(self._row or [centre], changed_only=False)
        for key in self._watched:
            rows = lined_up(self._row or [centre], key)
            change = _length(rows[-1] - rows[0])
            noise = _length(self._noise[key])
            if change > 6 * noise:
                blur = noise / change * 4 * _SPACING * math.sqrt(len(self.columns))
            else:  # as if it were proportional to the variables
                noise = noise or _length(rounding[key])
                blur = noise / (_length(rows[0]) or 1)
                step = max(step, _BLIND_STEP)
            if blur > 0:
                step = max(step, min(_AMPLE * blur, blur ** (1 / 3) / 2))
        return float(f"{step:.1e}")

    def _estimate_noise(self) -> None:
        """Take the larger of the rounding error and the row's third differences as the noise."""
        readings = [self._reader.centre, *self._row[1:], *(x for some in self.runs for x in some)]
        self._noise = self._reader.rounding_errors(readings, changed_only=True)
        if not self._row:
            return
        for key, noise in self._noise.items():
            third = np.diff(lined_up(self._row, key), 3, axis=0)
            measured = np.sqrt((third * third).mean(axis=0) / 20)
            if len(noise) != len(measured):
                noise = noise.max()
            self._noise[key] = np.fmax(measured, noise)

    def _lengthening(self, k: int, most: float) -> float:
        """Choose how much longer a variable's second step is, if noise hid the first."""
        if not self.runs[k]:
            return 1.0
        signal = self._signal(self.runs[k][0])
        if not signal < _ENOUGH:
            return 1.0
        factor = most
        if signal > 3:
            factor = min(3 * _ENOUGH / signal, most)
        if factor >= 3:
            return factor
        return 1.0

    def _signal(self, reading: DesignReadings) -> float:
        """Measure a run's clearest change from the centre, over its noise."""
        ratios = [0.0]
        for key in self._watched:
            before, after = lined_up([self._reader.centre, reading], key)
            ratios.append(_length(after - before) / (_length(self._noise[key]) + 1e-300))
        return max(ratios)

    def _directions(self, steps: Array) -> dict[int, Array]:
        """Find a direction in which each variable may move. One that has none is left out.

        A variable that may move neither way takes one along that has a direction already. If that
        does not help, its entry in `steps` is shortened.
        """
        found: dict[int, Array] = {}
        for attempt in range(len(self.columns) + 1):
            is_alone = attempt == 0
            before = len(found)
            for k in sorted(set(range(len(self.columns))) - found.keys()):
                found |= self._direction(k, steps[k], [] if is_alone else list(found.values()))
            if len(found) == before:
                break
        for k in sorted(set(range(len(self.columns))) - found.keys()):
            steps[k] = _NARROW_STEP
            found |= self._direction(k, steps[k], [])
        self._order = list(found)
        return found

    def _direction(self, k: int, step: float, partners: list[Array]) -> dict[int, Array]:
        """Find the first direction in which the variable may move, if there is one."""
        for direction in self._candidates(k, partners):
            if self._moved(k, step * direction) is not None:
                return {k: direction}
        return {}

    def _candidates(self, k: int, partners: list[Array]) -> Iterator[Array]:
        own = np.eye(1, len(self.columns), k)[0]
        yield from (own, -own)
        for share, partner, sign in product((1.3, -1.3, 5, -5), partners, (1, -1)):
            yield (
                sign * own + share * partner * self.sizes[k] / (np.abs(partner) * self.sizes).max()
            )

    def _moved(self, k: int, move: Array) -> Array | None:
        """Move the centre, at least so far that the variable `k` gets another value.

        Return None if the model may not run there.
        """
        space = self._space
        column = self.columns[k]
        slack = 1e-9 * (space.upper - space.lower)
        for _ in range(60):
            design = self._x.copy()
            design[self.columns] += move * self.sizes
            if ((design < space.lower - slack) | (design > space.upper + slack)).any():
                return None
            design = self._admitted(design)
            if design[column] != self._x[column]:
                if not self._is_allowed(design):
                    return None
                return design
            move = 2 * move
        return None

    def _admitted(self, design: Array) -> Array:
        design = design.copy()
        design[self.columns] = [
            s.nearest(design[k]) for s, k in zip(self.scales, self.columns, strict=True)
        ]
        rounded: Array = self._space.rounded(design[None])[0]
        return rounded

    def _is_allowed(self, design: Array) -> bool:
        return bool(self._domain.excess(design).max(initial=0) <= 0)


def _size(scale: Scale, value: float) -> float:
    """Estimate the distance over which a variable may be expected to matter."""
    width = float(scale.high - scale.low)
    if scale.low * scale.high > 0:
        least = 0.0
    elif scale.low * scale.high:
        least = 0.01
    else:
        least = 0.001
    return min(width, max(abs(value), least * width))


def _length(numbers: Array) -> float:
    return float(np.linalg.norm(np.nan_to_num(numbers)))


def _weights(first: float, second: float | None = None) -> Array:
    """Weigh the changes at one or two offsets so that their sum is the slope.

    A parabola through a far shorter offset would be all noise, so a secant is taken then.
    """
    if second is None:
        return np.array([1 / first])
    gap = second - first
    if abs(second) > 2.5 * abs(first):
        return np.array([-1 / gap, 1 / gap])
    return np.array([second / first / gap, -first / second / gap])
