"""The published algorithm in plain Python, stated from the paper with nothing optimized.

It keeps every position of every step, as the listing does. `real` is the number type.
"""

import numpy as np


def length(vector):
    total = 0
    for entry in vector:
        total = total + entry * entry
    return np.sqrt(total)


def pull_on(p, probes, fitness, alpha=1, beta=1):
    total = 0 * probes[p]
    for other, mass in zip(probes, fitness - fitness[p], strict=True):
        distance = length(other - probes[p])
        if mass > 0 and distance != 0:
            total = total + ((other - probes[p]) * mass**alpha) / distance**beta
    return total


def outside(point, low, high):
    return bool((point < low).any() or (point > high).any())


def by_coordinate(point, origin, low, high, frep):
    point = np.where(point < low, np.maximum(low + frep * (origin - low), low), point)
    return np.where(point > high, np.minimum(high - frep * (high - origin), high), point)


def by_direction(point, origin, pull, low, high, frep, least):
    real, move = point.dtype.type, point - origin
    etas = [
        real(0) if abs(move[i]) <= real(least) else (wall[i] - origin[i]) / move[i]
        for i in range(len(point))
        for wall in (low, high)
    ]
    dmax = min(eta for eta in etas if eta >= 0) * length(move)
    return origin + ((frep * dmax) * pull) / length(pull) if dmax else origin


def by_truncation(point, origin, low, high, frep):
    move = point - origin
    ahead = np.where(move > 0, high, low)
    eta = min((ahead[i] - origin[i]) / move[i] for i in np.flatnonzero(move))
    return np.clip(origin + (frep * eta) * move, low, high)


def by_reflection(point, low, high):
    travel = np.fmod(abs(point - low), 2 * (high - low))
    folded = np.clip(low + np.minimum(travel, 2 * (high - low) - travel), low, high)
    return np.where((point < low) | (point > high), folded, point)


def retrieve(scheme, path, pulls, low, high, frep, least="1e-10"):
    """Change the last entries of `path` in place. `pulls` led to the last."""
    now, previous = path[-1], path[-2]
    for p in range(len(now)):
        if scheme == "coordinate":
            now[p] = by_coordinate(now[p], previous[p], low, high, frep)
        elif not outside(now[p], low, high):
            continue
        elif scheme == "reflect":
            now[p] = by_reflection(now[p], low, high)
        elif outside(previous[p], low, high):
            previous[p] = by_coordinate(previous[p], path[-3][p], low, high, frep)
            now[p] = by_coordinate(now[p], previous[p], low, high, frep)
        elif scheme == "truncate":
            now[p] = by_truncation(now[p], previous[p], low, high, frep)
        else:
            now[p] = by_direction(now[p], previous[p], pulls[p], low, high, frep, least)


def run(
    func,
    bounds,
    per_line,
    tenths,
    retrieval,
    shrink_every,
    steps=1000,
    exponents=(1, 1),
    least="1e-10",
):
    """Every evaluated point of one run in 80 bits, in order."""
    real = np.longdouble
    low, high = np.array(bounds, real).T
    dims = len(low)
    probes = np.tile(low + (real(tenths) / 10) * (high - low), (dims * per_line, 1))
    for i in range(dims):
        for k in range(per_line):
            spot = low[i] + k * ((high[i] - low[i]) / (per_line - 1))
            probes[i * per_line + k, i] = min(spot, high[i])
    path, evaluated = [probes], [probes.copy()]
    fitness = [np.array([func(x) for x in probes])]
    pulls, frep = 0 * probes, real("0.5")
    for step in range(1, steps + 1):
        scheme = retrieval
        if retrieval == "alternating":
            scheme = "coordinate" if step % 2 else "directional"
        path.append(path[-1] + pulls)
        retrieve(scheme, path, pulls, low, high, frep, least)
        evaluated.append(path[-1].copy())
        fitness.append(np.array([func(x) for x in path[-1]]))
        earlier_pulls = pulls
        pulls = np.array(
            [pull_on(p, path[-1], fitness[-1], *exponents) for p in range(len(probes))]
        )
        frep = frep + real("0.1")
        if frep > 1:
            frep = real("0.05")
        if step >= 20 and step % shrink_every == 0:
            _, when, who = max(
                (m, j, p) for j, row in enumerate(fitness) for p, m in enumerate(row)
            )
            low, high = low + (path[when][who] - low) / 2, high - (high - path[when][who]) / 2
            retrieve(scheme, path, earlier_pulls, low, high, frep, least)
        bests = [row.max() for row in fitness[-25:]]
        if step >= 35 and abs(sum(bests) / 25 - bests[-1]) <= real("1e-6"):
            break
    return np.concatenate(evaluated)
