from dataclasses import dataclass


@dataclass(frozen=True)
class CmaesSettings:
    # A larger size or sigma sees past local minima, and converges more slowly.
    restart_size: int = 4  # times the usual population
    most_doublings: int = 5
    restart_sigma: float = 0.1
    nearby_size: float = 1.5
    nearby_sigmas: tuple[float, ...] = (0.04, 0.01, 0.003)  # in turn
    hope: float = 15.0  # times the spread of its costs, by which a run may trail the best one

    # Its quadratic surrogate.
    agreement: float = 0.88  # Kendall's tau from which that ranks the rest. Less can mislead.
    free_generations: int = 6  # that a faultless one ranks alone. More save rounds, and overshoot.
    least_foresight: float = 0.5  # Kendall's tau below which there are none

    # With a batch size from here up, it makes the first descent of a plain value.
    leading_batch: int = 16
    leading_points: float = 1.25  # per variable
    leading_sigma: float = 0.75  # in first radii
