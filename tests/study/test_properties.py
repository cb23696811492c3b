"""Invariants over random boxes, options and hostile values."""

import math
import zlib

import numpy as np
import pytest
from helpers import HAS_80_BITS, Recorder
from hypothesis import given
from hypothesis import strategies as st

import cfo

HOSTILE = [math.nan, math.inf, -math.inf, 1.7e308, -1.7e308, 5e-324, 0.0, 1e150, -1e-200]
ends = st.floats(-8e307, 8e307) | st.floats(-10, 10) | st.floats(-1e-300, 1e-300)
variables = st.one_of(
    st.tuples(st.tuples(ends, ends).map(sorted), st.just(False)),
    st.tuples(st.tuples(st.integers(-9, 0), st.integers(0, 1000)), st.just(True)),
)
published = st.fixed_dictionaries(
    {
        "method": st.just("cfo"),
        "retrieval": st.sampled_from(
            ["coordinate", "directional", "alternating", "truncate", "reflect"]
        ),
        "precision": st.sampled_from(["double"] + ["extended"] * bool(HAS_80_BITS)),
        "shrink_every": st.sampled_from([1, 3, 20, None]),
        "probes_per_dimension": st.integers(2, 5),
        "gammas": st.lists(st.floats(0, 1), min_size=1, max_size=2),
        "alpha": st.sampled_from([1, 1, 0, 2, 7.5]),
        "beta": st.sampled_from([1, 1, 0, 2, 9.5]),
        "frep_start": st.sampled_from([0.5, 1]),
        "frep_step": st.sampled_from([0, 0.1, 0.25]),
    }
)


def landscape(box, oddities, salt):
    """A bowl, with hostile values at a fixed pseudo-random share of all points."""
    scale = np.maximum(abs(np.array(box, float)).max(axis=1), 1e-300)

    def func(x):
        x = x.astype(float)
        pick = zlib.crc32(x.tobytes(), salt) % 8
        return oddities[pick] if pick < len(oddities) else float(((x / scale - 0.1) ** 2).sum())

    return func


@given(
    st.lists(variables, min_size=1, max_size=4),
    published | st.just({"method": "hybrid"}),
    st.lists(st.sampled_from(HOSTILE), max_size=8),
    st.none() | st.lists(st.sampled_from([*HOSTILE, -1.0, -1.0]), max_size=8),
    st.sampled_from([1, 7, 300, 900]),
    st.booleans(),
)
@pytest.mark.slow
def test_the_result_is_the_best_evaluated_point_inside_the_box(
    variables, options, oddities, odd_constraints, budget, cache
):
    box, integer = zip(*variables, strict=True)
    calls = Recorder(landscape(box, oddities, 1))
    limit = None if odd_constraints is None else landscape(box, odd_constraints, 2)
    options = {**options, "max_evaluations": budget, "cache": cache, "integrality": integer}
    options["constraints"] = limit and (lambda x: limit(x) - 0.5)
    result = cfo.minimize(calls, box, **options)

    points, (low, high) = np.array(calls.points), np.array(box, float).T
    assert ((low <= points) & (points <= high)).all()
    assert (points[:, list(integer)] % 1 == 0).all()
    assert 1 <= result.nfev == len(calls) <= budget
    np.testing.assert_equal(calls.func(result.x), float(result.fun))

    def rank(x):
        value, excess = calls.func(x), limit(x) - 0.5 if limit else 0
        if not value < math.inf:
            return math.inf, math.inf
        return math.inf if math.isnan(excess) else max(excess, 0), value

    assert rank(result.x) == min(map(rank, points))
    assert result.success == (rank(result.x)[0] == 0)
    assert result == cfo.minimize(calls.func, box, **options)
