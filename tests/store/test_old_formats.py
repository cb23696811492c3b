"""Formats 2 and 3 open whole. The files in `data` are never regenerated."""

import json
import pickle
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from data import old_models
from helpers import ROOT, SQUARE, assert_same_fit

import cfo
from cfo._cli.main import main

DATA = ROOT / "tests" / "data"
needs_numpy_2 = pytest.mark.skipif(np.__version__ < "2", reason="the pickles are NumPy 2's")


@needs_numpy_2
@pytest.mark.parametrize("version", [2, 3])
def test_pickles(version):
    stored = (DATA / f"pickles-{version}.pickle").read_bytes()
    published, hybrid, unfitted, result = pickle.loads(stored)
    now = old_models.fitted_optimizers()
    assert_same_fit(published, now[0])
    assert result == now[3] and result.margins == now[3].margins
    assert vars(published).keys() == vars(now[0]).keys() and repr(unfitted) == repr(now[2])
    assert hybrid.fit(sum, SQUARE).n_evaluations_ == 30


@pytest.mark.parametrize("method", ["cfo", "hybrid"])
def test_a_journal_of_version_2_keeps_every_run(tmp_path, method):
    path = shutil.copy(DATA / f"journals-2/with_two_kinds_of_constraint-{method}.sqlite", tmp_path)
    paid = cfo.read_journal(path)
    np.testing.assert_array_equal(paid.fun, paid.x[:, 0] + 2 * paid.x[:, 1])
    result = old_models.with_two_kinds_of_constraint(path, method)
    assert (result.constraint_violation, result.fun) <= min(
        zip(paid.constraint_violation, paid.fun, strict=True)
    )
    kept = cfo.read_journal(path)
    np.testing.assert_array_equal(kept.x[:40], paid.x)
    assert len(np.unique(kept.x, axis=0)) == len(kept.x) <= (40 if method == "cfo" else 80)


@pytest.mark.slow
def test_a_folder_of_version_2_goes_on_from_its_runs(tmp_path, capsys):
    shutil.copytree(DATA / "simulator-folder-2", tmp_path, dirs_exist_ok=True)
    out, problem = tmp_path / "out", tmp_path / "beam.toml"
    old = cfo.load(out).result_
    assert old.variables == {"height": old.x[0], "ribs": int(old.x[1])}
    assert main(["run", str(problem), "--out", str(out), "--json", "--budget", "1"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["fun"] <= old.fun and "warning" not in printed.err
    assert len(cfo.read_journal(out / "journal.sqlite").fun) == 41


@pytest.fixture
def results_3():
    return pickle.loads((DATA / "results-3.pickle").read_bytes())


@needs_numpy_2
@pytest.mark.parametrize("name", ["cases", "goals", "tolerances"])
def test_a_journal_of_version_3_gives_its_result(tmp_path, results_3, name):
    path, old = shutil.copy(DATA / f"journals-3/{name}.sqlite", tmp_path), results_3[name]
    loaded = cfo.load(path).result_
    assert (loaded.variables, loaded.success) == (old.variables, old.success)
    assert (loaded.margins, loaded.cases) == (old.margins, old.cases)
    np.testing.assert_array_equal(loaded.fun, old.fun)
    assert loaded.yield_share == old.yield_share
    assert ("is a guess" in " ".join(loaded.warnings)) == (name != "tolerances")
    if name == "goals":
        np.testing.assert_array_equal(loaded.front.x, old.front.x)

    paid = cfo.read_journal(path)
    again = old_models.search_3(name, path)
    np.testing.assert_array_equal(cfo.read_journal(path).x[: len(paid.x)], paid.x)
    assert cfo.load(path).result_ == again and not again.warnings


def test_a_noisy_journal_of_version_3_gives_the_design_that_was_run_most(tmp_path):
    path = shutil.copy(DATA / "journals-3/noise.sqlite", tmp_path)
    paid, loaded = cfo.read_journal(path), cfo.load(path).result_
    designs, counts = np.unique(paid.x, axis=0, return_counts=True)
    is_same = (paid.x == loaded.x).all(axis=1)
    assert is_same.sum() == counts.max() and len(designs) > 1
    assert loaded.fun == pytest.approx(paid.fun[is_same].mean())
    assert "is a guess" in loaded.warnings[0] and not loaded.success


@needs_numpy_2
def test_a_journal_of_version_3_keeps_its_pending_designs_and_events(tmp_path, results_3):
    path = shutil.copy(DATA / "journals-3/pending.sqlite", tmp_path)
    for _ in range(2):  # before it is migrated, and after
        with old_models.start_3(path) as search:
            assert search.pending == results_3["pending"] and search.result.nfev == 3
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (4,)
        assert ("withdrawal",) in connection.execute("SELECT kind FROM events").fetchall()


def test_a_noisy_folder_of_version_3_keeps_its_choice(tmp_path, capsys):
    out = shutil.copytree(DATA / "simulator-folder-3/out", tmp_path / "out")
    stored = json.loads((out / "result.json").read_bytes())["result"]
    assert cfo.load(out).result_.variables == stored["variables"]
    assert main(["pick", str(out), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["variables"] == stored["variables"]
    page = cfo.report(out).read_text("utf-8")
    assert f"The best feasible design has {stored['fun']:.6g}" in page
    assert "Which variables matter?</h2>\n<p" in page and "needs further runs" not in page
