"""The journal: resuming, reading, refusing, and surviving SIGKILL."""

import hashlib
import os
import pickle
import random
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import (
    ROOT,
    SQUARE,
    Recorder,
    assert_same_fit,
    needs_80_bits,
    needs_posix,
    on_call,
    sq,
    wait_until,
)

import cfo


@pytest.fixture
def path(tmp_path):
    return tmp_path / ("odd #% name.sqlite" if os.name == "nt" else "odd ?#% name.sqlite")


def execute(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)


def assert_refused(path, words, fit):
    before = path.read_bytes()
    with pytest.raises(cfo.JournalError, match=words):
        fit()
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.slow
def test_a_larger_budget_continues(make, path):
    at_once, in_parts = Recorder(), Recorder()
    expected = make(max_evaluations=210, cache=True).fit(at_once, SQUARE)
    for budget in (70, 140, 210):
        fit = make(max_evaluations=budget, journal=path).fit(in_parts, SQUARE)
        assert (fit.n_evaluations_, fit.n_replayed_) == (budget, budget - 70)
    assert in_parts.keys == at_once.keys
    assert_same_fit(fit, expected)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.slow
def test_reading_failures_and_constraints(make, path):
    def model(x):
        return {}["left"] if x[0] < -0.5 else np.nan if x[1] < -0.5 else sq(x)

    calls, options = Recorder(model), {"journal": path, "on_error": "skip"}
    fit = make(**options).fit(calls, SQUARE, constraints=lambda x: x - 0.2)
    paid = cfo.read_journal(path)
    raised = paid.x[:, 0] < -0.5
    np.testing.assert_array_equal(paid.x, calls.points)
    np.testing.assert_array_equal(paid.fun[~raised], calls.values)
    np.testing.assert_array_equal(paid.constraints[~raised], paid.x[~raised] - 0.2)
    assert [error is not None for error in paid.errors] == raised.tolist() and raised.any()
    assert paid.problem["goal"] == "minimize"
    again = make(**options).fit(calls, SQUARE, constraints=lambda x: x - 0.2)
    assert_same_fit(again, fit)
    assert len(calls) == again.n_replayed_


@needs_80_bits
def test_extended_precision_is_stored_in_full(path):
    calls, fit = Recorder(), cfo.CFOptimizer.legacy(journal=path, max_evaluations=300)
    assert_same_fit(fit.clone().fit(calls, SQUARE), fit.fit(calls, SQUARE))
    np.testing.assert_array_equal(cfo.read_journal(path).x, calls.points)
    np.testing.assert_array_equal(cfo.read_journal(path).fun, calls.values)


@pytest.mark.slow
def test_the_point_that_raised_is_tried_again(make, path):
    calls = on_call(30, OSError("licence server"))
    with pytest.raises(OSError, match="licence"):
        make(journal=path).fit(calls, SQUARE)
    assert_same_fit(make(journal=path).fit(calls, SQUARE), make(cache=True).fit(sq, SQUARE))
    assert len(calls) - len(set(calls.keys)) == 1


@pytest.mark.parametrize("failure", [lambda: {}["licence"], lambda: np.nan, lambda: np.inf])
def test_failures_are_tried_again_on_request(make, path, failure):
    def fit(func, retry):
        journal = cfo.Journal(path, "model", retry_failed=retry)
        return make(journal=journal, max_evaluations=9, on_error="skip").fit(func, SQUARE)

    first = Recorder(lambda x: failure() if len(first) == 1 else sq(x))
    assert fit(first, False).result_.n_failed == fit(sq, False).result_.n_failed == 1
    mended = Recorder()
    again = fit(mended, True)
    assert (again.n_evaluations_, again.result_.n_failed) == (9, 0)
    assert again.best_fitness_ == min(first.values[1:] + mended.values)
    assert set(mended.keys) & set(first.keys) == {first.keys[0]}


@pytest.mark.slow
def test_the_exceptions_of_a_fit_that_gave_up_are_tried_again(make, path):
    fit = make(journal=path, on_error="skip", max_evaluations=30)
    assert not fit.fit(Recorder(lambda x: {}[0]), SQUARE).result_.success
    for budget in (3, 200):
        fit.set_params(max_evaluations=budget).fit(Recorder(), SQUARE)
    assert_same_fit(fit, make(cache=True, max_evaluations=200).fit(sq, SQUARE))


@pytest.mark.parametrize(
    "build",
    [
        lambda n: SimpleNamespace(load=n),
        lambda n: pytest.importorskip("scipy.sparse").csr_matrix([[0, n]]),
        lambda n: np.array([None, n]),
        lambda n: {"mesh": Path(str(n), "mesh.dat")},
        lambda n: [np.float32(n), np.longdouble(1)],
        range,
    ],
)
def test_args_count_by_their_contents(path, build):
    def fit(n):
        return cfo.minimize(
            lambda x, _: sq(x), SQUARE, args=(build(n),), journal=path, max_evaluations=3
        )

    assert fit(1) == fit(1)
    assert_refused(path, "with args", lambda: fit(2))


def test_odd_functions_and_messages_are_stored(path):
    def fail(x):
        raise OSError(b"caf\xe9".decode(errors="surrogateescape"))

    func = np.vectorize(lambda x: fail(x), signature="(n)->()")
    cfo.minimize(func, SQUARE, journal=path, max_evaluations=1, on_error="skip")
    assert "caf" in cfo.read_journal(path).errors[0]


def test_ask_and_tell_resumes(make, path):
    with make(journal=path).start(SQUARE) as search:
        for _ in range(5):
            search.tell([sq(x) for x in search.ask()])
        upcoming = search.ask()
    with make(journal=path).start(SQUARE) as search:
        np.testing.assert_array_equal(search.ask(), upcoming)


def shifted(x, shift=0.0):
    return sq(x - shift)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"bounds": [(-1, 1)]}, "variables were x1, x2 and are now x1"),
        ({"func": sq}, "objective was 'shifted' and is now 'sq'"),
        ({"args": (0.1,)}, "with args"),
    ],
)
def test_another_model_is_refused(path, change, words):
    call = {"func": shifted, "bounds": SQUARE, "journal": path, "max_evaluations": 9}
    cfo.minimize(**call)
    assert_refused(path, words, lambda: cfo.minimize(**call | change))


def test_lambdas_differ_and_a_name_overrides(path):
    options = {"bounds": SQUARE, "journal": path, "max_evaluations": 9}
    cfo.minimize(lambda x: sq(x - 0.5), **options)
    assert_refused(path, "cfo.Journal", lambda: cfo.minimize(lambda x: sq(x - 0.25), **options))
    assert_refused(path, "cfo.Journal", lambda: cfo.minimize(lambda x: sq(x + 0.5), **options))
    options["journal"] = cfo.Journal(path, objective=cfo.read_journal(path).problem["objective"])
    assert cfo.minimize(pytest.fail, **options).nfev == 9


@pytest.mark.parametrize("content", [b"x", b"my notes\n", b"1,2,3\n" * 999, None])
def test_a_file_that_is_no_journal_is_left_alone(path, content):
    path.write_bytes(content) if content else execute(path, "CREATE TABLE customers (name)")
    assert_refused(path, "not a cfo journal", lambda: cfo.minimize(sq, SQUARE, journal=path))
    assert_refused(path, "not a cfo journal", lambda: cfo.read_journal(path))


def test_a_newer_format_is_refused(path):
    cfo.minimize(sq, SQUARE, journal=path, max_evaluations=3)
    execute(path, "PRAGMA user_version = 5")
    assert_refused(path, "version 5, newer", lambda: cfo.minimize(sq, SQUARE, journal=path))


def test_a_second_writer_is_refused_and_a_reader_is_not(path):
    code = "import cfo, sys; cfo.HybridOptimizer(journal=sys.argv[1]).start([(0, 1)])"
    with cfo.HybridOptimizer(journal=path).start([(0, 1)]) as search:
        search.ask(), search.tell([1.5])
        with pytest.raises(cfo.JournalError, match="in use by another search"):
            cfo.HybridOptimizer(journal=path).start([(0, 1)])
        assert cfo.read_journal(path).fun.tolist() == [1.5]
        other = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
        assert "in use by another search" in other.stderr
        search.tell(np.ones(len(search.ask())))
    assert len(cfo.read_journal(path).fun) == search.result.nfev


@pytest.mark.slow
@needs_posix
def test_a_full_disk_loses_nothing_that_was_stored(path):
    code = """if True:
        import cfo, resource, sys
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
        fit = cfo.HybridOptimizer(journal=sys.argv[1], max_evaluations=20_000)
        try:
            fit.fit(sum, [(0, 1)] * 2)
        except cfo.JournalError as error:
            print(fit.n_evaluations_, error)
    """
    paid, message = subprocess.check_output([sys.executable, "-c", code, path], text=True).split(
        " ", 1
    )
    assert "disk is full" in message
    fit = cfo.HybridOptimizer(journal=path, max_evaluations=int(paid) + 100).fit(sum, [(0, 1)] * 2)
    assert fit.n_replayed_ == int(paid) - 1 > 0
    assert_same_fit(fit, fit.clone().set_params(journal=None, cache=True).fit(sum, [(0, 1)] * 2))


KILLED = """
import cfo, os, sys
def model(x):
    return os._exit(9) if len(cfo.read_journal(sys.argv[1]).fun) == 3 else 1.5
cfo.minimize(model, [(0, 1)] * 3, journal=sys.argv[1])
"""
UNPRIVILEGED = """
import cfo, os, sys
cfo.minimize(sum, [(0, 1)], journal=sys.argv[1], max_evaluations=1)  # loads all, while it may
if os.getuid() == 0:
    os.setuid(65534)
print(cfo.read_journal("journal").fun)
try:
    cfo.minimize(sum, [(0, 1)], journal="journal")
except cfo.JournalError as error:
    print(error)
"""


@needs_posix
@pytest.mark.slow
def test_a_killed_fits_journal_in_a_read_only_folder(path):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        subprocess.run([sys.executable, "-c", KILLED, folder / "journal"])
        (folder / "journal-shm").unlink()
        for file in folder.iterdir():
            file.chmod(0o444)
        folder.chmod(0o555)
        printed = subprocess.check_output(
            [sys.executable, "-c", UNPRIVILEGED, path], cwd=name, text=True
        )
    assert "[1.5 1.5 1.5]" in printed and "copy the journal" in printed


@pytest.mark.skipif(sys.platform != "linux", reason="stands in for Linux's table of mounts")
@pytest.mark.parametrize(("kind", "has_log"), [("ext4", True), ("nfs4", False), ("cifs", False)])
def test_a_network_share_gets_no_write_ahead_log(path, monkeypatch, kind, has_log):
    mounts = f"/dev/a / ext4 rw 0 0\nserver:/x {path.parent} {kind} rw 0 0\n"
    monkeypatch.setattr(Path, "read_text", lambda *_, **__: mounts)
    with cfo.HybridOptimizer(journal=path).start(SQUARE) as search:
        search.ask(), search.tell([1.5])
        assert Path(f"{path}-shm").exists() == has_log
        assert cfo.read_journal(path).fun.tolist() == [1.5]
    assert list(path.parent.iterdir()) == [path]


def test_a_journal_of_format_1_opens_and_resumes(path):
    """The stored file must never be regenerated: it stands for what users have."""
    shutil.copy(ROOT / "tests" / "data" / "journal-1.sqlite", path)
    paid = cfo.read_journal(path)
    assert paid.fun.tolist() == [sq(x - 0.25) for x in paid.x] and len(paid.fun) == 40
    fit = cfo.CFOptimizer(maximize=False, journal=path, max_evaluations=41)
    fit.fit(shifted, SQUARE, args=(0.25,), constraints=lambda x: x[0] - 0.5)
    assert fit.n_replayed_ == 40


VICTIM = """
import os, pickle, sys, time, cfo
folder, method, n_jobs = sys.argv[1:]

def model(x):
    log = os.open(folder + "/calls", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    os.write(log, x.tobytes().hex().encode() + b"\\n")
    os.close(log)
    time.sleep(0.002)
    return {}["corner"] if x[0] > 0.7 else ((x - 0.3) ** 2).sum() + abs(x[0] * x[1])

options = {"probes_per_dimension": 2, "max_steps": 18}
if method == "hybrid":
    options = {"max_evaluations": 700}
result = cfo.minimize(
    model, [(-1, 1)] * 2, method=method, n_jobs=int(n_jobs), on_error="skip",
    journal=folder + "/journal", **options,
)
sys.stdout.buffer.write(pickle.dumps(result))
"""


@needs_posix
@pytest.mark.slow
@pytest.mark.parametrize(("n_jobs", "kills"), [(1, 20), (3, 6)])  # workers are slow to start
@pytest.mark.parametrize("method", ["cfo", "hybrid"])
def test_sigkill_at_seeded_moments(tmp_path, method, n_jobs, kills):
    def command(folder, jobs):
        (tmp_path / folder).mkdir(exist_ok=True)
        return [sys.executable, "-c", VICTIM, tmp_path / folder, method, str(jobs)]

    def calls(folder):
        log = tmp_path / folder / "calls"
        return Counter(log.read_text().split() if log.exists() else [])

    unbroken = pickle.loads(subprocess.check_output(command("unbroken", 1)))
    moments = random.Random(hashlib.md5(f"{method}{n_jobs}".encode()).digest())
    for count in sorted(moments.sample(range(1, unbroken.nfev - 100), kills)):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command("broken", n_jobs), **quiet) as victim:
            floor = max(count, len(calls("broken")) + 1)
            wait_until(
                lambda floor=floor: len(calls("broken")) >= floor or victim.poll() is not None
            )
            time.sleep(moments.uniform(0, 0.003))
            victim.kill()
    assert 0 < len(cfo.read_journal(tmp_path / "broken" / "journal").fun) < unbroken.nfev
    assert pickle.loads(subprocess.check_output(command("broken", n_jobs))) == unbroken
    assert calls("broken").keys() == calls("unbroken").keys()
    assert calls("broken").total() - unbroken.nfev <= kills * n_jobs
