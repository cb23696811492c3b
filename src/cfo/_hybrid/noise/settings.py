from dataclasses import dataclass


@dataclass(frozen=True)
class NoiseSettings:
    # Noise. More repeats report a surer mean, and leave fewer runs for the search.
    repeats: int = 3  # of a challenger
    repeat_share: float = 0.05  # of all runs so far, in its place, if the constraints are noisy
    most_repeats: int = 30
    confidence: float = 2.5  # standard errors, to keep a limit or reach a target
    aim: float = 0.7  # further ones by which steps stay inside. With less, challengers fall short.
    race_gap: int = 10  # runs between challengers, at least
    race_share: float = 0.15  # or this share of all runs so far
    longest_race_gap: int = 200
    pooled_designs: int = 6  # from whose repeats the noise is estimated
    own_error: int = 7  # runs, above which a design's own scatter gives its error
    # Leads in standard errors. Larger ones are fooled less often, and follow progress later.
    clear_lead: float = 4.0  # for a single run to win
    challenger_lead: float = 0.5
