"""What holds the best design back, and which variables matter, from models of the calls near it."""

from dataclasses import dataclass

import numpy as np

from fidctl.method.arrays import Array
from fidctl.method.calls import Call
from fidctl.method.problem import Point, Problem
from fidctl.solvers.guided.constants import LARGEST_RADIUS
from fidctl.solvers.guided.domain import Domain
from fidctl.solvers.guided.evidence import Evidence
from fidctl.solvers.guided.models import Models
from fidctl.solvers.guided.space import Space
from fidctl.solvers.guided.surrogate import Fit
from fidctl.solvers.guided.window import Window

_STEP = 0.01  # of a range, for slopes
_ACTIVE = 0.02  # a limit that a move this long would reach holds the design back
_UNBALANCED = 0.9  # if the limits leave this much of the slope, they hold nothing back yet
_FITS = 3
MOST_OUTPUTS, MOST_VARIABLES = 40, 60  # beyond these the models take too long for a page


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


def sensitivity(problem: Problem, calls: list[Call], best: Point) -> Sensitivity | None:
    """None if the calls cannot show the slopes."""
    columns = [problem.objective, *problem.constraints]
    outputs = [problem.outputs[j] for j in columns]
    space = Space(problem, best)
    if not space.size or space.dimension > MOST_VARIABLES or len(columns) > MOST_OUTPUTS:
        return None
    axes = range(len(space.ordered))
    sides = [space.along(best, k, sign * _STEP) for k in axes for sign in (-1, 1)]
    others = space.other_choices(best)
    values = _predictions(problem, calls, [best, *sides, *others])
    if values is None or np.isnan(values[0]).any():
        return None
    lengths = np.diagonal(space.encode(sides[1::2]) - space.encode(sides[::2]))
    rises = values[:, 2 : len(sides) + 1 : 2] - values[:, 1 : len(sides) + 1 : 2]
    slopes = np.nan_to_num(rises / lengths)  # (outputs, axes), in the user's units
    truth = next(
        call for call in reversed(calls) if call.x == best and call.fidelity == 1 and call.ok
    )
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


def _predictions(problem: Problem, calls: list[Call], points: list[Point]) -> Array | None:
    """(outputs, points) at fidelity 1, in the user's values; NaN for an output without a slope."""
    evidence = Evidence(domain := Domain(problem, points[0]))
    evidence.read(calls)
    u, fits = domain.encode(points), dict[str, Fit]()
    if not evidence.rows or np.linalg.matrix_rank(evidence.u - u[0]) < domain.size - len(
        domain.equality_slopes(points[0])
    ):
        return None
    for _ in range(_FITS):
        models = Models(Window(evidence, u[0], LARGEST_RADIUS), fits, None)
    mean, found = models.predict(u)[0], dict[int, Array]()
    simulated = [problem.objective, *(j for j in problem.constraints if j not in domain.known)]
    for k, group in enumerate(models.groups.values()):
        if not group.opaque and len(group.rows) > domain.size:
            values = group.unscaled(mean[:, models.owner == k]).T
            found |= zip((simulated[j] for j in group.columns), values, strict=True)
    if problem.objective in found and problem.outputs[problem.objective].maximize:
        found[problem.objective] = -found[problem.objective]
    found |= zip(domain.known, np.transpose([domain.values(x) for x in points]), strict=True)
    unknown = np.full(len(points), np.nan)
    return np.array([found.get(j, unknown) for j in (problem.objective, *problem.constraints)])
