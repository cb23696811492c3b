"""`cfo study`: the paper's Table 1, and its Figs. 3 and 4."""

from __future__ import annotations

import math
from argparse import ArgumentParser, Namespace
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cfo
from cfo import _checks as checks
from cfo._cli import targets
from cfo._cli.console import DONE, complain, print_table
from cfo._cli.figures import save_figure
from cfo._published.rules import PROGRAMS, RETRIEVALS
from cfo._store.folder import write_table
from cfo.plot._common import BLUE, HOW_TO_GET_PLOTS, can_plot, finish

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SUMMARY = "Recompute the paper's Table 1, and draw its Figs. 3 and 4."
_BASELINE = "coordinate"
_PAPER_SHRINKS = {_BASELINE: 10, "directional": 20, "alternating": 20}
_PAPER_PROGRAMS = {_BASELINE: "earlier", "directional": "printed", "alternating": "printed"}


@dataclass(frozen=True)
class StudyCell:
    function: str
    fitness: float
    evaluations: int
    paper_fitness: str | None = None
    paper_evaluations: int | None = None

    @property
    def exact(self) -> bool:
        """Tell whether the count and the fitness are the paper's.

        The fitness may differ by one in the last printed digit, which some cells truncate.
        """
        if self.paper_fitness is None or self.evaluations != self.paper_evaluations:
            return False
        printed = Decimal(self.paper_fitness)
        if printed:
            unit = 10.0 ** min(int(printed.as_tuple().exponent), -4)
        else:
            unit = 0
        return abs(self.fitness - float(printed)) <= unit


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--functions", nargs="+", action="extend", metavar="NAME", help="default: F1 to F23")
    add(
        "--schemes",
        nargs="+",
        metavar="SCHEME",
        action="extend",
        help=f"{', '.join(RETRIEVALS)} or file.py:function; default: the paper's three",
    )
    add("--precision", choices=("double", "extended"), default="double", help="default: double")
    add(
        "--program",
        choices=(*PROGRAMS, "none"),
        help="one for all schemes; default: none, or in extended precision each column's own",
    )
    add("--shrink-every", type=int, metavar="N", help="default: 10 for coordinate, else 20")
    add("--move-optima", action="store_true", help="skew each box, so its diagonal is no help")
    add("--legacy-functions", action="store_true", help="use the old program's own formulas")
    add("--jobs", type=int, default=-1, metavar="N", help="threads; default: every core")
    add("--out", type=Path, default=Path("cfo-study"), metavar="DIR", help="default: cfo-study")
    add("--quiet", action="store_true", help="show no progress bar")


def execute(options: Namespace) -> int:
    from tqdm import tqdm

    problems = [
        cfo.benchmarks.get(name, legacy=options.legacy_functions)
        for name in _words(options.functions or cfo.benchmarks.names())
    ]
    optimizers = {
        scheme: _optimizer(scheme, options)
        for scheme in _words(options.schemes or [*_PAPER_SHRINKS])
    }
    options.out.mkdir(parents=True, exist_ok=True)
    columns: dict[str, list[StudyCell]] = {scheme: [] for scheme in optimizers}
    work = [(scheme, problem) for scheme in optimizers for problem in problems]
    for scheme, problem in tqdm(work, unit=" cells", disable=options.quiet, leave=False):
        columns[scheme].append(_cell(optimizers[scheme], problem, options.move_optima))
    for scheme, cells in columns.items():
        program = optimizers[scheme].program
        if program:
            origin = f", on the {program} program"
        else:
            origin = ""
        print(f"{scheme}, a shrink every {optimizers[scheme].shrink_every} steps{origin}")
        _print_column(cells)
    _save(columns, options.out)
    print(f"Saved in {options.out}")
    return DONE


def _words(given: list[str]) -> list[str]:
    return list(dict.fromkeys(word for item in given for word in item.split(",") if word))


def _optimizer(scheme: str, options: Namespace) -> cfo.CFOptimizer:
    if targets.names_function(scheme):
        retrieval = targets.load_function(scheme)[0]
    else:
        retrieval = checks.choice("--schemes", scheme, RETRIEVALS, " or file.py:function")
    if options.shrink_every is None:
        shrink = _PAPER_SHRINKS.get(scheme, 20)
    else:
        shrink = options.shrink_every
    optimizer = cfo.CFOptimizer(
        retrieval=retrieval, shrink_every=shrink, precision=options.precision, n_jobs=options.jobs
    )
    is_table_1 = not (options.move_optima or options.shrink_every or options.program)
    if is_table_1 and options.precision == "extended":
        optimizer.set_params(program=_PAPER_PROGRAMS.get(scheme))
    elif options.program in PROGRAMS:
        checks.choice("--schemes, with --program,", scheme, _PAPER_PROGRAMS)
        optimizer.set_params(program=options.program)
    # The paper's directional column was computed before the listing had its threshold.
    if scheme == "directional":
        return optimizer.set_params(min_move=0)
    return optimizer


def _cell(optimizer: cfo.CFOptimizer, problem: cfo.benchmarks.Problem, moved: bool) -> StudyCell:
    if optimizer.precision == "extended":
        bounds = problem.extended_bounds
    else:
        bounds = problem.bounds
    fitted = optimizer.clone().set_params(**problem.options)
    try:
        fitted.fit(problem, problem.skewed_bounds() if moved else bounds)
    except Exception as error:
        if callable(optimizer.retrieval):
            raise ValueError(f"the retrieval function failed: {error!r}") from None
        raise
    scheme = str(optimizer.retrieval)
    comparable = not moved and _PAPER_SHRINKS.get(scheme) == optimizer.shrink_every
    paper = problem.published(scheme) if comparable else ()
    return StudyCell(problem.name, float(fitted.best_fitness_), fitted.n_evaluations_, *paper)


def _print_column(cells: list[StudyCell]) -> None:
    rows = [["", "Fitness", "Evaluations", "Paper's fitness", "Paper's evaluations", ""]]
    for cell in cells:
        paper = [cell.paper_fitness or "", f"{cell.paper_evaluations or 0:,}", "exact" * cell.exact]
        rows.append([cell.function, f"{cell.fitness:.9g}", f"{cell.evaluations:,}", *paper])
    ours = sum(cell.evaluations for cell in cells)
    theirs = sum(cell.paper_evaluations or 0 for cell in cells)
    rows.append(["Total", "", f"{ours:,}", "", f"{theirs:,}", ""])
    print_table(rows if theirs else [row[:3] for row in rows])
    print()


def _save(columns: dict[str, list[StudyCell]], out: Path) -> None:
    cells = [cell for column in columns.values() for cell in column]
    table: dict[str, Any] = {"scheme": [s for s, column in columns.items() for _ in column]}
    table |= {
        n: [getattr(cell, n) for cell in cells] for n in ("function", "fitness", "evaluations")
    }
    table["paper_fitness"] = [float(cell.paper_fitness or math.nan) for cell in cells]
    table["paper_evaluations"] = [str(cell.paper_evaluations or math.nan) for cell in cells]
    table["exact"] = [cell.exact for cell in cells]
    write_table(out / "table.tsv", table)
    if not can_plot():
        complain(HOW_TO_GET_PLOTS)
    elif _BASELINE not in columns or len(columns) == 1:
        complain(f"the figures compare other schemes with {_BASELINE}, so --schemes needs both")
    else:
        for scheme in columns.keys() - {_BASELINE}:
            name = scheme.rpartition(":")[2]
            draw = partial(_draw_gain, columns[_BASELINE], columns[scheme], name)
            save_figure(out / f"{name}.png", draw, width=9)


def _draw_gain(baseline: list[StudyCell], cells: list[StudyCell], scheme: str, ax: Axes) -> Axes:
    pairs = list(zip(cells, baseline, strict=True))
    names = [cell.function for cell in cells]
    gains = [1 - cell.evaluations / base.evaluations for cell, base in pairs]
    ax.bar(names, gains, color=BLUE, label="Recomputed")
    published = [
        1 - cell.paper_evaluations / base.paper_evaluations
        for cell, base in pairs
        if cell.paper_evaluations and base.paper_evaluations
    ]
    if published:
        ax.plot(names, published, "D", color="black", mfc="white", ms=5, label="Published")
        ax.legend(frameon=False, loc="lower right")
    ax.axhline(0, color="black", linewidth=0.8)
    ax.tick_params(axis="x", labelsize="small")
    title = f"Convergence speed of {scheme} retrieval against {_BASELINE}"
    return finish(ax, title, "Function", "Share of evaluations saved (above 0 is better)")
