"""Several goals: a specification whose value is the first of them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cfo._problem.constraints import Constraint
from cfo._problem.expressions.nodes import Fault
from cfo._problem.expressions.parser import Vocabulary, without_blanks
from cfo._problem.outputs import VALUE, Outputs
from cfo._problem.space import Variables
from cfo._problem.specification import DIRECTIONS, SIGNS, Score, Specification
from cfo._types import Array, Terms

MOST_GOALS = 6


def parse_goals(value: Any, sign: int) -> dict[str, int]:
    """Check several goals, and map each one's expression to its sign. A list's have `sign`."""
    texts = list(value)
    if not (texts and all(isinstance(text, str) for text in texts)):
        raise TypeError(f"value must be an expression, or several, got {value!r:.200}")
    if len(texts) > MOST_GOALS:
        raise ValueError(
            f"value must have at most {MOST_GOALS} goals, got {len(texts)}. With more, nearly "
            "every run is on the front. Make constraints of some."
        )
    if len({without_blanks(text) for text in texts}) < len(texts):
        raise ValueError(f"value must have each goal once, got {texts!r:.200}")
    if not isinstance(value, Mapping):
        return {text.strip(): sign for text in texts}
    for text, word in value.items():
        if not (isinstance(word, str) and word in SIGNS):
            raise ValueError(f"value[{text!r}] must be 'minimize' or 'maximize', got {word!r}")
    return {text.strip(): SIGNS[word] for text, word in value.items()}


class TradeOff(Specification):
    """A specification with several `goals`. A run fails unless each has a finite value."""

    def __init__(
        self,
        variables: Variables,
        vocabulary: Vocabulary,
        goals: Mapping[str, int],
        constraints: Sequence[Constraint],
    ) -> None:
        self.goals = dict(goals)
        first = next(iter(goals))
        super().__init__(variables, vocabulary, first, constraints, goals[first])
        self.stated_value = self.directions

    def _interpret(self, vocabulary: Vocabulary, constraints: Sequence[Constraint]) -> None:
        super()._interpret(vocabulary, constraints)
        self._each = [
            Specification(self.variables, vocabulary, text, [], sign)
            for text, sign in self.goals.items()
        ]
        self.has_terms = True
        for goal in self._each:
            goal.warnings = self.warnings
            self.outputs |= goal.outputs
            self._constants |= goal._constants
            self.nodes += goal.nodes
            self._inputs = sorted({*self._inputs, *goal._inputs})
            self._arrays += goal._arrays

    def score_whole(self, design: Array, outputs: Outputs) -> Score:
        costs = tuple(self._cost(goal, design, outputs) for goal in self._each)
        return super().score_whole(design, outputs)._replace(costs=costs)

    def terms(self, design: Array, outputs: Outputs) -> Terms | None:
        """Compute a group of terms for each goal, whose largest entry is that goal's cost."""
        terms = super().terms(design, outputs)
        if terms is None:
            return None
        groups = []
        for goal in self._each:
            cost = self._cost(goal, design, outputs)
            own = None
            if goal.has_additive_terms:
                own = goal.terms(design, outputs)
            is_worst_case = own and len(own.groups) == 1 and not len(own.squares)
            if own and is_worst_case:
                group = own.groups[0]
            else:
                group = np.zeros(1)
            groups.append(group - group.max() + cost)
        return Terms(np.empty(0), tuple(groups), terms.limits)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"goals": self.directions}

    @property
    def directions(self) -> dict[str, str]:
        return {text: DIRECTIONS[sign] for text, sign in self.goals.items()}

    def values(self, costs: Any) -> Array:
        """Convert a row of costs for each run into the goals' own values."""
        values: Array = 0.0 - np.reshape(costs, (-1, len(self.goals))) * [*self.goals.values()]
        return values

    def _cost(self, goal: Specification, design: Array, outputs: Outputs) -> float:
        value = float(goal.score(design, outputs).value)
        if not math.isfinite(value):
            raise Fault(f"{goal.value} is {value}".replace(" nan", " NaN"))
        return -goal.sign * value


def specification_of(
    variables: Variables,
    vocabulary: Vocabulary,
    value: Any,
    constraints: Sequence[Constraint],
    sign: int,
    residuals: str | None = None,
    absolute_sigma: bool = False,
) -> Specification:
    """Make the specification for `value`, which may be one goal or several."""
    if isinstance(value, Mapping | list | tuple):
        goals = parse_goals(value, sign)
        if len(goals) > 1:
            return TradeOff(variables, vocabulary, goals, constraints)
        value, sign = goals.popitem()
    return Specification(variables, vocabulary, value, constraints, sign, residuals, absolute_sigma)


def with_directions(value: Any, signs: Mapping[str, int], usual: int) -> Any:
    """Give each goal in `value` the direction that `signs` has for it, or else the `usual` one.

    `signs` are as in `Specification.signs`. A value that names none of them is left as it is.
    """
    if isinstance(value, str):
        texts = [value]
    else:
        texts = value
    if not (isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts)):
        return value
    found = [signs.get(without_blanks(text)) for text in texts]
    if not any(found) or len(set(texts)) < len(texts):
        return value
    return {text: DIRECTIONS[sign or usual] for text, sign in zip(texts, found, strict=True)}


def sign_of(value: object, signs: Mapping[str, int], usual: int) -> int:
    """Look up the direction of one goal in `signs`, which are as in `Specification.signs`."""
    if isinstance(value, str):
        text = without_blanks(value)
    else:
        text = VALUE
    return signs.get(text, signs.get("", usual))  # an older result has not kept its goal's text
