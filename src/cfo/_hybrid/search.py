"""Presents the phases as a search, whose results come in rounds or in any order."""

import math
from collections.abc import Sequence

import numpy as np

from cfo._hybrid.core.archive import Archive
from cfo._hybrid.core.cache import SampleCache
from cfo._hybrid.core.categories import CategoryLog
from cfo._hybrid.core.context import Context
from cfo._hybrid.core.failures import FailureModel
from cfo._hybrid.core.history import History
from cfo._hybrid.core.niches import NicheArchive
from cfo._hybrid.core.proposals import Proposals, entries_of
from cfo._hybrid.core.repair import Repair
from cfo._hybrid.core.samples import Entry, Sample, Samples, Steps, better
from cfo._hybrid.core.unit_cube import UnitCube
from cfo._hybrid.linalg.dense import Stream
from cfo._hybrid.noise.racing import Race
from cfo._hybrid.portfolio.lanes import Lanes, Turns
from cfo._hybrid.portfolio.scheduler import Scheduler
from cfo._hybrid.portfolio.warm_start import former_answer, thinned
from cfo._hybrid.settings import Settings
from cfo._study.protocol import ALL_FIXED, Domain, Estimate, Made, Proposal, Scores
from cfo._types import Array

_MOST_REPEATS = 10_000  # in a row, before the box counts as exhausted
_COSTLY_REPEATS = 300  # the same where each needs a repair, or where the rest can be listed
_MOST_LISTED = 20_000  # designs
_LEFTOVERS = 8  # of them in one round


class HybridSearch:
    """The hybrid for one goal. `cfo._study.protocol.LearningSearch` explains the members."""

    learns = True
    may_lose_probes = False

    def __init__(
        self,
        domain: Domain,
        batch_size: int | None,
        is_noisy: bool,
        settings: Settings,
        seed: int = 0,
    ) -> None:
        self._domain = domain
        self._cube = UnitCube(domain)
        self._batch_size = batch_size
        dims = self._cube.dims
        self.is_noisy = is_noisy
        self._settings = settings
        self.has_estimate = is_noisy
        repair = None
        if domain.has_rules and dims:
            repair = Repair(self._cube)
        self._race = Race(settings) if is_noisy else None
        self._size = math.prod(domain.counts.tolist())
        archive = Archive(dims, domain.is_logarithmic, settings)
        failures = FailureModel(~self._cube.is_categorical, settings)
        keeps_all = domain.is_rounded or any(domain.is_integer)
        niches = NicheArchive(dims, settings)
        self._cache = SampleCache(archive, niches, failures, keeps_all, settings)
        self._proposals = Proposals(domain, self._cube, repair, self._cache)
        self._proposals.size = batch_size
        self._context = Context(
            settings=settings,
            cube=self._cube,
            archive=archive,
            niches=niches,
            failures=failures,
            repair=repair,
            stream=Stream(seed),
            is_new=self._proposals.are_new,
            race=self._race,
            categories=CategoryLog(self._cube, settings),
            batch_size=batch_size,
        )
        self._lanes: Lanes | None = None
        self._first: Entry | None = None  # the first guess or the centre, if it may run
        self._start: Sample | None = None  # the best, until the lanes begin
        self._repeats: list[Entry] = []  # that wait for room in a batch
        self._known_to_enter: list[Made] = []
        self._known_entered: list[Samples] = []
        self._is_exhausted = self.done = False
        if dims:
            self.ending = "There are no new designs to try within these bounds."
        else:
            self.ending = ALL_FIXED
        self.history = History()

    @property
    def estimate(self) -> Estimate | None:
        if not self._race:
            return None
        return self._race.estimate

    @property
    def remark(self) -> str:
        if self.done:
            return ""
        return self._context.categories.describe_untried(self._domain.names)

    def ask(self, width: int) -> list[Proposal]:
        if not self.history.steps:
            with np.errstate(all="ignore"):  # the phases test for what is not finite
                self._begin()
        units, designs, *_ = zip(*self._proposals.batch, strict=True)
        self._units = np.array(units)
        self._designs = np.array(designs)
        return [Proposal(0, self._cube.to_box(self._units), self._designs)]

    def tell(self, stream: int, scores: Scores, known: int) -> None:
        self._proposals.batch = []
        with np.errstate(all="ignore"):
            self._take(self._units, self._designs, scores, known)
            if known == len(self._units):
                self._go_on()
                self.done = not self._proposals.batch

    def learn(self, known: Made) -> None:
        self._known_to_enter.append(known)
        if self._context.is_pipelined:
            with np.errstate(all="ignore"):
                self._enter_known()

    def resume(self, known: Made) -> None:
        """Go on from these runs, in place of the first guess."""
        self._known_to_enter.append(known)
        with np.errstate(all="ignore"):
            self._start_lanes()
            if not self._context.is_pipelined:
                self._go_on()
                self.done = not self._proposals.batch

    def leave_rounds(self) -> Array:
        self._context.is_pipelined = self._cache.keeps_all = True
        return self._proposals.send_out()

    def propose(self, count: int | None) -> Array:
        proposals = self._proposals
        context = self._context
        out = sum(map(len, proposals.pending.values()))
        proposals.size = count or self._batch_size
        context.batch_size = self._batch_size or (count and out + count)
        context.is_overlapped = out > 0
        if self._lanes:
            awaited = self._lanes.awaited()
        else:
            awaited = set()
        self._expire(self._settings.withdrawn_span * (len(self._domain.lower) + 1), awaited)
        with np.errstate(all="ignore"):
            self._go_on()
            if not (proposals.batch or out) and self._expire(0, set()):
                self._go_on()
        self.done = not (proposals.batch or out)
        return proposals.send_out()

    def expect(self, designs: Array) -> None:
        for design in designs:
            self._proposals.pending.setdefault(design.tobytes(), []).append(None)

    def receive(self, asked: Sequence[Array | None], made: Made) -> None:
        keys = [b"" if design is None else design.tobytes() for design in asked]
        units = self._cube.from_box(made.points)
        is_own = np.zeros(len(keys), bool)
        for k, key in enumerate(keys):
            unit = self._proposals.settle(key) if key else None
            if unit is not None:
                is_own[k] = not made.is_off_grid[k]
                if key == made.designs[k].tobytes():
                    units[k] = unit
                else:
                    self._cache.substitute(key, None)
        if not is_own.all():
            self.learn(made.take(np.flatnonzero(~is_own)))
        own = np.flatnonzero(is_own)
        if len(own):
            with np.errstate(all="ignore"):
                samples = self._take(units[own], made.designs[own], made.scores.take(own), len(own))
            for place, k in enumerate(own.tolist()):
                if keys[k] != made.designs[k].tobytes():
                    self._cache.substitute(keys[k], samples.at(place))
                self._consider_late(keys[k], samples.at(place))
        self.done = len(self._cache) >= self._size and not (self._proposals.pending or self._race)

    def withdraw(self, designs: Array) -> None:
        for design in designs:
            self._proposals.settle(design.tobytes())
            self._cache.substitute(design.tobytes(), None)

    def _expire(self, age: int, awaited: set[bytes]) -> bool:
        """Let old withdrawn designs be proposed again, and return whether there were any."""
        has_expired = self._cache.expire(age, awaited)
        if has_expired:
            self._is_exhausted = False
            self._proposals.listed = None
        return has_expired

    def _begin(self) -> None:
        """Propose the first guess or the centre, and points around it for further workers."""
        guess = self._domain.first_guess
        start = np.full(self._cube.dims, 0.5)
        proposals = self._proposals
        if guess is None and self._known_to_enter:
            self._enter_known()
            self._go_on()
            if proposals.batch:
                return
        if guess is not None:
            start = self._cube.from_box(self._domain.locate(guess[None]))[0]
        if guess is None or not proposals.is_allowed(guess):
            start, guess, *_ = proposals.placed(start[None])[0]
        proposals.batch = [Entry(start, guess, guess.tobytes())]
        if proposals.is_allowed(guess):
            self._first = proposals.batch[0]
            if self._batch_size:
                self._surround(start, self._batch_size)

    def _surround(self, start: Array, width: int) -> None:
        """Fill the batch with steps along each axis from the start, and then random points."""
        sizes = np.maximum(self._settings.first_radius, self._cube.spacing(start))
        inward = np.diag(np.where(start > 0.5, -sizes, sizes))
        scattered = self._context.stream.uniform(2 * width, len(start))
        units = np.concatenate([start + inward, start - inward, scattered])
        self._proposals.add(self._proposals.placed(units) if len(start) else [])

    def _take(self, units: Array, designs: Array, scores: Scores, known: int) -> Samples:
        """Enter scored runs in the history, the race and the cache."""
        self.history.note(self._lanes.phase if self._lanes else "start", scores, designs, known)
        if self._race:
            self._race.enter(units, designs, scores)
        samples = self._cache.add([design.tobytes() for design in designs], units, scores)
        self._context.categories.add(samples, known)
        if self._first and not self._lanes:
            self._start = better(self._start or samples.best(), samples.best())
        return samples

    def _consider_late(self, key: bytes, sample: Sample) -> None:
        """Tell the scheduler of a new best run that no phase awaits any more."""
        lanes = self._lanes
        if lanes and sample.rank < lanes.scheduler.best.rank and key not in lanes.awaited():
            lanes.scheduler.consider(sample)

    def _go_on(self) -> None:
        """Fill the next batch."""
        proposals = self._proposals
        width = self._context.batch_size
        self._start_lanes()
        if self._race:
            self._add_repeats(self._race)
        can_list = self._domain.is_integer.all() and self._size <= _MOST_LISTED
        if self._is_exhausted or not (self._lanes or self._first):
            return
        if self._lanes:
            is_costly = can_list or self._context.repair
            if is_costly:
                most = _COSTLY_REPEATS
            else:
                most = _MOST_REPEATS
            if can_list:
                most = int(min(most, 4 * self._size))
            self._lanes.serve(width, most)
            if self._cache.is_full:
                self._cache.trim(self._lanes.awaited())
        elif self._first:
            proposals.size = proposals.size or 1
            proposals.add([self._first])
            self._surround(self._first.unit, width or 1)
        if can_list and len(proposals.batch) < (proposals.size or 1):
            proposals.add_leftovers(proposals.size or _LEFTOVERS, self._context.stream)
        is_all_out = can_list and self._context.is_pipelined and not proposals.batch
        self._is_exhausted = is_all_out or not (proposals.batch or proposals.pending)

    def _start_lanes(self) -> None:
        """Start the lanes once first results are in, and anew from a known run that beats all."""
        settings = self._settings
        start = self._start
        known = None
        self._enter_known()
        if self._known_entered:
            arrived = Samples.of(self._known_entered)
            self._known_entered = []
            own = self.history.rank
            if self._lanes:
                own = min(own, self._lanes.scheduler.best.rank)
            if arrived.best().rank < own:
                start = arrived.best()
                known = arrived
        self._is_exhausted |= len(self._cache) >= self._size
        is_early = known is None and len(self._cache) < settings.opening * len(
            self._proposals.pending
        )
        if start is None or is_early or self._is_exhausted:
            return
        scheduler, lead = self._schedule(start, known)
        self._start = None
        self._lanes = Lanes(self._context, scheduler, lead, self._proposals, self._cache)

    def _schedule(self, start: Sample, known: Samples | None) -> tuple[Turns, Steps[None]]:
        """Make the scheduler, and the steps of its first lane."""
        settings = self._settings
        scheduler = Scheduler(self._context, start)
        if known is None:
            radius = settings.first_radius
        else:
            radius = settings.small_radius
        former = None
        if known is not None:
            former = former_answer(known, start, settings)
        return scheduler, scheduler.lead(radius, former)

    def _add_repeats(self, race: Race) -> None:
        """Put the race's repeats into the batch when they are due, or nothing else is left."""
        proposals = self._proposals
        if not self._repeats and (race.is_due or (self._is_exhausted and race.incumbent)):
            point = race.recommendation
            recommended = None
            if point is not None:
                recommended = proposals.placed(point[None])[0][:2]
            self._repeats = list(entries_of(race.next_repeats(recommended, self._is_exhausted)))
        count = proposals.size or len(self._repeats)
        proposals.batch = self._repeats[:count]
        self._repeats = self._repeats[count:]

    def _enter_known(self) -> None:
        """Enter runs from outside in the cache, worst first, so that the archive keeps the best."""
        for made in self._known_to_enter:
            off_grid = np.flatnonzero(made.is_off_grid)
            if len(off_grid):
                points, _, scores, _ = made.take(off_grid)
                self._cache.add([], self._cube.from_box(points), scores)
            on_grid = np.flatnonzero(~made.is_off_grid)
            if len(on_grid):
                points, designs, scores, _ = made.take(on_grid)
                units = self._cube.from_box(points)
                order = scores.worst_first()
                if self._race:
                    self._race.enter(units, designs, scores)
                keys = [design.tobytes() for design in designs[order]]
                is_fitted = self.is_noisy or thinned(units[order], self._settings)
                ranked = self._cache.add(keys, units[order], scores.take(order), is_fitted)
                self._context.categories.add(ranked, len(order))
                self._known_entered.append(ranked.take(order.argsort()))
        self._known_to_enter = []
