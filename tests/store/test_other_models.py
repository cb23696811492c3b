"""Runs of changed code, or of another model's journal, are a hint until one run confirms them."""

import math
import sys
import warnings

import numpy as np
import pytest

import cfo
from cfo._cli.main import main

BOUNDS = {"width": (1, 5), "depth": (0.5, 5)}
SPECIFICATION = {"value": "mass", "constraints": "stress <= 2", "max_evaluations": 30}
SOURCE = """
LOAD = 8.0
calls = []
def helper(width, depth):
    return width * depth**2
def plate(width, depth, temp=0):
    calls.append((width, depth))
    return {"mass": width + 2 * depth, "stress": (LOAD + temp) / helper(width, depth)}
"""
RENAMED = ("helper", "modulus")
HEAVIER = ("8.0", "16.0")
pytestmark = pytest.mark.filterwarnings("ignore::cfo.CFOWarning")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def search(*edits, **options):
    """Returns the result, the runs that it took, and the true outputs at its design."""
    source, namespace = SOURCE, {"__name__": "__main__"}
    for edit in edits:
        source = source.replace(*edit)
    exec(compile(source, "model.py", "exec"), namespace)
    plate, bounds = namespace["plate"], options.pop("bounds", BOUNDS)
    result = cfo.minimize(plate, bounds, **{"journal": "j", **SPECIFICATION, **options})
    return result, len(namespace["calls"]), plate


def assert_is_true(result, plate):
    assert result.success and result.outputs == plate(**result.variables)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"cases": {"temp": [0, 3]}},
        {"value": ["mass", "stress"]},
        {"batch_size": 4},
        {"tolerances": {"depth": 0.01}, "min_yield": 0.9, "max_evaluations": 80},
    ],
    ids=str,
)
class TestChangedCode:
    @pytest.mark.slow
    def test_a_renamed_helper_costs_one_design(self, options):
        first, paid, _ = search(**options)
        again, count, _ = search(RENAMED, **options)
        assert count == (len(first.cases) or 1)
        assert again.nfev <= options.get("max_evaluations", 30)
        assert again.variables == first.variables and "same outputs" in again.warnings[0]
        assert search(RENAMED, **options)[1] == search(**options)[1] == 0
        assert len(cfo.read_journal("j").fun) == paid + count

    @pytest.mark.slow
    def test_other_outputs_set_the_runs_aside_until_the_change_is_undone(self, options):
        first, paid, _ = search(**options)
        result, count, plate = search(HEAVIER, **options)
        assert result.nfev == count <= options.get("max_evaluations", 30)
        temp = {"temp": 3} if result.cases else {}
        stresses = [case["stress"] for case in result.cases.values()] or [result.outputs["stress"]]
        assert max(stresses) == plate(**result.variables, **temp)["stress"]
        assert "cannot be the answer" in result.warnings[0]
        assert cfo.load("j").result_ == result
        assert np.isnan(cfo.read_journal("j").fun[:paid]).all()
        again, count, _ = search(HEAVIER, **options)
        assert (count, again.variables, again.nfev) == (0, result.variables, result.nfev)
        undone, count, _ = search(**options)
        assert (count, undone.variables, undone.warnings) == (0, first.variables, [])


def test_a_renamed_helper_leaves_a_longer_search_as_it_would_have_been():
    search()
    longer, count, _ = search(RENAMED, max_evaluations=50)
    assert (count, longer) == (21, search(journal=None, max_evaluations=50)[0])


@pytest.mark.slow
def test_each_edit_of_many_costs_one_run_at_most_before_the_search():
    search()
    search(HEAVIER)
    assert search(HEAVIER, RENAMED)[1] == 1
    for load in ("9.0", "10.0", "11.0"):
        result, count, plate = search(("8.0", load))
        assert count == 30
        assert_is_true(result, plate)


def test_a_changed_specification_pays_for_the_confirmation_from_its_budget():
    search()
    result, count, plate = search(RENAMED, constraints="stress <= 3", max_evaluations=10)
    assert result.nfev == count == 10
    assert search(RENAMED, constraints="stress <= 3", max_evaluations=10)[:2] == (result, 0)
    assert_is_true(result, plate)


def test_a_budget_of_one_gives_the_confirmation_itself():
    first = search()[0]
    result, count, _ = search(HEAVIER, max_evaluations=1)
    assert (count, result.nfev, result.variables, result.success) == (1, 1, first.variables, False)
    assert result.outputs["stress"] == 2 * first.outputs["stress"]


def test_a_design_that_now_fails_is_no_answer():
    first = search()[0]
    check = "    calls.append((width, depth))\n"
    result, count, plate = search((check, f"{check}    assert width > 1.7\n"), on_error="skip")
    assert first.variables["width"] < 1.7 < result.variables["width"]
    assert count == result.nfev and "now fails" in result.warnings[0]
    assert_is_true(result, plate)


def test_an_exception_in_the_confirmation_leaves_the_answer_unconfirmed():
    search()
    with pytest.raises(NameError) as caught:
        search(("(LOAD + temp)", "LAOD"))
    assert "unconfirmed" in caught.value.cfo_result.message
    assert search()[1] == 0


def test_runs_outside_the_bounds_are_confirmed_once_they_serve():
    search()
    search(HEAVIER, bounds={"width": (6, 9), "depth": (0.5, 5)})
    result, _, plate = search(HEAVIER, bounds={"width": (1, 9), "depth": (0.5, 5)})
    assert_is_true(result, plate)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edit", "is_same"), [(RENAMED, True), (("width + 2", "width + 3"), False)]
)
def test_under_noise_outputs_agree_within_that_noise(edit, is_same):
    noise = ("calls = []", "calls = []\nimport random\nrandom.seed(SEED)")
    noisy = ('"mass": ', '"mass": random.gauss(0, 0.01) + ')
    options = {"noisy": True, "max_evaluations": 120}
    search(noise, noisy, ("SEED", "1"), **options)
    assert search(noise, noisy, ("SEED", "2"), edit, **options)[1] == (1 if is_same else 120)


def test_the_published_method_runs_no_other_point_and_says_so():
    search(method="cfo")
    result, count, _ = search(HEAVIER, method="cfo")
    assert count == 0 and "unconfirmed" in result.message and "unconfirmed" in result.warnings[-1]
    assert 'class="verdict bad"' in cfo.report("j").read_text("utf-8")
    assert search(method="cfo")[0].warnings == []
    assert 'class="verdict"' in cfo.report("j").read_text("utf-8")


def coarse(width, depth):
    return {"mass": width + 2 * depth, "stress": 7 / (width * depth**2)}


def fine(width, depth):
    return {"mass": width + 2 * depth, "stress": 8 / (width * depth**2)}


def copy_of_coarse(width, depth):
    return {"mass": 2 * depth + width, "stress": 7 / width / depth**2}


@pytest.mark.parametrize("journal", [None, "fine"])
class TestKnownJournals:
    def test_a_coarse_model_gives_the_start_and_never_the_answer(self, journal):
        start = cfo.minimize(coarse, BOUNDS, journal="coarse", **SPECIFICATION)
        seen = []
        options = SPECIFICATION | {"known": "coarse", "journal": journal}
        result = cfo.minimize(fine, BOUNDS, callback=seen.append, **options)
        assert_is_true(result, fine)
        assert result.nfev == 30 and result.fun == pytest.approx(3 * 4 ** (1 / 3))
        assert "known rows are another model's" in result.message
        assert all(one.outputs == fine(**one.variables) for one in seen)
        if journal:
            assert cfo.read_journal(journal).x[0].tolist() == start.x.tolist()
            assert cfo.minimize(fine, BOUNDS, **options) == result
            assert_is_true(cfo.minimize(fine, BOUNDS, journal=journal, **SPECIFICATION), fine)
            assert_is_true(cfo.load(journal).pick(constraints="stress <= 2.5"), fine)

    def test_the_same_outputs_make_all_its_runs_count(self, journal):
        first = cfo.minimize(coarse, BOUNDS, journal="coarse", **SPECIFICATION)
        options = SPECIFICATION | {"known": "coarse", "journal": journal, "max_evaluations": 1}
        result = cfo.minimize(copy_of_coarse, BOUNDS, **options)
        assert (result.nfev, result.variables) == (1, first.variables)
        assert "unconfirmed" not in " ".join(result.warnings)


def test_with_ask_and_tell_the_result_and_the_report_say_unconfirmed():
    cfo.minimize(coarse, BOUNDS, journal="coarse", **SPECIFICATION)
    optimizer = cfo.HybridOptimizer(maximize=False, journal="lab")
    for known in ("coarse", None):  # the journal remembers where its known rows came from
        with optimizer.start(BOUNDS, value="mass", constraints="stress <= 2", known=known) as lab:
            designs = lab.ask(2)
            lab.tell([fine(**design) for design in designs], designs)
            assert "unconfirmed" in lab.result.message and "unconfirmed" in lab.result.warnings[-1]
        page = cfo.report("lab").read_text("utf-8")
        assert 'class="verdict bad"' in page and "is unconfirmed" in page
        assert "unconfirmed" in cfo.load("lab").pick("width <= 4").message


def test_the_command_confirms_an_edited_file(tmp_path):
    command = ["run", "m.py:plate", "--bounds", "width=1:5", "depth=0.5:5", "--out", "o"]
    command += ["--minimize", "--value", "mass", "--constraint", "stress <= 2", "--budget", "20"]
    for source, runs in (
        (SOURCE, 20),
        (f"{SOURCE}# a comment", 21),
        (SOURCE.replace(*HEAVIER), 41),
    ):
        (tmp_path / "m.py").write_text(source)
        assert main(command) == 0
        assert len(cfo.read_journal("o/journal.sqlite").fun) == runs
    result = cfo.load("o").result_
    width, depth = result.x
    assert result.outputs["stress"] == 16 / (width * depth**2)
    assert result.warnings[0].startswith("m.py has changed")


def test_the_best_runs_files_are_those_of_todays_model(tmp_path):
    for offset in (1, 2):
        program = f"import sys; y = float(sys.argv[1]) + {offset}; print(y, file=open('y', 'w'))"
        (tmp_path / "solve.py").write_text(f"{program}; print(y)")
        command = [sys.executable, "-S", "{here}/solve.py", "{a}"]
        simulator = cfo.Simulator(command, ["a"], here=tmp_path, best=tmp_path / "best")
        result = cfo.minimize(simulator, [(0, 1)], journal="j", x0=[0], max_evaluations=2)
        assert result.fun == float((tmp_path / "best" / "y").read_text()) == offset


def test_warnings_are_in_the_result_the_journal_and_the_report():
    def model(a):
        return {"y": np.array([]) if a > 0.6 else np.array([a]), "z": -a}

    def stop(result):
        if result.warnings:
            assert cfo.load("j").result_.warnings == result.warnings  # while it is running
        return bool(result.warnings)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = cfo.minimize(model, {"a": (0, 1)}, value="sum(y) + z", journal="j", callback=stop)
    assert result.warnings == [str(one.message) for one in caught] != []
    assert cfo.load("j").result_.warnings == result.warnings and math.isfinite(result.fun)
    assert cfo.report("j").read_text("utf-8").count('<p class="warning">') == len(caught)
