"""Paid runs outlive the question: changed specifications, known data, and older formats."""

import json
import pickle
import random
import re
import shutil
import sqlite3
import subprocess
import sys
import time
from collections import Counter
from contextlib import closing

import numpy as np
import pytest
from data import old_models
from helpers import ROOT, SQUARE, Recorder, assert_same_fit, needs_posix, on_call, sq, wait_until
from scipy.optimize import NonlinearConstraint

import cfo
from cfo._cli.main import main

DATA = ROOT / "tests" / "data"
BOUNDS = {"a": (0, 2), "b": (0, 2), "metal": cfo.Choice(["oak", "ash"]), "load": 1.0}
QUESTION = {"value": "mass", "constraints": "stress <= 2"}


class Beam:
    def __init__(self):
        self.calls, self.stop_at = [], None

    def __call__(self, a, b, metal, load=1.0):
        if len(self.calls) == self.stop_at:
            raise KeyboardInterrupt
        self.calls.append((a, b, metal, load))
        return {"mass": a + b + (metal == "oak"), "stress": load / (0.1 + a * b), "z": [a, 1j * b]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "journal.sqlite"


@pytest.fixture
def fit(path):
    def fit(model, bounds=BOUNDS, budget=30, maximize=False, kind=cfo.HybridOptimizer, **question):
        optimizer = kind(
            maximize=maximize, max_evaluations=budget, journal=cfo.Journal(path, "beam")
        )
        return optimizer.fit(model, bounds, **QUESTION | question)

    return fit


def version(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"constraints": "stress <= 3"},
            "stress <= 2 was dropped; the constraint stress <= 3 was added",
        ),
        ({"constraints": None, "value": "mass + stress"}, r"the value was mass and is now mass \+"),
        ({"maximize": True}, "the goal was to minimize and is now to maximize"),
        ({"bounds": BOUNDS | {"a": (0, 5)}}, "a was 0 to 2 and is now 0 to 5"),
        ({"bounds": BOUNDS | {"load": (0.5, 2)}}, "load was 1 and is now 0.5 to 2"),
        ({"bounds": {k: v for k, v in BOUNDS.items() if k != "load"}}, r"load \(1\) was dropped"),
        (
            {
                "bounds": dict(reversed(BOUNDS.items()))
                | {"metal": cfo.Choice(["elm", "ash", "oak"])}
            },
            "elm",
        ),
    ],
)
def test_a_changed_question_keeps_every_run(fit, path, change, words):
    model = Beam()
    fit(model)
    again = fit(model, budget=10, **change)
    assert again.changes_.endswith("30 of its 30 runs still serve.")
    assert re.search(words, again.result_.message)
    assert len(set(model.calls)) == len(model.calls) == 40 and again.n_replayed_ == 0
    paid = cfo.read_journal(path)
    feasible = paid.fun[paid.constraint_violation == 0]
    assert again.best_fitness_ == (feasible.max() if again.maximize else feasible.min())
    assert paid.variables["metal"].tolist() == [call[2] for call in model.calls]
    assert paid.outputs["z"].tolist() == [[a, 1j * b] for a, b, *_ in model.calls]
    assert (paid.seconds > 0).all()
    assert_same_fit(fit(model, budget=10, **change), again)
    assert len(model.calls) == 40


def test_runs_outside_the_new_bounds_do_not_serve_and_come_back(fit):
    model = Beam()
    first = fit(model)
    narrow = fit(model, BOUNDS | {"a": (0.9, 2), "metal": "oak"}, budget=5)
    inside = sum(a >= 0.9 and metal == "oak" for a, _, metal, _ in model.calls[:30])
    assert f"{inside} of its 30 runs still serve ({30 - inside} outside" in narrow.changes_
    assert narrow.result_.variables["metal"] == "oak" and narrow.best_x_[0] >= 0.9
    assert fit(model).best_fitness_ <= first.best_fitness_ and len(model.calls) == 35


def test_a_run_that_lacks_an_output_is_not_judged(fit):
    fit(lambda **design: {"mass": -9.0}, constraints=None)
    again = fit(Beam())
    assert again.best_fitness_ > 0 and "(30 lacking an output)" in again.changes_


def test_a_changed_limit_on_a_function_keeps_its_values(path):
    calls = Recorder(lambda x: x[0] + x[1])
    for limit in (0.0, 0.2):
        constraint = NonlinearConstraint(calls, -np.inf, limit)
        result = cfo.minimize(sq, SQUARE, constraints=constraint, journal=path, max_evaluations=20)
    assert len(set(calls.keys)) == len(calls) == 40 and "20 of its 20" in result.message


def test_the_published_method_keeps_its_points_and_mentions_a_better_one(fit):
    model, fresh = Beam(), Beam()
    best = fit(model, budget=80)
    published = fit(model, kind=cfo.CFOptimizer)
    expected = cfo.minimize(fresh, BOUNDS, **QUESTION, method="cfo", cache=True, max_evaluations=30)
    assert (published.best_fitness_, published.n_evaluations_) == (expected.fun, 30)
    assert set(model.calls[80:]) == set(fresh.calls) - set(model.calls[:80])
    assert (
        f"better design is known, which this method has not met: {best.best_fitness_:.10g}"
        in published.result_.message
    )


def test_the_hybrid_counts_its_own_runs_and_goes_on_from_others(fit):
    model = Beam()
    first = fit(model, budget=10)
    other = fit(model, budget=60, x0={"a": 1, "b": 0.5, "metal": "ash"})
    again = fit(model, budget=10)
    assert (
        len(model.calls) == 70 and again.best_fitness_ == other.best_fitness_ < first.best_fitness_
    )
    assert fit(model, budget=15).n_replayed_ == 10 and len(set(model.calls)) == 75


@pytest.mark.slow
@pytest.mark.parametrize("stop_at", [31, 38, 49])
def test_a_search_retraces_what_it_knew_when(tmp_path, stop_at):
    """The first question is asked again after a second one, with and without a break."""

    def history(name, stop_at):
        model, options = Beam(), {"journal": cfo.Journal(tmp_path / name, "beam"), "value": "mass"}
        for budget, limit in ((10, 2), (20, 3)):
            cfo.minimize(
                model, BOUNDS, constraints=f"stress <= {limit}", max_evaluations=budget, **options
            )
        model.stop_at = stop_at
        for _ in range(3):
            try:
                result = cfo.minimize(
                    model, BOUNDS, constraints="stress <= 2", max_evaluations=35, **options
                )
            except KeyboardInterrupt:
                model.stop_at = None
        return model.calls, result

    assert history("broken", stop_at) == history("unbroken", None)


TABLE = (
    "Runs of May\n\nnote;STRESS;Mass [kg];metal;B;a\nx;1,9;1,31;ASH;0,65;0,66\n;9;0,2;ash;0,1;0,1\n"
)
TABLE += "far;0,1;0,1;ash;7;7\nlost;;;oak;1;1\nother;1;0,1;elm;1;1\n"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_known_rows_are_free_and_counted(tmp_path, encoding):
    (tmp_path / "old.csv").write_text(TABLE.replace("May", "M\u00e4rz"), encoding)
    model = Beam()
    result = cfo.minimize(model, BOUNDS, **QUESTION, known=tmp_path / "old.csv", max_evaluations=1)
    assert (result.nfev, len(model.calls), result.fun, result.success) == (1, 1, 1.31, True)
    assert result.variables == {"a": 0.66, "b": 0.65, "metal": "ash", "load": 1}
    assert result.message.startswith("2 of 5 known rows serve (2 outside the bounds")
    assert "1 unusable" in result.message


def test_known_from_every_kind_of_source(fit, path, tmp_path):
    best = fit(Beam(), budget=60).best_fitness_
    paid = cfo.read_journal(path)
    columns = {name.upper(): column for name, column in (paid.variables | paid.outputs).items()}
    records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    assert main(["report", str(tmp_path)]) == 0
    for known in (path, tmp_path, tmp_path / "evaluations.tsv", columns, records, paid, [path]):
        options = {"value": "mass + 0 * abs(z[1])", "known": known, "target": best}
        result = cfo.minimize(Beam(), BOUNDS, **QUESTION | options)
        assert (result.fun, result.nfev, result.status) == (best, 0, cfo.Status.TARGET)


@pytest.mark.parametrize("cluster", [2, 100])
def test_a_tightened_limit_goes_on_from_the_former_answer(cluster):
    def wells(a, b):  # printed to four decimals, with the deeper well at (2, 0)
        return {
            "loss": round(min((a - 2) ** 2, 1 + (a + 3) ** 2) + b * b, 4),
            "size": round(a + b, 4),
        }

    resting = np.random.default_rng(0).normal([2, 0], 1e-3, (cluster, 2))
    known = [{"a": a, "b": b} | wells(a, b) for a, b in [(-3, 0), *resting.tolist()]]
    question = {"value": "loss", "constraints": "size <= 1", "known": known}
    result = cfo.minimize(wells, {"a": (-5, 5), "b": (-5, 5)}, max_evaluations=20, **question)
    assert result.fun == pytest.approx(0.5, abs=0.01)


@pytest.mark.slow  # the quick tests run without pandas
def test_a_data_frame_is_known(make):
    frame = pytest.importorskip("pandas").DataFrame(
        {"x2": [0.3, None], "x1": [0.3, 0], "value": [0, -1]}
    )
    message = make(max_evaluations=2).fit(sq, SQUARE, known=frame).result_.message
    assert message.startswith("1 of 2 known rows serve (1 unusable, with no number for x2)")


def test_the_published_method_takes_known_values_for_free():
    calls, again, options = Recorder(), Recorder(), {"method": "cfo", "max_evaluations": 20}
    cfo.minimize(calls, SQUARE, cache=True, **options | {"max_evaluations": 30})
    known = dict(zip(("x1", "x2"), np.transpose(calls.points[:10]), strict=True))
    cfo.minimize(again, SQUARE, known=known | {"value": calls.values[:10]}, **options)
    assert again.keys == calls.keys[10:]


@pytest.mark.parametrize(
    ("known", "words"),
    [
        (
            {"a": [1], "b": [1], "metal": ["oak"], "mass": [1], "stres": [1]},
            "no column 'stress'.*'stres'",
        ),
        ({"a": [1], "b": [1, 2], "metal": ["oak"], "mass": [1], "stress": [1]}, "1 and 2 rows"),
        ("a,b,mass,stress\n1,1,1,1", "no column 'metal'"),
        ("a\tb\tmetal\tmass\tstress\n1\t1\toak\t1,234\t1", "line 2 has '1,234'"),
        ("a,b,metal,mass,stress\n0,5,1,oak,1,5,2", "decimal commas"),
        ("a,A,b,metal,Mass,MASS,stress\n1,1,1,oak,1,2,1", "both called 'mass'"),
        ("PK\3\4", "the workbook is damaged"),
        (3, "known must be a path"),
    ],
)
def test_bad_known_data_costs_nothing(tmp_path, known, words):
    if isinstance(known, str):
        (tmp_path / "old").write_text(known)
        known = tmp_path / "old"
    with pytest.raises((ValueError, TypeError), match=words):
        cfo.minimize(lambda **_: pytest.fail(), BOUNDS, **QUESTION, known=known)


def test_a_known_row_is_not_feasible_for_want_of_its_constraints():
    known = {"x1": [0], "x2": [0], "value": [-9]}
    with pytest.raises(cfo.ReturnValueError, match="known must have the columns"):
        cfo.minimize(lambda x: cfo.Constrained(sq(x), 1), SQUARE, known=known)


def test_a_journal_follows_its_known_rows(path):
    def run(value, calls):
        known = None if value is None else {"x1": [0.9], "x2": [0.9], "value": [value]}
        return cfo.minimize(
            calls, SQUARE, known=known, journal=cfo.Journal(path, "sq"), max_evaluations=12
        )

    with pytest.raises(KeyboardInterrupt):
        run(-1, first := on_call(6, KeyboardInterrupt()))
    expected = Recorder()
    cfo.minimize(
        expected, SQUARE, known={"x1": [0.9], "x2": [0.9], "value": [-1]}, max_evaluations=12
    )
    assert run(None, rest := Recorder()).fun == -1 and first.keys[:5] + rest.keys == expected.keys
    assert run(0.72, pytest.fail).fun == min(expected.values)  # the row was corrected
    assert len(cfo.read_journal(path).fun) == 12


@pytest.mark.parametrize("method", ["cfo", "hybrid"])
def test_format_1_with_both_kinds_of_constraint(path, method):
    shutil.copy(DATA / f"journals-1/with_two_kinds_of_constraint-{method}.sqlite", path)
    stored, before = path.read_bytes(), cfo.read_journal(path)
    a, b = before.x.T
    np.testing.assert_array_equal(before.constraints.T, [0.1 - a * b, 0.3 - b, a - 0.9])
    with pytest.raises(cfo.JournalError):
        cfo.minimize(sq, SQUARE, journal=path)
    assert path.read_bytes() == stored
    for budget in (40, 40, 50):
        result = old_models.with_two_kinds_of_constraint(path, method, budget)
        after = cfo.read_journal(path)
        assert (result.nfev, len(after.fun), version(path)) == (budget, budget, 4)
        best = min(zip(after.constraint_violation, after.fun, strict=True))
        assert (result.constraint_violation, result.fun) == best
    for name in ("x", "fun", "constraints"):
        np.testing.assert_array_equal(getattr(after, name)[:40], getattr(before, name))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cfo.CFOWarning")
def test_a_folder_of_format_1_takes_a_new_limit(tmp_path, capsys):
    shutil.copytree(DATA / "simulator-folder-1", tmp_path, dirs_exist_ok=True)
    out, problem = tmp_path / "out", tmp_path / "beam.toml"
    old, paid = cfo.load(out).result_, cfo.read_journal(out / "journal.sqlite")
    assert old.variables == {"height": old.x[0], "ribs": int(old.x[1])}
    exact = [round(8 / (height**2 * ribs), 6) for height, ribs in paid.x.tolist()]
    assert paid.outputs["constraint1"].tolist() == exact
    assert main(["report", str(out)]) == 0 and version(out / "journal.sqlite") == 1

    def run(budget):
        capsys.readouterr()
        assert main(["run", str(problem), "--out", str(out), "--json", "--budget", budget]) == 0
        return json.loads(capsys.readouterr().out), len(
            cfo.read_journal(out / "journal.sqlite").fun
        )

    result, count = run("40")
    assert (result["fun"], count) == (old.fun, 40)
    problem.write_text(problem.read_text().replace("max = 200", "max = 100"))
    result, count = run("2")
    assert "40 of its 40 runs" in result["message"] and count == 42
    assert (
        result["fun"]
        <= paid.fun[
            (paid.outputs["constraint1"] <= 100) & (paid.outputs["constraint1"] >= 20)
        ].min()
    )
    assert cfo.load(out).result_.margins[0].text == "20 <= stress <= 100"


@pytest.mark.skipif(np.__version__ < "2", reason="NumPy 1 cannot read NumPy 2's pickles")
def test_pickles_of_version_1_load_whole():
    published, hybrid, unfitted, result = pickle.loads((DATA / "pickles-1.pickle").read_bytes())
    now = old_models.fitted_optimizers()
    assert_same_fit(published, now[0])
    assert result == now[3] and "nfev: 30" in repr(result)
    assert repr(unfitted) == repr(now[2]) and hybrid.get_params() == now[1].get_params()
    assert cfo.plot.landscape(hybrid).get_xlim() == (0, 1)
    assert hybrid.fit(sum, SQUARE).n_evaluations_ == 30


MIGRATING = """
import cfo, sys
from data import old_models
print(flush=True)
old_models.with_two_kinds_of_constraint(sys.argv[1], "cfo", 1)
"""


@needs_posix
@pytest.mark.slow
def test_sigkill_during_a_migration(tmp_path):
    large, moments, versions = tmp_path / "large", random.Random(5), Counter()
    shutil.copy(DATA / "journals-1/with_two_kinds_of_constraint-cfo.sqlite", large)
    with closing(sqlite3.connect(large)) as connection, connection:
        for _ in range(10):
            connection.execute(
                "INSERT INTO evaluations "
                "SELECT NULL, point, value, constraints, error, retry FROM evaluations"
            )
    expected = cfo.read_journal(large)
    for number in range(4):
        path = shutil.copy(large, tmp_path / str(number))
        command, log = [sys.executable, "-c", MIGRATING, path], tmp_path / f"{number}-journal"
        with subprocess.Popen(command, cwd=ROOT / "tests", stdout=subprocess.PIPE) as victim:
            wait_until(lambda log=log, victim=victim: log.exists() or victim.poll() is not None)
            time.sleep(moments.uniform(0, 0.2) if number else 0)
            victim.kill()
        np.testing.assert_array_equal(cfo.read_journal(path).constraints, expected.constraints)
        versions[version(path)] += 1
    assert versions[1]


ASKING = """
import os, pickle, sys, time, cfo

def model(a, b):
    log = os.open(sys.argv[1] + "/calls", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    os.write(log, f"{a},{b}\\n".encode())
    os.close(log)
    time.sleep(0.004)
    return {"mass": a + b, "stress": [1 / (0.1 + a * b), abs(a - 1)]}

for limit, high in ((2, 2), (3, 2), (1, 4)):
    result = cfo.minimize(
        model, {"a": (0, high), "b": (0, 2)}, value="mass", constraints=f"max(stress) <= {limit}",
        journal=sys.argv[1] + "/journal", max_evaluations=60,
    )
sys.stdout.buffer.write(pickle.dumps(result))
"""


@needs_posix
@pytest.mark.slow
def test_sigkill_across_changed_questions(tmp_path, kills=12):
    def command(name):
        (tmp_path / name).mkdir(exist_ok=True)
        return [sys.executable, "-c", ASKING, tmp_path / name]

    def calls(name):
        return (
            (tmp_path / name / "calls").read_text().split()
            if (tmp_path / name / "calls").exists()
            else []
        )

    unbroken, moments = pickle.loads(subprocess.check_output(command("unbroken"))), random.Random(3)
    for count in sorted([60, 120, *moments.sample(range(1, 170), kills - 2)]):
        with subprocess.Popen(command("broken"), stdout=subprocess.DEVNULL) as victim:
            wait_until(
                lambda count=count, victim=victim: (
                    len(set(calls("broken"))) >= count or victim.poll() is not None
                )
            )
            time.sleep(moments.uniform(0, 0.008))
            victim.kill()
    assert pickle.loads(subprocess.check_output(command("broken"))) == unbroken
    assert list(dict.fromkeys(calls("broken"))) == calls("unbroken")
    assert len(calls("broken")) <= 180 + kills


def test_known_rows_are_mentioned_while_they_serve(fit):
    known = {"a": [1], "b": [1], "metal": ["ash"], "mass": [0.005], "stress": [1]}
    assert "no column for load" in fit(Beam(), known=known).result_.message
    again = fit(Beam()).result_
    assert again.fun == 0.005 and "1 known rows from an earlier search" in again.message
    assert fit(Beam(), known=[]).best_fitness_ > 1


def test_a_known_array_that_is_cut_short_is_mentioned():
    known = {"a": [2], "g[0]": [1], "g[1]": [1]}
    options = {"value": "a", "constraints": "g <= 1", "known": known, "max_evaluations": 3}
    result = cfo.maximize(lambda a: {"g": [1, 1, a]}, {"a": (0, 2)}, **options)
    assert "gave 3 entries of g, but no known row has more than 2" in result.message


def test_a_constant_is_the_same_with_a_decimal_point(fit):
    fit(Beam(), BOUNDS | {"load": 1})
    assert fit(Beam(), BOUNDS | {"load": 1.0}).n_replayed_ == 30


def test_runs_are_not_filed_under_a_default_that_they_did_not_have(path):
    def model(a, load=1.0):
        return a * load

    cfo.minimize(model, {"a": (1, 2)}, journal=path, max_evaluations=3)
    model.__defaults__ = (5.0,)
    with pytest.raises(cfo.JournalError, match=r"load's default was 1\.0 and is now 5\.0"):
        cfo.minimize(model, {"a": (1, 2), "load": 5.0}, journal=path)


@pytest.mark.parametrize("label", ["", " ", "#1", "N/A", "-"])
@pytest.mark.parametrize("is_last", [False, True])
def test_any_choice_is_read_back_from_the_table_of_runs(tmp_path, label, is_last):
    bounds = {"m": cfo.Choice([label, "oak"]), "a": (0, 1)}
    bounds = dict(reversed(bounds.items())) if is_last else bounds
    cfo.minimize(lambda a, m: a + len(m), bounds, journal=tmp_path / "j", max_evaluations=6)
    assert main(["report", str(tmp_path / "j")]) == 0
    known = tmp_path / "evaluations.tsv"
    result = cfo.minimize(lambda a, m: 9, bounds, known=known, max_evaluations=1)
    assert result.message.startswith("6 of 6 known rows serve") and result.variables["m"] == label


@pytest.mark.parametrize("mark", ["", "# "])
def test_known_ends_with_its_table(tmp_path, mark):
    (tmp_path / "k").write_text(f"{mark}a,b,value\n1,1,300\n2,2,310\n\n{mark}node,x,y\n3,1,1.9\n")
    bounds = {"a": (0, 5), "b": (0, 5)}
    result = cfo.minimize(lambda a, b: 999, bounds, known=tmp_path / "k", max_evaluations=1)
    assert result.fun == 300 and result.message.startswith("2 of 2 known rows serve.")
