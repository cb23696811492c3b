"""Gathers the points that go out next: no design twice, and none that is forbidden."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from cfo._hybrid.core.cache import SampleCache
from cfo._hybrid.core.repair import Repair
from cfo._hybrid.core.samples import Entry
from cfo._hybrid.core.unit_cube import UnitCube
from cfo._hybrid.linalg.dense import Stream
from cfo._study.protocol import Domain
from cfo._types import Array


def entries_of(pairs: Iterable[tuple[Array, Array]]) -> Iterator[Entry]:
    return (Entry(unit, design, design.tobytes()) for unit, design in pairs)


class Proposals:
    """The points that go out next, and those that are pending.

    `batch` has room for `size` points, or for any number if that is None.

    `pending` has the points that are out, by key. One that another search proposed is None.
    """

    def __init__(
        self, domain: Domain, cube: UnitCube, repair: Repair | None, cache: SampleCache
    ) -> None:
        self._domain = domain
        self._cube = cube
        self._repair = repair
        self._cache = cache
        self.batch: list[Entry] = []
        self.size: int | None = None
        self.pending: dict[bytes, list[Array | None]] = {}
        self.listed: Iterator[Entry] | None = None

    @property
    def has_room(self) -> bool:
        return self.size is None or len(self.batch) < self.size

    def add(self, entries: Iterable[Entry]) -> None:
        taken = {entry.key for entry in self.batch}
        fresh = {e.key: e for e in entries if self._is_new(e.key) and e.key not in taken}
        self.batch += list(fresh.values())[: self.size and self.size - len(self.batch)]

    def add_leftovers(self, count: int, stream: Stream) -> None:
        """Fill the batch with allowed designs that no phase has come to, from a list of all."""
        if self.listed is None:
            units = self._cube.all_points()
            units = units[stream.uniform(len(units)).argsort(kind="stable")]
            designs = self._domain.designs(self._cube.to_box(units))
            self.listed = entries_of(zip(units, designs, strict=True))
        new = (entry for entry in self.listed if self._is_new(entry.key))
        wanted = (entry for entry in new if self.is_allowed(entry.design))
        self.add(list(islice(wanted, count - len(self.batch))))

    def send_out(self) -> Array:
        """Make the batch pending, and return its designs."""
        batch = self.batch
        self.batch = []
        for entry in batch:
            self.pending.setdefault(entry.key, []).append(entry.unit)
        return np.array([entry.design for entry in batch])

    def settle(self, key: bytes) -> Array | None:
        unit = self.pending[key].pop(0)
        if not self.pending[key]:
            del self.pending[key]
        return unit

    def placed(self, units: Array) -> list[Entry]:
        """Move points onto their grids and into the allowed region, and add their designs."""
        if not len(units):
            return []
        units = self._cube.snap(units)
        if self._repair:
            units = self._cube.snap(np.array([self._repair(unit) for unit in units]))
        designs = self._domain.designs(self._cube.to_box(units))
        return list(entries_of(zip(units, designs, strict=True)))

    def is_allowed(self, design: Array) -> bool:
        return self._repair is None or bool((self._domain.excess(design) <= 0).all())

    def are_new(self, units: Array) -> Array:
        designs = self._domain.designs(self._cube.to_box(units))
        return np.array([self._is_new(design.tobytes()) for design in designs], bool)

    def _is_new(self, key: bytes) -> bool:
        return key not in self._cache and key not in self.pending
