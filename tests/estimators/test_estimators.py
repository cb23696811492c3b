"""scikit-learn's conventions, option checks, the one-call functions, and embedding."""

import gc
import logging
import pickle
import random
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
import scipy.optimize
from helpers import SQUARE, Recorder, assert_same_fit, on_call, sq

import cfo


def test_parameters(make):
    optimizer = make(max_time="unchecked")
    assert optimizer.set_params(target=3) is optimizer and optimizer.get_params()["target"] == 3
    with pytest.raises(ValueError, match="Did you mean 'n_jobs'"):
        optimizer.set_params(njobs=2)
    with pytest.raises(TypeError):
        type(optimizer)(True)


def test_repr_shows_what_differs():
    assert repr(cfo.HybridOptimizer()) == "HybridOptimizer()"
    assert repr(cfo.CFOptimizer.legacy(precision="double")) == (
        "CFOptimizer(retrieval='alternating', shrink_every=20)"
    )
    assert len(repr(cfo.CFOptimizer(gammas=np.linspace(0, 1, 999)))) < 100


@pytest.mark.slow
def test_fitted_attributes_and_pickling(make):
    with pytest.raises(cfo.NotFittedError, match="not fitted"):
        _ = make().best_x_
    with ThreadPoolExecutor(1) as executor:
        fit = make(executor=executor).fit(lambda x: sq(x), SQUARE)
    assert_same_fit(pickle.loads(pickle.dumps(fit)), fit)
    assert not hasattr(fit.clone(), "result_")
    assert fit.result_["fun"] == fit.result_.fun == fit.best_fitness_
    assert "nfev: " in repr(fit.result_)
    with pytest.raises(ValueError):
        fit.fit(sq, [])
    assert not hasattr(fit, "result_")  # no stale result


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("maximize", "no"), ("max_evaluations", 0), ("max_evaluations", 2.5), ("max_time", 0),
        ("target", np.nan), ("vectorized", 1), ("n_jobs", 0), ("executor", 4), ("cache", "yes"),
        ("journal", 3), ("on_error", "ignore"), ("callback", 1), ("progress", None),
        ("retrieval", "directonal"), ("shrink_every", 0), ("precision", "quad"), ("gammas", 11),
        ("gammas", []), ("probes_per_dimension", 1), ("probes_per_dimension", 10**9),
        ("max_steps", -1), ("alpha", -1), ("beta", np.inf), ("frep_start", 0), ("frep_step", 2),
        ("frep_min", 1.5), ("saturation_window", 0), ("saturation_tolerance", -1),
        ("keep_trajectories", 2),
    ],
)  # fmt: skip
def test_an_error_names_the_parameter_the_rule_and_the_value(name, value):
    with pytest.raises((TypeError, ValueError)) as caught:
        cfo.CFOptimizer(**{name: value}).fit(pytest.fail, SQUARE)
    assert all(part in str(caught.value) for part in (name, " must ", f"got {value!r}"))


@pytest.mark.slow
def test_minimize_and_maximize():
    assert cfo.minimize(sq, SQUARE) == cfo.HybridOptimizer(maximize=False).fit(sq, SQUARE).result_
    expected = cfo.CFOptimizer(gammas=0.5).fit(sq, SQUARE, x0=[0, 1]).result_
    assert cfo.maximize(sq, SQUARE, method="cfo", gammas=0.5, x0=[0, 1]) == expected
    with pytest.raises(ValueError, match="no parameter 'gammas'"):
        cfo.minimize(sq, SQUARE, gammas=0.5)
    with pytest.raises(TypeError, match="maximize must not be passed"):
        cfo.minimize(sq, SQUARE, maximize=True)
    with pytest.raises(KeyboardInterrupt) as caught:
        cfo.minimize(on_call(9, KeyboardInterrupt()), SQUARE)
    assert caught.value.cfo_result.nfev == 8


def through_scipy(func=sq, x0=(0, 0), bounds=SQUARE, **more):
    return scipy.optimize.minimize(func, x0, bounds=bounds, method=cfo.scipy_method, **more)


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [SQUARE, [(-1, 1)], scipy.optimize.Bounds(-1, 1)])
def test_scipy_method(bounds):
    calls = Recorder(lambda x, shift: sq(x - shift))
    on_a_line = {"type": "eq", "fun": lambda x: x[0] + x[1] - 0.5}
    result = through_scipy(
        calls, (5, 0), bounds, args=(0.1,), constraints=on_a_line, options={"maxfev": 200}
    )
    assert isinstance(result, scipy.optimize.OptimizeResult) and result.success
    assert result.x == pytest.approx([0.25, 0.25], abs=1e-5)
    assert (calls.points[0].tolist(), result.nfev) == ([1, 0], 200)


def test_both_of_scipys_callback_styles():
    points, results = [], []

    def modern(intermediate_result):
        results.append(intermediate_result)
        raise StopIteration

    result = through_scipy(callback=lambda xk: points.append(xk), options={"maxfev": 30})
    np.testing.assert_array_equal(points[-1], result.x)
    assert through_scipy(callback=modern).status == cfo.Status.CALLBACK
    assert [result.fun for result in results] == [sq(np.zeros(2))]


def test_scipy_method_says_what_it_needs_and_what_it_ignores():
    with pytest.raises(TypeError, match="bounds must be"):
        through_scipy(bounds=None)
    with pytest.raises(ValueError, match=r"bounds\[1\] must be two finite numbers"):
        through_scipy(bounds=[(0, 1), (0, None)])
    with pytest.warns(RuntimeWarning, match="does not use jac"):
        result = through_scipy(lambda x: (sq(x), 2 * (x - 0.3)), jac=True, options={"maxfev": 50})
    assert result.fun < 1e-10


@pytest.mark.slow
def test_fits_in_two_threads_and_inside_an_objective(make):
    expected = make().fit(sq, SQUARE)
    with ThreadPoolExecutor(2) as threads:
        for fit in threads.map(lambda _: make().fit(sq, SQUARE), range(4)):
            assert_same_fit(fit, expected)
    small = make(max_evaluations=20).fit(sq, SQUARE)

    def nesting(x):
        assert_same_fit(make(max_evaluations=20).fit(sq, SQUARE), small)
        return sq(x)

    assert_same_fit(make(max_evaluations=20).fit(nesting, SQUARE), small)


@pytest.mark.slow
def test_a_fit_leaves_no_trace(make, tmp_path, monkeypatch, capfd):
    def state():
        generator = np.random.get_state()[1].tobytes()  # noqa: NPY002
        return random.getstate(), generator, logging.root.handlers[:], np.geterr()

    monkeypatch.chdir(tmp_path)
    before = state()
    make().fit(
        lambda x: sq(x) if state() == before else pytest.fail("inside the objective"), SQUARE
    )
    assert state() == before and not list(tmp_path.iterdir()) and capfd.readouterr() == ("", "")


def test_optional_packages_are_imported_only_when_needed():
    code = (
        "import sys, cfo; cfo.minimize(sum, [(0, 1)], constraints=sum, max_evaluations=9);"
        "print(sys.modules.keys() & {'scipy', 'sklearn', 'matplotlib', 'tqdm', 'loky'})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.slow
def test_small_fits_leave_nothing_behind(make):
    def held_after(fits):
        for number in range(fits):
            with suppress(KeyError):
                make(max_evaluations=6).fit(on_call(number % 12, KeyError()), SQUARE)
        gc.collect()
        # The interpreter keeps up to 4,096 attribute names, which NumPy makes anew in each call.
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        assert -held_after(50) + held_after(300) < 300 * 64  # less than one small array per fit
    finally:
        tracemalloc.stop()


@pytest.mark.slow
def test_scikit_learn_itself_accepts_them(make):
    base = pytest.importorskip("sklearn.base")
    validation = pytest.importorskip("sklearn.utils.validation")
    optimizer = make(cache=True)
    assert base.clone(optimizer).get_params() == optimizer.clone().get_params()
    validation.check_is_fitted(optimizer.fit(sq, SQUARE))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"maxiter": 5}, "Did you mean 'max_evaluations'"),
        ({"workers": 2}, "Did you mean 'n_jobs'"),
        ({"seed": 1}, "needs no seed"),
        ({"args": (1, 2)}, r"one array and then 2 args, got <lambda>\(x\)"),
        ({}, r"return cfo.Constrained\(value, constraints\)"),
    ],
)
def test_habits_from_other_optimizers_get_a_pointer(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        cfo.minimize(lambda x: (1.0, [0.0]), SQUARE, **options)


@pytest.mark.parametrize("disp", [0, 1, np.int64(2)])
def test_scipys_disp_may_be_a_number(disp, capsys):
    from scipy.optimize import minimize

    options = {"maxfev": 3, "disp": disp}
    assert minimize(sq, [0, 0], bounds=SQUARE, method=cfo.scipy_method, options=options).nfev == 3
    assert bool(capsys.readouterr().err) == bool(disp)


@pytest.mark.parametrize("form", ["rows", "columns", "rounded", "one variable"])
def test_told_rows_are_matched_by_their_variables(form):
    def search(order):
        bounds = {"a": (0, 1), "b": cfo.Range(1e-9, 1e-3, log=True), "m": cfo.Choice(["p", "q"])}
        bounds = {"a": (0, 1)} if form == "one variable" else bounds
        opt = cfo.HybridOptimizer(batch_size=5, max_evaluations=10)
        with opt.start(bounds, value="y") as asker:
            while not asker.done:
                rows = [{**one, "y": one["a"] + one.get("b", 0)} for one in asker.ask()][::order]
                if form == "rounded":
                    rows = [row | {"a": round(row["a"], 4)} for row in rows]
                columns = {name: [row[name] for row in rows] for name in rows[0]}
                asker.tell(columns if form == "columns" else rows)
            return asker.result

    assert search(-1) == search(1)


def test_told_rows_that_match_no_design_are_not_silent():
    with cfo.HybridOptimizer(batch_size=2).start({"a": (0, 1)}, value="y") as search:
        first, second = (row | {"y": 1} for row in search.ask())
        with pytest.raises(ValueError, match=r"row 1 with a = 0\.5, which came before"):
            search.tell([first, first])
        with pytest.raises(ValueError, match="which was not asked for"):
            search.tell([second, first | {"a": 0.45}])
        with pytest.warns(cfo.CFOWarning, match="row 1 with a = 0.9 differs from what was asked"):
            search.tell([first, second | {"a": 0.9}])
