"""Keeps every run, and scores each design by the sampling that is nearest to it."""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from cfo._hybrid.tolerances.sampling import Observation, Sampling, Setup
from cfo._study.protocol import Estimate, Made, Rank, Scores
from cfo._types import Array, Terms

_MOST_SAMPLINGS = 40
_MOST_REASSESSED = 1000  # designs: the latest, beside the samplings' own


class _Assessed(NamedTuple):
    """A design with its estimated yield.

    Until its choices are sampled there is no `yield_share`, and `limits` have no margins.
    """

    design: Observation
    rank: Rank
    limits: Array | None = None
    yield_share: float | None = None
    is_sampled: bool = False
    is_rough: bool = False


class Margins:
    """Scores designs with margins for their tolerances.

    The incumbent is the best design as far as is known. The answer is the best sampled one.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._settings = setup.settings
        self._known: dict[bytes, Observation] = {}
        self._samplings: list[Sampling] = []
        self._incumbent: _Assessed | None = None
        self._answer: _Assessed | None = None
        self._sizes = set[tuple[int, ...]]()  # that the limits have had
        self._spent = self._idle = 0  # designs in this stage, and since the incumbent moved
        self._unsampled_yield = lru_cache(maxsize=1)(self._from_designs_alone)

    def add(self, made: Made) -> Made:
        """Keep these runs, and return the designs among them, scored under their margins."""
        units = self._setup.cube.from_box(made.points)
        inputs = self._setup.inputs(made.designs, units)
        assessed = []
        for place, part in enumerate(made.designs):
            scores = made.scores.take(slice(place, place + 1))
            is_design = not made.is_off_grid[place]
            one = Observation(
                part, units[place], inputs[place], is_design, scores, self._limits(part, scores)
            )
            is_blocked = one.limits is None and scores.violation[0] < np.inf
            if not is_blocked and self._known.setdefault(part.tobytes(), one) is one and is_design:
                self._spent += 1
                self._idle += 1
            if is_design:
                assessed.append(self._assess(one))
        if self._samplings:
            return self._made(assessed)
        return self._designs_of(made)

    def reassess(self) -> Made:
        """Score the kept designs under the latest margins, for the start of a stage."""
        designs = [one for one in self._known.values() if one.is_design][-_MOST_REASSESSED:]
        kept = [one.design for one in (self._answer, self._incumbent) if one]
        designs = list(
            dict.fromkeys([*(one.centre for one in self._samplings), *kept, *designs][::-1])
        )[::-1]
        self._incumbent = self._answer = None
        made = self._made(list(map(self._assess, designs)))
        self._spent = self._idle = 0
        return made

    def is_due(self, length: float, is_exhausted: bool) -> bool:
        """Tell whether to run built parts of the incumbent now."""
        settings = self._settings
        incumbent = self._incumbent
        patience = settings.stage_patience * (len(self._setup.domain.lower) + 2)
        is_stage_over = is_exhausted or self._spent >= length or self._idle >= patience
        if incumbent is None or not is_stage_over:
            return False
        if incumbent.design.scores.violation[0]:
            return False
        sampling, distance = self._nearest(incumbent.design)
        if sampling is None or distance > settings.trusted:
            return True
        is_settled = sampling.visits > 1 and sampling.change <= settings.settled
        return not is_settled and sampling.visits < settings.visits

    def sample(self) -> Iterator[tuple[Array, Array]]:
        """Yield the incumbent's parts to run, in turns, with their points in the unit cube."""
        assert self._incumbent is not None
        centre = self._incumbent.design
        settings = self._settings
        nearest, distance = self._nearest(centre)
        is_near = nearest is not None and distance <= settings.trusted
        visits = 1
        if nearest and is_near:
            visits += nearest.visits
        sampling = Sampling(self._setup, centre, visits)
        yield from sampling.run(self._known, is_near)
        others = [
            one
            for one in self._samplings
            if sampling.distance(one.centre.inputs) > settings.trusted
        ]
        self._samplings = [*others[-_MOST_SAMPLINGS:], sampling]

    def answer(self) -> Estimate | None:
        """Return the best sampled design, or the incumbent if only that reaches the yield."""
        best = self._incumbent
        if best is None:
            return None
        if self._answer and (best.rank.violation or not self._answer.rank.violation):
            best = self._answer
        design = best.design
        share = best.yield_share
        width = self._setup.spreads.design_width
        is_asked = bool(self._setup.domain.min_yield)
        return Estimate.of(design.part[None, :width], design.scores, 0)._replace(
            rank=best.rank,
            sure_cost=best.rank.cost if best.is_sampled or not is_asked else np.inf,
            yield_share=partial(self._unsampled_yield, design) if share is None else lambda: share,
            is_sampled=best.is_sampled,
            is_rough=best.is_rough,
        )

    def _from_designs_alone(self, design: Observation) -> float | None:
        """Estimate a yield without built parts, if nearby runs have varied every tolerance."""
        sampling = Sampling(self._setup, design, 0)
        if not sampling.is_surrounded(self._known):
            return None
        with np.errstate(all="ignore"):
            sampling.fit(self._known)
            return sampling.assess(design).yield_share

    def _limits(self, part: Array, scores: Scores) -> Array | None:
        """Return a part's limits. Once an array has changed its length, only its worst entry."""
        if scores.fitness[0] == -np.inf or scores.violation[0] == np.inf:
            return None
        assert scores.outputs is not None
        rows = self._setup.domain.constraints(part, scores.outputs[0])
        terms = scores.terms and scores.terms[0]
        if terms:
            limits = terms.limits
        else:
            limits = np.concatenate([[], *rows])
        if len(self._sizes) < 2:
            self._sizes.add((len(limits), *map(len, rows)))
            if len(self._sizes) == 2:
                self._samplings = []
                for one in self._known.values():
                    one.limits = self._limits(one.part, one.scores)
        if len(self._sizes) > 1:
            limits = np.array([one.max(initial=-1e100) for one in rows])
        return limits.clip(-1e100, 1e100)

    def _nearest(self, design: Observation) -> tuple[Sampling | None, float]:
        distances = [float(one.distance(design.inputs)) for one in self._samplings]
        if not distances:
            return None, np.inf
        return self._samplings[distances.index(min(distances))], min(distances)

    def _assess(self, design: Observation) -> _Assessed:
        """Score a design by the nearest sampling, and update the incumbent and the answer."""
        assessed = _Assessed(design, design.scores.rank(0))
        if design.limits is None:
            return assessed
        sampling, distance = self._nearest(design)
        if sampling is not None and not sampling.has_choices_of(design):
            assessed = assessed._replace(limits=sampling.without_margins(design))
        elif sampling is not None:
            limits, share = sampling.assess(design)
            shortfall = max((self._setup.domain.min_yield or 0) - share, 0)
            shortfall += 1e-9 * max(limits[-1], 0)  # the joint limit, which breaks ties
            rank = Rank(assessed.rank.violation + shortfall, assessed.rank.cost)
            if self._samplings[-1].is_coarse:  # a surrogate of the joint limit would mislead
                limits[-1] = -1.0
            is_sampled = distance <= self._settings.trusted
            assessed = _Assessed(design, rank, limits, share, is_sampled, sampling.is_rough)
        if assessed.is_sampled and (self._answer is None or assessed.rank <= self._answer.rank):
            self._answer = assessed
        if self._incumbent is None or assessed.rank <= self._incumbent.rank:
            if self._incumbent is None or self._has_moved(self._incumbent.design, design):
                self._idle = 0
            self._incumbent = assessed
        return assessed

    def _has_moved(self, earlier: Observation, design: Observation) -> bool:
        return bool(
            Sampling(self._setup, earlier, 0).distance(design.inputs) > self._settings.trusted / 4
        )

    def _designs_of(self, made: Made) -> Made:
        designs = made.take(np.flatnonzero(~made.is_off_grid))
        return designs._replace(designs=designs.designs[:, : self._setup.spreads.design_width])

    def _made(self, assessed: list[_Assessed]) -> Made:
        """Describe assessed designs as scored runs, for the search."""
        setup = self._setup
        count = len(assessed)
        size = self._samplings[-1].size
        table = np.array(
            [np.full(size, np.nan) if one.limits is None else one.limits for one in assessed]
        )
        terms: list[Terms | None] = []
        for one in assessed:
            own = one.design.scores.terms and one.design.scores.terms[0]
            terms.append(
                own._replace(limits=one.limits) if own and one.limits is not None else None
            )
        violation, cost = np.array([one.rank for one in assessed]).reshape(count, 2).T
        units = np.array([one.design.unit for one in assessed]).reshape(count, setup.cube.dims)
        parts = np.array([one.design.part for one in assessed]).reshape(count, setup.spreads.width)
        scores = Scores(-cost, violation, table.reshape(count, size), None, terms)
        return Made(
            setup.cube.to_box(units),
            parts[:, : setup.spreads.design_width],
            scores,
            np.zeros(count, bool),
        )
