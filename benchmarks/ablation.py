"""What each of the hybrid's mechanisms gains: the score that is lost without it.

Scores are those of quality.py, averaged over the given budget and three smaller ones, down to a
third of it. Differences are paired by problem, and come with their standard error. The smallest
budgets get four times as many problems.

Run: python benchmarks/ablation.py --help
"""

import argparse
from functools import cache

from families import FAMILIES
from numpy import inf
from quality import TUNING, ours, paired
from timing import table

LAST_STEPS = 4
OFF, NEVER = (0, 0, 0, 0), 10**6
FORGETFUL = {"penalty_memory": 0, "error_memory": 0, "urgency": 2}
UNRESUMED = {"resumed_radii": (), "resumed_end": 1e-9}
# For each: the settings that remove it, and a family, a budget and a batch size that suit it.
MECHANISMS = {
    "Surrogate of the whole box": ({"global_shares": OFF}, "smooth", 50),
    "Its head start": ({"head_start": 0}, "smooth", 50),
    "Differential evolution": ({"evolution_shares": OFF}, "flights", 100),
    "Its screening of trials": ({"trials": 1}, "mixint", 100),
    "CMA-ES with restarts": ({"cmaes_shares": OFF}, "bbob", 1000),
    "Brent-STEP": ({"lines_shares": OFF}, "bbob", 1000),
    "BFGS": ({"leading_span": NEVER, "few_dims": NEVER}, "bbob10", 100),
    "The trust region before BFGS": ({"leading_span": 0}, "bbob", 50),
    "A larger share for the winner": ({"winner_factors": (1, 1, 1, 1)}, "bbob10", 1000),
    "Descents from random starts": ({"restart_shares": OFF}, "bbob10", 1000),
    "Descents from near the best run": ({"hop_shares": OFF}, "ladders", 50),
    "CMA-ES near the best run": ({"nearby_shares": OFF}, "bbob", 1000),
    "CMA-ES's quadratic surrogate": ({"agreement": 2}, "bbob", 300, 32),
    "CMA-ES first, in wide rounds": ({"leading_batch": NEVER}, "bbob", 300, 32),
    "Trust region: remembering penalties and errors": (FORGETFUL, "trusses", 20),
    "More polishing until a second basin shows": ({"unimodal_factor": 1}, "bbob10", 100),
    "Pausing a descent at its last digits": ({"digits": 0}, "smooth", 50),
    "Searching on in other categories": ({"adjusted_categories": 0}, "choices", 50),
    "Trust region: single steps at first": ({"serial_dims": 0}, "error", 20),
    "Trust region: remembering the Hessian": ({"hessian_memory": 0}, "bbob10", 10),
    "Trust region: distrusting distant runs": ({"fourth_order": 0}, "bbob10", 10),
    "Trust region: adapting its shape": ({"shape_runs": NEVER}, "bbob", 50),
    "Trust region: learning roughness and noise": ({"fit_runs": NEVER}, "error", 30),
    "Trust region: geometry steps": ({"geometry_steps": 0}, "bbob", 30),
    "Trust region: aiming inside the limits": ({"caution": 0}, "cec", 30),
    "Trust region: following curved limits": ({"sqp_rounds": 1}, "cec", 30),
    "Trust region: keeping away from poles": ({"pole": inf}, "designs", 50),
    "Trust region: resuming on rounded outputs": (UNRESUMED, "valleys", 100),
    "Trust region: several steps in a wide round": ({"trial_share": 0}, "bbob10", 100, 8),
    "Trust region: more runs in its surrogates then": ({"extra_runs": 0}, "bbob10", 100, 8),
    "Trust region: adapting its shape faster then": ({"wider": NEVER}, "bbob", 300, 32),
}


@cache
def scores(first, key, budget, batch_size=None, **changes):
    seeds = range(first, first + FAMILIES[key].count * (4 if budget <= 20 else 1))
    found = ours(key, seeds, budget, batch_size=batch_size, **changes)
    return found[:, -LAST_STEPS:].mean(axis=1)


def row(name, first):
    changes, key, budget, *batch = MECHANISMS[name]
    gains = scores(first, key, budget, *batch) - scores(first, key, budget, *batch, **changes)
    title = FAMILIES[key].title + "".join(f", in rounds of {size}" for size in batch)
    return name, title, budget, paired(gains)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", nargs="+", default=list(MECHANISMS), choices=MECHANISMS)
    parser.add_argument("--tuning", action="store_true", help="use the tuning seeds")
    options = parser.parse_args()
    header = "Mechanism", "Family", "Runs per variable", "Gain"
    table(header, (row(name, TUNING * options.tuning) for name in options.only))


if __name__ == "__main__":
    main()
