"""Slopes and prices, against the derivatives of problems that have a closed form."""

import math
import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import cfo

BOUNDS = {"w": (1.0, 10.0), "h": cfo.Range(1, 10, log=True)}
LOADS = {"hover": {"up": 120, "side": 40}, "gust": {"up": 30, "side": 200}}
BEST = [(120**2 / 72) ** (1 / 3), (72**2 / 120) ** (1 / 3)]  # where w h^2 = 72 and w^2 h = 120
AREA = BEST[0] * BEST[1]  # which goes with each limit to the power of -1/3
SPEC = {
    "value": "area",
    "constraints": {"up": "up <= 10", "side": "side <= 10", "far": "w + h <= 30"},
}


def beam(w, h):
    return {"area": w * h, "up": 720 / (w * h * h), "side": 1200 / (w * w * h)}


def analyze(model=beam, bounds=BOUNDS, at=BEST, **options):
    return cfo.analyze(model, bounds, at=at, **SPEC | options)


def test_slopes_and_prices_in_the_users_units():
    found, (w, h) = analyze(), BEST
    assert list(found.slopes) == ["area", "up", "side", "w + h"]
    assert found.slopes["area"] == found.slopes["value"] == pytest.approx({"w": h, "h": w})
    assert found.slopes["up"] == pytest.approx({"w": -10 / w, "h": -20 / h})
    assert found.prices == pytest.approx({"up": -AREA / 30, "side": -AREA / 30, "far": 0})
    assert (found.doubts, found.bound_prices, found.nfev) == ({}, {}, 9)
    assert pickle.loads(pickle.dumps(found)).prices["up <= 10"] == found.prices["up"]


@pytest.mark.parametrize("text", ["{:.4g}", "{:.2f}", "{:.7e}"])
def test_rounded_outputs(text):
    found = analyze(lambda **x: {k: float(text.format(v)) for k, v in beam(**x).items()})
    assert found.slopes["up"] == pytest.approx({"w": -10 / BEST[0], "h": -20 / BEST[1]}, rel=0.03)
    assert found.prices["up"] == pytest.approx(-AREA / 30, rel=0.08)


@pytest.mark.parametrize(
    ("options", "price"),
    [
        ({"constraints": "max(up, side) <= 10"}, -AREA / 15),
        ({"constraints": "1 <= [up, side] <= 10"}, -AREA / 15),
        ({"constraints": "min(-up, -side) >= -10"}, AREA / 15),
        ({"constraints": ["up == 10", "side <= 10"]}, -AREA / 30),
        ({"value": "-2 * area", "maximize": True}, AREA / 15),
        ({"value": "sqrt(max(area, w))"}, -(AREA**0.5) / 60),
    ],
)
def test_ways_to_write_it(options, price):
    assert next(iter(analyze(**options).prices.values())) == pytest.approx(price, rel=1e-3)


def test_a_limit_that_binds_in_two_cases():
    def model(w, h, up, side):
        return {"area": w * h, "stress": max(6 * up / (w * h * h), 6 * side / (w * w * h))}

    found = analyze(model, cases=LOADS, constraints="stress <= 10")
    assert found.prices == pytest.approx({"stress <= 10": -AREA / 15}, rel=1e-3)
    assert found.nfev <= 2 * 2 * 2 + 5


def test_a_value_that_is_a_worst_case_and_a_bound():
    """At w = 2 the two are equal for h = 2, and the best value is 2 + (3 w - 2) / 2."""
    bounds = {"w": (2.0, 9.0), "h": (0.0, 9.0)}
    found = analyze(bounds=bounds, at=[2, 2], value="max(w + h, 2 * w + 2 - h)", constraints=None)
    assert found.bound_prices == pytest.approx({"w": 1.5})
    assert "kink" in found.doubts["value"]["h"]


def test_each_returned_constraint_has_its_own_price():
    def model(x):
        return cfo.Constrained(x[0] + 2 * x[1] + 4 * x[2], [1 - x[0], 1 - x[1], x[0] - 5])

    rule = LinearConstraint([[0, 0, 1]], 1, np.inf)
    found = cfo.analyze(model, [(0, 9)] * 3, at=[1, 1, 1], constraints={"rule": rule})
    expected = {"rule": 4, "constraints[0]": -1, "constraints[1]": -2, "constraints[2]": 0}
    assert found.prices == pytest.approx(expected)


@pytest.mark.parametrize("low", [-1, 0])
def test_no_run_leaves_the_bounds_or_breaks_a_rule_even_in_a_wedge(low):
    def model(w):
        assert (np.diff(w) >= 0).all() and w.min() >= low
        return w @ [-8, 3, 5] + w @ w

    found = cfo.analyze(
        model,
        {"w": cfo.Range(low, 1, size=3)},
        at={"w": 0},
        constraints="diff(w) >= 0",
        on_error="raise",
    )
    assert list(found.slopes["value"].values()) == pytest.approx([-8, 3, 5], abs=1e-3)
    if low:
        assert found.prices["diff(w) >= 0"] == pytest.approx(8 + 5, abs=1e-2)
    assert ("not unique" in " ".join(found.remarks)) == (low == 0)


def test_steps_and_choices():
    bounds = {
        "w": cfo.Range(1, 9, integer=True),
        "h": cfo.Range(1, 10, series="E6"),
        "m": cfo.Choice(["a", "b"]),
    }
    found = analyze(lambda w, h, m: beam(w, h), bounds, {"w": 9, "h": 3.3, "m": "b"})
    assert found.slopes["area"] == pytest.approx({"w": 3.3, "h": 9})
    assert found.prices == {} and "need continuous variables" in found.remarks[0]


def test_what_cannot_be_trusted_is_said():
    def fragile(w, h):
        return beam(w, h) if h == BEST[1] and w <= BEST[0] else math.nan

    doubts = analyze(fragile).doubts["area"]
    assert "one run" in doubts["w"] and "no run" in doubts["h"]
    coarse = analyze(lambda **x: {k: round(v + 5000.0) for k, v in beam(**x).items()})
    assert "rounding or noise" in coarse.doubts["area"]["w"]
    for at in ([2, 6], [8, 8]):
        assert "no optimum" in analyze(at=at, constraints="up <= 10").remarks[0]
    bowl = analyze(at=[3.001, 4], value="(w - 3)**2 + (h - 4)**2 + 1", constraints="up <= 99")
    assert (bowl.remarks, bowl.doubts) == ([], {})
    assert "infeasible" in analyze(at=[2, 2]).remarks[0]


def test_a_second_analysis_pays_nothing(tmp_path):
    path = tmp_path / "runs.sqlite"
    assert analyze(journal=path).prices == analyze(journal=path).prices
    assert len(cfo.read_journal(path).fun) == 9


@pytest.mark.parametrize(
    ("func", "bounds", "at", "slope"),
    [
        (lambda x: 1 / x, (1, 1e6), 5, -0.04),
        (lambda x: 1 / (1 + ((x - 1e9) / 1e5) ** 2), (5e8, 2e9), 1.00005e9, -6.4e-6),
        (lambda x: round(3 + x, 2), (-1, 1), 1e-7, 1),
    ],
)
def test_a_step_suits_the_variable(func, bounds, at, slope):
    found = cfo.analyze(func, {"x": bounds}, at=[at])
    assert found.slopes["value"]["x"] == pytest.approx(slope, rel=0.02)


def test_two_limits_on_one_array_have_their_own_slopes():
    limits = {"high": "[w, 10 - 2 * w] <= 6", "low": "[w, 10 - 2 * w] >= 1"}
    slopes = analyze(at=[2, 2], constraints=limits).slopes
    assert (slopes["high"]["w"], slopes["low"]["w"]) == pytest.approx((-2, 1))


def test_an_equality_of_variables_and_a_small_price_beside_a_large_one():
    """The least w^2 + 2 h^2 on w + h = s is 2 s^2 / 3."""
    found = analyze(at=[4, 2], value="w**2 + 2 * h**2", constraints="w + h == 6")
    assert found.prices["w + h == 6"] == pytest.approx(8, rel=1e-4)
    found = analyze(at=[1, 2], value="1e6 * w + h", constraints="area / w >= 2")
    assert found.prices["area / w >= 2"] == pytest.approx(1, rel=1e-3)
