"""Each optimizer as `run(func, lower, upper, rng)`. It is restarted until `func` stops it."""

from contextlib import suppress
from functools import partial

import cma
import nlopt
import numpy as np
import pygmo
import PyNomad
from fcmaes import bitecpp
from pybads import BADS
from scipy import optimize

import cfo
from cfo._searches.hybrid.settings import Settings

ENDLESS = 10**9


def hybrid(func, lower, upper, rng, **options):
    cfo.minimize(func, np.column_stack([lower, upper]), max_evaluations=ENDLESS, **options)


def informed_hybrid(func, lower, upper, rng):
    """Told which variables are whole, and whether there is noise."""
    case = func.problem
    options = {"x0": case.start, "integrality": case.whole, "noisy": bool(case.noise)}
    bounds = np.column_stack([lower, upper])
    return cfo.minimize(func.quietly, bounds, max_evaluations=func.budget, **options).x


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


def slsqp(func, lower, upper, rng):
    bounds, options = optimize.Bounds(lower, upper), {"ftol": 1e-11, "maxiter": 1000}
    start = func.start(rng.uniform(lower, upper))
    optimize.minimize(func, start, method="SLSQP", bounds=bounds, options=options)


def cobyqa(func, lower, upper, rng):
    bounds, options = optimize.Bounds(lower, upper), {"scale": True, "final_tr_radius": 1e-9}
    start = func.start(rng.uniform(lower, upper))
    optimize.minimize(func, start, method="COBYQA", bounds=bounds, options=options)


def biteopt(func, lower, upper, rng):
    spare = 0.499 * func.problem.whole  # so that rounding favours no value
    bounds, left = optimize.Bounds(lower - spare, upper + spare), func.budget - len(func.values)
    bitecpp.minimize(func.quietly, bounds, func.start(None), max_evaluations=left, rg=rng)


def nomad(func, lower, upper, rng):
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


def pybads(func, lower, upper, rng):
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


def ablated(func, lower, upper, rng, **settings):
    optimizer = cfo.HybridCFOptimizer(max_evaluations=ENDLESS)
    optimizer._settings = Settings(**settings)
    optimizer.fit(func, np.column_stack([lower, upper]))


OPTIMIZERS = {
    "HybridCFOptimizer": hybrid,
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
ABLATIONS = {
    "The same, batch_size=1": partial(hybrid, batch_size=1),
    "No trust region": partial(
        ablated, surrogate_span=0, plain_surrogate_span=0, smooth_surrogate_span=0, wide_rounds=0
    ),
    "No BFGS": partial(ablated, descent_steps=0, descent_steps_per_variable=0, multimodal_steps=0),
    "No Brent-STEP": partial(ablated, separable_rounds=0, lines_delay=ENDLESS),
    "No CMA-ES": partial(ablated, has_cmaes=False),
    "A random point for each flight": partial(ablated, has_cfo_step=False),
}
