"""Each part imports only those that its job needs."""

import ast
import re
from collections import Counter, defaultdict
from pathlib import Path

import cfo

BASE = {
    "_types",
    "_pareto",
    "_version",
    "_errors",
    "_result",
    "_checks",
    "_warnings",
    "_windows",
    "_startup",
    "_public",
    "_display",
    "_process_tree",
}
SEARCH = {"_core", "_study"}
MAY_IMPORT = {
    "_text": set(),
    "_problem": {"_core"},
    "_problem/parsing": {"_problem", "_store", "_text"},
    "_workers": {"_problem"},
    "_store": {"_problem", "_text"},
    "_study": {"_core", "_problem", "_workers", "_store"},
    "_estimators": {"_problem", "_workers", "_store", "_study", "_published", "_hybrid"},
    "_published": SEARCH | {"_problem", "_workers", "_store", "_estimators"},
    "_hybrid": SEARCH | {"_problem", "_store", "_estimators"},
    "_simulator": {"_problem", "_text"},
    "_problem_file": {
        *("_problem", "_text", "_simulator", "_estimators", "_study", "_published", "_hybrid"),
        *("_analysis", "benchmarks"),
    },
    "_analysis": {"_problem", "_store", "_study", "_estimators", "_hybrid"},
    "benchmarks": {"_core", "_problem"},
    "plot": {"_problem", "_store", "_study"},
    "_report": {"_problem", "_store", "_study", "_text", "_analysis", "plot"},
}
FRONT = {"__init__", "__main__", "_cli"}  # which may import anything, and which nothing imports
OWN = ("self", "cls", "super()")
PACKAGE = Path(cfo.__file__).parent
SOURCES = {path.relative_to(PACKAGE): path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}


def folder_of(path):
    return path.parts[0].removesuffix(".py")


def test_imports_follow_the_layout():
    wrong = []
    for path, text in SOURCES.items():
        own = folder_of(path)
        if own in FRONT:
            continue
        rule = MAY_IMPORT.get(path.parent.as_posix(), MAY_IMPORT.get(own, set()))
        for found in re.finditer(r"(?m)^ *(?:from cfo(?:\.| import )(\w+)|import cfo$)", text):
            if found[1] not in BASE | {own} | rule:
                wrong.append((path.name, found[0]))
    assert wrong == []


def test_a_search_knows_only_the_protocol():
    """Each method's estimator stands between it and the rest."""
    between = {"estimator.py", "fast_paths.py", "initial_probes.py"}
    imported = {
        module
        for path, text in SOURCES.items()
        if folder_of(path) in ("_published", "_hybrid") and path.name not in between
        for module in re.findall(r"from cfo\.(_(?:study|problem|store|workers|estim)[\w.]*)", text)
    }
    assert imported == {"_study.protocol"}


def test_a_class_name_has_one_meaning():
    names = Counter(re.findall(r"(?m)^class _?(\w+)", "\n".join(SOURCES.values())))
    assert [name for name, count in names.items() if count > 1] == []


def is_private(name):
    return name.startswith("_") and not name.startswith("__") and name != "_replace"


def test_no_module_uses_the_private_members_of_another_folder():
    """A subclass may use its own. NamedTuple's and other libraries' are not ours."""
    trees = {path: ast.parse(text) for path, text in SOURCES.items()}
    homes = defaultdict(set)
    for path, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                homes[node.name].add(folder_of(path))
            elif isinstance(node, ast.Attribute | ast.Name) and isinstance(node.ctx, ast.Store):
                homes[getattr(node, "attr", None) or node.id].add(folder_of(path))
    wrong = []
    for path, tree in trees.items():
        for node in ast.walk(tree):
            names = []
            if isinstance(node, ast.Attribute):
                if is_private(node.attr) and ast.unparse(node.value) not in OWN:
                    names = [node.attr]
            elif isinstance(node, ast.ImportFrom) and node.module.startswith("cfo."):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
                names = [ast.unparse(node.args[1]).strip("'")]
            for name in filter(is_private, names):
                if homes[name] and folder_of(path) not in homes[name]:
                    wrong.append((path.as_posix(), name))
    assert wrong == []


def test_one_object_counts_runs_and_one_decides_stops():
    assignment = (
        r"(?:ledger|evaluator|session)\.(?:evaluations|replayed|failed|cached|status) *[-+]?= "
    )
    assert [path for path, text in SOURCES.items() if re.search(assignment, text)] == []
