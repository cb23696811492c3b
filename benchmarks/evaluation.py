"""The cost of the evaluation layer and of the hybrid method's own work.

Run: python benchmarks/evaluation.py [parallel] [journal] [own_time] [long_fit] [long_log]
"""

import os
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import cma
import numpy as np
from threadpoolctl import threadpool_limits
from timing import interleaved, run_sections, table

import cfo


def sphere(x):
    return x @ x


def timed(call):
    began = time.perf_counter()
    return call(), time.perf_counter() - began


def parallel():
    """Parallel efficiency on a 50 ms sleep in 8-D: the serial time over the workers' time"""

    def sleeping(x):
        time.sleep(0.05)
        return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()

    one = interleaved({"call": lambda: sleeping(np.ones(8))}, rounds=21)["call"]
    sweep = {"method": "cfo", "max_steps": 29, "probes_per_dimension": [2, 4]}
    rows = []
    for title, workers, options in [
        ("A sweep", 2, sweep | {"gammas": [0.3]}),
        ("A sweep", 8, sweep | {"gammas": [0.1, 0.3, 0.5, 0.7]}),
        ("A sweep with a budget", 8, {"method": "cfo", "max_evaluations": 3200}),
        ("Hybrid", 2, {"max_evaluations": 800}),
        ("Hybrid", 8, {"max_evaluations": 1600}),
        ("Hybrid with `batch_size`", 8, {"max_evaluations": 3200, "batch_size": 8}),
    ]:
        fit = partial(cfo.minimize, sleeping, [(-2, 3)] * 8, n_jobs=workers)
        first, start_up = timed(partial(fit, method="cfo", max_evaluations=workers))
        result, seconds = timed(partial(fit, **options))
        whole = result.nfev * one / workers / seconds
        running = (result.nfev - first.nfev) * one / workers / (seconds - start_up)
        rows.append(
            [title, workers, result.nfev, f"{seconds:.0f}", f"{whole:.0%}", f"{running:.0%}"]
        )
    table(["Search", "Workers", "Evaluations", "Seconds", "Efficiency", "Without start-up"], rows)


def journal():
    """The journal's cost in 10-D, beside a plain append to a file"""
    rows = []
    for count in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "journal"
            fit = cfo.CFOptimizer(max_evaluations=count, gammas=np.linspace(0, 1, 101))

            def run(journal, fit=fit):
                return timed(lambda: fit.set_params(journal=journal).fit(sphere, [(-1, 2)] * 10))[1]

            plain, written, replayed = run(None), run(path), run(path)
            assert fit.n_replayed_ == count
            log = os.open(Path(folder) / "log", os.O_WRONLY | os.O_CREAT)
            append = interleaved({"log": lambda log=log: os.write(log, bytes(88))}, 11, 1000)["log"]
            os.close(log)
            each = (written - plain) / count
            size = path.stat().st_size / 1e6
            rows.append(
                [
                    f"{count:,}",
                    f"{each * 1e3:.3f}",
                    f"{each / append:.0f}",
                    f"{replayed:.2f}",
                    f"{size:.0f}",
                ]
            )
    table(["Evaluations", "Write, ms each", "Times an append", "Replay, s", "MB"], rows)


def own_time():
    """The optimizer's own time per evaluation in 10-D, over 10,000 evaluations"""
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]
    functions = {
        "Rosenbrock": lambda x: (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum(),
        "Rotated Rastrigin": lambda x: sphere(x) - 10 * np.cos(2 * np.pi * turn @ x).sum(),
        "Sphere": sphere,
    }
    rows = []
    for title, func in functions.items():
        options = {"bounds": [-4, 6], "maxfevals": 10_000, "verbose": -9, "seed": 1}
        calls = {
            "bare": lambda f=func: len([f(x) for x in np.ones((10_000, 10))]),
            "ours": lambda f=func: cfo.minimize(f, [(-4, 6)] * 10).nfev,
            "pycma": lambda f=func, o=options: cma.fmin(f, [1.5] * 10, 2, o, restarts=9)[3],
        }
        with threadpool_limits(1):
            counts = {name: call() for name, call in calls.items()}
            each = {name: 1e6 * s / counts[name] for name, s in interleaved(calls, 3).items()}
        ours, theirs = each["ours"] - each["bare"], each["pycma"] - each["bare"]
        rows.append([title, f"{ours:.0f}", f"{theirs:.0f}", f"{ours / theirs:.2f}"])
    table(["Function", "Hybrid, microseconds", "pycma", "Ratio"], rows)


def long_fit():
    """Memory held during one long hybrid fit in 5-D"""
    held = {}

    def note(result):
        held[result.nfev // 20_000 * 20_000] = tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    cfo.minimize(
        lambda x: np.sin(9 * x).prod(), [(0, 9)] * 5, max_evaluations=99_999, callback=note
    )
    tracemalloc.stop()
    table(
        ["Evaluations", "MB"],
        [[f"{n + 20_000:,}", f"{size / 1e6:.2f}"] for n, size in held.items()],
    )


def long_log():
    """Reading one number from 200 MB of log, beside reading the file at once"""
    writer = (
        "print('gain = 20'); [print('step 123 residual 1.5e-3\\n' * 8000) for _ in range(1000)]"
    )
    command = ["{python}", "-c", writer, "{x}"]

    def at_once(x):
        return float(re.findall(r"gain = (\S+)", subprocess.check_output(argv, text=True))[-1])

    argv, rows = [sys.executable, *command[1:3]], []
    calls = {"subprocess and re.findall": at_once}
    for pattern in (None, "gain", r"residual (\S+)"):
        simulator = cfo.Simulator(command, ["x"], value=cfo.Output(pattern=pattern))
        calls[f"`{pattern}`" if pattern else "The last number"] = simulator
    for title, call in calls.items():
        _, seconds = timed(partial(call, [0]))
        tracemalloc.start()
        call([0])
        rows.append([title, f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f}", f"{seconds:.1f}"])
        tracemalloc.stop()
    table(["Reader", "Peak MB", "Seconds"], rows)


if __name__ == "__main__":
    run_sections(parallel, journal, own_time, long_fit, long_log)
