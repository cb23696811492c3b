"""The report, from a journal alone."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import cfo
from cfo._cli.main import main
from cfo._report.curves import Curves
from cfo._report.fits import fits_in
from cfo._report.impedances import loci_in
from cfo._study.stored import StoredSearch
from cfo._study.survey import Survey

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


def test_what_it_says(tmp_path):
    result, page = report(tmp_path)
    assert f"The best feasible design has {result.fun:.6g}." in page and "<script" not in page
    assert re.search(r"stress &lt;= 2</td>.*>active<", page)
    assert f"{result.n_failed} runs, with" in page and "RuntimeError: =cmd|&lt;/td&gt;" in page
    questions = (
        "The design",
        "each limit?",
        "limits cost?",
        "variables matter?",
        "robust",
        "search go",
    )
    headings = re.findall("<h2>(.*?)</h2>", page)
    assert all(words in heading for words, heading in zip(questions, headings, strict=True))
    assert page.count("This needs further runs") == 2
    page = report(tmp_path, limit=0.5)[1]
    assert "No run is feasible" in page and "at its upper bound" in page and "50 runs" in page
    for origin in ("The latest search", "Earlier searches"):
        total, *counts = re.findall(r">(\d+)<", re.search(f"<td>{origin}</td>.*", page)[0])
        assert int(total) == sum(map(int, counts)) == 25


def test_when_every_run_fails(tmp_path):
    page = report(tmp_path, func=lambda a, m: np.nan)[1]
    assert "no run has worked" in page and "25 runs, with a from" in page


def test_while_a_fit_runs(tmp_path):
    with cfo.HybridOptimizer(journal=tmp_path / "journal.sqlite").start([(0, 1)]) as search:
        for words in ("no run has finished", "best feasible design has 7"):
            assert main(["report", str(tmp_path)]) == 0
            page = (tmp_path / "report.html").read_text("utf-8")
            assert words in page and "still running" in page
            search.tell([7] * len(search.ask()))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_a_browser_loads_it_offline(tmp_path, pictures):
    page = report(tmp_path)[1]
    assert set(re.findall(r'(?:src|href)="(\w+):', page)) == {"data"}
    probe = "<script>onload = () => document.body.append('widths ' + [...document.images].map("
    (tmp_path / "probed.html").write_text(page + probe + "i => i.naturalWidth))</script>", "utf-8")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    command = ["chromium", *flags, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    shown = subprocess.run(
        [*command, (tmp_path / "probed.html").as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    assert "widths 1200,1200" in shown and "<title>model</title>" in shown


def test_under_noise_the_report_shows_the_results_mean(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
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
    assert f"has {mean:.6g}, as the mean of" in (tmp_path / "o/report.html").read_text("utf-8")


def test_an_analysis_fills_it_in_and_one_of_another_design_leaves_it_alone(tmp_path):
    """The least a is 1 / limit, so the price is -1 / 4."""
    bounds, path = {"a": cfo.Range(0.3, 1, unit=HOSTILE), "m": "steel"}, tmp_path / "runs.sqlite"
    problem = {"value": "mass", "constraints": "stress <= 2", "journal": path}
    result = cfo.minimize(model, bounds, max_evaluations=20, **problem)
    cfo.analyze(model, bounds, at=result.variables, **problem)
    cfo.analyze(model, bounds, at={"a": 0.5 + 1e-9}, tolerances={"a": 0.1}, samples=3, **problem)
    page = cfo.report(path, tmp_path / "new" / "review.html").read_text("utf-8")
    assert "<td>-0.25 per unit</td>" in page and "This needs further runs" not in page
    assert "no tolerances were given" in page and "<script" not in page and "&lt;script" in page
    with pytest.raises(ValueError, match=r"path must end in \.html"):
        cfo.report(path, path)


@pytest.mark.slow
def test_a_fit_and_curves_are_drawn_for_each_case(tmp_path, pictures):
    def decay(rate, start):
        return {"t": np.arange(9.0), "y": start * np.exp(-rate * np.arange(9.0))}

    data = {
        "m": {
            name: {"t": [1, 2, 5], "y": [k / 2, k / 4, 0]}
            for k, name in enumerate(["_a", HOSTILE], 1)
        }
    }
    cfo.minimize(
        decay,
        {"rate": (0, 2)},
        cases={"_a": {"start": 1}, HOSTILE: {"start": 2}},
        data=data,
        residuals="(interp(m.t, t, y) - m.y) / 0.1",
        constraints="max(y[t > 3]) <= 1",
        journal=tmp_path / "runs.sqlite",
        max_evaluations=40,
    )
    curves = Curves(Survey(StoredSearch.read(tmp_path / "runs.sqlite")))
    ((fit,), (limited,)) = fits_in(curves), curves.with_limits()
    assert (fit.title, fit.axis, fit.lines[1].data.tolist()) == ("m.y", "m.t", [1, 0.5, 0])
    assert (limited.axis, limited.lines[0].x.tolist()) == ("t", list(range(9)))
    assert cfo.report(tmp_path / "runs.sqlite").read_text("utf-8").count("<img") == 4


def test_a_response_is_drawn_whole_under_its_mask(tmp_path, pictures):
    def ladder(a):
        f = np.linspace(0, 4e8, 5)
        return {"f": f, "s21": 1 / (1 + 1j * a * f / 1e8), "z": 75 + 1j * f / 1e7}

    limits = ["min(db(s21[f <= 1e8])) >= -6", "db(s21)[3:] <= [-5, -8]", "vswr(z, 75) <= 9"]
    options = {"constraints": limits, "journal": tmp_path / "j", "max_evaluations": 3}
    cfo.minimize(ladder, {"a": (1, 2)}, value="max(db(s21[f == 2e8]))", **options)
    curves = Curves(Survey(StoredSearch.read(tmp_path / "j")))
    response, _ = curves.with_limits()
    (line,) = response.lines
    assert (response.title, response.axis) == ("db(s21) (dB)", "f (MHz)")
    assert line.x.tolist() == [0, 100, 200, 300, 400] and line.goal.tolist() == [0, 0, 1, 0, 0]
    assert [(np.nan_to_num(edge.levels).tolist(), edge.is_upper) for edge in line.mask] == [
        ([-6, -6, 0, 0, 0], False),
        ([0, 0, 0, -5, -8], True),
    ]
    (locus,) = loci_in(curves)
    assert locus.title == "z, referred to 75 ohm" and locus.reflections[""][0] == 0
    assert locus.ends == ["0 MHz", "400 MHz"] and curves.without_limits({"z"}) == []
    assert "A Smith chart" in cfo.report(tmp_path / "j").read_text("utf-8")
