"""Reads S-parameters from a Touchstone file, through scikit-rf."""

import io
import re
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from cfo._text.decimals import is_cut_off
from cfo._text.files import read_output
from cfo._text.tokens import Ambiguous
from cfo._types import Array

_FREQUENCY = "frequency"
_SUFFIX = re.compile(r"\.(?:[syzgh](\d+)p|ts)$", re.IGNORECASE)
_KEY = re.compile(r"S(?:([1-9])([1-9])|([1-9]\d*)[,_]([1-9]\d*))", re.IGNORECASE)


def is_touchstone(file: str | None) -> bool:
    return bool(_SUFFIX.search(file or ""))


def check_key(key: str, file: str) -> None:
    suffix, ports = _SUFFIX.search(file), _ports(key)
    most = int(suffix[1]) if suffix and suffix[1] else None
    if key.lower() != _FREQUENCY and not (ports and max(ports) <= (most or max(ports))):
        limit = f" with ports up to {most}" if most else ""
        raise ValueError(
            f"key must be 'frequency', or an S-parameter{limit} such as 'S11' or 'S1,10', for the "
            f"Touchstone file {file}, got {key!r}. It is complex: for decibels, write "
            "20 * log10(abs(...)) in an expression."
        )
    if find_spec("skrf") is None:
        raise ValueError(
            f'key needs scikit-rf for {file}: pip install "central-force-optimization[rf]"'
        )


def read(path: Path, key: str) -> tuple[Array, list[str]]:
    """A value for each frequency, which is in hertz. And the file's options and data lines."""
    from skrf.io.touchstone import Touchstone  # skrf.Network would try to unpickle the file

    text = read_output(path)
    lines = [line for line in text.splitlines() if line.partition("!")[0].strip()]
    *others, last = [line.partition("!")[0].split()[-1] for line in lines[-9:]] or [""]
    others = [word for word in others if "." in word]
    if is_cut_off(last, others, text.endswith("\n")):
        raise Ambiguous(f"the last line breaks off in {last!r}")
    source = io.StringIO(text)
    source.name = path.name  # which tells the number of ports
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies, parameters = Touchstone(source).get_sparameter_arrays()
    except Exception as error:  # it has no exception of its own
        raise ValueError(f"the data are cut off, or not Touchstone's ({error})") from None
    ports = _ports(key)
    if ports and max(ports) > parameters.shape[1]:
        raise ValueError(f"there is no {key}, since it has {parameters.shape[1]} ports")
    values = parameters[:, ports[0] - 1, ports[1] - 1] if ports else frequencies
    if not (len(values) and np.isfinite(values).all()):
        raise ValueError(f"there are no usable numbers for {key!r}")
    return np.array(values), lines


def _ports(key: str) -> list[int]:
    found = _KEY.fullmatch(key.strip())
    return [int(port) for port in found.groups() if port] if found else []
