"""Short forms of results for a console and for a notebook, and data frames."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from pandas import DataFrame

    from cfo._types import Array

MOST_ENTRIES = 200  # of an array, for each to get a column of its own
_MOST_LINES = 8  # under one title, and rows of a table
_MOST_COLUMNS = 8
_LONGEST_LINE = 400
_LONGEST_CELL = 24
_LISTED = 6  # entries of an array
_NO_FORMULAS = "tex2jax_ignore mathjax_ignore"  # or a notebook would typeset text between two $
_LEFT = 'style="text-align: left; vertical-align: top"'


class Sections(NamedTuple):
    """Lines of text under their titles. A title without lines is left out."""

    lines: Mapping[str, Sequence[str]]

    def as_text(self) -> str:
        shown = self._shown()
        width = max(map(len, shown))
        indent = "\n" + " " * (width + 2)
        return "\n".join(f"{title:>{width}}: {indent.join(some)}" for title, some in shown.items())

    def as_html(self) -> str:
        rows = []
        for title, some in self._shown().items():
            cell = "<br>".join(map(_escaped, some))
            rows.append(f"<tr><th {_LEFT}>{_escaped(title)}</th><td {_LEFT}>{cell}</td></tr>")
        return f'<table class="{_NO_FORMULAS}">{"".join(rows)}</table>'

    def _shown(self) -> dict[str, list[str]]:
        """Clip long lines and long lists, and leave out the titles without lines."""
        shown = {}
        for title, some in self.lines.items():
            kept = [_clipped(line, _LONGEST_LINE) for line in some[:_MOST_LINES]]
            if len(some) > _MOST_LINES:
                kept[-1] = f"and {len(some) - _MOST_LINES + 1:,} more"
            if kept:
                shown[title] = kept
        return shown


class Excerpt(NamedTuple):
    """The first and last rows of some variables, and of the `values` that they gave."""

    caption: str
    variables: Mapping[str, Array]
    values: Mapping[str, Array]

    def as_text(self) -> str:
        rows = self._rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
        return "\n".join([self.caption, *lines])

    def as_html(self) -> str:
        header, *rows = self._rows()
        head = "".join(f"<th>{_escaped(cell)}</th>" for cell in header)
        lines = ("".join(f"<td>{_escaped(cell)}</td>" for cell in row) for row in rows)
        body = "".join(f"<tr>{line}</tr>" for line in lines)
        return (
            f'<div class="{_NO_FORMULAS}"><p>{_escaped(self.caption)}</p>'
            f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
        )

    def _rows(self) -> list[list[str]]:
        """Lay out the cells, with dots for the rows and columns that are left out."""
        count = len(next(iter(self.values.values())))
        places: list[int | None] = list(range(count))
        if count > _MOST_LINES:
            half = _MOST_LINES // 2
            places = [*places[:half], None, *places[-half:]]

        def cells(name: str, column: Sequence[Any] | Array) -> list[str]:
            texts = ["..." if place is None else brief(column[place]) for place in places]
            return [_clipped(text, _LONGEST_CELL) for text in (name, *texts)]

        columns = [cells("", range(count))]
        for group in (spread(self.variables), self.values):
            columns += [cells(name, group[name]) for name in list(group)[:_MOST_COLUMNS]]
            if len(group) > _MOST_COLUMNS:
                columns.append(["..."] * (len(places) + 1))
        return [list(row) for row in zip(*columns, strict=True)]


def brief(value: object, digits: int = 6) -> str:
    """Write a number, an array or a choice in a few characters."""
    if isinstance(value, np.ndarray) and value.ndim:
        entries = [brief(entry, digits) for entry in value[:_LISTED]]
        if len(value) > _LISTED:
            entries[-1] = f"... {len(value):,} in all"
        return f"[{', '.join(entries)}]"
    if isinstance(value, float | complex | np.inexact):
        return f"{value:.{digits}g}"
    return str(value)


def named(values: Mapping[str, Any]) -> list[str]:
    """Write a line for each value, with its name."""
    return [f"{name} = {brief(value)}" for name, value in values.items()]


def spread(columns: Mapping[str, Array]) -> dict[str, Array]:
    """Give each entry of an array its own column, as `gain[0]`. Long arrays stay in one."""
    found = {}
    for name, column in columns.items():
        if column.ndim == 1:
            found[name] = column
        elif column.shape[1] <= MOST_ENTRIES:
            found |= {f"{name}[{k}]": entries for k, entries in enumerate(column.T)}
        else:
            found[name] = np.fromiter(column, object, len(column))
    return found


def unused_name(name: str, taken: Iterable[str]) -> str:
    """Let a column of ours give way to the user's, by adding underscores."""
    lowered = {one.lower() for one in taken}
    while name in lowered:
        name += "_"
    return name


def require_pandas() -> None:
    from importlib.util import find_spec

    if find_spec("pandas") is None:
        raise ImportError("to_frame needs pandas: pip install pandas")


def frame_of(columns: Mapping[str, Any]) -> DataFrame:
    """Make a data frame. Extended precision becomes double, which is all that pandas supports."""
    require_pandas()
    from pandas import DataFrame

    return DataFrame({name: _as_double(column) for name, column in columns.items()})


def _as_double(column: Any) -> Any:
    is_extended = isinstance(column, np.ndarray) and column.dtype == np.longdouble
    if is_extended:
        return column.astype(float)
    return column


def _clipped(text: str, longest: int) -> str:
    """Make one printable line of at most `longest` characters."""
    line = " ".join(text.encode("utf-8", "backslashreplace").decode().splitlines())
    if len(line) <= longest:
        return line
    return f"{line[: longest - 3]}..."


def _escaped(text: str) -> str:
    import html

    return html.escape(text)
