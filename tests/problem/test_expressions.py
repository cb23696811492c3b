"""Named outputs, and the expressions over them."""

import cmath
import math
from collections import namedtuple
from decimal import Decimal, localcontext

import numpy as np
import pytest
from helpers import SQUARE, Recorder, assert_same_fit, sq
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint

import cfo
from cfo._problem import elementary
from cfo._problem.expressions.functions import FUNCTIONS
from cfo._problem.expressions.parser import Vocabulary
from cfo._problem.scales import Scale
from cfo._problem.space import Variables
from cfo._problem.specification import Specification, inequality

OUTPUTS = {"a": 1.5, "b": -2.0, "v": [3.0, -1.0, 2.0], "f": [10, 20, 30], "z": 3 + 4j, "lambda": 2}


def once(value=None, constraints=None, outputs=OUTPUTS, **options):
    return cfo.minimize(
        lambda t: outputs, {"t": 4.0}, value=value, constraints=constraints, **options
    )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a + 2 * b**2 / t - 7 % t + 7 // t", -1.5),
        ("-2**2 * a", -6),
        ("v[0] + v[-1] + sum(v[1:]) + v[t - 3]", 5),
        ("max(v) - min(v) + mean(f) + len(v) + median(v) + prod(v)", 23),
        ("sum(max(v, 0)) + min(a, b, t)", 3),
        ("min(v[(f > 15) & (f < 99)]) + max(v[15 < f <= 20]) + sum(f > 10)", 0),
        ("abs(z) + z.real + imag(z * 1j) + abs(conj(z) * z)", 36),
        ("abs((z - 50) / (z + 50)) + angle(z)", abs((-47 + 4j) / (53 + 4j)) + cmath.phase(3 + 4j)),
        ("log10(1000 * t / 4) + log(e) + log2(t) + log(t, 2) + sqrt(t) + t**-0.5", 10.5),
        ("sin(pi * a) + degrees(atan2(t, t)) + hypot(3, t) + floor(a) + round(a / 4, 1)", 50.4),
        ("(1 / (t - 4) if t > 5 else a) + sum(where(v > 0, v, 0)) + max([a, b, v])", 9.5),
        ("lambda * norm([3, t]) + rms(f / 10)**2 * 3 + sum(diff(f))", 44),
        ("a +\n b", -0.5),
    ],
)
def test_values(text, value):
    assert once(text).fun == pytest.approx(value, rel=1e-14, abs=1e-14)


def _pair(text, left, right, function):
    return text.format(left[0], right[0]), lambda: function(left[1](), right[1]())


def _grow(inner):
    binary = st.sampled_from(
        [
            ("({} + {})", np.add),
            ("({} - {})", np.subtract),
            ("({} * {})", np.multiply),
            ("({} / (1 + abs({})))", lambda p, q: p / (1 + abs(q))),
            ("max(abs({}), real({}))", lambda p, q: np.maximum(abs(p), np.real(q))),
            ("(mean({}) - sum({}))", lambda p, q: np.mean(p) - np.sum(q)),
            ("(1 + abs({}))**cos(imag({}))", lambda p, q: (1 + abs(p)) ** np.cos(np.imag(q))),
            (
                "(log10(1 + abs({})) * conj({})**2)",
                lambda p, q: np.log10(1 + abs(p)) * np.conj(q) ** 2,
            ),
            ("(exp(-abs({})) - min(real({})))", lambda p, q: np.exp(-abs(p)) - np.min(np.real(q))),
        ]
    )
    return st.builds(lambda op, left, right: _pair(op[0], left, right, op[1]), binary, inner, inner)


LEAVES = [(name, lambda name=name: np.array(OUTPUTS[name])) for name in "abvz"]


@given(st.recursive(st.sampled_from([*LEAVES, ("0.25", lambda: 0.25)]), _grow, max_leaves=7))
def test_an_expression_agrees_with_numpy(tree):
    text, reference = tree
    assert once(f"t + sum(abs({text}))").fun == pytest.approx(
        4 + np.sum(np.abs(reference())), rel=1e-9
    )


@given(st.floats(1e-30, 1e30), st.floats(-9, 9))
def test_powers_and_logarithms_are_within_one_bit(x, y):
    with localcontext(prec=50):
        exact = Decimal(x).ln(), Decimal(x).log10(), Decimal(y).exp(), Decimal(x) ** Decimal(y)
    found = elementary.log(x), elementary.log10(x), elementary.exp(y), elementary.power(x, y)
    for ours, theirs in zip(found, exact, strict=True):
        assert abs(Decimal(ours) - theirs) <= Decimal(0.51 * math.ulp(ours))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a ^ 2", r"column 3: Write a power with \*\*"),
        ("a + np.sqrt(b)", "column 5: .*Write sqrt"),
        ("sqr(a)", "Did you mean 'sqrt'"),
        ("ln(a)", "Write log"),
        ("(a + b", "never closed"),
        ("4.7k * a", "without a unit"),
        ("1,5 * a", "decimal point"),
        ("max()", "takes at least 1"),
        ("max(v, axis=0)", "unnamed"),
        ("__import__('os').getcwd()", "not one of the functions"),
        ("a.__class__", "Only numbers, names"),
        ("sum(k for k in v)", "no loop"),
        ("'a' * 3 + a", "is text"),
        ("a + 9**9**9", "exponent must be at most"),
        ("a + 10**400", "overflows"),
        ("a + 1 / 0", "divides by zero"),
        ("a + " + "9" * 400, "too large"),
        ("-" * 500 + "a", "nested too deeply"),
        ("(" * 300 + "a" + ")" * 300, "nested"),
        ("a+" * 6000 + "a", "at most 10,000 characters"),
        ("a # b", "comment"),
        ("a <= 3", "belongs in constraints"),
        ("3", "depends on outputs"),
        (len, "expression as text"),
    ],
    ids=lambda given: str(given)[:20],
)
def test_a_bad_value_is_refused_before_any_evaluation(text, words):
    with pytest.raises((ValueError, TypeError), match=rf"(?s)value must.*{words}"):
        cfo.minimize(pytest.fail, SQUARE, value=text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a - 3", "must compare"),
        ("a = 3", "<=, >= or =="),
        ("a => 3", "Write <= or >="),
        ("a \u2264 3", "Write <= or >="),
        ("m == 'Oak'", "Did you mean 'oak'"),
        ("m < 3", "is text"),
        ("5 <= a <= 2", "Are they swapped"),
        ("2 > a > 5", "Are they swapped"),
        ("not a", "a == True"),
    ],
)
def test_a_bad_constraint_is_refused_before_any_evaluation(text, words):
    with pytest.raises(ValueError, match=rf"(?s)constraints\[1\] must.*{words}|{words}"):
        bounds = {"m": cfo.Choice(["oak", "ash"])}
        cfo.minimize(lambda m: pytest.fail(), bounds, constraints=["a < 1", text])


@given(st.text("ab tv01.e+-*/()[]<>=!,:'j&|~%@#\\\n\0\u00b5", max_size=14))
def test_any_text_is_refused_or_judged(text):
    try:
        assert once(text).nfev == 1
    except (ValueError, TypeError) as error:
        assert "value must" in str(error) or isinstance(error, cfo.ReturnValueError)


@pytest.mark.parametrize(
    ("value", "constraint", "words"),
    [
        ("mas", None, "mas, in 'mas', is no variable.*Did you mean 'mass'"),
        (None, None, "value must say what to optimize, as in value='mass'"),
        ("v", None, r"one real number.*Take max\(\)"),
        ("z", None, r"one real number.*Take abs\(\)"),
        ("v[3]", None, "there are 3 values"),
        ("sum(v * v[1:])", None, "arrays of one length, got 2 and 3"),
        ("mass", "z <= 1", "needs real numbers"),
        ("mass * x1", None, "x1 names an output and a variable"),
    ],
)
def test_a_mistake_shows_at_the_first_evaluation_which_is_kept(
    make, tmp_path, value, constraint, words
):
    calls = Recorder(lambda x: {"mass": sq(x), "v": [1, 2, 3], "z": 1j, "x1": 210e3})
    fit = make(journal=tmp_path / "j", on_error="skip", max_evaluations=5)
    with pytest.raises(cfo.ReturnValueError, match=words):
        fit.fit(calls, SQUARE, value=value, constraints=constraint)
    assert len(calls) == 1 == len(cfo.read_journal(tmp_path / "j").outputs["mass"])
    fit.fit(calls, SQUARE, value="mass")
    assert len(set(calls.keys)) == len(calls)


@pytest.mark.slow
@pytest.mark.parametrize(
    "text", ["1 / floor(x1)", "sqrt(x1 - 1)", "log(floor(x1))", "exp(999 * (x1 < 1))"]
)
def test_a_fault_fails_its_point_only(make, text):
    fit = make().fit(sq, [(0, 1.5)], value=f"value + 0 * {text}")
    assert fit.result_.success and fit.result_.n_failed and 1 <= fit.best_x_[0] < 1.1
    assert text.partition(" ")[0].lstrip("1") in fit.first_failure_


def test_constraints_are_shown_as_written_with_their_margins():
    constraints = {
        "fit": "1 <= a <= 1.501",
        "low": "min(v) >= 0",
        "each": "v < f",
        "sum": "a + b == -0.5",
    }
    result = once("a", constraints)
    assert result.constraints == pytest.approx([-0.001, -0.5, 1, -7, -21, -28, -5e-7, -5e-7])
    assert list(map(str, result.margins)) == [
        "fit: 1 <= a <= 1.501 (is 1.5, margin 0.001, active)",
        "low: min(v) >= 0 (is -1, margin -1, violated)",
        "each: v < f (is 3, margin 7)",
        "sum: a + b == -0.5 (is -0.5, margin 5e-07, active)",
    ]
    assert not result.success and "in low: min(v) >= 0" in result.message
    assert result.outputs["v"].tolist() == [3, -1, 2] and result.outputs["z"] == 3 + 4j


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("a < 1.5", False),
        ("a <= 1.5", True),
        ("a > 9 or b < 0", True),
        ("a > 9 or (b < 0 and a < 0)", False),
        ("a != 1.5", False),
        ("not a > 2", True),
        ("gap >= 0", False),
        ("a > 0 or max(gap[1:]) > 0", False),
    ],
)
def test_what_holds(text, holds):
    result = once("a", text, {**OUTPUTS, "gap": None})
    assert (result.success, result.n_failed) == (holds, 0)


def test_outputs_are_the_same_as_a_wrapper_by_hand():
    Point = namedtuple("Point", "cost load note")
    fit = cfo.CFOptimizer(maximize=False, max_evaluations=500)
    wrapped = fit.clone().fit(lambda x: cfo.Constrained(sq(x), x.sum() - 0.25), SQUARE)
    fit.fit(
        lambda x: Point(sq(x), x.sum(), "text"), SQUARE, value="cost", constraints="load <= 0.25"
    )
    assert (fit.best_x_.tolist(), fit.best_fitness_) == (
        wrapped.best_x_.tolist(),
        wrapped.best_fitness_,
    )


@pytest.mark.slow
def test_a_model_may_fail_with_nan_reuse_its_array_or_change_its_length(make):
    buffer = np.empty(9)

    def model(a):
        buffer[:] = a
        return math.nan if a == 0 else {"stress": buffer[: 3 + int(5 * a)]}

    result = make().fit(model, {"a": (0, 1)}, value="-a", constraints="stress <= 0.7").result_
    assert result.success and 0.65 < result.outputs["stress"][0] == result.x[0] <= 0.7


def positions(a, b, c, d, e):
    places = np.array([a, b, c, d, e])
    if (np.diff(places) < 0.05).any():
        raise ValueError("the parts overlap")
    return np.sum((places - [0.3, 0.3, 0.5, 0.9, 0.8]) ** 2)


PLACES = dict.fromkeys("abcde", (0, 1))
APART = ["b - a >= 0.05", "c - b >= 0.05", "d - c >= 0.05", "e - d >= 0.05"]
CLOSEST = 2 * 0.025**2 + 2 * 0.075**2


def test_the_model_never_runs_where_a_constraint_on_variables_forbids_it():
    result = cfo.minimize(positions, PLACES, constraints=APART, max_evaluations=150)
    assert (result.nfev, result.n_failed) == (150, 0) and result.fun == pytest.approx(CLOSEST, 1e-4)
    assert [margin.active for margin in result.margins] == [True, False, False, True]
    assert cfo.minimize(
        positions, PLACES, constraints=APART, method="cfo", max_evaluations=300
    ).success


@pytest.mark.slow
def test_such_a_constraint_steers_the_published_method():
    assert cfo.minimize(positions, PLACES, constraints=APART, method="cfo").fun < 3 * CLOSEST


@pytest.mark.slow
@pytest.mark.parametrize(
    "constraint",
    [
        LinearConstraint(np.diff(np.eye(5), axis=0), 0.05, keep_feasible=True),
        NonlinearConstraint(np.diff, 0.05, np.inf, keep_feasible=True),
        "x[1:] - x[:-1] >= 0.05",
    ],
)
def test_keep_feasible_means_the_same(constraint):
    options = {"constraints": constraint, "max_evaluations": 150, "x0": [0.5] * 5}
    assert cfo.minimize(lambda x: positions(*x), [(0, 1)] * 5, **options).fun < 1.01 * CLOSEST


@pytest.mark.slow
def test_blocked_points_cost_no_budget_and_do_not_depend_on_workers(make):
    calls = Recorder()
    fit = make(max_evaluations=40).fit(calls, SQUARE, constraints="x1 + x2 <= 0")
    assert len(calls) == 40 and np.sum(calls.points, axis=1).max() <= 0
    assert_same_fit(
        make(max_evaluations=40, n_jobs=2).fit(sq, SQUARE, constraints="x1 + x2 <= 0"), fit
    )


def test_an_equality_of_variables_and_a_rule_on_choices():
    bounds = {"a": (0, 1), "b": (0, 1), "m": cfo.Choice(["oak", "ash"])}
    rules = ["a + b == 1", "m == 'ash' or a >= 0.8"]
    result = cfo.minimize(
        lambda a, b, m: a * a + b * b + (m == "ash"), bounds, constraints=rules, max_evaluations=100
    )
    assert result.fun == pytest.approx(0.68, abs=1e-4)


def test_when_nothing_is_allowed_the_constraint_is_named(make):
    result = make().fit(pytest.fail, SQUARE, constraints=["x1 <= 1", "x1 + x2 >= 3"]).result_
    assert (result.status, result.nfev, result.success) == (cfo.Status.NO_ALLOWED_POINT, 0, False)
    assert "x1 + x2 >= 3" in result.message and "x1 <= 1" not in result.message


@pytest.mark.parametrize(
    ("value", "sign", "squares", "groups", "limits"),
    [
        ("max(abs(v))", -1, [], [[3, -1, 2, -3, 1, -2]], None),
        ("20 * log10(min(f) - a) + 1", 1, [], [[-8.5, -18.5, -28.5]], None),
        ("max(v) - min(f)", -1, [], [[3, -1, 2], [-10, -20, -30]], None),
        ("sqrt(sum((v - 1)**2))", -1, [2, -2, 1], [], None),
        ("-a**2 - 4 * abs(z)**2", 1, [1.5, 6, 8], [], None),
        ("sum(v * v) + b", -1, [3, -1, 2], [[-2]], None),
        ("sum(v**2)", 1, [], [], None),
        ("min(v)", -1, [], [], [-7, -11, -8]),
    ],
)
def test_the_search_is_handed_the_terms(value, sign, squares, groups, limits):
    words = Vocabulary({"t": None})
    constraints = [inequality("", "max(v) <= 10", "", words)] if limits else []
    specification = Specification(
        Variables({"t": Scale(0, 1)}, True), words, value, constraints, sign
    )
    outputs = {k: np.array(v, float) if isinstance(v, list) else v for k, v in OUTPUTS.items()}
    terms = specification.terms(np.zeros(1), outputs)
    assert (terms.squares.tolist(), [group.tolist() for group in terms.groups]) == (squares, groups)
    assert terms.limits.tolist() == (limits or [])


def test_a_flag_is_compared_with_true():
    def model(a):
        return {"y": a, "ok": a >= 3}

    bounds = {"a": cfo.Range(0, 9, integer=True)}
    assert cfo.minimize(model, bounds, value="y", constraints="ok == True").fun == 3


@pytest.mark.slow
def test_a_design_that_rounding_alone_forbids_is_mentioned(make):
    def fit(limit):
        bounds = dict.fromkeys("ab", cfo.Range(0, 0.3, step=0.1))
        optimizer = make(maximize=True, max_evaluations=300)
        return optimizer.fit(lambda a, b: a * b, bounds, constraints=limit).result_

    assert "Rounding alone makes a = 0." in fit("a + b <= 0.3").message
    widened = fit("a + b <= 0.3 + 1e-9")
    assert "Rounding" not in widened.message and widened.fun == 0.1 * 0.2


@pytest.mark.parametrize(
    ("value", "constraint", "expected"),
    [
        ("m + 10*e", None, 1 + 10 * 7),
        ("e", None, 7),
        ("m * pi + 2*e", None, 1 * 5 + 2 * 7),
        ("m", "m <= e / 2", 1),
        ("m", "e <= 8", 1),
        ("m", "a <= 2 * e", 1),
    ],
)
def test_an_output_takes_the_place_of_a_constant(make, tmp_path, value, constraint, expected):
    fit = make(max_evaluations=3, journal=tmp_path / "j")
    fit.fit(
        lambda a: {"m": 1.0, "e": 7.0, "pi": 5.0},
        {"a": (0, 1)},
        value=value,
        constraints=constraint,
    )
    assert fit.best_fitness_ == expected == cfo.read_journal(tmp_path / "j").fun[0]
    limits = {
        None: [],
        "m <= e / 2": [1 - 3.5],
        "e <= 8": [-1],
        "a <= 2 * e": [fit.best_x_[0] - 14],
    }
    assert fit.result_.constraints.tolist() == limits[constraint]


def test_a_known_column_takes_the_place_of_a_constant():
    options = {"value": "m + 10*e", "known": [{"a": 0.1, "m": 1, "e": 7}], "max_evaluations": 1}
    assert cfo.minimize(lambda a: {"m": 1, "e": 9}, {"a": (0, 1)}, **options).fun == 71


def test_without_such_an_output_it_is_the_constant():
    result = cfo.minimize(lambda x: {"m": 1}, SQUARE, value="m + 10*e", max_evaluations=2)
    assert result.fun == 1 + 10 * np.e


def early_curve(end):
    t = np.arange(0, end, 0.1)
    return {"t": t, "y": 1 + t, "none": t[:0] if end < 0.5 else t}


@pytest.mark.parametrize(
    "question",
    [
        {"value": "sum((y[t > 0.5] - 1.3)**2)"},
        {"value": "norm(y[t > 0.5] - 1.3)"},
        {"value": "sum(abs(y[6:]))"},
        {"value": "sum(none)"},
        {"value": "sum((t > 0.5) * (y - 1.3)**2)"},
        {"value": "sum(where(t > 0.5, y, 0))"},
        {"value": "end", "constraints": "sum(y[t > 0.5]) <= 9"},
    ],
)
def test_a_sum_of_nothing_does_not_win_in_silence(make, question):
    with pytest.warns(cfo.CFOWarning, match="has no values at end = ") as caught:
        make(max_evaluations=30).fit(early_curve, {"end": (0.1, 0.8)}, **question)
    assert len(caught) == 1


def test_a_sum_of_excesses_may_be_empty(make):
    fit = make(max_evaluations=30).fit(
        early_curve, {"end": (0.1, 1)}, value="sum(y[y > 1.5] - 1.5)"
    )
    assert fit.best_fitness_ == 0


def computed(text, **outputs):
    return cfo.minimize(lambda a: outputs, {"a": 0.0}, value=f"a + {text}", on_error="raise").fun


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_works_with_every_number_of_arguments(name):
    firsts = {"where": ["p > 0"], "interp": ["1.5"], "percentile": ["t", "50"], "round": ["p", "1"]}
    firsts |= {"crossing": ["t", "t", "1.5", "0"], "acosh": ["t"], "arccosh": ["t"]}
    is_of_arrays = name in ("interp", "trapz", "diff", "log")
    _, fewest, most, _ = FUNCTIONS[name]
    for count in range(fewest, int(min(most, 4)) + 1):
        arguments = [*firsts.get(name, []), *["t" if is_of_arrays else "p"] * 4][:count]
        assert math.isfinite(
            computed(f"sum(abs({name}({', '.join(arguments)})))", p=0.5, t=[1.25, 2, 3])
        )


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("round(p)", -3),
        ("round(p, 1)", -2.7),
        ("int(p)", -2),
        ("vswr(z)[0]", 2),
        ("vswr(z, 25)[0]", 4),
        ("vswr(z[1])", 3 + 2 * math.sqrt(2)),
        ("min(vswr(1j * p), 9)", 9),
        ("reflection(z)[0].real", 1 / 3),
        ("imag(reflection(z[1], 50))", 0.5),
        ("unwrap(phase)[2]", 2 * math.pi - 2),
        ("vswr + vswr(z[0])", 9),
        ("max(db(null))", 20),
        ("max(20 * log10(abs(null)))", 20),
        ("db(null[0])", -math.inf),
    ],
)
def test_functions_for_networks(text, value):
    outputs = {"p": -2.71, "z": [100, 50 + 100j], "phase": [0, 3, -2], "vswr": 7, "null": [0, 10j]}
    assert computed(text, **outputs) == pytest.approx(value)


@pytest.mark.parametrize("is_log", [False, True])
@pytest.mark.parametrize(
    "limit", ["db(s) <= -20", "max(db(s)) <= -20", "20 * log10(abs(s)) <= -20"]
)
def test_a_perfect_null_does_not_disturb_the_search(limit, is_log):
    def model(a, b):
        return {"s": [0, max(a - 3, 0), a * b / 100]}

    bounds = dict.fromkeys("ab", cfo.Range(1, 9, log=is_log))
    result = cfo.maximize(model, bounds, value="a + 2 * b", constraints=limit, max_evaluations=60)
    assert result.n_failed == 0 and result.fun == pytest.approx(18 + 10 / 9, rel=1e-4)
