from dataclasses import dataclass


@dataclass(frozen=True)
class CmaesSettings:
    # A larger size or sigma sees past local minima, and converges more slowly.
    wide_size: int = 4  # times the usual population
    most_doublings: int = 5
    wide_sigma: float = 0.1
    restart_sigma: float = 0.15
    nearby_size: float = 1.5
    nearby_sigmas: tuple[float, ...] = (0.04, 0.01, 0.003)
    long_descent: int = 14  # evaluations per squared variable, after which a kink is likely
    nonsmooth_sigma: float = 0.002
    rounded_sigma: float = 0.01
    multimodal_sigma: float = 0.1  # before the first basin is polished
    most_multimodal: int = 12  # variables. With more, that first look costs what it gains.
    multimodal_end: float = 0.003  # less polishes a basin that a larger population would skip
    least_spread: float = 1e-13
    has_cmaes: bool = True  # or else its turn is one run, at the centre
    # Its quadratic surrogate. More runs smooth local minima, and follow a bend later.
    lq_runs: float = 2.5  # per coefficient
    lq_share: float = 0.75  # of them that are fitted, best first
    agreement: float = 0.88  # Kendall's tau from which it ranks the rest. Less misleads.
    # With a batch size from here up, CMA-ES leads on plain problems. Below, the trust region wins.
    leading_batch: int = 8
    leading_points: float = 1.25  # per variable
    overlapped_points: float = 2.5  # where rounds overlap, which suits the trust region
    leading_sigma: float = 0.15
    free_generations: int = 6  # that a faultless surrogate ranks alone. More overshoot.
    least_foresight: float = 0.5  # Kendall's tau below which there are none
