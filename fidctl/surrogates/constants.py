"""The constants of the models, each with its reason.

Lengths are in the coordinates of `space.Space`, where a variable's range is about 1. Outputs are in
units of their spread over the calls that the models are fitted to, and `n` counts the variables.
"""

# Coordinates
LOG_UNIT = 2.0  # a unit is at most a factor of e^2, so that wide bounds do not make wild steps
CHOICE_DISTANCE = 0.3  # two choices are as unlike as the ends of a long step
STENCIL_STEP = 0.15  # long enough to rise above a mesh's roughness, short enough to give a slope
SHORT_STEP = 1e-3  # one that tests the slopes at the best point
ROUNDED_STEP = 0.02  # likewise, if the objective is printed with few digits
FIT_STEP = 1e-4  # and for a fit, whose standard errors rest on it
FIT_STEP_SHARE = 1e-3  # the most that it may be of the parameter's own size
LEAST_FIT_STEP = 1e-8

# The models. A prior is the mean and the deviation of a logarithm.
WINDOW = (60, 10, 160)  # the nearest max(a, b n) calls, at most c, so a step's time stays flat
REACH = 8.0  # times the radius and sqrt(n): farther values would drown the last digits
FULL_CALL_PULL = 0.3  # times a full call's distance, since it is worth more than a cheap one
LENGTH = (0.5, 10.0)  # the usual length scale: a sqrt(n), but at most b radii of the window
LENGTH_SD = 0.6  # of each length scale, and of all together
RIDGES = 2  # directions across the axes that have length scales of their own
KINK_PRIOR = (-3.5, 5.0)  # the odds of the rough kernel, which a maximum or a minimum needs
NOISE_PRIOR = (-8.0, 4.0)  # simulators repeat themselves, but kinks and meshes look like noise
ERROR_PRIOR = (-1.6, 1.0)  # of the lowest level, as a share of the amplitude
GAIN_SD = 0.25  # of a level's change, for a unit of the truth's
WARP_PENALTY = 0.5  # log-likelihood a call, by which an output's logarithm must fit better
TUNING_STEPS = 12  # of L-BFGS: few do, from the last step's parameters

# Scenarios
MOST_SCENARIOS = 64  # that are modelled; of more, the harshest. Each adds a row to the window
ENOUGH_ALIKE = 8  # that agree at one point, before an output is taken to be the same in all
ROWS_OF_A_POINT = 4  # else one sweep would fill the window, and show no slope
BUSIEST_SCENARIOS = 16  # of those are chosen for their many calls, however mild they are
DEVIATION_PRIOR = (-1.8, 1.0)  # of a scenario from the trend, for each kind of likeness
LARGEST_DEVIATION = 0.5  # its logarithm
WIDEST_SCENARIOS = 30.0  # their spread, in the units of one scenario's: more would cost digits
RIVAL_SCENARIOS = 6  # of an output, that enter a step's subproblem
RIVALS_OF_A_VECTOR = 4  # times as many
RIVAL_REACH = 3.0  # how far below the worst, or the limit, one may lie and still enter

# Questions about a design, and its built parts
UNCERTAIN_REACH = 10.0  # a fixed variable's range, on each side, in standard deviations
FRESH_TUNINGS = 3  # of models that begin from no earlier fit
LEAST_SPACING = 0.15  # of a call's distance from the centre: one nearer to another adds little
NEIGHBOURS_SHARE = 0.25  # likewise: those are left out with it, in a cross-validation
LEAST_VALIDATED = 4  # full calls, for the cross-validation to be of those alone
LEAST_WIDENING = 1.25  # of a model's standard deviations, which take its parameters as known
FREEDOM = (2, 30)  # the least and most degrees of it, in the tails of a model's errors

SAME = 1e-9  # relative: two levels or scenarios that agree so well give the same
LEAST_VARIANCE = 1e-20  # of a prediction
TINY = 1e-300  # keeps a divisor, or the argument of a logarithm, above 0
PENALTY_RATIO = 1e9  # to an output's ordinary values, from which a huge one is not modelled
