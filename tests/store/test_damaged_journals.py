"""A damaged journal is refused, and `cfo recover` saves the runs that are whole."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, SQUARE, needs_posix, sq
from hypothesis import given
from hypothesis import strategies as st

import cfo
from cfo._cli.main import main


def model(x):
    return {"value": 1 + sq(x), "curve": 1 + np.abs(x[0]) * np.arange(SIZE)}


SIZE = 3


def write(path, runs=120):
    cfo.minimize(model, SQUARE, journal=path, max_evaluations=runs)
    return path.read_bytes(), cfo.read_journal(path)


def assert_true_runs(path, original):
    """Returns their number."""
    saved = cfo.read_journal(path)
    count = len(saved.x)
    np.testing.assert_array_equal(saved.x, original.x[:count])
    np.testing.assert_array_equal(saved.fun, original.fun[:count])
    np.testing.assert_array_equal(saved.outputs["curve"], original.outputs["curve"][:count])
    return count


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return write(tmp_path_factory.mktemp("whole") / "j")


@pytest.mark.slow
def test_a_journal_cut_at_every_length_is_refused(whole, tmp_path):
    (path := tmp_path / "j").write_bytes(whole[0])
    for length in reversed(range(1, len(whole[0]))):
        os.truncate(path, length)
        with pytest.raises(cfo.JournalError, match=r"is damaged.*cfo recover"):
            cfo.read_journal(path)


@pytest.mark.slow
@given(st.data())
def test_a_cut_journal_costs_no_run_and_gives_no_false_one(whole, tmp_path_factory, data):
    content, original = whole
    lost = data.draw(st.integers(1, len(content) - 1) | st.sampled_from([25, 1000, 4096, 8192]))
    (path := tmp_path_factory.mktemp("cut") / "j").write_bytes(content[:-lost])
    with pytest.raises(cfo.JournalError, match="is damaged"):
        cfo.minimize(lambda x: pytest.fail(), SQUARE, journal=path)
    assert path.read_bytes() == content[:-lost]
    if main(["recover", str(path)]) == 0:
        assert 0 < assert_true_runs(path, original) < 120
        assert Path(f"{path}.damaged").read_bytes() == content[:-lost]
    else:
        assert lost > 4096 and path.read_bytes() == content[:-lost]


@pytest.mark.slow
@pytest.mark.parametrize("size", [3, 2000])  # a long array spills into pages of its own
def test_a_recovered_journal_resumes_as_if_unbroken(tmp_path, monkeypatch, size):
    monkeypatch.setitem(globals(), "SIZE", size)
    content, original = write(path := tmp_path / "j")
    path.write_bytes(content[:-25])
    assert main(["recover", str(path)]) == 0
    saved = assert_true_runs(path, original)
    fit = cfo.HybridOptimizer(maximize=False, journal=path, max_evaluations=120)
    assert fit.fit(model, SQUARE).n_replayed_ == saved > 70
    assert assert_true_runs(path, original) == 120


def test_a_lost_page_in_the_middle_costs_only_its_runs(whole, tmp_path):
    content, original = whole
    (path := tmp_path / "j").write_bytes(content[:-8192] + bytes(4096) + content[-4096:])
    with pytest.raises(cfo.JournalError, match="is damaged"):
        cfo.read_journal(path)
    assert main(["recover", str(path)]) == 0
    saved = cfo.read_journal(path).fun.tolist()
    assert 60 < len(saved) < 120 and set(saved) <= set(original.fun)
    assert saved[-1] == original.fun[-1]


def test_a_sound_journal_is_left_alone(whole, tmp_path, capsys):
    (tmp_path / "j").write_bytes(whole[0])
    assert main(["recover", str(tmp_path / "j")]) == 0
    assert "not damaged" in capsys.readouterr().out and len(list(tmp_path.iterdir())) == 1


def test_a_cut_journal_of_the_first_format_is_refused(tmp_path):
    (tmp_path / "j").write_bytes((ROOT / "tests/data/journal-1.sqlite").read_bytes()[:-25])
    with pytest.raises(cfo.JournalError, match="is damaged"):
        cfo.read_journal(tmp_path / "j")


@pytest.mark.parametrize("loss", ["emptied", "deleted", "older"])
def test_runs_that_the_result_counts_are_not_paid_again_in_silence(tmp_path, capsys, loss):
    command, path = ["run", "F17", "--out", str(tmp_path), "--budget"], tmp_path / "journal.sqlite"
    main([*command, "5"])
    older = path.read_bytes()
    main([*command, "9"])
    path.write_bytes(older if loss == "older" else b"")
    if loss == "deleted":
        path.unlink()
    assert main([*command, "9"]) == (2 if loss == "emptied" else 0)
    assert "but result.json beside it counts 9" in capsys.readouterr().err


SECOND_WRITER = "import cfo, sys; cfo.minimize(sum, [(0, 1)] * 2, journal=sys.argv[1])"


@needs_posix
@pytest.mark.parametrize("how", ["copy", "read", "archive"])
def test_a_copy_of_the_folder_lets_no_second_writer_in(tmp_path, how):
    folder, seen = tmp_path / "out", []

    def callback(result):
        if how == "copy":
            shutil.copytree(folder, tmp_path / "backup")
        elif how == "archive":
            shutil.make_archive(tmp_path / "backup", "zip", folder)
        else:
            [path.read_bytes() for path in folder.iterdir()]
        command = [sys.executable, "-c", SECOND_WRITER, folder / "j"]
        seen.append(subprocess.run(command, capture_output=True, text=True).stderr)
        return True

    cfo.minimize(sum, SQUARE, journal=folder / "j", callback=callback)
    assert "in use by another search" in seen[0]


KILLED_AFTER_A_COPY = """
import os, shutil, subprocess, sys
import cfo

def callback(result):
    if result.nit == 3:
        shutil.copytree("out", "backup")
        subprocess.run([sys.executable, "-c", "import cfo; cfo.read_journal('out/j')"], check=True)
    if result.nfev >= 20:
        print(result.nfev, flush=True)
        os._exit(0)

cfo.minimize(sum, [(0, 1)] * 2, journal="out/j", callback=callback)
"""


@needs_posix
def test_a_reader_after_such_a_copy_costs_no_run(tmp_path):
    paid = subprocess.check_output([sys.executable, "-c", KILLED_AFTER_A_COPY], cwd=tmp_path)
    assert len(cfo.read_journal(tmp_path / "out/j").x) == int(paid)
