"""Search quality with many workers: BBOB in 5-D and 10-D, on a simulated clock.

A run takes one unit of time on average. With a spread, its duration's logarithm has that deviation.

Run: python benchmarks/workers.py
"""

from functools import partial
from itertools import product
from multiprocessing import Pool

import cma
import numpy as np
from bbob import FUNCTIONS
from rough import bbob
from threadpoolctl import threadpool_limits
from timing import stored, table

import cfo

ROUNDS = (30, 100)
KEYS = list(product(FUNCTIONS, [5, 10], range(1, 4)))


def hybrid(share, case, workers):
    size = share and share * workers
    optimizer = cfo.HybridCFOptimizer(maximize=False, batch_size=size, max_evaluations=10**9)
    search = optimizer.start(np.column_stack([case.lower, case.upper]))
    while True:
        yield (points := search.ask())
        search.tell([case(x) for x in points])


def pycma(case, workers):
    rng, lower, upper = np.random.default_rng(0), case.lower, case.upper
    start = case.start
    while True:
        options = {"bounds": [lower, upper], "verbose": -9, "seed": int(rng.integers(1, 2**30))}
        strategy = cma.CMAEvolutionStrategy(
            start, 0.2 * np.mean(upper - lower), options | {"popsize": workers}
        )
        while not strategy.stop():
            yield (points := strategy.ask())
            strategy.tell(points, [case(x) for x in points])
        start = rng.uniform(0.9 * lower + 0.1 * upper, 0.1 * lower + 0.9 * upper)


OPTIMIZERS = {
    "`batch_size` = workers": partial(hybrid, 1),
    "Twice that": partial(hybrid, 2),
    "`None`": partial(hybrid, None),
    "pycma, a point per worker": pycma,
}


def scores(name, workers, spread, key):
    """A free worker takes the batch's next point. A batch begins when the last one has ended."""
    case, rng, now, ended = bbob(*key), np.random.default_rng(key), 0.0, []
    batches = OPTIMIZERS[name](case, workers)
    with threadpool_limits(1):
        while now < ROUNDS[-1]:
            free = np.full(workers, now)
            for x in next(batches):
                worker = free.argmin()
                free[worker] += rng.lognormal(-spread * spread / 2, spread)
                ended.append((free[worker], case.truth(x) - case.best))
            now = free.max()
    errors = [min(error for end, error in ended if end <= time) for time in ROUNDS]
    return np.less_equal.outer(errors, case.targets).mean(axis=1)


def measure(name, workers, spread):
    with Pool(2) as pool:
        return np.mean(pool.map(partial(scores, name, workers, spread), KEYS, 1), axis=0)


def main():
    rows, (*ours, peer) = [], OPTIMIZERS
    for workers, spread in [(8, 0), (32, 0), (8, 1)]:
        columns = [measure(name, workers, spread) for name in ours]
        theirs = partial(measure, peer, workers, spread)
        columns.append(stored(f"pycma on {workers} workers {spread}", theirs))
        for time, row in zip(ROUNDS, np.transpose(columns), strict=True):
            rows.append([workers, spread, time, *(f"{score:.3f}" for score in row)])
    table(["Workers", "Spread", "Time", *OPTIMIZERS], rows)


if __name__ == "__main__":
    main()
