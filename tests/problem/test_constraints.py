"""Constraints, integers, the first guess and extra arguments."""

import math

import numpy as np
import pytest
from helpers import SQUARE, Recorder, assert_same_fit, sq
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import csr_matrix

import cfo


def below_the_line(x):
    return x[0] + x[1]


@pytest.mark.slow
def test_every_form_is_the_same_constraint(make):
    expected = make().fit(sq, SQUARE, constraints=below_the_line)
    assert below_the_line(expected.best_x_) <= 0 == expected.result_.constraint_violation
    assert expected.best_fitness_ == pytest.approx(0.18, abs=0.02)
    for form in [
        [below_the_line],
        NonlinearConstraint(below_the_line, -np.inf, 0),
        LinearConstraint([[1, 1]], ub=0),
        LinearConstraint(csr_matrix([[-1, -1]]), lb=0),
        {"type": "ineq", "fun": lambda x, sign: sign * below_the_line(x), "args": (-1,)},
    ]:
        assert_same_fit(make().fit(sq, SQUARE, constraints=form), expected)

    def both(x):
        return cfo.Constrained(sq(x), below_the_line(x))

    assert_same_fit(make().fit(both, SQUARE), expected)
    assert_same_fit(make(vectorized=True).fit(lambda xs: list(map(both, xs)), SQUARE), expected)


@pytest.mark.slow
def test_feasible_beats_infeasible_at_any_scale(make):
    fit = make().fit(lambda x: 1e30 * x[0], SQUARE, constraints=lambda x: 1e-30 * (0.5 - x[0]))
    assert fit.result_.success and 0.5 <= fit.best_x_[0] < 0.6


@pytest.mark.slow
def test_nothing_is_feasible(make):
    calls = Recorder(lambda x: 1 + sq(x))
    result = make().fit(lambda x: x[0], SQUARE, constraints=calls).result_
    assert not result.success and "No feasible design" in result.message
    assert result.constraint_violation == min(calls.values) < min(calls.values[:4])
    assert result.fun == result.x[0]
    assert result.constraints.tolist() == [calls.func(result.x)]


@pytest.mark.slow
def test_a_nan_constraint_is_violated(make):
    fit = make().fit(sq, SQUARE, constraints=lambda x: math.nan if x[0] > -0.5 else [-1, -2])
    assert fit.result_.success and fit.best_x_[0] <= -0.5
    assert not make().fit(sq, SQUARE, constraints=lambda x: math.nan).result_.success


@pytest.mark.slow
def test_many_rows(make):
    angles = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    polygon = LinearConstraint(np.column_stack([np.cos(angles), np.sin(angles)]), -9, 0.2)
    fit = make().fit(sq, SQUARE, constraints=polygon)
    assert fit.result_.success
    assert fit.best_fitness_ == pytest.approx((math.hypot(0.3, 0.3) - 0.2) ** 2, abs=5e-3)


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        (3, r"constraints\[0\] must be a callable"),
        ({"type": "less", "fun": sq}, "'ineq' or 'eq'"),
        (LinearConstraint([[1, 1, 1]], 0, 1), "must have 2 columns"),
        (NonlinearConstraint(sq, 1, 0), "lb <= ub"),
    ],
)
def test_bad_constraints_cost_nothing(make, constraint, words):
    with pytest.raises((TypeError, ValueError), match=words):
        make().fit(pytest.fail, SQUARE, constraints=constraint)


@pytest.mark.parametrize(
    "constraint",
    [lambda x: x[0] < 0, lambda x: [x[0] < 0, 1.5], lambda x: None, lambda x: x[x <= 0.5]],
)
def test_bad_constraint_values(make, constraint):
    with pytest.raises(cfo.ReturnValueError, match="constraint"):
        make(on_error="skip").fit(sq, SQUARE, constraints=constraint)


def test_only_integers_inside_the_bounds_are_tried(make):
    calls = Recorder()
    fit = make().fit(calls, [(0.5, 3.5), (-1, 1)], integrality=[True, False])
    assert {x[0] for x in calls.points} == {1, 2, 3}
    assert fit.best_x_ == pytest.approx([1, 0.3], abs=0.02)
    with pytest.raises(ValueError, match=r"bounds\[0\] must contain an integer.*\(0.2, 0.8\)"):
        make().fit(pytest.fail, [(0.2, 0.8)], integrality=[True])
    with pytest.raises(ValueError, match="integrality must be"):
        make().fit(pytest.fail, SQUARE, integrality=[1])


def test_a_small_integer_box_ends_with_each_point_paid_once(make):
    calls = Recorder()
    fit = make(cache=True).fit(calls, [(-1, 1), (0, 2)], integrality=True)
    assert len(set(calls.keys)) == len(calls) <= 9
    assert fit.result_.status is cfo.Status.COMPLETED and fit.best_x_.tolist() == [0, 0]


def test_x0_is_evaluated_exactly_and_never_lost(make):
    x0, calls = [0.1 + 0.2, 5, -1 / 3], Recorder(lambda x: -float(x.tolist() == x0))
    fit = make().fit(calls, [(-1.1, 0.7), (5, 5), (-3, 7)], x0=x0)
    assert calls.points[0].tolist() == fit.best_x_.tolist() == x0


@pytest.mark.parametrize("x0", [[0, 2], [0], [0, math.nan], [0.5, 0], "ab"])
def test_bad_x0(make, x0):
    with pytest.raises((ValueError, TypeError), match=r"x0(\[\d\])? must"):
        make().fit(pytest.fail, SQUARE, x0=x0, integrality=[1, 0])


@pytest.mark.slow
def test_args(make):
    expected = make().fit(sq, SQUARE)
    assert_same_fit(
        make().fit(lambda x, a, b: ((x - a) ** b).sum(), SQUARE, args=(0.3, 2)), expected
    )
    assert_same_fit(make().fit(lambda x, a: ((x - a) ** 2).sum(), SQUARE, args=0.3), expected)


@pytest.mark.slow
@pytest.mark.parametrize("constraint", ["1/t <= 1", "u <= 1"])
@pytest.mark.parametrize("bounds", [(0.01, 1), (0.5, 1.5)])
@pytest.mark.parametrize("method", ["cfo", "hybrid"])
def test_a_limit_that_decides_the_value_is_not_called_flat(constraint, bounds, method):
    options = {"value": "t", "constraints": constraint, "max_evaluations": 30, "method": method}
    result = cfo.minimize(lambda t: {"u": 1 / t}, {"t": bounds}, **options)
    assert result.success and "flat" not in result.message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "variable", "limits"),
    [
        (12, cfo.Range(0, 100, integer=True), "{} == 100"),
        (16, cfo.Range(0, 1, step=0.05), "{} == 1"),
        (30, cfo.Range(0, 1000, integer=True), "777 <= {} <= 777"),
        (10, cfo.Range(0, 60, step=4), "{} + 2 * a0 == 100"),
        (8, cfo.Range(0, 50, integer=True), "{} == 90 and a0 + a1 == 31"),
    ],
)
def test_steps_that_must_add_up(count, variable, limits):
    bounds = {f"a{k}": variable for k in range(count)}
    total, calls = " + ".join(bounds), []

    def model(**shares):
        calls.append(shares)
        return sum((k + 1) * share * share for k, share in enumerate(shares.values()))

    result = cfo.minimize(model, bounds, constraints=limits.format(total), max_evaluations=40)
    assert result.success and len(calls) == 40
    assert all(eval(limits.format(f"round({total}, 9)"), shares) for shares in calls)
