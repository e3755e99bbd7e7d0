"""When a full call is due, and which point gets it."""

import numpy as np

from fidctl.method.problem import Point
from fidctl.solvers.guided import sources
from fidctl.solvers.guided.situation import Situation


def can_win(at: Situation, x: Point, least_gain: float) -> bool:
    may_hold = at.log_chance(x) > np.log(at.tuning.least_chance)
    may_gain = at.value(x, at.optimism) < at.incumbent - least_gain
    return at.context.is_open(x, at.evidence.top) and may_hold and may_gain


def is_overdue(at: Situation) -> bool:
    """Whether a run that was cut short now would lose too much that only cheap calls have seen."""
    prices, evidence, tuning = at.region.unconfirmed, at.evidence, at.tuning
    early = 1 + tuning.unconfirmed_share * evidence.account.spent / evidence.account.full_cost
    if at.region.is_held_back or sum(prices) > min(tuning.most_unconfirmed, early):
        return True
    most_steps = tuning.most_unconfirmed_steps.at(evidence.domain.size)
    return len(prices) > most_steps * evidence.layout.size


def is_too_soon(at: Situation, lead: float) -> bool:
    """Whether it is too soon for a sweep.

    One that the next few steps would outdo is wasted, and they cost far less.
    """
    is_recent = sum(at.region.unconfirmed) < at.tuning.least_between_sweeps
    is_early = is_recent or not has_slowed(at, lead)
    return at.evidence.truth < at.evidence.top and is_early and not is_overdue(at)


def has_slowed(at: Situation, lead: float) -> bool:
    """Whether the latest cheap steps add little to the lead that no full call has confirmed."""
    price = at.prices[at.context.cheapest] + at.tuning.nearly_free
    is_slow = max(at.region.promises) < at.tuning.confirm_share * price * lead
    return at.context.has_cheap_level and bool(is_slow)


def pay(at: Situation, points: list[Point], least_gain: float) -> bool:
    """A full call at the best of these points, of safer ones, and of the centre, if any can win."""
    context, region, tuning = at.context, at.region, at.tuning
    if context.is_crowded:
        return False
    if at.log_chance(points[0]) < tuning.sure_log_chance:
        safer = [at.subproblem.best(margin * region.caution) for margin in tuning.safer_margins]
        points = [*points, *safer]
    points = [x for x in dict.fromkeys([*points, region.centre]) if can_win(at, x, least_gain)]
    if not points:
        return False
    bonuses = [0.0 if context.is_open(x, context.cheapest) else tuning.pair_bonus for x in points]
    x = points[int((at.log_improvements(points) + bonuses).argmax())]
    if not sources.screen(at, x):
        is_centre = x == region.centre
        context.propose(
            x, at.evidence.top, "confirm" if is_centre else "step", max(at.gain(x), 0.0)
        )
        region.note_full_call()
    return True
