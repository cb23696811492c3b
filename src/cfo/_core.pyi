from enum import IntEnum

from cfo._types import Array

class Scheme(IntEnum):
    COORDINATE = 0
    DIRECTIONAL = 1
    TRUNCATE = 2
    REFLECT = 3

def find_leader(fitness: Array, violation: Array) -> int: ...
def weigh(fitness: Array, violation: Array, mass: Array) -> None: ...
def accelerate(
    position: Array,
    mass: Array,
    alpha: float,
    beta: float,
    acceleration: Array,
    scratch: Array,
    variant: int,
) -> None: ...
def vector_variants() -> tuple[str, ...]: ...
def scratch_size(probes: int, dims: int) -> int: ...
def retrieve(
    scheme: Scheme,
    position: Array,
    previous: Array,
    before: Array,
    acceleration: Array,
    lower: Array,
    upper: Array,
    frep: float,
    min_move: float,
) -> None: ...
def has_saturated(step_best: Array, step: int, window: int, tolerance: float) -> bool: ...
