"""Remembers runs by the exact bits of the design, so that none is paid for twice."""

from collections import Counter
from collections.abc import Iterable
from operator import itemgetter
from typing import NamedTuple

from cfo._store.journal.writer import JournalWriter
from cfo._store.runs import Run, Stored
from cfo._warnings import PendingWarning

_COUNT_BYTES = 4


class Plan(NamedTuple):
    """How a batch's designs divide up, by their places in it."""

    to_pay: list[int]
    replayed: list[int]  # paid for in an earlier fit, and charged now
    free: list[int]  # known, or met before in this fit
    twins: list[int]  # the same as an earlier design of this batch


class Cache:
    """A charged run counts as an evaluation the first time that the search reaches it.

    That makes a resumed fit's counts, and the place where its budget ends, those of an unbroken
    one. `retried` are the keys of failures that are to be run again. `remarks` are for the user.
    `has_bare_rows` says that some known runs lack the constraints that a model may return.
    With `repeats`, a design that is proposed again is run again. `known_sizes` has each output's
    most entries in the known runs.
    """

    def __init__(
        self,
        stored: Iterable[Stored] = (),
        retried: Iterable[bytes] = (),
        journal: JournalWriter | None = None,
        remarks: str = "",
        has_bare_rows: bool = False,
        repeats: bool = False,
        known_sizes: dict[str, int] | None = None,
    ) -> None:
        self.journal, self.remarks, self.has_bare_rows = journal, remarks, has_bare_rows
        self.known_sizes = known_sizes or {}
        self._retried, self._has_caught_up = set(retried), False
        self._asked = Counter[bytes]() if repeats else None
        self._seen: dict[bytes, Run] = {}
        self._unlearnt: list[Stored] = []
        self._take(list(stored))

    def __getitem__(self, key: bytes) -> Run:
        return self._seen.get(key) or self._free[key]

    def __contains__(self, key: bytes) -> bool:
        return key in self._seen

    def unused(self) -> list[Stored]:
        """The stored runs that the search has neither met as its own, nor learnt of."""
        return sorted([*self._unlearnt, *self._unmet.values()], key=itemgetter(0))

    def retry(self, failures: list[Stored]) -> None:
        """Before the first plan: have these run again."""
        assert self.journal is not None
        ids = {failure.id for failure in failures}
        self.journal.withdraw(ids)
        self._retried |= {failure.key for failure in failures}
        self._take([row for row in self.unused() if row.id not in ids])

    def tags(self, keys: list[bytes]) -> list[bytes]:
        """What to call a batch's designs in the other methods. Repeats get tags of their own."""
        return keys if self._asked is None else _numbered(keys, self._asked)

    def plan(self, keys: list[bytes], places: Iterable[int], budget: int) -> Plan:
        """Designs beyond the budget appear nowhere in the plan."""
        plan, fresh = Plan([], [], [], []), set[bytes]()
        for index in places:
            key = keys[index]
            if key in self._seen or (key in self._free and key not in self._unmet):
                plan.free.append(index)
            elif key in fresh:
                plan.twins.append(index)
            elif len(fresh) + len(plan.replayed) >= budget:
                break
            elif key in self._unmet:
                self._seen[key] = self._unmet.pop(key).run
                plan.replayed.append(index)
            else:
                fresh.add(key)
                plan.to_pay.append(index)
        return plan

    def warm_start(self, step: int, to_pay: Iterable[bytes]) -> list[Stored]:
        """The runs that a search learns of at its proposal number `step`, or at 0 before any.

        A search first retraces its own runs, and learns what it learnt then at the same steps.
        Once it has to pay, it learns the rest, own runs that it has not met included.
        """
        last = self.journal.warm_starts.get(step) if self.journal else None
        if not self._has_caught_up:
            is_new = step == 0 and not self._unmet
            self._has_caught_up = is_new or any(
                self._key(tag) not in self._retried for tag in to_pay
            )
            if self._has_caught_up:
                last = max([last or 0, *(row.id for row in self.unused())]) or None
                if self.journal:
                    self.journal.note_warm_start(step, last)
        if last is None:
            return []
        warm_start = [row for row in self.unused() if row.id <= last]
        self._unlearnt = [row for row in self._unlearnt if row.id > last]
        for tag in [tag for tag, row in self._unmet.items() if row.id <= last]:
            self._seen[tag] = self._unmet.pop(tag).run
        return warm_start

    def store(self, keys: list[bytes], runs: list[Run], warnings: list[PendingWarning]) -> None:
        self._seen.update(zip(keys, runs, strict=True))
        if self.journal and runs:
            self.journal.append(list(map(self._key, keys)), runs, warnings)

    def _key(self, tag: bytes) -> bytes:
        return tag if self._asked is None else tag[:-_COUNT_BYTES]

    def _take(self, stored: list[Stored]) -> None:
        own = [row for row in stored if row.is_charged]
        keys = [row.key for row in own]
        tags = keys if self._asked is None else _numbered(keys, Counter())
        self._unmet = dict(zip(reversed(tags), reversed(own), strict=True))
        self._unlearnt = [row for row in stored if not row.is_charged]
        self._free = {row.key: row.run for row in reversed(self._unlearnt)}


def _numbered(keys: list[bytes], counts: Counter[bytes]) -> list[bytes]:
    tags = []
    for key in keys:
        counts[key] += 1
        tags.append(key + counts[key].to_bytes(_COUNT_BYTES))
    return tags
