"""The package loads what a call needs, and every name is still there."""

import ast
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import cfo


def run_script(script, **options):
    command = [sys.executable, "-c", script]
    return subprocess.run(command, capture_output=True, check=True, **options).stdout


def test_a_plain_fit_loads_no_journal_simulator_plot_or_other_search():
    script = "import cfo, sys; cfo.CFOptimizer(max_evaluations=10).fit(sum, [(0, 1)])"
    loaded = run_script(f"{script}; print(*sys.modules)").decode().split()
    unneeded = ("sqlite3", "multiprocessing", "loky", "tqdm", "matplotlib", "cfo.plot", "cfo._text")
    assert "cfo._core" in loaded
    assert [name for name in loaded if name.startswith(unneeded)] == []
    assert [name for name in loaded if "hybrid" in name or "simulator" in name] == []


def test_every_name_is_seen_by_python_and_by_an_editor():
    source = ast.parse(Path(cfo.__file__).read_text("utf-8"))
    imports = [node for node in ast.walk(source) if isinstance(node, ast.ImportFrom)]
    assert set(cfo.__all__) <= {alias.name for node in imports for alias in node.names}
    assert set(cfo.__all__) <= set(run_script("import cfo; print(*dir(cfo))").decode().split())
    exported = [getattr(cfo, name) for name in cfo.__all__]
    assert {one.__module__ for one in exported if callable(one)} == {"cfo"}
    with pytest.raises(AttributeError, match="no attribute 'CFOptimiser'"):
        cfo.CFOptimiser  # noqa: B018


def test_a_pickle_has_public_paths_even_of_names_that_the_script_never_used():
    fit = "cfo.CFOptimizer(max_evaluations=10).fit(sum, [(0, 1)])"
    data = run_script(f"import cfo, pickle, sys; sys.stdout.buffer.write(pickle.dumps({fit}))")
    assert b"cfo._" not in data
    assert pickle.loads(data).result_.status is cfo.Status.MAX_EVALUATIONS


def test_the_hybrid_keeps_its_first_name():
    assert cfo.HybridCFOptimizer is cfo.HybridOptimizer
    assert repr(cfo.HybridCFOptimizer(noisy=True)) == "HybridOptimizer(noisy=True)"
