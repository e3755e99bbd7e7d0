"""What a user would do without fidctl. Each gives designs in turn, with the calls made so far.

A peer is judged with hindsight: it is stopped at its first design that is good enough.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri
from scipy.stats import qmc

from benchmarks.tolerances.problem import Problem
from benchmarks.tolerances.sampling import best_design
from fidctl.method.arrays import Array

Designs = Iterator[tuple[int, Array]]

PEERS = ("sora", "hypercube", "openturns")

BUDGET = 1000  # calls
_DIFFERENCE = 1e-5  # of a range
_DEVIATION_STEP = 1e-3
_CYCLES, _TAIL_STEPS, _TAIL_SETTLED = 5, 6, 0.05
_SHARES = (1, 1.5, 2, 3, 4.5)
_NEAR = 1.5  # a limit within this many times the wanted index is followed to its tail
_HYPERCUBES = (8, 11, 15, 20, 27, 36, 48, 64, 85, 113, 150, 200)
_UNCERTAIN_REACH = 3.5  # standard deviations that the hypercube covers
_SURROGATE_DRAWS, _SURROGATE_ROUNDS = 2**14, 5


class Spent(Exception):
    pass


class Meter:
    """One call gives every output, and one that was made before is free."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._known: dict[bytes, Array] = {}

    @property
    def calls(self) -> int:
        return len(self._known)

    def __call__(self, x: Array) -> Array:
        if x.tobytes() not in self._known:
            if self.calls >= BUDGET:
                raise Spent
            self._known[x.tobytes()] = self._problem.truth(x)[0]
        return self._known[x.tobytes()]


def _solved(problem: Problem, x: Array, meter: Meter, limits: Callable[[Array], Array]) -> Array:
    size = abs(meter(x)[0])
    found = minimize(
        lambda u: meter(problem.design(u))[0] / size,
        problem.unit(x),
        method="SLSQP",
        bounds=[(0, 1)] * len(problem.free),
        constraints={"type": "ineq", "fun": lambda u: -limits(problem.design(u))},
        options={"eps": _DIFFERENCE, "ftol": 1e-3},
    )
    return problem.design(found.x)


def _slopes(problem: Problem, meter: Meter, x: Array, z: Array) -> tuple[Array, Array]:
    """The limits at one deviation, and (limits, scattered): their slopes."""
    steps = _DEVIATION_STEP * np.vstack([np.zeros(len(z)), np.eye(len(z))])
    values = np.array([meter(part)[1:] for part in problem.parts(x, z + steps)])
    return values[0], (values[1:] - values[0]).T / _DEVIATION_STEP


def _worst_deviation(problem: Problem, meter: Meter, x: Array, limit: int, z: Array) -> Array:
    """At the same length, by the advanced mean value method."""
    for _ in range(_TAIL_STEPS):
        slope = _slopes(problem, meter, x, z)[1][limit]
        before, z = z, np.linalg.norm(z) * slope / (np.linalg.norm(slope) + 1e-300)
        if np.linalg.norm(z - before) < _TAIL_SETTLED:
            break
    return z


def _near_limits(problem: Problem, meter: Meter, x: Array, index: float) -> dict[int, Array]:
    """Each with the deviation of that length which its slopes at the design make the worst."""
    values, slopes = _slopes(problem, meter, x, np.zeros(len(problem.scattered)))
    steepness = np.linalg.norm(slopes, axis=1)
    near = np.flatnonzero(-values < _NEAR * index * steepness).tolist()
    return {j: index * slopes[j] / (steepness[j] + 1e-300) for j in near}


def sora(problem: Problem, seed: int, index: float) -> Designs:
    """Du and Chen's sequential optimization and reliability assessment, on SLSQP.

    The first cycle takes its shifts from the slopes at the design, which spares it a search for
    each limit's worst part.
    """
    meter, shifts = Meter(problem), dict[int, Array]()

    def shifted(design: Array) -> Array:
        found = meter(design)[1:].copy()
        for j, z in shifts.items():
            found[j] = meter(problem.parts(design, z[None])[0])[1 + j]
        return found

    with suppress(Spent):
        x = _solved(problem, problem.start(seed), meter, shifted)
        for cycle in range(_CYCLES):
            for j, z in (_near_limits(problem, meter, x, index) | shifts).items():
                shifts[j] = _worst_deviation(problem, meter, x, j, z) if cycle else z
            x = _solved(problem, x, meter, shifted)
            yield meter.calls, x


def hypercube(problem: Problem, seed: int) -> Designs:
    """Gaussian processes on one Latin hypercube, Monte Carlo on those, and a call at the answer.

    It is charged only for the hypercube that proves large enough.
    """
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel

    reach = np.where(problem.column("is_uniform"), 1, _UNCERTAIN_REACH) * problem.column("scatter")
    reach[problem.free] = 0.0
    lower, upper = problem.column("lower") - reach, problem.column("upper") + reach
    kernel = ConstantKernel(1.0, (1e-2, 1e6)) * RBF(np.ones(len(lower)), (0.05, 1e3))
    for count in (count for count in _HYPERCUBES if count > len(lower)):
        u = qmc.LatinHypercube(len(lower), optimization="random-cd", rng=seed).random(count)
        values = problem.truth(lower + u * (upper - lower))
        models = [
            GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True).fit(u, column)
            for column in values.T
        ]

        def predicted(parts: Array, models: list[Any] = models) -> Array:
            return np.column_stack([m.predict((parts - lower) / (upper - lower)) for m in models])

        start = problem.start(seed)
        yield count + 1, best_design(problem, predicted, start, _SURROGATE_DRAWS, _SURROGATE_ROUNDS)


def _most_probable_point(function: Callable[[Array], float], first: Array) -> Array:
    """By OpenTURNS' solver for FORM."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    limit = ot.PythonFunction(len(first), 1, lambda z: [function(np.array(z))])
    limit.setGradient(
        ot.NonCenteredFiniteDifferenceGradient(_DEVIATION_STEP, limit.getEvaluation())
    )
    solver = ot.AbdoRackwitz(ot.NearestPointProblem(limit, 0.0))
    solver.setStartingPoint(first.tolist())
    solver.setMaximumIterationNumber(_TAIL_STEPS)
    solver.setMaximumAbsoluteError(_TAIL_SETTLED)
    solver.setMaximumRelativeError(_TAIL_SETTLED)
    solver.setCheckStatus(False)
    solver.run()
    return np.array(solver.getResult().getInputSample()[-1])


def openturns(problem: Problem, seed: int, index: float) -> Designs:
    """From the nominal optimum: OpenTURNS finds each near limit's likeliest failure, and SLSQP the
    design that holds at those deviations, stretched to the wanted index. That is repeated."""
    meter, shifts = Meter(problem), dict[int, Array]()

    def limit(design: Array, j: int, z: Array) -> float:
        return float(meter(problem.parts(design, z[None])[0])[1 + j])

    def shifted(design: Array) -> Array:
        found = meter(design)[1:].copy()
        found[list(shifts)] = [limit(design, j, z) for j, z in shifts.items()]
        return found

    with suppress(Spent, RuntimeError):  # OpenTURNS wraps what the simulator raises
        x = _solved(problem, problem.start(seed), meter, shifted)
        for cycle in range(_CYCLES):
            for j, z in (_near_limits(problem, meter, x, index) | shifts).items():
                if cycle:
                    z = _most_probable_point(partial(limit, x, j), z)
                shifts[j] = index * z / (np.linalg.norm(z) + 1e-300)
            x = _solved(problem, x, meter, shifted)
            yield meter.calls, x


def attempts(peer: str, problem: Problem, seed: int) -> list[Designs]:
    """A peer that gives each limit an index of its own must share the failures among them.

    It is tried with several shares, and charged only for the best.
    """
    if peer == "hypercube":
        return [hypercube(problem, seed)]
    method = {"sora": sora, "openturns": openturns}[peer]
    return [method(problem, seed, -ndtri((1 - problem.min_yield) / share)) for share in _SHARES]
