from dataclasses import dataclass


@dataclass(frozen=True)
class ToleranceSettings:
    # Lengths are in tolerances. For a variable without one, this share of the box counts as such.
    free_scale: float = 0.03

    # How long the search goes on between two samplings. Longer stages converge, on older margins.
    stage_span: int = 6
    stage_growth: float = 1.2
    stage_patience: int = 2  # a span in which the incumbent has stood still
    trusted: float = 0.2  # how far a sampling holds, for the answer and for the incumbent
    settled: float = 0.03  # standard deviations, by which a sampling may still change the margin
    visits: int = 8  # of one design, if it never settles

    coarse: float = 0.9  # steps from which each limit's own margin guides the search better
    parts_span: float = 1.5  # built parts in a sampling. More cost runs, and follow curved limits.
    fitted_span: int = 24  # runs in one surrogate
