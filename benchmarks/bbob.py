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

import cocoex
import numpy as np
from peers import ABLATIONS, OPTIMIZERS
from threadpoolctl import threadpool_limits
from timing import stored, table

TARGETS = np.logspace(2, -8, 51)
FUNCTIONS = range(1, 25)


class Over(BaseException):
    """The budget is spent, or the last target is reached."""


class Counted:
    def __init__(self, problem, budget, first):
        self.problem, self.budget, self.values, self.first = problem, budget, [], first
        self.goal, self.over = problem.best_value() + TARGETS[-1], False

    def start(self, later):
        """A peer starts where the hybrid does, and restarts at `later`."""
        return later if self.values else self.first.copy()

    def quietly(self, x):
        self.values.append(self.problem(np.asarray(x, float)))
        self.over |= len(self.values) >= self.budget or self.values[-1] <= self.goal
        return self.values[-1]

    def __call__(self, x):
        if self.over:
            raise Over
        return self.quietly(x)

    def give_up(self):
        self.over = True

    def __deepcopy__(self, _):  # pygmo copies its problem
        return self


def skewed_box(rng, dims):
    return -5 - 2 * rng.random(dims), 5 + 2 * rng.random(dims)


def hitting_times(name, dims, budget, function, instance):
    """For each target, the evaluations that reached it, or infinity."""
    rng = np.random.default_rng([function, dims, instance])
    lower, upper = skewed_box(rng, dims)
    problem = cocoex.BareProblem("bbob", function, dims, instance)
    func = Counted(problem, budget * dims, (lower + upper) / 2)
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore")
        while not func.over:
            with suppress(Over, SystemError):  # SciPy's direct turns Over into a SystemError
                (OPTIMIZERS | ABLATIONS)[name](func, lower, upper, rng)
    errors = np.array(func.values[: func.budget]) - func.problem.best_value()
    reached = errors[:, None] <= TARGETS
    return np.where(reached.any(axis=0), reached.argmax(axis=0) + 1, np.inf)


def measure(name, dims, options):
    """Hitting times in evaluations per dimension, by function, instance and target."""

    def run():
        instances = range(1, 6 if dims * options.budget <= 20_000 else 4)
        cases = [(function, instance) for function in FUNCTIONS for instance in instances]
        with Pool(options.jobs) as pool:
            times = pool.starmap(partial(hitting_times, name, dims, options.budget), cases, 1)
        return np.reshape(times, (len(FUNCTIONS), len(instances), -1)) / dims

    return stored(f"BBOB {name} {dims} {options.budget}", run)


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
    parser.add_argument(
        "--ablations", action="store_true", help="leave out batches, then each phase"
    )
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    names = ["HybridCFOptimizer", *ABLATIONS] if options.ablations else options.only
    times = {(name, size): measure(name, size, options) for size in options.dims for name in names}
    budgets = (options.budget // 10, options.budget)
    columns = [(size, budget) for size in options.dims for budget in budgets]
    rows = [[n, *(f"{(times[n, size] <= b).mean():.3f}" for size, b in columns)] for n in names]
    table(["Optimizer", *(f"{size}-D, {budget} D" for size, budget in columns)], rows)
    for budget in () if options.ablations else budgets:
        print_wins(times, names, options.dims, budget)


if __name__ == "__main__":
    main()
