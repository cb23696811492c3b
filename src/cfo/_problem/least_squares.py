"""How well data determine the variables of a least-squares fit."""

import math
from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cfo._problem.cases import WORST, Cases
from cfo._problem.outputs import Outputs
from cfo._problem.specification import Specification
from cfo._types import Array

_MOST_NUMBERS = 5_000_000  # of residuals that are kept
_MOST_RUNS = 2000  # for each case
_AGREEMENT = 0.03  # between two estimates from different runs
_MISFIT = 0.02  # of a linear fit to the changes in the residuals


class Uncertainty(NamedTuple):
    """A fit's standard `errors`, which are infinite where the data cannot tell.

    `step` leads to the least sum of squares.
    """

    errors: Array
    correlations: Array
    step: Array


def count_points(slopes: Array, residuals: Array) -> int:
    """Count the residuals that have weight. One without is zero, whatever the variables are."""
    return int(np.count_nonzero((residuals != 0) | slopes.any(axis=0)))


def uncertainty(slopes: Array, residuals: Array, doubt: Array, absolute_sigma: bool) -> Uncertainty:
    """Find the standard errors of a fit, as SciPy's curve_fit defines them.

    `slopes` have a row for each variable, whose length may be off by its `doubt`.
    """
    count = len(slopes)
    sizes = np.linalg.norm(slopes, axis=1)
    errors = np.full(count, np.inf)
    step = np.zeros(count)
    correlations = np.where(np.eye(count), 1.0, np.nan)
    seen = np.flatnonzero(sizes > 3 * doubt)
    freedom = count_points(slopes, residuals) - count
    least_freedom = 0 if absolute_sigma else 1
    if freedom < least_freedom or not len(seen):
        return Uncertainty(errors, correlations, step)
    sizes, doubt = sizes[seen], doubt[seen] / sizes[seen] + 1e-11
    axes, strengths, patterns = np.linalg.svd(slopes[seen] / sizes[:, None], full_matrices=False)
    is_clear = strengths > 2 * doubt @ np.abs(axes)
    roots = axes[:, is_clear] / strengths[is_clear]
    spreads = np.linalg.norm(roots, axis=1)
    if absolute_sigma:
        variance = 1.0
    else:
        variance = residuals @ residuals / freedom
    leakage = np.linalg.norm(axes[:, ~is_clear], axis=1)
    is_known = leakage < np.clip(10 * doubt.max() * spreads, 1e-6, 0.1)
    known = seen[is_known]
    rows = roots[is_known] / spreads[is_known, None]
    errors[known] = (math.sqrt(variance) * spreads / sizes)[is_known]
    correlations[np.ix_(known, known)] = (rows @ rows.T).clip(-1, 1)
    np.fill_diagonal(correlations, 1)
    step[seen] = -roots @ (patterns[is_clear] @ residuals) / sizes
    return Uncertainty(errors, correlations, step)


class ResidualLog:
    """Keeps a search's first runs. Those around its best design may give the standard errors."""

    def __init__(self, specification: Specification, cases: Cases | None) -> None:
        self._specification = specification
        self._cases = cases
        self._designs = defaultdict[tuple[float, ...], dict[int, Array]](dict)  # and by case
        self._numbers = 0

    def add(self, run: Array, outputs: Outputs) -> None:
        if self._numbers < _MOST_NUMBERS and len(self._designs) < _MOST_RUNS:
            self._numbers += self._enter(run, outputs)

    def standard_errors(self, runs: Array, outputs: list[Outputs]) -> dict[str, float]:
        """Estimate the standard errors of the design that has these runs.

        There are none unless two sets of other runs agree on them.
        """
        cases = self._cases
        variables = self._specification.variables
        if cases and len(cases) > 1 and cases.over == WORST:
            return {}
        for pair in zip(runs, outputs, strict=True):
            self._enter(*pair)
        best = self._key(runs[0])
        free = [k for k, scale in enumerate(variables.scales) if scale.low < scale.high]
        free = [k for k in free if not (cases and k in cases.columns)]
        whole = {
            design: np.concatenate([each[case] for case in sorted(each)])
            for design, each in self._designs.items()
            if len(each) == len(runs)
        }
        residuals = whole.pop(best)
        whole = {design: one for design, one in whole.items() if len(one) == len(residuals)}
        if not whole or any(variables.scales[k].count < math.inf for k in free):
            return {}
        centre = np.array(best)[free]
        points = np.array(list(whole))[:, free]
        is_log = np.array([variables.scales[k].is_log for k in free], bool)
        offsets = points - centre
        offsets[:, is_log] = centre[is_log] * np.log(points[:, is_log] / centre[is_log])
        widths = np.array([variables.scales[k].high - variables.scales[k].low for k in free], float)
        widths[is_log] = centre[is_log]
        changes = np.array(list(whole.values())) - residuals
        errors = _agreed(offsets / widths, changes, residuals, self._specification.absolute_sigma)
        names = (variables.names[k] for k in free)
        if errors is None:
            return {}
        return dict(zip(names, (errors * widths).tolist(), strict=True))

    def _key(self, run: Array) -> tuple[float, ...]:
        """Return a run's design, as a key."""
        design = run
        if self._cases:
            design = self._cases.designs(run[None])[0]
        return tuple(design.tolist())

    def _enter(self, run: Array, outputs: Outputs) -> int:
        """Keep a run's residuals, and return their number."""
        if self._cases:
            case = self._cases.find(run[None])[0]
        else:
            case = 0
        if case is None:
            return 0
        residuals = self._specification.residuals_at(run, outputs)
        self._designs[self._key(run)][case] = residuals
        return len(residuals)


def _agreed(offsets: Array, changes: Array, residuals: Array, absolute_sigma: bool) -> Array | None:
    """Find standard errors on which two sets of runs agree.

    Solver error spoils the nearest runs, and curvature the far ones.
    """
    distances = np.abs(offsets).max(axis=1)
    order = np.argsort(distances, kind="stable")
    count = offsets.shape[1]
    order = order[(distances[order] > 0) & (distances[order] < 0.1)]
    size = 2 * count + 2
    found: list[Array | None] = []
    for start in range(0, len(order) - size + 1, size):
        some = order[start : start + size]
        moves = offsets[some] / distances[some, None]
        effects = changes[some] / distances[some, None]
        slopes, _, rank, _ = np.linalg.lstsq(moves, effects, rcond=1e-6)
        misfit = np.linalg.norm(moves @ slopes - effects)
        is_straight = rank == count and misfit < _MISFIT * np.linalg.norm(effects)
        errors, _, step = uncertainty(slopes, residuals, np.zeros(count), absolute_sigma)
        is_best = (np.abs(step) < errors).all() and np.isfinite(errors).all()
        found.append(errors if is_straight and is_best else None)
    pairs = [(a, b) for a, b in pairwise(found) if a is not None and b is not None]
    return next((b for a, b in pairs if (np.abs(a - b) <= _AGREEMENT * b).all()), None)
