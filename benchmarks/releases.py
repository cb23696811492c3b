"""The hybrid against its own releases: the paired difference in score, by family and budget.

Scores are those of quality.py. Each release's are kept in data/scores, under its commit. To store
another's, install that commit and run this with `--store COMMIT`. On workers, the search gets
their number as its `batch_size`. It exits with 1 if there is a loss of over two standard errors.

Run: python benchmarks/releases.py --help
"""

import argparse
import sys
from functools import partial

import numpy as np
import peers
from families import FAMILIES
from quality import STEPS, kept, optima, ours, paired, reached
from timing import table

RELEASES = ("719e551", "3a6a3d6")
BUDGETS = (10, 20, 50, 100, 300, 1000)  # runs per variable
# By name: the family, the number of its problems, the largest budget, and the workers.
TRIALS = {
    name: (name, count, budget, None)
    for name, count, budget in [
        ("smooth", 200, 50),
        ("classic", 108, 50),
        ("limited", 100, 50),
        ("rugged", 100, 100),
        ("worst", 60, 50),
        ("flights", 48, 100),
        ("mixint", 72, 100),
        ("choices", 50, 50),
        ("large", 18, 50),
        ("sizing", 4, 20),
        ("bbob", 96, 1000),
        ("bbob10", 72, 1000),
        ("bbob20", 24, 1000),
        ("cec", 66, 100),
        ("designs", 50, 100),
        ("printed", 50, 100),
        ("fits", 30, 20),
        ("error", 48, 100),
        ("noise", 48, 50),
        ("trusses", 32, 50),
        ("decibels", 32, 50),
        ("ladders", 48, 50),
        ("valleys", 50, 100),
    ]
}
TRIALS |= {
    f"{key}-on-{workers}": (key, 48, budget, workers)
    for key in ("bbob", "bbob10")
    for workers, budget in ((8, 100), (32, 300))
}


def of_release(name, commit, may_measure=False):
    """A row for each seed, and a column for each of the `STEPS`."""
    key, count, budget, workers = TRIALS[name]
    solver = partial(peers.hybrid, batch_size=workers) if may_measure else _not_stored
    measure = partial(reached, key, solver, budget, optima(key, range(count)))
    return np.array(kept(f"{name}-{commit}", range(count), measure)) / 1000


def _not_stored(*_):
    raise LookupError("this release's scores are not stored. See --help.")


def compare(name):
    """Give a row for each budget, and whether it shows a loss."""
    key, count, most, workers = TRIALS[name]
    earlier = [of_release(name, commit) for commit in RELEASES]
    own = ours(key, range(count), most, batch_size=workers)
    title = FAMILIES[key].title + (f", on {workers} workers" if workers else "")
    for budget in [most] if key == "noise" else [one for one in BUDGETS if one <= most]:
        column = STEPS.index(budget)
        better = max(earlier, key=lambda scores: scores[:, column].mean())
        gains = own[:, column] - better[:, column]
        is_loss = gains.mean() < -2 * gains.std(ddof=1) / count**0.5
        means = [f"{scores[:, column].mean():.3f}" for scores in (*earlier, own)]
        yield [title, count, budget, *means, paired(gains) + " (a loss)" * int(is_loss)], is_loss


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", nargs="+", default=list(TRIALS), choices=TRIALS)
    parser.add_argument("--store", metavar="COMMIT", help="keep the installed cfo's scores")
    options = parser.parse_args()
    if options.store:
        for name in options.only:
            of_release(name, options.store, may_measure=True)
        return 0
    losses = []

    def rows():
        for name in options.only:
            for row, is_loss in compare(name):
                losses.append(is_loss)
                yield row

    header = ["Family", "Problems", "Runs per variable", *RELEASES, "Now", "Against the better"]
    table(header, rows())
    return int(any(losses))


if __name__ == "__main__":
    sys.exit(main())
