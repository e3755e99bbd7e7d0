"""Several objectives. Each region aims at the widest gap in the front, or at one of its ends."""

import numpy as np

from fidctl.method import pareto
from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.situation import Context, Situation
from fidctl.solvers.guided.state import Region


def members(context: Context, at: Situation | None) -> tuple[list[Point], Array]:
    """The front and its objectives: as the calls gave them, or with noise as the models have it."""
    evidence, k = context.evidence, context.evidence.aims
    feasible = evidence.feasible()
    points, values = [evidence.rows[row].x for row in feasible], evidence.y[feasible, :k]
    if evidence.problem.noisy and at and at.models.aims == k:
        points = list(
            dict.fromkeys(
                evidence.rows[row].x for row in at.models.window.rows if evidence.usable[row]
            )
        )
        mean, sd = at.models.at(points)
        holds = np.flatnonzero(at.subproblem.excess(mean, sd, 1.0)[:, k:].sum(axis=1) == 0)
        groups = list(at.models.groups.values())
        values = np.column_stack([groups[j].unscaled(mean[holds, j]) for j in range(k)])
        points = [points[row] for row in holds]
    whole = np.flatnonzero(~np.isnan(values).any(axis=1))
    rows = whole[pareto.of_interest(evidence.problem, values[whole])]
    return [points[row] for row in rows], values[rows]


def aim_anew(context: Context, at: Situation | None) -> None:
    evidence, state, k = context.evidence, context.state, context.evidence.aims
    (points, values), last, tried = members(context, at), state.region, state.survey.starts
    spread = np.nan_to_num(np.nanstd(evidence.y[:, :k], axis=0)) + 1e-300
    if not points:  # the constraints lead until a point keeps them
        last.target = np.nan_to_num(np.nanmin(evidence.y[:, :k], axis=0)).tolist()
        last.ranges = spread.tolist()
        return
    ranges = np.maximum(np.ptp(values, axis=0), spread / (1 if len(points) < 3 else 100))
    shares = (values - values.min(axis=0)) / ranges
    # A target that brought nothing is worth another try, but later.
    first, second = np.triu_indices(len(points), 1)
    pairs = np.argsort(np.linalg.norm(shares[first] - shares[second], axis=1))[:3000]
    middles = (shares[first[pairs]] + shares[second[pairs]]) / 2
    gaps = np.maximum(shares - middles[:, None], 0).max(axis=2).min(axis=1)
    before = (np.reshape([t for t in tried if len(t) == k], (-1, k)) - values.min(axis=0)) / ranges
    gaps /= 1 + 2 * (abs(middles[:, None] - before).max(axis=2) < gaps[:, None] / 2).sum(axis=1)
    ends = [t[0] for t in tried if len(t) == 1]
    if not len(gaps) or (len(tried) - len(ends)) >= 2 * (len(ends) - k):
        end = len(ends) % k
        one = int(np.lexsort((shares.sum(axis=1), shares[:, end]))[0])
        ranges = ranges * np.where(np.arange(k) == end, 1, 10)
        target, radius = values[one] - ranges * (np.arange(k) == end), last.radius
        tried.append((float(end),))
    else:
        pair = pairs[gaps.argmax()]
        one, other = first[pair], second[pair]
        target = (values[one] + values[other]) / 2
        apart = abs(np.diff(evidence.domain.encode([points[one], points[other]]), axis=0)).max()
        radius = max(last.radius, float(apart))
        tried.append(tuple(target.tolist()))
    radius = float(np.clip(radius, c.STENCIL_STEP, c.LARGEST_RADIUS))
    state.region = Region(
        points[one],
        radius,
        caution=last.caution,
        multipliers=last.multipliers,
        target=target.tolist(),
        ranges=ranges.tolist(),
    )
