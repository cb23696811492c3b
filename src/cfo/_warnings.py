"""Carries warnings about values from wherever they arise to one warning per fit.

Code that runs during an evaluation calls `report`. Whoever runs that code gathers the warnings,
which travel with the results, and hands them to a `Warner` in the user's process.
"""

import os
import sys
import warnings
from collections.abc import Iterable
from contextvars import ContextVar
from typing import NamedTuple

from cfo._errors import CFOWarning

PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep  # noqa: PTH120 (pathlib is slow to import)


# What may be said of a value in every run, and is in doubt only once it changes.
UNIT = "unit"
COUNT = "count"
HEADER = "header"
BEFORE = "before"
AFTER = "after"
REFERENCE = "reference"  # the impedance of a Touchstone file
_BESIDE = (
    "If that changes its meaning, match the right line alone. If not, give a pattern that has "
    "this text in it, and a group for the number."
)
_CHANGES = {
    UNIT: "{} came in {} and then in {}, and the bare numbers were compared. "
    "Have it come in one unit.",
    COUNT: "{} came {} times in one run and {} times in another. Unless that is meant, a case "
    "is missing, and no limit was checked on it. Give each case an output of its own, or "
    "constrain the array's len().",
    HEADER: "{} came from a table with the columns {} in one run, and {} in another. Have the "
    "program write the table that you mean to a file of its own.",
    REFERENCE: "{} was {} in one run and {} in another, so their S-parameters cannot be compared. "
    "Have the program write one reference impedance.",
    BEFORE: f"{{}} stood after {{}} in one run and after {{}} in another. {_BESIDE}",
    AFTER: f"{{}} stood before {{}} in one run and before {{}} in another. {_BESIDE}",
}


class PendingWarning(NamedTuple):
    """A warning on its way to the user, who gets one for each `subject`.

    With an `aspect`, such as `UNIT`, the text says how the subject was in that respect. Then only a
    change of that text is warned of.
    """

    subject: str
    text: str
    aspect: str = ""


_gathered: ContextVar[list[PendingWarning] | None] = ContextVar("warnings", default=None)


class Gathering:
    """Within this context, `report` adds to the given list."""

    __slots__ = ("_token", "_warnings")

    def __init__(self, warnings: list[PendingWarning]) -> None:
        self._warnings = warnings

    def __enter__(self) -> None:
        self._token = _gathered.set(self._warnings)

    def __exit__(self, *_: object) -> None:
        _gathered.reset(self._token)


def report(warning: PendingWarning) -> None:
    """Add a warning to those of the evaluation in progress. Outside one, warn at once."""
    gathered = _gathered.get()
    if gathered is not None:
        gathered.append(warning)
    elif not warning.aspect:
        warnings.warn(CFOWarning(warning.text), stacklevel=_depth_of_user_code())


class Warner:
    """Warns once of each subject. `texts` are the warnings so far."""

    def __init__(self) -> None:
        self.texts: list[str] = []
        self._warned: set[str] = set()
        self._first: dict[tuple[str, str], str] = {}

    def pass_on(self, warnings: Iterable[PendingWarning]) -> None:
        """Issue the warnings whose subjects are new, and those whose aspects have changed."""
        gathered = _gathered.get()
        for warning in warnings:
            subject, text, aspect = warning
            if gathered is not None:  # a fit around this one has its own Warner
                gathered.append(warning)
            if aspect:
                first = self._first.setdefault((subject, aspect), text)
                if first == text:
                    continue
                text = _CHANGES[aspect].format(subject, first, text)
            if subject not in self._warned:
                self._warned.add(subject)
                self.texts.append(str(text))
                if gathered is None:
                    report(PendingWarning(subject, text))


def _depth_of_user_code() -> int:
    """Count the frames up to the user's code, at which a warning should point."""
    frame = sys._getframe(1)
    depth = 1
    while frame.f_back and frame.f_code.co_filename.startswith(PACKAGE_FOLDER):
        frame = frame.f_back
        depth += 1
    return depth
