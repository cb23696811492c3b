"""A catalogue's rows, as the model gets them and as everything else names them.

Users' pickles name this module and its classes, so they must stay where they are.
"""

from collections.abc import Iterator, Mapping
from typing import Any, Self, TypeAlias

# A number, a text, or None for a gap.
Fields: TypeAlias = Mapping[str, float | str | None]


class RowName(str):
    """The label of a row. It carries the row's `fields`, for expressions, decks and journals."""

    fields: Fields

    def __new__(cls, name: str, fields: Fields) -> Self:
        new = super().__new__(cls, name)
        new.fields = fields
        return new

    def __reduce__(self) -> tuple[type[Self], tuple[str, Fields]]:
        return type(self), (str(self), self.fields)


class Row(Mapping[str, Any]):
    """A row of a table or a data frame, which reads as `row.Ix` and as `row["Ix"]`.

    `str(row)` is its name. A gap in a column of numbers is NaN.
    """

    __slots__ = ("__dict__", "_name")
    _name: str

    def __init__(self, name: str, cells: Mapping[str, Any]) -> None:
        object.__setattr__(self, "_name", name)
        vars(self).update(cells)

    def __getitem__(self, field: str) -> Any:
        return vars(self)[field]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))

    def __getattr__(self, field: str) -> Any:
        raise AttributeError(f"a row has no field {field!r}, only {', '.join(vars(self))}")

    def __setattr__(self, field: str, value: object) -> None:
        raise AttributeError(f"a row cannot be changed, got a new value for {field!r}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Row) and repr(self) == repr(other)  # so that NaN equals NaN

    def __hash__(self) -> int:
        return hash(self._name)

    def __reduce__(self) -> tuple[type[Self], tuple[str, dict[str, Any]]]:
        return type(self), (self._name, dict(vars(self)))

    def __str__(self) -> str:
        return self._name

    def __repr__(self) -> str:
        return f"Row({self._name!r}, {vars(self)!r})"
