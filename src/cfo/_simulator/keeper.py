"""Decides, during one fit, which runs' folders are kept."""

import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cfo._doubts import Doubt, Gathering, report
from cfo._errors import SimulatorError
from cfo._problem.model import Keeper, WithFiles
from cfo._result import Result
from cfo._simulator import kept

_ROUNDING = 0.01  # the share by which known data may differ from a run


class FolderKeeper(Keeper):
    """`values_of` turns a result's variables into those of a deck, which `run` takes."""

    def __init__(
        self,
        best: Path | None,
        failures: Path | None,
        keeps_all: bool,
        values_of: Callable[[Mapping[str, Any]], dict[str, Any]],
        run: Callable[[dict[str, Any]], WithFiles],
    ) -> None:
        self._best, self._failures = best and kept.BestFolder(best), failures
        self._keeps_all, self._values_of, self._run = keeps_all, values_of, run

    def receive(self, files: Any, has_failed: bool, is_best: bool) -> None:
        if has_failed:
            with suppress(OSError):
                kept.keep_failure(files.unpack(Path(tempfile.gettempdir())), self._failures)
        elif is_best and self._best:
            self._best.take(files, keeps_original=self._keeps_all)
        elif isinstance(files, Path) and not self._keeps_all:
            kept.remove(files)

    def finish(self, best: Result | None, may_run: bool) -> None:
        values = None if best is None else self._values_of(best.variables)
        if not self._best or self._best.show(values) or not (best and values and may_run):
            return
        try:
            with Gathering([]):
                again = self._run(values)
        except SimulatorError as error:
            news = f"failed: {error}"
        else:
            self.receive(again.files, False, True)
            news = "" if best.fun_error else _contradiction(best.outputs, again.outputs)
        if news:
            text = f"The best design is from earlier data. Run once more for its files, it {news}"
            report(Doubt("the best design", text))


def _contradiction(stored: Mapping[str, Any], found: Mapping[str, Any]) -> str:
    for name in sorted(stored.keys() & found.keys()):
        old, new = np.ravel(stored[name]), np.ravel(found[name])
        if len(old) != len(new):
            return f"gave {len(new)} entries of {name}, and not {len(old)}."
        if (gaps := abs(old - new)).max(initial=0) > _ROUNDING * abs(new).max(initial=0):
            return f"gave {name} = {new[gaps.argmax()]:.6g}, and not {old[gaps.argmax()]:.6g}."
    return ""
