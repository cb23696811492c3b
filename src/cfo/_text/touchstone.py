"""Reads a Touchstone file of version 1 or 2 into S-parameters, or says why it cannot."""

import re
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cfo._checks import some_of
from cfo._text.decimals import is_cut_off
from cfo._text.files import read_output
from cfo._text.tokens import Ambiguous
from cfo._types import Array

FREQUENCY = "frequency"
_SUFFIX = re.compile(r"\.(?:[syzgh](\d+)p|ts)$", re.IGNORECASE)
_KEY = re.compile(r"S([DCS]{2})?(?:([1-9])([1-9])|([1-9]\d*)[,_]([1-9]\d*))", re.IGNORECASE)
_KEYWORD = re.compile(r"\[([^]]*)\](.*)")
_MODE = re.compile(r"([DC])(\d+),(\d+)|(S)(\d+)")
_POWERS = {"HZ": 0, "KHZ": 3, "MHZ": 6, "GHZ": 9, "THZ": 12}
_NOISE_NUMBERS = 5  # on a line of noise parameters
_KEYWORDS = {
    *("version", "number of ports", "two-port data order", "number of frequencies", "reference"),
    *("number of noise frequencies", "matrix format", "mixed-mode order", "network data"),
    *("noise data", "begin information", "end information", "end"),
}


class Network(NamedTuple):
    """`s` has a matrix for each of the `frequencies`, which are in hertz.

    A file of mixed modes has the name of each row in `modes`, such as D1. `reference` describes the
    impedance that the parameters refer to. `lines` are the file's first and last data.
    """

    frequencies: Array
    s: Array
    modes: list[str]
    reference: str
    lines: list[str]

    def values(self, key: str) -> Array:
        """Give an entry for each frequency."""
        if key.strip().lower() == FREQUENCY:
            return self.frequencies
        modes, ports = _parse_key(key)
        if self.modes and not modes:
            raise Ambiguous(
                f"the file has mixed modes ({some_of(self.modes)}), so {key} is not in it. "
                f"Name the modes too, as in SDD{key.strip()[1:]}"
            )
        if modes and not self.modes:
            raise Ambiguous(f"there is no {key}, since the file has no mixed modes")
        names = self.modes or [str(port + 1) for port in range(self.s.shape[1])]
        row, column = (f"{modes[k : k + 1]}{port}" for k, port in enumerate(ports))
        if row not in names or column not in names:
            if modes:
                has = f"the modes {some_of(names)}"
            else:
                has = f"{len(names)} ports"
            raise ValueError(f"there is no {key}, since it has {has}")
        values: Array = self.s[:, names.index(row), names.index(column)].copy()
        if not np.isfinite(values).all():
            raise ValueError(f"there are no usable numbers for {key!r}")
        return values


class _DataLine(NamedTuple):
    number: int
    words: list[str]


class _OptionLine(NamedTuple):
    """With the defaults that the format sets."""

    power: int = 9  # of ten, in the frequencies' unit
    kind: str = "S"
    form: str = "MA"
    references: tuple[float, ...] = (50.0,)


class _FileParts(NamedTuple):
    """`keywords` has the words after each keyword of version 2."""

    options: _OptionLine
    keywords: dict[str, list[str]]
    data: list[_DataLine]


def is_touchstone(file: str | None) -> bool:
    return bool(_SUFFIX.search(file or ""))


def is_key(key: str) -> bool:
    return key.strip().lower() == FREQUENCY or bool(_KEY.fullmatch(key.strip()))


def is_reflection(key: str) -> bool:
    """Tell whether a key is an S-parameter of one port with itself."""
    modes, ports = _parse_key(key)
    return len(set(ports)) == 1 and len(set(modes)) <= 1


def check_key(key: str, file: str) -> None:
    most = _ports_in_name(file)
    if not is_key(key) or (most and max(_parse_key(key)[1], default=0) > most):
        if most:
            limit = f" with ports up to {most}"
        else:
            limit = ""
        raise ValueError(
            f"key must be 'frequency', or an S-parameter{limit} such as 'S11', 'S1,10' or 'SDD21', "
            f"for the Touchstone file {file}, got {key!r}. It is complex: for decibels, write "
            "db(...) in an expression."
        )


def read_network(path: Path) -> Network:
    text = read_output(path)
    sections = _split(text)
    options, keywords, data = sections
    ports = _count(keywords, "number of ports") or _ports_in_name(path.name)
    if not ports:
        raise ValueError("there is no [Number of Ports], and the file's name does not tell it")
    if not data:
        raise ValueError("there are no data. Is the file cut off?")
    _require_whole_end(text, data)
    layout = " ".join(keywords.get("matrix format", ["full"])).lower()
    if layout not in ("full", "lower", "upper"):
        raise ValueError(f"[Matrix Format] must be Full, Lower or Upper, got {layout!r}")
    if layout == "full":
        entries = ports * ports
    else:
        entries = ports * (ports + 1) // 2
    records = _records(data, 1 + 2 * entries, has_noise=ports == 2 and "version" not in keywords)
    declared = _count(keywords, "number of frequencies")
    if declared not in (None, len(records)):
        raise Ambiguous(f"[Number of Frequencies] is {declared}, but there are {len(records)}")

    frequencies = np.array([float(Decimal(one[0]).scaleb(options.power)) for one in records])
    if not np.isfinite(frequencies).all():
        raise ValueError("a frequency is not a usable number")
    values = _complex(np.array([one[1:] for one in records], float), options.form)
    matrices = _matrices(values, ports, layout, keywords)
    modes, references = _modes(keywords, _references(sections, ports))
    reference = ", ".join(
        f"{one:g}" for one in references[: 1 if np.ptp(references) == 0 else None]
    )
    reference += " ohm"
    if re.search(r"(?im)^\s*!\s*Port Impedance", text) and re.search(r"(?i)not renormalized", text):
        reference = "each port's own, as in the file's comments"
    if options.kind != "S":
        is_normalized = "version" not in keywords
        matrices = _to_s(matrices, options.kind, np.ones(ports) if is_normalized else references)
    lines = [" ".join(line.words) for line in (data[0], data[-1])]
    return Network(frequencies, matrices, modes, reference, lines)


def _parse_key(key: str) -> tuple[str, list[int]]:
    found = _KEY.fullmatch(key.strip())
    if found is None:
        return "", []
    return (found[1] or "").upper(), [int(port) for port in found.groups()[1:] if port]


def _ports_in_name(file: str) -> int | None:
    suffix = _SUFFIX.search(file)
    if suffix and suffix[1]:
        return int(suffix[1])
    return None


def _split(text: str) -> _FileParts:
    options = None
    keywords = dict[str, list[str]]()
    data = []
    section = "network data"  # where version 1 is all along
    for number, whole in enumerate(text.splitlines(), 1):
        line = whole.partition("!")[0].strip("\x1a\0 \t")
        keyword = _KEYWORD.match(line)
        if keyword:
            name = " ".join(keyword[1].lower().replace("_", " ").split())
            if section == "begin information" and name != "end information":
                continue
            if name not in _KEYWORDS:
                raise ValueError(f"line {number} has the keyword [{keyword[1]}], which is not read")
            section = name
            keywords[name] = keyword[2].split()
        elif line.startswith("#"):
            options = options or _parse_options(line, number)  # later ones do not count
        elif line and section in ("reference", "mixed-mode order"):
            keywords[section] += line.split()
        elif line and section not in ("noise data", "begin information", "end"):
            data.append(_DataLine(number, _numbers_in(line, number)))
    return _FileParts(options or _OptionLine(), keywords, data)


def _parse_options(line: str, number: int) -> _OptionLine:
    """Parse the option line. Any option may be left out, and they may come in any order."""
    options = _OptionLine()
    references = list[float]()
    for word in line[1:].upper().split():
        if word in _POWERS:
            options = options._replace(power=_POWERS[word])
        elif word in ("S", "Y", "Z", "G", "H"):
            options = options._replace(kind=word)
        elif word in ("RI", "MA", "DB"):
            options = options._replace(form=word)
        elif word != "R":
            references += map(float, _numbers_in(word, number))
    return options._replace(references=tuple(references) or options.references)


def _numbers_in(line: str, number: int) -> list[str]:
    words = line.upper().replace("D", "E").split()
    try:
        for word in words:
            float(word)
    except ValueError:
        raise ValueError(f"line {number} is cut off, or not Touchstone's: {line[:60]!r}") from None
    return words


def _count(keywords: dict[str, list[str]], name: str) -> int | None:
    if name not in keywords:
        return None
    text = " ".join(keywords[name])
    if not text.isdecimal():
        raise ValueError(f"[{name.title()}] must be a whole number, got {text!r}")
    return int(text)


def _require_whole_end(text: str, data: list[_DataLine]) -> None:
    *others, last = [line.words[-1] for line in data[-9:]]
    rest = "".join(text.splitlines(keepends=True)[data[-1].number - 1 :])
    if is_cut_off(last, [word for word in others if "." in word], "\n" in rest or "!" in rest):
        raise Ambiguous(f"the last line breaks off in {last.lower()!r}")


def _records(data: list[_DataLine], size: int, has_noise: bool) -> list[list[str]]:
    """Gather the `size` numbers of each frequency. It begins a line, and pairs follow it."""
    records: list[list[str]] = []
    for place, (number, words) in enumerate(data):
        begins = not records or len(records[-1]) == size
        if begins and has_noise and records:
            step = float(words[0]) - float(records[-1][0])
            if step <= 0 and all(len(line.words) == _NOISE_NUMBERS for line in data[place:]):
                break
            if step < 0:
                raise Ambiguous(f"the frequencies must rise, but that in line {number} does not")
        if begins:
            records.append([])
        records[-1] += words
        if len(records[-1]) > size or len(records[-1]) % 2 == 0:
            raise Ambiguous(f"line {number} is cut off, or does not fit {size} numbers a frequency")
    if len(records[-1]) < size:
        raise Ambiguous(f"the data are cut off in line {data[-1].number}")
    return records


def _complex(numbers: Array, form: str) -> Array:
    first = numbers[:, 0::2]
    second = numbers[:, 1::2]
    with np.errstate(all="ignore"):  # which `Network.values` tests for
        if form != "RI":
            if form == "MA":
                sizes = first
            else:
                sizes = 10 ** (first / 20)
            first = sizes * np.cos(np.radians(second))
            second = sizes * np.sin(np.radians(second))
        values: Array = first + 1j * second
    return values


def _matrices(values: Array, ports: int, layout: str, keywords: dict[str, list[str]]) -> Array:
    if layout != "full":
        if layout == "lower":
            rows, columns = np.tril_indices(ports)
        else:
            rows, columns = np.triu_indices(ports)
        matrices = np.empty((len(values), ports, ports), complex)
        matrices[:, rows, columns] = matrices[:, columns, rows] = values
        return matrices
    matrices = values.reshape(-1, ports, ports)
    if ports != 2:
        return matrices
    order = keywords.get("two-port data order", None if "version" in keywords else ["21_12"])
    if order not in (["12_21"], ["21_12"]) and (values[:, 1] != values[:, 2]).any():
        raise Ambiguous("[Two-Port Data Order] must be 12_21 or 21_12, to tell S12 from S21")
    if order == ["21_12"]:
        return matrices.transpose(0, 2, 1)
    return matrices


def _references(sections: _FileParts, ports: int) -> Array:
    given = sections.options.references
    if "reference" in sections.keywords:
        given = tuple(map(float, sections.keywords["reference"]))
    if len(given) not in (1, ports) or not all(0 < one < np.inf for one in given):
        raise ValueError(f"each port must have a reference impedance above 0, got {given}")
    return np.resize(given, ports)


def _modes(keywords: dict[str, list[str]], references: Array) -> tuple[list[str], Array]:
    """Name each row of a matrix of mixed modes, and give its reference impedance.

    The pairs and the single ports are numbered by their lowest terminals.
    """
    if "mixed-mode order" not in keywords:
        return [], references
    text = re.sub(r"\s*,\s*", ",", " ".join(keywords["mixed-mode order"]).upper())
    found = [_MODE.fullmatch(word) for word in text.split()]
    letters = [one[1] or one[4] for one in found if one]
    terminals = [min(int(n) for n in (one[2], one[3], one[5]) if n) for one in found if one]
    ports = sorted(set(terminals))
    modes = [f"{k}{ports.index(n) + 1}" for k, n in zip(letters, terminals, strict=True)]
    is_whole = len(set(modes)) == len(found) == len(references)
    if not (is_whole and 1 <= ports[0] <= ports[-1] <= len(references)):
        raise ValueError(f"[Mixed-Mode Order] must name each of the modes once, got {text!r}")
    factors = [{"D": 2.0, "C": 0.5, "S": 1.0}[letter] for letter in letters]
    return modes, references[np.array(terminals) - 1] * factors


def _to_s(matrices: Array, kind: str, references: Array) -> Array:
    """Convert a matrix that gives each port's voltage or current from the other of the two."""
    ports = len(references)
    if kind in "GH" and ports != 2:
        raise ValueError(f"{kind}-parameters must have two ports, got {ports}")
    gives_voltage = np.array(
        {"Z": [True], "Y": [False], "H": [True, False], "G": [False, True]}[kind]
    )
    scales = np.sqrt(np.where(gives_voltage, 1 / references, references))
    normalized = matrices * np.outer(scales, scales)
    try:
        s = np.linalg.solve(normalized + np.eye(ports), normalized - np.eye(ports))
    except np.linalg.LinAlgError:
        raise ValueError(f"its {kind}-parameters have no S-parameters") from None
    converted: Array = np.where(gives_voltage, 1, -1)[:, None] * s
    return converted
