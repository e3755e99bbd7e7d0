"""Calls for the workers that are still free once the step has its own."""

import numpy as np

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided.context import Context
from fidctl.solvers.guided.situation import Situation


def fill(at: Situation, favourite: Point) -> None:
    """Confirm the models' favourite at once, and learn the slopes around it."""
    if at.context.wanted <= 0:
        return
    here, there = at.context.domain.encode([at.region.centre, favourite])
    reach = max(float(abs(there - here).max()), at.region.radius / at.tuning.least_reach)
    _confirm_early(at, favourite, reach)
    _surround(at, favourite, reach)


def _gaps(context: Context, points: list[Point], least_level: int) -> Array:
    """Each point's distance from the nearest open call at that level or above."""
    flying = context.domain.encode([p.x for p in context.state.open if p.level >= least_level])
    between = np.linalg.norm(context.domain.encode(points)[:, None] - flying, axis=2)
    return between.min(axis=1, initial=np.inf)


def _confirm_early(at: Situation, favourite: Point, reach: float) -> None:
    """Up to half of the workers do."""
    context, top = at.context, at.evidence.top
    if (
        context.full_share(more=at.evidence.layout.size - 1) < 1 / 2
        and at.value(favourite) < at.incumbent
    ):
        safe = at.subproblem.best(at.tuning.early_confirmation_margin * at.region.caution)
        if _gaps(context, [safe], top)[0] > reach / at.tuning.least_reach:
            context.propose(safe, top, "confirm")


def _surround(at: Situation, favourite: Point, reach: float) -> None:
    """Propose points from the better half of some random ones.

    Each is the one least like those in flight.
    """
    context, domain, level = at.context, at.context.domain, at.context.cheapest
    middle = domain.encode([favourite])[0]
    count = at.tuning.candidates_per_worker * max(context.wanted, 0)
    moves = context.rng.uniform(-0.5, 0.5, (count, len(middle))) * reach
    points = domain.allowed(domain.decode(middle + move, favourite) for move in moves)
    if not points:
        return
    order = np.argsort(at.subproblem.merits(points, at.optimism))
    points = [points[k] for k in order[: len(order) // 2 + 1]]
    while context.wanted > 0 and points:
        context.propose(points.pop(int(_gaps(context, points, level).argmax())), level, "fill")


def pad(context: Context) -> None:
    """Any workers that are still free get points around the centre, which show its curvature."""
    domain, region, tuning = context.domain, context.state.region, context.tuning
    centre, ordered = domain.encode([region.centre])[0], len(domain.ordered)
    reach = max(region.radius / 2, tuning.least_padding)
    for attempt in range(tuning.attempts_per_worker * max(context.wanted, 0)):
        move = context.rng.uniform(-1, 1, len(centre)) * reach
        jumps = context.rng.normal(0, attempt / tuning.attempts_per_grain, ordered)
        move[:ordered] += jumps * domain.grain(region.centre)
        if context.wanted <= 0:
            return
        if x := domain.nearest(domain.decode(centre + move, region.centre)):
            context.propose(x, context.cheapest, "fill")
