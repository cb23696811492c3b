"""The front of several goals."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from cfo import _checks as checks
from cfo._result import Front, Result
from cfo.plot._common import (
    BLUE,
    GREY,
    ORANGE,
    axes,
    drawable,
    finish,
    legend_below,
    tables_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from cfo._types import Array
    from cfo.plot._common import AxesOfFigure, Plottable

_MOST_DOTS = 2500  # of one kind
_AROUND = 0.6  # extents of the front, within which other runs are shown


def front(
    fitted: Plottable | Front,
    ax: Axes | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
) -> AxesOfFigure:
    """Draw the front, with the dominated and the infeasible runs around it.

    `x` and `y` each name a goal or a variable, by default the first two goals. Give a variable as
    `y` to see how it changes along the front. A third goal is shown by colour.
    """
    if isinstance(fitted, Result | Front):
        result = fitted
    else:
        result = tables_of(fitted).result_
    if isinstance(result, Front):
        found = result
    else:
        found = result.front
    if found is None:
        raise ValueError("front shows several goals, and this result has one")
    goals = list(found.goals)
    columns = found.columns()
    if x is None:
        x = goals[0]
    checks.choice("x", x, columns)
    if y is None:
        y = next(goal for goal in goals if goal != x)
    checks.choice("y", y, columns)
    ax = axes(ax)
    if x in goals and y in goals:
        _draw_others(ax, found, [goals.index(x), goals.index(y)])
    _draw_members(ax, found, columns[x], columns[y], [g for g in goals if g not in (x, y)])
    legend_below(ax)
    finish(ax, "The front" if len(found) else "No feasible run", "", "")
    ax.set_xlabel(title_of(found, x), parse_math=False)
    ax.set_ylabel(title_of(found, y), parse_math=False)
    return axes(ax)


def title_of(found: Front, name: str) -> str:
    """Title an axis with a goal's or a variable's name, its unit, and which way is better."""
    better = {"maximize": "higher is better", "minimize": "lower is better"}
    notes = filter(None, [found.units.get(name), better.get(found.goals.get(name, ""))])
    return f"{name[:40]} ({', '.join(notes)})".removesuffix(" ()")


def _draw_members(ax: Axes, found: Front, x: Array, y: Array, others: list[str]) -> None:
    """Draw the runs on the front, coloured by the first of the `others` among the goals."""
    style: dict[str, Any] = {"s": 28, "zorder": 3, "label": "On the front"}
    x, y = (one.astype(str) if one.dtype == object else drawable(one) for one in (x, y))
    if len(found.goals) > 2 and len(found):
        colours = drawable(found.columns()[others[0]])
        bar = ax.figure.colorbar(ax.scatter(x, y, c=colours, **style), ax=ax)
        bar.set_label(title_of(found, others[0]), parse_math=False)
    else:
        ax.scatter(x, y, color=BLUE, **style)


def _draw_others(ax: Axes, found: Front, pair: list[int]) -> None:
    """Draw the dominated and infeasible runs near the front. Far ones would squeeze it."""
    own = drawable(found.fun[:, pair])
    for runs, label, colour, marker in (
        (found.dominated, "Dominated", GREY, "."),
        (found.infeasible, "Infeasible", ORANGE, "x"),
    ):
        shown = drawable(runs[:, pair])
        if len(own) > 2 and (room := _AROUND * np.ptp(own, axis=0)).all():
            is_near = (shown >= own.min(axis=0) - room) & (shown <= own.max(axis=0) + room)
            shown = shown[is_near.all(axis=1)]
        shown = shown[:: len(shown) // _MOST_DOTS + 1]
        if len(shown):
            ax.plot(*shown.T, marker, color=colour, ms=4, alpha=0.6, label=label)
