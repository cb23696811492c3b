"""`cfo plot`, and the pictures that `cfo run --out` leaves."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import cfo
from cfo._cli import targets
from cfo._cli.console import DONE, complain, showing_warnings
from cfo._store.folder import locked_message, replacing
from cfo.plot._common import HOW_TO_GET_PLOTS, can_plot, has_probe_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUMMARY = "Draw the plots of a result folder, or the landscape of a problem."
_SWEEP_FIGURES = ("best_fitness", "best_probe", "mean_distance", "sweep", "trajectories")
_BUILT_IN_GRID = 200


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s FOLDER|PROBLEM [options]"  # after --bounds, it would be one of them
    parser.add_argument(
        "target", metavar="FOLDER|PROBLEM", help="a result folder, or a problem as for `cfo run`"
    )
    parser.add_argument("--format", choices=("png", "pdf", "svg"), default="png")
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: FOLDER, or else here")
    parser.add_argument(
        "--grid",
        type=int,
        metavar="N",
        help="evaluate a PROBLEM at N points per variable; needed unless it is built in",
    )
    targets.add_arguments(parser)


def execute(options: Namespace) -> int:
    if not can_plot():
        raise ValueError(HOW_TO_GET_PLOTS)
    if Path(options.target).is_dir():
        targets.refuse(
            options,
            "a result folder",
            "grid",
            "bounds",
            "integer",
            "dimensions",
            "value",
            "constraint",
        )
        paths = draw_folder(Path(options.target), options.out, options.format)
    else:
        paths = [_draw_problem(options)]
    print("\n".join(map(str, paths)))
    return DONE


def draw_folder(
    folder: Path, out: Path | None = None, suffix: str = "png", saved: cfo.Saved | None = None
) -> list[Path]:
    """Draw every figure that applies. This evaluates nothing but a built-in problem."""
    if not can_plot():
        complain(f"{HOW_TO_GET_PLOTS}, then: cfo plot {folder}")
        return []
    saved = saved or cfo.load(folder)
    settings = saved.settings
    has_front = saved.result_.front is not None
    wanted: dict[str, Callable[..., Axes]]
    if has_front:
        wanted = {"front": cfo.plot.front}
    else:
        wanted = {"convergence": cfo.plot.convergence}
    if settings["method"] == "cfo" and len(saved.runs_):
        wanted |= {name: getattr(cfo.plot, name) for name in _SWEEP_FIGURES}
        if not has_probe_lines(saved):
            del wanted["sweep"]
        if saved.trajectories_ is None:
            del wanted["trajectories"]
    n_free = np.count_nonzero(saved.bounds_[:, 0] < saved.bounds_[:, 1])
    if n_free in (1, 2) and not has_front:
        names = [variable["name"] for variable in settings["variables"]]
        built_in = settings["built_in"]
        func = built_in and cfo.benchmarks.get(built_in, len(names))
        wanted["landscape"] = partial(
            cfo.plot.landscape, func=func, grid=_BUILT_IN_GRID, names=names
        )
    paths = []
    for name in ("convergence", "front", *_SWEEP_FIGURES, "landscape"):
        path = (out or folder) / f"{name}.{suffix}"
        try:
            if name in wanted:
                paths.append(save_figure(path, partial(wanted[name], saved), settings["problem"]))
            elif out is None:
                path.unlink(missing_ok=True)  # left by a run with the other method
        except PermissionError:
            if not path.exists():
                raise
            complain(locked_message(path))
    return paths


def save_figure(
    path: Path, draw: Callable[[Axes], Axes], subject: str = "", width: float = 6.4
) -> Path:
    from matplotlib.figure import Figure  # pyplot would look for a screen

    figure = Figure(figsize=(width, 4.6), layout="constrained")
    ax = draw(figure.add_subplot())
    if subject:
        ax.set_title(f"{ax.get_title()}: {subject}", parse_math=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=150)
    return path


def _draw_problem(options: Namespace) -> Path:
    job = targets.find_job(options)
    job.check()
    if options.grid is None and not job.is_built_in:
        raise ValueError(f"plotting {job.title} costs evaluations. Ask for them with --grid N.")
    draw = partial(
        cfo.plot.surface,
        job.model,
        job.given_bounds,
        value=job.value,
        constraints=job.constraints,
        maximize=job.maximize,
        grid=_BUILT_IN_GRID if options.grid is None else options.grid,
        names=list(job.bounds),
    )
    with showing_warnings():
        return save_figure((options.out or Path()) / f"landscape.{options.format}", draw, job.title)
