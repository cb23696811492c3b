"""Each optimizer as `run(func, lower, upper, rng)`. It is restarted until `func` stops it."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import cma
import nlopt
import numpy as np
import pygmo
from fcmaes import bitecpp
from scipy import optimize

import cfo

ENDLESS = 10**9


class Over(BaseException):
    """The budget is spent, or the last target is reached."""


class Counted:
    """One run gives the value and all constraints. `values` are infinite where infeasible."""

    def __init__(self, problem, budget):
        self.problem, self.budget, self.values, self.over = problem, budget, [], False
        self._box, self._whole, self._seen = problem.box, problem.whole, {}
        self.goal = -np.inf if problem.targets is None else problem.best + problem.targets[-1]

    def start(self, later):
        """A peer starts where the hybrid does, and restarts at `later`."""
        return later if self.values else self.problem.start.copy()

    def quietly(self, x):
        x, form = np.where(self._whole, np.round(x), x).clip(*self._box), self.problem.form
        if (found := self._seen.get(x.tobytes())) is not None:
            return found
        found = value = self.problem.func(x)
        if form != "value":
            self._seen[x.tobytes()] = found
            if form == "constrained":
                value = found[0] if np.max(found[1]) <= 0 else np.inf
            elif form == "limited max":
                value = found[0].max() if np.max(found[1]) <= 0 else np.inf
            else:
                value = found.max() if form == "max" else found @ found
        self.values.append(value)
        self.over |= len(self.values) >= self.budget
        self.over |= value <= self.goal and not self.problem.is_noisy
        return self.problem.spoil(x, found)

    def __call__(self, x):
        if self.over:
            raise Over
        return self.quietly(x)

    def give_up(self):
        self.over = True

    def __deepcopy__(self, _):  # pygmo copies its problem
        return self


def hybrid(func, lower, upper, rng, batch_size=None, **settings):
    """It is told the terms, which variables are whole, and whether there is noise."""
    problem = func.problem
    budget = func.budget if problem.is_noisy else ENDLESS
    optimizer = cfo.HybridCFOptimizer(  # the name that every release has
        maximize=False, max_evaluations=budget, noisy=problem.is_noisy, batch_size=batch_size
    )
    if settings:
        optimizer._settings = replace(optimizer._settings, **settings)
    bounds, start = np.column_stack([lower, upper]).tolist(), problem.start.tolist()
    for k in problem.choices:
        bounds[k], start[k] = (
            cfo.Choice([str(n) for n in range(int(upper[k]) + 1)]),
            f"{start[k]:.0f}",
        )

    def model(x):
        found = func(x)
        if problem.outputs:
            return problem.outputs(x)
        return cfo.Constrained(*found) if problem.form == "constrained" else found

    value = {"max": "max(value)", "squares": "sum(value**2)"}.get(problem.form)
    optimizer.fit(
        model,
        problem.variables or bounds,
        x0=start,
        integrality=None if problem.choices else problem.whole,
        **problem.statement or {"value": value},
    )
    func.give_up()
    return optimizer.best_x_


def published(func, lower, upper, rng):
    cfo.minimize(func, np.column_stack([lower, upper]), method="cfo")
    func.give_up()  # a restart would repeat it


def pycma(func, lower, upper, rng):
    options = {"bounds": [lower, upper], "verbose": -9, "seed": int(rng.integers(1, 2**30))}
    inner = 0.9 * lower + 0.1 * upper, 0.1 * lower + 0.9 * upper
    sigma = np.mean(upper - lower) / 5
    cma.fmin2(func, lambda: func.start(rng.uniform(*inner)), sigma, options, restarts=9)


def direct(func, lower, upper, rng):
    bounds = optimize.Bounds(lower, upper)
    optimize.direct(func, bounds, maxfun=2 * func.budget, maxiter=func.budget, vol_tol=0, len_tol=0)
    func.give_up()


def differential_evolution(func, lower, upper, rng):
    optimize.differential_evolution(func, optimize.Bounds(lower, upper), tol=1e-12, seed=rng)


def dual_annealing(func, lower, upper, rng):
    optimize.dual_annealing(func, optimize.Bounds(lower, upper), seed=rng, x0=func.start(None))


def _below_bound(func, z):
    terms, rows = func(z[:-1])
    return np.append(z[-1] - terms, -rows - 1e-9)


def with_scipy(method, options, func, lower, upper, rng):
    """A worst case becomes a bound over its terms. Constraints get a hair of margin."""
    bounds, start = np.column_stack([lower, upper]), func.start(rng.uniform(lower, upper))
    objective, limits, spent = func, (), len(func.values)
    if func.problem.form == "max":
        start, bounds = [*start, func(start).max()], [*bounds, (None, None)]
        objective, limits = lambda z: z[-1], {"type": "ineq", "fun": lambda z: z[-1] - func(z[:-1])}
    elif func.problem.form == "limited max":
        start, bounds = [*start, func(start)[0].max()], [*bounds, (None, None)]
        objective = lambda z: z[-1]  # noqa: E731
        limits = {"type": "ineq", "fun": partial(_below_bound, func)}
    elif func.problem.form == "constrained":
        limits = {"type": "ineq", "fun": lambda x: -np.array(func(x)[1]) - 1e-9}
        objective = lambda x: func(x)[0]  # noqa: E731
    optimize.minimize(
        objective, start, method=method, bounds=bounds, constraints=limits, options=options
    )
    func.over |= len(func.values) == spent


slsqp = partial(with_scipy, "SLSQP", {"ftol": 1e-11, "maxiter": 1000})


def cobyqa(func, lower, upper, rng):
    """With constraints it does far better on a unit box of ours than with its own `scale`."""
    if func.problem.form != "constrained":
        options = {"scale": True, "final_tr_radius": 1e-9}
        return with_scipy("COBYQA", options, func, lower, upper, rng)
    size, spent = upper - lower, len(func.values)
    optimize.minimize(
        lambda u: func(lower + u * size)[0],
        (func.start(rng.uniform(lower, upper)) - lower) / size,
        method="COBYQA",
        bounds=[(0, 1)] * len(size),
        constraints=optimize.NonlinearConstraint(
            lambda u: func(lower + u * size)[1], -np.inf, -1e-6
        ),
        options={"initial_tr_radius": 0.25, "final_tr_radius": 1e-9},
    )
    func.over |= len(func.values) == spent


def least_squares(func, lower, upper, rng):
    optimize.least_squares(func, func.start(rng.uniform(lower, upper)), bounds=(lower, upper))


def dycors(func, lower, upper, rng):
    from poap.controller import SerialController
    from pySOT import experimental_design, optimization_problems, strategy, surrogate

    np.random.seed(rng.integers(2**30))  # noqa: NPY002 (pySOT has no other way)
    dims, problem = len(lower), optimization_problems.OptimizationProblem()
    vars(problem).update(dim=dims, lb=lower, ub=upper, int_var=np.array([], int))
    problem.cont_var, controller = np.arange(dims), SerialController(func.quietly)
    controller.strategy = strategy.DYCORSStrategy(
        max_evals=func.budget,
        opt_prob=problem,
        exp_design=experimental_design.SymmetricLatinHypercube(dims, 2 * (dims + 1)),
        surrogate=surrogate.RBFInterpolant(dims, lower, upper),
        asynchronous=True,
    )
    controller.run()
    func.give_up()


def optunas_gp(func, lower, upper, rng):
    import optuna
    import torch

    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(seed=int(rng.integers(2**30)), deterministic_objective=True)
    study, ranges = (
        optuna.create_study(sampler=sampler),
        list(enumerate(zip(lower, upper, strict=True))),
    )
    study.enqueue_trial({str(k): x for k, x in enumerate(func.start(None))})
    study.optimize(
        lambda trial: func.quietly([trial.suggest_float(str(k), *pair) for k, pair in ranges]),
        n_trials=func.budget,
    )


def nomad(func, lower, upper, rng):
    import PyNomad

    def evaluate(point):
        value = func.quietly([point.get_coord(k) for k in range(len(lower))])
        point.setBBO(repr(float(value)).encode())
        return 1

    whole, start = func.problem.whole, func.start(rng.uniform(lower, upper))
    options = [
        f"BB_INPUT_TYPE ({' '.join(np.where(whole, 'I', 'R'))})",
        f"MAX_BB_EVAL {func.budget - len(func.values)}",
        f"SEED {rng.integers(1000)}",
        *("BB_OUTPUT_TYPE OBJ", "DISPLAY_DEGREE 0"),
    ]
    start = np.where(whole, start.round(), start)
    PyNomad.optimize(evaluate, start.tolist(), lower.tolist(), upper.tolist(), options)


def biteopt(func, lower, upper, rng):
    spare = 0.499 * func.problem.whole  # so that rounding favours no value
    bounds, left = optimize.Bounds(lower - spare, upper + spare), func.budget - len(func.values)
    bitecpp.minimize(func.quietly, bounds, func.start(None), max_evaluations=left, rg=rng)


def pybads(func, lower, upper, rng):
    from pybads import BADS

    inner = 0.9 * lower + 0.1 * upper, 0.1 * lower + 0.9 * upper
    options = {"display": "off", "uncertainty_handling": True, "max_fun_evals": func.budget}
    options["random_seed"] = int(rng.integers(2**30))
    search = BADS(
        lambda x: func.quietly(x.ravel()),
        func.start(rng.uniform(*inner)),
        lower,
        upper,
        *inner,
        options=options,
    )
    return search.optimize()["x"].ravel()


def with_nlopt(method, func, lower, upper, rng):
    nlopt.srand(int(rng.integers(2**30)))
    local = nlopt.opt(nlopt.LN_BOBYQA, len(lower))
    local.set_xtol_abs(1e-9)
    optimizer = nlopt.opt(method, len(lower))
    optimizer.set_local_optimizer(local)
    optimizer.set_min_objective(lambda x, _: func.quietly(x))
    optimizer.set_lower_bounds(lower)
    optimizer.set_upper_bounds(upper)
    optimizer.set_xtol_abs(1e-10)
    optimizer.set_maxeval(func.budget - len(func.values))
    optimizer.set_stopval(func.goal)
    with suppress(nlopt.RoundoffLimited, nlopt.runtime_error):
        optimizer.optimize(func.start(rng.uniform(lower, upper)))


def with_pygmo(make, size, func, lower, upper, rng):
    class Problem:
        def fitness(self, x):
            return (func(x),)

        def get_bounds(self):
            return lower, upper

    seed = int(rng.integers(2**30))
    population = pygmo.population(Problem(), size(len(lower)), seed=seed)
    pygmo.algorithm(make(gen=10**6, ftol=1e-11, xtol=1e-11, seed=seed)).evolve(population)


OPTIMIZERS = {
    "HybridOptimizer": hybrid,
    "CFOptimizer": published,
    "pycma IPOP": pycma,
    "SciPy direct": direct,
    "SciPy differential_evolution": differential_evolution,
    "SciPy dual_annealing": dual_annealing,
    "SciPy SLSQP": slsqp,
    "NLopt BOBYQA": partial(with_nlopt, nlopt.LN_BOBYQA),
    "NLopt MLSL": partial(with_nlopt, nlopt.G_MLSL_LDS),
    "NLopt CRS2": partial(with_nlopt, nlopt.GN_CRS2_LM),
    "pygmo cmaes": partial(
        with_pygmo, partial(pygmo.cmaes, force_bounds=True), lambda n: 8 + int(3 * np.log(n))
    ),
    "pygmo sade": partial(with_pygmo, pygmo.sade, lambda n: 20),
}
PEERS = {
    "SLSQP": slsqp,
    "COBYQA": cobyqa,
    "least_squares": least_squares,
    "pycma": pycma,
    "BiteOpt": biteopt,
    "DYCORS": dycors,
    "Optuna's GP": optunas_gp,
    "NOMAD": nomad,
    "PyBADS": pybads,
}
