"""The hybrid's tuned numbers, each with what it trades.

Lengths are in widths of the box, unless they are in trust radii. A span is a number of evaluations
per variable, plus one.
"""

# What is kept. More serves the surrogates for longer, and costs time and memory in each step.
ARCHIVED_RUNS = 500
ARCHIVED_NUMBERS = 4_000_000  # runs times terms
REMEMBERED = 2000  # continuous designs that are not proposed again

# The runs in one surrogate. More smooth it, and cost time with their third power.
SURROGATE_RUNS = 60  # or a full quadratic's, if that has fewer
SURROGATE_RUNS_PER_VARIABLE = 6  # in many variables
EXTRA_RUNS = 2.0  # per point of a batch
NOISY_SURROGATE_RUNS = 100
TOO_CLOSE = 0.003  # in squared radii: nearer runs say little, and would crowd out others
TOO_FAR = 1e4  # in radii

# The surrogates' prior, as shares of the curvature. A larger one explains more by that order.
SLOPE_PRIOR = 30.0
CONSTRAINED_SLOPE_PRIOR = 1e4  # constraints are often nearly linear
ROUGHNESS = 0.4  # the third order at a radius of one. More trusts distant runs less.
ROUGHEST = 1.0
FOURTH_ORDER = 3.0
HESSIAN_MEMORY = 0.8  # of the last Hessian. More learns from fewer runs, and forgets errors later.

# Learning roughness and noise from the runs. Larger steps adapt sooner, and jump about more.
HYPERPARAMETERS_RUNS = 2  # per variable, before it begins
HYPERPARAMETERS_EVERY = 2  # steps
HYPERPARAMETERS_STEP = 3.0
HYPERPARAMETERS_BIAS = 0.5  # the evidence needed to leave the prior's roughness
NOISE_BIAS = 2.0  # and to believe in more noise
LEAST_NOISE = 0.01
MOST_NOISE = 100.0
DROWNED = 5.0  # noise at which a search gives up. More digs deeper into jitter.
BLURRED = 1.0  # noise from which it is resumed, at these radii and down to that one
RESUMED_RADII = (0.08, 0.2)
RESUMED_END = 0.003

# The trust radius. A larger one skips small basins, and needs more steps to close in.
FIRST_RADIUS = 0.2
LATER_RADIUS = 0.15  # after a flight
KNOWN_RADIUS = 0.05  # from a known run
AT_REST = 1e-3  # a known step this short marks a former answer. More takes passing runs for one.
CROWDED = 0.01  # known runs this close count as one. More loses detail.
ADJUST_RADIUS = 0.05  # from a neighbour
POLISH_RADIUS = 0.02  # after another phase
LARGEST_RADIUS = 1.0
LEAST_RADIUS = 1e-8
# Its changes. Faster ones converge sooner on smooth landscape, and too soon on rough landscape.
POOR_RATIO = 0.1  # of the gain to the predicted one
GOOD_RATIO = 0.7
GROWTH = 2.0
SETTLE = 0.5  # the least factor after a success
FAIL_SHRINK = 0.9  # after a poor step, while the surrogates may be to blame
SHRINK = 0.4  # once they are not
CONSTRAINED_SHRINK = 0.6
SHRINK_AT_REST = 0.2  # when they promise nothing

# Probes: runs that only improve the surrogates. More make steps surer, and leave fewer for steps.
VARIANCE = 0.03  # the surrogates' variance above which one is made
CONSTRAINED_VARIANCE = 3.0
GEOMETRY_STEPS = 0.7  # per variable

# The region's shape. Faster adaptation suits narrow valleys, and follows a wrong Hessian too.
SHAPE_RUNS = 2  # per variable, before it begins
SHAPE_ROOTS = 5  # square roots of the curvatures' ratio in one step
SHAPE_CLIP = 100.0  # the largest such ratio
THINNEST = 1000.0  # against the middle axis
WIDEST = 100.0

# Steps under constraints.
SQP_ROUNDS = 2  # of quadratic programming. More follow curved limits, and take time.
ROUND_TOLERANCE = 1e-6
NORMAL_SHARE = 0.8  # of the radius, towards feasibility. The rest is for the cost.
CONVEXITY = 3.0  # more gives Newton's step more often, and leaves a limit more slowly
CAUTION = 1.0  # surrogate errors to stay inside a limit. More is feasible sooner, and less good.
ERROR_MEMORY = 0.3
PENALTY_MARGIN = 1.5  # of infeasibility over the multipliers. More creeps along curved limits.
PENALTY_MEMORY = 0.5
URGENCY = 10.0  # how much more feasibility counts than cost while it is out of reach
INSET = 0.9  # of the way to a bound, once a run has failed on one
POLE = 3000.0  # times a limit's usual changes. Less distrusts runs that are merely steep.
POLE_INSET = 0.35  # once a pole is seen. More reaches other bounds sooner, and overshoots.
FAILURE_SHARE = 0.5  # of the way to recent failures

# Variables with steps. Longer moves cross narrow valleys, and are predicted worse.
STEPS_IN_REACH = 1.5  # per radius, at least
STEPPED_RADIUS = 0.01  # or one step, if that is less: below it, only more runs help
STEPPED_PATIENCE = 2  # a span without gain at that radius
ROUNDING_DRAWS = 60  # candidates
ROUNDING_REACH = 1.5  # in radii
ROUNDING_CAUTION = 0.5
ADJUSTED_CATEGORIES = 4  # neighbours from which the other variables are searched again
ADJUSTED_NEIGHBOURS = 3

# How long the surrogates lead. They need fewer runs than differences, and more time of their own.
PLAIN_SURROGATE_SPAN = 25
SMOOTH_SURROGATE_SPAN = 17  # without a batch size. Differences need fewer rounds of workers, too.
SURROGATE_SPAN = 60  # where differences are no alternative
MOST_SURROGATE_DIMS = 40  # variables, without constraints
# Giving up on a basin. More hope finds slow winners, and spends longer on losers.
SAME_BASIN = 0.01
HOPE_SPAN = 2
HOPE = 10  # times the recent gains
MULTIMODAL_HOPE = 10
SMOOTH_HOPE = 300  # for differences: on smooth landscape, a slow stretch says little
STUCK = 0.01  # the share by which a violation must still fall

# Points in one round of the surrogates. More keep workers busy, and each of them tells less.
VARIABLES_PER_POINT = 4
CONSTRAINED_VARIABLES_PER_POINT = 6
SMOOTH_VARIABLES_PER_POINT = 2  # where differences will take over
PAIRED_DIMS = 5  # up to which those come in pairs instead
SERIAL_DIMS = 7  # up to which the first steps on other landscape come singly
SERIAL_SPAN = 9
WIDEST_SURROGATE = 4  # per variable, with a batch size. Other lanes get the rest.
WIDE = 4  # points, from which the next five apply
WIDE_ROUNDS = 28  # before differences take over
WIDE_SETTLE = 0.2
WIDE_SHRINK = 0.3
WIDE_GEOMETRY = 0.7  # the probes' distance from the step's end, in lengths of the step
WIDER = 16  # points, from which the shape adapts faster still
TRIAL_SHARE = 0.3  # of a round that are steps, and not probes
TRIAL_RADII = (1, 0.4, 2, 0.15, 4, 0.7, 0.05, 1.4)
LONGEST_TRIAL = 4.5

# Differences.
FIRST_CURVATURE = 1e-3  # BFGS soon corrects too little curvature, and is slow to correct too much
FIRST_REACH = 0.3
# The most steps. More finish a long valley, and creep for longer along a kink.
DESCENT_STEPS = 40
DESCENT_STEPS_PER_VARIABLE = 12
MULTIMODAL_STEPS = 8  # once adaptation has crossed local minima

# Scattering over flat or failing landscape.
SCATTER_BATCH = 8  # at most. More keep workers busy, and overshoot the first hit.
SCATTER_CANDIDATES = 8  # more spread more evenly
SCATTER_MEMORY = 100
SCATTER_PATIENCE = 5  # a span of worse points, after which the other phases go on

# The arms' shares of the evaluations, and their delays in evaluations per variable.
LEADER_FACTOR = 5  # more exploits the arm that found the best basin
NEW_BASIN = 1e-3  # how far a new best point must lie from the last
FLIGHTS_SHARE = 1.0
MULTIMODAL_FLIGHTS_SHARE = 0.3
LINES_SHARE = 1.0
INTERACTING_LINES_SHARE = 0.6  # over the number of variables
LEAST_SHARE = 0.05
WIDE_SHARE = 0.6
NEARBY_SHARE = 0.4
HOPS_SHARE = 3.0
HOP = 0.1  # more leaves the valley, and less falls back into the trap
ARM_DELAY = 20  # of wide adaptation or, among local minima, of flights
LINES_DELAY = 5  # per variable, if they interact
NEARBY_DELAY = 150
CONSTRAINED_DELAY = 60  # of the arms that know nothing of terms
LANE_DEBT = 20  # more spreads lanes over more arms
FEW_DIMS = 3

# Probe lines: rounds without gain. More find narrower dips.
SEPARABLE_ROUNDS = 40
LINES_ROUNDS = 400  # over the cubed number of variables
MOST_LINES_TURNS = 8

# Adaptation. A larger size or sigma sees past local minima, and converges more slowly.
WIDE_SIZE = 4  # times the usual population
MOST_DOUBLINGS = 5
WIDE_SIGMA = 0.1
RESTART_SIGMA = 0.15
NEARBY_SIZE = 1.5
NEARBY_SIGMAS = (0.04, 0.01, 0.003)
LONG_DESCENT = 14  # evaluations per squared variable, after which a kink is likely
NONSMOOTH_SIGMA = 0.002
ROUNDED_SIGMA = 0.01
MULTIMODAL_SIGMA = 0.1  # before the first basin is polished
MOST_MULTIMODAL = 12  # variables. With more, that first look costs what it gains.
MULTIMODAL_END = 0.003  # less polishes a small basin, which a larger population would skip
LEAST_SPREAD = 1e-13
# Its quadratic surrogate. More runs smooth local minima, and follow a bend later.
LQ_RUNS = 2.5  # per coefficient
LQ_SHARE = 0.75  # of them that are fitted, best first
AGREEMENT = 0.88  # Kendall's tau from which it ranks the rest. Less saves runs, and misleads.
# With a batch size from here up, adaptation leads on plain problems. Below, the trust region wins.
LEADING_BATCH = 8
LEADING_POINTS = 1.25  # per variable
LEADING_SIGMA = 0.15
FREE_GENERATIONS = 6  # ranked by a faultless surrogate alone. More save rounds, and overshoot.
LEAST_FORESIGHT = 0.5  # Kendall's tau below which there are none

# Noise. More repeats report a surer mean, and leave fewer runs for the search.
REPEATS = 3  # of a challenger
REPEAT_SHARE = 0.05  # of all runs so far, in its place, if the constraints are noisy
MOST_REPEATS = 30
CONFIDENCE = 2.5  # standard errors, to keep a limit or reach a target. More costs some value.
AIM = 0.7  # further ones by which steps stay inside. Less has more challengers fall short.
RACE_GAP = 10  # runs between challengers, at least
RACE_SHARE = 0.15  # or this share of all runs so far
LONGEST_RACE_GAP = 200
POOLED_DESIGNS = 6  # from whose repeats the noise is estimated
OWN_ERROR = 7  # runs, above which a design's own scatter gives its error
# Leads in standard errors. Larger ones are fooled less often, and follow progress later.
CLEAR_LEAD = 4.0  # for a single run to win
LUCKY_LEAD = 2.5  # for it to be repeated
CHALLENGER_LEAD = 0.5
HEIR_ALLOWANCE = 2.0  # by which a phase's later recommendation may trail its earlier one
# The relief at the trust radius, in standard deviations. More gives surer and coarser surrogates.
SIGNAL = 5.0
RELIEF = 12.0
NOISY_GROWTH = 1.15
