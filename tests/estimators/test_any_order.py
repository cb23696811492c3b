"""Asks, results and withdrawals at any time."""

import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from helpers import SQUARE, sq
from hypothesis import given, settings
from hypothesis import strategies as st

import cfo
from cfo._hybrid.core.cache import SampleCache

PLAIN = {"a": (0, 1), "b": (-2, 2), "c": (0, 3)}
STEPPED = {"a": cfo.Range(0, 1, step=0.1), "b": cfo.Range(-2, 2, integer=True), "c": (0, 3)}
SMALL = {"a": cfo.Range(0, 1, step=0.5), "b": cfo.Range(-1, 1, integer=True), "c": 1}


def model(a, b, c):
    return np.nan if a > 0.8 else {"cost": (a - 0.9) ** 2 + abs(b - c / 3), "size": a + b + c}


def start(bounds=PLAIN, constraints=None, **options):
    optimizer = cfo.HybridOptimizer(maximize=False, **options)
    return optimizer.start(bounds, value="cost", constraints=constraints)


def tell(search, designs):
    search.tell([model(**design) for design in designs], designs=designs)


def act(search, action, count, seed):
    rng, pending = np.random.default_rng(seed), search.pending
    chosen = [pending[k] for k in rng.permutation(len(pending))[:count]]
    if action == "ask":
        return search.ask(count)
    if action == "withdraw":
        search.withdraw(chosen)
    elif action == "tell":
        tell(search, chosen)
    elif action == "tell a little off":
        tell(search, [design | {"a": abs(design["a"] - 0.01)} for design in chosen])
    elif not search.done:
        tell(search, [{"a": rng.random(), "b": 0, "c": 1}])
    return None


ACTIONS = ["ask"] * 4 + ["tell"] * 4 + ["withdraw", "tell a little off", "tell another"]


@settings(max_examples=settings().max_examples // 3)
@given(
    st.sampled_from([PLAIN, STEPPED, SMALL]),
    st.sampled_from([None, "size >= 1.5", "a + b <= 1.2"]),
    st.sampled_from([{}, {"batch_size": 3}, {"batch_size": 9}, {"noisy": True}]),
    st.integers(0, 2**32),
)
@pytest.mark.slow
def test_closing_the_search_at_any_time_changes_nothing(bounds, constraints, options, seed):
    rng, asked = np.random.default_rng(seed), []
    with tempfile.TemporaryDirectory() as folder:
        problem = {"bounds": bounds, "constraints": constraints, **options}
        journal = Path(folder, "journal")
        unbroken, broken = start(**problem), start(**problem, journal=journal)
        try:
            for turn in range(40):
                step = rng.choice(ACTIONS), int(rng.integers(1, 6)), [seed, turn]
                designs = act(unbroken, *step)
                assert act(broken, *step) == designs
                if rng.random() < 0.2:
                    broken.close()
                    broken = start(**problem, journal=journal)
                assert broken.pending == unbroken.pending
                np.testing.assert_equal(dict(broken.result), dict(unbroken.result))
                asked += designs or []
                if not options.get("noisy"):
                    keys = [tuple(design.values()) for design in broken.pending]
                    assert len(set(keys)) == len(keys)
        finally:
            broken.close()
        if unbroken.result.nfev:
            assert len(cfo.read_journal(journal).fun) == unbroken.result.nfev
    assert constraints != "a + b <= 1.2" or all(one["a"] + one["b"] <= 1.2 for one in asked)


def test_the_slowest_result_holds_up_nothing():
    with start(max_evaluations=150) as search:
        late = search.ask(2)
        while designs := search.ask(3):
            tell(search, designs)
        assert search.pending == late and search.result.nfev == 148
        assert search.result.fun == pytest.approx(0.1**2, abs=5e-3)
        tell(search, late)
        assert search.done and search.result.nfev == 150


def test_a_withdrawal_is_no_failure_and_frees_its_share_of_the_budget():
    with start(max_evaluations=4) as search:
        designs = search.ask(9)
        search.withdraw(designs[:3])
        again = search.ask(9)
        assert len(again) == 3 and not any(design in designs for design in again)
        assert (search.result.nfev, search.result.n_failed) == (0, 0)
        with pytest.raises(ValueError, match=r"must be pending to be withdrawn, got a = 0.5"):
            search.withdraw(designs[:1])


def test_rows_that_carry_the_variables_need_no_designs():
    with start() as search:
        first, second = search.ask(2), search.ask(2)
        search.tell([design | model(**design) for design in (second[1], first[0])])
        assert search.pending == [first[1], second[0]]


def test_a_design_off_the_grid_settles_its_ask_but_is_never_the_answer(tmp_path):
    with start(STEPPED, journal=tmp_path / "journal") as search:
        first, second = search.ask(2)
        made = first | {"a": first["a"] + 0.02}
        search.tell([{"cost": -9}, {"cost": 1}], designs=[made, second])
        assert search.pending == [] and search.result.variables == second
    assert cfo.read_journal(tmp_path / "journal").variables["a"][0] == made["a"]


def test_pending_designs_survive_a_changed_bound(tmp_path):
    with start(journal=tmp_path / "journal") as search:
        designs = search.ask(5)
    with start(PLAIN | {"a": (0, 0.55)}, journal=tmp_path / "journal") as search:
        assert search.pending == designs and max(design["a"] for design in designs) > 0.55
        assert all(new["a"] <= 0.55 and new not in designs for new in search.ask(5))
        search.tell([{"cost": -design["a"]} for design in designs], designs=designs)
        assert len(search.pending) == 5 and search.result.fun == -0.5
    with start(journal=tmp_path / "journal") as search:
        assert search.result.fun == -max(design["a"] for design in designs)


@pytest.mark.parametrize(
    ("values", "rows", "message"),
    [
        ([{"cost": 1}, {"cost": "high"}], [1, 2], "cost"),
        ([{"cost": 1}, {"cost": 2}], [1, 1], "row 1 has cost = 2.0 .* is in row 0"),
        ([{"cost": 1}, {"cost": 2}], [1, 0], "row 1 has cost = 2.0 .* was told before"),
    ],
)
def test_a_bad_tell_stores_nothing_and_the_search_goes_on(values, rows, message):
    with start() as search:
        designs = search.ask(3)
        search.tell([{"cost": 5}], designs=designs[:1])
        with pytest.raises((ValueError, TypeError), match=message):
            search.tell(values, designs=[designs[row] for row in rows])
        assert search.pending == designs[1:] and search.result.nfev == 1
        tell(search, designs[1:])
        assert search.result.nfev == 3 and not search.done


@pytest.mark.slow
def test_the_published_method_takes_a_round_in_parts(tmp_path):
    optimizer = cfo.CFOptimizer(max_evaluations=40, cache=True)
    expected = optimizer.fit(sq, SQUARE).result_
    optimizer.set_params(journal=tmp_path / "journal")
    for _ in range(100):
        with optimizer.start(SQUARE) as search:
            search.ask(3)
            if len(designs := search.pending[::-1][:2]):
                search.tell([sq(x) for x in designs], designs=designs)
    np.testing.assert_equal(dict(search.result), dict(expected))
    with cfo.CFOptimizer().start(SQUARE) as search, pytest.raises(ValueError, match="exactly"):
        search.tell([1.0], designs=search.ask(1) * 0.99)


def test_a_changed_digit_in_a_journal_is_noticed(tmp_path):
    with start(journal=tmp_path / "journal") as search:
        tell(search, search.ask(3))
    with closing(sqlite3.connect(tmp_path / "journal")) as connection, connection:
        changed = np.array([0.25, 0, 1.5]).tobytes()
        connection.execute("UPDATE evaluations SET point = ? WHERE id = 2", [changed])
    with pytest.raises(cfo.JournalError, match="cfo recover"):
        cfo.read_journal(tmp_path / "journal")


def test_a_stop_holds_on_resuming_although_a_late_result_was_a_gain(tmp_path):
    with start(patience=3, journal=tmp_path / "journal") as search:
        designs = search.ask(5)
        for cost, design in zip([1, 2, 3, 4, 0], designs, strict=True):
            search.tell([{"cost": cost}], designs=[design])
    with start(patience=3, journal=tmp_path / "journal") as again:
        assert again.result.status is search.result.status is cfo.Status.PATIENCE
    with start(patience=4, journal=tmp_path / "journal") as again:
        assert len(again.ask(1)) == 1


def test_a_withdrawn_design_is_not_sought_over_and_over(monkeypatch):
    """The search once went round 10,000 times for each ask, until the withdrawal had expired."""
    answers, recall = [], SampleCache.recall
    monkeypatch.setattr(SampleCache, "recall", lambda *given: answers.append(1) or recall(*given))
    with cfo.HybridOptimizer().start([(0, 1)] * 2, constraints="x1 <= y", value="y") as search:
        for turn in range(12):
            designs = search.ask(1)
            if turn in (1, 2):
                search.withdraw(designs)
            else:
                search.tell([{"y": designs.sum()}], designs=designs)
    assert len(answers) < 100
