"""What the bytes of a stored run mean: its variables, and its outputs with their shapes."""

import math
import struct
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from cfo._problem.outputs import VALUE, Outputs
from cfo._problem.rows import Fields, RowName
from cfo._store.journal.encoding import decode, encode_rows
from cfo._store.runs import Run

# An output's name, its kind, and its length, which is None for a single number.
Shape: TypeAlias = tuple[tuple[str, str, int | None], ...]

_TYPES = {"real": "<f8", "complex": "<c16"}
_BYTES = {"real": 8, "complex": 16, "extended": 10}
_PLAIN: Shape = ((VALUE, "real", None),)


class Layout(NamedTuple):
    """What a stored run's bytes mean.

    `variables` has the labels of each one that is text, which a point holds by index.

    `definitions` are those of the model's outputs at the time. If `is_whole`, the outputs hold only
    as long as all of these do.
    """

    variables: dict[str, list[str] | None]
    outputs: Shape
    definitions: dict[str, dict[str, Any]]
    is_whole: bool = False

    def fields(self) -> dict[str, list[Fields]]:
        """List the fields of each catalogue's rows."""
        return {
            name: [label.fields for label in labels if isinstance(label, RowName)]
            for name, labels in self.variables.items()
            if labels and isinstance(labels[0], RowName)
        }


def encode_outputs(run: Run) -> tuple[Shape, bytes]:
    """Encode a run's outputs as bytes, and return their shape with them."""
    if run.outputs is None and not run.error and isinstance(run.value, float):
        return _PLAIN, struct.pack("<d", run.value)
    shape = []
    parts = []
    for name, output in run.named.items():
        if isinstance(output, float):
            kind = "real"
            length = None
            data = struct.pack("<d", output)
        elif isinstance(output, np.longdouble) and np.finfo(output).nmant == 63:
            kind = "extended"
            length = None
            data = encode_rows(np.array([[output]]))[0]
        else:
            if np.iscomplexobj(output):
                kind = "complex"
            else:
                kind = "real"
            length = None
            if np.ndim(output):
                length = len(output)
            data = np.asarray(output, _TYPES[kind]).tobytes()
        shape.append((name, kind, length))
        parts.append(data)
    return tuple(shape), b"".join(parts)


def decode_outputs(shape: Shape, blobs: list[bytes]) -> dict[str, list[Any]]:
    """Decode runs' bytes into a list of values for each output."""
    sizes = _sizes(shape)
    table = np.frombuffer(b"".join(blobs), np.uint8).reshape(len(blobs), sum(sizes))
    columns = {}
    start = 0
    for (name, kind, length), size in zip(shape, sizes, strict=True):
        data = table[:, start : start + size].tobytes()
        start = start + size
        if kind == "extended":
            columns[name] = list(decode(data, np.dtype(np.longdouble)))
        else:
            numbers = np.frombuffer(data, _TYPES[kind])
            if length is None:
                rows = numbers.tolist()
            else:
                rows = numbers.reshape(len(blobs), length)
            columns[name] = list(rows)
    return columns


@lru_cache(maxsize=64)
def size_of(shape: Shape) -> int:
    """Count the bytes of a run's outputs."""
    return sum(_sizes(shape))


def _sizes(shape: Shape) -> list[int]:
    return [_BYTES[kind] * (1 if length is None else length) for _, kind, length in shape]


def as_run(outputs: Outputs, error: str | None, seconds: float | None) -> Run:
    """Make a `Run` of stored outputs."""
    if len(outputs) == 1 and isinstance(outputs.get(VALUE), float | np.floating) and not error:
        return Run(outputs[VALUE], None, None, seconds)
    if error and not outputs:
        return Run(math.nan, None, error, seconds)
    return Run(math.nan, outputs, error, seconds)
