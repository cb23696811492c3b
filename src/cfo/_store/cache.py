"""Remembers results by the exact bits of the point, so that none is paid for twice."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cfo._doubts import Doubt
from cfo._evaluation.batch import Batch
from cfo._store.encoding import decode, encode_rows
from cfo._store.journal import Entry, JournalWriter


class Plan(NamedTuple):
    """How a batch's points divide up."""

    keys: list[bytes]
    replayed: list[int]  # paid for in an earlier fit, and new to this one
    hits: list[int]  # seen before in this fit
    twins: list[int]  # the same as an earlier point of this batch


class Cache:
    """A journal's entries count as evaluations the first time that the search reaches them.

    That makes a resumed fit's counts, and the place where its budget ends, those of an
    unbroken one.
    """

    def __init__(self, journal: JournalWriter | None) -> None:
        self._journal = journal
        self._stored = {entry[0]: entry for entry in journal.entries()} if journal else {}
        self._seen: dict[bytes, Entry] = {}
        self._plan = Plan([], [], [], [])

    def stored_points(self) -> set[bytes]:
        return set(self._stored)

    def plan(self, batch: Batch, budget: int) -> list[int]:
        """Fill in what is known, and set `to_pay` within the budget. Returns the replayed rows."""
        plan = self._plan = Plan(encode_rows(batch.points), [], [], [])
        fresh: dict[bytes, int] = {}
        for index, key in enumerate(plan.keys):
            if key in self._seen:
                plan.hits.append(index)
            elif key in fresh:
                plan.twins.append(index)
            elif len(fresh) + len(plan.replayed) >= budget:
                break
            elif key in self._stored:
                self._seen[key] = self._stored.pop(key)
                plan.replayed.append(index)
            else:
                fresh[key] = index
        batch.to_pay = list(fresh.values())
        self._recall(batch, plan.hits + plan.replayed)
        return plan.replayed

    def store(self, batch: Batch, rows: list[int], doubts: list[Doubt]) -> None:
        """Remember the results that `rows` of the batch now hold."""
        entries: list[Entry] = []
        for index, value in zip(rows, encode_rows(batch.values[rows, None]), strict=True):
            constraints = batch.constraints.get(index)
            packed = None if constraints is None else constraints.astype("<f8").tobytes()
            entries.append((self._plan.keys[index], value, packed, batch.errors.get(index)))
            self._seen[self._plan.keys[index]] = entries[-1]
        if self._journal and entries:
            self._journal.append(entries, doubts)

    def complete(self, batch: Batch) -> int:
        """Give twins their results. Returns how many of the batch's points came for free."""
        twins = [index for index in self._plan.twins if self._plan.keys[index] in self._seen]
        self._recall(batch, twins)
        return len(twins) + len(self._plan.hits)

    def close(self, gave_up: bool) -> None:
        if self._journal:
            self._journal.close(gave_up)

    def _recall(self, batch: Batch, rows: Iterable[int]) -> None:
        entries = {index: self._seen[self._plan.keys[index]] for index in rows}
        if not entries:
            return
        values = b"".join(entry[1] for entry in entries.values())
        batch.values[list(entries)] = decode(values, batch.values.dtype)
        for index, (_, _, constraints, error) in entries.items():
            if constraints is not None:
                batch.constraints[index] = np.frombuffer(constraints, "<f8")
            if error is not None:
                batch.errors[index] = error
        batch.known[list(entries)] = True
