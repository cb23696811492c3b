"""The objective over one or two variables, with the search on top."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cfo import _checks as checks
from cfo._problem.constraints import total_violation
from cfo._problem.returns import Constrained
from cfo._store.journal import read_journal
from cfo.plot._common import (
    BLUE,
    GREY,
    ORANGE,
    RED,
    Fitted,
    axes,
    drawable,
    legend_below,
    require_tables,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

    from cfo._types import Array

_MOST_TRAJECTORIES = 5
_MOST_SAMPLES = 20_000
_LEVELS = 16


def surface(
    func: Callable[[Array], float],
    bounds: ArrayLike,
    ax: Axes | None = None,
    *,
    grid: int = 100,
    names: Sequence[str] | None = None,
) -> Axes:
    """`func` over its one or two free variables. This costs `grid` or `grid**2` calls."""
    box = np.array(bounds, float)
    free = _free_variables(box)
    ax = axes(ax)
    _draw(ax, *_on_grid(func, box, free, grid), on_grid=True)
    if ax.get_legend_handles_labels()[0]:
        legend_below(ax)
    return _label(ax, box, free, names)


def landscape(
    fitted: Fitted,
    ax: Axes | None = None,
    *,
    func: Callable[[Array], float] | None = None,
    grid: int = 100,
    names: Sequence[str] | None = None,
) -> Axes:
    """The best point, the shrinking box and, if kept, the trajectories of the best run.

    The background is interpolated from the journal, if there is one, and costs nothing. Pass
    `func` to evaluate it on a grid instead, which costs `grid` or `grid**2` calls.
    """
    require_tables(fitted)
    box = fitted.bounds_.astype(float)
    free = _free_variables(box)
    ax = axes(ax)
    if func is not None:
        _draw(ax, *_on_grid(func, box, free, grid), on_grid=True)
    elif fitted.journal is not None:
        paid = read_journal(getattr(fitted.journal, "path", fitted.journal))
        rows = slice(None, None, len(paid.fun) // _MOST_SAMPLES + 1)
        points, values = paid.x[rows][:, free].astype(float), drawable(paid.fun[rows])
        _draw(ax, points, values, paid.constraint_violation[rows] == 0, on_grid=False)
    (_draw_search_2d if len(free) == 2 else _draw_search_1d)(ax, fitted, free)
    legend_below(ax)
    return _label(ax, box, free, names)


def _free_variables(box: Array) -> Array:
    free = np.flatnonzero(box[:, 0] < box[:, 1])
    if len(free) not in (1, 2):
        raise ValueError(f"bounds must leave 1 or 2 variables free to be drawn, got {len(free)}")
    return free


def _on_grid(
    func: Callable[[Array], float], box: Array, free: Array, grid: int
) -> tuple[Array, Array, Array]:
    """The points, their values, and whether each is feasible."""
    lines = np.linspace(box[free, 0], box[free, 1], checks.whole("grid", grid, 2)).T
    points = np.column_stack([mesh.ravel() for mesh in np.meshgrid(*lines)])
    full = np.tile(box[:, 0], (len(points), 1))
    full[:, free] = points
    values = [func(point) for point in full]
    excess = [total_violation(v.constraints) if isinstance(v, Constrained) else 0 for v in values]
    return points, drawable(values).ravel(), np.array(excess) == 0


def _draw(ax: Axes, points: Array, values: Array, feasible: Array, on_grid: bool) -> None:
    """The good points of a grid are not worth showing."""
    worked = np.isfinite(values)
    if points.shape[1] == 1:
        order, style = points[:, 0].argsort(), "-" if on_grid else ".-"
        ax.plot(points[order, 0], values[order], style, color=BLUE, ms=3)
        points = np.column_stack([points, values])
    else:
        ax.set_facecolor("0.88")  # where nothing is known, unlike the palest band
        _contours(ax, points, values)
        if not on_grid:
            dots = {"ms": 2.5, "mfc": "white", "mec": "0.15", "mew": 0.4}
            _scatter(ax, points[worked & feasible], "o", "Evaluated", **dots)
        _scatter(ax, points[~worked], "x", "Failed", ms=4, color="0.35")
    _scatter(ax, points[worked & ~feasible], "+", "Infeasible", ms=4, color=RED)


def _scatter(ax: Axes, points: Array, marker: str, label: str, **style: Any) -> None:
    if len(points):
        ax.plot(*points.T, marker, label=label, alpha=0.8, clip_on=False, **style)


def _contours(ax: Axes, points: Array, values: Array) -> None:
    """Levels at quantiles of the area show the structure whatever the values' range."""
    from matplotlib.colors import BoundaryNorm
    from matplotlib.tri import Triangulation

    span = np.ptp(points, axis=0) if len(points) else np.zeros(2)
    if not span.all():
        return
    cells, kept = np.unique(np.rint(points / span * 400), axis=0, return_index=True)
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
    label, digits = "Objective (bands of equal area)", next(distinct, 9)
    ax.figure.colorbar(filled, ax=ax, label=label, format=f"%.{digits}g")


def _boxes(fitted: Fitted, free: Array) -> Array:
    """The walls after each shrink, by box, side and variable."""
    history = fitted.history_
    if "lower" not in (history.dtype.names or ()):
        return np.empty((0, 2, len(free)))
    walls = np.stack([history["lower"], history["upper"]], axis=1)[:, :, free].astype(float)
    shrunk: Array = walls[1:][(walls[1:] != walls[:-1]).any(axis=(1, 2))]
    return shrunk


def _paths(fitted: Fitted, free: Array) -> Any:
    """A few probes' positions, by probe, step and variable."""
    kept = getattr(fitted, "trajectories_", None)
    if kept is None:
        return np.empty((0, 0, len(free)))
    chosen = np.unique(np.linspace(0, kept.shape[1] - 1, _MOST_TRAJECTORIES).astype(int))
    return kept[:, chosen][:, :, free].swapaxes(0, 1).astype(float)


def _draw_search_2d(ax: Axes, fitted: Fitted, free: Array) -> None:
    for index, path in enumerate(_paths(fitted, free)):
        ax.plot(*path.T, color=ORANGE, lw=0.7, alpha=0.8, label=None if index else "Probes")
        ax.plot(*path[0], "o", color=ORANGE, ms=5, mec="white", clip_on=False)
    for index, ((left, bottom), (right, top)) in enumerate(_boxes(fitted, free)):
        outline = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
        ax.plot(*outline, "--", color="black", lw=0.8, label=None if index else "Shrinking box")
    _mark_best(ax, fitted, *fitted.result_.x[free].astype(float))


def _draw_search_1d(ax: Axes, fitted: Fitted, free: Array) -> None:
    """Time runs upward on a second axis, behind the curve."""
    paths, boxes = _paths(fitted, free), _boxes(fitted, free)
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


def _label(ax: Axes, box: Array, free: Array, names: Sequence[str] | None) -> Axes:
    labels = [f"x[{k}]" if names is None else names[k] for k in free]
    ax.set(title="Landscape", xlabel=labels[0], xlim=box[free[0]], ylabel="Objective")
    if len(free) == 2:
        ax.set(ylabel=labels[1], ylim=box[free[1]])
    return ax
