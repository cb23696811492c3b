"""The paths of CFO's probes, in any number of variables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cfo import _checks as checks
from cfo.plot._common import RED, axes, finish, legend_below, scale_variable, sweep_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from cfo._types import Array
    from cfo.plot._common import AxesOfFigure, Plottable

_STEP = "step"
_MOST_PATHS = 24


def trajectories(
    fitted: Plottable, ax: Axes | None = None, *, x: str | None = None, y: str | None = None
) -> AxesOfFigure:
    """Draw the paths of the best run's probes. The search needs `keep_trajectories=True`.

    `x` and `y` each name a variable, or "step". By default they are the two variables along which
    the probes travel farthest. Of many probes it draws 24, among them the one that ended best.
    """
    fitted = sweep_of(fitted, "trajectories")
    kept = getattr(fitted, "trajectories_", None)
    if kept is None:
        raise ValueError(
            "trajectories needs the probes' positions, which this search did not keep. Search "
            "with keep_trajectories=True, or --keep-trajectories."
        )
    positions = kept.astype(float)
    variables = {variable["name"]: variable for variable in fitted.variables_}
    steps = np.indices(positions.shape[:2])[0]
    columns = {_STEP: steps} | {name: positions[:, :, k] for k, name in enumerate(variables)}
    x, y = _choose_axes(x, y, _by_travel(positions, fitted.bounds_, list(variables)))
    across = columns[checks.choice("x", x, columns)]
    up = columns[checks.choice("y", y, columns)]

    ax = axes(ax)
    from matplotlib import colormaps

    count = positions.shape[1]
    history = fitted.history_
    best_step = np.flatnonzero(history["step_fitness"] == history["best_fitness"][-1])[-1]
    best_probe = history["best_probe"][best_step]
    spread = np.linspace(0, count - 1, min(count, _MOST_PATHS)).round().astype(int)
    spread[np.abs(spread - best_probe).argmin()] = best_probe
    for probe, colour in zip(spread, colormaps["viridis"](spread / count), strict=True):
        ax.plot(across[:, probe], up[:, probe], color=colour, lw=0.7, alpha=0.7)
        ax.plot(across[0, probe], up[0, probe], "o", color=colour, ms=4, clip_on=False)
    ax.plot([], [], "o-", color="0.4", lw=0.7, ms=4, label=f"{len(spread)} of {count} probes")
    best = across[best_step, best_probe], up[best_step, best_probe]
    label = f"Best: {float(history['best_fitness'][-1]):.6g}"
    ax.plot(*best, "*", color=RED, ms=14, mec="white", clip_on=False, zorder=5, label=label)

    finish(ax, "The probes' paths", "", "")
    for axis, name in ((ax.xaxis, x), (ax.yaxis, y)):
        if name in variables:
            scale_variable(axis, variables[name])
        axis.set_label_text(name if name in variables else "Step", parse_math=False)
    legend_below(ax)
    return axes(ax)


def _by_travel(positions: Array, bounds: Array, names: list[str]) -> list[str]:
    """Name the two free variables along which the probes travel farthest, for their ranges."""
    widths = (bounds[:, 1] - bounds[:, 0]).astype(float)
    free = np.flatnonzero(widths > 0)
    travel = np.nansum(np.abs(np.diff(positions, axis=0)), axis=(0, 1))
    order = np.argsort(-travel[free] / widths[free], kind="stable")
    farthest = sorted(free[order[:2]])
    return [names[k] for k in farthest]


def _choose_axes(x: str | None, y: str | None, farthest: list[str]) -> tuple[str, str]:
    """Fill in the axes that were not named. A single variable is drawn against the step."""
    if len(farthest) == 1:
        farthest = [_STEP, *farthest]
    if x is None:
        x = next(name for name in farthest if name != y)
    if y is None:
        y = next(name for name in reversed(farthest) if name != x)
    return x, y
