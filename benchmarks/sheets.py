"""The time and memory to read a sheet of 100,000 rows, as ratios to Python's csv module.

It uses public names alone, so it also measures an earlier release.

Run: python benchmarks/sheets.py
"""

import csv
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from timing import table

import cfo

ROWS = 100_000


def plainly(path):
    with path.open(newline="") as file:
        return [[float(cell) for cell in row[-3:]] for row in list(csv.reader(file))[1:]]


def as_data(path):
    cfo.minimize(lambda a: 0, {"a": 0.0}, data={"m": path}, value="a + sum(m.a + m.b + m.value)")


def as_known(path):
    cfo.minimize(lambda a, b: 9, {"a": (0, 1), "b": (0, 1)}, known=path, max_evaluations=1)


def cost(read, path):
    seconds = []
    for _ in range(3):
        began = time.perf_counter()
        read(path)
        seconds.append(time.perf_counter() - began)
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(seconds), peak])


def rows(folder):
    lines = [
        ",".join(map(repr, row)) for row in np.random.default_rng(0).random((ROWS, 3)).tolist()
    ]
    sheets = {
        "Numbers": ["a,b,value", *lines],
        "With names": ["sample,a,b,value", *(f"S{k},{line}" for k, line in enumerate(lines))],
    }
    for title, text in sheets.items():
        path = folder / "sheet.csv"
        path.write_text("\n".join(text) + "\n")
        peer = cost(plainly, path)
        for read in (as_data, as_known):
            yield title, read.__name__[3:], *(f"{ratio:.1f}" for ratio in cost(read, path) / peer)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        table(("Sheet", "Read as", "Time", "Memory"), rows(Path(name)))
