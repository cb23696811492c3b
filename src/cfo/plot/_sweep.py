"""The heat map of a sweep."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cfo.plot._common import RED, axes, drawable, has_probe_lines, is_maximized, sweep_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from cfo.plot._common import AxesOfFigure, Plottable


def sweep(fitted: Plottable, ax: Axes | None = None) -> AxesOfFigure:
    """Draw how far each run ended from the best one, over gamma and probes per dimension.

    The best run is marked. A run that did not start, or found nothing feasible, is grey.
    """
    fitted = sweep_of(fitted, "sweep")
    runs = fitted.runs_
    if not has_probe_lines(fitted):
        raise ValueError("sweep shows the runs of probe lines, and this search had other probes")
    ax = axes(ax)
    from matplotlib import colormaps
    from matplotlib.colors import SymLogNorm

    gammas, column = np.unique(runs["gamma"], return_inverse=True)
    counts, row = np.unique(runs["probes_per_dimension"], return_inverse=True)
    fitness = drawable(runs["best_fitness"])
    if not is_maximized(fitted):
        fitness = -fitness
    usable = (runs["constraint_violation"] == 0) & np.isfinite(fitness)
    shortfall = np.full((len(counts), len(gammas)), np.nan)
    if usable.any():
        shortfall[row[usable], column[usable]] = fitness[usable].max() - fitness[usable]
        best = np.flatnonzero(usable & (fitness == fitness[usable].max()))[-1]
        ax.plot(column[best], row[best], "*", color=RED, markersize=14, markeredgecolor="white")
    if (shortfall > 0).any():
        positive = shortfall[shortfall > 0]
    else:
        positive = np.ones(1)
    smallest = 10 ** np.floor(np.log10(max(positive.min(), 1e-8 * positive.max())))
    image = ax.imshow(
        shortfall,
        origin="lower",
        aspect="auto",
        cmap=colormaps["viridis_r"].with_extremes(bad="0.85"),
        norm=SymLogNorm(smallest, vmin=0, vmax=positive.max()),
    )
    ax.set_xticks(range(len(gammas)), [f"{gamma:.3g}" for gamma in gammas])
    ax.set_yticks(range(len(counts)), [str(count) for count in counts])
    ax.set(title="The sweep (★ best run)", xlabel="Gamma", ylabel="Probes per dimension")
    ax.figure.colorbar(image, ax=ax, label="Shortfall from the best run")
    return axes(ax)
