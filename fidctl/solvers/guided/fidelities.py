"""What each fidelity costs and teaches, and which are worth calling at all."""

import statistics

import numpy as np

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.evidence import Evidence
from fidctl.solvers.guided.models import Models
from fidctl.solvers.guided.state import State
from fidctl.solvers.guided.surrogate import Surrogate


def full_cost(evidence: Evidence) -> float:
    timings = evidence.timings[evidence.top]
    return max(statistics.median_low(timings), 1e-300) if timings else np.inf


def prices(evidence: Evidence) -> Array:
    """(levels,): in full calls. Until a level has been timed, its fidelity stands for its price."""
    full = full_cost(evidence)
    found = [
        statistics.median_low(timings) / full if timings and full < np.inf else fidelity
        for timings, fidelity in zip(evidence.timings, evidence.fidelities, strict=True)
    ]
    return np.append(np.maximum(found[:-1], c.LEAST_PRICE), 1.0)


def to_drop(models: Models, dropped: dict[int, str]) -> dict[int, str]:
    """The levels that are not worth calling, with the reason. New evidence can bring one back."""
    evidence, price, found = models.evidence, prices(models.evidence), {}
    above = evidence.top
    for level in reversed(range(evidence.top)):
        ours, theirs = evidence.timings[level], evidence.timings[above]
        given = evidence.answered()[:, level]
        tried = evidence.called[:, level] & ~evidence.rejected()
        if min(len(ours), len(theirs)) >= c.LEAST_TIMINGS and (
            price[level] > c.TOO_DEAR[above == evidence.top] * price[above]
        ):
            share, other = price[level] / price[above], evidence.fidelities[above]
            found[level] = f"a call costs {share:.0%} of one at fidelity {other:g}"
        elif tried.sum() >= c.LEAST_TIMINGS and not given.any() and evidence.confirmed().any():
            found[level] = f"none of its {tried.sum()} calls gave an output"
        elif pairs(evidence, level) >= c.LEAST_PAIRS and not any(
            model.reading.informative[level] for model in simulated(models)
        ):
            found[level] = (
                f"no output followed the truth at {pairs(evidence, level)} points with both"
            )
        elif len(ours) >= c.LEAST_TIMINGS:
            above = level
    return {level: dropped.get(level, reason) for level, reason in found.items()}


def pairs(evidence: Evidence, level: int) -> int:
    """How many points have results at both this level and fidelity 1."""
    given = evidence.answered()
    return int((given[:, level] & given[:, evidence.top]).sum())


def simulated(models: Models) -> list[Surrogate]:
    """The models of the objective and of the constraints that need a simulation."""
    a_priori = models.evidence.a_priori
    return [m for m in models.all if m.key.isdecimal() and not a_priori[int(m.key)]]


def companions(models: Models, state: State) -> list[int]:
    """The cheap levels to call at a point before its full call, for the pairs that judge them.

    Those that are nearly free always come; else the cheapest that is in doubt, and any that the
    search leans on without enough pairs, or while full calls keep failing.
    """
    evidence, price = models.evidence, prices(models.evidence)
    levels = [
        k for k in range(evidence.top) if k not in state.dropped and not evidence.problem.stream
    ]
    doubted = [
        k for k in levels if price[k] <= c.PAIRING_PRICE and pairs(evidence, k) < c.LEAST_PAIRS
    ]
    useful = [k for k in levels if any(m.reading.informative[k] for m in simulated(models))]
    wanted = [k for k in doubted if k <= min(useful, default=evidence.top)]
    calls = evidence.answered().sum(axis=0)
    leaned_on = [k for k in useful if calls[k] / c.CALLS_PER_PAIR > pairs(evidence, k)]
    failing = state.allowance < c.RECHECK
    wanted += [
        k
        for k in leaned_on
        if price[k] <= c.TOO_DEAR[1] and (failing or pairs(evidence, k) < c.LEAST_PAIRS)
    ]
    return sorted({*(k for k in levels if price[k] <= c.NEARLY_FREE), *wanted})


def choose_level(
    models: Models, x: Point, centre: Point, multipliers: dict[str, float], usable: list[int]
) -> int:
    """The level that removes the most variance of the Lagrangian at `x`, for its price."""
    evidence, (u, here) = models.evidence, models.encode([x, centre])
    removed = np.zeros(evidence.top + 1)
    if models.objective:
        removed += models.objective.lessons(u, None if x == centre else here)
    outlook = models.outlook([x])
    for limit, mean, sd in zip(models.limits, outlook.mean[1:, 0], outlook.sd[1:, 0], strict=True):
        near = min(limit.upper - mean, mean - limit.lower) < c.ACTIVE_WITHIN * sd
        weight = max(min(multipliers.get(limit.key, 0.0), c.HEAVIEST), c.NEAR_WEIGHT * near)
        removed += weight**2 * limit.lessons(u)
    worth = removed / (prices(evidence) + c.OVERHEAD) ** c.THRIFT
    open_levels = [level for level in usable if not evidence.was_called(x, level)]
    return max([evidence.top, *open_levels], key=lambda level: worth[level])
