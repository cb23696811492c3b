from collections.abc import Callable
from typing import Any

from cfo._types import Array
from cfo._workers.results import Results

def call_each(
    func: Callable[..., Any],
    args: tuple[Any, ...],
    points: Array,
    results: Results,
    accept: Callable[[int, Any], None],
    accept_all: bool,
) -> None: ...
def score(values: Array, sign: int, fitness: Array, violation: Array) -> tuple[int, int, float]: ...
