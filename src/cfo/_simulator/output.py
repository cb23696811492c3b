"""Reads one output from what a program wrote."""

import io
import math
import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cfo import _checks as checks
from cfo._errors import about, refusal, with_key
from cfo._problem.expressions.functions import MOST_ENTRIES
from cfo._problem.variables import check_unit
from cfo._public import public
from cfo._simulator.json_keys import values_at
from cfo._simulator.patterns import MOST_CASES, Pattern, Reading, Readings, read_last_number
from cfo._text import nec, suffixes, tokens, touchstone
from cfo._text.block import LogRow
from cfo._text.cells import components
from cfo._text.files import (
    Window,
    is_binary,
    open_lines,
    read_output,
    read_windows,
    without_colours,
)
from cfo._text.table import Table
from cfo._warnings import AFTER, BEFORE, COUNT, HEADER, REFERENCE, UNIT, PendingWarning, report

_TAIL = 100_000  # characters in which the last number is sought
_FIRST_LINES = 200  # by which NEC's output is known
_LARGEST_WHOLE = 32_000_000  # bytes, for a pattern or a key that needs all of the text at once


class Found(NamedTuple):
    """A number or an array, and where each entry stood."""

    value: Any
    readings: Readings


@public
@dataclass(frozen=True, kw_only=True)
class Output:
    """Where a program leaves a number, and for a constraint the limits on it.

    Give at most one of `pattern`, `key` and `column`. With none, the last number counts.

    Parameters
    ----------
    file
        A file that the program writes in its scratch folder. None is standard output.
    pattern
        A regular expression. Its last match counts: the first group, or without a group the
        number after the match.
    key
        A path in JSON, such as "totals.mass". In a Touchstone file, "S21", "SDD21" or "frequency".
        In NEC-2's output, "frequency", "impedance", "impedance(2)", "gain(90, 0)", "max_gain" or
        "efficiency". These give an entry for each frequency.
    column
        A name in a table's header, or a column's number, from 1. The last row counts.
    all
        Take every match or row, as an array.
    optional
        If it is missing, its constraints are violated, and the run does not fail.
    suffixes
        "spice" or "si", to read `400p` or `4k7` with its scale. They differ in `M`.
    min, max
        A constraint's limits.
    unit
        Such as "dB", for display only. Nothing is converted.
    """

    file: str | None = None
    pattern: str | None = None
    key: str | None = None
    column: str | int | None = None
    all: bool = False
    optional: bool = False
    suffixes: str | None = None
    min: float | None = None
    max: float | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        check_unit(self)
        for name in ("file", "pattern", "key"):
            if not isinstance(getattr(self, name), str | None):
                raise with_key(TypeError(f"{name} must be text, got {getattr(self, name)!r}"), name)
        if not isinstance(self.column, str | None):
            with about("column"):
                number = checks.integer("column, unless it is a name,", self.column, 1)
            object.__setattr__(self, "column", number)
        ways = [name for name in ("pattern", "key", "column") if getattr(self, name) is not None]
        if len(ways) > 1:
            raise refusal(ways[1], f"{ways[1]} must not be given with a {ways[0]}, got both")
        if "" in (self.key, self.column):
            raise refusal(ways[0], f"{ways[0]} must not be empty, got ''")
        if checks.flag("all", self.all) and not ways:
            raise refusal("all", "all must come with a pattern, a key or a column, got none")
        checks.flag("optional", self.optional)
        if self.suffixes is not None:
            checks.choice("suffixes", self.suffixes, suffixes.STYLES)
        if self.key is not None and touchstone.is_touchstone(self.file):
            touchstone.check_key(self.key, self.file or "")
        check_pattern("pattern", self.pattern or "")
        fixed = re.match(r"[^(\\]*(?:\\.[^(\\]*)*?\w(\(\d+(?:,\d+)?\))", self.pattern or "")
        if fixed:
            raise refusal(
                "pattern",
                f"pattern must put \\ before the brackets of {fixed[1]}, which would else be the "
                f"number that is read, got {self.pattern!r}",
            )
        if self.min is None:
            least = -math.inf
        else:
            least = checks.real("min", self.min)
        if self.max is not None:
            checks.real("max", self.max, least)

    @property
    def definition(self) -> dict[str, Any]:
        """The settings that decide its value."""
        fields = asdict(self).items()
        return {
            k: v for k, v in fields if v not in (None, False) and k not in ("min", "max", "unit")
        }

    def read(self, text: str) -> Any:
        """Read the output from a text. A missing or bad number raises `ValueError`."""
        return self._read_text(text).value

    @property
    def is_last_number(self) -> bool:
        return (self.pattern, self.key, self.column) == (None, None, None)

    def read_file(self, path: Path, start: int = 0) -> Found:
        """Read the output from a file, with its lines. A last number must follow `start` bytes."""
        pattern = self._pattern
        size = path.stat().st_size
        if pattern is None and self.file is not None and is_binary(path):
            raise tokens.Ambiguous(
                "there is no text to read. This file is binary: have the program write text, or "
                "add a step that converts it"
            )
        if self.key is not None and touchstone.is_touchstone(self.file):
            return self._read_network(touchstone.read_network(path), self.key)
        if self.key is not None and nec.is_key(self.key):
            with open_lines(path) as source:
                first = list(islice(source, _FIRST_LINES))
                if nec.is_output("".join(first)):
                    return self._read_nec(chain(first, source), self.key)
        if self.column is not None:
            with open_lines(path) as source:
                return self._read_table(source, self.column)
        if pattern is not None and not pattern.spans_lines:
            return self._read_matches(pattern, read_windows(path, pattern.names_colours))
        if self.is_last_number:
            return self._read_text(read_output(path, min(4 * _TAIL, size - start)))
        if size > _LARGEST_WHOLE:
            if pattern:
                cause = f"the pattern '{self.pattern}' spans any number of lines"
            else:
                cause = "it is JSON"
            raise ValueError(
                f"{cause}, so the text must be at most {_LARGEST_WHOLE:,} bytes long, got {size:,}."
                + (" Match within one line." if pattern else "")
            )
        return self._read_text(read_output(path))

    @cached_property
    def _pattern(self) -> Pattern | None:
        if self.pattern is None:
            return None
        return Pattern(self.pattern, self.suffixes)

    def _read_text(self, text: str) -> Found:
        pattern = self._pattern
        if not (pattern and pattern.names_colours):
            text = without_colours(text)
        if self.column is not None:
            return self._read_table(io.StringIO(text, newline=""), self.column)
        if self.key is not None:
            is_nec = nec.is_output("".join(text.splitlines(keepends=True)[:_FIRST_LINES]))
            if is_nec and (nec.is_key(self.key) or "{" not in text):
                return self._read_nec(text.splitlines(), self.key)
            found, are_cases = values_at(text, self.key, self.all)
            numbers = list(map(self._from_json, found if isinstance(found, list) else [found]))
            return self._accept(Readings(numbers, len(numbers), are_cases), isinstance(found, list))
        if pattern is None:
            return self._accept(read_last_number(text[-_TAIL:], self.suffixes))
        return self._read_matches(pattern, [Window.whole(text)])

    def _read_network(self, network: touchstone.Network, key: str) -> Found:
        values = network.values(key)
        lines = network.lines
        if np.iscomplexobj(values):
            lines = [f"The reference impedance is {network.reference}.", *lines]
            report(
                PendingWarning(
                    f"The reference impedance of {self.file}", network.reference, REFERENCE
                )
            )
        return Found(values, Readings([Reading(math.nan, line) for line in lines], len(values)))

    def _read_nec(self, lines: Iterable[str], key: str) -> Found:
        values, shown, warning = nec.read(lines, key)
        if warning:
            report(PendingWarning(f"the key {key}", f"For the key {key!r}: {warning}."))
        return Found(values, Readings([Reading(math.nan, line) for line in shown], len(values)))

    def _read_matches(self, pattern: Pattern, windows: Iterable[Window]) -> Found:
        if self.all:
            return self._accept(pattern.read_all(windows))
        return self._accept(pattern.read_last(windows))

    def _from_json(self, value: object) -> Reading:
        line = f"{self.key}: {value!r:.80}"
        if isinstance(value, str):
            scaled = suffixes.whole_word(value, self.suffixes)
            return Reading(tokens.parse_number(value) if scaled is None else scaled, line)
        if not (isinstance(value, float | bool) and math.isfinite(value)):
            if value is None:
                shown = "null"
            else:
                shown = f"{value!r:.80}"
            raise ValueError(f"the key {self.key!r} has {shown}, which is not a usable number")
        return Reading(float(value), line)

    def _read_table(self, lines: Iterable[str], wanted: str | int) -> Found:
        """Read a column of the last table that has it."""
        table = Table(lines, wanted, self.all)
        column = wanted - 1 if isinstance(wanted, int) else table.header.find(wanted)
        if column is None:
            raise ValueError(f"there is no column {wanted!r}")

        def read(row: LogRow, cell: str) -> Reading:
            try:
                scaled = suffixes.whole_word(cell, self.suffixes)
                if scaled is None:
                    value = table.number(cell, column, row)
                else:
                    value = scaled
            except ValueError as error:
                raise type(error)(f"in the column {wanted!r}, {error}") from None
            return Reading(value, row.line.text, row.warning or table.warning)

        if self.all:
            rows = table.rows
        else:
            rows = table.rows[-1:]
        flawed = next((row for row in rows if row.flaw), None)
        if flawed:
            raise tokens.Ambiguous(flawed.flaw)
        if self.all or not rows:
            vector = None
        else:
            vector = components(rows[0].cells[column])
        numbers = [read(row, cell) for row in rows for cell in vector or [row.cells[column]]]
        names = ", ".join(filter(None, table.header.names))[:200]
        readings = Readings(numbers, table.count, table.is_labelled, repr(names) if names else None)
        if rows and column == len(table.header.names) - 1:
            ends = rows[-1].line.has_end
            readings = readings._replace(after="a line end" if ends else "the end of the file")
        if vector:
            readings = readings._replace(matches=len(vector))
        return self._accept(readings, bool(vector))

    def _accept(self, readings: Readings, is_array: bool = False) -> Found:
        """Turn readings into the output's value, and report all that is doubtful about them."""
        numbers = readings.numbers
        is_array = is_array or self.all
        source = self.pattern or self.key or self.column
        if not 0 < len(numbers) <= MOST_ENTRIES:
            if numbers:
                count = f"more than {MOST_ENTRIES:,}"
            else:
                count = "no"
            raise ValueError(f"there are {count} numbers for '{source}'")
        subject = f"{'A' if self.all else 'The'} number for '{source}'"
        if source is None:
            subject = "The last number"
        if self.file:
            subject += f" in {self.file}"
        suspect = next((reading for reading in numbers if reading.warning), None)
        if suspect:
            text = (
                f"{subject} was read as {suspect.value!r} from {suspect.line.strip()!r}. "
                f"{suspect.warning}. {self._cure(suspect)}"
            )
            report(PendingWarning(subject, text))
        for unit in dict.fromkeys(reading.unit for reading in numbers):
            if unit is not None:
                report(PendingWarning(subject, unit or "no unit", UNIT))
        shape = {HEADER: readings.header, BEFORE: readings.before, AFTER: readings.after}
        if readings.are_cases and readings.matches == len(numbers) and is_array:
            many = len(numbers) > MOST_CASES
            shape = {COUNT: f"over {MOST_CASES}" if many else str(len(numbers)), **shape}
        for aspect, state in shape.items():
            if state is not None:
                report(PendingWarning(subject, state, aspect))
        values = [reading.value for reading in numbers]
        return Found(np.array(values) if is_array else values[0], readings)

    def _cure(self, suspect: Reading) -> str:
        """Say what to do about a doubtful number."""
        if self.column is not None:
            return "Have the program write the table alone, or give a pattern or a key."
        scale = 'Give suffixes = "spice" to read it as one. ' * (suspect.warning == tokens.SCALE)
        return (
            f"{scale}If that value is wrong, have the program print a plain number after a label, "
            "and give the label as the pattern. If it is right, give a pattern with a group for "
            "the number, and after the group the text that follows it."
        )


def check_pattern(parameter: str, pattern: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern, re.MULTILINE)
    except (re.error, OverflowError, RecursionError, TypeError) as error:
        raise refusal(
            parameter, f"{parameter} must be a regular expression, got {pattern!r}: {error}"
        ) from None
