"""Named variables of every kind, and the one mapping behind them."""

import itertools
import math
import pickle
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pytest
from helpers import Recorder, assert_same_fit, sq
from hypothesis import given
from hypothesis import strategies as st

import cfo
from cfo import Choice, Range
from cfo._problem.variables import scale_of

E24 = "10 11 12 13 15 16 18 20 22 24 27 30 33 36 39 43 47 51 56 62 68 75 82 91".split()  # noqa: SIM905


class Calls(list):
    """Keeps the keywords of every call."""

    def __init__(self, func):
        self.func = func

    def __call__(self, **variables):
        self.append(variables)
        return self.func(**variables)

    @property
    def designs(self):
        return [tuple(call.values()) for call in self]


def every_value(variable):
    calls = Calls(lambda v: 0.0)
    assert cfo.minimize(calls, {"v": variable}).status is cfo.Status.COMPLETED
    return sorted(call["v"] for call in calls)


def test_the_values_of_a_series():
    assert every_value(Range(95, 1000, series="E24")) == [*(10 * int(n) for n in E24), 1000]
    assert every_value(Range(1e-9, 4.7 * 1e-9, series="e6")) == [
        1e-9,
        1.5e-9,
        2.2e-9,
        3.3e-9,
        4.7e-9,
    ]
    assert every_value(Range(1, 1.2, series="E96")) == [1, 1.02, 1.05, 1.07, 1.1, 1.13, 1.15, 1.18]
    assert every_value(Range(8, 10, series="E48")) == [8.25, 8.66, 9.09, 9.53, 10]


def test_stepped_values_are_the_decimals_that_a_person_writes():
    assert every_value(Range(-0.1, 0.75, step=0.1)) == [-0.1, 0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    assert every_value(Range(0, 1, step=1 / 3))[-1] == 1
    assert every_value(Range(0, 0.9, step=0.1 + 0.2)) == [0, 0.3, 0.6, 0.9]
    assert list(map(repr, every_value(Range(2, 7, step=2)))) == ["2", "4", "6"]
    assert list(map(repr, every_value(Range(0.5, 4, log=True, integer=True)))) == [
        "1",
        "2",
        "3",
        "4",
    ]


@st.composite
def ranges(draw):
    low = draw(st.integers(1, 999)) * 10.0 ** draw(st.integers(-20, 8))
    low, high = float(f"{low:.3g}"), low * draw(st.floats(20, 1e9))
    kind = draw(st.sampled_from(["log", "series", "step", "log step", "log integer"]))
    if kind == "log integer":
        return Range(1, min(high + 2, 2**52 - 1), log=True, integer=True)  # the documented limit
    step = float(f"{high / draw(st.integers(2, 10**5)):.2g}") if "step" in kind else None
    low = step * draw(st.integers(1, 2)) / 4 if step else low
    return Range(
        low, high, log="log" in kind, step=step, series="E24" if kind == "series" else None
    )


@given(ranges(), st.floats(0, 1))
def test_a_value_is_in_range_on_its_grid_and_maps_back_to_itself(variable, share):
    scale = scale_of(variable)
    coordinate = min(scale.first + share * (scale.last - scale.first), scale.last)
    value = scale.value(round(coordinate) if scale.is_integer else coordinate)
    assert variable.low * (1 - 1e-12) <= value <= variable.high * (1 + 1e-12)
    assert scale.value(scale.coordinate(value)) == value == scale.admit(value)
    if variable.step:
        assert (Decimal(repr(value)) - Decimal(repr(variable.low))) % Decimal(
            repr(variable.step)
        ) == 0
    elif variable.series:
        assert float(f"{value:.1e}") == value and f"{value:.1e}"[:3].replace(".", "") in E24
    elif variable.integer:
        assert value == round(value)
    else:
        assert math.log10(value) == pytest.approx(coordinate, abs=1e-11)


MIXED = {
    "r": Range(100, 1e5, series="E12"),
    "c": Range(1e-9, 1e-5, log=True),
    "ribs": Range(1, 8, integer=True),
    "metal": Choice(["steel", "oak"]),
    "gauge": Choice([4, 0.5, 2]),
    "load": 3,
    "finish": "matt",
}


def mixed(r, c, ribs, metal, gauge, load, finish):
    assert (type(ribs), load, type(load), finish) == (int, 3, int, "matt")
    return abs(math.log(r * c / 1e-3)) + abs(ribs - 3) + (metal == "steel") + abs(gauge - 2)


@pytest.mark.slow
def test_every_route_takes_every_kind(make, tmp_path):
    calls = Calls(mixed)
    fit = make(cache=True, max_evaluations=150).fit(calls, MIXED)
    best = fit.result_.variables
    assert len(set(calls.designs)) == len(calls) and mixed(**best) == fit.best_fitness_ < 1
    assert fit.best_x_.tolist() == [best["r"], best["c"], 3, 1, 2, 3, 0]
    assert_same_fit(fit.clone().set_params(n_jobs=2).fit(mixed, MIXED), fit)
    assert_same_fit(fit.clone().set_params(journal=tmp_path / "j").fit(mixed, MIXED), fit)
    assert_same_fit(pickle.loads(pickle.dumps(fit)), fit)
    search = fit.clone().start(MIXED)
    while not search.done:
        search.tell([mixed(**design) for design in search.ask()])
    assert search.result == fit.result_


@pytest.mark.slow
def test_a_vectorized_model_gets_columns_by_name(make):
    def model(a, metal):
        return {"cost": (a - 0.3) ** 2 + (metal == "oak"), "pair": np.stack([a, -a], axis=-1)}

    problem = {"bounds": {"a": (0, 1), "metal": Choice(["oak", "ash"])}, "value": "cost"}
    expected = make().fit(model, **problem, constraints="min(pair) >= -0.2")
    together = make(vectorized=True).fit(model, **problem, constraints="min(pair) >= -0.2")
    assert together.result_ == expected.result_


def test_a_list_of_bounds_may_hold_a_range_or_a_choice(make):
    result = make().fit(sq, [Range(0, 1, step=0.25), Choice([0.2, 5]), (0.3, 0.3)]).result_
    assert result.variables == {"x1": 0.25, "x2": 0.2, "x3": 0.3}


def test_x0_is_a_mapping_and_exact(make):
    x0, calls = {"r": 4700, "c": 1e-7 / 3, "ribs": 2, "metal": "oak", "gauge": 4}, Calls(mixed)
    first = make(max_evaluations=1).fit(calls, MIXED, x0=x0)
    assert calls == [{**x0, "load": 3, "finish": "matt"}]
    assert make(max_evaluations=1).fit(mixed, MIXED, x0=first.best_x_).result_ == first.result_


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"r": 5000}, r"x0\['r'\] must be one of the variable's values, such as 4700"),
        ({"c": 1}, r"x0\['c'\] must be within"),
        ({"ribs": 2.5}, "must be an integer"),
        ({"metal": "Oak"}, "Did you mean 'oak'"),
        ({"rib": 2}, "Did you mean 'ribs'"),
        ({"gauge": None}, "none for gauge"),
    ],
)
def test_a_bad_x0_is_named(change, words):
    x0 = {"r": 4700, "c": 1e-7, "ribs": 2, "metal": "oak", "gauge": 4} | change
    with pytest.raises(ValueError, match=words):
        cfo.minimize(mixed, MIXED, x0={k: v for k, v in x0.items() if v is not None})


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Range(0, 1, log=True), "low must be above 0.*got 0"),
        (lambda: Range(2, 1), "low must be at most high"),
        (lambda: Range(1, math.inf), "high must be a finite number"),
        (lambda: Range(1, 9, series="E25"), "Did you mean 'E24'"),
        (lambda: Range(1.1, 1.4, series="E6"), "must have a value from 1.1 to 1.4"),
        (lambda: Range(1, 9, series="E6", step=1), "step must be None"),
        (lambda: Range(0, 1, step=0), "step must be a finite number above 0"),
        (lambda: Range(0, 9, step=0.5, integer=True), "must be whole"),
        (lambda: Range(0.2, 0.8, integer=True), "must contain an integer"),
        (lambda: Range(1, 2, log="yes"), "log must be True or False"),
        (lambda: Choice([]), "must not be empty"),
        (lambda: Choice("oak"), "must be a list"),
        (lambda: Choice({"a", "b"}), "must be a list"),
        (lambda: Choice([1, 2, 1.0]), "twice"),
        (lambda: Choice([1, math.nan]), "finite"),
        (lambda: cfo.minimize(pytest.fail, {"m": ["oak", "ash"]}), "cfo.Choice"),
        (lambda: cfo.minimize(pytest.fail, {"m": [1, 2, 3]}), "cfo.Choice"),
        (lambda: cfo.minimize(pytest.fail, {1: (0, 1)}), "names as its keys"),
        (lambda: cfo.minimize(lambda width: 0, {"widht": (0, 1)}), "by name.*Did you mean"),
        (lambda: cfo.minimize(lambda a: 0, {"a": (0, 1)}, constraints=lambda b: 0), "by name"),
    ],
)
def test_a_bad_variable_costs_nothing(build, words):
    with pytest.raises((ValueError, TypeError), match=words):
        build()


def test_args_and_callable_constraints_with_names():
    result = cfo.minimize(
        lambda a, shift, b: a + b + shift,
        {"a": (0, 1), "b": (0, 1)},
        args=(10,),
        constraints=[lambda b: 0.25 - b, lambda x: 0.5 - x[0]],
        max_evaluations=200,
    )
    assert result.fun == pytest.approx(10.75)


def test_a_choice_may_be_any_object():
    @dataclass
    class Alloy:
        density: float

    options = [Alloy(7.8), None, Alloy(2.7), np.sin]
    result = cfo.minimize(lambda m: getattr(m, "density", 9), {"m": Choice(options)})
    assert result.variables["m"] is options[2] and (result.x.tolist(), result.nfev) == ([2], 4)


def test_a_failure_is_told_by_name():
    with pytest.raises(ZeroDivisionError) as caught:
        cfo.minimize(lambda n, m: 1 / (n - 2), {"n": Range(1, 3, integer=True), "m": "oak"})
    assert caught.value.__notes__ == ["while evaluating n = 2, m = 'oak'"]


def test_a_fit_over_many_decades_costs_what_logarithms_by_hand_do():
    times = np.geomspace(1e-7, 1e-2, 30)

    def misfit(r, c, gain):
        curve = [
            np.log(g * (1 - np.exp(-times / (a * b))) + 1e3 / a)
            for a, b, g in ((r, c, gain), (4.7e4, 2e-9, 30))
        ]
        return np.sum((curve[0] - curve[1]) ** 2)

    bounds = {"r": (10, 1e7), "c": (1e-12, 1e-5), "gain": (1e-2, 1e4)}
    logarithms = np.log10(list(bounds.values()))
    by_hand = cfo.minimize(lambda x: misfit(*10**x), logarithms, target=1e-6)
    named = cfo.minimize(misfit, {k: Range(*v, log=True) for k, v in bounds.items()}, target=1e-6)
    assert named.status is cfo.Status.TARGET and named.nfev <= 1.2 * by_hand.nfev


@pytest.mark.slow
def test_a_catalogue_design_meets_the_enumerated_optimum():
    metals = {"steel": (7.8, 250), "aluminium": (2.7, 110), "titanium": (9.0, 400)}
    sizes = {
        "width": [20, 25, 30, 40, 50, 60],
        "wall": [1, 1.5, 2, 2.5, 3, 3.5, 4],
        "ribs": range(1, 7),
    }

    def tube(width, wall, ribs, metal):
        price, strength = metals[metal]
        stress = 9e5 / (width**2 * wall * (1 + 0.3 * ribs))
        return {"cost": price * width * (wall + 0.4 * ribs), "use": stress / strength}

    catalogue = [tube(*design) for design in itertools.product(*sizes.values(), metals)]
    bounds = {name: Choice(values) for name, values in sizes.items()} | {"metal": Choice(metals)}
    result = cfo.minimize(tube, bounds, value="cost", constraints="use <= 1", max_evaluations=150)
    assert result.fun == min(one["cost"] for one in catalogue if one["use"] <= 1)


@pytest.mark.slow
def test_patience(make):
    calls = Recorder(lambda x: max(sq(x), 0.01))
    fit = make(patience=25).fit(calls, [(-1, 1)] * 2)
    assert fit.result_.status is cfo.Status.PATIENCE and "patience=25" in fit.result_.message
    assert 25 <= len(calls) - fit.convergence_["evaluations"][-1] < 25 + 30
    assert_same_fit(make(patience=25, n_jobs=2).fit(calls.func, [(-1, 1)] * 2), fit)


def test_a_larger_budget_is_advised_only_while_the_search_improves():
    assert "Raise it" in cfo.minimize(sq, [(-1, 1)] * 9, max_evaluations=12).message
    late = cfo.minimize(lambda x: 1 + sq(x), [(-1, 1)] * 2, max_evaluations=400).message
    assert "Raise" not in late and "improved since evaluation" in late
