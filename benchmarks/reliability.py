"""Designs under tolerances: the true yield and value of what `min_yield` finds, and its own time.

Run: python benchmarks/reliability.py [published] [generated] [own_time]

The true yield is that of a million parts. The true optimum is SLSQP's, on a quantile of at least
20,000 parts, of which at least 300 fail.
"""

import time
from collections.abc import Callable
from functools import partial
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits
from timing import run_sections, table

import cfo

RUNS_PER_VARIABLE = 130
SEEDS = range(40)  # the search was tuned on those from 1000 up


class Problem(NamedTuple):
    """`model` gives the value and limits that hold at or below zero, also for columns of parts."""

    model: Callable
    bounds: list
    deviations: list  # standard ones. A variable whose bounds are equal is a random constant.


def three_limits(a, b):
    """Youn and Choi (2004), Computers and Structures 82."""
    second = 1 - (a + b - 5) ** 2 / 30 - (a - b - 12) ** 2 / 120
    return a + b, [1 - a * a * b / 20, second, 1 - 80 / (a * a + 8 * b + 5)]


def quartic(a, b):
    """The highly nonlinear example of Lee, Choi, Du and Gorsich (2008)."""
    y, z = 0.9063 * a + 0.4226 * b - 6, 0.4226 * a - 0.9063 * b
    limits = [1 - a * a * b / 20, -1 + y**2 + y**3 - 0.6 * y**4 + z, 1 - 80 / (a * a + 8 * b + 5)]
    return -((a + b - 10) ** 2) / 30 - (a - b + 10) ** 2 / 120, limits


def sines(a, b):
    """Lee and Jung (2008), Computers and Structures 86."""
    return (a - 3.7) ** 2 + (b - 4) ** 2, [a * np.sin(4 * a) + 1.1 * b * np.sin(2 * b), 3 - a - b]


def cantilever(w, t, side, down, strength, modulus):
    """Wu, Shin, Sues and Cesare (2001), as in Dakota's manual."""
    stress = 600 * down / (w * t * t) + 600 * side / (w * w * t)
    sag = 4e6 / (modulus * w * t) * np.hypot(down / t**2, side / w**2)
    return w * t, [stress / strength - 1, sag / 2.2535 - 1]


def speed_reducer(b, m, z, l1, l2, d1, d2):
    """Golinski's, with the deviations of Lee and Lee (2005)."""
    weight = 0.7854 * b * m * m * (3.3333 * z * z + 14.9334 * z - 43.0934)
    weight += -1.508 * b * (d1**2 + d2**2) + 7.477 * (d1**3 + d2**3)
    weight += 0.7854 * (l1 * d1**2 + l2 * d2**2)
    ratios = [
        *(27 / (b * m * m * z), 397.5 / (b * m * m * z * z)),
        *(1.93 * l1**3 / (m * z * d1**4), 1.93 * l2**3 / (m * z * d2**4)),
        np.sqrt((745 * l1 / (m * z)) ** 2 + 16.9e6) / (110 * d1**3),
        np.sqrt((745 * l2 / (m * z)) ** 2 + 157.5e6) / (85 * d2**3),
        *(m * z / 40, 5 * m / b, b / (12 * m), (1.5 * d1 + 1.9) / l1, (1.1 * d2 + 1.9) / l2),
    ]
    return weight, [ratio - 1 for ratio in ratios]


def hs113(a, b, c, d, e, f, g, h, i, j):
    """Hock and Schittkowski's problem 113, with the deviations of Lee and Lee (2005)."""
    value = a * a + b * b + a * b - 14 * a - 16 * b + (c - 10) ** 2 + 4 * (d - 5) ** 2
    value += (e - 3) ** 2 + 2 * (f - 1) ** 2 + 5 * g * g + 7 * (h - 11) ** 2
    value += 2 * (i - 10) ** 2 + (j - 7) ** 2 + 45
    return value, [
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c * c - 7 * d - 120,
        5 * a * a + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        0.5 * (a - 8) ** 2 + 2 * (b - 4) ** 2 + 3 * e * e - f - 30,
        a * a + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    ]


PUBLISHED = {
    "Three limits": Problem(three_limits, [(0.1, 10)] * 2, [0.3] * 2),
    "Quartic limit": Problem(quartic, [(0.1, 10)] * 2, [0.3] * 2),
    "Sines": Problem(sines, [(0, 3.7), (0, 4)], [0.1] * 2),
    "Cantilever": Problem(
        cantilever,
        [(1, 4), (1, 4), (500, 500), (1000, 1000), (4e4, 4e4), (2.9e7, 2.9e7)],
        [0, 0, 100, 100, 2000, 1.45e6],
    ),
    "Speed reducer": Problem(
        speed_reducer,
        [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)],
        [0.005] * 7,
    ),
    "HS 113": Problem(hs113, [(0, 10)] * 10, [0.02] * 10),
}


def _generated_model(centre, slopes, bends, room, weights, *x):
    x = np.array(np.broadcast_arrays(*x))
    u = (x.T - centre).T
    limits = slopes @ u + np.einsum("jk,k...->j...", bends, u * u) + 0.1 * np.sin(4 * slopes @ u)
    return 1 + weights @ (x * x), list((limits.T - room).T)


def _cornered_model(model, *x):
    value, limits = model(*x)
    return value, [np.max(limits, axis=0)]


def cornered(problem):
    """The same problem, whose model returns only the largest of its limits."""
    return problem._replace(model=partial(_cornered_model, problem.model))


def family(seed):
    """A bowl, and curved limits around a point away from it. Some variables have no tolerance."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 9))
    m = int(rng.integers(1, n + 3))
    slopes = rng.normal(size=(m, n)) - 0.5
    slopes /= np.linalg.norm(slopes, axis=1)[:, None]
    parts = (
        rng.uniform(0.5, 0.8, n),
        slopes,
        rng.uniform(-0.5, 2, (m, n)) / n,
        rng.uniform(0.15, 0.3, m),
    )
    deviations = rng.uniform(0.003, 0.04, n) * ((rng.random(n) < 0.8) | (np.arange(n) == 0))
    return Problem(
        partial(_generated_model, *parts, rng.uniform(1, 5, n)), [(0, 1)] * n, list(deviations)
    )


def worst_limits(problem, x, normal):
    parts = x[:, None] + np.array(problem.deviations)[:, None] * normal
    return np.array(problem.model(*parts)[1])


def true_yield(problem, x):
    normal = np.random.default_rng(1).normal(size=(len(x), 10**6))
    return (worst_limits(problem, x, normal).max(axis=0) <= 0).mean()


def true_optimum(problem, min_yield, starts):
    low, high = np.array(problem.bounds, float).T
    count = round(max(20_000, 300 / (1 - min_yield)))
    normal = np.random.default_rng(2).normal(size=(len(low), count))
    rank = int(min_yield * normal.shape[1])
    window, found = (normal.shape[1] - rank) // 10, []
    for start in starts:
        spreads = worst_limits(problem, start, normal).std(axis=1)[:, None] + 1e-9

        def room(u, spreads=spreads):
            worst = (worst_limits(problem, low + u * (high - low), normal) / spreads).max(axis=0)
            return -np.sort(worst)[rank - window : rank + window].mean()

        scale = abs(problem.model(*start)[0])
        solved = minimize(
            lambda u, scale=scale: problem.model(*(low + u * (high - low)))[0] / scale,
            (start - low) / np.maximum(high - low, 1e-300),
            method="SLSQP",
            bounds=[(0, 1)] * len(low),
            constraints={"type": "ineq", "fun": room},
            options={"eps": 1e-5, "ftol": 1e-5, "maxiter": 40},
        )
        found += [solved.fun * scale] if room(solved.x) > -0.01 else []
    return min(found, default=np.nan)


def solve(problem, min_yield, optimizer=cfo.HybridOptimizer):
    names = [f"v{k}" for k in range(len(problem.bounds))]
    free = sum(low < high for low, high in problem.bounds)

    def model(**values):
        value, limits = problem.model(*values.values())
        return {"cost": value, "limits": limits}

    fitted = optimizer(maximize=False, max_evaluations=RUNS_PER_VARIABLE * free).fit(
        model,
        dict(zip(names, problem.bounds, strict=True)),
        value="cost",
        constraints="limits <= 0",
        tolerances={n: 3 * size for n, size in zip(names, problem.deviations, strict=True) if size},
        min_yield=min_yield,
    )
    return fitted.result_


def measure(problem, min_yield):
    """The estimate, the true yield, and the value's excess over the true optimum."""
    with threadpool_limits(1):
        result = solve(problem, min_yield)
        nominal = cfo.minimize(
            lambda x: cfo.Constrained(*problem.model(*x)), problem.bounds, max_evaluations=2000
        )
        best = true_optimum(problem, min_yield, [result.x, nominal.x])
        estimate = result.yield_share if result.success else np.nan
        return estimate, true_yield(problem, result.x), (result.fun - best) / abs(best)


def published():
    """Published problems, at 130 runs a variable. The yield is that of all limits together."""
    jobs = [(name, share) for name in PUBLISHED for share in (0.9, 0.99, 0.99865)]
    with Pool() as pool:
        found = pool.starmap(measure, [(PUBLISHED[name], share) for name, share in jobs])
    rows = [
        (name, f"{share:g}", f"{estimate:.4f}", f"{true:.4f}", f"{excess:+.2%}")
        for (name, share), (estimate, true, excess) in zip(jobs, found, strict=True)
    ]
    table(("Problem", "Asked", "Estimate", "True yield", "Value over the optimum"), rows)


def generated():
    """Generated problems in 2 to 8 variables, at yields of 0.8, 0.95 and 0.99."""
    shares = [(0.8, 0.95, 0.99)[seed % 3] for seed in SEEDS]
    problems, rows = list(map(family, SEEDS)), []
    for title, some in {"Each limit": problems, "Their largest": map(cornered, problems)}.items():
        with Pool() as pool:
            found = pool.starmap(measure, zip(some, shares, strict=True), chunksize=1)
        estimate, true, excess = np.array(found).T
        errors = np.abs(true - estimate)
        counts = np.isfinite(estimate), errors <= 0.01, excess <= 0.015
        rows.append(
            (title, *(f"{one.sum()} of {len(SEEDS)}" for one in counts), f"{np.nanmax(errors):.3f}")
        )
    table(
        (
            "The model returns",
            "Succeed",
            "Estimate within 0.01",
            "Value within 1.5%",
            "Worst error",
        ),
        rows,
    )


def own_time():
    """20 variables, 16 cases and 10 constraints, over the first 16,000 runs."""
    rng = np.random.default_rng(0)
    slopes, loads = rng.normal(size=(10, 20)) - 0.3, rng.normal(size=(16, 10, 20)) / 10
    spent = [0.0]

    def model(w, load):
        began = time.perf_counter()
        u = w - 0.6
        limits = (slopes + loads[load]) @ u + u @ u / 4 - 0.5
        outputs = {
            "mass": 1 + w @ w + load / 100,
            **{f"g{k}": g for k, g in enumerate(limits.tolist())},
        }
        spent[0] += time.perf_counter() - began
        return outputs

    problem = {
        "value": "mass",
        "constraints": [f"g{k} <= 0" for k in range(10)],
        "cases": {"load": range(16)},
    }
    rows = []
    for title, more in {
        "Cases": {},
        "And min_yield": {"tolerances": {"w": 0.02}, "min_yield": 0.95},
    }.items():
        spent[0], began = 0.0, time.perf_counter()
        result = cfo.minimize(
            model, {"w": cfo.Range(0, 1, size=20)}, max_evaluations=16_000, **problem, **more
        )
        seconds = time.perf_counter() - began - spent[0]
        rows.append((title, f"{1000 * seconds / result.nfev:.2f}", f"{seconds / spent[0]:.0f}"))
    table(("Fit", "Own time per run, ms", "Over the model's"), rows)


if __name__ == "__main__":
    run_sections(published, generated, own_time)
