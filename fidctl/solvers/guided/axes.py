"""Bold moves of one variable, against a constraint that gives no slope and no cheap verdict.

Such moves find its slack, and when one fails it is plain which variable did it. Each variable has
its own step, and its own chance of success.
"""

import numpy as np

from fidctl.method.arrays import Mask
from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Proposal


def _blind(at: Situation) -> Mask:
    cheap = at.context.levels()[:-1]
    groups = [g.opaque and not g.informative[cheap].any() for g in at.models.groups.values()]
    return np.array(groups, bool)[at.models.owner]


def are_needed(at: Situation, x: Point) -> bool:
    chances = at.models.log_chance(*at.models.at([x]))[0]
    return at.best is not None and not at.region.target and chances[_blind(at)].sum() < np.log(0.95)


def screen(at: Situation, x: Point) -> bool:
    """Look at the point first, if that is nearly free: it may show that a limit is broken."""
    context, level = at.context, at.context.levels()[0]
    free = at.prices[level] <= c.NEARLY_FREE and not at.evidence.problem.stream
    if (
        wanted := free
        and context.is_open(x, level)
        and len(at.region.looks) < 20 + 3 * at.evidence.domain.size
    ):
        context.propose(x, level, "screen")
        at.region.looks.append(float(at.prices[level]))
    return bool(wanted)


def poll(at: Situation, x: Point, screened: list[Point]) -> bool:
    """The models' steps compete with the moves, by expected gain. Whether any has some."""
    context, region, top = at.context, at.region, at.evidence.top
    region.centre = at.best or region.centre
    scores = _moves(at)
    steps = [x, *(at.subproblem.best(margin) for margin in (1.0, 2.0 * region.caution))]
    steps += [y for y in screened if y not in scores]
    # A model of signs is too sure of itself. A point that has had its look is spared another.
    ranked = dict(zip(steps, at.log_gains(steps) + np.log(c.STEP_TRUST), strict=True)) | scores
    ranked |= {y: ranked[y] + 0.3 for y in screened}
    least = np.log(c.NEGLIGIBLE * at.unit())
    hopeful = sorted(
        (y for y in ranked if ranked[y] > least and _may_gain(at, y)), key=lambda y: -ranked[y]
    )
    promise = np.exp(ranked[hopeful[0]]) if hopeful else 0.0
    if promise < c.SPENT * abs(at.first - at.incumbent) and _measure_slopes(at):
        return True
    if hopeful and screen(at, hopeful[0]):
        for y in hopeful[1:6]:
            screen(at, y)
        return True
    for y in hopeful[: max(context.wanted, 1)]:
        context.propose(y, top, "axis" if y in scores else "step", at.incumbent - at.value(y))
        region.looks = []
    return bool(hopeful)


def _measure_slopes(at: Situation) -> bool:
    """Once the slack is used up, only a trade of one variable for another can gain.

    The slopes that show such trades are seen only where the constraint is broken. So each variable
    that has had no move is moved once, from the nearest point that breaks it by a fair amount.
    """
    context, evidence, region, blind = at.context, at.evidence, at.region, _blind(at)
    points = [
        evidence.rows[k].x for k in at.models.window.rows if evidence.level[k] == evidence.top
    ]
    mean = at.models.at(points)[0]
    fair = (mean[:, blind].max(axis=1) > 0.3) & (mean[:, blind].max(axis=1) < 1.5)
    rows = [evidence.index[x, evidence.top] for x in points]
    fair &= (evidence.y[rows, -1] < 0) & (mean[:, blind].max(axis=1) != 1)
    if region.is_measured or not fair.any():
        return False
    region.is_measured, base, before = True, points[int(fair.argmax())], len(context.state.open)
    moves = abs(evidence.domain.encode(points) - evidence.domain.encode([region.centre]))
    for x in evidence.domain.stencil(base, c.STENCIL_STEP / 2, continuous=True):
        axis = int(abs(np.diff(evidence.domain.encode([x, base]), axis=0)).argmax())
        tried = (
            (moves[:, axis] > 0) & (np.count_nonzero(moves, axis=1) < evidence.domain.size / 3)
        ).any()
        if not tried:
            context.propose(x, evidence.top, "geometry")
    return len(context.state.open) > before


def _may_gain(at: Situation, x: Point) -> bool:
    is_open = at.context.is_open(x, at.evidence.top) and not at.evidence.domain.excess(x)
    return (
        is_open
        and at.value(x) < at.incumbent
        and at.models.log_chance(*at.models.at([x])).sum() > -1e3
    )


def _moves(at: Situation) -> dict[Point, float]:
    """A move of each variable downhill, and of those together that just worked; with scores."""
    region, domain, centre = at.region, at.evidence.domain, at.region.centre
    region.axes = region.axes or [(c.AXIS_STEP, 0.5)] * len(domain.ordered)
    mean, _, slopes, _ = at.models.slopes(domain.encode([centre])[0])
    downhill = -np.sign(at.aim.scaled(mean)[1] @ slopes)
    moves = [domain.along(centre, k, downhill[k] * step) for k, (step, _) in enumerate(region.axes)]
    for k, move in enumerate(moves):
        if at.models.log_chance(*at.models.at([move])).sum() < -1e3:  # a call has ruled it out
            region.axes[k] = 0.6 * region.axes[k][0], region.axes[k][1]
            moves[k] = domain.along(centre, k, downhill[k] * region.axes[k][0])
    chances, at_once = [chance for _, chance in region.axes], list(centre)
    gains = np.exp(at.log_gains(moves, without=at.models.columns >= at.evidence.aims))
    gain, chance = 0.0, 1.0
    for k in np.argsort(-gains * chances).tolist():
        if chances[k] > 0.5 and (gain + gains[k]) * chances[k] > gain:
            at_once[domain.ordered[k]] = moves[k][domain.ordered[k]]
            gain, chance = gain + gains[k], chance * chances[k]
    moves = [tuple(at_once), *moves]
    by_record = np.log(np.r_[gain * chance, gains * chances] + 1e-300)
    # The models cannot rule a bold move out, but they can make it less likely.
    doubt = 0.3 * np.clip(at.log_gains(moves) - by_record, -6, 0)
    return dict(zip(moves, by_record + doubt, strict=True))


def learn(at: Situation, move: Proposal) -> None:
    axes = at.region.axes
    lengths = abs(np.diff(at.evidence.domain.encode([move.x, move.origin]), axis=0))[0, : len(axes)]
    for k in np.flatnonzero(lengths).tolist():
        step, chance = axes[k]
        if move.x == at.best:
            axes[k] = min(1.5 * step, c.LARGEST_RADIUS), 0.45 * (chance + 1)
        elif np.count_nonzero(lengths) > 1:
            axes[k] = step, 0.5
        else:  # a discrete variable may have no shorter step, and then only its chance can fall
            axes[k] = 0.4 * step, chance * (0.05 if lengths[k] > 1.01 * step else 0.6)
