"""CFOptimizer: whole runs against the plain statement, its options, and its records."""

import numpy as np
import pytest
import reference
from helpers import SQUARE, Recorder, assert_same_fit, needs_80_bits, sq

import cfo

SCHEMES = ["coordinate", "directional", "alternating", "truncate", "reflect"]
BOX = [(-3, 4.1), (-2.5, 2), (0.25, 7)]


def bumpy(x):
    return -(20 * (x[1] - x[0] * x[0]) ** 2 + abs(x[0] - 1.1) + np.floor(x[2] * x[0]) ** 2)


@needs_80_bits
@pytest.mark.parametrize("retrieval", SCHEMES)
@pytest.mark.parametrize("shrink_every", [1, 7, 20])
def test_whole_runs_agree_point_for_point(retrieval, shrink_every):
    calls = Recorder(bumpy)
    options = {"retrieval": retrieval, "shrink_every": shrink_every, "max_steps": 70}
    cfo.CFOptimizer.legacy(probes_per_dimension=[2, 4], gammas=[0.3, 1], **options).fit(calls, BOX)
    plan = [(per_line, tenths) for per_line in (2, 4) for tenths in (3, 10)]
    expected = [reference.run(bumpy, BOX, *run, retrieval, shrink_every, 70) for run in plan]
    assert calls.points[0].dtype == np.longdouble
    np.testing.assert_array_equal(calls.points, np.concatenate(expected))


@needs_80_bits
def test_exponents_agree_point_for_point():
    calls = Recorder(bumpy)
    cfo.CFOptimizer.legacy(probes_per_dimension=4, gammas=0.7, alpha=2, beta=2).fit(calls, BOX)
    expected = reference.run(bumpy, BOX, 4, 7, "alternating", 20, exponents=(2, 2))
    np.testing.assert_array_equal(calls.points, expected)


@needs_80_bits
@pytest.mark.parametrize("least", ["0", "0.9"])
def test_min_move_agrees_point_for_point(least):
    calls, usual = Recorder(bumpy), Recorder(bumpy)
    fit = cfo.CFOptimizer.legacy(retrieval="directional", probes_per_dimension=6, gammas=0.3)
    fit.fit(usual, BOX).set_params(min_move=float(least)).fit(calls, BOX)
    expected = reference.run(bumpy, BOX, 6, 3, "directional", 20, least=least)
    np.testing.assert_array_equal(calls.points, expected)
    assert least == "0" or calls.keys != usual.keys


@pytest.mark.parametrize("least", [-1e-10, np.nan, None, "0"])
def test_min_move_is_checked(least):
    with pytest.raises((TypeError, ValueError), match="min_move must be"):
        cfo.CFOptimizer(min_move=least).fit(sq, SQUARE)


@needs_80_bits
def test_extended_values_are_kept_in_full():
    tiny = np.longdouble(2) ** -60
    fit = cfo.CFOptimizer.legacy(gammas=0, max_steps=1).fit(lambda x: 1 + tiny * x[0], [(0, 1)])
    assert fit.best_fitness_ - 1 == tiny


def test_no_silent_substitute_for_80_bits(monkeypatch):
    monkeypatch.setattr("cfo._published.estimator.has_extended_precision", lambda: False)
    with pytest.raises(ValueError, match="no 80-bit type"):
        cfo.CFOptimizer.legacy().fit(sq, SQUARE)


@pytest.mark.parametrize(
    ("dims", "most"), [(1, 14), (6, 14), (7, 12), (10, 12), (11, 10), (16, 8), (21, 6), (31, 4)]
)
def test_the_sweep_is_the_listings(dims, most):
    runs = cfo.CFOptimizer(max_steps=0).fit(sq, [(0, 1)] * dims).runs_
    expected = [(count, k / 10) for count in range(2, most + 1, 2) for k in range(11)]
    assert runs[["probes_per_dimension", "gamma"]].tolist() == expected


def test_a_constant_saturates_at_step_35_and_ties_go_to_the_last():
    calls = Recorder(lambda x: 1.0)
    fit = cfo.CFOptimizer(probes_per_dimension=2, gammas=[0, 0.5]).fit(calls, SQUARE)
    assert fit.runs_[["steps", "evaluations", "saturated"]].tolist() == [(35, 144, True)] * 2
    np.testing.assert_array_equal(calls.points[:4], calls.points[4:8])
    np.testing.assert_array_equal(fit.best_x_, calls.points[-1])
    assert fit.history_["best_probe"].tolist() == [3] * 36


def test_a_run_that_never_saturates_reports_its_true_last_step():
    fit = cfo.CFOptimizer(probes_per_dimension=2, gammas=0.1, max_steps=12).fit(sq, SQUARE)
    assert fit.runs_[["steps", "evaluations", "saturated"]].tolist() == [(12, 52, False)]


def test_the_history_describes_the_best_run():
    fit = cfo.CFOptimizer(maximize=False, probes_per_dimension=[4, 6], keep_trajectories=True)
    history, path = fit.fit(sq, [(-1, 2), (0, 4)]).history_, fit.trajectories_
    values = ((path - 0.3) ** 2).sum(axis=2)
    steps = np.arange(len(path))
    distance = np.linalg.norm(path - path[steps, history["best_probe"]][:, None], axis=2)
    np.testing.assert_array_equal(history["step"], steps)
    np.testing.assert_array_equal(history["step_fitness"], values.min(axis=1))
    np.testing.assert_array_equal(history["step_fitness"], values[steps, history["best_probe"]])
    np.testing.assert_array_equal(
        history["best_fitness"], np.minimum.accumulate(values.min(axis=1))
    )
    np.testing.assert_allclose(history["mean_distance"], distance.sum(1) / (path.shape[1] - 1) / 5)
    widths = (history["upper"] - history["lower"])[[0, 20, 21, 30, 31]]
    np.testing.assert_allclose(widths, np.outer([1, 1, 0.5, 0.5, 0.25], [3, 4]))
    assert history["best_fitness"][-1] == fit.best_fitness_ == fit.runs_["best_fitness"].min()
    assert fit.runs_["evaluations"].sum() == fit.n_evaluations_
    assert fit.set_params(keep_trajectories=False).fit(sq, SQUARE).trajectories_ is None


def test_minimizing_is_maximizing_the_negative():
    down = cfo.CFOptimizer(maximize=False, gammas=0.2).fit(sq, SQUARE)
    up = cfo.CFOptimizer(gammas=0.2).fit(lambda x: -sq(x), SQUARE)
    assert (down.best_fitness_, down.n_evaluations_) == (-up.best_fitness_, up.n_evaluations_)


@pytest.mark.parametrize(
    "change",
    [
        {"shrink_every": None}, {"alpha": 2}, {"beta": 0.5}, {"frep_start": 0.9},
        {"frep_step": 0.03}, {"frep_min": 0.2}, {"saturation_window": 5},
        {"saturation_tolerance": 10.0},
    ],
    ids=str,
)  # fmt: skip
def test_every_constant_has_an_effect(change):
    usual, changed = Recorder(bumpy), Recorder(bumpy)
    cfo.CFOptimizer(probes_per_dimension=4, gammas=0.3).fit(usual, BOX)
    cfo.CFOptimizer(probes_per_dimension=4, gammas=0.3, **change).fit(changed, BOX)
    assert usual.keys != changed.keys


def test_a_users_retrieval_can_restate_a_built_in_one():
    def mirror(position, previous, lower, upper, frep):
        assert 0 < frep <= 1 and previous.shape == position.shape
        return reference.by_reflection(position, lower, upper)

    options = {"probes_per_dimension": 4, "gammas": [0.1, 0.6]}
    built_in = cfo.CFOptimizer(retrieval="reflect", **options).fit(bumpy, BOX)
    assert_same_fit(cfo.CFOptimizer(retrieval=mirror, **options).fit(bumpy, BOX), built_in)


def test_a_users_retrieval_is_clipped_and_checked():
    calls = Recorder(bumpy)
    cfo.CFOptimizer(retrieval=lambda x, *_: x, gammas=0.3, max_steps=25).fit(calls, BOX)
    low, high = np.array(BOX).T
    assert ((low <= calls.points) & (calls.points <= high)).all()
    fit = cfo.CFOptimizer(retrieval=lambda *_: None)
    with pytest.raises(
        cfo.ReturnValueError, match=r"retrieval must return a point of shape \(3,\)"
    ):
        fit.fit(bumpy, BOX)
    assert fit.best_fitness_ == bumpy(fit.best_x_)
