"""Finds a column by its name in a table's header."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

from cfo._checks import suggestion
from cfo._errors import refusal
from cfo._text.cells import is_unit
from cfo._text.files import printable
from cfo._text.tokens import Ambiguous

_CODE_PAGES = ("cp1252", "cp850", "cp1250", "cp1251", "mac_roman", "cp932", "gbk")
_BRACKETED_UNIT = re.compile(r"(?<=\S)(?:\s+[(\[]|[(\[](?![\d,\s]*[)\]]$))[^()\[\]]*[)\]]$")

MISSING_COLUMN = "(missing column)"  # in an error's key, before that column's name


class Header:
    """A table's column names.

    A name matches as it is, else in any case, else with a unit after it.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)

    def __contains__(self, name: str) -> bool:
        """Tell whether a column has this name. An array counts by its first entry, `name[0]`."""
        return bool(self._matches(name) or self._matches(f"{name}[0]"))

    def find(self, name: str) -> int | None:
        found = self._matches(name)
        if len(found) > 1:
            raise Ambiguous(
                f"the columns {found[0] + 1} and {found[1] + 1} are both called {name!r}"
            )
        if not found:
            return None
        return found[0]

    def has_exactly(self, name: str) -> bool:
        return name in self._exact

    def missing(self, wanted: Sequence[str], advice: str = "") -> ValueError:
        """Make the error for wanted names that it lacks. Its key has the first of them."""
        missing = [name for name in wanted if name not in self]
        taken = {place for name in wanted for place in self._matches(name)}
        others = [name for k, name in enumerate(self.names) if name and k not in taken]
        hint = suggestion(missing[0], others)
        if column_number(missing[0]) is not None:
            hint = f" The columns are numbered from 1 to {len(self.names)}."
        if f"{missing[0]}[1]" in self:
            hint = f" An array's first entry is {missing[0]}[0]."
        text = printable(
            f"there is no column {', '.join(map(repr, missing[:30]))} among "
            f"{', '.join(self.names[:30])[:300] or 'none'}.{hint}"
        )
        return refusal((MISSING_COLUMN, missing[0]), text.rstrip(".") + advice)

    def _matches(self, name: str) -> list[int]:
        key = folded(name)
        number = column_number(name)
        if number is not None and name not in self._exact:
            if 0 < number <= len(self.names):
                return [number - 1]
            return []
        return self._exact.get(name) or self._folded.get(key) or self._bare.get(key) or []

    @cached_property
    def _exact(self) -> dict[str, list[int]]:
        return _places([name] for name in self.names)

    @cached_property
    def _folded(self) -> dict[str, list[int]]:
        return _places(map(folded, spellings(name)) for name in self.names)

    @cached_property
    def _bare(self) -> dict[str, list[int]]:
        return _places(map(folded, spellings(without_unit(name))) for name in self.names)


def column_number(name: str) -> int | None:
    """Read a name such as `[2]`, which stands for the second column."""
    if not re.fullmatch(r"\[\d{1,9}\]", name):
        return None
    return int(name[1:-1])


def find_label(cell: str, labels: Sequence[str]) -> int | None:
    """Find the label that a cell names, as it is or else in another letter case."""
    if cell in labels:
        return labels.index(cell)
    words = {word.strip().removeprefix("'").casefold() for word in spellings(cell)}
    found = [k for k, label in enumerate(labels) if folded(label) in words]
    if len(found) != 1:
        return None
    return found[0]


def spellings(cell: str) -> list[str]:
    """List what a cell may say in the usual code pages, to be matched against known words."""
    if cell.isascii() or cell == printable(cell):
        return [cell]
    data = cell.encode("utf-8", "surrogateescape")
    return [data.decode(page, "replace") for page in _CODE_PAGES]


def without_unit(name: str) -> str:
    """Take the unit off a name. After a slash it must be a known one, since `lift/drag` is none."""
    quantity, slash, unit = name.partition("/")
    if slash and is_unit(unit.strip()) and not re.search(r"[(\[]", quantity):
        return quantity
    return _BRACKETED_UNIT.sub("", name)


def _places(keys_by_column: Iterable[Iterable[str]]) -> dict[str, list[int]]:
    places = defaultdict(list)
    for place, keys in enumerate(keys_by_column):
        for key in set(keys):
            places[key].append(place)
    return places


def folded(text: str) -> str:
    return " ".join(text.casefold().split())
