"""Designs whose parts come from catalogues: the search's score beside its peers', and its own time.

A score is the share of 13 relative errors, from 1 to 1e-3, that the best feasible design reaches.
The optimum of a truss is the best of many descents that try all changes of one and two rows. The
others are exact, from SciPy's milp. Differential evolution gets each table sorted by its first
field. Optuna's TPE gets categories. The search was tuned on the seeds from 2400 up.

Run: python benchmarks/catalogues.py [quality] [long_choices] [own_time]
"""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np
import optuna
from quality import kept, paired
from scipy import optimize
from threadpoolctl import threadpool_limits
from timing import run_sections, table

import cfo

ERRORS = np.logspace(0, -3, 13)
BUDGETS = (20, 50)  # runs per variable
SEEDS = range(40)


class Design(NamedTuple):
    """`func` takes the fields of each chosen row, and the continuous variables.

    It gives the cost, and ratios that must be at most one. `optimum` computes the least cost.
    """

    tables: list
    func: Callable
    optimum: Callable
    continuous: int = 0

    @property
    def dims(self):
        return len(self.tables) + self.continuous


def tubes(rng):
    """A cantilever whose groups of bars each take a tube, against stress, buckling and sag."""
    groups, bays = rng.integers(4, 7), rng.integers(2, 5)
    diameters = np.geomspace(20, 170, 18) * rng.uniform(0.97, 1.03, 18)
    sizes = np.array([(d, t) for d in diameters for t in (2, 2.6, 3.2, 4, 5, 6.3, 8, 10)])
    sizes = sizes[sizes[:, 0] > 5 * sizes[:, 1]]
    outer, wall = sizes[rng.permutation(len(sizes))[:90]].T
    area = np.pi * wall * (outer - wall)
    rows = np.column_stack([area, area * (outer**2 + (outer - 2 * wall) ** 2) / 16, outer, wall])

    heights = 1000 * np.linspace(rng.uniform(1, 2), 1, bays + 1)
    nodes = np.array([(1500 * k, y * heights[k]) for k in range(bays + 1) for y in (0, 1)])
    pairs = ((0, 2), (1, 3), (0, 3), (1, 2), (2, 3))
    bars = np.array([(2 * k + a, 2 * k + b) for k in range(bays) for a, b in pairs])
    group = rng.permutation(len(bars)) % groups
    spans = nodes[bars[:, 1]] - nodes[bars[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    strains = np.zeros((len(bars), len(nodes), 2))
    for end, sign in ((0, -1), (1, 1)):
        strains[np.arange(len(bars)), bars[:, end]] = sign * spans / lengths[:, None] ** 2
    strains = strains.reshape(len(bars), -1)[:, 4:]
    forces = rng.normal(size=4 * bays) * (rng.random(4 * bays) < 0.3)
    forces[-1] -= 1.5
    forces *= rng.uniform(1e4, 4e4)

    def respond(fields):
        """Also for many designs at once."""
        areas, moments = fields[..., group, 0], fields[..., group, 1]
        stiffness = strains.T @ (strains * (2.1e5 * areas * lengths)[..., None])
        moves = np.linalg.solve(stiffness, forces)
        stress = 2.1e5 * moves @ strains.T
        critical = np.pi**2 * 2.1e5 * moments / lengths**2 / 2
        return areas @ lengths, abs(stress) / 160, -stress * areas / critical, abs(moves[..., -1:])

    sag = respond(np.tile(np.median(rows, axis=0), (groups, 1)))[3][0] * rng.uniform(0.7, 2)

    def func(fields, _=()):
        volume, stresses, buckling, sags = respond(np.asarray(fields))
        return volume, np.concatenate([stresses, buckling, sags / sag], axis=-1)

    return Design([rows] * groups, func, partial(best_by_descents, rows, groups, func))


def best_by_descents(rows, groups, func):
    def penalized(designs):
        cost, ratios = func(rows[designs])
        excess = np.maximum(ratios - 1, 0).max(axis=-1)
        return np.where(excess > 0, 1e30 * (1 + excess), cost)

    every, rng, best = np.arange(len(rows)), np.random.default_rng(0), np.inf
    both = np.array(np.meshgrid(every, every)).reshape(2, -1).T
    for _ in range(5):
        design, level, earlier = rng.integers(len(rows), size=groups), np.inf, None
        while level != earlier:
            earlier = level
            for pair in combinations(range(groups), 2):
                trials = np.tile(design, (len(both), 1))
                trials[:, pair] = both
                levels = penalized(trials)
                design, level = trials[levels.argmin()], levels.min()
        best = min(best, level)
    return best


def parts(rng, fields=4, irrelevant=0, rows=80, continuous=0, choices=None):
    """Each ratio is a sum over the parts of products of powers of their independent fields.

    The price is a field too. It rises with the others, and has a scatter of its own. A continuous
    variable scales one part, which then costs more and bears more.
    """
    choices = choices or rng.integers(3, 6)
    limits = rng.integers(2, 5)
    tables, powers = [], []
    for _ in range(choices):
        own = np.exp(rng.uniform(-1, 1, (rows, fields)) * rng.uniform(0.4, 1, fields))
        price = np.prod(own ** rng.uniform(0.2, 0.7, fields), axis=1)
        price *= rng.uniform(0.5, 2) * np.exp(0.1 * rng.normal(size=rows))
        tables.append(np.column_stack([price, own, rng.uniform(1, 5, (rows, irrelevant))]))
        powers.append(-rng.uniform(0, 1.5, (limits, fields)) * (rng.random((limits, fields)) < 0.6))
    weights = rng.dirichlet(np.ones(choices), limits).T

    def shares(k, row):
        return weights[k] * np.prod(row[..., None, 1 : fields + 1] ** powers[k], axis=-1)

    # A design among the stronger half just meets the limits.
    samples = sum(shares(k, one[rng.integers(rows, size=200)]) for k, one in enumerate(tables))
    weights /= samples[samples.max(axis=1).argsort()[rng.integers(2, 100)]]

    def factors(scales):
        return np.append(scales, np.ones(choices - len(scales)))

    def func(chosen, scales):
        pairs = list(enumerate(zip(chosen, factors(scales), strict=True)))
        cost = sum(row[0] * size for _, (row, size) in pairs)
        return cost, sum(shares(k, np.asarray(row)) / size**2 for k, (row, size) in pairs)

    def least(grids):
        """Give the best rows and sizes, where each part's size is from its grid."""
        options = [(k, size) for k, grid in enumerate(grids) for size in grid]
        costs = np.concatenate([tables[k][:, 0] * size for k, size in options])
        ratios = np.concatenate([shares(k, tables[k]) / size**2 for k, size in options]).T
        owners = np.repeat([k for k, _ in options], rows) == np.arange(choices)[:, None]
        rules = [optimize.LinearConstraint(ratios, ub=1), optimize.LinearConstraint(owners, 1, 1)]
        found = optimize.milp(costs, constraints=rules, integrality=1, bounds=(0, 1))
        return found.fun, np.flatnonzero(found.x > 0.5) % rows

    def optimum():
        grids = [np.geomspace(0.5, 2, 40)] * continuous + [[1]] * (choices - continuous)
        cost, best = least(grids)
        if not continuous:
            return cost
        given = partial(func, [one[row] for one, row in zip(tables, best, strict=True)])
        rule = {"type": "ineq", "fun": lambda scales: 1 - given(scales)[1]}
        box = [(0.5, 2)] * continuous
        fine = optimize.minimize(
            lambda s: given(s)[0], [2] * continuous, bounds=box, constraints=rule
        )
        return min(cost, fine.fun) if fine.success else cost

    return Design(tables, func, optimum, continuous)


KINDS = {
    "tubes": ("Trusses of tubes", tubes),
    "independent": ("Five independent fields", parts),
    "irrelevant": (
        "Three fields, and three irrelevant ones",
        partial(parts, fields=2, irrelevant=3),
    ),
    "thousand": ("1,000 rows of four fields", partial(parts, fields=3, rows=1000)),
    "mixed": ("With two continuous variables", partial(parts, fields=2, continuous=2)),
}


class Spent(Exception):
    pass


class Log:
    """Runs a design by the numbers of its rows. `costs` are infinite where it is infeasible."""

    def __init__(self, design, budget):
        self.design, self.budget, self.costs, self._seen = design, budget, [], {}

    def __call__(self, numbers, scales):
        key = (*numbers, *scales)
        if key not in self._seen:
            if len(self.costs) >= self.budget:
                raise Spent
            chosen = [one[row] for one, row in zip(self.design.tables, numbers, strict=True)]
            cost, ratios = self._seen[key] = self.design.func(chosen, np.array(scales))
            self.costs.append(cost if ratios.max() <= 1 else np.inf)
        return self._seen[key]


def hybrid(log, seed, has_fields=True, batch_size=None, **settings):
    design, bounds = log.design, {}
    for k, rows in enumerate(design.tables):
        records = [
            {"name": str(n)} | {f"f{j}": cell for j, cell in enumerate(row)}
            for n, row in enumerate(rows.tolist())
        ]
        bounds[f"part{k}"] = cfo.Choice(records if has_fields else [r["name"] for r in records])
    bounds |= {f"size{k}": (0.5, 2) for k in range(design.continuous)}

    def model(**given):
        chosen, scales = np.split(np.array(list(given.values()), object), [len(design.tables)])
        cost, ratios = log(
            [int(row["name"] if has_fields else row) for row in chosen], scales.tolist()
        )
        return {"cost": cost, "ratios": ratios}

    search = cfo.HybridOptimizer(maximize=False, max_evaluations=log.budget, batch_size=batch_size)
    search._settings = replace(search._settings, **settings)
    search.fit(model, bounds, value="cost", constraints="ratios <= 1")


def evolution(log, seed):
    orders = [rows[:, 0].argsort() for rows in log.design.tables]
    count = len(orders)

    def penalized(x):
        cost, ratios = log([order[int(k)] for order, k in zip(orders, x, strict=False)], x[count:])
        return cost if ratios.max() <= 1 else 1e30 * ratios.max()

    bounds = [(0, len(order) - 1) for order in orders] + [(0.5, 2)] * log.design.continuous
    whole = np.arange(len(bounds)) < count
    options = {"popsize": 4, "tol": 0, "polish": False, "seed": seed}
    optimize.differential_evolution(penalized, bounds, integrality=whole, **options)


def tpe(log, seed):
    def objective(trial):
        tables = enumerate(log.design.tables)
        numbers = [trial.suggest_categorical(f"part{k}", range(len(rows))) for k, rows in tables]
        scales = [trial.suggest_float(f"size{k}", 0.5, 2) for k in range(log.design.continuous)]
        cost, ratios = log(numbers, scales)
        trial.set_user_attr("excess", [ratios.max() - 1])
        return cost

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(
        seed=seed, constraints_func=lambda t: t.user_attrs["excess"]
    )
    optuna.create_study(sampler=sampler).optimize(objective, log.budget)


def design_of(kind, seed):
    return KINDS[kind][1](np.random.default_rng([seed, list(KINDS).index(kind)]))


def optimum_of(kind, seed):
    return design_of(kind, seed).optimum()


def score(kind, solver, best, seed):
    """At each of the `BUDGETS`."""
    design = design_of(kind, seed)
    log = Log(design, BUDGETS[-1] * design.dims)
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1), suppress(Spent):
        solver(log, seed)
    errors = [min(log.costs[: budget * design.dims]) / best[seed] - 1 for budget in BUDGETS]
    return np.less_equal.outer(errors, ERRORS).mean(axis=1).tolist()


def scores(kind, solver, seeds, stored_as=None):
    optima = kept(f"catalogue-{kind}-optima", seeds, partial(optimum_of, kind))
    measure = partial(score, kind, solver, dict(zip(seeds, optima, strict=True)))
    if stored_as:
        return np.array(kept(f"catalogue-{kind}-{stored_as}", seeds, measure))
    with Pool() as pool:
        return np.array(pool.map(measure, seeds, 1))


def quality():
    """Forty generated problems of each kind."""

    def rows():
        for kind, (title, _) in KINDS.items():
            own = scores(kind, hybrid, SEEDS)
            peers = [scores(kind, peer, SEEDS, peer.__name__) for peer in (evolution, tpe)]
            for k, budget in enumerate(BUDGETS):
                lead = min((own[:, k] - peer[:, k] for peer in peers), key=np.mean)
                means = [f"{one[:, k].mean():.2f}" for one in (own, *peers)]
                yield title, budget, *means, paired(lead)

    table(("Kind", "Runs per variable", "Hybrid", "Evolution", "TPE", "Lead"), rows())


def with_names(settings, seed):
    """Give the share of the errors that are reached after 40, 100 and 300 runs."""
    rng = np.random.default_rng(seed)
    count, dims = rng.integers(20, 120), rng.integers(2, 5)
    rises, shifts = 0.3 * rng.random(count), 0.05 * rng.normal(size=(count, dims))
    centre, costs = rng.uniform(-0.8, 0.8, dims), []

    def model(name, x):
        offset = x - centre - shifts[int(name)]
        costs.append(1 + rises[int(name)] - rises.min() + 10 * offset @ offset)
        return costs[-1]

    search = cfo.HybridOptimizer(maximize=False, max_evaluations=300)
    search._settings = replace(search._settings, **settings)
    search.fit(
        model, {"name": cfo.Choice(map(str, range(count))), "x": cfo.Range(-1, 1, size=dims)}
    )
    errors = [min(costs[:runs]) - 1 for runs in (40, 100, 300)]
    return np.less_equal.outer(errors, ERRORS).mean(axis=1)


def long_choices():
    """One choice of 20 to 120 bare names, beside two to four continuous variables."""
    ways = {"In turns with the other moves": {}, "All first": {"long_choice": 10**6}}

    def rows():
        for title, settings in ways.items():
            with Pool() as pool:
                found = pool.map(partial(with_names, settings), range(100))
            yield title, *(f"{mean:.2f}" for mean in np.mean(found, axis=0))

    table(("Values are tried", "40 runs", "100", "300"), rows())


def own_time():
    """Ten choices of 1,000 rows, whose model takes no time to speak of."""

    def rows():
        for solver in (hybrid, evolution, tpe):
            log = Log(parts(np.random.default_rng(0), 3, rows=1000, choices=10), 500)
            began = time.perf_counter()
            with warnings.catch_warnings(action="ignore"), suppress(Spent):
                solver(log, 0)
            yield solver.__name__, f"{1000 * (time.perf_counter() - began) / len(log.costs):.1f}"

    table(("Search", "Milliseconds for each of 500 runs"), rows())


if __name__ == "__main__":
    run_sections(quality, long_choices, own_time)
