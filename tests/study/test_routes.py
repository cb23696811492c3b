"""Every way of calling the objective gives the same bits."""

import ctypes
import signal
import sys
import threading
import time
from contextlib import nullcontext

import numpy as np
import pytest
from helpers import NATIVE, SQUARE, Recorder, as_native, assert_same_fit, needs_80_bits, sq
from scipy import LowLevelCallable

import cfo
from cfo import _core

precisions = pytest.mark.parametrize(
    "precision", ["double", pytest.param("extended", marks=needs_80_bits)]
)


def by_ask_and_tell(optimizer, func, bounds, **problem):
    search = optimizer.start(bounds, **problem)
    while not search.done:
        search.tell([func(x) for x in search.ask()])
    assert search.fitted.runs_["evaluations"].sum() == search.result.nfev
    return search.result


@pytest.mark.slow
@precisions
@pytest.mark.parametrize(  # noisy, with poles, and smooth
    "name", ["F7", "F15", pytest.param("F19", marks=pytest.mark.slow)]
)
def test_native_python_vectorized_and_ask_tell(name, precision):
    problem = cfo.benchmarks.get(name, 5 if name == "F7" else None)
    optimizer = cfo.CFOptimizer.legacy(precision=precision, probes_per_dimension=[2, 6])
    native = optimizer.clone().fit(problem, problem.bounds)
    for options, func in [
        ({}, lambda x: problem(x)),
        ({"vectorized": True}, lambda x: problem(x)),
        ({"n_jobs": 2}, problem),
        ({"n_jobs": 5}, problem),
        ({"n_jobs": 2, "max_evaluations": 10**9}, problem),
    ]:
        other = optimizer.clone().set_params(**options).fit(func, problem.bounds)
        assert_same_fit(native, other)
        np.testing.assert_array_equal(native.convergence_, other.convergence_)
    assert by_ask_and_tell(optimizer, problem, problem.bounds) == native.result_
    assert (
        by_ask_and_tell(optimizer.set_params(n_jobs=50), problem, problem.bounds) == native.result_
    )


@pytest.mark.slow
@pytest.mark.parametrize("event", ["nan", "error", "outputs", "interrupt"])
def test_a_budget_out_of_reach_changes_nothing(event):
    """Without one, a sweep takes a shorter way through the steps in which nothing happens."""

    def fit(**options):
        calls = iter(range(1, 10**9))

        def model(x):
            if next(calls) % 701:
                return sq(x)
            if event in ("error", "interrupt"):
                raise ValueError if event == "error" else KeyboardInterrupt
            return np.nan if event == "nan" else {"value": sq(x), "other": 1}

        optimizer = cfo.CFOptimizer(maximize=False, on_error="skip", gammas=[0.1, 0.9], **options)
        with pytest.raises(KeyboardInterrupt) if event == "interrupt" else nullcontext():
            optimizer.fit(model, SQUARE)
        return optimizer

    short, long = fit(), fit(max_evaluations=10**9)
    assert_same_fit(short, long)
    assert short.result_.nfev >= 700
    np.testing.assert_array_equal(short.convergence_, long.convergence_)


@pytest.mark.slow
def test_both_optimizers_on_every_route(make):
    bounds = [(-1, 1), (2, 2), (0, 3)]
    expected = make().fit(sq, bounds)
    assert_same_fit(make().fit(as_native(sq), bounds), expected)
    assert_same_fit(make(n_jobs=2).fit(as_native(sq), bounds), expected)
    assert_same_fit(make(vectorized=True).fit(lambda x: ((x - 0.3) ** 2).sum(1), bounds), expected)
    assert by_ask_and_tell(make(), sq, bounds) == expected.result_


def test_whole_fits_are_the_same_in_every_vector_variant(monkeypatch):
    problem, variants, fits = cfo.benchmarks.get("F5", 9), _core.vector_variants(), []
    for count in range(1, len(variants) + 1):
        monkeypatch.setattr(
            "cfo._published.estimator.vector_variants", lambda n=count: variants[:n]
        )
        fits.append(cfo.CFOptimizer(gammas=[0.1, 0.8]).fit(problem, problem.bounds))
        assert_same_fit(fits[0], fits[-1])


@pytest.mark.slow
def test_user_data_reaches_a_low_level_callable(make):
    kind = ctypes.CFUNCTYPE(ctypes.c_double, *NATIVE._argtypes_, ctypes.c_void_p)
    centre = ctypes.c_double(0.3)

    @kind
    def shifted(n, x, data):
        return ((np.array(x[:n]) - ctypes.c_double.from_address(data).value) ** 2).sum()

    func = LowLevelCallable(shifted, ctypes.cast(ctypes.pointer(centre), ctypes.c_void_p))
    assert_same_fit(make().fit(func, SQUARE), make().fit(sq, SQUARE))


@pytest.mark.slow
def test_a_numba_cfunc(make):
    numba = pytest.importorskip("numba")

    @numba.cfunc("float64(intc, CPointer(float64))")
    def compiled(n, x):
        value = (x[0] - 0.3) * (x[0] - 0.3) + (x[1] - 0.3) * (x[1] - 0.3)
        x[0] = 99  # it has a copy
        return value

    assert_same_fit(make(n_jobs=2).fit(compiled, SQUARE), make().fit(sq, SQUARE))


def test_a_wrong_native_signature_is_refused():
    with pytest.raises(TypeError, match=r"got 'double \(double\)'"):
        cfo.CFOptimizer().fit(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs), SQUARE)
    with pytest.raises(ValueError, match="args must be empty for a native func"):
        cfo.CFOptimizer().fit(as_native(sq), SQUARE, args=(1,))


def test_another_thread_runs_while_a_native_run_is_under_way():
    """With switching off, the other thread runs only if the GIL is given up."""
    problem, over, sightings = cfo.benchmarks.get("F9"), threading.Event(), []

    def watch():
        while not over.wait(0.001):
            frames = sys._current_frames().values()
            sightings.extend(f for f in frames if f.f_code.co_name == "_run_one")

    interval, watcher = sys.getswitchinterval(), threading.Thread(target=watch)
    sys.setswitchinterval(1000)
    try:
        watcher.start()
        cfo.CFOptimizer(probes_per_dimension=6).fit(problem, problem.bounds)
    finally:
        over.set()
        watcher.join()
        sys.setswitchinterval(interval)
    assert len(sightings) > 11  # more often than once for each run


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_ends_an_endless_native_fit(n_jobs):
    problem = cfo.benchmarks.get("F7", 100)
    fit = cfo.CFOptimizer(
        max_steps=10**6, saturation_window=10**6, shrink_every=None, n_jobs=n_jobs
    )
    timer = threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        fit.fit(problem, problem.bounds)
    timer.join()
    assert fit.result_.status is cfo.Status.INTERRUPTED
    assert fit.best_fitness_ == problem(fit.best_x_) == fit.runs_["best_fitness"].max()
    assert fit.n_evaluations_ == fit.runs_["evaluations"].sum() > 0


def test_max_time_stops_a_native_run_in_mid_step():
    calls = Recorder(lambda x: time.sleep(0.002) or sq(x))
    fit = cfo.CFOptimizer(max_time=0.3, n_jobs=2).fit(as_native(calls), SQUARE)
    assert fit.result_.status is cfo.Status.MAX_TIME
    assert (fit.n_evaluations_, fit.best_fitness_) == (len(calls), max(calls.values))


def test_ask_and_tell_guards(make):
    with make().start(SQUARE) as search:
        with pytest.raises(RuntimeError, match="tell must follow ask"):
            search.tell([1.0])
        points = search.ask()
        points[:] = 9
        assert (search.ask() != 9).all()
        with pytest.raises(ValueError, match=rf"shape \({len(points)},\)"):
            search.tell(np.zeros(len(points) + 1))
        search.tell(np.zeros(len(points)))
        assert (search.result.nfev, search.result.status) == (len(points), cfo.Status.RUNNING)
    assert search.done
    with pytest.raises(RuntimeError, match="done"):
        search.ask()
