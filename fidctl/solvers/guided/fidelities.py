"""What each fidelity costs and teaches, and which are worth calling at all."""

import statistics

import numpy as np

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.evidence import Evidence
from fidctl.solvers.guided.models import Models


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
    return np.append(np.maximum(found[:-1], c.LEAST_PRICE_OF_A_CALL), 1.0)


def to_drop(models: Models, dropped: dict[int, str]) -> dict[int, str]:
    """The levels that are not worth calling, with the reason. New evidence can bring one back."""
    evidence, price, found = models.evidence, prices(models.evidence), {}
    above = evidence.top
    for level in reversed(range(evidence.top)):
        ours, theirs = evidence.timings[level], evidence.timings[above]
        given = ~np.isnan(evidence.y[:, level, ~evidence.a_priori]).all(axis=1)
        tried = evidence.called[:, level] & ~evidence.rejected()
        if min(len(ours), len(theirs)) >= c.LEAST_TIMINGS and (
            price[level] > c.TOO_DEAR * price[above]
        ):
            share, other = price[level] / price[above], evidence.fidelities[above]
            found[level] = f"a call costs {share:.0%} of one at fidelity {other:g}"
        elif tried.sum() >= c.LEAST_TIMINGS and not given.any():
            found[level] = f"none of its {tried.sum()} calls gave an output"
        elif (agreement := _agreement(models, level)) is not None and agreement < c.MISLEADING:
            found[level] = f"no output follows the truth; the best correlation is {agreement:.2f}"
        elif len(ours) >= c.LEAST_TIMINGS:
            above = level
    return {level: dropped.get(level, reason) for level, reason in found.items()}


def _agreement(models: Models, level: int) -> float | None:
    """The best rank correlation with the truth of any output, at pairs of calls; None if too few."""
    evidence = models.evidence
    cheap, true = (evidence.y[:, k, ~evidence.a_priori] for k in (level, evidence.top))
    found = []
    for ours, theirs in zip(cheap.T, true.T, strict=True):
        both = np.flatnonzero(~np.isnan(ours + theirs))
        both = both[:: 1 + len(both) // (4 * c.PAIRS_KEPT)]
        if len(both) >= c.LEAST_PAIRS and np.ptp(theirs[both]) > 0:
            ranks = [np.unique(side[both], return_inverse=True)[1] for side in (ours, theirs)]
            found.append(float(np.corrcoef(ranks)[0, 1]) if ranks[0].any() else 0.0)
    return max(found, default=None)


def choose_level(
    models: Models, x: Point, centre: Point, multipliers: dict[str, float], usable: list[int]
) -> int:
    """The level at which a call removes the most variance of the Lagrangian at `x`, for its price."""
    evidence, (u, here) = models.evidence, models.encode([x, centre])
    removed = np.zeros(evidence.top + 1)
    if models.objective:
        removed += models.objective.lessons(u, None if x == centre else here)
    outlook = models.outlook([x])
    for limit, mean, sd in zip(models.limits, outlook.mean[1:, 0], outlook.sd[1:, 0], strict=True):
        near = min(limit.upper - mean, mean - limit.lower) < c.ACTIVE_WITHIN * sd
        weight = max(min(multipliers.get(limit.key, 0.0), c.HEAVIEST), c.NEAR_WEIGHT * near)
        removed += weight**2 * limit.lessons(u)
    worth = removed / prices(evidence) ** c.THRIFT
    open_levels = [level for level in usable if not evidence.was_called(x, level)]
    return max([evidence.top, *open_levels], key=lambda level: worth[level])
