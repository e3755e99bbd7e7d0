"""Step 1 for the guided solver: the few calls that its first models need."""

import numpy as np

from fidctl.errors import InputError
from fidctl.method.problem import Point, Problem
from fidctl.method.sampling import Design, latin_hypercube
from fidctl.surrogates.constants import STENCIL_STEP
from fidctl.surrogates.domain import Domain
from fidctl.surrogates.evidence import levels_of

_POINTS_PER_VARIABLE = 3  # of a design without a start
_OTHER_STARTS = 50  # from which an allowed point is sought
_NAMED = 8  # constraints in a message


def design(problem: Problem, start: Point | None, seed: int) -> Design:
    """The start at each level, then a step in each variable at the lowest.

    Without a start, a Latin hypercube over the whole box at the lowest level.
    """
    levels, domain = levels_of(problem), Domain(problem, start or problem.middle)
    if start is None:
        points = latin_hypercube(
            problem, _POINTS_PER_VARIABLE * (domain.size + 1), 1.0, seed, centred=False
        )
        return [(x, levels[:1]) for x in domain.allowed(points) or [allowed(problem, points[0])]]
    whole = list(problem.fidelities) if problem.stream else levels
    return [(start, whole), *((x, levels[:1]) for x in domain.stencil(start, STENCIL_STEP))]


def allowed(problem: Problem, x: Point) -> Point:
    """The point itself, or one near it that breaks no known constraint."""
    domain = Domain(problem, x)
    others = (
        domain.scattered(x, _OTHER_STARTS, np.random.default_rng(0)) if domain.excess(x) else []
    )
    if found := next(filter(None, map(domain.nearest, [x, *others])), None):
        return found
    names = ", ".join(f'"{problem.outputs[j].name}"' for j in domain.known[:_NAMED])
    raise InputError(
        f"No point within the bounds was found that keeps the known constraints {names}. Check "
        "that they can all hold at once, or give a start at which they do."
    )
