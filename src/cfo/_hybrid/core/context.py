"""What the phases share."""

from collections.abc import Callable
from dataclasses import dataclass

from cfo._hybrid.core.archive import Archive
from cfo._hybrid.core.categories import CategoryLog
from cfo._hybrid.core.failures import FailureModel
from cfo._hybrid.core.niches import NicheArchive
from cfo._hybrid.core.repair import Repair
from cfo._hybrid.core.unit_cube import UnitCube
from cfo._hybrid.linalg.dense import Stream
from cfo._hybrid.noise.racing import Race
from cfo._hybrid.settings import Settings
from cfo._types import Array


@dataclass
class Context:
    """The state that all phases share.

    `is_new` tells for each point whether its design is neither evaluated nor pending.

    With `is_pipelined`, results come in any order, and `batch_size` is how many may be pending.
    `is_overlapped` says that some were pending when the latest points were asked for.
    """

    settings: Settings
    cube: UnitCube
    archive: Archive
    niches: NicheArchive
    failures: FailureModel
    repair: Repair | None
    stream: Stream
    is_new: Callable[[Array], Array]
    race: Race | None
    categories: CategoryLog
    batch_size: int | None
    is_pipelined: bool = False
    is_overlapped: bool = False
    is_quantized: bool = False  # whether rounding or jitter spoils finite differences
    phase: str = "start"  # the one that has proposed last, by its name in `runs_`

    @property
    def is_noisy(self) -> bool:
        return self.race is not None

    def may_work(self, points: Array) -> Array:
        return ~self.failures.are_beyond(points, 0.5)

    def with_margins(self, terms: Array) -> Array:
        """Tighten each limit under noise, by what it takes to show that it is kept."""
        layout = self.archive.layout
        if self.race is None or not layout.limits or len(terms) != layout.size:
            return terms
        tightened = terms.copy()
        tightened[layout.first_limit :] += self.race.margins(layout.limits)
        return tightened

    def recommend(self, point: Array) -> None:
        """Name the point that a phase believes best. Under noise, that beats its luckiest run."""
        if self.race:
            self.race.recommendation = point
