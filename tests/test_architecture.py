"""Imports run one way."""

import re
from pathlib import Path

import cfo

LAYERS = [
    ["_types", "_version", "_errors", "_result", "_checks", "_doubts"],
    ["_windows", "_process_tree", "_text"],
    ["_core"],
    ["_searches"],
    ["_evaluation", "_problem", "_workers", "_store", "_estimators"],
    ["benchmarks", "_simulator"],
    ["plot"],
    ["__init__"],
    ["_cli", "__main__"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def test_no_module_imports_a_higher_layer():
    package, upward = Path(cfo.__file__).parent, []
    for path in package.rglob("*.py"):
        own = HEIGHT[path.relative_to(package).parts[0].removesuffix(".py")]
        for found in re.finditer(
            r"(?m)^ *(?:from cfo(?:\.| import )(\w+)|import cfo$)", path.read_text("utf-8")
        ):
            if HEIGHT[found[1] or "__init__"] > own:
                upward.append((path.name, found[0]))
    assert upward == []
