"""The bench's problems, and one method's run on one of them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import takewhile
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.tolerances import published, simulators
from benchmarks.tolerances.ours import minimize
from benchmarks.tolerances.peers import BUDGET, attempts
from benchmarks.tolerances.problem import Problem
from fidctl.bench.results import ResultRow
from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided import driver
from fidctl.solvers.guided.decision import Decision, decide
from fidctl.surrogates.evidence import Evidence

TUNED = {
    "classic": published.CLASSIC,
    "cantilever": published.CANTILEVER,
    "speed-reducer": published.SPEED_REDUCER,
    "wing": simulators.WING,
}
HELD_OUT = {
    "side-impact": published.SIDE_IMPACT,
    "spring": published.SPRING,
    "welded-beam": published.WELDED_BEAM,
    "amplifier": simulators.AMPLIFIER,
}
PROBLEMS = TUNED | HELD_OUT
NEAR = 0.01  # of the best known objective
MOST_EXCESS = 1.25  # times the failure rate that is allowed
OUR_BUDGET = 200
SHORT_BUDGET = (10, 3)  # calls: so many, and so many more for each variable
_PROBES = 10  # points near the best design, at which predictions are judged
_PROBE_MOVE = 0.03  # the most of each range
_FEW_DRAWS = 2**13
_NORMAL_95 = 1.96


def is_good(problem: Problem, x: Array, failure_rate: float | None = None) -> bool:
    values = problem.truth(x)[0]
    if values[0] > (1 + NEAR) * problem.best_known or (values[1:] > 0).any():
        return False
    most = MOST_EXCESS * (1 - problem.min_yield)
    if failure_rate is None and replace(problem, draws=_FEW_DRAWS).failure_rate(x) > 2 * most:
        return False  # that is clear without the whole sample
    return (problem.failure_rate(x) if failure_rate is None else failure_rate) <= most


def row_of(name: str, method: str, seed: int, cost: float | None, **fields: Any) -> ResultRow:
    """Of a run whose first good design had that cost. All that have none are charged alike."""
    target = (1 + NEAR) * PROBLEMS[name].best_known
    return ResultRow(name, method, seed, BUDGET, target, [(cost, target)] if cost else [], **fields)


def peer_run(name: str, peer: str, seed: int) -> ResultRow:
    problem = PROBLEMS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        least = None
        for designs in attempts(peer, problem, seed):
            cheaper = takewhile(lambda design, most=least or BUDGET: design[0] < most, designs)
            least = next((calls for calls, x in cheaper if is_good(problem, x)), least)
    return row_of(name, peer, seed, least)


def _predictions_that_hold(problem: Problem, result: Any, seed: int) -> list[int]:
    """How many of the 95% intervals hold the truth, and how many there are."""
    rng, held = np.random.default_rng(seed), list[bool]()
    for _ in range(_PROBES):
        move = rng.uniform(-_PROBE_MOVE, _PROBE_MOVE, len(problem.free))
        x = problem.design(np.clip(problem.unit(result.x) + move, 0, 1))
        for (mean, deviation), truth in zip(
            result.predict(x).values(), problem.truth(x)[0], strict=True
        ):
            held.append(bool(abs(mean - truth) <= _NORMAL_95 * deviation))
    return [sum(held), len(held)]


@contextmanager
def _watching_claims() -> Iterator[dict[Point, float]]:
    """Each design that the solver claims to reach the yield, with all the cost until then."""
    claims: dict[Point, float] = {}

    def watched(evidence: Evidence, *arguments: Any) -> Decision:
        decision = decide(evidence, *arguments)
        if decision.solver_step.checks is not None:
            claims.setdefault(decision.solver_step.leaders[0], round(evidence.account.spent, 1))
        return decision

    with patch.object(driver, "decide", watched):
        yield claims


def our_run(name: str, kind: str, seed: int) -> ResultRow:
    """A whole run with `min_yield`, one on a `short` budget, or a `nominal` one with none."""
    problem = PROBLEMS[name]
    short = SHORT_BUDGET[0] + SHORT_BUDGET[1] * len(problem.variables)
    options: dict[str, Any] = {
        "fidctl": {"min_yield": problem.min_yield, "max_cost": OUR_BUDGET},
        "short": {"min_yield": problem.min_yield, "max_cost": short},
        "nominal": {"max_cost": OUR_BUDGET, "scope": "local"},
    }
    with _watching_claims() as claims:
        result = minimize(problem, seed, **options[kind])
    if not result.variables:
        return row_of(name, kind, seed, None)
    failure_rate = problem.failure_rate(result.x)
    rates = {tuple(result.x): failure_rate}
    good = (cost for x, cost in claims.items() if is_good(problem, np.array(x), rates.get(x)))
    details = {
        "objective": result.fun,
        "shown": result.yield_shown,
        "interval": result.yield_interval,
        "failure_rate": failure_rate,
        "predictions": _predictions_that_hold(problem, result, seed),
    }
    return row_of(name, kind, seed, next(good, None), spent=round(result.cost, 1), details=details)
