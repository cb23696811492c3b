"""Cases in which the result, the report, the tables and `cfo pick` could easily differ."""

import csv
import json
import os
import re
import sqlite3
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import SQUARE, sq
from scipy.optimize import NonlinearConstraint

import cfo
from cfo._cli.main import main
from cfo._problem.parsing import problem as parsing
from cfo._store.journal import database, tables

UNIT = {"a": (0, 1), "b": (0, 1)}
LAB = """\
goal = "maximize"
[variables]
minutes = [10, 90]
[outputs]
strength = {}
[objective]
value = "strength"
"""
GOALS = """\
[goals]
gain = "maximize"
mass = "minimize"
[variables]
a = [1, 2]
[expressions]
gain = "3 * a"
mass = "2 * a"
[objective]
command = ["{python}", "-Sc", "print('y', 1)", "{a}"]
[outputs]
y = "y"
[optimizer]
max_evaluations = 6
"""


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def pick(capsys):
    def pick(*words):
        capsys.readouterr()
        assert main(["pick", *words, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return pick


def verdict_of(source):
    page = cfo.report(source).read_text("utf-8")
    return re.search(r'<p class="(verdict[ a-z]*)">(.*?)</p>', page).groups()


def noisy_model(a, b, rng=np.random.default_rng(1)):  # noqa: B008
    return {"y": a + b + 0.01 * rng.standard_normal(), "g": a * b + 0.01 * rng.standard_normal()}


@pytest.mark.slow
@pytest.mark.parametrize("is_killed", [False, True])
def test_a_constraint_that_a_journal_cannot_store_still_rules_runs_out(pick, is_killed):
    def search(**options):
        return cfo.minimize(sq, SQUARE, journal="j", max_evaluations=60, **options)

    search()
    limit = NonlinearConstraint(lambda x: x[0] + x[1], 1.2, np.inf, keep_feasible=True)
    result = search(constraints=limit)
    assert result.fun == pytest.approx(0.18, abs=1e-3)
    if is_killed:
        connection = sqlite3.connect("j", isolation_level=None)
        connection.execute("DELETE FROM problem WHERE key = 'choice'")
        connection.close()
    loaded = cfo.load("j").result_
    assert loaded.fun == result.fun and (is_killed or loaded.margins == result.margins)
    assert ("cannot store the function behind constraints[0]" in str(loaded.warnings)) == is_killed
    assert verdict_of("j")[1].endswith(f"feasible design has {result.fun:.6g}.")
    assert sum(pick("j", "x1 <= 0.55")["variables"].values()) >= 1.2


def test_told_noisy_values(pick):
    designs = [{"a": 0.1, "b": 0.1}, {"a": 0.5, "b": 0.2}, {"a": 0.9, "b": 0.3}]
    with cfo.HybridOptimizer(noisy=True, journal="j").start(UNIT) as search:
        search.tell([30, 39, 32], designs)
        assert cfo.load("j").result_.fun == search.result.fun == 39
    assert pick("j")["goals"] == pick("j", "a >= 0.2")["goals"] == {"value": 39}
    assert pick("j", "a >= 0.6")["goals"] == {"value": 32}


def test_a_noisy_search_from_python_and_a_touched_journal():
    options = {"value": "y", "constraints": "g >= 0.2", "noisy": True, "max_evaluations": 150}
    result = cfo.minimize(noisy_model, UNIT, journal=cfo.Journal("j", "noisy"), **options)
    assert result.success
    for _ in range(2):
        kind, text = verdict_of("j")
        assert kind == "verdict" and f"feasible design has {result.fun:.6g}," in text
        os.utime("j", (2e9, 2e9))


@pytest.mark.slow
def test_a_killed_noisy_search_has_its_choice_so_far():
    code = f"""if True:
        import os, sys, cfo
        sys.path[:0] = {sys.path}
        from study.test_agreement import UNIT, noisy_model
        def die(result):
            if result.nfev > 100:
                print(list(result.variables.values()), result.fun, flush=True)
                os._exit(0)
        cfo.minimize(noisy_model, UNIT, value="y", noisy=True, journal="j", callback=die)
    """
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    loaded = cfo.load("j").result_
    assert printed == f"{list(loaded.variables.values())} {loaded.fun}\n"
    assert loaded.status is cfo.Status.RUNNING


def test_a_folder_shows_its_latest_search_whatever_the_files_times():
    Path("m.py").write_text("def f(x):\n    return (x[0] - 0.3) ** 2\n")
    command = "run m.py:f --bounds 0:1 --minimize --noisy --budget 30 --quiet --out out"
    assert main(command.split()) == 0
    first = cfo.load("out").result_
    os.utime("out/journal.sqlite", (2e9, 2e9))
    assert cfo.load("out").result_ == first and verdict_of("out")[0] == "verdict"
    journal = cfo.Journal("out/journal.sqlite", "m.py:f")
    later = cfo.minimize(lambda x: (x[0] - 0.3) ** 2, [(0.5, 1)], journal=journal, patience=5)
    assert cfo.load("out").result_ == later != first


def test_ties_of_the_published_method(pick):
    fit = cfo.CFOptimizer(journal="j", maximize=False, probes_per_dimension=4, gammas=[0.3, 0.7])
    result = fit.fit(lambda x: round(sq(x), 0), SQUARE).result_
    assert cfo.load("j").result_ == result
    assert list(pick("j")["variables"].values()) == result.x.tolist()


@pytest.mark.slow
def test_a_goal_keeps_its_direction():
    Path("p.toml").write_text(GOALS)
    problem = cfo.load_problem("p.toml")
    assert problem.fit(value="mass").best_x_ == pytest.approx([1])
    assert problem.fit(value="mass", maximize=True).best_x_ == pytest.approx([2])
    goals = problem.fit(value=["mass", "gain"]).result_.front.goals
    assert goals == {"mass": "minimize", "gain": "maximize"}
    analysis = problem.analyze(at={"a": 1}, value="mass")
    assert analysis.bound_prices == {"a": pytest.approx(2)}


@pytest.mark.parametrize("source", ["result", "journal"])
def test_an_analysis_has_the_direction_of_the_search(source):
    def model(a):
        return {"power": 13.5 * a}

    problem = {"bounds": {"a": (0, 2)}, "value": "power", "constraints": "a <= 1"}
    result = cfo.maximize(model, **problem, journal="j", max_evaluations=30)
    given = {"at": result} if source == "result" else {"at": result.variables, "journal": "j"}
    assert cfo.analyze(model, **problem, **given).prices["a <= 1"] == pytest.approx(13.5)


@pytest.mark.parametrize("command", ["check", "run"])
def test_check_refuses_what_run_refuses(command, capsys):
    text = GOALS.replace('[goals]\ngain = "maximize"\nmass = "minimize"', 'goal = "minimize"')
    text = text.replace("[outputs]", 'value = "mass"\nmin_yield = 0.9\n[outputs]')
    Path("p.toml").write_text(text + 'noisy = true\n[tolerances]\na = "1%"\n')
    assert main([command, "p.toml"]) == 2
    assert "line 10: min_yield must be None with noisy" in capsys.readouterr().err


@pytest.mark.slow
def test_a_goal_that_is_a_variable_and_is_summed_over_the_cases():
    options = {"value": ["a", "y"], "cases": {"k": [1, 2]}, "over_cases": "sum", "journal": "j"}
    front = cfo.minimize(lambda a, k: {"y": k / a}, {"a": (0.25, 1)}, **options, patience=9).front
    assert main(["report", "j"]) == 0
    rows = list(csv.DictReader(Path("front.tsv").read_text().splitlines(), delimiter="\t"))
    assert [float(row["a"]) for row in rows] == (2 * front.variables["a"]).tolist()
    assert [float(row["a_"]) for row in rows] == front.columns()["a_"].tolist()
    np.testing.assert_array_equal(front.columns()["a"], front.fun[:, 0])


def test_a_known_row_keeps_outputs_that_the_search_did_not_name(pick):
    Path("known.csv").write_text("a,b,y,cost,note\n0.5,0.5,1.0,1.0,good\n")
    options = {"value": "y", "known": "known.csv", "journal": "j", "max_evaluations": 9}
    cfo.minimize(lambda a, b: {"y": a + b, "cost": 9.0}, UNIT, **options)
    assert pick("j", "cost <= 2")["variables"] == {"a": 0.5, "b": 0.5}


@pytest.mark.parametrize("method", ["cfo", "hybrid"])
def test_a_paid_run_counts_before_a_known_row(method):
    def search(**options):
        return cfo.minimize(sq, SQUARE, method=method, journal="j", max_evaluations=9, **options)

    search()
    (x1, x2), value = cfo.read_journal("j").x[0], cfo.read_journal("j").fun[0]
    with pytest.warns(cfo.CFOWarning, match=f"contradict a paid run.* gave value = {value:.6g}"):
        result = search(known={"x1": [x1], "x2": [x2], "value": [-5.0]})
    assert result.fun == sq(result.x) == cfo.load("j").result_.fun
    rounded = search(known={"x1": [x1], "x2": [x2], "value": [value * 0.9999]})
    assert rounded.fun == sq(rounded.x)


def test_a_pending_run_of_a_withdrawn_design_is_not_asked_again():
    bounds = {"n": cfo.Range(1, 2, integer=True)}
    with cfo.HybridOptimizer().start(bounds, cases={"rh": [30, 50, 80]}) as search:
        first, second, third = search.ask(3)
        search.withdraw([first])
        search.tell([1.0], [second])
        asked = [third]
        while runs := search.ask(1):
            asked += runs
            search.tell([1.0], runs)
        search.tell([1.0], [third])
        assert asked.count(third) == 1 and first in asked and second not in asked
        assert search.result.nfev == 6 and search.ask(1) == [] and search.done


class TestRunsThatWereMadeALittleOff:
    @pytest.fixture
    def search(self):
        with cfo.HybridOptimizer().start({"minutes": (10, 90)}, cases={"rh": [30, 80]}) as search:
            assert search.ask(2) == [{"minutes": 50, "rh": 30}, {"minutes": 50, "rh": 80}]
            yield search

    def test_in_no_case(self, search):
        with pytest.warns(cfo.CFOWarning, match="none of the cases. So minutes = 50.0, rh = 80 is"):
            search.tell([1, 2], [{"minutes": 50, "rh": 30}, {"minutes": 50, "rh": 79}])
        assert search.pending == [{"minutes": 50, "rh": 80}]
        search.tell([3], search.pending)
        assert search.result.fun == 1

    def test_differently_in_each_case(self, search):
        with pytest.warns(cfo.CFOWarning, match="counts only once the same design is told"):
            search.tell([1, 2], [{"minutes": 51, "rh": 30}, {"minutes": 49, "rh": 80}])
        assert len(search.pending) == 2

    def test_alike_in_both(self, search):
        search.tell([1, 2], [{"minutes": 51, "rh": 30}, {"minutes": 51, "rh": 80}])
        assert (search.result.variables, search.pending) == ({"minutes": 51}, [])

    def test_alike_on_two_days(self, search):
        with pytest.warns(cfo.CFOWarning, match="is still pending"):
            search.tell([1], [{"minutes": 51, "rh": 30}])
        search.tell([2], [{"minutes": 51, "rh": 80}])
        assert (search.result.variables, search.pending) == ({"minutes": 51}, [])


@pytest.fixture
def lab():
    Path("lab.toml").write_text(LAB)
    Path("first.csv").write_text("minutes,strength\n50,30\n70,41\n")
    Path("corrected.csv").write_text("minutes,strength\n50,33\n70,14\n")
    assert main(["ask", "lab.toml", "--out", "lab"]) == main(["tell", "lab", "first.csv"]) == 0


def test_a_correction_on_a_full_disk_stores_nothing(lab, monkeypatch, capsys):
    def fail(*_):
        raise sqlite3.OperationalError("database or disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(tables, "write_runs", fail)
        assert main(["tell", "lab", "corrected.csv", "--replace"]) == 2
    assert "Nothing was stored" in capsys.readouterr().err
    assert cfo.read_journal("lab/journal.sqlite").fun.tolist() == [30, 41]
    assert cfo.load("lab").result_.fun == 41
    assert main(["tell", "lab", "corrected.csv", "--replace"]) == 0
    assert cfo.read_journal("lab/journal.sqlite").fun.tolist() == [33, 14]


@pytest.mark.slow
def test_a_correction_that_is_killed_stores_nothing(lab):
    code = """if True:
        import os
        from cfo._cli.main import main
        from cfo._store.journal import tables
        tables.write_runs = lambda *_: os._exit(9)
        main(["tell", "lab", "corrected.csv", "--replace"])
    """
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    assert cfo.read_journal("lab/journal.sqlite").fun.tolist() == [30, 41]


def counting(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *a, **k: calls.append(a) or function(*a, **k))
    return calls


def test_tell_reads_its_journal_once(lab, monkeypatch):
    reads = counting(monkeypatch, database, "read_contents")
    assert main(["tell", "lab", "corrected.csv", "--replace"]) == 0
    assert len(reads) == 1
    assert "The best feasible design has 33." in Path("lab/report.html").read_text("utf-8")


def test_run_parses_its_problem_once(monkeypatch):
    parses = counting(monkeypatch, parsing, "parse_variation")
    Path("p.toml").write_text(GOALS)
    assert main(["run", "p.toml", "--out", "out", "--quiet"]) == 0
    assert len(parses) == 1


@pytest.mark.slow
@pytest.mark.parametrize("limit", [None, "z <= 1e9"])
@pytest.mark.parametrize("seed", range(6))
def test_an_optimum_on_a_bound_lies_exactly_on_it(seed, limit):
    assert cfo.minimize(lambda a: {"y": a}, {"a": (0, 1)}, value="y + 1", max_evaluations=60).x == 0
    rng = np.random.default_rng(seed)
    lows = rng.uniform(-3, 3, 1 + seed)
    highs, slopes = lows + rng.uniform(0.1, 5, 1 + seed), rng.normal(size=1 + seed)
    options = {"value": "y + 1", "constraints": limit, "max_evaluations": 60 * len(lows)}
    bounds = np.column_stack([lows, highs])
    result = cfo.minimize(lambda x: {"y": slopes @ x, "z": x @ x}, bounds, **options)
    assert result.x.tolist() == np.where(slopes > 0, lows, highs).tolist()
