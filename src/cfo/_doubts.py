"""Carries doubts about values from wherever they arise to one warning per fit.

Code that runs during an evaluation calls `report`. Whoever runs that code gathers the doubts,
which travel with the results, and hands them to a `Warner` in the user's process.
"""

import sys
import warnings
from collections.abc import Iterable
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from cfo._errors import CFOWarning

_PACKAGE = str(Path(__file__).parent)


class Doubt(NamedTuple):
    """One warning stands for all doubts about a subject.

    With `is_unit`, the text is the subject's unit, which is in doubt only once it changes.
    """

    subject: str
    text: str
    is_unit: bool = False


_gathered: ContextVar[list[Doubt] | None] = ContextVar("doubts", default=None)


class Gathering:
    """Within this context, `report` adds to the given list."""

    __slots__ = ("_doubts", "_token")

    def __init__(self, doubts: list[Doubt]) -> None:
        self._doubts = doubts

    def __enter__(self) -> None:
        self._token = _gathered.set(self._doubts)

    def __exit__(self, *_: object) -> None:
        _gathered.reset(self._token)


def report(doubt: Doubt) -> None:
    """Outside an evaluation, this warns at once."""
    gathered = _gathered.get()
    if gathered is not None:
        gathered.append(doubt)
    elif not doubt.is_unit:
        warnings.warn(doubt.text, CFOWarning, stacklevel=_depth_of_user_code())


class Warner:
    """Warns once of each subject."""

    def __init__(self) -> None:
        self._warned: set[str] = set()
        self._units: dict[str, str] = {}

    def pass_on(self, doubts: Iterable[Doubt]) -> None:
        if (gathered := _gathered.get()) is not None:  # a fit around this one has its own Warner
            gathered.extend(doubts)
            return
        for doubt in doubts:
            if doubt.is_unit:
                first = self._units.setdefault(doubt.subject, doubt.text)
                if first == doubt.text:
                    continue
                doubt = _changed_unit(doubt.subject, first, doubt.text)
            if doubt.subject not in self._warned:
                self._warned.add(doubt.subject)
                report(doubt)


def _changed_unit(subject: str, first: str, second: str) -> Doubt:
    return Doubt(
        subject,
        f"{subject} came in {first} and then in {second}, and the bare numbers were compared. "
        "Have it come in one unit.",
    )


def _depth_of_user_code() -> int:
    frame, depth = sys._getframe(1), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    return depth
