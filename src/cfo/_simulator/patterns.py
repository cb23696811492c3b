"""Finds the number that an output means: the last one, or the one that a pattern points to."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from cfo._text import suffixes, tokens
from cfo._text.files import Window
from cfo._text.tokens import FAILURE, NO_VALUE

_REACH = 200  # characters on each side of a number that can bear on it
_SEPARATOR = re.compile(r"""(?:["'](?=[ \t]*:))?[ \t\u00a0=:]*(?:(?<=[ =:])["'])?""")
_CUT_OFF = re.compile(r"[EeDd][-+\u2013\u2212]?\d+|(?<=[EeDd])[-+\u2013\u2212]?\d+")
_GAVE_UP = re.compile(
    rf"(?<!error)(?<!errors)(?<!warning)(?<!warnings)(?<![\s\"'])"
    rf"[\"']?[ \t]*[=:][ \t\"']*{NO_VALUE}"
    r"|=[ \t]*$|\b(?:failed|diverged|not converge)",
    re.IGNORECASE | re.MULTILINE,
)
# A number that leaves no doubt: after a blank, and before the line's end or another number.
_DECIMAL = r"-?[0-9]{1,20}\.[0-9]+(?:[Ee][-+]?[0-9]{1,2})?"
_ALONE = re.compile(rf"(?<=[ \t]){_DECIMAL}(?=[ \t]*(\n)|[ \t]+{_DECIMAL}(?:\n|[ \t]+[-\d\n]))")
_WORD_BEFORE = re.compile(r"(?<![^\s,;])[(\[]?([^\W\d_]+)[)\]]?[\s=:]*$")
_WORD_AFTER = re.compile(r"[ \t]*[(\[]?([^\W\d_]+(?![\w.]*[ \t]*[=:/\\])|[*!?%]+)")
_VERDICT = re.compile(
    r"(?i)\s[<>]=?\s*[-+.\d]|\b(?:spec|check|limit)s?\b"
)  # on a result that is there
_STEP = r"(?i)\d\.\d|\d[Ee][-+]|\b(?:it|iter\w*|step|time|t|epoch|cycle|inc\w*)\W*\d"
_SUBMITTED = re.compile(r"Submitted batch job \d|Job <\d+> is submitted|Your job(?:-array)? \d")
MOST_CASES = 32  # More matches than these are a series, whose length may vary.
_ESCAPE_OR_CLASS = r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]"


class Reading(NamedTuple):
    """A number, the line that it stood in, and why it may be the wrong one.

    `unit` is empty if the line ends with the number, and None if what follows is no known unit.
    """

    value: float
    line: str
    warning: str | None = None
    unit: str | None = None


class Readings(NamedTuple):
    """What an output has read, and what later runs are compared by.

    `matches` counts all that were found. With `are_cases`, each is a result of its own, and no
    step on the way to one. `before` and `after` are the words beside the numbers.
    """

    numbers: list[Reading]
    matches: int = 1
    are_cases: bool = False
    header: str | None = None
    before: str | None = None
    after: str | None = None


def read_last_number(text: str, style: str | None = None) -> Readings:
    """Read a text's last number, with a warning if it may not be the result."""
    spans = tokens.token_spans(text)
    if not spans:
        raise ValueError("there is no number")
    line, start, end = _line_around(text, *spans[-1])
    if _SUBMITTED.search(line):
        raise tokens.Ambiguous(
            f"the last number is a queued job's, in {line.strip()!r}. Have the command wait for "
            "the job, as sbatch --wait does, and name the job's file in each output"
        )
    reading = _scaled(line, start, style) or _read(line, start, end)
    warning = reading.warning or tokens.warning_before(line, start, end)
    later = _GAVE_UP.search(text, spans[-1][1])
    if later and not warning:
        warning = f"A later result seems to be missing: {_line_around(text, *later.span())[0]!r}"
    before = _word_before(text, spans[-1][0])
    after = _word_after(text, spans[-1][1])
    return Readings(
        [reading._replace(warning=warning)], before=before, after=None if style else after
    )


class Pattern:
    """A regular expression that ends in a label, or has a group for the number.

    `style` is that of the numbers' suffixes, if they have any.
    """

    def __init__(self, pattern: str, style: str | None = None) -> None:
        self._pattern = pattern
        self._style = style
        self._regex = re.compile(pattern, re.MULTILINE)
        if self._regex.groups:
            self._label = _label_of(pattern)
        else:
            self._label = None
        self._name = _name_in(self._label.pattern if self._label else pattern, self._regex)
        self.names_colours = bool(re.search(r"\x1b|\\(x1b|033|u001b|\[[\d;]*m)", pattern, re.I))
        self.spans_lines = bool(
            re.search(r"\(\?[a-z]*s|\[\\([sdw])\\\1\]|\.\|\\n|\\n\|\.|\\n\)[*+]", pattern, re.I)
        )

    def read_last(self, windows: Iterable[Window]) -> Readings:
        """Read the last match.

        A whole label wins over a part of another. An earlier number never stands in for a bad one.
        """
        last = whole = failure = None
        later: list[re.Match[str]] = []  # labels since the last whole match
        overhang = 0
        is_verbatim = False
        count = 0
        for text, start, stop in windows:
            start += overhang
            matches = [m for m in self._regex.finditer(text, start) if m.start() < stop]
            if matches:
                overhang = max(0, matches[-1].end() - stop)
            else:
                overhang = 0
            if matches:
                last = matches[-1]
            if len(matches) > MOST_CASES:
                count += len(matches)
            else:
                count += sum(map(_is_result, matches))
            found = next(filter(_is_whole, reversed(matches)), None)
            if found:
                whole = found
                later = []
                failure = None
                start = found.end()
            if self._label:
                labels = [m for m in self._label.finditer(text, start) if m.start() < stop]
                later = [label for label in labels if _is_whole(label)][-100:] or later
            failure = self._failure_in(text, start, stop) or failure
            is_verbatim |= self._pattern in text
        if last is None:
            raise failure or self._no_match(is_verbatim)
        match = whole or last
        warning = None
        if not self._regex.groups and match is not last and _is_prose(match):
            match = last
            warning = "Its label is part of a longer one, and the whole label has no number"
        reading = self.read(match)
        for label in reversed(later):
            warning = self._check_later_label(label, match)
            if warning:
                break
        if failure:
            raise failure
        return self._shaped([reading._replace(warning=warning or reading.warning)], [match], count)

    def read_all(self, windows: Iterable[Window]) -> Readings:
        """Read every match, of whole labels if there are any. One without a number fails."""
        found: dict[bool, list[Reading | ValueError]] = {True: [], False: []}
        first: dict[bool, list[re.Match[str]]] = {True: [], False: []}
        overhang = 0
        is_verbatim = False
        warning = None
        example = None
        failure = None
        labels: list[re.Match[str]] = []  # that wait for a match to compare with
        for text, start, stop in windows:
            start += overhang
            matches = [m for m in self._regex.finditer(text, start) if m.start() < stop]
            if matches:
                overhang = max(0, matches[-1].end() - stop)
            else:
                overhang = 0
            for match in matches:
                if self._regex.groups or not _is_prose(match):
                    is_whole = _is_whole(match)
                    if len(first[is_whole]) < MOST_CASES:
                        first[is_whole].append(match)
                    try:
                        found[is_whole].append(self.read(match))
                    except ValueError as error:
                        found[is_whole].append(error)
            example = example or next(iter(matches), None)
            if self._label:
                labels += [m for m in self._label.finditer(text, start) if m.start() < stop]
            if example:
                for label in filter(_is_whole, labels):
                    warning = self._check_later_label(label, example) or warning
            if example:
                labels = []
            else:
                labels = labels[-100:]
            failure = failure or self._failure_in(text, start, stop)
            is_verbatim |= self._pattern in text and not matches
        readings = []
        for reading in found[True] or found[False]:
            if isinstance(reading, ValueError):
                raise reading
            readings.append(reading._replace(warning=warning) if warning else reading)
        if failure or not readings:
            raise failure or self._no_match(is_verbatim)
        return self._shaped(readings, first[True] or first[False], len(readings), is_array=True)

    def read(self, match: re.Match[str]) -> Reading:
        """Read the number of one match."""
        text = match.string
        has_group = bool(self._regex.groups)
        if has_group:
            start = max(match.start(1), 0)
        else:
            start = _after_separator(match)
        if self._style and (not has_group or match[1]):
            scaled = _scaled(text, start, self._style)
            if scaled:
                return scaled
        else:
            plain = _ALONE.match(text, start)
            if plain and (not has_group or plain.end() == match.end(1)):
                line = _line_around(text, *plain.span())[0]
                unit = None if plain[1] is None else ""
                return Reading(float(plain[0]), line, None, unit)
        if has_group:
            reading = self._read_group(match)
        else:
            reading = _read_after_label(match)
        if self._style:
            return reading._replace(unit=None)
        return reading

    def _shaped(
        self,
        numbers: list[Reading],
        matches: list[re.Match[str]],
        count: int,
        is_array: bool = False,
    ) -> Readings:
        """Add to numbers what later runs are compared by: their count and the words beside.

        A time or a step on the line marks a series, whose length may vary.
        """
        match = matches[-1]
        ends = [_end_of_number(one) for one in matches]
        if self._regex.groups and match[1]:
            place = match.start(1)
        else:
            place = match.end()
        head = _line_around(match.string, place, place)
        if is_array:
            marks_series = _STEP
        else:
            marks_series = r"(?<![^\W\d])\d"
        are_cases = bool(self._name) and not re.search(marks_series, head[0][: head[1]])
        words = [
            {_word_before(match.string, match.start()) for match in matches},
            {_word_after(m.string, end) for m, end in zip(matches, ends, strict=True) if end},
        ]
        before, after = (" or ".join(sorted(some)) or None for some in words)
        if is_array and not (are_cases and count <= MOST_CASES):
            before = after = None
        return Readings(numbers, count, are_cases, None, before, None if self._style else after)

    def _failure_in(self, text: str, start: int, stop: int) -> ValueError | None:
        """Make the error for the first line that has the label, and says that it has no result."""
        for name in self._name.finditer(text, start) if self._name else ():
            if name.start() >= stop:
                break
            line = _line_around(text, *name.span())[0]
            if FAILURE.search(line) and _is_whole(name) and not _VERDICT.search(line):
                match = self._regex.search(line)
                if match is None or not (self._regex.groups or _has_number(match)):
                    return ValueError(f"a result for '{self._pattern}' failed: {line.strip()!r}")
        return None

    def _no_match(self, is_verbatim: bool) -> ValueError:
        hint = ", though that very text is there: put \\ before ( ) [ ] . * +"
        return ValueError(
            f"nothing matches the pattern '{self._pattern}'{hint if is_verbatim else ''}"
        )

    def _read_group(self, match: re.Match[str]) -> Reading:
        """Read the number in a match's group, and check that the group has all of it."""
        word = match[1] or ""
        text = match.string
        cut = word and _CUT_OFF.match(text, match.end(1))
        if cut:
            raise tokens.Ambiguous(f"the pattern's group cuts {cut[0]!r} off the number {word!r}")
        number = word.strip().rstrip(",;}")
        value = tokens.parse_number(number)
        first = match.start(1) + word.index(number)
        line, start, end = _line_around(text, first, first + len(number))
        if re.search(r"[.\]]\{\d+\}", self._pattern):  # fixed columns, in which numbers may touch
            return Reading(value, line)
        # A pattern that goes on after its group has said what it expects there.
        is_open = not text[match.end(1) : match.end()].strip() and "(?=" not in self._pattern
        spans = (span for span in tokens.token_spans(line) if span[0] < end and start < span[1])
        left, right = next(spans, (start, end))
        head = line[left:start]
        if is_open:
            tail = line[end:right]
        else:
            tail = ""
        if re.search(r"[EeDd]\W?\d*$", head):
            raise tokens.Ambiguous(f"the pattern's group cuts {head!r} off the number {number!r}")
        if "," in self._pattern:
            head = head.rpartition(",")[2]
            tail = tail.partition(",")[0]
        if re.search(r"-\??\((?!\?[:=!])", self._pattern):
            head = head.removeprefix("-")
        if head.lstrip("+") or tail.rstrip("."):
            return Reading(
                value, line, f"The pattern's group takes only part of {line[left:right]}"
            )
        if is_open and not ("," in self._pattern and line[end : end + 1] == ","):
            return _read(line, start, end)
        return Reading(value, line)

    def _check_later_label(self, label: re.Match[str], last: re.Match[str]) -> str | None:
        """Raise or warn if the pattern has passed over a label that has no usable number."""
        text = label.string
        if self._regex.match(text, label.start()):
            return None
        start = _after_separator(label)
        rest = _rest_of_line(text, start)
        unusable = ValueError(f"{rest[:80]!r} is not a usable number, and is the last result")
        token = tokens.token_at(text, start)
        if token:
            tokens.parse_number(token[0])
            if self._differs_in_number_alone(label, token, last):
                raise ValueError(f"the pattern does not match the last result, {rest[:80]!r}")
            return None
        head = text[label.start() : start].rstrip(" \t\"'")
        if head.endswith("=") or re.match(NO_VALUE, rest, re.IGNORECASE):
            raise unusable
        if not head.endswith(":"):
            return None
        return f"Its label comes again, before {rest[:80]!r}"

    def _differs_in_number_alone(
        self, label: re.Match[str], token: re.Match[str], last: re.Match[str]
    ) -> bool:
        """Tell whether a later line would match if it had the earlier number and its scale."""
        text = label.string
        end = token.end()
        earlier = last[1].strip()
        unit, base = tokens.unit_after(text, end)
        earlier_unit, earlier_base = tokens.unit_after(last.string, last.end(1))
        if base == earlier_base:
            if last.string[last.end(1) :].startswith(" ") and earlier_unit:
                gap = " "
            else:
                gap = ""
            end = text.index(unit, end) + len(unit)
            earlier = earlier + gap + earlier_unit
        own_head = text[label.start() : token.start()]
        heads = own_head, last.string[last.start() : last.start(1)]
        tail = text[end : end + _REACH]
        return any(self._regex.match(head + earlier + tail) for head in heads)


def _label_of(pattern: str) -> re.Pattern[str] | None:
    """Compile the part of a pattern before its first group, if that spells out a word."""
    masked = re.sub(_ESCAPE_OR_CLASS, lambda found: "_" * len(found[0]), pattern)
    group = re.search(r"\((?!\?(?!P<))", masked)
    if group:
        end = group.start()
    else:
        end = 0
    if not re.search(r"[^\W\d_]", re.sub(r"\(\?[a-zA-Z]*", "", masked[:end])):
        return None
    label = re.sub(r"(?:(?:\\s|\\t|\[ ?\\t ?\]|(?<!\\) )(?:[*+]\??|\?)?)+$", "", pattern[:end])
    for closing in ("", ")"):  # the group may lie within one that does not capture
        with suppress(re.error):
            return re.compile(label + closing, re.MULTILINE)
    return None


def _name_in(label: str, pattern: re.Pattern[str]) -> re.Pattern[str] | None:
    """Compile a label's plain words, without what anchors it or sets off its number."""
    blanks = r"(?:[\^ =:*+?]|\\[sb]|\[[ =:\\st]+\])*"
    words = re.fullmatch(rf"(?:\(\?i\))?{blanks}((?:\w|\\[().]|\\s[*+]|[- ])+?){blanks}", label)
    if words is None or not re.search(r"[^\W\d_]", re.sub(r"\\.", "", words[1])):
        return None
    return re.compile(words[1], pattern.flags)


def _word_before(text: str, start: int) -> str:
    line, place, _ = _line_around(text, start, start)
    word = _WORD_BEFORE.search(line, 0, place)
    if not word:
        return "no word"
    return repr(word[1])


def _word_after(text: str, end: int) -> str:
    if end == len(text):
        return "the end of the file"
    word = _WORD_AFTER.match(text, end)
    if not word:
        return "no word"
    return repr(word[1])


def _end_of_number(match: re.Match[str]) -> int | None:
    """Find where a match's number ends, or None if the pattern goes on after it."""
    if match.re.groups:
        if match.string[match.end(1) : match.end()].strip():
            return None
        return match.end(1)
    token = tokens.token_at(match.string, _after_separator(match))
    return token and token.end()


def _has_number(label: re.Match[str]) -> bool:
    return _end_of_number(label) is not None


def _is_result(match: re.Match[str]) -> bool:
    return _is_whole(match) and (bool(match.re.groups) or not _is_prose(match))


def _is_whole(match: re.Match[str]) -> bool:
    """Tell whether a match has a whole label, and not a part of a longer one."""
    text = match.string
    start, end = match.span()
    if match.re.groups and match[1] is not None:
        first, last = match.span(1)
    else:
        first = end
        last = end
    if first > start:
        return tokens.starts_label(text, start) and tokens.ends_label(text, first)
    return last == end or match.lastindex != 1 or tokens.ends_label(text, end)  # a label behind


def _is_prose(label: re.Match[str]) -> bool:
    """Tell whether a label merely occurs in a sentence."""
    start = _after_separator(label)
    rest = _rest_of_line(label.string, start)
    is_assigned = label.string[label.start() : start].rstrip(" \t\"'").endswith(("=", ":"))
    return not (is_assigned or tokens.token_at(rest, 0) or re.match(NO_VALUE, rest, re.I))


def _read_after_label(label: re.Match[str]) -> Reading:
    """Read the number after a label, for a pattern without a group."""
    text = label.string
    start = _after_separator(label)
    token = tokens.token_at(text, start)
    if token is None:
        raise ValueError(f"{_rest_of_line(text, start)[:80]!r} is not a usable number")
    line, first, end = _line_around(text, *token.span())
    reading = _read(line, first, end)
    has_more_after = re.match(r"\w*[\"' \t=:]+\S", line[end:])
    if has_more_after and not tokens.ends_label(text, label.end()):
        return reading._replace(warning="It seems to be the end of a longer label")
    is_cell_of_csv = label[0].rstrip().endswith(",") and line[end : end + 1] == ","
    if is_cell_of_csv:  # so the next comma only separates cells
        return reading._replace(warning=None)
    return reading


def _scaled(text: str, start: int, style: str | None) -> Reading | None:
    found = suffixes.scaled_at(text, start, style)
    return found and Reading(found[0], _line_around(text, start, found[1])[0])


def _read(line: str, start: int, end: int) -> Reading:
    unit = tokens.unit_after(line, end)[0] or (None if line[end:].strip() else "")
    value = tokens.parse_number(line[start:end])
    return Reading(value, line, tokens.warning_after(line, start, end), unit)


def _after_separator(label: re.Match[str]) -> int:
    separator = _SEPARATOR.match(label.string, label.end())
    if separator:
        return separator.end()
    return label.end()


def _rest_of_line(text: str, start: int) -> str:
    return text[start : start + _REACH].partition("\n")[0].strip()


def _line_around(text: str, start: int, end: int) -> tuple[str, int, int]:
    """Cut out the near part of a line, and say where `text[start:end]` is in that."""
    before = text[max(start - _REACH, 0) : start].rpartition("\n")[2]
    after = text[end : end + _REACH].partition("\n")[0]
    return before + text[start:end] + after, len(before), len(before) + end - start
