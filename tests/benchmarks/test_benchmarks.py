"""F1 to F23 against their textbook formulas and values."""

import pickle

import numpy as np
import pytest
from helpers import needs_80_bits
from numpy import cos, exp, pi, sin, sqrt

import cfo


def beyond(x, edge):
    return 100 * (np.maximum(abs(x) - edge, 0) ** 4).sum()


def f12(x):
    y = 1 + (x + 1) / 4
    inner = ((y[:-1] - 1) ** 2 * (1 + 10 * sin(pi * y[1:]) ** 2)).sum()
    return pi / 30 * (10 * sin(pi * y[0]) ** 2 + inner + (y[-1] - 1) ** 2) + beyond(x, 10)


def f13(x):
    inner = ((x[:-1] - 1) ** 2 * (1 + sin(3 * pi * x[1:]) ** 2)).sum()
    last = (x[-1] - 1) ** 2 * (1 + sin(2 * pi * x[-1]) ** 2)
    return 0.1 * (sin(3 * pi * x[0]) ** 2 + inner + last) + beyond(x, 5)


FORMULAS = {
    "F1": lambda x: x @ x,
    "F2": lambda x: abs(x).sum() + abs(x).prod(),
    "F3": lambda x: (x.cumsum() ** 2).sum(),
    "F4": lambda x: abs(x).max(),
    "F5": lambda x: (100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2).sum(),
    "F6": lambda x: (np.floor(x + 0.5) ** 2).sum(),
    "F8": lambda x: -x @ sin(sqrt(abs(x))),
    "F9": lambda x: (x**2 - 10 * cos(2 * pi * x) + 10).sum(),
    "F10": lambda x: 20 + np.e - 20 * exp(-0.2 * sqrt(x @ x / 30)) - exp(cos(2 * pi * x).mean()),
    "F11": lambda x: ((x - 100) ** 2).sum() / 4000 - cos((x - 100) / sqrt(np.r_[1:31])).prod() + 1,
    "F12": f12,
    "F13": f13,
}
LITERATURE = {
    "F8": 12569.4866, "F14": -0.998004, "F15": -3.07486e-4, "F16": 1.0316285, "F17": -0.397887,
    "F18": -3, "F19": 3.86278, "F20": 3.321995, "F21": 10.1532, "F22": 10.40294, "F23": 10.53641,
}  # fmt: skip


def points_of(problem, count=20):
    low, high = np.array(problem.bounds).T
    return np.random.default_rng(0).uniform(low, high, (count, len(low)))


@pytest.mark.parametrize("name", FORMULAS)
def test_formula(name):
    problem = cfo.benchmarks.get(name)
    points = points_of(problem)
    np.testing.assert_allclose(problem(points), [-FORMULAS[name](x) for x in points], rtol=1e-11)


@pytest.mark.parametrize("name", sorted(set(cfo.benchmarks.names()) - {"F7"}))
def test_optimum(name):
    problem = cfo.benchmarks.get(name)
    assert problem.optimum == pytest.approx(LITERATURE.get(name, 0), rel=2e-6)
    assert problem(problem.optimum_x) == pytest.approx(problem.optimum, abs=1e-12)
    nearby = problem.optimum_x + np.random.default_rng(0).normal(0, 1e-4, (50, len(problem.bounds)))
    assert problem(nearby).max() <= problem.optimum + 1e-12
    low, high = problem.skewed_bounds().T
    assert ((low < problem.optimum_x) & (problem.optimum_x < high)).all()


@needs_80_bits
@pytest.mark.parametrize("name", cfo.benchmarks.names())
def test_both_precisions_are_one_function(name):
    problem = cfo.benchmarks.get(name)
    extended = problem(points_of(problem).astype(np.longdouble))
    assert extended.dtype == np.longdouble
    np.testing.assert_allclose(extended, problem(points_of(problem)), rtol=1e-11)


def test_the_noise_of_f7_is_uniform_and_reproducible():
    problem = cfo.benchmarks.get("F7")
    points = points_of(problem, 2000)
    noise = -problem(points) - points**4 @ np.arange(1, 31)
    np.testing.assert_allclose(np.sort(noise), np.linspace(0, 1, 2000), atol=0.04)
    np.testing.assert_array_equal(problem(points), pickle.loads(pickle.dumps(problem))(points))


def test_dimensions():
    assert cfo.benchmarks.get("f1", 3)([1, 2, 3]) == -14
    with pytest.raises(ValueError, match="dimensions must be 2 for F16, got 3"):
        cfo.benchmarks.get("F16", 3)
    with pytest.raises(ValueError, match="bounds must have 6 pairs"):
        cfo.CFOptimizer().fit(cfo.benchmarks.get("F20"), [(0, 1)])
    with pytest.raises(ValueError, match="x must have 30 variables"):
        cfo.benchmarks.get("F1")([1])
    with pytest.raises(ValueError, match="'F24'"):
        cfo.benchmarks.get("F24")
