"""Several goals: what the front holds, how good it is, and what it works with."""

import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import SQUARE, Recorder, on_call
from hypothesis import given, settings
from hypothesis import strategies as st

import cfo
from cfo._hybrid.linalg.dense import additive_kernel

BOTH = ["a", "b"]
ONE, OTHER = np.array([-0.3, 0.6]), np.array([0.7, -0.2])


def bowls(x):
    """The front is the line between their centres, on which the roots add up to its length."""
    return {"a": ((x - ONE) ** 2).sum(), "b": ((x - OTHER) ** 2).sum()}


def fit(func=bowls, bounds=SQUARE, value=BOTH, max_evaluations=30, **options):
    return cfo.minimize(func, bounds, value=value, max_evaluations=max_evaluations, **options)


def nondominated(rows):
    rows = set(map(tuple, np.asarray(rows).tolist()))
    return sorted(
        one
        for one in rows
        if not any(other != one and np.less_equal(other, one).all() for other in rows)
    )


def assert_is_front_of(front, rows):
    assert list(map(tuple, front.fun.tolist())) == nondominated(rows)


def generated(seed, goals):
    """Rounded waves, which tie. A plane limits them, and they fail beyond another."""
    weights = np.random.default_rng(seed).normal(size=(goals + 2, 2))

    def model(x):
        *sums, limit, edge = weights @ x
        return np.nan if edge > 0.7 else {"g": np.sin(3 * np.array(sums)).round(2), "c": limit}

    return model, {"value": [f"g[{k}]" for k in range(goals)], "constraints": "c <= 0.3"}


@settings(max_examples=12)
@given(st.integers(0, 999), st.integers(2, 4), st.sampled_from([None, 1, 5]))
def test_the_front_is_that_of_the_stored_feasible_runs(tmp_path_factory, seed, goals, size):
    model, problem = generated(seed, goals)
    journal = tmp_path_factory.mktemp("front") / "journal"
    result = fit(model, journal=journal, batch_size=size, max_evaluations=25, **problem)
    runs = cfo.read_journal(journal)
    is_feasible = runs.outputs["c"] <= 0.3
    assert_is_front_of(result.front, runs.outputs["g"][is_feasible])
    assert [model(x)["g"].tolist() for x in result.front.x] == result.front.fun.tolist()
    assert len(result.front) + len(result.front.dominated) == is_feasible.sum()
    assert len(result.front.infeasible) == (runs.outputs["c"] > 0.3).sum()


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 999), st.integers(2, 3), st.integers(1, 24), st.sampled_from([None, 4]))
def test_a_killed_fit_resumes_to_the_same_front(tmp_path_factory, seed, goals, last, size):
    model, problem = generated(seed, goals)
    problem |= {"batch_size": size, "max_evaluations": 25}
    journal = cfo.Journal(tmp_path_factory.mktemp("killed") / "journal", "waves")
    with pytest.raises(KeyboardInterrupt):
        fit(on_call(last, KeyboardInterrupt(), model), journal=journal, **problem)
    resumed = fit(rest := Recorder(model), journal=journal, **problem)
    assert resumed.front == fit(model, **problem).front and len(rest) == 25 - (last - 1)


def test_a_convex_front_is_covered_from_end_to_end():
    front, length = fit(max_evaluations=60).front, np.linalg.norm(ONE - OTHER)
    roots = np.sqrt(front.fun) / length
    assert np.median(roots.sum(axis=1)) < 1.002 and roots.min(axis=0).max() < 0.03
    assert np.diff(roots[:, 0]).max() < 0.15


@pytest.mark.slow
def test_most_searches_find_each_piece_of_a_broken_front():
    """ZDT3's front has five pieces (Zitzler, Deb and Thiele, 2000)."""
    pieces = [(0, 0.083), (0.182, 0.258), (0.409, 0.454), (0.618, 0.653), (0.823, 0.852)]

    def finds_all(centre):
        def model(x):
            g = 1 + 9 * (x[1] - centre) ** 2
            return {"a": x[0], "b": g - np.sqrt(x[0] * g) - x[0] * np.sin(10 * np.pi * x[0])}

        front = fit(model, [(0, 1)] * 2, max_evaluations=120).front
        first = front.x[abs(front.x[:, 1] - centre) < 0.05, 0]
        return all(((low <= first) & (first <= high)).any() for low, high in pieces)

    assert sum(map(finds_all, np.linspace(0.18, 0.83, 11))) >= 6


def test_the_additive_kernel_matches_numpy():
    first, second = np.split(np.random.default_rng(0).random((12, 5)), [4])
    expected = (1 / (1 + 7 * (first[:, None] - second) ** 2)).mean(axis=2)
    np.testing.assert_allclose(additive_kernel(first, second, 7), expected)


def test_the_front_follows_an_active_limit():
    """It is a quarter of a circle."""
    front = fit(
        lambda x: {"a": x[0], "b": x[1], "r": x @ x}, constraints="r <= 0.64", max_evaluations=80
    ).front
    assert len(front) > 15 and np.median(front.outputs["r"]) > 0.63
    assert (front.outputs["r"] <= 0.64).all() and (front.fun.min(axis=0) < -0.79).all()


def test_the_goals_units_and_directions_do_not_change_the_search():
    plain, scaled = Recorder(bowls), Recorder(bowls)
    first = fit(plain).front
    second = fit(scaled, value={"a * 2**40": "minimize", "-b / 2**30": "maximize"}).front
    assert plain.keys == scaled.keys
    assert (first.fun * [2**40, -(2**-30)]).tolist() == second.fun.tolist()


def test_the_result_is_a_balanced_point_of_the_front():
    result = cfo.maximize(bowls, SQUARE, value=["-a", "-100 * b"], max_evaluations=40)
    assert result.fun.tolist() in result.front.fun.tolist() and result.success
    assert result.front.goals == {"-a": "maximize", "-100 * b": "maximize"}
    assert result.x == pytest.approx((ONE + OTHER) / 2, abs=0.1)
    assert (np.diff(result.front.fun[:, 0]) < 0).all()
    assert pickle.loads(pickle.dumps(result)).front == result.front


def test_goals_that_agree_have_one_best_design():
    result = fit(value=["a", "2 * a + 1"], max_evaluations=40)
    assert len(result.front) == 1 and result.x == pytest.approx(ONE, abs=1e-3)


def test_one_goal_in_a_mapping_is_a_plain_value():
    result = fit(value={"-a": "maximize"})
    assert result.front is None and result.fun == pytest.approx(0, abs=1e-9)


def test_six_goals():
    func = Recorder(lambda x: {"g": np.cos(np.arange(6)) * x[0] + np.sin(np.arange(6)) * x[1]})
    result = fit(func, value=[f"g[{k}]" for k in range(6)], max_evaluations=25)
    assert_is_front_of(result.front, [one["g"] for one in func.values])


@pytest.mark.slow
def test_every_kind_of_variable():
    def model(r, n, metal, w, fixed):
        assert r in (10, 15, 22, 33, 47, 68, 100) and n in (1, 2, 3, 4) and fixed == 2
        cost, strength = {"oak": (1, 1), "steel": (5, 20), "lead": (9, 0.5)}[metal]
        return {"a": cost * n + w @ w, "b": r / (strength * n)}

    bounds = {
        "r": cfo.Range(10, 100, series="E6"),
        "n": cfo.Range(1, 4, integer=True),
        "metal": cfo.Choice(["lead", "oak", "steel"]),
        "w": cfo.Range(-1, 2, size=2, step=0.5),
        "fixed": 2,
    }
    front = fit(model, bounds, max_evaluations=120).front
    assert front.variables["metal"].tolist() == 4 * ["oak"] + 4 * ["steel"]
    assert front.variables["n"].tolist() == 2 * [1, 2, 3, 4]
    assert (front.variables["r"] == 10).all() and front.variables["w"].shape == (8, 2)


def test_a_small_grid_is_exhausted():
    func = Recorder(bowls)
    result = fit(func, integrality=True)
    assert result.status is cfo.Status.COMPLETED and len(set(func.keys)) == len(func) == 9
    assert_is_front_of(result.front, [list(one.values()) for one in func.values])


@pytest.mark.parametrize(("over", "combine"), [("worst", np.max), ("mean", np.mean)])
def test_each_goal_is_taken_over_the_cases(over, combine):
    def model(x, load):
        return {"a": (x - load) ** 2, "b": (x - 3) ** 2 / load, "c": x * load}

    problem = {"cases": {"load": [1, 2]}, "over_cases": over, "constraints": "c <= 5"}
    front = fit(model, {"x": (0, 4)}, **problem).front
    each = [model(front.variables["x"], load) for load in (1, 2)]
    expected = [combine([one[goal] for one in each], axis=0) for goal in BOTH]
    assert pytest.approx(np.array(expected)) == front.fun.T and 2.4 < front.x.max() <= 2.5


def test_failed_runs_are_few_and_not_on_the_front():
    def model(x):
        return 1 / 0 if x[0] > 0.4 else bowls(x) | ({"b": np.inf} if x[1] < -0.8 else {})

    result = fit(model, on_error="skip", max_evaluations=60)
    assert 0 < result.n_failed < 20 and np.isfinite(result.front.fun).all()
    assert 0.3 < result.front.x[:, 0].max() <= 0.4


def test_a_rule_on_the_variables_is_never_broken():
    func = Recorder(bowls)
    assert len(fit(func, constraints="x1 + x2 <= 0.2").front) > 5
    assert max(map(sum, func.keys)) <= 0.2


def test_without_a_feasible_run_the_limit_is_named():
    result = fit(constraints={"loose": "a <= 99", "tight": "b <= -1"})
    assert not (result.success or len(result.front)) and len(result.front.infeasible) == 30
    assert "tight" in result.message and "loose" not in result.message
    assert result.fun[1] < 0.01 and result.front.fun.shape == (0, 2)


def test_when_every_run_fails():
    result = fit(lambda x: np.nan, max_evaluations=99)
    assert result.status is cfo.Status.ALL_FAILED and np.isnan(result.fun).all()
    assert len(result.front) == 0


def test_patience_counts_runs_without_a_gain():
    func = Recorder(lambda x: {name: round(one, 1) for name, one in bowls(x).items()})
    result = fit(func, patience=12, batch_size=1, max_evaluations=500)
    rows = [list(one.values()) for one in func.values]
    assert result.status is cfo.Status.PATIENCE
    assert nondominated(rows[:-13]) != nondominated(rows[:-12]) == nondominated(rows)


def test_the_progress_bar_shows_the_size_of_the_front(capsys):
    result = fit(progress=True, max_evaluations=15)
    assert re.findall(r"front of (\d+)", capsys.readouterr().err)[-1] == str(len(result.front))


def test_workers_and_whole_rounds_of_ask_and_tell_give_the_same_front():
    expected = fit(batch_size=4).front
    with ThreadPoolExecutor(3) as pool:
        assert fit(batch_size=4, executor=pool).front == expected
    optimizer = cfo.HybridOptimizer(maximize=False, max_evaluations=30, batch_size=4)
    search = optimizer.start(SQUARE, value=BOTH)
    while not search.done:
        search.tell([bowls(x) for x in search.ask()])
    assert search.result.front == expected


def test_results_in_any_order_resume_from_the_journal(tmp_path):
    optimizer, told = cfo.HybridOptimizer(maximize=False, journal=tmp_path / "journal"), []
    for _ in range(3):
        with optimizer.start(SQUARE, value=BOTH) as search:
            for _ in range(4):
                search.ask(5 - len(search.pending))
                designs = list(search.pending)[::-2]
                told += map(bowls, designs)
                search.tell(told[-len(designs) :], designs=designs)
            front = search.result.front
    assert_is_front_of(front, [list(one.values()) for one in told])
    assert len(front) > 10


def test_asynchronous_workers():
    func = Recorder(bowls)
    with ThreadPoolExecutor(3) as pool:
        result = fit(func, executor=pool, asynchronous=True)
    assert_is_front_of(result.front, [list(bowls(x).values()) for x in func.points])


def test_known_runs_are_on_the_front():
    known = [{"x1": x[0], "x2": x[1], **bowls(x)} for x in (ONE, OTHER)]
    front = fit(known=known, max_evaluations=20).front
    assert front.x[[0, -1]].tolist() == [ONE.tolist(), OTHER.tolist()] and len(front) > 6


def test_runs_for_one_goal_serve_several_and_the_other_way_round(tmp_path):
    journal = tmp_path / "journal"
    alone = fit(value="a", journal=journal)
    front = fit(journal=journal).front
    assert front.fun[0, 0] <= alone.fun
    assert_is_front_of(front, [list(bowls(x).values()) for x in cfo.read_journal(journal).x])
    again = fit(value="b", constraints="a <= 0.5", journal=journal, max_evaluations=1)
    assert again.fun <= front.fun[front.fun[:, 0] <= 0.5, 1].min()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "cfo"}, "value must be one goal for the published method"),
        ({"target": 1}, "target must be None with several goals"),
        ({"noisy": True}, "noisy must be False with several goals"),
        (
            {"tolerances": {"x1": 0.1}, "min_yield": 0.9, "constraints": "a <= 1"},
            "min_yield must be None with several goals",
        ),
        ({"value": [f"a + {k}" for k in range(7)]}, "at most 6 goals, got 7"),
        ({"value": ["a+b", "a + b"]}, "each goal once"),
        ({"value": {"a": "minimize", "b": "least"}}, r"value\['b'\] must be 'minimize' or"),
        ({"value": []}, "must be an expression, or several"),
        ({"value": ["a", 2]}, "must be an expression, or several"),
        ({"value": ["a", "b +"]}, "b \\+"),
        ({"residuals": "a"}, "residuals"),
    ],
)
def test_refusals_cost_no_run(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        fit(func := Recorder(bowls), **options)
    assert len(func) == 0


def test_an_analysis_is_of_one_goal():
    with pytest.raises(ValueError, match="value must be one goal for an analysis, got 2"):
        cfo.analyze(bowls, SQUARE, at=[0, 0], value=BOTH)
