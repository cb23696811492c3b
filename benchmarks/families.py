"""The families of problems on which the search is measured. A seed picks one problem."""

import tempfile
import zlib
from collections.abc import Callable
from contextlib import chdir
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import cocoex
import generated
import numpy as np
import problems
import pygmo
from problems import Problem

BBOB_TARGETS = np.logspace(2, -8, 51)
BAND = 1e-4  # of an equality


class Family(NamedTuple):
    """`make` takes the seed and a generator. `budgets` are in runs per variable.

    A family that only words another's problems otherwise has that one's key as its `twin`.
    """

    title: str
    make: Callable
    count: int
    budgets: tuple
    peers: tuple
    twin: str = ""

    def problem(self, seed):
        """Unless it has a start of its own, that is a random point."""
        rng = np.random.default_rng([seed, zlib.crc32(self.title.encode())])
        found = self.make(seed, rng)
        start = rng.uniform(*found.box) if found.start is None else found.start
        return replace(found, start=np.where(found.whole, np.round(start), start))


def centred(problem):
    return replace(problem, start=problem.box.mean(axis=0))


def listed(some, seed, rng):
    return some[seed % len(some)]


def classic(seed, rng):
    """Mirrored at random, and in a box of which each wall is moved out by up to a quarter."""
    given = listed(problems.CLASSICS, seed, rng)
    signs, (low, high) = rng.choice([-1, 1], len(given.bounds)), given.box
    ends = np.array([low, high]) + [[-0.25], [0.25]] * (high - low) * rng.random((2, len(low)))
    bounds = np.sort(signs * ends, axis=0).T
    return centred(replace(given, func=lambda x: given.func(signs * x), bounds=bounds))


def bbob(dims, seed, rng):
    """Each wall of [-5, 5] is moved out by up to 2."""
    instance, function = divmod(seed, 24)
    func = cocoex.BareProblem("bbob", function + 1, dims, instance + 1)
    bounds = [-5, 5] + [-2, 2] * rng.random((dims, 2))
    return centred(
        Problem(f"f{function + 1}", func, bounds, func.best_value(), targets=BBOB_TARGETS)
    )


def with_error(seed, rng):
    """The optimum is 10, and each point has its own error of up to 1e-4 of the value."""
    given = bbob(5, seed, rng)

    def spoil(x, value):
        return (value - given.best + 10) * (1 + 1e-4 * (zlib.crc32(x.tobytes()) / 2**31 - 1))

    return replace(given, spoil=spoil)


def with_noise(seed, rng):
    return replace(bbob(5, seed, rng), spoil=lambda x, value: value + rng.normal(), is_noisy=True)


def printed(seed, rng):
    """The value has four digits. A limit has steps of 1e-4 of its size in the box's centre."""
    given = listed(problems.DESIGNS, seed, rng)
    steps = 1e-4 * np.abs(given.func(given.box.mean(axis=0))[1]) + 1e-12

    def spoil(x, found):
        return float(f"{found[0]:.4g}"), np.ceil(found[1] / steps) * steps

    return replace(given, spoil=spoil)


def mixed(seed, rng):
    instance, function = divmod(seed, 24)
    options = f"dimensions:{5 + 5 * (instance % 2)} function_indices:{function + 1}"
    func = cocoex.Suite("bbob-mixint", f"instances:{instance // 2 + 1}", options)[0]
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        func._best_parameter("print")  # COCO gives the optimum no other way
        best = func(np.loadtxt("._bbob_problem_best_parameter.txt"))
    bounds = np.column_stack([func.lower_bounds, func.upper_bounds])
    integers = list(range(func.number_of_integer_variables))
    return centred(Problem(f"f{function + 1}", func, bounds, best, "value", integers, BBOB_TARGETS))


def with_choices(seed, rng):
    """Each category of two choices moves a bowl, and the limit that cuts it."""
    dims, counts = rng.integers(2, 6), rng.integers(3, 6, 2)
    shifts, rises = 0.15 * rng.normal(size=(2, 5, dims)), 0.2 * rng.random((2, 5))
    normal = rng.choice([-1, 1], dims) / dims**0.5

    def func(x):
        picked = [0, 1], x[:2].astype(int)
        offset = x[2:] - shifts[picked].sum(axis=0)
        return 1 + rises[picked].sum() + 10 * offset @ offset, [0.1 - normal @ offset]

    best = 1.1 + sum(row[:count].min() for row, count in zip(rises, counts, strict=True))
    bounds = [*((0, count - 1) for count in counts), *[(-1.5, 1.5)] * dims]
    return Problem("bowl", func, bounds, best, "constrained", [0, 1], choices=[0, 1])


def large(dims, seed, rng):
    """The targets are shares of the start's value."""
    problem = centred(generated.one_large_value(rng, dims))
    return replace(problem, targets=np.logspace(0, -8, 21) * problem.func(problem.start))


def as_limits(equal, rest):
    return [*(equal - BAND), *(-equal - BAND), *rest]


def cec2006(seed, rng):
    number = listed([k for k in range(1, 25) if k not in (20, 22)], seed, rng)
    problem = pygmo.problem(known := pygmo.cec2006(number))

    def func(x):
        value, *rows = problem.fitness(x)
        return value, as_limits(*np.split(rows, [problem.get_nec()]))

    bounds, best = np.transpose(problem.get_bounds()), problem.fitness(known.best_known())[0]
    return Problem(f"g{number}", func, bounds, best, "constrained")


def drawn(make, seed, rng):
    return make(rng)


def arrays(wording, is_complex, seed, rng):
    """Each wording has the same problems."""
    return generated.array_with_null(np.random.default_rng(seed), wording, is_complex)


_GLOBAL = ("DYCORS", "Optuna's GP", "COBYQA", "BiteOpt")
_RUGGED = ("BiteOpt", "pycma", "SLSQP")
_LOCAL = ("SLSQP", "COBYQA")
FAMILIES = {
    "smooth": Family(
        "Smooth, with a few basins",
        lambda _, rng: centred(generated.smooth_basins(rng)),
        300,
        (10, 20, 50),
        _GLOBAL,
    ),
    "classic": Family("Classic global test functions", classic, 216, (10, 20, 50), _GLOBAL),
    "limited": Family(
        "A few basins, under constraints",
        lambda _, rng: centred(generated.limited_basins(rng)),
        200,
        (20, 50),
        _LOCAL,
    ),
    "rugged": Family(
        "Kinks or many basins, as one number",
        partial(drawn, generated.rugged),
        200,
        (100,),
        _RUGGED,
    ),
    "worst": Family(
        "The worst of many terms", partial(drawn, generated.worst_case), 200, (20, 100), ("SLSQP",)
    ),
    "flights": Family("Space flights", partial(listed, problems.FLIGHTS), 120, (100,), _RUGGED),
    "mixint": Family("bbob-mixint in 5-D and 10-D", mixed, 240, (20, 100), ("BiteOpt", "NOMAD")),
    "choices": Family("Choices among categories", with_choices, 100, (20, 50), ("COBYQA",)),
    "large": Family(
        "One value of 80 variables", partial(large, 80), 100, (20, 50), ("SLSQP", "pycma")
    ),
    "sizing": Family(
        "Sizing with 60 and 100 variables",
        lambda k, rng: generated.sizing(rng, 60 + 40 * (k % 2)),
        12,
        (20, 50),
        ("SLSQP",),
    ),
    "bbob": Family("BBOB in 5-D", partial(bbob, 5), 240, (10, 100, 1000), ("COBYQA", *_RUGGED)),
    **{
        f"bbob{dims}": Family(
            f"BBOB in {dims}-D", partial(bbob, dims), count, (10, 100), ("SLSQP", "pycma")
        )
        for dims, count in ((10, 120), (20, 72), (40, 48))
    },
    "cec": Family("Constrained, from CEC 2006", cec2006, 110, (20, 100), _LOCAL),
    "designs": Family(
        "Mechanical designs, some with steps",
        partial(listed, problems.DESIGNS),
        100,
        (20, 100),
        _LOCAL,
    ),
    "printed": Family("The same, with rounded outputs", printed, 100, (20, 100), ("COBYQA",)),
    "fits": Family(
        "Curve fits, given as residuals",
        partial(listed, problems.SQUARES),
        60,
        (20,),
        ("least_squares",),
    ),
    "error": Family(
        "BBOB in 5-D with solver error", with_error, 120, (20, 100), ("COBYQA", "pycma", "BiteOpt")
    ),
    "trusses": Family(
        "Trusses of 10 to 25 bars",
        lambda seed, rng: generated.truss(rng, 2 + seed % 4, 2),
        48,
        (20, 50),
        ("SLSQP",),
    ),
    **{
        prefix + wording: Family(
            f"{title} with a null, in {wording}",
            partial(arrays, wording, bool(prefix)),
            48,
            (20, 50),
            ("SLSQP",),
            f"{prefix}magnitudes",
        )
        for prefix, title in (("", "Symmetric arrays"), ("complex-", "Complex arrays"))
        for wording in generated.STATEMENTS
    },
    "ladders": Family("Filters of E12 parts", partial(drawn, generated.ladder), 48, (20, 50), ()),
    "valleys": Family(
        "Narrow valleys, with rounded outputs",
        partial(drawn, generated.rounded_valley),
        100,
        (20, 100),
        (),
    ),
    "noise": Family("BBOB in 5-D with noise", with_noise, 72, (50,), ("PyBADS",)),
}
