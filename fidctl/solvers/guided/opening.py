"""Step 1 for the guided solver: the few calls that its first models need."""

import numpy as np

from fidctl.errors import InputError
from fidctl.method.problem import Point, Problem
from fidctl.method.sampling import Design, latin_hypercube
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.domain import Domain
from fidctl.solvers.guided.evidence import levels_of


def design(problem: Problem, start: Point | None, seed: int) -> Design:
    """The start at each level, then a step in each variable at the lowest.

    Without a start, a Latin hypercube over the whole box at the lowest level.
    """
    levels, domain = levels_of(problem), Domain(problem, start or problem.middle)
    if start is None:
        points = latin_hypercube(problem, 3 * (domain.size + 1), 1.0, seed, centred=False)
        return [(x, levels[:1]) for x in domain.allowed(points) or [allowed(problem, points[0])]]
    whole = list(problem.fidelities) if problem.stream else levels
    return [(start, whole), *((x, levels[:1]) for x in domain.stencil(start, c.STENCIL_STEP))]


def allowed(problem: Problem, x: Point) -> Point:
    """The point itself, or one near it that breaks no known constraint."""
    domain = Domain(problem, x)
    others = domain.scattered(x, 50, np.random.default_rng(0)) if domain.excess(x) else []
    if found := next(filter(None, map(domain.nearest, [x, *others])), None):
        return found
    names = ", ".join(f'"{problem.outputs[j].name}"' for j in domain.known[:8])
    raise InputError(
        f"No point within the bounds was found that keeps the known constraints {names}. Check "
        "that they can all hold at once, or give a start at which they do."
    )
