"""Makes a job of what the user names: a built-in problem, a function or a problem file."""

import importlib.util
import re
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import cfo
from cfo._checks import suggestion
from cfo._cli.console import describe_error
from cfo._cli.job import Job, Variable
from cfo._cli.problem_file import read_problem_file
from cfo._store.folder import JOURNAL

_BOUND = re.compile(r"(?:([^\W\d]\w*)=)?([^:]+):([^:]+)")


def add_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the problem")
    group.add_argument(
        "--bounds",
        nargs="+",
        action="extend",
        metavar="[NAME=]LOW:HIGH",
        help="one for each variable of a Python function",
    )
    group.add_argument(
        "--integer",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="variables that take whole numbers only",
    )
    group.add_argument(
        "--dimensions", type=int, metavar="N", help="the number of variables of F1 to F13"
    )


def find_job(options: Namespace, failures: Path | None = None) -> Job:
    target = options.target
    if target.upper() in cfo.benchmarks.names():
        refuse(options, "a built-in problem", "bounds", "integer")
        problem = cfo.benchmarks.get(target, options.dimensions)
        bounds = problem.extended_bounds if _is_extended(options) else problem.bounds
        variables = [Variable(f"x{k}", pair) for k, pair in enumerate(bounds, 1)]
        return Job(title=f"{problem.name} ({problem.title})", func=problem, variables=variables)
    if names_function(target):
        refuse(options, "a Python function", "dimensions")
        variables = _variables(options.bounds, options.integer or [])
        func, source = load_function(target)
        return Job(title=target, func=func, variables=variables, sources=_with_imports(source))
    if target.lower().endswith(".py"):
        raise ValueError(f"name the function too, as in {target}:objective")
    if not Path(target).is_file():
        raise ValueError(
            f"{target!r} is not a file, a built-in problem (see `cfo list`) or file.py:function"
        )
    if Path(target).name in ("result.json", JOURNAL):
        raise ValueError(
            f"{target} is no problem file. For its plots: cfo plot {Path(target).parent}"
        )
    refuse(options, "a problem file", "bounds", "integer", "dimensions")
    return read_problem_file(Path(target), failures)


def names_function(target: str) -> bool:
    return target.rpartition(":")[0].lower().endswith(".py")


def load_function(target: str) -> tuple[Any, Path]:
    """Import `file.py:function`, with the file's folder on the path as for a script."""
    file, _, name = target.rpartition(":")
    path = Path(file).resolve()
    # Workers import the module by its name. If that is taken, they get the function by value.
    importable = path.stem.isidentifier() and path.stem not in sys.modules
    module_name = path.stem if importable else "_cfo_objective"
    spec = importlib.util.spec_from_file_location(module_name, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise ValueError(f"{file} is not a Python file that exists")
    sys.path.insert(0, str(path.parent))
    module = sys.modules[module_name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise ValueError(f"{file} cannot be loaded: {describe_error(error, path)}") from None
    finally:
        if not importable:
            del sys.modules[module_name]
    if not hasattr(module, name):
        raise ValueError(f"{file} has no function {name!r}.{suggestion(name, vars(module))}")
    return getattr(module, name), path


def _with_imports(source: Path) -> list[Path]:
    """The file, then the modules from its folder that are loaded."""
    files = {getattr(module, "__dict__", {}).get("__file__") for module in [*sys.modules.values()]}
    paths = {Path(file) for file in files if isinstance(file, str)} - {source}
    return [source, *sorted(path for path in paths if path.parent == source.parent)]


def _is_extended(options: Namespace) -> bool:
    precision = getattr(options, "precision", None)
    return precision == "extended" if precision else bool(getattr(options, "legacy", False))


def refuse(options: Namespace, kind: str, *flags: str) -> None:
    for flag in flags:
        if getattr(options, flag) is not None:
            raise ValueError(f"--{flag} does not apply to {kind}")


def _variables(bounds: list[str] | None, integers: list[str]) -> list[Variable]:
    if not bounds:
        raise ValueError("a Python function needs --bounds, as in --bounds 0:1 -5:5")
    variables: dict[str, Variable] = {}
    for index, word in enumerate(bounds, 1):
        match = _BOUND.fullmatch(word.strip())
        try:
            name, low, high = match.groups() if match else ("", "", "")
            pair = float(low), float(high)
        except ValueError:
            raise ValueError(
                f"--bounds takes LOW:HIGH or NAME=LOW:HIGH, got {word.strip()!r}"
            ) from None
        name = name or f"x{index}"
        if name in variables:
            raise ValueError(f"--bounds must have different names, got {name!r} twice")
        variables[name] = Variable(name, pair, name in integers)
    for name in integers:
        if name not in variables:
            raise ValueError(f"--integer must name one of {', '.join(variables)}, got {name!r}")
    return list(variables.values())
