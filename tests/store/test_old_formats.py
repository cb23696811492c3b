"""What format 2's commit stored opens whole. The files in `data` are never regenerated."""

import json
import pickle
import shutil

import numpy as np
import pytest
from data import old_models
from helpers import ROOT, SQUARE, assert_same_fit

import cfo
from cfo._cli.main import main

DATA = ROOT / "tests" / "data"


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read NumPy 2's pickles")
def test_pickles_of_version_2():
    published, hybrid, unfitted, result = pickle.loads((DATA / "pickles-2.pickle").read_bytes())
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
