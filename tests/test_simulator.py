"""External programs: templates, output readers, failures and process trees."""

import math
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import SQUARE, assert_same_fit, is_running, needs_posix, wait_until
from hypothesis import given
from hypothesis import strategies as st

import cfo
from cfo import Output, Simulator, SimulatorError
from cfo._simulator.template import rounded

finite = st.floats(allow_nan=False, allow_infinity=False)


@pytest.fixture
def program(tmp_path):
    """Builds a simulator of one variable, x, from Python code."""

    def build(code, *arguments, variables=("x",), **options):
        (tmp_path / "model.py").write_text("import os, sys, time\n" + code)
        command = [sys.executable, "-S", "{here}/model.py", *(arguments or ["{x}"])]
        return Simulator(command, variables, here=tmp_path, scratch="scratch", **options)

    return build


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("step 1\nstep 2\ngain = -3.5 dB\n", -3.5),
        (" 1.5D+02", 150),
        ("1.5d-2", 0.015),
        (" 0.25-101", 0.25e-101),
        ("1.0E+00-2.5E+00", -2.5),
        ("7 for S11 in run_2", 7),
        ("done: .5.", 0.5),
        ("a, 1, 2", 2),
        ("3.5dB", 3.5),
        ("\N{MINUS SIGN}4", -4),
        ("2.5\nINFO: banana", 2.5),
        ("1.25,2.5", 2.5),
    ],
)
def test_the_last_number(text, value):
    assert Output().read(text) == value


@pytest.mark.parametrize(
    "text",
    [
        "",
        "none",
        "1 NaN",
        "1 -nan",
        "1 -nan(ind)",
        "1\n*****\n",
        "1 Infinity",
        "1 -1.#IND00",
        "1 1e999",
        "3,5",
    ],
)
def test_a_bad_last_number_never_falls_back(text):
    with pytest.raises(ValueError):
        Output().read(text)


@pytest.mark.parametrize("pattern", [r"GAIN =\s*(\S+)", r"GAIN =\s*([-+.\dD]+)", "GAIN"])
def test_patterns(pattern):
    output = Output(pattern=pattern)
    assert output.read("GAIN = 1.0\nGAIN = 1.5D+02 dB\nTIME = 9\n") == 150
    for last in ("GAIN = NaN", "GAIN =*****", "GAIN = -nan"):
        with pytest.raises(ValueError, match="not a usable number"):
            output.read(f"GAIN = 1.0\n{last}\nTIME = 9\n")
    with pytest.raises(ValueError, match="nothing matches"):
        output.read("TIME = 9")


def test_a_group_may_not_cut_an_exponent_off():
    with pytest.raises(ValueError, match="cuts 'D-01' off"):
        Output(pattern=r"MASS = ([-+\d.eE]+)").read("MASS = 1.5D-01")


@given(
    st.text(), finite, st.sampled_from(["{!r}", "{:.17e}", "{:.17E}", "{:+30.17g}"]), st.booleans()
)
def test_any_printed_number_reads_back(noise, value, form, fortran):
    printed = form.format(value).replace("E", "D" if fortran else "E")
    assert Output().read(f"{noise}\nvalue: {printed} units\n") == value


@given(
    st.text() | st.text("0123456789.,+-*eEdDnaNif# \n="),
    st.sampled_from([None, "=", r"=(.*)", "(n)?="]),
)
def test_any_text_gives_a_finite_number_or_a_value_error(text, pattern):
    try:
        value = Output(pattern=pattern).read(text)
    except ValueError as error:
        assert "number" in str(error) or "matches" in str(error)
    else:
        assert math.isfinite(value)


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


@needs_posix
def test_a_timeout_ends_the_whole_tree(program, tmp_path):
    code = (
        "import subprocess\n"
        "kids = [subprocess.Popen(['sleep', '600'], start_new_session=s).pid for s in (0, 1)]\n"
        "print(os.getpid(), *kids, flush=True); time.sleep(600)"
    )
    with pytest.raises(SimulatorError, match="timeout=3 seconds"):
        program(code, timeout=3)([0])
    (folder,) = (tmp_path / "scratch").iterdir()
    pids = [int(pid) for pid in (folder / "cfo-stdout.txt").read_text().split()]
    assert len(pids) == 3
    wait_until(lambda: not any(map(is_running, pids)))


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
