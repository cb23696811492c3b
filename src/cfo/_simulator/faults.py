"""Tells the machine's faults from a design's failures, and waits for those that pass."""

import re
import shutil
import socket
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from cfo import _checks as checks
from cfo._errors import MachineError, refusal
from cfo._simulator.output import check_pattern
from cfo._simulator.process import STDERR
from cfo._simulator.scratch import Scratch

_DEFAULT_RETRIES = 5
_FIRST_WAIT, _LONGEST_WAIT = 1.0, 300.0  # seconds
_NEARLY_FULL = 1 << 20  # bytes
_FULL = re.compile("No space left on device|Disk quota exceeded|not enough space on the disk")
# A ./program is one that the script has built, which may have failed for the design.
_NOT_FOUND = re.compile(r"(?m)^(?!.* \./).*(?:not found|No such file|not recognized|ion denied)")
_NO_MODULE = re.compile(r"(?m)^(?:ModuleNotFound|Import)Error: .*\s*\Z")
_SHELL_CODES = (126, 127, 9009)  # of a script whose program is missing
_LOADER_CODES = (0xC000007B, 0xC0000135, 0xC0000139)  # Windows lacks a DLL
# Each batch queue's command, and what makes it wait for the job.
_QUEUES = {"sbatch": "--wait|-W", "qsub": r"-sync|.*block=true.*", "bsub": r"-K|-I\w*"}


class Transient(Exception):
    """A failure that `retry_on` matches."""


class Retries:
    """The checked `retry_on` and `retries` options."""

    def __init__(self, retry_on: Any, retries: Any) -> None:
        self.patterns = check_patterns("retry_on", retry_on)
        if retries is None:
            self.count = _DEFAULT_RETRIES
        else:
            self.count = checks.integer("retries", retries, 0)
        if retries and not self.patterns:
            raise refusal(
                "retries",
                f"retries must come with retry_on, which says what failures to try again, got "
                f"{retries!r} alone",
            )

    def waits(self) -> Iterator[float]:
        return (min(_FIRST_WAIT * 2 ** min(k, 20), _LONGEST_WAIT) for k in range(self.count))

    def matches(self, text: str) -> bool:
        return any(pattern.search(text) for pattern in self.patterns)

    def check(self, scratch: Scratch, cause: str) -> None:
        """Raise `Transient` if `retry_on` matches a failed run's output or its cause."""
        found = next(filter(None, map(scratch.find, self.patterns)), None)
        if found or self.matches(cause):
            raise Transient(found or cause)


def check_patterns(parameter: str, given: object) -> list[re.Pattern[str]]:
    if given is None:
        texts = []
    else:
        texts = checks.several(parameter, given)
    patterns = [check_pattern(parameter, text) for text in texts]
    if any(pattern.search("") for pattern in patterns):
        raise refusal(parameter, f"{parameter} must not match an empty text, got {given!r}")
    return patterns


def fault(cause: object) -> MachineError:
    """Make the error for a run that failed through the machine's fault."""
    return MachineError(
        f"on {socket.gethostname()}, {cause}. That is no fault of the design, so no failure was "
        "stored. Fix it, and run the same again."
    )


def check_disk(scratch: Scratch, has_failed: bool) -> None:
    """Raise if the disk is full. A program may not notice that its files were cut off."""
    line = scratch.find(_FULL, None if has_failed else [STDERR])
    if line:
        raise fault(f"the disk of {scratch.folder.parent} is full: {line}")
    if has_failed or shutil.disk_usage(scratch.folder).free < _NEARLY_FULL:
        with tempfile.TemporaryFile(dir=scratch.folder) as file:
            file.write(bytes(8192))


def check_start(code: int, scratch: Scratch, title: str) -> None:
    """Raise if a step has failed for want of a program, a DLL or a module."""
    if code & 0xFFFFFFFF in _LOADER_CODES:
        raise fault(f"{title} lacks a DLL (exit code 0x{code & 0xFFFFFFFF:08X})")
    line = code in _SHELL_CODES and scratch.find(_NOT_FOUND)
    if line:
        raise fault(f"{title} could not start a program (exit code {code}): {line}")
    line = scratch.find(_NO_MODULE, [STDERR])
    if line:
        raise fault(f"{title} lacks a module: {line}")


def queue_hint(words: Sequence[str]) -> str | None:
    """Give advice for a command that hands a job to a batch queue and does not wait."""
    waits = _QUEUES.get(Path(words[0]).stem)
    if waits is None or any(re.fullmatch(waits, word) for word in words[1:]):
        return None
    return (
        f"{Path(words[0]).name} returns as soon as the job is queued. Have it wait, as sbatch "
        "--wait does, and name the job's output file in each output."
    )


def is_queue(words: Sequence[str]) -> bool:
    return Path(words[0]).stem in _QUEUES
