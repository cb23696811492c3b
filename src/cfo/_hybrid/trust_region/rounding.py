"""Puts a step onto the values that integers, series and stepped variables allow."""

import numpy as np

from cfo._hybrid.core.context import Context
from cfo._hybrid.linalg.dense import dot
from cfo._hybrid.trust_region.region import Bounds, Region
from cfo._hybrid.trust_region.subproblem import Merit, Step, Subproblem
from cfo._types import Array


def round_step(
    problem: Subproblem,
    relaxed: Step,
    bounds: Bounds,
    region: Region,
    merit: Merit,
    context: Context,
    count: int,
) -> Array:
    """Round a step to the new points that the surrogates like best, among many candidates.

    They lie around the continuous optimum and around the centre. The continuous variables are then
    solved for again at the most promising ones.
    """
    stepped = region.stepped
    n = len(region.axes)
    grain = (region.spacing * np.diag(region.from_cube))[stepped]
    draws = context.stream.uniform(context.settings.rounding_draws, len(stepped))
    half = len(draws) // 2
    sparse = np.where(draws < 1.2 / len(stepped), -1, draws > 1 - 1.2 / len(stepped))
    singles = np.concatenate([np.eye(len(stepped)), -np.eye(len(stepped))])
    around_optimum = np.concatenate([0 * singles[:1], draws[:half] - 0.5, singles, sparse[half::2]])
    around_centre = np.concatenate([0 * singles[:1], singles, sparse[half + 1 :: 2]])
    offsets = np.zeros((len(around_optimum) + len(around_centre), n))
    offsets[: len(around_optimum)] = relaxed.offset
    offsets[:, stepped] += np.concatenate([around_optimum, around_centre]) * grain
    points = region.points(offsets)
    if region.catalogues:
        points = np.concatenate([points, _best_rows(problem, points[0], region, merit, context)])
    points = points[list({point.tobytes(): k for k, point in enumerate(points)}.values())]
    points = points[context.may_work(points)]
    offsets = region.offsets(points)
    terms = problem.predict(offsets)
    merits = merit(terms)
    if len(stepped) < n:
        # The Lagrangian says what a point is worth once the continuous variables have given way.
        first = problem.layout.first_limit
        hoped = problem.layout.cost(terms) + dot(terms[:, first:], relaxed.weights[first:])
        picks = merits.argmin(), hoped.argmin()
        places = {offsets[k, stepped].tobytes(): offsets[k, stepped] for k in picks}
        places[b""] = np.zeros(len(stepped))
        around = [_around(problem, bounds, stepped, one) for one in places.values()]
        solved = region.points(np.array(around))
        points = np.concatenate([solved, points])
        merits = np.concatenate([merit(problem.predict(region.offsets(solved))), merits])
    order = np.argsort(merits, kind="stable")[: 8 * count + 12]
    chosen = order[context.is_new(points[order])].tolist()
    if context.repair is not None:
        chosen = [k for k in chosen if context.repair.allows(points[k])] or chosen
    best: Array = points[np.array(chosen[:count], int)]
    return best


def _best_rows(
    problem: Subproblem, rounded: Array, region: Region, merit: Merit, context: Context
) -> Array:
    """Find combinations of rows by a beam search, from the centre's and from the `rounded` step's.

    The effects of changing each catalogue's row are taken to add up.
    """
    settings = context.settings
    catalogues = region.catalogues
    base = np.where(context.cube.is_of_catalogue, region.centre, rounded)
    level = problem.predict(region.offsets(base[None]))[0]
    rows = []
    effects = []
    for catalogue in catalogues:
        near = region.rows_in_reach(catalogue, settings.candidate_rows)
        rows.append(np.append(near, catalogue.nearest_rows(rounded, settings.least_rows)[::-1]))
        points = catalogue.with_rows(base, rows[-1])
        effects.append(problem.predict(region.offsets(points)) - level)
    affordable = settings.beam_numbers // max(effect.size for effect in effects)
    width = max(2, min(settings.beam_width, affordable))

    # A combination has an index into `rows` for each catalogue.
    beam = np.array([[0] * len(rows), [len(some) - 1 for some in rows]])
    terms = level + np.array([0 * level, sum(effect[-1] for effect in effects)])
    for turn in [*range(len(rows))] * 2:
        effect = effects[turn]
        others = terms - effect[beam[:, turn]]
        terms = (others[:, None] + effect).reshape(-1, len(level))
        beam = beam.repeat(len(effect), axis=0)
        beam[:, turn] = np.arange(len(beam)) % len(effect)
        kept = _distinct(merit(terms), width)
        beam = beam[kept]
        terms = terms[kept]
    points = base[None].repeat(len(beam), axis=0)
    for catalogue, some, chosen in zip(catalogues, rows, beam.T, strict=True):
        points[:, catalogue.axes] = catalogue.positions[some[chosen]]
    return points


def _distinct(merits: Array, count: int) -> Array:
    """Find the best `count`. Those that tie, but for rounding, are the same combination."""
    order = np.argsort(merits, kind="stable")
    rises = np.diff(merits[order], prepend=-np.inf)
    best: Array = order[~(rises <= 1e-11 * np.abs(merits[order]))][:count]
    return best


def _around(problem: Subproblem, bounds: Bounds, stepped: Array, place: Array) -> Array:
    """Find the best offset whose stepped variables are at `place`."""
    pins = np.eye(bounds.normals.shape[1])[stepped]
    normals = np.concatenate([bounds.normals, pins, -pins])
    room = np.concatenate([bounds.room + 1e-9, place + 1e-9, 1e-9 - place])
    offset = problem.solve(Bounds(normals, room), np.sqrt(1 + 1.6 * dot(place, place))).offset
    offset[stepped] = place
    return offset
