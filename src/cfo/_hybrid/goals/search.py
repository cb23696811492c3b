"""The hybrid for several goals. It keeps their front, and answers with a balanced point of it."""

import numpy as np

from cfo._hybrid.core.samples import Sample, Samples, Steps
from cfo._hybrid.goals.front import FrontArchive
from cfo._hybrid.goals.scheduler import FrontScheduler
from cfo._hybrid.portfolio.lanes import Turns
from cfo._hybrid.search import HybridSearch
from cfo._hybrid.settings import Settings
from cfo._pareto import balanced, entered, is_gain
from cfo._study.protocol import Domain, Estimate, Made, Pareto, Scores
from cfo._types import Array


class FrontSearch(HybridSearch):
    """The hybrid search with several goals."""

    def __init__(self, domain: Domain, batch_size: int | None, settings: Settings) -> None:
        super().__init__(domain, batch_size, False, settings)
        self.has_estimate = True
        self._pareto = Pareto([], np.empty((0, domain.goals)), [], [])
        self._closest: Estimate | None = None  # to being feasible
        self._front = FrontArchive(self._context, domain.goals)
        self._cache.listener = self._front

    @property
    def estimate(self) -> Estimate | None:
        pareto = self._pareto
        best = pareto.members[balanced(pareto.costs)] if pareto.members else self._closest
        return best and best._replace(pareto=pareto)

    def learn(self, known: Made) -> None:
        on_grid = known.take(np.flatnonzero(~known.is_off_grid))
        self._enter(on_grid.designs, on_grid.scores)
        super().learn(known)

    def _take(self, units: Array, designs: Array, scores: Scores, known: int) -> Samples:
        self._enter(designs, scores)
        return super()._take(units, designs, scores, known)

    def _schedule(self, start: Sample, known: Samples | None) -> tuple[Turns, Steps[None]]:
        scheduler = FrontScheduler(self._context, self._front, start)
        return scheduler, scheduler.lead(known is not None)

    def _enter(self, designs: Array, scores: Scores) -> None:
        """Sort scored designs into the front, the dominated and the infeasible ones."""
        for index in np.flatnonzero(scores.fitness > -np.inf).tolist():
            assert scores.costs is not None
            members, costs, dominated, infeasible, gains = self._pareto
            own = scores.costs[index]
            run = Estimate.of(designs, scores, index)._replace(costs=own)
            if run.rank.violation:
                infeasible.append(own)
                self._closest = min(self._closest or run, run, key=lambda one: one.rank)
            elif is_gain(own, costs):
                members, costs, beaten = entered(run, own, members, costs)
                dominated.extend(beaten)
                self._pareto = Pareto(members, costs, dominated, infeasible, gains + 1)
            else:
                dominated.append(own)
