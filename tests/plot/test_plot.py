"""The figures show the fit's own numbers."""

import pickle
import sys

import numpy as np
import pytest
from helpers import SQUARE, Recorder, sq

import cfo

pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def draw_and_close():
    yield
    figures = [pyplot.figure(number) for number in pyplot.get_fignums()]
    pyplot.close("all")
    for figure in figures:
        figure.canvas.draw()


@pytest.fixture(scope="module")
def fit():
    options = {"probes_per_dimension": [2, 4], "gammas": [0.1, 0.5, 0.8], "keep_trajectories": True}
    return cfo.CFOptimizer(maximize=False, **options).fit(sq, SQUARE)


@pytest.mark.parametrize("name", ["best_fitness", "best_probe", "mean_distance"])
def test_curves_by_step(fit, name):
    _, ax = pyplot.subplots()
    assert getattr(cfo.plot, name)(fit, ax) is ax
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), fit.history_[name])
    with pytest.raises(ValueError, match="runs of CFOptimizer"):
        getattr(cfo.plot, name)(cfo.HybridOptimizer(max_evaluations=3).fit(sq, SQUARE))


def test_convergence_ends_at_the_result(make):
    fit = make().fit(sq, SQUARE)
    line = cfo.plot.convergence(fit).lines[0]
    assert line.get_xydata()[-1].tolist() == [fit.n_evaluations_, fit.best_fitness_]


def test_convergence_shades_the_time_before_a_feasible_point():
    fit = cfo.HybridOptimizer(max_evaluations=60).fit(sq, SQUARE, constraints=lambda x: 0.9 - x[0])
    ax = cfo.plot.convergence(fit)
    assert "Nothing feasible yet" in ax.get_legend_handles_labels()[1]
    assert ax.get_xlim()[0] <= 1 < ax.lines[0].get_xdata()[0]


def test_without_a_feasible_point_the_violation_is_shown():
    fit = cfo.HybridOptimizer(max_evaluations=30).fit(sq, SQUARE, constraints=lambda x: 3 - x[0])
    ax = cfo.plot.convergence(fit)
    assert ax.get_title() == "No feasible design"
    assert ax.lines[0].get_ydata()[[0, -1]].tolist() == [3, 2]


def test_a_surface_marks_what_failed_or_is_infeasible():
    def model(x):
        return np.nan if x[0] > 0 else cfo.Constrained(sq(x), x[1])

    marks = {
        m.get_label(): m.get_xydata().tolist()
        for m in cfo.plot.surface(model, SQUARE, grid=2).lines
    }
    assert marks == {"Failed": [[1, -1], [1, 1]], "Infeasible": [[-1, 1]]}


@pytest.mark.parametrize(("maximize", "worst"), [(False, [3, 6]), (True, [1, 2])])
def test_a_surface_shows_the_worst_case(maximize, worst):
    command = [sys.executable, "-Sc", "print({a} * {load})"]
    model = cfo.Simulator(command, {"a": (1, 2)}, cases={"load": [1, 3]})
    ax = cfo.plot.surface(model, {"a": (1, 2)}, grid=2, maximize=maximize)
    assert ax.lines[0].get_ydata().tolist() == worst


def test_the_labels_of_a_nearly_flat_landscape_differ():
    bar = cfo.plot.surface(lambda x: 500 + 0.01 * sq(x), SQUARE, grid=20).figure.axes[1]
    labels = [label.get_text() for label in bar.get_yticklabels()]
    assert len(set(labels)) == len(labels) > 3


def test_what_is_no_search_is_explained(fit):
    with pytest.raises(TypeError, match=r"must be a fitted optimizer.*got a ndarray"):
        cfo.plot.convergence(fit.best_x_)


def drawn(ax):
    arrays = [line.get_xydata() for line in ax.lines] + [one.get_array() for one in ax.images]
    return [np.asarray(array, float) for array in arrays]


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(cfo.plot.__all__) - {"front", "surface"}))
def test_a_path_a_saved_search_and_any_result_give_the_same_picture(fit, name, tmp_path):
    path, plot = tmp_path / "runs.sqlite", getattr(cfo.plot, name)
    fit = fit.clone().set_params(journal=path, max_steps=8).fit(sq, SQUARE)
    expected, saved = drawn(plot(fit)), cfo.load(path)
    ax = pyplot.gca()
    for source in (
        fit.result_,
        pickle.loads(pickle.dumps(fit.result_)),
        saved,
        saved.result_,
        path,
    ):
        ax.clear()
        np.testing.assert_equal(drawn(plot(source, ax)), expected)
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["convergence", "best_fitness", "sweep", "landscape"])
def test_a_callback_can_plot_its_result_without_changing_the_search(fit, name, tmp_path):
    seen = []

    def watch(result):
        if result.nit == 5:
            seen.append((result, getattr(cfo.plot, name)(result)))

    watched = fit.clone().set_params(callback=watch, journal=tmp_path / "j").fit(sq, SQUARE)
    assert watched.result_.fun == fit.result_.fun and len(watched.runs_) == len(fit.runs_)
    ((result, ax),) = seen
    assert ax.lines
    later = cfo.plot.convergence(result).lines[0]  # still as far as the search had come then
    assert later.get_xydata()[-1].tolist() == [result.nfev, result.fun]


def test_a_pick_shows_the_progress_under_its_own_limits(tmp_path):
    cfo.minimize(lambda a: a, {"a": (0, 1)}, journal=tmp_path / "j", max_evaluations=9)
    picked = cfo.load(tmp_path / "j").pick("a >= 0.4")
    assert cfo.plot.convergence(picked).lines[0].get_ydata()[-1] == picked.fun >= 0.4


def test_sweep(fit):
    shown = cfo.plot.sweep(fit).images[0].get_array()
    np.testing.assert_array_equal(shown.ravel(), fit.runs_["best_fitness"] - fit.best_fitness_)


def test_landscape_calls_func_only_when_given(fit):
    calls = Recorder()
    ax = cfo.plot.landscape(fit, func=calls, grid=7, names=["a", "b"])
    assert len(calls) == 49 and (ax.get_xlabel(), ax.get_ylabel()) == ("a", "b")
    assert ax.get_legend_handles_labels()[1][:2] == ["Probes", "Shrinking box"]
    np.testing.assert_array_equal(
        cfo.plot.landscape(fit).lines[0].get_xydata(), fit.trajectories_[:, 0]
    )


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [SQUARE, [(0, 1), (5, 5)], [(0, 1e-9), (-1e9, 1e9)]], ids=str)
@pytest.mark.parametrize(
    "func", [sq, lambda x: 0.0, lambda x: np.nan, lambda x: -np.inf if x[0] > 0.5 else 1e308]
)
@pytest.mark.parametrize("budget", [2, 60])
def test_landscapes_of_awkward_journals(tmp_path, bounds, func, budget):
    fit = cfo.CFOptimizer(
        journal=tmp_path / "j", max_evaluations=budget, keep_trajectories=True, maximize=False
    )
    fit.fit(func, bounds)
    figures = [cfo.plot.landscape(fit), cfo.plot.convergence(fit), cfo.plot.sweep(fit)]
    assert figures[0].get_xlim() == bounds[0]
    for ax in figures:
        ax.figure.set_layout_engine("none")


def test_what_minimize_returns_can_be_drawn():
    result = cfo.minimize(sum, [(0, 1)] * 2, method="cfo", max_evaluations=50)
    for draw in (cfo.plot.convergence, cfo.plot.sweep, cfo.plot.landscape, cfo.plot.best_probe):
        assert draw(result).has_data()


def test_trajectories_are_drawn_along_the_variables_that_move_most():
    probes = [[0.0, 0.5, 0.0, 0.5], [0.2, 0.5, 0.9, 0.5], [1.0, 0.5, 0.1, 0.5]]
    fit = cfo.CFOptimizer.classic(initial_probes=probes, keep_trajectories=True, maximize=False)
    paths = fit.fit(sq, [(0, 1)] * 4).trajectories_
    ax = cfo.plot.trajectories(fit)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x1", "x3")
    np.testing.assert_array_equal(ax.lines[2].get_xydata(), paths[:, 1, [0, 2]])
    np.testing.assert_array_equal(ax.lines[-1].get_xydata(), [fit.best_x_[[0, 2]]])
    by_step = cfo.plot.trajectories(fit, x="step", y="x2").lines[0].get_xydata()
    np.testing.assert_array_equal(by_step, [[step, 0.5] for step in range(101)])
    with pytest.raises(ValueError, match="y must be one of 'step', 'x1'"):
        cfo.plot.trajectories(fit, y="x5")
    with pytest.raises(ValueError, match="this search had other probes"):
        cfo.plot.sweep(fit)


def test_trajectories_of_one_variable_are_drawn_by_step():
    fit = cfo.CFOptimizer.classic(keep_trajectories=True).fit(sq, [(0, 1)])
    assert cfo.plot.trajectories(fit).get_xlabel() == "Step"
    with pytest.raises(ValueError, match="keep_trajectories=True"):
        cfo.plot.trajectories(cfo.CFOptimizer.classic().fit(sq, [(0, 1)]))
