"""Each kernel against a NumPy twin."""

import math
from itertools import product

import numpy as np
import pytest
import reference
from helpers import HAS_80_BITS
from hypothesis import given, settings
from hypothesis import strategies as st

from cfo import _core
from cfo._published.rules import frep_cycle

DTYPES = [np.float64] + [np.longdouble] * bool(HAS_80_BITS)
seeds = st.integers(0, 2**32)


def swarm(seed, probes, dims, dtype=np.float64):
    """With coalesced probes and tied masses."""
    rng = np.random.default_rng(seed)
    position, mass = rng.normal(size=(probes, dims)), rng.normal(size=probes).round(1)
    position[rng.integers(probes, size=2)] = position[0]
    return position.astype(dtype), mass.astype(dtype)


def accelerate(position, mass, variant=0, alpha=1.0, beta=1.0):
    out = np.full_like(position, np.nan)
    scratch = np.full(_core.scratch_size(*position.shape), np.nan)
    _core.accelerate(position, mass, alpha, beta, out, scratch, variant)
    return out


def vector_twin(position, mass):
    """The heaviest probe's pull is added first, with one division per pair."""
    total = np.zeros_like(position)
    for k in np.argsort(-mass, kind="stable"):
        offset = position[k] - position
        distance = np.sqrt(np.cumsum(offset * offset, axis=1)[:, -1])
        pulled = (mass[k] > mass) & (distance > 0)
        total[pulled] += offset[pulled] * ((mass[k] - mass[pulled]) / distance[pulled])[:, None]
    return total


@given(seeds, st.integers(1, 70), st.sampled_from([1, 2, 3, 7, 30, 50, 100, 200, 260]))
def test_every_vector_variant_has_the_bits_of_the_twin(seed, probes, dims):
    position, mass = swarm(seed, probes, dims)
    for variant in range(len(_core.vector_variants())):
        assert (
            accelerate(position, mass, variant).tobytes() == vector_twin(position, mass).tobytes()
        )


def listed_twin(position, mass, alpha, beta):
    """The pulls are added in the probes' order, with one division per coordinate."""
    total = np.zeros_like(position)
    for k in range(len(mass)):
        offset = position[k] - position
        squared = np.cumsum(offset * offset, axis=1)[:, -1]
        pulled = (mass[k] > mass) & (squared > 0)
        weight = math.prod([mass[k] - mass[pulled]] * alpha)[:, None]
        divisor = math.prod([np.sqrt(squared[pulled])] * beta)[:, None]
        total[pulled] += (offset[pulled] * weight) / divisor
    return np.where(np.isnan(total), 0, total).clip(-(2.0**332) * 1e30, 2.0**332 * 1e30)


def assert_listed_bits(position, mass, alpha, beta):
    with np.errstate(all="ignore"):
        twin = listed_twin(position, mass, alpha, beta)
    for variant in range(len(_core.vector_variants())):
        assert accelerate(position, mass, variant, alpha, beta).tobytes() == twin.tobytes()


@pytest.mark.parametrize(("alpha", "beta"), list(product([1, 2, 3], repeat=2))[1:])
@settings(max_examples=25)
@given(
    seed=seeds,
    probes=st.integers(1, 40),
    dims=st.sampled_from([1, 2, 7, 8, 30, 100, 260]),
    length=st.sampled_from([1, 1, 1e-25, 1e13, 1e-110, 1e160]),
    weight=st.sampled_from([1, 1, 1e-25, 1e99, 1e-105]),
)
def test_other_exponents_have_the_bits_of_the_listed_order(
    alpha, beta, seed, probes, dims, length, weight
):
    position, mass = swarm(seed, probes, dims)
    assert_listed_bits(position * length, mass * weight, alpha, beta)


@given(st.integers(2**51, 2**52 - 1), st.sampled_from([-1, 1]))
def test_a_quotient_next_to_a_tie_is_rounded_rightly(half, side):
    """`numerator / divisor` misses the middle between two doubles by about one part in 2**106."""
    divisor = 2 * half + 1
    middle = side * pow(divisor, -1, 2**54) % 2**54
    numerator = (middle * divisor - side) >> 54
    position = np.zeros((2, 8))
    position[1, :2] = divisor / 2**52, numerator / 2**90
    assert_listed_bits(position, np.array([0.0, 1.0]), 2, 1)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("alpha", "beta"), [(1, 1), (2, 2), (3, 1), (0.5, 1.7), (0, 0)])
def test_acceleration_is_equation_2(dtype, alpha, beta):
    position, mass = swarm(1, 13, 4, dtype)
    twin = [reference.pull_on(p, position, mass, alpha, beta) for p in range(13)]
    np.testing.assert_allclose(accelerate(position, mass, 0, alpha, beta), twin, rtol=0, atol=1e-12)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("scheme", list(_core.Scheme))
@given(seed=seeds, dims=st.integers(1, 9))
def test_retrieval(dtype, scheme, seed, dims):
    rng = np.random.default_rng(seed)
    before, previous, pulls = rng.normal(scale=0.6, size=(3, 20, dims)).astype(dtype)
    previous[0, 0], pulls[1, 0] = 1, 1e-11  # on a wall, and standing still
    low, high = np.full(dims, -1, dtype), np.full(dims, 1, dtype)
    path = [before, previous, previous + 4 * pulls]
    twin = [array.copy() for array in path]
    reference.retrieve(scheme.name.lower(), twin, 4 * pulls, low, high, dtype(0.625))
    _core.retrieve(scheme, path[2], path[1], path[0], 4 * pulls, low, high, 0.625, 1e-10)
    np.testing.assert_array_equal(path, twin)


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        ("COORDINATE", [0.5, 0.75]),
        ("DIRECTIONAL", [0, 0.5]),  # the listing's stall: the probe stood on a wall
        ("TRUNCATE", [0.5, 0.5625]),
        ("REFLECT", [0, 0.75]),
    ],
)
def test_retrieval_by_hand(scheme, expected):
    previous, pull = np.array([[0, 0.5]]), np.array([[2, 0.25]])
    position = previous + pull
    walls = np.zeros(2), np.ones(2)
    _core.retrieve(_core.Scheme[scheme], position, previous, previous, pull, *walls, 0.5, 0.0)
    assert position.tolist() == [expected]


@pytest.mark.parametrize("dtype", DTYPES)
def test_saturation(dtype):
    bests = (0.7 ** np.arange(90)).astype(dtype)
    twin = [j >= 35 and abs(bests[j - 24 : j + 1].mean() - bests[j]) <= 1e-6 for j in range(90)]
    assert [_core.has_saturated(bests, j, 25, 1e-6) for j in range(90)] == twin
    assert 35 < twin.index(True) < 89
    flat = np.ones(40, dtype)
    assert [_core.has_saturated(flat, j, 25, 0.0) for j in (34, 35)] == [False, True]


@given(st.lists(st.tuples(st.sampled_from([0, 0, 0.5, 2]), st.integers(-3, 3)), min_size=1))
def test_masses_and_the_leader_follow_the_ranking(scores):
    violation, fitness = np.array([*scores, (np.inf, -np.inf)], float).T.copy()
    mass = np.empty_like(fitness)
    _core.weigh(fitness, violation, mass)
    assert np.isfinite(mass).all()
    np.testing.assert_array_equal(mass[violation == 0], fitness[violation == 0])
    assert (mass[:, None] > mass)[violation[:, None] < violation].all()
    assert _core.find_leader(fitness, violation) == np.lexsort((fitness, -violation))[-1]


@pytest.mark.parametrize("dtype", DTYPES)
def test_frep_follows_the_published_cycle(dtype):
    values, restart = frep_cycle(0.5, 0.1, 0.05, 1000, np.dtype(dtype))
    published = [0.5, 0.6, 0.7, 0.8, 0.9, *(0.05 + k / 10 for k in range(10))]
    np.testing.assert_allclose(values, published, rtol=0, atol=1e-15)
    assert restart == 5


def test_frep_may_be_exactly_one():
    assert frep_cycle(0.5, 0.25, 0.125, 9, np.dtype(float))[0].tolist()[:4] == [0.5, 0.75, 1, 0.125]
