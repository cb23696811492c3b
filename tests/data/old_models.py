"""The fits that wrote the journals in `journals-1`, with the commit that fixed format 1.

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
