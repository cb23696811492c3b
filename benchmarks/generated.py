"""Problems with random parameters. Each function draws one from `rng`."""

import numpy as np
from numpy import cos, exp, pi, sin, sqrt
from problems import Problem, radar_code

import cfo


def _rotation(rng, dims):
    return np.linalg.qr(rng.normal(size=(dims, dims)))[0]


def _cube(dims):
    return [(0, 1)] * dims


# Smooth, with a few to twenty basins.


def gaussian_wells(rng, dims):
    count = rng.integers(3, 13)
    centres, depths = rng.uniform(0.05, 0.95, (count, dims)), rng.uniform(1, 3.5, count)
    steepness = exp(rng.uniform(0, 3.6, (count, dims))) * (4 / dims)
    turn = _rotation(rng, dims) if rng.random() < 0.5 else np.eye(dims)
    return lambda x: -depths @ exp(-(steepness * ((x - centres) @ turn) ** 2).sum(axis=1))


def narrow_wells(rng, dims):
    count = rng.integers(4, 12)
    centres, widths = rng.uniform(0.05, 0.95, (count, dims)), rng.uniform(1, 8, count)
    scale = 10 ** rng.uniform(2, 3)
    return lambda x: -(1 / (scale * ((x - centres) ** 2).sum(axis=1) + widths)).sum()


def waves(rng, dims):
    """A draw from a Gaussian process, in a bowl."""
    frequencies = rng.normal(size=(30, dims)) * rng.uniform(7, 14) / dims**0.75
    phases, centre = rng.uniform(0, 2 * pi, 30), rng.uniform(0.2, 0.8, dims)
    bowl = rng.uniform(2, 20) / dims
    return lambda x: cos(frequencies @ x + phases).sum() / 4 + bowl * ((x - centre) ** 2).sum() - 2


def double_wells(rng, dims):
    """A polynomial with steep walls."""
    turn, centre = _rotation(rng, dims), rng.uniform(0.4, 0.6, dims)
    scales, tilts = rng.uniform(3.5, 7, dims), rng.uniform(-0.5, 0.5, dims)
    is_double, power = np.arange(dims) < rng.integers(2, 5), rng.integers(1, 3)

    def func(x):
        z = scales * ((x - centre) @ turn)
        return (1 + np.where(is_double, (z * z - 1) ** 2 + tilts * z + 0.6, z * z).sum()) ** power

    return func


def smooth_basins(rng):
    kind, dims = rng.choice([gaussian_wells, narrow_wells, waves, double_wells]), rng.integers(2, 7)
    return Problem(kind.__name__, kind(rng, dims), _cube(dims), np.nan)


def limited_basins(rng):
    """Two wavy constraints, which a random point keeps, cut the box into pieces."""
    given = smooth_basins(rng)
    dims = len(given.bounds)
    inside, limits = rng.random(dims), [waves(rng, dims), waves(rng, dims)]
    levels = np.array([limit(inside) + 0.3 for limit in limits])

    def func(x):
        return given.func(x), [limit(x) for limit in limits] - levels

    return Problem(given.name, func, given.bounds, np.nan, "constrained")


# The worst of many terms, most with several basins.


def sparse_array(rng):
    """The side lobes of a symmetric array, by the places of its elements."""
    dims = rng.integers(4, 13)
    length = dims * rng.uniform(0.55, 0.9)
    u = 2 * pi * np.linspace(0.6 / length, 1, 20 * dims)
    return lambda x: abs(cos(np.outer(u, [*x, length])).mean(axis=1)), [(0.2, length)] * dims


def coating(rng):
    """How far a stack of thin films is from a wanted reflectance, by their thicknesses."""
    dims, colours = rng.integers(4, 11), np.linspace(1, rng.uniform(1.4, 2), 24)
    indices = np.resize([rng.uniform(1.9, 2.4), rng.uniform(1.35, 1.5)], dims)
    wanted = np.interp(colours, colours[[0, -1]], rng.uniform(0, 0.6, 2) * (rng.random() < 0.6))

    def func(x):
        load = np.full(len(colours), 1.52 + 0j)
        for index, t in zip(indices, 1j * np.tan(2 * pi * np.outer(x, 1 / colours)), strict=True):
            load = index * (load + index * t) / (index + load * t)
        return 0.01 + abs(abs((load - 1) / (load + 1)) ** 2 - wanted)

    return func, [(0, rng.uniform(0.6, 1))] * dims


def tones(rng):
    """The misfit of damped tones to a noisy record."""
    count, t = rng.integers(2, 4), np.linspace(0, 1, 60)

    def signal(x):
        size, frequency, damping = x.reshape(3, -1, 1)
        return (size * exp(-damping * t) * sin(2 * pi * frequency * t)).sum(axis=0)

    bounds = [(0, 2)] * count + [(0.5, rng.uniform(4, 8))] * count + [(0, 4)] * count
    record = signal(rng.uniform(*np.transpose(bounds))) + 0.1 * rng.normal(size=len(t))
    return lambda x: abs(signal(x) - record), bounds


def phase_code(rng):
    dims = rng.integers(5, 11)
    return lambda x: 0.1 + radar_code(x), [(0, 2 * pi)] * dims


def coverage(rng):
    """The distances of customers from their nearest depots."""
    customers, count = rng.random((rng.integers(20, 60), 2)), rng.integers(2, 6)

    def func(x):
        return sqrt(((customers[:, None] - x.reshape(-1, 2)) ** 2).sum(axis=2).min(axis=1))

    return func, _cube(2 * count)


def worst_case(rng):
    kind = rng.choice([sparse_array, coating, tones, phase_code, coverage])
    return Problem(kind.__name__, *kind(rng), np.nan, "max")


# Kinked or many-basined values, as one number.


def dispatch(rng):
    """The cost of generators with valve points, over the least that they could run for."""
    dims = rng.integers(5, 14)
    rates, bends, ripples = rng.uniform([7, 0.1, 0.3], [9, 1, 1], (dims + 1, 3)).T
    valves, demand = rng.uniform(6, 16, dims + 1), rng.uniform(0.35, 0.65) * (dims + 1)

    def func(x):
        last = demand - x.sum()
        p = np.append(x, np.clip(last, 0, 1))
        return ((rates - 7) * p + bends * p * p + ripples * abs(sin(valves * p))).sum() + 10 * abs(
            last - p[-1]
        )

    return func, _cube(dims)


def morse_cluster(rng):
    atoms, stiffness = rng.integers(4, 8), rng.uniform(4, 9)
    first, second = np.triu_indices(atoms, 1)

    def func(x):
        places = np.append(np.zeros(3), x).reshape(-1, 3)
        decay = exp(stiffness * (1 - sqrt(((places[first] - places[second]) ** 2).sum(axis=1))))
        return (decay * (decay - 2)).sum()

    return func, [(-rng.uniform(1.3, 2), rng.uniform(1.3, 2))] * (3 * atoms - 3)


def wind_farm(rng):
    """The share of power that turbines lose in each other's wakes."""
    count, angles = rng.integers(4, 8), rng.uniform(0, 2 * pi, 6)
    along, across = np.array([[cos(angles), sin(angles)], [-sin(angles), cos(angles)]])

    def func(x):
        gaps = x.reshape(-1, 1, 2) - x.reshape(1, -1, 2)
        down, side = gaps @ along, gaps @ across
        width = 0.1 + 0.15 * abs(down)
        wakes = (down > 0) * np.maximum(1 - abs(side) / width, 0) * (0.1 / width) ** 2
        return 0.02 + sqrt((wakes**2).sum(axis=1)).mean()

    return func, _cube(2 * count)


def penalized(rng):
    """A truss whose violations are added to its mass."""
    model = truss(rng, int(rng.integers(1, 4)), 2)

    def func(x):
        mass, rows = model.func(x)
        return mass * (1 + 3 * np.maximum(rows, 0).sum())

    return func, model.bounds


def rugged(rng):
    kind = rng.choice([dispatch, morse_cluster, wind_farm, penalized, None, None, None, None])
    if kind:
        return Problem(kind.__name__, *kind(rng), np.nan)
    terms, total = worst_case(rng), rng.choice([np.max, np.max, np.mean])
    if terms.name == "phase_code":  # whose terms come in opposite pairs
        total = np.max
    return Problem(terms.name, lambda x: total(terms.func(x)), terms.bounds, np.nan)


# Many variables.


def one_large_value(rng, dims):
    """Its least value is 0."""
    kind, centre = rng.integers(6), rng.uniform(0.15, 0.85, dims)
    scales = 10 ** (rng.uniform(0.5, 2.5) * rng.random(dims))
    mixing = _rotation(rng, dims) if rng.random() < 0.6 else np.eye(dims)
    name, of = [
        ("ellipsoid", lambda z: (scales * z) @ (scales * z)),
        (
            "valley",
            lambda z: (100 * (4 * z[:-1] ** 2 + 2 * z[:-1] - z[1:]) ** 2 + z[:-1] ** 2).sum(),
        ),
        ("chain", lambda z: (np.diff(z, prepend=0) ** 2).sum() + (z**4).sum()),
        ("saturating", lambda z: np.log1p((scales * z) ** 2 / 10).sum()),
        ("powers", lambda z: sqrt((abs(3 * z) ** np.linspace(2, 6, dims)).sum())),
        ("ripples", lambda z: (z * z * scales + 0.02 * (1 - cos(25 * z))).sum()),
    ][kind]
    return Problem(name, lambda x: of(mixing @ (x - centre)), _cube(dims), 0.0)


def truss(rng, bays, loads):
    """The least mass of a cantilever of five bars a bay, with limits on stress and sag."""
    heights = np.linspace(rng.uniform(1, 2) * bays**0.5, 1, bays + 1)
    nodes = np.array([(k, y * heights[k]) for k in range(bays + 1) for y in (0, 1)], float)
    pairs = ((0, 2), (1, 3), (0, 3), (1, 2), (2, 3))
    bars = np.array([(2 * k + a, 2 * k + b) for k in range(bays) for a, b in pairs])
    spans = nodes[bars[:, 1]] - nodes[bars[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    strains = np.zeros((len(bars), len(nodes), 2))
    for end, sign in ((0, -1), (1, 1)):
        strains[np.arange(len(bars)), bars[:, end]] = sign * spans / lengths[:, None] ** 2
    strains = strains.reshape(len(bars), -1)[:, 4:]
    forces = rng.normal(size=(4 * bays, loads)) * (rng.random((4 * bays, loads)) < 0.3)
    forces[-1] -= 1

    def respond(areas):
        moves = np.linalg.solve(strains.T @ (strains * (areas * lengths)[:, None]), forces)
        return strains @ moves, moves[-1]

    stress, sag = (abs(one).max() * rng.uniform(1.5, 3) for one in respond(np.full(len(bars), 10)))

    def func(areas):
        stresses, sags = respond(areas)
        rows = np.append(stresses / stress, sags / sag)
        return lengths @ areas, np.append(rows, -rows) - 1

    return Problem("truss", func, [(0.1, 10)] * len(bars), np.nan, "constrained")


def stepped_beam(rng, segments):
    """The least volume, with limits on each segment's stresses, proportions and sag."""
    x = np.arange(segments) / segments
    moments = np.array([(1 - x) ** power for power in rng.uniform(1, 2, 2)]) * 25e6
    most = rng.uniform(12, 25), rng.uniform(2, 4)

    def func(z):
        b, h = z.reshape(2, -1)
        sags = (moments / (2e7 * b * h**3 / 12)).cumsum(axis=1).cumsum(axis=1) * (
            500 / segments
        ) ** 2
        rows = 6 * moments / (b * h * h) / 14000, h / b / most[0], sags / most[1]
        return (b * h).mean(), np.concatenate(rows, axis=None) - 1

    return Problem("beam", func, [(1, 5)] * segments + [(5, 100)] * segments, np.nan, "constrained")


def sizing(rng, dims):
    return truss(rng, dims // 5, 2) if rng.random() < 0.5 else stepped_beam(rng, dims // 2)


# Specifications in decibels.

# Written without db, which the first releases lack.
STATEMENTS = {
    "decibels": {
        "value": "max(20 * log10(abs(side)))",
        "constraints": "20 * log10(abs(null)) <= -60",
    },
    "magnitudes": {"value": "max(abs(side))", "constraints": "abs(null) <= 0.001"},
}
E12 = np.array([1, 1.2, 1.5, 1.8, 2.2, 2.7, 3.3, 3.9, 4.7, 5.6, 6.8, 8.2])


def array_with_null(rng, wording, is_complex):
    """The least side lobe by an array's gaps, with a null of -60 dB. A symmetric array is real."""
    dims, widest = rng.integers(6, 13), rng.uniform(0.8, 1.1)
    first = (2 if is_complex else 1) / (dims * (0.3 + widest) * 0.8)
    u = 2 * pi * np.append(np.linspace(first, 1, 10 * dims), rng.uniform(first + 0.1, 0.95))

    def outputs(x):
        if is_complex:
            field = exp(1j * np.outer(u, np.append(0, x.cumsum()))).mean(axis=1)
        else:
            field = cos(np.outer(u, x.cumsum() - x[0] / 2)).mean(axis=1)
        return {"side": field[:-1], "null": field[-1]}

    def func(x):
        side, null = outputs(x).values()
        if is_complex:
            return abs(side), np.array([abs(null) - 0.001])
        return np.append(side, -side), np.array([null, -null]) - 0.001

    bounds = [(0.3, widest)] * dims
    stated = {"outputs": outputs, "statement": STATEMENTS[wording]}
    start, errors = rng.uniform(0.3, widest, dims), np.logspace(0, -3, 13)
    return Problem(
        "array", func, bounds, np.nan, "limited max", start=start, errors=errors, **stated
    )


def ladder(rng):
    """The most rejection of a low-pass ladder of E12 parts, with a limit on its passband."""
    dims, loss, load = rng.integers(4, 8), rng.uniform(0.5, 2), rng.uniform(0.8, 1.25)
    s = 1j * np.append(np.linspace(0.1, 1, 16), rng.uniform(1.5, 2.5) * np.linspace(1, 2, 6))

    def outputs(x):
        volts, amperes = 1 + 0 * s, 1 / load + 0 * s
        for place, part in enumerate(x):
            if place % 2:
                volts = volts + s * part * amperes
            else:
                amperes = amperes + s * part * volts
        s21 = 2 / sqrt(load) / (volts + amperes)
        return {"passed": s21[:16], "stopped": s21[16:]}

    def func(x):
        passed, stopped = outputs(x).values()
        return abs(stopped), -20 * np.log10(abs(passed)) - loss

    return Problem(
        "ladder",
        func,
        [(0.1, 10)] * dims,
        np.nan,
        "limited max",
        start=rng.choice(E12 / 10, dims),
        outputs=outputs,
        statement={
            "value": "max(20 * log10(abs(stopped)))",
            "constraints": f"min(20 * log10(abs(passed))) >= {-loss}",
        },
        variables=[cfo.Range(0.1, 10, series="E12")] * dims,
        errors=np.logspace(0, -3, 13),
    )


def rounded_valley(rng):
    """A narrow, bent valley whose least value of 1 lies on a limit. Outputs have two decimals.

    Up to two of its variables are E12 parts.
    """
    dims, parts = rng.integers(4, 8), rng.integers(3)
    centre = rng.uniform(1.3, 8, dims)
    centre[:parts] = rng.choice(E12[2:], parts)
    turn, steepness = _rotation(rng, dims), 10 ** rng.uniform(1, 3, dims - 1)
    bends, normal = rng.normal(size=dims - 1), _rotation(rng, dims)[0]

    def func(x):
        z = np.log10(x / centre) @ turn
        across = z[1:] - bends * z[0] ** 2
        value = 1 + 4 * z[0] ** 2 + steepness @ across**2 + normal @ z
        return value, [-5 * normal @ z]

    def spoil(x, found):
        return np.round(found[0], 2), np.ceil(100 * np.array(found[1])) / 100

    variables = [cfo.Range(1, 10, series="E12")] * parts + [(1, 10)] * (dims - parts)
    start = np.append(rng.choice(E12, parts), rng.uniform(1, 10, dims - parts))
    given = {"start": start, "spoil": spoil, "variables": variables}
    errors = np.logspace(1, -2, 13)
    return Problem("valley", func, [(1, 10)] * dims, 1.0, "constrained", errors=errors, **given)
