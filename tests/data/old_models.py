"""The fits that wrote the journals in `journals-1` to `journals-3`, each with its format's commit.

Those files must never be regenerated: they stand for what users have.
"""

import numpy as np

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
    """What `pickles-1.pickle` to `pickles-3.pickle` hold."""
    options = {"maximize": False, "max_evaluations": 30}
    fits = [cfo.CFOptimizer(**options), cfo.HybridCFOptimizer(**options)]
    fits = [fit.fit(sum, [(0, 1), (2, 3)], constraints=lambda x: 0.5 - x[0]) for fit in fits]
    return [*fits, fits[0].clone(), fits[0].result_]


def beam(width, height, load=1.0):
    return {"mass": width * height, "stress": 6 * load / (width * height**2)}


def noisy_beam(width, height):
    outputs = beam(width, height)
    return {name: output + 0.01 * NOISE.standard_normal() for name, output in outputs.items()}


NOISE = np.random.default_rng(0)
BEAM = {"width": (0.5, 3), "height": cfo.Range(1, 4, step=0.25)}
LIMITED = {"value": "mass", "constraints": ["stress <= 1"], "max_evaluations": 60}
SEARCHES_3 = {
    "cases": (beam, LIMITED | {"cases": {"load": [1.0, 1.5]}}),
    "goals": (beam, {"value": ["mass", "stress"], "max_evaluations": 60}),
    "tolerances": (beam, LIMITED | {"tolerances": {"width": "5%"}, "min_yield": 0.9}),
    "noise": (noisy_beam, LIMITED | {"noisy": True}),
}


def search_3(name, journal, **changes):
    """The searches of `journals-3`, whose results are in `results-3.pickle`."""
    model, options = SEARCHES_3[name]
    return cfo.minimize(model, BEAM, journal=cfo.Journal(journal, name), **options | changes)


def start_3(journal):
    optimizer = cfo.HybridCFOptimizer(maximize=False, journal=journal)
    return optimizer.start(BEAM, value="mass", constraints=["stress <= 1"])


def leave_pending(journal):
    """`journals-3/pending.sqlite`: three designs are told, one withdrawn, and two pending."""
    with start_3(journal) as search:
        designs = search.ask(6)
        search.tell([beam(**design) for design in designs[:3]], designs[:3])
        search.withdraw(designs[3:4])
        return designs[4:]
