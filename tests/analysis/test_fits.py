"""Fits to measured data, and their standard errors."""

import csv
import json
import math
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT
from scipy.optimize import curve_fit

import cfo
from cfo._analysis.findings import with_error
from cfo._cli.main import main

TIMES = np.linspace(0.1, 4, 12)
LEVELS = 3 * np.exp(-0.7 * TIMES) + 0.05 * np.sin(40 * TIMES)
BOUNDS = {"size": (0.0, 10.0), "rate": cfo.Range(0.01, 10, log=True)}
FIT = {"data": {"m": {"t": TIMES, "y": LEVELS}}, "residuals": "y - m.y"}
PROBLEM = """\
goal = "minimize"
[variables]
slope = { bounds = [0, 5], unit = "V/s" }
[data]
meas = "Measured.csv"
[objective]
command = ["{python}", "-S", "-c", "print('gain', {slope})"]
residuals = "line - meas.volts"
[outputs]
gain = "gain"
[expressions]
line = "gain * meas.time"
twice = "2 * gain"
[optimizer]
max_evaluations = 3
"""


def decay(size, rate, other=1.0):
    return {"y": size * other * np.exp(-rate * TIMES)}


def by_scipy(times=TIMES, levels=LEVELS):
    best, covariance = curve_fit(lambda t, a, b: a * np.exp(-b * t), times, levels, [3, 1])
    errors = np.sqrt(np.diag(covariance))
    return best, errors, covariance[0, 1] / errors.prod()


def fit(model=decay, bounds=BOUNDS, **options):
    result = cfo.minimize(model, bounds, max_evaluations=120, **FIT | options)
    return result, cfo.analyze(model, bounds, at=result.variables, **FIT | options)


def test_the_fit_and_its_errors_are_those_of_curve_fit():
    (result, analysis), (best, errors, correlation) = fit(), by_scipy()
    assert result.x == pytest.approx(best, rel=1e-5)
    assert result.fun == pytest.approx(((result.outputs["y"] - LEVELS) ** 2).sum())
    assert list(analysis.standard_errors.values()) == pytest.approx(errors, rel=1e-4)
    assert list(result.standard_errors.values()) == pytest.approx(errors, rel=0.02)
    assert analysis.correlations["rate"] == pytest.approx(
        {"size": correlation, "rate": 1}, rel=1e-4
    )
    assert analysis.remarks == [] and f"rate = {best[1]:.3f} +/- {errors[1]:.2g}" in str(analysis)
    assert pickle.loads(pickle.dumps(result)).standard_errors == result.standard_errors


def test_too_few_runs_say_how_to_get_the_errors():
    result = cfo.minimize(decay, BOUNDS, max_evaluations=6, **FIT)
    assert result.standard_errors == {} and "get them from cfo.analyze" in result.message
    assert "not the best fit" in cfo.analyze(decay, BOUNDS, at=[2, 1], **FIT).remarks[0]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda y: [float(f"{one:.4g}") for one in y],
        lambda y: y.astype(np.float32),
        lambda y: y * (1 + 1e-5 * np.sin(1e9 * y)),
    ],
    ids=["four digits", "single precision", "solver error"],
)
def test_rough_outputs_do_not_spoil_the_errors(spoil):
    best, errors, _ = by_scipy()
    found = cfo.analyze(lambda **x: {"y": spoil(decay(**x)["y"])}, BOUNDS, at=best, **FIT)
    assert list(found.standard_errors.values()) == pytest.approx(errors, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "loose"),
    [(decay, ["size", "other"]), (lambda size, rate, other: decay(size, rate), ["other"])],
)
def test_what_the_data_do_not_determine_is_named(model, loose):
    result, analysis = fit(model, BOUNDS | {"other": (0.5, 2.0)})
    assert [name for name, e in analysis.standard_errors.items() if e == math.inf] == loose
    assert analysis.standard_errors["rate"] == pytest.approx(
        by_scipy()[1][1] * (10 / 9) ** 0.5, 1e-3
    )
    assert f"The data do not determine {', '.join(loose)}." in analysis.remarks
    assert result.standard_errors == {}


def test_a_variable_on_a_bound_is_named():
    assert "held by the bound of size" in fit(bounds=BOUNDS | {"size": (0.0, 2.0)})[1].remarks[0]


def test_an_active_constraint_is_named():
    result, analysis = fit(constraints={"cap": "size <= 2"})
    assert result.standard_errors == {} and "held by cap" in analysis.remarks[0]


def test_a_case_without_data_is_no_perfect_fit():
    options = {"cases": {"other": [1, 2]}, "residuals": "(y - m.y)[m.t > 3 * other]"}
    assert "residuals must have values" in cfo.minimize(decay, BOUNDS, **FIT | options).message


def test_each_case_may_have_its_own_data(tmp_path):
    def model(size, rate, delay):
        return {"t": TIMES, "y": size * np.exp(-rate * (TIMES + delay))}

    tables = {"now": {"t": TIMES, "y": LEVELS}, "later": {"t": TIMES[:5], "y": LEVELS[:5] / 2}}
    result, analysis = fit(
        model,
        cases={"now": {"delay": 0}, "later": {"delay": 1}},
        data={"m": tables},
        residuals="interp(m.t, t, y) - m.y",
        journal=tmp_path / "runs.sqlite",
    )
    best, errors, _ = by_scipy(np.r_[TIMES, TIMES[:5] + 1], np.r_[LEVELS, LEVELS[:5] / 2])
    assert result.x == pytest.approx(best, rel=1e-5)
    assert list(analysis.standard_errors.values()) == pytest.approx(errors, rel=1e-3)
    assert (
        cfo.read_journal(tmp_path / "runs.sqlite").fun[:120].reshape(-1, 2).sum(1).min()
        == result.fun
    )


def test_changed_data_judge_the_stored_runs_anew(tmp_path):
    options = {"journal": tmp_path / "runs.sqlite", "residuals": "y - m.y", "max_evaluations": 30}
    cfo.minimize(decay, BOUNDS, data={"m": {"y": LEVELS}}, **options)
    result = cfo.minimize(decay, BOUNDS, data={"m": [{"y": y} for y in 2 * LEVELS]}, **options)
    assert "the data m was 12 rows" in result.message and "30 of its 30 runs" in result.message
    stored = cfo.read_journal(options["journal"])
    assert stored.fun == pytest.approx(((stored.outputs["y"] - 2 * LEVELS) ** 2).sum(axis=1))


def test_complex_data_and_several_residuals(tmp_path):
    problem = {"data": {"m": {"z (ohm)": [1 + 2j, 3 + 2j]}}, "journal": tmp_path / "runs.sqlite"}
    residuals = ["complex(a, b) - m['z (ohm)']", "b - 5"]
    bounds = {"a": (0, 9), "b": (0, 9)}
    result = cfo.minimize(lambda **_: 0, bounds, residuals=residuals, max_evaluations=40, **problem)
    assert result.x == pytest.approx([2, 3], abs=1e-6)
    assert cfo.read_journal(problem["journal"]).fun.min() == result.fun == pytest.approx(8)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"residuals": "y - m.yy"}, "there is no column 'yy'"),
        ({"residuals": "y - n.y"}, "n is no table in data"),
        ({"residuals": "y - m"}, "m is a table"),
        ({"residuals": "m.y"}, "residuals must depend on outputs"),
        ({"residuals": "y - log(m.y - 9)"}, "has no logarithm"),
        ({"value": "max(y)"}, "residuals must come without a value"),
        ({"data": {"m": {"y": [1, math.nan]}}}, "y is nan in row 1"),
        ({"data": {"m": "none.csv"}}, "none.csv is none"),
        ({"data": {"size": {"y": [1]}}}, "that nothing else has"),
        ({"data": "m.csv"}, "data must be a mapping"),
        ({"data": {"m": {"hot": {"y": [1]}}}}, "a table for each case, got 'hot'"),
    ],
)
def test_mistakes_are_refused_before_any_run(wrong, message):
    with pytest.raises((TypeError, ValueError, FileNotFoundError), match=message):
        cfo.minimize(lambda **_: pytest.fail("it ran"), BOUNDS, **FIT | wrong)


def test_residuals_are_not_maximized():
    with pytest.raises(ValueError, match="residuals must be minimized"):
        cfo.HybridOptimizer().fit(decay, BOUNDS, **FIT)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(PROBLEM)
    Path("measured.csv").write_text("Time [s];Volts;note\n1;2,5;=a\n2;5,0;b\n")


def test_expressions_are_in_every_table(folder, capsys):
    assert main(["run", "p.toml", "--out", "out", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["outputs"] == {
        "gain": 2.5,
        "line": [2.5, 5],
        "twice": 5,
    }
    stored = cfo.read_journal("out/journal.sqlite")
    assert stored.outputs["twice"].tolist() == (2 * stored.x[:, 0]).tolist()
    with Path("out/evaluations.tsv").open() as file:
        assert next(csv.DictReader(file, delimiter="\t"))["line[1]"] == "5.0"
    job = cfo.load_problem("p.toml")
    assert cfo.minimize(job.model, job.bounds, max_evaluations=1).fun == 0


def test_an_analysis_of_changed_data_says_that_the_report_lacks_it(folder, capsys):
    for command in ("run", "analyze"):
        assert main([command, "p.toml", "--out", "out"]) == 0
    assert "will not show" not in capsys.readouterr().err
    Path("measured.csv").write_text("time,volts\n1,2\n2,5\n")
    assert main(["analyze", "p.toml", "--out", "out"]) == 0
    assert "the data meas was 2 rows" in capsys.readouterr().err


def test_check_runs_a_chosen_design(folder, capsys):
    assert main(["check", "p.toml", "--at", "slope=1.5"]) == 0
    shown = capsys.readouterr().out
    assert (
        "at the chosen design" in shown
        and "slope = 1.5 V/s" in shown
        and "Value         5\n" in shown
    )
    assert main(["check", "p.toml", "--at", "slope=6"]) == 2
    assert "must be within its bounds" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Measured.csv", "other.csv", "line 5: .*other.csv is none"),
        ("meas.volts", "meas.volt", "line 8: .*no column 'volt'"),
        ("meas.time", "meas.note", "line 5: .*note is '=a' in line 2"),
        ('"Measured.csv"', "3", "line 5: meas must be a file"),
        ('"minimize"', '"maximize"', "line 8: residuals must be minimized"),
    ],
)
def test_mistakes_in_a_problem_file_name_their_line(folder, old, new, message):
    Path("p.toml").write_text(PROBLEM.replace(old, new))
    with pytest.raises(ValueError, match=message):
        cfo.load_problem("p.toml")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_diode():
    """The expected figures are from an independent least-squares fit."""
    job = cfo.load_problem(ROOT / "examples" / "diode" / "diode.toml")
    result = job.fit().result_
    shown = [float(f"{x:.{digits}g}") for x, digits in zip(result.x, (4, 4, 3, 2, 4), strict=True)]
    assert shown == [2.523e-9, 1.754, 0.609, 0.67, 1.969e6]
    errors = list(job.analyze(at=result.variables).standard_errors.values())
    assert 100 * np.array(errors) / result.x == pytest.approx([2.5, 0.3, 2.7, 32, 1.6], 0.02, 0.05)


@pytest.mark.parametrize("name", ["Misra1a", "Eckerle4", "Bennett5", "Hahn1", "Lanczos3", "Nelson"])
def test_nists_certified_errors(name):
    given = json.loads((ROOT / "benchmarks" / "data" / "nist.json").read_text())[name]
    bounds = {f"b{k}": sorted([b / 7, 5 * b]) for k, b in enumerate(given["values"], 1)}
    problem = {"data": {"d": given["data"]}, "residuals": given["residuals"]}
    found = cfo.analyze(lambda **_: 0, bounds, at=given["values"], **problem)
    assert list(found.standard_errors.values()) == pytest.approx(given["errors"], rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "residuals",
    ["(y - m.y) * m.w", "where(m.w > 0, y - m.y, 0)", "m.w * y - m.w * m.y", "(y - m.y)[m.w > 0]"],
)
def test_points_without_weight_are_no_degrees_of_freedom(residuals):
    counts = np.arange(12) % 3 != 1
    result, analysis = fit(data={"m": {"y": LEVELS, "w": 1.0 * counts}}, residuals=residuals)
    errors = by_scipy(TIMES[counts], LEVELS[counts])[1]
    assert list(analysis.standard_errors.values()) == pytest.approx(errors, rel=1e-3)
    assert list(result.standard_errors.values()) == pytest.approx(errors, rel=0.03)
    assert analysis.reduced_chi_square == pytest.approx(result.fun / 6)
    assert "from 8 points with 6 degrees of freedom" in str(analysis)


@pytest.mark.slow
@pytest.mark.parametrize("count", [12, 5, 2])
@pytest.mark.parametrize("is_absolute", [True, False])
def test_absolute_sigma_is_curve_fits(tmp_path, is_absolute, count):
    sigma = 0.1 + TIMES / 10
    problem = {
        "data": {"m": {"y": LEVELS, "sigma": sigma}},
        "residuals": f"((y - m.y) / m.sigma)[:{count}]",
        "absolute_sigma": is_absolute,
    }
    result, analysis = fit(journal=tmp_path / "j", **problem)
    errors = [math.inf] * 2
    if is_absolute or count > 2:
        points = TIMES[:count], LEVELS[:count], [3, 1], sigma[:count], is_absolute
        errors = np.diag(curve_fit(lambda t, a, b: a * np.exp(-b * t), *points)[1]) ** 0.5
    assert list(analysis.standard_errors.values()) == pytest.approx(errors, rel=1e-3)
    if count == 12:
        assert list(result.standard_errors.values()) == pytest.approx(errors, rel=0.03)
        assert ("absolute_sigma" in cfo.report(tmp_path / "j").read_text("utf-8")) == is_absolute


def test_absolute_sigma_in_a_problem_file(folder, capsys):
    Path("p.toml").write_text(PROBLEM.replace("[outputs]", "absolute_sigma = true\n[outputs]"))
    analysis = cfo.load_problem("p.toml").analyze(at={"slope": 2.5})
    assert analysis.standard_errors["slope"] == pytest.approx(5**-0.5)  # the times are 1 and 2
    with pytest.raises(ValueError, match="absolute_sigma must come with residuals"):
        cfo.minimize(decay, BOUNDS, value="max(y)", absolute_sigma=True)


@pytest.mark.parametrize("value", [5.4e-17, 0.0, -1e-9, 0.003])
def test_a_value_that_is_lost_in_its_error_gets_no_percentage(value):
    assert with_error(value, 0.094) == f"{'0.003' if value > 0.001 else '0'} +/- 0.094"


@pytest.mark.parametrize(
    ("degrees", "at", "warns"),
    [
        (94, 1.5, True),
        (-60, 0.25, True),
        (170, 2.7, True),
        (40, 1.5, True),
        (94, 2, False),
        (9, 1.5, False),
    ],
)
def test_a_complex_curve_that_is_too_coarse_for_interp_gets_a_warning(degrees, at, warns, recwarn):
    def model(a):
        phases = np.radians(degrees) * np.arange(5)
        return {"f": np.arange(5.0), "s": a * (np.cos(phases) + 1j * np.sin(phases))}

    result = cfo.minimize(model, {"a": (1, 2)}, value=f"abs(interp({at}, f, s))", max_evaluations=3)
    assert [f"about {abs(degrees)} degrees" in text for text in result.warnings] == [True] * warns
