"""Presents the phases as a search: proposes no design twice, and none that is forbidden."""

import math
from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from cfo._searches.hybrid.core.archive import Archive
from cfo._searches.hybrid.core.cache import SampleCache
from cfo._searches.hybrid.core.context import Context
from cfo._searches.hybrid.core.history import History, Lane
from cfo._searches.hybrid.core.repair import Repair
from cfo._searches.hybrid.core.samples import Sample, Samples, Steps
from cfo._searches.hybrid.core.unit_cube import UnitCube
from cfo._searches.hybrid.noise.racing import Race
from cfo._searches.hybrid.portfolio.scheduler import Scheduler
from cfo._searches.hybrid.portfolio.warm_start import former_answer, thinned
from cfo._searches.hybrid.settings import Settings
from cfo._searches.linalg.dense import Stream
from cfo._searches.protocol import ALL_FIXED, Domain, Estimate, Proposal, Scores, WarmStart
from cfo._types import Array

_MOST_REPEATS = 10_000  # in a row, before the box counts as exhausted
_COSTLY_REPEATS = 300  # the same where each needs a repair, or where the rest can be listed
_MOST_LISTED = 20_000  # designs
_LEFTOVERS = 8  # of them in one round
_FILLING_REPEATS = 200  # after which a round goes out with fewer points than were asked for


class _Entry(NamedTuple):
    unit: Array
    design: Array
    key: bytes


def _entries(pairs: Iterable[tuple[Array, Array]]) -> Iterator[_Entry]:
    return (_Entry(unit, design, design.tobytes()) for unit, design in pairs)


class _Request(NamedTuple):
    """What a lane is waiting for."""

    lane: Lane
    steps: Steps[None]
    entries: list[_Entry]


class HybridSearch:
    learns, may_lose_probes = True, False

    def __init__(
        self, domain: Domain, batch_size: int | None, is_noisy: bool, settings: Settings
    ) -> None:
        self._domain, self._cube, self._batch_size = domain, UnitCube(domain), batch_size
        dims, self.is_noisy, self._settings = len(domain.lower), is_noisy, settings
        self._repair = Repair(self._cube) if domain.has_rules and dims else None
        self._race = Race(settings) if is_noisy else None
        self._size = math.prod(domain.counts.tolist())
        archive = Archive(dims, domain.is_logarithmic, settings)
        self._cache = SampleCache(archive, domain.is_rounded or any(domain.is_integer), settings)
        parts = self._cube, archive, self._repair, Stream(), self._is_new, self._race, batch_size
        self._context = Context(settings, *parts)
        self._scheduler: Scheduler | None = None
        self._requests: list[_Request] = []
        self._round: list[_Entry] = []
        self._repeats: list[_Entry] = []  # that wait for room in a round
        self._listed: Iterator[_Entry] | None = None
        self._warm_starts: list[WarmStart] = []
        self._is_exhausted = self.done = False
        self.ending = "There are no new points to try within these bounds." if dims else ALL_FIXED
        self.history = History()

    @property
    def estimate(self) -> Estimate | None:
        return self._race.estimate if self._race else None

    def ask(self, width: int) -> list[Proposal]:
        if not self.history.steps:
            with np.errstate(all="ignore"):
                self._begin()
        units, designs, _ = zip(*self._round, strict=True)
        self._units, self._designs = np.array(units), np.array(designs)
        return [Proposal(0, self._cube.to_box(self._units), self._designs)]

    def tell(self, stream: int, scores: Scores, known: int) -> None:
        lane = self._requests[0].lane if self._requests else Lane()
        self.history.note(lane, scores, self._designs, known)
        entries, self._round = self._round, []
        if self._race:
            self._race.enter(self._units, self._designs, scores)
        if known < len(entries):
            return
        with np.errstate(all="ignore"):  # the phases test for what is not finite
            samples = self._cache.add([entry.key for entry in entries], self._units, scores)
            if self._scheduler or self._is_allowed(self._designs[0]):
                self._go_on(None if self._scheduler else samples.best())
        self.done = not self._round

    def learn(self, known: WarmStart) -> None:
        self._warm_starts.append(known)

    def _begin(self) -> None:
        """The first guess or else the centre, and points around it for any further workers."""
        guess, start = self._domain.first_guess, np.full(len(self._domain.lower), 0.5)
        is_warm = guess is None and self._warm_starts
        if is_warm and (known := self._take_warm_starts()).best().cost < np.inf:
            self._go_on(known.best(), known)
            if self._round:
                return
        if guess is not None:
            start = self._cube.from_box(self._domain.locate(guess[None]))[0]
        if guess is None or not self._is_allowed(guess):
            start, guess, _ = self._placed(start[None])[0]
        self._round = [_Entry(start, guess, guess.tobytes())]
        if self._batch_size and len(start) and self._is_allowed(guess):
            sizes = np.maximum(self._settings.first_radius, self._cube.spacing(start))
            inward = np.diag(np.where(start > 0.5, -sizes, sizes))
            scattered = self._context.stream.uniform(2 * self._batch_size, len(start))
            units = np.concatenate([start + inward, start - inward, scattered])
            self._add_to_round(self._placed(units))

    def _go_on(self, start: Sample | None, known: Samples | None = None) -> None:
        """Fill the next round. A known run that beats all others starts the schedule afresh."""
        if self._warm_starts:
            arrived, own = self._take_warm_starts(), self.history.rank
            bar = min(own, self._scheduler.best.rank) if self._scheduler else own
            if arrived.best().rank < bar:
                start, known = arrived.best(), arrived
        self._is_exhausted |= len(self._cache) >= self._size
        if start is not None and not self._is_exhausted:
            self._scheduler, lane = Scheduler(self._context, start), Lane(self._batch_size or 1)
            radius = self._settings.first_radius if known is None else self._settings.known_radius
            former = None if known is None else former_answer(known, start, self._settings)
            self._requests = [self._open(lane, self._scheduler.lead(lane, radius, former))]
        if self._race:
            self._add_repeats(self._race)
        if self._scheduler and not self._is_exhausted:
            self._serve_lanes(self._scheduler)
        if self._cache.is_full:
            self._cache.trim({entry.key for request in self._requests for entry in request.entries})

    def _serve_lanes(self, scheduler: Scheduler) -> None:
        """Each in turn, while there is room. One whose points are all known moves on."""
        room, index, repeats = self._batch_size or math.inf, 0, 0
        can_list = self._domain.is_integer.all() and self._size <= _MOST_LISTED
        most = _COSTLY_REPEATS if can_list or self._repair else _MOST_REPEATS
        while len(self._round) < room and repeats < (_FILLING_REPEATS if self._round else most):
            lane, steps, entries = self._requests[index]
            if all(entry.key in self._cache for entry in entries):
                repeats += len(entries)
                units = np.array([entry.unit for entry in entries])
                samples = self._cache.recall([entry.key for entry in entries], units)
                self._requests[index] = _Request(lane, steps, self._placed(steps.send(samples)))
                continue
            self._add_to_round(entries)
            index += 1
            if self._batch_size is None or index > 2 * room:
                return
            if index == len(self._requests) and len(self._round) < room:
                self._requests.append(self._open(lane := Lane(), scheduler.take_turns(lane)))
        if can_list and len(self._round) < (self._batch_size or 1):
            self._add_to_round(self._leftovers(self._batch_size or _LEFTOVERS))
        self._is_exhausted = not self._round

    def _leftovers(self, count: int) -> list[_Entry]:
        """Allowed designs that no phase has come to, from a list of all."""
        if self._listed is None:
            lines = [(np.arange(levels) + 0.5) / levels for levels in self._cube.levels]
            units = np.array(list(product(*lines)))
            units = units[self._context.stream.uniform(len(units)).argsort(kind="stable")]
            designs = self._domain.designs(self._cube.to_box(units))
            self._listed = _entries(zip(units, designs, strict=True))
        new = (entry for entry in self._listed if entry.key not in self._cache)
        wanted = (entry for entry in new if self._is_allowed(entry.design))
        return list(islice(wanted, count - len(self._round)))

    def _add_to_round(self, entries: list[_Entry]) -> None:
        taken = {entry.key for entry in self._round}
        fresh = {e.key: e for e in entries if e.key not in self._cache and e.key not in taken}
        room = self._batch_size - len(self._round) if self._batch_size else None
        self._round += list(fresh.values())[:room]

    def _add_repeats(self, race: Race) -> None:
        """Once every design has been run, repeats are all that is left to do."""
        if not self._repeats and (race.is_due or (self._is_exhausted and race.incumbent)):
            point = race.recommendation
            recommended = None if point is None else self._placed(point[None])[0][:2]
            self._repeats = list(_entries(race.next_repeats(recommended, self._is_exhausted)))
        count = self._batch_size or len(self._repeats)
        self._round, self._repeats = self._repeats[:count], self._repeats[count:]

    def _take_warm_starts(self) -> Samples:
        """Returns them in order. The worst go in first, so that the archive keeps the best."""
        learnt = []
        for points, designs, scores in self._warm_starts:
            units, order = self._cube.from_box(points), scores.worst_first()
            if self._race:
                self._race.enter(units, designs, scores)
            keys = [design.tobytes() for design in designs[order]]
            is_fitted = self.is_noisy or thinned(units[order], self._settings)
            ranked = self._cache.add(keys, units[order], scores.take(order), is_fitted)
            learnt.append(ranked.take(order.argsort()))
        self._warm_starts = []
        return reduce(Samples.joined, learnt)

    def _open(self, lane: Lane, steps: Steps[None]) -> _Request:
        return _Request(lane, steps, self._placed(next(steps)))

    def _placed(self, units: Array) -> list[_Entry]:
        """Where the points will really be."""
        units = self._cube.snap(units)
        if self._repair:
            units = self._cube.snap(np.array([self._repair(unit) for unit in units]))
        designs = self._domain.designs(self._cube.to_box(units))
        return list(_entries(zip(units, designs, strict=True)))

    def _is_allowed(self, design: Array) -> bool:
        return self._repair is None or bool((self._domain.excess(design) <= 0).all())

    def _is_new(self, units: Array) -> Array:
        designs = self._domain.designs(self._cube.to_box(units))
        return np.array([design.tobytes() not in self._cache for design in designs], bool)
