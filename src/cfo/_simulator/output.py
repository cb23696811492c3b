"""Reads one number from what a program printed."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from cfo import _checks as checks
from cfo._doubts import Doubt, report
from cfo._simulator.patterns import Pattern, Reading, read_last_number
from cfo._text.files import Window, read_output, read_windows, without_colours

_TAIL = 100_000  # characters in which the last number is sought
_LARGEST_WHOLE = 32_000_000  # bytes, for a pattern that needs all of the text at once


@dataclass(frozen=True, kw_only=True)
class Output:
    """Where a program leaves a number, and for a constraint the limits on it.

    Parameters
    ----------
    file
        A file that the program writes in its scratch folder. None is standard output.
    pattern
        A regular expression. Its last match counts: the first group, or without a group the
        number after the match. None takes the last number in the output.
    min, max
        A constraint's limits.
    """

    file: str | None = None
    pattern: str | None = None
    min: float | None = None
    max: float | None = None

    def __post_init__(self) -> None:
        for name in ("file", "pattern"):
            if not isinstance(getattr(self, name), str | None):
                raise TypeError(f"{name} must be text, got {getattr(self, name)!r}")
        try:
            re.compile(self.pattern or "")
        except (re.error, OverflowError, RecursionError) as error:
            raise ValueError(
                f"pattern must be a regular expression, got {self.pattern!r}: {error}"
            ) from None
        least = -math.inf if self.min is None else checks.real("min", self.min)
        if self.max is not None:
            checks.real("max", self.max, least)

    def read(self, text: str) -> float:
        """Raises ValueError if the number is missing or bad, and warns if it is doubtful."""
        if not (self._pattern and self._pattern.names_colours):
            text = without_colours(text)
        if self._pattern is None:
            return self._accept(read_last_number(text[-_TAIL:]))
        return self._accept(self._pattern.read_last([Window.whole(text)]))

    def _read_file(self, path: Path) -> float:
        pattern = self._pattern
        if pattern is None:
            return self.read(read_output(path, 4 * _TAIL))
        if not pattern.spans_lines:
            return self._accept(pattern.read_last(read_windows(path, pattern.names_colours)))
        if (size := path.stat().st_size) > _LARGEST_WHOLE:
            raise ValueError(
                f"the pattern '{self.pattern}' spans any number of lines, so the text must be at "
                f"most {_LARGEST_WHOLE:,} bytes long, got {size:,}. Match within one line."
            )
        return self.read(read_output(path))

    @cached_property
    def _pattern(self) -> Pattern | None:
        return None if self.pattern is None else Pattern(self.pattern)

    def _accept(self, reading: Reading) -> float:
        subject = "The last number" if self.pattern is None else f"The number for '{self.pattern}'"
        subject += f" in {self.file}" if self.file else ""
        if reading.doubt:
            text = (
                f"{subject} was read as {reading.value!r} from {reading.line.strip()!r}. "
                f"{reading.doubt}. If that value is wrong, have the program print a plain number "
                "after a label, and give the label as the pattern. If it is right, give a pattern "
                "with a group for the number, and after the group the text that follows it."
            )
            report(Doubt(subject, text))
        if reading.unit is not None:
            report(Doubt(subject, reading.unit or "no unit", is_unit=True))
        return reading.value
