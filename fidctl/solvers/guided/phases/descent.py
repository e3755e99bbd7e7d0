"""One step of the trust region on a simulator that repeats itself: which point, at which level."""

import numpy as np

from fidctl.method.problem import Point
from fidctl.solvers.guided import sources
from fidctl.solvers.guided.context import Context
from fidctl.solvers.guided.phases import bold_moves, full_calls, restoration, sliding
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Descending, Proposal, Refining
from fidctl.surrogates.constants import STENCIL_STEP


def begin(context: Context, region: Region) -> None:
    """With a step in each variable, unless enough calls are near to show the slopes."""
    evidence, domain = context.evidence, context.domain
    context.state.region = region
    context.state.phase = Descending()
    region.set_first_floor(context.tuning)
    if context.has_cheap_level:
        region.make_room_for_cheap_steps(context.tuning)
    if region.is_pinned:
        return
    context.propose(region.centre, context.cheapest, "geometry")
    distances = np.linalg.norm(evidence.u - domain.encode([region.centre]), axis=1)
    is_near = distances < context.tuning.stencil_reach * np.sqrt(domain.size)
    near = evidence.u[is_near & ~context.hidden_rows()]
    if region.is_fresh or len(np.unique(near, axis=0)) <= domain.size:
        for x in domain.stencil(region.centre, STENCIL_STEP):
            context.propose(x, context.cheapest, "geometry")


def has_strayed(at: Situation) -> bool:
    """Whether a later region has come to an optimum that is known."""
    region = at.region
    if region.is_first or region.is_pinned or region.is_fresh:
        return False
    if not at.value(region.centre) > at.incumbent:
        return False
    return at.context.is_near(region.centre, at.context.state.survey.optima)


def negligible_gain(at: Situation) -> float:
    """The least that is worth a call."""
    tuning = at.tuning
    if at.best is None:
        return tuning.least_gain_if_infeasible * at.unit()
    if not at.aim.is_lasting:
        return tuning.least_gain_on_a_front
    if isinstance(at.context.state.phase, Refining):
        share = tuning.negligible
        extent = tuning.gain_span * at.gained
    else:
        share = tuning.negligible * tuning.coarse_factor
        extent = max(at.gained, float(np.nanstd(at.aim.true(at.evidence.y))))
    relative = share * min(abs(at.incumbent), extent or np.inf)
    near_zero = share**2 * at.gained / tuning.gain_span  # where a relative gain means nothing
    catching_up = (at.value(at.region.centre) - at.incumbent) / tuning.catch_up_steps
    return max(relative, near_zero, _half_a_digit(at), catching_up, at.coarse_gain)


def _half_a_digit(at: Situation) -> float:
    """Return half a unit in the last digit that the simulator prints for the objective.

    A smaller gain cannot be seen.
    """
    if at.models.aims != 1:
        return 0.0
    return float(next(iter(at.models.groups.values())).digit[0]) / 2


def advance(at: Situation, done: list[Proposal]) -> Point | None:
    """Propose a call, and give the point that the models favour; None if there is no gain left."""
    region, tuning = at.region, at.tuning
    least = negligible_gain(at)
    favourite = _favourite(at, least)
    region.multipliers = at.subproblem.active_multipliers()
    # A hop would forget a boundary that shows no slope, which took many full calls to find.
    region.note_roughness(0.0 if at.models.censored.any() else at.models.roughness, tuning)
    screened = [proposal.x for proposal in done if proposal.purpose == "screen"]
    is_time_to_hop = at.best and at.context.will_hop and region.is_spent(tuning)
    if is_time_to_hop or region.has_collapsed(tuning):
        return None
    if bold_moves.are_needed(at, favourite) and bold_moves.propose(at, favourite, screened):
        return favourite

    resolution = tuning.blur * at.unit()
    is_blurred = resolution > least and at.best is not None
    least = max(least, resolution)
    gain = at.gain(favourite)
    lead = at.incumbent - at.value(favourite) if at.best else at.unit()
    has_stalled = gain <= least or sources.worth(at, favourite, region.centre).max() < 0
    region.note_promise(gain, at.context.domain.size, tuning)
    is_due = has_stalled or screened or full_calls.is_overdue(at) or full_calls.has_slowed(at, lead)
    if is_due and full_calls.is_too_soon(at, lead) and _step_instead(at, least):
        return favourite
    if is_due and lead > least and full_calls.pay(at, [favourite, *screened], least):
        return favourite
    if has_stalled:
        goes_on = _step_optimistically(at, least, is_blurred)
    else:
        goes_on = _step(at, _most_hopeful(at, favourite), least, may_pay=True)
    return favourite if goes_on else None


def _favourite(at: Situation, least: float) -> Point:
    """Return the models' best point.

    Among the many limits of rival scenarios, SLSQP's first step often leaps to where no model has
    a slope. A point that is worse than the centre is then sought again, nearer by.
    """
    region, tuning = at.region, at.tuning
    x = at.subproblem.best(tuning.margin)
    while at.models.has_rivals and region.radius > tuning.least_lost_radius:
        if at.gain(x) >= -least:
            break
        region.look_closer(tuning.shrink)
        x = at.subproblem.best(tuning.margin)
    return x


def _most_hopeful(at: Situation, favourite: Point) -> Point:
    """The means' best point, or one where the models are less sure, by their expected gains.

    Doubt is worth a cheap call at any time, and a full one once plain steps have had their chance.
    """
    context, tuning = at.context, at.tuning
    is_late = at.region.steps >= tuning.greedy_steps.at(context.domain.size)
    may_hold = bool(at.best) or _has_held_so_far(at, at.region.centre)
    if not (may_hold and at.aim.is_lasting and (is_late or context.has_cheap_level)):
        return favourite
    rival = at.subproblem.best(tuning.margin, tuning.step_optimism)
    if sources.worth(at, rival, at.region.centre).max() < 0:
        return favourite
    points = [favourite, rival]
    return points[int(at.expected_gains(points).argmax())]


def _has_held_so_far(at: Situation, x: Point) -> bool:
    """A point may be feasible long before a sweep has shown it."""
    is_unfinished = at.evidence.rows_at(x, at.evidence.truth) and at.context.is_open(
        x, at.evidence.top
    )
    return bool(is_unfinished) and at.log_chance(x) > np.log(at.tuning.least_chance)


def confirm_at_last(at: Situation, left: float) -> bool:
    """Spend the last of the budget on a sweep, so that the latest true calls are not wasted."""
    tuning, price = at.tuning, at.prices[at.evidence.truth]
    spare = np.clip(tuning.spare_calls * price, *tuning.spare_share)
    if at.evidence.truth == at.evidence.top or left > 1 + spare:
        return False
    safe = at.subproblem.best(tuning.safer_margins[-1] * at.region.caution)
    return full_calls.pay(at, [safe], negligible_gain(at))


def _step_instead(at: Situation, least: float) -> bool:
    """Propose one call in place of a sweep, if the models' doubt could hide a gain somewhere."""
    x = at.subproblem.best(at.tuning.margin, at.optimism)
    may_gain = at.value(x, at.optimism) < at.value(at.region.centre) - least
    if not may_gain or sources.worth(at, x, at.region.centre)[:-1].max() < 0:
        return False
    return _step(at, x, least, may_pay=False)


def _step_optimistically(at: Situation, least: float, is_blurred: bool) -> bool:
    """Where the means promise nothing, the models' variance may still hide a gain."""
    x = at.subproblem.best(at.tuning.margin, at.optimism)
    if at.gain(x, at.optimism) < -least and at.region.radius > at.tuning.least_lost_radius:
        # The centre itself would have been better, so the subproblem has lost its way.
        at.region.look_closer(at.tuning.lost_shrink)
        x = at.subproblem.best(at.tuning.margin, at.optimism)
    at.region.note_stall(at.tuning)
    if at.gain(x, at.optimism) <= least or sources.worth(at, x, at.region.centre).max() < 0:
        return _look_closer(at, least, is_blurred)
    return _step(at, x, least, may_pay=False)


def _step(at: Situation, x: Point, least: float, may_pay: bool) -> bool:
    """Step at the level that is worth most. With `may_pay`, a full call may go to a safer point."""
    context, region, top = at.context, at.region, at.evidence.top
    worth = sources.worth(at, x, region.centre)
    level = top if full_calls.is_overdue(at) and worth[top] > 0 else int(worth.argmax())
    if level == top:
        is_rival = not region.is_first and at.best and context.has_cheap_level
        if is_rival and not full_calls.can_win(at, x, least):
            return False  # the cheap levels have shown all that they can of this basin
        if may_pay and full_calls.pay(at, [x], least):
            return True
    context.propose(x, level, "step", max(at.gain(x), 0.0))
    if level == top:
        region.note_full_call()
    else:
        region.note_cheap_step(at.prices[level])
    return True


def _look_closer(at: Situation, least: float, is_blurred: bool) -> bool:
    """Whether any calls could still prove the models wrong, before the region is left."""
    context, region = at.context, at.region
    before = len(context.state.open)
    if at.best is None:
        restoration.propose(at)
    elif isinstance(context.state.phase, Refining) and sliding.propose(at, least):
        return True
    elif is_blurred and at.aim.is_lasting:
        region.look_closer(at.tuning.closer_look)
        for x in context.domain.stencil(region.centre, region.radius, continuous=True):
            context.propose(x, context.cheapest, "geometry")
    return len(context.state.open) > before
