"""`cfo list`: prints the built-in problems."""

from argparse import ArgumentParser, Namespace

import cfo
from cfo._cli.console import DONE, print_table

SUMMARY = "List the built-in problems, all of them maximized."


def add_arguments(parser: ArgumentParser) -> None:
    """Add nothing: this command has no arguments."""


def execute(options: Namespace) -> int:
    rows = [["Name", "Function", "Bounds", "Variables", "Maximum"]]
    for name in cfo.benchmarks.names():
        problem = cfo.benchmarks.get(name)
        bounds = " ".join(f"{low:g}:{high:g}" for low, high in dict.fromkeys(problem.bounds))
        rows.append(
            [name, problem.title, bounds, str(len(problem.bounds)), f"{problem.optimum:.7g}"]
        )
    print_table(rows, left=3)
    return DONE
