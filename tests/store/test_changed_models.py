"""What a journal notices of a changed model, and what it rightly lets pass."""

import ctypes
import os
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy
from data import old_models
from helpers import ROOT, SQUARE, Recorder, needs_posix, sq

import cfo
from cfo._cli.main import main

MODEL = """
import logging, time, numpy as np
from dataclasses import dataclass
from functools import lru_cache
LOAD, table, log = 3.0, np.array([1.0, 2.0]), logging.getLogger("model")
settings = {"mesh": 4, "calls": 0}
seen = []
@dataclass
class Beam:
    width: float
    def area(self):
        return self.width * 5
beam = Beam(0.25)
@lru_cache
def helper(a):
    return a + 6
def make(offset):
    def model(x, power=2):
        "A docstring."
        settings["calls"] += 1
        seen.append(x), log.debug("called")
        total = x[0] ** power + LOAD * table[1] + helper(x[1]) + beam.area()
        return total - offset * settings["mesh"]
    return model
model = make(7)
"""


@pytest.fixture
def fit(tmp_path):
    def fit(func, **options):
        optimizer = cfo.HybridOptimizer(journal=tmp_path / "journal", max_evaluations=6)
        return optimizer.fit(func, SQUARE, **options)

    return fit


def load(source):
    namespace = {"__name__": "__main__"}
    exec(compile(source, "model.py", "exec"), namespace)
    return namespace["model"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("total - offset", "total + offset", "the code of model"),
        ("x[0] ** power", "x[1] ** power", "the code of model"),
        ("power=2", "power=4", "power in model"),
        ("make(7)", "make(8)", "offset in model"),
        ("= 3.0", "= 3.5", "LOAD in model"),
        ("[1.0, 2.0]", "[1.0, 2.5]", "table in model"),
        ('"mesh": 4', '"mesh": 5', r"settings in model\['mesh'\]"),
        ("a + 6", "a + 9", "the code of helper"),
        ("Beam(0.25)", "Beam(0.5)", "beam in model.width"),
        ("width * 5", "width * 6", "the code of area"),
    ],
)
def test_an_edit_is_named_for_as_long_as_it_lasts(fit, old, new, named):
    first, edited = fit(load(MODEL)), load(MODEL.replace(old, new))
    for is_repeated in (False, True):
        with pytest.warns(cfo.CFOWarning, match=f"^{named} has changed") as caught:
            again = fit(edited)
        assert (len(caught), again.n_replayed_ == 6) == (1, is_repeated)
        assert again.best_fitness_ == edited(again.best_x_)
    undone = fit(load(MODEL))
    assert (undone.n_replayed_, undone.result_) == (6, first.result_)


def test_a_models_own_state_and_its_layout_are_no_change(fit):
    model = load(MODEL)
    fit(model)
    retyped = MODEL.replace('"A docstring."', "# a comment\n").replace("total", "result")
    assert fit(model).n_replayed_ == fit(load("\n\n" + retyped)).n_replayed_ == 6


@pytest.mark.slow
def test_a_fingerprint_is_the_same_in_another_process(tmp_path):
    script = MODEL.replace("seen.append(x)", "seen.append(x), 'a' in {'a', 'b', 'c'}") + (
        "import cfo; cfo.minimize(model, [(0, 1)] * 2, journal='j', max_evaluations=3)"
    )
    for seed in "12":
        command, environment = [sys.executable, "-Werror", "-c", script], {"PYTHONHASHSEED": seed}
        subprocess.run(command, cwd=tmp_path, env=os.environ | environment, check=True)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (lambda x: x @ [1, 2], lambda x: x @ [-10, -20]),
        (lambda x: x @ [1, 2, 3][:2], lambda x: x @ [-10, -20, -30][:2]),
        (lambda x: x[0] - x[1], lambda x: x[1] - x[0]),
        (lambda x: float(x[0] < x[1]), lambda x: float(x[0] > x[1])),
        (lambda x: np.interp(x[0], (0, 1), (2, 3)), lambda x: np.interp(x[0], (0, 1), (3, 2))),
    ],
)
class TestAnotherLambda:
    def test_as_the_objective_it_is_refused(self, fit, first, second):
        assert fit(first).n_replayed_ + fit(first).n_replayed_ == 6
        with pytest.raises(cfo.JournalError, match=r"another problem.*cfo\.Journal"):
            fit(second)

    def test_as_a_constraint_it_is_not_judged_by_the_first(self, fit, first, second):
        fit(sum, constraints=first)
        again = fit(sum, constraints=second)
        assert again.n_replayed_ == 0 and "6 lacking an output" in again.changes_
        assert again.result_.constraints.tolist() == [second(again.best_x_)]
        assert fit(sum, constraints=first).n_replayed_ == 6


def test_a_lambdas_captured_value_is_warned_of(fit):
    fits = [partial(fit, lambda x, k=k: k * x[0]) for k in (1, 2)]
    fits[0]()
    with pytest.warns(cfo.CFOWarning, match="k in func has changed"):
        result = fits[1]().result_
    assert result.fun == 2 * result.x[0]


def test_a_named_objective_is_taken_at_its_word(tmp_path):
    options = {"journal": cfo.Journal(tmp_path / "journal", "wing"), "max_evaluations": 4}
    assert cfo.minimize(lambda x: x[0], SQUARE, **options) == cfo.minimize(sum, SQUARE, **options)


def test_a_model_that_crashed_at_once_is_mended_without_a_word(fit):
    with pytest.raises(NameError):
        fit(load(MODEL.replace("LOAD *", "LAOD *")))
    assert fit(load(MODEL)).n_replayed_ + fit(load(MODEL)).n_replayed_ == 6


def test_functions_behind_scipys_wrapper_for_jac(tmp_path):
    def run(fun):
        options = {"journal": tmp_path / "journal", "maxfev": 4}
        with pytest.warns(Warning) as caught:
            scipy.optimize.minimize(
                fun, [0, 0], jac=True, bounds=SQUARE, method=cfo.scipy_method, options=options
            )
        return [str(w.message) for w in caught if w.category is cfo.CFOWarning]

    def bowl(x):
        return x @ x, 2 * x

    def slope(x):
        return x.sum(), np.ones(2)

    assert run(bowl) == run(bowl) == []
    assert "changed" in run(slope)[0]


@pytest.mark.parametrize("source", ["ctypes", "numpy", "address"])
def test_other_user_data(fit, source):
    kind = ctypes.CFUNCTYPE(
        ctypes.c_double, ctypes.c_int, ctypes.POINTER(ctypes.c_double), ctypes.c_void_p
    )
    function = kind(lambda n, x, data: x[0] * ctypes.c_double.from_address(data).value)

    def run(factor):
        array = np.array([factor])
        pointer = {
            "ctypes": ctypes.cast(ctypes.pointer(ctypes.c_double(factor)), ctypes.c_void_p),
            "numpy": array.ctypes.data_as(ctypes.c_void_p),
            "address": ctypes.c_void_p(array.ctypes.data),
        }[source]
        return fit(scipy.LowLevelCallable(function, pointer))

    run(1.0)
    assert source == "address" or run(1.0).n_replayed_ == 6
    with pytest.warns(cfo.CFOWarning, match="the user_data of func"):
        run(-2.0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "edited"),
    [
        pytest.param(["sh", "-c", "{python} -S {here}/m.py {here}/log"], "m.py", marks=needs_posix),
        pytest.param(["sh", "-c", "cd {here} && {python} -S m.py log"], "m.py", marks=needs_posix),
        (["{python}", "-S", "{here}/m.py", "{here}/log"], "my models.lib"),
    ],
)
def test_a_file_that_a_simulator_names(tmp_path, command, edited):
    def run():
        simulator = cfo.Simulator(command, ["x"], templates={"in": "deck"}, here=tmp_path)
        return cfo.minimize(lambda x: -simulator(x), [(0, 1)], journal=tmp_path / "j", **budget)

    budget = {"max_evaluations": 2}
    (tmp_path / "deck").write_text('.include "{here}/my models.lib"\nR1 {x}')
    (tmp_path / "m.py").write_text("import sys; print(1); open(sys.argv[1], 'a').write('.')\n")
    for name in ("my models.lib", "log"):
        (tmp_path / name).write_text("")
    assert run() == run()  # the program's own log is no change
    with (tmp_path / edited).open("a") as file:
        file.write("# edited")
    with pytest.warns(cfo.CFOWarning, match=f"^{edited} has changed"):
        run()
    assert (tmp_path / "log").read_text() == "..."  # two runs, and one to confirm them


@pytest.mark.parametrize("method", ["cfo", "hybrid"])
class TestJournalsOfFormat1:
    def copy(self, name, method, folder):
        return Path(shutil.copy(ROOT / f"tests/data/journals-1/{name}-{method}.sqlite", folder))

    def test_lambdas_resume(self, tmp_path, method):
        path = self.copy("with_a_lambda", method, tmp_path)
        paid = cfo.read_journal(path)
        for _ in range(2):
            result = old_models.with_a_lambda(path, method)
        assert result.fun == paid.fun[paid.constraint_violation == 0].min()
        assert len(cfo.read_journal(path).fun) == result.nfev == 30

    def test_a_simulator_resumes_by_its_long_points_and_says_so_once(self, tmp_path, method):
        path = self.copy("with_a_simulator", method, tmp_path)
        paid = cfo.read_journal(path)
        assert any(len(repr(value)) > 20 for value in paid.x.ravel().tolist())
        with pytest.warns(cfo.CFOWarning, match="could misread.*start afresh") as caught:
            result = old_models.with_a_simulator(path, method)
        assert len(caught) == 1 and result == old_models.with_a_simulator(path, method)
        assert (len(cfo.read_journal(path).fun), result.fun) == (60, paid.fun.min())


def test_a_recorder_is_no_change(fit):
    assert fit(Recorder()).n_replayed_ + fit(Recorder()).n_replayed_ == 6


MODELS = {
    "at import": "import numpy as np\nDATA = np.loadtxt('data.csv')\ndef f(x): return x[0] - DATA",
    "in each call": "import numpy as np\ndef f(x): return x[0] - np.loadtxt('data.csv')",
    "by a path": (
        "from pathlib import Path\nFILE = Path(__file__).with_name('data.csv')\n"
        "def f(x): return x[0] - float(FILE.read_text())"
    ),
    "into an object": (
        "import numpy as np\nclass M:\n def __init__(s): s.d = np.loadtxt('data.csv')\n"
        " def __call__(s, x): return x[0] - s.d\nf = M()"
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("source", MODELS.values(), ids=MODELS)
def test_the_command_warns_of_changed_data(tmp_path, monkeypatch, capsys, source):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "the-model.py").write_text(source)
    for data, count in (("1", 0), ("1", 0), ("2", 1), ("1", 0)):
        (tmp_path / "data.csv").write_text(data)
        assert (
            main(["run", "the-model.py:f", "--bounds", "0:1", "--budget", "2", "--out", "o"]) == 0
        )
        assert capsys.readouterr().err.count("changed since the first run") == count


def coarse(x, mesh=1):
    return sq(x) - 1 / mesh


def fine(x, mesh=9):
    return sq(x) - 1 / mesh


def meshed(mesh):
    def solve(x):
        return sq(x) - 1 / mesh

    return solve


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (coarse, fine, "from coarse, and this is fine"),
        (
            partial(fine, mesh=1),
            partial(fine, mesh=2),
            r"from fine with \w+, and this is fine with",
        ),
        (meshed(1), meshed(9), "mesh in solve differed"),
        ("1", "9", r"from '.*print\(1\).*', and this is '.*print\(9\)"),
    ],
)
def test_known_runs_of_another_model_get_a_warning(tmp_path, old, new, words):
    if isinstance(old, str):
        old, new = (
            cfo.Simulator(["{python}", "-Sc", f"print({mesh})", "{a}"], ["a"])
            for mesh in (old, new)
        )
    cfo.minimize(old, [(0, 1)], journal=tmp_path / "j", max_evaluations=2)
    cfo.minimize(old, [(0, 1)], known=tmp_path / "j", max_evaluations=1)
    with pytest.warns(cfo.CFOWarning, match=f"another model's: .*{words}"):
        cfo.minimize(new, [(0, 1)], known=tmp_path / "j", max_evaluations=1)
