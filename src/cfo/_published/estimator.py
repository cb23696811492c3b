"""The estimator for the published algorithm."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from cfo import _checks as checks
from cfo._core import vector_variants
from cfo._errors import Text, about, refusal
from cfo._estimators.base import Optimizer, with_shared_docs
from cfo._problem.problem import Problem
from cfo._problem.space import Space, keeping_nan
from cfo._public import public
from cfo._published import rules
from cfo._published.custom_retrieval import retrieve_with
from cfo._published.fast_paths import take_fast_path
from cfo._published.initial_probes import CLASSIC_PROBES_PER_DIMENSION, plan_runs, uses_lines
from cfo._published.sweep import Sweep
from cfo._result import Result
from cfo._store.journal.encoding import has_extended_precision
from cfo._study.domain import ProblemDomain
from cfo._types import Array

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from cfo._store.journal.writer import Journal

Retrieval: TypeAlias = Callable[[Array, Array, Array, Array, float], ArrayLike]
Probes: TypeAlias = str | Array | Sequence[Sequence[Any] | Array | Mapping[str, Any]]

_MAX_STEPS = 1_000_000
_NEVER = _MAX_STEPS + 1  # as an interval or a window


@public
@with_shared_docs
class CFOptimizer(Optimizer[Sweep]):
    """Formato's Central Force Optimization, as published.

    With no arguments it is Fig. 2 of the paper without directional information. It makes one
    run for each number of probes and each gamma, and returns the best point of all. For one plain
    run of the earlier equations, use `classic`. For the PowerBASIC listing, use `legacy`.

    It also has the options of both optimizers, such as `maximize`, `max_evaluations` and `journal`.

    Parameters
    ----------
    retrieval
        How a probe that left the box comes back: "coordinate", "directional", "alternating",
        "truncate", "reflect", or `f(position, previous, lower, upper, frep) -> position`.
    min_move
        Directional retrieval leaves a probe in place if any coordinate moves this much or less.
        The default is the listing's. Table 1's directional column needs 0.
    shrink_every
        From step 20 on, halve the box this often. More steps explore longer; None never shrinks.
    precision
        "double", or "extended" for the listing's 80-bit arithmetic. The model then gets
        `np.longdouble`, and its value is kept in full. A native `double` function gets it rounded.
    program
        "printed" or "earlier" lets NaN and infinity spread as that version of the PowerBASIC
        program did, to get its numbers back. It needs one of the paper's three retrieval schemes.
        With None, a failed probe is just the lightest.
    initial_probes
        "lines" along the axes, as in the listing. "diagonal" spaces them evenly from the lower
        corner to the upper one. "grid" has the same number along each axis, walls included. Or
        a row for each probe, written like `x0`. Any but "lines" makes one run, and no sweep.
    n_probes
        How many, for "diagonal" and "grid". A grid has k**n in n variables, such as 64 in three.
        None is four for each variable, or the smallest grid that has as many.
    probes_per_dimension
        The probes on each line, one number or several. More cover the box better and cost more.
        None is the listing's 2, 4, ... up to 14 in few dimensions and 4 in many.
    gammas
        Where the probe lines cross on the diagonal, from 0 to 1. None is 0, 0.1, ... 1.
    max_steps
        The last step of a run that does not saturate.
    alpha, beta
        The exponents of mass and distance. A larger alpha favours the best probes, a larger
        beta the nearest.
    gravity, time_step
        G and delta t. A move is `gravity * time_step**2 / 2` times the sum of the pulls, and a
        negative gravity repels. A function `gravity(j)` scales the acceleration of step `j`. It
        is called before the search, for each step from 1 to `max_steps - 1`.
    frep_start, frep_step, frep_min
        The repositioning factor Frep: its first value, its increment in each step, and what follows
        a value above 1. Near 0 it puts a retrieved coordinate by the bound.
    saturation_window, saturation_tolerance
        A run ends when a step's best is within the tolerance, in the objective's units, of the
        window's mean. A longer window or a smaller tolerance makes runs longer. With a window
        of None, a run makes all its steps.
    keep_trajectories
        Keep every position of the best run in `trajectories_`.

    Attributes
    ----------
    runs_
        A row for each run of CFO, which has many evaluations: `probes_per_dimension`, `gamma`,
        `steps`, `evaluations`, `best_fitness`, `constraint_violation` and `saturated`. Without
        probe lines, the first two are 0 and NaN. Repeats that the cache answered are counted.
    history_
        A row for each step of the best run: `step`, the `best_fitness` so far and its
        `constraint_violation`, the step's own `step_fitness` and `best_probe`, the other probes'
        `mean_distance` to it as a share of the diagonal, and the box's `lower` and `upper`.
    trajectories_
        With `keep_trajectories`, the best run's positions by step, probe and variable.
    """

    retrieval: str | Retrieval
    min_move: float
    shrink_every: int | None
    precision: str
    program: str | None
    initial_probes: Probes
    n_probes: int | None
    probes_per_dimension: int | Sequence[int] | None
    gammas: float | Sequence[float] | None
    max_steps: int
    alpha: float
    beta: float
    gravity: float | Callable[[int], float]
    time_step: float
    frep_start: float
    frep_step: float
    frep_min: float
    saturation_window: int | None
    saturation_tolerance: float
    keep_trajectories: bool

    trajectories_: Array | None

    def __init__(
        self,
        *,
        retrieval: str | Retrieval = "coordinate",
        min_move: float = 1e-10,
        shrink_every: int | None = 10,
        precision: str = "double",
        program: str | None = None,
        initial_probes: Probes = "lines",
        n_probes: int | None = None,
        probes_per_dimension: int | Sequence[int] | None = None,
        gammas: float | Sequence[float] | None = None,
        max_steps: int = 1000,
        alpha: float = 1.0,
        beta: float = 1.0,
        gravity: float | Callable[[int], float] = 2.0,
        time_step: float = 1.0,
        frep_start: float = 0.5,
        frep_step: float = 0.1,
        frep_min: float = 0.05,
        saturation_window: int | None = 25,
        saturation_tolerance: float = 1e-6,
        keep_trajectories: bool = False,
        maximize: bool = True,
        max_evaluations: int | None = None,
        max_time: float | None = None,
        target: float | None = None,
        patience: int | None = None,
        vectorized: bool = False,
        n_jobs: int | None = None,
        executor: Executor | None = None,
        cache: bool = False,
        journal: str | os.PathLike[str] | Journal | None = None,
        on_error: str = "raise",
        callback: Callable[[Result], Any] | None = None,
        progress: bool = False,
    ) -> None:
        self._store(locals())

    @classmethod
    def legacy(cls, **overrides: Any) -> Self:
        """Make the sweep of the PowerBASIC listing.

        It has alternating retrieval, a shrink every 20 steps, and 80-bit arithmetic.
        """
        listing = {"retrieval": "alternating", "shrink_every": 20, "precision": "extended"}
        return cls(**{**listing, **overrides})

    @classmethod
    def classic(cls, **overrides: Any) -> Self:
        """Make one plain run of the earlier form of the equations.

        It has `alpha=2` and `beta=2`, Frep fixed at 0.5, no shrinking, no saturation and 100
        steps. Unless you give `initial_probes`, lines through the centre have four probes each.
        """
        options: dict[str, Any] = {
            "alpha": 2.0,
            "beta": 2.0,
            "frep_step": 0.0,
            "shrink_every": None,
            "saturation_window": None,
            "max_steps": 100,
        }
        if uses_lines(overrides.get("initial_probes", "lines")):
            options["probes_per_dimension"] = CLASSIC_PROBES_PER_DIMENSION
            options["gammas"] = 0.5
        return cls(**(options | overrides))

    _fast_path = staticmethod(take_fast_path)  # type: ignore[assignment]

    def _dtype(self) -> np.dtype[Any]:
        if checks.choice("precision", self.precision, ("double", "extended")) == "double":
            return np.dtype(np.float64)
        if not has_extended_precision():
            text = (
                "precision must be 'double' on this platform, got 'extended': it has no 80-bit "
                "type. {}, whose last digits differ from the old program's. Linux and macOS on "
                "x86-64 have such a type, and so has WSL on Windows."
            )
            message = Text(
                text.format("Pass precision='double'"), text.format("Add --precision double")
            )
            raise refusal("precision", message)
        return np.dtype(np.longdouble)

    def _search(self, problem: Problem) -> Sweep:
        domain = ProblemDomain(problem)
        if domain.goals:
            raise refusal(
                "value",
                "value must be one goal for the published method, whose probes have one fitness, "
                f"got {domain.goals}. Use the hybrid method.",
            )
        if domain.tolerances:
            name = "min_yield" if domain.min_yield else "tolerances"
            message = (
                f"{name} must be None for the "
                "published method, whose designs depend on their values alone. Use the hybrid "
                "method. To measure any design's yield, use analyze."
            )
            raise refusal(name, message)
        plan = plan_runs(
            problem.design_space,
            initial_probes=self.initial_probes,
            n_probes=self.n_probes,
            probes_per_dimension=self.probes_per_dimension,
            gammas=self.gammas,
        )
        return Sweep(self._rules(domain.lower.dtype), domain, plan)

    def _rules(self, dtype: np.dtype[Any]) -> rules.Rules:
        """Check the options of the time step, and convert them to the run's precision."""

        def constant(name: str) -> Any:
            return rules.constant(checks.real(name, getattr(self, name), 0), dtype)

        if callable(self.retrieval):
            name = "coordinate"
        else:
            name = self.retrieval
        even, odd = rules.RETRIEVALS[
            checks.choice("retrieval", name, rules.RETRIEVALS, " or a function")
        ]
        if self.program is not None:
            checks.choice("program", self.program, rules.PROGRAMS, " or None")
            with about("retrieval"):
                checks.choice("retrieval, with a program,", self.retrieval, rules.LISTED_RETRIEVALS)
        steps = checks.integer("max_steps", self.max_steps, 0, _MAX_STEPS)
        shrink_every = window = _NEVER
        if self.shrink_every is not None:
            shrink_every = min(checks.integer("shrink_every", self.shrink_every, 1), _NEVER)
        if self.saturation_window is not None:
            window = checks.integer("saturation_window", self.saturation_window, 1, _MAX_STEPS)
        cycle, restart = rules.frep_cycle(
            checks.real("frep_start", self.frep_start, 0, 1, above=True),
            checks.real("frep_step", self.frep_step, 0, 1),
            checks.real("frep_min", self.frep_min, 0, 1, above=True),
            steps,
            dtype,
        )
        custom_retrieval = None
        if callable(self.retrieval):
            custom_retrieval = partial(retrieve_with, self.retrieval)
        return rules.Rules(
            even_scheme=even,
            odd_scheme=odd,
            custom_retrieval=custom_retrieval,
            program=self.program,
            min_move=constant("min_move"),
            max_steps=steps,
            shrink_every=shrink_every,
            alpha=constant("alpha"),
            beta=constant("beta"),
            move_factors=self._move_factors(steps, dtype),
            frep_cycle=cycle,
            frep_restart=restart,
            saturation_window=window,
            saturation_tolerance=constant("saturation_tolerance"),
            keep_trajectories=checks.flag("keep_trajectories", self.keep_trajectories),
            variant=len(vector_variants()) - 1,
        )

    def _move_factors(self, steps: int, dtype: np.dtype[Any]) -> Array:
        """Work out gravity * time_step**2 / 2 for each step. The first and last never use it."""
        time_step = rules.constant(checks.real("time_step", self.time_step, 0, above=True), dtype)
        gravities = np.zeros(steps + 1, dtype)
        if callable(self.gravity):
            for step in range(1, steps):
                gravity = checks.real(f"gravity({step})", self.gravity(step))
                gravities[step] = rules.constant(gravity, dtype)
        else:
            gravities[:] = rules.constant(checks.real("gravity", self.gravity), dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            factors: Array = gravities * (time_step * time_step) / 2
        if not np.isfinite(factors).all():
            raise refusal(
                "gravity",
                f"gravity * time_step**2 must be a finite number, got gravity={self.gravity!r} "
                f"and time_step={self.time_step!r}",
            )
        return factors

    def _report(self, search: Sweep, space: Space) -> None:
        self.runs_, run = search.summary()
        self.trajectories_ = None
        if run is not None and run.trajectory is not None:
            self.trajectories_ = keeping_nan(space.expand, np.array(run.trajectory))
        real = space.lower.dtype
        bound = (space.lower.dtype, space.lower.shape)
        columns = [
            ("step", np.int64),
            ("best_fitness", real),
            ("constraint_violation", np.float64),
            ("step_fitness", real),
            ("best_probe", np.int64),
            ("mean_distance", np.float64),
            ("lower", bound),
            ("upper", bound),
        ]
        if not run:
            self.history_ = np.zeros(0, columns)
            return
        self.history_ = np.zeros(run.recorded, columns)
        for name, column in run.history().items():
            if column.ndim == 2:
                self.history_[name] = keeping_nan(space.expand, column)
            else:
                self.history_[name] = column
