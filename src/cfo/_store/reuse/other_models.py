"""Decides whether the runs of changed code, or of another model's journal, may be an answer.

A confirmation is a run of today's model at such a run's design. If the outputs agree, all runs of
that other model serve. If they differ, those are set aside. Until then they are unconfirmed. All
this is worked out from the runs each time, so a change that is undone brings its runs back.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cfo._problem.outputs import Outputs, mean_outputs
from cfo._problem.problem import Problem
from cfo._store.identity.changes import describe_change, or_afresh
from cfo._store.journal.encoding import decode
from cfo._store.runs import Run, Stored
from cfo._warnings import PendingWarning

_ROUNDING = 1e-9  # of an output: another order of operations may change it by so much
_CANCELLATION = 1e-13  # of its usual size, for where it is near zero
_NOISE = 6.0  # standard deviations of one run, which is over four of the difference between two


class CodeVersion(NamedTuple):
    """A journal's runs under one version of the model. `changed` names what differs today."""

    rows: list[Stored]
    changed: list[str]


class KnownSource(NamedTuple):
    """The known runs from another model's journal. `cause` is a sentence that says so."""

    rows: list[Stored]
    cause: str


@dataclass
class Standing:
    """How the runs of other models stand.

    Attributes
    ----------
    set_aside, unconfirmed
        The ids of the runs that cannot be the answer, and of those that are yet to be confirmed.
    to_confirm
        Groups of runs, in each of which today's model should run the best design.
    first_run
        If the journal's first runs are set aside, the id of the first that is not.
    """

    set_aside: set[int] = field(default_factory=set)
    unconfirmed: set[int] = field(default_factory=set)
    to_confirm: list[list[Stored]] = field(default_factory=list)
    first_run: int | None = None
    warnings: list[PendingWarning] = field(default_factory=list)


class Judge:
    """Compares groups of runs to see whether they are of one model.

    `confirmations` are the ids of the runs that were made for that.
    """

    def __init__(self, problem: Problem, confirmations: Collection[int], is_noisy: bool) -> None:
        self._problem = problem
        self._confirmations = confirmations
        self._is_noisy = is_noisy
        self.standing = Standing()
        self._accepted: list[Stored] = []

    def accept(self, rows: list[Stored]) -> None:
        """Take these for runs of today's model."""
        self._accepted += rows

    def judge_versions(self, versions: Sequence[CodeVersion], journal: str) -> None:
        """Judge a journal's own runs. The versions come in the order of their runs."""
        for version in versions:
            if not version.changed:
                self.accept(version.rows)
        others = [version for version in versions if version.changed and version.rows]
        while agreeing := [one for one in others if self._agrees(one.rows)]:
            self.accept(agreeing[-1].rows)
            others.remove(agreeing[-1])

        unconfirmed: list[CodeVersion] = []
        difference = ""
        for version in reversed(others):  # what came before a real change is of no use either
            later = [row for one in unconfirmed for row in one.rows]
            difference = difference or self._difference(version.rows, self._accepted + later)
            if difference:
                self.standing.set_aside.update(row.id for row in version.rows)
            else:
                unconfirmed.append(version)
        if unconfirmed:
            self._leave_unconfirmed([row for one in reversed(unconfirmed) for row in one.rows])

        ids = [row.id for version in versions for row in version.rows]
        if ids and ids[0] in self.standing.set_aside:
            self.standing.first_run = min(set(ids) - self.standing.set_aside)
        if unconfirmed:
            changed = unconfirmed[0].changed
        else:
            changed = versions[0].changed
        if changed:
            self._warn_of_change(describe_change(changed), journal, bool(unconfirmed), difference)

    def judge_source(self, source: KnownSource) -> None:
        """Judge the known runs from another model's journal."""
        difference = self._difference(source.rows, self._accepted)
        if difference:
            self.standing.set_aside.update(row.id for row in source.rows)
            self.standing.to_confirm.append(source.rows)  # its best design is still a good start
            outcome = f"{difference} So they only give the search its start."
        elif self._agrees(source.rows):
            outcome = (
                "Their best design gave the same outputs again, so they count as this model's."
            )
        else:
            self._leave_unconfirmed(source.rows)
            outcome = (
                "They count as this model's, unconfirmed. To only start from their best design, "
                "give that as x0."
            )
        self.standing.warnings.append(PendingWarning(source.cause, f"{source.cause} {outcome}"))

    def _leave_unconfirmed(self, rows: list[Stored]) -> None:
        self.standing.unconfirmed.update(row.id for row in rows)
        self.standing.to_confirm.append(rows)

    def _warn_of_change(
        self, change: str, journal: str, is_unconfirmed: bool, difference: str
    ) -> None:
        reused = f"values stored in {journal} are reused"
        text: str
        if is_unconfirmed:
            text = or_afresh(f"{change} The {reused}, unconfirmed: if that alters them,")
        elif difference:
            text = (
                f"{change} {difference} So the earlier runs in {journal} cannot be the answer. "
                "They serve again if you undo the change."
            )
        else:
            text = or_afresh(
                f"{change} The best stored design gave the same outputs again, so the {reused}. "
                "If the change alters other designs,"
            )
        self.standing.warnings.append(PendingWarning("changed model", text))

    def _agrees(self, rows: list[Stored]) -> bool:
        """Tell whether a confirmation has repeated one of these runs, and none contradicts them."""
        is_confirmed = any(is_meant for *_, is_meant in self._shared(rows, self._accepted))
        return is_confirmed and not self._difference(rows, self._accepted)

    def _difference(self, rows: list[Stored], later: list[Stored]) -> str:
        """Say in a sentence where the `later` runs contradict these, if they do."""
        for key, runs, again, is_meant in self._shared(rows, later):
            if self._is_noisy and not is_meant:  # among many pairs, one would differ by chance
                continue
            stored = mean_outputs([run.named for run in runs])
            found = self._contradiction(stored, again, rows)
            if found:
                design = decode(key, self._problem.space.lower.dtype)
                return f"At {self._problem.space.variables.show(design)}, the model {found}."
        return ""

    def _shared(
        self, rows: list[Stored], later: list[Stored]
    ) -> list[tuple[bytes, list[Run], Run, bool]]:
        """Pair the runs that worked with later ones, and say if one of them is a confirmation."""
        by_key = _worked_by_key(rows)
        shared = []
        for again in later:
            earlier = by_key.get(again.key)
            if earlier:
                is_meant = any(row.id in self._confirmations for row in (again, *earlier))
                shared.append((again.key, [row.run for row in earlier], again.run, is_meant))
        return shared

    def _contradiction(self, stored: Outputs, again: Run, rows: list[Stored]) -> str:
        """Say how a repeated run differs from stored outputs, beyond rounding and noise."""
        if again.has_failed:
            return "now fails"
        found = again.named
        for name in sorted(stored):
            if name not in found:
                if name in self._problem.specification.outputs:
                    return f"now gives no {name}"
                continue
            old = np.ravel(stored[name])
            new = np.ravel(found[name])
            if len(old) != len(new):
                return f"now gives {len(new)} entries of {name}, and not {len(old)}"
            is_same = np.isclose(new, old, _ROUNDING, 0, equal_nan=True)
            if not is_same.all():
                is_same = np.isclose(new, old, _ROUNDING, _allowance(name, rows), equal_nan=True)
            if not is_same.all():
                entry = int(is_same.argmin())
                shown = _apart(new[entry], old[entry])
                return f"now gives {name} = {shown[0]}, and not {shown[1]}"
        return ""


def _worked_by_key(rows: list[Stored]) -> dict[bytes, list[Stored]]:
    by_key = defaultdict(list)
    for row in rows:
        if not row.run.has_failed:
            by_key[row.key].append(row)
    return by_key


def _allowance(name: str, rows: list[Stored]) -> float:
    """Work out by how much an output may differ by chance: from its size, and from any repeats."""
    sizes = []
    squares = 0.0
    freedom = 0
    for same in _worked_by_key(rows).values():
        values = [np.ravel(row.run.named[name]) for row in same if name in row.run.named]
        if not values or len({len(one) for one in values}) > 1 or not np.isfinite(values).all():
            continue
        table = np.array(values) * 1.0
        sizes.append(float(np.abs(table).max(initial=0)))
        squares += float((np.abs(table - table.mean(axis=0)) ** 2).sum(axis=0).max(initial=0))
        freedom += len(table) - 1
    if sizes:
        usual_size = float(np.median(sizes))
    else:
        usual_size = 0.0
    if freedom:
        noise = math.sqrt(squares / freedom)
    else:
        noise = 0.0
    return _CANCELLATION * usual_size + _NOISE * noise


def _apart(first: complex, second: complex) -> tuple[str, str]:
    """Write two numbers with enough digits to tell them apart."""
    if f"{first:.6g}" != f"{second:.6g}":
        digits = 6
    else:
        digits = 12
    return f"{first:.{digits}g}", f"{second:.{digits}g}"
