"""Steps against a constraint that gives no slope, and that only full calls show."""

import numpy as np

from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.axes import Axes
from fidctl.solvers.guided.evidence import Evidence
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Proposal, Purpose


def needs_poll(at: Situation, x: Point) -> bool:
    """Whether the step risks a constraint without a slope, which only full calls show."""
    if at.incumbent is None:
        return any(
            m.slopeless and not m.reading.informative[at.usable].any() for m in at.models.limits
        )
    blind = [m for m in at.models.limits if m.opaque and not m.reading.informative[at.usable].any()]
    if not blind:
        return False
    u = at.models.encode([x])
    return bool(sum(m.log_chance(*m.predict(u))[0] for m in blind) < np.log(c.UNGUARDED))


def poll(at: Situation, x: Point) -> list[Proposal]:
    """Steps of the models compete with moves of one variable, by expected gain."""
    state, objective = at.state, at.models.objective
    level = at.slope_level()
    sweep = at.prices[level] * at.space.size
    if (
        sweep <= c.SWEEP_SHARE * (at.spent - state.swept_at)
        and level < at.top
        and not state.screenings
    ):
        state.swept_at = at.spent
        signs = at.rng.choice([-1.0, 1.0], len(at.space.ordered))
        stencil = at.space.stencil(state.centre, min(c.STENCIL_STEP, state.radius), signs)
        if fresh := [y for y in stencil if not at.evidence.was_called(y, level)]:
            return [at.propose(y, level, "geometry") for y in fresh]
    moves: dict[Point, Purpose] = {x: "step"}
    if at.incumbent is None:
        moves = dict.fromkeys(_restoring(at), "step")
    elif objective:
        moves[at.region.best(state.radius, c.SAFE_MARGINS[1] * state.poll_caution)] = "step"
        moves[at.region.best(state.radius, 0.0, cautious=False)] = "step"
        drawn = at.region.drawn(state.radius)
        moves[drawn[int(at.models.outlook(drawn).log_expected_gain(at.incumbent).argmax())]] = (
            "step"
        )
        axes = Axes(at.space, state)
        singles = axes.singles(objective.with_slopes(at.region.u)[2])
        gains = at.here.mean[0, 0] - at.models.outlook(singles).mean[0]
        moves |= dict.fromkeys([*singles, *axes.group(singles, gains)], "axis")
    ranked = _ranked(at, [Proposal(y, at.top, why, state.centre) for y, why in moves.items()])
    count = (not at.evidence.problem.stream) * min(
        int(c.SCREEN_SHARE / at.prices[level]), c.MOST_SCREENED
    )
    unseen = [p for p in ranked[:count] if not at.evidence.was_called(p.x, level)]
    if unseen and state.screenings < c.MOST_SCREENINGS:
        state.screened, state.screenings = (
            [*state.screened, *ranked[:count]],
            state.screenings + 1,
        )
        return [at.propose(p.x, level, "screen") for p in unseen]
    return _pay(
        at, _ranked(at, [*state.screened, *(ranked[:count] if count else ranked)]) or ranked
    )


def _restoring(at: Situation) -> list[Point]:
    """Moves that seek feasibility alone: a gain in the objective would risk what holds now."""
    radii = [share * at.state.radius for share in (c.RESTORING_RADIUS, c.NUDGE, 1.0)]
    found = [at.region.best(r, margin, aimless=True) for r in radii for margin in c.SAFE_MARGINS]
    drawn = at.region.drawn(at.state.radius)
    return [*found, drawn[int(at.models.outlook(drawn).log_chance.argmax())]]


def pay_for_screened(at: Situation) -> list[Proposal]:
    """Pay for the best screened move, unless the cheap calls ruled the favourite out."""
    state = at.state
    if not state.screened:
        return []
    ranked = _ranked(at, state.screened)
    for move in state.screened:
        if move.purpose == "axis" and at.is_new(move.x) and move.x not in [p.x for p in ranked]:
            Axes(at.space, state).blocked(move.x, move.origin)
    favourite = max(move.gain for move in state.screened)
    state.screened = ranked
    good = ranked and ranked[0].gain >= c.SAFER_SHARE * favourite
    return _pay(at, ranked) if good or state.screenings >= c.MOST_SCREENINGS else []


def _pay(at: Situation, ranked: list[Proposal]) -> list[Proposal]:
    if at.state.screenings and not ranked:  # the cheap calls ruled every move out
        at.state.failures += 1
        at.state.radius *= c.AXIS_BLOCKED
    at.state.screened, at.state.screenings = [], 0
    return [at.propose(p.x, at.top, p.purpose) for p in ranked[: at.wanted]]


def _ranked(at: Situation, moves: list[Proposal]) -> list[Proposal]:
    """Those with any hope, best first, each with its expected gain."""
    moves = list({p.x: p for p in moves if at.is_new(p.x)}.values())
    if not moves:
        return []
    state, outlook = at.state, at.models.outlook([p.x for p in moves], at.state.poll_caution)
    if at.incumbent is None:
        scores, least = np.maximum(outlook.log_chance, -600), -np.inf
    else:
        scores, least = outlook.log_expected_gain(at.incumbent), np.log(at.negligible)
        for k, move in enumerate(moves):
            if move.purpose == "axis":
                record = np.log(Axes(at.space, state).chance(move.x, move.origin) + 1e-300)
                doubt = c.AXIS_DOUBT * np.clip(outlook.log_unseen[k] - record, -c.MOST_DOUBT, 0)
                scores[k] += record + doubt - outlook.log_unseen[k]
            else:
                scores[k] += np.log(state.model_trust)
    unit, failing = at.models.objective_unit(at.merit) or 1.0, _known_to_fail(at.evidence)
    return [
        Proposal(
            moves[k].x,
            at.top,
            moves[k].purpose,
            moves[k].origin,
            unit * float(np.exp(scores[k])),
        )
        for k in np.argsort(-scores, kind="stable")
        if scores[k] > least and moves[k].x not in failing
    ]


def _known_to_fail(evidence: Evidence) -> set[Point]:
    if not evidence.cheap_failures_hold():
        return set()
    return {evidence.points[k] for k in np.flatnonzero(evidence.failed().any(axis=1))}
