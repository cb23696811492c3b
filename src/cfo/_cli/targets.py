"""Makes a job of what the user names: a built-in problem, a function or a problem file."""

import importlib.util
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import cfo
from cfo._checks import integer, suggestion
from cfo._cli.bounds import is_plain, read_bounds
from cfo._cli.console import describe_error
from cfo._problem.calling import takes_names
from cfo._problem.variables import MAX_VARIABLES
from cfo._problem_file.job import Job
from cfo._problem_file.reader import read_job
from cfo._store.folder import JOURNAL


def add_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the problem")
    group.add_argument(
        "--bounds",
        nargs="+",
        action="extend",
        metavar="[NAME=]LOW:HIGH",
        help="a Python function's variables; also r=1:1e6:log, r=1:1e6:E24, t=1:9:step=0.5, m=a,b",
    )
    group.add_argument("--value", metavar="EXPRESSION", help="an output or expression to optimize")
    group.add_argument(
        "--constraint", action="append", metavar="EXPRESSION", help='add one, as in "mass <= 2"'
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


def find_job(options: Namespace, **settings: Any) -> Job:
    """Make the job that the command names. `settings` go to a problem file's `Simulator`."""
    job = _named_job(options, settings)
    job.choose_value(options.value)
    job.constraints = options.constraint or []
    return job


def _named_job(options: Namespace, settings: dict[str, Any]) -> Job:
    target = options.target
    if target.upper() in cfo.benchmarks.names():
        refuse(options, "a built-in problem", "bounds", "integer")
        if options.dimensions is not None:
            integer("--dimensions", options.dimensions, 1, MAX_VARIABLES)
        problem = cfo.benchmarks.get(target, options.dimensions)
        if _is_extended(options):
            pairs = problem.extended_bounds
        else:
            pairs = problem.bounds
        bounds = {f"x{k}": tuple(pair) for k, pair in enumerate(pairs, 1)}
        return Job(title=f"{problem.name} ({problem.title})", model=problem, bounds=bounds)
    if names_function(target):
        refuse(options, "a Python function", "dimensions")
        bounds = read_bounds(options.bounds, options.integer or [])
        func, source = load_function(target)
        by_name = _is_called_by_name(func, bounds, options)
        return Job(
            title=target, model=func, bounds=bounds, by_name=by_name, sources=_with_imports(source)
        )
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
    job = read_job(Path(target), **settings)
    job.require_command(target)
    return job


def names_function(target: str) -> bool:
    return target.rpartition(":")[0].lower().endswith(".py")


def load_function(target: str) -> tuple[Any, Path]:
    """Import `file.py:function`, with the file's folder on the path as for a script."""
    file, _, name = target.rpartition(":")
    path = Path(file).resolve()
    # Workers import the module by its name. If that is taken, they get the function by value.
    importable = path.stem.isidentifier() and path.stem not in sys.modules
    if importable:
        module_name = path.stem
    else:
        module_name = "_cfo_objective"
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


def send_by_value(job: Job) -> None:
    """Have the user's modules pickled whole, since other machines cannot import them."""
    import cloudpickle

    files = set(map(str, job.sources))
    for module in list(sys.modules.values()):
        if getattr(module, "__dict__", {}).get("__file__") in files:
            cloudpickle.register_pickle_by_value(module)


def _with_imports(source: Path) -> list[Path]:
    """List the file, and then the loaded modules from its folder."""
    files = {getattr(module, "__dict__", {}).get("__file__") for module in [*sys.modules.values()]}
    paths = {Path(file) for file in files if isinstance(file, str)} - {source}
    return [source, *sorted(path for path in paths if path.parent == source.parent)]


def _is_extended(options: Namespace) -> bool:
    precision = getattr(options, "precision", None)
    if precision:
        return bool(precision == "extended")
    return bool(getattr(options, "legacy", False))


def refuse(options: Namespace, kind: str, *flags: str) -> None:
    for flag in flags:
        if getattr(options, flag) is not None:
            raise ValueError(f"--{flag} does not apply to {kind}")


def _is_called_by_name(func: Any, bounds: dict[str, Any], options: Namespace) -> bool:
    """Tell whether the function gets its variables by name, and not as an array.

    A single plain variable may only be the array's label, so its name alone does not decide.
    """
    is_clear = len(bounds) > 1 or not all(map(is_plain, bounds.values()))
    return bool(is_clear or options.value or options.constraint) and takes_names(func, list(bounds))
