"""The fits that wrote the journals in `journals-1` and `journals-2`, each with its format's commit.

Those files must never be regenerated: they stand for what users have.
"""

import cfo

WEIGHTS = [1, 2, 3]
SCRIPT = "import sys; print(sum((float(t) * 1e4 - 0.4) ** 2 for t in sys.argv[1:]))"


def with_a_lambda(journal, method):
    options = {"journal": journal, "method": method, "max_evaluations": 30}
    limit = {"constraints": lambda x: 0.5 - x[0]}
    return cfo.minimize(lambda x: (x * WEIGHTS).sum(), [(0, 1)] * 3, **limit, **options)


def with_a_simulator(journal, method):
    """Many of its points need more than 20 characters."""
    simulator = cfo.Simulator(["python", "-S", "-c", SCRIPT, "{t}", "{u}"], ["t", "u"])
    options = {"journal": journal, "method": method, "max_evaluations": 60}
    return cfo.minimize(simulator, [(2e-5, 9e-5)] * 2, **options)


def with_two_kinds_of_constraint(journal, method, budget=40):
    def plate(x):
        return cfo.Constrained(x[0] + 2 * x[1], [0.3 - x[1], x[0] - 0.9])

    options = {"journal": journal, "method": method, "max_evaluations": budget}
    return cfo.minimize(plate, [(0, 1)] * 2, constraints=lambda x: 0.1 - x[0] * x[1], **options)


def fitted_optimizers():
    """What `pickles-1.pickle` and `pickles-2.pickle` hold."""
    options = {"maximize": False, "max_evaluations": 30}
    fits = [cfo.CFOptimizer(**options), cfo.HybridCFOptimizer(**options)]
    fits = [fit.fit(sum, [(0, 1), (2, 3)], constraints=lambda x: 0.5 - x[0]) for fit in fits]
    return [*fits, fits[0].clone(), fits[0].result_]
