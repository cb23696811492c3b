"""What plots need of a search, and how a journal stores that."""

import binascii
import io
import os
from typing import Any

import numpy as np

from cfo._types import Array, Record

TABLES = ("runs_", "history_", "convergence_", "trajectories_")
_MOST_STORED = 8_000_000  # bytes of one table


def plotted(fitted: Any) -> Record:
    """Gather what plots need from a fitted optimizer or a `Saved`, by its attributes' names."""
    names = ("maximize", "bounds_", "variables_", *TABLES)
    found = {name: getattr(fitted, name, None) for name in names}
    journal = getattr(fitted.journal, "path", fitted.journal)
    return found | {"journal": journal and os.fspath(journal)}


def without_tables() -> Record:
    """Give empty tables, for a search that has not stored its own."""
    return {
        "runs_": np.empty(0, [("evaluations", np.int64)]),
        "history_": np.empty(0, [("step", np.int64)]),
        "trajectories_": None,
    }


def encode_tables(tables: Record) -> dict[str, str]:
    """Write each table in NumPy's file format, in double precision, as Base64."""
    texts = {}
    for name in TABLES:
        table = tables.get(name)
        if table is not None and table.nbytes <= _MOST_STORED:
            file = io.BytesIO()
            np.save(file, table.astype(_in_double(table.dtype)), allow_pickle=False)
            texts[name] = binascii.b2a_base64(file.getvalue(), newline=False).decode()
    return texts


def decode_tables(texts: dict[str, str]) -> dict[str, Array]:
    return {name: np.load(io.BytesIO(binascii.a2b_base64(text))) for name, text in texts.items()}


def _in_double(dtype: np.dtype[Any]) -> np.dtype[Any]:
    if dtype.names is not None:
        return np.dtype([(name, _in_double(dtype[name])) for name in dtype.names])
    if dtype.base == np.longdouble:
        return np.dtype((np.float64, dtype.shape))
    return dtype
