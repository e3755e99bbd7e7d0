"""Bold moves of one variable, against a constraint that gives no slope and no cheap verdict.

Such moves find its slack, and when one fails it is plain which variable did it. Each variable has
its own step, and its own chance of success.
"""

import numpy as np

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Proposal


def _blind(at: Situation) -> Array:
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
    context, region, domain, top = at.context, at.region, at.evidence.domain, at.evidence.top
    region.axes = region.axes or [(c.AXIS_STEP, 0.5)] * len(domain.ordered)
    centre = at.best or region.centre
    mean, _, slopes, _ = at.models.slopes(domain.encode([centre])[0])
    downhill = -np.sign(at.aim.scaled(mean)[1] @ slopes)
    moves = [domain.along(centre, k, downhill[k] * step) for k, (step, _) in enumerate(region.axes)]
    chances = np.array([chance for _, chance in region.axes])
    bold = at.log_gains(moves, without=_blind(at))
    for k in np.flatnonzero(
        bold < at.log_gains(moves, without=at.models.columns >= at.evidence.aims) - 1
    ).tolist():
        region.axes[k] = (
            0.7 * region.axes[k][0],
            region.axes[k][1],
        )  # a limit that is seen is in the way
    # A model of signs cannot rule a bold move out, but it can make it less likely.
    doubt = 0.3 * np.clip(at.log_gains(moves) - bold - np.log(chances), -6, 0)
    scores = dict(zip(moves, bold + np.log(chances) + doubt, strict=True))
    steps = [x, at.subproblem.best(1.0), at.subproblem.best(2.0 * region.caution)]
    steps += [y for y in screened if y not in scores]
    ranked = dict(zip(steps, at.log_gains(steps) + np.log(region.trust), strict=True)) | scores
    for y in screened:
        ranked[y] += 0.3
    hopeful = [
        y
        for y in ranked
        if context.is_open(y, top)
        and not domain.excess(y)
        and at.value(y) < at.incumbent
        and ranked[y] > np.log(c.NEGLIGIBLE * at.unit())
    ]
    for y in sorted(hopeful, key=lambda y: -ranked[y])[: max(context.wanted, 1)]:
        if not screen(at, y):
            context.propose(y, top, "axis" if y in scores else "step", at.incumbent - at.value(y))
            region.looks = []
    return bool(hopeful)


def learn(at: Situation, move: Proposal) -> None:
    domain = at.evidence.domain
    lengths = abs(np.diff(domain.encode([move.x, move.origin]), axis=0))[0, : len(at.region.axes)]
    if len(lengths):
        k = int(lengths.argmax())
        step, chance = at.region.axes[k]
        if move.x == at.best:
            at.region.axes[k] = min(1.5 * step, c.LARGEST_RADIUS), 0.45 * (chance + 1)
        else:  # a discrete variable may have no shorter step, and then only its chance can fall
            at.region.axes[k] = 0.4 * step, chance * (0.05 if lengths[k] > 1.01 * step else 0.6)
