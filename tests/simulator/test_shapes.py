"""A reading keeps its shape from run to run, and the best run shows where its numbers stood."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import needs_posix, needs_proc

import cfo
from cfo import Output, Simulator
from cfo._cli.main import main
from cfo._warnings import Gathering, Warner

FAILED = " meas tran trise trig v(out) val=0.1 rise=1 targ v(out) val=0.9 rise=1 failed!\n"
RISE = "trise               =  2.195962e-03 targ=  2.301857e-03 trig=  1.058944e-04\n"


def read_runs(texts, **options):
    """As a fit does, with one warner for all of its runs."""
    output, warner = Output(**options), Warner()
    for text in texts:
        with Gathering(warnings := []):
            output.read(text)
        warner.pass_on(warnings)


def cases(count):
    return json.dumps({"cases": [{"m": 1.5}] * count})


@pytest.mark.parametrize(
    ("texts", "options", "words"),
    [
        ([RISE * 3, RISE], {"pattern": "^trise", "all": True}, "3 times in one run and 1"),
        (
            [RISE, RISE * 3],
            {"pattern": r"trise += +(\S+)", "all": True},
            "1 times in one run and 3",
        ),
        (
            ["case 1 s = 2\ncase 2 s = 3\n", "case 2 s = 3\n"],
            {"pattern": "s =", "all": True},
            "2 t",
        ),
        (["c s\nup 1\ndown 2\n", "c s\nup 1\n"], {"column": "s", "all": True}, "2 times"),
        ([cases(3), cases(2)], {"key": "cases.m"}, "3 times"),
        (["a T\n1 2\n\nb c T\n1 2 3\n", "a T\n1 2\n"], {"column": "T"}, "'b, c, T' in one run"),
        (["final mass = 2\n", "initial mass = 1\n"], {"pattern": "mass"}, "after 'final'"),
        (["mass = 2 kg\n", "mass = 4 lb\n"], {"pattern": "mass"}, "before 'kg' .* before 'lb'"),
        (["g = 2\n", "g = 9 (unconverged)\n"], {"pattern": r"g = (\S+)"}, "'unconverged'"),
        (["g = 2\n", "g = 9*\n"], {"pattern": "g"}, r"before '\*'"),
        (["g = 4.05e-01\n", "g = 4.05"], {"pattern": "g"}, "the end of the file"),
        (["t g\n1 12.5\n", "t g\n1 12"], {"column": "g"}, "the end of the file"),
        (["iterations 7\nmass 2\n", "iterations 7\n"], {}, "after 'mass' .* after 'iterations'"),
    ],
)
def test_a_run_of_another_shape_gets_one_warning(texts, options, words):
    with pytest.warns(cfo.CFOWarning, match=words) as caught:
        read_runs(texts * 2, **options)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("line", "head", "options"),
    [
        ("{k}e-3 {k}.5\n", "t v\n", {"column": "v", "all": True}),
        ("{k}e-3 {k}.5\n", "", {"column": 2, "all": True}),
        ("{k} {k}.5\n", "", {"pattern": r"^\d+ (\S+)", "all": True}),
        ("t = {k}.25 v = {k}.5\n", "", {"pattern": "v =", "all": True}),
        ("iter {k} loss = {k}.5\n", "", {"pattern": "loss =", "all": True}),
        ("loss = {k}.5\n", "", {"pattern": "loss"}),
        ("step {k} loss = {k}.5 at node {k}\n", "", {"pattern": "loss"}),
        ("/tmp/cfo-a{k}/job: mass = {k}.5 run_{k}\n", "", {"pattern": "mass"}),
        ('{{"v": {k}}}\n', "", {"key": "v", "all": True}),
    ],
)
def test_what_really_varies_stays_quiet(line, head, options):
    texts = [head + "".join(line.format(k=k) for k in range(count)) for count in (5, 9, 3, 70)]
    read_runs(texts, **options)


@pytest.mark.parametrize("every", [False, True])
@pytest.mark.parametrize("pattern", ["^trise", r"^trise\s*=\s*(\S+)", r"^\s*trise\s+="])
@pytest.mark.parametrize(
    "failure",
    [
        FAILED,
        "Error: measure  trise  trig(TARG) : out of interval\n",
        "Measurement trise FAIL'ed\n",
    ],
)
def test_a_later_line_with_the_label_and_a_failure_counts(failure, pattern, every):
    with pytest.raises(ValueError, match=r"a result for .* failed"):
        Output(pattern=pattern, all=every).read(RISE + failure)


def test_other_failures_do_not_count():
    text = FAILED + RISE + FAILED.replace("trise", "trise2") + "trise checks: 0 failed\n"
    text += "trise failure index = 0.4\nspec trise > 20: FAIL\nWrote trise; failed elements: 0\n"
    assert Output(pattern=r"^trise +=").read(text) == 2.195962e-03


@pytest.fixture
def program(tmp_path):
    def build(code, variables=None, **options):
        (tmp_path / "m.py").write_text("import sys\nx = float(sys.argv[1])\n" + code)
        command = ["{python}", "-S", "{here}/m.py", *(f"{{{n}}}" for n in variables or "x")]
        return Simulator(command, variables or ["x"], here=tmp_path, scratch="s", **options)

    return build


@pytest.mark.parametrize(
    ("code", "output"),
    [
        ("for k in range(3 if x > 0.2 else 1): print('s =', x + k)", Output(pattern="s =")),
        (
            "for k in range(90 if x > 0.2 else 9): print(k, x + k)",
            Output(column=2, all=True),
        ),
    ],
    ids=["the last of three corners", "a curve that ends early"],
)
def test_a_winner_with_fewer_numbers_is_named_as_long_as_it_wins(program, tmp_path, code, output):
    simulator = program(code, outputs={"s": output}, value="max(s)", best="best")
    options = {"probes_per_dimension": 8, "gammas": 0.5, "max_evaluations": 8, "method": "cfo"}
    for _ in range(2):
        with pytest.warns(cfo.CFOWarning, match="best run has [19] of the numbers for s, where 6"):
            cfo.minimize(simulator, [(0, 1)], journal=tmp_path / "j", **options)


def test_a_resumed_fit_remembers_the_shape(program, tmp_path):
    simulator = program("print('mass', x, 'kg' if x > 0.5 else 'lb')", value=Output(pattern="mass"))
    options = {"journal": tmp_path / "j", "max_evaluations": 1}
    cfo.minimize(simulator, [(0.6, 1)], **options)
    with pytest.warns(cfo.CFOWarning, match="'kg' in one run and before 'lb'"):
        cfo.minimize(simulator, [(0, 0.4)], **options)


def test_a_choice_beside_the_number_is_meant_to_change(program):
    bounds = {"x": (0, 1), "m": cfo.Choice(["steel", "oak"])}
    simulator = program("print(sys.argv[2], 'mass', x)", bounds, value=Output(pattern="mass"))
    assert [simulator(x=0.5, m=metal) for metal in ("steel", "oak")] == [0.5, 0.5]


@pytest.mark.parametrize("flags", ["", "--out out", "--out out --jobs 2"])
def test_the_best_runs_lines_are_shown(tmp_path, monkeypatch, capsys, flags):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(
        'goal = "minimize"\nvariables.n = { values = [3, 1, 2] }\n[objective]\npattern = "mass"\n'
        """command = ["{python}", "-Sc", "print('<total> mass =', {n}.5, 'kg')"]"""
    )
    for _ in range(2 if flags else 1):
        assert main(f"run p.toml {flags}".split()) == 0
        assert "Read from     value: <total> mass = 1.5 kg\n" in capsys.readouterr().out
    assert not flags or "&lt;total&gt; mass = 1.5 kg" in Path("out/report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("every", [False, True])
def test_ngspices_failed_corners_do_not_drop_out(tmp_path, every):
    (tmp_path / "c.cir").write_text(
        "rc\nV1 in 0 PULSE(0 1 0 1n 1n 1 2)\nR1 in out {r}\nC1 out 0 1u\n.control\n"
        "foreach c 1u 4u 9u\nalter C1 $c\ntran 10u 5m\n"
        "meas tran trise trig v(out) val=0.1 rise=1 targ v(out) val=0.9 rise=1\nend\n"
        "wrdata w.txt v(out)\nquit\n.endc\n.end\n"
    )
    outputs = {"trise": Output(pattern="^trise", all=every), "v": Output(file="w.txt", column=2)}
    simulator = Simulator(
        ["ngspice", "-b", "c.cir"], ["r"], templates={"c.cir": "c.cir"}, outputs=outputs,
        here=tmp_path, scratch="s",
    )  # fmt: skip
    found = simulator(r=200.0)
    assert np.max(found["trise"]) == pytest.approx(200 * 9e-6 * np.log(9), rel=1e-3)
    assert found["v"] == pytest.approx(1 - np.exp(-5e-3 / (200 * 9e-6)), rel=1e-3)
    with pytest.raises(cfo.SimulatorError, match=r"a result for '\^trise' failed"):
        simulator(r=1000.0)


@pytest.mark.parametrize("word", ["1.5-3", "-7.-1", "2.3+2", ".5-12", "1.234567+5", "7.\u22121"])
@pytest.mark.parametrize("pattern", ["E =", r"E = ([-\d]*\.\d*)", None])
def test_nastrans_exponents_are_not_dropped_in_silence(word, pattern):
    with pytest.warns(cfo.CFOWarning, match="power of ten"):
        Output(pattern=pattern).read(f"E = {word}\n")


def test_touching_columns_are_no_exponent():
    assert Output(pattern="E =").read("E = 1.5-3.25\n") == 1.5


@pytest.mark.parametrize("options", [{}, {"column": 1}, {"key": "a"}])
@pytest.mark.parametrize("kind", ["raw", "npy", "h5", "xlsx", "fortran", "doubles"])
def test_a_binary_file_is_refused(tmp_path, kind, options):
    doubles = np.random.default_rng(0).normal(size=40).tobytes()
    data = {
        "raw": b"Title: rc\nNo. Points: 40\nBinary:\n" + bytes(320),
        "npy": b"\x93NUMPY\x01\x00v\x00{'descr': '<f8', 'shape': (40,), }\n" + bytes(320),
        "h5": b"\x89HDF\r\n\x1a\n 17",
        "xlsx": b"PK\3\4 sheet1.xml",
        "fortran": b"\x10\0\0\0" + doubles[:16] + b"\x10\0\0\0",
        "doubles": doubles,
    }
    (tmp_path / "f").write_bytes(data[kind])
    with pytest.raises(ValueError, match="This file is binary"):
        Output(file="f", **options).read_file(tmp_path / "f")


@pytest.mark.parametrize(
    "data", [b"title " + bytes(80) + b"\n2.5\n", b"2.5\0\0\0", "2.5\n".encode("utf-16"), b"\f\a2.5"]
)
def test_text_with_control_characters_is_read(tmp_path, data):
    (tmp_path / "f").write_bytes(data)
    assert Output(file="f").read_file(tmp_path / "f").value == 2.5


def deck(tmp_path, field, value):
    (tmp_path / "in").write_text(field)
    command = ["{python}", "-Sc", "print(1)"]
    options = {"templates": {"d": "in"}, "here": tmp_path, "scratch": "s", "keep": True}
    Simulator(command, ["k"], **options)(k=value)
    return next(tmp_path.glob("s/*/d")).read_text()


@pytest.mark.parametrize(
    ("value", "text"), [(1e-05, "1.0e-05"), (-2e22, "-2.0e+22"), (3.0, "3.0"), (1.5e-7, "1.5e-07")]
)
def test_a_real_number_has_a_decimal_point(tmp_path, value, text):
    assert deck(tmp_path, "{k}", value) == text


@pytest.mark.parametrize(
    ("spec", "value"), [("8.4g", 3.0), ("<10.3G", 1e-5), ("8.0e", 0.2), ("24", 1e-5), ("08g", 7.0)]
)
def test_a_fixed_width_without_a_point_gets_a_cure_that_works(tmp_path, spec, value):
    with pytest.warns(cfo.CFOWarning, match="no decimal point") as caught:
        deck(tmp_path, f"{{k:{spec}}}", value)
    shutil.rmtree(tmp_path / "s")
    assert "." in deck(tmp_path, str(caught[0].message).split()[-1].rstrip("."), value)


LAUNCHER = """
import subprocess
solver = "import time; f = open('r', 'w'); print(1, file=f, flush=True); time.sleep({}); print(2, file=f)"
subprocess.Popen([sys.executable, '-Sc', solver], start_new_session={})
import os, time
while not (os.path.exists('r') and os.path.getsize('r')): time.sleep(0.01)
"""  # noqa: E501


@pytest.mark.parametrize("is_detached", [False, pytest.param(True, marks=needs_proc)])
def test_a_solver_that_was_left_running_is_not_silent(program, is_detached):
    simulator = program(LAUNCHER.format(3, is_detached), value=Output(file="r"))
    with pytest.warns(cfo.CFOWarning, match="programs that it had started were left running"):
        simulator([0])
    simulator = program(LAUNCHER.format(3, is_detached), value=Output(file="r", pattern="end"))
    with pytest.raises(cfo.SimulatorError, match="left running"):
        simulator([0])


def test_a_helper_that_ends_at_once_is_waited_for(program):
    assert program(LAUNCHER.format(0, False), value=Output(file="r"))([0]) == 2


@needs_posix
def test_a_queued_jobs_number_is_never_the_value(tmp_path, program, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")  # before a real queue's programs
    for name in ("sbatch", "qsub"):
        (tmp_path / name).write_text("#!/bin/sh\necho 4711; echo 2.5 > r")
        (tmp_path / name).chmod(0o755)
    options = {"here": tmp_path, "scratch": "s"}
    for command in (["sbatch"], ["sbatch", "--parsable", "--wait"], ["qsub"]):
        with pytest.raises(ValueError, match="--wait"):
            Simulator([*command, "{x}"], ["x"], **options)
    with pytest.warns(cfo.CFOWarning, match="--wait"):
        Simulator(["sbatch", "{x}"], ["x"], value=Output(file="r"), **options)([0])
    assert Simulator(["sbatch", "-W", "{x}"], ["x"], value=Output(file="r"), **options)([0]) == 2.5
    for line in ("Submitted batch job 4711", "Job <4711> is submitted to queue <normal>."):
        with pytest.raises(cfo.SimulatorError, match="--wait"):
            program(f"print({line!r})")([0])
