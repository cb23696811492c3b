"""Turns text into nodes, and refuses what is not in the subset, with the place and a cure."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from typing import Any, NoReturn

import numpy as np

from cfo._checks import some_of, suggestion
from cfo._errors import refusal, with_key
from cfo._problem.catalogue import fields_in
from cfo._problem.data import DataTable
from cfo._problem.expressions import functions
from cfo._problem.expressions.functions import FUNCTIONS, LARGEST_EXPONENT, OPERATORS
from cfo._problem.expressions.nodes import ERRORS, Node, Scope, combine, diagnose, strictly
from cfo._problem.rows import RowName

CONSTANTS = {"pi": math.pi, "e": math.e}
_LONGEST = 10_000  # characters
_DEEPEST = 120
_MOST_NODES = 20_000  # with those of the named expressions that it uses
_SIGNS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**", ast.Mod: "%"},
    **{ast.FloorDiv: "//", ast.And: "and", ast.BitAnd: "and", ast.Or: "or", ast.BitOr: "or"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
}
_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    **{"==": operator.eq, "!=": operator.ne},
}
_TRUTHS = {
    "True": Node("constant", (), lambda _: 1.0, "True"),
    "False": Node("constant", (), lambda _: 0.0, "False"),
}
_OTHER_NAMES = {
    **{"ln": "log", "lg": "log10", "avg": "mean", "average": "mean", "fabs": "abs", "pow": "**"},
    **{"minimum": "min", "maximum": "max", "phase": "angle", "arg": "angle", "mag": "abs"},
    **{"trapezoid": "trapz", "all": "a comparison alone", "re": "real", "im": "imag"},
}
# What text that is not valid syntax may contain, and what to do about it.
_HINTS = {
    "[\u2264\u2265]|=[<>]": "Write <= or >=.",
    "[\u2013\u2014\u2212\u00d7\u00b7\u00b2\u00b3]": "Write -, * and ** in plain characters.",
    r"(?<![<>=!])=(?!=)": "Compare with <=, >= or ==.",
    r"&&|\|\|": "Write and, or.",
    r"[{}]": "Write names without braces.",
    r"(?<![\w.])\d+\.?\d*(?![eE][-+]?\d|[jJ]\b) ?[^\W\d]|\) *[\w(]": (
        "Write every * out, and numbers without a unit or suffix: 4.7e3, not 4.7k."
    ),
}


class NoValue(ValueError):
    """A part of an expression that depends on no run has no value, for that `cause`."""

    cause: str


class AnyLabel(tuple[str, ...]):
    """The labels of a variable of which only some values are known."""


@dataclass(frozen=True)
class Vocabulary:
    """What a name may mean.

    `variables` has the labels of each one that is text. `outputs` is None if only an evaluation
    can tell them. Then `shadows` are those known to have a constant's name. `expressions` are
    those that have been given a name, and `data` are tables.
    """

    variables: Mapping[str, Collection[str] | None]
    outputs: Collection[str] | None = None
    expressions: Mapping[str, str] = field(default_factory=dict)
    shadows: frozenset[str] = frozenset()
    data: Mapping[str, DataTable] = field(default_factory=dict)


def parse(text: Any, subject: str, vocabulary: Vocabulary) -> Node:
    """Parse an expression. `subject` is the parameter that a refusal names."""
    node = _Parser(text, subject, vocabulary, (), [0]).parse(0)
    if not node.names and vocabulary.outputs is None and (words := constants_in(text)):
        # A value or a constraint of constants alone says nothing, so these must be outputs.
        vocabulary = replace(vocabulary, shadows=words - {"pi"} or words)
        node = _Parser(text, subject, vocabulary, (), [0]).parse(0)
    return node


def constants_in(text: str) -> frozenset[str]:
    """Find which of pi and e stand in a text."""
    return frozenset(CONSTANTS).intersection(re.findall(r"(?<![\w.'\"])[^\W\d]\w*", text))


class _Parser:
    """Parses one text.

    `above` are the named expressions that it is inside of, and `size` counts the nodes of them all.
    """

    def __init__(
        self,
        text: Any,
        subject: str,
        vocabulary: Vocabulary,
        above: tuple[str, ...],
        size: list[int],
    ) -> None:
        if not isinstance(text, str) or not text.strip():
            raise with_key(
                TypeError(f"{subject} must be an expression as text, got {text!r}"), subject
            )
        if len(text) > _LONGEST:
            raise refusal(
                subject, f"{subject} must be at most {_LONGEST:,} characters, got {len(text):,}"
            )
        self._text = re.sub(r"\s", " ", text.strip().encode("utf-8", "replace").decode())
        self._subject = subject
        self._vocabulary = vocabulary
        self._above = above
        self._size = size
        self._bytes = self._text.encode()  # in which `ast` counts columns

    def parse(self, depth: int) -> Node:
        if "#" in re.sub("'[^']*'|\"[^\"]*\"", "", self._text):
            self._refuse(self._text.index("#"), "It cannot hold a comment.")
        # Two of Python's keywords are common names for quantities.
        source = re.sub(r"\b(?:l(?=ambda\b)|y(?=ield\b))", "_", self._text)
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(source, mode="eval").body
        except (RecursionError, MemoryError):
            self._refuse(0, "It is nested too deeply.")
        except (SyntaxError, ValueError) as error:
            hint = next((hint for sign, hint in _HINTS.items() if re.search(sign, source)), "")
            place = (getattr(error, "offset", 0) or len(source) + 1) - 1
            cause = getattr(error, "msg", str(error)).partition(". ")[0]
            self._refuse(place, f"{cause[:1].upper()}{cause[1:]}. {hint}".strip())
        return self._node(tree, depth)

    def _refuse(self, where: int | ast.expr, cause: str) -> NoReturn:
        raise refusal((self._subject, self._text), self._message(where, cause)) from None

    def _message(self, where: int | ast.expr, cause: str) -> str:
        """Word a refusal, with a mark under the place of the fault."""
        if isinstance(where, ast.expr):
            where = len(self._bytes[: where.col_offset].decode())
        start = max(0, where - 60)
        return (
            f"{self._subject} must be a valid expression, got {self._text[:200]!r}. At column "
            f"{where + 1}: {cause}\n    {self._text[start : start + 90]}\n"
            f"    {' ' * (where - start)}^"
        )

    def _source(self, tree: ast.expr) -> str:
        return self._bytes[tree.col_offset : tree.end_col_offset].decode()

    def _node(self, tree: ast.expr, depth: int) -> Node:
        """Build a node, and replace it by its value if it depends on no run."""
        self._size[0] += 1
        if depth > _DEEPEST or self._size[0] > _MOST_NODES:
            self._refuse(tree, "It is nested too deeply, or too large. sum([a, b, c]) is flat.")
        node = self._build(tree, partial(self._node, depth=depth + 1), depth)
        if node.names or not node.operands:
            return node
        with strictly():
            try:
                value = node.evaluate({})
            except ERRORS as error:
                cause = str(diagnose(node, {}, error))
                refused = NoValue(self._message(tree, f"{cause}."))
                refused.cause = cause
                raise with_key(refused, self._subject, self._text) from None
        return Node("constant", (), lambda _: value, node.text, kind=node.kind)

    def _build(self, tree: ast.expr, inner: Callable[[ast.expr], Node], depth: int) -> Node:
        """Build the node for one piece of Python's syntax tree. `inner` builds those below it."""

        def numbers(*trees: ast.expr) -> tuple[Node, ...]:
            return tuple(self._as("number", inner(one), one) for one in trees)

        def truths(*trees: ast.expr) -> tuple[Node, ...]:
            return tuple(self._as("truth", inner(one), one) for one in trees)

        text = self._source(tree)
        match tree:
            case ast.Constant(value=bool() | str() | None):
                if isinstance(tree.value, str):
                    label = text[1:-1]
                else:
                    label = text
                return Node("constant", (), lambda _: label, text, kind="text")
            case ast.Constant(value=int() | float() | complex()):
                return self._number(tree)
            case ast.Attribute(value=ast.Name(id=table)) if table in self._vocabulary.data:
                return self._vocabulary.data[table].node(text.partition(".")[2].strip(), text)
            case ast.Subscript(
                value=ast.Name(id=table), slice=ast.Constant(value=str() as key)
            ) if table in self._vocabulary.data:
                return self._vocabulary.data[table].node(key, text)
            case ast.Subscript(
                value=ast.Name(id=table), slice=ast.Constant(value=int() as number)
            ) if table in self._vocabulary.data and self._source(tree.slice).isdigit():
                return self._vocabulary.data[table].node(f"[{number}]", text)
            case ast.Attribute(value=owner) if self._has_fields(owner):
                return self._field(tree, inner(owner), text.rpartition(".")[2].strip())
            case ast.Subscript(value=owner, slice=ast.Constant(value=str() as key)) if (
                self._has_fields(owner)
            ):
                return self._field(tree, inner(owner), key)
            case ast.Subscript(value=ast.Name(id=name)) if self._vocabulary.variables.get(name):
                vector = inner(tree.value)
                index = inner(tree.slice)
                return combine("index", functions.pick, (vector, index), text, "text")
            case ast.Name():
                return self._name(tree, depth)
            case ast.UnaryOp(op=ast.USub()):
                return combine("negative", operator.neg, numbers(tree.operand), text, "number")
            case ast.UnaryOp(op=ast.UAdd()):
                return numbers(tree.operand)[0]
            case ast.UnaryOp():
                return combine("not", np.logical_not, truths(tree.operand), text, "truth")
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()):
                return _logical(_SIGNS[type(tree.op)], truths(tree.left, tree.right), text)
            case ast.BoolOp():
                return _logical(_SIGNS[type(tree.op)], truths(*tree.values), text)
            case ast.BinOp(op=ast.BitXor()):
                self._refuse(self._text.index("^"), "Write a power with **.")
            case ast.BinOp() if type(tree.op) in _SIGNS:
                sign = _SIGNS[type(tree.op)]
                operands = numbers(tree.left, tree.right)
                if sign == "**" and abs(operands[1].factor or 0) > LARGEST_EXPONENT:
                    self._refuse(tree.right, f"An exponent must be at most {LARGEST_EXPONENT}.")
                return combine(sign, OPERATORS[sign], operands, text, "number")
            case ast.Compare():
                return self._comparison(tree, inner)
            case ast.IfExp():
                return _conditional(*truths(tree.test), *numbers(tree.body, tree.orelse), text=text)
            case ast.Call():
                name = self._function_name(tree)
                if name == "where":
                    first = truths(tree.args[0])
                else:
                    first = numbers(tree.args[0])
                operands = first + numbers(*tree.args[1:])
                if name in ("vswr", "reflection"):
                    self._require_impedance(tree, name, first[0])
                return combine(name, FUNCTIONS[name].apply, operands, text, FUNCTIONS[name].kind)
            case ast.Attribute(attr="real" | "imag" as name):
                return combine(name, FUNCTIONS[name].apply, numbers(tree.value), text, "number")
            case ast.Attribute(attr=name) if name in CONSTANTS:
                self._refuse(tree, f"Write {name} alone.")
            case ast.Attribute(value=ast.Name(id=table), attr=name) if name[0] != "_":
                hint = suggestion(table, self._vocabulary.data)
                self._refuse(tree, f"{table} is no table in data, and no catalogue.{hint}")
            case ast.List() | ast.Tuple() if tree.elts and (depth or text.startswith("[")):
                if not text.startswith(("[", "(")):
                    self._refuse(tree, "An array takes one index.")
                return combine("list", functions.gather, numbers(*tree.elts), text, "number")
            case ast.Tuple():
                self._refuse(tree, "Use a decimal point, and give each constraint its own text.")
            case ast.Subscript():
                index = inner(tree.slice)
                return combine(
                    "index", functions.pick, (*numbers(tree.value), index), text, "number"
                )
            case ast.Slice():
                none = Node("constant", (), lambda _: None, "")
                ends = (tree.lower, tree.upper, tree.step)
                limits = tuple(none if end is None else numbers(end)[0] for end in ends)
                return combine("slice", functions.make_slice, limits, text, "number")
        self._refuse(
            tree,
            "Only numbers, names, arithmetic, comparisons, indices and functions are allowed. "
            "They work on whole arrays, with no loop.",
        )

    def _require_impedance(self, tree: ast.expr, function: str, argument: Node) -> None:
        """Refuse an S-parameter, which would pass for a very small impedance."""
        while argument.operation == "index":
            argument = argument.operands[0]
        outputs = self._vocabulary.outputs
        if argument.operation == "name" and isinstance(outputs, Mapping):
            name = min(argument.names)
            definition = getattr(outputs.get(name), "definition", outputs.get(name)) or {}
            if re.match(r"(?i)S[DCS]{0,2}\d", definition.get("key", "")):
                cure = f"For its VSWR, write (1 + abs({name})) / (1 - abs({name}))."
                self._refuse(tree, f"{function} takes an impedance, not an S-parameter. {cure}")

    def _has_fields(self, tree: ast.expr) -> bool:
        """Tell whether it is a choice from a catalogue, or a part of a vector of those."""
        if isinstance(tree, ast.Subscript):
            variable = tree.value
        else:
            variable = tree
        return bool(fields_in(self._vocabulary.variables.get(self._source(variable))))

    def _field(self, tree: ast.expr, rows: Node, field: str) -> Node:
        """Build the node that reads a field of a catalogue's rows."""
        name = self._source(tree).partition(".")[0].partition("[")[0].strip()
        labels: Any = self._vocabulary.variables[name]
        fields = fields_in(labels)
        if field not in fields:
            hint = suggestion(field, fields) or f" Its fields are: {some_of(list(fields))}."
            self._refuse(tree, f"{name} has no field {field!r}.{hint}")
        is_text = any(isinstance(label.fields[field], str) for label in labels)
        read = partial(_read_field, field, is_text)
        node = combine("field", read, (rows,), self._source(tree), "text" if is_text else "number")
        return replace(node, field=field)

    def _as(self, kind: str, node: Node, tree: ast.expr) -> Node:
        """Return a node as a number or as a truth, or refuse it if it cannot be one."""
        if node.kind == kind:
            return node
        if node.kind == "truth":
            return combine("count", functions.as_number, (node,), node.text, "number")
        if node.kind == "text":
            self._refuse(tree, f"{node.text} is text, which can only be compared with == or !=.")
        self._refuse(
            tree,
            f"{node.text} must be a comparison here, in brackets beside & or |. "
            f"For a flag, write {node.text} == True.",
        )

    def _number(self, tree: ast.Constant) -> Node:
        given: Any = tree.value
        if not abs(given) < 1e308:
            self._refuse(tree, "That number is too large.")
        if isinstance(given, complex):
            value = given
        else:
            value = float(given)
        return Node("constant", (), lambda _: value, self._source(tree))

    def _name(self, tree: ast.Name, depth: int) -> Node:
        """Build the node for a variable, an output, a named expression or a constant."""
        name = self._source(tree)
        words = self._vocabulary
        if name in words.data:
            self._refuse(tree, f"{name} is a table. Name a column, as in {name}.time.")
        if name in words.expressions:
            if name in self._above:
                self._refuse(tree, f"{name} is defined through itself.")
            inner = _Parser(words.expressions[name], name, words, (*self._above, name), self._size)
            return replace(inner.parse(depth + 2), text=name)
        if name not in words.variables and name not in (words.outputs or ()):
            if name in CONSTANTS and name not in words.shadows:
                return Node("constant", (), lambda _: CONSTANTS[name], name)
            if words.outputs is not None or name.startswith("__"):
                known = [*words.variables, *(words.outputs or ()), *words.expressions]
                hint = suggestion(name, known) or f" The names are: {some_of(known)}."
                self._refuse(tree, f"{name} is no variable or output.{hint}")
        if words.variables.get(name):
            kind = "text"
        else:
            kind = "number"
        return Node("name", (), operator.itemgetter(name), name, frozenset([name]), kind)

    def _function_name(self, tree: ast.Call) -> str:
        """Check a call's function and its number of arguments, and return its name."""
        name = self._source(tree.func)
        if name not in FUNCTIONS:
            word = name.rpartition(".")[2].lower()
            better = word if word in FUNCTIONS else _OTHER_NAMES.get(word)
            if better:
                hint = f" Write {better}."
            else:
                hint = suggestion(word, FUNCTIONS)
            self._refuse(tree, f"{name[:40]} is not one of the functions.{hint}")
        _, fewest, most, _ = FUNCTIONS[name]
        if tree.keywords or not fewest <= len(tree.args) <= most:
            if fewest == most:
                count = f"{fewest}"
            else:
                count = f"at least {fewest}"
            if fewest < most < math.inf:
                count += f" and at most {most}"
            self._refuse(tree, f"{name} takes {count} argument{'s' if most > 1 else ''}, unnamed.")
        return name

    def _comparison(self, tree: ast.Compare, inner: Callable[[ast.expr], Node]) -> Node:
        """Build a comparison. A chain becomes a node of links, which share their operands."""
        text = self._source(tree)
        trees = [tree.left, *tree.comparators]
        if any(type(op) not in _SIGNS for op in tree.ops):
            self._refuse(tree, "Compare with <, <=, >, >=, == or !=, joined by and, or.")
        sides = [inner(one) for one in trees]
        links = []
        if any(side.kind != "text" for side in sides):
            sides = [_TRUTHS.get(side.text, side) for side in sides]
        for k, op in enumerate(tree.ops):
            sign = _SIGNS[type(op)]
            pair = (sides[k], sides[k + 1])
            compare = _COMPARISONS[sign]
            if sign in ("==", "!=") and pair[0].kind == pair[1].kind == "text":
                self._check_label(*pair, trees[k + 1])
                self._check_label(*pair[::-1], trees[k])
            else:
                pair = (
                    self._as("number", pair[0], trees[k]),
                    self._as("number", pair[1], trees[k + 1]),
                )
                compare = partial(_compare_numbers, compare)
            links.append(combine(sign, compare, pair, text, "truth"))
        if len(links) == 1:
            return links[0]
        signs = {link.operation[0] for link in links}
        first = sides[0].factor
        last = sides[-1].factor
        if first is not None and last is not None and first != last:
            impossible = ">" if first < last else "<"
            if signs == {impossible}:
                self._refuse(tree, "No value lies between these limits. Are they swapped?")
        return replace(_logical("and", tuple(links), text), operation="chain")

    def _check_label(self, variable: Node, label: Node, tree: ast.expr) -> None:
        """Refuse a comparison of a choice with a text that is none of its values."""
        if variable.names and not label.names:
            if variable.field:
                source = variable.operands[0]
            else:
                source = variable
            if source.operation == "index":
                source = source.operands[0]
            labels: Any = self._vocabulary.variables[min(source.names)] or ()
            if isinstance(labels, AnyLabel):
                return
            if variable.field:
                labels = [str(row.fields[variable.field]) for row in labels]
            word = label.evaluate({})
            if word not in labels:
                hint = suggestion(word, labels)
                self._refuse(tree, f"{label.text} is no value of {variable.text}.{hint}")


def _read_field(field: str, is_text: bool, rows: object) -> Any:
    """Read a field of one row, or of an array of them. A gap among numbers is NaN."""
    if isinstance(rows, np.ndarray):
        return np.array([_read_field(field, is_text, row) for row in rows.tolist()])
    cell = None
    if isinstance(rows, RowName):
        cell = rows.fields[field]
    if is_text:
        return str(cell)
    if cell is None:
        return math.nan
    return float(cell)


def _compare_numbers(compare: Callable[[Any, Any], Any], a: object, b: object) -> Any:
    return compare(functions.real_only(a), functions.real_only(b))


def _logical(word: str, operands: tuple[Node, ...], text: str) -> Node:
    join = np.logical_and if word == "and" else np.logical_or
    return combine(word, lambda *truths: reduce(join, truths), operands, text, "truth")


def _conditional(*operands: Node, text: str) -> Node:
    """Build `a if test else b`. With a single truth, it evaluates only the branch taken."""
    test, first, second = (operand.evaluate for operand in operands)
    whole = combine("where", FUNCTIONS["where"].apply, operands, text, "number")

    def evaluate(scope: Scope) -> Any:
        truth = test(scope)
        if isinstance(truth, np.ndarray):
            return whole.evaluate(scope)
        if truth:
            return first(scope)
        return second(scope)

    return replace(whole, evaluate=evaluate)


def without_blanks(text: str) -> str:
    """Give the form in which the texts of two expressions are compared."""
    return "".join(text.split())
