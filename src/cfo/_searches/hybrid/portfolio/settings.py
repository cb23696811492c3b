from dataclasses import dataclass


@dataclass(frozen=True)
class PortfolioSettings:
    # The trust radius. A larger one skips small basins, and needs more steps to close in.
    first_radius: float = 0.2
    later_radius: float = 0.15  # after a flight
    known_radius: float = 0.05  # from a known run
    at_rest: float = 1e-3  # a known step this short marks a former answer
    crowded: float = 0.01  # known runs this close count as one. More loses detail.
    adjust_radius: float = 0.05  # from a neighbour
    polish_radius: float = 0.02  # after another phase
    least_radius: float = 1e-8

    opening: float = 0.5  # results per pending design, before the first phase starts from the best

    # How long the surrogates lead. They need fewer runs than differences, and more time.
    plain_surrogate_span: int = 25
    smooth_surrogate_span: int = 17  # without a batch size, where differences need fewer rounds
    surrogate_span: int = 60  # where differences are no alternative
    most_surrogate_dims: int = 40  # variables, without constraints
    # Giving up on a basin. More hope finds slow winners, and spends longer on losers.
    same_basin: float = 0.01
    hope_span: int = 2
    hope: int = 10  # times the recent gains
    multimodal_hope: int = 10
    smooth_hope: int = 300  # for differences: on a smooth function, a slow stretch says little
    stuck: float = 0.01  # the share by which a violation must still fall

    # Points in one round of the surrogates. More keep workers busy, and each of them tells less.
    variables_per_point: int = 4
    constrained_variables_per_point: int = 6
    smooth_variables_per_point: int = 2  # where differences will take over
    paired_dims: int = 5  # up to which those come in pairs instead
    serial_dims: int = 7  # up to which the first steps on other functions come singly
    serial_span: int = 9
    widest_surrogate: int = 4  # per variable, with a batch size. Other lanes get the rest.
    wide: int = 4  # points, from which a round counts as wide
    wide_rounds: int = 28  # before differences take over
    overlapped_rounds: int = 100  # the same where rounds overlap, since differences must wait

    # The arms' shares of the evaluations, and their delays in evaluations per variable.
    leader_factor: int = 5  # more exploits the arm that found the best basin
    new_basin: float = 1e-3  # how far a new best point must lie from the last
    flights_share: float = 1.0
    multimodal_flights_share: float = 0.3
    lines_share: float = 1.0
    interacting_lines_share: float = 0.6  # over the number of variables
    least_share: float = 0.05
    wide_share: float = 0.6
    nearby_share: float = 0.4
    hops_share: float = 3.0
    hop: float = 0.1  # more leaves the valley, and less falls back into the trap
    arm_delay: int = 20  # of wide CMA-ES or, among local minima, of flights
    lines_delay: int = 5  # per variable, if they interact
    nearby_delay: int = 150
    constrained_delay: int = 60  # of the arms that know nothing of terms
    lane_debt: int = 20  # more spreads lanes over more arms
    few_dims: int = 3
