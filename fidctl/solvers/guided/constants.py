"""Every tuning constant of the guided solver, with its reason.

Lengths are in the coordinates of `space.Space`, where a variable's range is about 1. Outputs are in
units of their spread over the points that a model is fitted to. Costs are in full calls. `n` is the
number of variables that are not fixed.
"""

# Coordinates
LONGEST_LOG_RANGE = 2.0  # a unit is at most a factor of e^2, so wide bounds do not make wild steps
WIDE_RANGE = 3e3  # times the start's size; such bounds say nothing of the answer's size
CHOICE_DISTANCE = 0.3  # two choices are as unlike as the ends of a long step

# The opening design
STENCIL_STEP = 0.08  # long enough to rise above a mesh's roughness, short enough to give a slope
SCATTER_PER_VARIABLE = 3  # points over the whole box, when there is no start
MOST_CHEAP_LEVELS = 3  # each one more adds three parameters to every model
LEVEL_TARGETS = (0.25, 0.55)  # of more fidelities than that, the lowest and those nearest these

# The trust region
FIRST_RADIUS = 0.2
LARGEST_RADIUS = 0.5
SMALLEST_RADIUS = 1e-9  # below it, steps are lost in the rounding of printed outputs
GROWTH = 1.6  # times the length of a step that succeeded
SHRINK_STEPS = (2.0, 0.5)  # a + b n failures shrink it by 1/e: a model needs about n/2 to learn
IDLE_SHRINK = 0.4  # when the models see nothing to gain, more failures would teach little
WINDOW = (60, 12, 180)  # a model has the nearest max(a, b n) calls, and at most c: time stays flat
FULL_CALL_PULL = 0.3
LEVEL_SHARE = 0.65
LATEST_PULL = 0.1
UNEXPLAINED = 0.4
DISCRETE_PATIENCE = 3
FAR_ROUNDING = 0.8
PAIRING_PRICE = 0.25
OVERHEAD = 0.02
FEWEST_LOOKS = 2

# The Gaussian processes. Priors are (mean, standard deviation), of the logarithm unless noted.
LENGTH = (0.5, 12.0)  # the usual length scale is min(a sqrt(n), b times the window's radius)
COMMON_LENGTH_SD = 1.0
RELEVANCE_SD = 1.2  # of one variable's length scale about the others'
AMPLITUDE_SD = 2.0
TUNING_TOLERANCE = 1e-5
NOISE_PRIOR = (-8.0, 4.0)  # simulators repeat themselves, but kinks and meshes look like noise
ERROR_PRIOR = (-1.3, 1.0)  # of the lowest fidelity, as a share of the amplitude
ERROR_DECAY = 1.0  # each higher level is expected to err e times less
ROUGHNESS_PRIOR = (-6.0, 3.0)  # of a cheap level
SLOPE_PRIOR = (1.0, 0.3)  # not a logarithm: the cheap output's change for a unit of the truth's
ERROR_CORRELATION = 0.6  # coarse meshes err alike
OFFSET_VARIANCE = 4.0  # of a constant, which the data settle
JITTER = 1e-11  # of the largest variance, so that Cholesky's factorization succeeds
TUNING_STEPS = 15  # of L-BFGS from the last fit's parameters
TUNED_PER_STEP = 60  # variables times outputs; the others keep their parameters for a few steps
EP_SWEEPS = 8
CENSORED_NOISE = 0.05  # at a limit that is only seen from one side, so that the edge is not sharp

# How an output is read
EXACT = 1e-9  # relative difference below which a cheap value is the truth
RESCALE_BEYOND = 3.0  # a cheap objective this many times off is first scaled to the truth
POLE_DISTANCES = (0.1, 0.3, 1.0, 3.0)  # of a logarithm's pole from the data, in their spread
WARP_PENALTY = (4.0, 0.6)  # in log-likelihood: a logarithm must fit clearly better than none
PAIRS_KEPT = 30  # the nearest, which judge a fidelity

# The step
PENALTY = 30.0  # on a violation that no step can remove; above any multiplier of scaled outputs
MERIT_WEIGHT = 2.0  # times a constraint's multiplier, which makes the merit function exact
STEP_MARGIN = 0.4  # standard deviations inside each constraint, for a step that explores
SAFE_MARGINS = (1.0, 2.0)  # for a point that should prove feasible
OPAQUE_MARGIN = 1.0  # the least, inside a constraint that only says pass or fail
OPTIMISM = 0.7  # standard deviations off the objective, after a step that failed
INSIDE = 1e-7  # so that a limit known exactly is met strictly
RESTORING_RADIUS = 0.15  # share of the radius for a step that only regains feasibility
ROUNDINGS = 96  # drawn around a step in discrete variables
SQP_STEPS = 40

# Choosing the fidelity
THRIFT = 1.5  # variance removed is divided by cost to this power: cheap calls also teach slopes
NEARLY_FREE = 0.02  # such a level looks at every candidate, and renews the slopes at each centre
TOO_DEAR = 0.8  # of the cost of the next level kept; then the level is dropped
LEAST_TIMINGS = 3  # before cost drops a level
LEAST_PAIRS = 4  # before misleading drops it
MISLEADING = 0.95  # correlation with the truth
CONFIRM_RATIO = 3.0  # confirm once the unconfirmed gain is this many full calls' worth of progress
LEAST_BETWEEN = 0.5  # cheap cost between two confirmations
MOST_BETWEEN = (4.0, 0.4)  # at most min(a, 1 + b times all cost): a run cut short loses little
MOST_LOOKS = (10, 3)  # and at most a + b n cheap calls, whatever they cost
SURE = 0.9  # chance of passing what only a full call shows, for a point to be the centre unseen

# Moves of one variable, against constraints that give no slope
AXIS_STEP = 0.18
AXIS_CHANCE = 0.5  # of being feasible, at first
AXIS_GROWTH, AXIS_SHRINK, AXIS_BLOCKED = 1.5, 0.4, 0.7  # on success, failure, and a cheap refusal
AXIS_DOUBT = 0.3  # power of the models' chance in its score: they cannot rule a bold move out
MODEL_TRUST = (0.2, 0.4, 1.5)  # the models' promises against those: at first, least, most

# Ending
NEGLIGIBLE = 1e-6  # a gain, relative to the objective
IDLE_STEPS = 3  # in a row with nothing to gain
SECOND_LOOK = 1e-4  # share of the gain so far; a fresh radius that finds less ends the search
RESTART_NEGLIGIBLE = 1e-3  # of the gain so far: with restarts, a basin is left this early
SCATTERED = (60, 20)  # a + b n points far apart, before a plateau is taken for the whole box
REDRAWN = 0.25  # share of the variables that a scattered point draws afresh

KERNEL = "se"
WARPING = True
WILD = 3.0  # a violation over e^3 times the usual one is taken as no more than a failure
LATEST = 3
LEAST_PRICE = 0.25
OPAQUE_LENGTH = 0.0
LEAST_WEIGHT = 1.0
BAND_SHARE = 0.9
SQP_TOLERANCE = 1e-9
CHOICES_TRIED = 3
LONGEST_AXIS_STEP = 0.35
BEST_AXIS_CHANCE = 0.9
AXIS_SETBACK = (0.6, 0.05)
LEAST_PRICE_OF_A_CALL = 1e-4
ACTIVE_WITHIN = 2.0
HEAVIEST = 3.0
NEAR_WEIGHT = 0.5
AVOIDED = 2000
UNDECIDED = 0.5
CAUTION = (1.5, 0.8)
MOST_CAUTION = 4.0
RATE_SPAN = 1.0
RATE_STEPS = 3
CONTENDERS = 25
SLACK = 6.0
ROUNDING = 1e-9
FEASIBILITY_GAIN = 1e-4
NEARBY = 0.3
HOPE_AFTER = 1
SAFER_SHARE = 0.7
LONE_PATIENCE = 4.0
FIRST_FEASIBLE_TILT = 0.1
PAIR_BONUS = 0.1
LEAST_CHANCE = 0.02
LEAST_EPSILON = 1e-3
UNGUARDED = 0.95
SWEEP_SHARE = 0.05
SCREEN_SHARE = 0.1
MOST_SCREENED = 5
MOST_SCREENINGS = 3
MOST_DOUBT = 6.0
RESTART_SHARES = (0.4, 0.4, 0.2)
SCATTER_GROWTH = 1.3
FARTHEST_SCATTER = 4.0
FILL_REACH = 0.4
FILL_SHARE = 0.5
NEAR_ROUNDING = 0.45
SIDE_STEPS = ((0.4, 0.0), (1.6, 1.0))
ALIKE = 0.3
LOCAL = 8.0
FEWEST = (2, 2)
CHECK_RADIUS = 2e-3
CHECK_SHARE = 0.05
POOR_STEP = 0.1
SAMPLED = 150
FLOOR = 1e-13
