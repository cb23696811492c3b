"""Search quality at a slow simulator's budgets, with constraints, worst cases and curve fits.

The score is the share of 21 relative errors, from 10 to 1e-4, that the best feasible point reaches.
Runs start at random points, and peers restart until the budget is spent. One evaluation gives the
value and all constraints. Where no optimum is known, the best value of any run stands in.

Run: python benchmarks/engineering.py --help
"""

import argparse
import warnings
from contextlib import suppress
from itertools import product
from multiprocessing import Pool

import numpy as np
import pygmo
from optiprofiler.problem_libs.s2mpj import s2mpj_load
from problems import DESIGNS, LARGER_WORST_CASES, SQUARES, WORST_CASES, Problem
from scipy import optimize
from timing import Comparison, show

import cfo

TARGETS = np.logspace(1, -4, 21)
BUDGETS = (20, 100)  # evaluations per variable
BAND = 1e-4  # of an equality


def as_limits(equal, rest):
    return [*(equal - BAND), *(-equal - BAND), *rest]


def cec2006(number):
    known = pygmo.cec2006(number)
    problem = pygmo.problem(known)

    def func(x):
        value, *rows = problem.fitness(x)
        equal, rest = np.split(rows, [problem.get_nec()])
        return value, as_limits(equal, rest)

    bounds = np.transpose(problem.get_bounds()).tolist()
    return Problem(f"g{number}", func, bounds, problem.fitness(known.best_known())[0])


def cutest(name):
    problem = s2mpj_load(name)

    def func(x):
        equal = np.concatenate([problem.aeq @ x - problem.beq, problem.ceq(x)])
        rest = [*(problem.aub @ x - problem.bub), *problem.cub(x)]
        return problem.fun(x), as_limits(equal, rest)

    return Problem(name, func, np.column_stack([problem.xl, problem.xu]).tolist(), np.nan)


# With finite bounds, and not among those of CEC 2006.
HOCK_SCHITTKOWSKI = [18, 23, 59, 60, 65, 66, 67, 68, 70, 71, 72, 84, 95, 97, 99, 101, 104, 114, 116]
CUTEST = [*(f"HS{k}" for k in HOCK_SCHITTKOWSKI), "DEMBO7", "SVANBERG", "SYNTHES1", "TWOBARS"]
KINDS = {
    "Constrained, tuned on": [cec2006(k) for k in range(1, 25) if k not in (20, 22)],
    "Constrained, from CUTEst": [cutest(name) for name in CUTEST],
    "Mechanical designs, tuned on": DESIGNS[:6],
    "Mechanical designs": DESIGNS[6:],
    "Worst cases": WORST_CASES[1::2] + LARGER_WORST_CASES,
    "Curve fits": SQUARES[1::2],
}


class Over(BaseException):
    """The budget is spent."""


class Counted:
    def __init__(self, problem):
        self.problem, self.values, self._seen = problem, [], {}
        self.budget = BUDGETS[-1] * len(problem.bounds)

    def __call__(self, x):
        x = np.clip(x, *np.transpose(self.problem.bounds))
        if x.tobytes() not in self._seen:
            if len(self.values) >= self.budget:
                raise Over
            found = self._seen[x.tobytes()] = self.problem.func(x)
            if self.problem.form == "value":
                self.values.append(found[0] if np.max(found[1]) <= 0 else np.inf)
            else:
                self.values.append(found.max() if self.problem.form == "max" else found @ found)
        return self._seen[x.tobytes()]


def hybrid(func, start):
    problem = func.problem
    value = {"value": None, "max": "max(value)", "squares": "sum(value**2)"}[problem.form]
    whole = [k in problem.integers for k in range(len(start))]
    model = func if value else lambda x: cfo.Constrained(*func(x))
    options = {"x0": start, "value": value, "integrality": whole, "max_evaluations": 10**9}
    cfo.minimize(model, problem.bounds, **options)


def with_scipy(method, func, start):
    """A worst case becomes a bound over its terms. Constraints get a hair of margin."""
    bounds = func.problem.bounds
    if func.problem.form == "max":
        above = {"type": "ineq", "fun": lambda z: z[-1] - func(z[:-1])}
        start, bounds = [*start, func(start).max()], [*bounds, (None, None)]
        optimize.minimize(
            lambda z: z[-1], start, method=method, bounds=bounds, constraints=above, tol=1e-10
        )
    else:
        inside = {"type": "ineq", "fun": lambda x: -np.array(func(x)[1]) - 1e-9}
        optimize.minimize(
            lambda x: func(x)[0], start, method=method, bounds=bounds, constraints=inside, tol=1e-10
        )


def slsqp(func, start):
    if func.problem.form == "squares":
        optimize.least_squares(func, start, bounds=np.transpose(func.problem.bounds))
    else:
        with_scipy("SLSQP", func, start)


OPTIMIZERS = {"Hybrid": hybrid, "SciPy": slsqp}


def best_values(name, kind, index, seed):
    """At each budget."""
    problem, rng = KINDS[kind][index], np.random.default_rng([index, seed])
    func = Counted(problem)
    with warnings.catch_warnings(action="ignore"), suppress(Over):
        while len(func.values) < func.budget:
            start = rng.uniform(*np.transpose(problem.bounds))
            start[problem.integers] = start[problem.integers].round()
            OPTIMIZERS[name](func, start)
    return [np.nanmin([np.inf, *func.values[: budget * len(problem.bounds)]]) for budget in BUDGETS]


def compare(kind, seeds=2, jobs=2):
    """A row for each budget."""
    shape = len(OPTIMIZERS), len(KINDS[kind]), seeds
    cases = product(OPTIMIZERS, [kind], range(shape[1]), range(seeds))
    with Pool(jobs) as pool:
        values = np.reshape(pool.starmap(best_values, cases, 1), (*shape, len(BUDGETS)))
    known = np.array([problem.best for problem in KINDS[kind]])
    best = np.where(np.isnan(known), values.min(axis=(0, 2, 3)), known)[:, None, None]
    with np.errstate(invalid="ignore"):  # nobody may have found a feasible point
        scores = (((values - best) / abs(best))[..., None] <= TARGETS).mean(axis=(1, 2, 4))
    peer = "least_squares" if KINDS[kind][0].form == "squares" else "SLSQP"
    return [
        Comparison(kind, shape[1] * seeds, budget, ours, {peer: theirs})
        for budget, (ours, theirs) in zip(BUDGETS, scores.T, strict=True)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seeds", type=int, default=2, help="starts for each problem")
    parser.add_argument("--only", nargs="+", default=list(KINDS), choices=KINDS)
    parser.add_argument("--jobs", type=int, default=2)
    options = parser.parse_args()
    show([row for kind in options.only for row in compare(kind, options.seeds, options.jobs)])


if __name__ == "__main__":
    main()
