"""Several variables under one name."""

import csv
import io
import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import cfo
from cfo._cli.main import main

BOUNDS = {"gain": (0.0, 2.0), "w": cfo.Range(-1, 1, size=3), "n": 2}
FLAT = [(0.0, 2.0), *[(-1, 1)] * 3]
GOAL = np.array([0.1, -0.2, 0.3])
PROBLEM = """\
goal = "minimize"
[variables]
w = { bounds = [0, 1], size = 3, start = [0.25, 0.5, 0.75] }
n = { bounds = [1, 4], integer = true, size = 2, start = 2 }
[objective]
command = ["{python}", "-S", "{here}/model.py", "{n}"]
templates = { deck = "deck.txt" }
value = "cost + sum(n)"
[outputs]
cost = "cost"
[expressions]
total = "sum(w)"
[constraints]
rising = "diff(w) >= 0"
"""
MODEL = """\
import sys
assert [int(n) for n in sys.argv[1:]][1] and len(sys.argv) == 3
print("cost", sum((float(w) - 0.4) ** 2 for w in open("deck").read().split()[:3]))
"""


def model(gain, w, n):
    return (gain - 1) ** n + ((w - GOAL) ** 2).sum()


def test_a_vector_is_searched_as_its_elements_are(make):
    result = make(max_evaluations=100).fit(model, BOUNDS).result_
    flat = make(max_evaluations=100).fit(lambda x: model(x[0], x[1:], 2), FLAT).result_
    assert result.x[:4].tolist() == flat.x.tolist()
    assert list(result.variables) == ["gain", "w", "n"]
    assert result.variables["w"].tolist() == flat.x[1:].tolist()
    assert pickle.loads(pickle.dumps(result)) == result


def test_in_a_list_of_bounds_it_stands_for_so_many():
    result = cfo.minimize(
        np.sum, [(0, 1), cfo.Range(1, 5, integer=True, size=2)], max_evaluations=40
    )
    assert result.x.tolist() == [0, 1, 1]


def test_a_vectorized_model_gets_a_row_for_each_design():
    def columns(gain, w, n):
        return (gain - 1) ** n + ((w - GOAL) ** 2).sum(axis=1)

    result = cfo.minimize(columns, BOUNDS, vectorized=True, max_evaluations=50)
    assert result.fun == cfo.minimize(model, BOUNDS, max_evaluations=50).fun


def test_expressions_see_an_array(tmp_path):
    """The nearest point to GOAL on the plane is GOAL less 0.1 in each element."""
    limits, path = ["sum(w) <= -0.1", "w[0] <= gain"], tmp_path / "runs.sqlite"
    result = cfo.minimize(model, BOUNDS, constraints=limits, max_evaluations=80, journal=path)
    assert result.variables["w"] == pytest.approx(GOAL - 0.1, abs=1e-4)
    stored = cfo.read_journal(path)
    assert list(stored.variables) == ["gain", "w[0]", "w[1]", "w[2]", "n"]
    assert stored.constraint_violation.max() == 0


@pytest.mark.parametrize(
    ("start", "first"),
    [({"w": 0.5}, [0.5] * 3), ({"w": GOAL}, GOAL), ({"w[1]": 1, "w": [0, 0, 0]}, [0, 1, 0])],
)
def test_a_start(start, first):
    result = cfo.minimize(model, BOUNDS, x0={"gain": 1, **start}, max_evaluations=1)
    assert result.variables["w"].tolist() == list(first)


def test_ask_tell_and_known_take_the_arrays_back():
    with cfo.HybridOptimizer(maximize=False).start(BOUNDS, value="cost") as search:
        first, second, third, fourth = search.ask(4)
        search.tell([third | {"cost": 3.0}])
        search.tell([{"cost": 2.0}], designs=[first])
        search.tell({"gain": [second["gain"]], "w": second["w"][None], "cost": [1.0]})
        search.withdraw([fourth])
        assert search.pending == []
        assert search.result.variables["w"].tolist() == second["w"].tolist()
    known = [{"gain": 1, "w": GOAL, "value": 0.0}]
    assert cfo.minimize(model, BOUNDS, known=known, max_evaluations=3).fun == 0


def test_a_tolerance_is_each_elements():
    analysis = cfo.analyze(
        model,
        BOUNDS,
        at={"gain": 1, "w": 0},
        constraints="w[2] + value * 0 <= 0",
        tolerances={"w": 0.1, "w[0]": 0},
        samples=100,
    )
    assert analysis.blame == pytest.approx({"w[2]": 1, "w[0]": 0, "w[1]": 0}, abs=1e-4)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"x0": {"gain": 1, "w": [0, 0]}}, "x0's w must have 3 values, got 2"),
        ({"x0": {"gain": 1, "w": [0, 0, 2]}}, r"x0\['w\[2\]'\] must be within"),
        ({"bounds": BOUNDS | {"w[1]": 0.5}}, "must not name an element"),
        ({"cases": {"w": [0, 1]}}, "got the vector w"),
        ({"tolerances": {"w[3]": 0.1}}, r"got 'w\[3\]'"),
        ({"constraints": "w[3] <= 0"}, "there are 3 values"),
    ],
)
def test_mistakes(wrong, message):
    with pytest.raises(ValueError, match=message):
        cfo.minimize(lambda **_: pytest.fail("it ran"), **{"bounds": BOUNDS} | wrong)


@pytest.mark.parametrize("size", [0, 2.5, "3", 1001])
def test_a_size_is_a_count(size):
    with pytest.raises((TypeError, ValueError), match="size must be"):
        cfo.Range(0, 1, size=size)


def test_a_range_without_a_size_has_the_attributes_that_old_journals_know():
    assert list(vars(cfo.Range(0, 1))) == ["low", "high", "log", "integer", "step", "series"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(PROBLEM)
    Path("model.py").write_text(MODEL)
    Path("deck.txt").write_text("{w:.2f}\n{w[1]:.2f} {total} {{w[1]}} {other[1]}\n")


@pytest.mark.slow
def test_decks_commands_and_the_result_folder(folder, capsys):
    assert main(["check", "p.toml"]) == 0
    shown = capsys.readouterr().out
    assert "1: 0.25 0.50 0.75\n" in shown and "2: 0.50 1.5 {w[1]} {other[1]}\n" in shown
    assert main(["run", "p.toml", "--out", "out", "--budget", "6"]) == 0
    assert "w[2] = " in capsys.readouterr().out
    w = cfo.load("out").result_.variables["w"]
    assert Path("out/best/deck").read_text().split()[:3] == [f"{one:.2f}" for one in w]
    assert "w[2]" in Path("out/report.html").read_text("utf-8")
    assert main(["analyze", "p.toml", "--out", "out", "--at", "n=3,4", "w[0]=0", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["variables"] == {"w": [0, *w[1:]], "n": [3, 4]}


def test_mistakes_in_files_name_their_line(folder):
    Path("deck.txt").write_text("{w}\n{w[3]}")
    with pytest.raises(ValueError, match=r"deck.txt, line 2: \{w\[3\]\} names no variable"):
        cfo.load_problem("p.toml")
    Path("deck.txt").write_text("{w}")
    for start in ("[0.25, 0.5]", "[0.25, 0.5, 2]"):
        Path("p.toml").write_text(PROBLEM.replace("[0.25, 0.5, 0.75]", start))
        with pytest.raises(ValueError, match="line 3"):
            cfo.load_problem("p.toml")


def test_a_laboratorys_table_has_a_column_for_each_element(folder, capsys):
    lines = (line for line in PROBLEM.splitlines() if not line.startswith(("command", "templates")))
    Path("p.toml").write_text("\n".join(lines).replace('cost = "cost"', "cost = {}"))
    assert main(["ask", "p.toml", "--out", "lab", "-n", "2"]) == 0
    header, first, second = csv.reader(io.StringIO(capsys.readouterr().out))
    assert header == ["w[0]", "w[1]", "w[2]", "n[0]", "n[1]", "cost"]
    rows = header, [*first[:-1], "7"], [*second[:-1], "withdrawn"]
    Path("done.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    assert main(["tell", "lab", "done.csv"]) == 0
    assert "1 new, 1 withdrawn" in capsys.readouterr().out
