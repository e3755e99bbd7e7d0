"""Bold moves of one variable, against a constraint that gives no slope and no cheap verdict.

Such moves find its slack, and when one fails it is plain which variable did it. Each variable has
its own length of move, and its own chance of success.
"""

from dataclasses import replace

import numpy as np

from fidctl.method.arrays import Array, Mask
from fidctl.method.problem import Point
from fidctl.solvers.guided import sources
from fidctl.solvers.guided.region import BoldMove
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Proposal
from fidctl.surrogates.constants import STENCIL_STEP, TINY

_RULED_OUT = -1e3  # a log chance that only a call at that very point gives
_BARE_FAILURE = 1.0  # the scaled reading of a verdict that has no size
_ROUNDED_UP = 1.01  # a move is this much longer than was meant if its variable has no shorter one


def _blind_columns(at: Situation) -> Mask:
    cheap = at.context.levels()[:-1]
    groups = [view.group for view in at.models.views]
    is_blind = [group.censored and not group.informative[cheap].any() for group in groups]
    return np.array(is_blind, bool)[at.models.owner]


def are_needed(at: Situation, favourite: Point) -> bool:
    """Whether the step may break a limit that has no slope, and that only a sweep can test."""
    if at.best is None or not at.aim.is_lasting:
        return False
    chances = at.models.log_chance(*at.models.at([favourite]))[0]
    return bool(chances[_blind_columns(at)].sum() < np.log(at.tuning.bold_needed_below))


def propose(at: Situation, favourite: Point, screened: list[Point]) -> bool:
    """The models' steps compete with the moves, by expected gain. Whether any has some."""
    context, region, tuning = at.context, at.region, at.tuning
    region.centre = at.best or region.centre
    moves = _moves(at)
    scores = _scored_steps(at, favourite, [x for x in screened if x not in moves]) | moves
    scores |= {x: scores[x] + tuning.screened_bonus for x in screened}
    least = np.log(tuning.negligible * at.unit())
    hopeful = [x for x in scores if scores[x] > least and _may_gain(at, x)]
    hopeful.sort(key=lambda x: -scores[x])
    promise = np.exp(scores[hopeful[0]]) if hopeful else 0.0
    if promise < tuning.slack_used_up * at.gained and _measure_slopes(at):
        return True
    if hopeful and sources.screen(at, hopeful[0]):
        for x in hopeful[1 : tuning.screened_moves]:
            sources.screen(at, x)
        return True
    for x in hopeful[: max(context.wanted, 1)]:
        gain = at.incumbent - at.value(x)
        context.propose(x, at.evidence.top, "axis" if x in moves else "step", gain)
        region.note_full_call()
    return bool(hopeful)


def _scored_steps(at: Situation, favourite: Point, screened: list[Point]) -> dict[Point, float]:
    safe, safer = at.tuning.safer_margins
    steps = [favourite, at.subproblem.best(safe), at.subproblem.best(safer * at.region.caution)]
    steps += screened
    scores = at.log_improvements(steps) + np.log(at.tuning.model_step_weight)
    return dict(zip(steps, scores, strict=True))


def _may_gain(at: Situation, x: Point) -> bool:
    is_open = at.context.is_open(x, at.evidence.top) and not at.context.domain.excess(x)
    return is_open and at.value(x) < at.incumbent and at.log_chance(x) > _RULED_OUT


def _measure_slopes(at: Situation) -> bool:
    """Once the slack is used up, only a trade of one variable for another can gain.

    The slopes that show such trades are seen only where the constraint is broken. So each variable
    that has had no move is moved once, from the nearest point that breaks it by a fair amount.
    """
    context, evidence, region, domain = at.context, at.evidence, at.region, at.context.domain
    rows = [k for k in at.models.window.rows if evidence.level[k] == evidence.top]
    points = [evidence.rows[k].x for k in rows]
    violations = at.models.at(points)[0][:, _blind_columns(at)].max(axis=1)
    least, most = at.tuning.fair_violation
    is_fair = (violations > least) & (violations < most) & (violations != _BARE_FAILURE)
    is_fair &= evidence.y[rows, -1] < 0  # the call itself did not fail
    if region.has_measured_slopes or not is_fair.any():
        return False
    region.has_measured_slopes = True
    base, before = points[int(is_fair.argmax())], len(context.state.open)
    moves = abs(domain.encode(points) - domain.encode([region.centre]))
    is_sparse = np.count_nonzero(moves, axis=1) < domain.size / at.tuning.few_variables
    for x in domain.stencil(base, STENCIL_STEP / 2, continuous=True):
        axis = int(abs(np.diff(domain.encode([x, base]), axis=0)).argmax())
        if not (moves[is_sparse, axis] > 0).any():
            context.propose(x, evidence.top, "geometry")
    return len(context.state.open) > before


def _moves(at: Situation) -> dict[Point, float]:
    """A move of each variable downhill, and of those together that just worked; with scores."""
    singles = _single_moves(at)
    chances = np.array([move.chance for move in at.region.bold_moves])
    is_limit = at.models.columns >= at.evidence.aims
    gains = np.exp(at.log_improvements(singles, without=is_limit))
    joint, joint_gain = _joint_move(at, singles, gains, chances)
    moves = [joint, *singles]
    by_record = np.log(np.r_[joint_gain, gains * chances] + TINY)
    veto = np.clip(at.log_improvements(moves) - by_record, -at.tuning.strongest_veto, 0)
    return dict(zip(moves, by_record + at.tuning.model_veto_weight * veto, strict=True))


def _single_moves(at: Situation) -> list[Point]:
    region, domain, tuning = at.region, at.context.domain, at.tuning
    if not region.bold_moves:
        region.bold_moves = [BoldMove(tuning.bold_length, tuning.bold_chance)] * len(domain.ordered)
    downhill = -np.sign(at.slope(domain.encode([region.centre])[0]))
    points = []
    for axis, move in enumerate(region.bold_moves):
        x = domain.along(region.centre, axis, downhill[axis] * move.length)
        if at.log_chance(x) < _RULED_OUT:
            shorter = tuning.bold_shrink_if_ruled_out * move.length
            region.bold_moves[axis] = replace(move, length=shorter)
            x = domain.along(region.centre, axis, downhill[axis] * shorter)
        points.append(x)
    return points


def _joint_move(
    at: Situation, singles: list[Point], gains: Array, chances: Array
) -> tuple[Point, float]:
    """Return as many of the likely moves as raise the expected gain, and that gain."""
    x, gain, chance = list(at.region.centre), 0.0, 1.0
    for axis in np.argsort(-gains * chances).tolist():
        is_likely = chances[axis] > at.tuning.bold_chance
        if is_likely and (gain + gains[axis]) * chances[axis] > gain:
            variable = at.context.domain.ordered[axis]
            x[variable] = singles[axis][variable]
            gain += gains[axis]
            chance *= chances[axis]
    return tuple(x), gain * chance


def learn(at: Situation, made: Proposal) -> None:
    moves, tuning = at.region.bold_moves, at.tuning
    ends = at.context.domain.encode([made.x, made.origin])
    lengths = abs(np.diff(ends, axis=0))[0, : len(moves)]
    for axis in np.flatnonzero(lengths).tolist():
        move = moves[axis]
        if made.x == at.best:
            longer = min(tuning.bold_growth * move.length, tuning.largest_radius)
            moves[axis] = BoldMove(longer, tuning.bold_optimism * (move.chance + 1))
        elif np.count_nonzero(lengths) > 1:  # any of the variables may be to blame
            moves[axis] = replace(move, chance=tuning.bold_chance)
        else:
            is_shortest = lengths[axis] > _ROUNDED_UP * move.length
            discount = tuning.bold_discount_if_shortest if is_shortest else tuning.bold_discount
            moves[axis] = BoldMove(tuning.bold_shrink * move.length, move.chance * discount)
