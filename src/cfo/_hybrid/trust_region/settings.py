from dataclasses import dataclass


@dataclass(frozen=True)
class TrustRegionSettings:
    # The runs in one surrogate. More smooth it, and cost time with their third power.
    surrogate_runs: int = 60  # or a full quadratic's, if that has fewer
    surrogate_runs_per_variable: int = 6  # in many variables
    extra_runs: float = 2.0  # per point of a batch
    noisy_surrogate_runs: int = 100
    too_far: float = 1e4  # in radii

    # The surrogates' prior, as shares of the curvature. A larger one explains more by that order.
    slope_prior: float = 30.0
    constrained_slope_prior: float = 1e4  # constraints are often nearly linear
    roughness: float = 0.4  # the third order at a radius of one. More trusts distant runs less.
    roughest: float = 1.0
    fourth_order: float = 3.0
    hessian_memory: float = 0.8  # More learns from fewer runs, and forgets errors later.

    # Learning roughness and noise from the runs. Larger steps adapt sooner, and jump about more.
    fit_runs: int = 2  # per variable, before it begins
    fit_every: int = 2  # steps
    fit_step: float = 3.0
    noise_bias: float = 2.0  # the evidence needed to believe in more noise
    least_noise: float = 0.01
    most_noise: float = 100.0
    blurred: float = 1.0  # noise from which a search resumes, at these radii and down to that one
    resumed_radii: tuple[float, ...] = (0.08, 0.2)
    resumed_end: float = 0.003

    # The radius's changes. Faster ones suit a smooth function, and stop too soon on a rough one.
    poor_ratio: float = 0.1  # of the gain to the predicted one
    good_ratio: float = 0.7
    growth: float = 2.0
    largest_radius: float = 1.0
    settle: float = 0.5  # the least factor after a success
    shrink: float = 0.4  # after a poor step, once the surrogates are not to blame
    constrained_shrink: float = 0.6
    shrink_at_rest: float = 0.2  # when they promise nothing

    # Geometry steps, which only improve the surrogates. More make the other steps surer.
    most_variance: float = 0.03  # the surrogates' variance above which one is made
    constrained_variance: float = 3.0
    geometry_steps: float = 0.7  # per variable

    # The region's shape. Faster change suits narrow valleys, and follows a wrong Hessian too.
    shape_runs: int = 2  # per variable, before it begins
    shape_roots: int = 5  # square roots of the curvatures' ratio in one step

    # Steps under constraints.
    sqp_rounds: int = 2  # of quadratic programming. More follow curved limits, and take time.
    round_tolerance: float = 1e-6
    normal_share: float = 0.8  # of the radius, towards feasibility. The rest is for the cost.
    convexity: float = 3.0  # more gives Newton's step more often, and leaves a limit more slowly
    caution: float = 1.0  # surrogate errors to stay inside a limit. More is feasible sooner.
    penalty_margin: float = 1.5  # over the multipliers. More creeps along curved limits.
    error_memory: float = 0.3  # the share of a limit's last error that counts on, in rounds
    penalty_memory: float = 0.5  # the same of the last penalty. More creeps along curved limits.
    urgency: float = 10.0  # how much more feasibility counts than cost, while it is out of reach
    inset: float = 0.9  # of the way to a bound, once a run has failed on one
    pole: float = 3000.0  # times a limit's usual changes. Less distrusts merely steep runs.
    pole_inset: float = 0.35  # once a pole is seen. More reaches bounds sooner, and overshoots.
    failure_share: float = 0.25  # of the way from the runs that worked to those that failed
    unreliable_share: float = 0.08  # of failed runs, from which finite differences have gaps

    # Variables with steps. Longer moves cross narrow valleys, and are predicted worse.
    steps_in_reach: float = 1.5  # per radius, at least
    stepped_radius: float = 0.01  # where a search ends, or at one step if that is less
    rounding_draws: int = 60  # candidates

    # Catalogues. More rows find better combinations, and take time.
    least_rows: int = 12  # in reach, however small the radius
    candidate_rows: int = 48  # of each catalogue, for a step
    geometry_rows: int = 12  # the same for the first runs
    beam_width: int = 40  # the combinations of rows that are carried from one catalogue to the next
    beam_numbers: int = 200_000  # combinations times rows times terms, above which it is narrower
    rows_penalty: float = 5.0  # times the usual. Less stays with designs that just miss a limit.

    # In wide rounds.
    wide_geometry: float = 0.7  # geometry steps' distance from the step's end, in its lengths
    wider: int = 16  # points, from which the shape adapts faster still
    trial_share: float = 0.3  # of a round that are not geometry steps
    trial_radii: tuple[float, ...] = (1, 0.4, 2, 0.15, 4, 0.7, 0.05, 1.4)
    longest_trial: float = 4.5

    # While points are pending.
    pending_gap: float = 0.6  # of a step's length, by which it must differ from all of them
