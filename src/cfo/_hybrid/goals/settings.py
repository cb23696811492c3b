from dataclasses import dataclass

from cfo._hybrid.core.gaussian_process import Prior

_PRIOR = Prior(lengths=(0.25, 0.5, 1.0, 2.5), nuggets=(1e-6, 1e-3), trend=1.0, additive=(0.0, 0.99))


@dataclass(frozen=True)
class GoalSettings:
    # Lengths among the goals are in extents of the front.
    reference: float = 1.15  # of the hypervolume. A larger one draws more runs to the front's ends.
    slight: float = 0.02  # a gain for which no loss of a whole extent widens the front
    augmentation: float = 0.01  # the weight of the other goals in a descent

    # The methods: the surrogate of the goals, steps into gaps, and descents to the ends.
    front_shares: tuple[float, float, float] = (1.5, 1.0, 3.0)
    front_floor: float = 0.2  # of a share, for a method without a gain
    small_gain: float = 1e-3  # in hypervolume per run, below which the floors decide

    front_prior: Prior = _PRIOR
    boldness: float = 0.7  # scales the surrogate's deviations
    wide_looks: float = 0.25  # the share of its runs that may lie far beyond the front's ends

    gap_radius: float = 0.1
    end_span: float = 2.0  # of one turn
    end_delay: float = 8.0  # a span: the wait of those descents after their first turns
    stall: float = 0.02  # the gain in two turns, below which a descent has settled
    near: float = 0.15  # to a run on the front, in the box, where a descent from afar gives up
    afar: int = 5  # random points, of which the farthest starts the next descent
