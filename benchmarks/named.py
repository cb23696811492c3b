"""The cost of names, expressions, output readers, stored runs and the report.

Run: python benchmarks/named.py [expressions] [simulator] [readers] [stored_runs] [own_time]
"""

import subprocess
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from timing import interleaved, run_sections, table

import cfo
from cfo._cli.main import main

NAMES = "abcdfghijk"
BOUNDS = dict.fromkeys(NAMES, (1, 9))
LIMITS = [
    "y1 <= 30",
    "y2 + y3 >= 1",
    "1 <= y4 / y5 <= 9",
    "abs(y6 - y7) <= 40",
    "y8 * y9 <= a * 400",
]
OUTPUTS = [f"y{k}" for k in range(10)]


def named(**variables):
    return {name: value * value for name, value in zip(OUTPUTS, variables.values(), strict=True)}


def sweep(count, **options):
    return cfo.CFOptimizer(max_evaluations=count, gammas=np.linspace(0, 1, 101), **options)


def expressions():
    """Ten variables, ten outputs and five constraints, beside an array in and a float out"""
    count, logarithmic = 5000, dict.fromkeys(NAMES, cfo.Range(1, 9, log=True))
    design, asked = dict.fromkeys(NAMES, 2.0), {"value": "y0 + y1", "constraints": LIMITS}
    calls = {
        "model": lambda: [named(**design) for _ in range(count)],
        "An array and a float": lambda: sweep(count).fit(lambda x: x[0], [(1, 9)] * 10),
        "Named": lambda: sweep(count).fit(named, BOUNDS, **asked),
        "Named and logarithmic": lambda: sweep(count).fit(named, logarithmic, **asked),
    }
    each = {title: 1e6 * seconds / count for title, seconds in interleaved(calls, 5).items()}
    model = each.pop("model")
    rows = [[title, f"{t - model * ('Named' in title):.0f}"] for title, t in each.items()]
    table(["Problem", "Own microseconds per evaluation"], rows)


def simulator():
    """One run of a program that prints its argument, beside starting it bare"""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "deck").write_text("R1 a b {x}\n" * 50)
        options = {"templates": {"in": "deck"}, "here": folder, "timeout": 60, "best": "best"}
        options |= {"outputs": {"cost": cfo.Output(pattern="cost")}, "value": "cost"}
        program = cfo.Simulator(["echo", "cost", "{x}"], ["x"], **options)
        calls = {
            "bare": lambda: [
                subprocess.run(["echo", "1"], capture_output=True) for _ in range(200)
            ],
            "ours": lambda: sweep(200).fit(program, [(1, 9)]),
        }
        bare, ours = (5 * seconds for seconds in interleaved(calls, 5).values())
    table(
        ["subprocess.run, ms", "A fit, ms", "Own ms"],
        [[f"{t:.1f}" for t in (bare, ours, ours - bare)]],
    )


def readers():
    """Microseconds per number, with all = true"""
    kinds = {
        "pattern": ({"pattern": "gain"}, "", "gain = 12.5 dB\n", ""),
        "column": ({"column": "gain"}, "f,gain\n", "1,12.5\n", ""),
        "key": ({"key": "gain"}, '{"gain": [', "12.5, ", "1]}"),
    }
    rows = []
    for title, (options, head, line, tail) in kinds.items():
        read = cfo.Output(all=True, **options).read
        calls = {n: partial(read, head + line * n + tail) for n in (10_000, 100_000)}
        rows.append([title, *(f"{1e6 * s / n:.1f}" for n, s in interleaved(calls, 3).items())])
    table(["Reader", "10,000", "100,000"], rows)


def measured(call):
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def peak(call):
    tracemalloc.start()
    call()
    try:
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def stored_runs():
    """The named problem's journal: writing it, judging it under a new limit, and its report"""
    rows = []
    for count in (10_000, 100_000):
        with tempfile.TemporaryDirectory() as folder:
            journal, asked = (
                Path(folder, "journal.sqlite"),
                {"value": "y0 + y1", "constraints": LIMITS},
            )
            plain, written = (
                measured(partial(sweep(count, **option).fit, named, BOUNDS, **asked))
                for option in ({"cache": True}, {"journal": journal})
            )
            changed = asked | {"constraints": ["y1 <= 20", *LIMITS[1:]], "max_evaluations": 1}
            scorer = partial(cfo.maximize, named, BOUNDS, journal=journal, **changed)
            figures = [f"{1e3 * (written - plain) / count:.2f}", f"{measured(scorer):.1f}"]
            figures += [f"{peak(scorer):.0f}", f"{measured(partial(main, ['report', folder])):.1f}"]
            size = Path(folder, "report.html").stat().st_size / 1e6
            picking = measured(lambda journal=journal: cfo.load(journal).pick("y2 <= 20"))
            rows.append([f"{count:,}", *figures, f"{size:.1f}", f"{picking:.1f}"])
    header = ["Runs", "Writing, ms each", "Judging anew, s", "Its peak MB", "Report, s", "MB"]
    table([*header, "Load and pick, s"], rows)


def own_time():
    """The hybrid's own milliseconds per evaluation, over the first 1,000"""
    rows = []
    sizes = [(2, 0), (10, 0), (10, 8), (10, 10_000), (30, 0), (30, 24), (100, 0), (100, 300)]
    for dims, limits in [*sizes, (200, 0)]:
        rng, ends = np.random.default_rng(0), []
        normals, inside = rng.normal(size=(limits, dims)), [0.0]

        def model(x, normals=normals, ends=ends, inside=inside):
            began = time.perf_counter()
            value = ((x - 1) ** 4).sum() + (np.diff(x) ** 2).sum() + np.cos(3 * x).sum()
            rows = normals @ np.tanh(x) + 0.1 * x @ x - 3
            ends.append(time.perf_counter() - (spent := inside[0] + time.perf_counter() - began))
            inside[0] = spent
            return cfo.Constrained(value, rows) if len(rows) else value

        cfo.minimize(model, [(-3, 4)] * dims, max_evaluations=1001)
        rows.append([dims, f"{limits:,}", f"{ends[-1] - ends[0]:.1f}"])
    table(["Variables", "Constraints", "Milliseconds"], rows)


if __name__ == "__main__":
    run_sections(expressions, simulator, readers, stored_runs, own_time)
