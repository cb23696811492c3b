"""Each part imports only those that its job needs."""

import re
from collections import Counter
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
    "_process_tree",
}
MAY_IMPORT = {
    "_text": set(),
    "_searches": {"_core"},
    "_problem": {"_core"},
    "_workers": {"_problem"},
    "_store": {"_problem", "_text"},
    "_evaluation": {"_core", "_problem", "_searches", "_workers", "_store"},
    "_estimators": {"_core", "_problem", "_searches", "_workers", "_store", "_evaluation", "_text"},
    "_simulator": {"_problem", "_text"},
    "_problem_file": {
        *("_problem", "_text", "_simulator", "_estimators", "_evaluation"),
        *("_analysis", "benchmarks"),
    },
    "_analysis": {"_problem", "_searches", "_store", "_evaluation", "_estimators"},
    "benchmarks": {"_core", "_problem"},
    "plot": {"_problem", "_store", "_evaluation", "_estimators"},
    "_report": {"_problem", "_store", "_text", "_analysis", "plot"},
}
FRONT = {"__init__", "__main__", "_cli"}  # which may import anything, and which nothing imports


def test_imports_follow_the_layout():
    package, wrong = Path(cfo.__file__).parent, []
    for path in package.rglob("*.py"):
        own = path.relative_to(package).parts[0].removesuffix(".py")
        allowed = BASE if own in BASE | FRONT else BASE | {own} | MAY_IMPORT[own]
        text = "" if own in FRONT else path.read_text("utf-8")
        for found in re.finditer(r"(?m)^ *(?:from cfo(?:\.| import )(\w+)|import cfo$)", text):
            if found[1] not in allowed:
                wrong.append((path.name, found[0]))
    assert wrong == []


def test_the_loop_knows_no_particular_search():
    texts = [path.read_text("utf-8") for path in Path(cfo.__file__).parent.glob("_evaluation/*.py")]
    assert set(re.findall(r"cfo\._searches\.(\w+)", "\n".join(texts))) <= {"protocol", "stepper"}


def test_a_class_name_has_one_meaning():
    texts = [path.read_text("utf-8") for path in Path(cfo.__file__).parent.rglob("*.py")]
    names = Counter(re.findall(r"(?m)^class _?(\w+)", "\n".join(texts)))
    assert [name for name, count in names.items() if count > 1] == []
