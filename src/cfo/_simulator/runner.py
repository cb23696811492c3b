"""Takes one design through a simulator's steps, in a scratch folder of its own."""

import os
import re
import tempfile
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cfo._errors import MachineError, SimulatorError
from cfo._problem.model import WithFiles
from cfo._problem.outputs import Outputs
from cfo._process_tree import describe_exit
from cfo._simulator import faults, kept, process
from cfo._simulator.bundle import Bundle
from cfo._simulator.inputs import Inputs, MissingProgram
from cfo._simulator.quantities import Quantities
from cfo._simulator.scratch import Scratch, Unreadable
from cfo._text.files import printable
from cfo._warnings import Gathering, PendingWarning, Warner, report


@dataclass(frozen=True, kw_only=True)
class Runner:
    """Runs a design. `Simulator` explains the options. `derived` are expressions in decks.

    `home` is where a failed folder will be, once it has come back from another machine.
    """

    inputs: Inputs
    quantities: Quantities
    derived: list[str]
    bundle: Bundle | None
    exit_codes: list[int]
    fail_on: list[re.Pattern[str]]
    retries: faults.Retries
    timeout: float | None
    scratch: Path | None
    keep: bool
    failures: Path | None
    home: Path
    warner: Warner

    def run(self, values: dict[str, Any], may_keep: bool) -> WithFiles:
        """Run a design, with any retries. With `may_keep`, its folder comes with the outputs."""
        waits = self.retries.waits()
        while True:
            try:
                return self._try(values, may_keep)
            except faults.Transient as cause:
                wait = next(waits, None)
                if wait is None:
                    tries = f"after retries={self.retries.count}"
                    raise faults.fault(f"{tries} retry_on still matches: {cause}") from None
                time.sleep(wait)
            except MachineError:
                raise
            except OSError as error:
                place = error.filename or self.scratch or tempfile.gettempdir()
                text = f"{error.filename2 or place} cannot be used: {error.strerror or error}"
                raise faults.fault(text) from error

    def with_derived(self, values: dict[str, Any]) -> dict[str, Any]:
        return values | {name: self.quantities.derive(name, values) for name in self.derived}

    @property
    def _is_away(self) -> bool:
        return self.bundle is not None and self.bundle.here != self.inputs.here

    def _try(self, values: dict[str, Any], may_keep: bool) -> WithFiles:
        """Run a design once, in a new scratch folder."""
        if self.scratch is not None:
            self.scratch.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="cfo-", dir=self.scratch))
        scratch = Scratch(folder, self.quantities.outputs)
        warnings = list[PendingWarning]()
        files: Path | kept.ZippedFolder | None = None
        try:
            with Gathering(warnings):
                outputs = self._run_steps(values, scratch)
            if may_keep:
                kept.mark(folder, values, scratch.sources)
                if self._is_away:
                    files = kept.ZippedFolder.of(folder)
                else:
                    files = folder
        except BaseException as error:
            if type(error) is not SimulatorError:
                kept.remove(folder)
            raise
        if not (may_keep or self.keep):
            kept.remove(folder)
        self.warner.pass_on(_without_choices(warnings, values))
        return WithFiles(outputs, kept.Traces(values, scratch.sources, files))

    def _run_steps(self, values: dict[str, Any], scratch: Scratch) -> Outputs:
        """Write the inputs, run each step, and read the outputs."""
        inputs = self.inputs
        step = 0
        hints = list[str]()
        if self.bundle:
            here = self.bundle.here
        else:
            here = inputs.here
        try:
            values = self.with_derived(values)
            scratch.copied = inputs.write(values, scratch.folder, here)
            deadline = self.timeout and time.monotonic() + self.timeout
            for step in range(len(inputs.steps)):
                left = deadline and max(deadline - time.monotonic(), 1e-3)
                code = self._run_step(step, values, scratch, left, hints)
                self._check_step(step, code, scratch)
            faults.check_disk(scratch, has_failed=False)
            outputs = scratch.read_all()
        except MissingProgram as error:
            raise faults.fault(error) from None
        except ValueError as error:
            faults.check_disk(scratch, has_failed=True)
            self.retries.check(scratch, str(error))
            raise self._failure(error, step, scratch, hints) from None
        if self.retries.patterns:  # a program may give up, and still exit as if all were well
            lines = scratch.lines_that_count()
            if len(scratch.sources) < len(outputs) or self.retries.matches(lines):
                self.retries.check(scratch, lines)
        for hint in hints:
            report(PendingWarning(hint, hint))
        return outputs

    def _run_step(
        self,
        step: int,
        values: dict[str, Any],
        scratch: Scratch,
        timeout: float | None,
        hints: list[str],
    ) -> int | None:
        """Run one step, and return its exit code, or None after a timeout."""
        inputs = self.inputs
        folder = scratch.folder
        if self.bundle:
            here = self.bundle.here
        else:
            here = inputs.here
        command = inputs.command(step, values, folder, here)
        if Path(command[0]).is_relative_to(folder) and not _exists(command[0]):
            raise ValueError(f"no earlier step has built {Path(command[0]).name}")
        scratch.last_step = process.end_of_output(folder)
        code, has_left_some = process.run(command, folder, inputs.stdin, timeout)
        if has_left_some:
            hints.append(
                f"When {inputs.title(step)} ended, programs that it had started were left running, "
                "so its files may be half written. Have it wait for them, or run the solver itself."
            )
        hint = faults.queue_hint(command)
        if hint and step == len(inputs.steps) - 1:
            hints.append(hint)
        return code

    def _check_step(self, step: int, code: int | None, scratch: Scratch) -> None:
        """Raise if a step has timed out, printed what `fail_on` matches, or has a bad exit code."""
        if code is None:
            raise ValueError(f"it was killed after timeout={self.timeout:g} seconds")
        for words in self.fail_on:
            line = scratch.find(words)
            if line:
                raise ValueError(f"{line}, which fail_on matches")
        if code in self.exit_codes:
            return
        faults.check_start(code, scratch, self.inputs.title(step))
        if code:
            message = describe_exit(code)
        else:
            message = "exit code 0, which exit_codes does not list"
        if step == len(self.inputs.steps) - 1 and 0 <= code < 256:
            with suppress(ValueError), Gathering([]):
                scratch.read_all()
                message += (
                    f", though its outputs were there. If such a run is good, add "
                    f"exit_codes = {sorted([*self.exit_codes, code])}"
                )
        raise ValueError(message)

    def _failure(
        self, cause: Exception, step: int, scratch: Scratch, hints: list[str]
    ) -> SimulatorError:
        """Make the error for a failed run, with the end of its output, and keep its folder."""
        outputs = self.quantities.outputs
        files = None
        if isinstance(cause, Unreadable):
            file = cause.file
        else:
            file = next(iter(outputs.values())).file
        lines = [f"{self.inputs.title(step)} failed: {cause}", *self.inputs.hints(step), *hints]
        lines += scratch.last_words(file)
        if self._is_away:
            files = kept.ZippedFolder.of(scratch.folder)
            lines += [f"Its folder is kept: {self.home / files.name}"]
        elif folder := kept.keep_failure(scratch.folder, self.failures):
            lines += [f"Its folder is kept: {folder}"]
        error = SimulatorError(printable("\n".join(lines)))
        error.files = files
        return error


def _exists(program: str) -> bool:
    return any(os.access(program + ending, os.X_OK) for ending in ("", ".exe"))


def _without_choices(
    warnings: list[PendingWarning], values: Mapping[str, Any]
) -> list[PendingWarning]:
    """Drop the warnings of a changed word that is only a choice's own name."""
    words = {word for v in values.values() if isinstance(v, str) for word in v.lower().split()}
    return [
        warning
        for warning in warnings
        if not (warning.aspect and words.intersection(re.findall(r"'(\w+)'", warning.text.lower())))
    ]
