"""Calls for the workers that a step leaves free."""

import numpy as np

from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.planning import plan
from fidctl.solvers.guided.scatter import scatter
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Proposal


def occupy(at: Situation, after_confirmation: bool, asynchronous: bool) -> None:
    """Open calls for `at.wanted` workers.

    A block ends with its slowest call, so all of its calls are at one level. Without blocks, steps
    go on beside a confirmation, and spare calls are cheap, so that a worker is soon free for the
    next step.
    """
    steps = plan(at)[: at.wanted] if asynchronous and after_confirmation else []
    at.state.open += steps
    highest = at.slope_level() if asynchronous else at.top
    at.state.open += _around_step(at, highest, at.wanted - len(steps))


def _around_step(at: Situation, highest: int, count: int) -> list[Proposal]:
    """Points whose slopes the next step will need."""
    if not count:
        return []
    state, evidence, space, latest = at.state, at.evidence, at.space, at.state.open[::-1]
    lead = next((p for p in latest if p.purpose not in ("geometry", "confirm", "fill")), latest[0])
    level = min(lead.level, highest)
    length = float(np.abs(np.diff(space.encode([lead.x, state.centre]), axis=0)).max())
    reach = c.FILL_REACH * max(length, c.FILL_REACH * state.radius, c.SMALLEST_RADIUS)
    avoid = np.vstack([evidence.u, space.encode(p.x for p in state.open)])
    found = scatter(space, lead.x, reach, c.FILL_SHARE, avoid, count, at.rng)
    return [
        Proposal(x, level, "fill", state.centre) for x in found if not evidence.was_called(x, level)
    ]
