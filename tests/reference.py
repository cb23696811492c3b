"""The published algorithm in plain Python, stated from the paper with nothing optimized.

It keeps every position of every step, as the listing does. `real` is the number type.
"""

import numpy as np


def length(vector):
    total = 0
    for entry in vector:
        total = total + entry * entry
    return np.sqrt(total)


def power(base, exponent):
    """The C library's `pow` can miss a square's last bit."""
    return base * base if exponent == 2 else base**exponent


def pull_on(p, probes, fitness, alpha=1, beta=1):
    total = 0 * probes[p]
    for other, mass in zip(probes, fitness - fitness[p], strict=True):
        distance = length(other - probes[p])
        if mass > 0 and distance != 0:
            total = total + ((other - probes[p]) * power(mass, alpha)) / power(distance, beta)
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


def earlier_form(func, bounds, probes, steps, gravity=2, time_step=1, alpha=2, beta=2):
    """The positions by step, with Frep at 0.5 and no shrinking, in the precision of `probes`."""
    low, high = np.array(bounds, probes.dtype).T
    path, acceleration = [probes], 0 * probes
    for step in range(1, steps + 1):
        moved = path[-1] + acceleration * time_step**2 / 2
        path.append(by_coordinate(moved, path[-1], low, high, 0.5))
        fitness = np.array([func(x) for x in path[-1]])
        pulls = [pull_on(p, path[-1], fitness, alpha, beta) for p in range(len(probes))]
        acceleration = (gravity(step) if callable(gravity) else gravity) * np.array(pulls)
    return np.array(path)


def old_run(func, bounds, per_line, tenths, retrieval, is_earlier, steps):
    """Every point of one run in which NaN spreads, number by number. NaN is below everything."""
    real = np.longdouble
    low, high = np.array(bounds, real).T
    start = run(lambda x: real(0), bounds, per_line, tenths, "coordinate", 10, steps=0)
    path, evaluated, values, frep = [start], [], [], real("0.5")

    def evaluate():
        evaluated.append(path[-1].copy())
        values.append([real("nan") if np.isnan(x).any() else func(x) for x in path[-1]])

    def pull(p):
        total = 0 * low
        for k, other in enumerate(path[-1]):
            distance, gap = length(other - path[-1][p]), values[-1][k] - values[-1][p]
            if k != p and (is_earlier or distance != 0):
                total = total + ((other - path[-1][p]) * ((1 if gap >= 0 else 0) * gap)) / distance
        return total

    def back_in(point, origin):
        below = np.where(np.isnan(point), -np.inf, point)
        return by_coordinate(below, origin, low, high, frep)

    def bring_back(step, pulls):
        now, previous = path[-1], path[-2]
        is_directional = retrieval == "directional" or (
            retrieval == "alternating" and step % 2 == 0
        )
        for p in range(len(now)):
            is_out, was_out = (
                np.isnan(x).any() or outside(x, low, high) for x in (now[p], previous[p])
            )
            if is_directional and is_out and not was_out:
                move = now[p] - previous[p]
                etas = np.where(
                    abs(move) > real("1e-10"), (np.array([low, high]) - previous[p]) / move, 0
                )
                dmax = etas[etas >= 0].min() * length(move)
                now[p] = previous[p] + ((frep * dmax) * pulls[p]) / length(pulls[p])
                continue
            if is_directional and is_out:
                previous[p] = back_in(previous[p], path[-3][p])
            now[p] = back_in(now[p], previous[p])

    def best_of(step):
        best = np.ravel(values)[len(start) + step - 1] if is_earlier else real("-1e4200")
        for value in values[step]:
            best = value if value >= best else best
        return best

    evaluate()
    pulls = 0 * start
    for step in range(1, steps + 1):
        path.append(path[-1] + pulls)
        bring_back(step, pulls)
        evaluate()
        earlier_pulls, pulls = pulls, np.array([pull(p) for p in range(len(start))])
        frep = frep + real("0.1") if frep + real("0.1") <= 1 else real("0.05")
        if step >= 20 and step % 10 == 0:
            runs = ((m, j, p) for j, row in enumerate(values) for p, m in enumerate(row))
            _, when, who = max(one for one in runs if one[0] > -np.inf)
            low, high = low + (path[when][who] - low) / 2, high - (high - path[when][who]) / 2
            bring_back(step, earlier_pulls)
        if step >= 35:
            bests = [best_of(k) for k in range(step - 24, step + 1)]
            if not abs(sum(bests) / 25 - bests[-1]) > real("1e-6"):
                break
    return np.concatenate(evaluated)
