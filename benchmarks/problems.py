"""Design problems, worst cases, curve fits and rugged values, from the literature on each."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from fcmaes import astro
from numpy import cos, exp, pi, sin, sqrt

import cfo


@dataclass
class Problem:
    """By its `form`, `func` gives a value, or that and rows that hold at or below zero, or terms.

    A "limited max" gives terms and rows. The hybrid gets it as a user would state it: as `outputs`,
    with a `statement` of the value and the constraints. Any `variables` replace `bounds`.

    `best` is NaN if it is not known. `spoil` turns a true value into the one that is seen.
    """

    name: str
    func: Callable
    bounds: list
    best: float
    form: str = "value"  # or "constrained", "max", "squares", "limited max"
    integers: list = field(default_factory=list)
    targets: np.ndarray | None = None  # errors, unless they are the usual relative ones
    start: np.ndarray | None = None
    spoil: Callable = lambda x, value: value
    is_noisy: bool = False
    choices: list = field(default_factory=list)  # the integers that stand for categories
    outputs: Callable | None = None
    statement: dict = field(default_factory=dict)
    variables: list | None = None
    errors: np.ndarray | None = None  # relative ones, in place of the usual targets

    @property
    def box(self):
        return np.array(self.bounds, float).T

    @property
    def whole(self):
        return np.isin(np.arange(len(self.bounds)), self.integers)


def spring(x):
    d, coil, turns = x
    shear = (4 * coil**2 - d * coil) / (12566 * (coil * d**3 - d**4) + 1e-30) + 1 / (5108 * d**2)
    rows = [1 - coil**3 * turns / (71785 * d**4), shear - 1, 1 - 140.45 * d / (coil**2 * turns)]
    return (turns + 2) * coil * d**2, [*rows, (d + coil) / 1.5 - 1]


def vessel(x):
    shell, head, r, length = 0.0625 * round(x[0]), 0.0625 * round(x[1]), x[2], x[3]
    cost = (
        0.6224 * shell * r * length
        + 1.7781 * head * r**2
        + shell**2 * (3.1661 * length + 19.84 * r)
    )
    return cost, [
        0.0193 * r - shell,
        0.00954 * r - head,
        1296000 - pi * r**2 * (length + 4 * r / 3),
    ]


def welded_beam(x):
    h, length, t, b = x
    first, radius = 6000 / (sqrt(2) * h * length), sqrt(length**2 + (h + t) ** 2) / 2
    second = (
        6000
        * (14 + length / 2)
        * radius
        / (2 * sqrt(2) * h * length * (length**2 / 12 + (h + t) ** 2 / 4))
    )
    shear = sqrt(first**2 + first * second * length / radius + second**2)
    buckling = 4.013 * 30e6 * t * b**3 / 6 / 196 * (1 - t / 28 * sqrt(30 / 48))
    rows = [shear - 13600, 504000 / (b * t**2) - 30000, h - b, 2.1952 / (t**3 * b) - 0.25]
    return 1.10471 * h**2 * length + 0.04811 * t * b * (14 + length), [*rows, 6000 - buckling]


def speed_reducer(x):
    b, m, z, l1, l2, d1, d2 = x
    z = round(z)
    weight = 0.7854 * b * m**2 * (3.3333 * z**2 + 14.9334 * z - 43.0934) - 1.508 * b * (
        d1**2 + d2**2
    )
    weight += 7.4777 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2)
    ratios = [
        *(27 / (b * m**2 * z), 397.5 / (b * m**2 * z**2), m * z / 40, 5 * m / b, b / (12 * m)),
        *(1.93 * l1**3 / (m * z * d1**4), 1.93 * l2**3 / (m * z * d2**4)),
        sqrt((745 * l1 / (m * z)) ** 2 + 16.9e6) / (110 * d1**3),
        sqrt((745 * l2 / (m * z)) ** 2 + 157.5e6) / (85 * d2**3),
        *((1.5 * d1 + 1.9) / l1, (1.1 * d2 + 1.9) / l2),
    ]
    return weight, np.array(ratios) - 1


def three_bar_truss(x):
    a, b = x
    shared = sqrt(2) * a**2 + 2 * a * b
    stresses = [(sqrt(2) * a + b) / shared, b / shared, 1 / (a + sqrt(2) * b)]
    return 100 * (2 * sqrt(2) * a + b), 2 * np.array(stresses) - 2


def cantilever(x):
    return 0.0624 * x.sum(), [np.sum(np.array([61, 37, 19, 7, 1]) / x**3) - 1]


def i_beam(x):
    h, b, web, flange = x
    inertia = (
        web * (h - 2 * flange) ** 3 / 12 + b * flange**3 / 6 + b * flange * (h - flange) ** 2 / 2
    )
    stress = (
        18e4
        * h
        / (
            web * (h - 2 * flange) ** 3
            + 2 * b * flange * (4 * flange**2 + 3 * h * (h - 2 * flange))
        )
    )
    stress += 15e3 * b / ((h - 2 * flange) * web**3 + 2 * flange * b**3)
    return 5000 / inertia, [2 * b * flange + web * (h - 2 * flange) - 300, stress - 16]


def concrete_beam(x):
    steel = (6, 6.16, 6.32, 6.6, 7, 7.11, 7.2, 7.8, 7.9, 8, 8.4)[round(x[0])]
    b, h = round(x[1]), x[2]
    return 29.4 * steel + 0.6 * b * h, [b / h - 4, 180 + 7.375 * steel**2 / h - steel * b]


def stepped_beam(x):
    """Five segments, with widths in whole centimetres."""
    b, h = np.rint(x[:5]), x[5:]
    sag = 5e4 * 1e6 / (3 * 2e7) * np.sum(np.array([61, 37, 19, 7, 1]) / (b * h**3 / 12))
    stress = 6 * 5e4 * 100 * np.arange(5, 0, -1) / (b * h**2)
    return 100 * b @ h, [sag / 2.7 - 1, *(stress / 14000 - 1), *(h / b - 20)]


def bulkhead(x):
    b, h, length, t = x
    span = b + sqrt(abs(length**2 - h**2))
    rows = [
        8.94 * span - t * h * (0.4 * b + length / 6),
        2.2 * (8.94 * span) ** (4 / 3) - t * h**2 * (0.2 * b + length / 12),
    ]
    rows += [0.0156 * b + 0.15 - t, 0.0156 * length + 0.15 - t, 1.05 - t, h - length]
    return 5.885 * t * (b + length) / span, rows


DESIGNS = [
    Problem("spring", spring, [(0.05, 2), (0.25, 1.3), (2, 15)], 0.012665233),
    Problem(
        "vessel", vessel, [(1, 99), (1, 99), (10, 200), (10, 200)], 6059.714335, integers=[0, 1]
    ),
    Problem("welded beam", welded_beam, [(0.125, 2), (0.1, 10), (0.1, 10), (0.1, 2)], 1.724852),
    Problem(
        "speed reducer",
        speed_reducer,
        [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
        2994.471066,
        integers=[2],
    ),
    Problem(
        "stepped beam",
        stepped_beam,
        [(1, 5)] * 5 + [(30, 65)] * 5,
        np.nan,
        integers=[0, 1, 2, 3, 4],
    ),
    Problem("cantilever", cantilever, [(0.01, 100)] * 5, 1.339956),
    Problem("three-bar truss", three_bar_truss, [(0.001, 1)] * 2, 263.895843),
    Problem("I-beam", i_beam, [(10, 80), (10, 50), (0.9, 5), (0.9, 5)], 0.01307412),
    Problem("concrete beam", concrete_beam, [(0, 10), (28, 40), (5, 10)], 359.208, integers=[0, 1]),
    Problem("bulkhead", bulkhead, [(0.1, 100)] * 3 + [(0.1, 5)], 6.842958),
]
DESIGNS = [replace(problem, form="constrained") for problem in DESIGNS]


def _both(errors):
    return np.concatenate([errors, -errors])


T = np.linspace(0, 1, 21)
U = np.array([4, 2, 1, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0625])
RATES = np.array([1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246]) / 1e4


def enzyme(x):
    return x[0] * (U * U + x[1] * U) / (U * U + x[2] * U + x[3]) - RATES


def rational(x):
    t = 2 * T - 1
    return (x[0] + x[1] * t) / (1 + t * (x[2] + t * (x[3] + t * x[4]))) - exp(t)


def reduction(x):
    t = np.linspace(0, 10, 51)
    wanted = (
        3 / 20 * exp(-t) + exp(-5 * t) / 52 - exp(-2 * t) / 65 * (3 * sin(2 * t) + 11 * cos(2 * t))
    )
    return x[2] / x[1] * exp(-t * x[0]) * sin(t * x[1]) - wanted


def decays(x):
    return x[0] * exp(-4 * T * x[1]) + x[2] * exp(-4 * T * x[3]) - 1 / (1 + 4 * T)


def peak(x):
    shape = x[0] / (1 + ((T - x[1]) / x[2]) ** 2) + x[3] + x[4] * T
    return shape - 2 * exp(-(((T - 0.42) / 0.2) ** 2)) - 0.3


def ringing(x):
    t = 3 * T
    return (
        x[0] * exp(-x[1] * t) * cos(x[2] * t + x[3])
        - 1.5 * exp(-0.7 * t) * cos(3 * t + 0.4)
        - 0.01 * sin(40 * t)
    )


FITS = {
    "enzyme": (enzyme, [(0, 1)] * 4),
    "rational": (rational, [(0, 2), (-1, 1), (-0.9, 0), (0, 0.5), (-0.1, 0.1)]),
    "reduction": (reduction, [(0.1, 3), (0.1, 3), (0, 2)]),
    "decays": (decays, [(0, 2), (0, 1), (0, 2), (1, 5)]),
    "peak": (peak, [(0, 5), (0, 1), (0.02, 1), (-1, 1), (-1, 1)]),
    "ringing": (ringing, [(0, 4), (0, 3), (1, 5), (-1.5, 1.5)]),
}
SQUARES = [Problem(name, func, bounds, np.nan, "squares") for name, (func, bounds) in FITS.items()]


def radar_code(x):
    """The autocorrelations of a polyphase code (Mladenović and others, 2003)."""
    n, sums = len(x), np.concatenate([[0], np.cumsum(x)])
    odd = [
        sum(cos(sums[j] - sums[abs(2 * i - j - 1)]) for j in range(i, n + 1))
        for i in range(1, n + 1)
    ]
    even = [
        0.5 + sum(cos(sums[j] - sums[abs(2 * i - j)]) for j in range(i + 1, n + 1))
        for i in range(1, n)
    ]
    return _both(np.array([*odd, *even]))


def trajectory(make, best):
    """From ESA's GTOP set, with its best known value."""
    model = make()
    bounds = np.column_stack([model.bounds.lb, model.bounds.ub]).tolist()
    return Problem(make.__name__, model.fun, bounds, best)


FLIGHTS = [
    trajectory(astro.Cassini1, 4.9307),
    trajectory(astro.Gtoc1, -1581950),
    trajectory(astro.Cassini2, 8.383),
    trajectory(astro.Messenger, 8.630),
    trajectory(astro.Rosetta, 1.343),
    trajectory(astro.MessFull, 1.958),
]


def from_the_paper(name):
    """Among them are those of Dixon and Szegő (1978)."""
    model = cfo.benchmarks.get(name)
    return Problem(model.title, lambda x: -model(x), list(model.bounds), np.nan)


def bird(x, y):
    return sin(x) * exp((1 - cos(y)) ** 2) + cos(y) * exp((1 - sin(x)) ** 2) + (x - y) ** 2


def peaks(x, y):
    middle = 10 * (x / 5 - x**3 - y**5) * exp(-x * x - y * y)
    left, low = exp(-((x + 1) ** 2) - y * y), exp(-x * x - (y + 1) ** 2)
    return 3 * (1 - x) ** 2 * low - middle - left / 3


def hosaki(x, y):
    return (1 - 8 * x + 7 * x * x - 7 * x**3 / 3 + x**4 / 4) * y * y * exp(-y)


CLASSICS = [
    *map(from_the_paper, ["F16", "F17", "F18", "F19", "F20", "F21", "F22", "F23"]),
    *(
        Problem(name, func, [ends] * dims, np.nan)
        for name, dims, ends, func in [
            ("Styblinski-Tang", 4, (-5, 5), lambda x: (x**4 - 16 * x * x + 5 * x).sum() / 2),
            ("Forrester", 2, (0.1, 0.8), lambda x: ((6 * x - 2) ** 2 * sin(12 * x - 4)).sum()),
            ("Michalewicz", 3, (0.5, 2.6), lambda x: -sin(x) @ sin([1, 2, 3] * x * x / pi) ** 6),
            ("Alpine 2", 3, (2, 9), lambda x: -(sqrt(x) * sin(x)).prod()),
            ("Schwefel", 2, (-350, 400), lambda x: -x @ sin(sqrt(abs(x)))),
            ("Two sines", 4, (3.2, 6.5), lambda x: (sin(x) + sin(10 * x / 3)).sum()),
            ("Bird", 2, (-5, 5), lambda x: bird(*x)),
            ("Peaks", 2, (-3, 3), lambda x: peaks(*x)),
            ("Hosaki", 2, (1, 5), lambda x: hosaki(*x)),
            ("Adjiman", 2, (-4, 4), lambda x: cos(x[0]) * sin(x[1]) - x[0] / (x[1] ** 2 + 5)),
        ]
    ),
]
