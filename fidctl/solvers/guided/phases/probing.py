"""A round of exploring: probe the whole box, by expected improvement and mostly at a cheap level.

It ends by beginning a region at the best point that has no better one near it.
"""

import numpy as np

from fidctl.method.problem import Point
from fidctl.solvers.guided import sources
from fidctl.solvers.guided.context import Context
from fidctl.solvers.guided.phases import descent
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Probing

_COLLAPSED = 1e-12  # the radius of a region that is to end at once
_LAST_RESORT = 1e3  # in log gain, against a probe in a known basin


def begin(context: Context, best: Point) -> None:
    state = context.state
    state.phase = Probing()
    state.survey.rounds += 1
    state.survey.fruitless += 1
    state.region = Region(best, context.tuning.first_radius)


def advance(at: Situation, phase: Probing) -> None:
    """Propose calls far from the known optima, or else end the round."""
    context, survey = at.context, at.context.state.survey
    candidates = _unexplored_basins(at)
    if at.best and not context.is_near(at.best, survey.optima + survey.starts):
        candidates, has_a_better = [at.best], True
    else:
        has_a_better = _beats_the_best(at, candidates)
    if not has_a_better and phase.cost < at.tuning.probing_cost.at(context.domain.size):
        _probe(at, phase, candidates)
        if context.state.open:
            return
    first_row = len(at.evidence.rows)
    if candidates:
        survey.starts.append(candidates[0])
        descent.begin(context, Region(candidates[0], at.tuning.first_radius, first_row))
    else:
        descent.begin(context, Region(at.region.centre, _COLLAPSED, first_row))


def _unexplored_basins(at: Situation) -> list[Point]:
    """Called points that have no better one near them, and no region yet; the best first."""
    context, evidence, survey = at.context, at.evidence, at.context.state.survey
    usable = (evidence.rows[k].x for k in at.models.window.rows if evidence.usable[k])
    points = list(dict.fromkeys(usable)) or [at.region.centre]
    merits, u = at.subproblem.merits(points), context.domain.encode(points)
    diameter = 2 * at.tuning.basin * np.sqrt(context.domain.size)
    is_near = np.linalg.norm(u[:, None] - u, axis=2) < diameter
    is_beaten = (is_near & (merits < merits[:, None])).any(axis=1)
    is_new = ~is_beaten & ~context.are_near(points, survey.optima + survey.starts)
    return [points[k] for k in np.argsort(merits) if is_new[k]]


def _beats_the_best(at: Situation, candidates: list[Point]) -> bool:
    if not (at.best and candidates):
        return False
    return bool(at.subproblem.merits(candidates)[0] < at.subproblem.merits([at.best])[0])


def _probe(at: Situation, phase: Probing, candidates: list[Point]) -> None:
    context, tuning = at.context, at.tuning
    # Once cheap levels show nothing new, the truth gets the rest of a search that must go on.
    is_exhausted = context.state.survey.fruitless > tuning.fruitless_rounds
    is_exhausted &= context.options.scope == "global" or at.best is None
    for x in _promising(at, candidates)[: tuning.considered_probes + context.wanted]:
        if context.wanted <= 0:
            break
        worth = sources.worth(at, x, x)
        if worth.max() > 0 and not context.is_near(x, [p.x for p in context.state.open]):
            level = at.evidence.truth if is_exhausted else int(worth.argmax())
            context.propose(x, level, "scatter")
            phase.cost += max(float(at.prices[level]), tuning.least_probe_price)


def _promising(at: Situation, candidates: list[Point]) -> list[Point]:
    """Allowed points across the box and around the candidates, the most hopeful first."""
    context, domain, tuning = at.context, at.context.domain, at.tuning
    points = domain.scattered(at.region.centre, tuning.scattered_candidates, context.rng)
    for x in candidates[: tuning.leading_basins] * tuning.candidates_per_basin:
        move = context.rng.normal(0, tuning.basin, domain.dimension)
        points.append(domain.decode(domain.encode([x])[0] + move, x))
    allowed = [x for x in points if not domain.excess(x)]
    if len(allowed) <= tuning.enough_allowed:  # few random points keep an equality
        allowed = domain.allowed([*allowed, *points[:: tuning.moved_share]])
    if not allowed:
        return []
    is_known = context.are_near(allowed, context.state.survey.optima)
    scores = at.log_improvements(allowed) - np.where(is_known, _LAST_RESORT, 0.0)
    return [allowed[k] for k in np.argsort(-scores)]
