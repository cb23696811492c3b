"""External programs: templates, output readers, failures and process trees."""

import os
import shutil
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from helpers import SQUARE, assert_same_fit, is_running, wait_until
from hypothesis import given
from hypothesis import strategies as st

import cfo
from cfo import Output, Simulator, SimulatorError
from cfo._simulator.template import rounded, shortened

finite = st.floats(allow_nan=False, allow_infinity=False)


@pytest.fixture
def program(tmp_path):
    """Builds a simulator of one variable, x, from Python code."""

    def build(code, *arguments, variables=("x",), **options):
        (tmp_path / "model.py").write_text("import os, sys, time\n" + code)
        command = ["{python}", "-S", "{here}/model.py", *(arguments or ["{x}"])]
        return Simulator(command, variables, here=tmp_path, scratch="scratch", **options)

    return build


def test_values_keep_full_precision_and_stay_text(program, tmp_path):
    code = "assert sys.argv[2:] == ['$(touch a); *', '3', '{x}']\n"
    code += "assert len(os.listdir()) == 2\nprint(sys.argv[1])"
    simulator = program(
        code, "{x}", "$(touch a); *", "{n}", "{{x}}", variables=["x", "n"], integers=["n"]
    )
    assert simulator([0.1 + 0.2, 3.0]) == 0.1 + 0.2
    assert list((tmp_path / "scratch").iterdir()) == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_a_deck_keeps_its_bytes_around_the_fields(program, tmp_path, encoding):
    (tmp_path / "Decks").mkdir()
    (tmp_path / "Decks" / "in.txt").write_bytes(
        'CM 90°\r\nGW{x:10.3f}{"a": {x}}\r\n'.encode(encoding)
    )
    expected = 'CM 90°\r\nGW    -1.250{"a": -1.25}\r\n'.encode(encoding.removesuffix("-sig"))
    code = f"assert sys.stdin.buffer.read() == open('deck', 'rb').read() == {expected!r}\nprint(1)"
    simulator = program(code, "go", templates={"deck": "decks\\IN.txt"}, stdin="deck")
    assert simulator([-1.25]) == 1
    with pytest.raises(SimulatorError, match="does not fit the 10 columns"):
        simulator([1e7])


@given(
    finite, st.lists(st.sampled_from([".0f", "9.4f", "+.2E", ".3g", "*>8.1f", ".1%"]), min_size=1)
)
def test_a_rounded_value_is_written_as_the_value_is(value, formats):
    plain = rounded(value, formats)
    assert [format(plain, spec) for spec in formats] == [format(value, spec) for spec in formats]


@pytest.mark.slow
def test_no_deck_is_paid_for_twice(make, program, tmp_path):
    code = f"open({str(tmp_path / 'decks')!r}, 'a').write(sys.argv[1] + ' ')\n"
    simulator = program(code + "print(abs(float(sys.argv[1]) - 0.32))", "{x:.1f}")
    fit = make(cache=make.func is cfo.CFOptimizer).fit(simulator, [(0.04, 0.8)])
    decks = (tmp_path / "decks").read_text().split()
    assert len(set(decks)) == len(decks) == fit.n_evaluations_
    assert (fit.best_x_[0], fit.result_.status) == (0.3, cfo.Status.COMPLETED)


def test_constraints_come_from_the_same_run(program):
    code = "x = float(sys.argv[1]); open('r', 'w', encoding='utf-16').write(f'cost {x}\\n')"
    code += "; print('load', 2 * x)"
    limits = [Output(pattern="load", min=1, max=5)]
    simulator = program(code, value=Output(file="r"), constraints=limits)
    assert (simulator([4]), simulator([4]).constraints.tolist()) == (4, [3, -7])
    result = cfo.minimize(simulator, [(0, 4)], max_evaluations=25)
    assert result.success and result.fun == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("code", "options", "words"),
    [
        ("print(1); sys.exit('mesh is inside out')", {}, "(?s)exit code 1.*mesh is inside out"),
        ("print(1, 'NaN')", {}, "'NaN' is not a usable number"),
        ("print(1)", {"value": Output(file="result.txt")}, "did not write result.txt"),
        (
            "print(1); open('r', 'w').write('mass 2')",
            {"value": Output(file="r"), "constraints": [Output(pattern="mass", max=3)]},
            "It is in r: .*\nThe end of its output:\n    1\n",
        ),
    ],
)
def test_a_failure_shows_its_cause_and_keeps_its_folder(program, code, options, words):
    with pytest.raises(SimulatorError, match=words) as caught:
        program(code, **options)([0])
    assert (Path(str(caught.value).rpartition("kept: ")[2]) / "cfo-stdout.txt").read_text()[
        0
    ] == "1"


def test_only_so_many_failed_folders_are_kept(program, tmp_path):
    simulator = program("sys.exit(1)", failures="failed")
    assert not cfo.minimize(simulator, [(0, 1)], max_evaluations=22, on_error="skip").success
    assert [len(list((tmp_path / name).iterdir())) for name in ("failed", "scratch")] == [20, 0]


SLEEPER = "subprocess.Popen([sys.executable, '-S', '-c', 'import time; time.sleep(600)']"


def printed_pids(folder):
    (scratch,) = (folder / "scratch").iterdir()
    return [int(pid) for pid in (scratch / "cfo-stdout.txt").read_text().split()]


def test_a_timeout_ends_the_whole_tree_with_no_other_program(program, tmp_path, monkeypatch):
    code = (
        "import subprocess\n"
        f"kids = [{SLEEPER}, start_new_session=s).pid for s in (0, 1)]\n"
        "print(os.getpid(), *kids, flush=True); time.sleep(600)"
    )
    monkeypatch.setenv("PATH", "")
    with pytest.raises(SimulatorError, match="timeout=3 seconds"):
        program(code, timeout=3)([0])
    assert len(printed_pids(tmp_path)) == 3
    wait_until(lambda: not any(map(is_running, printed_pids(tmp_path))))


def test_a_child_that_is_left_behind_ends_and_hides_no_failure(program, tmp_path):
    simulator = program(f"import subprocess; print({SLEEPER}).pid); sys.exit(3)")
    with pytest.raises(SimulatorError, match="exit code 3"):
        simulator([0])
    wait_until(lambda: not is_running(*printed_pids(tmp_path)))


def test_a_folder_that_cannot_be_kept_hides_no_failure(program, tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(SimulatorError, match=r"(?s)exit code 3.*folder is kept"):
        program("sys.exit(3)", failures="taken")([0])


def test_a_crash_is_named(program):
    windows = "os._exit(0xC0000005 - 2**32)", "an access violation, exit code 0xC0000005"
    code, words = windows if os.name == "nt" else ("os.kill(os.getpid(), 11)", "11: Segmentation")
    with pytest.raises(SimulatorError, match=words):
        program(code)([0])


def test_a_variable_named_python_wins():
    command = [sys.executable, "-c", "print({python})"]
    assert Simulator(command, ["python"])([2.5]) == 2.5


@given(finite)
def test_a_shortened_value_fits_and_stays(value):
    short = shortened(value)
    assert len(repr(short)) <= 20 and shortened(short) == short
    assert short == (value if len(repr(value)) <= 20 else pytest.approx(value, rel=1e-12, abs=0))


def test_no_value_outgrows_twenty_characters_and_the_result_holds_it(make, program):
    simulator = program("print(float(sys.argv[1][:20]))")
    fit = make(maximize=True, max_evaluations=3).fit(
        simulator, [(2e-5, 5.759e-05 * 1.01)], x0=[5.759000000000001e-05]
    )
    assert 5.759e-05 <= fit.best_fitness_ == pytest.approx(fit.best_x_[0], rel=1e-14)
    result = cfo.maximize(simulator, [(2e-5, 9e-5)], x0=[5.759000000000001e-05], max_evaluations=1)
    assert result.fun == result.x[0] == 5.759e-05


BAR = """\
*NODE, NSET=ALL
1, 0, 0, 0
2, 1, 0, 0
*ELEMENT, TYPE=SPRINGA, ELSET=S
1, 1, 2
*SPRING, ELSET=S

1.
*BOUNDARY
1, 1, 3
2, 2, 3
*STEP
*STATIC
*CLOAD
2, 1, {t}
*NODE PRINT, NSET=ALL
U
*END STEP
"""


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_calculix_reads_what_is_meant(tmp_path):
    (tmp_path / "bar").write_text(BAR)
    value = Output(file="job.dat", pattern=r"^ +2 +(\S+)")
    bar = Simulator(["ccx", "job"], ["t"], templates={"job.inp": "bar"}, value=value, here=tmp_path)
    assert bar([5.759000000000001e-05]) == pytest.approx(5.759e-05)  # a unit spring's stretch


@pytest.mark.parametrize(
    ("deck", "formula"),
    [
        ("R1 a b {r}\nR2 b 0 {2*r}", "line 2: {2\\*r}"),
        (".param r=1k\nR1 a b {r:.3f}\nR2 b 0 { r }", "line 3: { r }"),
        (".param r={r}\nR2 b 0 {2*r}", None),
        ("R1 a b {r}\nR2 b 0 {2*{r}}\nR3 b 0 {2*r2} {{r}} ${r/2}", None),
        ('{"r": {r}, "about": {"name": "r"}}', None),
        ("r = {r};\nPoint(1) = {r, 0, 0};", None),
    ],
)
def test_a_variable_in_braces_that_are_left_alone(program, tmp_path, deck, formula):
    (tmp_path / "deck").write_text(deck)
    warning = pytest.warns(cfo.CFOWarning, match=formula) if formula else nullcontext()
    with warning:
        simulator = program("print(1)", "go", variables=["r"], templates={"in": "deck"})
    assert simulator([1]) == 1


def test_a_simulator_that_is_called_by_hand_warns_once(program):
    simulator = program("print(sys.argv[1] + 'k')")
    with pytest.warns(cfo.CFOWarning) as caught:
        assert [simulator([1]), simulator([2])] == [1, 2]
    assert len(caught) == 1


def test_in_parallel(program):
    simulator = program(
        "print(sum(float(a) ** 2 for a in sys.argv[1:]))", "{x}", "{y}", variables=["x", "y"]
    )
    fit = cfo.CFOptimizer(max_evaluations=12)
    assert_same_fit(
        fit.clone().set_params(n_jobs=2).fit(simulator, SQUARE), fit.fit(simulator, SQUARE)
    )
    with pytest.raises(ValueError, match="bounds must have 2 pairs"):
        fit.fit(simulator, np.ones((3, 2)))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"command": "solver {x}"}, "must be a list"),
        ({"command": ["no-such-solver", "{x}"]}, "was not found"),
        ({"command": ["solver deck", "{x}"]}, "each argument as a text of its own"),
        ({"command": [sys.executable, "{X}"]}, "Did you mean 'x'"),
        ({"command": [sys.executable, "{x:d}"]}, "bad format"),
        ({"command": [sys.executable, "{x:10}"]}, "needs a precision"),
        ({"command": [sys.executable]}, "never sees the variable x"),
        ({"variables": ["x", "x"]}, "different names"),
        ({"variables": ["here"]}, "other than 'here'"),
        ({"integers": ["n"]}, "integers must"),
        ({"templates": {"in": "missing.txt"}}, "existing files"),
        ({"templates": ["in"]}, "templates must"),
        ({"templates": {"../in": os.devnull}}, "inside the scratch folder"),
        ({"value": Output(file="C:\\out.txt")}, "inside the scratch folder"),
        ({"stdin": "in"}, "stdin must be one of the templates"),
        ({"constraints": [Output()]}, "a min or a max"),
        ({"timeout": 0}, "timeout must"),
    ],
)
def test_mistakes_show_before_any_run(arguments, words):
    with pytest.raises((ValueError, TypeError), match=words):
        Simulator(**{"command": [sys.executable, "{x}"], "variables": ["x"], **arguments})
