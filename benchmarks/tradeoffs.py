"""Problems with several goals. Each gives its goals, and rows that hold at or below zero."""

from dataclasses import replace

import cocoex
import numpy as np
from numpy import cos, exp, pi, sin, sqrt
from problems import Problem
from pymoo.problems import get_problem


def from_pymoo(name):
    problem = get_problem(name)

    def func(x):
        found = {}
        problem._evaluate(x[None], found)
        return np.ravel(found["F"]), np.ravel(found.get("G", []))

    return Problem(name, func, np.column_stack([problem.xl, problem.xu]), np.nan)


# From the suite of Tanabe and Ishibuchi (2020), with constraints as such.


def four_bar_truss(x):
    volume = 200 * (2 * x[0] + sqrt(2) * x[1] + sqrt(x[2]) + x[3])
    return [volume, 0.01 * (2 / x[0] + sqrt(8) / x[1] - sqrt(8) / x[2] + 2 / x[3])], []


def disc_brake(x):
    inner, outer, force, faces = x
    area, cube = outer**2 - inner**2, outer**3 - inner**3
    rows = [20 - outer + inner, force / (3.14 * area) - 0.4, 2.22e-3 * force * cube / area**2 - 1]
    goals = [4.9e-5 * area * (faces - 1), 9.82e6 * area / (force * faces * cube + 1e-9)]
    return goals, [*rows, 900 - 2.66e-2 * force * faces * cube / area]


def crash(x):
    a, b, c, d, e = x
    mass = 1640.2823 + x @ [2.3573285, 2.3220035, 4.5688768, 7.7213633, 4.4559504]
    jolt = 6.5856 + 1.15 * a - 1.0427 * b + 0.9738 * c + 0.8364 * d - 0.3695 * a * d
    jolt += 0.0861 * a * e + 0.3628 * b * d - 0.1106 * a * a - 0.3437 * c * c + 0.1764 * d * d
    dent = -0.0551 + 0.0181 * a + 0.1024 * b + 0.0421 * c - 0.0073 * a * b + 0.024 * b * c
    dent += -0.0118 * b * d - 0.0204 * c * d - 0.008 * c * e - 0.0241 * b * b + 0.0109 * d * d
    return [mass, jolt, dent], []


def i_beam(x):
    height, width, web, flange = x
    inner = height - 2 * flange
    inertia = web * inner**3 + 2 * width * flange * (4 * flange**2 + 3 * height * inner)
    stress = 180000 * height / inertia + 15000 * width / (inner * web**3 + 2 * flange * width**3)
    return [2 * width * flange + web * inner, 60000 / (inertia + 1e-9)], [stress - 16]


def _spread_brake(x):
    return disc_brake([x[0], max(x[1], x[0] + 1e-3), *x[2:]])


DESIGNS = [
    *map(from_pymoo, ["truss2d", "welded_beam", "carside", "osy", "bnh", "srn"]),
    Problem("four bars", four_bar_truss, [(1, 3), (2**0.5, 3), (2**0.5, 3), (1, 3)], np.nan),
    Problem(
        "brake", _spread_brake, [(55, 80), (75, 110), (1000, 3000), (11, 20)], np.nan, integers=[3]
    ),
    Problem("crash", crash, [(1, 3)] * 5, np.nan),
    Problem("I-beam", i_beam, [(10.1, 80), (10, 50), (0.9, 5), (0.9, 5)], np.nan),
]


def disguised(given, rng):
    """With its variables shuffled and mirrored."""
    order, signs = rng.permutation(len(given.bounds)), rng.choice([-1, 1], len(given.bounds))
    back, bounds = order.argsort(), np.sort(signs * given.box[:, order], axis=0).T
    integers = np.flatnonzero(given.whole[order]).tolist()
    return replace(
        given, func=lambda x: given.func((signs * x)[back]), bounds=bounds, integers=integers
    )


def design(seed, rng):
    return disguised(DESIGNS[seed % len(DESIGNS)], rng)


def biobjective(seed, rng):
    """As in COCO's bbob-biobj: each pair of ten functions, in 5-D."""
    numbers = [1, 2, 6, 8, 13, 14, 15, 17, 20, 21]
    pair = [(a, b) for a in numbers for b in numbers if a <= b][seed % 55]
    funcs = [cocoex.BareProblem("bbob", f, 5, 2 * (seed // 55) + k) for k, f in enumerate(pair, 1)]
    return Problem(f"f{pair}", lambda x: ([f(x) for f in funcs], []), [(-5, 5)] * 5, np.nan)


def shaped(seed, rng):
    """Concave and broken fronts, like those of ZDT and DTLZ, with the optimum off the centre."""
    dims, kind = rng.integers(4, 11), seed % 6
    best, waves = rng.uniform(0.15, 0.85, dims), rng.uniform(6, 11)
    power = rng.choice([1, 2])

    def func(x):
        if kind == 4:  # Kursawe's
            y = 10 * x[:3] - 5
            first = -10 * exp(-0.2 * np.hypot(y[:-1], y[1:])).sum()
            return [first, (abs(y) ** 0.8 + 5 * sin(y**3)).sum()], []
        if kind == 5:  # Fonseca and Fleming's
            return [
                1 - exp(-16 * ((x - best + s / 4 / sqrt(dims)) ** 2).sum()) for s in (-1, 1)
            ], []
        g = 1 + 9 * (abs(x - best)[1 + (kind > 1) :] ** power).mean()
        if kind == 0:
            return [x[0], g - x[0] ** 2 / g], []
        if kind == 1:
            return [x[0], g - sqrt(x[0] * g) - x[0] * sin(waves * pi * x[0])], []
        if kind == 2:
            (a, b), g = pi / 2 * x[:2], (g + 2) / 3
            return [g * cos(a) * cos(b), g * cos(a) * sin(b), g * sin(a)], []
        return [*x[:2], 3 * (1 + g) - x[:2] @ (1 + sin(3 * pi * x[:2]))], []

    dims = {4: 3, 5: min(dims, 5)}.get(kind, dims)
    best = best[:dims].clip(0.3, 0.7) if kind == 5 else best[:dims]
    name = ["concave", "broken", "sphere", "patches", "Kursawe", "Fonseca"][kind]
    return disguised(Problem(name, func, [(0, 1)] * dims, np.nan), rng)


def pieces(seed, rng):
    """Two to four separate basins, each of which has its own piece of the front."""
    dims, count = rng.integers(3, 8), rng.integers(2, 5)
    centres = rng.uniform(0.15, 0.85, (count, dims))
    along = rng.normal(size=(count, dims))
    along /= np.linalg.norm(along, axis=1)[:, None]
    steepness = rng.uniform(3, 20, count) / dims**0.5
    places = (rng.permutation(count) + 0.5) / count

    def func(x):
        offsets = x - centres
        shifts = (offsets * along).sum(axis=1)
        rises = steepness * (offsets * offsets).sum(axis=1)
        basin = rises.argmin()
        place = places[basin] + 2 * shifts[basin] / count
        return [place + rises[basin], 1 - place + rises[basin]], []

    return Problem("pieces", func, [(0, 1)] * dims, np.nan)
