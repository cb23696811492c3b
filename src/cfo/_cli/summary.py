"""The few lines that end `cfo run`."""

import textwrap
from pathlib import Path

import cfo
from cfo._cli.job import Job, Optimizer

_FLAGS = {
    "max_evaluations=": "--max-evaluations ",
    "max_time=": "--max-time ",
    "target=": "--target ",
    "on_error='skip'": "--on-error skip",
}


def summarize(
    job: Job, optimizer: Optimizer, seconds: float, out: Path | None, doubts: list[str]
) -> None:
    result = optimizer.result_
    method = "the hybrid method"
    if isinstance(optimizer, cfo.CFOptimizer):
        method = f"CFO ({optimizer.retrieval} retrieval, {optimizer.precision} precision)"
    print(f"{'Maximized' if job.maximize else 'Minimized'} {job.title} with {method}\n")
    if result.nfev > result.n_failed:
        infeasible = " (infeasible)" if result.constraint_violation else ""
        print(f"Best value    {float(result.fun):.10g}{infeasible}")
        _print_variables(job, result)
        _print_constraints(job, result)
    asides = {
        "failed": result.n_failed,
        "from the journal": optimizer.n_replayed_,
        "repeats not paid for": result.n_cached,
    }
    aside = ", ".join(f"{count:,} {what}" for what, count in asides.items() if count)
    print(f"Evaluations   {result.nfev:,} in {seconds:.1f} s" + (f" ({aside})" if aside else ""))
    _print_wrapped("Outcome", _outcome(result, resumable=out is not None))
    for doubt in doubts:
        _print_wrapped("Warning", doubt)
    if out:
        print(f"Saved in      {out}")


def _print_wrapped(title: str, text: str) -> None:
    print(
        f"{title:<14}"
        + f"\n{'':14}".join(textwrap.wrap(text, 66, break_long_words=False, break_on_hyphens=False))
    )


def _print_variables(job: Job, result: cfo.Result) -> None:
    width = max(len(variable.name) for variable in job.variables)
    cells = []
    written = job.func.as_written(result.x) if isinstance(job.func, cfo.Simulator) else {}
    for variable, value in zip(job.variables, result.x.astype(float), strict=True):
        low, high = map(float, variable.bounds)
        near = low < high and min(value - low, high - value) <= 1e-9 * (high - low)
        cell = f"{variable.name:<{width}} = {value:.10g}" + " (at a bound)" * bool(near)
        cells.append(
            cell + (f" (written as {written[variable.name]})" if variable.name in written else "")
        )
    size = max(map(len, cells)) + 3
    across = 1 if len(cells) <= 12 else max(1, 69 // size)
    for start in range(0, len(cells), across):
        line = "".join(cell.ljust(size) for cell in cells[start : start + across])
        print(f"{'' if start else 'At':<14}{line}".rstrip())


def _print_constraints(job: Job, result: cfo.Result) -> None:
    if len(result.constraints) and not job.constraints:  # from a cfo.Constrained
        listed = ", ".join(f"{excess:.6g}" for excess in result.constraints)
        _print_wrapped("Constraints", f"{listed} (each holds at 0 or less)")
    excesses = iter(result.constraints)  # over each constraint's max, then under its min
    for index, (name, output) in enumerate(job.constraints.items()):
        sides = [
            (s, w, v)
            for s, w, v in ((1, "max", output.max), (-1, "min", output.min))
            if v is not None
        ]
        rows = [next(excesses) for _ in sides]
        value = sides[0][2] + sides[0][0] * rows[0]
        limits = ", ".join(f"{word} {limit:g}" for _, word, limit in reversed(sides))
        verdict = ": violated" if max(rows) > 0 else ""
        print(f"{'' if index else 'Constraints':<14}{name} = {value:.6g} ({limits}{verdict})")


def _outcome(result: cfo.Result, resumable: bool) -> str:
    if result.status is cfo.Status.ALL_FAILED:
        return "Every evaluation failed."
    if result.status is cfo.Status.INTERRUPTED:
        unsaved = "Nothing was stored: only a run with --out can be resumed."
        return f"Interrupted. {'Run again to resume.' if resumable else unsaved}"
    message = result.message
    for option, flag in _FLAGS.items():
        message = message.replace(option, flag)
    return message
