"""Decodes the files that people type and that programs write."""

import codecs
import io
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# A terminal's escape sequences: colours and cursor moves, titles and links, and character sets.
_COLOURS = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\a\x1b\n]*(?:\a|\x1b\\)|[()][0-B])")
# NumPy, HDF5, zip, Office, gzip, MATLAB, NetCDF, SQLite, PNG, PDF and pickle
_SIGNATURES = (
    *(b"\x93NUMPY", b"\x89HDF", b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"MATLAB 5.0 MAT"),
    *(b"CDF\1", b"CDF\2", b"SQLite format 3\0", b"\x89PNG", b"%PDF-", b"\x80\4\x95", b"\x80\5\x95"),
)
_CONTROLS = re.compile("[\0-\6\x0e-\x19\x1c-\x1f]+")
_SNIFFED = 4096  # bytes at each end
_BLOCK = 2_000_000  # characters
_OVERLAP = 250_000  # the longest match that is sure to be found in a longer file
_CONTEXT = 1000


class Window(NamedTuple):
    """A stretch of a long text. What begins from `start` to before `stop` belongs to it."""

    text: str
    start: int
    stop: int

    @classmethod
    def whole(cls, text: str) -> "Window":
        return cls(text, 0, len(text) + 1)


def decode(data: bytes) -> tuple[str, str, bytes]:
    """Decode a file's bytes, and return the text, its encoding and its byte-order mark.

    A file does not say which Windows code page it is in. So bytes that are not UTF-8 become
    surrogate escapes, which encode back to the same bytes, and nothing is guessed.
    """
    mark, encoding = next((pair for pair in _MARKS if data.startswith(pair[0])), (b"", ""))
    if not mark:
        head = data[:200]
        zeros = head[0::2].count(0), head[1::2].count(0)
        wide = max(zeros) > len(head) / 4 and min(zeros) < len(head) / 20
        if not wide:
            encoding = "utf-8"
        elif zeros[0] > zeros[1]:
            encoding = "utf-16-be"
        else:
            encoding = "utf-16-le"
    if encoding == "utf-8":
        errors = "surrogateescape"
    else:
        errors = "replace"
    return data[len(mark) :].decode(encoding, errors), encoding, mark


def printable(text: str) -> str:
    """Replace undecodable bytes in a text, so that it can be shown and stored."""
    return text.encode("utf-8", "replace").decode()


def without_colours(text: str) -> str:
    if "\x1b" in text:
        return _COLOURS.sub("", text)
    return text


def read_output(path: Path, last_bytes: int | None = None) -> str:
    """Read a program's output, or its last bytes, with plain line ends."""
    with path.open("rb") as file, _as_text(file, last_bytes) as text:
        return printable(text.read())


@contextmanager
def open_lines(path: Path) -> Iterator[Iterable[str]]:
    """Open a text file for its lines, with their line ends as they are."""
    with path.open("rb") as file, _as_text(file, newline="") as lines:
        yield lines


def is_binary(path: Path) -> bool:
    """Tell whether a file is binary, by its signature or its many control characters.

    Text may have a few, such as a Fortran string that was never set.
    """
    with path.open("rb") as file:
        head = file.read(_SNIFFED)
    if len(head) == _SNIFFED:
        tail = read_output(path, _SNIFFED)
    else:
        tail = ""
    text = (decode(head)[0] + tail).rstrip("\0")
    pieces = _CONTROLS.split(text)
    is_dense = len(pieces) > 2 and 50 * len(pieces) > sum(map(len, pieces)) + 50
    return is_dense or head.startswith(_SIGNATURES) or b"\nBinary:\n" in head


def read_windows(path: Path, keep_colours: bool) -> Iterator[Window]:
    """Read a program's output in overlapping stretches, so that a long log needs little memory."""
    with path.open("rb") as file, _as_text(file) as source:
        text = ""
        start = 0
        while True:
            block = source.read(_BLOCK)
            is_last = len(block) < _BLOCK
            block = printable(block + source.readline(_CONTEXT))
            if keep_colours:
                text += block
            else:
                text += without_colours(block)
            if is_last:
                stop = len(text) + 1
            else:
                stop = max(len(text) - _OVERLAP, start)
            yield Window(text, start, stop)
            if is_last:
                return
            start = min(stop, _CONTEXT)
            text = text[stop - start :]


def _as_text(
    file: BinaryIO, last_bytes: int | None = None, newline: str | None = None
) -> io.TextIOWrapper:
    _, encoding, mark = decode(file.read(200))
    if last_bytes is None:
        skipped = 0
    else:
        skipped = (file.seek(0, io.SEEK_END) - last_bytes) // 4 * 4
    file.seek(max(len(mark), skipped))
    if encoding == "utf-8":
        errors = "surrogateescape"
    else:
        errors = "replace"
    return io.TextIOWrapper(file, encoding, errors, newline)


def read_typed(path: Path, limit: int) -> bytes:
    """Read a file that a person wrote. Refuse more than `limit` bytes, also from a pipe."""
    with path.open("rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise ValueError(f"{path} must be at most {limit:,} bytes long, and is longer")
    return data


def find_path(folder: Path, typed: str) -> Path:
    """Find a typed path, which may have backslashes and any letter case, as on Windows."""
    if os.path.exists(folder / typed):  # noqa: PTH110 (Path.exists raises on too long a name)
        return folder / typed
    path = Path()
    for part in (folder / typed.replace("\\", "/")).parts:
        with suppress(OSError, ValueError):
            if path.is_dir() and not (path / part).exists():
                matches = [entry for entry in path.iterdir() if entry.name.lower() == part.lower()]
                if len(matches) == 1:
                    part = matches[0].name
        path /= part
    return path


def is_file(path: Path) -> bool:
    """Tell whether a typed path is a file, also if it is too long for a name."""
    try:
        return path.is_file()
    except OSError:
        return False
