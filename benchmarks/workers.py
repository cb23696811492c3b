"""Many workers: the search's quality on a simulated clock, and how busy real processes are.

Run: python benchmarks/workers.py [quality] [busy] [picture] [asking]
"""

import heapq
import os
import subprocess
import sys
import tempfile
import threading
import time
import timeit
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import Pool
from pathlib import Path

import cma
import numpy as np
from families import FAMILIES
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits
from timing import run_sections, stored, table

import cfo

TIMES = (30, 100)
KEYS = list(product(["bbob", "bbob10"], range(72)))


def start(case, batch_size):
    optimizer = cfo.HybridOptimizer(maximize=False, batch_size=batch_size, max_evaluations=10**9)
    return optimizer.start(case.bounds)


def hybrid(is_sized, case, workers):
    search = start(case, workers if is_sized else None)
    while True:
        yield (points := search.ask())
        search.tell([case.func(x) for x in points])


def pycma(case, workers):
    rng, (lower, upper) = np.random.default_rng(0), case.box
    start = case.start
    while True:
        options = {"bounds": [lower, upper], "verbose": -9, "seed": int(rng.integers(1, 2**30))}
        strategy = cma.CMAEvolutionStrategy(
            start, 0.2 * np.mean(upper - lower), options | {"popsize": workers}
        )
        while not strategy.stop():
            yield (points := strategy.ask())
            strategy.tell(points, [case.func(x) for x in points])
        start = rng.uniform(0.9 * lower + 0.1 * upper, 0.1 * lower + 0.9 * upper)


def in_rounds(optimizer, case, workers, duration):
    """A free worker takes the round's next point. A round begins when the last one has ended."""
    rounds, now = optimizer(case, workers), 0.0
    while now < TIMES[-1]:
        free = np.full(workers, now)
        for x in next(rounds):
            worker = free.argmin()
            free[worker] += duration()
            yield free[worker], x
        now = free.max()


def asynchronously(case, workers, duration):
    """Each result is told as it ends, and its worker gets a new design."""
    search, now, running = start(case, workers), 0.0, []
    while now < TIMES[-1]:
        for x in search.ask(workers - len(running)):
            heapq.heappush(running, (now + duration(), x.tolist()))
        now, x = heapq.heappop(running)
        yield now, np.array(x)
        search.tell([case.func(np.array(x))], designs=[x])


SCHEDULES = {
    "Asynchronous": asynchronously,
    "Rounds of `batch_size` = workers": partial(in_rounds, partial(hybrid, True)),
    "Rounds without `batch_size`": partial(in_rounds, partial(hybrid, False)),
    "pycma, a point per worker": partial(in_rounds, pycma),
}


def scores(name, workers, spread, key):
    """A run takes one unit of time on average. Its logarithm has the deviation `spread`."""
    case, rng = FAMILIES[key[0]].problem(key[1]), np.random.default_rng(key[1])
    duration = partial(rng.lognormal, -spread * spread / 2, spread)
    with threadpool_limits(1):
        runs = SCHEDULES[name](case, workers, duration)
        ended = [(end, case.func(x) - case.best) for end, x in runs]
    errors = [min(error for end, error in ended if end <= limit) for limit in TIMES]
    return np.less_equal.outer(errors, case.targets).mean(axis=1)


def measure(name, workers, spread):
    with Pool(2) as pool:
        return np.mean(pool.map(partial(scores, name, workers, spread), KEYS, 1), axis=0)


def quality_rows():
    *ours, peer = SCHEDULES
    for spread, workers in product([0, 1], [8, 32]):
        columns = [measure(name, workers, spread) for name in ours]
        theirs = partial(measure, peer, workers, spread)
        columns.append(stored(f"pycma on {workers} workers {spread}", theirs))
        for limit, row in zip(TIMES, np.transpose(columns), strict=True):
            yield workers, spread, limit, *(f"{score:.3f}" for score in row)


def quality():
    """BBOB's score in 5-D and 10-D."""
    table(["Workers", "Spread", "Time", *SCHEDULES], quality_rows())


def rosenbrock(x):
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def sleeper(x):
    began = time.time()
    time.sleep(np.random.default_rng(x.view(np.uint64)).lognormal(np.log(0.2) - 0.5, 1))
    return {"value": rosenbrock(x), "began": began, "ended": time.time(), "worker": os.getpid()}


def busy():
    """The share of the time that 8 processes work, from when all have begun to the last start."""
    rows = []
    for is_asynchronous, dims in product([True, False], [5, 10]):
        with tempfile.TemporaryDirectory() as folder:
            options = {"batch_size": 8, "n_jobs": 8, "journal": f"{folder}/journal.sqlite"}
            cfo.HybridOptimizer(
                asynchronous=is_asynchronous, maximize=False, max_evaluations=1000, **options
            ).fit(sleeper, [(-3, 4)] * dims, value="value")
            runs = cfo.read_journal(options["journal"])
        began, ended, worker = (runs.outputs[name] for name in ("began", "ended", "worker"))
        first, last = max(began[worker == one].min() for one in set(worker)), began.max()
        worked = (ended.clip(first, last) - began.clip(first, last)).sum()
        rows.append([is_asynchronous, dims, f"{worked / (8 * (last - first)):.0%}"])
    table(["`asynchronous`", "Variables", "Busy"], rows)


def picture():
    """Draws the manual's picture of when four workers are busy."""
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    for ax, is_asynchronous in zip(figure.subplots(2, sharex=True), (False, True), strict=True):
        runs = []

        def model(x, runs=runs):
            runs.append(sleeper(x) | {"worker": threading.get_ident()})
            return rosenbrock(x)

        options = {"batch_size": 4, "asynchronous": is_asynchronous, "max_evaluations": 48}
        with ThreadPoolExecutor(4) as pool:
            cfo.minimize(model, [(-3, 4)] * 5, executor=pool, **options)
        began, ended, worker = (np.array([run[k] for run in runs]) for k in list(runs[0])[1:])
        rows = np.unique(worker, return_inverse=True)[1] + 1
        ax.barh(rows, ended - began, left=began - began.min(), color="#1f5fa8", edgecolor="white")
        title = "48 runs, asynchronously" if is_asynchronous else "48 runs, in rounds"
        ax.set(title=title, ylabel="Worker", yticks=[1, 2, 3, 4])
    ax.set_xlabel("Seconds")
    figure.savefig(Path(__file__).parent.parent / "docs/images/workers.png", dpi=100)


def asking():
    """Seconds for `cfo ask` on 1,000 runs in 10 variables, and as a ratio to `cfo --version`."""
    variables = "".join(f"x{k} = [-3, 4]\n" for k in range(10))
    outputs = '[outputs]\nvalue = {}\nsize = {}\n[constraints]\nsmall = "size <= 8"'
    rows = []
    for limit, count in product(["", outputs], [1, 8]):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "lab.toml")
            path.write_text(f'goal = "minimize"\n[variables]\n{variables}{limit}')
            with cfo.load_problem(path).start(journal=f"{folder}/journal.sqlite") as search:
                for _ in range(1000 // count):
                    points = [np.array([*design.values()]) for design in search.ask(count)]
                    search.tell([{"value": rosenbrock(x), "size": x @ x} for x in points])
            bare, whole = map(seconds_of, (["--version"], ["ask", path, "--out", folder]))
        rows.append([bool(limit), count, f"{whole:.2f}", f"{whole / bare:.1f}"])
    table(["Constrained", "Designs in each ask", "Seconds", "Ratio"], rows)


def seconds_of(words):
    command = partial(subprocess.check_output, [sys.executable, "-m", "cfo", *words])
    return min(timeit.repeat(command, number=1, repeat=3))


if __name__ == "__main__":
    run_sections(quality, busy, picture, asking)
