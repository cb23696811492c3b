"""Models that fail in parts of the box: what the search reaches, and how many runs it loses.

Run: python benchmarks/failures.py [adhesive] [regions]
"""

from dataclasses import replace
from functools import partial
from itertools import product
from multiprocessing import Pool

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits
from timing import run_sections, table

import cfo

SEEDS = range(100)  # the search was tuned on those from 1000 up
GRID = {"temp": (120, 200, 5), "minutes": (10, 90, 5), "hardener": (5, 25, 0.5)}
KINDS = ("Beyond a threshold", "Beyond two", "Beyond a plane", "In a ball", "At random")
TARGETS = np.logspace(0, -4, 21)


class WithoutModel(cfo.HybridOptimizer):
    _settings = replace(cfo.HybridOptimizer._settings, most_classified_dims=0)


OPTIMIZERS = {"The hybrid": cfo.HybridOptimizer, "Without its failure model": WithoutModel}


def cured(seed, temp, minutes, hardener):
    """Seed 0 is the manual's job. Others vary its constants, mirror it, or tilt the limit."""
    rng = np.random.default_rng(seed)
    rate, ideal, bend, scorch, tilt = 45, 19, 0.31, 175, 0
    if seed:
        rate, ideal, bend = rng.uniform([30, 12, 0.26], [70, 23, 0.36])
        scorch, tilt = rng.choice([165, 170, 175, 180, 185]), rng.choice([0, 0, 0.2])
        temp, minutes, hardener = (
            low + high - value if rng.random() < 0.5 else value
            for value, (low, high, _) in zip((temp, minutes, hardener), GRID.values(), strict=True)
        )
    cure = 1 - np.exp(-minutes / rate * np.exp((temp - 160) / 25))
    strength = 50 * cure * np.exp(-(((hardener - ideal) / 12) ** 2))
    warp = bend * (temp / 160) ** 3 * (minutes / 50) ** 0.6 * (hardener / 15) ** 0.7
    return strength, warp, temp + tilt * (minutes - 50) >= scorch


def eight_days(kind, seed):
    """The best sample's share of the best possible strength, and how many scorched."""
    bounds = {name: cfo.Range(low, high, step=step) for name, (low, high, step) in GRID.items()}
    with kind().start(bounds, value="strength", constraints="warp <= 0.5") as search:
        for _ in range(8):
            made = [cured(seed, **design) for design in search.ask(4)]
            search.tell([np.nan if lost else {"strength": s, "warp": w} for s, w, lost in made])
    every = np.meshgrid(*(np.arange(low, high + step, step) for low, high, step in GRID.values()))
    strength, warp, is_lost = cured(seed, *every)
    result = search.result
    is_feasible = result.constraint_violation == 0
    return is_feasible * result.fun / strength[(warp <= 0.5) & ~is_lost].max(), result.n_failed


def adhesive():
    """Variations of the adhesive job: 32 samples, four a day."""
    rows = []
    for name, kind in OPTIMIZERS.items():
        with Pool(2) as pool:
            shares, lost = np.transpose(pool.map(partial(eight_days, kind), SEEDS))
        cells = f"{(lost <= 8).mean():.0%}", f"{(shares >= 43.5 / 43.9).mean():.0%}"
        rows.append([name, f"{lost.mean():.1f}", *cells, f"{shares.mean():.3f}"])
    table(["Search", "Scorched", "At most 8", "Within 0.9% of the best", "Share of it"], rows)


def failing_bowl(region, seed):
    """A bowl whose bottom is near the edge of where it fails, its size, and its best value."""
    rng = np.random.default_rng([seed, KINDS.index(region)])
    dims = 2 + seed % 7
    bottom, turn = rng.uniform(0.15, 0.85, dims), np.linalg.qr(rng.normal(size=(dims, dims)))[0]
    turn *= 10 ** rng.uniform(0, 1, dims)
    normals = np.eye(dims)[rng.permutation(dims)[: 1 + (region == "Beyond two")]]
    if region in ("Beyond a plane", "In a ball"):
        normals = np.linalg.qr(rng.normal(size=(dims, 1)))[0].T
    normals *= np.sign(normals @ (bottom - 0.5))[:, None] * rng.choice([1, 1, 1, -1])
    levels = normals @ bottom + rng.uniform(-0.1, 0.1, len(normals))

    def bowl(x):
        offset = (x - bottom) @ turn
        return offset @ offset + np.sum(offset**4) / 4

    def room(x):
        if region == "In a ball":
            centre = bottom + (levels[0] - normals[0] @ bottom + 0.3) * normals[0]
            return np.linalg.norm(x - centre) - 0.3
        return 1.0 if region == "At random" else levels - normals @ x

    def model(x):
        is_unlucky = region == "At random" and int.from_bytes(x.tobytes()) % 1009 < 150
        return np.nan if is_unlucky or np.min(room(x)) < 0 else bowl(x)

    limit = {"constraints": {"type": "ineq", "fun": room}, "bounds": [(0, 1)] * dims, "tol": 1e-12}
    starts = bottom + 0.1 * rng.normal(size=(5, dims))
    fits = [minimize(bowl, start.clip(0, 1), method="SLSQP", **limit) for start in starts]
    return model, dims, min(fit.fun for fit in fits if fit.success)


def outcome(kind, region, seed):
    """The share of targets reached, and of runs lost, after 20 and 100 runs per variable."""
    model, dims, best = failing_bowl(region, seed)
    values = []

    def noted(x):
        values.append(model(x))
        return values[-1]

    with threadpool_limits(1):
        kind(maximize=False, max_evaluations=100 * dims).fit(noted, [(0, 1)] * dims)
    parts = [np.array(values[: count * dims]) for count in (20, 100)]
    scores = [np.mean(np.fmin.reduce(part) - best <= TARGETS) for part in parts]
    return [*scores, *(np.isnan(part).mean() for part in parts)]


def regions():
    """Bowls in 2 to 8 variables."""
    rows = []
    for region, (name, kind) in product(KINDS, OPTIMIZERS.items()):
        with Pool(2) as pool:
            means = np.mean(pool.map(partial(outcome, kind, region), SEEDS), axis=0)
        rows.append([region, name, *(f"{mean:.2f}" for mean in means)])
    table(["Fails", "Search", "Score, 20 D", "100 D", "Lost, 20 D", "100 D"], rows)


if __name__ == "__main__":
    run_sections(adhesive, regions)
