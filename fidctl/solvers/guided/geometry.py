"""Calls that are made for what they teach, not for what they may gain."""

import numpy as np

from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Proposal


def slopes(at: Situation) -> list[Proposal]:
    """A step in each variable, if no calls nearby show its slope."""
    state, evidence, level = at.state, at.evidence, at.slope_level()
    if not state.needs_slopes:
        return []
    objective = at.models.objective
    if state.verifying and not (objective and objective.reading.exact[level]):
        level = at.top
    state.needs_slopes, state.verifying, state.swept_at = False, False, at.spent
    shown = evidence.answered()[:, level:].any(axis=1)
    if evidence.rejected()[evidence.index[state.centre]]:
        shown |= evidence.rejected()
    moves = evidence.u[shown] - evidence.u[evidence.index[state.centre]]
    moves = moves[np.linalg.norm(moves, axis=1) <= c.NEARBY * np.sqrt(at.space.dimension)]
    stencil = at.space.stencil(state.centre, c.STENCIL_STEP)
    if len(moves) > at.space.size:
        unmoved = np.asarray(np.ptp(moves, axis=0) == 0)
        changes = at.models.encode(stencil) != at.region.u
        stencil = [x for x, changed in zip(stencil, changes, strict=True) if unmoved[changed].any()]
    fresh = [x for x in stencil if not evidence.was_called(x, level)]
    return [at.propose(x, level, "geometry") for x in fresh]


def close_stencil(at: Situation) -> list[Proposal]:
    """Short steps in the truth, which the models cannot have smoothed over."""
    state, objective = at.state, at.models.objective
    exact = [k for k in at.usable if all(m.reading.exact[k] for m in at.models.all)]
    level = exact[0] if exact and objective else at.top
    stencil = at.space.stencil(state.centre, state.close_step)
    fresh = [
        x for x in stencil if x not in at.evidence.closed and not at.evidence.was_called(x, level)
    ]
    return [at.propose(x, level, "geometry") for x in fresh]


def second_opinion(at: Situation) -> list[Proposal]:
    """A cheap failure is no verdict, until a full call at such a point has failed too."""
    evidence = at.evidence
    latest = len(evidence.points) - 1
    just_failed = at.state.failures and evidence.failed()[latest, : at.top].any()
    if just_failed and not evidence.cheap_failures_hold():
        x = evidence.points[latest]
        return [at.propose(x, at.top, "step")] if at.is_new(x) else []
    return []
