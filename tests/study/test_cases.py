"""Designs that are run in several cases."""

import pickle
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import cfo

BOUNDS = {"w": (1.0, 10.0), "h": (1.0, 10.0)}
LOADS = {"hover": {"up": 120, "side": 40}, "gust": {"up": 30, "side": 200}}
LIMIT = {"value": "area", "constraints": ["stress <= 10"]}
SMALL = {"method": "cfo", "probes_per_dimension": [6], "gammas": [0.3], "max_steps": 20}


def beam(w, h, up=0, side=0):
    return {"area": w * h, "stress": max(6 * up / (w * h * h), 6 * side / (w * w * h))}


def offset(a, b, shift):
    return (a - shift) ** 2 + (b - 2 * shift) ** 2


class Logged:
    def __init__(self, func):
        self.func, self.calls = func, []

    def __call__(self, **run):
        self.calls.append(tuple(sorted(run.items())))
        return self.func(**run)


def named(path):
    return cfo.Journal(path, objective="model")


def test_each_limit_holds_in_every_case_and_names_the_tightest():
    """From w h^2 = 72 and w^2 h = 120, (w h)^3 = 8640."""
    model = Logged(beam)
    result = cfo.minimize(model, BOUNDS, cases=LOADS, max_evaluations=200, **LIMIT)
    assert result.fun == pytest.approx(8640 ** (1 / 3), rel=1e-3)
    assert result.nfev == len(model.calls) == 200
    assert list(result.variables) == ["w", "h"]
    assert result.cases == {name: beam(**result.variables, **one) for name, one in LOADS.items()}
    stresses = {name: outputs["stress"] for name, outputs in result.cases.items()}
    assert result.margins[0].case == max(stresses, key=stresses.get)
    assert result.margins[0].value == max(stresses.values())
    assert result.constraints.tolist() == [stress - 10 for stress in stresses.values()]


@pytest.mark.parametrize(("over", "best"), [("worst", 20), ("mean", 130 / 9), ("sum", 130 / 3)])
def test_the_value_over_the_cases(over, best):
    """The worst is least midway between the outer shifts, and the others at the mean shift."""
    bounds, cases = {"a": (-9, 9), "b": (-9, 9)}, {"shift": [0, 1, 4]}
    result = cfo.minimize(offset, bounds, cases=cases, over_cases=over, max_evaluations=150)
    assert result.fun == pytest.approx(best, rel=1e-6)
    assert list(result.cases) == ["shift=0", "shift=1", "shift=4"]
    upward = cfo.maximize(
        lambda **run: -offset(**run), bounds, cases=cases, over_cases=over, max_evaluations=150
    )
    assert upward.fun == -result.fun


@pytest.mark.slow
@pytest.mark.parametrize("value", ["sum(r**2)", "norm(r)", "max(abs(r))"])
@pytest.mark.parametrize("over", ["worst", "sum"])
def test_terms_of_the_value_lead_to_the_same_optimum_as_a_loop_in_the_model(value, over):
    def residuals(a, b, shift):
        return {"r": np.array([a - shift, 3 * (b - shift**2), a + b - 1])}

    def looped(a, b):
        form = {"sum(r**2)": lambda r: r @ r, "norm(r)": np.linalg.norm}.get(
            value, lambda r: abs(r).max()
        )
        each = [form(residuals(a, b, shift)["r"]) for shift in (0, 1, 3)]
        return max(each) if over == "worst" else sum(each)

    bounds = {"a": (-9, 9), "b": (-9, 9)}
    cases = {"cases": {"shift": [0, 1, 3]}, "over_cases": over}
    result = cfo.minimize(residuals, bounds, value=value, max_evaluations=240, **cases)
    assert result.fun == pytest.approx(looped(**result.variables))
    assert result.fun <= cfo.minimize(looped, bounds, max_evaluations=600).fun * (1 + 1e-4)


def test_the_published_method_visits_the_points_of_a_loop_in_the_model():
    bounds, shifts = {"a": (-9, 9), "b": (-9, 9)}, [0, 1, 4]
    cased, looped = Logged(offset), Logged(lambda a, b: max(offset(a, b, s) for s in shifts))
    one = cfo.minimize(cased, bounds, cases={"shift": shifts}, **SMALL)
    other = cfo.minimize(looped, bounds, **SMALL)
    assert [call[:2] for call in cased.calls[::3]] == looped.calls
    assert (one.fun, one.variables, one.nfev) == (other.fun, other.variables, 3 * other.nfev)


def test_every_combination_is_run_and_values_arrive_as_they_were_given():
    model = Logged(lambda x, temp, process: x + temp)
    cases = {"temp": [-20, 85.5], "process": ["slow", "fast"]}
    result = cfo.minimize(model, {"x": (0, 1), "temp": 27}, cases=cases, max_evaluations=7)
    seen = [(dict(call)["temp"], dict(call)["process"]) for call in model.calls]
    assert seen == [(-20, "slow"), (-20, "fast"), (85.5, "slow"), (85.5, "fast")]
    assert type(seen[0][0]) is int
    assert (result.nfev, result.status) == (4, cfo.Status.MAX_EVALUATIONS)
    assert result.variables == {"x": 0.5, "temp": 27}
    assert result.outputs == result.cases["temp=85.5, process=slow"] == {"value": 86}


def test_a_case_that_leaves_a_constant_out_has_the_usual_value():
    model = Logged(beam)
    cases = {"calm": {}, "gust": {"side": 200}}
    cfo.minimize(model, {**BOUNDS, "side": 5}, cases=cases, max_evaluations=2, **LIMIT)
    assert [dict(call)["side"] for call in model.calls] == [5, 200]
    result = cfo.minimize(beam, BOUNDS, cases=cases, max_evaluations=2, **LIMIT)
    assert result.cases["calm"]["stress"] == 0


@pytest.mark.parametrize("options", [{"max_evaluations": 120}, SMALL])
@pytest.mark.parametrize("over", ["worst", "mean"])
def test_a_design_of_which_one_case_failed_has_failed(options, over):
    def model(x, hot):
        if hot and x < 0.6:
            raise RuntimeError("no convergence")
        return x

    cases = {"cases": {"hot": [False, True]}, "over_cases": over}
    result = cfo.minimize(model, {"x": (0, 1)}, on_error="skip", **cases, **options)
    assert 0.6 <= result.fun < 0.7
    assert 0 < result.n_failed < result.nfev / 2


def test_a_case_that_always_fails_ends_the_search_early():
    result = cfo.minimize(lambda x, k: np.nan if k else x, {"x": (0, 1)}, cases={"k": [0, 1]})
    assert (result.status, result.success) == (cfo.Status.ALL_FAILED, False)
    assert result.nfev < 200
    assert "No design worked in every case" in result.message
    assert "k = 1" in result.message


@pytest.mark.parametrize("options", [{"max_evaluations": 80}, SMALL])
def test_no_case_is_run_of_a_design_that_one_of_them_forbids(options):
    model = Logged(lambda x, load: -x)
    limits = {"cases": {"load": [1, 4]}, "constraints": "x * load <= 1"}
    result = cfo.minimize(model, {"x": (0, 1)}, **limits, **options)
    assert max(dict(call)["x"] for call in model.calls) <= 0.25
    assert result.fun < -0.2
    assert result.margins[0].case == "load=4"


def test_constraints_of_an_array_get_the_design_alone():
    limits = [
        LinearConstraint([[1, 1]], 3, np.inf),
        lambda x: len(x) - 2,
        lambda a, shift: shift - a,
    ]
    bounds, cases = {"a": (-9, 9), "b": (-9, 9)}, {"shift": [0, 2]}
    result = cfo.minimize(offset, bounds, cases=cases, constraints=limits, max_evaluations=120)
    assert result.success
    assert result.x == pytest.approx([2, 1.5], abs=1e-4)


@pytest.mark.parametrize("options", [{"max_evaluations": 60}, SMALL])
def test_workers_and_ask_and_tell_give_the_serial_result(options):
    serial = cfo.minimize(beam, BOUNDS, cases=LOADS, **LIMIT, **options)
    with ThreadPoolExecutor(3) as pool:
        assert cfo.minimize(beam, BOUNDS, cases=LOADS, executor=pool, **LIMIT, **options) == serial
    given = {k: v for k, v in options.items() if k != "method"}
    kind = cfo.CFOptimizer if "method" in options else cfo.HybridOptimizer
    with kind(maximize=False, **given).start(BOUNDS, cases=LOADS, **LIMIT) as search:
        while not search.done:
            search.tell([beam(**run) for run in search.ask()])
    assert (search.result.variables, search.result.cases) == (serial.variables, serial.cases)


def test_a_vectorized_model_gets_a_column_for_each_constant():
    problem = {"bounds": {"a": (-9, 9), "b": (-9, 9)}, "cases": {"shift": [0, 4]}}
    together = cfo.minimize(offset, vectorized=True, max_evaluations=60, **problem)
    assert together == cfo.minimize(offset, max_evaluations=60, **problem)


def test_batch_size_counts_runs():
    optimizer = cfo.HybridOptimizer(batch_size=6, maximize=False)
    with optimizer.start(BOUNDS, cases=LOADS, **LIMIT) as search:
        for _ in range(5):
            runs = search.ask()
            assert len(runs) == 6
            search.tell([beam(**run) for run in runs])


@pytest.mark.parametrize("options", [{}, SMALL])
def test_a_resumed_fit_equals_an_unbroken_one(tmp_path, options):
    problem, model = {"cases": LOADS, **LIMIT, **options}, Logged(beam)
    for budget in (31, 80):
        resumed = cfo.minimize(
            model, BOUNDS, journal=named(tmp_path / "j"), max_evaluations=budget, **problem
        )
    unbroken = cfo.minimize(beam, BOUNDS, cache=True, max_evaluations=80, **problem)
    assert resumed == unbroken
    assert len(model.calls) == len(set(model.calls)) == 80


@pytest.mark.slow
@pytest.mark.parametrize("first", [{"cases": {"hover": LOADS["hover"]}}, {}])
def test_adding_a_case_keeps_the_runs_of_the_others(tmp_path, first):
    model, bounds = Logged(beam), {**BOUNDS, **LOADS["hover"]}
    stored = {"journal": named(tmp_path / "j"), **LIMIT}
    before = cfo.minimize(model, bounds, max_evaluations=60, **first, **stored)
    after = cfo.minimize(model, bounds, max_evaluations=120, cases=LOADS, **stored)
    assert max(Counter(model.calls).values()) == 1
    assert dict(model.calls[60]) == before.variables | LOADS["gust"]
    assert after.fun == pytest.approx(8640 ** (1 / 3), rel=1e-3)
    assert "the case gust (up = 30, side = 200) was added" in after.message
    paid = len(model.calls)
    again = cfo.minimize(model, bounds, max_evaluations=120, cases=LOADS, **stored)
    assert (again.variables, len(model.calls)) == (after.variables, paid)


def test_a_dropped_case_no_longer_counts(tmp_path):
    stored = {"journal": tmp_path / "j", **LIMIT}
    cfo.minimize(beam, BOUNDS, cases=LOADS, max_evaluations=100, **stored)
    result = cfo.minimize(
        beam, BOUNDS, cases={"hover": LOADS["hover"]}, max_evaluations=1, **stored
    )
    assert list(result.cases) == ["hover"]
    assert result.success
    assert result.fun < 8640 ** (1 / 3) * 1.001


def test_known_runs_count_only_if_they_cover_every_case():
    rows = [
        {"x": 0.25, "k": 1, "value": -5},
        {"x": 0.75, "k": 1, "value": 1},
        {"x": 0.75, "k": 2, "value": 2},
    ]
    model = Logged(lambda x, k: 10 + x)
    result = cfo.minimize(model, {"x": (0, 1)}, cases={"k": [1, 2]}, known=rows, max_evaluations=6)
    assert (result.fun, result.variables) == (2, {"x": 0.75})
    assert dict(model.calls[0]) == {"x": 0.25, "k": 2}


def test_under_noise_each_case_has_its_means():
    rng = np.random.default_rng(1)
    result = cfo.minimize(
        lambda x, shift: {"y": (x - shift) ** 2 + 0.01 * rng.normal()},
        {"x": (-2, 3)},
        value="y",
        cases={"shift": [0, 1]},
        noisy=True,
        max_evaluations=300,
    )
    assert result.x[0] == pytest.approx(0.5, abs=0.05)
    assert 0 < result.fun_error < 0.01
    assert result.cases["shift=0"]["y"] == pytest.approx(result.x[0] ** 2, abs=0.02)


@settings(max_examples=12)
@given(st.integers(0, 10**6))
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is still pending")
def test_results_in_any_order_resume_exactly(tmp_path_factory, seed):
    """Runs are told late, withdrawn or made off, and the search is now and then opened anew."""

    def campaign(journal):
        random = Random(seed)
        optimizer = cfo.HybridOptimizer(maximize=False, journal=journal)
        search, told, asked = optimizer.start(BOUNDS, cases=LOADS, **LIMIT), [], []
        for step in range(25):
            asked += search.ask(random.randint(1, 4))
            for run in random.sample(search.pending, k=random.randint(0, len(search.pending))):
                if random.random() < 0.1:
                    search.withdraw([run])
                    continue
                told.append(
                    run | {"w": run["w"] * (0.999 if random.random() < 0.1 and run["w"] > 2 else 1)}
                )
                search.tell([beam(**told[-1])], designs=told[-1:])
            if journal and step % 8 == 7:
                search.close()
                search = optimizer.start(BOUNDS, cases=LOADS, **LIMIT)
        result = search.result
        search.close()
        if result.cases:
            assert all(result.variables | case in told for case in LOADS.values())
        return asked, result.variables, result.nfev == len(told)

    assert campaign(None) == campaign(tmp_path_factory.mktemp("j") / "j.sqlite")


def test_asynchronous_workers_find_the_optimum():
    with ThreadPoolExecutor(3) as pool:
        result = cfo.minimize(
            beam,
            BOUNDS,
            cases=LOADS,
            executor=pool,
            asynchronous=True,
            max_evaluations=300,
            **LIMIT,
        )
    assert result.nfev == 300
    assert result.fun == pytest.approx(8640 ** (1 / 3), rel=0.02)


def test_a_margin_is_still_a_tuple_of_five_and_keeps_its_case_in_a_pickle():
    result = cfo.minimize(beam, BOUNDS, cases=LOADS, max_evaluations=2, **LIMIT)
    _, text, *_, active = margin = pickle.loads(pickle.dumps(result)).margins[0]
    assert (len(margin), text, active, margin.case) == (5, "stress <= 10", False, "gust")
    assert str(margin).endswith(" in case gust")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"cases": {"upp": [1, 2]}},
            "constants that the model takes, got 'upp'. Did you mean 'up'",
        ),
        ({"cases": {"w": [1, 2]}}, "only constants, got w"),
        ({"cases": {"up": range(40), "side": range(26)}}, "at most 1,000, .* got 1,040"),
        ({"cases": {"up": range(10**12)}}, "at most 1,000"),
        ({"cases": {"up": []}}, r"cases\['up'\] must be one or more"),
        ({"cases": {"up": [1, 1.0]}}, "different values"),
        ({"cases": {"up": [1, np.nan]}}, "finite numbers for up"),
        ({"cases": {"up": [1, "2"]}}, "only numbers for up, or none, got '2'"),
        ({"cases": {"up": 3}}, "must be a list of values, got 3"),
        ({"cases": [1, 2]}, "cases must be lists of values"),
        ({"cases": {"up": [1], "gust": {"side": 2}}}, "got both, with 'gust'"),
        ({"cases": {"a": {"up": 1}, "b": {"up": 1}}}, "the same values in 'a' and 'b'"),
        ({"cases": LOADS, "over_cases": "average"}, "over_cases must be one of"),
        ({"over_cases": "mean"}, "over_cases must come with cases"),
        ({"cases": LOADS, "max_evaluations": 1}, "at least 2, a run for each case, got 1"),
        ({"cases": LOADS, "bounds": [(1, 2), (1, 2)]}, "bounds as a mapping"),
        ({"bounds": {**BOUNDS, "up": [1, 2, 3]}}, "use cases"),
    ],
)
def test_bad_cases_are_refused_before_any_run(options, words):
    def model(w, h, up=0, side=0):
        pytest.fail("it was run")

    with pytest.raises((ValueError, TypeError), match=words):
        cfo.minimize(model, **{"bounds": BOUNDS, **LIMIT, **options})


def test_a_case_must_set_a_constant_that_has_no_other_value():
    with pytest.raises(ValueError, match=r"must all set shift, .* got none in 'b'"):
        cfo.minimize(offset, {"a": (0, 1), "b": (0, 1)}, cases={"a": {"shift": 1}, "b": {}})
