from dataclasses import dataclass


@dataclass(frozen=True)
class BfgsSettings:
    first_reach: float = 0.3
    curvature_share: float = 0.3  # of the least so far, for untried directions. Less overshoots.
