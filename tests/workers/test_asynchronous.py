"""Fits that give a free worker a new design at once."""

import pickle
import random
import sqlite3
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from helpers import SQUARE, Recorder, assert_same_fit, on_call, sq, wait_until

import cfo


@pytest.fixture
def make():
    with ThreadPoolExecutor(4) as executor:
        yield lambda **options: cfo.HybridOptimizer(
            asynchronous=True, maximize=False, executor=executor, batch_size=4, **options
        )


def test_the_other_workers_go_on_while_one_run_takes_long(make):
    def model(x):
        if x[0] == x[1] == 0:
            wait_until(lambda: len(recorder) == 80)
        return sq(x)

    recorder = Recorder(model)
    result = make(max_evaluations=80).fit(recorder, SQUARE).result_
    assert result.nfev == len(set(recorder.keys)) == 80 and result.fun < 1e-10


def test_a_target_waits_for_the_runs_in_flight(make):
    recorder = Recorder()
    result = make(target=1e-3).fit(recorder, SQUARE).result_
    assert result.status is cfo.Status.TARGET
    assert (result.nfev, result.fun) == (len(recorder), min(recorder.values))


def test_an_exception_ends_the_fit_and_its_design_is_run_on_resuming(make, tmp_path):
    optimizer = make(max_evaluations=40, journal=cfo.Journal(tmp_path / "journal", "model"))
    lock, first, second = threading.Lock(), on_call(15, KeyError("mesh")), Recorder()

    def in_turn(x):
        with lock:
            return first(x)

    with pytest.raises(KeyError):
        optimizer.fit(in_turn, SQUARE)
    assert optimizer.fit(second, SQUARE).n_evaluations_ == 40
    assert set(first.keys) & set(second.keys) == {first.keys[14]}


def test_a_finished_fit_replays_without_workers(make, tmp_path):
    def uneven(x):
        time.sleep(random.random() / 300)
        return sq(x)

    journal, recorder = cfo.Journal(tmp_path / "journal", "model"), Recorder()
    first = make(max_evaluations=100, journal=journal).fit(uneven, SQUARE)
    again = first.clone().set_params(executor=None, asynchronous=False).fit(recorder, SQUARE)
    assert_same_fit(again, first)
    assert len(recorder) == 0
    assert again.set_params(max_evaluations=120).fit(recorder, SQUARE).n_replayed_ == 100


VICTIM = """
import os, pickle, random, sys, time, cfo
folder = sys.argv[1]

def model(x):
    log = os.open(folder + "/calls", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    os.write(log, x.tobytes().hex().encode() + b"\\n")
    os.close(log)
    time.sleep(random.expovariate(100))
    return {}["corner"] if x[0] > 0.7 else ((x - 0.8) ** 2).sum() + abs(x[0] * x[1])

options = {"n_jobs": 3, "batch_size": 3, "max_evaluations": 400, "on_error": "skip"}
fit = cfo.HybridOptimizer(asynchronous=True, journal=folder + "/journal", maximize=False)
sys.stdout.buffer.write(pickle.dumps(fit.set_params(**options).fit(model, [(-1, 1)] * 3)))
"""


@pytest.mark.slow
def test_a_fit_that_is_killed_at_random_moments(tmp_path):
    command, moments = [sys.executable, "-c", VICTIM, tmp_path], random.Random(1)

    def calls():
        log = tmp_path / "calls"
        return Counter(log.read_text().split() if log.exists() else [])

    def events():
        with closing(sqlite3.connect(tmp_path / "journal")) as connection:
            return connection.execute("SELECT * FROM events ORDER BY id").fetchall()

    finished, history = Counter(), []
    for count in sorted(moments.sample(range(10, 330), 6)):
        floor = max(count, len(calls()) + 1)
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as victim:
            wait_until(lambda floor=floor: len(calls()) >= floor)
            time.sleep(moments.uniform(0, 0.005))
            victim.kill()
        assert events()[: len(history)] == history
        history, made = events(), calls()
        for x in cfo.read_journal(tmp_path / "journal").x:
            finished.setdefault(x.tobytes().hex(), made[x.tobytes().hex()])
    fit, replayed = (pickle.loads(subprocess.check_output(command)) for _ in range(2))
    assert events()[: len(history)] == history
    assert len(calls()) == fit.n_evaluations_ == replayed.n_replayed_ == 400
    assert finished == {design: calls()[design] for design in finished}
    assert_same_fit(replayed, fit)


@pytest.mark.slow
def test_dask_workers_that_join_late_get_work():
    distributed = pytest.importorskip("distributed")

    def model(x):
        time.sleep(0.03)
        return x @ x

    def grow(result):
        if result.nfev == 5:
            cluster.scale(3)
        running = sum(bool(tasks) for tasks in client.processing().values())
        return running >= 2

    options = {"dashboard_address": None}
    options |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}, "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        options = {"executor": client.get_executor(), "callback": grow, "max_evaluations": 500}
        fit = cfo.HybridOptimizer(asynchronous=True, **options).fit(model, SQUARE)
    assert fit.result_.status is cfo.Status.CALLBACK and fit.n_workers_ == 3
