"""Says where a number or a label begins and ends in printed text, and what may change its meaning.

A number is a sign, digits with a point, and an exponent, or a word such as NaN that is printed in
a number's place. Digits that carry on a word (`S11`) or a unit (`m^2`) are no number.
"""

import math
import re

_DASHES = "\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d"  # all of them are printed for a minus
_TO_HYPHEN = str.maketrans(dict.fromkeys(_DASHES, "-"))
_SIGN = rf"[-+{_DASHES}]"
_MANTISSA = r"(?:\d+(?:\.\d*)?|\.\d+)"
_EXPONENT = rf"[EeDdQq]{_SIGN}?\d+"
_BARE_EXPONENT = r"(?<=\d)[-+]\d\d\d(?![\d.])"  # Fortran drops the letter for three digits
_PLAIN = rf"{_SIGN}?{_MANTISSA}(?:{_EXPONENT})?"
_NO_NUMBER = (
    rf"(?<![A-Za-z])\*{{2,}}(?!{_SIGN}?\d(?![\d.]))|\*{{3,}}|{_SIGN}?(?:\d\.\#\w+|\u221e)"
    rf"|(?<![A-Za-z]){_SIGN}?(?i:[qs]?nan[qs]?|inf(?:inity)?)(?![A-Za-z])"
)
# A comma between digits is taken in, so that it can be refused.
_NUMBER = rf"{_SIGN}?(?:\d++,(?=\.?\d))*+{_MANTISSA}(?:{_EXPONENT}|{_BARE_EXPONENT})?"
_TOKEN = re.compile(rf"{_NO_NUMBER}|{_NUMBER}")
# A sign may follow a digit, as in Fortran's touching columns.
_FREE_TOKEN = re.compile(
    rf"[A-Za-z)\u03a9](?:\^|\*\*)[({{]?{_SIGN}?\d(?![\d]|\.\d)"
    rf"|({_NO_NUMBER}|(?:(?={_SIGN})|(?<![A-Za-z_.\d])){_NUMBER})"
)
_PARTS = re.compile(rf"([-+]?{_MANTISSA})(?:[EeDdQq]([-+]?\d+)|({_BARE_EXPONENT}))?")

NO_VALUE = (
    r"(?:fail\w*|err(?:or)?|n/?a|none|null|nil|undef\w*|unknown|unavailable|invalid|missing|not?"
    r"|diverged|crashed|time[d ]*out|aborted|--+|\?+)(?!\w)"
)
FAILURE = re.compile(
    r"(?<!\b0 )(?<!\bno )\b(?:fail(?:ed|ure)?|diverged|crashed|aborted|timed out"
    r"|not (?:converge|complete)d?|out of interval|error(?=:))\b"
    r"(?!(?: \w+)?[ \t]*[=:][ \t]*(?:[-+]?\.?\d|false|no\b))",
    re.IGNORECASE,
)

_JOINS_BEFORE = re.compile(r"(?:\w|[^\W\d][-./]|\w[./])\Z")
_JOINS_AFTER = re.compile(r"[^\W\d]|[-./][^\W\d]")
_NUMBER_IN_LABEL = re.compile(r"\d++(?!\.\d|[EeDd][-+]?\d)|[-.]?\d[\w.]{0,40}[\"']?[ \t]*[=:]")

# An undecodable letter, such as a Windows code page's micro sign or dash, arrives as "?".
_PREFIX = "(?i:meg|mil)|[fpnumkgtPUKMGT\u00b5\u03bc]"
_CIRCUIT_UNIT = "Hz|[Oo]hms?|[FHVAWSs\u03a9\u2126]"
_UNIT = re.compile(
    rf"[ \t]?((?:{_PREFIX}|[c?])??({_CIRCUIT_UNIT}|Pa|Nm|[NJmg])|(min|h|sec)|{_PREFIX})"
    r"(?![\w?]|[ \t]*[=:])"
)
_COMPLEX = "It looks like one part of a complex number or a pair"
_GROUPED = "Its digits seem to go on after a separator"
_JOINED = "It looks like part of a name, a date, a fraction or the like"
_POWER = "Its power of ten was not read"
_PLUS_MINUS = r"(?:\u00b1|\+/?-)"
# What stands after or before a number, and why its digits alone may then be the wrong value.
SCALE = "The letter after it may be a scale, such as k or p"
_AFTER = {
    rf"(?:{_PREFIX})(?:{_CIRCUIT_UNIT}|\d+)?(?!\w)|[RN]\d|\?[FHVAWsm](?!\w)"
    r"| (?:meg|[pnuk\u00b5\u03bc])[ \t]*$": SCALE,
    rf"[ \t]?\*?[ijIJ](?![A-Za-z]|[ \t]*[=:])(?<![ \t][IJ])|[ \t]*\u2220"
    rf"|[ \t]*{_SIGN}[ \t]*(?:[ijIJ][ *]?{_PLAIN}|{_PLAIN}[ *]?[ijIJ](?!\w))": _COMPLEX,
    r"['\u2019_\u00a0\u2009\u202f]\d{3}(?!\d)|(?<=\.\d{3}),\d++(?![.,Ee])": _GROUPED,
    rf"[ \t]*[x*\u00d7\u00b7][ \t]*10(?:\^|\*\*|[\u2070-\u207b\u00b2\u00b3\u00b9]|{_SIGN}\d)"
    rf"|(?:\^|\*\*)[({{]?{_SIGN}?\d|[\u2070-\u207b\u00b2\u00b3\u00b9]|\(\d+\)[Ee]"
    rf"| [EeDd]{_SIGN}\d|[EeDd](?:[ ?]\d|{_SIGN}?[ \t]*$)": _POWER,
    r"[/:.]\d|/[A-Za-z](?<=\s1/.)|x[\dA-Fa-f]|-\d\d-\d": _JOINED,
}
_BEFORE = {
    rf"(?:^|[=:])[ \t]*{_SIGN}[ \t]+\Z(?<!^- )|[\s=:]\?\Z": "A sign before it may belong to it",
    rf"{_PLUS_MINUS}[ \t]*\Z": "It looks like a tolerance",
    rf"\u2220[ \t]*\Z|\d[ \t]*{_SIGN}[ \t]*[ijIJ][ *]\Z": _COMPLEX,
    r"\d['\u2019\u00a0\u2009\u202f]\Z": _GROUPED,
    r"10(?:\^|\*\*)[({]?\Z|\d ?[EeDd][ ?]?\Z|\d\)[Ee]\Z": _POWER,
    r"\d[/:]\Z": _JOINED,
}
_SIGN_AS_HYPHEN = re.compile(rf"[A-Za-z_]{_SIGN}|(?<![\d.])\d+{_SIGN}(?=\d++(?!\.))")
_PAIR = re.compile(rf"(?=.*[.Ee]){_PLAIN},[ \t]*{_PLAIN}\)?[ \t]*$")
_THOUSANDS = re.compile(rf"{_SIGN}?\d{{1,3}}(?: \d{{3}})+(?:[.,]\d+)?(?![\d.]| [-+\d])")
_NASTRAN = re.compile(rf"{_SIGN}?(?:\d+\.\d*+|\.\d++){_SIGN}\d\d?(?![.\d])")  # 1.5-3 for 1.5e-3
_ASSIGNED = re.compile(r"[=:][ \t]*\(?")


class Ambiguous(ValueError):
    """A number is there, but which one cannot be told."""


def token_at(text: str, position: int) -> re.Match[str] | None:
    return _TOKEN.match(text, position)


def token_spans(text: str) -> list[tuple[int, int]]:
    return [found.span(1) for found in _FREE_TOKEN.finditer(text) if found[1]]


def parse_number(word: str) -> float:
    """Parse a finite number as C, Python or Fortran prints it."""
    word = word.strip()
    parts = _PARTS.fullmatch(word.translate(_TO_HYPHEN))
    if parts:
        value = float(f"{parts[1]}e{parts[2] or parts[3] or 0}")
    else:
        value = math.nan
    if math.isfinite(value):
        return value
    message = f"{word[:80]!r} is not a usable number"
    if re.search(r"\d,\d", word):
        raise Ambiguous(f"{message}: its comma is ambiguous, so use a pattern or a decimal point")
    raise ValueError(message)


def starts_label(text: str, start: int) -> bool:
    """Tell whether a label may start here. It may not at `gain` in `min_gain`."""
    inside_word = _is_letter(text[start : start + 1])
    return not (inside_word and _JOINS_BEFORE.search(text, max(start - 2, 0), start))


def ends_label(text: str, end: int) -> bool:
    """Tell whether a label may end here.

    `gain` may in `gain2.5` and `gainNaN`, and may not in `gain_min` and `gain2 = 5`.
    """
    if not _is_letter(text[end - 1 : end]) or re.compile(_NO_NUMBER).match(text, end):
        return True
    return not (_JOINS_AFTER.match(text, end) or _NUMBER_IN_LABEL.match(text, end))


def unit_after(text: str, end: int) -> tuple[str, str]:
    """Find the unit after a number, with and without its prefix. Both are empty if unknown."""
    found = _UNIT.match(text, end)
    if not found:
        return "", ""
    if found[3]:  # a unit of time
        return found[1], "s"
    return found[1], found[2] or ""


def warning_after(line: str, start: int, end: int) -> str | None:
    """Say why the text after `line[start:end]` may change that number's value, if it may."""
    if _PAIR.match(line, start) and not line[:start].rstrip().endswith(","):
        return _COMPLEX
    if _THOUSANDS.match(line, start) and line[:start].rstrip().endswith(("=", ":")):
        return _GROUPED
    if _NASTRAN.match(line, start):
        return _POWER
    return next((why for after, why in _AFTER.items() if re.compile(after).match(line, end)), None)


def warning_before(line: str, start: int, end: int) -> str | None:
    """Say why the text before a number without a label may change its value, if it may."""
    for assigned in _ASSIGNED.finditer(line, 0, start):
        for whole, why in ((_PAIR, _COMPLEX), (_THOUSANDS, _GROUPED)):
            found = whole.match(line, assigned.end())
            if found and found.end() >= end:
                return why
    if any(found.end() == end for found in _NASTRAN.finditer(line)):
        return _POWER
    if any(found.end() == start + 1 for found in _SIGN_AS_HYPHEN.finditer(line)):
        return _JOINED
    if line[start:end].isdigit() and re.search(r"\d\.\d{3},\Z", line[:start]):
        return _GROUPED
    if line[start] in _DASHES and line[start - 1 : start].isalnum():
        return _JOINED
    if re.search(r"\+/?\Z", line[:start]) and line[start] == "-":
        return "It looks like a tolerance"
    return next((why for before, why in _BEFORE.items() if re.search(before, line[:start])), None)


def _is_letter(character: str) -> bool:
    return character.isalnum() or character == "_"
