"""The search for a design that reaches `min_yield`. True yields come from normal distributions."""

import math
import shutil
from concurrent.futures import ThreadPoolExecutor
from random import Random
from statistics import NormalDist

import numpy as np
import pytest
from helpers import ROOT

import cfo

NORMAL = NormalDist()
BOUNDS = {"a": (0.0, 10.0), "b": (0.0, 10.0)}
PROBLEM = {"value": "cost", "constraints": "load >= 10", "min_yield": 0.9}
SPREAD = {"tolerances": {"a": 0.9, "b": 1.2}}  # so the load has a standard deviation of 0.5


def plate(a, b, loss=0.0):
    return {"cost": a * a + b * b, "load": a + b - loss}


def solve(model=plate, bounds=BOUNDS, **options):
    return cfo.minimize(model, bounds, **{"max_evaluations": 80, **PROBLEM, **SPREAD} | options)


def true_yield(result):
    return NORMAL.cdf((result.x.sum() - 10) / 0.5)


@pytest.mark.slow
@pytest.mark.parametrize("asked", [0.3, 0.9, 0.9999])
def test_the_margin_is_what_the_yield_needs(asked):
    result = solve(min_yield=asked)
    load = 10 + 0.5 * max(NORMAL.inv_cdf(asked), 0)  # the design itself must be feasible too
    assert result.x == pytest.approx([load / 2] * 2, abs=0.04)
    assert result.yield_share == pytest.approx(true_yield(result), abs=0.02)
    assert result.success and result.yield_share >= asked and "estimated" in result.message
    assert result.outputs == plate(**result.variables)


def test_the_yield_is_that_of_all_constraints_together():
    result = solve(lambda a, b: {"cost": a + b, "u": a, "v": b}, constraints=["u >= 4", "v >= 4"])
    a, b = result.x
    assert NORMAL.cdf((a - 4) / 0.3) * NORMAL.cdf((b - 4) / 0.4) == pytest.approx(0.9, abs=0.01)


def test_a_uniform_tolerance_in_percent():
    """90% of the parts are above a (1 - 0.8 * 0.1)."""
    spread = {"a": {"plus_minus": "10%", "spread": "uniform"}}
    result = solve(bounds={"a": (1.0, 20.0), "b": 0.0}, tolerances=spread, max_evaluations=40)
    assert result.x[0] == pytest.approx(10 / 0.92, rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "loss", [{"bounds": BOUNDS | {"loss": 1}}, {"cases": {"loss": [0, 1]}, "max_evaluations": 160}]
)
def test_the_tolerance_of_a_constant(loss):
    result = solve(tolerances={"loss": 1.5}, **loss)
    assert NORMAL.cdf((result.x[:2].sum() - 11) / 0.5) == pytest.approx(0.9, abs=0.01)


def test_parts_lie_off_the_grid_and_beyond_the_bounds_but_the_answer_does_not():
    """At 11, 96% of the parts reach 10.35. At 12 all do."""
    seen = []

    def model(a):
        seen.append(a)
        return {"cost": a, "load": a}

    bounds = {"a": cfo.Range(11, 15, series="E24")}
    for asked, best in ((0.9, 11), (0.99, 12)):
        options = {"constraints": "load >= 10.35", "tolerances": {"a": "10%"}, "min_yield": asked}
        assert solve(model, bounds, **options).variables == {"a": best}
    assert min(seen) < 11


@pytest.mark.slow
def test_a_limit_that_is_checked_first_gets_its_margin_and_is_never_run_beyond():
    def model(a, b):
        assert a + b >= 10
        return plate(a, b)

    assert true_yield(solve(model, constraints="a + b >= 10")) == pytest.approx(0.9, abs=0.01)


@pytest.mark.slow
def test_a_curved_limit_that_fails_on_two_sides():
    def dome(a, b):
        return {"cost": (a - 7) ** 2 + (b - 9) ** 2, "load": 16 - b - 3 * (a - 5) ** 2}

    result = solve(dome, tolerances={"a": 0.9, "b": 0.3}, min_yield=0.99, max_evaluations=200)
    parts = result.x + np.random.default_rng(0).normal(size=(100_000, 2)) * [0.3, 0.1]
    assert (dome(*parts.T)["load"] >= 10).mean() == pytest.approx(0.99, abs=0.005)


@pytest.mark.slow
def test_a_part_whose_run_fails_is_a_bad_part():
    def model(a, b):
        return plate(a, b) if a + b >= 10 else math.nan

    result = solve(model, constraints=None, max_evaluations=250)
    assert true_yield(result) == pytest.approx(0.9, abs=0.06)


@pytest.mark.slow
def test_a_yield_out_of_reach_is_said_so_with_the_best_one():
    result = solve(constraints="10 <= load <= 11", max_evaluations=150)
    assert not result.success and "min_yield=0.9 was not reached" in result.message
    assert result.yield_share == pytest.approx(2 * NORMAL.cdf(1) - 1, abs=0.02)


def test_a_search_that_ends_before_any_part_is_run_is_no_success():
    result = solve(max_evaluations=6)
    assert not result.success and "search longer" in result.message


def test_tolerances_alone_change_no_run():
    plain, spread = solve(min_yield=None, tolerances=None), solve(min_yield=None)
    assert (plain.x.tolist(), plain.nfev) == (spread.x.tolist(), spread.nfev)
    assert spread.yield_share == pytest.approx(0.5, abs=0.03) and plain.yield_share is None


@pytest.mark.slow
def test_a_resumed_fit_and_one_on_workers_end_alike(tmp_path):
    whole, path = solve(), tmp_path / "runs.sqlite"
    for budget in (21, 23, 80):
        resumed = solve(journal=path, max_evaluations=budget)
    assert (resumed.x.tolist(), resumed.yield_share) == (whole.x.tolist(), whole.yield_share)
    assert len(cfo.read_journal(path).fun) == 80
    with ThreadPoolExecutor(2) as pool:
        assert solve(executor=pool, batch_size=2) == solve(batch_size=2)


@pytest.mark.slow
@pytest.mark.parametrize("cases", [None, {"loss": [-1, 0]}])
def test_results_in_any_order_with_a_restart_after_each(cases, tmp_path):
    def search(**journal):
        budget = 200 if cases else 100
        optimizer = cfo.HybridOptimizer(maximize=False, max_evaluations=budget, **journal)
        return optimizer.start(BOUNDS, cases=cases, **PROBLEM, **SPREAD)

    def finish(restarts):
        random, journal = Random(1), {"journal": tmp_path / "runs.sqlite"} if restarts else {}
        going, turn = search(**journal), 0
        while not going.done:
            going.ask(3)
            some = random.sample(going.pending, min(3, len(going.pending)))
            going.tell([plate(**run) for run in some], designs=some)
            if (turn := turn + 1) in restarts:
                going.close()
                going = search(**journal)
        going.close()
        return going.result

    result = finish(())
    assert result.success and true_yield(result) == pytest.approx(0.9, abs=0.01)
    assert finish((8, 15)).x.tolist() == result.x.tolist()


@pytest.mark.slow
def test_free_workers():
    with ThreadPoolExecutor(3) as pool:
        result = solve(executor=pool, asynchronous=True, max_evaluations=150)
    assert result.success and true_yield(result) >= 0.89


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"tolerances": {"aa": 0.1}}, "must name variables or constants, got 'aa'"),
        ({"tolerances": {"a": -0.1}}, r"tolerances\['a'\] must be .* got -0.1"),
        ({"tolerances": {"a": "-5%"}}, "got '-5%'"),
        ({"tolerances": {"a": "0.1"}}, "got '0.1'"),
        ({"tolerances": {"a": {"plus_minus": 1, "spread": "flat"}}}, "spread must be"),
        ({"tolerances": {"a": {"sigma": 1}}}, "must have plus_minus"),
        ({"tolerances": ["a"]}, "tolerances must be a mapping"),
        ({"bounds": BOUNDS | {"a": cfo.Choice([1, 2])}}, "must not name a choice, got a"),
        ({"bounds": BOUNDS | {"a": 0}, "tolerances": {"a": "5%"}}, "since a is 0"),
        ({"cases": {"loss": [np.zeros(2000)]}}, "print in full and differently"),
        (
            {"cases": {"x": {"f": lambda: 1}, "y": {"f": lambda: 2}}},
            "print in full and differently",
        ),
        ({"min_yield": 95}, "For 95%, write 0.95"),
        ({"min_yield": 1}, "min_yield must be a share"),
        ({"tolerances": None}, "min_yield must come with tolerances"),
        ({"noisy": True}, "min_yield.*noisy|noisy.*min_yield"),
        ({"method": "cfo"}, "Use the hybrid method"),
    ],
)
def test_mistakes_are_refused_before_any_run(wrong, message):
    with pytest.raises((TypeError, ValueError), match=message):
        solve(lambda **_: pytest.fail("it ran"), **wrong)


@pytest.mark.slow
def test_a_limit_that_is_the_larger_of_two():
    """The second comes into play two standard deviations from where the first has its optimum."""

    def model(a, b):
        return {"cost": (a - 5) ** 2 + (b - 8) ** 2, "load": 15 - b - 5 * np.maximum(a - 5.4, 0)}

    result = solve(model, tolerances={"a": 0.6, "b": 0.6}, min_yield=0.95, max_evaluations=200)
    parts = result.x + np.random.default_rng(0).normal(size=(100_000, 2)) * 0.2
    assert (model(*parts.T)["load"] >= 10).mean() == pytest.approx(0.95, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("load", "most"),
    [
        (lambda a: a + 1 if a > 10 else a / 5, 3),
        (lambda a: np.linspace(2 * a, a, int(3 * a)), 1.35),
    ],
    ids=["a jump", "an array whose length varies"],
)
def test_an_awkward_limit(load, most):
    """The margin is at `most` so many standard deviations. At a jump it errs on the safe side."""

    def model(a):
        return {"cost": a, "load": load(a)}

    result = solve(model, {"a": (1, 20)}, tolerances={"a": 0.3}, max_evaluations=130)
    assert NORMAL.inv_cdf(0.89) < (result.x[0] - 10) / 0.1 < most


@pytest.mark.slow
def test_an_estimate_beside_a_jump_is_called_rough():
    def jumping(a, b):
        return plate(a, b, 5.0 * (a + b < 11))

    results = [solve(jumping, max_evaluations=budget) for budget in range(40, 201, 20)]
    sure = [result for result in results if "roughly" not in result.message]
    assert all(one.yield_share <= NORMAL.cdf((one.x.sum() - 11) / 0.5) + 0.02 for one in sure)
    assert any("may be far lower" in result.message for result in results)
    assert "far lower" not in solve().message


@pytest.mark.slow
def test_a_choice_that_costs_more_but_needs_less_margin():
    def model(a, metal, loss):
        return {
            "cost": a + 0.5 * (metal == "oak"),
            "load": a - loss * (0.1 if metal == "oak" else 3),
        }

    bounds = {"a": (1, 30), "metal": cfo.Choice(["steel", "oak"]), "loss": 0.0}
    result = solve(model, bounds, tolerances={"loss": 3}, max_evaluations=200)
    assert result.fun == pytest.approx(10.5 + 0.1 * NORMAL.inv_cdf(0.9), abs=0.01)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_audio_stage():
    job = cfo.load_problem(ROOT / "examples" / "stage" / "stage.toml")
    result = job.fit(n_jobs=2).result_
    assert result.fun <= 0.63 and result.nfev <= 2000
    assert job.analyze(at=result.variables, samples=400, n_jobs=2).yield_share >= 0.93
