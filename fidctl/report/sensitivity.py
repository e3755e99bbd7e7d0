"""What holds the best design back, and which variables matter, from models of the calls near it."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from fidctl.method.arrays import Array
from fidctl.method.calls import Call
from fidctl.method.problem import Output, Point, Problem
from fidctl.report.surroundings import MOST_OUTPUTS, MOST_VARIABLES
from fidctl.surrogates.domain import Domain
from fidctl.surrogates.nearby import evidence_of, models_near, trusted_rows
from fidctl.surrogates.space import Space

_STEP = 0.01  # of a range, for slopes
_ACTIVE = 0.02  # a limit that a move this long would reach holds the design back
_UNBALANCED = 0.9  # if the limits leave this much of the slope, they hold nothing back yet


@dataclass(frozen=True)
class Hold:
    """Moving this limit or bound from `limit` to `relaxed` would gain about `gain`."""

    name: str
    is_bound: bool
    limit: float
    relaxed: float
    gain: float


@dataclass(frozen=True)
class Sensitivity:
    holds: list[Hold]
    effects: dict[str, float]  # by variable: on the objective, of a tenth of its range
    guards: dict[str, list[str]]  # by variable: the holding constraints that it moves much
    unexplained: float  # the share of the objective's slope that no limit balances


def sensitivity(
    problem: Problem, calls: list[Call], truth: Call, distrusted: Collection[float]
) -> Sensitivity | None:
    """Return the slopes at the point of the call `truth`, or None if the calls cannot show them."""
    best = truth.x
    columns = [problem.objective, *problem.constraints]
    outputs = [problem.outputs[j] for j in columns]
    space = Space(problem, best)
    if not space.size or space.dimension > MOST_VARIABLES or len(columns) > MOST_OUTPUTS:
        return None
    axes = range(len(space.ordered))
    sides = [space.along(best, k, sign * _STEP) for k in axes for sign in (-1, 1)]
    others = space.other_choices(best)
    values = _predictions(problem, calls, [best, *sides, *others], distrusted)
    if values is None or np.isnan(values[0]).any():
        return None
    lengths = np.diagonal(space.encode(sides[1::2]) - space.encode(sides[::2]))
    rises = values[:, 2 : len(sides) + 1 : 2] - values[:, 1 : len(sides) + 1 : 2]
    slopes = np.nan_to_num(rises / lengths)  # (outputs, axes), in the user's units
    at_best = np.array(truth.values, dtype=float)[columns]
    holds, unexplained = _holds(space, best, outputs, at_best, slopes)
    names = [problem.variables[i].name for i in space.ordered]
    spans = np.minimum(space.high - space.low, 1.0)
    effects = dict(zip(names, np.abs(slopes[0]) * spans / 10, strict=True))
    for x, value in zip(others, values[0, len(sides) + 1 :], strict=True):
        name = next(v.name for v, a, b in zip(problem.variables, x, best, strict=True) if a != b)
        effects[name] = max(effects.get(name, 0.0), abs(value - values[0, 0]))
    holding = [j for j, o in enumerate(outputs) if any(h.name == o.name for h in holds)]
    strong = np.abs(slopes) >= 0.5 * np.abs(slopes).max(axis=1, initial=0, keepdims=True)
    guards = {n: [outputs[j].name for j in holding if strong[j, k]] for k, n in enumerate(names)}
    return Sensitivity(holds, effects, guards, unexplained)


def _predictions(
    problem: Problem, calls: list[Call], points: list[Point], distrusted: Collection[float]
) -> Array | None:
    """(outputs, points) at fidelity 1, in the user's values; NaN for an output without a slope."""
    domain = Domain(problem, points[0])
    evidence = evidence_of(problem, calls, domain)
    u = domain.encode(points)
    moves = evidence.u[trusted_rows(evidence, distrusted)] - u[0]
    directions = domain.size - len(domain.equality_slopes(points[0]))
    if not len(moves) or np.linalg.matrix_rank(moves) < directions:
        return None
    models = models_near(evidence, points[0], _ACTIVE, distrusted)
    mean, found = models.predict(u)[0], dict[int, Array]()
    simulated = [problem.objective, *(j for j in problem.constraints if j not in domain.known)]
    # Of an output's scenarios, the one that governs at the first point.
    badness = np.maximum(mean[0] - models.upper, models.lower - mean[0])
    badness = np.where(models.columns < evidence.aims, mean[0], badness)
    for group in models.groups.values():
        if not group.censored and len(group.rows) > domain.size:
            worst = [
                np.where(models.columns == j, badness, -np.inf).argmax() for j in group.columns
            ]
            values = group.unscaled(mean[:, worst]).T
            found |= zip((simulated[j] for j in group.columns), values, strict=True)
    if problem.objective in found and problem.outputs[problem.objective].maximize:
        found[problem.objective] = -found[problem.objective]
    found |= zip(domain.known, np.transpose([domain.values(x) for x in points]), strict=True)
    unknown = np.full(len(points), np.nan)
    return np.array([found.get(j, unknown) for j in (problem.objective, *problem.constraints)])


def _holds(
    space: Space, best: Point, outputs: list[Output], values: Array, slopes: Array
) -> tuple[list[Hold], float]:
    """At an optimum the objective's slope is a sum of the active limits', weighted by their
    Lagrange multipliers, and each multiplier is the gain for a unit of its limit."""
    candidates: list[tuple[Hold, Array]] = []  # each with its slope, for one step of relaxing
    for output, value, slope in zip(outputs[1:], values[1:], slopes[1:], strict=True):
        steepness = float(np.linalg.norm(slope))
        for limit, sign in ((output.upper, 1), (output.lower, -1)):
            if abs(limit - value) < _ACTIVE * steepness:
                step = _round_step(abs(limit) or steepness)
                hold = Hold(output.name, False, limit, limit + sign * step, 0.0)
                candidates.append((hold, sign * slope / step))
    for k, i in enumerate(space.ordered):
        variable = space.problem.variables[i]
        for bound, sign in zip(variable.bounds, (-1, 1), strict=True):
            inward = space.along(best, k, -sign * _ACTIVE / 4)
            width = abs(inward[i] - best[i])
            if width and abs(best[i] - bound) < width / 2:
                span = variable.bounds[1] - variable.bounds[0]
                step = width if variable.discrete else _round_step(min(abs(bound) or span, span))
                length = abs(np.diff(space.encode([inward, best])[:, k])[0]) * step / width
                hold = Hold(variable.name, True, bound, bound + sign * step, 0.0)
                candidates.append((hold, sign * np.eye(len(space.ordered))[k] / length))
    downhill = slopes[0] * (1 if outputs[0].maximize else -1)
    size = float(np.linalg.norm(downhill))
    if not (candidates and size):
        return [], float(size > 0)
    gains, left = nnls(np.array([slope for _, slope in candidates]).T, downhill)
    if left > _UNBALANCED * size:
        return [], left / size
    holds = [replace(h, gain=float(g)) for (h, _), g in zip(candidates, gains, strict=True) if g]
    return sorted(holds, key=lambda hold: -hold.gain), left / size


def _round_step(size: float) -> float:
    """A power of ten near a hundredth of `size`."""
    return 10.0 ** round(math.log10(size / 100)) if math.isfinite(size) else 1.0
