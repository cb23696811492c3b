"""Makes a job of a problem file. docs/reference/problem-files.md describes its keys."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from cfo import _checks as checks
from cfo._errors import for_command, key_of
from cfo._problem.data import columns_used
from cfo._problem.parsing.bounds import OR_CASES
from cfo._problem.scales import is_number
from cfo._problem.variables import MAX_VARIABLES, Choice, Range
from cfo._problem_file.experiment import NO_COMMAND, Experiment
from cfo._problem_file.job import OPTIONS, Job
from cfo._problem_file.toml_file import TomlFile
from cfo._public import public
from cfo._simulator.output import Output
from cfo._simulator.quantities import locate_data
from cfo._simulator.simulator import Simulator
from cfo._text.files import find_path, is_file
from cfo._text.names import MISSING_COLUMN

FORMAT_VERSION = 1
_TABLES = (
    "goals",
    "variables",
    "objective",
    "outputs",
    "expressions",
    "constraints",
    "cases",
    "tolerances",
    "data",
    "optimizer",
)
_READING = tuple(one.name for one in fields(Output) if one.name not in ("min", "max"))
_RUNNING = (
    *("templates", "markers", "copy", "stdin", "exit_codes", "fail_on", "retry_on", "retries"),
    *("timeout", "scratch"),
)
_OBJECTIVE = (
    "command",
    "value",
    *_RUNNING,
    "file",
    "pattern",
    "key",
    "column",
    "suffixes",
    "over_cases",
    "min_yield",
    "residuals",
    "absolute_sigma",
    "unit",
)
_RANGE = ("log", "integer", "step", "series", "size")
_GOALS = {"maximize": True, "minimize": False}


@public
def load_problem(path: str | os.PathLike[str], **settings: Any) -> Job:
    """Read a problem file, and run nothing. `settings` are further options of its `Simulator`.

    It returns the problem, with its `model` and `bounds`. Call its `fit` to search, its `analyze`
    to study one design, or its `start` if you make the runs yourself.
    """
    job = read_job(Path(path), **settings)
    job.check()
    return job


def read_job(path: Path, **settings: Any) -> Job:
    """Read a problem file. Its expressions and options are checked once the job is prepared."""
    file = TomlFile(path)
    version = file.content.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise file.error(
            ("format_version",),
            f"format_version must be {FORMAT_VERSION}, got {version!r}. "
            "A later one needs a newer cfo.",
        )
    top = file.table(file.content, (), ("format_version", "goal", *_TABLES))
    if "goals" in top:
        _take_goals(file, top)
    for key, example in (
        ("goal", 'goal = "maximize" or "minimize", above the first [table]'),
        ("variables", "[variables] with lines such as length = [0.5, 3.0]"),
    ):
        if not top.get(key):
            raise file.error((key,), f"{key} is missing. Add {example}.")
    for key in _TABLES:
        if not isinstance(top.setdefault(key, {}), dict):
            raise file.error((key,), f"{key} must be a table of names, as in [{key}]")
    for table in ("cases", "tolerances"):
        for key in top[table].keys() & {"over_cases", "min_yield"}:
            raise file.error(
                (table, key), f"{key} must stand under [objective], got it in [{table}]"
            )
    with _blaming(file, ("goal",)):
        goal = _direction("goal", top["goal"])
    here = path.resolve().parent
    bounds, x0 = _variables(file, top["variables"], here)
    objective = file.table(top["objective"], ("objective",), _OBJECTIVE)
    options = file.table(top["optimizer"], ("optimizer",), OPTIONS)
    options = {k: _word(v) if isinstance(v, str) else v for k, v in options.items()}
    command = objective.get("command")
    running = objective.keys() & _RUNNING
    if command is None and running:
        raise file.error(("objective",), f"{min(running)} is for a program, but {NO_COMMAND}")
    parts = {
        "outputs": _outputs(file, top["outputs"], command is not None),
        "expressions": top["expressions"],
        "value": top["goals"] or _value(file, objective, bool(top["outputs"])),
        "constraints": _constraints(file, top, objective.get("file")),
        "cases": _cases(file, top["cases"]),
        "over_cases": _word(objective["over_cases"]) if "over_cases" in objective else None,
        "tolerances": _tolerances(file, top["tolerances"]),
        "data": locate_data(_data(file, top["data"]), here),
        "residuals": objective.get("residuals"),
        "absolute_sigma": objective.get("absolute_sigma"),
        "min_yield": objective.get("min_yield"),
        **{key: objective[key] for key in _RUNNING if key in objective},
    }
    try:
        model: Experiment | Simulator
        if command is None:
            model = Experiment(bounds, **parts)
        else:
            model = Simulator(command, bounds, here=here, **parts | settings)
        return Job(
            title=path.name,
            model=model,
            bounds=bounds,
            by_name=True,
            x0=x0,
            maximize=_GOALS[goal],
            options={"on_error": "skip", **options},
            sources=[] if command is None else _sources(command, here),
            locate=partial(_located, file, top),
        )
    except (ValueError, TypeError, FileNotFoundError) as error:
        raise _located(file, top, error) from None


def _take_goals(file: TomlFile, top: dict[str, Any]) -> None:
    """Check `[goals]`, and set `goal` by the first. A single one becomes the value."""
    goals = top["goals"]
    objective = top.setdefault("objective", {})
    if not (isinstance(goals, dict) and goals):
        raise file.error(("goals",), '[goals] must have lines such as gain = "maximize"')
    if "goal" in top:
        raise file.error(("goal",), "goal must be left out beside [goals], which takes its place")
    stated = objective if isinstance(objective, dict) else {}
    for key in stated.keys() & {"value", "residuals", *_READING}:
        text = f"{key} must be left out beside [goals]. Name what is read in [outputs]."
        raise file.error(("objective", key), text)
    for text, word in goals.items():
        with _blaming(file, ("goals", text)):
            goals[text] = _direction(text, word)
    top["goal"] = next(iter(goals.values()))
    if len(goals) == 1 and isinstance(objective, dict):
        objective["value"] = goals.popitem()[0]


def _direction(name: str, word: object) -> str:
    return checks.choice(name, _word(word).replace("ise", "ize"), _GOALS)


def _variables(
    file: TomlFile, table: dict[str, Any], here: Path
) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """Read `[variables]` into `fit`'s `bounds` and `x0`."""
    if len(table) > MAX_VARIABLES:
        text = f"[variables] must have at most {MAX_VARIABLES:,} entries, got {len(table):,}"
        raise file.error(("variables",), text)
    bounds = {}
    starts = {}
    free = []
    for name, given in table.items():
        keys = ("variables", name)
        known = ("bounds", "values", "table", "start", "unit", *_RANGE)
        if isinstance(given, dict):
            parts = file.table(given, keys, known)
        else:
            parts = {"bounds": given}
        if "start" in parts:
            starts[name] = parts.pop("start")
        with _blaming(file, keys):
            bounds[name] = variable = _variable(name, parts, here)
        if _is_free(variable):
            free.append(name)
    lacking = [name for name in free if name not in starts]
    if 0 < len(lacking) < len(free):
        raise file.error(
            ("variables", lacking[0]), f"{lacking[0]} needs a start too: give all or none"
        )
    if lacking:
        return bounds, None
    return bounds, starts


def _variable(name: str, parts: dict[str, Any], here: Path) -> Any:
    """Make a `Range` or a `Choice` of one entry. A constant is one with a single value."""
    unit = parts.pop("unit", None)
    size = parts.pop("size", None)
    if "table" in parts:
        if len(parts) > 1 or not isinstance(parts["table"], str):
            raise ValueError(f"table must be a file, alone or with size or start, got {parts!r}")
        return Choice.from_table(locate_data(parts["table"], here), size=size, unit=unit)
    if isinstance(parts.get("bounds"), str) and parts["bounds"][:1].isalpha():  # a constant
        parts["values"] = [parts.pop("bounds")]
    if "values" in parts:
        values = parts["values"]
        is_list = isinstance(values, list) and all(isinstance(v, str | int | float) for v in values)
        if len(parts) > 1 or not is_list:
            raise ValueError(
                f"values must be a list of texts or numbers, without bounds, got {parts!r}"
            )
        values = [str(v).lower() if isinstance(v, bool) else v for v in values]
        return Choice(values, size=size, unit=unit)
    pair: Any = parts.get("bounds")
    if is_number(pair):
        parts.setdefault("integer", isinstance(pair, int))
        pair = parts["bounds"] = [pair, pair]
    options = {key: parts[key] for key in _RANGE if key in parts}
    if isinstance(pair, list) and pair and all(map(_is_pair, pair)):  # one for each element
        return Range(*zip(*pair, strict=True), size=size, unit=unit, **options)
    if not _is_pair(pair):
        raise ValueError(
            f"{name} must have bounds [low, high]: two numbers, with decimal points and without "
            f"quotes, got {pair!r}. For a choice, write {{ values = [...] }}."
            + OR_CASES.replace("use cases", "use [cases]")
            * isinstance(pair, list)
        )
    if pair[0] > pair[1]:
        raise ValueError(f"{name} must have low <= high, got {tuple(pair)}")
    return Range(*pair, size=size, unit=unit, **options)


def _is_free(variable: Range | Choice) -> bool:
    if isinstance(variable, Choice):
        return len(tuple(variable.values)) > 1
    return variable.low != variable.high


def _is_pair(given: object) -> bool:
    return isinstance(given, list) and len(given) == 2 and all(map(is_number, given))


def _cases(file: TomlFile, table: dict[str, Any]) -> dict[str, Any]:
    def checked(value: object, *keys: str) -> Any:
        if not isinstance(value, str | int | float):
            text = f"{keys[-1]} must be a number or a text in each case, got {value!r}"
            raise file.error(("cases", *keys), text)
        if isinstance(value, bool):
            return str(value).lower()
        return value

    cases: dict[str, Any] = {}
    for name, given in table.items():
        if isinstance(given, dict):
            cases[name] = {key: checked(value, name, key) for key, value in given.items()}
        else:
            cases[name] = [
                checked(v, name) for v in (given if isinstance(given, list) else [given])
            ]
    return cases


def _tolerances(file: TomlFile, table: dict[str, Any]) -> dict[str, Any]:
    tolerances = dict(table)
    for name, given in table.items():
        if isinstance(given, dict):
            parts = file.table(
                given, ("tolerances", name), ("plus_minus", "minus", "plus", "spread")
            )
            tolerances[name] = {k: _word(v) if k == "spread" else v for k, v in parts.items()}
    return tolerances


def _data(file: TomlFile, table: dict[str, Any]) -> dict[str, Any]:
    for name, given in table.items():
        for entry in given.values() if isinstance(given, dict) else [given]:
            if not isinstance(entry, str | list) or isinstance(given, list):
                text = f'{name} must be a file, as in {name} = "measured.csv", or one for each case'
                raise file.error(("data", name), f"{text}, got {given!r:.200}")
    return table


def _outputs(file: TomlFile, table: dict[str, Any], are_read: bool) -> dict[str, Output]:
    outputs = {}
    for name, given in table.items():
        keys = ("outputs", name)
        if isinstance(given, str):
            parts = {"pattern": given}
        else:
            parts = file.table(given, keys, _READING)
        if are_read and not parts.keys() & {"file", "pattern", "key", "column"}:
            raise file.error(keys, f"{name} needs a pattern, a key, a column or a file of its own")
        outputs[name] = _output(file, keys, parts)
    return outputs


def _output(file: TomlFile, keys: tuple[str, ...], parts: Mapping[str, Any]) -> Output:
    with _blaming(file, keys):
        given: dict[str, Any] = {k: _word(v) if k == "suffixes" else v for k, v in parts.items()}
        return Output(**given)


def _value(file: TomlFile, objective: dict[str, Any], has_outputs: bool) -> Any:
    """Read the value under `[objective]`: an expression, an output, or neither."""
    reading = {key: objective[key] for key in _READING if key in objective}
    if "unit" in reading and {"value", "residuals"} & objective.keys():
        raise file.error(("objective", "unit"), "unit belongs to a variable, or in [outputs]")
    if "value" not in objective:
        if reading or not has_outputs:
            return _output(file, ("objective",), reading)
        return None
    if reading or not isinstance(objective["value"], str):
        raise file.error(
            ("objective", "value"),
            f"value must be an expression in quotes, with no {min(reading, default='pattern')} "
            "beside it. Name what it reads in [outputs].",
        )
    return objective["value"]


def _constraints(file: TomlFile, top: dict[str, Any], objective_file: object) -> dict[str, Any]:
    """Read `[constraints]` into expressions, and outputs with limits."""
    constraints: dict[str, Any] = {}
    for name, given in top["constraints"].items():
        keys = ("constraints", name)
        if isinstance(given, str):
            constraints[name] = given
            continue
        parts = file.table(given, keys, (*_READING, "min", "max"))
        output = _output(file, keys, parts)
        has_limit = parts.keys() & {"min", "max"}
        is_named = name in {**top["outputs"], **top["expressions"]} and parts.keys() <= has_limit
        is_found = parts.keys() & {"pattern", "key", "column"} or output.file not in (
            None,
            objective_file,
        )
        if not (has_limit and (is_named or is_found)):
            raise file.error(
                keys, f"{name} needs a min or a max, and a pattern or a file of its own"
            )
        chain = (output.min, name, output.max)
        if is_named:
            constraints[name] = " <= ".join(str(s) for s in chain if s is not None)
        else:
            constraints[name] = output
    return constraints


def _sources(command: list[Any], here: Path) -> list[Path]:
    """List the user's own programs that the command runs."""
    if isinstance(command[0], list):
        steps = command
    else:
        steps = [command]
    own = [
        word for step in steps for k, word in enumerate(step) if not k or word.startswith("{here}")
    ]
    paths = (find_path(here, word.replace("{here}", ".", 1)) for word in own)
    return [path for path in paths if is_file(path) and path.is_relative_to(here)]


@contextmanager
def _blaming(file: TomlFile, keys: tuple[str, ...]) -> Iterator[None]:
    """Give any refusal within this context the line of these keys."""
    try:
        yield
    except (ValueError, TypeError, FileNotFoundError) as error:
        raise file.error((*keys, *key_of(error)), str(error)) from None


def _located(file: TomlFile, top: dict[str, Any], error: Exception) -> ValueError:
    return file.error(_place_of(key_of(error), top), for_command(error))


def _place_of(key: tuple[str, ...], top: dict[str, Any]) -> tuple[str, ...]:
    """Find the table and the entry that an error's key stands for."""
    if not key:
        return ("objective",)
    name, *entries = key
    if name == "data" and MISSING_COLUMN in entries:
        return _place_that_uses(entries[0], entries[-1], top) or key
    if name in ("cases", "tolerances", "data", "constraints"):
        return key
    if name in ("bounds", "x0"):
        return "variables", *(entry.partition("[")[0] for entry in entries[:1])
    if name == "value" and top["goals"]:
        return "goals", *entries
    if name in _OBJECTIVE:
        return "objective", name
    if name in OPTIONS:
        return "optimizer", name
    tables = ("expressions", "constraints", "outputs", "variables")
    return next((table for table in tables if name in top[table]), "objective"), name


def _place_that_uses(table: str, column: str, top: dict[str, Any]) -> tuple[str, ...]:
    for heading in ("objective", "expressions", "constraints"):
        for key, given in top[heading].items():
            texts = map(str, given if isinstance(given, list) else [given])
            if column in columns_used(table, texts):
                return heading, key
    return ()


def _word(value: object) -> str:
    return str(value).strip().lower()
