"""HybridOptimizer: its parts against NumPy and SciPy, and its reach on known optima."""

import math
import runpy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
from helpers import ROOT, SQUARE, Recorder, sq
from hypothesis import given
from hypothesis import strategies as st

import cfo
from cfo._hybrid.core.archive import Archive
from cfo._hybrid.core.cache import SampleCache
from cfo._hybrid.core.failures import FailureModel
from cfo._hybrid.core.niches import NicheArchive
from cfo._hybrid.linalg import dense
from cfo._hybrid.linalg.qp import ball_step
from cfo._hybrid.settings import Settings
from cfo._hybrid.trust_region.surrogates import Hyperparameters, Kernel, Surrogates
from cfo._study.protocol import Scores

seeds, sizes = st.integers(0, 2**32), st.integers(1, 21)
BOX = np.array([(-2.0 - k / 3, 4.0 - k / 4) for k in range(5)])
UNITS = np.logspace(-12, 9, 5)
valley = scipy.optimize.rosen


@given(seeds, sizes)
def test_algebra_agrees_with_numpy(seed, n):
    rng = np.random.default_rng(seed)
    rows, vector = rng.normal(size=(2 * n + 3, n)), rng.normal(size=n)
    matrix = rows.T @ rows
    factor = dense.cholesky(matrix)
    for ours, theirs in [
        (dense.gram(rows), matrix),
        (dense.dot(rows.T, rows), matrix),
        (dense.dot(rows, vector), rows @ vector),
        (dense.dot(vector, rows.T), rows @ vector),
        (dense.dot(vector, vector), vector @ vector),
        (factor, np.linalg.cholesky(matrix).T),
        (dense.divide(rows, factor), rows @ np.linalg.inv(factor)),
        (dense.solve_rows(rows, factor), rows @ np.linalg.inv(matrix)),
        (dense.squares(rows), (rows**2).sum(axis=1)),
        (np.sort(dense.eigen(matrix, 1e-14)[0]), np.linalg.eigvalsh(matrix)),
        (dense.log_determinant(factor), np.linalg.slogdet(matrix)[1]),
        (dense.solve(matrix, vector), np.linalg.solve(matrix, vector)),
    ]:
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-10)
    assert dense.cholesky(-matrix) is None


@given(st.floats(-300, 300))
def test_exp_and_log(x):
    assert dense.exp(x) == pytest.approx(math.exp(x), rel=1e-13)
    assert dense.log(math.exp(x)) == pytest.approx(x, rel=1e-14, abs=1e-15)


def test_the_stream_is_uniform_and_normal():
    from scipy.stats import kstest

    assert dense.Stream().uniform(1)[0] == (0xE220A8397B1DCDAF >> 11) / 2**53  # SplitMix64's first
    assert kstest(dense.Stream().uniform(20_000), "uniform").pvalue > 0.01
    assert kstest(dense.Stream().normal(20_000), "norm").pvalue > 0.01


@given(seeds, st.integers(1, 6), st.integers(1, 12))
def test_the_constrained_step_meets_the_optimality_conditions(seed, n, m):
    rng = np.random.default_rng(seed)
    factor = np.triu(rng.normal(size=(n, n)), 1) + np.diag(rng.uniform(1, 2, n))
    gradient, normals, room = rng.normal(size=n), rng.normal(size=(m, n)), rng.uniform(0.01, 0.3, m)
    step, multipliers = ball_step(factor.T @ factor, gradient, normals, room, 1.0, 0)
    slack = room - normals @ step
    assert slack.min() > -1e-6 and abs(multipliers * slack).max() < 1e-6
    stationary = gradient + factor.T @ factor @ step + multipliers @ normals
    np.testing.assert_allclose(stationary, 0, atol=1e-6)


def reaches(func, bounds, target, budget, **problem):
    result = cfo.minimize(func, bounds, target=target, max_evaluations=budget, **problem)
    return result.status is cfo.Status.TARGET


@pytest.mark.slow
@pytest.mark.parametrize(
    ("func", "bounds", "target"),
    [
        (valley, BOX, 1e-8),
        (lambda x: valley(x / UNITS), BOX * UNITS[:, None], 1e-8),
        (lambda x: 1e-30 * valley(x), BOX, 1e-38),
        (lambda x: 1e200 * valley(x), BOX, 1e192),
        (lambda x: 1e6 + valley(x), BOX, 1e6 + 1e-8),
    ],
    ids=["unit", "variables", "tiny", "huge", "offset"],
)
def test_units_do_not_matter(func, bounds, target):
    assert reaches(func, bounds, target, 500)


@pytest.mark.slow
def test_scaling_by_a_power_of_two_changes_nothing_at_all():
    plain, scaled = Recorder(valley), Recorder(lambda x: 2.0**-100 * valley(x / 2.0**30))
    cfo.minimize(plain, BOX, max_evaluations=3000)
    cfo.minimize(scaled, BOX * 2.0**30, max_evaluations=3000)
    np.testing.assert_array_equal(np.array(plain.points) * 2.0**30, scaled.points)


@pytest.mark.slow
@pytest.mark.parametrize(
    "func",
    [
        lambda x: float(f"{valley(x):.4g}"),
        lambda x: round(valley(x), 4),
        lambda x: np.floor(10 * abs(x - 1)).sum(),
        lambda x: abs(np.cumsum(x - 1)).max(),
        lambda x: valley(x) if x[0] <= 1 else math.nan,
        lambda x: math.nan if int.from_bytes(x.tobytes()) % 1009 < 200 else valley(x),
    ],
    ids=["four digits", "four decimals", "plateaus", "kinks", "cliff", "flaky"],
)
def test_awkward_objectives(func):
    assert reaches(func, BOX, 1e-4, 5000)


@pytest.mark.slow
def test_a_row_of_narrow_peaks_of_nearly_equal_height():
    def comb(x):  # the highest of ten is at (5.9, 0), and the next is 1% lower
        teeth = (
            1 + 0.2 * ((1 + math.cos(2 * math.pi * (x[0] - 0.9))) / 2) ** 8 * (5.9 / x[0]) ** 0.4
        )
        return -round(teeth * math.cos(x[1]), 3)

    box = np.array([(5, 15), (-1.5, 1)])
    skews = (np.random.default_rng(seed).uniform(0, 0.4, (2, 2)) for seed in range(20))
    assert sum(reaches(comb, box + skew, -1.198, 600) for skew in skews) >= 18


def test_an_optimum_on_the_bounds():
    weights = np.logspace(0, 4, 8)
    centre = np.array([2, -3, 0.5, 9, 0.1, -0.7, 4, 0.2])
    least = weights @ (centre.clip(-1, 1) - centre) ** 2
    assert reaches(lambda x: weights @ (x - centre) ** 2, [(-1, 1)] * 8, least + 1e-6, 800)


def test_active_and_equality_constraints():
    """Problem 71 of Hock and Schittkowski."""
    constraints = [
        scipy.optimize.NonlinearConstraint(np.prod, 25, np.inf),
        scipy.optimize.NonlinearConstraint(lambda x: (x * x).sum(), 40, 40),
    ]

    def cost(x):
        return x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]

    assert reaches(cost, [(1, 5)] * 4, 17.01402, 500, constraints=constraints)


def test_coupled_integers():
    goal = np.array([412, -37, 5, 0.25, 903])

    def cost(x):
        return (np.cumsum(x - goal) ** 2).sum()

    assert reaches(cost, [(-1000, 1000)] * 5, 1e-6, 3000, integrality=[1, 1, 1, 0, 1])


def test_the_design_problems():
    vessel = runpy.run_path(str(ROOT / "examples" / "pressure_vessel.py"))
    problem = {"constraints": vessel["limits"], "integrality": vessel["INTEGRALITY"]}
    assert reaches(vessel["cost"], vessel["BOUNDS"], 6059.714 * 1.001, 20_000, **problem)
    beam = runpy.run_path(str(ROOT / "examples" / "welded_beam.py"))
    assert reaches(beam["beam"], beam["BOUNDS"], 1.724852 * 1.001, 20_000)


@pytest.mark.slow
def test_table_1_in_skewed_boxes():
    missed = []
    for name in set(cfo.benchmarks.names()) - {"F7"}:
        problem = cfo.benchmarks.get(name)
        printed, evaluations = problem.published("coordinate")
        target = min(float(printed), problem.optimum - 1e-8)  # some are rounded up past the maximum
        result = cfo.maximize(
            problem, problem.skewed_bounds(7), target=target, max_evaluations=evaluations // 5
        )
        missed += [name] * (result.status is not cfo.Status.TARGET)
    assert len(missed) <= 3, missed


def test_the_course_does_not_depend_on_the_budget():
    short, long = Recorder(valley), Recorder(valley)
    cfo.minimize(short, BOX, max_evaluations=1234)
    cfo.minimize(long, BOX, max_evaluations=2500)
    assert short.keys == long.keys[:1234]


@pytest.mark.slow
def test_the_default_budget_and_the_records():
    fit = cfo.HybridOptimizer(maximize=False).fit(sq, [*SQUARE, (3, 3)])
    assert fit.n_evaluations_ == fit.runs_["evaluations"].sum() == 2000
    assert set(fit.runs_["phase"]) == {
        "start",
        "models",
        "descent",
        "lines",
        "global",
        "evolution",
        "adaptation",
    }
    assert [sq(x) for x in fit.history_["x"]] == fit.history_["best_fitness"].tolist()
    assert fit.history_["best_fitness"][-1] == fit.best_fitness_


@pytest.mark.slow
def test_it_proposes_batches():
    calls = Recorder(lambda points: valley(points.T))
    cfo.minimize(calls, BOX, vectorized=True, max_evaluations=3000)
    sizes = np.array([len(points) for points in calls.points])
    assert sizes[sizes >= len(BOX)].sum() > 3000 / 2


@pytest.mark.slow
def test_max_time_lifts_the_default_budget():
    result = cfo.minimize(sq, [(0, 1)], max_time=1e6, callback=lambda so_far: so_far.nfev > 1100)
    assert result.status is cfo.Status.CALLBACK


@pytest.mark.slow
def test_a_box_of_very_few_numbers_ends():
    result = cfo.minimize(sq, [(1, 1 + 2**-51)], cache=True)
    assert (result.nfev, result.status, result.x[0]) == (3, cfo.Status.COMPLETED, 1)


@given(seeds, st.integers(1, 6))
def test_a_step_in_a_ball_is_a_constrained_minimum(seed, n):
    rng = np.random.default_rng(seed)
    root, gradient = rng.normal(size=(n, n)), rng.normal(size=n)
    hessian, normals, room = root + root.T, rng.normal(size=(4, n)), rng.uniform(0.1, 1, 4)
    step, multipliers = ball_step(hessian, gradient, normals, room, 1.0, n)
    assert step @ step <= 1.05**2 and (normals @ step - room).max() < 1e-9
    force = gradient + hessian @ step + multipliers @ normals  # which the ball alone must hold
    shift = -(force @ step) / (step @ step)
    np.testing.assert_allclose(force, -shift * step, atol=1e-6)
    assert np.linalg.eigvalsh(hessian).min() + shift > -1e-6
    assert ball_step(hessian, gradient, np.eye(n)[:1], np.array([-2.0]), 1.0, n) is None


def test_surrogates_reproduce_a_quadratic():
    rng = np.random.default_rng(0)
    offsets, places, root = (
        rng.normal(size=(14, 3)),
        rng.normal(size=(2, 3)),
        rng.normal(size=(3, 3)),
    )
    for count in (2, 40):  # few terms and many are solved for in different ways
        slopes = rng.normal(size=(3, count))

        def terms(z, slopes=slopes):
            return z @ slopes + ((z @ root) ** 2).sum(axis=1)[:, None]

        surrogates = Surrogates(Kernel(offsets, Hyperparameters(30, 0, 0)), terms(offsets), None)
        np.testing.assert_allclose(surrogates.predict(places), terms(places), atol=1e-6)
        np.testing.assert_allclose(
            surrogates.tangent(places[0])[1], slopes.T + 2 * root @ root.T @ places[0], atol=1e-6
        )
        np.testing.assert_allclose(
            surrogates.hessian(np.eye(count)[0]), 2 * root @ root.T, atol=1e-6
        )


def test_a_worst_case_is_solved_on_its_terms():
    """The best cubic for x**4 on [-1, 1] is off by 1/8 (Chebyshev)."""
    t = np.linspace(-1, 1, 2001)
    problem = {"value": "max(abs(value))"}
    assert reaches(lambda x: np.polyval(x, t) - t**4, BOX[:4], 0.125 + 1e-7, 30, **problem)


def test_a_sum_of_squares_needs_no_more_runs_than_least_squares():
    t = np.linspace(0, 4, 50)
    fitted = Recorder(
        lambda x: x[0] * np.exp(-x[1] * t) * np.cos(x[2] * t) - 2 * np.exp(-t / 2) * np.cos(2 * t)
    )
    scipy.optimize.least_squares(fitted, [1.5, 1.5, 1.5], bounds=(0, 3))
    needed = np.argmax(np.square(fitted.values).sum(axis=1) < 1e-8) + 1
    assert reaches(fitted.func, [(0, 3)] * 3, 1e-8, needed, value="sum(value**2)")


@pytest.mark.slow
@pytest.mark.parametrize("start", [10, 40, 90])
def test_a_limit_with_a_pole_on_the_bounds(start):
    """By Lagrange's method, the least total is the sum of the loads' fourth roots, to the 4/3."""
    loads = np.array([50.0, 20.0, 9.0, 2.0])
    least = (loads**0.25).sum() ** (4 / 3)

    def beam(x):
        return cfo.Constrained(x.sum(), [(loads / x**3).sum() - 1])

    assert reaches(beam, [(0.01, 100)] * 4, 1.001 * least, 400, x0=[start] * 4)


def test_thousands_of_constraints():
    angles = np.linspace(0, 2 * np.pi, 5000)

    def ring(x):
        return cfo.Constrained(x[0] + x[1], np.cos(angles) * x[0] + np.sin(angles) * x[1] - 1)

    assert reaches(ring, BOX[:2], -math.sqrt(2) + 1e-5, 25)


@pytest.mark.slow
def test_a_plateau_is_left_as_soon_as_uniform_sampling_would():
    """A uniform point is in the bowl with a chance of pi / 100, so the median is 22."""
    centres, spent = np.random.default_rng(0).uniform(-4, 4, (31, 2)), []
    for centre in centres:
        bowl = Recorder(lambda x, centre=centre: min(1, (x - centre) @ (x - centre)))
        assert reaches(bowl, [(-5, 5)] * 2, 1e-6, 200)
        spent.append(np.argmax(np.array(bowl.values) < 1) + 1)
    assert np.median(spent) <= 22


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 3, 16])
@pytest.mark.parametrize("problem", [{}, {"constraints": np.prod, "integrality": [1, 0, 0]}])
def test_every_round_has_batch_size_new_points(size, problem):
    optimizer = cfo.HybridOptimizer(maximize=False, batch_size=size, max_evaluations=25 * size)
    search, rounds = optimizer.start(BOX[:3], **problem), []
    while not search.done:
        rounds.append(search.ask())
        search.tell([valley(x) for x in rounds[-1]])
    assert (
        set(map(len, rounds)) == {size} and len(np.unique(np.vstack(rounds), axis=0)) == 25 * size
    )
    with ThreadPoolExecutor(2) as executor:
        fit = optimizer.set_params(executor=executor).fit(valley, BOX[:3], **problem)
    assert fit.result_ == search.result


def test_larger_batches_need_fewer_rounds():
    rounds = [cfo.minimize(valley, BOX, batch_size=size, target=1e-6).nit for size in (None, 24)]
    assert rounds[1] < rounds[0] / 2


def test_a_wide_batch_leaves_a_plateau():
    def bowl(x):
        return min(1, (x - 3.7) @ (x - 3.7))

    assert cfo.minimize(bowl, [(-5, 5)] * 2, batch_size=16, target=1e-6).nit < 40


@pytest.mark.slow
def test_noise_is_averaged_and_repeats_are_journalled(tmp_path):
    def run(budget, journal=None, seed=0):
        rng = np.random.default_rng(seed)
        calls = Recorder(lambda x: sq(x) + rng.normal(0, 0.3))
        options = {"noisy": True, "max_evaluations": budget, "journal": journal}
        return calls, cfo.minimize(calls, BOX[:3], **options)

    journal = cfo.Journal(tmp_path / "journal", "noisy")
    calls, result = run(150, journal)
    own = [v for v, x in zip(calls.values, calls.keys, strict=True) if x == tuple(result.x)]
    assert (
        len(own) > 1
        and result.fun == pytest.approx(np.mean(own))
        and result.fun > min(calls.values)
    )
    assert cfo.read_journal(journal.path).fun.tolist() == calls.values
    again, resumed = run(150, journal, seed=1)
    assert resumed == result == run(150)[1] and not len(again)
    results = [run(100, seed=seed)[1] for seed in range(8)]
    assert np.median([sq(one.x) for one in results]) < 0.1
    assert abs(np.mean([(one.fun - sq(one.x)) / one.fun_error for one in results])) < 1.2


def test_noisy_choices_are_told_apart():
    rng, means = np.random.default_rng(0), {"a": 0.5, "b": 0, "c": 0.4}
    bounds = {"m": cfo.Choice(means)}
    result = cfo.minimize(
        lambda m: rng.normal(means[m], 0.5), bounds, noisy=True, max_evaluations=150
    )
    assert (result.variables, result.nfev) == ({"m": "b"}, 150) and result.fun_error < 0.15


@pytest.mark.parametrize("first", [1e-160, -1e-300, 1e-100, 1e200])
def test_the_scale_follows_the_values(first):
    def rosenbrock(x):
        value = 100 * ((x[1:] - x[:-1] ** 2) ** 2).sum() + ((1 - x[:-1]) ** 2).sum()
        return first if len(calls) == 1 else value

    calls = Recorder(rosenbrock)
    options = {"constraints": lambda x: x @ x - 6, "target": 1e-6, "max_evaluations": 300}
    assert cfo.minimize(calls, [(-2, 6)] * 4, **options).status is cfo.Status.TARGET


@pytest.mark.parametrize("costs", [(8.0, 2.0, -4.0), (-8.0, -2.0, 4.0), (8.0, 2.0, 0.0)])
def test_logarithmic_terms_are_converted_when_the_sign_changes(costs):
    failures = FailureModel(np.ones(1, bool), Settings())
    archive, niches = Archive(1, True, Settings()), NicheArchive(1, Settings())
    memory = SampleCache(archive, niches, failures, True, Settings())
    for k, cost in enumerate(costs):
        scores = Scores(np.array([-cost]), np.zeros(1), np.array([[-1.0]]))
        memory.add([bytes([k])], np.array([[k / 4]]), scores)
    recalled = memory.recall([b"\0", b"\1", b"\2"], np.zeros((3, 1)))
    expected = [[cost / archive.unit, -1] for cost in costs]
    assert (
        np.array(recalled.terms).tolist()
        == expected
        == archive.terms_at(np.arange(len(expected))).tolist()
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("value_noise", "constraint", "options"),
    [
        (0, "g <= 1", {}),
        (0.1, "g <= 1", {"batch_size": 8}),
        (0, "max(g, 0.5 * g) <= 1", {}),
        (0, "0.2 <= g <= 1", {"max_evaluations": 60}),
    ],
)
def test_under_noise_feasibility_rests_on_repeats(value_noise, constraint, options):
    sizes = []
    for seed in range(8):
        rng = np.random.default_rng(seed)

        def surrogate(x, rng=rng):
            return {"f": x.sum() + rng.normal(0, value_noise), "g": x @ x + rng.normal(0, 0.1)}

        question = {"value": "f", "constraints": constraint, "max_evaluations": 120} | options
        result = cfo.minimize(calls := Recorder(surrogate), [(-2, 3)] * 2, noisy=True, **question)
        assert result.success and calls.keys.count(tuple(result.x)) >= 3
        sizes.append(result.x @ result.x)
    assert max(sizes) <= 1 and np.median(sizes) > 0.6


def test_under_noise_a_design_on_its_limit_is_not_called_feasible():
    signs = iter([1, -1.1] * 20)
    options = {"value": "a", "constraints": "g <= 0", "noisy": True, "max_evaluations": 8}
    result = cfo.minimize(lambda a: {"g": next(signs)}, {"a": 1.0}, **options)
    assert result.constraints[0] < 0 and not result.success and "on average" in result.message


@pytest.mark.slow
@pytest.mark.parametrize(("batch_size", "sign"), [(8, 1), (None, 1), (1, 1), (32, -1)])
def test_under_noise_only_a_repeated_design_reaches_a_target(batch_size, sign):
    optimize = cfo.minimize if sign > 0 else cfo.maximize
    options = {"noisy": True, "batch_size": batch_size, "target": 0, "max_evaluations": 100}
    for seed in range(6):
        rng = np.random.default_rng(seed)
        for least in (1, -3):
            calls = Recorder(lambda x, a=least, rng=rng: sign * (a + x @ x + rng.normal()))
            result = optimize(calls, [(-2, 3)] * 2, **options)
            assert (result.status is cfo.Status.TARGET) == (least < 0)
            assert least > 0 or calls.keys.count(tuple(result.x)) >= 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "phase"),
    [
        (Settings(leading_span=0), "models"),
        (Settings(lines_shares=(0, 0, 0, 0)), "lines"),
        (Settings(evolution_shares=(0, 0, 0, 0)), "evolution"),
    ],
)
def test_an_ablation_is_an_argument(settings, phase):
    def evaluations(fit):
        runs = fit.fit(lambda x: -sq(x), SQUARE).runs_
        return runs["evaluations"][runs["phase"] == phase].sum()

    whole, ablated = (cfo.HybridOptimizer(max_evaluations=400) for _ in range(2))
    ablated._settings = settings
    assert evaluations(ablated) < evaluations(whole) / 2
