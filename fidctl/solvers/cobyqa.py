"""COBYQA, scipy's model-based trust-region solver."""

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from fidctl.method import coding
from fidctl.method.arrays import Array
from fidctl.method.sampling import width
from fidctl.method.search import Search


def solve(search: Search) -> str:
    """COBYQA knows only continuous variables; the controller rounds the others."""
    problem = coding.plain(search.problem)
    start = np.array(coding.encode(search.problem, search.start))
    free = [i for i, variable in enumerate(problem.variables) if not variable.fixed]
    variables = [problem.variables[i] for i in free]
    scale = np.array(
        [max(width(v, start[i]), 10 * v.grain) for v, i in zip(variables, free, strict=True)]
    )
    low, high = (np.array([v.bounds for v in variables]).T - start[free]) / scale
    wanted = [problem.objective, *problem.constraints]
    worst = np.zeros(len(wanted))
    answers: dict[bytes, Array] = {}

    def outputs(u: Array) -> Array:
        if u.tobytes() not in answers:
            x = start.copy()
            x[free] += u * scale
            told = search.evaluate([coding.decode(search.problem, x.tolist())])[0].told or (
                None,
            ) * len(problem.outputs)
            y = np.array(told, dtype=float)[wanted]
            np.fmax(worst, np.abs(y), out=worst)
            # A huge stand-in for what is missing would wreck COBYQA's quadratic models.
            answers[u.tobytes()] = np.where(np.isnan(y), 2 * worst + 1e-6, y)
        return answers[u.tobytes()]

    # A hair inside, because COBYQA converges from either side and only feasible points count.
    inside = -1e-7 * np.abs(outputs(np.zeros(len(free)))[1:])
    limits = NonlinearConstraint(lambda u: outputs(u)[1:], -np.inf, inside)
    result = minimize(
        lambda u: outputs(u)[0],
        np.zeros(len(free)),
        method="cobyqa",
        bounds=Bounds(low, high),
        constraints=[limits] if problem.constraints else [],
        options={"initial_tr_radius": 0.1, "maxfev": 10**9, "maxiter": 10**9},
    )
    return f"COBYQA ended: {result.message.rstrip('.')}."
