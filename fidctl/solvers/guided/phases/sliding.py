"""Along a boundary that shows no slope, where every move straight downhill has failed.

Unless the point is the optimum, the objective's contour crosses that boundary there. So a move
along the contour, one way or the other, is feasible and leaves room to go downhill again.
"""

import numpy as np
from scipy.linalg import null_space

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided.region import BoldMove
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Proposal

_CORRECTIONS = 3  # Newton's, which bring a move back to the contour


def propose(at: Situation, least_gain: float) -> bool:
    """The next move that has not been tried from this point, if there is one."""
    region, domain = at.region, at.context.domain
    if at.best is None or not at.models.censored.any():
        return False
    free = np.flatnonzero(~domain.discrete)
    slope = at.slope(domain.encode([at.best])[0])[free]
    if len(free) < 2 or not slope.any():
        return False
    tangents = null_space(slope[None]).T
    lengths = at.tuning.slide_lengths
    moves = [sign * length * way for length in lengths for way in tangents for sign in (1, -1)]
    while region.slides < len(moves):
        x = _on_the_contour(at, at.best, moves[region.slides])
        region.slides += 1
        if at.value(x) < at.incumbent - least_gain and _may_hold(at, x):
            at.context.propose(x, at.evidence.top, "slide")
            return True
    return False


def _on_the_contour(at: Situation, best: Point, move: Array) -> Point:
    """A little below it, so that a feasible call there is the new best."""
    domain = at.context.domain
    free, u = np.flatnonzero(~domain.discrete), domain.encode([best])[0]
    fall = np.linalg.norm(at.slope(u)[free]) * np.linalg.norm(move) * at.tuning.slide_descent
    wanted = at.aim.scaled(at.models.slopes(u)[0])[0] - fall
    u[free] += move
    for _ in range(_CORRECTIONS):
        slope = at.slope(u)[free]
        above = at.aim.scaled(at.models.slopes(u)[0])[0] - wanted
        u[free] -= np.nan_to_num(above * slope / (slope @ slope), posinf=0.0, neginf=0.0)
    return domain.decode(u, best)


def _may_hold(at: Situation, x: Point) -> bool:
    """Whether the point may hold, by the constraints that do show their slopes."""
    chances = at.models.log_chance(*at.models.at([x]))[0]
    is_likely = chances[~at.models.censored].sum() > np.log(at.tuning.least_chance)
    is_open = at.context.is_open(x, at.evidence.top)
    return bool(is_likely) and is_open and not at.context.domain.excess(x)


def learn(at: Situation, made: Proposal) -> None:
    """After a success there is slack again, which the bold moves have long stopped looking for."""
    if made.x != at.best:
        return
    region, tuning = at.region, at.tuning
    region.slides = 0
    move = BoldMove(min(tuning.slide_lengths), tuning.bold_chance)
    region.bold_moves = [move] * len(at.context.domain.ordered)
