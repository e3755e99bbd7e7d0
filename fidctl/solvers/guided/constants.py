"""Every tuning constant of the guided solver, with its reason.

Lengths are in the coordinates of `space.Space`, where a variable's range is about 1. Outputs are in
units of their spread over the points that a model is fitted to. Costs are in full calls. `n` is the
number of variables that are not fixed.
"""

# Coordinates
LONGEST_LOG_RANGE = 2.0  # a unit is at most a factor of e^2, so wide bounds do not make wild steps
WIDE_RANGE = 3e3  # times the start's size; such bounds say nothing of the answer's size
CHOICE_DISTANCE = 0.3  # two choices are as unlike as the ends of a long step

# The opening design, and later stencils
STENCIL_STEP = 0.08  # long enough to rise above a mesh's roughness, short enough to give a slope
SCATTER_PER_VARIABLE = 3  # points over the whole box, when there is no start
MOST_CHEAP_LEVELS = 3  # each one more adds three parameters to every model
LEVEL_TARGETS = (0.25, 0.55)  # of more fidelities than that, the lowest and those nearest these
NEARBY = 0.3  # times sqrt(n): calls this near show a slope, and save its stencil point

# The trust region
FIRST_RADIUS = 0.2  # twice COBYQA's usual one, since a wrong step is usually a cheap call
LARGEST_RADIUS = 0.5  # from the middle, the whole box
SMALLEST_RADIUS = 1e-9  # below it, steps are lost in the rounding of printed outputs
GROWTH = 1.6  # times the length of a step that succeeded
DISTRUST = 0.33  # the power of the allowance in that: each failed full call takes off a fifth
SLACK = 6.0  # a radius over this many times a good step's length is halved
POOR_STEP = 0.1  # of the predicted gain: in a test of convergence, less is a failure
SHRINK_STEPS = (2.0, 0.5)  # a + b n failures shrink it by 1/e: a model needs about n/2 to learn
UNDECIDED = 0.5  # the weight of a failure that a cheap call leaves in doubt
CRAWL = 0.12  # below this radius a search that keeps gaining is in a narrow valley, and may leap
LEAP_AFTER, LEAP_SPAN = 3, 4  # moves between leaps, and moves whose sum evens out the zigzag
LEAP_LENGTH = 1.0  # times that sum: leaps that succeed enter it, so they grow
IDLE_SHRINK = 0.4  # when the models see nothing to gain, more failures would teach little

# The calls that a model is fitted to
WINDOW = (60, 12, 180)  # the nearest max(a, b n), and at most c: the time of a step stays flat
FULL_CALL_PULL = 0.3  # times a full call's distance: it is worth more than a cheap one
LATEST, LATEST_PULL = 3, 0.1  # the same for the latest points, or a failed step could be repeated
LEVEL_SHARE = 0.65  # of the window, for one cheap level
LOCAL = 8.0  # times the radius and sqrt(n): near the end, far values would drown the last digits
FEWEST = (2, 2)  # but a + b n calls stay, for slopes and some curvature

# The Gaussian processes. Priors are (mean, standard deviation), of the logarithm unless noted.
LENGTH = (0.5, 12.0)  # the usual length scale is min(a sqrt(n), b times the window's radius)
COMMON_LENGTH_SD = 1.0  # of all the length scales together
RELEVANCE_SD = 1.2  # of one variable's length scale about the others'
LEAST_SLOPE = 0.25  # of the steepest: a variable that costs nothing may still matter to a limit
RIDGE_SD = 1.0  # not a logarithm: of each part of a ridge, in inverse usual length scales
RIDGE_SEED = 0.5  # of the inverse length scale that way, for the first guess of a ridge
RIDGE_FROM = 2  # times n calls: fewer are fitted as well by slopes alone
RIDGE_GAIN = 1.0  # times n, in log-likelihood, as in Akaike's criterion; with none, it overfits
RIDGE_PERIOD = 2  # tunings from one contest with a ridge to the next, which doubles their time
KINK_PRIOR = (-3.0, 3.0)  # of the rough kernel beside the smooth one: a max or a min needs it
AMPLITUDE_SD = 2.0  # wide, since a nearly quadratic output needs a large amplitude
NOISE_PRIOR = (-8.0, 4.0)  # simulators repeat themselves, but kinks and meshes look like noise
ERROR_PRIOR = (-1.3, 1.0)  # of the lowest fidelity, as a share of the amplitude
ERROR_DECAY = 1.0  # each higher level is expected to err e times less
ROUGHNESS_PRIOR = (-6.0, 3.0)  # of a cheap level
SLOPE_PRIOR = (1.0, 0.3)  # not a logarithm: the cheap output's change for a unit of the truth's
ERROR_CORRELATION = 0.6  # coarse meshes err alike
OFFSET_VARIANCE = 4.0  # of a constant, which the data settle
JITTER = 1e-11  # of the largest variance, so that Cholesky's factorization succeeds
TUNING_STEPS, TUNING_TOLERANCE = 15, 1e-5  # of L-BFGS: few do, from the last fit's parameters
TUNED_PER_STEP = 60  # variables times outputs; the others keep their parameters for a few steps
EP_SWEEPS = 8  # of expectation propagation, after which its means hardly move
CENSORED_NOISE = 0.05  # at a limit that is only seen from one side, so that the edge is not sharp
USUAL_VIOLATION = 0.4  # the quantile of such a limit's violations that sets their scale
WILD = 3.0  # a violation over e^3 times the usual one is taken as no more than a failure

# How an output is read
EXACT = 1e-9  # relative difference below which a cheap value is the truth
RESCALE_BEYOND = 3.0  # a cheap objective this many times off is first scaled to the truth
UNEXPLAINED = 0.4  # a level that leaves more of the truth's variance is in doubt
MISLEADING = 0.95  # and is then left out, unless it correlates this well with the truth
BY_CHANCE = 0.01  # the p-value that this needs, to magnify a level beyond `RESCALE_BEYOND`
NUMB = (4, 0.03)  # a level that moves b times the truth at the a nearest pairs is blind there
MOSTLY = 0.7  # of the variables: a violation that none of so many changes gives no slope
PAIRS_KEPT = 30  # the nearest, which judge a fidelity
POLE_DISTANCES = (0.1, 0.3, 1.0, 3.0)  # of a logarithm's pole from the data, in their spread
WARP_PENALTY = (4.0, 0.6)  # a + b a call, in log-likelihood: a logarithm must fit clearly better

# The step
PENALTY = 30.0  # on a violation that no step can remove; above any multiplier of scaled outputs
MERIT_WEIGHT = 2.0  # times a constraint's multiplier, which makes the merit function exact
LEAST_WEIGHT, HEAVIEST = 1.0, 3.0  # a weight's floor, and a multiplier's ceiling: fits are noisy
SEVERITY = (0.25, 0.5)  # weights grow by (a / allowance)^b: full calls that keep failing need more
STEP_MARGIN = 0.4  # standard deviations inside each constraint, for a step that explores
SAFE_MARGINS = (1.0, 2.0)  # for a point that should prove feasible
SAFER_SHARE = 0.7  # a safer point is taken if it keeps this share of the gain
OPAQUE_MARGIN = 1.0  # the least, inside a constraint that only says pass or fail
BAND_SHARE = 0.9  # of a band that margins may take, so that some of it is left
OPTIMISM = 0.7  # standard deviations off the objective, after a step that failed
USUAL_EPSILON, OPTIMISM_RANGE = 0.05, (0.1, 2.0)  # at that risk; less risk asks for more doubt
NUDGE = 0.3  # of the radius, for a first guess off the centre, where the deviation has no slope
INSIDE = 1e-7  # so that a limit known exactly is met strictly
DEEP_INSIDE = 0.5  # until a simulation has worked: many crash right at an a priori limit
ROUNDINGS = 96  # drawn around a step in discrete variables
NEAR_ROUNDING, FAR_ROUNDING = 0.45, 0.8  # their deviation, in grains: for a step, and at the end
CHOICES_TRIED = 3  # the best sets of choices, for which the other variables are optimized again
SQP_STEPS, SQP_TOLERANCE = 40, 1e-9  # more would be finer than the models are

# Choosing the fidelity
THRIFT = 1.5  # variance removed is divided by cost to this power: cheap calls also teach slopes
OVERHEAD = 0.02  # added to each price, or a free level would be called for ever
LEAST_PRICE = 1e-4  # so that a call of no measurable cost has one
ACTIVE_WITHIN, NEAR_WEIGHT = 2.0, 0.5  # a limit within a deviations counts with a multiplier of b
NEARLY_FREE = 0.02  # such a level looks at every candidate, and renews the slopes at each centre
PAIRING_PRICE = 0.25  # up to this, a level in doubt is called beside full calls, to judge it
RECHECK = 0.2  # below this allowance a level is in doubt again, however many pairs it has
CALLS_PER_PAIR = 3  # and any level, once it has had this many calls for each pair
BLIND_LOOKS = 0.15  # between full calls, the cost for a level that tells nothing of the objective
TOO_DEAR = (0.8, 0.6)  # of the next cheap level kept, or of a full call: then it saves too little
LEAST_TIMINGS = 3  # before cost drops a level
LEAST_PAIRS = 4  # before misleading drops it
MOST_LOOKS, FEWEST_LOOKS = (10, 3), 2  # a + b n cheap steps between full calls, whatever they cost

# Confirming at fidelity 1
CONFIRM_RATIO = 3.0  # confirm once the unconfirmed gain is this many full calls' worth of progress
RATE_SPAN, RATE_STEPS = 1.0, 3  # the least cost and steps over which that progress is measured
LEAST_BETWEEN = 0.5  # cheap cost between two confirmations
MOST_BETWEEN = (4.0, 0.4)  # at most min(a, 1 + b times all cost): a run cut short loses little
LONE_PATIENCE = 4.0  # more, with one fidelity, where any step may prove feasible by itself
RESTORING_RADIUS = 0.15  # share of the radius for a step that only regains feasibility
CONTENDERS = 25  # the nearest known points, which may become the centre or be confirmed
PAIR_BONUS = 0.1  # in log gain: at a point with a cheap call, a full one also shows its error
FIRST_FEASIBLE_TILT = 0.1  # the objective's weight against the log chance, until a point holds
LEAST_CHANCE = 0.02  # of being feasible, for a point to be worth confirming
CAUTION, MOST_CAUTION = (1.5, 0.8), 4.0  # on margins, after one that failed and one that held
MOST_MISSES = 6  # in a row from one centre; then the models are wrong in a way that they cannot see
LEAST_EPSILON = 1e-3  # the models' smaller chances mean nothing
SURE = 0.9  # chance of passing what only a full call shows, for a point to be the centre unseen

# Polling, against constraints that give no slope
UNGUARDED = 0.95  # a step at least this likely to pass them needs no poll
AXIS_STEP, LONGEST_AXIS_STEP = 0.18, 0.35  # bold, since a short move finds no slack
AXIS_CHANCE, BEST_AXIS_CHANCE = 0.5, 0.9  # of being feasible: at first, and after many successes
AXIS_GROWTH, AXIS_SHRINK, AXIS_BLOCKED = 1.5, 0.4, 0.7  # on success, failure, and a cheap refusal
AXIS_SETBACK = (0.6, 0.05)  # on the chance after a failure; the second if no shorter move exists
AXIS_DOUBT, MOST_DOUBT = 0.3, 6.0  # on the models' log chance: they cannot rule a bold move out
MODEL_TRUST = (0.2, 0.4, 1.5)  # the models' promises against those: at first, least, most
MODEL_TRUST_STEPS = (3.0, 0.8)  # on it, after a step of theirs that won and one that lost
POLL_CAUTION = (
    1.4,
    0.8,
)  # on their deviations, after one that lost and won: fits to signs are too sure
SAMPLED = 150  # random points that compete too: the optimum of a pass-or-fail model is brittle
SWEEP_SHARE = 0.05  # of the cost since the last stencil, which a new one may take
SCREEN_SHARE = 0.1  # of a full call, for cheap looks at its rivals
MOST_SCREENED, MOST_SCREENINGS = 5, 3  # rivals a round, and rounds, however cheap they are

# Several workers
ALIKE = 0.3  # of a step's length: a call this near one in flight would teach the same
FULL_SHARE = 0.5  # of the workers, up to which full calls are confirmations; others go on stepping
STAGGER = 1.0  # cost between two confirmations' starts, so that each knows more than the last
SIDE_STEPS = ((0.4, 0.0), (1.6, 1.0))  # share of the radius and optimism, for another step then
FILL_REACH, FILL_SHARE = 0.4, 0.5  # of the step and of the variables, for points around it

# Ending
NEGLIGIBLE = 1e-6  # a gain, relative to the objective
FLOOR = 1e-13  # of the gain so far: where the objective nears 0, rounding sets the limit
ROUNDING = 1e-9  # of the spread in a model's window, for the same reason
FEASIBILITY_GAIN = 1e-4  # of the violation, while nothing is feasible
IDLE_STEPS = 3  # in a row with nothing to gain
DISCRETE_PATIENCE = 3  # neighbours tried for each discrete variable, whatever the models say
LEAST_POLL = 0.3  # what a cheap call at one counts for, at least
CHECK_RADIUS = 2e-3  # of the close stencil
CHECK_SHARE = 0.05  # of the objective; a stencil that changes it more may step over a gain
SECOND_LOOK = 1e-4  # of the objective; a round of tests that gains less ends the search

# Leaving a plateau, a violation or a basin
SCATTERED = (60, 20)  # a + b n points far apart, before a plateau is taken for the whole box
SCATTER_GROWTH, FARTHEST_SCATTER = 1.3, 4.0  # of their reach: near points first
REDRAWN = 0.25  # share of the variables that half of them draw afresh; the others draw all
AVOIDED = 2000  # the latest points, from which they keep away; it bounds the time
RESTART_NEGLIGIBLE = 1e-3  # of the gain so far: with restarts, a basin is left this early
RESTART_SHARES = (0.4, 0.4, 0.2)  # of restarts that redraw one variable, some, and all
