"""The tools that a user would pick instead, as solvers, so that one controller bills them all.

Each is set up as its manual advises: variables in the unit box, outputs of about one in size.
"""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from fidctl.method import coding
from fidctl.method.arrays import Array
from fidctl.method.sampling import sampling_range
from fidctl.method.search import Search

INSIDE = 1e-3  # these solvers near a constraint from either side, but only feasible points count
FAILED = 10.0  # stands for an output that was not computed
SHIFTS = 4
EGO_SECONDS = 300.0  # of processor time, after which SMT's run is ended

_Outputs = Callable[[Array], Array]


class _UnitBox:
    """The search as a function of the unit box, giving the scaled objective and constraints.

    An output with two limits is an equality at their middle, as these solvers would be given it.
    """

    def __init__(self, search: Search) -> None:
        self._search, problem = search, search.problem
        self._columns = [problem.objective, *problem.constraints]
        variables = coding.plain(problem).variables
        self._free = np.array([not variable.fixed for variable in variables])
        self._low, high = np.array([sampling_range(v, 1.0, centred=False) for v in variables]).T
        self._span = (high - self._low)[self._free]
        self.start = (coding.encode(problem, search.start) - self._low)[self._free] / self._span
        self.grain = np.array([v.grain for v in variables])[self._free] / self._span
        outputs = [problem.outputs[j] for j in self._columns]
        self._middles = np.array([(output.lower + output.upper) / 2 for output in outputs])
        self.equal = np.isfinite(self._middles)
        first = np.abs(np.nan_to_num(self._raw(self.start, 1.0)))
        self._scale = np.concatenate([[first[0] or 1.0], np.maximum(first[1:], 1.0)])
        # An output that reads 0 wherever it holds has no inside to aim at.
        self._inside = np.concatenate([[0.0], INSIDE * (first[1:] > 0)]) * ~self.equal

    def _raw(self, u: Array, fidelity: float) -> Array:
        numbers = self._low.copy()
        numbers[self._free] += np.ravel(u) * self._span
        # Rounded, so that the start survives the round trip.
        x = coding.decode(self._search.problem, [float(f"{value:.13g}") for value in numbers])
        if fidelity == 1:
            call = self._search.evaluate([x])[0].last
        else:
            call = self._search.look([x], fidelity)[0]
        slacks, values = (np.array(y, dtype=float)[self._columns] for y in (call.y, call.values))
        return np.where(self.equal, values - self._middles, slacks)

    def __call__(self, u: Array, fidelity: float = 1.0) -> Array:
        return np.nan_to_num(self._raw(u, fidelity) / self._scale + self._inside, nan=FAILED)

    def constraints(self, outputs: _Outputs, slopes: _Outputs | None = None) -> list[Any]:
        def kind(rows: Any, lower: float) -> Any:
            jacobian = (lambda v: slopes(v)[rows]) if slopes else "2-point"
            return NonlinearConstraint(lambda v: outputs(v)[rows], lower, 0.0, jacobian)

        kinds = (np.flatnonzero(~self.equal)[1:], -np.inf), (np.flatnonzero(self.equal), 0.0)
        return [kind(rows, lower) for rows, lower in kinds if len(rows)]


def _descend(method: str, box: _UnitBox, outputs: _Outputs, u: Array, **options: Any) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return minimize(
            lambda v: outputs(v)[0],
            u,
            method=method,
            bounds=Bounds(np.zeros(len(u)), np.ones(len(u))),
            constraints=box.constraints(outputs),
            options=options,
        ).x


def _cobyqa(box: _UnitBox, outputs: _Outputs, u: Array, radius: float, **options: Any) -> Array:
    defaults = {"initial_tr_radius": radius, "final_tr_radius": 1e-4, "maxfev": 10**6}
    return _descend("cobyqa", box, outputs, u, **defaults | options)


def cobyqa(search: Search) -> None:
    box = _UnitBox(search)
    _cobyqa(box, box, box.start, 0.1)


def cobyla(search: Search) -> None:
    box = _UnitBox(search)
    _descend("cobyla", box, box, box.start, rhobeg=0.1, tol=1e-4, maxiter=10**6)


def slsqp(search: Search) -> None:
    """Run SLSQP on forward differences.

    Their step is wide enough for rough outputs and for integers.
    """
    box = _UnitBox(search)
    step = np.maximum(box.grain, 1e-3)

    def slopes(u: Array) -> Array:
        moves = np.diag(np.where(u + step > 1, -step, step))
        return np.array([(box(u + move) - box(u)) / move.sum() for move in moves]).T

    minimize(
        lambda u: box(u)[0],
        box.start,
        jac=lambda u: slopes(u)[0].copy(),
        method="slsqp",
        bounds=[(0, 1)] * len(step),
        constraints=box.constraints(box, slopes),
        options={"ftol": 1e-7, "maxiter": 10**4},
    )


def shifted(search: Search) -> None:
    """Optimize the coarsest model, shift it by its error there, repeat; end on the truth."""
    box, cheap = _UnitBox(search), next(f for f in search.problem.fidelities if f > 0)
    u, radius = box.start, 0.1
    shift = box(u) - box(u, cheap)

    def corrected(v: Array) -> Array:
        return box(v, cheap) + shift

    for _ in range(SHIFTS):
        u = _cobyqa(box, corrected, u, radius, final_tr_radius=radius / 20, maxfev=8 * len(u))
        shift, radius = box(u) - box(u, cheap), 0.03
    _cobyqa(box, box, u, radius)


def optuna_gp(search: Search) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    problem = search.problem
    space: dict[str, Any] = {}
    for variable in coding.plain(problem).variables:
        low, high = sampling_range(variable, 1.0, centred=False)
        kinds = optuna.distributions
        space[variable.name] = (
            kinds.CategoricalDistribution(range(len(variable.choices)))
            if variable.choices
            else kinds.IntDistribution(int(low), int(high))
            if variable.integer
            else kinds.FloatDistribution(low, high)
        )
    sampler = optuna.samplers.GPSampler(seed=search.seed, deterministic_objective=True)
    study = optuna.create_study(sampler=sampler)
    start = coding.plain(problem).typed(coding.encode(problem, search.start))
    study.enqueue_trial(dict(zip(space, start, strict=True)))
    while True:
        trial = study.ask(space)
        x = coding.decode(problem, [trial.params[name] for name in space])
        y = search.evaluate([x])[0].last.y
        for j in problem.constraints:
            trial.set_constraint(problem.outputs[j].name, FAILED if y[j] is None else y[j] or 0.0)
        objective = y[problem.objective]
        study.tell(trial, objective, optuna.trial.TrialState.FAIL if objective is None else None)


def multi_fidelity_ego(search: Search) -> None:
    """SMT's MFSEGO, on the lowest and the full fidelity."""
    from smt_optim import minimize as mfsego

    box, deadline = _UnitBox(search), time.process_time() + EGO_SECONDS
    cheap = next(f for f in search.problem.fidelities if f > 0)
    costs = [search.look([search.start], cheap)[0].cost, search.history[0].last.cost]

    def output(j: int, fidelity: float, u: Array) -> Array:
        if time.process_time() > deadline:
            raise TimeoutError
        return box(u, fidelity)[j : j + 1]

    objective, *constraints = (
        [partial(output, j, f) for f in (cheap, 1.0)] for j in range(len(box(box.start)))
    )
    with suppress(TimeoutError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        mfsego(
            objective,
            np.tile([0.0, 1.0], (len(box.start), 1)),
            costs=costs,
            constraints=[{"fun": levels, "upper": 0.0} for levels in constraints],
            max_iter=10**4,
            driver_kwargs={"seed": search.seed},
            verbose=False,
        )
