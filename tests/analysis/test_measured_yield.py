"""`cfo.analyze` and `cfo analyze`, on parts that are built within their tolerances."""

import csv
import json
import math
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pytest
from scipy.stats import binomtest

import cfo
from cfo._cli.main import main

BOUNDS = {"a": (0.0, 10.0), "b": (0.0, 10.0), "loss": 0.0}
SPEC = {
    "value": "cost",
    "constraints": {"strong": "load >= 10", "cheap": "cost <= 500"},
    "tolerances": {"a": 0.9, "b": 1.2},
    "at": {"a": 5.25, "b": 5.25},  # one standard deviation of the load from its limit
}
PROBLEM = """\
goal = "minimize"
[variables]
a = [0, 10]
[cases."<b>hot</b>"]
loss = 2
[cases.cold]
loss = 1
[tolerances]
a = 0.9
[objective]
command = ["{python}", "-S", "-c", "print('load', {a} - {loss:.1f})"]
value = "a"
min_yield = 0.9
[outputs]
load = "load"
[constraints]
strong = "load >= 4"
[optimizer]
max_evaluations = 70
"""


def plate(a, b, loss):
    return {"cost": a * a + b * b, "load": a + b - loss}


def analyze(model=plate, **options):
    return cfo.analyze(model, BOUNDS, **SPEC | options)


def test_the_share_its_interval_the_failing_limit_and_the_blame():
    found = analyze(samples=2000)
    good = round(2000 * found.yield_share)
    assert found.yield_interval == pytest.approx(
        binomtest(good, 2000).proportion_ci(0.95, "wilson")
    )
    assert found.yield_interval[0] < NormalDist().cdf(1) < found.yield_interval[1]
    assert found.failures == {"strong": (2000 - good) / 2000, "cheap": 0}
    assert found.blame == pytest.approx({"b": 0.64, "a": 0.36}, abs=0.03)
    assert "measured on 2,000 parts" in str(found)


def test_each_failing_limit_names_its_case():
    problem = {"value": "a", "constraints": {"low": "y >= 0", "high": "y <= 4", "far": "y <= 9"}}
    problem |= {"cases": {"shift": [0, -2, 2]}, "tolerances": {"a": 0.3}}
    found = cfo.analyze(lambda a, shift: {"y": a + shift}, {"a": (1, 3)}, at={"a": 2}, **problem)
    assert found.failure_cases == {"low": "shift=-2", "high": "shift=2"}
    assert found.failures["low"] + found.failures["high"] == pytest.approx(1)
    assert "by low, most often in case shift=-2" in str(found)


def test_the_parts_have_the_spreads_that_were_given():
    parts = []
    spreads = {"a": "30%", "loss": {"plus_minus": 2, "spread": "uniform"}}
    analyze(lambda **run: parts.append(run) or plate(**run), tolerances=spreads, samples=2000)
    a, loss = np.array([(part["a"], part["loss"]) for part in parts[-2000:]]).T
    assert (a.mean(), a.std()) == pytest.approx((5.25, 0.525), abs=0.03)
    assert (loss.min(), loss.max(), loss.std()) == pytest.approx((-2, 2, 2 / 3**0.5), abs=0.04)


def test_a_part_is_one_part_in_all_its_cases():
    alone, cases = analyze(), analyze(cases={"loss": [-1e-9, 0]})
    assert (cases.yield_share, cases.nfev) == (alone.yield_share, 2 * (200 + 2 * 2 + 1))


@pytest.mark.parametrize("fail", [lambda: math.nan, lambda: 1 / 0])
def test_a_failed_run_is_a_bad_part(fail):
    def model(a, b, loss):
        return plate(a, b, loss) if a + b >= 10 else fail()

    found = analyze(model)
    assert found.yield_share == analyze().yield_share == 1 - found.n_failed / 200
    assert "by a failed run" in str(found)


def test_more_samples_pay_only_for_the_new_ones(tmp_path):
    path = tmp_path / "runs.sqlite"
    analyze(samples=50, journal=path)
    before = len(cfo.read_journal(path).fun)
    assert analyze(samples=80, journal=path).yield_share == analyze(samples=80).yield_share
    assert len(cfo.read_journal(path).fun) == before + 30


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"at": {"a": 5}}, "at must have every variable, got none for b"),
        ({"at": {"a": 5, "b": 11}}, r"at\['b'\] must be within"),
        ({"samples": -1}, "samples must be"),
        ({"samples": 5, "tolerances": None}, "samples must come with tolerances"),
    ],
)
def test_mistakes_are_refused_before_any_run(wrong, message):
    with pytest.raises(ValueError, match=message):
        analyze(lambda **_: pytest.fail("it ran"), **wrong)


def test_a_design_that_fails_costs_no_part():
    calls = []
    with pytest.raises(ValueError, match="at must be a design at which the model works"):
        analyze(lambda **run: calls.append(run) or math.nan)
    assert len(calls) == 1


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(PROBLEM)

    def run(command, code=0):
        assert main(command.split()) == code, capsys.readouterr().err
        return "".join(capsys.readouterr())

    return run


@pytest.mark.slow
def test_a_problem_file_from_the_search_to_the_measurement(run):
    shown = run("run p.toml --out out")
    assert "in case <b>hot</b>" in shown and "% (an estimate)" in shown
    result = cfo.load("out").result_
    assert result.fun == pytest.approx(6 + 0.3 * NormalDist().inv_cdf(0.9), abs=0.02)
    assert result.cases["cold"]["load"] == pytest.approx(result.fun - 1)
    assert len(list(Path("out/best").glob("*/cfo-design.json"))) == 2
    assert json.loads(run("pick out a<=9 --json"))["variables"] == result.variables
    assert "best design has a known yield" in " ".join(run("pick out a<=6.2", 1).split())
    assert "not yet: run `cfo analyze`" in Path("out/report.html").read_text("utf-8")

    found = json.loads(run("analyze p.toml --out out --samples 20 --json --quiet"))
    assert (found["variables"], found["samples"]) == (result.variables, 20)
    page = Path("out/report.html").read_text("utf-8")
    assert f"{found['yield_share']:.1%}, measured on 20 parts" in page
    assert "&lt;b&gt;hot" in page and "<b>" not in page
    with Path("out/evaluations.tsv").open() as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert {(row["verdict"], row["case"]) for row in rows[-40:]} == {
        ("for analysis", "cold"),
        ("for analysis", "<b>hot</b>"),
    }
    run("run p.toml --out out")
    assert cfo.load("out").result_.x == result.x
    assert "raise --samples" in run("analyze p.toml --at a=9 --samples 20")
    assert "below min_yield = 0.9" in " ".join(run("analyze p.toml --at a=6 --samples 20").split())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("a = 0.9", "a = -0.9", "line 9: tolerances['a'] must be"),
        ("a = 0.9", "aa = 0.9", "line 9: tolerances must name variables"),
        ("{a}", "{a:.0f}", "Write more digits"),
        ("loss = 2", "loss = 1.04", "{loss:.1f} writes alike"),
        ("a = 0.9", "min_yield = 0.9", "line 9: min_yield must stand under [objective]"),
        ("min_yield = 0.9", "min_yield = 90", "line 13: min_yield must be"),
        ("loss = 1", "loss = 1\na = 3", "cases must set only constants, got a"),
        ("a = [0, 10]", "a = [0, 10]\ntemp = [-20, 27, 85]", "use [cases]"),
    ],
)
def test_mistakes_in_a_problem_file(run, old, new, message):
    Path("p.toml").write_text(PROBLEM.replace(old, new))
    assert message in " ".join(run("run p.toml", 2).split())


def test_too_few_digits_are_noticed_behind_an_expression(run):
    Path("p.toml").write_text(PROBLEM.replace("{a}", "{b:.0f}") + '[expressions]\nb = "a / 2"')
    assert "{b:.0f}. Write more digits" in " ".join(run("analyze p.toml --at a=6", 2).split())


def test_a_laboratory_gets_a_row_for_each_case(run):
    lines = [line for line in PROBLEM.splitlines() if not line.startswith(("command", "min_y"))]
    Path("p.toml").write_text("\n".join(lines).replace('load = "load"', "load = {}"))
    assert run("ask p.toml --out lab -n 2").split() == ["a,loss,load", "5,2,", "5,1,"]
    Path("done.csv").write_text("a,loss,load\n5,1,6\n5,2,4.5\n")
    assert "(is 4.5, margin 0.5) in case <b>hot</b>" in run("tell lab done.csv")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tolerance", "expected"),
    [
        ({"minus": "20%", "plus": "80%"}, NormalDist(13, 5 / 3).cdf(14)),
        ({"minus": 2, "plus": 8, "spread": "uniform"}, 0.6),
        ({"minus": 0, "plus": "50%", "spread": "uniform"}, 0.8),
        ({"minus": "80%", "plus": "50%", "spread": "uniform"}, 12 / 13),
    ],
)
def test_a_tolerance_with_a_limit_on_each_side(tmp_path, tolerance, expected):
    problem = {"value": "-c", "constraints": "load <= 14", "tolerances": {"c": tolerance}}
    given = (lambda c: {"load": c}), {"c": (5, 20)}
    assert cfo.analyze(*given, at=[10], samples=3000, **problem).yield_share == pytest.approx(
        expected, abs=0.025
    )
    result = cfo.minimize(
        *given, **problem, min_yield=expected, max_evaluations=80, journal=tmp_path / "j"
    )
    assert result.x == pytest.approx([10], rel=0.02)
    assert cfo.load(tmp_path / "j").result_ == result
    assert " to +" in cfo.report(tmp_path / "j").read_text("utf-8")


@pytest.mark.parametrize("typed", ["+80%", " +5 %", "+0.5%", "+.1%"])
def test_a_tolerance_with_a_plus_alone_gets_a_warning(typed):
    with pytest.warns(cfo.CFOWarning, match="both sides.*'minus'.*'plus'"):
        cfo.minimize(lambda c: c, {"c": (5, 20)}, tolerances={"c": typed}, max_evaluations=1)


@pytest.mark.parametrize(
    "wrong", [{"plus": "5%"}, {"minus": 1, "plus": "5%"}, {"minus": "-20%", "plus": "5%"}]
)
def test_half_a_tolerance_is_refused(wrong):
    with pytest.raises(ValueError, match=r"tolerances\['c'\]"):
        cfo.minimize(lambda c: pytest.fail(), {"c": (5, 20)}, tolerances={"c": wrong})


def test_the_advice_on_a_front_with_tolerances_can_be_followed():
    given = (lambda c: {"a": c, "b": 1 / c}), {"c": (5, 20)}
    problem = {"constraints": "a <= 14", "tolerances": {"c": "5%"}}
    result = cfo.minimize(*given, value=["a", "b"], max_evaluations=30, **problem)
    assert "cfo.analyze with one goal" in result.message and "no runs" not in result.message
    assert cfo.analyze(*given, at=result, value="a", **problem).yield_share == 1
