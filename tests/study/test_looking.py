"""Stored runs from a script or a notebook: picks, data frames, short forms and typed options."""

import inspect
import json
import pickle
import subprocess
import sys
import threading
import traceback
from typing import get_type_hints

import numpy as np
import pytest
from helpers import SQUARE, needs_posix, on_call, sq, wait_until

import cfo
from cfo._cli.main import main
from cfo._estimators.keywords import Keywords

NASTY = "<b>$1 & $2</b>"
BOUNDS = {"a": (0, 4), "w": cfo.Range(0, 1, size=2), "kind": cfo.Choice([NASTY, "oak"])}


def model(a, w, kind):
    if a > 3.9:
        raise RuntimeError("no mesh")
    cost = a + w.sum() + (kind == "oak")
    return {"gain": a * (2 + w[0]), "cost": cost, "curve": a * w, "field": np.full(300, a)}


@pytest.fixture(scope="module")
def journal(tmp_path_factory):
    path = tmp_path_factory.mktemp("runs") / "journal.sqlite"
    options = {"journal": path, "on_error": "skip", "method": "cfo", "max_evaluations": 120}
    cfo.maximize(model, BOUNDS, value="gain", constraints="cost <= 4", **options)
    return path


@pytest.mark.parametrize(
    ("limits", "keywords", "goal", "most_cost", "most_a"),
    [
        ((), {}, "gain", 4, 4),
        (["cost <= 3"], {}, "gain", 3, 4),
        ([["cost <= 3", "a <= 1.5"]], {}, "gain", 3, 1.5),
        (["cost <= 5"], {}, "gain", 4, 4),
        ((), {"constraints": ["cost <= 5"]}, "gain", 5, 4),
        (["a <= 3"], {"constraints": []}, "gain", 99, 3),
        ((), {"value": "cost"}, "cost", 4, 4),
    ],
)
def test_a_pick_is_the_best_run_under_its_limits(
    journal, limits, keywords, goal, most_cost, most_a
):
    before, runs = journal.read_bytes(), cfo.read_journal(journal)
    picked = cfo.load(journal).pick(*limits, **keywords)
    is_allowed = (runs.outputs["cost"] <= most_cost) & (runs.variables["a"] <= most_a)
    assert picked.success and picked.fun == runs.outputs[goal][is_allowed].max()
    assert picked.fun == model(**picked.variables)[goal]
    assert journal.read_bytes() == before and list(journal.parent.iterdir()) == [journal]


def test_a_pick_may_have_another_direction_or_several_goals(journal):
    saved, runs = cfo.load(journal), cfo.read_journal(journal)
    assert saved.pick(value={"cost": "minimize"}).fun == np.nanmin(runs.outputs["cost"])
    front = saved.pick(value={"gain": "maximize", "cost": "minimize"}).front
    assert len(front) > 2 and (np.diff(front.fun, axis=0) < 0).all()


def test_bad_picks(journal):
    saved = cfo.load(journal)
    with pytest.raises(ValueError, match=r"\(a, w, kind, gain, cost, .*got 'cots'.*mean 'cost'"):
        saved.pick("cots <= 3")
    with pytest.raises(TypeError, match="constraints must be expressions"):
        saved.pick(constraints=lambda x: 0)
    closest = saved.pick("gain >= 99")
    assert not closest.success and "gain >= 99 (is" in closest.message
    assert f"a = {closest.variables['a']}" in closest.message


def test_a_looser_limit_is_pointed_out_and_the_command_can_replace_it(journal, capsys):
    saved = cfo.load(journal)
    assert "cost <= 5 changes nothing" in saved.pick("cost <= 5").message
    for limit in ("cost <= 4", "cost <= 3", "cost >= 1", "gain <= 50"):
        assert "changes nothing" not in saved.pick(limit).message
    assert main(["pick", str(journal), "5 >= cost"]) == 0
    assert "--constraints" in capsys.readouterr().out
    assert main(["pick", str(journal), "--constraints", "cost <= 5", "--json"]) == 0
    looser = saved.pick(constraints="cost <= 5").fun
    assert json.loads(capsys.readouterr().out)["goals"]["gain"] == looser > saved.result_.fun


@pytest.mark.slow
def test_a_pick_works_while_another_process_writes(tmp_path):
    script = "import cfo; cfo.minimize(lambda a, b: a * b, dict(a=(1, 2), b=(1, 2)), journal='j', "
    path = tmp_path / "j"
    with subprocess.Popen([sys.executable, "-c", f"{script}max_time=60)"], cwd=tmp_path) as writer:
        try:
            wait_until(lambda: (tmp_path / "j-wal").exists() and len(cfo.read_journal(path).x))
            for _ in range(10):
                picked = cfo.load(path).pick("a >= 1.2")
                assert picked.fun == picked.x.prod() and picked.x[0] >= 1.2
            assert writer.poll() is None
        finally:
            writer.kill()


@pytest.mark.slow  # the quick tests run without pandas
@pytest.mark.parametrize("read", [cfo.load, cfo.read_journal])
def test_a_frame_has_a_row_for_each_run(journal, read):
    pytest.importorskip("pandas")
    frame = read(journal).to_frame()
    assert len(frame) == len(cfo.read_journal(journal).x)
    failed, worked = frame[frame["a"] > 3.9], frame[frame["a"] <= 3.9]
    assert failed["failure"].str.contains("no mesh").all() and failed["value"].isna().all()
    assert len(failed) and worked["failure"].isna().all()
    assert (worked["value"] == worked["a"] * (2 + worked["w[0]"])).all()
    assert (worked["curve[1]"] == worked["a"] * worked["w[1]"]).all()
    assert (worked["violation"] == (worked["cost"] - 4).clip(lower=0)).all()
    assert worked["field"].iloc[-1].tolist() == [worked["a"].iloc[-1]] * 300
    assert set(frame["kind"]) == {NASTY, "oak"} and frame["cost"].dtype == float
    options = {"value": "gain", "constraints": "cost <= 4", "target": 0}
    assert cfo.maximize(model, BOUNDS, known=frame, **options).fun == cfo.load(journal).result_.fun


@pytest.mark.slow  # the quick tests run without pandas
def test_the_frame_of_a_front(journal):
    pytest.importorskip("pandas")
    front = cfo.load(journal).pick(value={"gain": "maximize", "cost": "minimize"}).front
    frame = front.to_frame()
    assert list(frame)[:7] == ["gain", "cost", "a", "w[0]", "w[1]", "kind", "curve[0]"]
    np.testing.assert_array_equal(frame[["gain", "cost"]], front.fun)


def test_without_pandas_it_says_what_to_install(journal, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    for runs in (cfo.load(journal), cfo.read_journal(journal)):
        with pytest.raises(ImportError, match="pip install pandas"):
            runs.to_frame()


def test_short_forms_lead_with_the_variables_and_keep_text_as_text(journal):
    saved = cfo.load(journal)
    picked = saved.pick(f"kind == '{NASTY}'")
    front = saved.pick(f"kind == '{NASTY}'", value={"gain": "maximize", "cost": "minimize"}).front
    at = picked.variables | {"a": 2}
    analysis = cfo.analyze(model, BOUNDS, at=at, value="gain", constraints="cost <= 4")
    for shown in (picked, analysis, front, cfo.read_journal(journal)):
        text, page = repr(shown), shown._repr_html_()
        assert len(text) < 1000 and len(page) < 3000 and NASTY in text
        assert "<b>" not in page and "&lt;b&gt;$1 &amp; $2" in page and "mathjax_ignore" in page
    for shown in (picked, analysis, saved):
        assert [line.split(": ")[0].strip() for line in repr(shown).splitlines()[:5:4]] == [
            "variables",
            "margins",
        ]


def test_many_variables_stay_short():
    result = cfo.minimize(sq, [(0, 1)] * 200, max_evaluations=1)
    assert len(repr(result)) < 600 and "and 193 more" in repr(result)


def test_the_reports_path_shows_the_page_and_is_still_a_path(journal, tmp_path):
    path = cfo.report(journal, tmp_path / "page.html")
    assert path == tmp_path / "page.html" == pickle.loads(pickle.dumps(path))
    assert "The best feasible design" in path._repr_html_() and "<h1>" not in path._repr_html_()
    assert path.parent._repr_html_() is None


def test_the_typed_options_are_those_of_fit_and_of_both_optimizers():
    fit = set(inspect.signature(cfo.CFOptimizer.fit).parameters) - {"self", "func", "bounds"}
    options = fit | {*cfo.CFOptimizer().get_params(), *cfo.HybridOptimizer().get_params()}
    assert set(Keywords.__annotations__) == options - {"maximize"}
    assert set(inspect.signature(cfo.minimize).parameters) > options - {"maximize"}
    assert get_type_hints(cfo.minimize)["return"] is cfo.Result


@pytest.mark.parametrize("shown", [cfo.CFOptimizer, cfo.analyze, cfo.minimize, cfo.Simulator])
def test_help_shows_no_private_names(shown):
    signature = str(inspect.signature(shown))
    assert len(signature) < 1400 and "._" not in signature and "**" not in signature


@pytest.mark.parametrize(
    ("symbol", "ours"),
    [("G", "gravity"), ("Np", "n_probes"), ("gamma", "gammas"), ("Frep", "frep_start")],
)
def test_the_papers_symbols_lead_to_our_options(symbol, ours):
    for make in (cfo.CFOptimizer, cfo.CFOptimizer.classic, cfo.CFOptimizer.legacy):
        with pytest.raises(TypeError, match=f"no parameter '{symbol}'. Did you mean '{ours}'"):
            make(**{symbol: 2})
    with pytest.raises(ValueError, match=f"Did you mean '{ours}'"):
        cfo.minimize(sq, SQUARE, method="cfo", **{symbol: 2})


def test_bounds_that_are_lows_and_highs():
    for bounds in (([0, 0, 0], [5, 9, 7]), [np.zeros(4), np.ones(4)], ([1, 0], [5, 9])):
        with pytest.raises(ValueError, match=r"zip\(lows, highs\)"):
            cfo.minimize(sq, bounds)
    with pytest.warns(cfo.CFOWarning, match=r"no range.*zip\(lows, highs\)"):
        assert cfo.minimize(sq, ([0, 0], [5, 9]), max_evaluations=1).warnings
    for meant in ([(0, 0), (5, 9)], [[0, 1], [5, 9]]):
        assert cfo.minimize(sq, meant, max_evaluations=1).warnings == []


def test_an_object_that_does_not_pickle_is_not_sent_to_threads():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="inside the function, or once for each worker") as caught:
        cfo.minimize(lambda x: lock.locked(), SQUARE, n_jobs=2)
    assert "ThreadPoolExecutor" not in str(caught.value)


@pytest.mark.parametrize(
    ("call", "place"),
    [(cfo.minimize, "sys.last_value.cfo_result"), (cfo.CFOptimizer().fit, "optimizer's result_.")],
)
def test_an_interruption_ends_by_saying_where_the_result_is(call, place):
    with pytest.raises(KeyboardInterrupt) as caught:
        call(on_call(5, KeyboardInterrupt()), SQUARE)
    lines = traceback.format_exception(caught.value)
    assert lines[-1].strip().endswith(place) and len(lines) < 10


CELLS = [
    """
import os, signal, cfo
calls = []
def plate(width, depth):
    calls.append(width)
    if len(calls) == 13:
        os.kill(os.getpid(), signal.SIGINT)  # the stop button
    return {"mass": width + 2 * depth, "stress": 8 / (width * depth**2)}
bounds = {"width": (1, 5), "depth": (0.5, 5)}
options = dict(value="mass", constraints="stress <= 2", journal="j", max_evaluations=30)
cfo.minimize(plate, bounds, **options)
""",
    "import sys; sys.last_value.cfo_result",
    "saved = cfo.load('j'); cfo.plot.convergence(saved);",
    "saved.pick('width >= 2')",
    "result = cfo.minimize(plate, bounds, **options); print(len(calls)); result",
    "cfo.read_journal('j')",
    "cfo.load('j').pick(value=['mass', 'stress']).front",
    "cfo.analyze(plate, bounds, at=result, value='mass', constraints='stress <= 2', journal='j')",
    "cfo.report('j')",
]


@pytest.mark.slow
@needs_posix
def test_a_notebook_stops_a_search_plots_it_asks_what_if_and_goes_on(tmp_path, monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    nbclient.execute(notebook, cwd=tmp_path, timeout=120, allow_errors=True)
    nbformat.write(notebook, tmp_path / "looking.ipynb")
    (stop,), so_far, plot, pick, resumed, *tables = (cell.outputs for cell in notebook.cells)
    lines = "\n".join(stop.traceback).splitlines()
    assert stop.ename == "KeyboardInterrupt" and "cfo_result" in lines[-1] and len(lines) < 40
    assert "nfev: 12" in so_far[0].data["text/plain"] and "image/png" in plot[0].data
    assert "width &gt;= 2" in pick[0].data["text/html"]
    assert resumed[0].text == "31\n" and "nfev: 30" in resumed[1].data["text/plain"]
    assert all("text/html" in outputs[-1].data for outputs in tables)
