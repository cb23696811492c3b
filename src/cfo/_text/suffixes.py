"""Numbers with a scale after them, such as 400p, 3.3meg and 4k7."""

import re
from decimal import Decimal

from cfo._text.tokens import Ambiguous, parse_number, token_at

_SMALL = {"a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "\u00b5": -6, "\u03bc": -6, "m": -3}
_POWERS = {
    "spice": {**_SMALL, "k": 3, "meg": 6, "g": 9, "t": 12, "r": 0},  # in any letter case
    "si": {**_SMALL, "k": 3, "K": 3, "M": 6, "G": 9, "T": 12, "R": 0},
}
STYLES = tuple(_POWERS)
_UNIT = r"(?i:hz|ohms?|sec|[fhvaws])|\u03a9|\u2126|Pa|[NJmg]"
_SUFFIX = re.compile(
    r"((?i:meg|mil)|[^\W\d_])(\d*)([^\W\d]*)"
    rf"|[ \t]((?i:meg)|[^\W\d_])()({_UNIT}|(?=[ \t]*$))(?!\w|[ \t]*[=:])",
    re.MULTILINE,
)
_MIL = Decimal("25.4e-6")


def scaled_at(text: str, start: int, style: str | None) -> tuple[float, int] | None:
    """Read the number at `start`, and return it with its end. Return None if it has no scale."""
    token = None
    if style:
        token = token_at(text, start)
    suffix = token and _SUFFIX.match(text, token.end())
    if not (style and token and suffix):
        return None
    if suffix[1]:
        letters, digits, unit = suffix.groups()[:3]
    else:
        letters, digits, unit = suffix.groups()[3:]
    word = text[start : suffix.end()]
    if letters == "M" and style == "spice" and re.fullmatch("Hz|[Oo]hms?|\u03a9|\u2126|Pa|W", unit):
        raise Ambiguous(f'in {word!r}, SPICE would read M as milli. Give suffixes = "si"')
    if style == "spice":
        prefix = letters.lower()
    else:
        prefix = letters
    is_unit = (letters == "A" and not unit) or (not suffix[1] and not unit and letters in "FTK")
    is_prefix = prefix in _POWERS[style] or prefix == "mil"
    if is_unit or letters + unit in ("Pa", "min") or not is_prefix:
        return None
    if digits and not token[0].lstrip("+-").isdigit():
        raise Ambiguous(f"{word!r} is not a usable number")
    number = Decimal(repr(parse_number(f"{token[0]}.{digits}" if digits else token[0])))
    if prefix == "mil":
        scaled = number * _MIL
    else:
        scaled = number.scaleb(_POWERS[style][prefix])
    return parse_number(str(scaled)), suffix.end()


def whole_word(word: str, style: str | None) -> float | None:
    """Read a cell that is one number with a scale. Return None for any other."""
    found = scaled_at(word.strip(), 0, style)
    if found and found[1] == len(word.strip()):
        return found[0]
    return None
