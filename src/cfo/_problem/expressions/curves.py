"""Functions of a curve: an array of values over a grid."""

import math
from typing import Any

import numpy as np

_HAIR = 1e-9  # of a grid's span, by which a solver's last step may fall short


def interp(at: Any, grid: Any, values: Any) -> Any:
    """Interpolate a curve by straight lines, and never beyond its ends. NaN gives NaN."""
    grid, values = _curve(grid, values)
    steps = np.diff(grid)
    places = np.atleast_1d(_real(at))
    if (steps <= 0).all():
        grid = grid[::-1]
        values = values[::-1]
    elif not (steps >= 0).all():
        raise ValueError("its grid, the second argument, must rise or fall all the way")
    low, high = grid[[0, -1]].tolist()
    slack = _HAIR * (high - low)
    is_gap = np.isnan(places)
    places = np.where(is_gap, low, places)
    is_beyond = ~((low - slack <= places) & (places <= high + slack))
    if is_beyond.any():
        raise ValueError(
            f"{places[is_beyond][0]:.10g} lies beyond its grid, from {low:.10g} to {high:.10g}"
        )
    places = places.clip(low, high)
    left = np.searchsorted(grid, places, "right") - 1
    right = np.where(grid[left] == places, left, left + 1)
    shares = (places - grid[left]) / np.where(left == right, 1, grid[right] - grid[left])
    found = values[left].copy()
    for part, whole in zip(_parts(found), _parts(values), strict=True):
        part += shares * (whole[right] - whole[left])
    found[is_gap] = np.nan
    if np.ndim(at):
        return found
    return found.item()


def turn_per_step(at: Any, grid: Any, values: Any) -> float:
    """Find a complex curve's median change of phase from one point to the next, in degrees.

    It is 0 if `interp` would read the curve only at its own points.
    """
    grid, values = _curve(grid, values)
    if len(values) < 2:
        return 0.0
    order = np.argsort(grid, kind="stable")
    places = np.interp(np.atleast_1d(at), grid[order], np.arange(len(grid)))
    is_between_points = np.abs(places - places.round()) > 0.02
    if not is_between_points.any():
        return 0.0
    turns = np.abs(np.angle(values[1:] * values[:-1].conj(), deg=True))
    return float(np.sort(turns)[(len(turns) - 1) // 2])


def trapz(values: Any, grid: Any = None) -> Any:
    """Integrate a curve by the trapezoidal rule. Without a grid, the values are 1 apart."""
    if grid is None:
        grid = np.arange(np.size(values), dtype=float)
    grid, values = _curve(grid, values)
    areas = [
        math.fsum((np.diff(grid) * (part[1:] + part[:-1]) / 2).tolist()) for part in _parts(values)
    ]
    if len(areas) > 1:
        return complex(*areas)
    return areas[0]


def crossing(grid: object, values: object, level: object, index: object = 0.0) -> float:
    """Find the place at which the curve reaches `level`. Its first crossing has the index 0."""
    grid, gaps = _curve(grid, _real(values) - _real(level))
    if type(index) is not float or not index.is_integer():
        raise TypeError(f"the index of a crossing must be a whole number, got {index!r}")
    if np.isnan(gaps).any():
        raise ValueError("the curve has NaN in it")
    signs = np.sign(gaps)
    ends = np.flatnonzero(np.r_[signs[0] == 0, (signs[:-1] != 0) & (signs[1:] != signs[:-1])])
    if not -len(ends) <= index < len(ends):
        if len(ends):
            count = f"has only {len(ends)} of these crossings"
        else:
            count = "never reaches that level"
        raise ValueError(f"the curve {count}")
    end = ends[int(index)]
    if not gaps[end]:
        return float(grid[end])
    return float(grid[end] - (grid[end] - grid[end - 1]) * gaps[end] / (gaps[end] - gaps[end - 1]))


def _curve(grid: Any, values: Any) -> tuple[Any, Any]:
    """Check that a grid is real and has a value at each place. Return both as arrays."""
    grid = np.atleast_1d(_real(grid))
    values = np.atleast_1d(values)
    if len(grid) != len(values):
        raise TypeError(f"it needs a value for each of {len(grid)} places, got {len(values)}")
    if not len(grid):
        raise ValueError("there are no values")
    return grid, values


def _real(numbers: Any) -> Any:
    if np.iscomplexobj(numbers):
        raise TypeError("it needs real numbers there. Take abs(), real() or imag()")
    return numbers


def _parts(values: Any) -> list[Any]:
    """List the real and imaginary parts of complex values, or else the values alone."""
    if np.iscomplexobj(values):
        return [values.real, values.imag]
    return [values]
