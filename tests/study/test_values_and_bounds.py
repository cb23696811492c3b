"""What objectives return and what boxes look like, for both optimizers."""

import math
import re
from fractions import Fraction

import numpy as np
import pytest
from helpers import SQUARE, Recorder, as_native, assert_same_fit, on_call, sq
from scipy.optimize import Bounds

import cfo

every_route = pytest.mark.parametrize("route", ["python", "vectorized", "native"])


def fit_by(route, make, func, bounds):
    if route == "vectorized":
        return make(vectorized=True).fit(lambda points: [func(x) for x in points], bounds)
    return make().fit(as_native(func) if route == "native" else func, bounds)


@pytest.mark.slow
@every_route
@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_half_the_box_fails(make, route, bad):
    calls = Recorder(lambda x: bad if x[0] <= 0 else sq(x))
    fit = fit_by(route, make, calls, SQUARE)
    assert fit.best_fitness_ < 1e-3 and fit.result_.success
    assert fit.result_.n_failed == np.count_nonzero(~np.isfinite(calls.values)) > 0
    assert np.isfinite(calls.points).all()


@every_route
def test_nan_everywhere(make, route):
    result = fit_by(route, make, lambda x: math.nan, SQUARE).result_
    assert (result.success, result.status) == (False, cfo.Status.ALL_FAILED)
    assert result.n_failed == result.nfev < 100
    assert "evaluations failed" in result.message and "NaN" in result.message


@pytest.mark.slow
@every_route
@pytest.mark.parametrize("best", [-1e308, -math.inf])
def test_values_whose_differences_overflow(make, route, best):
    calls = Recorder(lambda x: best if x[0] > 0.5 else 1e308)
    assert fit_by(route, make, calls, SQUARE).best_fitness_ == best
    assert np.isfinite(calls.points).all()


@pytest.mark.slow
@every_route
def test_a_constant_is_called_flat(make, route):
    assert "flat" in fit_by(route, make, lambda x: 7.0, SQUARE).result_.message


def test_a_plateau_with_a_small_dip_claims_nothing(make):
    message = make().fit(lambda x: -float(sq(x) < 1e-5), SQUARE).result_.message.lower()
    assert "converge" not in message and "optim" not in message


@pytest.mark.parametrize(
    "kind", [int, np.float32, np.int8, Fraction, np.array, lambda v: np.array([[v]]), bool]
)
def test_kinds_of_number(make, kind):
    fit = make(max_evaluations=5).fit(lambda x: kind(1), SQUARE)
    assert type(fit.best_fitness_) is float and fit.best_fitness_ == 1


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (None, r"NoneType of shape \(\)"),
        ((1.0, 2.0), r"tuple of shape \(2,\)"),
        ((1.0, [2.0]), "ragged tuple"),
        (np.ones(3), r"ndarray \(float64\) of shape \(3,\)"),
        (1j, "complex"),
        (np.complex128(1), "complex"),
        ("1.5", "str"),
    ],
)
@pytest.mark.parametrize("on_error", ["raise", "skip"])
def test_wrong_returns_fail_at_the_first_call(make, value, words, on_error):
    calls = Recorder(lambda x: value)
    with pytest.raises(cfo.ReturnValueError, match=words):
        make(on_error=on_error).fit(calls, SQUARE)
    assert len(calls) == 1


@pytest.mark.parametrize("func", [lambda x: 1.0, lambda x: np.ones(len(x) + 1), lambda x: x])
def test_vectorized_returns_are_never_broadcast(make, func):
    with pytest.raises(cfo.ReturnValueError, match=r"must be real numbers of shape \(\d+,\)"):
        make(vectorized=True, on_error="skip").fit(func, SQUARE)


@pytest.mark.slow
def test_changing_or_keeping_x_is_harmless(make):
    def vandal(x):
        value, x[...] = ((x - 0.3) ** 2).sum(axis=-1), 99
        return value

    copies, kept = Recorder(), []
    expected = make().fit(copies, SQUARE)
    assert_same_fit(make().fit(vandal, SQUARE), expected)
    assert_same_fit(make(vectorized=True).fit(vandal, SQUARE), expected)
    make().fit(lambda x: kept.append(x) or sq(x), SQUARE)
    np.testing.assert_array_equal(kept, copies.points)


@pytest.mark.parametrize("kind", [KeyError, StopIteration])
def test_an_exception_goes_up_with_its_point(make, kind):
    error = kind("mesh")
    calls, fit = on_call(7, error), make()
    with pytest.raises(kind) as caught:
        fit.fit(calls, SQUARE)
    assert caught.value is error
    assert str(calls.points[6].tolist()) in error.__notes__[0]
    assert (fit.best_fitness_, fit.n_evaluations_) == (min(calls.values), 7)
    assert (fit.result_.status, fit.result_.success) == (cfo.Status.ERROR, False)


def test_a_skipped_exception_counts_as_failed(make):
    calls = on_call(7, KeyError("mesh"))
    fit = make(on_error="skip").fit(calls, SQUARE)
    assert fit.result_.n_failed == 1 and fit.result_.status == make().fit(sq, SQUARE).result_.status
    assert fit.best_fitness_ == min(calls.values) < min(calls.values[:6])
    assert re.fullmatch(r"KeyError at x = \[.*\]: 'mesh'", fit.first_failure_)


def test_a_vectorized_exception_is_pinned_on_its_own_points(make):
    def fussy(x):
        if (x[..., 0] < -0.5).any():
            raise ValueError("left")
        return ((x - 0.3) ** 2).sum(axis=-1)

    expected = make(on_error="skip").fit(fussy, SQUARE)
    assert_same_fit(make(on_error="skip", vectorized=True).fit(fussy, SQUARE), expected)


def test_when_every_early_evaluation_fails_the_first_error_is_shown(make):
    calls = Recorder(lambda x: {}[f"call {len(calls)}"])
    result = make(on_error="skip").fit(calls, SQUARE).result_
    assert len(calls) < 100 and not result.success
    assert re.search(r"KeyError at x = .*: 'call 1'", result.message)


@pytest.mark.slow
def test_forms_of_bounds(make):
    expected = make().fit(sq, [(-1.0, 1.0), (0.0, 2.0)])
    for bounds in [[[-1, 1], [0, 2]], np.array([[-1, 1], [0, 2]]), Bounds([-1, 0], [1, 2])]:
        assert_same_fit(make().fit(sq, bounds), expected)


def test_one_variable(make):
    assert make().fit(sq, [(-1, 1)]).best_x_ == pytest.approx([0.3], abs=1e-2)


@pytest.mark.slow
@every_route
def test_a_fixed_variable_is_exact_and_free(make, route):
    calls = Recorder(lambda x: sq(x[:1]))
    fit = fit_by(route, make, calls, [(0, 1), (2.1, 2.1)])
    assert {x[1] for x in calls.points} == {2.1}
    assert fit.n_evaluations_ == make().fit(sq, [(0, 1)]).n_evaluations_
    fit = fit_by(route, make, sq, [(1, 1), (2, 2)])
    assert (fit.n_evaluations_, fit.best_x_.tolist(), fit.result_.success) == (1, [1, 2], True)


@pytest.mark.parametrize(
    "pair",
    [
        (1, 0),
        (0, math.nan),
        (0, math.inf),
        (None, 1),
        None,
        (-1e308, 1e308),
        (0, 1, 2),
        ("0", "1"),
        (0, 10**400),
    ],
    ids=lambda pair: str(pair)[:20],
)
def test_a_bad_pair_is_named(make, pair):
    with pytest.raises(ValueError, match=r"bounds\[1\] must"):
        make().fit(pytest.fail, [(0, 1), pair])


@pytest.mark.parametrize("bounds", [[], None, "01", (0, 1), Bounds(0, np.inf), [(0, 1)] * 1001])
def test_bad_bounds(make, bounds):
    with pytest.raises((ValueError, TypeError), match=r"bounds(\[0\])? must"):
        make().fit(pytest.fail, bounds)


def test_the_largest_problem_starts(make):
    assert make(max_evaluations=3).fit(sq, [(0, 1)] * 1000).n_evaluations_ == 3


@pytest.mark.slow
@every_route
@pytest.mark.parametrize("sign", [1, -1])
def test_never_outside_the_box(make, route, sign):
    low, high = np.array([0.1, -1 / 3, 1e-9]), np.array([0.7, 2 / 7, 1e9])
    calls = Recorder(lambda x: sign * (np.sqrt(abs(x - low)) + 2 * np.sqrt(abs(high - x))).sum())
    fit = fit_by(route, make, calls, np.column_stack([low, high]))
    assert ((low <= calls.points) & (calls.points <= high)).all()
    assert fit.n_evaluations_ == len(calls)
    assert calls.func(fit.best_x_) == fit.best_fitness_ == min(calls.values)
