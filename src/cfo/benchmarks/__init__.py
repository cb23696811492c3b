"""The paper's 23 test functions, F1 to F23, as native objectives to maximize.

They are the suite of Yao, Liu and Lin (1999), negated.
"""

import csv
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cfo import _checks as checks
from cfo._problem import native
from cfo._problem.model import Description
from cfo._types import Array
from cfo.benchmarks import _functions

__all__ = ["Problem", "get", "names"]

_MOST_DIMENSIONS = 1_000_000


class _Facts(NamedTuple):
    title: str
    bounds: list[tuple[float, float]]
    argmax: list[float]


def _cube(title: str, edge: float, best: float = 0.0) -> _Facts:
    return _Facts(title, [(-edge, edge)], [best])


_SCALABLE = 13  # F1 to F13 take any number of variables
_HAVE_LEGACY_FORMS = (5, 9, 10, 11, 12, 13, 17)
_FACTS = (
    _cube("sphere", 100.0),
    _cube("Schwefel 2.22", 10.0),
    _cube("Schwefel 1.2", 100.0),
    _cube("Schwefel 2.21", 100.0),
    _cube("Rosenbrock", 30.0, 1.0),
    _cube("step", 100.0),
    _cube("noisy quartic", 1.28),
    _cube("Schwefel 2.26", 500.0, 420.96874636),
    _cube("Rastrigin", 5.12),
    _cube("Ackley", 32.0),
    _cube("Griewank, of x - 100", 600.0, 100.0),
    _cube("penalized 1", 50.0, -1.0),
    _cube("penalized 2", 50.0, 1.0),
    _Facts("Shekel's foxholes", [(-65.536, 65.536)] * 2, [-31.97833, -31.97833]),
    _Facts("Kowalik", [(-5.0, 5.0)] * 4, [0.19283345, 0.19083624, 0.12311730, 0.13576599]),
    _Facts("six-hump camel", [(-5.0, 5.0)] * 2, [0.08984201, -0.71265640]),
    _Facts("Branin", [(-5.0, 10.0), (0.0, 15.0)], [np.pi, 2.275]),
    _Facts("Goldstein-Price", [(-2.0, 2.0)] * 2, [0.0, -1.0]),
    _Facts("Hartmann 3", [(0.0, 1.0)] * 3, [0.11461434, 0.55564885, 0.85254695]),
    _Facts(
        "Hartmann 6",
        [(0.0, 1.0)] * 6,
        [0.20170762, 0.14678095, 0.47674485, 0.27534239, 0.31165187, 0.65727516],
    ),
    _Facts("Shekel 5", [(0.0, 10.0)] * 4, [4.00003715, 4.00013328, 4.00003715, 4.00013328]),
    _Facts("Shekel 7", [(0.0, 10.0)] * 4, [4.00057291, 4.00068937, 3.99948971, 3.99960616]),
    _Facts("Shekel 10", [(0.0, 10.0)] * 4, [4.00074653, 4.00059294, 3.99966340, 3.99950980]),
)


class Benchmark(native.Native):
    """One test function. Pass it to `fit`, or call it on a point or an array of points.

    Attributes
    ----------
    name, title
        Such as "F9" and "Rastrigin".
    bounds
        The paper's box, as `(low, high)` pairs.
    optimum, optimum_x
        The largest value, and a point that has it. F7's is without its noise.
    legacy
        Whether it is the old program's form of a function, where that differs from the usual.
    options
        What the paper changes in `CFOptimizer`'s settings for this function.
    """

    def __init__(self, number: int, dimensions: int, legacy: bool = False) -> None:
        self.legacy = legacy and number in _HAVE_LEGACY_FORMS
        super().__init__(
            None, *_functions.addresses(), True, number + _functions.LEGACY * self.legacy
        )
        facts = _FACTS[number - 1]
        repeats = dimensions // len(facts.bounds)
        self.name = f"F{number}"
        self.title = facts.title
        self.bounds = facts.bounds * repeats
        self.optimum_x = np.array(facts.argmax * repeats)
        peaks_at_zero = number <= _SCALABLE and number != 8
        self.optimum: float = 0.0 if peaks_at_zero else self(self.optimum_x)
        self.options: dict[str, Any] = {"max_steps": 100} if number == 7 else {}

    def __call__(self, x: ArrayLike) -> Any:
        """Evaluate a point or an array of points, in extended precision if `x` has that."""
        points = np.asarray(x)
        dtype = np.dtype(np.longdouble if points.dtype == np.longdouble else np.float64)
        if points.ndim not in (1, 2) or points.shape[-1] != len(self.bounds):
            raise ValueError(f"x must have {len(self.bounds)} variables, got shape {points.shape}")
        rows = np.ascontiguousarray(np.atleast_2d(points), dtype)
        values = np.empty(len(rows), dtype)
        native.evaluate(self, rows, values)
        if points.ndim == 2:
            return values
        return values[0].item()

    @property
    def extended_bounds(self) -> list[tuple[Any, Any]]:
        """`bounds` as the listing has them: the 80-bit 65.536 is not the 64-bit one."""
        return [(np.longdouble(repr(low)), np.longdouble(repr(high))) for low, high in self.bounds]

    def published(self, retrieval: str) -> tuple[str, int]:
        """Return Table 1's fitness, as printed, and its number of evaluations."""
        checks.choice("retrieval", retrieval, ("coordinate", "directional", "alternating"))
        lines = Path(__file__).with_name("table1.csv").read_text("ascii").splitlines()
        row = next(row for row in csv.DictReader(lines) if row["function"] == self.name)
        return row[f"{retrieval}_fitness"], int(row[f"{retrieval}_evaluations"])

    def skewed_bounds(self, seed: int = 0) -> Array:
        """Return a part of the box that has the optimum neither at its centre nor on its diagonal.

        Each bound moves toward the optimum by a fixed pseudo-random share, up to 60%, of the way.
        """
        bounds = np.array(self.bounds)
        best = self.optimum_x[:, None]
        bits = np.random.PCG64(seed).random_raw(bounds.shape)
        skewed: Array = bounds + (best - bounds) * (0.6 * (bits >> np.uint64(11)) / 2.0**53)
        return skewed

    def describe_model(self) -> Description:
        """Tell `fit` the number of variables, and the name for journals."""
        # F11's two forms differ in a last bit at most, and have always shared their journals.
        if self.legacy and self.name != "F11":
            name = f"legacy {self.name}"
        else:
            name = self.name
        return Description(count=len(self.bounds), identity=name, former_identity=name)

    def __reduce__(self) -> tuple[Any, ...]:
        return get, (self.name, len(self.bounds), self.legacy)

    def __repr__(self) -> str:
        return f"<{self.name}: {self.title} in {len(self.bounds)} dimensions>"


Problem = Benchmark  # its public name


def names() -> list[str]:
    """List the names that `get` takes, "F1" to "F23"."""
    return [f"F{number}" for number in range(1, len(_FACTS) + 1)]


def get(name: str, dimensions: int | None = None, legacy: bool = False) -> Problem:
    """Return a test function by name.

    F1 to F13 have 30 variables, unless `dimensions` says otherwise.

    With `legacy`, F5, F9 to F13 and F17 have the old program's formulas and constants.
    """
    if not isinstance(name, str) or name.upper() not in names():
        raise ValueError(f"name must be one of 'F1' to 'F{len(_FACTS)}', got {name!r}")
    number = int(name[1:])
    legacy = checks.flag("legacy", legacy)
    if number <= _SCALABLE:
        count = 30
        if dimensions is not None:
            count = checks.integer("dimensions", dimensions, 1, _MOST_DIMENSIONS)
        return Problem(number, count, legacy)
    fixed = len(_FACTS[number - 1].bounds)
    if dimensions not in (None, fixed):
        raise ValueError(f"dimensions must be {fixed} for {name}, got {dimensions!r}")
    return Problem(number, fixed, legacy)
