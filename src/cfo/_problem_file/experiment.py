"""The model of a problem file that has no command: people run it, and tell the results."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NoReturn

from cfo._errors import refusal
from cfo._problem.model import ASK_AND_TELL, Description
from cfo._problem.parsing.cases import constants_of, parse_cases
from cfo._problem.scales import Scale
from cfo._problem.statement import Statement
from cfo._problem.variables import Range, scale_of
from cfo._problem.vectors import flattened, vectors_in
from cfo._simulator.quantities import Quantities

NO_COMMAND = (
    'command is missing. Add [objective] with command = ["program", "{length}"]. '
    "To run the designs yourself, use `cfo ask` and `cfo tell`."
)
_DIGITS = 6  # which a spreadsheet saves as it got them


class Experiment:
    """A model that people run. `parts` are its outputs, cases and so on, as a `Simulator`'s."""

    def __init__(self, bounds: Mapping[str, Any], **parts: Any) -> None:
        varying = ("cases", "over_cases", "tolerances", "min_yield", "absolute_sigma")
        self._variation = Statement(**{key: parts.pop(key) for key in varying})
        vectors = vectors_in(bounds)
        bounds = flattened(bounds, vectors)
        self.names = list(
            dict.fromkeys([*bounds, *constants_of(parse_cases(self._variation.cases))])
        )
        self._bounds = bounds
        self._quantities = Quantities(self.names, vectors, **parts)
        for name, output in self._quantities.outputs.items():
            if output.definition:
                raise refusal(name, f"{name} is to be read from a program, but {NO_COMMAND}")

    def __call__(self, **variables: Any) -> NoReturn:
        raise ValueError(NO_COMMAND)

    def describe_model(self) -> Description:
        scales = {k: scale_of(one) for k, one in self._bounds.items() if isinstance(one, Range)}
        return self._quantities.described(
            variation=self._variation,
            identity=ASK_AND_TELL,
            shortening={
                name: _rounding_for(scale)
                for name, scale in scales.items()
                if scale.count == math.inf
            },
        )


def _rounding_for(scale: Scale) -> Callable[[float], float]:
    """Choose how to keep six digits: of each value, or of the range's width."""
    if scale.is_log:
        return _significant
    return partial(_to_a_share_of, scale.high - scale.low)


def _significant(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def _to_a_share_of(width: float, value: float) -> float:
    exponent = int(f"{width:e}".partition("e")[2])
    if width:
        return round(value, _DIGITS - 1 - exponent) + 0.0
    return value
