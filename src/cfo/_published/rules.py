"""The constants that all runs of a sweep share."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from cfo._core import Scheme
from cfo._types import Array

# The scheme on even steps, and on odd ones.
RETRIEVALS = {
    "coordinate": (Scheme.COORDINATE, Scheme.COORDINATE),
    "directional": (Scheme.DIRECTIONAL, Scheme.DIRECTIONAL),
    "alternating": (Scheme.DIRECTIONAL, Scheme.COORDINATE),
    "truncate": (Scheme.TRUNCATE, Scheme.TRUNCATE),
    "reflect": (Scheme.REFLECT, Scheme.REFLECT),
}
PROGRAMS = ("printed", "earlier")
LISTED_RETRIEVALS = ("coordinate", "directional", "alternating")  # those that the programs have


@dataclass(frozen=True, kw_only=True)
class Rules:
    """Checked settings. The real numbers among them are in the run's precision."""

    even_scheme: Scheme
    odd_scheme: Scheme
    custom_retrieval: Callable[[Array, Array, Array, Array, float], None] | None
    program: str | None
    min_move: float
    max_steps: int
    shrink_every: int
    alpha: float
    beta: float
    move_factors: Array  # by step: gravity * time_step**2 / 2, which equations (1) and (2) share
    frep_cycle: Array
    frep_restart: int
    saturation_window: int
    saturation_tolerance: float
    keep_trajectories: bool
    variant: int


def default_probes_per_dimension(dims: int) -> range:
    """Return the listing's schedule, which spends fewer probes on each of many dimensions."""
    schedule = {6: 14, 10: 12, 15: 10, 20: 8, 30: 6}
    most = next((most for limit, most in schedule.items() if dims <= limit), 4)
    return range(2, most + 1, 2)


def constant(value: float, dtype: np.dtype[Any]) -> Any:
    """Return the decimal that was typed, in the given precision: 0.1 is the listing's 0.1##."""
    return dtype.type(repr(float(value)))


def frep_cycle(
    start: float, step: float, least: float, steps: int, dtype: np.dtype[Any]
) -> tuple[Array, int]:
    """List Frep's values in order, with the index to go back to after the last.

    Whether a sum near 1 wraps depends on its rounding, so the listing's 80-bit sums are reproduced
    exactly, in fractions, for both precisions and on every platform.
    """
    first, increment, floor = (_to_80_bits(Fraction(repr(float(x)))) for x in (start, step, least))
    order: dict[Fraction, int] = {}
    frep = first
    while frep not in order and len(order) <= steps:
        order[frep] = len(order)
        frep = _to_80_bits(frep + increment)
        if frep > 1:
            frep = floor
    if dtype == np.float64:
        values = [float(value) for value in order]
    else:
        values = [dtype.type(value.numerator) / dtype.type(value.denominator) for value in order]
    return np.array(values, dtype), order.get(frep, 0)


def _to_80_bits(value: Fraction) -> Fraction:
    """Round to the 64 significant bits of extended precision."""
    scale = Fraction(2) ** (64 - value.numerator.bit_length() + value.denominator.bit_length())
    if value * scale >= 2**64:
        scale /= 2
    return round(value * scale) / scale
