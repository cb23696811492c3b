"""The options of `minimize` and `maximize`, for editors and type checkers."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypedDict

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from numpy.typing import ArrayLike

    from cfo._published.estimator import Probes, Retrieval
    from cfo._result import Result
    from cfo._store.journal.writer import Journal


class Keywords(TypedDict, total=False):
    """The keywords of `fit`, then of both optimizers, of the hybrid alone, and of CFO alone."""

    value: str | Sequence[str] | Mapping[str, str] | None
    constraints: Any
    x0: Any
    args: Any
    integrality: ArrayLike | None
    known: Any
    cases: Mapping[str, Any] | None
    over_cases: str | None
    tolerances: Mapping[str, Any] | None
    min_yield: float | None
    data: Mapping[str, Any] | None
    residuals: str | Sequence[str] | None
    absolute_sigma: bool | None

    max_evaluations: int | None
    max_time: float | None
    target: float | None
    patience: int | None
    journal: str | os.PathLike[str] | Journal | None
    on_error: str
    n_jobs: int | None
    executor: Executor | None
    vectorized: bool
    cache: bool
    callback: Callable[[Result], Any] | None
    progress: bool

    batch_size: int | None
    noisy: bool
    asynchronous: bool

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
