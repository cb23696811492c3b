"""The surrogate of the whole box, the population, and the sharing of runs among them."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist, pdist

import cfo
from cfo._hybrid.core.gaussian_process import GaussianProcess, Prior
from cfo._hybrid.core.niches import NicheArchive
from cfo._hybrid.core.samples import Samples
from cfo._hybrid.explore.global_surrogate import heights
from cfo._hybrid.linalg import dense
from cfo._hybrid.settings import Settings

SEEDS = st.integers(0, 2**32 - 1)


def samples(points, cost, violation=0.0):
    return Samples(points, cost, violation + np.zeros(len(cost)), list(cost[:, None]))


def wells(seed, dims):
    """The widest is around the centre, and the deepest, of depth 2, is far from it."""
    rng = np.random.default_rng(seed)
    deepest = 0.5 + rng.choice([-1, 1], dims) * rng.uniform(0.25, 0.4, dims)
    centres, depths = np.array([rng.uniform(0.4, 0.6, dims), deepest]), np.array([1.0, 2.0])
    return deepest, lambda x: -(depths / (1 + [10, 60] * ((x - centres) ** 2).sum(axis=1))).max()


@given(SEEDS, st.integers(1, 7))
def test_a_gaussian_process_is_ordinary_kriging(seed, dims):
    rng = np.random.default_rng(seed)
    places, others, values = rng.random((12, dims)), rng.random((5, dims)), rng.normal(size=12)
    np.testing.assert_allclose(dense.squared_distances(others, places), cdist(others, places) ** 2)

    def kernel(rows):
        return (1 + cdist(rows, places) ** 2 / (2 * 0.3**2 * dims / 4)) ** -2

    inverse, across = np.linalg.inv(kernel(places) + 1e-3 * np.eye(12)), kernel(others)
    mean = (inverse @ values).sum() / inverse.sum()
    fit = GaussianProcess(places, values[:, None], Prior((0.3,), (1e-3,)))
    expected = mean + across @ inverse @ (values - mean)
    np.testing.assert_allclose(fit.predict(others)[:, 0], expected, atol=1e-8)
    variances = 1 - (across @ inverse * across).sum(axis=1)
    np.testing.assert_allclose(fit.with_deviations(others)[1] ** 2, variances, atol=1e-8)


@given(SEEDS, st.integers(1, 4), st.integers(1, 300))
def test_the_niche_archive_is_bounded_and_spread_and_keeps_the_best(seed, dims, size):
    rng, settings = np.random.default_rng(seed), Settings()
    niches, costs = NicheArchive(dims, settings), rng.normal(size=(5, size))
    for cost in costs:
        niches.add(samples(rng.random((size, dims)) ** 3, cost))
    runs = niches.runs()
    assert runs.cost[0] == costs.min()
    assert (np.diff(runs.cost) >= 0).all()
    assert len(runs.cost) <= settings.niches + 2 * dims
    assert (pdist(runs.points) >= settings.niche_radius * math.sqrt(dims) * (1 - 1e-9)).all()


def test_heights_put_infeasible_runs_above_feasible_ones_and_failures_on_top():
    cost = np.array([3, 4, 5, 1e100, -7, -8, np.inf])
    found = heights(samples(np.zeros((7, 1)), cost, np.array([0, 0, 0, 0, 1, 3, np.inf])))
    np.testing.assert_allclose(found, [0, 1 / 3, 1 / 2, 1, 1 + 1 / 4, 1 + 1 / 2, 2])


@pytest.mark.slow
@pytest.mark.parametrize("obstacle", ["none", "constraint", "failures"])
def test_a_deeper_basin_is_found_within_fifty_runs_a_variable(obstacle):
    """A ring around the first basin is infeasible, or fails."""
    found = 0
    for seed in range(6):
        func, options = wells(seed, dims := 2 + seed % 2)[1], {}

        def inside(x):
            return 0.04 - abs(np.linalg.norm(x - 0.5) - 0.26)

        def model(x, func=func):
            return math.nan if obstacle == "failures" and inside(x) > 0 else func(x)

        if obstacle == "constraint":
            options = {"constraints": inside}
        found += (
            cfo.minimize(model, [(0, 1)] * dims, max_evaluations=50 * dims, **options).fun < -1.99
        )
    assert found >= 5


def test_a_lone_basin_is_polished_before_the_populations_get_a_turn():
    def bowl(x):
        return 5 + np.cumsum(x - 0.3) @ np.cumsum(x - 0.3) + ((x - 0.3) ** 4).sum()

    fit = cfo.HybridOptimizer(maximize=False, target=5 + 1e-10).fit(bowl, [(0, 1)] * 5)
    assert fit.n_evaluations_ < 250
    assert "evolution" not in fit.runs_["phase"]


@pytest.mark.parametrize("dims", [19, 21, 39, 41, 200])
def test_no_number_of_variables_is_a_cliff(dims):
    centre, weights = np.linspace(0.2, 0.8, dims), np.linspace(1, 10, dims)

    def bowl(x):
        return weights @ (x - centre) ** 2

    result = cfo.minimize(bowl, [(0, 1)] * dims, max_evaluations=12 * dims)
    assert result.fun < 1e-3 * bowl(np.full(dims, 0.5))


@pytest.mark.slow
def test_a_long_fit_has_few_turns():
    fit = cfo.HybridOptimizer(max_evaluations=6000).fit(
        lambda x: np.sin(9 * x).prod(), [(0, 2)] * 3
    )
    late = np.cumsum(fit.runs_["evaluations"]) > 3000
    assert np.count_nonzero(late) < 100
