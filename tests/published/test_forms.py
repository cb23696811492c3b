"""Formato's earlier and later forms: gravity, the time step, and where the probes start."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest
import reference
from helpers import HAS_80_BITS, Recorder, as_native, assert_same_fit

import cfo
from cfo._cli.main import main

BOX = [(-3, 4), (-2.5, 2), (0.25, 7)]
LOW, HIGH = np.array(BOX).T
OWN = np.random.default_rng(0).uniform(LOW, HIGH, (7, 3))
GRID = np.array(list(product(*np.linspace(LOW, HIGH, 3).T)))
PRECISIONS = {"double": np.float64} | ({"extended": np.longdouble} if HAS_80_BITS else {})
classic = cfo.CFOptimizer.classic


def hill(x):
    a, b, c = x[0] - 1.1, x[1] - 0.4 * x[0], x[2] - 2
    return -(a * a + 3 * b * b + abs(c)) / 8


def path_of(**options):
    return classic(keep_trajectories=True, **options).fit(hill, BOX).trajectories_


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize(
    "forces",
    [
        {},
        {"gravity": 0.25, "time_step": 2},
        {"gravity": -0.5, "alpha": 1, "beta": 2},
        {"gravity": lambda j: 2.0 ** -(j % 5) * (-1 if j % 7 == 0 else 1), "time_step": 0.5},
        {"gravity": 0},
    ],
    ids=["classic", "scaled", "repelling", "scheduled", "none"],
)
def test_powers_of_two_give_the_bits_of_the_equations(precision, forces):
    probes = OWN.astype(PRECISIONS[precision])
    ours = path_of(initial_probes=OWN, precision=precision, max_steps=60, **forces)
    np.testing.assert_array_equal(ours, reference.earlier_form(hill, BOX, probes, 60, **forces))


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize(("alpha", "beta"), [(1, 1), (2, 2), (3, 1), (0.5, 1.5)])
def test_any_gravity_and_time_step_follow_the_equations(precision, alpha, beta):
    forces = {"gravity": lambda j: 0.7 / j, "time_step": 0.3, "alpha": alpha, "beta": beta}
    ours = path_of(initial_probes=OWN, precision=precision, max_steps=6, **forces)
    expected = reference.earlier_form(hill, BOX, OWN, 6, **forces)
    assert np.abs(expected[-1] - OWN).max() > 0.1
    np.testing.assert_allclose(ours.astype(float), expected, rtol=0, atol=1e-11)


def test_classic_is_one_run_from_lines_through_the_centre():
    fit = classic(keep_trajectories=True).fit(hill, BOX)
    lines = np.tile((LOW + HIGH) / 2, (12, 1))
    for axis in range(3):
        lines[4 * axis : 4 * axis + 4, axis] = np.linspace(LOW[axis], HIGH[axis], 4)
    np.testing.assert_allclose(fit.trajectories_[0], lines, rtol=0, atol=1e-15)
    expected = reference.earlier_form(hill, BOX, fit.trajectories_[0], 100)
    np.testing.assert_array_equal(fit.trajectories_, expected)
    assert fit.n_evaluations_ == 12 * 101


@pytest.mark.parametrize("precision", PRECISIONS)
@pytest.mark.parametrize(
    ("layout", "count", "expected"),
    [
        ("diagonal", 5, np.linspace(LOW, HIGH, 5)),
        ("diagonal", None, np.linspace(LOW, HIGH, 12)),
        ("grid", 27, GRID),
        ("grid", None, GRID),
    ],
)
def test_layouts(precision, layout, count, expected):
    options = {"initial_probes": layout, "n_probes": count, "precision": precision}
    fit = cfo.CFOptimizer(keep_trajectories=True, **options).fit(hill, BOX)
    np.testing.assert_allclose(fit.trajectories_[0].astype(float), expected, rtol=0, atol=1e-15)
    assert fit.trajectories_[0, [0, -1]].tolist() == [LOW.tolist(), HIGH.tolist()]
    assert len(fit.runs_) == 1 and np.isnan(fit.runs_["gamma"][0])


@pytest.mark.parametrize("program", [None, "printed"])
def test_without_a_window_a_run_makes_all_its_steps(program):
    fit = cfo.CFOptimizer(saturation_window=None, max_steps=80, gammas=0.5, program=program)
    assert set(fit.fit(lambda x: 1.0, BOX).runs_[["steps", "saturated"]].tolist()) == {(80, False)}


@pytest.mark.parametrize("retrieval", ["coordinate", "directional", "truncate", "reflect"])
def test_a_huge_gravity_keeps_the_probes_in_the_box(retrieval):
    path = path_of(gravity=-1e308, retrieval=retrieval, max_steps=9)
    assert ((path >= LOW) & (path <= HIGH)).all()


def test_every_route_gives_the_same_search(tmp_path):
    options = {"initial_probes": OWN, "gravity": lambda j: 3 / j, "time_step": 0.7}
    plain = classic(**options).fit(hill, BOX)
    with ThreadPoolExecutor(2) as threads:
        assert_same_fit(classic(executor=threads, **options).fit(hill, BOX), plain)
    assert_same_fit(classic(n_jobs=2, **options).fit(as_native(hill), BOX), plain)
    assert_same_fit(classic(vectorized=True, **options).fit(lambda x: hill(x.T), BOX), plain)

    calls = Recorder(hill)
    journal = cfo.Journal(tmp_path / "runs.sqlite", "hill")
    classic(journal=journal, max_evaluations=100, **options).fit(calls, BOX)
    resumed = classic(journal=journal, **options).fit(calls, BOX)
    assert resumed.n_replayed_ == 100 and len(set(calls.keys)) == len(calls)
    np.testing.assert_array_equal(resumed.history_, plain.history_)


def test_own_probes_by_name_are_designs():
    seen = []

    def model(r, turns, metal, load):
        seen.append({"r": r, "turns": turns, "metal": metal})
        return turns / r

    bounds = {
        "r": cfo.Range(1, 1e4, log=True),
        "turns": cfo.Range(1, 9, step=2),
        "metal": cfo.Choice(["tin", "zinc", "lead"]),
        "load": 3.0,
    }
    probes = [{"metal": "lead", "r": 30, "turns": 7}, {"r": 1e4, "turns": 1, "metal": "tin"}]
    classic(initial_probes=probes, max_steps=3).fit(model, bounds)
    assert seen[:2] == [probe | {"r": pytest.approx(probe["r"], rel=1e-14)} for probe in probes]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial_probes": [[0, 0, 1], [0, 9, 1]]}, r"initial_probes\[1\]\[1\] must be within"),
        ({"initial_probes": [[0, 0, 1], [0, np.nan, 1]]}, r"initial_probes\[1\]\[1\] must be"),
        ({"initial_probes": OWN.T}, r"initial_probes\[0\] must have shape \(3,\)"),
        ({"initial_probes": OWN[0]}, r"initial_probes\[0\] must have shape \(3,\)"),
        ({"initial_probes": OWN[:1]}, "initial_probes must have from 2 to"),
        ({"initial_probes": None}, "initial_probes must be 'lines', "),
        ({"initial_probes": 48}, "initial_probes must be 'lines', "),
        ({"initial_probes": "gird"}, "initial_probes must be one of .* Did you mean 'grid'"),
        ({"initial_probes": OWN, "gammas": 0.5}, "gammas must be None unless"),
        ({"initial_probes": "grid", "probes_per_dimension": 4}, "probes_per_dimension must be No"),
        ({"initial_probes": OWN, "n_probes": 8}, "n_probes must be None, or the 7 rows"),
        ({"initial_probes": "grid", "n_probes": 30}, "n_probes must .* such as 27 or 64, got 30"),
        ({"initial_probes": "diagonal", "n_probes": 1}, "n_probes must be an integer from 2"),
        ({"n_probes": 48}, "n_probes must be None with initial_probes='lines'"),
        ({"gravity": np.inf}, "gravity must be a finite number, got inf"),
        ({"gravity": "2"}, "gravity must be a finite number, got '2'"),
        ({"gravity": lambda j: np.nan if j == 40 else 2}, r"gravity\(40\) must be a finite number"),
        ({"gravity": 1e300, "time_step": 1e10}, r"gravity \* time_step\*\*2 must be a finite"),
        ({"time_step": 0}, "time_step must be a finite number above 0"),
    ],
)
def test_bad_input_is_refused_before_any_evaluation(options, message):
    calls = Recorder(hill)
    with pytest.raises((TypeError, ValueError), match=message):
        classic(**options).fit(calls, BOX)
    assert len(calls) == 0


def test_a_grid_in_many_variables_is_refused():
    with pytest.raises(ValueError, match="initial_probes must not be 'grid' in 30 variables"):
        classic(initial_probes="grid").fit(sum, [(0, 1)] * 30)


@pytest.mark.parametrize("stop", [{}, {"max_evaluations": 30}])
@pytest.mark.parametrize("func", [hill, as_native(hill)])
def test_the_result_says_when_x0_beat_every_probe(func, stop):
    def message(x0, **options):
        return classic(max_steps=5, **stop, **options).fit(func, BOX, x0=x0).result_.message

    peak = [1.1, 0.44, 2]
    assert "x0 beat every probe" in message(peak)
    assert "x0" not in message(LOW)
    assert "x0" not in message(peak, initial_probes=[peak, LOW])


def test_own_probes_can_be_shown_cloned_and_pickled():
    fit = classic(initial_probes=OWN).fit(hill, BOX)
    assert "initial_probes=array(" in repr(fit)
    assert_same_fit(pickle.loads(pickle.dumps(fit)).clone().fit(hill, BOX), fit)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--initial-probes grid --n-probes 16", {"initial_probes": "grid", "n_probes": 16}),
        ("--gravity -1e-3 --time-step 0.5", {"gravity": -1e-3, "time_step": 0.5}),
        ("--initial-probes probes.csv", {"initial_probes": [[1, -2.5], [0.5, 3], [-4, 0]]}),
        ("--saturation-window 5 --beta 1", {"saturation_window": 5, "beta": 1}),
        ("--saturation-window none --max-steps 40", {"max_steps": 40}),
    ],
)
def test_flags(flags, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("cfo._cli.run.write_report", lambda *_: [])
    (tmp_path / "probes.csv").write_text("x2,x1\n-2.5,1\n3,0.5\n0,-4\n")
    assert main(["run", "F16", "--classic", "--quiet", "--out", "out", *flags.split()]) == 0
    problem = cfo.benchmarks.get("F16")
    expected = classic(keep_trajectories=True, **options).fit(problem, problem.bounds)
    np.testing.assert_array_equal(cfo.load("out").trajectories_, expected.trajectories_)


def test_a_problem_file_takes_the_same_options(tmp_path):
    (tmp_path / "lab.toml").write_text(
        'goal = "maximize"\n[variables]\na = [0, 4]\nb = [0, 2]\n[optimizer]\nclassic = true\n'
        'initial_probes = [[1, 2], {b = 1, a = 3}]\nsaturation_window = "none"\ngravity = 0.5\n'
    )
    with cfo.load_problem(tmp_path / "lab.toml").start() as search:
        assert search.ask() == [{"a": 1, "b": 2}, {"a": 3, "b": 1}]


@pytest.mark.parametrize(("gravity", "has_stalled"), [(0, True), (2, False)])
def test_a_run_without_any_gain_says_so(gravity, has_stalled):
    fit = cfo.CFOptimizer.classic(gravity=gravity, max_steps=20, maximize=False)
    fit.fit(lambda x: ((x - 0.3) ** 2).sum(), [(-1, 1)] * 2)
    assert ("no step improved" in fit.result_.message) == has_stalled
