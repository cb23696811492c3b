"""The machine's trouble ends a fit, and is never stored as a design's failure."""

import errno
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import SQUARE, Recorder, needs_posix, sq

import cfo
from cfo import Output, Simulator
from cfo._cli.main import main

FULL = OSError(errno.ENOSPC, "No space left on device")
LICENSED = """
import os, sys
with open(sys.argv[2] + "/calls", "a") as calls:
    calls.write(".")
    count = calls.tell()
if {}:
    print("FlexNet Licensing error:-15", file=sys.{})
    sys.exit({})
print("mass", (float(sys.argv[1]) - 0.3) ** 2)
"""


@pytest.fixture
def waits(monkeypatch):
    slept = []
    monkeypatch.setattr("cfo._simulator.runner.time.sleep", slept.append)
    return slept


@pytest.fixture
def build(tmp_path):
    def build(is_down="False", stream="stderr", code=1, **options):
        (tmp_path / "m.py").write_text(LICENSED.format(is_down, stream, code))
        command = ["{python}", "-S", "{here}/m.py", "{x}", "{here}"]
        return Simulator(command, ["x"], here=tmp_path, scratch="s", **options)

    return build


@pytest.fixture
def fit(tmp_path):
    def fit(model, budget, bounds=((0, 1),), **options):
        journal = cfo.Journal(tmp_path / "j", "the model")
        options |= {"on_error": "skip", "journal": journal, "max_evaluations": budget}
        return cfo.minimize(model, bounds, **options)

    return fit


@pytest.mark.parametrize(
    ("function", "name"),
    [
        ("shutil.copy2", "library"),
        ("pathlib.Path.write_bytes", "deck"),
        ("tempfile.mkdtemp", "s"),
    ],
)
def test_our_own_full_disk_stops_and_names_the_file(
    build, fit, tmp_path, monkeypatch, function, name
):
    (tmp_path / "library").write_text("1")
    simulator = build(copy=["library"], templates={"deck": "library"})
    fit(simulator, 2)

    def fail(*_, **__):
        raise OSError(*FULL.args)

    with monkeypatch.context() as patch:
        patch.setattr(function, fail)
        with pytest.raises(cfo.MachineError, match=f"{name} cannot be used: No space") as caught:
            fit(simulator, 4)
    assert (caught.value.cfo_result.nfev, caught.value.cfo_result.n_failed) == (2, 0)
    assert cfo.read_journal(tmp_path / "j").errors == [None] * 2
    assert fit(simulator, 4).n_failed == 0 and not any((tmp_path / "s").iterdir())


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("raise OSError(28, 'No space left on device')", "is full"),
        ("import sys; print(1); sys.stderr.write('tee: No space left on device')", "is full"),
        ("import absent_mesher", "lacks a module"),
        ("print('forrtl: Disk quota exceeded'); exit(38)", "is full"),
        pytest.param(
            "import os; exit(os.system('absent-solver') >> 8)", "could not start", marks=needs_posix
        ),
    ],
)
def test_a_programs_own_full_disk_or_missing_solver_stops(fit, tmp_path, code, words):
    with pytest.raises(cfo.MachineError, match=words):
        fit(Simulator(["{python}", "-c", code, "{x}"], ["x"], scratch=tmp_path), 5)
    assert len(cfo.read_journal(tmp_path / "j").x) == 0


@needs_posix
@pytest.mark.parametrize("is_portable", [False, True])
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_program_that_is_gone_stops(fit, tmp_path, monkeypatch, is_portable, n_jobs):
    (tmp_path / "solver").write_text("#!/bin/sh\necho 1")
    (tmp_path / "solver").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    simulator = Simulator(["solver", "{x}"], ["x"], portable=is_portable, scratch=tmp_path)
    (tmp_path / "solver").unlink()
    with pytest.raises(cfo.MachineError, match="solver"):
        fit(simulator, 5, n_jobs=n_jobs)
    assert len(cfo.read_journal(tmp_path / "j").x) == 0


def test_a_function_that_cannot_find_its_program_stops(fit):
    with pytest.raises(FileNotFoundError):
        fit(lambda x: subprocess.run(["absent-solver"]), 5)


@needs_posix
def test_a_program_that_did_not_compile_is_the_designs_failure(fit, tmp_path):
    simulator = Simulator(["sh", "-c", "./model {x}"], ["x"], scratch=tmp_path)
    assert fit(simulator, 2).n_failed == 2


def test_retry_on_sees_a_program_that_gave_up_half_way(tmp_path):
    command = ["{python}", "-Sc", "print('it f\\n1 0.0\\n\\nLicence lost')", "{x}"]
    options = {"retry_on": "Licence", "retries": 0, "scratch": tmp_path}
    with pytest.raises(cfo.MachineError, match="Licence lost"):
        Simulator(command, ["x"], value=Output(column="f"), **options)([0])


@pytest.mark.parametrize("error", [FULL, ModuleNotFoundError("mesher"), cfo.MachineError("down")])
@pytest.mark.parametrize("method", ["cfo", "hybrid"])
def test_skip_does_not_hide_a_functions_fault_of_the_machine(fit, tmp_path, error, method):
    def model(x):
        if len(calls) > 3:
            raise error
        return sq(x)

    calls = Recorder(model)
    with pytest.raises(type(error)):
        fit(calls, 20, SQUARE, method=method)
    assert cfo.read_journal(tmp_path / "j").errors == [None] * 3


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"stream": "stdout", "code": 0},  # whose last number is -15
        {"code": 0, "outputs": {"m": Output(pattern="mass", optional=True)}, "value": "m"},
    ],
)
def test_retry_on_waits_ever_longer(build, fit, tmp_path, waits, options):
    simulator = build("2 < count < 6", retry_on="Licensing error", **options)
    result = fit(simulator, 4)
    assert (result.nfev, result.n_failed, [w for w in waits if w >= 1]) == (4, 0, [1, 2, 4])
    assert result.fun >= 0 and not any((tmp_path / "s").iterdir())


def test_the_fit_stops_when_the_retries_are_used_up(build, fit, tmp_path, waits):
    with pytest.raises(cfo.MachineError, match=r"retries=2 .* 'FlexNet Licensing error:-15'"):
        fit(build("count > 2", retry_on=["other", "FlexNet"], retries=2), 9)
    assert (tmp_path / "calls").read_text() == "." * 5
    assert cfo.read_journal(tmp_path / "j").errors == [None] * 2


def test_retry_on_leaves_a_designs_failure_alone(build, fit, waits):
    assert fit(build("count == 2", retry_on="out of memory"), 3).n_failed == 1
    assert fit(build(retry_on="FlexNet"), 3).n_failed == 0  # and revisits a stored one


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"retries": 3}, "retries must come with retry_on"),
        ({"retry_on": "a*"}, "retry_on must not match an empty text"),
        ({"retry_on": "("}, "retry_on must be a regular expression"),
        ({"retry_on": "a", "retries": -1}, "retries must be an integer at least 0, got -1"),
    ],
)
def test_bad_retries_are_refused(build, options, words):
    with pytest.raises(ValueError, match=words):
        build(**options)


@pytest.mark.parametrize("options", [{}, {"batch_size": 4}])
def test_an_outage_stops_and_resumes_as_if_it_had_not_happened(fit, options):
    def model(x):
        if len(calls) > 7:
            raise RuntimeError("no licence")
        return sq(x)

    calls = Recorder(model)
    with pytest.raises(cfo.MachineError, match=r"a design that worked before.*no licence"):
        fit(calls, 120, SQUARE, **options)
    assert len(calls) < 40 and calls.keys[-1] == calls.keys[6]
    resumed, unbroken = (
        fit(sq, 60, SQUARE, **options),
        cfo.minimize(sq, SQUARE, max_evaluations=60, **options),
    )
    assert (resumed.n_failed, resumed.x.tolist()) == (0, unbroken.x.tolist())


def test_a_region_of_failures_is_no_outage(fit):
    def model(x):
        if np.abs(x).max() > 1e-6:
            raise RuntimeError("no mesh")
        return sq(x)

    calls = Recorder(model)
    result = fit(calls, 300, SQUARE)
    assert result.nfev == 300 and result.success and 300 < len(calls) < 306


def test_the_published_method_calls_a_function_at_its_own_points_alone(fit):
    def model(x):
        if len(calls) > 7:
            raise RuntimeError("no licence")
        return sq(x)

    calls = Recorder(model)
    with pytest.warns(cfo.CFOWarning, match="The last 53 runs all failed"):
        fit(calls, 60, SQUARE, method="cfo")
    assert len(calls) == 60


@pytest.mark.parametrize("keys", ["", "retry_on = 'FlexNet'\nretries = 0"])
@pytest.mark.parametrize("method", ["cfo", "hybrid"])
def test_the_command_ends_with_a_failure(build, tmp_path, monkeypatch, capsys, keys, method):
    monkeypatch.chdir(tmp_path)
    build("count > 7")
    Path("p.toml").write_text(
        'goal = "minimize"\nvariables.x = [0, 1]\n[objective]\nscratch = "s"\n'
        f'command = ["{{python}}", "-S", "{{here}}/m.py", "{{x}}", "{{here}}"]\n{keys}'
    )
    assert main(["run", "p.toml", "--budget", "120", "--method", method]) == 1
    assert "FlexNet" in capsys.readouterr().err and len(Path("calls").read_text()) < 45


@pytest.mark.slow
def test_a_dask_worker_without_this_package_is_named(fit, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with distributed.Client(**options) as client:
        client.run(exec, "import sys; sys.modules['cfo'] = None", {})
        with pytest.raises(cfo.WorkerError, match="No module named 'cfo"):
            fit(lambda x: x @ x, 5, executor=client.get_executor())
    assert len(cfo.read_journal(tmp_path / "j").x) == 0
