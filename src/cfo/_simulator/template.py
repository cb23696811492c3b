"""Puts values into a command's arguments and into input decks."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from cfo._checks import some_of, suggestion
from cfo._problem.rows import RowName
from cfo._problem.vectors import NO_VECTORS, Vectors
from cfo._text.files import printable
from cfo._warnings import PendingWarning, report

NAME = re.compile(r"[^\W\d]\w*")
BRACES = ("{", "}")
_WIDTH = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?0?(\d+)")
_LONGEST = 20  # CalculiX reads no more of a number, and says nothing of the rest
_FORMULA = re.compile(r"(?<![$\\_^{])\{([\w \t+\-*/^().,]{1,200})\}")


class Computed(float):
    """Stands for the value of an expression, which may turn out to be whole."""


class Template:
    """Text with `{name}` and `{name:format}` fields. `{{name}}` is a literal `{name}`.

    Other braces stand for themselves, so JSON and most scripts need no escaping. Other `markers`
    work in the same way. A vector's name stands for its elements, with blanks between them.
    """

    def __init__(
        self,
        text: str,
        where: str,
        examples: Mapping[str, Any],
        markers: tuple[str, str] = BRACES,
        vectors: Vectors = NO_VECTORS,
    ) -> None:
        catalogues = [name for name, value in examples.items() if isinstance(value, RowName)]
        catalogues += [name for name, elements in vectors.items() if elements[0] in catalogues]
        self._field = field_pattern(markers, vectors, catalogues)
        if vectors:
            text = self._field.sub(lambda field: " ".join(_spread(field, vectors)), text)
        self.text = text
        self._where = where
        self.markers = markers
        self.formats: list[tuple[str, str]] = []  # each field's name and format
        for field in self._field.finditer(text):
            if field[2] is None:
                continue
            problem = _problem_with(field, examples, markers)
            if problem:
                raise ValueError(f"{self._place(field.start())}: {field[0]} {problem}")
            name, is_of_row, _ = field[2].partition(".")
            self.formats.append((name, "" if is_of_row else field[3] or ""))
        if markers != BRACES:
            self._refuse_formulas(examples)

    def words_after(self, name: str) -> Iterator[str]:
        """Yield what may be a path that begins with this field."""
        for rest in re.findall(
            rf"{re.escape(name.join(self.markers))}[/\\]?(?=([^\r\n]{{0,300}}))", self.text
        ):
            ends = [delimiter.start() for delimiter in re.finditer(r"[\s\"';,|&<>)]|$", rest)]
            yield from (rest[:end] for end in ends)
            yield from rest.split()  # as in: cd {here}; python m.py

    def filled_lines(self, values: Mapping[str, Any]) -> list[str]:
        """List the lines that have a field, filled in and with their numbers."""
        lines = enumerate(self.text.splitlines(), 1)
        filled = (
            (k, self._field.sub(partial(self._replace, values), line), line) for k, line in lines
        )
        return [printable(f"{number}: {new}") for number, new, old in filled if new != old]

    def _refuse_formulas(self, names: Collection[str]) -> None:
        """Refuse a formula between the markers, which the program would get as it stands."""
        left, right = map(re.escape, self.markers)
        text = self._field.sub(lambda field: "0" * len(field[0]), self.text)
        for formula in re.finditer(rf"{left}([\w \t+\-*/^().,]{{1,200}}){right}", text):
            if any(word in names for word in NAME.findall(formula[1])) and left != right:
                raise ValueError(
                    f"{self._place(formula.start())}: {formula[0]} must hold one name. "
                    "Give the formula a name in expressions, and write that here."
                )

    def unfilled_formulas(self) -> dict[str, str]:
        """Find braces such as `{2*name}`, which stay, by each name in them."""
        text = self._field.sub(lambda field: "0" * len(field[0]), self.text)
        found = {}
        for formula in _FORMULA.finditer(text):
            is_prose = re.search(r"\w[ \t]+\w", formula[1])
            for name in () if is_prose else re.findall(r"(?<![\w.])\w+(?![\w.(])", formula[1]):
                if name not in found:
                    written = self.text[slice(*formula.span())]
                    found[name] = f"{self._place(formula.start())}: {written}"
        return found

    def defines(self, name: str) -> bool:
        """Tell whether the text assigns `name` other than a constant, as `.param r={r}` does."""
        assignment = rf"(?<![\w.]){name}(?:[ \t]*=[ \t]*[^\s\d.=-]|[ \t:]+\{{{name}[:}}])"
        return bool(re.search(assignment, self.text, re.IGNORECASE))

    def _place(self, position: int) -> str:
        line = self.text.count("\n", 0, position) + 1
        if "\n" in self.text:
            return f"{self._where}, line {line}"
        return self._where

    def fill(self, values: Mapping[str, Any]) -> str:
        """Put values into the fields. Without a format, a number gets its shortest digits."""
        return self._field.sub(partial(self._replace, values), self.text)

    def _replace(self, values: Mapping[str, Any], field: re.Match[str]) -> str:
        """Write one field's value, and check that it fits its format."""
        if field[1] is not None:
            return field[1].join(self.markers)
        value = _look_up(field[2], values)
        spec = field[3] or ""
        if value is None:
            row = values[field[2].partition(".")[0]]
            raise ValueError(f"{field[0]} has no value, since the row {row} has a gap there")
        if not isinstance(value, str | int | float):
            raise ValueError(f"{field[0]} must be one real number or text, got {value!r:.80}")
        if isinstance(value, float) and spec.endswith("d"):
            if not value.is_integer():
                raise ValueError(f"{field[0]} must be whole, got {value!r}. Use round() or int()")
            value = int(value)
        text = written(value, spec)
        width = _WIDTH.match(spec)
        if width and 0 < int(width[1]) < len(text):  # it would shift the columns after it
            raise ValueError(f"{text} does not fit the {width[1]} columns of {field[0]}")
        if width and isinstance(value, float) and "." not in text and not spec.endswith(("f", "%")):
            cure = field[0].replace(spec, re.sub(r"0?\d", r"#\g<0>", spec, count=1))
            warning = (
                f"In {self._where}, {field[0]} wrote {text.strip()} with no decimal point. "
                f"Fortran's fixed formats then supply one: F8.3 reads 3 as 0.003. Write {cure}."
            )
            report(PendingWarning(f"the format {spec}", warning))
        return text


def spread_word(word: str, vectors: Vectors) -> list[str]:
    """Split an argument that is a whole vector into one for each element."""
    field = field_pattern(BRACES, (), vectors).fullmatch(word)
    if field:
        return _spread(field, vectors)
    return [word]


def _spread(field: re.Match[str], vectors: Vectors) -> list[str]:
    name = (field[2] or "").partition(".")[0]
    if name not in vectors:
        return [field[0]]
    before = field.string[field.start() : field.start(2)]
    after = field.string[field.start(2) + len(name) : field.end()]
    return [before + element + after for element in vectors[name]]


def _look_up(name: str, values: Mapping[str, Any]) -> Any:
    """Find the value of a name, which may go on with one of a row's fields."""
    variable, _, field = name.partition(".")
    if field:
        return values[variable].fields.get(field)
    return values[variable]


def field_pattern(
    markers: tuple[str, str], vectors: Collection[str] = (), catalogues: Collection[str] = ()
) -> re.Pattern[str]:
    """Compile the pattern of a field. Its groups are an escaped inside, a name and a format."""
    left, right = map(re.escape, markers)
    if markers == BRACES:
        spec = r"[^{}\n]*"
    else:
        spec = rf"(?:(?!{right})[^\n]){{0,40}}"
    if markers == BRACES or left == right:
        blanks = ""
    else:
        blanks = " *"
    of_rows = [rf"{re.escape(catalogue)}\.\w+" for catalogue in catalogues]
    name = "|".join([*of_rows, *(rf"{vector}\[-?\d+\]" for vector in vectors), NAME.pattern])
    return re.compile(
        rf"{left}{left}((?:{name})(?::{spec})?){right}{right}"
        rf"|{left}{blanks}({name})(?::({spec}))?{blanks}{right}"
    )


def written(value: object, spec: str) -> str:
    """Format a value. A real one has a point, or Fortran's D24.8 would read 1e-05 as 1e-13."""
    if spec or not isinstance(value, float):
        return format(value, spec)
    return re.sub(r"^(-?\d)e", r"\1.0e", repr(shortened(value)))


def shortened(value: float) -> float:
    """Find the nearest number whose shortest digits take at most 20 characters."""
    short = value
    digits = 16
    while len(repr(short)) > _LONGEST or math.isinf(short) != math.isinf(value):
        short = float(f"{value:.{digits}g}")
        digits = digits - 1
    return short


def rounded(value: float, formats: Sequence[str]) -> float:
    """Find the plainest number that every one of the formats writes just as it writes `value`."""
    texts = [format(value, spec) for spec in formats]
    for text in texts:
        with suppress(ValueError):  # padded with other than blanks, or a percentage
            if [format(float(text), spec) for spec in formats] == texts:
                return float(text)
    return value


def _problem_with(
    field: re.Match[str], examples: Mapping[str, Any], markers: tuple[str, str]
) -> str | None:
    """Say what is wrong with a field's name or format, if anything is."""
    name = field[2]
    spec = field[3] or ""
    variable, _, column = name.partition(".")
    if column:
        fields = examples[variable].fields
        if column not in fields:
            hint = suggestion(column, fields) or f" Its fields are: {some_of(list(fields))}."
            return f"names no field of {variable}.{hint}"
        examples = {name: fields[column]}
    if name not in examples:
        hint = suggestion(name, examples)
        if markers == BRACES:
            cure = ", or give other markers"
        else:
            cure = ""
        return (
            f"names no variable.{hint} To keep it as it is, write {field[0].join(markers)}{cure}."
        )
    if re.search(r"[1-9]\d{4}", spec):
        return "has a width or a precision of 10,000 or more"
    try:
        format(
            0 if isinstance(examples[name], Computed) and spec.endswith("d") else examples[name],
            spec,
        )
    except ValueError as error:
        return (
            f"has a bad format ({error}). Fortran's F10.5 is 10.5f, "
            "E12.4 is 12.4E, and I5 is 5d, for a variable that is marked as an integer."
        )
    if isinstance(examples[name], float) and re.fullmatch(r"[<>^]?1?\d", spec):
        return f"needs a precision to fit, as in {spec}.4f"
    return None
