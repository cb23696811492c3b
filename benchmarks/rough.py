"""Search quality at a slow simulator's budgets, on one number: with steps, errors, noise or kinks.

The score is the share of targets that the best point reaches, or under noise the returned point's
true value. COCO's problems have its 51 targets, and the others 21 relative errors from 10 to 1e-4.
The hybrid was tuned on COCO's instances from 101 up, and on every other one of the rest.

Run: python benchmarks/rough.py --help
"""

import argparse
import tempfile
import warnings
import zlib
from contextlib import chdir, suppress
from functools import partial
from itertools import product
from multiprocessing import Pool
from typing import NamedTuple

import cocoex
import numpy as np
import peers
from bbob import FUNCTIONS, TARGETS, Counted, Over, skewed_box
from engineering import TARGETS as RELATIVE_TARGETS
from problems import RUGGED
from threadpoolctl import threadpool_limits
from timing import Comparison, show, stored


class Case:
    """What `Counted` takes for a problem. `spoil` turns a true value into the one that is seen."""

    def __init__(self, truth, best, bounds, targets=TARGETS, spoil=lambda x, value: value):
        self.truth, self.best, self.targets, self.spoil = truth, best, targets, spoil
        self.lower, self.upper = np.array(bounds, float)
        self.whole, self.noise, self.errors = np.zeros(len(self.lower), bool), 0.0, []
        self.start = (self.lower + self.upper) / 2

    def __call__(self, x):
        x = np.where(self.whole, x.round(), x).clip(self.lower, self.upper)
        self.errors.append((value := self.truth(x)) - self.best)
        return self.spoil(x, value)

    def best_value(self):
        return -np.inf  # no run ends early


def bbob(function, dims, instance):
    problem = cocoex.BareProblem("bbob", function, dims, instance)
    rng = np.random.default_rng([function, dims, instance])
    return Case(problem, problem.best_value(), skewed_box(rng, dims))


def with_error(*key):
    """The optimum is 10, and each point has its own error of up to 1e-4 of the value."""
    case = bbob(*key)
    case.spoil = lambda x, value: (
        (value - case.best + 10) * (1 + 1e-4 * (zlib.crc32(x.tobytes()) / 2**31 - 1))
    )
    return case


def with_noise(*key):
    case, rng = bbob(*key), np.random.default_rng(key)
    case.noise, case.spoil = 1.0, lambda x, value: value + rng.normal()
    return case


def mixed(function, dims, instance):
    options = f"dimensions:{dims} function_indices:{function}"
    problem = cocoex.Suite("bbob-mixint", f"instances:{instance}", options)[0]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        problem._best_parameter("print")  # COCO gives the optimum no other way
        best = problem(np.loadtxt("._bbob_problem_best_parameter.txt"))
    case = Case(problem, best, (problem.lower_bounds, problem.upper_bounds))
    case.whole[: problem.number_of_integer_variables] = True
    case.start = np.where(case.whole, case.start.round(), case.start)
    return case


def rugged(index, seed):
    problem = RUGGED[index]
    targets = RELATIVE_TARGETS * abs(problem.best)
    case = Case(problem.func, problem.best, np.transpose(problem.bounds), targets)
    case.start = np.random.default_rng([index, seed]).uniform(case.lower, case.upper)
    return case


class Kind(NamedTuple):
    make: object
    keys: list
    budgets: tuple  # evaluations per variable
    peers: tuple


def _coco(dims, instances):
    return list(product(FUNCTIONS, dims, instances))


KINDS = {
    "BBOB in 5-D": Kind(bbob, _coco([5], range(1, 6)), (10,), ("COBYQA", "SLSQP", "NOMAD")),
    "BBOB with an error": Kind(
        with_error, _coco([5], range(1, 4)), (20, 100), ("COBYQA", "pycma", "BiteOpt")
    ),
    "BBOB with noise": Kind(with_noise, _coco([5], range(1, 4)), (50,), ("PyBADS",)),
    "bbob-mixint": Kind(mixed, _coco([5, 10], [1, 2]), (20, 100), ("NOMAD", "BiteOpt")),
    "Kinks and many basins": Kind(
        rugged, list(product(range(1, len(RUGGED), 2), range(6))), (100,), ("pycma", "BiteOpt")
    ),
    "Of these, space flights": Kind(
        rugged, list(product([1, 3, 5], range(6))), (100,), ("pycma", "BiteOpt")
    ),
}
OPTIMIZERS = {
    "Hybrid": peers.informed_hybrid,
    "COBYQA": peers.cobyqa,
    "SLSQP": peers.slsqp,
    "pycma": peers.pycma,
    "BiteOpt": peers.biteopt,
    "NOMAD": peers.nomad,
    "PyBADS": peers.pybads,
}
AFFORDABLE = {"NOMAD": 20}  # evaluations per variable: beyond, its own time runs to hours


def scores(name, make, budgets, key):
    """At each budget."""
    case, rng = make(*key), np.random.default_rng([1, *key])
    dims, most = len(case.lower), min(budgets[-1], AFFORDABLE.get(name, np.inf))
    func = Counted(case, most * dims, case.start)
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        if case.noise:
            returned = OPTIMIZERS[name](func, case.lower, case.upper, rng)
            return [np.mean(case.truth(returned) - case.best <= case.targets)]
        while not func.over:
            with suppress(Over):
                OPTIMIZERS[name](func, case.lower, case.upper, rng)
    errors = [np.nanmin(case.errors[: budget * dims]) for budget in budgets]
    return np.where(
        np.array(budgets) <= most, np.less_equal.outer(errors, case.targets).mean(1), np.nan
    )


def measure(name, kind, jobs):
    with Pool(jobs) as pool:
        return np.mean(pool.map(partial(scores, name, kind.make, kind.budgets), kind.keys, 1), 0)


def compare(title, jobs=2):
    """A row for each budget."""
    kind, rows = KINDS[title], []
    theirs = {n: stored(f"{title} {n}", partial(measure, n, kind, jobs)) for n in kind.peers}
    for index, ours in enumerate(measure("Hybrid", kind, jobs)):
        others = {name: each[index] for name, each in theirs.items() if not np.isnan(each[index])}
        rows.append(Comparison(title, len(kind.keys), kind.budgets[index], ours, others))
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", nargs="+", default=list(KINDS), choices=KINDS)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    show([row for title in options.only for row in compare(title, options.jobs)])


if __name__ == "__main__":
    main()
