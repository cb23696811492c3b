"""Evaluated points, as the phases see them."""

from collections.abc import Generator, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from cfo._study.protocol import Rank
from cfo._types import Array


class Sample(NamedTuple):
    """A point in the unit cube. A failed one has infinite cost and violation.

    `terms` are what lies behind both, as the archive's `TermLayout` arranges them.
    """

    point: Array
    cost: float
    violation: float
    terms: Array

    @property
    def rank(self) -> Rank:
        return Rank(self.violation, self.cost)

    def distance(self, other: "Sample") -> float:
        """Measure the largest difference in any variable, in widths of the box."""
        return float(np.abs(self.point - other.point).max())


class Samples(NamedTuple):
    points: Array
    cost: Array
    violation: Array
    terms: list[Array]

    @staticmethod
    def of(parts: Sequence["Samples"]) -> "Samples":
        points, cost, violation = (np.concatenate([part[k] for part in parts]) for k in range(3))
        return Samples(points, cost, violation, [one for part in parts for one in part.terms])

    def order(self) -> Array:
        """Sort the indices from the best to the worst. Ties keep their order."""
        return np.lexsort((self.cost, self.violation))

    def at(self, index: int) -> Sample:
        return Sample(
            self.points[index], self.cost[index], self.violation[index], self.terms[index]
        )

    def best(self) -> Sample:
        return self.at(self.order()[0])

    def take(self, indices: Array) -> "Samples":
        terms = [self.terms[index] for index in indices]
        return Samples(self.points[indices], self.cost[indices], self.violation[indices], terms)

    def distinct(self) -> "Samples":
        """Return each point once, from the best to the worst."""
        first = {self.points[k].tobytes(): k for k in self.order().tolist()}
        return self.take(np.array(list(first.values())))


class Entry(NamedTuple):
    """A point where it will really be, with its design, and a `note` that a phase has given it."""

    unit: Array
    design: Array
    key: bytes
    note: Any = None


class Pipeline:
    """The points that a phase has `out`, for a phase that goes on without its slowest results."""

    def __init__(self) -> None:
        self.out: list[Entry] = []
        self.notes: list[Any] = []  # of the samples that arrived last

    def offer(self, points: Array, notes: Sequence[Any], least: int) -> "Steps[Samples]":
        """Offer points, and return once `least` results have arrived, of any offer.

        Points that nobody has asked for by then are dropped.
        """
        return (yield Offer(points, notes, least, self))


class Offer(NamedTuple):
    """What a phase yields in place of plain points, if it need not wait for all of them."""

    points: Array
    notes: Sequence[Any]
    least: int
    pipeline: Pipeline


T = TypeVar("T")
Steps: TypeAlias = Generator[Array | Offer, Samples, T]
Phase: TypeAlias = Steps[Sample]


def better(first: Sample, second: Sample) -> Sample:
    """Return the first sample, unless the second is strictly better."""
    if second.rank < first.rank:
        return second
    return first


def evaluate(point: Array) -> Phase:
    return (yield point[None]).at(0)


def unevaluated(point: Array) -> Sample:
    """Make a sample for a point that has not been run. Any run beats it, or ties with it."""
    return Sample(point, np.inf, np.inf, np.empty(0))
