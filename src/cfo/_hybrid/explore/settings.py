from dataclasses import dataclass


@dataclass(frozen=True)
class ExploreSettings:
    # The surrogate of the whole box.
    global_lengths: tuple[float, ...] = (0.2, 0.4, 0.8)  # of its kernel
    nugget: float = 1e-3  # as a share of the kernel's variance, also in differential evolution
    look: int = 12  # samples before each descent, or a span of two if that is less
    cautious_span: int = 45  # for which they keep clear of known failures
    candidates: int = 100  # for a sample: so many anywhere, and as many around good runs
    perturbation: float = 0.2  # of those
    improvements: tuple[float, ...] = (0.1, 0.4)  # aimed at in turn. Larger ones explore more.

    # Differential evolution. More members see past local minima, and converge more slowly.
    members_span: int = 2
    members: int = 8  # besides
    trials: int = 16  # from which the surrogate picks each run
    weights: tuple[float, float] = (0.4, 1.0)  # the range of F
    crossover_rates: tuple[float, ...] = (0.1, 0.5, 0.9, 1.0)
    elite: float = 0.2  # the share of members towards which trials move
    evolution_length: float = 4.0  # of its kernel, in the members' standard deviations
    evolution_batch: int = 8

    adjusted_categories: int = 4  # neighbours from which the other variables are searched again
    tried_categories: int = 6  # of a long choice, in one turn
    neighbouring_rows: int = 2  # of a catalogue

    # Scattering over flat or failing regions.
    scatter_batch: int = 8  # at most. More keep workers busy, and overshoot the first hit.
    scatter_candidates: int = 8  # more spread more evenly
    scatter_patience: int = 5  # a span of worse points, after which the other phases go on

    # Brent-STEP: rounds without gain, and as many more at each restart. More find narrower dips.
    lines_patience: int = 30
