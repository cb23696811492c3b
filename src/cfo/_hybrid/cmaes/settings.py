from dataclasses import dataclass


@dataclass(frozen=True)
class CmaesSettings:
    # A larger size or sigma sees past local minima, and converges more slowly.
    restart_size: int = 3  # times the usual population
    most_doublings: int = 5
    restart_sigma: float = 0.1
