"""A doubt reaches the user once per fit, by every route, and right input raises none."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import SQUARE

import cfo


def printed(x):
    return cfo.Output(pattern="delay=").read(f"delay= {x[0]:.3f}p")


def limited(x):
    return cfo.Constrained(x[0], [0.5 - x[0]])


class Quantity:
    """As pint's: NumPy sees the bare number."""

    def __init__(self, magnitude, units):
        self.magnitude, self.units = magnitude, units

    def __array__(self, *_, **__):
        return np.array(self.magnitude)


def warned(words, call, *arguments, **options):
    with pytest.warns(cfo.CFOWarning, match=words) as caught:
        returned = call(*arguments, **options)
    assert [warning.filename for warning in caught] == [__file__]
    return returned


@pytest.mark.slow
@pytest.mark.parametrize("route", ["serial", "threads", "processes"])
def test_once_per_fit(make, route):
    with ThreadPoolExecutor(2) as threads:
        workers = {"serial": {}, "threads": {"executor": threads}, "processes": {"n_jobs": 2}}
        optimizer = make(max_evaluations=20, **workers[route])
        for _ in range(1 if route == "processes" else 2):
            warned("may be a scale", optimizer.fit, printed, SQUARE)


def test_as_an_error_it_loses_nothing_and_stored_values_keep_their_doubt(make, tmp_path):
    optimizer = make(max_evaluations=1, journal=tmp_path / "journal")
    with pytest.raises(cfo.CFOWarning):
        optimizer.fit(printed, SQUARE)
    assert optimizer.n_evaluations_ == 1
    assert warned("may be a scale", optimizer.fit, printed, SQUARE).n_replayed_ == 1


def test_a_fit_within_a_fit_warns_once():
    def outer(x):
        return cfo.minimize(printed, SQUARE, max_evaluations=2).fun

    warned("may be a scale", cfo.minimize, outer, SQUARE, max_evaluations=3)


@pytest.mark.parametrize(
    "wrap", [lambda r: -r, lambda r: abs(r - 8), float, math.exp, np.sin, lambda r: max(r, 9.0)]
)
def test_constraints_that_arithmetic_drops(make, wrap):
    fit = make(max_evaluations=9).fit
    warned("those constraints are ignored", fit, lambda x: wrap(limited(x)), SQUARE)


def test_constraints_dropped_in_a_batch_or_in_the_users_own_loop():
    def values(points):
        return np.array([limited(x) for x in points])

    warned("are ignored", cfo.minimize, values, SQUARE, vectorized=True, max_evaluations=9)
    search = cfo.HybridOptimizer().start(SQUARE)
    warned("are ignored", search.tell, values(search.ask()))
    search.tell(values(search.ask()))


@pytest.mark.parametrize(
    ("func", "constraints"),
    [
        (lambda x: cfo.Constrained(-(r := limited(x)), r.constraints), None),
        (lambda x: (r := limited(x)) + 100 * max(r.constraints[0], 0), None),
        (lambda x: -limited(x), lambda x: limited(x).constraints),
        (lambda x: limited(x) * math.nan if x[0] < 0 else limited(x), None),
    ],
)
def test_constraints_that_are_looked_after(make, func, constraints):
    assert make(max_evaluations=30).fit(func, SQUARE, constraints=constraints).result_.success


def length(x):
    return Quantity(x[0] + 2, "meter") if x[0] > 0 else Quantity(1000 * (x[0] + 2), "millimeter")


@pytest.mark.parametrize(
    "problem",
    [
        {"func": length},
        {"func": lambda points: [length(x) for x in points], "vectorized": True},
        {"func": lambda x: cfo.Constrained(length(x), [-1])},
        {"func": lambda x: cfo.Constrained(0, [Quantity(-1, "kg"), length(x)])},
        {"func": sum, "constraints": length},
    ],
)
def test_a_unit_that_changes(problem):
    options = {"bounds": SQUARE, "method": "cfo", "max_evaluations": 9}
    warned("in millimeter and then in meter", cfo.minimize, **problem, **options)
    assert cfo.minimize(**problem, **options | {"bounds": [(0.1, 1)]}).nfev


@pytest.mark.slow
def test_pint_itself():
    units = pytest.importorskip("pint").UnitRegistry()
    options = {"bounds": [(1, 2000)], "max_evaluations": 9, "method": "cfo"}
    warned(
        "meter and then in kilo", cfo.minimize, lambda x: (x[0] * units.m).to_compact(), **options
    )
    assert cfo.minimize(lambda x: x[0] * units.m, **options).fun == 1


@pytest.mark.parametrize("second", ["0.5 ns", "0.5"])
def test_a_printed_unit_that_changes_even_between_two_fits(tmp_path, second):
    def delay(x):
        return cfo.Output(pattern="delay").read(f"delay = {'400 ps' if x[0] < 0 else second}")

    options = {"journal": tmp_path / "journal", "method": "cfo"}
    cfo.minimize(delay, [(-1, 1)], max_evaluations=1, **options)
    warned("came in ps and then in n", cfo.minimize, delay, [(-1, 1)], max_evaluations=2, **options)
