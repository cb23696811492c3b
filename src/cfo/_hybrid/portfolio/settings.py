from dataclasses import dataclass
from typing import TypeAlias

# A number for each stage: surrogate, evolution, adaptation and contest.
Shares: TypeAlias = tuple[float, float, float, float]
NO_SHARES: Shares = (0.0, 0.0, 0.0, 0.0)


@dataclass(frozen=True)
class PortfolioSettings:
    # The trust radius. A larger one skips small basins, and needs more steps to close in.
    first_radius: float = 0.2
    later_radius: float = 0.15  # in a new basin
    small_radius: float = 0.04  # from a known run, a neighbour, or another method's best
    least_radius: float = 1e-8

    at_rest: float = 1e-3  # a known step this short marks a former answer
    crowded: float = 0.01  # known runs this close count as one. More loses detail.
    opening: float = 0.5  # results per pending design, before the first phase starts from the best

    # How long the trust region leads. It needs fewer runs than differences do, in few variables.
    leading_span: int = 15
    few_dims: int = 10  # above which that span shrinks, to nothing at twice as many
    long_fit: int = 120  # a span, after which it leads no more, since it takes more time
    wide_rounds: int = 28  # in its place, in wide rounds
    overlapped_rounds: int = 100  # the same where rounds overlap, since differences must wait
    surrogate_span: int = 60  # where differences are no alternative
    adjusting_span: int = 3  # from another category, before that must show that it may win

    # Points in one round of the trust region. More keep workers busy, and each tells less.
    variables_per_point: int = 5
    constrained_variables_per_point: int = 6
    serial_dims: int = 7  # up to which the first steps come singly
    serial_span: int = 18
    widest_surrogate: int = 4  # per variable, with a batch size. Other lanes get the rest.
    wide: int = 4  # points, from which a round counts as wide

    # When a descent stops.
    window: int = 2  # the span of runs by which a descent is judged
    same_basin: float = 0.03
    digits: float = 0.01  # the spread, over the cost's scale, at which a descent is paused
    descent_hope: float = 300.0  # times that spread, by which a late descent must trail as well

    # The methods' shares of the runs. One that has none in any stage gets no turn at all.
    global_shares: Shares = (1.0, 0.15, 0.1, 0.1)
    lines_shares: Shares = (1.0, 2.0, 1.0, 1.0)
    evolution_shares: Shares = (0.0, 1.5, 0.1, 0.1)
    cmaes_shares: Shares = (0.0, 0.0, 2.0, 1.0)
    restart_shares: Shares = (0.0, 0.0, 0.15, 0.8)
    smooth_shares: Shares = (0.0, 0.0, 1.5, 2.0)  # in their place, for a value without ripples
    rippled_shares: Shares = (0.0, 0.0, 0.03, 0.3)  # and for one with them
    nearby_shares: Shares = (0.0, 0.0, 0.0, 0.5)
    hop_shares: Shares = (0.0, 0.0, 0.1, 0.6)
    stepped_hop_shares: Shares = (2.0, 2.0, 1.0, 1.0)  # with steps or rounded outputs
    choice_shares: Shares = (12.0, 12.0, 4.0, 4.0)  # for the values of long choices
    polish_shares: Shares = (2.0, 1.0, 1.0, 1.0)

    # What multiplies a share.
    winner_factors: Shares = (1.0, 1.5, 2.0, 5.0)
    new_basin: float = 0.003  # how far from the last best run a winner must have found its own
    unimodal_factor: float = 30.0  # for polishing, until a second basin has shown itself
    idle_polish_factor: float = 0.3  # after a turn without a gain
    least_gain: float = 1e-4  # of the cost's scale, with several basins or with terms
    interacting_factor: float = 0.12  # for lines, if the variables interact
    global_dims: int = 6  # the global surrogate's share falls with the square of the variables

    # Restarts. More points favour the widest basin, at the expense of the deepest.
    restart_points: int = 3
    restart_width: float = 0.6  # of the box. A start in its corners is far from most basins.
    whole_box_period: int = 3  # One start in so many may lie anywhere, for a basin at a wall.
    hop: float = 0.1  # from the best run. More leaves the valley, and less falls back.

    # The stages' lengths, the first waits, and the length of a turn.
    head_start: int = 130  # the runs of the surrogate's stage, in few variables
    terms_span: int = 40  # what it gets besides, with constraints or terms
    evolution_span: int = 55
    rippled_span: int = 10  # in its place, since CMA-ES suits ripples
    polish_delay: int = 33  # runs, in few variables
    lines_delay: int = 40  # a span, if the variables interact
    turn_span: int = 4
    turn_share: float = 0.05  # of all runs so far, if that is more
