"""Threads, processes and Dask give the serial result, also when things fail."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from functools import partial

import loky
import numpy as np
import pytest
from helpers import SQUARE, Recorder, assert_same_fit, is_running, needs_posix, sq, wait_until

import cfo

PROBLEM = {"constraints": lambda x: x[0] + x[1] - 0.5, "x0": [1.0, 0.2]}


def flaky(failure):
    """A closure that fails on one edge in the given way, and is NaN on another."""

    def model(x):
        if x[0] > 0.999:
            failure()
        return np.nan if x[1] < -0.9 else ((x - 0.3) ** 2).sum()

    return model


def raising():
    return flaky(lambda: {}["mesh"])


@pytest.fixture
def small(make):
    return (
        partial(make, max_steps=6)
        if make.func is cfo.CFOptimizer
        else partial(make, max_evaluations=130)
    )


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"cache": True}, {"max_evaluations": 77}], ids=str)
def test_threads_and_processes(small, options):
    expected = small(on_error="skip", **options).fit(raising(), SQUARE, **PROBLEM)
    assert expected.result_.n_failed
    with ThreadPoolExecutor(7) as threads:
        for workers in ({"executor": threads}, {"n_jobs": 2}):
            fit = small(on_error="skip", **options, **workers).fit(raising(), SQUARE, **PROBLEM)
            assert_same_fit(fit, expected)


def test_a_vectorized_batch_is_shared_out(small):
    calls = Recorder(lambda points: ((points - 0.3) ** 2).sum(axis=1))
    with ThreadPoolExecutor(2) as threads:
        fit = small(vectorized=True, executor=threads).fit(calls, SQUARE)
    assert_same_fit(fit, small().fit(sq, SQUARE))
    assert len(calls) < fit.n_evaluations_ == sum(map(len, calls.points))


def test_independent_runs_fill_a_pool_that_is_wider_than_a_batch():
    everyone, calls = threading.Barrier(12, timeout=60), iter(range(10**6))

    def model(x):
        if 4 <= next(calls) < 16:  # after the first batch, twelve must be in flight at once
            everyone.wait()
        return sq(x)

    options = {"probes_per_dimension": 2, "max_steps": 3}
    with ThreadPoolExecutor(12) as threads:
        fit = cfo.CFOptimizer(executor=threads, **options).fit(model, SQUARE)
    assert_same_fit(fit, cfo.CFOptimizer(**options).fit(sq, SQUARE))


@pytest.mark.slow
def test_large_args_are_not_sent_with_every_point(small):
    sizes = []

    class Measuring(ProcessPoolExecutor):
        def submit(self, fn, *args):
            sizes.append(len(pickle.dumps(args)))
            return super().submit(fn, *args)

    with Measuring(2, multiprocessing.get_context("spawn")) as pool:
        fit = small(executor=pool).fit(lambda x, big: sq(x) + big[0], SQUARE, args=np.zeros(10**5))
    assert_same_fit(fit, small().fit(sq, SQUARE))
    assert sum(size > 10**5 for size in sizes) < len(sizes) / 10


def test_a_dead_workers_programs_end(tmp_path):
    def crash(x):
        child = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(600)"])
        (tmp_path / str(child.pid)).touch()
        os._exit(3)

    assert cfo.minimize(crash, SQUARE, n_jobs=2, max_evaluations=1, on_error="skip").n_failed == 1
    (child,) = tmp_path.iterdir()
    wait_until(lambda: not is_running(int(child.name)))


@pytest.mark.slow
def test_a_dead_worker_fails_its_own_point_alone(tmp_path):
    def logged(x):
        with (tmp_path / "calls").open("a") as log:
            log.write(".")
        return flaky(lambda: os._exit(3))(x)

    options = {"probes_per_dimension": 4, "gammas": 0.5, "max_steps": 3, "on_error": "skip"}
    fit = cfo.CFOptimizer(n_jobs=2, **options).fit(logged, SQUARE)
    assert_same_fit(fit, cfo.CFOptimizer(**options).fit(raising(), SQUARE))
    assert len((tmp_path / "calls").read_text()) == fit.n_evaluations_
    with pytest.raises(cfo.WorkerError, match=r"worker died \(exit code 3\)") as caught:
        fit.set_params(on_error="raise").fit(logged, SQUARE)
    assert "[1.0, 0.0]" in caught.value.__notes__[0] and fit.result_.nfev >= 4


@needs_posix
@pytest.mark.parametrize("number", [signal.SIGTERM, getattr(signal, "SIGKILL", None)])
@pytest.mark.slow
def test_a_killed_worker_names_the_signal(number, tmp_path):
    def die():
        if not os.fork():  # a child that keeps the worker's pipes open
            wait_until((tmp_path / "over").exists)
            os._exit(0)
        os.kill(os.getpid(), number)
        time.sleep(60)

    with pytest.raises(cfo.WorkerError, match=f"signal {number:d}: "):
        cfo.CFOptimizer(n_jobs=2, gammas=0.5).fit(flaky(die), SQUARE)
    (tmp_path / "over").touch()


@pytest.mark.slow
def test_a_fit_with_workers_inside_a_worker():
    def outer(x):
        return cfo.minimize(sq, SQUARE, x0=x, n_jobs=2, max_evaluations=1).fun

    assert cfo.minimize(outer, SQUARE, n_jobs=2, max_evaluations=1).fun == sq(np.zeros(2))


def test_a_pool_that_breaks_for_good_ends_the_fit():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        fit = cfo.CFOptimizer(executor=pool, on_error="skip", gammas=0.5)
        with pytest.raises(BrokenExecutor):
            fit.fit(flaky(lambda: os._exit(3)), SQUARE)
    assert fit.best_fitness_ == sq(np.array([-1, 0]))


def test_exceptions_come_back_from_a_worker():
    class Awkward(Exception):
        def __init__(self, first, second):
            super().__init__(f"{first} {second}")

    def fail():
        raise Awkward("cannot", "unpickle") from OSError("the root cause")

    with pytest.raises(KeyError, match="mesh") as caught:
        cfo.CFOptimizer(n_jobs=2).fit(raising(), SQUARE)
    assert (
        "x = [1.0, -1.0]" in caught.value.__notes__[0] and "in model" in caught.value.__notes__[1]
    )
    with pytest.raises(cfo.WorkerError, match="Awkward: cannot unpickle") as caught:
        cfo.CFOptimizer(n_jobs=2).fit(flaky(fail), SQUARE)
    assert "OSError: the root cause" in caught.value.__notes__[1]


def test_an_exception_that_the_executor_could_not_pickle():
    class Local(Exception):
        pass

    def fail():
        raise Local("bad mesh")

    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with pool, pytest.raises(Local, match="bad mesh"):
        cfo.CFOptimizer(executor=pool).fit(flaky(fail), SQUARE)


def test_an_unpicklable_objective_is_explained():
    with pytest.raises(TypeError, match="must be picklable"):
        cfo.minimize(lambda x, lock: 0, SQUARE, args=threading.Lock(), n_jobs=2)


def test_an_unpicklable_objective_on_lokys_executor_is_no_failure(tmp_path):
    lock, options = threading.Lock(), {"on_error": "skip", "journal": tmp_path / "journal"}
    with loky.ProcessPoolExecutor(1) as pool, pytest.raises(TypeError, match="must be picklable"):
        cfo.minimize(lambda x: lock.locked(), SQUARE, executor=pool, **options)
    assert cfo.read_journal(tmp_path / "journal").errors == []


class DiesOnLoading:
    """Ends the first `deaths` workers that load it."""

    def __init__(self, folder, deaths):
        self.folder, self.deaths = folder, deaths

    def __setstate__(self, state):
        if len(list(state["folder"].glob("*.died"))) < state["deaths"]:
            (state["folder"] / f"{os.getpid()}.died").touch()
            os._exit(5)

    def __call__(self, x):
        return x[0]


@pytest.mark.slow
def test_a_worker_that_dies_while_starting_gives_no_verdict(tmp_path):
    optimizer = cfo.HybridOptimizer(
        n_jobs=2, on_error="skip", journal=tmp_path / "journal", max_evaluations=1
    )
    with pytest.raises(
        cfo.WorkerError, match=r"before it began.*exit code 5.*No failure is stored"
    ):
        optimizer.fit(DiesOnLoading(tmp_path, 3), SQUARE)
    assert optimizer.fit(DiesOnLoading(tmp_path, 4), SQUARE).result_.success
    assert cfo.read_journal(tmp_path / "journal").errors == [None]


@needs_posix
def test_a_worker_that_is_told_to_end_gives_no_verdict(tmp_path):
    def terminated_once(x):
        if not (tmp_path / "told").exists():
            (tmp_path / "told").touch()
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(60)
        return 7.0

    result = cfo.minimize(terminated_once, SQUARE, n_jobs=2, on_error="skip", max_evaluations=1)
    assert (result.fun, result.n_failed) == (7, 0)


def test_with_no_standard_streams(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", None), patch.setattr(sys, "stderr", None)
        result = cfo.minimize(lambda x: 1.0, SQUARE, n_jobs=2, progress=True, max_evaluations=1)
    assert result.fun == 1


def test_ctrl_c_on_an_executor_that_cannot_cancel():
    class Stubborn(Future):
        def cancel(self):
            raise NotImplementedError

    class Interrupted(Executor):
        submitted = 0

        def submit(self, fn, *args):
            self.submitted += 1
            if self.submitted == 4:
                raise KeyboardInterrupt
            future = Stubborn()
            if self.submitted != 2:
                future.set_result(fn(*args))
            return future

    optimizer = cfo.CFOptimizer(executor=Interrupted(), n_jobs=4)
    with pytest.raises(KeyboardInterrupt):
        optimizer.fit(sq, SQUARE)
    assert (optimizer.n_evaluations_, optimizer.result_.status) == (2, cfo.Status.INTERRUPTED)


def test_an_exception_waits_for_what_is_in_flight():
    calls = Recorder(lambda x: {}["first"] if x[0] == -1 else time.sleep(0.05) or sq(x))
    with ThreadPoolExecutor(4) as threads:
        fit = cfo.CFOptimizer(executor=threads, gammas=0.5)
        with pytest.raises(KeyError):
            fit.fit(calls, SQUARE)
    assert (fit.n_evaluations_, fit.best_fitness_) == (4, max(calls.values))


def test_max_time_starts_nothing_new():
    calls = Recorder(lambda x: time.sleep(0.05) or sq(x))
    with ThreadPoolExecutor(2) as threads:
        fit = cfo.CFOptimizer(executor=threads, max_time=0.01, probes_per_dimension=50).fit(
            calls, SQUARE
        )
    assert fit.n_evaluations_ == len(calls) == 2 and fit.result_.status is cfo.Status.MAX_TIME


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            # The address is that of its health port. Each retry costs a worker's restart.
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "allowed_failures": 1},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
def test_dask(small, client):
    expected = small(on_error="skip").fit(raising(), SQUARE, **PROBLEM)
    fit = small(on_error="skip", executor=client.get_executor()).fit(raising(), SQUARE, **PROBLEM)
    assert_same_fit(fit, expected)
    with pytest.raises(TypeError, match="get_executor"):
        small(executor=client).fit(sq, SQUARE)


@pytest.mark.slow
def test_a_dask_worker_killed_in_mid_run(small, client, tmp_path):
    def die_once():
        if not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)

    client.wait_for_workers(2)
    fit = small(executor=client.get_executor()).fit(flaky(die_once), SQUARE)
    assert (tmp_path / "died").exists()
    assert_same_fit(fit, small().fit(flaky(lambda: None), SQUARE))


@pytest.mark.slow
@pytest.mark.parametrize("first_time", ["dies", "finishes, and its result is lost"])
def test_a_point_that_kills_every_dask_worker(client, tmp_path, first_time):
    def die():
        if first_time == "dies" or (tmp_path / "finished").exists():
            os._exit(1)
        (tmp_path / "finished").touch()
        worker = sys.modules["distributed"].get_worker()
        worker.handlers["get_data"] = lambda *_, **__: os._exit(1)

    options = {"probes_per_dimension": 4, "gammas": 0.5, "max_steps": 0, "on_error": "skip"}
    client.wait_for_workers(2)
    fit = cfo.CFOptimizer(executor=client.get_executor(), **options).fit(flaky(die), SQUARE)
    assert_same_fit(fit, cfo.CFOptimizer(**options).fit(raising(), SQUARE))
