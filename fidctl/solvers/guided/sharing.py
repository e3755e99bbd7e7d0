"""Calls for the workers that are still free once the step has its own."""

import numpy as np

from fidctl.method.problem import Point
from fidctl.solvers.guided.situation import Context, Situation


def fill(at: Situation, x: Point) -> None:
    """Confirm the models' favourite `x` at once, and learn the slopes around it."""
    context, region, domain, top = at.context, at.region, at.evidence.domain, at.evidence.top
    here, there = domain.encode([region.centre, x])
    reach = max(float(abs(there - here).max()), region.radius / 4)

    def gaps(points: list[Point], least_level: int) -> np.ndarray:
        flying = domain.encode([p.x for p in context.state.open if p.level >= least_level])
        between = np.linalg.norm(domain.encode(points)[:, None] - flying, axis=2)
        return between.min(axis=1, initial=np.inf)

    full = sum(p.level == top for p in context.state.open)
    if 2 * full < len(context.state.open) + context.wanted and at.value(x) < at.incumbent:
        safe = at.subproblem.best(1.5 * region.caution)
        if gaps([safe], top)[0] > reach / 4:
            context.propose(safe, top, "confirm")
    moves = context.rng.uniform(-0.5, 0.5, (10 * max(context.wanted, 0), len(there))) * reach
    points = domain.allowed(domain.decode(there + move, x) for move in moves)
    level = context.levels()[0]
    if points:  # of the better half, each time the one least like those in flight
        order = np.argsort(at.subproblem.merits(points, at.doubt))
        points = [points[k] for k in order[: len(order) // 2 + 1]]
    while context.wanted > 0 and points:
        context.propose(points.pop(int(gaps(points, level).argmax())), level, "fill")


def pad(context: Context) -> None:
    """Any workers that are still free get points around the centre, which show its curvature."""
    domain, region = context.evidence.domain, context.state.region
    u, reach = domain.encode([region.centre])[0], max(region.radius / 2, 1e-3)
    for attempt in range(4 * max(context.wanted, 0)):
        move = context.rng.uniform(-1, 1, len(u)) * reach
        move[: len(domain.ordered)] += context.rng.normal(
            0, attempt / 10, len(domain.ordered)
        ) * domain.grain(region.centre)
        if context.wanted > 0 and (x := domain.nearest(domain.decode(u + move, region.centre))):
            context.propose(x, context.levels()[0], "fill")
