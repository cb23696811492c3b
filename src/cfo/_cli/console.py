"""Exit codes, and the ways in which commands print."""

import os
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from cfo._errors import CFOWarning, for_command

DONE = 0
NO_RESULT = 1
MISTAKE = 2
INTERRUPTED = 130


def complain(message: str) -> None:
    print(f"cfo: {message}", file=sys.stderr)


@contextmanager
def showing_warnings() -> Iterator[list[str]]:
    """Print this package's warnings as they come, and list them for the summary."""
    shown: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", CFOWarning)
        show_others = warnings.showwarning

        def show(message: Any, category: type[Warning], *place: Any, **options: Any) -> None:
            if category is CFOWarning:
                shown.append(for_command(message))
                complain(f"warning: {shown[-1]}")
            else:
                show_others(message, category, *place, **options)

        warnings.showwarning = show
        yield shown


def print_table(rows: Sequence[Sequence[str]], left: int = 1) -> None:
    """Print aligned columns: the first `left` of them flush left, the rest flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print("  ".join(cells).rstrip())


def describe_error(error: BaseException, source: Path | None) -> str:
    """Describe an exception from the user's code by its line in `source`."""
    text = f"{type(error).__name__}: {error}"
    frames = [f for f in traceback.extract_tb(error.__traceback__) if Path(f.filename) == source]
    if frames:
        text += (
            f"\nin {Path(frames[-1].filename).name}, line {frames[-1].lineno}: {frames[-1].line}"
        )
    for note in getattr(error, "__notes__", []):
        if note.startswith("In the worker:"):  # the traceback's last frame says enough
            if source:
                note = "in " + note.rpartition("  File ")[2].splitlines()[0]
            else:
                note = ""
        if note:
            text += f"\n{note}"
    return text


@contextmanager
def output_to_standard_error() -> Iterator[None]:
    """Keep what an objective prints, from Python, C or a worker, out of the JSON."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
