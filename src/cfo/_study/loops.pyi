from collections.abc import Callable

from cfo._problem.native import Native
from cfo._study.stepper import Stepper
from cfo._types import Array

def score(values: Array, sign: int, fitness: Array, violation: Array) -> tuple[int, int, float]: ...
def scorer(is_double: bool) -> Callable[[Array, int, Array, Array], tuple[int, int, float]]: ...
def run_natively(
    f: Native,
    run: Stepper,
    points: Array,
    fitness: Array,
    violation: Array,
    is_undefined: Array,
    point: Array,
    free: Array,
    sign: int,
    stop: Array,
) -> tuple[int, float]: ...
