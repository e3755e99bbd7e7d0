"""Step 1 for the guided solver: the few calls that its first models need."""

from fidctl.method.problem import Point, Problem
from fidctl.method.sampling import Design, latin_hypercube
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.evidence import levels_of
from fidctl.solvers.guided.space import Space


def design(problem: Problem, start: Point | None, seed: int) -> Design:
    """The start at each level, then a step in each variable at the lowest.

    Without a start, a Latin hypercube over the whole box at the lowest level.
    """
    levels = levels_of(problem)
    if start is None:
        free = sum(not variable.fixed for variable in problem.variables)
        size = c.SCATTER_PER_VARIABLE * (free + 1)
        return [(x, levels[:1]) for x in latin_hypercube(problem, size, 1.0, seed, centred=False)]
    stencil = Space(problem, start).stencil(start, c.STENCIL_STEP)
    whole = list(problem.fidelities) if problem.stream else levels
    return [(start, whole), *((x, levels[:1]) for x in stencil)]
