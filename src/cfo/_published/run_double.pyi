from cfo._published.rules import Rules
from cfo._study.stepper import Stepper
from cfo._types import Array

class SweepRun(Stepper):
    points: Array
    fitness: Array
    violation: Array
    is_undefined: Array
    best_point: Array
    trajectory: list[Array] | None
    recorded: int
    evaluations: int
    best_step: int
    best_probe: int
    saturated: bool
    def __init__(self, rules: Rules, lower: Array, upper: Array, probes: Array) -> None: ...
    def progress(self) -> tuple[Array, Array]: ...
    def history(self) -> dict[str, Array]: ...
