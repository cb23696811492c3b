"""Decides, during one fit, which runs' folders are kept, and looks closely at the best run."""

import json
import math
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from cfo._errors import SimulatorError
from cfo._problem.model import READINGS_FILE, Keeper, WithFiles
from cfo._problem.outputs import contradiction
from cfo._result import Result
from cfo._simulator import kept
from cfo._simulator.scratch import Origin
from cfo._warnings import Gathering, PendingWarning, report

_USUAL_RUNS = 5  # that must agree on an array's length, since time steps may do so by chance
_NEARLY_ALL = 0.95


class FolderKeeper(Keeper):
    """Keeps the best run's folder and those of failures, and deletes the others.

    `values_of` turns a result's variables into those of a deck, which `run` takes.
    """

    def __init__(
        self,
        best: kept.BestFolder | None,
        failures: Path | None,
        keeps_all: bool,
        values_of: Callable[[Mapping[str, Any]], dict[str, Any]],
        run: Callable[[dict[str, Any]], WithFiles],
    ) -> None:
        self._best = best
        self._failures = failures
        self._keeps_all = keeps_all
        self._values_of = values_of
        self._run = run
        self._leader: kept.Traces | None = None
        self._matches = defaultdict[str, Counter[int]](Counter)  # by output, the runs with each

    def for_cases(self, names: Sequence[str]) -> list[Keeper]:
        folders = self._best.divided(names) if self._best else [None] * len(names)
        shared = self._failures, self._keeps_all, self._values_of, self._run
        return [FolderKeeper(folder, *shared) for folder in folders]

    def receive(self, files: Any, is_best: bool) -> None:
        if isinstance(files, kept.ZippedFolder):
            with suppress(OSError):
                kept.keep_failure(files.unpack(Path(tempfile.gettempdir())), self._failures)
            return
        for name, source in files.sources.items():
            self._matches[name][source.matches] += 1
        if is_best:
            self._leader = files
        if is_best and self._best and files.folder:
            self._best.take(files.folder, keeps_original=self._keeps_all)
        elif isinstance(files.folder, Path) and not self._keeps_all:
            kept.remove(files.folder)

    def finish(self, best: Result | None, may_run: bool) -> dict[str, list[str]]:
        values = None
        if best is not None:
            values = self._values_of(best.variables)
        if self._best and not self._best.show(values) and best and values and may_run:
            self._run_again(best, values)
        lines = {}
        warnings = []
        if self._leader and self._leader.values == values:
            sources = self._leader.sources
            lines = {name: source.lines for name, source in sources.items()}
            shortfalls = (self._shortfall(name, source) for name, source in sources.items())
            warnings = list(filter(None, shortfalls))
            if self._best and warnings:
                with suppress(OSError):
                    kept.write_readings(self._best.path, lines, warnings)
        elif self._best:
            with suppress(OSError, ValueError, LookupError):
                stored = json.loads((self._best.path / READINGS_FILE).read_bytes())
                lines, warnings = stored["lines"], stored["warnings"]
        for text in warnings:
            report(PendingWarning(text, text))
        return lines

    def _shortfall(self, name: str, source: Origin) -> str | None:
        """Say so if the best run has fewer numbers than usual. It may win by a missing case."""
        runs = self._matches[name]
        most = max(runs)
        is_array = source.most_matches == math.inf
        least_runs = 2.0
        if is_array:
            least_runs = max(_USUAL_RUNS, runs.total() / 3)
        is_usual = runs[most] >= least_runs
        if not (is_usual and source.matches < _NEARLY_ALL * most <= source.most_matches):
            return None
        return (
            f"The best run has {source.matches:,} of the numbers for {name}, where {runs[most]:,} "
            f"other runs have {most:,}. Unless that is meant, it may have won by what it lacks. "
            "Look at its output, and give fail_on the words that mark such a run."
        )

    def _run_again(self, best: Result, values: dict[str, Any]) -> None:
        """Run the best design once more for its files, and warn if its outputs differ."""
        try:
            with Gathering([]):
                again = self._run(values)
        except SimulatorError as error:
            outcome = f"failed: {error}"
        else:
            self.receive(again.files, True)
            if best.fun_error:
                differing = ""
            else:
                differing = contradiction(best.outputs, again.outputs)
            outcome = differing and f"gave {differing}."
        if outcome:
            text = f"The best design is from earlier data. When it was run again, it {outcome}"
            report(PendingWarning("the best design", text))
