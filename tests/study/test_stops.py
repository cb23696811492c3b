"""Budgets, targets, callbacks, Ctrl-C, the cache and the progress bar."""

import time

import numpy as np
import pytest
from helpers import SQUARE, Recorder, as_native, on_call, sq

import cfo


@pytest.mark.parametrize("budget", [1, 2, 3, 4, 5, 7, 8, 9, 101])
@pytest.mark.parametrize("route", ["python", "native", "cached"])
def test_the_budget_is_a_hard_cap(make, budget, route):
    calls = Recorder()
    fit = make(max_evaluations=budget, cache=route == "cached")
    result = fit.fit(as_native(calls) if route == "native" else calls, SQUARE).result_
    assert result.nfev == len(calls) == budget
    assert result.fun == min(calls.values) == sq(result.x) == fit.runs_["best_fitness"].min()
    assert result.status is cfo.Status.MAX_EVALUATIONS and "max_evaluations" in result.message


@pytest.mark.slow
@pytest.mark.parametrize("maximize", [False, True])
def test_target(make, maximize):
    sign = -1 if maximize else 1
    fit = make(maximize=maximize, target=sign * 0.01).fit(lambda x: sign * sq(x), SQUARE)
    assert fit.result_.status is cfo.Status.TARGET and "target" in fit.result_.message
    assert (sign * fit.convergence_["best_fitness"] <= 0.01).tolist()[-2:] == [False, True]
    assert fit.convergence_["evaluations"][-1] == fit.n_evaluations_
    assert "not reached" in make(target=-1).fit(sq, SQUARE).result_.message


def test_a_target_needs_a_feasible_point(make):
    fit = make(target=10).fit(sq, SQUARE, constraints=lambda x: 0.8 - x[0])
    assert fit.result_.status is cfo.Status.TARGET and fit.best_x_[0] >= 0.8


def test_each_fit_gets_its_own_time(make, monkeypatch):
    calls = Recorder()
    monkeypatch.setattr(time, "monotonic", lambda: float(len(calls)))  # a second per evaluation
    fit = make(max_time=9.5)
    for _ in range(2):
        assert fit.fit(calls, SQUARE).n_evaluations_ == 10
        assert fit.result_.status is cfo.Status.MAX_TIME and "max_time" in fit.result_.message


@pytest.mark.parametrize("stop", [lambda: True, lambda: next(iter(()))])
def test_a_callback_that_stops_at_once(make, stop):
    calls, seen = Recorder(), []
    result = make(callback=lambda so_far: seen.append(so_far) or stop()).fit(calls, SQUARE).result_
    assert [so_far.nfev for so_far in seen] == [len(calls)]
    assert result.status is cfo.Status.CALLBACK and result.fun == seen[0].fun


@pytest.mark.slow
def test_a_callback_sees_copies_of_the_best_so_far(make):
    calls = Recorder()

    def check(result):
        assert (result.fun, result.nfev) == (min(calls.values), len(calls))
        result.x[:] = 99

    assert make(callback=check).fit(calls, SQUARE).result_ == make().fit(sq, SQUARE).result_


@pytest.mark.parametrize("on_error", ["raise", "skip"])
def test_ctrl_c_keeps_the_best_so_far(make, on_error):
    calls, fit = on_call(51, KeyboardInterrupt()), make(on_error=on_error)
    with pytest.raises(KeyboardInterrupt):
        fit.fit(calls, SQUARE)
    assert (fit.best_fitness_, fit.n_evaluations_) == (min(calls.values), 50)
    assert fit.result_.status is cfo.Status.INTERRUPTED


@pytest.mark.slow
def test_the_cache_keeps_the_course_and_pays_once(make):
    plain, cached = Recorder(), Recorder()
    expected = make().fit(plain, SQUARE).result_
    result = make(cache=True).fit(cached, SQUARE).result_
    assert cached.keys == list(dict.fromkeys(plain.keys))
    assert (result.nfev, result.nfev + result.n_cached) == (len(cached), len(plain))
    np.testing.assert_array_equal(result.x, expected.x)


def test_the_progress_bar_shows_the_best_value(make, capsys):
    fit = make(progress=True).fit(sq, SQUARE)
    shown = capsys.readouterr()
    assert shown.out == ""
    assert f"best {fit.best_fitness_:.7g}" in shown.err and str(fit.n_evaluations_) in shown.err


@pytest.mark.slow
def test_the_progress_bar_and_workers_in_a_notebook(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    code = (
        "import cfo\ndef model(x): return x @ x + 2\n"
        "cfo.minimize(model, [(-1, 1)], max_evaluations=20, n_jobs=2, progress=True).fun"
    )
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    nbclient.execute(notebook, cwd=tmp_path, timeout=120)
    first, *_, last = notebook.cells[0].outputs
    assert "application/vnd.jupyter.widget-view+json" in first.data
    assert "best\u20072" in str(notebook.metadata.widgets).replace("\\u2007", "\u2007")
    assert last.data["text/plain"] == "2.0"
