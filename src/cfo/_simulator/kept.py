"""The scratch folders that outlive their run: those of failures, and the best one's."""

import hashlib
import io
import json
import re
import shutil
import tempfile
import uuid
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from cfo._problem.model import DESIGN_FILE, READINGS_FILE
from cfo._simulator.scratch import Origin

_FAILURES_KEPT = 20
_DEVICES = ("con", "prn", "aux", "nul")  # which Windows refuses as names


class ZippedFolder(NamedTuple):
    """A folder on its way from another machine."""

    name: str
    data: bytes

    @classmethod
    def of(cls, folder: Path) -> "ZippedFolder":
        """Pack a folder, and delete it."""
        data = io.BytesIO()
        options: dict[str, Any] = {"compresslevel": 1, "strict_timestamps": False}
        with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, **options) as archive:
            for path in sorted(folder.rglob("*")):
                if path.is_file() and not path.is_symlink():
                    archive.write(path, path.relative_to(folder))
        remove(folder)
        return cls(folder.name, data.getvalue())

    def unpack(self, parent: Path) -> Path:
        folder = parent / Path(self.name).name
        folder.mkdir(parents=True, exist_ok=True)
        with zipfile.ZipFile(io.BytesIO(self.data)) as archive:
            archive.extractall(folder)  # which keeps every name inside
        return folder


class Traces(NamedTuple):
    """What a good run leaves for the keeper. `values` are its variables'."""

    values: dict[str, Any]
    sources: dict[str, Origin]
    folder: Path | ZippedFolder | None


def remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)


def keep_failure(folder: Path, failures: Path | None) -> Path | None:
    """Move a failed run's folder to `failures`, and return where it is. None if that is full."""
    if failures is None:
        return folder
    try:
        failures.mkdir(parents=True, exist_ok=True)
        if len(list(failures.iterdir())) < _FAILURES_KEPT:
            return Path(shutil.move(folder, failures))
    except OSError:  # that must not hide the program's own failure
        return folder
    remove(folder)
    return None


def mark(folder: Path, values: Mapping[str, Any], sources: Mapping[str, Origin]) -> None:
    """Note in the folder which design it belongs to, and where each output was read."""
    (folder / DESIGN_FILE).write_bytes(_as_json(values))
    write_readings(folder, {name: source.lines for name, source in sources.items()}, [])


def write_readings(folder: Path, lines: dict[str, list[str]], warnings: list[str]) -> None:
    (folder / READINGS_FILE).write_bytes(_as_json({"lines": lines, "warnings": warnings}))


class BestFolder:
    """Holds the best run's files. Those that an earlier fit left there move to a hidden folder.

    They come back from there when that design is the best again, under another specification.
    """

    def __init__(self, path: Path, shelf: Path | None = None) -> None:
        self.path = path
        self._shelf = shelf or path.with_name(f".{path.name}-earlier")
        self._is_this_fits = False

    def divided(self, cases: Sequence[str]) -> list["BestFolder"]:
        """Make a folder within it for each case, and move away what else earlier fits left."""
        names = [re.sub(r"[^\w=.+-]+", "_", case)[:80].strip("._") for case in cases]
        if len({name.lower() for name in names} - {"", *_DEVICES}) < len(names):
            names = [f"{number}_{name}" for number, name in enumerate(names, 1)]
        if self._held():
            self.show(None)
        for design in list(self.path.glob(f"*/{DESIGN_FILE}")):
            if design.parent.name not in names:
                BestFolder(design.parent, self._shelf).show(None)
        return [BestFolder(self.path / name, self._shelf) for name in names]

    def take(self, run: Path | ZippedFolder, keeps_original: bool) -> None:
        """Put a new best run's files in place of the present ones."""
        if isinstance(run, ZippedFolder):
            folder = run.unpack(Path(tempfile.gettempdir()))
        else:
            folder = run
        arriving = self.path.with_name(f".{self.path.name}-arriving")
        with suppress(OSError):  # a file in it is open elsewhere: `show` will find it out of date
            self.path.parent.mkdir(parents=True, exist_ok=True)
            remove(arriving)
            if keeps_original:
                shutil.copytree(folder, arriving)
            else:
                shutil.move(folder, arriving)
            self._clear()
            arriving.rename(self.path)
            self._is_this_fits = True
        if not keeps_original:
            remove(folder)

    def show(self, values: Mapping[str, Any] | None) -> bool:
        """Have the folder hold this design's files, or else none. Return whether it has them."""
        self._is_this_fits = False
        wanted = None
        if values is not None:
            wanted = _digest(_as_json(values))
        if wanted is not None and self._held() == wanted:
            return True
        with suppress(OSError):
            self._clear()
            if wanted is not None:
                self.path.parent.mkdir(exist_ok=True)
                (self._shelf / wanted).rename(self.path)
                return True
        return False

    def _held(self) -> str | None:
        """Return the digest of the design whose files are in the folder."""
        with suppress(OSError):
            return _digest((self.path / DESIGN_FILE).read_bytes())
        return None

    def _clear(self) -> None:
        """Empty the folder. An earlier fit's files move to the hidden folder."""
        if not self.path.exists():
            return
        self._shelf.mkdir(exist_ok=True)
        shelved = self._shelf / (self._held() or uuid.uuid4().hex)
        remove(shelved)
        self.path.rename(shelved)
        if self._is_this_fits:
            remove(shelved)
        with suppress(OSError):  # unless it holds something
            self._shelf.rmdir()


def _as_json(values: Mapping[str, Any]) -> bytes:
    plain = {
        n: int(v) if isinstance(v, float) and v.is_integer() and abs(v) < 1e15 else v
        for n, v in values.items()
    }
    return json.dumps(plain, indent=2, sort_keys=True).encode() + b"\n"


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
