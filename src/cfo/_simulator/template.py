"""Puts values into a command's arguments and into input decks."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from cfo._checks import suggestion

NAME = re.compile(r"[^\W\d]\w*")
_FIELD = re.compile(
    rf"\{{\{{({NAME.pattern}(?::[^{{}}\n]*)?)\}}\}}|\{{({NAME.pattern})(?::([^{{}}\n]*))?\}}"
)
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d+)")


class Template:
    """Text with `{name}` and `{name:format}` fields. `{{name}}` is a literal `{name}`.

    Other braces stand for themselves, so JSON and most scripts need no escaping.
    """

    def __init__(self, text: str, where: str, examples: Mapping[str, Any]) -> None:
        self.text = text
        self.formats: list[tuple[str, str]] = []  # each field's name and format
        for field in _FIELD.finditer(text):
            name, spec = field[2], field[3]
            if name is None:
                continue
            line = text.count("\n", 0, field.start()) + 1
            place = f"{where}, line {line}" if "\n" in text else where
            if name not in examples:
                raise ValueError(
                    f"{place}: {field[0]} names no variable.{suggestion(name, examples)} "
                    f"For literal braces, write {{{field[0]}}}."
                )
            try:
                format(examples[name], spec or "")
            except ValueError as error:
                raise ValueError(
                    f"{place}: {field[0]} has a bad format ({error}). Fortran's F10.5 is 10.5f, "
                    "E12.4 is 12.4E, and I5 is 5d, for a variable that is marked as an integer."
                ) from None
            if isinstance(examples[name], float) and re.fullmatch(r"[<>^]?1?\d", spec or ""):
                raise ValueError(f"{place}: {field[0]} needs a precision to fit, as in {spec}.4f")
            self.formats.append((name, spec or ""))

    def fill(self, values: Mapping[str, Any]) -> str:
        """Without a format, a number has the shortest digits that read back exactly."""

        def replace(field: re.Match[str]) -> str:
            if field[1] is not None:
                return f"{{{field[1]}}}"
            spec = field[3] or ""
            text, width = format(values[field[2]], spec), _WIDTH.match(spec)
            if width and 0 < int(width[1]) < len(text):  # it would shift the columns after it
                raise ValueError(f"{text} does not fit the {width[1]} columns of {field[0]}")
            return text

        return _FIELD.sub(replace, self.text)


def rounded(value: float, formats: Sequence[str]) -> float:
    """The plainest number that every one of the formats writes just as it writes `value`."""
    texts = [format(value, spec) for spec in formats]
    for text in texts:
        with suppress(ValueError):  # padded with other than blanks, or a percentage
            if [format(float(text), spec) for spec in formats] == texts:
                return float(text)
    return value
