import numpy as np
import pytest

import cfo
from cfo._hybrid.core.failures import FailureModel
from cfo._hybrid.settings import Settings


def taught(fails, count=60, dims=3, seed=0):
    points = np.random.default_rng(seed).uniform(size=(count, dims))
    model = FailureModel(np.ones(dims, bool), Settings())
    model.add(points, has_failed := fails(points))
    return model, points, has_failed


@pytest.mark.parametrize(
    "fails",
    [
        lambda x: x[:, 1] > 0.7,
        lambda x: (x[:, 0] < 0.2) | (x[:, 2] > 0.8),
        lambda x: x @ [1, -1, 0.5] > 0.6,
    ],
    ids=["threshold", "two thresholds", "plane"],
)
def test_the_planes_foresee_failures_at_other_points(fails):
    model, points, has_failed = taught(fails)
    assert (model.are_beyond(points) == has_failed).all()
    others = np.random.default_rng(1).uniform(size=(2000, 3))
    assert (model.are_beyond(others, 0.5) == fails(others)).mean() > 0.93


def test_failures_at_random_seldom_make_a_plane():
    def accidents(seed):
        return lambda x: np.random.default_rng([seed, 1]).random(len(x)) < 0.15

    assert sum(bool(taught(accidents(k), seed=k)[0].planes) for k in range(100)) <= 3


def test_a_plane_gives_way_to_a_run_that_works_beyond_it():
    model, *_ = taught(lambda x: x[:, 1] > 0.7)
    model.add(np.array([[0.5, 1, 0.5]]), np.array([False]))
    assert not model.are_beyond(np.array([[0.5, 0.9, 0.5]]))[0]


def test_the_search_crosses_a_band_in_which_runs_fail():
    def banded(x):
        return np.nan if 0.55 < x[0] < 0.8 else ((x - [0.93, 0.3, 0.6]) ** 2).sum()

    assert cfo.minimize(banded, [(0, 1)] * 3, max_evaluations=1500, target=1e-8).fun <= 1e-8


def test_it_slides_along_a_threshold_to_the_best_point_on_it():
    def cut_off(x):
        return np.nan if x[0] > 0.6 else (x[0] - 0.8) ** 2 + ((x[1:] - x[0] / 2) ** 2).sum()

    result = cfo.minimize(cut_off, [(0, 1)] * 4, max_evaluations=200)
    assert result.fun == pytest.approx(0.2**2, abs=1e-4)
    assert result.n_failed < 30
