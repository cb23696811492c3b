"""Regression pins: hashes of whole searches, which every platform and every wheel must match.

They do not show that a search is right; the other tests do. They show that it is the same.
Run as a script, this prints the hashes, and needs nothing but NumPy.
"""

import hashlib

import numpy as np

import cfo

BOX = [(-3.0, 4.1), (-2.5, 2.0), (0.25, 7.0), (-1.0, 1.5), (-6.0, 3.0)]
PINS = {
    "coordinate": "f03e2cc91e844060",
    "alternating": "a8f693a408c66e44",
    "truncate": "445dc284b3988c91",
    "reflect": "26d02c1508ab38a5",
    "hybrid": "114f417d3279e7b5",
    "wide hybrid": "8b602efb43de3c5a",
    "constrained hybrid": "0d45516fc206b2d0",
    "noisy": "a30edb4ee4e90b85",
    "warm-started": "8cf88dbfdaecc6c2",
    "logarithmic": "9c8ba77b258a1776",
    "yield": "3ff06490e57200f8",
    "minimax": "2a995b2301e1c80f",
}
NAMED = {
    "noisy": {"value": "cost + noise", "constraints": "load + noise <= 3", "noisy": True},
    "warm-started": {"value": "cost", "constraints": "load <= 2"},
    "logarithmic": {"value": "cost", "constraints": "load <= 3"},
    "yield": {
        "value": "cost",
        "constraints": "load <= 3",
        "tolerances": {"a": "5%", "c": {"plus_minus": 0.05, "spread": "uniform"}},
        "min_yield": 0.9,
    },
    "minimax": {"value": "max(abs(errors))"},
}


def named_history_hash(case):
    digest, runs = hashlib.sha256(), []

    def model(a, b, c):
        digest.update(np.array([a, b, c], "<f8").tobytes())
        noise = (int(digest.hexdigest()[:4], 16) - 32768) / 1e6
        errors = [a * t * t + b * t + c - 1 / (0.3 + t) for t in (0, 0.25, 0.5, 0.75, 1)]
        outputs = {"cost": a + 2 * b * c, "load": 1 / (a * abs(b) + 0.01) + 1 / c, "errors": errors}
        runs.append({"a": a, "b": b, "c": c, **outputs})
        return outputs | {"noise": noise}

    bounds = dict.fromkeys("abc", cfo.Range(0.1, 9, log=case == "logarithmic"))
    if case == "minimax":
        bounds["b"] = (-9, 9)
    options = {"max_evaluations": 200, **NAMED[case]}
    if case == "warm-started":
        cfo.minimize(model, bounds, **options | {"constraints": "load <= 3"})
        options["known"] = list(runs)
    cfo.minimize(model, bounds, **options)
    return digest.hexdigest()[:16]


def history_hash(case):
    digest = hashlib.sha256()

    def plain_arithmetic(x):
        digest.update(x.astype("<f8").tobytes())
        a, b, c, d, e = x.tolist()
        well = 1 / (0.1 + (c - 5) * (c - 5) + (d + e) * (d + e))
        return 9 * (b - a * a) * (b - a * a) + abs(a - 1.1) + abs(c * d - e) - well

    if case in NAMED:
        return named_history_hash(case)
    options = {
        "method": "cfo",
        "retrieval": case,
        "probes_per_dimension": [2, 6],
        "gammas": [0.3, 1],
    }
    if "hybrid" in case:
        options = {"max_evaluations": 4000}
    if "wide" in case:
        options |= {"batch_size": 16}
    if "constrained" in case:
        options |= {
            "constraints": lambda x: x[0] * x[2] + x[1] - 3,
            "integrality": np.arange(5) == 4,
            "max_evaluations": 1500,
        }
    cfo.minimize(plain_arithmetic, BOX, **options)
    return digest.hexdigest()[:16]


def test_pinned_histories():
    assert {case: history_hash(case) for case in PINS} == PINS


if __name__ == "__main__":
    print(cfo._core.vector_variants(), {case: history_hash(case) for case in PINS})
    test_pinned_histories()
