"""The pending designs, and the order of a search's asks, results and withdrawals."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cfo._store.journal.tables import Event
    from cfo._store.journal.writer import Change, JournalWriter


class EventLog:
    """The pending designs' keys, by the number that each got when asked for: its ask.

    They include those of earlier fits, under any specification. `events` are this search's so far.
    """

    def __init__(
        self,
        journal: JournalWriter | None = None,
        pending: Mapping[int, bytes] = {},
        events: Sequence[Event] = (),
        last_ask: int = 0,
    ) -> None:
        self._journal = journal
        self.pending = dict(pending)
        self.events = events
        self._last_ask = last_ask

    def number(self, keys: list[bytes]) -> dict[int, bytes]:
        """Give each of these designs an ask. They are not yet pending."""
        first = self._last_ask + 1
        self._last_ask = self._last_ask + len(keys)
        return dict(enumerate(keys, first))

    def note(self, change: Change) -> None:
        if self._journal:
            self._journal.note(change)
        self.apply(change)

    def apply(self, change: Change) -> None:
        """Update the pending designs, once the journal has the change."""
        self.pending |= change.asked
        for ask in change.settled:
            del self.pending[ask]

    def find(self, keys: Iterable[bytes], among: Iterable[int]) -> list[int | None]:
        """Find for each key the oldest of these asks that has it. No ask is given twice."""
        by_key: dict[bytes, list[int]] = {}
        for ask in among:
            by_key.setdefault(self.pending[ask], []).append(ask)
        return [by_key[key].pop(0) if by_key.get(key) else None for key in keys]

    def drop_events(self, kept: int) -> None:
        if self._journal and kept < len(self.events):
            self._journal.drop_events(kept)
        self.events = ()
