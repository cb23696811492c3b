"""Measures a design's yield on random built parts, and finds out why some fail."""

import math
from collections import Counter
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np

from cfo._hybrid.linalg.dense import Stream, cholesky, dot, gram, solve_rows, squares
from cfo._problem.columns import worst_by_constraint
from cfo._problem.problem import Problem
from cfo._study.case_scores import gathered, rows_of
from cfo._study.domain import ProblemDomain
from cfo._study.protocol import Scores
from cfo._types import Array

# No search uses these, so that a design is not tested on the parts that it was made for.
_SEEDS = (101, 102)
_ROUND = 250  # parts
_Z = 1.959964  # of a 95% interval


class MonteCarlo:
    """Draws built parts of one design, has them run, and counts the good ones.

    More samples begin with the same parts as fewer do, so a journal's runs serve again.
    """

    def __init__(self, problem: Problem, design: Array, samples: int) -> None:
        assert problem.tolerances is not None and problem.cases is not None
        self._problem = problem
        self._spreads = problem.tolerances
        self._cases = problem.cases
        first, second = map(Stream, _SEEDS)
        count = len(self._spreads.columns)
        normal = np.array([first.normal(count) for _ in range(samples)])
        self._deviations = self._spreads.deviations(normal, second.uniform(samples, count))
        nominal = self._spreads.nominal(design[None]).repeat(samples, axis=0)
        self._parts = self._spreads.built(nominal, self._deviations)
        self._scores: list[Scores] = []

    def steps(self) -> Generator[Array, Scores, None]:
        for start in range(0, len(self._parts), _ROUND):
            scores = yield self._parts[start : start + _ROUND]
            self._scores.append(Scores(*scores[:3]))

    def findings(self, names: Sequence[str], sizes: tuple[int, ...]) -> dict[str, Any]:
        """Work out the yield's fields of an `Analysis`.

        `names` are the constraints, and `sizes` how many rows each has.
        """
        scores = gathered([row for some in self._scores for row in rows_of(some)])
        count = len(self._parts)
        has_worked = scores.fitness > -np.inf
        rules = self._rules()
        is_blocked = ~(rules <= 0).all(axis=1)
        has_failed = ~(has_worked | is_blocked)
        if scores.constraints is None:
            rows = np.empty((count, 0))
        else:
            rows = scores.constraints
        failures = Counter(
            name for part in self._parts[is_blocked] for name in self._forbidding(part)
        )
        failure_cases = {}
        if sizes:
            worst = worst_by_constraint(rows.reshape(count * len(self._cases), -1), sizes)
            worst = worst.reshape(count, len(self._cases), -1)
            is_violated = (worst > 0) | np.isnan(worst) & has_worked[:, None, None]
            for name, by_case in zip(names, is_violated.T, strict=False):
                failures[name] += int(by_case.any(axis=0).sum())
                if by_case.any() and self._cases.are_named:
                    failure_cases[name] = self._cases.names[by_case.sum(axis=1).argmax()]
        good = int(np.count_nonzero(has_worked & (scores.violation == 0)))
        lacks = np.where(has_failed | (has_worked & (scores.violation == np.inf)), 1.0, -1.0)
        return {
            "samples": count,
            "n_failed": int(has_failed.sum()),
            "yield_share": good / count,
            "yield_interval": wilson_interval(good, count),
            "failures": {name: failures[name] / count for name in names},
            "failure_cases": failure_cases,
            "blame": self._blame(np.column_stack([rows, rules, lacks])),
        }

    def _rules(self) -> Array:
        """Evaluate the constraints that are checked first, for every part, run or not."""
        domain = ProblemDomain(self._problem)
        return np.array([domain.excess(part) if domain.has_rules else [] for part in self._parts])

    def _forbidding(self, part: Array) -> set[str]:
        margins = (
            self._problem.specification.margins(run, {}, {}) for run in self._cases.runs(part[None])
        )
        return {one.name for some in margins for one in some if not one.margin >= 0}

    def _blame(self, limits: Array) -> dict[str, float]:
        """Share the blame for the bad parts among the tolerances.

        Each bad part counts for the limit that fails most often among those that it violates.
        """
        is_violated = limits > 0
        order = np.argsort(-is_violated.sum(axis=0), kind="stable")
        causes = order[is_violated[is_violated.any(axis=1)][:, order].argmax(axis=1)]
        blame = np.zeros(self._deviations.shape[1])
        for column, weight in Counter(causes.tolist()).items():
            is_known = np.isfinite(limits[:, column])
            blame += weight * _variance_shares(self._deviations[is_known], limits[is_known, column])
        shares = zip(self._spreads.given, (blame / (blame.sum() or 1)).tolist(), strict=True)
        if not blame.any():
            return {}
        return dict(sorted(shares, key=lambda pair: -pair[1]))


def wilson_interval(good: int, count: int) -> tuple[float, float]:
    """Compute Wilson's 95% interval for the share of `good` among `count`."""
    middle = (good + _Z * _Z / 2) / (count + _Z * _Z)
    half = _Z * math.sqrt(good * (count - good) / count + _Z * _Z / 4) / (count + _Z * _Z)
    low = middle - half if good else 0.0
    high = middle + half if good < count else 1.0
    return low, high


def _variance_shares(deviations: Array, values: Array) -> Array:
    """Find each deviation's share in the variance of the values.

    A parabola in each is fitted by least squares. With too few values, all shares are zero.
    """
    count = deviations.shape[1]
    if len(values) < 3 * count + 5 or values.min() == values.max():
        return np.zeros(count)
    powers = np.hstack([deviations, deviations * deviations])
    powers -= powers.cumsum(axis=0)[-1] / len(values)
    factor = cholesky(gram(powers) + 1e-12 * np.eye(2 * count))
    assert factor is not None
    effects = powers * solve_rows(dot(values - values[0], powers), factor)
    variances: Array = squares((effects[:, :count] + effects[:, count:]).T)
    return variances / (math.fsum(variances.tolist()) or 1)
