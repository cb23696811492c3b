"""Result folders: a fitted optimizer as JSON and tables. See docs/reference/formats.md."""

import csv
import json
import math
import os
import uuid
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from cfo._display import MOST_ENTRIES
from cfo._errors import CFOWarning
from cfo._problem.scales import is_number, label_of
from cfo._problem.vectors import vectors_of
from cfo._result import Details, Front, Margin, Result, Status, details_of, with_details
from cfo._types import Array, Record
from cfo._version import __version__

FORMAT_VERSION = 4
JOURNAL = "journal.sqlite"
_FORMAT = "cfo result folder"
_TABLES = ("runs", "history", "convergence")
_WHOLE = ("probes_per_dimension", "steps", "evaluations", "step", "best_probe", "probe")


def journal_in(path: Path) -> Path:
    """Find the journal of a result folder. Any other path is taken for a journal's own."""
    if path.is_dir():
        return path / JOURNAL
    return path


def record_beside(journal: Path) -> Record | None:
    """Read result.json, if this is a result folder's journal and that file is sound."""
    with suppress(ValueError, OSError, LookupError):
        if journal.name != JOURNAL:
            return None
        return read_record(journal.parent)
    return None


def read_older_result(journal: Path) -> Result | None:
    """Read the result beside a journal, if it is from before journals stored the choice."""
    record = record_beside(journal)
    with suppress(LookupError, TypeError, ValueError):
        if record is not None and record["format_version"] < 4:
            return _result(record)
    return None


def read_folder(folder: Path, record: Record) -> dict[str, Any]:
    """Read a result folder into the fields of a `Saved`."""
    for name in record.get("stale", []):
        warnings.warn(locked_message(folder / name), CFOWarning, stacklevel=3)
    try:
        settings = record["settings"]
        result = _result(record)
        tables = {f"{name}_": _read_table(folder / f"{name}.tsv") for name in _TABLES}
        trajectories = None
        is_stale = "trajectories.tsv" in record.get("stale", [])
        if (folder / "trajectories.tsv").exists() and not is_stale:
            table = _read_table(folder / "trajectories.tsv")
            trajectories = table["x"].reshape(table["step"][-1] + 1, -1, len(result.x))
        return dict(
            settings=settings,
            maximize=settings["goal"] == "maximize",
            journal=folder / JOURNAL if (folder / JOURNAL).exists() else None,
            result_=result,
            bounds_=np.array([variable["bounds"] for variable in settings["variables"]]),
            trajectories_=trajectories,
            **tables,
        )
    except (LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{folder} is damaged ({error!r}). Run again to rewrite it.") from error


def _result(record: Record) -> Result:
    """Rebuild a `Result` from the contents of result.json, of any version."""
    settings = record["settings"]
    result = dict(record["result"])
    result.update({key: np.array(result[key], float) for key in ("x", "constraints")})
    result["status"] = Status(result["status"])
    for key, missing in (("fun", math.nan), ("constraint_violation", math.inf)):
        if result[key] is None:
            result[key] = missing
    if "front" in result:
        result |= {
            "front": _front(result["front"], result["x"]),
            "fun": _numbers(result["fun"]),
        }
    if record["format_version"] == 1:
        result |= _named_as_of_format_1(result, settings["variables"])
    else:
        result["outputs"] = _outputs(result["outputs"])
        result["cases"] = {k: _outputs(case) for k, case in result.get("cases", {}).items()}
        result["margins"] = tuple(map(_margin, result.get("margins", ())))
    for name in result["variables"].keys() & vectors_of(settings["variables"]):
        result["variables"][name] = np.array(result["variables"][name])
    signs = record.get("signs", {})
    return with_details(Result(**result), Details(signs=signs, choice=record.get("choice", "")))


def read_record(folder: Path) -> dict[str, Any] | None:
    """Read and check result.json. Return None if there is none."""
    path = folder / "result.json"
    if not path.exists():
        return None
    try:
        record = json.loads(path.read_bytes())
    except ValueError:
        record = None
    if not isinstance(record, dict) or record.get("format") != _FORMAT:
        raise ValueError(f"{path} was not written by cfo, and was left alone.")
    if record["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {record['format_version']}, newer than this cfo's "
            f"{FORMAT_VERSION}. Upgrade central-force-optimization."
        )
    return record


def save(fitted: Any, settings: Record, folder: Path) -> list[Path]:
    """Write a fitted optimizer's result and tables.

    Returns the files that another program holds open, as a spreadsheet does on Windows.
    """
    names = [variable["name"] for variable in settings["variables"]]
    tables: dict[str, dict[str, Array] | None] = {"trajectories": None}
    for name in _TABLES:
        table = getattr(fitted, f"{name}_")
        tables[name] = {key: table[key] for key in table.dtype.names}
    trajectories = getattr(fitted, "trajectories_", None)
    if trajectories is not None:
        step, probe = np.indices(trajectories.shape[:2]).reshape(2, -1)
        points = trajectories.reshape(len(step), -1)
        tables["trajectories"] = {"step": step, "probe": probe, "x": points}
    locked: list[Path] = []
    for name, columns in tables.items():
        with unless_locked(folder / f"{name}.tsv", locked) as path:
            if columns is None:
                path.unlink(missing_ok=True)
            else:
                write_table(path, columns, names)
    record = {
        "format": _FORMAT,
        "format_version": FORMAT_VERSION,
        "cfo_version": __version__,
        "settings": settings,
        "result": fitted.result_,
        "signs": details_of(fitted.result_).signs,
        "choice": details_of(fitted.result_).choice,
        "stale": [path.name for path in locked],
    }
    with unless_locked(folder / "result.json", locked) as path, replacing(path) as temporary:
        temporary.write_text(to_json(record) + "\n", encoding="utf-8")
    return locked


def place_of(file: Path, folder: Path) -> str:
    """Write a file's path from the folder, so that the two can move together."""
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return str(file.resolve())


def locked_message(path: Path) -> str:
    return (
        f"{path} is from an earlier run: it was open in another program, or read-only. "
        "Close it and run the same command again, which costs no evaluation."
    )


@contextmanager
def unless_locked(path: Path, locked: list[Path]) -> Iterator[Path]:
    """Add a file to `locked`, and go on, if another program keeps it from being written."""
    try:
        yield path
    except PermissionError:
        if not path.exists():
            raise
        locked.append(path)


def to_json(value: object) -> str:
    """Write strict JSON, in which NaN and infinity are null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def labelled(variables: Mapping[str, Any]) -> dict[str, Any]:
    """Put a label in place of each choice that JSON has no form for."""
    return {name: _labelled(given) for name, given in variables.items()}


def _labelled(given: object) -> Any:
    if isinstance(given, np.ndarray):
        if given.dtype == object:
            return list(map(_labelled, given))
        return given
    if is_number(given) or isinstance(given, bool | None):
        return given
    return label_of(given)


def write_table(path: Path, columns: Mapping[str, Any], variables: Sequence[str] = ()) -> None:
    """Write columns with tabs between them. A column of points becomes one per variable."""
    flat: dict[str, Array] = {}
    for name, given in columns.items():
        column = np.asarray(given)
        if column.dtype == bool:
            column = column.astype(int)
        if column.ndim == 1:
            flat[name] = column
        else:
            flat.update({f"{name}.{v}": column[:, k] for k, v in enumerate(variables)})
    write_rows(path, list(flat), zip(*flat.values(), strict=True))


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write rows with tabs between the cells. None is an empty cell."""
    options: dict[str, Any] = {"encoding": "utf-8", "errors": "replace", "newline": ""}
    with replacing(path) as temporary, temporary.open("w", **options) as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(map(as_cell, header))
        writer.writerows(map(as_cell, row) for row in rows)


def as_cell(value: object) -> str:
    """Write a value on one line, and so that a spreadsheet does not take it for a formula."""
    if isinstance(value, str):
        text = " ".join(value.replace("\0", " ").split())
        if text.lstrip('"').startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20")):
            return f"'{text}"
        return text
    if isinstance(value, complex):
        return f"({str(value).strip('()')})"
    if value is None:
        return ""
    return str(value)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a temporary file that takes the place of `path` once it is whole."""
    temporary = path.with_name(f".{uuid.uuid4().hex[:8]}-{path.name}")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _plain(value: object) -> Any:
    """Convert a result, or any part of one, to what JSON can hold."""
    if isinstance(value, Result):
        variables = labelled(value.variables)
        if value.margins:
            margins = {"margins": value.margins}
        else:
            margins = {}
        return _plain({**value, "variables": variables, **margins})
    if isinstance(value, Front):
        labels = {k: _label_each(v) for k, v in value.variables.items() if v.dtype == object}
        outputs = {k: v for k, v in value.outputs.items() if v[:1].size <= MOST_ENTRIES}
        return _plain(vars(value) | {"variables": value.variables | labels, "outputs": outputs})
    if isinstance(value, Margin):
        return _plain(value._asdict() | ({"case": value.case} if value.case else {}))
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, complex | np.ndarray) and np.iscomplexobj(value):
        return {"real": _plain(value.real), "imag": _plain(value.imag)}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, float | np.floating):
        if not math.isfinite(value):
            return None
        return float(value)
    if isinstance(value, np.generic):
        return value.item()
    return value


def _label_each(column: Array) -> Array:
    return np.asarray(np.vectorize(label_of, [object])(column))


def _numbers(data: object) -> Any:
    """Convert an output back from what `_plain` made of it."""
    if isinstance(data, dict):
        return _numbers(data["real"]) + 1j * _numbers(data["imag"])
    if isinstance(data, list):
        return np.array(data, float)
    if data is None:
        return math.nan
    return data


def _outputs(stored: dict[str, Any]) -> dict[str, Any]:
    return {name: _numbers(data) for name, data in stored.items()}


def _front(stored: dict[str, Any], design: Array) -> Front:
    widths = {"x": len(design)} | dict.fromkeys(
        ("fun", "dominated", "infeasible"), len(stored["goals"])
    )
    tables = {key: np.array(stored[key], float).reshape(-1, n) for key, n in widths.items()}
    variables = {
        name: np.array(column, object if np.array(column).dtype.kind == "U" else None)
        for name, column in stored["variables"].items()
    }
    columns = {"variables": variables, "outputs": _outputs(stored["outputs"])}
    fields: dict[str, Any] = {**stored, **tables, **columns}
    return Front(**fields)


def _margin(fields: dict[str, Any]) -> Margin:
    return Margin(**fields | {key: _numbers(fields[key]) for key in ("value", "margin")})


def _named_as_of_format_1(result: dict[str, Any], variables: list[Any]) -> dict[str, Any]:
    """Make up the variables and outputs by name, which format 1 did not store."""
    if not result["nfev"]:
        return {}
    pairs = zip(variables, result["x"].tolist(), strict=True)
    return {
        "variables": {one["name"]: int(x) if one["integer"] else x for one, x in pairs},
        "outputs": {} if math.isnan(result["fun"]) else {"value": result["fun"]},
    }


def _read_table(path: Path) -> Array:
    """Read one of a folder's tables into a structured array."""
    header, *rows = (line.split("\t") for line in path.read_text(encoding="utf-8").splitlines())
    cells = np.array(rows, str).reshape(len(rows), len(header))
    columns = {}
    for name in dict.fromkeys(title.partition(".")[0] for title in header):
        chosen = cells[:, [title.partition(".")[0] == name for title in header]]
        if name != "phase":
            chosen = chosen.astype(float)
            if name == "saturated":
                chosen = chosen.astype(bool)
            elif name in _WHOLE:
                chosen = chosen.astype(int)
        columns[name] = chosen[:, 0] if name in header else chosen
    table = np.empty(len(rows), [(name, c.dtype, c.shape[1:]) for name, c in columns.items()])
    for name, column in columns.items():
        table[name] = column
    return table
