"""Runs phases side by side: further lanes use the workers that the first one leaves."""

from typing import NamedTuple, Protocol

import numpy as np

from cfo._hybrid.core.cache import SampleCache
from cfo._hybrid.core.context import Context
from cfo._hybrid.core.proposals import Proposals
from cfo._hybrid.core.samples import Entry, Offer, Sample, Samples, Steps
from cfo._types import Array

_FILLING_REPEATS = 200  # after which a batch goes out with fewer points than were asked for
_MOST_SPARED = 100  # points in a row that are not run, since they are expected to fail
_CROSSING = ("global", "lines")  # phases that may try whether the model works again further on


class Turns(Protocol):
    """What lanes need of a scheduler."""

    best: Sample

    def consider(self, sample: Sample) -> None:
        """Take a result that came after its phase had ended."""

    def take_turns(self) -> Steps[None]:
        """Make the steps for one more lane."""


class _Request(NamedTuple):
    """What a lane is waiting for: all its `entries`, unless they are an `offer`."""

    phase: str
    steps: Steps[None]
    entries: list[Entry]
    offer: Offer | None

    @property
    def out(self) -> list[Entry]:
        if not self.offer:
            return []
        return self.offer.pipeline.out


class Lanes:
    """Runs several sequences of phases side by side, so that they fill a wide batch."""

    def __init__(
        self,
        context: Context,
        scheduler: Turns,
        lead: Steps[None],
        proposals: Proposals,
        cache: SampleCache,
    ) -> None:
        self.scheduler = scheduler
        self._context = context
        self._proposals = proposals
        self._cache = cache
        self._requests = [self._request(lead, next(lead))]

    @property
    def phase(self) -> str:
        """The phase of the first lane."""
        return self._requests[0].phase

    def awaited(self) -> set[bytes]:
        return {entry.key for one in self._requests for entry in (*one.entries, *one.out)}

    def serve(self, width: int | None, most_repeats: int) -> None:
        """Add each lane's points to the batch while it has room. A lane with results moves on.

        It gives up after `most_repeats` points in a row that were known already.
        """
        proposals = self._proposals
        index = 0
        repeats = 0
        while proposals.has_room:
            most = most_repeats
            if proposals.batch:
                most = min(_FILLING_REPEATS, most_repeats)
            if repeats >= most:
                return
            request = self._requests[index]
            is_spared = repeats < _MOST_SPARED and request.phase not in _CROSSING
            if is_spared:
                sure_to_fail = self._sure_to_fail(request.entries)
            else:
                sure_to_fail = set()
            samples = self._answer(request, sure_to_fail)
            if samples is not None:
                repeats += max(len(samples.cost), 1)
                wanted = request.steps.send(samples)
                self._requests[index] = self._request(request.steps, wanted)
                continue
            proposals.add(entry for entry in request.entries if entry.key not in sure_to_fail)
            index += 1
            if proposals.size is None or index > 2 * (width or 1):
                return
            if index == len(self._requests) and proposals.has_room:
                steps = self.scheduler.take_turns()
                self._requests.append(self._request(steps, next(steps)))

    def _request(self, steps: Steps[None], wanted: Array | Offer) -> _Request:
        phase = self._context.phase
        if not isinstance(wanted, Offer):
            return _Request(phase, steps, self._proposals.placed(wanted), None)
        placed = zip(self._proposals.placed(wanted.points), wanted.notes, strict=True)
        return _Request(phase, steps, [Entry(*entry[:3], note) for entry, note in placed], wanted)

    def _sure_to_fail(self, entries: list[Entry]) -> set[bytes]:
        """Find the points beyond known failures, which count as failed without being run."""
        if not (entries and self._cache.failures.planes):
            return set()
        is_beyond = self._cache.failures.are_beyond(np.array([e.unit for e in entries]))
        keys = {entry.key for entry, beyond in zip(entries, is_beyond, strict=True) if beyond}
        return keys - self._proposals.pending.keys()

    def _answer(self, request: _Request, sure_to_fail: set[bytes]) -> Samples | None:
        """Return the samples for a request once enough of them are known, and else None."""
        cache = self._cache
        offer = request.offer
        entries = request.out + request.entries
        arrived = [entry for entry in entries if entry.key in cache]
        if all(entry.key in cache or entry.key in sure_to_fail for entry in entries):
            arrived = entries
        elif not (offer and len(arrived) >= offer.least):
            return None
        if offer:
            pending = self._proposals.pending
            offer.pipeline.out = [e for e in entries if e.key in pending and e.key not in cache]
            arrived = [entry for entry in arrived if not cache.is_withdrawn(entry.key)]
            offer.pipeline.notes = [entry.note for entry in arrived]
        return cache.recall([e.key for e in arrived], np.array([e.unit for e in arrived]))
