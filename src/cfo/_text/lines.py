"""A text's lines, one at a time, with a view of those that follow."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from cfo._text.files import without_colours

LOOKAHEAD = 30
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t| ])"[^"]*(?:""[^"]*)*$')
_CLOSING_QUOTE = re.compile(r'[^"]*(?:""[^"]*)*"(?:[,;\t| ]|$)')


class Line(NamedTuple):
    number: int
    text: str
    has_end: bool


class Lines:
    """The numbered lines of a text, which `source` gives with their line ends.

    A cell in quotes may go on over several lines, which then count as one.
    """

    def __init__(self, source: Iterable[str]) -> None:
        self._source = _numbered(source)
        self._ahead = deque[Line]()

    def __iter__(self) -> Iterator[Line]:
        while line := self._next():
            if '"' in line.text:
                line, joined = _with_quoted_breaks(line, self._fill())
                for _ in range(joined):
                    self._ahead.popleft()
            yield line

    def ahead(self) -> Iterator[Line]:
        """Yield up to `LOOKAHEAD` lines below the latest one, without using them up."""
        waiting = list(self._fill())
        while waiting:
            line, joined = _with_quoted_breaks(waiting.pop(0), waiting)
            del waiting[:joined]
            yield line

    def _next(self) -> Line | None:
        if self._ahead:
            return self._ahead.popleft()
        return next(self._source, None)

    def _fill(self) -> deque[Line]:
        self._ahead.extend(islice(self._source, LOOKAHEAD - len(self._ahead)))
        return self._ahead


def _numbered(source: Iterable[str]) -> Iterator[Line]:
    number = 0
    earlier = ""
    for raw in source:
        if raw != "\r\n" or not earlier.endswith("\r"):  # Python's csv doubles it on Windows
            number += 1
            text = without_colours(raw).rstrip("\r\n\x1a\0")
            yield Line(number, text, raw[-1] in "\r\n")
        earlier = raw


def _with_quoted_breaks(line: Line, below: Iterable[Line]) -> tuple[Line, int]:
    """Join the lines of a quoted cell. Return the record, and how many lines it took from below."""
    if not (line.text.count('"') % 2 and _OPEN_QUOTE.search(line.text)):
        return line, 0
    parts = [line.text]
    for count, later in enumerate(below, 1):
        parts.append(later.text)
        if sum(part.count('"') for part in parts) % 2 == 0:
            if not _CLOSING_QUOTE.match(later.text):
                break
            return Line(line.number, " ".join(parts), later.has_end), count
    return line, 0
