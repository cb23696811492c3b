"""What a program left in its scratch folder: outputs, or the traces of a failure."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfo._problem.outputs import Outputs
from cfo._simulator.output import Found, Output
from cfo._simulator.patterns import MOST_CASES
from cfo._simulator.process import STDERR, STDOUT
from cfo._text.files import find_path, printable, read_output, read_windows, without_colours
from cfo._text.tokens import Ambiguous
from cfo._text.touchstone import is_touchstone
from cfo._warnings import Gathering

_LINES_SHOWN = 10
_FEW_MATCHES = 4  # more, of which only the last is read, are taken for iterations
_READINGS_SHOWN = 4
_TITLES = {STDERR: "its error output", STDOUT: "its output"}


class Unreadable(ValueError):
    """An output is missing from its `file`, or unusable."""

    def __init__(self, message: str, file: str | None) -> None:
        super().__init__(message)
        self.file = file


class Origin(NamedTuple):
    """The lines that an output was read from.

    If no run has had more than `most_matches`, a run with fewer `matches` than usual lacks some.
    """

    lines: list[str]
    matches: int
    most_matches: float


class Scratch:
    """One run's folder. `copied` has the time stamp of each file that was there at first.

    All steps print to one file, in which `last_step` is where the last one began.
    """

    def __init__(self, folder: Path, outputs: Mapping[str, Output]) -> None:
        self.folder = folder
        self._outputs = outputs
        self.copied: dict[Path, int] = {}
        self.last_step = 0
        self.sources: dict[str, Origin] = {}

    def read_all(self) -> Outputs:
        """Read every output. An optional one that is missing becomes NaN."""
        outputs = {}
        for name, output in self._outputs.items():
            try:
                found = self.read(name)
                outputs[name] = found.value
                self.sources[name] = _source(found)
            except Unreadable as error:
                if not output.optional or isinstance(error.__cause__, Ambiguous):
                    raise
                outputs[name] = math.nan
        return outputs

    def read(self, name: str) -> Found:
        """Read one output, or say in which other file it is."""
        output = self._outputs[name]
        path = find_path(self.folder, output.file or STDOUT)
        if not path.is_file() or self.copied.get(path) == path.stat().st_mtime_ns:
            raise Unreadable(f"it did not write {output.file}", None)
        try:
            return output.read_file(path, 0 if output.file else self.last_step)
        except ValueError as error:
            message = f"in {output.file or 'its output'}, {error}"
            files = (other.file for other in self._outputs.values() if other.file != output.file)
            for file in dict.fromkeys(filter(None, files)) if output.pattern else ():
                with suppress(OSError, ValueError), Gathering([]):
                    replace(output, file=file).read_file(find_path(self.folder, file))
                    message += f". It is in {file}: each output names its own file"
            if output.column is not None and is_touchstone(output.file):
                message += '. For a Touchstone file, give a key such as "S21" in place of column'
            raise Unreadable(message, output.file) from error

    def explain(self) -> Iterator[tuple[str, str, list[str]]]:
        """Yield each output with its value, and the lines that it was read from."""
        for name, output in self._outputs.items():
            try:
                with Gathering([]):
                    found = self.read(name)
            except (OSError, ValueError) as error:
                yield (
                    "output",
                    f"{name} is missing{' (optional)' if output.optional else ''}",
                    [str(error)],
                )
                continue
            value = found.value
            if np.ndim(value):
                if np.iscomplexobj(value):
                    sizes = np.abs(value)
                else:
                    sizes = value
                kind = "complex values, with magnitudes" if np.iscomplexobj(value) else "values"
                name += f": {len(value):,} {kind} from {sizes.min():.10g} to {sizes.max():.10g}"
            else:
                name += f" = {value:.10g}"
            yield "output", f"{name}, in {output.file or 'standard output'}", _source(found).lines

    def find(self, words: re.Pattern[str], only: list[str] | None = None) -> str | None:
        """Find the first line with these words, in what was printed or in an output's file."""
        files = [STDOUT, STDERR, *(output.file for output in self._outputs.values())]
        for file in only or dict.fromkeys(filter(None, files)):
            path = find_path(self.folder, file)
            for text, start, _ in read_windows(path, False) if path.is_file() else ():
                found = words.search(text, start)
                if found:
                    before = text[max(found.start() - 100, 0) : found.start()].rpartition("\n")[2]
                    line = before + text[found.start() :][:200].partition("\n")[0]
                    return f"{_TITLES.get(file, file)} has {line.strip()!r}"
        return None

    def lines_that_count(self) -> str:
        """Join the lines that were read, and the last of standard output if any is from there."""
        lines = [line for source in self.sources.values() for line in source.lines]
        if any(output.file is None for output in self._outputs.values()):
            lines += read_output(self.folder / STDOUT, 4000).strip().splitlines()[-1:]
        return "\n".join(lines)

    def last_words(self, file: str | None) -> list[str]:
        """Quote the end of the error output, or else of `file`, or else of standard output."""
        for name in (STDERR, file or STDOUT, STDOUT):
            path = self.folder / name
            if path.is_file():
                text = read_output(path, 4000).strip()
            else:
                text = ""
            if text:
                lines = without_colours(text).splitlines()[-_LINES_SHOWN:]
                return [
                    f"The end of {_TITLES.get(name, name)}:",
                    *(f"    {line}" for line in lines),
                ]
        return []


def _source(found: Found) -> Origin:
    """Note the lines that an output was read from, and how many matches it may have."""
    readings = found.readings
    numbers = found.readings.numbers
    shown = numbers if len(numbers) <= _READINGS_SHOWN else [*numbers[:2], None, numbers[-1]]
    lines = ["..." if one is None else printable(one.line.strip()[:200]) for one in shown]
    most: float = math.inf if np.ndim(found.value) else 0
    if readings.are_cases and not most:
        if readings.header:
            most = MOST_CASES
        else:
            most = _FEW_MATCHES
    return Origin(list(dict.fromkeys(lines)), readings.matches, most)
