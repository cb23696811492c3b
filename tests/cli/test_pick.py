"""Problem files with several goals: their folder, their pictures and `cfo pick`."""

import csv
import json
import shutil

import numpy as np
import pytest
from helpers import ROOT

import cfo
from cfo._cli.main import main

GOALS = '[goals]\nmass = "minimize"\nstiffness = "Maximise"\n'
VARIABLES = '[variables]\ndepth = { bounds = [1, 5], step = 0.5, unit = "mm" }\n'
PROBLEM = f"""{GOALS}{VARIABLES}ribs = {{ bounds = [1, 2], integer = true }}
[objective]
command = ["{{python}}", "-S", "{{here}}/beam.py", "{{depth}}", "{{ribs}}"]
[outputs]
mass = {{ pattern = "mass", unit = "kg" }}
stiffness = "stiffness"
[constraints]
light = "mass <= 4.5"
"""
BEAM = "import sys; d, n = map(float, sys.argv[1:]); print('mass', d * n, 'stiffness', d * d + n)"
# A second rib doubles the mass, so only the beams with one are on the front.
FRONT = [(k / 2, k * k / 4 + 1) for k in range(2, 10)]


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beam")
    (folder / "beam.toml").write_text(PROBLEM)
    (folder / "beam.py").write_text(BEAM)
    assert main(["run", str(folder / "beam.toml"), "--out", str(folder / "out"), "--quiet"]) == 0
    return folder / "out"


@pytest.mark.slow
def test_the_folder_has_the_front(out, pictures):
    rows = table(out / "front.tsv")
    assert [(float(row["mass"]), float(row["stiffness"])) for row in rows] == FRONT
    assert {row["ribs"] for row in rows} == {"1"}
    assert sum(row["front"] == "1" for row in table(out / "evaluations.tsv")) == len(FRONT)
    saved = cfo.load(out).result_
    assert list(map(tuple, saved.front.fun.tolist())) == FRONT
    assert saved.front.variables["depth"].tolist() == [mass for mass, _ in FRONT]
    assert (out / "front.png").exists() and not (out / "convergence.png").exists()
    page = (out / "report.html").read_text("utf-8")
    assert "The front has 8 feasible designs" in page and "change along the front" in page


def test_the_plot_marks_each_kind_of_run(out):
    ax = cfo.plot.front(saved := cfo.load(out))
    assert list(map(tuple, ax.collections[0].get_offsets().tolist())) == FRONT
    marked = {line.get_label(): line.get_xdata().tolist() for line in ax.lines}
    assert sorted(marked["Dominated"]) == [2, 3, 4] and min(marked["Infeasible"]) == 5
    assert ax.get_xlabel() == "mass (kg, lower is better)"
    assert cfo.plot.front(saved, x="stiffness", y="depth").get_ylabel() == "depth (mm)"
    with pytest.raises(ValueError, match="y must be one of"):
        cfo.plot.front(saved, y="width")
    with pytest.raises(ValueError, match=r"has several\. Use plot\.front"):
        cfo.plot.convergence(saved)
    with pytest.raises(ValueError, match="this result has one"):
        cfo.plot.front(cfo.minimize(sum, [(0, 1)], max_evaluations=2))


def test_pick_takes_the_best_in_the_first_goal(out, capsys):
    assert main(["pick", str(out), "stiffness >= 9", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["goals"] == {"mass": 3, "stiffness": 10}
    assert found["variables"] == {"depth": 3, "ribs": 1}
    assert main(["pick", str(out), "ribs == 2", "stiffness >= 4"]) == 0
    assert "depth = 1.5 mm" in capsys.readouterr().out


def test_pick_puts_the_files_into_best(out):
    assert main(["pick", str(out), "stiffness >= 20", "--best"]) == 0
    assert "mass 4.5 stiffness 21.25" in (out / "best" / "cfo-stdout.txt").read_text()
    assert len(cfo.read_journal(out / "journal.sqlite").fun) == 18


@pytest.mark.parametrize(
    ("limit", "code", "words"),
    [
        ("stiffness >= 99", 1, "The closest violates"),
        ("stifness >= 9", 2, "stiffness"),
        ("stiffness >=", 2, "stiffness >="),
    ],
)
def test_pick_says_why_there_is_none(out, capsys, limit, code, words):
    assert main(["pick", str(out), limit]) == code
    assert words in capsys.readouterr().err


def test_check_shows_each_goal(out, capsys):
    assert main(["check", str(out.parent / "beam.toml"), "--at", "depth=2", "ribs=1"]) == 0
    assert "mass = 2 kg, stiffness = 5" in capsys.readouterr().out


def test_one_of_the_goals_keeps_its_direction(out, tmp_path, capsys):
    folder = shutil.copytree(out, tmp_path / "out")
    flags = ["--out", str(folder), "--value", "stiffness", "--json"]
    assert main(["run", str(out.parent / "beam.toml"), *flags]) == 0
    assert json.loads(capsys.readouterr().out)["fun"] == 21.25
    assert not (folder / "front.tsv").exists()


def test_a_front_has_no_one_design_to_analyze(out, capsys):
    (problem,) = out.parent.glob("*.toml")
    assert main(["analyze", str(problem), "--out", str(out), "--value", "mass"]) == 2
    assert "must have one best design, got the front" in " ".join(capsys.readouterr().err.split())


def test_a_laboratory_gets_its_front(tmp_path, capsys):
    (tmp_path / "lab.toml").write_text(
        f"{GOALS}{VARIABLES}[outputs]\nmass = {{}}\nstiffness = {{}}"
    )
    (tmp_path / "sheet.csv").write_text("depth,mass,stiffness\n1,1,2\n2,2,1\n3,3,9\n4,failed,\n")
    assert main(["ask", str(tmp_path / "lab.toml"), "--out", str(tmp_path), "-n", "2"]) == 0
    assert main(["tell", str(tmp_path), str(tmp_path / "sheet.csv")]) == 0
    assert "2 designs" in capsys.readouterr().out
    assert [float(row["depth"]) for row in table(tmp_path / "front.tsv")] == [1, 3]


@pytest.mark.parametrize(
    ("old", "new", "flags", "words"),
    [
        ("[goals]", 'goal = "minimize"\n[goals]', [], "line 1: goal must be left out"),
        ("[objective]", '[objective]\nvalue = "mass"', [], "line 8: value must be left out"),
        ("Maximise", "more", [], "line 3: stiffness must be one of"),
        ('stiffness = "Max', 'stifness = "Max', [], "line 3"),
        ("", "", ["--maximize"], "are for one goal"),
        ("", "", ["--target", "1"], "target must be None"),
        ("", "", ["--method", "cfo"], "one goal for the published method"),
    ],
)
def test_mistakes_are_refused(tmp_path, capsys, old, new, flags, words):
    (tmp_path / "beam.toml").write_text(PROBLEM.replace(old, new, 1))
    (tmp_path / "beam.py").write_text("raise SystemExit('it has run')")
    assert main(["run", str(tmp_path / "beam.toml"), *flags]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")
def test_the_yagi_matches_five_searches_under_limits():
    """Each of those had a limit on the ratio. One front is partly luck, so take several starts."""
    job, fronts = cfo.load_problem(ROOT / "examples/tradeoff/yagi.toml"), []
    for rng in map(np.random.default_rng, range(4)):
        start = {
            name: (one.low + one.high) / 2 + (one.high - one.low) * rng.uniform(-0.1, 0.1)
            for name, one in job.bounds.items()
        }
        fronts.append(job.fit(x0=start).result_.front.fun.T)
    for least, found in {15: 10.15, 18: 10.07, 21: 9.95, 24: 9.73, 27: 9.17}.items():
        gains = [gain[ratio >= least].max(initial=0) for gain, ratio in fronts]
        assert np.median(gains) >= found - 0.1
