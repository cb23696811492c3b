"""Makes a job of a problem file. docs/command-line.md describes its keys."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import cfo
from cfo import _checks as checks
from cfo._cli.job import PYTHON_ONLY, Job, Variable
from cfo._cli.toml_file import TomlFile
from cfo._text.files import find_path, is_file

FORMAT_VERSION = 1
_SECTIONS = ("format_version", "goal", "variables", "objective", "constraints", "optimizer")
_OBJECTIVE = ("command", "templates", "stdin", "file", "pattern", "timeout", "scratch")
_OPTIMIZER = ("method", "legacy", *sorted(cfo.CFOptimizer().get_params().keys() - PYTHON_ONLY))
_GOALS = {"maximize": True, "minimize": False}


def read_problem_file(path: Path, failures: Path | None = None) -> Job:
    file = TomlFile(path)
    version = file.content.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise file.error(
            ("format_version",),
            f"format_version must be {FORMAT_VERSION}, got {version!r}. "
            "A later one needs a newer cfo.",
        )
    top = file.table(file.content, (), _SECTIONS)
    for key, example in (
        ("goal", 'goal = "maximize" or "minimize", above the first [table]'),
        ("variables", "[variables] with lines such as length = [0.5, 3.0]"),
        ("objective", '[objective] with command = ["program", "{length}"]'),
    ):
        if not top.get(key):
            raise file.error((key,), f"{key} is missing. Add {example}.")
    with _blaming(file, ("goal",)):
        goal = checks.choice("goal", _word(top["goal"]).replace("ise", "ize"), _GOALS)
    variables = _variables(file, top["variables"])
    objective = file.table(top["objective"], ("objective",), _OBJECTIVE)
    options = file.table(top.get("optimizer", {}), ("optimizer",), _OPTIMIZER)
    options = {k: _word(v) if isinstance(v, str) else v for k, v in options.items()}
    here = path.resolve().parent
    limits = _constraints(file, top.get("constraints", {}), objective.get("file"))
    job = Job(
        title=path.name,
        func=_simulator(file, objective, list(limits.values()), variables, here, failures),
        variables=variables,
        constraints=limits,
        maximize=_GOALS[goal],
        options={"on_error": "skip", **options},
        sources=_sources(objective["command"], here),
    )
    try:
        job.check()
    except ValueError as error:
        name = _subject(error)
        section = "variables" if name in top["variables"] or name == "bounds" else "optimizer"
        raise file.error((section, name), str(error)) from None
    return job


def _variables(file: TomlFile, table: Any) -> list[Variable]:
    if not isinstance(table, dict):
        raise file.error(("variables",), "variables must be a table, as in [variables]")
    variables = []
    for name, given in table.items():
        keys = ("variables", name)
        known = ("bounds", "integer", "start")
        fields = file.table(given, keys, known) if isinstance(given, dict) else {"bounds": given}
        bounds = fields.get("bounds")
        if _is_number(bounds):
            fields.setdefault("integer", isinstance(bounds, int))
            bounds = [bounds, bounds]
        if not (isinstance(bounds, list) and len(bounds) == 2 and all(map(_is_number, bounds))):
            raise file.error(
                keys,
                f"{name} must have bounds [low, high]: two numbers, with decimal points and "
                f"without quotes, got {bounds!r}",
            )
        with _blaming(file, keys):
            integer = checks.flag("integer", fields.get("integer", False))
            start = checks.real("start", fields["start"]) if "start" in fields else None
        if start is None and bounds[0] == bounds[1]:
            start = bounds[0]
        variables.append(Variable(name, (bounds[0], bounds[1]), integer, start))
    lacking = [variable.name for variable in variables if variable.start is None]
    if lacking and any(v.start is not None and v.bounds[0] != v.bounds[1] for v in variables):
        raise file.error(
            ("variables", lacking[0]), f"{lacking[0]} needs a start too: give all or none"
        )
    return variables


def _constraints(file: TomlFile, constraints: Any, objective_file: Any) -> dict[str, cfo.Output]:
    if not isinstance(constraints, dict):
        raise file.error(("constraints",), "name each constraint, as in [constraints.stress]")
    limits = {}
    for name, given in constraints.items():
        keys = ("constraints", name)
        fields = file.table(given, keys, ("file", "pattern", "min", "max"))
        findable = "pattern" in fields or fields.get("file") not in (None, objective_file)
        if not (findable and fields.keys() & {"min", "max"}):
            raise file.error(
                keys, f"{name} needs a min or a max, and a pattern or a file of its own"
            )
        with _blaming(file, keys):
            limits[name] = cfo.Output(**fields)
    return limits


def _simulator(
    file: TomlFile,
    objective: dict[str, Any],
    limits: list[cfo.Output],
    variables: list[Variable],
    here: Path,
    failures: Path | None,
) -> cfo.Simulator:
    with _blaming(file, ("objective",)):
        return cfo.Simulator(
            objective.get("command"),  # type: ignore[arg-type]
            [variable.name for variable in variables],
            integers=[variable.name for variable in variables if variable.integer],
            value=cfo.Output(file=objective.get("file"), pattern=objective.get("pattern")),
            constraints=limits,
            here=here,
            failures=failures and failures.resolve(),
            **{
                k: objective[k]
                for k in ("templates", "stdin", "timeout", "scratch")
                if k in objective
            },
        )


def _sources(command: list[str], here: Path) -> list[Path]:
    own = [command[0], *(word for word in command[1:] if word.startswith("{here}"))]
    paths = (find_path(here, word.replace("{here}", ".", 1)) for word in own)
    return [path for path in paths if is_file(path) and path.is_relative_to(here)]


@contextmanager
def _blaming(file: TomlFile, keys: tuple[str, ...]) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        raise file.error((*keys, _subject(error)), str(error)) from None


def _subject(error: Exception) -> str:
    """The library's messages begin with the name of the parameter at fault."""
    return re.split(r"[ ,:]", str(error).removeprefix("each of "))[0]


def _word(value: Any) -> str:
    return str(value).strip().lower()


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
