"""Before a region is left with no feasible point. Cheap calls alone cannot show that it has none.

A cheap level may give a violated constraint no slope at all, so the truth's slopes are measured.
They come one variable at a time, and the models step as soon as one of them helps.
"""

import numpy as np

from fidctl.solvers.guided.situation import Situation


def propose(at: Situation) -> None:
    """Nothing, once the full calls near the centre are enough to show every slope."""
    context, evidence, domain = at.context, at.evidence, at.context.domain
    centre, top = at.region.centre, evidence.truth
    if _sweep_a_likely_point(at):
        return
    if context.is_open(centre, evidence.top):
        context.propose(centre, evidence.top, "confirm")
        return
    if at.region.is_pinned or not top:
        return
    here = domain.encode([centre])[0]
    awaited = [proposal.x for proposal in context.state.open if proposal.level == top]
    is_measured = (evidence.level == top) & ~np.isnan(evidence.y[:, :-1]).all(axis=1)
    moves = np.vstack([evidence.u[is_measured], domain.encode(awaited)]) - here
    moves = moves[np.linalg.norm(moves, axis=1) < at.tuning.stencil_reach * np.sqrt(domain.size)]
    if len(moves) > at.tuning.rescuing_calls.at(domain.size):
        return
    steps = [x for x in domain.stencil(centre, at.tuning.rescuing_step) if context.is_open(x, top)]
    directions = domain.encode(steps) - here
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    seen = np.linalg.norm(moves @ directions.T, axis=0)
    for k in np.argsort(seen, kind="stable")[: max(context.wanted, 1)]:
        context.propose(steps[k], top, "geometry")


def _sweep_a_likely_point(at: Situation) -> bool:
    """The search may have passed a feasible point without the sweep to show it."""
    context, evidence = at.context, at.evidence
    rows = at.models.window.rows
    rows = rows[evidence.usable[rows] & (evidence.level[rows] == evidence.truth)]
    near = dict.fromkeys(evidence.rows[k].x for k in rows)
    chances = {x: at.log_chance(x) for x in near if context.is_open(x, evidence.top)}
    likely = [x for x, chance in chances.items() if chance > np.log(at.tuning.least_chance)]
    if likely:
        context.propose(max(likely, key=chances.__getitem__), evidence.top, "geometry")
    return bool(likely)
