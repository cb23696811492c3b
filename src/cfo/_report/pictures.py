"""The report's pictures, as PNG data. Their size does not grow with the number of runs."""

from __future__ import annotations

import io
import math
import warnings
from collections.abc import Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from cfo import plot
from cfo._report.curves import Curve, Trace
from cfo._report.fits import Fit
from cfo._report.impedances import Locus
from cfo._study.stored import ANALYSES
from cfo._study.survey import Survey
from cfo._study.table import FAILED, FEASIBLE, INFEASIBLE
from cfo.plot._common import BLUE, GREY, ORANGE, RED, drawable, scale_variable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from cfo._result import Front
    from cfo._types import Array

MOST_PANELS = 36
_MOST_DOTS = 2500  # of one kind in one panel
_WIDTH = 9.6
_DPI = 125
_STYLES = {INFEASIBLE: (ORANGE, "Infeasible"), FEASIBLE: (BLUE, "Feasible")}
_CASE_COLOURS = (BLUE, ORANGE, "#2e8b57", "#7b4fa3", "#17a2b8", "#8c564b", "#d377b2", GREY)
_STAR: dict[str, Any] = {"color": RED, "ms": 14, "mec": "white", "zorder": 5, "clip_on": False}


def progress(survey: Survey) -> bytes:
    """Draw each design's value in order, and the best so far."""
    is_feasible = survey.states == FEASIBLE
    figure, (ax,) = _panels(1, 3.4)
    number = np.cumsum(survey.is_paid & (survey.origins != ANALYSES))
    if is_feasible.any():
        heights = drawable(survey.values)
        leading = is_feasible
        sign = survey.specification.sign
    else:
        heights = drawable(survey.violations)
        leading = survey.serves
        sign = -1
    _dots(ax, survey, number, heights)
    so_far = sign * np.fmax.accumulate(np.where(leading, sign * heights, np.nan))
    ax.plot(number, so_far, color="black", lw=1.2, drawstyle="steps-post", label=_so_far(survey))
    ax.plot(number[survey.best], heights[survey.best], "*", label="Best", **_STAR)
    _fit_height(ax, heights[survey.serves], heights[leading], float(heights[survey.best]))
    ax.set(xlabel="Run", xlim=(-0.01 * number[-1], 1.01 * max(number[-1], 1)))
    ax.locator_params(axis="x", integer=True)
    _label(ax, "y", _value_title(survey) if is_feasible.any() else "Violation of the constraints")
    return _finish(figure)


def variables(survey: Survey) -> bytes:
    """Draw the value against each variable, with failed runs along the lower edge."""
    columns = survey.free[:MOST_PANELS]
    values = drawable(survey.values)
    figure, panels = _panels(len(columns), 2.4 if survey.best is not None else 1.3)
    is_feasible = survey.states == FEASIBLE
    for ax, column in zip(panels, columns, strict=True):
        variable = survey.variables[column]
        x = survey.x[:, column].astype(float)
        _dots(ax, survey, x, values)
        if survey.best is None:
            ax.set(yticks=[])
            ax.spines["left"].set_visible(False)
        else:
            ax.plot(x[survey.best], values[survey.best], "*", label="Best", **_STAR)
            if is_feasible.any():
                leading = is_feasible
            else:
                leading = survey.serves
            _fit_height(ax, values[survey.serves], values[leading], values[survey.best])
        _frame_variable(ax, variable, survey.titled(variable["name"]))
    if survey.best is not None:
        figure.supylabel(_value_title(survey), fontsize="medium", parse_math=False)
    return _finish(figure)


def front(found: Front) -> bytes:
    """Draw the front, in a panel for each pair of goals."""
    pairs = list(combinations(found.goals, 2))
    figure, panels = _panels(len(pairs), 4.6 if len(pairs) == 1 else 3.6, across=2)
    for ax, (x, y) in zip(panels, pairs, strict=True):
        plot.front(found, ax, x=x, y=y).set_title("")
        cast(Any, ax.get_legend()).remove()
    return _finish(figure)


def along_front(survey: Survey, found: Front) -> bytes:
    """Draw each variable, over its whole range, against the first goal."""
    columns = survey.free[:MOST_PANELS]
    figure, panels = _panels(len(columns), 2.4)
    for ax, column in zip(panels, columns, strict=True):
        variable = survey.variables[column]
        ax.plot(drawable(found.fun[:, 0]), found.x[:, column], ".", color=BLUE, clip_on=False)
        scale_variable(ax.yaxis, variable)
        ax.set_ylim(*variable["bounds"])
        _label(ax, "y", survey.titled(variable["name"]))
    figure.supxlabel(survey.titled(next(iter(found.goals))), fontsize="medium", parse_math=False)
    return _finish(figure)


def curves(found: list[Curve]) -> bytes:
    """Draw each array, with what its limits forbid and the value's band shaded."""
    figure, panels = _panels(len(found), 2.9, across=2 if len(found) in (2, 4) else 3)
    for ax, curve in zip(panels, found, strict=True):
        styles = _case_styles([line.case for line in curve.lines])
        for style, line in zip(styles, curve.lines, strict=True):
            if len(line.x) < 30:
                marker = "o"
            else:
                marker = ""
            ax.plot(line.x, drawable(line.y), marker=marker, ms=3, lw=1.2, **style)
            for edge in line.mask:
                ax.plot(line.x, drawable(edge.levels), "_--", ms=2, color=RED, lw=1, label="Limit")
        _frame_curve(ax, curve.lines[0].x, curve.axis)
        _shade(ax, curve.lines[0])
        _label(ax, "y", curve.title)
    return _finish(figure)


def _shade(ax: Axes, line: Trace) -> None:
    low, high = ax.get_ylim()
    if line.mask:  # so that there is room to shade beyond the outermost limit
        low, high = low - 0.05 * (high - low), high + 0.05 * (high - low)
    for levels, is_upper in line.mask:
        ax.fill_between(
            line.x, drawable(levels), high if is_upper else low, color=RED, alpha=0.12, lw=0
        )
    if line.goal is not None:
        band: dict[str, Any] = {"color": BLUE, "alpha": 0.1, "lw": 0, "label": "The goal's band"}
        ax.fill_between(line.x, low, high, where=line.goal.tolist(), **band)
    ax.set_ylim(low, high)


def smith_charts(loci: list[Locus]) -> bytes:
    """Draw each output's reflection coefficients over circles of resistance and reactance."""
    figure, panels = _panels(len(loci), 4.2)
    along = np.tan(np.linspace(0, np.pi / 2, 200))
    for ax, locus in zip(panels, loci, strict=True):
        for size in (0, 0.2, 0.5, 1, 2, 5):
            resistance = size + 1j * np.concatenate([-along[::-1], along])
            for z in (resistance, along + 1j * size, along - 1j * size):
                grid = (z - 1) / (z + 1)
                ax.plot(grid.real, grid.imag, color="0.82" if size else "0.55", lw=0.7)
            if size:
                _name_circles(ax, size)
        styles = _case_styles(list(locus.reflections))
        for style, values in zip(styles, locus.reflections.values(), strict=True):
            ax.plot(values.real, values.imag, marker="o" if len(values) < 30 else "", ms=4, **style)
        first = next(iter(locus.reflections.values()))
        for text, end, rise in zip(locus.ends, first[[0, -1]], (-12, 6), strict=False):
            ax.annotate(
                text, (end.real, end.imag), (6, rise), textcoords="offset points", size="small"
            )
        ax.set(aspect="equal", xlim=(-1.15, 1.15), ylim=(-1.15, 1.15))
        ax.set_title(locus.title, fontsize="medium", parse_math=False)
        ax.set_axis_off()
    return _finish(figure)


def _name_circles(ax: Axes, size: float) -> None:
    style: dict[str, Any] = {"color": "0.45", "size": "x-small", "ha": "center", "va": "center"}
    ax.text((size - 1) / (size + 1), 0.04, f"{size:g}", **style)
    for sign in (1, -1):
        place = 1.08 * (1j * sign * size - 1) / (1j * sign * size + 1)
        ax.text(place.real, place.imag, f"{sign * size:+g}j", **style)


def fit(found: Fit) -> bytes:
    """Draw the model over the data, if they can be told apart, above the residuals."""
    figure, panels = _panels(2 if found.title else 1, 2.3, across=1)
    styles = _case_styles([line.case for line in found.lines])
    for style, (_, x, model, data, residuals) in zip(styles, found.lines, strict=True):
        order = _thinned(np.argsort(x, kind="stable"))
        dots: dict[str, Any] = {"ls": "", "marker": "o", "ms": 4 if len(x) < 300 else 2}
        panels[-1].plot(x[order], residuals[order], **dots, **style)
        if found.title:
            panels[0].plot(x[order], data[order], **dots, color="0.25", mfc="none", label="Data")
            panels[0].plot(x[order], model[order], lw=1.4, **{"label": "Model", **style})
    panels[-1].axhline(0, color="black", lw=0.8)
    for ax, title in zip(panels[::-1], ("Residual", found.title), strict=False):
        _frame_curve(ax, found.lines[0].x, found.axis)
        _label(ax, "y", title)
    if found.title:
        if _spans_decades(np.concatenate([line.data for line in found.lines])):
            panels[0].set_yscale("log")
        panels[0].set_xlabel("")
    return _finish(figure)


def _case_styles(cases: list[str]) -> list[dict[str, Any]]:
    if not 1 < len(cases) <= len(_CASE_COLOURS):
        return [{"color": BLUE, "alpha": 1 if len(cases) == 1 else 0.5}] * len(cases)
    pairs = zip(cases, _CASE_COLOURS, strict=False)
    return [{"color": colour, "label": f" {case[:30]}"} for case, colour in pairs]


def _frame_curve(ax: Axes, x: Array, title: str) -> None:
    if x.dtype == int:
        ax.locator_params(axis="x", integer=True)
    elif _spans_decades(x) and np.median(x) < 0.2 * x.max():
        ax.set_xscale("log")
    _label(ax, "x", title)


def _spans_decades(values: Array) -> bool:
    return bool(0 < 100 * values.min() < values.max())


def _so_far(survey: Survey) -> str:
    if survey.problem.min_yield:
        return "Best so far, without tolerances"
    return "Best so far"


def _panels(count: int, height: float, across: int | None = None) -> tuple[Figure, list[Axes]]:
    from matplotlib.figure import Figure  # pyplot would look for a screen

    if across is None:
        across = 3 if count <= 9 and count != 4 else 4
    across = min(count, across)
    rows = math.ceil(count / across)
    if count == 1 and height < 3:
        height *= 1.3
    figure = Figure(figsize=(_WIDTH, rows * height + 0.4), layout="constrained")
    panels = [figure.add_subplot(rows, across, k + 1) for k in range(count)]
    for ax in panels:
        ax.grid(color="0.92")
        ax.set_axisbelow(True)
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(which="both", labelsize="small")
    return figure, panels


def _dots(ax: Axes, survey: Survey, x: Array, heights: Array) -> None:
    for status, (colour, label) in _STYLES.items():
        shown = _thinned(np.flatnonzero(survey.states == status))
        if len(shown):
            ax.plot(
                x[shown],
                heights[shown],
                ".",
                color=colour,
                ms=7 if len(x) < 1000 else 4,
                alpha=0.6,
                mew=0,
                label=label,
            )
    failed = _thinned(np.flatnonzero(survey.states == FAILED))
    if len(failed):
        edge = np.full(len(failed), 0.03 if survey.best is not None else 0.4)
        ax.plot(
            x[failed],
            edge,
            "|",
            color="0.15",
            ms=7,
            transform=ax.get_xaxis_transform(),
            label="Failed",
        )


def _thinned(places: Array) -> Array:
    return places[:: len(places) // _MOST_DOTS + 1]


def _fit_height(ax: Axes, values: Array, leading: Array, best: float) -> None:
    """Set the vertical axis so that a few wild values do not flatten the rest."""
    values = values[np.isfinite(values)]
    leading = leading[np.isfinite(leading)]
    if not (len(values) and len(leading) and math.isfinite(best)):
        return
    if values.min() > 0 and np.percentile(values, 90) > 100 * values.min():
        ax.set_yscale("log")
        return
    ends = np.r_[np.percentile(values, [10, 90]), np.percentile(leading, [5, 95]), best]
    span = np.ptp(ends) or abs(best) or 1.0
    low = max(values.min(), ends.min() - span)
    high = min(values.max(), ends.max() + span)
    low = min(low, best)
    high = max(high, best)
    room = 0.08 * (high - low or span)
    ax.set_ylim(low - room, high + room)


def _frame_variable(ax: Axes, variable: Mapping[str, Any], title: str) -> None:
    scale_variable(ax.xaxis, variable)
    low, high = ax.xaxis.get_transform().transform(np.array(variable["bounds"], float))
    if any(isinstance(v, str) for v in variable.get("values", ())):
        room = 0.5
    else:
        room = 0.04 * (high - low)
    ax.set_xlim(*ax.xaxis.get_transform().inverted().transform(np.array([low - room, high + room])))
    _label(ax, "x", title)


def _label(ax: Axes, axis: str, text: str) -> None:
    if len(text) <= 44:
        short = text
    else:
        short = f"{text[:41]}..."
    if axis == "x":
        ax.set_xlabel(short, parse_math=False)
    else:
        ax.set_ylabel(short, parse_math=False)


def _value_title(survey: Survey) -> str:
    value = survey.specification.value
    if survey.specification.residuals is not None:
        text = "Sum of squares"
    elif value and len(value) <= 36:
        text = value
    else:
        text = "Value"
    unit = survey.problem.unit(value)
    if unit:
        return f"{text} ({unit})"
    return text


def _finish(figure: Figure) -> bytes:
    """Add one legend for all panels, and return the figure as PNG data."""
    entries: dict[str, Any] = {}
    for ax in figure.axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    place: Any = "outside upper center"
    style: dict[str, Any] = {"ncols": 5, "frameon": False, "fontsize": "small"}
    if entries:
        for text in figure.legend(entries.values(), entries, loc=place, **style).get_texts():
            text.set_parse_math(False)
    data = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # of letters that the font lacks
        figure.savefig(data, format="png", dpi=_DPI, metadata={"Software": None})
    return data.getvalue()
