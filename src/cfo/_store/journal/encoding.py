"""Numbers as exact bytes: little-endian, 8 for a double and 10 for an 80-bit number."""

from typing import Any

import numpy as np

from cfo._types import Array

_EXTENDED_BYTES = 10  # the rest of a long double is padding, with arbitrary contents


def has_extended_precision() -> bool:
    """Tell whether `np.longdouble` is the x87's 80-bit type."""
    return bool(np.finfo(np.longdouble).nmant == 63)


def encode_rows(rows: Array) -> list[bytes]:
    """Encode each row of an array as bytes, which serve as its key."""
    if rows.dtype == np.float64:
        data = rows.astype("<f8", copy=False).tobytes()
        size = 8 * rows.shape[1]
    else:
        padded = np.frombuffer(rows.tobytes(), np.uint8).reshape(-1, rows.itemsize)
        data = padded[:, :_EXTENDED_BYTES].tobytes()
        size = _EXTENDED_BYTES * rows.shape[1]
    return [data[start : start + size] for start in range(0, len(data), size)]


def decode(data: bytes, dtype: np.dtype[Any]) -> Array:
    """Decode bytes into a flat array of this precision."""
    if dtype == np.float64:
        return np.frombuffer(data, "<f8").astype(dtype)
    padded = np.zeros((len(data) // _EXTENDED_BYTES, dtype.itemsize), np.uint8)
    padded[:, :_EXTENDED_BYTES] = np.frombuffer(data, np.uint8).reshape(-1, _EXTENDED_BYTES)
    return padded.view(dtype).ravel()
