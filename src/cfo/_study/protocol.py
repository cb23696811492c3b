"""What every search offers, and what it is told."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from cfo._types import Array, Terms

ALL_FIXED = "Every variable is fixed, so there was one design to run."


class Rank(NamedTuple):
    """The one order of runs: less is better. Cost is the negative of fitness."""

    violation: float = np.inf
    cost: float = np.inf


class Spreads(Protocol):
    """What a search sees of the tolerances.

    A part is a design as it is built, and may have more entries than that.

    A deviation is in tolerances, and a row of them has one for each of the part's `columns`.
    """

    columns: Array
    is_uniform: Array
    middles: Array  # the deviations about which the parts are spread
    design_width: int
    width: int

    def nominal(self, designs: Array) -> Array:
        """Make the parts that do not deviate from these designs."""

    def sizes(self, nominal: Array) -> Array:
        """Return the size of each tolerance, at these values of the columns."""

    def deviations(self, normal: Array, uniform: Array) -> Array:
        """Turn standard random numbers of both kinds into deviations."""

    def built(self, parts: Array, deviations: Array) -> Array:
        """Apply a row of deviations to each nominal part."""


class RowTable(NamedTuple):
    """A catalogue's rows, in an order that does not depend on the user's.

    `coordinates` has each one's in the box, and `fields` a row of numbers for each, with NaN for a
    gap. A row `is_allowed` unless a limit on its fields rules it out.
    """

    coordinates: Array
    fields: Array
    is_allowed: Array


class Domain(Protocol):
    """What a search sees of the problem.

    A search moves points in a box. A design is what the model gets for a point.
    """

    lower: Array
    upper: Array
    is_integer: Array  # the coordinates that are rounded to whole numbers
    is_categorical: Array  # those among them whose numbers are mere labels
    catalogues: dict[int, RowTable]  # by coordinate: those of them whose rows differ in numbers
    names: list[str]  # of the variables, for messages
    counts: Array  # of each variable's values: infinite if it is continuous
    is_rounded: bool  # whether designs have fewer digits than points
    is_logarithmic: bool  # whether some coordinate is its variable's logarithm, or much like it
    has_rules: bool  # whether there are constraints that are checked before the model runs
    first_guess: Array | None  # a design
    runs_per_design: int  # one in each case
    goals: int  # zero unless there are several
    columns: Array  # of each coordinate in a design
    tolerances: Spreads | None
    min_yield: float | None

    def designs(self, points: Array) -> Array:
        """Convert points to designs. Several points may give the same."""

    def exact_designs(self, points: Array) -> Array:
        """Convert points to designs, without the rounding of an input deck."""

    def locate(self, designs: Array) -> Array:
        """Convert designs to points."""

    def spacing(self, point: Array) -> Array:
        """Measure how far each coordinate must move to give another value: 0 if continuous."""

    def excess(self, design: Array) -> Array:
        """Compute the limits that are checked first, for free. A run needs all at most zero."""

    def constraints(self, part: Array, outputs: object) -> list[Array]:
        """Compute the rows of each constraint in each case, for a built part's outputs."""


class Scores(NamedTuple):
    """A batch's results. More fitness is better, and a violation of zero is feasible.

    A failed point has fitness -inf and violation inf. One that was not allowed to run has that
    fitness too, but its violation says how far off it was. `constraints` has a row per point, with
    entries that are at most zero where satisfied and NaN where unknown. A search that `learns`
    also gets each point's `outputs`, and the `terms` behind its score, where there are any. One
    that `may_lose_probes` is told which values were NaN, in `is_undefined`. With several goals,
    `costs` has a row per point, and fitness is by the first of them.
    """

    fitness: Array
    violation: Array
    constraints: Array | None = None
    outputs: Sequence[Mapping[str, Any] | None] | None = None
    terms: Sequence[Terms | None] | None = None
    is_undefined: Array | None = None
    costs: Array | None = None

    def rank(self, index: int) -> Rank:
        return Rank(self.violation[index], -self.fitness[index])

    def order(self) -> Array:
        """Sort the points from the best to the worst. Ties keep their order."""
        return np.lexsort((-self.fitness, self.violation))

    def worst_first(self) -> Array:
        return np.lexsort((self.fitness, -self.violation))

    def take(self, rows: slice | Array) -> "Scores":
        """Return the scores of some of the points."""
        every = range(len(self.fitness))
        if isinstance(rows, slice):
            places = every[rows]
        else:
            places = np.arange(len(every))[rows].tolist()
        constraints = None
        if self.constraints is not None:
            constraints = self.constraints[rows]
        outputs = self.outputs and [self.outputs[place] for place in places]
        terms = self.terms and [self.terms[place] for place in places]
        costs = None
        if self.costs is not None:
            costs = self.costs[rows]
        own = self.fitness[rows], self.violation[rows]
        return Scores(*own, constraints, outputs, terms, costs=costs)


class Proposal(NamedTuple):
    """Points to evaluate, with their designs if the search has them already.

    Among equal scores, the higher `stream` counts as the later.
    """

    stream: int
    points: Array
    designs: Array | None = None


class Made(NamedTuple):
    """Runs as they were made. One that `is_off_grid` guides the search, but is no answer."""

    points: Array
    designs: Array
    scores: Scores
    is_off_grid: Array

    def take(self, rows: Array) -> "Made":
        scores = self.scores.take(rows)
        return Made(self.points[rows], self.designs[rows], scores, self.is_off_grid[rows])


class Estimate(NamedTuple):
    """The design that a search believes best, where no single run says so, with its runs.

    Under noise `rank` has its mean cost, with that `error`, and its constraints' upper confidence
    bounds. `sure_cost` is the cost's. With tolerances, `is_sampled` says whether the estimate that
    `yield_share` makes rests on runs of parts built from this design, or from one close to it. It
    `is_rough` if those runs were far from what the surrogates had predicted. With several goals it
    has their `costs`, and the `pareto` front that it was chosen from.
    """

    design: Array
    rank: Rank
    error: float | None
    sure_cost: float
    constraints: Sequence[Array]
    outputs: Sequence[Any]
    yield_share: Callable[[], float | None] | None = None
    is_sampled: bool = False
    is_rough: bool = False
    costs: Array | None = None
    pareto: "Pareto | None" = None

    @classmethod
    def of(cls, designs: Array, scores: Scores, index: int) -> "Estimate":
        if scores.constraints is None:
            rows = []
        else:
            rows = [scores.constraints[index]]
        if scores.outputs:
            outputs = [scores.outputs[index]]
        else:
            outputs = []
        rank = scores.rank(index)
        return cls(designs[index].copy(), rank, None, rank.cost, rows, outputs)


class Pareto(NamedTuple):
    """The designs on the front, with a row of `costs` each, and the costs of the others.

    `gains` counts the designs that have ever joined it.
    """

    members: list[Estimate]
    costs: Array
    dominated: list[Array]
    infeasible: list[Array]
    gains: int = 0


class Search(Protocol):
    """What the loop needs of a search."""

    learns: bool  # whether its trajectory may depend on more than the scores of its own points
    may_lose_probes: bool  # whether a point may have NaN in it. It counts, but is never run.
    is_noisy: bool  # whether it repeats designs
    has_estimate: bool  # whether that is its answer, in place of the best run

    @property
    def ending(self) -> str:
        """What to tell the user once the search is done."""

    @property
    def remark(self) -> str:
        """What the user should know about the result, however the search has ended."""

    @property
    def estimate(self) -> Estimate | None:
        """The design that the search believes best, or None while no run has worked."""

    @property
    def done(self) -> bool:
        """Whether the search has nothing more to propose."""

    def ask(self, width: int) -> list[Proposal]:
        """Make independent proposals, with `width` points in all if the search has that many."""

    def tell(self, stream: int, scores: Scores, known: int) -> None:
        """Answer one proposal. If fewer than all scores are `known`, no `ask` will follow."""


class LearningSearch(Search, Protocol):
    """A search that also uses runs which it has not proposed.

    Its results may come in any order, once `leave_rounds` was called.
    """

    def learn(self, known: Made) -> None:
        """Take runs from outside. In rounds, they come before the first `ask` or a `tell`."""

    def leave_rounds(self) -> object:
        """Make the last `ask`'s designs pending. From now on, only the methods below apply."""

    def propose(self, count: int | None) -> Array:
        """Make new pending designs: at most `count`, or else one round's."""

    def expect(self, designs: Array) -> None:
        """Count these designs as pending, although the search has not proposed them."""

    def receive(self, asked: Sequence[Array | None], made: Made) -> None:
        """Take results. Each settles the pending design that was `asked`, if there is one."""

    def withdraw(self, designs: Array) -> None:
        """Give up pending designs, which will get no result."""
