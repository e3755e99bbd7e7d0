"""fidctl with its scenarios, and what a user would do without them."""

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

import fidctl
from benchmarks.scenarios.meter import Meter
from fidctl.method.arrays import Array
from fidctl.solvers.guided import cases

Method = Callable[[Meter, int, float], object]  # of the meter, the seed and the budget

_INSIDE = 1e-6  # each limit, since COBYQA converges from either side
_FIRST_RADIUS, _LATER_RADIUS, _LAST_RADIUS = 0.1, 0.03, 1e-4
_ROUGH_RADIUS = 2e-3  # at which a round on the worst scenarios ends
_NEAR_LIMIT = 0.1
_ROUNDS = 12
_FAILED = 10.0  # stands for a missing value, in units of the first ones


def _statement(meter: Meter, seed: int, budget: float) -> dict[str, Any]:
    study = meter.study
    return {
        "x0": study.point(study.start(seed)),
        "bounds": [(lower, upper) for lower, upper, _ in study.variables],
        "max_cost": budget * study.sweep_cost,
        "seed": seed,
        "progress": False,
    }


class _Analysis:
    def __init__(self, meter: Meter, name: str) -> None:
        self._call = lambda *arguments: meter.call(*arguments, name)
        self._scenarios = list(meter.study.scenarios)
        self._costs = meter.study.analyses[name].costs

    def __call__(self, x: Array, fidelity: float, **values: Any) -> dict[str, float]:
        found = self._call(x, fidelity, self._scenarios.index(values))
        return found | {"work": self._costs[fidelity]}


def with_scenarios(meter: Meter, seed: int, budget: float, **options: Any) -> object:
    study = meter.study
    outputs = [
        {"name": k, "type": "constraint", "analysis": own} for k, own in study.outputs.items()
    ]
    outputs[0] |= {"type": "objective", "over": "mean" if study.is_mean else "worst"}
    analyses = {
        name: {"function": _Analysis(meter, name), "fidelities": list(program.costs)}
        for name, program in study.analyses.items()
    }
    return fidctl.minimize(
        analyses=analyses,
        scenarios=study.scenarios,
        outputs=[*outputs, {"name": "work", "type": "cost"}],
        **_statement(meter, seed, budget),
        **options,
    )


def in_listed_order(meter: Meter, seed: int, budget: float) -> object:
    """What the order of a sweep is worth: without it, the calls go as they are listed."""
    with patch.object(cases, "sweep_order", lambda at, x: at.evidence.layout.cases):
        return with_scenarios(meter, seed, budget)


def in_one_call(meter: Meter, seed: int, budget: float, **options: Any) -> object:
    """fidctl, with a loop over the scenarios inside the simulator."""
    study, programs = meter.study, list(meter.study.analyses.values())

    def sweep(x: Array, fidelity: float) -> list[float]:
        work = len(study.scenarios) * sum(program.costs[fidelity] for program in programs)
        return [*study.combined(meter.table(x, fidelity=fidelity)), work]

    outputs = ["objective", *["constraint"] * (len(study.outputs) - 1), "cost"]
    statement = _statement(meter, seed, budget) | options
    return fidctl.minimize(sweep, outputs=outputs, fidelities=list(programs[0].costs), **statement)


def _descend(outputs: Callable[[Array], Array], u: Array, radius: float, last: float) -> Array:
    """By COBYQA, in the unit box."""
    size = abs(np.nan_to_num(outputs(u)[0])) or 1.0

    def finite(v: Array) -> Array:
        found = outputs(v) / np.r_[size, np.ones(len(outputs(u)) - 1)]
        return np.nan_to_num(found, nan=_FAILED)

    found = minimize(
        lambda v: finite(v)[0],
        u,
        method="cobyqa",
        bounds=Bounds(0, 1),
        constraints=NonlinearConstraint(lambda v: finite(v)[1:], -np.inf, -_INSIDE),
        options={"initial_tr_radius": radius, "final_tr_radius": last, "maxfev": 10**5},
    )
    return np.clip(found.x, 0, 1)


def cobyqa(meter: Meter, seed: int, budget: float) -> object:
    """A sweep at every point."""
    study = meter.study

    def outputs(u: Array) -> Array:
        return study.combined(meter.table(study.point(u)))

    return _descend(outputs, study.start(seed), _FIRST_RADIUS, _LAST_RADIUS)


def worst_first(meter: Meter, seed: int, budget: float) -> object:
    """Sweep; let COBYQA work on the scenarios that govern, each with its own limits; repeat."""
    study, u, chosen = meter.study, meter.study.start(seed), set[int]()
    for turn in range(_ROUNDS):
        table = np.nan_to_num(meter.table(study.point(u)), nan=_FAILED)
        worst = table.max(axis=0)
        matters = worst > min(-_NEAR_LIMIT, worst[1:].max() - _INSIDE)
        matters[0] = True
        chosen |= set(table.argmax(axis=0)[matters & (np.ptp(table, axis=0) > 0)].tolist())
        rows = sorted(chosen)
        shift = study.combined(table)[0] - study.combined(table[rows])[0]

        def outputs(v: Array, rows: list[int] = rows, shift: float = shift) -> Array:
            found = meter.table(study.point(v), rows)
            return np.r_[study.combined(found)[0] + shift, found[:, 1:].ravel()]

        u = _descend(outputs, u, _LATER_RADIUS if turn else _FIRST_RADIUS, _ROUGH_RADIUS)
    return u


OURS = "scenarios"
PEERS: dict[str, Method] = {"one-call": in_one_call, "worst-first": worst_first, "cobyqa": cobyqa}
METHODS: dict[str, Method] = {
    OURS: with_scenarios,
    **PEERS,
    "listed-order": in_listed_order,
    "nomad-scenarios": partial(with_scenarios, solver="nomad", policy="none"),
    "nomad-one-call": partial(in_one_call, solver="nomad", policy="none"),
}
