"""Searches in stages, between which built parts of the incumbent set the limits' margins."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cfo._hybrid.core.unit_cube import UnitCube
from cfo._hybrid.linalg.dense import Stream
from cfo._hybrid.search import HybridSearch
from cfo._hybrid.settings import Settings
from cfo._hybrid.tolerances.margins import Margins
from cfo._hybrid.tolerances.sampling import Setup
from cfo._hybrid.tolerances.yield_model import Parts
from cfo._study.protocol import Domain, Estimate, Made, Proposal, Rank, Scores
from cfo._types import Array


class YieldSearch:
    """The hybrid with tolerances. Each stage is a `HybridSearch` under new margins.

    Without a `min_yield` there is one stage, and no run is spent on parts.
    `cfo._study.protocol.LearningSearch` explains the members.
    """

    learns = has_estimate = True
    may_lose_probes = is_noisy = False

    def __init__(self, domain: Domain, batch_size: int | None, settings: Settings) -> None:
        assert domain.tolerances is not None
        self._domain = domain
        self._spreads = domain.tolerances
        self._batch_size = batch_size
        self._stage = HybridSearch(domain, batch_size, False, settings)
        self.ending = self._stage.ending
        self.history = self._stage.history
        self._settings = settings
        self._cube = UnitCube(domain)
        self._is_pipelined = False
        exact = np.flatnonzero(
            ~np.isin(domain.columns[self._cube.coordinates], self._spreads.columns)
        )
        parts = Parts(self._spreads, domain.min_yield or 0.5)
        self._margins = Margins(
            Setup(domain, self._spreads, self._cube, exact, parts, Stream(), settings)
        )
        self._length = settings.stage_span * (len(domain.lower) + 1.0)  # of this stage, in designs
        self._stages = 0
        self._sampling: Iterator[tuple[Array, Array]] | None = None
        self._queue: list[tuple[Array, Array]] = []  # parts to be proposed, with their points
        self._out: dict[bytes, Array] = {}  # the points of the parts that have been
        self._pending: list[Array] = []  # designs, in any order
        self._round = Proposal(0, np.empty(0))

    @property
    def estimate(self) -> Estimate | None:
        return self._margins.answer()

    @property
    def remark(self) -> str:
        return self._stage.remark

    @property
    def done(self) -> bool:
        return self._stage.done and self._sampling is None

    def ask(self, width: int) -> list[Proposal]:
        if self._queue:
            parts, points = self._next_parts(self._batch_size)
        else:
            ((_, points, designs),) = self._stage.ask(width)
            assert designs is not None
            parts = self._spreads.nominal(designs)
        self._round = Proposal(0, points, parts)
        return [self._round]

    def tell(self, stream: int, scores: Scores, known: int) -> None:
        _, points, parts = self._round
        assert parts is not None
        if self._out:
            self._take_parts(parts, Made(points, parts, scores, np.ones(len(parts), bool)), known)
        else:
            made = Made(points, parts, scores, np.zeros(len(parts), bool))
            self._stage.tell(stream, self._margins.add(made).scores, known)
        if known == len(parts):
            self._go_on()

    def learn(self, known: Made) -> None:
        self._teach(self._margins.add(known._replace(designs=self._spreads.nominal(known.designs))))

    def leave_rounds(self) -> None:
        self._is_pipelined = True
        parts = self._round.designs
        if self._out:
            self._stage.withdraw(self._stage.leave_rounds())
        elif parts is not None:
            self._pending = list(self._stage.leave_rounds())

    def propose(self, count: int | None) -> Array:
        parts: list[Array] = []
        if self._queue:
            parts += list(self._next_parts(count or self._batch_size)[0])
        if len(parts) < (count or 1):
            designs = self._stage.propose(count and count - len(parts))
            if len(designs):
                self._pending += list(designs)
                parts += list(self._spreads.nominal(designs))
        if not (len(parts) or self._out or self._pending) and self._go_on():
            return self.propose(count)
        return np.array(parts)

    def expect(self, designs: Array) -> None:
        self._pending += list(designs)
        self._stage.expect(designs)

    def receive(self, asked: Sequence[Array | None], made: Made) -> None:
        made = made._replace(designs=self._spreads.nominal(made.designs))
        for place, wanted in enumerate(asked):
            one = made.take(np.array([place]))
            if wanted is None:
                self.learn(one)
            elif wanted.tobytes() in self._out:
                self._take_parts(wanted[None], one._replace(is_off_grid=np.ones(1, bool)), 1)
            else:
                design = self._settle(wanted)
                scored = self._margins.add(one)
                if len(scored.designs):
                    self._stage.receive([design], scored)
                else:
                    self._stage.withdraw(design[None])
        self._go_on()

    def withdraw(self, designs: Array) -> None:
        for part in designs:
            if self._out.pop(part.tobytes(), None) is None:
                self._stage.withdraw(self._settle(part)[None])
        self._go_on()

    def _settle(self, part: Array) -> Array:
        design = part[: self._spreads.design_width]
        del self._pending[[one.tobytes() for one in self._pending].index(design.tobytes())]
        return design

    def _next_parts(self, count: int | None) -> tuple[Array, Array]:
        """Take built parts from the queue, and note that they are pending."""
        taken = self._queue[:count]
        if count:
            self._queue = self._queue[count:]
        else:
            self._queue = []
        self._out.update((part.tobytes(), point) for part, point in taken)
        parts, points = zip(*taken, strict=True)
        return np.array(parts), np.array(points)

    def _take_parts(self, asked: Array, made: Made, known: int) -> None:
        for part in asked:
            del self._out[part.tobytes()]
        self._margins.add(made)
        unranked = Scores(np.full(len(asked), -np.inf), np.full(len(asked), np.inf))
        self.history.note("tolerances", unranked, made.designs, known)

    def _teach(self, made: Made) -> None:
        if len(made.designs):
            self._stage.learn(made)

    def _go_on(self) -> bool:
        """Queue built parts when they are due, or begin the next stage. Return whether it did."""
        if self._queue or self._out:
            return False
        if self._sampling is None:
            if not (
                self._domain.min_yield and self._margins.is_due(self._length, self._stage.done)
            ):
                return False
            self._sampling = self._margins.sample()
        for parts, units in self._sampling:
            pairs = zip(parts, self._cube.to_box(units), strict=True)
            self._queue = list({part.tobytes(): (part, point) for part, point in pairs}.values())
            if self._queue:
                return True
        self._sampling = None
        self._begin_stage()
        return True

    def _begin_stage(self) -> None:
        """Start a new search from all earlier runs, under the new margins."""
        self._length *= self._settings.stage_growth
        self._stages += 1
        settings = self._settings
        if self._stages > 1:  # it goes on from the incumbent, and not from the nominal optimum
            settings = replace(settings, at_rest=0.0)
        self._stage = HybridSearch(self._domain, self._batch_size, False, settings, self._stages)
        self._stage.history, self.history.rank = self.history, Rank()
        if self._is_pipelined:
            self._stage.leave_rounds()
            self._stage.expect(np.array(self._pending))
        self._stage.resume(self._margins.reassess())
