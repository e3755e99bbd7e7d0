"""The best design for a yield, by Monte Carlo on a function that is cheap to call.

On the true function it gives the best known value. On a Gaussian process it is a peer.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, logsumexp, ndtri, ndtri_exp

from benchmarks.tolerances.problem import Problem, deviations
from fidctl.method.arrays import Array

Function = Callable[[Array], Array]  # from parts to outputs

_BLUR = 0.05  # standard deviations, over which a part goes from passing to failing
_FIRST_RADIUS, _SHRINK = 0.3, 0.7
_PENALTY = 10.0  # on the lack of a standard deviation, as a share of the objective
_DIFFERENCE = 1e-5


def nominal_design(problem: Problem, function: Function, start: Array) -> Array:
    def outputs(u: Array) -> Array:
        return function(problem.design(u)[None])[0]

    size = abs(outputs(problem.unit(start))[0])
    found = minimize(
        lambda u: outputs(u)[0] / size,
        problem.unit(start),
        method="SLSQP",
        bounds=[(0, 1)] * len(problem.free),
        constraints={"type": "ineq", "fun": lambda u: -outputs(u)[1:]},
        options={"eps": _DIFFERENCE, "ftol": 1e-8},
    )
    return problem.design(found.x)


def _improved(problem: Problem, function: Function, x: Array, z: Array, radius: float) -> Array:
    """All the parts are taken to move as a typical one on each limit's worst side does."""
    allowed, limits = 1 - problem.min_yield, function(problem.parts(x, z))[:, 1:]
    units = limits.std(axis=0) + 1e-9
    edges = np.quantile(limits, problem.min_yield, axis=0)
    typical = np.array([z[column].mean(axis=0) for column in (limits >= edges).T])
    known: dict[bytes, Array] = {}

    def outputs(u: Array) -> Array:
        if u.tobytes() not in known:
            design = problem.design(u)
            values = function(np.vstack([design, problem.parts(design, typical)]))
            known[u.tobytes()] = np.append(values[0, 0], values[1:, 1:].diagonal())
        return known[u.tobytes()]

    first = problem.unit(x)

    def slack(v: Array) -> Array:
        shifts = (outputs(v[:-1]) - outputs(first))[1:]
        worst = ((limits + shifts) / units).max(axis=1)
        log_share = logsumexp(log_ndtr(worst / _BLUR)) - np.log(len(z))
        together = ndtri(allowed) - ndtri_exp(min(log_share, -1e-9))
        return np.append(min(together, 1.0), -(edges + shifts) / units) + v[-1]

    found = minimize(
        lambda v: outputs(v[:-1])[0] / abs(outputs(first)[0]) + _PENALTY * v[-1],
        np.append(first, max(-slack(np.append(first, 0.0)).min(), 0.0)),
        method="SLSQP",
        bounds=[*np.clip([first - radius, first + radius], 0, 1).T, (0, None)],
        constraints={"type": "ineq", "fun": slack},
        options={"eps": _DIFFERENCE, "ftol": 1e-7, "maxiter": 40},
    )
    return problem.design(np.clip(found.x[:-1], 0, 1))


def best_design(problem: Problem, function: Function, x: Array, draws: int, rounds: int) -> Array:
    x, z = nominal_design(problem, function, x), deviations(draws, len(problem.scattered))
    for turn in range(rounds):
        x = _improved(problem, function, x, z, _FIRST_RADIUS * _SHRINK**turn)
    return x
