"""Remembers runs by the exact bits of the design, so that none is paid for twice."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from operator import itemgetter
from typing import NamedTuple

from cfo._store.journal.tables import START
from cfo._store.journal.writer import Change, JournalWriter
from cfo._store.reuse.event_log import EventLog
from cfo._store.reuse.other_models import Standing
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
    """The runs that a search need not pay for.

    A charged run counts as an evaluation the first time that the search reaches it.

    That makes a resumed fit's counts, and the place where its budget ends, those of an unbroken
    one. `retried` has, by id, the keys of runs to be made again. `remarks` are for the user.
    `has_bare_rows` says that some known runs lack the constraints that a model may return. With
    `repeats`, a design that is proposed again is run again. `known_sizes` has each output's most
    entries in the known runs. The runs that the events of the `log` refer to are kept apart
    as `in_events`, since the search must get them in that order.
    """

    def __init__(
        self,
        stored: Iterable[Stored] = (),
        retried: Mapping[int, bytes] = {},
        journal: JournalWriter | None = None,
        remarks: str = "",
        has_bare_rows: bool = False,
        repeats: bool = False,
        known_sizes: dict[str, int] | None = None,
        log: EventLog | None = None,
    ) -> None:
        self.journal = journal
        self.remarks = remarks
        self.has_bare_rows = has_bare_rows
        self.known_sizes = known_sizes or {}
        self.changes = ""  # what had changed when this search first began
        self.log = log or EventLog()
        self.retried = dict(retried)
        self._has_caught_up = bool(self.log.events)
        self._asked = Counter[bytes]() if repeats else None
        self._seen: dict[bytes, Run] = {}
        self._unlearnt: list[Stored] = []
        self.in_events: dict[int, Stored] = {}
        self.outside: dict[bytes, Run] = {}  # the journal's runs beyond today's bounds
        self.stored = list(stored)
        self._take(self.stored)
        self.warnings: list[PendingWarning] = journal.warnings if journal else []
        self.to_confirm: list[list[Stored]] = []
        self.confirmed_keys: set[bytes] = set()
        self.unconfirmed_keys: set[bytes] = set()
        self.charged_confirmations: list[Run] = []

    def __getitem__(self, key: bytes) -> Run:
        return self._seen.get(key) or self._free[key]

    def __contains__(self, key: bytes) -> bool:
        return key in self._seen

    def keys(self) -> set[bytes]:
        """List the designs of all runs, stored or new."""
        return {row.key for row in self.stored}.union(map(self.key, self._seen))

    def note_standing(
        self, standing: Standing, usable: list[Stored], made: list[Stored], own: list[Stored]
    ) -> None:
        """Take note of how the runs of other models stand.

        Of the `usable` runs, some were `made` as confirmations, and some of those are this search's
        `own`. It is charged for these, unless one repeats a run that it is charged for anyway.
        """
        self.warnings += standing.warnings
        if not (standing.to_confirm or made):
            return
        by_id = {row.id: row for row in usable}
        for group in standing.to_confirm:
            self.to_confirm.append([by_id[row.id] for row in group if row.id in by_id])
        unconfirmed = standing.unconfirmed
        self.confirmed_keys = {row.key for row in made if row.id not in unconfirmed}
        self.unconfirmed_keys = {row.key for row in self.stored if row.id in unconfirmed}
        self.unconfirmed_keys -= self.confirmed_keys
        charged = {row.key for row in self.stored if row.is_charged}
        uncharged = {row.key: row.run for row in own if row.key not in charged}
        self.charged_confirmations = list(uncharged.values())

    def unused(self) -> list[Stored]:
        """List the stored runs that the search has neither met as its own, nor been told of."""
        return sorted(
            [*self._unlearnt, *self._unmet.values(), *self.in_events.values()], key=itemgetter(0)
        )

    def retry(self, failures: list[Stored]) -> None:
        """Have these failures run again. Call it before the first plan."""
        assert self.journal is not None
        ids = {failure.id for failure in failures}
        self.journal.retire(ids)
        self.retried |= {failure.id: failure.key for failure in failures}
        self._take([row for row in self.unused() if row.id not in ids])

    def tags(self, keys: list[bytes]) -> list[bytes]:
        """Name a batch's designs for the other methods. Repeats get tags of their own."""
        if self._asked is None:
            return keys
        return _numbered(keys, self._asked)

    def key(self, tag: bytes) -> bytes:
        if self._asked is None:
            return tag
        return tag[:-_COUNT_BYTES]

    def plan(self, keys: list[bytes], places: Iterable[int], budget: int) -> Plan:
        """Divide a batch's designs into those to pay for and the others, up to the budget."""
        plan = Plan([], [], [], [])
        fresh = set[bytes]()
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
        """Return the runs to tell a search of at its proposal number `step`, or at 0 before any.

        A search first retraces its own runs, and learns what it learnt then at the same steps. Once
        it has to pay, it learns the rest, own runs that it has not met included.
        """
        last = None
        if self.journal:
            last = self.journal.warm_starts.get(step)
        if not self._has_caught_up:
            is_new = step == 0 and not self._unmet
            self._has_caught_up = is_new or any(
                self.key(tag) not in self._retried_keys for tag in to_pay
            )
            if self._has_caught_up:
                last = max([last or 0, *(row.id for row in self.unused())]) or None
                if self.journal:
                    self.journal.note_warm_start(step, last)
        if last is None:
            return []
        return self.take_unused(last)

    def take_unused(self, last: int) -> list[Stored]:
        """Return the unused runs up to that id, which from now on count as told."""
        rows = [row for row in self.unused() if row.id <= last and row.id not in self.in_events]
        self._unlearnt = [row for row in self._unlearnt if row.id > last]
        for tag in [tag for tag, row in self._unmet.items() if row.id <= last]:
            self._seen[tag] = self._unmet.pop(tag).run
        self._remember(rows)
        return rows

    def take_from_events(self, ids: list[int]) -> list[Stored]:
        rows = list(map(self.in_events.pop, ids))
        self._remember(rows)
        return rows

    def leave_events(self, kept: int) -> None:
        """Drop the events after the first `kept`. Their runs become ordinary stored ones."""
        self.log.drop_events(kept)
        self._unlearnt += self.in_events.values()
        self.in_events = {}

    def find(self, key: bytes) -> Run | None:
        """Look up the one result that a design has. With repeats there is none."""
        if self._asked is not None:
            return None
        return self._seen.get(key) or self._free.get(key) or self.outside.get(key)

    def store(
        self, tags: list[bytes], runs: list[Run], warnings: list[PendingWarning], change: Change
    ) -> None:
        """Store finished runs in memory and in the journal."""
        self._seen.update(zip(tags, runs, strict=True))
        if self.journal and runs:
            self.journal.append(list(map(self.key, tags)), runs, warnings, change)
        self.log.apply(change)

    def _remember(self, rows: list[Stored]) -> None:
        for row in rows:
            self._free.setdefault(row.key, row.run)

    def _take(self, stored: list[Stored]) -> None:
        """Sort stored runs into those of events, the search's own, and the free ones."""
        events = self.log.events
        self._retried_keys = set(self.retried.values())
        ids = {run for event in events if event.kind != START for run in event.runs}
        self.in_events = {row.id: row for row in stored if row.id in ids}
        start = math.inf
        if events:
            start = events[0].runs[0] or 0
        later = [row for row in stored if row.id > start and row.id not in ids]
        stored = [row for row in stored if row.id <= start]
        own = [row for row in stored if row.is_charged]
        keys = [row.key for row in own]
        if self._asked is None:
            tags = keys
        else:
            tags = _numbered(keys, Counter())
        self._unmet = dict(zip(reversed(tags), reversed(own), strict=True))
        self._unlearnt = [row for row in stored if not row.is_charged]
        self._free = {row.key: row.run for row in reversed(self._unlearnt)}
        self._unlearnt += later


def _numbered(keys: list[bytes], counts: Counter[bytes]) -> list[bytes]:
    tags = []
    for key in keys:
        counts[key] += 1
        tags.append(key + counts[key].to_bytes(_COUNT_BYTES))
    return tags
