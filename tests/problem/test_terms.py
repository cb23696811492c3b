"""The terms that a search gets in place of decibels and other rising functions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cfo
from cfo._problem.parsing.problem import parse_problem
from cfo._problem.statement import Statement

SEEDS = st.integers(0, 10**6)


def terms_and_score(outputs, value="level", constraints=None):
    statement = Statement(value=value, constraints=constraints)
    specification = parse_problem(lambda a: 0, {"a": (0, 1)}, statement, -1).specification
    design = np.zeros(1)
    return specification.terms(design, outputs), specification.score(design, outputs)


def drawn(seed):
    rng = np.random.default_rng(seed)
    real, imaginary = rng.normal(size=(2, 5)) * 10 ** rng.uniform(-2, 1, 5)
    scalars = {"level": rng.uniform(0.1, 3), "null": complex(real[0], imaginary[0])}
    return {"r": real, "z": real + 1j * imaginary, "mask": rng.normal(size=5) * 5, **scalars}


@pytest.mark.parametrize(
    "limit",
    [
        "max(db(r)) <= 3",
        "db(z) <= mask + 10",
        "db(null) <= -8",
        "abs(null) <= 0.4",
        "min(db(z)) >= -30",
        "db(max(abs(z))) - db(level) <= 6",
        "max(db(r) - mask) <= 10 * log10(level) + 8",
        "2 * log(level) >= -1",
        "sqrt(max(abs(r))) <= 1.5",
        "max(db(z[:2]), level) <= 2",
    ],
)
@given(SEEDS)
def test_a_limits_terms_hold_just_where_it_does(limit, seed):
    terms, score = terms_and_score(drawn(seed), constraints=limit)
    assert (terms.limits.max() <= 0) == (score.rows.max() <= 0)


@pytest.mark.parametrize(
    "value",
    ["max(db(r))", "max(db(z) - mask) + level", "-min(db(z))", "max(max(log10(abs(r))), level)"],
)
@given(SEEDS)
def test_the_largest_term_is_the_worst_case_in_the_users_units(value, seed):
    terms, score = terms_and_score(drawn(seed), value)
    assert terms.groups[0].max() == pytest.approx(score.value, abs=1e-12)


def test_the_terms_of_a_null_are_linear_through_it():
    def limits(r):
        return terms_and_score({"r": r, "level": 1.0}, constraints="db(r) <= -60")[0].limits

    np.testing.assert_allclose(limits(0.3) + limits(-0.1), 2 * limits(0.1))


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_deep_null_is_found_and_reported_in_decibels(seed, is_complex):
    """The nearest point to `centre` on a plane is known, and the null is a hair from that."""
    rng = np.random.default_rng(seed)
    centre, normals = rng.uniform(-0.3, 0.3, 5), rng.normal(size=(1 + is_complex, 5))

    def model(x):
        field = normals @ x - 0.2
        return {
            "null": complex(*field) if is_complex else field[0],
            "cost": np.sum((x - centre) ** 2),
        }

    options = {"value": "cost", "constraints": "db(null) <= -100", "max_evaluations": 80}
    result = cfo.minimize(model, [(-1, 1)] * 5, **options)
    step = np.linalg.lstsq(normals, 0.2 - normals @ centre)[0]
    assert result.success and result.fun == pytest.approx(step @ step, rel=1e-2)
    assert result.margins[0].value == pytest.approx(20 * np.log10(abs(result.outputs["null"])))


def test_a_price_is_per_decibel():
    """The cost is 1 - y at the limit y = 10 ** (L / 20), so its price is -y ln(10) / 20."""
    options = {"value": "1 - y", "constraints": "max(db([y, y / 2])) <= -20"}
    analysis = cfo.analyze(lambda a: {"y": a}, {"a": (0.01, 1)}, at={"a": 0.1}, **options)
    assert list(analysis.prices.values()) == [pytest.approx(-0.1 * np.log(10) / 20, rel=1e-3)]
