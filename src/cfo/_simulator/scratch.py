"""What a program left in its scratch folder: a result, or the traces of a failure."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from cfo._doubts import Gathering
from cfo._problem.constraints import limits_of
from cfo._problem.returns import Constrained
from cfo._simulator.output import Output
from cfo._simulator.process import STDERR, STDOUT
from cfo._text.files import find_path, read_output, without_colours

_FAILURES_KEPT = 20
_LINES_SHOWN = 10
_TITLES = {STDERR: "its error output", STDOUT: "its output"}


class Unreadable(ValueError):
    def __init__(self, message: str, file: str | None) -> None:
        super().__init__(message)
        self.file = file


def read_result(folder: Path, objective: Output, constraints: Sequence[Output]) -> float:
    outputs = (objective, *constraints)
    value, *measured = (_read(output, folder, outputs) for output in outputs)
    if not measured:
        return value
    limited = zip(constraints, measured, strict=True)
    return Constrained(value, [row for pair in limited for row in _excesses(*pair)])


def last_words(folder: Path, file: str | None) -> list[str]:
    """The end of the error output, or else of `file`, or else of standard output."""
    for name in (STDERR, file or STDOUT, STDOUT):
        text = read_output(folder / name, 4000).strip() if (folder / name).is_file() else ""
        if text:
            lines = [f"    {line}" for line in without_colours(text).splitlines()[-_LINES_SHOWN:]]
            return [f"The end of {_TITLES.get(name, name)}:", *lines]
    return []


def keep_failure(folder: Path, failures: Path | None) -> Path | None:
    """Where the folder now is. It is deleted if `failures` is full."""
    if failures is None:
        return folder
    try:
        failures.mkdir(parents=True, exist_ok=True)
        if len(list(failures.iterdir())) < _FAILURES_KEPT:
            return Path(shutil.move(folder, failures))
    except OSError:  # that must not hide the program's own failure
        return folder
    shutil.rmtree(folder, ignore_errors=True)
    return None


def _read(output: Output, folder: Path, outputs: Sequence[Output]) -> float:
    path = find_path(folder, output.file or STDOUT)
    if not path.is_file():
        raise ValueError(f"it did not write {output.file}")
    try:
        return output._read_file(path)
    except ValueError as error:
        message = f"in {output.file or 'its output'}, {error}"
        others = dict.fromkeys(o.file for o in outputs if o.file and o.file != output.file)
        for file in others if output.pattern else ():
            with suppress(OSError, ValueError), Gathering([]):
                replace(output, file=file)._read_file(find_path(folder, file))
                message += f". It is in {file}: each constraint names its own file"
        raise Unreadable(message, output.file) from None


def _excesses(output: Output, measured: float) -> list[float]:
    least = -np.inf if output.min is None else output.min
    (low,), (high,) = limits_of(least, np.inf if output.max is None else output.max, "constraint")
    return [excess for excess in (measured - high, low - measured) if excess > -np.inf]
