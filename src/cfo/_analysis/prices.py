"""What each limit and bound costs: the Lagrange multipliers of the problem's linear model."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from cfo._analysis.differences import Differences
from cfo._analysis.readings import COST, GROUP, LIMIT, Key, Reader, lined_up
from cfo._hybrid.linalg.qp import ball_step
from cfo._types import Array

BOUND = "bound"  # a key's first part, before the variable's place and whether it is the upper one
_REACH = 0.01  # of the variables' sizes. A limit within it may be active.
_TOUCHING = 1e-5


class Multipliers(NamedTuple):
    """By how much the cost falls for each unit by which a limit is loosened.

    `unexplained` is the share of the cost's slope that they do not balance. At an optimum it is 0.
    """

    by_limit: dict[Key, float]
    unexplained: float
    are_unique: bool = True


def multipliers(reader: Reader, differences: Differences, moving: Array) -> Multipliers | None:
    """Find the Lagrange multipliers at the centre, or return None if they cannot be found.

    The `moving` variables adapt to a limit, and the others stay.
    """
    groups = [key for key in reader.centre.numbers if key[0] == GROUP] or [(COST,)]
    keys: list[Key] = []
    normals = list[Array]()
    room = list[Array]()
    gradient = np.zeros(len(moving))
    for key in [*groups, *(key for key in reader.centre.numbers if key[0] == LIMIT)]:
        levels, (slopes, _, _) = differences.slopes(key)
        slopes = np.nan_to_num(slopes[moving].T)
        if key in groups:
            gradient = gradient + slopes[levels.argmax()]
            levels = levels - levels.max()
        keys += [key] * len(levels)
        normals.append(slopes)
        room.append(np.maximum(-np.nan_to_num(levels, nan=-np.inf), 0))
    for own, k in enumerate(moving.tolist()):
        scale = differences.scales[k]
        size = differences.sizes[k]
        value = reader.centre.design[differences.columns[k]]
        keys += [(BOUND, k, True), (BOUND, k, False)]
        normals.append(np.outer([size, -size], np.eye(1, len(moving), own)))
        room.append(np.array([scale.high - value, value - scale.low]))
    pull = float(np.linalg.norm(gradient))
    if not pull:
        return Multipliers({}, 0.0)
    table = np.concatenate(normals)
    heights = np.array([[-pull * (key == group) for group in groups] for key in keys])
    solved = _balance(np.hstack([table, heights]), np.concatenate(room), len(moving))
    if solved is None:
        return None
    weights = solved[0]
    factor = pull * _cost_per_term(reader, differences, groups)
    found: dict[Key, float] = {}
    for row in np.flatnonzero(weights).tolist():
        if keys[row] not in groups:
            found[keys[row]] = found.get(keys[row], 0.0) + float(weights[row] * factor)
    is_reached = np.concatenate(room) <= _TOUCHING * np.linalg.norm(table, axis=1)
    by_limit = defaultdict[Key, list[int]](list)
    for row in np.flatnonzero(is_reached & table.any(axis=1)).tolist():
        if keys[row] not in groups:
            by_limit[keys[row][:2]].append(row)
    together = [row for rows in by_limit.values() for row in rows]
    overlap = sum(_rank(table[rows]) for rows in by_limit.values()) - _rank(table[together])
    return Multipliers(found, solved[1], not (found and overlap))


def _rank(rows: Array) -> int:
    unit = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    if not len(rows):
        return 0
    return int(np.linalg.matrix_rank(unit, 0.01))


def _balance(normals: Array, room: Array, count: int) -> tuple[Array, float] | None:
    """Find weights for the rows that balance the cost's slope, and the share that is left over.

    A short step downhill finds the rows that are in its way. They then count as reached. The
    columns beyond `count` are the heights of the groups, whose sum is the cost.
    """
    lengths = np.linalg.norm(normals, axis=1)
    rows = np.flatnonzero(room < 2 * _REACH * lengths)
    is_height = np.arange(normals.shape[1]) >= count
    hessian = np.diag(np.where(is_height, 1e-6, 1.0))
    gradient = is_height.astype(float)
    for distance in (room / _REACH + 1e-10 * lengths, 1e-10 * lengths):
        unit = normals[rows] / lengths[rows, None]
        solved = ball_step(hessian, gradient, unit, distance[rows] / lengths[rows], 1e9, count)
        if solved is None:
            return None
        weights = np.zeros(len(room))
        weights[rows] = solved[1] / lengths[rows]
        is_needed = (solved[1] > 0) | (room[rows] <= _TOUCHING * lengths[rows])
        rows = rows[is_needed]
        step = solved[0][:count]
    weights[weights * lengths < 1e-10] = 0
    return weights, float(np.linalg.norm(step))


def _cost_per_term(reader: Reader, differences: Differences, groups: list[Key]) -> float:
    """Estimate the cost's slope by the groups' sum, of which it may be a root or a logarithm."""
    readings = [reader.centre, *(one for some in differences.runs for one in some)]
    total = np.sum([lined_up(readings, key).max(axis=1) for key in groups], axis=0)
    cost = lined_up(readings, (COST,))[:, 0]
    total = np.nan_to_num(total - total[0])
    cost = cost - cost[0]
    if not total.any():
        return 1.0
    return float(cost @ total / (total @ total))
