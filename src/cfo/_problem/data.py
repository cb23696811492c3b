"""Tables of measurements, which expressions read as constants."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from cfo._problem.expressions.nodes import Node, Scope
from cfo._types import Array

Case = Mapping[str, Any]  # each constant's value, as a scope has it


class DataTable(NamedTuple):
    """Only the columns that are used. There is one set of them, or one for each of `cases`."""

    columns: Sequence[Mapping[str, Array]]
    cases: Sequence[Case] = ()

    def node(self, column: str, text: str) -> Node:
        if not self.cases:
            values = self.columns[0][column]
            return Node("data", (), lambda _: values, text)
        constants = list(self.cases[0])
        pairs = zip(self.cases, self.columns, strict=True)
        by_case = {tuple(case.values()): own[column] for case, own in pairs}

        def evaluate(scope: Scope) -> Array:
            if (key := tuple(scope[name] for name in constants)) not in by_case:
                raise ValueError("this run is in none of the cases")
            return by_case[key]

        return Node("data", (), evaluate, text, frozenset(constants))

    def settings(self) -> list[dict[str, Any]]:
        """For a stored format. A complex column has its real and its imaginary parts."""
        return [
            {
                name: [v.real.tolist(), v.imag.tolist()] if np.iscomplexobj(v) else v.tolist()
                for name, v in own.items()
            }
            for own in self.columns
        ]

    @classmethod
    def from_settings(cls, settings: Sequence[Mapping[str, Any]], cases: Sequence[Case]) -> Self:
        arrays = ({name: np.array(v, float) for name, v in own.items()} for own in settings)
        columns = [{k: v[0] + 1j * v[1] if v.ndim > 1 else v for k, v in a.items()} for a in arrays]
        return cls(columns, cases if len(columns) > 1 else ())


def columns_used(table: str, texts: Iterable[str]) -> list[str]:
    """As `table.column`, or as `table["any name"]`."""
    pattern = rf"""(?<![\w.]){table}\s*(?:\.\s*([^\W\d]\w*)|\[\s*(["'])(.*?)\2\s*\])"""
    found = (match[1] or match[3] for text in texts for match in re.finditer(pattern, text))
    return list(dict.fromkeys(found))
