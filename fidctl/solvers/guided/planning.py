"""Choose the next calls: a point and a fidelity together."""

import numpy as np

from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.confirming import confirmation, confirmation_is_due, last_contender
from fidctl.solvers.guided.fidelities import choose_level
from fidctl.solvers.guided.geometry import second_opinion, slopes
from fidctl.solvers.guided.polling import needs_poll, pay_for_screened, poll
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Proposal


def plan(at: Situation) -> list[Proposal]:
    """The best calls first; none if nothing is left to gain near the centre."""
    state = at.state
    if found := slopes(at) or second_opinion(at) or pay_for_screened(at):
        return found
    idle, radius = 0, state.radius
    while idle < c.IDLE_STEPS and state.radius >= c.SMALLEST_RADIUS and not _is_stalled(at):
        if (found := _step(at)) or at.waits:
            return found
        idle += 1
        state.radius *= c.IDLE_SHRINK
    if (found := confirmation(at, due=True) or last_contender(at)) or state.open:
        # No step has failed, and those calls may show the models a gain that they do not see yet.
        state.radius = radius
    return found


def _is_stalled(at: Situation) -> bool:
    """Steps keep failing, in a test of convergence or where only roughness is left."""
    state, patience = at.state, at.models.patience
    if state.test == "wide":
        return state.failures > patience and not state.axis_steps
    return state.failures > patience and state.radius < c.CHECK_RADIUS


def _step(at: Situation) -> list[Proposal]:
    state, region = at.state, at.region
    optimism = at.optimism * (state.failures > 0)
    x = region.best(state.radius, c.STEP_MARGIN, optimism)
    _reweigh(at)
    if not optimism and _gain(at, x, 0.0) <= at.negligible:
        x = region.best(state.radius, 0.0, optimism := at.optimism)
    if needs_poll(at, x):
        return poll(at, x)
    if found := confirmation(at, confirmation_is_due(at)):
        return found
    if found := _leap(at):
        return found
    at.waits = x in at.taken
    if _gain(at, x, optimism) <= at.negligible or not at.is_new(x):
        return []
    level = choose_level(at.models, x, state.centre, region.multipliers, at.steppable)
    if _is_in_flight(at, x, level):
        others = (
            region.best(share * state.radius, c.STEP_MARGIN, hope) for share, hope in c.SIDE_STEPS
        )
        x = next((y for y in others if at.is_new(y) and not _is_in_flight(at, y, level)), x)
        if _is_in_flight(at, x, level):
            at.waits = True
            return []
    if level == at.top and at.models.limits:
        x = _safer(at, x, optimism)
    return [at.propose(x, level, "step")]


def _safer(at: Situation, x: Point, optimism: float) -> Point:
    """A full call far enough inside the limits also confirms the lead that the centre has."""
    lead = 0.0 if at.incumbent is None else max(at.incumbent - at.merit, 0.0)
    gain = _gain(at, x, optimism)
    if optimism and lead <= gain:
        return x
    for margin in reversed(c.SAFE_MARGINS) if lead > gain else c.SAFE_MARGINS[:1]:
        safer = at.region.best(at.state.radius, margin * at.state.caution)
        if lead + _gain(at, safer, 0.0) > c.SAFER_SHARE * (lead + gain) and at.is_new(safer):
            return safer
    return x


def _leap(at: Situation) -> list[Proposal]:
    """Hooke and Jeeves's pattern move: along a narrow valley, the way of the last steps again."""
    state = at.state
    if state.moves < c.LEAP_AFTER or len(state.path) < c.LEAP_SPAN or state.radius > c.CRAWL:
        return []
    if at.slope_level() < at.top:  # cheap steps follow a valley for less
        return []
    state.moves = 0
    x = at.region.beyond(state.path[0])
    if not at.is_new(x):
        return []
    level = choose_level(at.models, x, state.centre, at.region.multipliers, at.steppable)
    return [at.propose(x, level, "leap")]


def _is_in_flight(at: Situation, x: Point, level: int) -> bool:
    """Whether a call much like this one is."""
    flying = [
        p.x for p in at.state.open if p.level >= level and p.purpose not in ("geometry", "fill")
    ]
    if not flying:
        return False
    u, *others = at.models.encode([x, *flying])
    apart = np.linalg.norm(np.array(others) - u, axis=1).min()
    return bool(apart <= c.ALIKE * np.linalg.norm(u - at.region.u))


def _reweigh(at: Situation) -> None:
    """Powell's rule: a weight of the merit function stays above its constraint's multiplier."""
    weights = at.state.weights
    for limit in at.models.limits:
        needed = c.MERIT_WEIGHT * at.region.multipliers.get(limit.key, 0.0)
        if at.incumbent is not None:  # else an unmet margin would pass for infeasibility
            needed = min(needed, c.MERIT_WEIGHT * c.HEAVIEST)
        weights[limit.key] = max(needed, (weights.get(limit.key, 0.0) + needed) / 2, c.LEAST_WEIGHT)
    at.merit = float(at.models.outlook([at.state.centre]).merit[0])


def _gain(at: Situation, x: Point, optimism: float) -> float:
    outlook = at.models.outlook([x])
    doubt = float(outlook.sd[0, 0] - at.here.sd[0, 0])
    return at.merit - float(outlook.merit[0]) + optimism * max(doubt, 0.0)
