"""How many runs of a fine model a coarse model's journal saves.

Each fine model is a generated problem. Its coarse model has each variable shifted by up to 3% of
its range, and each output off by a smooth error of about 3%. A search is done when it comes within
1% of the best value that any search has found.

Run: python benchmarks/coarse.py
"""

import tempfile
import warnings
from multiprocessing import Pool
from pathlib import Path

import generated
import numpy as np
from problems import Problem
from timing import table

import cfo

COUNT = 40  # problems of each kind
COARSE_RUNS, FINE_RUNS = 100, 60  # for each variable
ERROR = 0.03


def bowl(rng):
    """A valley, cut by two curved limits."""
    dims = rng.integers(3, 9)
    centre, mixing = rng.uniform(0.2, 0.8, dims), rng.normal(size=(dims, dims))
    inside, normals = rng.uniform(0.3, 0.7, dims), rng.normal(size=(2, dims))

    def func(x):
        z, offset = mixing @ (x - centre), x - inside
        return 1 + z @ z + (z**4).sum(), normals @ offset + offset @ offset - 0.2

    return Problem("bowl", func, [(0, 1)] * dims, np.nan, "constrained")


def wells(rng):
    dims = rng.integers(2, 6)
    func = generated.gaussian_wells(rng, dims)
    return Problem("wells", lambda x: (func(x), [-1.0]), [(0, 1)] * dims, np.nan, "constrained")


KINDS = {
    "A valley with curved limits": bowl,
    "Trusses of 5 and 10 bars": lambda rng: generated.truss(rng, int(rng.integers(1, 3)), 2),
    "Stepped beams": lambda rng: generated.stepped_beam(rng, int(rng.integers(2, 5))),
    "Several basins": wells,
}


def compare(kind, seed):
    """Count the fine runs from a cold start, and with the coarse journal."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    problem = KINDS[kind](rng)
    (low, high), dims = problem.box, len(problem.bounds)
    shift = ERROR * rng.uniform(-1, 1, dims) * (high - low)
    waves, phases = rng.normal(size=(2, dims)) / dims**0.5, rng.uniform(0, 2 * np.pi, 2)
    made = []

    def fine(x):
        value, rows = problem.func(x)
        made.append(value if np.max(rows) <= 0 else np.inf)
        return {"y": value, "g": np.asarray(rows)}

    def coarse(x):
        unit = (x - low) / (high - low)
        value, rows = problem.func(x + 4 * unit * (1 - unit) * shift)
        errors = ERROR * np.sin(3 * waves @ unit + phases)
        return {"y": value * (1 + errors[0]), "g": np.asarray(rows) + errors[1]}

    def search(model, runs, **options):
        made.clear()
        options |= {"value": "y", "constraints": "g <= 0", "max_evaluations": runs * dims}
        result = cfo.minimize(model, problem.bounds, **options)
        return result, np.minimum.accumulate(made or [np.inf])

    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        journal = Path(folder, "coarse.sqlite")
        search(coarse, COARSE_RUNS, journal=journal)
        _, cold = search(fine, FINE_RUNS)
        result, warm = search(fine, FINE_RUNS, known=journal)
    is_fine = result.fun == problem.func(result.x)[0] == warm[-1]
    best = min(cold[-1], warm[-1])
    needed = [1 + np.count_nonzero(found > best + 0.01 * abs(best)) for found in (cold, warm)]
    return *needed, is_fine


def row(title, counts):
    cold, warm, is_fine = np.transpose(counts)
    medians = [f"{np.median(runs):.0f}" for runs in (cold, warm)]
    shares = [f"{np.median(warm / cold):.2f}", f"{warm.sum() / cold.sum():.2f}"]
    return [title, *medians, *shares, f"{is_fine.sum()} of {len(counts)}"]


def main():
    with Pool() as pool:
        found = {kind: pool.starmap(compare, [(kind, k) for k in range(COUNT)]) for kind in KINDS}
    found["All"] = [one for counts in found.values() for one in counts]
    header = "Problems", "Cold", "With the journal", "Median ratio", "Ratio of sums", "Fine answers"
    table(header, (row(*pair) for pair in found.items()))


if __name__ == "__main__":
    main()
