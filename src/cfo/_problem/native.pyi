from cfo._searches.published.stepper import Stepper
from cfo._types import Array

class Native:
    owner: object
    def __init__(
        self,
        owner: object,
        double_address: int,
        extended_address: int,
        takes_data: bool = False,
        data: int = 0,
    ) -> None: ...

def evaluate(f: Native, points: Array, values: Array) -> None: ...
def fly(
    f: Native,
    run: Stepper,
    points: Array,
    fitness: Array,
    violation: Array,
    point: Array,
    free: Array,
    sign: int,
    stop: Array,
) -> tuple[int, float]: ...
def open_capsule(capsule: object) -> tuple[int, int]: ...
