from dataclasses import dataclass


@dataclass(frozen=True)
class ExploreSettings:
    adjusted_categories: int = 4  # neighbours from which the other variables are searched again
    adjusted_neighbours: int = 3

    # Scattering over flat or failing regions.
    scatter_batch: int = 8  # at most. More keep workers busy, and overshoot the first hit.
    scatter_candidates: int = 8  # more spread more evenly
    scatter_memory: int = 100
    scatter_patience: int = 5  # a span of worse points, after which the other phases go on

    # Brent-STEP: rounds without gain. More find narrower dips.
    separable_rounds: int = 40
    lines_rounds: int = 400  # over the cubed number of variables
    most_lines_turns: int = 8
    has_cfo_step: bool = True  # or else a flight is one random point
