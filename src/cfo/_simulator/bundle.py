"""The user's files, packed to go to a machine that cannot see them."""

import os
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any

from cfo._errors import refusal

_LARGEST = 500_000_000  # bytes


class Bundle:
    """The user's files: packed when this is pickled, and unpacked where it arrives."""

    def __init__(self, here: Path, files: list[Path]) -> None:
        paths = [Path(os.path.normpath(file)) for file in files]
        size = sum(path.stat().st_size for path in paths)
        if size > _LARGEST:
            raise refusal(
                "copy",
                f"copy and the files named through {{here}} must be at most {_LARGEST:,} bytes "
                f"to travel, got {size:,}. Install large ones on the workers, under a full path.",
            )
        self._root = Path(os.path.commonpath([here, *paths]))
        self._here = here.relative_to(self._root).as_posix()
        self._names = [path.relative_to(self._root).as_posix() for path in paths]

    @property
    def here(self) -> Path:
        return self._root / self._here

    def __getstate__(self) -> dict[str, Any]:
        paths = {name: self._root / name for name in self._names}
        files = {name: (path.read_bytes(), path.stat().st_mode) for name, path in paths.items()}
        return {"here": self._here, "files": files}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._root = Path(tempfile.mkdtemp(prefix="cfo-files-"))
        weakref.finalize(self, shutil.rmtree, self._root, ignore_errors=True)
        self._here = state["here"]
        self._names = list(state["files"])
        self.here.mkdir(parents=True, exist_ok=True)
        for name, (data, mode) in state["files"].items():
            (self._root / name).parent.mkdir(parents=True, exist_ok=True)
            (self._root / name).write_bytes(data)
            (self._root / name).chmod(mode & 0o777 | 0o600)
