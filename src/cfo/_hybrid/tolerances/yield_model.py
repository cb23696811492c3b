"""Estimates the yield of designs near one centre, by Monte Carlo runs of surrogates.

The surrogates give each limit's changes between the centre and many parts built from it. Another
design has the same changes, from its own limits as they were run. To these comes how the largest
changes among a few parts differ there.
"""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from cfo._hybrid.core.gaussian_process import GaussianProcess
from cfo._hybrid.linalg.dense import Stream, squares
from cfo._study.protocol import Spreads
from cfo._types import Array

_PARTS = 20_000
_FEW_PARTS = 4_000  # which do for a low yield
_HIGHEST = 0.997  # the yield at which enough of the parts still fail
_WINDOW = 0.25  # the share of the failing parts, to each side, over which a quantile is smoothed
_MOST_LIMITS = 200  # of one surrogate that count towards the yield: the closest
_AROUND = 200  # parts, of which the worst fifth counts
_REACH = 2.0  # tolerances from the centre, beyond which the surrogates' changes are not followed
_NORMAL = NormalDist()


class Parts:
    """The deviations of the parts on which every estimate rests, in tolerances.

    For a yield too high for their number, the `wide` ones have a wider spread and a lower yield is
    asked of them, as in asymptotic sampling (Bucher, 2009). `failing` of them may fail. The few
    `around` are spread so that about a tenth of them would.
    """

    def __init__(self, spreads: Spreads, min_yield: float) -> None:
        stream = Stream(1)
        count = len(spreads.columns)
        share = min(min_yield, _HIGHEST)
        deviations = spreads.deviations(stream.normal(_PARTS, count), stream.uniform(_PARTS, count))
        if share < min_yield:
            self._widening = round(_NORMAL.inv_cdf(min_yield) / _NORMAL.inv_cdf(share), 3)
        else:
            self._widening = 1.0
        self.few = deviations[:_FEW_PARTS]
        self.wide = _widened(spreads, deviations, self._widening)
        self.failing = int((1 - share) * _PARTS + 1e-6)
        self.window = int(_WINDOW * min(self.failing, _PARTS - self.failing))
        self.tail = self.failing + self.window + 1
        self._min_yield = min_yield
        factor = round(_NORMAL.inv_cdf(max(min_yield, 0.6)) / 1.28, 3)
        self.around = _widened(spreads, deviations[:_AROUND], factor)

    def share(self, failed: int) -> float:
        """Return the yield at which so many of the wide parts fail."""
        if self._widening == 1:
            return 1 - failed / _PARTS
        share = _NORMAL.cdf(self._widening * _NORMAL.inv_cdf(1 - max(failed, 0.5) / _PARTS))
        if failed <= self.failing:
            bound = max
        else:
            bound = min
        return bound(round(share, 12), self._min_yield)


def _widened(spreads: Spreads, deviations: Array, factor: float) -> Array:
    """Stretch deviations about their middles. A uniform spread keeps its limits."""
    wide = (deviations - spreads.middles) * factor
    widened: Array = np.where(spreads.is_uniform, wide.clip(-1, 1), wide) + spreads.middles
    return widened


class Assessment(NamedTuple):
    """A design's yield, and its `limits` with their margins. The last is for all together."""

    limits: Array
    yield_share: float


class LimitSurrogate(NamedTuple):
    """A surrogate of some limits, with their values at the centre and whether each ever changed."""

    surrogate: GaussianProcess
    levels: Array
    varies: Array


class YieldModel:
    """Estimates yields near one centre.

    `place` gives the surrogates' coordinates of parts, from a design's inputs and deviations.
    """

    def __init__(
        self,
        centre: Array,
        place: Callable[[Array, Array], Array],
        fits: Sequence[LimitSurrogate],
        parts: Parts,
    ) -> None:
        self._place = place
        self._parts = parts
        self._surrogates: list[tuple[GaussianProcess, Array]] = []
        few = place(centre, parts.few)
        wide = place(centre, parts.wide)
        margins, counted, spreads, changes, tails, ranks = (list[Array]() for _ in range(6))
        for surrogate, levels, varies in fits:
            origin = surrogate.predict(0 * few[:1])
            change = (surrogate.predict(few) - origin).T * varies[:, None]
            spread = np.sqrt(squares(change) / len(few))
            (columns,) = np.nonzero(spread > 0)
            columns = columns[
                np.argsort(-levels[columns] / spread[columns], kind="stable")[:_MOST_LIMITS]
            ]
            counted.append(sum(one.size for one in margins) + columns)
            margins.append(np.sort(change)[:, -1 - parts.failing * len(few) // len(wide)])
            tail = (surrogate.predict(wide, columns) - origin[:, columns]).T / spread[columns, None]
            ranks.append(np.argsort(-tail, kind="stable")[:, : parts.tail].astype(np.int32))
            tails.append(np.take_along_axis(tail, ranks[-1], axis=1))
            changes.append((change[columns] / spread[columns, None]).astype(np.float32))
            spreads.append(spread[columns])
            self._surrogates.append((surrogate, columns))
        self._margins, self._counted, self._spreads = map(
            np.concatenate, (margins, counted, spreads)
        )
        self._changes, self._tails, self._ranks = map(np.concatenate, (changes, tails, ranks))
        self._margins[self._counted] = self._tails[:, parts.failing] * self._spreads
        self._at_centre = self._largest_changes(centre)

    def assess(self, inputs: Array, levels: Array) -> Assessment:
        """Estimate a design's yield and margins. `levels` are its limits as they were run."""
        parts = self._parts
        shifted = levels.copy()
        shifted[self._counted] += self._largest_changes(inputs) - self._at_centre
        limits = shifted + self._margins
        scaled = shifted[self._counted] / self._spreads
        holds = not (np.delete(levels, self._counted) > 0).any()
        if not len(scaled):
            return Assessment(np.append(limits, -1.0), float(holds))
        worst = np.sort(self._worst(scaled))[::-1][: parts.tail]
        window = worst[parts.failing - parts.window :]
        together = max(math.fsum(window.tolist()) / len(window), worst[parts.failing])
        share = parts.share(int(np.count_nonzero(worst > 0)))
        if worst[-1] > 0:
            has_failed = (self._changes > -scaled[:, None]).any(axis=0)
            share = min(share, 1 - np.count_nonzero(has_failed) / len(has_failed))
        return Assessment(np.append(limits, together), share * holds)

    def borderline(self, levels: Array) -> Array:
        """Find the deviations of the centre's parts that would just fail at the wanted yield."""
        parts = self._parts
        if not len(self._counted):
            return parts.wide
        order = np.argsort(-self._worst(levels[self._counted] / self._spreads), kind="stable")
        return parts.wide[np.sort(order[parts.failing // 2 : parts.tail])]

    def _worst(self, scaled: Array) -> Array:
        """Find each wide part's largest limit, in its spreads. It is exact for the worst ones."""
        matters = scaled + self._tails[:, 0] >= (scaled + self._tails[:, -1]).max()
        worst = np.full(len(self._parts.wide), -np.inf)
        np.maximum.at(
            worst,
            self._ranks[matters].ravel(),
            (self._tails[matters] + scaled[matters, None]).ravel(),
        )
        return worst

    def _largest_changes(self, inputs: Array) -> Array:
        """Average each limit's change over the worst fifth of a few parts of a design."""
        around = self._parts.around
        places = self._place(inputs, np.concatenate([around, 0 * around[:1]]))
        distance = np.abs(places[-1]).max() / _REACH
        places += places[-1] * (1 / math.sqrt(1 + distance * distance) - 1)
        changes = []
        for surrogate, columns in self._surrogates:
            if len(columns):
                built = surrogate.predict(places, columns)
            else:
                built = places[:, :0]
            largest = np.sort(built[:-1], axis=0)[-_AROUND // 5 :]
            changes.append(largest.cumsum(axis=0)[-1] / len(largest) - built[-1])
        return np.concatenate(changes)
