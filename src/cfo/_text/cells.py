"""Splits a table's lines into cells, and says what kind of thing a line or a cell is."""

import csv
import re
from contextlib import suppress

from cfo._text.lines import Line
from cfo._text.tokens import NO_VALUE, token_at

BLANKS = " "
DELIMITERS = ("\t", ";", ",", "|", BLANKS)

RULE = re.compile(r"[-=_+~|:.\s,;\"\u2500-\u257f]*|\s*\*{3,}\s*")
EMPTY = re.compile(r"[\s,;\"]*")
COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A|#)|%|//|!)+")
TIMING = re.compile(r"(?i)\W*(?:elapsed|(?:wall|cpu|run|total)[ _]?(?:clock|time))\b")
MESSAGE = re.compile(
    rf"{TIMING.pattern}|\W*(?:warning|note|info|debug)\s*[:\]]|\W*(?:end|stop \d+)\W*$"
    r"|\W*(?:done|finished)(?:\W*$| (?:in|after|at|with) )"
    r"|(?!.*\bnot\b)[^\d,;\t|]*\b(?:completed?|finished|done|ended|success\w*|termination)\W*$"
)
ACTION = re.compile(r"\W*[A-Za-z]{3,}ing ")
SENTENCE = re.compile(r"[^\d]* (?:the|is|are|was|of|for|at|to|in|after|with) ")
HAS_NUMBER = re.compile(r"[ \t][-+]?\d[-+.\dEe]*,?(?!\S)")
_REMARK = re.compile(r"(?<=[\d.)])[ \t]+(?:!|#(?![A-Z\d#/])|//|% +\S).*")
_VECTOR = r"\((?=[(\s]*[-+.\d])[-+.\w\s]*\s[-+.\w\s]*\)"
_WORD = re.compile(rf'"[^"]*"|{_VECTOR}|\S+')
_NAME = re.compile(r'"[^"]*"|\S*[(\[][^()\[\]]*\s[^()\[\]]*[)\]](?!\S)|\S+')
_BRACKETED = re.compile(r"[(\[][^()\[\]]*[)\]]")
_BASE_UNIT = (
    r"(?:[fpnumckMGT\u00b5\u03bc]?(?:[gmsAFHJKNSVW\u03a9\u2126]|Hz|Pa|Nm|Wh|eV|[Oo]hms?|bar|mol)"
    r"|(?i:deg(?:ree)?s?[CF]?|rad(?:ian)?s?|db\w{0,2}|sec(?:ond)?s?|min(?:ute)?s?|hours?|days?"
    r"|kelvin|celsius|volts?|amps?|watts?|met(?:er|re)s?|inch(?:es)?|feet|ft|lb[fs]?|[pk]si|rpm"
    r"|percent|ppm)|h|hr|\u00b0[CF]?|%)(?:\^?-?\d|[\u00b2\u00b3])?"
)
_UNIT = re.compile(rf"(?:1/)?{_BASE_UNIT}(?:[/*. \u00b7]{_BASE_UNIT})*")
_GAPS = ("", "-", "\u2013", "\u2014", "nan", "na", "n/a", "#n/a", "#nv")
_NO_VALUE = re.compile(rf"\W?{NO_VALUE}", re.IGNORECASE)


def split_row(line: str, delimiter: str, width: int) -> list[str]:
    """Split a row into cells, without any remark at its end.

    Between blanks there are several ways, and one that gives `width` cells is preferred.
    """
    if delimiter != BLANKS:
        cells = _split(line, delimiter)
        if is_figure(cells[-1]):
            cells[-1] = _REMARK.sub("", cells[-1])
        return cells
    bare = _REMARK.sub("", line)
    words = [word.strip('"') for word in _WORD.findall(bare)]
    if len(words) == width and not any(word.startswith("((") for word in words):
        return words
    ways = [re.split(r"\s{2,}|\t", bare.strip())]
    if re.search(_VECTOR, bare):
        words = _without_brackets(bare)
        ways.insert(0, words)
    return next((cells for cells in ways if len(cells) == width and _are_single(cells)), words)


def split_header(line: str, delimiter: str) -> list[list[str]]:
    """List the ways in which the line may be split into names, the likeliest first."""
    comment = COMMENT.match(line)
    if comment:
        line = line[comment.end() :]
    if delimiter != BLANKS:
        names = _split(line, delimiter)
        while len(names) > 1 and not names[-1]:
            names.pop()
        ways = [names]
    else:
        wide = re.split(r"\s{2,}|\t", line.strip())
        ways = [_with_units(_NAME.findall(line)), wide, _without_brackets(line)]
    return [[_unquoted(name) for name in names] for names in ways]


def components(cell: str) -> list[str] | None:
    """Split a vector in brackets, as OpenFOAM prints it. Return None for any other cell."""
    if not re.fullmatch(_VECTOR, cell):
        return None
    return cell[1:-1].split()


def is_figure(cell: str) -> bool:
    """Tell whether a cell begins as a number does, or as what stands in a number's place."""
    token = token_at(cell, 0)
    if token is None:
        return components(cell) is not None
    return token.end() == len(cell) or any(map(str.isdigit, token[0]))


def is_number(cell: str) -> bool:
    token = token_at(cell, 0)
    if token:
        return token.end() == len(cell)
    return components(cell) is not None


def is_failure(cell: str) -> bool:
    """Tell whether a cell begins with a word for a missing number, such as `failed`."""
    return bool(_NO_VALUE.match(cell))


def is_gap(cell: str) -> bool:
    """Tell whether a cell of data or of a catalogue is empty, or says that it is."""
    return cell.lower() in _GAPS


def is_text(cell: str) -> bool:
    return bool(cell) and not (is_figure(cell) or is_failure(cell))


def is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell) or _BRACKETED.fullmatch(cell))


def mostly_figures(cells: list[str]) -> bool:
    figures = sum(map(is_figure, cells))
    return figures > 0 and 2 * figures >= sum(map(bool, cells))


def describe_width(cells: list[str], names: list[str], delimiter: str) -> str:
    """Say how a row's cells do not fit the header, with the likely cause."""
    text = f"has {len(cells)} values under {len(names)} names"
    if len(cells) < len(names) and delimiter == BLANKS:
        return f"{text}. Do its columns touch?"
    if len(cells) < len(names):
        return text
    if delimiter != BLANKS:
        return f"{text}. Has it decimal commas?"
    if not (is_figure(cells[0]) and is_figure(cells[-1])):
        return f"{text}. Has a label blanks in it?"
    return f"{text}. Is one a complex pair? Else give the column's number"


def has_row_names(header: Line, first: Line, width: int) -> bool:
    """Tell whether the rows begin with a name that has no header, as R and pandas print them."""
    words = first.text.split()
    if len(split_row(first.text, BLANKS, width + 1)) != width + (first.text[-2:] != "  "):
        return False
    if header.text.startswith('"') and first.text.startswith('"'):
        return True
    is_flush = len(header.text) == len(first.text) and first.text.startswith(words[0])
    return is_flush and header.text[: len(words[0]) + 1].isspace()


def _split(line: str, delimiter: str) -> list[str]:
    cells = line.split(delimiter)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("\ufeff\u200b") for cell in cells]


def _with_units(words: list[str]) -> list[str]:
    """Join a unit in brackets, or after a slash, to the name before it."""
    names: list[str] = []
    for word in words:
        if names and (word[0] == "/" or names[-1][-1] == "/" or _BRACKETED.fullmatch(word)):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _without_brackets(line: str) -> list[str]:
    """Split a line into words, without the brackets of vectors. Those in `v(out)` stay."""
    return [
        word.lstrip("(") if "(" in word.lstrip("(") else word.strip("()")
        for word in line.split()
        if word.strip("()")
    ]


def _are_single(cells: list[str]) -> bool:
    """Tell whether no number has a blank in it. A label may have one."""
    return not any(is_figure(cell) and len(cell.split()) > 1 for cell in cells)


def _unquoted(name: str) -> str:
    if name[:1] in ("'", '"'):
        return name[1:].removesuffix(name[0])
    return name
