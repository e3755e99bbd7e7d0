"""Every number that shapes the guided solver's decisions, with its reason.

Lengths are in the coordinates of `surrogates.space`, where a variable's range is about 1. Merits
are in units of the outputs' spread near the centre, and prices in full calls. `n` is the number of
variables. `python -m benchmarks.wide parts` measures what some of the rules are worth.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class CountPerVariable:
    """A number that grows with the number of variables."""

    base: float
    per_variable: float

    def at(self, variables: int) -> float:
        return self.base + self.per_variable * variables


@dataclass(frozen=True)
class Tuning:
    # The trust region
    first_radius: float = 0.3
    largest_radius: float = 0.5  # from the middle, the whole box
    smallest_radius: float = 1e-10  # below it, steps are lost in rounding
    success_share: float = 0.1  # of the predicted gain, which a step must bring
    growth: float = 2.0  # after a success, the radius nears this many times the step's length
    short_step_ratio: float = 6.0  # a radius of so many such lengths may shrink all the same
    shrink: float = 2.0  # the radius is divided by this then, and when the models promise nothing
    patience: CountPerVariable = CountPerVariable(
        2, 0.5
    )  # failures that shrink it by 1/e: a model needs them to learn
    first_floor: float = 2.0  # divides the radius: only full calls can take it lower
    confirmed_floor: float = 8.0  # likewise, after a full call that bore the models out
    cheap_floor: float = 30.0  # in place of both, while a cheap level is in use
    closer_look: float = 10.0  # divides it, where far calls with huge values hide the gains
    lost_shrink: float = 4.0  # divides it, where no step was found that is as good as none
    least_lost_radius: float = 0.05  # below it, that is rounding and no fault
    rivals: int = 30  # the nearest calls, which compete to be the centre
    greedy_steps: CountPerVariable = CountPerVariable(
        4, 1.5
    )  # at fidelity 1 alone; later steps may go where doubt is
    step_optimism: float = 1.0  # in standard deviations, of the rival to the means' best step

    # Margins inside the constraints, in standard deviations
    margin: float = 0.4
    safer_margins: tuple[float, float] = (1.0, 2.0)  # for a full call that may break a constraint
    caution_after_holding: float = 0.8  # those margins' factor, after a full call that kept them
    caution_after_breaking: float = 1.25
    most_caution: float = 3.0

    # The subproblem
    penalty: float = 30.0  # on a violation that no step removes; above most multipliers
    higher_penalties: tuple[float, ...] = (3e2, 3e3, 3e4)  # where it pays to break the limits
    least_repair: float = 0.1  # of the violation that a step could remove, which it must
    stricter: float = 10.0  # on a violation's weight, each time that it has stranded a region
    most_strictness: float = 1e4
    roundings: int = 40  # random ones of a relaxed solution
    retuned_roundings: int = 3  # the best of them, whose continuous variables are solved for again

    # Tuning the models
    tuning_effort: int = 25  # groups times coordinates, for each step between two tunings
    idle_period: int = 3  # times as many steps, for an output that does not bind

    # The choice of a fidelity
    thrift: float = 1.5  # variance removed is divided by price to this power: calls teach slopes
    nearly_free: float = 0.02  # is added to each price; a cheaper level screens every full call
    most_screens: CountPerVariable = CountPerVariable(20, 3)  # between two full calls
    near_limit: float = 2.0  # standard deviations, within which a constraint's variance counts
    near_limit_weight: float = 0.5
    largest_weight: float = 3.0  # of a constraint's variance

    # Paying for a full call
    confirm_share: float = 0.1  # it is due once a full call's worth of cheap steps adds this share
    promises_kept: CountPerVariable = CountPerVariable(
        3, 0.5
    )  # the latest steps, by whose promises that is judged
    most_unconfirmed: float = 4.0  # the price of cheap steps, after which one is overdue
    unconfirmed_share: float = 0.4  # early in a run it is 1, and this share of what has been spent
    most_unconfirmed_steps: CountPerVariable = CountPerVariable(10, 3)
    least_chance: float = 0.02  # of being feasible
    sure_log_chance: float = -0.05  # below it, safer points compete for the call
    pair_bonus: float = 0.2  # in log gain: where a cheap call was made, a full one shows its error

    # Scenarios
    least_between_sweeps: float = 0.3  # the price of steps, unless they have nothing left to try
    most_neglect: float = 1.5  # times a full call's price, spent on others; then it is due
    notable_risk: float = 0.05  # of a rejection, below which an analysis is not missed
    rival_doubt: float = 1.5  # times a scenario's standard deviation: the models are too sure
    least_risk: float = 0.02  # that the harshest scenario rejects a point, whatever they say
    most_fruitless_sweeps: float = 5.5  # the cost with no gain, after which a mean goes by sweeps
    radius_by_sweeps: float = 0.15  # with which it then begins
    spare_calls: float = 8.0  # beside the budget's last sweep, for attempts that are rejected
    spare_share: tuple[float, float] = (0.4, 1.0)  # but within these shares of a sweep

    # Auditing a fidelity
    miss_share: float = 0.6  # of the larger change: a level of half the true scale is no miss
    miss_extent: float = 0.2  # of the true values' range: near an optimum every level errs
    least_correlation: float = 0.8  # of the cheap values with the true ones
    least_pairs: CountPerVariable = CountPerVariable(
        2, 1
    )  # by which a level is judged without an audit
    most_unseen: float = 0.1  # the share of the true changes that the level may be blind to
    suspect_trust: float = 0.6  # the model's own correlation, below which a level reads as noise
    kept_share: float = 0.3  # of the gain forecast for a full call; less is a shortfall
    most_shortfalls: int = 3  # beyond the forecasts met; then a rough region tries the next level
    most_audits: int = 2  # that one level must pass
    audit_share: float = 0.5  # the most of the remaining budget: the rest must profit from it

    # Dropping a fidelity
    too_dear: float = 0.6  # a level that costs more saves too little
    least_timings: int = 3
    least_trust: float = 0.2  # its correlation with the truth, in the best of the outputs
    least_full_calls: int = 4  # near the centre, before that is judged
    least_cheap_calls: CountPerVariable = CountPerVariable(2, 1)

    # Bold moves, against a constraint with no slope
    bold_length: float = 0.25  # a short move finds no slack
    bold_chance: float = 0.5  # of a variable's first move
    bold_needed_below: float = 0.95  # the chance that the models' step keeps such constraints
    bold_growth: float = 1.5  # of the length, after a move that gave the best point
    bold_optimism: float = 0.45  # its chance is then this times one more than it was
    bold_shrink: float = 0.4  # of the length, after one that failed
    bold_shrink_if_ruled_out: float = 0.6  # by a cheap call
    bold_discount: float = 0.6  # of the chance, after one that failed
    bold_discount_if_shortest: float = 0.05  # a discrete variable may have no shorter move
    model_step_weight: float = 0.2  # a model of signs is too sure of its own steps
    model_veto_weight: float = 0.3  # the models cannot rule a move out, but can make it less likely
    strongest_veto: float = 6.0  # in log gain
    screened_bonus: float = 0.3  # in log gain: a point that has had its look is spared another
    screened_moves: int = 6
    slack_used_up: float = 0.01  # of the gain so far: moves that promise less have used the slack
    fair_violation: tuple[float, float] = (0.3, 1.5)  # at which such a constraint shows its slopes
    few_variables: float = 3.0  # a move of under n over this many shows each one's own effect
    slide_lengths: tuple[float, float] = (0.02, 0.005)  # along the objective's contour
    slide_descent: float = 0.05  # the angle by which such a move goes downhill

    # Negligible gains
    negligible: float = 1e-6  # relative to the objective, in the last region
    coarse_factor: float = 300.0  # an earlier region need only rank its basin among the others
    gain_span: float = 10.0  # times the gain so far: the most that the objective's size counts as
    catch_up_steps: float = 30.0  # in which a basin that lags must promise to reach the best
    least_gain_if_infeasible: float = 1e-4  # in merit
    least_gain_on_a_front: float = 1e-4  # of its extent
    blur: float = 1e-7  # in merit: the models cannot resolve a smaller gain

    # Other basins
    basin: float = 0.1  # times sqrt(n): a search this near a known optimum would find it again
    stencil_reach: float = 0.3  # times sqrt(n): calls this near show a new region its slopes
    new_optimum_share: float = 0.01  # of the gain so far, by which its value differs from the best
    fruitless_rounds: int = 3  # in a row, after which scope = "auto" ends
    roughness_memory: float = 10.0  # steps, over which the rough kernel's share is averaged
    rough_enough: float = 0.3  # that share, above which a region is followed by a hop
    least_rough_radius: float = 0.003  # below it a rough region only polishes its dip
    hop_length: float = 0.1  # the most in each variable
    most_failed_hops: int = 3  # in a row
    most_calls_while_lost: CountPerVariable = CountPerVariable(60, 20)
    rescuing_step: float = 0.05  # short, so that it keeps the constraints that do hold
    rescuing_calls: CountPerVariable = CountPerVariable(
        2, 2
    )  # full ones near the centre, before it is called infeasible
    probing_cost: CountPerVariable = CountPerVariable(2, 2)  # of a round
    least_probe_price: float = 0.25
    scattered_candidates: int = 300
    leading_basins: int = 4  # each gets candidates around it
    candidates_per_basin: int = 25
    enough_allowed: int = 40  # candidates; with fewer, some others are moved into the domain
    moved_share: int = 8  # one in so many, since moving one takes time
    considered_probes: int = 20
    most_idle_regions: int = 40  # in a row that find no call worth making; then the search is over

    # Refining
    refining_shrink: float = 10.0  # divides the first radius
    slopes_hold: float = 0.02  # a best point farther from where they were measured needs its own
    fit_reserve: CountPerVariable = CountPerVariable(
        2, 1
    )  # full calls left, at which a fit measures its slopes
    fit_least_calls: CountPerVariable = CountPerVariable(0, 4)

    # Fronts
    few_members: int = 3  # with fewer, the front's extent is taken from all the calls
    least_extent: float = 100.0  # else the calls' spread over this
    nearest_pairs: int = 3000  # of members, whose middles are candidates for the next target
    retry_discount: float = 2.0  # of a gap, for each earlier target within it
    gaps_per_end: int = 2  # targets in gaps, for each at an end
    end_focus: float = 10.0  # by which the other objectives count less at an end

    # Noise
    reserve_share: float = 0.2  # of the budget, for the replications that confirm the answer
    verdict_factor: int = 3  # times sqrt(budget) suffices with constraints or a front; else once
    enough_replications: int = 8
    least_replications: int = 3
    most_reserves: int = 4  # that one answer may have, since free calls never use a budget up
    replications_per_nominee: int = 4
    most_nominees: int = 10
    guard_slack: float = 1.65  # standard errors beyond what the test needs: 19 in 20 would pass it
    seed_uses: CountPerVariable = CountPerVariable(
        4, 2
    )  # then it is retired, or the design would be tuned to its luck
    fresh_seed_bonus: float = 1.05
    nominee_pessimism: float = 0.5  # standard deviations, on the objective
    nominee_margin: float = 0.9
    rough_full_calls: CountPerVariable = CountPerVariable(
        4, 2
    )  # near the centre, before noise is suspected
    rough_scatter: float = 0.25  # in merit
    rough_share: float = 0.005  # of the gain so far

    # Built parts. A doubt or an index is in standard deviations of the scatter.
    measuring_trials: CountPerVariable = CountPerVariable(
        9, 3
    )  # for a yield alone; n counts the variables that scatter
    measured_doubt: float = 0.05  # at which that interval is narrow enough
    negligible_loss: float = 1e-5  # or the share of parts that may fail is this small
    most_cheap_parts: float = 1.0  # their price, in calls at fidelity 1, before one of those
    least_part_price: float = 0.1  # that a cheap one counts as, in that sum
    hardening_trials: CountPerVariable = CountPerVariable(
        16, 5
    )  # that the nominal search leaves room for
    hardening_share: float = 0.5  # but at most this much of the budget
    nominal_share: float = 0.2  # of what moving inside will cost: a smaller nominal gain is idle
    least_nominal_share: float = 3e-3  # of the objective
    first_move: float = 0.1  # the least radius of the design's first move
    move_growth: float = 1.5  # of that radius, after a move as long
    edge_share: float = 0.9  # of the radius, from which a move counts as that long
    least_move: float = 0.25  # the least radius, in the scatter's own reach
    still_move: float = 0.1  # likewise: a shorter move is none
    doubt_share: float = 0.004  # of the objective: what the doubt may cost in a first claim
    least_size: float = 5.0  # an objective near 0 counts as the price of so much index
    claim_refinement: float = 4.0  # divides that share for the next claim
    second_claim_gain: float = 2.0  # times that smaller cost must be in sight, to try for it
    most_vain_claims: int = 2  # in a row, that have gained less than that
    claims_of_room: float = 3.0  # times a claim's price must be left, to try for a better one
    least_doubt: float = 0.03  # a smaller one is not worth a call
    most_learning_doubt: float = 0.2  # that a design allows for, while calls are still narrowing it
    most_doubt: float = 2.0  # and once it is fixed
    index_slack: float = 0.02  # so that a check's small news does not undo the claim
    index_excess: float = 0.04  # beyond that, a design is moved back
    fixing_rounds: int = 4
    spare_checks: float = 1.0  # that the budget keeps, since a fixed design may need one more
    most_hopeless_steps: int = 4
    most_hardening_trials: CountPerVariable = CountPerVariable(60, 15)  # for one claim

    # Workers that are still free
    early_confirmation_margin: float = 1.5
    least_reach: float = 4.0  # the radius over this; and points that near are taken as one
    candidates_per_worker: int = 10
    attempts_per_worker: int = 4
    least_padding: float = 1e-3
    attempts_per_grain: float = 10.0  # after so many, discrete variables move by about one value


TUNING = Tuning()
