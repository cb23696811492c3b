"""The objective over one or two variables, with the search on top."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cfo import _checks as checks
from cfo._problem.calling import takes_names
from cfo._problem.parsing.bounds import Labelled
from cfo._problem.parsing.problem import parse_problem
from cfo._problem.problem import Problem
from cfo._problem.statement import Statement
from cfo._problem.variables import Range, variable_from_settings
from cfo._problem.vectors import vectors_of
from cfo._study.grid import evaluate_grid
from cfo._study.stored import StoredSearch
from cfo.plot._common import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Fitted,
    axes,
    drawable,
    is_logarithmic,
    is_maximized,
    legend_below,
    one_goal,
    scale_variable,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from cfo._types import Array
    from cfo.plot._common import AxesOfFigure, Plottable

_MOST_TRAJECTORIES = 5
_MOST_SAMPLES = 20_000
_LEVELS = 16


def surface(
    func: Callable[..., Any],
    bounds: object,
    ax: Axes | None = None,
    *,
    grid: int = 100,
    names: Sequence[str] | None = None,
    value: str | None = None,
    constraints: object = None,
    maximize: bool = False,
) -> AxesOfFigure:
    """Draw `func` over its one or two free variables, at a cost of `grid` or `grid**2` calls.

    `func`, `bounds`, `value` and `constraints` are as for `fit`. If `func` is a simulator with
    cases, it draws the worst one, which is the lowest if you `maximize`.
    """
    problem = _problem(func, bounds, value, constraints, maximize)
    variables = problem.design_space.variables.settings()
    free = _free_variables(variables)
    ax = axes(ax)
    _draw(ax, *_on_grid(problem, grid), [variables[k] for k in free], on_grid=True)
    if ax.get_legend_handles_labels()[0]:
        legend_below(ax)
    return _label(ax, variables, free, names)


def landscape(
    fitted: Plottable,
    ax: Axes | None = None,
    *,
    func: Callable[..., Any] | None = None,
    grid: int = 100,
    names: Sequence[str] | None = None,
    value: str | None = None,
) -> AxesOfFigure:
    """Draw the best point, the shrinking box and any kept trajectories, in one or two variables.

    The background is interpolated from the journal, if there is one, and costs nothing. Pass
    `func`, and `value` if it has named outputs, to evaluate it on a grid instead, which costs up to
    `grid` or `grid**2` calls.
    """
    fitted = one_goal(fitted, "landscape")
    variables = fitted.variables_
    free = _free_variables(variables)
    ax = axes(ax)
    drawn = [variables[k] for k in free]
    if func is not None:
        bounds = {variable["name"]: variable_from_settings(variable) for variable in variables}
        for name, elements in vectors_of(variables).items():
            first = bounds[elements[0]]
            assert isinstance(first, Range)
            vector = replace(first, size=len(elements))
            bounds = dict((name, vector) if k in elements else (k, v) for k, v in bounds.items())
        by_name = takes_names(func, list(bounds))
        given = bounds if by_name else Labelled(bounds)
        problem = _problem(func, given, value, None, is_maximized(fitted))
        _draw(ax, *_on_grid(problem, grid), drawn, on_grid=True)
    elif fitted.journal is not None:
        designs = StoredSearch.read(Path(getattr(fitted.journal, "path", fitted.journal))).designs
        low, high = fitted.bounds_[free].T
        x = designs.points[:, free].astype(float)
        rows = np.array(list(designs.members), int)
        rows = rows[((low <= x[rows]) & (x[rows] <= high)).all(axis=1)]
        rows = rows[:: len(rows) // _MOST_SAMPLES + 1]
        is_feasible = designs.violations[rows] == 0
        _draw(ax, x[rows], drawable(designs.values[rows]), is_feasible, drawn, on_grid=False)
    if len(free) == 2:
        _draw_search_2d(ax, fitted, free)
    else:
        _draw_search_1d(ax, fitted, free)
    legend_below(ax)
    return _label(ax, variables, free, names)


def _problem(
    func: object, bounds: object, value: str | None, constraints: object, maximize: bool
) -> Problem:
    statement = Statement(value=value, constraints=constraints)
    problem = parse_problem(func, bounds, statement, 1 if maximize else -1)
    goals = problem.specification.goals
    if goals:
        raise ValueError(f"value must be one goal to be drawn, got {', '.join(goals)}")
    return problem


def _free_variables(variables: list[dict[str, Any]]) -> Array:
    free = np.flatnonzero([one["bounds"][0] < one["bounds"][1] for one in variables])
    if len(free) not in (1, 2):
        raise ValueError(
            f"bounds must leave 1 or 2 variables free to be drawn, got {len(free)}. "
            "plot.trajectories draws CFO's probes in any number of variables."
        )
    return free


def _on_grid(problem: Problem, grid: int) -> tuple[Array, Array, Array]:
    """Evaluate a grid. Return its points, their values, and whether each is feasible."""
    designs = evaluate_grid(problem, checks.integer("grid", grid, 2))
    places = list(designs.members)
    points = designs.points[places][:, problem.design_space.free]
    return points, drawable(designs.values[places]), designs.violations[places] == 0


def _draw(
    ax: Axes,
    points: Array,
    values: Array,
    feasible: Array,
    variables: list[dict[str, Any]],
    on_grid: bool,
) -> None:
    """Draw values as a curve or as contours, and mark the points.

    Of a grid, only infeasible ones are marked.
    """
    worked = np.isfinite(values)
    if points.shape[1] == 1:
        order = points[:, 0].argsort()
        style = "-" if on_grid else ".-"
        ax.plot(points[order, 0], values[order], style, color=BLUE, ms=3)
        points = np.column_stack([points, values])
    else:
        ax.set_facecolor("0.88")  # where nothing is known, unlike the palest band
        _contours(ax, points, values, [is_logarithmic(variable) for variable in variables])
        if not on_grid:
            dots = {"ms": 2.5, "mfc": "white", "mec": "0.15", "mew": 0.4}
            _scatter(ax, points[worked & feasible], "o", "Evaluated", **dots)
        _scatter(ax, points[~worked], "x", "Failed", ms=4, color="0.35")
    _scatter(ax, points[worked & ~feasible], "+", "Infeasible", ms=4, color=RED)


def _scatter(ax: Axes, points: Array, marker: str, label: str, **style: Any) -> None:
    if len(points):
        ax.plot(*points.T, marker, label=label, alpha=0.8, clip_on=False, **style)


def _contours(ax: Axes, points: Array, values: Array, is_log: list[bool]) -> None:
    """Fill contours in bands of equal area, which show the structure whatever the values' range."""
    from matplotlib.colors import BoundaryNorm
    from matplotlib.tri import Triangulation

    even = np.log(points, out=points.copy(), where=is_log)
    if len(points):
        span = np.ptp(even, axis=0)
    else:
        span = np.zeros(2)
    if not span.all():
        return
    cells, kept = np.unique(np.rint(even / span * 400), axis=0, return_index=True)
    values = values[kept]
    try:  # triangulate in the square, since the variables' units differ
        triangles = Triangulation(*cells.T).triangles
    except (ValueError, RuntimeError):  # too few points, or all on a line
        return
    triangles = triangles[np.isfinite(values[triangles]).all(axis=1)]
    if not len(triangles):
        return
    (ux, uy), (vx, vy) = ((cells[triangles[:, k]] - cells[triangles[:, 0]]).T for k in (1, 2))
    means = values[triangles].mean(axis=1)
    order = means.argsort()
    area = np.abs(ux * vy - uy * vx)[order].cumsum()
    inner = np.interp(np.linspace(0, area[-1], _LEVELS + 1)[1:-1], area, means[order])
    levels = np.unique([values[triangles].min(), *inner, values[triangles].max()])
    if len(levels) < 2:
        return
    mesh = Triangulation(points[kept, 0], points[kept, 1], triangles)
    filled = ax.tricontourf(
        mesh, np.nan_to_num(values), levels, norm=BoundaryNorm(levels, 256), cmap="YlGnBu_r"
    )
    distinct = (n for n in range(4, 9) if len({f"{v:.{n}g}" for v in levels}) == len(levels))
    label = "Value (bands of equal area)"
    digits = next(distinct, 9)
    ax.figure.colorbar(filled, ax=ax, label=label, format=f"%.{digits}g")


def _boxes(fitted: Fitted, free: Array) -> Array:
    """Return the bounds after each shrink, by box, side and variable."""
    history = fitted.history_
    if "lower" not in (history.dtype.names or ()):
        return np.empty((0, 2, len(free)))
    boxes = np.stack([history["lower"], history["upper"]], axis=1)[:, :, free].astype(float)
    shrunk: Array = boxes[1:][(boxes[1:] != boxes[:-1]).any(axis=(1, 2))]
    return shrunk


def _paths(fitted: Fitted, free: Array) -> Any:
    """Return a few probes' positions, by probe, step and variable."""
    kept = getattr(fitted, "trajectories_", None)
    if kept is None:
        return np.empty((0, 0, len(free)))
    chosen = np.unique(np.linspace(0, kept.shape[1] - 1, _MOST_TRAJECTORIES).astype(int))
    return kept[:, chosen][:, :, free].swapaxes(0, 1).astype(float)


def _draw_search_2d(ax: Axes, fitted: Fitted, free: Array) -> None:
    """Draw a few probes' paths, the shrinking box and the best point."""
    for index, path in enumerate(_paths(fitted, free)):
        ax.plot(*path.T, color=ORANGE, lw=0.7, alpha=0.8, label=None if index else "Probes")
        ax.plot(*path[0], "o", color=ORANGE, ms=5, mec="white", clip_on=False)
    for index, ((left, bottom), (right, top)) in enumerate(_boxes(fitted, free)):
        outline = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
        ax.plot(*outline, "--", color="black", lw=0.8, label=None if index else "Shrinking box")
    _mark_best(ax, fitted, *fitted.result_.x[free].astype(float))


def _draw_search_1d(ax: Axes, fitted: Fitted, free: Array) -> None:
    """Draw the search behind the curve, with time running upward on a second axis."""
    paths = _paths(fitted, free)
    boxes = _boxes(fitted, free)
    for index, (left, right) in enumerate(boxes[:, :, 0]):
        ax.axvspan(
            left, right, color=GREY, alpha=0.12, lw=0, label=None if index else "Shrinking box"
        )
    if len(paths):
        steps = ax.twinx()
        steps.plot(paths[:, :, 0].T, np.arange(paths.shape[1]), color=ORANGE, lw=0.7, alpha=0.6)
        steps.set_ylabel("Step", color=ORANGE)
        ax.plot([], [], color=ORANGE, lw=0.7, label="Probes")
        ax.set(zorder=steps.get_zorder() + 1, facecolor="none")
    _mark_best(ax, fitted, *drawable([fitted.result_.x[free[0]], fitted.result_.fun]))


def _mark_best(ax: Axes, fitted: Fitted, x: float, y: float) -> None:
    label = f"Best: {float(fitted.result_.fun):.6g}"
    ax.plot(x, y, "*", color=RED, ms=14, mec="white", clip_on=False, zorder=5, label=label)


def _label(
    ax: Axes, variables: list[dict[str, Any]], free: Array, names: Sequence[str] | None
) -> AxesOfFigure:
    ax.set(title="Landscape", ylabel="Value")
    for axis, limit, k in zip((ax.xaxis, ax.yaxis), ("xlim", "ylim"), free, strict=False):
        if variables[k]["name"] != f"x{k + 1}":
            name = variables[k]["name"]
        else:
            name = f"x[{k}]"
        scale_variable(axis, variables[k])
        axis.set_label_text(name if names is None else names[k], parse_math=False)
        ax.set(**{limit: variables[k]["bounds"]})
    return axes(ax)
