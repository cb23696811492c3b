"""Problem files with several steps, outputs and expressions; `check`, `init` and clusters."""

import csv
import json
import os
import re
import shutil
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, needs_posix, wait_until

import cfo
from cfo._cli.main import main

PROBLEM = """\
goal = "minimize"

[variables]
r = { bounds = [100, 1e4], series = "E6", start = 1000 }
gap = { bounds = [0.1, 1], step = 0.1, start = 0.3 }
metal = { values = ["=soft steel", "<b>oak</b>"], start = "=soft steel" }

[objective]
command = [
    ["{python}", "-S", "{here}/mesh.py", "{total}"],
    ["{python}", "-S", "{here}/solve.py", "{metal}"],
]
templates = { "in/deck" = "deck.txt" }
markers = ["<<", ">>"]
copy = ["library"]
exit_codes = [0, 1]
fail_on = 'did not converge'
value = "mass + max(sweep)"

[outputs]
mass = { file = "result.json", key = "totals.mass" }
sweep = { file = "sweep.csv", column = "loss", all = true }
delay = { pattern = 'delay', suffixes = "spice", optional = true }

[expressions]
total = "r * gap"

[constraints]
speed = "delay <= 500e-12"
mass = { min = 0 }

[optimizer]
max_evaluations = 8
"""
SOLVE = """\
import json, sys
r, gap, own = open("in/deck").read().split()
assert own == "{r}" and len(sys.argv) == 2 and float(open("mesh").read()) == float(r) * float(gap)
mass = float(r) / float(open("library/a/scale").read()) + ("steel" in sys.argv[1])
json.dump({"totals": {"mass": mass}}, open("result.json", "w"))
open("sweep.csv", "w").write(f"f;Loss\\n1;0,25\\n2;{gap}\\n".replace(".", ","))
print("delay = failed" if float(r) < 200 else "delay = 400p")
sys.exit(1)
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("library/a").mkdir(parents=True)
    for name, text in {
        "p.toml": PROBLEM,
        "deck.txt": "<<r>> <<gap:.1f>> {r}",
        "library/a/scale": "1000",
        "mesh.py": "import sys; open('mesh', 'w').write(sys.argv[1]); print(77)",
        "solve.py": SOLVE,
    }.items():
        Path(name).write_text(text)

    def run(line, code=0):
        returned, printed = main(line.split()), capsys.readouterr()
        assert returned == code, printed
        return printed

    return run


def edit(name, old, new):
    assert old in Path(name).read_text()
    Path(name).write_text(Path(name).read_text().replace(old, new))


def rows(folder="out"):
    with Path(folder, "evaluations.tsv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_a_whole_job_and_its_folder(run):
    result = json.loads(run("run p.toml --out out --json").out)
    best = result["variables"]
    assert result["outputs"] == {
        "total": result["variables"]["r"] * result["variables"]["gap"],
        "mass": best["r"] / 1000 + ("steel" in best["metal"]),
        "sweep": [0.25, best["gap"]],
        "delay": 4e-10,
    }
    assert (
        json.loads(Path("out/best/result.json").read_text())["totals"]["mass"]
        == result["outputs"]["mass"]
    )
    assert cfo.load("out").result_.variables == best
    first = rows()[0]
    assert len(rows()) == 8 and float(first.pop("seconds")) > 0
    assert first == {
        "total": "300.0",
        **{"run": "1", "r": "1000.0", "gap": "0.3", "metal": "'=soft steel"},
        **{"mass": "2.0", "sweep[0]": "0.25", "sweep[1]": "0.3", "delay": "4e-10"},
        **{"value": "2.3", "violation": "0.0", "verdict": "feasible", "failure": ""},
    }
    page = Path("out/report.html").read_text("utf-8")
    assert "&lt;b&gt;oak" in page and "<b>" not in page and "pip install matplotlib" in page
    again = json.loads(run("run p.toml --json --budget 1 --known out/evaluations.tsv").out)
    assert again["fun"] == result["fun"] and again["message"].startswith(
        f"{sum(bool(r['delay']) for r in rows())} of 8"
    )


@pytest.mark.slow
def test_the_best_runs_files_follow_the_question_at_no_cost(run):
    def best(line):
        variables = json.loads(run(f"run p.toml --out out --json {line}").out)["variables"]
        assert float(Path("out/best/mesh").read_text()) == variables["r"] * variables["gap"]

    edit("mesh.py", "print(77)", f"open({str(Path.cwd() / 'calls')!r}, 'a').write('.')")
    best("")
    best("--maximize --budget 3")
    paid = Path("calls").read_text()
    assert len(paid) in (11, 12)  # one more if the greatest value is an earlier run's
    best("")
    assert Path("calls").read_text() == paid


def test_a_known_row_that_its_run_contradicts_is_warned_of(run):
    Path("k.csv").write_text("r,gap,metal,mass,sweep,delay\n1000,0.5,=soft steel,0.002,0,0\n")
    printed = run("run p.toml --out out --known k.csv --budget 2")
    assert "from earlier data" in printed.out and "gave delay = 4e-10, and not 0" in printed.err


def test_a_changed_output_is_not_replayed(run):
    run("run p.toml --out out --budget 2")
    edit("p.toml", 'column = "loss"', 'column = "f"')
    printed = " ".join(run("run p.toml --out out --budget 2").out.split())
    assert "sweep is defined differently. 0 of its 2 runs" in printed and "sweep = 1, 2" in printed


def test_check_shows_what_went_in_and_came_out(run):
    printed = run("check p.toml --out kept --jobs 2").out
    for words in (
        "at the start",
        "mesh.py 300.0",
        "1: 1000.0 0.3 {r}",
        "delay = 4e-10, in standard output\n                  delay = 400p",
        "2;0,3",
        "Value         2.3\n",
        "speed: delay <= 500e-12 (is 4e-10, margin 1e-10)",
        "budget of 8 evaluations will take about",
    ):
        assert words in printed
    assert Path(printed.split("Folder")[1].strip(), "result.json").exists()


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        (
            "p.toml",
            "exit_codes = [0, 1]",
            "",
            r"step 2 of 2 \(python solve.py\).*outputs were there.*exit_codes = \[0, 1\]",
        ),
        (
            "mesh.py",
            "print(77)",
            "sys.exit(3)",
            r"step 1 of 2 \(python mesh.py\) failed: exit code 3\n",
        ),
        (
            "mesh.py",
            "77",
            "'it did not converge!'",
            "step 1.*'it did not converge!', which fail_on",
        ),
        ("p.toml", ", optional = true", "", None),
        ("p.toml", "totals.mass", "totals.mas", "Did you mean 'mass'"),
    ],
)
def test_a_failure_names_its_step_and_cause(run, name, old, new, words):
    edit(name, old, new)
    if words is None:
        edit("p.toml", "start = 1000", "start = 100")
    assert re.search(
        words or "'failed' is not a usable number", run("check p.toml --out kept", code=1).err
    )


def test_a_missing_optional_output_violates_its_constraint(run):
    edit("p.toml", "start = 1000", "start = 100")
    result = json.loads(run("run p.toml --budget 1 --json", code=1).out)
    assert (result["n_failed"], result["outputs"]["delay"], result["fun"]) == (0, None, 1.1 + 0.3)


def test_a_timeout_covers_all_steps(tmp_path):
    step = ["{python}", "-S", "-c", "import time; time.sleep(0.8); print({x})"]
    with pytest.raises(cfo.SimulatorError, match="timeout=2 seconds"):
        cfo.Simulator([step] * 3, ["x"], timeout=2, scratch=tmp_path)(x=1)


def test_neither_an_earlier_step_nor_a_copied_file_stands_in(tmp_path):
    (tmp_path / "result").write_text("5")
    steps = [["{python}", "-S", "-c", code] for code in ("print({x})", "pass")]
    for options, words in [
        ({}, "no number"),
        ({"value": cfo.Output(file="result")}, "did not write"),
    ]:
        with pytest.raises(cfo.SimulatorError, match=words):
            cfo.Simulator(steps, ["x"], copy=["result"], here=tmp_path, scratch="s", **options)(x=1)


def test_from_python():
    bounds = {"n": cfo.Range(1, 5, integer=True), "m": cfo.Choice(["a b", "c"])}
    code = "import sys; print('size', len(sys.argv[1]) * {twice:d})"
    options = {"outputs": {"size": cfo.Output(pattern="size")}, "expressions": {"twice": "2 * n"}}
    simulator = cfo.Simulator(["{python}", "-S", "-c", code, "{m}"], bounds, **options)
    assert simulator(n=2, m="a b") == {"size": 12}
    result = cfo.maximize(simulator, bounds, value="size", constraints="twice <= 6")
    assert (result.variables, result.fun, result.nfev) == ({"n": 3, "m": "a b"}, 18, 6)


def test_integrality_alone_still_writes_a_point():
    simulator = cfo.Simulator(["{python}", "-S", "-c", "print(len('{n}'))"], ["n"])
    assert cfo.minimize(simulator, [(1, 1)], integrality=True).fun == len("1.0")


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("max(sweep)", "max(swep)", 18, "Did you mean 'sweep'"),
        ("delay <=", "dealy <=", 29, "Did you mean 'delay'"),
        ('"r * gap"', '"r * mass"', 26, "variables alone"),
        ('"r * gap"', '"r * total"', 26, "through itself"),
        ('"E6"', '"E7"', 4, "series must be one of"),
        ("start = 1000", "start = 1100", 4, "such as 1000"),
        ('["library"]', '["libary"]', 15, "existing files"),
        ('["library"]', '["."]', 15, "own folder"),
        ('["<<", ">>"]', '"<<"', 14, "two texts"),
        ("[0, 1]", '["0"]', 16, "must be an integer"),
        ("'did not converge'", "'x|'", 17, "empty text"),
        ('"result.json"', '"../result.json"', None, "inside the scratch folder"),
        ("column =", "key = 'a', column =", 22, "must not be given with"),
        ("sweep = {", "gap = {", None, "that nothing else has"),
        ('value = "mass + max(sweep)"', "", 8, "value must say what to optimize"),
    ],
)
def test_a_mistake_costs_nothing(run, old, new, line, words):
    edit("p.toml", old, new)
    message = run("run p.toml", code=2).err
    assert words in message and f"p.toml, line {line or ''}" in message


def test_a_formula_between_markers_is_refused(run):
    edit("deck.txt", "{r}", "<<2*r>>")
    assert "Give the formula a name" in run("run p.toml", code=2).err


def test_init_writes_a_file_that_runs_and_never_overwrites(run):
    run("init")
    assert "room: area >= 8" in run("check problem.toml --out kept").out
    assert "left alone" in run("init", code=2).err
    Path("a deck.cir").write_text("R1 <<l\u00e4nge:.2f>> {vcc} <<n:3d>> <<here>>", "utf-8")
    assert main(["init", "a deck.cir", "sub/new.toml"]) == 0
    printed = run("run sub/new.toml --budget 1 --json").out
    assert list(json.loads(printed[printed.index("{") :])["variables"]) == ["l\u00e4nge", "n"]
    assert "has no field" in run("init mesh.py --out other.toml", code=2).err


@pytest.mark.slow
def test_a_python_function_by_name(run, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("named_beam.py").write_text(
        "def f(r, m, k): return {'cost': r + (m == 'oak') + k, 'z': 1j}"
    )
    flags = "--bounds r=100:1e3:E6 m=oak,ash k=2 --value -cost --constraint r>120"
    result = json.loads(run(f"run named_beam.py:f {flags} --json --out out").out)
    assert result["variables"] == {"r": 150, "m": "ash", "k": 2}
    assert result["outputs"] == {"cost": 152, "z": {"real": 0, "imag": 1}}
    assert cfo.load("out").result_.outputs["z"] == 1j


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "program", "bar"),
    [("amplifier", "ngspice", 0.633), ("yagi", "nec2c", -9.56), ("bracket", "ccx", 31_040)],
)
def test_the_examples_do_as_well_as_a_wrapper(capsys, job, program, bar):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    problem = ROOT / "examples" / job / f"{job}.toml"
    assert main(["run", str(problem), "--json", "--target", str(abs(bar))]) == 0
    assert json.loads(capsys.readouterr().out)["status"] == cfo.Status.TARGET


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.slow
def test_an_unreachable_scheduler(run):
    pytest.importorskip("distributed")
    command = [
        sys.executable,
        "-m",
        "cfo",
        "run",
        "p.toml",
        "--scheduler",
        f"127.0.0.1:{free_port()}",
    ]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (
        done.returncode == 2 and "dask scheduler" in done.stderr and "Traceback" not in done.stderr
    )


# Makes the problem's folder, and all in it, unreadable for this worker's Python.
BLIND = """
import os, sys
def refuse(event, arguments):
    is_access = event in ("open", "os.listdir", "os.scandir", "subprocess.Popen")
    if is_access and {folder!r} in str(arguments):
        raise PermissionError("the problem's folder is not on this machine")
sys.addaudithook(refuse)
"""


@needs_posix
@pytest.mark.slow
def test_a_cluster_that_cannot_see_the_folder(run, tmp_path, tmp_path_factory):
    pytest.importorskip("distributed")
    far, port = tmp_path_factory.mktemp("far"), free_port()
    (far / "blind.py").write_text(BLIND.format(folder=str(tmp_path)))
    edit("solve.py", "sys.exit(1)", "sys.exit(5 if float(gap) > 0.4 else 1)")
    edit(
        "mesh.py",
        "print(77)",
        f"import os; open({str(far / 'pids')!r}, 'a').write(f'{{os.getppid()}} ')",
    )
    expected = json.loads(run("run p.toml --json --out near --budget 40").out)
    (far / "pids").write_text("")
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = [
        *dask,
        "worker",
        address,
        "--nthreads",
        "1",
        "--no-nanny",
        "--preload",
        "blind.py",
        *local,
    ]
    with ExitStack() as stack:
        for command in ([*dask, "scheduler", "--port", str(port), *local], worker, worker):
            process = stack.enter_context(
                subprocess.Popen(command, cwd=far, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
        wait_until(lambda: _listens(port))
        line = f"run p.toml --json --out out --budget 40 --jobs 2 --scheduler {address}"
        with subprocess.Popen(
            [sys.executable, "-m", "cfo", *line.split()], stdout=subprocess.PIPE
        ) as fit:
            wait_until(
                lambda: len(set((far / "pids").read_text().split())) == 2 or fit.poll() is not None
            )
            os.kill(process.pid, 9)
            result = json.loads(fit.stdout.read())
    assert result == expected and len((far / "pids").read_text().split()) <= 42
    assert Path("out/best/result.json").read_text() == Path("near/best/result.json").read_text()
    assert len(list(Path("out/failures").glob("*/mesh"))) == result["n_failed"] > 0


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture(scope="module")
def yagi_searches(tmp_path_factory):
    """Search the Yagi from several starts, since one search is partly luck.

    Returns the first searches' gains, and by how much a search that goes on under another limit
    leads a fresh one of twice the runs.
    """
    folder = tmp_path_factory.mktemp("yagi")
    shutil.copytree(ROOT / "examples" / "yagi", folder, dirs_exist_ok=True)
    text = (folder / "yagi.toml").read_text()

    def gain(limit, budget, share, **options):
        (folder / "yagi.toml").write_text(text.replace("back) >= 15", f"back) >= {limit}"))
        job = cfo.load_problem(folder / "yagi.toml")
        start = {name: one.low + share * (one.high - one.low) for name, one in job.bounds.items()}
        return job.fit(max_evaluations=budget, x0=start, **options).best_fitness_

    firsts, leads = [], []
    for share in (0.45, 0.5, 0.55):
        journal = folder / f"{share}.sqlite"
        firsts.append(gain(15, 150, share, journal=journal))
        for limit in (10, 20):
            leads.append(gain(limit, 75, share, journal=journal) - gain(limit, 150, share))
    return firsts, leads


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")
def test_a_trade_off_costs_half_of_fresh_runs(yagi_searches):
    _, leads = yagi_searches
    assert np.mean(leads) >= -0.05


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("nec2c"), reason="nec2c is not installed")
@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="a known shortfall: the mean gain is 9.44 dBi here, and 9.52 over twenty starts",
)
def test_the_yagi_nears_its_best_gain_in_150_runs(yagi_searches):
    firsts, _ = yagi_searches
    assert np.mean(firsts) >= 9.6
