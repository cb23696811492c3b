"""The value and the constraints: what turns a run's outputs into a score."""

import cmath
import math
from collections.abc import Callable, Container, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cfo._checks import some_of, suggestion
from cfo._errors import refusal
from cfo._problem.catalogue import fields_in
from cfo._problem.constraints import DESIGN, Band, Constraint, Inequality, Measurement
from cfo._problem.expressions import curves
from cfo._problem.expressions.forms import form_of_cost
from cfo._problem.expressions.functions import as_number
from cfo._problem.expressions.nodes import ERRORS, Fault, Mistake, Node, Scope, diagnose, strictly
from cfo._problem.expressions.parser import Vocabulary, constants_in, parse, without_blanks
from cfo._problem.expressions.totals import totals_in
from cfo._problem.outputs import CONSTRAINED, EXCESS, VALUE, Outputs, is_public
from cfo._problem.returns import describe
from cfo._problem.space import Variables
from cfo._problem.vectors import as_array
from cfo._result import Margin
from cfo._types import Array, Terms
from cfo._warnings import PendingWarning

DIRECTIONS = {1: "maximize", -1: "minimize"}  # by sign
SIGNS = {word: sign for sign, word in DIRECTIONS.items()}
ARRAY = "x"  # in expressions, all variables that have no names of their own
_ACTIVE = 0.005  # the share of its scale within which a constraint counts as active
_MOST_TURN = 25  # degrees between two points of a complex curve, which lose 2.4% halfway
_NULL_DEPTH = 40.0  # below the other terms, for one that is a perfect null in decibels
_RETURNED = Band("constraints", CONSTRAINED, -np.inf, 0)
_STORED = Band("constraints", EXCESS, -np.inf, 0)


class Score(NamedTuple):
    """A run's value, and the `rows` of its constraints, which hold at or below zero.

    `sizes` are the numbers of rows that the constraints gave, in order.

    With several goals it has the `costs` of each: its value, negated if it is maximized.
    """

    value: Any
    rows: Array
    sizes: tuple[int, ...]
    costs: tuple[float, ...] = ()


def vocabulary_of(
    variables: Variables, outputs: Any = None, expressions: Mapping[str, str] | None = None
) -> Vocabulary:
    """Collect the names that expressions may use."""
    labels = {n: scale.labels for n, scale in zip(variables.names, variables.scales, strict=True)}
    labels |= {name: labels[elements[0]] for name, elements in variables.vectors.items()}
    if not variables.is_named:
        labels.setdefault(ARRAY, None)
    return Vocabulary(labels, outputs, expressions or {})


def inequality(name: str, text: Any, subject: str, vocabulary: Vocabulary) -> Inequality:
    """Parse a constraint's expression, and refuse one that compares nothing."""
    node = parse(text, subject, vocabulary)
    if node.kind != "truth" or not node.names:
        raise refusal(
            subject,
            f"{subject} must compare variables or outputs with something, as in "
            f"'stress <= 150' or 'converged == True', got {text!r}",
        )
    return Inequality(name, text.strip(), node, node.names <= vocabulary.variables.keys())


class Specification:
    """The value and the constraints, which turn a run's outputs into a score.

    `value` is an expression, or None for the output of that name. Fitness is `sign * value`.

    With `residuals`, the value is their sum of squares. With `absolute_sigma`, they are in standard
    deviations. `outputs` are the names that a run must have to be scored.
    """

    goals: Mapping[str, int] = {}  # each one's sign, if there are several

    def __init__(
        self,
        variables: Variables,
        vocabulary: Vocabulary,
        value: str | None,
        constraints: Sequence[Constraint],
        sign: int,
        residuals: str | None = None,
        absolute_sigma: bool = False,
    ) -> None:
        self.stated_residuals = residuals
        self.absolute_sigma = absolute_sigma
        self.stated_value: str | dict[str, str] | None = value
        if residuals is not None:
            if not parse(residuals, "residuals", vocabulary).names:
                raise refusal(
                    "residuals", f"residuals must depend on outputs or variables, got {residuals!r}"
                )
            value = f"sum(abs({residuals})**2)"
        self.variables = variables
        self.value = value
        self.sign = sign
        self.warnings: list[PendingWarning] = []  # about scores, for a fit to warn of
        self.near_miss: tuple[str, Array] | None = None  # a design that rounding alone forbids
        self._interpret(vocabulary, constraints)

    @property
    def signs(self) -> dict[str, int]:
        """The sign of each goal, or of the one value, by its text without blanks."""
        goals = self.goals or {self.value or VALUE: self.sign}
        return {without_blanks(text): sign for text, sign in goals.items()}

    @property
    def names(self) -> frozenset[str]:
        """Those of the variables and outputs in its expressions."""
        return frozenset[str]().union(*(node.names for node in self.nodes))

    def note_output_names(self, outputs: Container[str]) -> None:
        """Let an output called e or pi take the place of that constant, as a simulator's does."""
        if not self._constants:
            return
        shadows = {name for name in self._constants if name in outputs}
        if shadows:
            words = replace(self.vocabulary, shadows=self.vocabulary.shadows | shadows)
            constraints = [
                inequality(c.name, c.text, c.name, words) if isinstance(c, Inequality) else c
                for c in self.constraints
            ]
            self._interpret(words, constraints)

    def _interpret(self, vocabulary: Vocabulary, constraints: Sequence[Constraint]) -> None:
        """Parse the expressions, and work out once all that scoring a run needs."""
        variables = self.variables
        value = self.value
        sign = self.sign
        self.vocabulary = vocabulary
        self.constraints = constraints
        if value is None:
            self._node = None
        else:
            self._node = parse(value, "value", vocabulary)
        self.residuals = None
        if self.stated_residuals:
            self.residuals = parse(self.stated_residuals, "", vocabulary)
        self._expressions = {name: parse(name, name, vocabulary) for name in vocabulary.expressions}
        if self._node and (self._node.kind != "number" or not self._node.names):
            is_number = self._node.kind == "number"
            cure = "e and pi are constants" if is_number else "A comparison belongs in constraints"
            raise refusal(
                ("value", str(value)),
                f"value must be a number that depends on outputs or variables, got {value!r}. "
                f"{cure}.",
            )
        self.is_plain = self._node is None and not constraints
        written = [c.sides for c in constraints if isinstance(c, Inequality)]
        self._sizes = tuple(map(len, written))
        self._sides: list[Callable[[Scope], Any]] | None = None
        if len(written) == len(constraints):
            self._sides = [side.excess for sides in written for side in sides]
        stepped = {
            n for n, s in zip(variables.names, variables.scales, strict=True) if s.count < math.inf
        }
        self._on_grid = [c for c in constraints if isinstance(c, Inequality) and c.names <= stepped]
        self.checked_first = [c for c in constraints if c.is_checked_first]
        names = frozenset([VALUE])
        if self._node:
            names = self._node.names
        names = names.union(*(constraint.names for constraint in constraints))
        self.outputs = frozenset(names - {*vocabulary.variables, DESIGN})
        if self._node is None:
            self.outputs |= {VALUE}
        nodes = [self._node, *(c.node for c in constraints if isinstance(c, Inequality))]
        self.nodes = [node for node in nodes if node]
        self._totals = [total for node in self.nodes for total in totals_in(node)]
        self._curves = [
            part for node in self.nodes for part in node.parts() if part.operation == "interp"
        ]
        self._constants = set[str]()
        if vocabulary.outputs is None:
            texts = [value or "", *(c.text for c in constraints if isinstance(c, Inequality))]
            self._constants = set(constants_in(" ".join(texts))) - {*vocabulary.variables}
            self._constants -= vocabulary.shadows
        names = names.union(*(node.names for node in self._expressions.values()))
        self._inputs = [(name, k) for k, name in enumerate(variables.names) if name in names]
        if variables.is_named:
            arrays = {}
        else:
            arrays = {ARRAY: variables.names}
        self._arrays = [
            (name, [variables.names.index(element) for element in elements])
            for name, elements in (arrays | variables.vectors).items()
            if name in names and name not in variables.names
        ]
        # Of logarithmic variables, outputs are often products of powers.
        self._is_relative = any(
            scale.is_log and scale.low < scale.high for scale in variables.scales
        )
        form = None
        if self._node is not None:
            form = form_of_cost(self._node, -sign, self._is_relative)
        if form is None or form.is_plain:
            self._form = None
        else:
            self._form = form
        self.has_additive_terms = self._form is not None and self._form.is_exact
        sides = [side for some in written for side in some]
        if self._is_relative:
            have_limits_terms = any(side.logarithmic_terms or side.scale for side in sides)
        else:
            have_limits_terms = any(side.terms for side in sides)
        self.has_terms = self._form is not None or have_limits_terms

    def lacks(self, outputs: Outputs) -> bool:
        """Tell whether a run lacks an output that scoring needs."""
        if EXCESS in outputs:
            wanted = self.outputs & {VALUE}
        else:
            wanted = self.outputs
        return not wanted <= outputs.keys()

    def excess_before(self, design: Array) -> Array:
        """Compute the rows of the constraints that are checked first. NaN is no value."""
        scope = self.scope(design, {})
        parts = []
        with strictly():
            for constraint in self.checked_first:
                try:
                    rows = constraint.excess(scope)
                    parts += rows
                    if self.near_miss is None and constraint in self._on_grid:
                        self._note_near_miss(constraint, rows, scope)
                except Mistake as mistake:
                    raise ValueError(f"{constraint.text} cannot be computed: {mistake}") from None
                except Fault:
                    parts += [math.nan] * len(getattr(constraint, "sides", ()))
        return _flatten(parts)

    def first_violated(self, design: Array) -> Margin | None:
        """Find a constraint that is checked first, and that the design violates."""
        if not self.checked_first or (self.excess_before(design) <= 0).all():
            return None
        return next((one for one in self.margins(design, {}, {}) if not one.margin >= 0), None)

    def score(self, design: Array, outputs: Outputs) -> Score:
        """Score a run. Raises `Fault` if it has no score."""
        self.note_output_names(outputs)
        if self.lacks(outputs):
            raise self._missing(outputs)
        with strictly():
            return self.score_whole(design, outputs)

    def score_whole(self, design: Array, outputs: Outputs) -> Score:
        """Score a run that lacks no output. Call it within `strictly`, which may span many runs."""
        scope = self.scope(design, outputs)
        if self._totals:
            self._check_totals(scope)
        if self._curves:
            self._check_curves(scope)
        value = self._value(scope, outputs)
        if self._sides is not None and (rows := self._single_rows(scope)) is not None:
            return Score(value, np.array(rows), self._sizes)
        parts = [self._excess(constraint, scope) for constraint in self.applying(outputs)]
        flat = [part for some in parts for part in some]
        if set(map(type, flat)) <= {float}:
            return Score(value, np.array(flat), tuple(map(len, parts)))
        return Score(value, np.hstack(flat), tuple(sum(map(np.size, some)) for some in parts))

    def check_names(self, design: Array, outputs: Outputs) -> None:
        """Raise `Mistake` if a name in an expression means both a variable and an output."""
        if self.vocabulary.outputs is not None:  # which have been told apart already
            return
        meanings = self.scope(design, {})
        for name in sorted({name for node in self.nodes for name in node.names}):
            if name in meanings and name in outputs and np.any(outputs[name] != meanings[name]):
                raise Mistake(f"{name} names an output and a variable. Rename one")

    def terms(self, design: Array, outputs: Outputs) -> Terms | None:
        """Compute the terms behind a run's score, or None if it has none."""
        scope = self.scope(design, outputs)
        try:
            with strictly():
                if self._form:
                    squares, groups = self._form.evaluate(scope)
                else:
                    squares = np.empty(0)
                    groups = ()
                rows = [
                    term
                    for c in self.applying(outputs)
                    for term in c.terms(scope, self._is_relative)
                ]
        except (*ERRORS, KeyError, Fault):
            return None
        return Terms(squares, tuple(map(_without_nulls, groups)), _without_nulls(_flatten(rows)))

    def margins(
        self, design: Array, outputs: Outputs, reaches: Mapping[str, float]
    ) -> list[Margin]:
        """Give each constraint's margin. Without outputs, only of those that are checked first.

        `reaches` has the largest size that each one's rows have had in the search.
        """
        scope = self.scope(design, outputs)
        if outputs:
            applying = self.applying(outputs)
        else:
            applying = self.checked_first
        return [self._margin(one, scope, reaches.get(one.name, 0.0)) for one in applying]

    def by_constraint(self, numbers: Sequence[float]) -> dict[str, float]:
        """Name numbers of which a score has one for each constraint."""
        names = [one.name for one in (*self.constraints, _RETURNED)]
        return dict(zip(names, numbers, strict=False))

    @property
    def has_functions_checked_first(self) -> bool:
        """Whether a constraint is a function whose values are not stored with the runs."""
        bands = [one for one in self.checked_first if isinstance(one, Band)]
        return any(isinstance(band.source, Measurement) for band in bands)

    def parse(self, text: str) -> Node:
        return parse(text, "an expression", self.vocabulary)

    def residuals_at(self, design: Array, outputs: Outputs) -> Array:
        """Compute the residuals of a run that has a score. A complex one counts as two."""
        assert self.residuals is not None
        found = np.ravel(self.residuals.evaluate(self.scope(design, outputs)))
        if np.iscomplexobj(found):
            return np.concatenate([found.real, found.imag])
        return found

    def with_expressions(self, design: Array, outputs: Outputs) -> Outputs:
        """Add to a run's outputs each named expression that has a number there."""
        if not (self._expressions and outputs):
            return outputs
        scope = self.scope(design, outputs)
        found = dict(outputs)
        with strictly():
            for name, node in self._expressions.items():
                if node.kind != "text" and name not in outputs:
                    with suppress(*ERRORS, KeyError):
                        value = node.evaluate(scope)
                        if node.kind == "truth":
                            found[name] = as_number(value)
                        else:
                            found[name] = value
        return found

    def settings(self) -> dict[str, Any]:
        """Describe it for a stored format. `Problem.from_record` reads that."""
        data = self.vocabulary.data
        settings: dict[str, Any] = {
            "goal": DIRECTIONS[self.sign],
            "variables": self.variables.settings(),
            "value": self.value,
            "constraints": [constraint.settings() for constraint in self.constraints],
            "expressions": dict(self.vocabulary.expressions),
        }
        if self.stated_residuals:
            settings["residuals"] = self.stated_residuals
        if self.absolute_sigma:
            settings["absolute_sigma"] = True
        if data:
            settings["data"] = {name: table.settings() for name, table in data.items()}
        return settings

    def _note_near_miss(self, constraint: Constraint, rows: list[Any], scope: Scope) -> None:
        """Note a design that rounding alone forbids, as 0.1 + 0.2 <= 0.3 does.

        A tie in a strict inequality has a far smaller excess, and does not count.
        """
        values = [scope[name] for name in constraint.names]
        size = max((abs(value) for value in values if type(value) is float), default=0)
        if 1e-300 < np.hstack(rows).max() < 1e-14 * size:
            self.near_miss = constraint.text, scope[DESIGN].copy()

    def _check_totals(self, scope: Scope) -> None:
        """Warn once of each sum that has no values."""
        for total in self._totals:
            if total.is_empty(scope):
                where = self.variables.show(scope[DESIGN])
                text = (
                    f"{total.text} has no values at {where}, and so is 0, which may win. If a "
                    "curve has ended early there, constrain its end, as in max(t) >= 1."
                )
                self.warnings.append(PendingWarning(total.text, text))
                self._totals = [other for other in self._totals if other is not total]

    def _check_curves(self, scope: Scope) -> None:
        """Warn of a complex curve that is too coarse for straight lines between its points."""
        for node in self._curves:
            with suppress(*ERRORS):  # which the scoring reports
                at, grid, values = (operand.evaluate(scope) for operand in node.operands)
                turn = None
                if np.iscomplexobj(values):
                    turn = curves.turn_per_step(at, grid, values)
                if turn is None or turn > _MOST_TURN:
                    self._curves = [other for other in self._curves if other is not node]
                if turn is not None and turn > _MOST_TURN:
                    text = (
                        f"In {node.text}, the phase turns by about {turn:.0f} degrees a step. "
                        "Straight lines between such points make the magnitude too small. Use a "
                        "finer grid, or interpolate abs(...) and unwrap(angle(...)) apart."
                    )
                    self.warnings.append(PendingWarning(node.text, text))

    def applying(self, outputs: Outputs) -> Sequence[Constraint]:
        """List the constraints on a run, with any that the model returned."""
        if EXCESS in outputs:
            return [_STORED]
        if CONSTRAINED in outputs:
            return [*self.constraints, _RETURNED]
        return self.constraints

    def scope(self, design: Array, outputs: Outputs) -> dict[str, Any]:
        """Map each name that expressions use to its value at a run."""
        scope = {**outputs, DESIGN: design}
        if isinstance(scope.get(VALUE), np.floating):
            scope[VALUE] = float(scope[VALUE])
        if self._inputs:
            values = design.astype(float, copy=False).tolist()
            scales = self.variables.scales
            for name, k in self._inputs:
                labels = scales[k].labels
                value = values[k]
                if labels and value == value:
                    scope[name] = labels[int(value)]
                else:
                    scope[name] = value
        for name, columns in self._arrays:
            scope[name] = design[columns].astype(float, copy=False)
            labels = self.variables.scales[columns[0]].labels
            if labels and name in self.variables.vectors and not np.isnan(scope[name]).any():
                scope[name] = as_array([labels[int(place)] for place in scope[name]])
        return scope

    def _value(self, scope: Scope, outputs: Outputs) -> Any:
        """Compute the value, and raise `Fault` unless it is one real number."""
        if self._node is None:
            value = outputs[VALUE]
        else:
            if _has_gap(self._node.names, scope):
                raise Fault(f"{self.value} has no value, since an output in it is NaN or missing")
            try:
                value = self._node.evaluate(scope)
            except ERRORS as error:
                raise diagnose(self._node, scope, error) from None
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if isinstance(value, np.ndarray | complex):
            if np.iscomplexobj(value):
                cure = "abs() or real()"
            else:
                cure = "max(), sum() or an index"
            raise Mistake(
                f"value must be one real number, got {describe(value)} from "
                f"{self.value or VALUE}. Take {cure} of it"
            )
        if self.residuals and not (value or np.size(self.residuals.evaluate(scope))):
            raise Mistake(f"residuals must have values, got none from {self.stated_residuals}")
        if value != value and (gap := self._first_gap()):
            raise Fault(f"{self.value} is NaN. The cause may be that {gap}")
        if self._node is not None and math.isinf(value) and not _may_be_infinite(self._node):
            used = (outputs[name] for name in self._node.names & self.outputs)
            if all(np.isfinite(output).all() for output in used):
                raise Fault(f"{self.value} overflows")
        return value

    def _first_gap(self) -> str | None:
        gaps = (table.first_gap() for table in self.vocabulary.data.values())
        return next(filter(None, gaps), None)

    def _single_rows(self, scope: Scope) -> list[float] | None:
        """Compute the rows by a short cut, while each limit is on one number. Else None."""
        if CONSTRAINED in scope or EXCESS in scope:
            return None
        try:
            rows = [excess(scope) for excess in self._sides or ()]
        except ERRORS:
            return None
        if set(map(type, rows)) <= {float}:
            if _has_gap(self.outputs, scope):
                return None
            return rows
        self._sides = None
        return None

    def _excess(self, constraint: Constraint, scope: Scope) -> list[Any]:
        """Compute a constraint's rows. They are NaN if an output in it is missing."""
        if not isinstance(constraint, Inequality):
            return constraint.excess(scope)
        if _has_gap(constraint.names, scope):
            return [math.nan] * len(constraint.sides)
        parts = constraint.excess(scope)
        if any(type(part) is not float and not np.size(part) for part in parts):
            raise Fault(f"{constraint.text} has no values to compare")
        return parts

    def _margin(self, constraint: Constraint, scope: Scope, reach: float) -> Margin:
        """Find a constraint's tightest entry, and whether it is active."""
        worst: list[tuple[float, float, float]] = []  # of each side: excess, measure and limit
        try:
            with strictly():
                parts = self._excess(constraint, scope)
                for part, reading in zip(parts, constraint.readings(scope), strict=True):
                    columns = [np.ravel(column) for column in np.broadcast_arrays(part, *reading)]
                    if len(columns[0]):
                        row = np.argmax(columns[0])
                        worst.append(tuple(float(column[row]) for column in columns))  # type: ignore[arg-type]
        except (*ERRORS, Fault):
            worst = []
        if not worst:
            return Margin(constraint.name, constraint.text, math.nan, math.nan, False)
        excess, measured, limit = worst[np.argmax([side[0] for side in worst])]
        scale = abs(limit) or reach
        if len(worst) == 2:
            width = abs(worst[0][2] - worst[1][2])  # of the band between two limits
            if width > 1e-5 * scale:
                scale = min(scale, width)
        is_active = 0 <= -excess <= _ACTIVE * scale and not math.isnan(limit)
        return Margin(constraint.name, constraint.text, measured, 0.0 - excess, is_active)

    def _missing(self, outputs: Outputs) -> Fault:
        """Make the fault that names an output which the run lacks."""
        found = [name for name in outputs if is_public(name)]
        if found == [VALUE] and np.ndim(outputs[VALUE]) == 0 and not cmath.isfinite(outputs[VALUE]):
            return Fault(f"func returned {outputs[VALUE]}".replace("nan", "NaN"))
        name = min(self.outputs - outputs.keys())
        listed = some_of(found) or "none"
        if name == VALUE and self.value is None:
            return Mistake(
                f"value must say what to optimize, as in value={(found or ['mass'])[0]!r}, since "
                f"func returned named outputs ({listed}), got None"
            )
        texts = [c.text for c in self.constraints if name in c.names]
        if self._node and name in self._node.names:
            text = self.value
        else:
            text = texts[0]
        hint = suggestion(name, [*found, *self.variables.keywords])
        for variable, scale in zip(self.variables.names, self.variables.scales, strict=True):
            if name in fields_in(scale.labels):
                hint = f" For the field of a catalogue, write {variable}.{name}."
        message = f"{name}, in {text!r}, is no variable and none of the outputs ({listed}).{hint}"
        return Mistake(message.rstrip("."))


def _may_be_infinite(node: Node) -> bool:
    """Tell whether an infinite value may come from a perfect null or a total reflection."""
    return any(part.operation in ("db", "log10", "vswr") for part in node.parts())


def _without_nulls(terms: Array) -> Array:
    """Put a number in place of minus infinity, which no surrogate could follow."""
    if not len(terms) or terms.min() != -np.inf:
        return terms
    finite = terms[np.isfinite(terms)]
    return np.where(terms == -np.inf, finite.min(initial=0) - _NULL_DEPTH, terms)


def _has_gap(names: frozenset[str], scope: Scope) -> bool:
    """Tell whether one of these outputs is missing, which NaN stands for."""
    for name in names:
        value = scope[name]
        if type(value) is float and value != value:
            return True
    return False


def _flatten(parts: list[Any]) -> Array:
    if set(map(type, parts)) <= {float}:
        return np.array(parts)
    return np.hstack(parts)
