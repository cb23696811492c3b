"""Search quality on COCO's 24 noiseless BBOB functions, in skewed boxes.

The score is the share of 51 targets, from 1e2 to 1e-8 above the optimum, that are reached.
The hybrid method was tuned on instances from 101 up; this reports on 1 to 5, or on 1 to 3 where
a run has more than 20,000 evaluations.

Run: python benchmarks/bbob.py --help
"""

import argparse
import warnings
from contextlib import suppress
from functools import partial
from multiprocessing import Pool

import numpy as np
from families import bbob
from peers import OPTIMIZERS, Counted, Over
from threadpoolctl import threadpool_limits
from timing import stored, table

FUNCTIONS = range(1, 25)


def hitting_times(name, dims, budget, function, instance):
    """For each target, the evaluations that reached it, or infinity."""
    rng = np.random.default_rng([function, dims, instance])
    problem = bbob(dims, 24 * (instance - 1) + function - 1, rng)
    func = Counted(problem, budget * dims)
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        while not func.over:
            with suppress(Over, SystemError):  # SciPy's direct turns Over into a SystemError
                OPTIMIZERS[name](func, *problem.box, rng)
    errors = np.array(func.values[: func.budget]) - problem.best
    reached = errors[:, None] <= problem.targets
    return np.where(reached.any(axis=0), reached.argmax(axis=0) + 1, np.inf)


def measure(name, dims, options):
    """Hitting times in evaluations per dimension, by function, instance and target."""

    def run():
        instances = range(1, 6 if dims * options.budget <= 20_000 else 4)
        cases = [(function, instance) for function in FUNCTIONS for instance in instances]
        with Pool(options.jobs) as pool:
            times = pool.starmap(partial(hitting_times, name, dims, options.budget), cases, 1)
        return np.reshape(times, (len(FUNCTIONS), len(instances), -1)) / dims

    return run() if "CFO" in name else stored(f"BBOB {name} {dims} {options.budget}", run)


def print_wins(times, names, dims, budget):
    """The functions on which a peer is ahead of the first optimizer by 0.1 or more."""
    rows = []
    for size in dims:
        scores = np.array([(times[name, size] <= budget).mean(axis=(1, 2)) for name in names])
        for index in np.flatnonzero(scores.max(axis=0) >= scores[0] + 0.1):
            best = scores[:, index].argmax()
            pair = [f"{scores[row, index]:.2f}" for row in (best, 0)]
            rows.append([f"{size}-D", f"f{index + 1}", names[best], *pair])
    print(f"\nWhere a peer wins at {budget} D\n")
    table(["Dimension", "Function", "Peer", "Its score", names[0]], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--dims", type=int, nargs="+", default=[2, 5, 10, 20])
    parser.add_argument("--budget", type=int, default=1000, help="evaluations per dimension")
    parser.add_argument("--only", nargs="+", default=list(OPTIMIZERS), choices=OPTIMIZERS)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    names = options.only
    times = {(name, size): measure(name, size, options) for size in options.dims for name in names}
    budgets = (options.budget // 10, options.budget)
    columns = [(size, budget) for size in options.dims for budget in budgets]
    rows = [[n, *(f"{(times[n, size] <= b).mean():.3f}" for size, b in columns)] for n in names]
    table(["Optimizer", *(f"{size}-D, {budget} D" for size, budget in columns)], rows)
    for budget in budgets:
        print_wins(times, names, options.dims, budget)


if __name__ == "__main__":
    main()
