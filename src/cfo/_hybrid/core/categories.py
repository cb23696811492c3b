"""Keeps track of the values of long choices, which are too many to try one after the other."""

from collections.abc import Sequence

import numpy as np

from cfo._hybrid.core.samples import Samples
from cfo._hybrid.core.unit_cube import UnitCube
from cfo._hybrid.linalg.dense import Stream
from cfo._hybrid.settings import Settings
from cfo._study.protocol import Rank
from cfo._types import Array


class CategoryLog:
    """Has the best rank of each value that was run, for each of the long choices' `axes`."""

    def __init__(self, cube: UnitCube, settings: Settings) -> None:
        is_long = cube.is_categorical & (cube.levels > settings.long_choice)
        self.axes: list[int] = np.flatnonzero(is_long).tolist()
        self._counts = {axis: int(cube.levels[axis]) for axis in self.axes}
        self._ranks: dict[int, dict[int, Rank]] = {axis: {} for axis in self.axes}

    def add(self, samples: Samples, count: int) -> None:
        """Note the first `count` of these runs."""
        for axis, ranks in self._ranks.items():
            for sample in map(samples.at, range(count)):
                value = int(sample.point[axis] * self._counts[axis])
                ranks[value] = min(ranks.get(value, sample.rank), sample.rank)

    def ranked_places(self, axis: int) -> Array:
        """List the values' places on the axis: the untried ones, and then from the best on.

        The untried ones are shuffled, since neighbours in a list tend to be alike.
        """
        count = self._counts[axis]
        ranks = self._ranks[axis]
        shuffled = Stream(axis).uniform(count).argsort(kind="stable").tolist()
        untried = [value for value in shuffled if value not in ranks]
        values = untried + sorted(ranks, key=ranks.__getitem__)
        return np.array([(value + 0.5) / count for value in values])

    def describe_untried(self, names: Sequence[str]) -> str:
        """Say how many values have never been run, or nothing if all have."""
        counts = [
            f"{count - len(self._ranks[axis]):,} of the {count:,} values of {names[axis]}"
            for axis, count in self._counts.items()
            if len(self._ranks[axis]) < count
        ]
        if not counts:
            return ""
        if len(counts) > 3:
            others = f", and values of {len(counts) - 3:,} more choices"
        else:
            others = ""
        return (
            f"The search has not tried {', '.join(counts[:3])}{others}. If you give the values as "
            "rows with numeric fields, it can tell which are alike, and need not try each."
        )
