"""Every tuning constant of the guided solver, with its reason.

Lengths are in the coordinates of `space.Space`, where a variable's range is about 1. Outputs are in
units of their spread over the calls that the models are fitted to. Costs are in full calls, and `n`
is the number of variables. `python -m benchmarks.wide parts` measures what the rules are worth.
"""

# Coordinates
LOG_UNIT = 2.0  # a unit is at most a factor of e^2, so that wide bounds do not make wild steps
CHOICE_DISTANCE = 0.3  # two choices are as unlike as the ends of a long step
STENCIL_STEP = 0.15  # long enough to rise above a mesh's roughness, short enough to give a slope

# The trust region
FIRST_RADIUS = 0.3
LARGEST_RADIUS = 0.5  # from the middle, the whole box
GROWTH = 2.0  # after a step that succeeds, the radius nears this many times its length
PATIENCE = 0.5  # 2 + this times n failures shrink the radius by 1/e: a model needs them to learn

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

# The step
PENALTY = 30.0  # on a violation that no step removes; above the multipliers of scaled outputs
MARGIN = 0.4  # standard deviations inside each constraint
AXIS_STEP = 0.25  # of a bold move against a constraint with no slope; a short one finds no slack
STEP_TRUST = 0.2  # the weight of the models' promises, beside those moves
SPENT = 0.01  # of the gain so far: moves that promise less have used up the slack

# The fidelity
THRIFT = 1.5  # variance removed is divided by cost to this power: cheap calls also teach slopes
NEARLY_FREE = 0.02  # is added to each price; a cheaper level looks at every point before it is paid
TOO_DEAR = 0.6  # a level that costs more saves too little
CONFIRM = 0.1  # a full call is due once a full call's worth of cheap steps adds this to the lead
LEAST_TRUST = 0.2  # a level that correlates less with the truth, in every output, is dropped

# Ending
NEGLIGIBLE = 1e-6  # a gain, relative to the objective
BASIN = 0.1  # times sqrt(n): a search this near an optimum that is known would find it again
FRUITLESS = 3  # rounds of exploring that find no new optimum, after which scope = "auto" ends

# Noise
RESERVE = 0.2  # of the budget, for the replications that confirm the answer
