"""Reads what NEC-2 prints, in the layouts of the Fortran program and of nec2c."""

import cmath
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cfo._checks import some_of
from cfo._text.tokens import Ambiguous
from cfo._types import Array

KEYS = "frequency, impedance, impedance(2), gain(90, 0), max_gain and efficiency"
_ANGLE = r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*"
_KEY = re.compile(
    rf"frequency|max_gain|efficiency|impedance(?:\s*\(\s*([1-9]\d*)\s*\))?|gain\s*\({_ANGLE},{_ANGLE}\)"
)
_TITLE = "NUMERICAL ELECTROMAGNETICS CODE"
_SOURCES = "ANTENNA INPUT PARAMETERS"
_PATTERN = "RADIATION PATTERNS"
_HEADING = re.compile(r"\s*-[- ]{4,}([A-Z][A-Z ]*[A-Z])[- ]{5,}")
_CARD = re.compile(r"[\s*]*DATA CARD NO[.:]\s*\d+\s+([A-Z]{2})(.*)")
_FREQUENCY = re.compile(r"\s*FREQUENCY\s*[=:]\s*(\S+)\s+MHZ")
_EFFICIENCY = re.compile(r"\s*EFFICIENCY\s*=\s*(\S+)\s*PERCENT")
# Fortran's columns may touch, and it leaves the E out of an exponent of three digits.
_SCIENTIFIC = re.compile(r"([-+]?\d?\.\d+)(?:E([-+]\d\d\d?(?!\.))|([-+]\d{3}))")
_FIXED = re.compile(r"[-+]?\d*\.\d\d|-?(?:NAN|INF)[A-Z]*|\*+")
_DIGITS = 0.0051  # by which a printed angle may be off


class Gain(NamedTuple):
    """A row of a pattern. A directive gain leaves out the losses."""

    theta: float
    phi: float
    total: float
    is_directive: bool
    line: str


@dataclass
class Solution:
    """All that was printed for one frequency, each number with its line."""

    megahertz: float
    line: str
    impedances: list[tuple[complex, str]] = field(default_factory=list)
    efficiency: tuple[float, str] | None = None
    gains: list[Gain] = field(default_factory=list)


class NecValues(NamedTuple):
    """An entry for each frequency, with the line that it stood in."""

    values: Array
    lines: list[str]
    warning: str | None = None


def is_key(key: str) -> bool:
    return bool(_KEY.fullmatch(key.strip().lower()))


def is_impedance(key: str) -> bool:
    return is_key(key) and key.strip().lower().startswith("impedance")


def is_output(start: str) -> bool:
    """Tell by the start of a text whether NEC has written it."""
    headings = (found[1] for line in start.splitlines() if (found := _HEADING.fullmatch(line)))
    is_json = start.lstrip().startswith(("{", "["))
    return not is_json and (_TITLE in start.upper() or "FREQUENCY" in headings)


def read(lines: Iterable[str], key: str) -> NecValues:
    """Read a key's value at each frequency."""
    wanted = _KEY.fullmatch(key.strip().lower())
    if wanted is None:
        raise Ambiguous(f"there is no key {key!r}. NEC's output has {KEYS}")
    solutions = _Printout(lines).solutions
    warning = None
    found: list[tuple[complex, str]]
    if wanted[0] == "frequency":
        found = [(float(f"{one.megahertz:.12g}e6"), one.line) for one in solutions]
    elif wanted[0] == "efficiency":
        found = [_efficiency(one) for one in solutions]
    elif wanted[0].startswith("impedance"):
        found = [_impedance(one, int(wanted[1] or 1)) for one in solutions]
    else:
        direction = None
        if wanted[2] is not None:
            direction = float(wanted[2]), float(wanted[3])
        gains = [_gain(one, direction, solutions) for one in solutions]
        found = [(gain.total, gain.line) for gain in gains]
        warning = _doubt_about(gains, solutions, direction is None)
    for value, line in found:
        if not cmath.isfinite(value):
            raise ValueError(f"there is no usable number for {key!r} in {line.strip()[:100]!r}")
    return NecValues(np.array([value for value, _ in found]), [line for _, line in found], warning)


def _efficiency(solution: Solution) -> tuple[float, str]:
    if solution.efficiency is None:
        raise Ambiguous(f"there is no power budget at {solution.megahertz:g} MHz")
    return solution.efficiency


def _impedance(solution: Solution, source: int) -> tuple[complex, str]:
    if source > len(solution.impedances):
        raise Ambiguous(
            f"there is no source {source} at {solution.megahertz:g} MHz. The deck's EX cards give "
            f"{len(solution.impedances)} voltage sources"
        )
    return solution.impedances[source - 1]


def _gain(solution: Solution, direction: tuple[float, float] | None, every: list[Solution]) -> Gain:
    """Find the gain in a direction, or else the largest. Power gains go before directive ones."""
    gains = _towards(solution.gains, direction)
    if gains:
        gains = [gain for gain in gains if not gain.is_directive] or gains
        return gains[int(np.argmax([gain.total for gain in gains]))]  # where NaN wins
    if direction is None:
        what = "pattern"
    else:
        what = f"gain at theta {direction[0]:g}, phi {direction[1]:g}"
    if any(_towards(other.gains, direction) for other in every):
        raise Ambiguous(
            f"there is no {what} at {solution.megahertz:g} MHz. NEC makes only the first RP card's "
            "pattern at every frequency. Put the same FR card before each RP card"
        )
    if not solution.gains:
        raise Ambiguous(f"there is no {what}. The deck needs an RP card")
    raise Ambiguous(f"there is no {what}. The deck asks for {_describe_directions(solution.gains)}")


def _towards(gains: list[Gain], direction: tuple[float, float] | None) -> list[Gain]:
    if direction is None:
        return gains
    theta, phi = direction
    near = (gain for gain in gains if abs(gain.theta - theta) < _DIGITS)
    return [gain for gain in near if abs((gain.phi - phi + 180) % 360 - 180) < _DIGITS]


def _describe_directions(gains: list[Gain]) -> str:
    directions = list(dict.fromkeys(gain[:2] for gain in gains))
    text = some_of([f"gain({theta:g}, {phi:g})" for theta, phi in directions])
    if "more" in text:
        thetas, phis = zip(*directions, strict=True)
        text += f", with theta from {min(thetas):g} to {max(thetas):g}"
        text += f" and phi from {min(phis):g} to {max(phis):g}"
    return text


def _doubt_about(gains: list[Gain], solutions: list[Solution], is_largest: bool) -> str | None:
    if is_largest and len({frozenset(gain[:2] for gain in one.gains) for one in solutions}) > 1:
        return "The pattern has other directions at some frequencies than at others"
    is_lossy = any(one.efficiency and one.efficiency[0] < 0.999 for one in solutions)
    if is_lossy and any(gain.is_directive for gain in gains):
        return "The RP card asks for the directive gain, which leaves out the losses"
    return None


class _Printout:
    """Gathers the `solutions`. A frequency that the deck asks for again has only one."""

    def __init__(self, lines: Iterable[str]) -> None:
        self.solutions: list[Solution] = []
        self._section = ""
        self._sweep: list[float] = []  # the frequencies that the last FR card has yet to give
        self._sources = 0  # that the present table has had
        self._is_directive = False
        has_title = has_ended = False
        last = ""
        for line in filter(str.strip, lines):
            upper = line.upper().rstrip()
            has_title = has_title or _TITLE in upper
            heading = _HEADING.fullmatch(upper)
            if heading:
                self._section = heading[1]
                self._sources = 0
            elif self._section == "COMMENTS":
                continue
            elif card := _CARD.match(upper):
                has_ended = card[1] == "EN"
                self._take_card(card[1], card[2])
            elif "RUN TIME" in upper:
                has_ended = True
            else:
                self._take(upper, line.rstrip())
            last = line
        if has_title and not has_ended:
            raise Ambiguous(f"NEC has stopped before the deck's end, at {last.strip()[:100]!r}")
        if not self.solutions:
            raise Ambiguous("NEC has solved nothing. The deck needs an RP or an XQ card")

    def _take_card(self, name: str, fields: str) -> None:
        """Note a sweep, since its card has more digits than the frequencies are printed with."""
        self._section = ""
        numbers = _scientific(fields)
        whole = re.match(r"\s*(\d+)\s+(\d+)", fields)
        if name == "FR" and whole and len(numbers) > 1:
            start = numbers[0]
            step = numbers[1]
            count = max(int(whole[2]), 1)
            with np.errstate(all="ignore"):
                steps = np.arange(count)
                if whole[1] == "1":
                    sweep = start * step**steps
                else:
                    sweep = start + step * steps
            self._sweep = sweep[::-1].tolist()

    def _take(self, upper: str, line: str) -> None:
        frequency = _FREQUENCY.match(upper)
        if frequency:
            self._begin(_number(frequency[1]), line)
        elif not self.solutions:
            return
        elif self._section == _SOURCES and upper.lstrip()[0].isdigit():
            self._take_source(upper, line)
        elif self._section == _PATTERN:
            self._take_gain(upper, line)
        elif efficiency := _EFFICIENCY.match(upper):
            self._solution.efficiency = round(_number(efficiency[1]) / 100, 6), line

    def _begin(self, printed: float, line: str) -> None:
        if self._sweep:
            exact = self._sweep.pop()
        else:
            exact = printed
        if abs(exact - printed) <= 6e-5 * printed:
            megahertz = exact
        else:
            megahertz = printed
        same = (one for one in self.solutions if abs(one.megahertz - megahertz) < 1e-9 * megahertz)
        self._solution = next(same, None) or Solution(megahertz, line)
        if self._solution.line is line:
            self.solutions.append(self._solution)

    def _take_source(self, upper: str, line: str) -> None:
        numbers = _scientific(upper)
        impedances = self._solution.impedances
        if len(numbers) == 9:
            impedance = complex(*numbers[4:6])
        else:
            impedance = complex("nan")
        if self._sources == len(impedances):
            impedances.append((impedance, line))
        elif impedances[self._sources][1] != line:
            raise Ambiguous(
                f"the deck solves {self._solution.megahertz:g} MHz twice, with other results. "
                "Give each antenna a deck of its own, or use cases"
            )
        self._sources += 1

    def _take_gain(self, upper: str, line: str) -> None:
        if "GAINS" in upper:
            self._is_directive = "DIRECTIVE" in upper
        elif re.match(r"\s*-?\d*\.\d\d", upper):
            numbers = [*map(_number, _FIXED.findall(upper)), *[np.nan] * 4]
            theta, phi, _, _, total = numbers[:5]
            self._solution.gains.append(Gain(theta, phi, total, self._is_directive, line))


def _scientific(text: str) -> list[float]:
    return [float(f"{one[1]}e{one[2] or one[3]}") for one in _SCIENTIFIC.finditer(text)]


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:  # as for Fortran's stars
        return np.nan
