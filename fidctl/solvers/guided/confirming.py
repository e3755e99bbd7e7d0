"""Full calls that turn a point believed to be good into one known to be."""

import numpy as np

from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.fidelities import choose_level
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Proposal


def confirmation_is_due(at: Situation) -> bool:
    """Whether the centre's lead over the best confirmed point outweighs further progress."""
    state, (most, share) = at.state, c.MOST_BETWEEN
    confirming = any(p.purpose == "confirm" for p in state.open)
    if state.open and at.usable:  # with workers to spare, a confirmation holds nothing up
        full = sum(p.level == at.top for p in state.open) / (len(state.open) + at.wanted)
        room = not confirming or full < c.FULL_SHARE
        return room and at.spent - state.confirmed_at >= c.STAGGER
    if state.unconfirmed_cost < c.LEAST_BETWEEN or confirming:
        return False
    if (
        state.unconfirmed_cost
        >= min(most, 1 + share * at.spent) + (not at.usable) * c.LONE_PATIENCE
    ):
        return True
    if at.incumbent is None:
        return False
    then, earlier = state.trail[0]
    rate = (float(at.models.outlook([earlier]).merit[0]) - at.merit) / max(at.spent - then, 1e-9)
    return at.incumbent - at.merit > c.CONFIRM_RATIO * max(rate, 0.0) and at.spent > then


def confirmation(at: Situation, due: bool) -> list[Proposal]:
    """A full call at the point with the best expected improvement, which must be feasible."""
    state, incumbent = at.state, at.incumbent
    if state.misses >= c.MOST_MISSES:
        return []
    if not due or (incumbent is not None and incumbent - at.merit <= at.negligible):
        return []
    radii = [state.radius, c.RESTORING_RADIUS * state.radius]
    margins = [margin * state.caution for margin in c.SAFE_MARGINS]
    fresh = [at.region.best(radius, margin) for radius in radii for margin in margins]
    points = list(filter(at.is_new, dict.fromkeys([*_contenders(at), *fresh])))
    if not points:
        return []
    outlook = at.models.outlook(points, state.caution)
    scores = outlook.log_chance if incumbent is None else outlook.log_expected_gain(incumbent)
    if incumbent is None:  # feasibility first, and among the likely points the best
        scores = scores - c.FIRST_FEASIBLE_TILT * outlook.mean[0]
    # At a point that has had a cheap call, a full one also shows that fidelity's error.
    best = int(np.argmax(scores + [c.PAIR_BONUS * (x in at.evidence.index) for x in points]))
    hopeless = outlook.log_chance[best] < np.log(c.LEAST_CHANCE)
    if hopeless or (incumbent is not None and scores[best] < np.log(at.negligible)):
        return []
    state.confirmed_at = at.spent
    return [at.propose(points[best], at.top, "confirm")]


def _contenders(at: Situation) -> list[Point]:
    """The nearest points that have had cheap calls only."""
    evidence, near = at.evidence, at.models.near[: c.CONTENDERS]
    sound = evidence.allowed[near] & ~evidence.called[near, at.top]
    return [evidence.points[k] for k in near[sound]]


def last_contender(at: Situation) -> list[Proposal]:
    """No point is left on a cheap verdict while its chance of winning is above epsilon."""
    state = at.state
    others = [*_contenders(at), *at.region.nearby()]
    if not (points := list(filter(at.is_new, dict.fromkeys(others)))):
        return []
    outlook = at.models.outlook(points)
    beaten = np.inf if at.incumbent is None else at.incumbent - at.negligible
    chances = outlook.log_beats(min(beaten, 1e100))
    # Between discrete values an output can be rough in ways that no model shows.
    discrete = at.space.discrete.sum() + len(at.space.unordered)
    patient = state.polls < c.DISCRETE_PATIENCE * discrete and at.incumbent is not None
    doubted = bool(chances.max() <= np.log(max(at.epsilon, c.LEAST_EPSILON)))
    if doubted and not patient:
        return []
    if doubted:
        chances = at.models.outlook(points, c.MOST_CAUTION).log_beats(beaten)
    x = points[int(chances.argmax())]
    level = choose_level(at.models, x, state.centre, {}, at.usable if doubted else at.steppable)
    state.polls += doubted * max(float(at.prices[level]), c.LEAST_POLL)
    return [at.propose(x, level, "step")]
