"""`program`: NaN spreads as in the PowerBASIC programs, and never reaches the user's function."""

import pickle

import numpy as np
import pytest
import reference
from helpers import Recorder, as_native, assert_same_fit, needs_80_bits, sq

import cfo
from cfo._cli.main import main

BOX = [(-1, 1), (-2, 1)]
SMALL = {"probes_per_dimension": [2, 4], "gammas": [0, 0.5], "max_steps": 50}


def with_poles(x):
    """-inf where x[0] is -1, and NaN where x[1] is 1 as well."""
    with np.errstate(all="ignore"):
        return -(((x[1] - 1) / (x[0] + 1)) ** 2) - (x[0] - 0.25) * (x[0] - 0.25) * 9


@needs_80_bits
@pytest.mark.parametrize("program", ["printed", "earlier"])
@pytest.mark.parametrize("retrieval", ["coordinate", "directional", "alternating"])
@pytest.mark.parametrize(("per_line", "tenths"), [(2, 0), (4, 5), (4, 10), (6, 3)])
def test_every_point_is_the_plain_statements(program, retrieval, per_line, tenths):
    options = {"probes_per_dimension": per_line, "gammas": tenths / 10, "max_steps": 70}
    fit = cfo.CFOptimizer(retrieval=retrieval, precision="extended", program=program, **options)
    fit.fit(calls := Recorder(with_poles), BOX)
    with np.errstate(all="ignore"):
        points = reference.old_run(
            with_poles, BOX, per_line, tenths, retrieval, program == "earlier", 70
        )
    np.testing.assert_array_equal(calls.points, points[~np.isnan(points).any(axis=1)])
    assert fit.n_evaluations_ == len(points)


@pytest.mark.parametrize("retrieval", ["coordinate", "directional", "alternating"])
def test_without_poles_the_printed_program_changes_nothing(retrieval):
    fits = (cfo.CFOptimizer(retrieval=retrieval, program=one, **SMALL) for one in (None, "printed"))
    assert_same_fit(*(fit.fit(lambda x: -sq(x), BOX) for fit in fits))


def guarded(x):
    assert not np.isnan(x).any()
    return with_poles(x)


@pytest.mark.slow
@pytest.mark.parametrize("program", ["printed", "earlier"])
def test_every_route_counts_lost_probes_alike(program, tmp_path):
    def fit(func, **options):
        options |= {"retrieval": "directional", "program": program}
        return cfo.CFOptimizer(**SMALL, **options).fit(func, BOX)

    plain = fit(calls := Recorder(guarded))
    assert len(calls) < plain.n_evaluations_
    assert_same_fit(plain, fit(as_native(guarded)))
    assert_same_fit(plain, fit(guarded, n_jobs=2))
    assert_same_fit(plain, fit(lambda rows: [guarded(x) for x in rows], vectorized=True))
    assert fit(lambda x: -guarded(x), maximize=False).n_evaluations_ == plain.n_evaluations_
    first, again = (fit(guarded, journal=tmp_path / "j") for _ in range(2))
    assert_same_fit(first, again)
    assert first.n_evaluations_ + first.result_.n_cached == plain.n_evaluations_
    assert not np.isnan(cfo.read_journal(tmp_path / "j").x).any()
    for budget in range(1, 40):
        assert fit(guarded, max_evaluations=budget).n_evaluations_ == budget


def test_lost_probes_have_no_design_of_any_kind():
    def model(a, b, n, m):
        assert a == a and b == b and type(n) is int and m in "pq"
        return -np.inf if n == 1 else a * b

    bounds = {"a": (0, 1), "b": cfo.Range(1, 9, log=True), "n": cfo.Choice([1, 2, 5])}
    fit = cfo.CFOptimizer(
        retrieval="directional", program="printed", keep_trajectories=True, **SMALL
    )
    fit.fit(model, bounds | {"m": cfo.Choice(["p", "q"])}, constraints="a + b <= 9")
    assert fit.result_.success and np.isnan(fit.trajectories_).any()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"program": "printd"}, "program must be one of .* Did you mean 'printed'"),
        ({"program": "earlier", "retrieval": "reflect"}, "retrieval, with a program, must be"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(ValueError, match=words):
        cfo.CFOptimizer(**options).fit(pytest.fail, BOX)


def test_a_pickle_from_before_the_option_has_none():
    fit = cfo.CFOptimizer()
    del fit.program
    assert pickle.loads(pickle.dumps(fit)).program is None


@pytest.mark.slow
@needs_80_bits
def test_the_commands_say_which_program(tmp_path, capsys):
    assert main(["run", "F16", "--precision", "extended", "--program", "earlier"]) == 0
    printed = capsys.readouterr().out
    assert "the earlier program" in printed and "87,240" in printed
    study = ["study", "--functions", "F16", "--precision", "extended", "--out", str(tmp_path)]
    assert main(study) == 0
    printed = capsys.readouterr().out
    assert (printed.count("exact"), printed.count("on the printed program")) == (3, 2)
    assert main([*study, "--program", "printed"]) == 0
    assert capsys.readouterr().out.count("on the printed program") == 3
