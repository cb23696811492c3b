"""The functions of expressions that read a curve."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cfo

CURVE = {"t": [0.0, 1, 2, 4], "y": [0.0, 4, -4, 2], "z": [1j, 10, 0, 0]}


def value_of(text, outputs=CURVE):
    return cfo.minimize(lambda x: outputs, [(0, 0)], value=text, on_error="skip")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("interp(3, t, y)", -1),
        ("sum(interp([0, 0.5, 4], t[::-1], y[::-1]))", 4),
        ("interp(4 + 1e-12, t, y)", 2),
        ("imag(interp(0.25, t, z))", 0.75),
        ("trapz(y, t)", 0),
        ("trapz(y)", 1),
        ("t[argmin(y)] + argmax(y)", 3),
        ("db(z[1]) + db(z[0])", 20),
        ("crossing(t, y, 2)", 0.5),
        ("crossing(t, y, 2, 1)", 1.25),
        ("crossing(t, y, 2, -1)", 4),
        ("crossing(t, y, max(y) - 5)", 1.625),
        ("crossing(t, y, 0)", 0),
    ],
)
def test_values(text, expected):
    assert value_of(text).fun == expected


@pytest.mark.slow
@given(st.lists(st.floats(-1e3, 1e3), min_size=2, max_size=8), st.floats(0, 1))
def test_they_agree_with_numpy(values, share):
    grid = np.cumsum(np.abs(values) + 0.1)
    outputs = {"y": values, "t": grid, "at": grid[0] + share * np.ptp(grid), "q": 100 * share}
    found = [value_of(text, outputs).fun for text in ("interp(at, t, y)", "percentile(y, q)")]
    expected = np.interp(outputs["at"], grid, values), np.percentile(values, 100 * share)
    assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sum(interp([1, 4.01], t, y))", "4.01 lies beyond its grid, from 0 to 4"),
        ("interp(-1, t, y)", "-1 lies beyond its grid"),
        ("interp(1, y, t)", "must rise or fall all the way"),
        ("crossing(t, y, 5)", "never reaches that level"),
        ("crossing(t, y, 3, 2)", "only 2 of these crossings"),
    ],
)
def test_a_run_fails_where_the_curve_has_no_answer(text, cause):
    result = value_of(text)
    assert result.status is cfo.Status.ALL_FAILED and cause in result.message


@pytest.mark.parametrize(
    ("text", "cause"),
    [("interp(1, t, y[1:])", "each of 4 places, got 3"), ("percentile(y, 101)", "from 0 to 100")],
)
def test_a_mistake_ends_the_fit(text, cause):
    with pytest.raises(cfo.ReturnValueError, match=cause):
        value_of(text)
