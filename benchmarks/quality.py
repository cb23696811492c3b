"""Search quality on families of problems, beside the peers.

The score is the share of targets that the best feasible point reaches within a budget. Under noise
it goes by the returned point's true value. Unless a family has its own, the targets are 21 relative
errors from 10 to 1e-4. Where no optimum is known, the best of a long search stands in.

Peers start where the hybrid does, and restart at random points. Their scores are kept in
data/scores. The hybrid's are always measured anew. It was tuned on the seeds from 2400 up.

Run: python benchmarks/quality.py --help
"""

import argparse
import json
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import generated
import numpy as np
import peers
from families import FAMILIES
from peers import Counted, Over
from scipy import optimize
from threadpoolctl import threadpool_limits
from timing import table

STORE = Path(__file__).parent / "data" / "scores"
TUNING = 2400  # the first seed
RELATIVE_TARGETS = np.logspace(1, -4, 21)
STEPS = (5, 7, 10, 14, 20, 30, 50, 70, 100, 140, 200, 300, 500, 700, 1000)  # runs per variable
LONGER = 5  # times the budget that a peer gets, to see when it catches up
SLOW = ("large", "sizing", "bbob40")  # where it gets twice the budget
# The most runs per variable, and the most problems, that a peer's own time allows.
AFFORDABLE = {
    "Optuna's GP": (20, 36),
    "DYCORS": (70, 300),
    "COBYQA": (100, 72),
    "PyBADS": (50, 24),
    "NOMAD": (20, 48),
}


def values(solver, problem, budget, seed):
    """The best one after each number of runs."""
    dims, rng = len(problem.bounds), np.random.default_rng(seed)
    func = Counted(problem, budget * dims)
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        if problem.is_noisy:
            return np.full(func.budget, problem.func(solver(func, *problem.box, rng)))
        while not func.over:
            with suppress(Over):
                solver(func, *problem.box, rng)
    found = np.fmin.accumulate([np.inf, *func.values[: func.budget]])[1:]
    return np.pad(found, (0, func.budget - len(found)), mode="edge")


def long_search(key, seed):
    """A stand-in for the optimum. No run of ours has a part in it."""
    problem = replace(FAMILIES[key].problem(seed), spoil=lambda x, value: value)
    if key == "ladders":
        return best_ladder(problem, seed)
    if problem.form != "value":
        is_multimodal = key in ("worst", "limited") or problem.form == "limited max"
        solver = peers.least_squares if problem.form == "squares" else peers.slsqp
        return values(solver, problem, 1000 if is_multimodal else 300, seed)[-1]
    if key not in ("smooth", "classic"):
        return min(values(one, problem, 1500, seed)[-1] for one in (peers.biteopt, peers.slsqp))
    points = np.random.default_rng(seed).uniform(*problem.box, (400, len(problem.bounds)))
    starts = sorted(points, key=problem.func)[:80]
    return min(optimize.minimize(problem.func, x, bounds=problem.bounds).fun for x in starts)


def best_ladder(problem, seed):
    """By differential evolution on the places of the parts in their series."""
    parts = np.concatenate([generated.E12 / 10, generated.E12, [10]])

    def penalized(places):
        terms, rows = problem.func(parts[places.astype(int)])
        return terms.max() if rows.max() <= 0 else 1 + rows.max()

    bounds = [(0, len(parts) - 1)] * len(problem.bounds)
    options = {"popsize": 20, "maxiter": 150, "tol": 0, "polish": False, "seed": seed}
    return optimize.differential_evolution(penalized, bounds, integrality=True, **options).fun


def kept(name, seeds, measure):
    """What `measure` gives for each seed, from a file where it is there."""
    path = STORE / f"{name}.json"
    found = json.loads(path.read_text()) if path.exists() else {}
    if lacking := [seed for seed in seeds if str(seed) not in found]:
        with Pool(initializer=threadpool_limits, initargs=(1,)) as pool:
            found |= zip(map(str, lacking), pool.map(measure, lacking, 1), strict=True)
        STORE.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(found, separators=(",", ":")) + "\n")
    return [found[str(seed)] for seed in seeds]


def optima(key, seeds):
    key = FAMILIES[key].twin or key
    unknown = [seed for seed in seeds if np.isnan(FAMILIES[key].problem(seed).best)]
    return dict(
        zip(unknown, kept(f"{key}-optima", unknown, partial(long_search, key)), strict=True)
    )


def reached(key, solver, budget, best, seed):
    """The thousandths of the targets, at each of the `STEPS` within the budget."""
    problem = FAMILIES[key].problem(seed)
    best, found = best.get(seed, problem.best), values(solver, problem, budget, seed)
    relative = RELATIVE_TARGETS if problem.errors is None else problem.errors
    targets = relative * abs(best) if problem.targets is None else problem.targets
    with np.errstate(invalid="ignore"):  # the long search may have found nothing feasible
        errors = found[[step * len(problem.bounds) - 1 for step in STEPS if step <= budget]] - best
    return (1000 * np.less_equal.outer(errors, targets).mean(axis=1)).round().astype(int).tolist()


def ours(key, seeds, budget=None, **settings):
    """A row for each seed, and a column for each of the `STEPS`."""
    solver, budget = partial(peers.hybrid, **settings), budget or FAMILIES[key].budgets[-1]
    with Pool() as pool:
        measure = partial(reached, key, solver, budget, optima(key, seeds))
        return np.array(pool.map(measure, seeds, 1)) / 1000


def theirs(key, name, seeds):
    most, count = AFFORDABLE.get(name, (STEPS[-1], None))
    budget = FAMILIES[key].budgets[-1] * (2 if key in SLOW else LONGER)
    measure = partial(reached, key, peers.PEERS[name], min(budget, most), optima(key, seeds))
    file = f"{FAMILIES[key].twin or key}-{re.match('[A-Za-z_]+', name)[0]}"
    return np.array(kept(file, seeds[:count], measure)) / 1000


def paired(differences):
    return f"{differences.mean():+.3f} ± {differences.std(ddof=1) / len(differences) ** 0.5:.3f}"


def runs_needed(own, peer):
    """By the peer, per variable, for its mean score to reach `own`."""
    curve = np.maximum.accumulate(peer.mean(axis=0))
    if curve[-1] < own:
        return f"over {STEPS[len(curve) - 1]}"
    curve = curve[: np.searchsorted(curve, own) + 1]
    return f"{np.exp(np.interp(own, curve, np.log(STEPS[: len(curve)]))):.0f}"


def compare(key, seeds):
    """A row for each budget. The best peer is the one against which the lead is least."""
    family, own = FAMILIES[key], ours(key, seeds)
    others = {name: theirs(key, name, seeds) for name in family.peers}
    for budget in family.budgets:
        k = STEPS.index(budget)
        leads = {n: own[: len(s), k] - s[:, k] for n, s in others.items() if k < s.shape[1]}
        ranked = sorted(leads, key=lambda name: leads[name].mean())
        scores = ", ".join(f"{name} {others[name][:, k].mean():.3f}" for name in ranked)
        best = others[ranked[0]]
        needed = runs_needed(own[: len(best), k].mean(), best)
        yield (
            family.title,
            len(seeds),
            budget,
            f"{own[:, k].mean():.3f}",
            scores,
            paired(leads[ranked[0]]),
            needed,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", nargs="+", default=list(FAMILIES), choices=FAMILIES)
    options = parser.parse_args()
    options.only = [key for key in options.only if FAMILIES[key].peers]
    header = "Family", "Problems", "Runs per variable", "Hybrid", "Peers", "Lead", "The best needs"
    table(header, (row for k in options.only for row in compare(k, range(FAMILIES[k].count))))


if __name__ == "__main__":
    main()
