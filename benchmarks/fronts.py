"""Several goals: the hypervolume of the feasible runs, as a share of the best known.

Goals are scaled from the ideal point, 0, to the nadir, 1, and the reference point is 1.1. The best
known front is that of a long run of NSGA-II. The peers' scores are kept in data/scores.

Run: python benchmarks/fronts.py [scores] [ablation] [pieces] [own_time]
"""

import time
import warnings
from dataclasses import replace
from functools import cache, partial
from itertools import product
from multiprocessing import Pool

import moocore
import numpy as np
import pygmo
import tradeoffs
from quality import kept, paired
from threadpoolctl import threadpool_limits
from timing import run_sections, table

import cfo
from cfo._hybrid.settings import Settings

BUDGETS = (20, 100)
TUNING = 6600  # the first seed
FAMILIES = {
    "designs": ("Engineering designs", tradeoffs.design, 40),
    "biobj": ("bbob-biobj in 5-D", tradeoffs.biobjective, 55),
    "shaped": ("Concave and broken fronts", tradeoffs.shaped, 48),
    "pieces": ("Separate pieces of a front", tradeoffs.pieces, 48),
}


COMPARED = ("designs", "biobj", "shaped")  # with the peers. The other family is for the ablation.
ZDT3_PIECES = [(0, 0.083), (0.182, 0.258), (0.409, 0.454), (0.618, 0.653), (0.823, 0.852)]


class Recorded:
    """It keeps the goals of each run, which are infinite where it is infeasible."""

    def __init__(self, key, seed):
        self.problem = FAMILIES[key][1](seed, np.random.default_rng(seed))
        self.box, self.whole, self.runs = self.problem.box, self.problem.whole, []
        self.goals, self.limits = map(len, self.problem.func(self.box.mean(axis=0)))

    def __call__(self, x):
        with np.errstate(all="ignore"):
            goals, rows = map(np.array, self.problem.func(np.where(self.whole, np.round(x), x)))
        self.runs.append(goals if (rows <= 0).all() else goals + np.inf)
        return goals, rows

    def __deepcopy__(self, _):  # pygmo copies its problem
        return self

    def feasible(self, count=None):
        runs = np.array(self.runs[:count])
        return runs[np.isfinite(runs).all(axis=1)]


def hybrid(func, budget, seed, batch_size=None, **settings):
    def model(x):
        goals, rows = func(x)
        return {"goals": goals, "rows": rows} if func.limits else {"goals": goals}

    optimizer = cfo.HybridOptimizer(maximize=False, max_evaluations=budget, batch_size=batch_size)
    optimizer._settings = Settings(**settings)
    optimizer.fit(
        model,
        func.box.T,
        value=[f"goals[{k}]" for k in range(func.goals)],
        constraints=["rows <= 0"] if func.limits else [],
        integrality=func.whole,
    )


def nsga2(func, budget, seed):
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    class Problem(ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"], out["G"] = func(x)

    low, high = func.box
    problem = Problem(n_var=len(low), n_obj=func.goals, n_ieq_constr=func.limits, xl=low, xu=high)
    minimize(problem, NSGA2(pop_size=20), ("n_eval", budget), seed=seed)


def optunas_tpe(func, budget, seed):
    import optuna

    def objective(trial):
        x = np.array([trial.suggest_float(str(k), *pair) for k, pair in enumerate(func.box.T)])
        goals, rows = func(x)
        trial.set_user_attr("rows", np.nan_to_num(rows, posinf=1e12).tolist())
        return np.nan_to_num(goals, posinf=1e12).tolist()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    limits = (lambda trial: trial.user_attrs["rows"]) if func.limits else None
    sampler = optuna.samplers.TPESampler(seed=seed, constraints_func=limits)
    study = optuna.create_study(directions=["minimize"] * func.goals, sampler=sampler)
    study.optimize(objective, n_trials=budget)


def nomad(func, budget, seed):
    import PyNomad

    def evaluate(point):
        found = func(np.array([point.get_coord(k) for k in range(len(func.whole))]))
        point.setBBO(" ".join(map(str, np.nan_to_num(np.hstack(found), posinf=1e12))).encode())
        return 1

    options = [
        "BB_OUTPUT_TYPE" + " OBJ" * func.goals + " PB" * func.limits,
        *(f"MAX_BB_EVAL {budget}", f"SEED {seed}", "DISPLAY_DEGREE 0"),
        *("DMULTIMADS_OPTIMIZATION yes", "DIRECTION_TYPE ORTHO 2N"),
    ]
    PyNomad.optimize(evaluate, func.box.mean(axis=0).tolist(), *func.box.tolist(), options)


# With the largest budget and the most problems that a peer's own time allows.
PEERS = {
    "pymoo": (nsga2, 100, None),
    "NOMAD": (nomad, 100, 10),
    "Optuna": (optunas_tpe, 100, 10),
}


def best_known(key, seed):
    """The ideal point, the nadir and the hypervolume. No run of ours has a part in them."""
    func = Recorded(key, seed)

    class Penalized:
        def fitness(self, x):
            goals, rows = func(x)
            excess = np.nan_to_num(np.maximum(rows, 0).sum(), nan=1e9)
            return np.nan_to_num(goals if not excess else 0 * goals + 1e12 + excess, nan=1e30)

        def get_bounds(self):
            return tuple(func.box)

        def get_nobj(self):
            return func.goals

    population = pygmo.population(Penalized(), 100, seed=seed)
    pygmo.algorithm(pygmo.nsga2(gen=250, m=0.15, eta_m=20, seed=seed)).evolve(population)
    front = moocore.filter_dominated(func.feasible())
    ideal, extent = front.min(axis=0), np.ptp(front, axis=0)
    # A run that gains next to nothing in one goal, and loses much in another, sets no nadir.
    scaled = (front - ideal) / extent
    nadir = front[moocore.is_nondominated(scaled + 1e-3 * scaled.sum(axis=1)[:, None])].max(axis=0)
    return ideal.tolist(), nadir.tolist(), hypervolume(front, ideal, nadir)


def hypervolume(goals, ideal, nadir):
    scaled = (goals - ideal) / np.subtract(nadir, ideal)
    return moocore.hypervolume(scaled, ref=[1.1] * len(ideal)) if len(goals) else 0.0


def shares(key, solver, most, known, seed):
    func, (ideal, nadir, best) = Recorded(key, seed), known[seed]
    counts = [budget * len(func.whole) for budget in BUDGETS if budget <= most]
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        solver(func, counts[-1], seed)
    return [min(hypervolume(func.feasible(n), ideal, nadir) / best, 1) for n in counts]


def references(key, seeds):
    return dict(zip(seeds, kept(f"front-{key}-best", seeds, partial(best_known, key)), strict=True))


def ours(key, seeds, most=BUDGETS[-1], **settings):
    measure = partial(shares, key, partial(hybrid, **settings), most, references(key, seeds))
    with Pool() as pool:
        return np.array(pool.map(measure, seeds, 1))


def theirs(key, name):
    """The seeds of the problems, which are spread over the family, and a row for each."""
    (solver, most, count), size = PEERS[name], FAMILIES[key][2]
    if (key, name) == ("shaped", "Optuna"):  # it takes minutes for 1,000 runs with three goals
        most = BUDGETS[0]
    seeds = [7 * k % size for k in range(count or size)]
    measure = partial(shares, key, solver, most, references(key, seeds))
    return seeds, np.array(kept(f"front-{key}-{name}", seeds, measure))


def compare(key):
    title, _, count = FAMILIES[key]
    own, others = ours(key, range(count)), [theirs(key, name) for name in PEERS]
    for k, budget in enumerate(BUDGETS):
        cells = [
            f"{one[:, k].mean():.3f} ({paired(own[seeds, k] - one[:, k])})"
            if k < one.shape[1]
            else "Not run"
            for seeds, one in others
        ]
        yield title, count, budget, f"{own[:, k].mean():.3f}", *cells


def scores():
    """The hybrid and its peers, with its lead over each on the same problems"""
    header = "Family", "Problems", "Runs per variable", "Hybrid", *PEERS
    table(header, (row for key in COMPARED for row in compare(key)))


def ablation():
    """The score that is lost without each mechanism"""
    look, gap, end = Settings.front_shares
    isotropic = Settings.front_prior._replace(additive=(0.0,))
    mechanisms = {
        "Surrogate of the goals": ({"front_shares": (0, gap, end)}, "shaped", 20),
        "Its additive kernel": ({"front_prior": isotropic}, "shaped", 20),
        "Its runs beyond the front's ends": ({"wide_looks": 0}, "pieces", 100),
        "Steps into gaps": ({"front_shares": (look, 0, end)}, "biobj", 100),
        "Descents to the ends": ({"front_shares": (look, gap, 0)}, "biobj", 20),
        "Their restarts from afar": ({"afar": 0}, "pieces", 100),
        "Ignoring slight gains in the front's extent": ({"slight": 0}, "biobj", 20),
    }

    @cache
    def measure(key, budget, **changes):
        count = FAMILIES[key][2] * (2 if budget == BUDGETS[0] else 1)
        return ours(key, range(count), budget, **changes)[:, -1]

    rows = (
        (name, FAMILIES[key][0], most, paired(measure(key, most) - measure(key, most, **changes)))
        for name, (changes, key, most) in mechanisms.items()
    )
    table(("Mechanism", "Family", "Runs per variable", "Gain"), rows)


def pieces_found(centre, **settings):
    """Count the pieces of ZDT3's front that 120 runs reach, with its optimum moved to `centre`."""

    def model(x):
        g = 1 + 9 * (x[1] - centre) ** 2
        return {"a": x[0], "b": g - np.sqrt(x[0] * g) - x[0] * np.sin(10 * np.pi * x[0])}

    optimizer = cfo.HybridOptimizer(maximize=False, max_evaluations=120)
    optimizer._settings = Settings(**settings)
    x = optimizer.fit(model, [(0, 1)] * 2, value=["a", "b"]).result_.front.x
    first = x[abs(x[:, 1] - centre) < 0.05, 0]
    return sum(((low <= first) & (first <= high)).any() for low, high in ZDT3_PIECES)


def pieces():
    """Pieces found, of five, with and without the runs beyond the front's ends"""
    centres = np.random.default_rng(5).uniform(0.15, 0.85, 30)
    with Pool() as pool:
        found = np.array(pool.map(pieces_found, centres))
        without = np.array(pool.map(partial(pieces_found, wide_looks=0), centres))
    row = f"{found.mean():.1f}", f"{without.mean():.1f}", paired(found - without)
    table(("With them", "Without", "Gain"), [row])


def own_time():
    """Milliseconds per run with 10 variables, beside pymoo's NSGA-II"""
    rows = []
    for goals, (name, solver) in product((3, 6), {"Hybrid": hybrid, "pymoo": nsga2}.items()):
        func, ends = Recorded("shaped", 2), []
        centres = np.random.default_rng(0).random((goals, 10))

        def bowls(x, centres=centres, ends=ends):
            ends.append(time.perf_counter())
            return ((x - centres) ** 2).sum(axis=1), []

        func.problem = replace(func.problem, func=bowls, bounds=[(0, 1)] * 10)
        func.box, func.whole, func.goals = func.problem.box, func.problem.whole, goals
        solver(func, 1100, 0)
        times = f"{ends[1000] - ends[0]:.1f}", f"{5 * (ends[1099] - ends[899]):.1f}"
        rows.append([goals, name, *times])
    table(("Goals", "Optimizer", "The first 1,000 runs", "Runs 900 to 1,100"), rows)


if __name__ == "__main__":
    run_sections(scores, ablation, pieces, own_time)
