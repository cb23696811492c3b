from dataclasses import dataclass


@dataclass(frozen=True)
class ArmWeights:
    """An arm's share is its `floor` plus its gain, times a weight that is `early` or `late`."""

    early: float
    late: float
    floor: float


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

    # Points in one round of the trust region. More keep workers busy, and each tells less.
    variables_per_point: int = 5
    serial_dims: int = 7  # up to which the first steps come singly
    serial_span: int = 18
    widest_surrogate: int = 4  # per variable, with a batch size. Other lanes get the rest.
    wide: int = 4  # points, from which a round counts as wide

    # When a descent stops.
    window: int = 2  # the span of runs by which a descent is judged
    same_basin: float = 0.03
    digits: float = 0.01  # the spread, over the cost's scale, at which a descent is paused

    # The arms. One whose early weight is zero gets no turn.
    polish_share: ArmWeights = ArmWeights(2.0, 2.0, 0.08)
    global_share: ArmWeights = ArmWeights(1.0, 0.7, 0.3)
    evolution_share: ArmWeights = ArmWeights(3.0, 0.15, 0.2)
    cmaes_share: ArmWeights = ArmWeights(2.0, 3.0, 0.5)
    lines_share: ArmWeights = ArmWeights(2.0, 0.4, 0.3)
    interacting_share: ArmWeights = ArmWeights(0.7, 0.1, 0.3)  # in its place
    early_span: int = 45  # of an arm's own runs
    follows_gains: bool = True
    unimodal_factor: float = 30.0  # for polishing, until a second basin has shown itself
    global_dims: int = (
        6  # the global surrogate's share beside the populations' falls with the square
    )

    # The debts with which arms begin, and the length of a turn.
    head_start: int = 200  # of the global surrogate
    delay: int = 40  # a span
    turn_span: int = 4
    turn_share: float = 0.05  # of all runs so far, if that is more
