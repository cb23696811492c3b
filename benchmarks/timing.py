"""Helpers that the benchmarks share."""

import re
import statistics
import sys
import time
from itertools import chain
from pathlib import Path

import numpy as np

STORE = Path("build/scores")


def interleaved(calls, rounds, repeats=1):
    """The median seconds per call. The calls take turns, so a busy spell slows them all."""
    samples = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            began = time.perf_counter()
            for _ in range(repeats):
                call()
            samples[name].append((time.perf_counter() - began) / repeats)
    return {name: statistics.median(times) for name, times in samples.items()}


def stored(name, measure):
    """An array that takes long to measure. Delete its file to measure it again."""
    path = STORE / f"{re.sub(r'[^a-zA-Z0-9]+', '-', name)}.npy"
    if not path.exists():
        STORE.mkdir(parents=True, exist_ok=True)
        np.save(path, measure())
    return np.load(path)


def table(header, rows):
    """Print Markdown."""
    for row in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def run_sections(*sections):
    """Run those that the command line names, or all."""
    for section in sections:
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"\n{section.__doc__}\n")
            section()
