"""The few lines that end `cfo run`."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import cfo
from cfo._analysis.findings import with_error
from cfo._problem.cases import SUM, WORST
from cfo._problem.model import description_of
from cfo._problem.variables import units_in
from cfo._problem_file.job import Job, Optimizer
from cfo._report.words import (
    bound_reached,
    describe_output,
    describe_value,
    evenly,
)
from cfo._result import details_of
from cfo._text.files import printable

_BUSY_ENOUGH = 0.7
_MOST_OF_FRONT = 9
_MOST_LINES = 30  # of outputs, and of constraints


def summarize(
    job: Job, optimizer: Optimizer, seconds: float, out: Path | None, warnings: list[str]
) -> None:
    result = optimizer.result_
    method = "the hybrid method"
    if isinstance(optimizer, cfo.CFOptimizer):
        if optimizer.program:
            program = f", the {optimizer.program} program"
        else:
            program = ""
        method = f"CFO ({optimizer.retrieval} retrieval, {optimizer.precision} precision{program})"
    if result.front is not None:
        done = "Traded off the goals of"
    elif job.maximize:
        done = "Maximized"
    else:
        done = "Minimized"
    print(f"{done} {job.title} with {method}\n")
    print_best(job, optimizer)
    asides = {
        "failed": result.n_failed,
        "from the journal": optimizer.n_replayed_,
        "repeats not paid for": result.n_cached,
    }
    aside = ", ".join(f"{count:,} {what}" for what, count in asides.items() if count)
    if aside:
        aside = f" ({aside})"
    print(f"Evaluations   {result.nfev:,} in {seconds:.1f} s{aside}")
    if optimizer.changes_:
        print_wrapped("Changed", optimizer.changes_)
    print_wrapped("Outcome", _outcome(result, resumable=out is not None))
    advice = _idle_workers(optimizer)
    if advice:
        print_wrapped("Workers", advice)
    for warning in warnings:
        print_wrapped("Warning", warning)
    if out:
        print(f"Saved in      {out}")


def print_best(job: Job, optimizer: Optimizer) -> None:
    result = optimizer.result_
    if not has_value(result):
        return
    infeasible = " (infeasible)" if result.constraint_violation else ""
    if infeasible and result.yield_share is not None and all(m.margin >= 0 for m in result.margins):
        infeasible = " (short of min_yield)"
    error = ""
    if result.fun_error is not None:
        error = f" (a mean, standard error {result.fun_error:.2g})"
        if math.isnan(result.fun_error):
            error = " (too few runs for a standard error)"
    if result.front is None:
        print(
            f"Best value    {float(result.fun):.10g}{_over_cases(job, result)}{error}{infeasible}"
        )
    else:
        _print_front(result.front)
        print(f"{'Closest' if infeasible else 'Balanced':<14}{describe_goals(result)}{infeasible}")
    print_variables(job, optimizer)
    print_outputs(job, result)
    print_constraints(result)
    if result.yield_share is not None:
        print(f"Yield         {result.yield_share:.1%} (an estimate)")
    if not result.cases:
        _print_readings(optimizer.readings_)


def describe_goals(result: cfo.Result) -> str:
    if result.front is None:
        return f"{result.fun:.10g}"
    pairs = zip(result.front.goals, result.fun.tolist(), strict=True)
    units = result.front.units
    return ", ".join(f"{text} = {one:.7g} {units.get(text, '')}".rstrip() for text, one in pairs)


def _print_front(front: cfo.Front) -> None:
    if not len(front):
        return
    places = evenly(len(front), _MOST_OF_FRONT)
    columns = [
        [text, *(f"{one:.6g}" for one in front.fun[places, k])]
        for k, text in enumerate(front.goals)
    ]
    aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    count = f"{len(front):,} design{'s' * (len(front) > 1)}"
    if len(places) < len(front):
        count += f", of which {len(places)} are shown"
    print_lines("Front", [count, *map("  ".join, zip(*aligned, strict=True))])


def print_outputs(job: Job, result: cfo.Result, most: int = _MOST_LINES) -> None:
    def described(outputs: dict[str, Any]) -> list[str]:
        return [
            f"{name} = {describe_output(one)}{_unit(job, name)}" for name, one in outputs.items()
        ]

    if result.cases:
        lines = [f"{name}: {', '.join(described(one))}" for name, one in result.cases.items()]
        print_lines("Cases", lines, most)
    elif list(result.outputs) != ["value"]:
        print_lines("Outputs", described(result.outputs), most)


def _unit(job: Job, name: str) -> str:
    units = units_in(job.bounds) | dict(description_of(job.model).units)
    if name not in units:
        return ""
    return f" {printable(units[name])}"


def _over_cases(job: Job, result: cfo.Result) -> str:
    if not result.cases:
        return ""
    stated = description_of(job.model).statement
    over = stated.over_cases or (SUM if stated.residuals else WORST)
    worst = next(name for name, outputs in result.cases.items() if outputs is result.outputs)
    if over == WORST:
        return f" (in the worst case, {worst})"
    return f" (the {over} of all cases)"


def has_value(result: cfo.Result) -> bool:
    return result.status is not cfo.Status.ALL_FAILED and not np.isnan(result.fun).any()


def print_lines(title: str, lines: Sequence[str], most: int = _MOST_LINES) -> None:
    if len(lines) > most:
        lines = [*lines[: most - 1], f"and {len(lines) - most + 1} more"]
    for index, line in enumerate(lines):
        print(f"{'' if index else title:<14}{line}".rstrip())


def wrap(text: str) -> list[str]:
    return textwrap.wrap(text, 86, break_long_words=False, break_on_hyphens=False)


def print_wrapped(title: str, text: str) -> None:
    lines = wrap(text)
    print_lines(title, lines, len(lines))


def print_variables(job: Job, optimizer: Optimizer) -> None:
    result = optimizer.result_
    cells = []
    design = job.flattened(result.variables)
    width = max(map(len, design))
    is_simulator = isinstance(job.model, cfo.Simulator)
    written: dict[str, Any] = job.model.as_written(result.variables) if is_simulator else {}
    for variable, x in zip(optimizer.variables_, result.x.astype(float), strict=True):
        name = variable["name"]
        error = result.standard_errors.get(name)
        unit = _unit(job, variable.get("vector", name))
        if error is None:
            shown = describe_value(design[name]) + unit
        else:
            shown = with_error(design[name], error, unit)
        cells.append(f"{name:<{width}} = {shown}")
        if bound_reached(variable, x):
            cells[-1] += " (at a bound)"
        if name in written:
            cells[-1] += f" (written as {written[name]})"
    size = max(map(len, cells)) + 3
    if len(cells) <= 12:
        across = 1
    else:
        across = max(1, 69 // size)
    rows = [cells[start : start + across] for start in range(0, len(cells), across)]
    print_lines("At", ["".join(cell.ljust(size) for cell in row) for row in rows], len(rows))


def print_constraints(result: cfo.Result) -> None:
    """Print each constraint's margin. Of many, the violated and active ones come first."""
    margins = list(result.margins)
    if len(margins) > _MOST_LINES:
        margins.sort(key=lambda one: (one.margin >= 0, not one.active))
    lines = list(map(str, margins))
    if [one.name for one in margins] == ["constraints"]:  # from a cfo.Constrained
        listed = ", ".join(f"{excess:.6g}" for excess in result.constraints[:100])
        lines = textwrap.wrap(f"{listed} (each holds at 0 or less)", 86)
    print_lines("Constraints", lines)


def _print_readings(readings: dict[str, list[str]]) -> None:
    width = max(map(len, readings), default=0) + 2
    rows = [
        f"{'' if k else f'{name}:':<{width}}{' '.join(line.split())[:100]}"
        for name, lines in readings.items()
        for k, line in enumerate(lines)
    ]
    print_lines("Read from", rows, 2 * _MOST_LINES)


def _idle_workers(optimizer: Optimizer) -> str | None:
    """Advise a batch size if the workers were often idle, and else return None."""
    result = optimizer.result_
    workers = optimizer.n_workers_
    if (
        not isinstance(optimizer, cfo.HybridOptimizer)
        or optimizer.asynchronous
        or workers < 2
        or result.nfev <= optimizer.n_replayed_
    ):
        return None
    if optimizer.busy_share_ >= _BUSY_ENOUGH:
        return None
    wanted = math.ceil((optimizer.batch_size or 1) / workers) * workers
    return (
        f"The {workers} workers had no run in {1 - optimizer.busy_share_:.0%} of their turns. Set "
        f"--batch-size {wanted} to fill them. That goes on from these runs, with a new budget."
    )


def _outcome(result: cfo.Result, resumable: bool) -> str:
    if result.status is cfo.Status.ALL_FAILED:
        return "Every evaluation failed."
    if result.status is cfo.Status.INTERRUPTED:
        if resumable:
            return "Interrupted. Run again to resume."
        return "Interrupted. Nothing was stored: only a run with --out can be resumed."
    return details_of(result).outcome_for_command
