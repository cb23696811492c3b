"""Chooses which built parts of a design to run, and fits the surrogates of its limits to them."""

import math
from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from cfo._hybrid.core.gaussian_process import GaussianProcess, Prior
from cfo._hybrid.core.unit_cube import UnitCube
from cfo._hybrid.linalg.dense import Stream, squares
from cfo._hybrid.settings import Settings
from cfo._hybrid.tolerances.yield_model import (
    Assessment,
    LimitSurrogate,
    Parts,
    YieldModel,
)
from cfo._study.protocol import Domain, Scores, Spreads
from cfo._types import Array

_STEP = 2 / 3  # of a tolerance, for a first slope
_CROWDED = 0.05  # runs that are closer than this count as one
_FARTHEST = 1e4  # the squared distance of a run that still counts
_CHOICE = 4  # candidates for each part
_PRIOR = Prior(lengths=(1.0, 2.5, 6.0, 15.0), nuggets=(1e-10, 1e-7, 1e-4, 1e-2), trend=100.0)
_LEADING = 4  # limits, which set the surrogates' hyperparameters
_MOST_CHECKED = 1000  # runs, against the surrogates
_SURPRISE = 0.1  # of a limit's range nearby
_MISFIT = 0.05  # of the changes in a limit
_NORMAL = NormalDist()
_WORKED = -1.0  # as a limit that stands for failures of the model


@dataclass(eq=False)
class Observation:
    """One part's score in all cases.

    `inputs` are its built values, and then the unit coordinates of the variables that have no
    tolerance. `limits` is None if it failed or lacks an output.
    """

    part: Array
    unit: Array
    inputs: Array
    is_design: bool
    scores: Scores  # of one row
    limits: Array | None


class Setup(NamedTuple):
    """What all samplings share. `exact` are the search's coordinates that have no tolerance."""

    domain: Domain
    spreads: Spreads
    cube: UnitCube
    exact: Array
    parts: Parts
    stream: Stream
    settings: Settings

    def inputs(self, parts: Array, units: Array) -> Array:
        return np.hstack([parts[:, self.spreads.columns], units[:, self.exact]])


class Sampling:
    """Built parts around one design, the `centre`, with surrogates of their limits.

    Lengths are in tolerances.
    """

    def __init__(self, setup: Setup, centre: Observation, visits: int) -> None:
        self._setup = setup
        self.centre = centre
        self.visits = visits
        spreads = setup.spreads
        count = len(setup.spreads.columns)
        nominal = centre.inputs[:count]
        sizes = spreads.sizes(centre.inputs[:count])
        steps = np.maximum(setup.cube.spacing(centre.unit), setup.settings.free_scale)
        steps[setup.cube.is_categorical] = 1e-6
        self._scales = np.concatenate([np.where(sizes > 0, sizes, 1e-9), steps[setup.exact]])
        is_log = (nominal > 0) & (spreads.sizes(0 * nominal) == 0) & (sizes < 0.4 * nominal)
        self._logarithmic = np.flatnonzero(is_log)
        self.change = 0.0  # that its last parts made to the margin, in standard deviations
        self.is_rough = False  # whether the surrogates were far off at its last parts
        self._model: YieldModel | None = None
        self._failures: GaussianProcess | None = None

    def distance(self, inputs: Array) -> Array:
        """Measure the largest difference from the centre in any input, for each row."""
        distance: Array = np.abs(self._offsets(inputs)).max(axis=-1)
        return distance

    @cached_property
    def is_coarse(self) -> bool:
        """Whether every variable has steps, and none that is shorter than its tolerance."""
        setup = self._setup
        unit = self.centre.unit
        units = unit + np.diag(setup.cube.spacing(unit) * np.where(unit > 0.5, -1, 1))
        parts = setup.spreads.nominal(setup.domain.designs(setup.cube.to_box(units)))
        return bool((self.distance(setup.inputs(parts, units)) >= setup.settings.coarse).all())

    def is_surrounded(self, known: dict[bytes, Observation]) -> bool:
        """Tell whether enough runs are near for a slope along every tolerance."""
        count = len(self._setup.spreads.columns)
        places = self._offsets(
            np.array([one.inputs for one in known.values() if one.limits is not None])
        )
        places = places[squares(places) < _FARTHEST]
        is_varied = (np.abs(places[:, :count]) > _CROWDED).any(axis=0)
        is_exact = self._setup.spreads.sizes(self.centre.inputs[:count]) == 0
        return bool(len(places) > 2 * places.shape[1] and (is_varied | is_exact).all())

    def run(
        self, known: dict[bytes, Observation], has_slopes: bool
    ) -> Generator[tuple[Array, Array], None, None]:
        """Yield parts to run, with their points. They must be `known` before it goes on."""
        count = len(self._setup.spreads.columns)
        if not has_slopes:
            steps = _STEP * np.eye(count) * np.where(self._setup.stream.uniform(count) < 0.5, -1, 1)
            parts, units = self._built(np.concatenate([steps, -steps]), 0)
            is_allowed = self._are_allowed(parts)
            chosen = np.where(is_allowed[:count], 0, count) + np.arange(count)
            yield parts[chosen[is_allowed[chosen]]], units[chosen[is_allowed[chosen]]]
        self.fit(known)
        expected = self.assess(self.centre).limits[-1]
        parts, units = self._borderline(known)
        yield parts, units
        self.is_rough = self._were_unforeseen([known.get(part.tobytes()) for part in parts])
        self.fit(known)
        self.change = abs(self.assess(self.centre).limits[-1] - expected)

    def fit(self, known: dict[bytes, Observation]) -> None:
        """Fit surrogates of the limits and of failures to the runs around the centre."""
        setup = self._setup
        centre = self.centre
        observed = [centre, *known.values()]
        places = self._offsets(np.array([one.inputs for one in observed]))
        most = setup.settings.fitted_span * (places.shape[1] + 3)
        chosen = _nearest(places, np.array([one.is_design for one in observed]), min(most, 250))
        worked = [k for k in chosen if observed[k].limits is not None]
        fits = [self._fitted(places[worked], np.array([observed[k].limits for k in worked]))]
        close = [k for k in chosen if np.abs(places[k]).max() <= 2]
        outcomes = np.array([[_WORKED if k in worked else -_WORKED] for k in close])
        fits.append(self._fitted(places[close], outcomes))
        if fits[-1].varies[0]:
            self._failures = fits[-1].surrogate
        else:
            self._failures = None
        if setup.domain.has_rules:
            fits.append(self._fitted(*self._rules(most)))
        self._model = YieldModel(centre.inputs, self._place, fits, setup.parts)
        self._limits = fits[0]
        self._surprises = self._unforeseen(observed, places, fits[0])
        self.size = sum(len(one.levels) for one in fits) + 2  # of an assessment's limits

    def assess(self, design: Observation) -> Assessment:
        """Estimate a nearby design's yield, and its limits with their margins."""
        assert self._model is not None
        limits, share = self._model.assess(design.inputs, self._levels(design))
        spreads = self._setup.spreads
        count = len(self._setup.spreads.columns)
        gaps = self._surprises - self._offsets(design.inputs)
        gaps = gaps[(np.abs(gaps[:, count:]) < 1).all(axis=1), :count]
        gaps = gaps * np.where(spreads.is_uniform, math.sqrt(3), 3)  # in standard deviations
        if len(gaps):
            room = math.sqrt(squares(gaps).min(initial=100))
        else:
            room = 10.0
        needed = round(_NORMAL.inv_cdf(self._setup.domain.min_yield or 0.5), 6)
        share = min(share, round(_NORMAL.cdf(room), 9))
        return Assessment(np.insert(limits, -1, max(needed + 1e-5 - room, -1)), share)

    def has_choices_of(self, design: Observation) -> bool:
        return not (design.unit != self.centre.unit)[self._setup.cube.is_categorical].any()

    def without_margins(self, design: Observation) -> Array:
        """Return a design's limits in the shape of an assessment's, with no margins."""
        return np.append(self._levels(design), [-1.0, -1.0])

    def _were_unforeseen(self, parts: list[Observation | None]) -> bool:
        """Tell whether the surrogates missed a limit that one of these parts came close to."""
        surrogate, levels, _ = self._limits
        worked = [one for one in parts if one and one.limits is not None]
        if {len(one.limits) for one in worked if one.limits is not None} != {len(levels)}:
            return False
        limits = np.array([one.limits for one in worked])
        predicted = surrogate.predict(self._offsets(np.array([one.inputs for one in worked])))
        misfit = _MISFIT * (3 if self.visits == 1 else 1)  # the first rests on slopes alone
        errors = squares((predicted - limits).T)
        changes = squares((limits - levels).T)
        return bool(
            ((errors > misfit * misfit * changes) & (limits.max(axis=0) > levels / 4)).any()
        )

    def _unforeseen(self, observed: list[Observation], places: Array, fit: LimitSurrogate) -> Array:
        """Find the runs that violate a limit whose surrogate is far off, as at a jump.

        No design's yield is taken to be above that of a flat limit through such a run.
        """
        near = np.flatnonzero(np.abs(places).max(axis=1) < 2)[-_MOST_CHECKED:]
        near = near[[observed[k].limits is not None for k in near]]
        if not (len(near) and len(fit.levels)):
            return places[:0]
        limits = np.array([observed[k].limits for k in near])
        errors = np.abs(fit.surrogate.predict(places[near]) - limits).max(axis=0)
        is_bad = (limits > 0) & (errors > _SURPRISE * np.ptp(limits, axis=0))
        surprises: Array = places[near[is_bad.any(axis=1)]]
        return surprises

    def _levels(self, design: Observation) -> Array:
        """Gather a design's limits, its nearness to failures, and the limits checked first."""
        assert design.limits is not None
        domain = self._setup.domain
        failure = _WORKED
        if self._failures:
            failure = self._failures.predict(self._offsets(design.inputs[None]).clip(-3, 3))[0, 0]
        return np.hstack(
            [design.limits, failure, domain.excess(design.part) if domain.has_rules else []]
        )

    def _borderline(self, known: dict[bytes, Observation]) -> tuple[Array, Array]:
        """Choose allowed parts near the limits, each as far as can be from all earlier ones."""
        assert self._model is not None
        count = int(self._setup.settings.parts_span * (len(self._scales) + 1))
        others = self._offsets(np.array([one.inputs for one in known.values()]))
        deviations = self._model.borderline(self._levels(self.centre))
        choice = _CHOICE * (count + 2)
        middles = self._setup.spreads.middles
        deviations = np.roll(deviations, -choice * self.visits, axis=0)[:choice]
        deviations = deviations.clip(middles - 2, middles + 2)
        parts, units = self._built(deviations, 2)
        is_allowed = self._are_allowed(parts)
        parts = parts[is_allowed]
        units = units[is_allowed]
        places = self._offsets(self._setup.inputs(parts, units))
        gaps = np.array([squares(others - place).min() for place in places])
        chosen: list[int] = []
        while len(chosen) < count and gaps.max(initial=0) > 0:
            chosen.append(int(gaps.argmax()))
            gaps = np.minimum(gaps, squares(places - places[chosen[-1]]))
        return parts[chosen], units[chosen]

    def _built(self, deviations: Array, every: int) -> tuple[Array, Array]:
        """Build the centre's parts. One in `every` also moves the variables without tolerance."""
        setup = self._setup
        centre = self.centre
        parts = centre.part[None].repeat(len(deviations), 0)
        units = centre.unit[None].repeat(len(deviations), 0)
        if every and len(setup.exact):
            moved = units[::every]
            moves = 2 * setup.stream.uniform(len(moved), len(setup.exact)) - 1
            moved[:, setup.exact] += moves * self._scales[len(setup.spreads.columns) :]
            moved[:] = setup.cube.snap(moved)
            columns = setup.domain.columns[setup.cube.coordinates[setup.exact]]
            parts[::every, columns] = setup.domain.designs(setup.cube.to_box(moved))[:, columns]
        return setup.spreads.built(parts, deviations), units

    def _are_allowed(self, parts: Array) -> Array:
        domain = self._setup.domain
        return np.array(
            [not domain.has_rules or domain.excess(part).max() <= 0 for part in parts], bool
        )

    def _rules(self, count: int) -> tuple[Array, Array]:
        """Evaluate the constraints that are checked first, for free, on parts of their own."""
        setup = self._setup
        parts, units = self._built(1.5 * setup.parts.wide[:count], 2)
        parts = np.vstack([self.centre.part, parts])
        units = np.vstack([self.centre.unit, units])
        rows = np.array(list(map(setup.domain.excess, parts)))
        has_values = np.isfinite(rows).all(axis=1)
        return self._offsets(setup.inputs(parts, units))[has_values], rows[has_values]

    def _fitted(self, places: Array, limits: Array) -> LimitSurrogate:
        """Fit a surrogate of limits at these places, of which the first is the centre."""
        count = len(self._setup.spreads.columns)
        sizes = squares(places)
        is_built = ~places[:, count:].any(axis=1)
        varies = (limits[is_built if is_built.sum() > count else ...] != limits[0]).any(axis=0)
        reach = (np.abs(limits - limits[0]) / np.sqrt(sizes + 1)[:, None]).max(axis=0)
        leading = np.argsort(np.where(varies, -limits[0] / (reach + 1e-300), np.inf), kind="stable")
        far = np.maximum(sizes / (4 + count / 4) - 1, 0)
        return LimitSurrogate(
            GaussianProcess(places, limits, _PRIOR, leading[:_LEADING], 1e-6 * far * far * far),
            limits[0],
            varies,
        )

    def _place(self, inputs: Array, deviations: Array) -> Array:
        count = deviations.shape[1]
        built = inputs[None].repeat(len(deviations), axis=0)
        built[:, :count] += deviations * self._setup.spreads.sizes(inputs[:count])
        return self._offsets(built)

    def _offsets(self, inputs: Array) -> Array:
        """Measure inputs from the centre in tolerances: nearly by logarithms, if in percent."""
        centre = self.centre.inputs
        columns = self._logarithmic
        offsets = inputs - centre
        roots = np.sqrt(np.sqrt(np.sqrt(np.maximum(inputs[..., columns] / centre[columns], 1e-12))))
        offsets[..., columns] = 4 * (roots - 1 / roots) * centre[columns]
        scaled: Array = (offsets / self._scales).clip(-1e6, 1e6)
        return scaled


def _nearest(places: Array, is_design: Array, count: int) -> list[int]:
    """Choose uncrowded places near the centre. Built parts go before designs, which cluster."""
    sizes = squares(places)
    chosen = [0]
    for index in np.argsort(sizes + is_design, kind="stable").tolist():
        if len(chosen) == count or sizes[index] > _FARTHEST:
            break
        if squares(places[chosen] - places[index]).min() > _CROWDED * _CROWDED:
            chosen.append(index)
    return chosen
