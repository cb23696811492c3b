"""Checks the options that place CFO's probes, and plans the runs that they ask for."""

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from cfo import _checks as checks
from cfo._errors import about, refusal
from cfo._problem.parsing.bounds import parse_x0
from cfo._problem.space import Space
from cfo._published import rules
from cfo._published.probes import (
    LAYOUTS,
    RunStart,
    probe_diagonal,
    probe_grid,
    probe_lines,
)
from cfo._types import Array

CLASSIC_PROBES_PER_DIMENSION = 4
_MAX_COORDINATES = 10_000_000  # probes x variables: about 0.5 GB in double precision


def uses_lines(initial_probes: object) -> bool:
    """Tell whether the option asks for probe lines. It may be an array."""
    return isinstance(initial_probes, str) and initial_probes == "lines"


def plan_runs(
    space: Space,
    *,
    initial_probes: object,
    n_probes: object,
    probes_per_dimension: object,
    gammas: object,
) -> list[RunStart]:
    """Return the start of each run: a sweep for probe lines, and else one run."""
    if uses_lines(initial_probes):
        if n_probes is not None:
            raise refusal(
                "n_probes",
                f"n_probes must be None with initial_probes='lines', got {n_probes!r}. Set "
                "probes_per_dimension, or choose initial_probes='diagonal' or 'grid'.",
            )
        return _plan_sweep(space, probes_per_dimension, gammas)

    for name, given in (("gammas", gammas), ("probes_per_dimension", probes_per_dimension)):
        if given is not None:
            raise refusal(
                name,
                f"{name} must be None unless initial_probes is 'lines', since other probes make "
                f"one run and no sweep, got {given!r}",
            )
    lower = space.search_lower
    upper = space.search_upper
    dims = max(len(lower), 1)
    if not isinstance(initial_probes, str):
        with about("initial_probes"):
            probes = _own_probes(space, initial_probes, n_probes)
        return [RunStart(probes.copy)]

    layout = checks.choice("initial_probes", initial_probes, LAYOUTS, " or a row for each probe")
    count = CLASSIC_PROBES_PER_DIMENSION * dims
    if n_probes is not None:
        count = checks.integer("n_probes", n_probes, 2, _MAX_COORDINATES // dims)
    if layout == "diagonal":
        return [RunStart(partial(probe_diagonal, lower, upper, count))]
    assert layout == "grid"
    per_axis = _grid_size(count, dims, must_be_exact=n_probes is not None)
    return [RunStart(partial(probe_grid, lower, upper, per_axis))]


def _plan_sweep(space: Space, probes_per_dimension: object, gammas: object) -> list[RunStart]:
    """Plan the outer loops of Fig. 2: a run for each number of probes and each gamma."""
    lower = space.search_lower
    upper = space.search_upper
    dims = max(len(lower), 1)
    if probes_per_dimension is None:
        probes_per_dimension = rules.default_probes_per_dimension(dims)
    if gammas is None:
        gammas = [k / 10 for k in range(11)]
    counts = [
        checks.integer("probes_per_dimension", count, 2, _MAX_COORDINATES // dims**2)
        for count in checks.several("probes_per_dimension", probes_per_dimension)
    ]
    with about("gammas"):
        crossings = [
            rules.constant(checks.real("each of gammas", gamma, 0, 1), lower.dtype)
            for gamma in checks.several("gammas", gammas)
        ]
    return [
        RunStart(partial(probe_lines, lower, upper, count, gamma), count, gamma)
        for count, gamma in product(counts, crossings)
    ]


def _grid_size(count: int, dims: int, must_be_exact: bool) -> int:
    """Return the probes along each axis of the smallest grid that has `count` or more."""
    per_axis = max(2, int(count ** (1 / dims)))
    while per_axis**dims < count:
        per_axis += 1
    size = per_axis**dims
    if 2**dims * dims > _MAX_COORDINATES:
        raise refusal(
            "initial_probes",
            f"initial_probes must not be 'grid' in {dims} variables, where the smallest grid has "
            f"2**{dims} probes. Use 'lines' or 'diagonal', or give your own.",
        )
    if must_be_exact and size != count:
        if per_axis > 2:
            smaller = f"{(per_axis - 1) ** dims:,} or "
        else:
            smaller = ""
        raise refusal(
            "n_probes",
            f"n_probes must be a whole number to the power of {dims} for a grid in {dims} "
            f"variables, such as {smaller}{size:,}, got {count}",
        )
    return per_axis


def _own_probes(space: Space, given: Any, n_probes: object) -> Array:
    """Return the search's points for the user's designs. Each is checked as `x0` is."""
    if hasattr(given, "columns"):  # a data frame
        is_named = all(isinstance(column, str) for column in given.columns)
        if is_named:
            given = given.to_dict("records")
        else:
            given = given.to_numpy()
    is_scalar = isinstance(given, np.ndarray) and given.ndim == 0
    if is_scalar or isinstance(given, Mapping) or not isinstance(given, Iterable):
        raise TypeError(
            "initial_probes must be 'lines', 'diagonal', 'grid' or a row for each probe, "
            f"got {given!r:.200}"
        )
    rows = list(given)
    most = _MAX_COORDINATES // len(space.lower)
    if not 2 <= len(rows) <= most:
        raise ValueError(
            f"initial_probes must have from 2 to {most:,} rows, one for each probe, "
            f"got {len(rows)}",
        )
    if n_probes not in (None, len(rows)):
        raise refusal(
            "n_probes",
            f"n_probes must be None, or the {len(rows)} rows of initial_probes, got {n_probes!r}",
        )
    designs = []
    for index, row in enumerate(rows):
        subject = f"initial_probes[{index}]"
        if row is None:
            raise TypeError(f"{subject} must have a value for each variable, got None")
        designs.append(parse_x0(row, space, subject))
    points = space.locate(np.array(designs))
    return np.ascontiguousarray(points.clip(space.search_lower, space.search_upper))
