"""The `cfo` command."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    ROOT,
    assert_same_fit,
    is_running,
    needs_80_bits,
    needs_posix,
    needs_windows,
    wait_until,
)

import cfo
from cfo._cli.main import main

MODEL = """\
import os
def gain(x):
    print("chatter"), os.write(1, b"from C")
    return -((x[0] - 0.25) ** 2) - (x[1] + 2) ** 2
def broken(x):
    return 1 / int(x[0] < 0.6)
def limited(x):
    import cfo
    return cfo.Constrained(x[0], [x[0] - 2, -1])
def pair(a, b):
    return a + b
def stay(position, previous, lower, upper, frep):
    return previous
"""
PROBLEM = """\
goal = "minimize"
[variables]
a = [-1, 1]
[objective]
command = ["{python}", "-S", "{here}/sim.py", "{here}"]
templates = { deck = "deck.txt" }
[optimizer]
max_evaluations = 12
"""
SIM = """\
import sys
a = float(open("deck").read())
open(sys.argv[1] + "/calls", "a").write(".")
print((a - 0.3) ** 2)
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    for name, text in {
        "model.py": MODEL,
        "p.toml": PROBLEM,
        "sim.py": SIM,
        "deck.txt": "{a}",
    }.items():
        Path(name).write_text(text)

    def run(line, code=0):
        assert main(shlex.split(line)) == code, capfd.readouterr()
        printed = capfd.readouterr()
        assert "Traceback" not in printed.err
        return printed

    yield run
    sys.modules.pop("model", None)


@pytest.fixture
def no_plots(monkeypatch, pictures):
    """As if matplotlib were not installed."""
    monkeypatch.setattr("cfo.plot._common.find_spec", lambda name: None)


def test_entry_points():
    def module(*words):
        return subprocess.run([sys.executable, "-m", "cfo", *words], capture_output=True, text=True)

    assert module("--version").stdout == f"cfo {cfo.__version__}\n"
    assert "--legacy" in module("run", "--help").stdout
    assert module().returncode == module("run", "F1", "--bogus").returncode == 2


def test_list(run):
    assert [line.split()[0] for line in run("list").out.splitlines()[1:]] == cfo.benchmarks.names()


@pytest.mark.slow
def test_a_built_in_problem_runs_the_published_algorithm(run):
    printed = run("run F8")
    assert (
        "Maximized F8" in printed.out and "12569.4" in printed.out and "x30 = 420.9" in printed.out
    )
    assert "best 12569" in printed.err


@needs_80_bits
def test_legacy_gives_the_papers_count(run):
    assert json.loads(run("run f14 --legacy --json").out)["nfev"] == 79_716


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--method hybrid --budget 1e2", {"method": "hybrid", "max_evaluations": 100}),
        (
            "--retrieval reflect --shrink-every 5 --jobs 2",
            {"retrieval": "reflect", "shrink_every": 5},
        ),
        ("--legacy --precision double", {"retrieval": "alternating", "shrink_every": 20}),
        ("--target -1e-3 --max-time 999", {"target": -1e-3}),
    ],
)
def test_flags_are_the_librarys_options(run, flags, options):
    problem = cfo.benchmarks.get("F5", 2)
    expected = cfo.maximize(problem, problem.bounds, **{"method": "cfo", **options})
    printed = json.loads(run(f"run F5 --dimensions 2 {flags} --json --quiet").out)
    assert printed == {**expected, "x": expected.x.tolist(), "constraints": []}


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_python_function_and_json_alone_on_standard_output(run, jobs):
    printed = run(f"run model.py:gain --bounds 0:1 -5:5 --json --budget 60 --jobs {jobs}")
    assert json.loads(printed.out)["x"] == pytest.approx([0.25, -2], abs=1e-6)


@pytest.mark.slow
def test_idle_workers_are_told_what_to_set(run):
    line = "run model.py:limited --bounds 0:1 --budget 9 --jobs 2"
    assert "--batch-size 2" in run(line).out and "Workers" not in run(f"{line} --batch-size 2").out
    assert "standard error 0" in run("run model.py:limited --bounds 0:1 --budget 9 --noisy").out


def test_named_and_integer_variables(run):
    flags = "--bounds a=0:1 --bounds n=-5:5 --integer n --minimize --budget 200"
    printed = run(f"run model.py:gain {flags}").out
    assert "Minimized" in printed and "hybrid" in printed and "n = 5 (at a bound)" in printed


def test_a_functions_own_constraints_are_shown(run):
    assert "Constraints   -1.5, -1 " in run("run model.py:limited --bounds 0:1 --budget 1").out


def test_both_directions_are_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["run", "F1", "--minimize", "--maximize"])
    assert "usage: cfo run PROBLEM [options]" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_an_exception_in_the_objective(run, jobs):
    printed = run(f"run model.py:broken --bounds 0:1 --jobs {jobs}", code=1)
    assert all(word in printed.err for word in ("ZeroDivisionError", "model.py", "line 6", "x = ["))
    assert "Best value" in printed.out and "--on-error skip" in " ".join(printed.out.split())
    assert "failed" in run("run model.py:broken --bounds 0:1 --on-error skip --budget 50").out


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run F99", "cfo list"),
        ("run F1 --bounds 0:1", "--bounds does not apply"),
        ("run F1 --method hybrid --legacy", "legacy needs the method 'cfo'"),
        ("run F1 --budget 0", "max_evaluations must be"),
        ("run F1 --out model.py", "must be a folder"),
        ("run F1 --retry-failed", "needs the --out"),
        ("run model.py:pair --bounds 0:1 0:1", "one array, got pair(a, b)"),
        ("run model.py", "name the function"),
        ("run model.py:gain", "needs --bounds"),
        ("run model.py:gian --bounds 0:1", "Did you mean 'gain'"),
        ("run model.py:gain --bounds 0,1", "LOW:HIGH"),
        ("run model.py:gain --bounds w=1:0", "w must have low <= high"),
        ("run model.py:gain --bounds 0:1 --integer n", "--integer must name"),
        ("run absent.py:gain --bounds 0:1", "not a Python file"),
        ("run sim.py:gain --bounds 0:1", "in sim.py, line 2"),
        ("plot .", "no result.json"),
        ("plot p.toml", "costs evaluations"),
        ("plot F1", "1 or 2 variables"),
        ("study --schemes reflcet", "Did you mean 'reflect'"),
    ],
)
def test_a_mistake_gets_a_message(run, line, words, pictures):
    printed = run(line, code=2)
    assert words in printed.err and printed.out == ""


@pytest.mark.slow
def test_a_result_folder_holds_the_whole_fit(run, pictures):
    run("run F16 --budget 900 --out out")
    problem, saved = cfo.benchmarks.get("F16"), cfo.load("out")
    fit = cfo.CFOptimizer(max_evaluations=900, cache=True, keep_trajectories=True)
    assert_same_fit(saved, fit.fit(problem, problem.bounds))
    np.testing.assert_array_equal(saved.trajectories_, fit.trajectories_)
    np.testing.assert_array_equal(saved.convergence_, fit.convergence_)
    assert np.loadtxt("out/history.tsv", skiprows=1).shape == (len(fit.history_), 10)
    assert len(list(Path("out").glob("*.png"))) == 7 and not list(Path("out").glob(".*"))
    run("run F16 --budget 50 --out out --method hybrid")
    assert sorted(path.stem for path in Path("out").glob("*.png")) == ["convergence", "landscape"]


@pytest.mark.slow
def test_a_folder_of_format_1_opens(run, pictures):
    """The stored folder must never be regenerated: it stands for what users have."""
    shutil.copytree(ROOT / "tests" / "data" / "folder-1", "old")
    saved = cfo.load("old")
    assert saved.result_.fun == cfo.benchmarks.get("F17")(saved.result_.x)
    assert saved.trajectories_.shape == (len(saved.history_), 4, 2)
    assert len(run("plot old --format svg --out pictures").out.split()) == 7
    assert "20 from the journal" in run("run F17 --budget 21 --out old").out


def test_running_again_resumes_and_changes_are_refused(run, no_plots):
    assert "pip install matplotlib" in run("run p.toml --out out").err
    assert "12 from the journal" in run("run p.toml --out out --budget 15").out
    stored = Path("out/result.json").read_bytes()
    for name, old, new, words in [
        ("p.toml", '"-S"', '"-s"', "objective.command was"),
        ("deck.txt", "{a}", "{a:.3f}", "objective.templates.deck was"),
    ]:
        text = Path(name).read_text()
        Path(name).write_text(text.replace(old, new))
        assert words in run("run p.toml --out out", code=2).err
        Path(name).write_text(text)
    assert Path("out/result.json").read_bytes() == stored and len(Path("calls").read_text()) == 15
    Path("sim.py").write_text(SIM + "# edited\n")
    assert "sim.py has changed" in run("run p.toml --out out").err


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("[1]", "not written by cfo"),
        ('{"format": "cfo result folder", "format_version": 5}', "newer"),
    ],
)
def test_another_result_json_is_left_alone(run, content, words):
    Path("result.json").write_text(content)
    assert words in run("run F16 --out .", code=2).err
    assert Path("result.json").read_text() == content
    assert "For its plots: cfo plot ." in run("plot result.json", code=2).err


@pytest.mark.slow
def test_the_summary_shows_constraints_and_what_the_deck_held(run, no_plots):
    Path("deck.txt").write_text("{a:5.1f}")
    Path("sim.py").write_text("print('size', open('deck').read(), 'cost 1')")
    text = PROBLEM.replace("[-1, 1]", "{ bounds = [-1, 1], start = 0.26 }")
    Path("p.toml").write_text(text + "[constraints.size]\npattern = 'size'\nmin = 0.5\nmax = 9\n")
    run("run p.toml --budget 2 --out out --method cfo", code=1)
    printed = run("run p.toml --budget 1 --out out --method cfo", code=1)
    assert "a = 0.3\n" in printed.out
    assert "0.5 <= size <= 9 (is 0.3, margin -0.2, violated)" in printed.out
    assert "replaces one of 2 evaluations" in printed.err
    Path("p.toml").write_text(PROBLEM.replace("[-1, 1]", "[0.26, 0.28]"))
    assert "a = 0.28 (at a bound) (written as 0.3)" in run("run p.toml --budget 1").out


def test_stored_failures_can_be_tried_again(run, no_plots):
    Path("sim.py").write_text(
        SIM + "import os; sys.exit(a < 0 and not os.path.exists(sys.argv[1] + '/up'))"
    )
    line = "run p.toml --out out --budget 2 --method cfo"
    assert "--retry-failed" not in run(line).err
    Path("up").touch()
    assert "--retry-failed" in run(line).err
    assert "failed" not in run(f"{line} --retry-failed").out
    assert len(Path("calls").read_text()) == 3


def test_a_changed_import_is_mentioned_as_long_as_its_values_are_reused(run, no_plots):
    Path("model.py").write_text("import cfo_test_part\n" + MODEL)
    line = "run model.py:gain --bounds 0:1 0:1 --budget 3 --out out"
    for content, changed in [("", False), ("# a", True), ("# a", True), ("", False)]:
        Path("cfo_test_part.py").write_text(content)
        assert ("cfo_test_part.py has changed" in run(line).err) == changed
        del sys.modules["cfo_test_part"]


@pytest.mark.slow
def test_plotting_spends_nothing_unasked(run, pictures):
    run("run p.toml --out out")
    assert "landscape.pdf" in run("plot out --format pdf").out
    assert len(Path("calls").read_text()) == 12
    run("plot p.toml --grid 5")
    assert len(Path("calls").read_text()) == 17 and Path("landscape.png").exists()


def test_a_simulator_that_always_fails(run):
    Path("sim.py").write_text("raise SystemExit('no licence')")
    printed = run("run p.toml --out out --json", code=1)
    assert "no licence" in printed.err and json.loads(printed.out)["fun"] is None
    assert len(list(Path("out/failures").iterdir())) == 12 and np.isnan(cfo.load("out").result_.fun)
    Path("sim.py").write_text(SIM)
    Path("deck.txt").write_text("{a:.9f}")
    run("run p.toml --out out --budget 1")  # nothing had worked, so a changed problem starts afresh


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_warning_is_in_the_summary(run, jobs):
    Path("sim.py").write_text("print('4k7')")
    printed = run(f"run p.toml --budget 3 --jobs {jobs}")
    assert printed.err.count("may be a scale") == 1
    assert "Warning       The last number was read as 4.0" in printed.out


def test_a_table_that_is_open_in_a_spreadsheet(run, no_plots, monkeypatch):
    def refuse(source, target):
        if target.name == "history.tsv":
            raise PermissionError(13, "Access denied")
        os.replace(source, target)  # noqa: PTH105

    run("run F17 --budget 5 --out out")
    with Path("out/history.tsv").open(), monkeypatch.context() as patch:
        if os.name != "nt":
            patch.setattr(Path, "replace", refuse)
        printed = run("run F17 --budget 40 --out out")
    assert "Best value" in printed.out and "history.tsv is from an earlier run" in printed.err
    with pytest.warns(cfo.CFOWarning, match="Close it"):
        assert cfo.load("out").runs_["evaluations"].sum() >= 40
    run("run F17 --budget 40 --out out")
    assert cfo.load("out").result_.nfev == 40


def test_legacy_without_80_bits_says_what_to_type(run, monkeypatch):
    monkeypatch.setattr("cfo._published.estimator.has_extended_precision", lambda: False)
    assert "Add --precision double" in run("run F21 --legacy", code=2).err


def test_a_closed_pipe_is_no_error():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-m", "cfo", "list"], **pipes) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


STALL = """\
import os, time
if a and not os.path.exists(sys.argv[1] + "/go"):
    open(f"{sys.argv[1]}/{os.getpid()}.pid", "w"), time.sleep(600)
"""
# Once a program stalls, this does to its own process what Windows would.
WINDOWS_EVENT = """
import glob, os, signal, sys, threading, time
from cfo._cli.main import main
def send(how, jobs):
    while len(glob.glob("*.pid")) < int(jobs):
        time.sleep(0.05)
    os._exit(130) if how == "killed" else signal.raise_signal(getattr(signal, how))
threading.Thread(target=send, args=sys.argv[1:], daemon=True).start()
sys.exit(main(["run", "p.toml", "--out", "out", "--jobs", sys.argv[2], "--batch-size", "3"]))
"""


@needs_windows
@pytest.mark.parametrize(
    ("how", "jobs"), [("SIGINT", "1"), ("SIGBREAK", "2"), ("killed", "1"), ("killed", "2")]
)
def test_on_windows_programs_end_with_the_fit_and_it_resumes(run, no_plots, how, jobs):
    Path("sim.py").write_text(SIM + STALL)
    command = [sys.executable, "-c", WINDOWS_EVENT, how, jobs]
    done = subprocess.run(command, capture_output=True, timeout=120)
    assert done.returncode == 130, done.stderr
    assert how == "killed" or cfo.load("out").result_.fun == 0.3**2
    wait_until(lambda: not any(is_running(int(path.stem)) for path in Path().glob("*.pid")))
    Path("go").touch()
    assert "(1 from the journal)" in run("run p.toml --out out --batch-size 3").out


@needs_posix
@pytest.mark.parametrize(("how", "jobs"), [("SIGINT", "1"), ("SIGTERM", "2"), ("SIGHUP", "2")])
@pytest.mark.slow
def test_a_signal_ends_the_simulators_and_saves(run, how, jobs):
    Path("sim.py").write_text(SIM + STALL)
    command = [sys.executable, "-m", "cfo", "run", "p.toml", "--out", "out", "--jobs", jobs]
    command += ["--batch-size", "3"]  # the centre, and a run that stalls for each worker
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        wait_until(lambda: len(list(Path().glob("*.pid"))) == int(jobs))
        os.killpg(process.pid, getattr(signal, how))
        out, err = process.communicate(timeout=60)
    assert process.returncode == 130 and "Run again to resume" in out
    assert "Traceback" not in err or how == "SIGHUP"  # which also ends loky's resource tracker
    assert cfo.load("out").result_.fun == 0.3**2
    wait_until(lambda: not any(is_running(int(path.stem)) for path in Path().glob("*.pid")))
    Path("go").touch()
    assert "(1 from the journal)" in run("run p.toml --out out --batch-size 3").out


@needs_80_bits
@pytest.mark.slow
def test_the_study_marks_exact_cells_and_draws_the_figures(run, pictures):
    printed = run("study --functions F17 F18 --precision extended").out
    exact = [line.split() for line in printed.splitlines() if "exact" in line]
    assert [row[2:] for row in exact] == [
        [count, "-3", count, "exact"] for count in ("100,996", "105,544", "100,472")
    ]
    table = np.genfromtxt("cfo-study/table.tsv", names=True)
    assert table["paper_fitness"].tolist() == [-0.3979, -3] * 3 and (table["fitness"] < 0).all()
    names = sorted(path.name for path in Path("cfo-study").iterdir())
    assert names == ["alternating.png", "directional.png", "table.tsv"]


@pytest.mark.slow
def test_the_study_with_new_schemes_and_moved_optima(run, no_plots):
    problem = cfo.benchmarks.get("F18")
    fit = cfo.CFOptimizer(retrieval="reflect", shrink_every=10).fit(
        problem, problem.skewed_bounds()
    )
    printed = run(
        "study --functions F18 --schemes reflect model.py:stay --move-optima --shrink-every 10"
    )
    assert f"{fit.n_evaluations_:,}" in printed.out and "model.py:stay" in printed.out
    assert "Paper" not in printed.out


@needs_posix
@pytest.mark.parametrize("command", [["-m", "cfo"], [str(Path(sys.executable).with_name("cfo"))]])
def test_ctrl_c_during_start_up_is_quiet(tmp_path, command):
    (tmp_path / "numpy.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([sys.executable, *command, "list"], env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (130, b"")
    done = subprocess.run(
        [sys.executable, "-c", "from cfo import minimize"], env=environment, capture_output=True
    )
    assert b"KeyboardInterrupt" in done.stderr  # which a script may want to catch


@pytest.mark.parametrize("has_report", [False, True])
def test_a_report_that_cannot_be_written_is_a_failure(tmp_path, monkeypatch, has_report):
    cfo.minimize(sum, [(0, 1)], journal=tmp_path / "j", max_evaluations=2)
    assert not has_report or main(["report", str(tmp_path / "j")]) == 0

    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(Path, "replace", refuse)
    assert main(["report", str(tmp_path / "j")]) != 0


@pytest.mark.slow
@pytest.mark.parametrize("command", ["run", "check", "plot"])
def test_too_many_variables_are_refused_at_once(tmp_path, capsys, command):
    assert main([command, "F1", "--dimensions", "100000000"]) == 2
    assert "--dimensions must be an integer from 1 to 1,000" in capsys.readouterr().err
    variables = "".join(f"v{k} = [0, 1]\n" for k in range(20_000))
    (tmp_path / "p.toml").write_text(
        f"goal='minimize'\nobjective.command=['x']\n[variables]\n{variables}"
    )
    assert main([command, str(tmp_path / "p.toml")]) == 2
    assert "at most 1,000 entries, got 20,000" in capsys.readouterr().err
