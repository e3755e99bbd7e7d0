"""The fidelities that are not worth calling at all."""

import numpy as np

from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.situation import Situation


def trust(at: Situation) -> np.ndarray:
    """(levels,): the best correlation with the truth, among the outputs that need a simulation."""
    evidence = at.evidence
    simulated = (
        group.trust()
        for group in at.models.groups.values()
        if not evidence.a_priori[group.columns[0]] and group.columns[0] < len(evidence.columns) - 1
    )
    return np.max(list(simulated) or [np.ones(evidence.top + 1)], axis=0)


def drop_useless(at: Situation) -> None:
    """Each is dropped with the reason, which the user is told."""
    evidence, dropped, trusted = at.evidence, at.context.state.dropped, trust(at)
    seen = np.bincount(at.models.window.level, minlength=evidence.top + 1)
    for level in at.context.levels()[:-1]:
        timed = min(len(evidence.timings[level]), len(evidence.timings[-1])) >= 3
        if timed and at.prices[level] > c.TOO_DEAR:
            dropped[level] = f"a call costs {at.prices[level]:.0%} of one at fidelity 1"
        elif (
            seen[-1] >= 4
            and seen[level] > evidence.domain.size + 2
            and trusted[level] < c.LEAST_TRUST
        ):
            dropped[level] = f"no output followed the truth in its {seen[level]} nearest calls"
