"""The published algorithm's speed and memory, beside its peers in the same run.

Run: python benchmarks/speed.py [SECTION ...], with the names in the last line
"""

import ctypes
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numba
import numpy as np
import pygmo
from scipy.optimize import differential_evolution
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits
from timing import interleaved, run_sections, table

import cfo
from cfo import _core


def numpy_kernel(position, mass):
    distance = cdist(position, position)
    distance[distance == 0] = np.inf
    weight = mass - mass[:, None]
    np.maximum(weight, 0, out=weight)
    weight /= distance
    return weight @ position - weight.sum(axis=1)[:, None] * position


@numba.njit(error_model="numpy")
def numba_kernel(position, mass, acceleration):
    probes, dims = position.shape
    acceleration[:] = 0
    for p in range(probes):
        for k in range(probes):
            if mass[k] > mass[p]:
                squared = 0.0
                for i in range(dims):
                    squared += (position[k, i] - position[p, i]) ** 2
                if squared > 0:
                    weight = (mass[k] - mass[p]) / np.sqrt(squared)
                    for i in range(dims):
                        acceleration[p, i] += weight * (position[k, i] - position[p, i])


def kernel_seconds(probes, dims, repeats=None):
    rng = np.random.default_rng(0)
    position, mass = rng.random((probes, dims)), rng.random(probes)
    out, scratch = np.empty_like(position), np.empty(_core.scratch_size(probes, dims))
    ours = _core.accelerate["double"]
    calls = {
        "NumPy": lambda: numpy_kernel(position, mass),
        "Numba": lambda: numba_kernel(position, mass, out),
    }
    for variant, name in enumerate(_core.vector_variants()):
        calls[name] = lambda v=variant: ours(position, mass, 1.0, 1.0, out, scratch, v)
    for call in calls.values():
        returned = call()
        np.testing.assert_allclose(
            out if returned is None else returned, numpy_kernel(position, mass), atol=1e-9
        )
    repeats = repeats or max(1, 3_000_000 // (probes**2 * (dims + 10)))
    return interleaved(calls, rounds=60, repeats=repeats)


def gain(seconds):
    """With AVX2 where there is any, since most desktops have no more."""
    return min(seconds["NumPy"], seconds["Numba"]) / seconds[_core.vector_variants()[:2][-1]]


def kernel_row(probes, dims):
    """A fit calls the kernel from C. So the net gain leaves out what a call on one probe takes."""
    seconds, entry = kernel_seconds(probes, dims), kernel_seconds(1, dims, repeats=200)
    net = {name: seconds[name] - entry[name] for name in seconds}
    times = [f"{s * 1e6:.1f}" for s in seconds.values()]
    return [f"{probes} x {dims}", *times, f"{gain(seconds):.1f}", f"{gain(net):.1f}"]


def kernel():
    """Microseconds per acceleration, on one thread"""
    with threadpool_limits(1):
        rows = [kernel_row(*size) for size in [(28, 2), (120, 10), (180, 30), (400, 100)]]
    table(["Probes x dims", "NumPy", "Numba", *_core.vector_variants(), "Gain", "Net"], rows)


def inverse_square_loop(position, mass, acceleration):
    """For alpha = beta = 2, with no square root and one division for each pair."""
    probes, dims = position.shape
    acceleration[:] = 0
    for p in range(probes):
        for k in range(probes):
            if mass[k] > mass[p]:
                squared = 0.0
                for i in range(dims):
                    squared += (position[k, i] - position[p, i]) ** 2
                if squared > 0:
                    weight = (mass[k] - mass[p]) ** 2 / squared
                    for i in range(dims):
                        acceleration[p, i] += weight * (position[k, i] - position[p, i])


def exponents():
    """Microseconds per acceleration with alpha = beta = 2, on one thread"""
    exact = numba.njit(error_model="numpy")(inverse_square_loop)
    fast_math = numba.njit(error_model="numpy", fastmath=True)(inverse_square_loop)
    ours, variant = _core.accelerate["double"], min(len(_core.vector_variants()) - 1, 1)
    rng, rows = np.random.default_rng(0), []
    for probes, dims in [(120, 10), (180, 30), (400, 100)]:
        position, mass = rng.random((probes, dims)), rng.random(probes)
        own, theirs = np.empty((2, probes, dims))
        scratch = np.empty(_core.scratch_size(probes, dims))
        calls = {
            "Numba": partial(exact, position, mass, theirs),
            "fastmath": partial(fast_math, position, mass, theirs),
            "ours": partial(ours, position, mass, 2.0, 2.0, own, scratch, variant),
        }
        seconds = interleaved(calls, rounds=200)
        np.testing.assert_allclose(own, theirs, atol=1e-9)
        gains = [f"{seconds[peer] / seconds['ours']:.1f}" for peer in ("Numba", "fastmath")]
        rows.append([f"{probes} x {dims}", *(f"{s * 1e6:.0f}" for s in seconds.values()), *gains])
    table(["Probes x dims", "Numba", "With fastmath", "AVX2", "Gain", "Over fastmath"], rows)


def start_up():
    """A script that fits ten evaluations, against one that imports NumPy"""
    scripts = {
        "import numpy": "import numpy",
        "import cfo": "import cfo",
        "CFOptimizer": "import cfo; cfo.CFOptimizer(max_evaluations=10).fit(sum, [(0, 1)] * 2)",
        "minimize": "import cfo; cfo.minimize(sum, [(0, 1)] * 2, max_evaluations=10)",
    }
    calls = {
        name: partial(subprocess.run, [sys.executable, "-c", script], check=True)
        for name, script in scripts.items()
    }
    seconds = interleaved(calls, rounds=40)
    rows = [[k, f"{s * 1e3:.0f}", f"{s / seconds['import numpy']:.2f}"] for k, s in seconds.items()]
    table(["Script", "Milliseconds", "Times NumPy's import"], rows)


def limit():
    """The AVX2 kernel at 180 x 30, against its arithmetic alone. Needs `cc` and AVX2."""
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("limit.c"), f"{folder}/limit.so"
        subprocess.run(["cc", "-O2", "-mavx2", "-shared", "-fPIC", source, "-o", built], check=True)
        arithmetic = ctypes.CDLL(built).arithmetic
    rng, ours = np.random.default_rng(0), _core.accelerate["double"]
    arguments = rng.random((180, 30)), rng.random(180), 1.0, 1.0, np.empty((180, 30))
    scratch = np.empty(_core.scratch_size(180, 30))
    calls = {
        "limit": lambda: arithmetic(180 * 179 // 2 * 30 // 4),
        "kernel": lambda: ours(*arguments, scratch, 1),
    }
    least, taken = interleaved(calls, rounds=200, repeats=3).values()
    row = [f"{least * 1e6:.0f}", f"{taken * 1e6:.0f}", f"{taken / least:.2f}"]
    table(["Arithmetic alone", "Kernel", "Ratio"], [row])


def overhead():
    """Time per evaluation of a Python `x @ x` in 30-D"""
    bounds, point = [(-100, 100)] * 30, np.ones(30)

    def sphere(x):
        return x @ x

    class Sphere:
        def fitness(self, x):
            return (x @ x,)

        def get_bounds(self):
            return tuple(zip(*bounds, strict=True))

    def bare():
        for _ in range(200_000):
            sphere(point)
        return 200_000

    def with_pygmo():
        population = pygmo.population(Sphere(), 100, seed=0)
        algorithm = pygmo.algorithm(pygmo.de(gen=2000, ftol=0, xtol=0, seed=0))
        return algorithm.evolve(population).problem.get_fevals()

    calls = {
        "bare call": bare,
        "cfo": lambda: cfo.CFOptimizer(maximize=False).fit(sphere, bounds).n_evaluations_,
        "pygmo de": with_pygmo,
        "SciPy differential_evolution": lambda: (
            differential_evolution(sphere, bounds, maxiter=20, polish=False, seed=0).nfev
        ),
    }
    counts = {name: call() for name, call in calls.items()}
    each = {name: s / counts[name] for name, s in interleaved(calls, rounds=15).items()}
    rows = [[name, f"{s * 1e6:.2f}", f"{s / each['bare call']:.2f}"] for name, s in each.items()]
    table(["Route", "Microseconds", "Times the bare call"], rows)


def threads():
    """A whole fit on the native F9"""
    problem = cfo.benchmarks.get("F9")
    calls = {
        jobs: lambda jobs=jobs: cfo.CFOptimizer(n_jobs=jobs).fit(problem, problem.bounds)
        for jobs in (1, 2)
    }
    seconds = interleaved(calls, rounds=11)
    rows = [[jobs, f"{s:.3f}", f"{seconds[1] / s:.2f}"] for jobs, s in seconds.items()]
    table(["Threads", "Seconds", "Gain"], rows)


def memory():
    """Peak memory of one run with four probes per dimension"""
    rows = []
    for dims, steps in [(30, 30), (30, 1000), (300, 30), (300, 100)]:
        problem = cfo.benchmarks.get("F9", dims)
        optimizer = cfo.CFOptimizer(
            probes_per_dimension=4, gammas=0.3, max_steps=steps, saturation_window=2000
        )
        tracemalloc.start()
        optimizer.fit(problem, problem.bounds)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        rows.append([dims, steps, f"{peak / 1e6:.2f}", f"{peak / (8 * 4 * dims**2):.1f}"])
    table(["Dimensions", "Steps", "MB", "Times one probes x dims array"], rows)


if __name__ == "__main__":
    run_sections(kernel, exponents, limit, start_up, overhead, threads, memory)
