"""A simulator's own specification: its outputs, named expressions, value and constraints."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cfo._errors import refusal, with_key
from cfo._problem.expressions.nodes import ERRORS, Fault, Node, diagnose, strictly
from cfo._problem.expressions.parser import AnyLabel, Vocabulary, parse
from cfo._problem.model import Description, Limits
from cfo._problem.outputs import VALUE, Outputs
from cfo._problem.problem import own_constraint
from cfo._problem.returns import Constrained
from cfo._problem.scales import Categorical, Scale
from cfo._problem.space import Variables
from cfo._problem.specification import Specification
from cfo._problem.statement import Statement
from cfo._problem.vectors import Vectors, grouped
from cfo._simulator.inputs import inside_scratch
from cfo._simulator.output import Output
from cfo._simulator.template import NAME
from cfo._text.files import find_path
from cfo._warnings import Warner


class Quantities:
    """A simulator's outputs, named expressions, value and constraints, checked."""

    def __init__(
        self,
        variables: list[str],
        vectors: Vectors,
        outputs: Any,
        expressions: Any,
        value: Any,
        constraints: Any,
        data: Any = None,
        residuals: Any = None,
    ) -> None:
        self._variables = variables
        self._vectors = dict(vectors)
        variables = [*variables, *vectors]
        self.data = _named("data", data, object, variables)
        self.residuals = residuals
        self.outputs: dict[str, Output] = _named("outputs", outputs, Output, variables)
        self.expressions: dict[str, str] = _named(
            "expressions", expressions, str, [*variables, *self.outputs]
        )
        for name, output in self.outputs.items():
            if (output.min, output.max) != (None, None):
                raise refusal(
                    name, f"{name} must have no min or max, got {output!r}. Add a constraint."
                )
        self.value: Any = value if isinstance(value, str | Mapping | list | tuple) else None
        if value is None and residuals is None and VALUE in self.expressions:
            self.value = VALUE
        if self.value is None and (value is not None or not self.outputs):
            if value is None:
                value = Output()
            if not isinstance(value, Output) or (value.min, value.max) != (None, None):
                raise refusal(
                    "value",
                    f"value must be an expression, or an Output without min and max, got {value!r}",
                )
            if VALUE in self.outputs:
                raise refusal("value", "value must be given once, got an output of that name too")
            self.outputs = {VALUE: value, **self.outputs}
        self.constraints = dict(self._parse_constraints(constraints))
        for output in self.outputs.values():
            if output.file is not None:
                inside_scratch("file", output.file)
        self._warner = Warner()
        self._nodes: dict[tuple[Any, ...], Node] = {}

    def described(self, variation: Statement, **more: Any) -> Description:
        """Describe the model, with its cases and tolerances and `more` of what it knows."""
        return Description(
            outputs={name: output.definition for name, output in self.outputs.items()},
            units={name: output.unit for name, output in self.outputs.items() if output.unit},
            statement=replace(
                variation, value=self.value, data=self.data, residuals=self.residuals
            ),
            expressions=self.expressions,
            constraints=self.constraints,
            **more,
        )

    def sources(self, name: str) -> set[str]:
        """Gather the words that a named expression is made of, through other ones too."""
        found = {name}
        waiting = [name]
        while waiting:
            words = _words_in(self.expressions.get(waiting.pop(), "")) - found
            found |= words
            waiting += words
        return found.union(*(self._vectors.get(word, ()) for word in found))

    def words_used(self) -> set[str]:
        """Gather the words of the value and the constraints, through named expressions too."""
        stated = [self.value, self.residuals, list(self.constraints.values())]
        parts = [[given] if isinstance(given, str) else given or () for given in stated]
        words = _words_in(
            " ".join(text for part in parts for text in part if isinstance(text, str))
        )
        return set[str]().union(*map(self.sources, words))

    def derive(self, name: str, values: Mapping[str, Any]) -> Any:
        """Compute a named expression. It is an integer if all that goes into it is one."""
        values = dict.fromkeys(self._variables, 0.0) | dict(
            values
        )  # with those that it does not use
        vocabulary = self._vocabulary(values)
        key = name, *map(bool, vocabulary.variables.values())
        if key not in self._nodes:
            self._nodes[key] = parse(name, name, vocabulary)
        node = self._nodes[key]
        scope = {k: float(v) if type(v) is int else v for k, v in values.items()}
        scope = grouped(scope, self._vectors)
        try:
            with strictly():
                value = node.evaluate(scope)
        except ERRORS as error:
            raise ValueError(f"{name} has no value: {diagnose(node, scope, error)}") from None
        is_whole = isinstance(value, float) and value.is_integer()
        if is_whole and self._is_of_integers(node, values):
            return int(value)
        return value

    def _is_of_integers(self, node: Node, values: Mapping[str, Any]) -> bool:
        if node.operation == "name":
            name = min(node.names)
            return all(type(values[key]) is int for key in self._vectors.get(name, [name]))
        parts = () if node.operation == "int" else node.operands
        return all(self._is_of_integers(part, values) for part in parts)

    def returned(self, values: Mapping[str, Any], outputs: Outputs) -> Any:
        """Make what a call returns: the value with its constraints, or else the outputs."""
        has_value = isinstance(self.value, str) or (self.value is None and VALUE in self.outputs)
        if self.data or self.residuals or not has_value:
            return outputs
        vocabulary = self._vocabulary(values)
        scales = {
            k: Categorical([v], [v]) if isinstance(v, str) else Scale(v, v)
            for k, v in values.items()
        }
        constraints = [own_constraint(*given, vocabulary) for given in self.constraints.items()]
        specification = Specification(
            Variables(scales, True, self._vectors), vocabulary, self.value, constraints, 1
        )
        try:
            value, rows, *_ = specification.score(
                np.array([s.low for s in scales.values()], float), outputs
            )
        except Fault as fault:
            raise ValueError(str(fault)) from None
        self._warner.pass_on(specification.warnings)
        if constraints:
            return Constrained(value, rows)
        return value

    def _vocabulary(self, values: Mapping[str, Any]) -> Vocabulary:
        labels = {
            k: AnyLabel([values[k]]) if isinstance(values[k], str) else None
            for k in self._variables
        }
        labels |= {name: labels[elements[0]] for name, elements in self._vectors.items()}
        return Vocabulary(labels, self.outputs, self.expressions)

    def _parse_constraints(self, constraints: Any) -> Iterator[tuple[str, str | Limits]]:
        """Yield each constraint by name. An `Output` among them becomes an output with limits."""
        if not isinstance(constraints, Mapping):
            if isinstance(constraints, str | Output):
                listed = [constraints]
            else:
                listed = constraints
            constraints = {
                one if isinstance(one, str) else f"constraint{k}": one
                for k, one in enumerate(listed, 1)
            }
        for name, given in constraints.items():
            if isinstance(given, str):
                yield name, given
                continue
            if not isinstance(given, Output) or (given.min, given.max) == (None, None):
                raise ValueError(
                    f"constraints must be expressions or Outputs with a min or a max, got {given!r}"
                )
            is_taken = name in (
                *self._variables,
                *self._vectors,
                *self.outputs,
                *self.expressions,
                VALUE,
            )
            if is_taken or name.startswith("("):
                output = f"output for {name}"
            else:
                output = name
            self.outputs[output] = replace(given, min=None, max=None)
            yield name, Limits(output, given.min, given.max)


def _words_in(text: str) -> set[str]:
    """Find the names in an expression, other than those of functions, fields and columns."""
    bare = re.sub("'[^']*'|\"[^\"]*\"", "", text)
    return set(re.findall(rf"(?<![\w.]){NAME.pattern}(?!\w|\s*\()", bare))


def _named(parameter: str, given: object, kind: type, taken: Collection[str]) -> dict[str, Any]:
    """Check a mapping from new names to objects of one kind."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"{parameter} must be a mapping from names, got {given!r}")
    for name, one in (given or {}).items():
        if not (isinstance(name, str) and NAME.fullmatch(name)) or name in (*taken, "here"):
            raise refusal(
                name,
                f"{name} must be a name of letters, digits and underscores that nothing else has, "
                f"got it in {parameter}",
            )
        if not isinstance(one, kind):
            if kind is str:
                what = "an expression in quotes"
            else:
                what = "a cfo.Output"
            raise with_key(TypeError(f"{name} must be {what}, got {one!r}"), name)
    return dict(given or {})


def locate_data(data: object, here: Path) -> Any:
    """Take the path of each table in `data` from the folder `here`."""
    if isinstance(data, Mapping):
        return {name: locate_data(source, here) for name, source in data.items()}
    if isinstance(data, str | os.PathLike):
        return find_path(here, os.fspath(data).replace("{here}", str(here)))
    return data
