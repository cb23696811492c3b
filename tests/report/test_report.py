"""The report, from a journal alone."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import cfo
from cfo._cli.main import main

HOSTILE = "</td><script>document.title = 'run'</script>$x^$"


def model(a, m):
    if a < 0.2:
        raise RuntimeError(f"=cmd|{HOSTILE}")
    return {"mass": a + (m == "oak"), "stress": 1 / a}


def report(folder, limit=2, func=model):
    bounds = {"a": cfo.Range(0.01, 1, log=True), "m": cfo.Choice([HOSTILE, "oak"])}
    options = {"journal": folder / "journal.sqlite", "on_error": "skip", "max_evaluations": 25}
    result = cfo.minimize(func, bounds, value="mass", constraints=f"stress <= {limit}", **options)
    assert main(["report", str(folder)]) == 0
    return result, (folder / "report.html").read_text("utf-8")


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr("cfo._report.page.can_plot", lambda: False)


def test_what_it_says(tmp_path, no_pictures):
    result, page = report(tmp_path)
    assert f"The best feasible design has {result.fun:.7g}." in page and "<script" not in page
    assert re.search(r"stress &lt;= 2</td>.*>active<", page)
    assert f"{result.n_failed} failed" in page and "RuntimeError: =cmd|&lt;/td&gt;" in page
    loosest = np.nanmin(cfo.read_journal(tmp_path / "journal.sqlite").outputs["mass"])
    assert f"<td>stress &lt;= 2</td><td>{loosest:.7g}</td>" in page
    page = report(tmp_path, limit=0.5)[1]
    assert "No run is feasible" in page and "at its upper bound" in page and "50 runs" in page


def test_when_every_run_fails(tmp_path, no_pictures):
    page = report(tmp_path, func=lambda a, m: np.nan)[1]
    assert "no run has worked" in page and "25 runs, with a from" in page


def test_while_a_fit_runs(tmp_path, no_pictures):
    with cfo.HybridCFOptimizer(journal=tmp_path / "journal.sqlite").start([(0, 1)]) as search:
        for words in ("no run has finished", "best feasible design has 7"):
            assert main(["report", str(tmp_path)]) == 0
            page = (tmp_path / "report.html").read_text("utf-8")
            assert words in page and "still running" in page
            search.tell([7] * len(search.ask()))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_loads_it_offline(tmp_path):
    page = report(tmp_path)[1]
    assert set(re.findall(r'(?:src|href)="(\w+):', page)) == {"data"}
    probe = "<script>onload = () => document.body.append('widths ' + [...document.images].map("
    (tmp_path / "probed.html").write_text(page + probe + "i => i.naturalWidth))</script>", "utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    command = ["chromium", *flags, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    shown = subprocess.run(
        [*command, (tmp_path / "probed.html").as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert "widths 1200,1200,1200" in shown and "<title>model</title>" in shown


def test_under_noise_the_report_shows_the_results_mean(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("cfo._cli.figures.draw_folder", lambda *_, **__: None)
    (tmp_path / "noisy-model.py").write_text(
        "import random\nrandom.seed(1)\ndef f(x): return x @ x + random.gauss(0, 1)"
    )
    main(
        [
            "run",
            "noisy-model.py:f",
            "--bounds",
            "-2:3",
            "--minimize",
            "--noisy",
            "--budget",
            "60",
            "--out",
            "o",
        ]
    )
    mean = cfo.load("o").result_.fun
    assert f"has {mean:.7g}, as the mean of" in (tmp_path / "o/report.html").read_text("utf-8")
