"""What the figures share."""

from __future__ import annotations

import os
from collections.abc import Mapping
from importlib.util import find_spec
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, cast

import numpy as np

from cfo._result import Result, details_of, tables_in
from cfo._store.journal.writer import Journal
from cfo._study.ledger import convergence_table
from cfo._study.plotted import without_tables
from cfo._study.saved import load

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
    from numpy.typing import ArrayLike

    from cfo._types import Array

    class AxesOfFigure(Axes):
        """For type checkers, which would else doubt that its `figure` can be saved."""

        figure: Figure


BLUE = "#1f5fa8"
ORANGE = "#e8820c"
RED = "#c62828"
GREY = "#8a8a8a"
HOW_TO_GET_PLOTS = "Plots need Matplotlib: pip install matplotlib"


class Fitted(Protocol):
    """A fitted optimizer or a loaded result folder."""

    @property
    def maximize(self) -> bool: ...
    @property
    def journal(self) -> Any: ...
    @property
    def result_(self) -> Result: ...
    @property
    def bounds_(self) -> Array: ...
    @property
    def variables_(self) -> list[dict[str, Any]]: ...
    @property
    def runs_(self) -> Array: ...
    @property
    def history_(self) -> Array: ...
    @property
    def convergence_(self) -> Array: ...


Plottable: TypeAlias = Fitted | Result | str | os.PathLike[str]


def can_plot() -> bool:
    return find_spec("matplotlib") is not None


def axes(ax: Axes | None) -> AxesOfFigure:
    """Return the given axes, or those of a new figure."""
    if ax is not None:
        return cast("AxesOfFigure", ax)
    if not can_plot():
        raise ImportError(HOW_TO_GET_PLOTS)
    from matplotlib import pyplot

    return axes(pyplot.figure(layout="constrained").add_subplot())


def finish(ax: Axes, title: str, x: str, y: str) -> AxesOfFigure:
    """Label a chart with light rules and no frame."""
    ax.set(title=title, xlabel=x, ylabel=y, axisbelow=True)
    ax.grid(color="0.9")
    ax.spines[["top", "right"]].set_visible(False)
    return axes(ax)


def is_logarithmic(variable: Mapping[str, Any]) -> bool:
    return bool(variable.get("log") or "series" in variable)


def scale_variable(axis: Axis, variable: Mapping[str, Any]) -> None:
    """Give an axis the scale and the ticks of a variable, as `variables_` describes it."""
    from matplotlib.ticker import MaxNLocator, NullFormatter

    labels = variable.get("values", [])
    low, high = variable["bounds"]
    if is_logarithmic(variable):
        ax: Any = axis.axes
        if axis is ax.xaxis:
            ax.set_xscale("log")
        else:
            ax.set_yscale("log")
        if high > 20 * low:
            axis.set_minor_formatter(NullFormatter())
    elif any(isinstance(label, str) for label in labels):
        shown = range(0, len(labels), len(labels) // 12 + 1)
        is_tight = axis is axis.axes.xaxis and sum(len(labels[k]) for k in shown) > 24
        style: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_tight else {}
        axis.set_ticks(shown, [labels[k][:16] for k in shown], parse_math=False, **style)
    elif variable.get("integer"):
        axis.set_major_locator(MaxNLocator("auto", integer=True))


def legend_below(ax: Axes) -> None:
    """Put the legend in one row under the axes, where it hides nothing."""
    entries = len(ax.get_legend_handles_labels()[0])
    style = {"frameon": False, "columnspacing": 1, "handletextpad": 0.4, "fontsize": "small"}
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=entries, **style)


def drawable(values: ArrayLike) -> Array:
    """Convert values to doubles, with NaN for infinities and for stand-ins such as 1e308."""
    array = np.asarray(values)
    return np.where(np.abs(array) < 1e100, array, np.nan).astype(float)


def is_maximized(fitted: Fitted) -> bool:
    """Tell whether more is better. A goal's own direction counts before the optimizer's."""
    signs = list(details_of(fitted.result_).signs.values())
    if signs:
        return signs[0] > 0
    return fitted.maximize


def value_label(maximize: bool) -> str:
    return f"Value ({'higher' if maximize else 'lower'} is better)"


def one_goal(given: Plottable, figure: str) -> Fitted:
    """Find a search's tables, and refuse a search with several goals."""
    fitted = tables_of(given)
    if fitted.result_.front is not None:
        raise ValueError(f"{figure} shows one goal, and this result has several. Use plot.front.")
    return fitted


def tables_of(fitted: Plottable) -> Fitted:
    """Find the tables of the search behind a result, a path or an optimizer."""
    if isinstance(fitted, Result):
        tables = tables_in(fitted) or _of_the_result_alone(fitted)
        return cast(Fitted, SimpleNamespace(result_=fitted, **tables))
    if isinstance(fitted, str | os.PathLike | Journal):
        return load(getattr(fitted, "path", fitted))
    if not (hasattr(fitted, "convergence_") or hasattr(fitted, "fit")):
        raise TypeError(
            "fitted must be a fitted optimizer, a Result, what cfo.load returns, or the path of a "
            f"journal or a result folder, got a {type(fitted).__name__}"
        )
    return fitted


def _of_the_result_alone(result: Result) -> dict[str, Any]:
    """Make up the tables for an older release's pickle, which knows only where it ended."""
    end = result.nfev, np.ravel(result.fun)[0], result.constraint_violation
    tables = {"convergence_": convergence_table([end], np.dtype(float)), "variables_": []}
    return without_tables() | tables | {"maximize": False, "journal": None}


def sweep_of(given: Plottable, figure: str) -> Fitted:
    """Find a search's tables, and refuse one that is not CFO's."""
    fitted = tables_of(given)
    if "gamma" not in (fitted.runs_.dtype.names or ()) or not len(fitted.runs_):
        raise ValueError(f"{figure} shows the runs of CFOptimizer, and this result has none")
    return fitted


def has_probe_lines(fitted: Fitted) -> bool:
    """Tell whether CFO's runs started from lines, which alone have a gamma."""
    return bool(fitted.runs_["probes_per_dimension"].any())
