"""Curves against evaluations and against steps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cfo.plot._common import (
    BLUE,
    GREY,
    Fitted,
    axes,
    drawable,
    finish,
    is_maximized,
    legend_below,
    one_goal,
    sweep_of,
    value_label,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from cfo._types import Array
    from cfo.plot._common import AxesOfFigure, Plottable


def convergence(fitted: Plottable, ax: Axes | None = None) -> AxesOfFigure:
    """Draw the best feasible value against the evaluations, or else the least violation."""
    fitted = one_goal(fitted, "convergence")
    ax = axes(ax)
    table = fitted.convergence_
    feasible = table[table["constraint_violation"] == 0]
    if not len(feasible):
        _draw_steps(ax, table["evaluations"], table["constraint_violation"], fitted)
        return finish(ax, "No feasible design", "Evaluations", "Least constraint violation")
    _draw_steps(ax, feasible["evaluations"], feasible["best_fitness"], fitted)
    return finish(ax, "Convergence", "Evaluations", value_label(is_maximized(fitted)))


def _draw_steps(ax: Axes, spent: Array, values: Array, fitted: Fitted) -> None:
    """Draw improvements as a staircase, up to the search's last evaluation."""
    if not len(spent):
        return
    spent = np.append(spent, fitted.result_.nfev)
    values = drawable(np.append(values, values[-1]))
    ax.plot(spent, values, color=BLUE, drawstyle="steps-post")
    ax.plot(spent[-2], values[-2], "o", color=BLUE, label=_reached(values[-2], spent[-2]))
    first = fitted.convergence_["evaluations"][0]
    if first < spent[0]:
        ax.axvspan(0, spent[0], color="0.93", zorder=0, label="Nothing feasible yet")
    if first > 0 and spent[-1] >= 10 * spent[0]:  # a known run comes at 0
        ax.set(xscale="log", xlim=(0.8 * first, 1.25 * spent[-1]))
    else:
        ax.set(xlim=(0, 1.03 * max(spent[-1], 1)))
    legend_below(ax)
    _scale_values(ax, values)


def best_fitness(fitted: Plottable, ax: Axes | None = None) -> AxesOfFigure:
    """Draw the best value so far, and each step's own best, by step of CFO's best run."""
    fitted = sweep_of(fitted, "best_fitness")
    ax = axes(ax)
    history = fitted.history_
    so_far = drawable(history["best_fitness"])
    own = drawable(history["step_fitness"])
    ax.plot(history["step"], own, ".", color=GREY, label="Best of the step")
    ax.plot(history["step"], so_far, color=BLUE, drawstyle="steps-post", label="Best so far")
    legend_below(ax)
    _scale_values(ax, so_far)
    return finish(ax, "Best fitness", "Step", value_label(is_maximized(fitted)))


def best_probe(fitted: Plottable, ax: Axes | None = None) -> AxesOfFigure:
    """Draw which probe led, by step of CFO's best run."""
    fitted = sweep_of(fitted, "best_probe")
    ax = axes(ax)
    ax.plot(fitted.history_["step"], fitted.history_["best_probe"], ".", color=BLUE)
    ax.locator_params(integer=True, min_n_ticks=1)
    return finish(ax, "Best probe", "Step", "Probe, counted from 0")


def mean_distance(fitted: Plottable, ax: Axes | None = None) -> AxesOfFigure:
    """Draw Davg by step of CFO's best run.

    That is the mean distance to the best probe, as a share of the box's diagonal.
    """
    fitted = sweep_of(fitted, "mean_distance")
    ax = axes(ax)
    ax.plot(fitted.history_["step"], fitted.history_["mean_distance"], color=BLUE)
    ax.set_ylim(bottom=0)
    return finish(
        ax, "Mean distance to the best probe (Davg)", "Step", "Share of the box's diagonal"
    )


def _reached(value: float, evaluations: int) -> str:
    return f"{value:.7g} after {evaluations:,} evaluation{'s' * int(evaluations != 1)}"


def _scale_values(ax: Axes, values: Array) -> None:
    """Use a logarithmic axis where the first values would dwarf the later progress."""
    values = values[np.isfinite(values)]
    sizes = np.abs(values[values != 0])
    if not (len(sizes) and sizes.max() > 100 * sizes[-1]):
        return
    if (values > 0).all():
        ax.set_yscale("log")
        return
    smallest = 10 ** np.floor(np.log10(max(sizes[-1], 1e-16 * sizes.max())))
    ax.set_yscale("symlog", linthresh=smallest)
    ax.yaxis.get_major_locator().set_params(numticks=9)  # type: ignore[call-arg]
    low = values.min()
    high = values.max()
    ax.set_ylim(low - abs(low) / 2 - smallest, high + abs(high) / 2 + smallest)
