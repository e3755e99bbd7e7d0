"""What follows a region that has converged: its discrete neighbours, other basins, the last digits.

A round of exploring probes the whole box, by expected improvement and mostly at a cheap level. It
then begins a region at the best point that has no better one near it.
"""

import numpy as np

from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.situation import Context, Situation
from fidctl.solvers.guided.state import Region


def begin(context: Context, region: Region) -> None:
    """With a stencil, unless enough calls are near to show the slopes."""
    evidence, domain = context.evidence, context.evidence.domain
    context.state.region, context.state.survey.probes = region, None
    if not region.pinned:
        context.propose(region.centre, context.levels()[0], "geometry")
        distances = np.linalg.norm(evidence.u - domain.encode([region.centre]), axis=1)
        if (
            len(np.unique(evidence.u[distances < 0.3 * np.sqrt(domain.size)], axis=0))
            <= domain.size
        ):
            for x in domain.stencil(region.centre, c.STENCIL_STEP):
                context.propose(x, context.levels()[0], "geometry")


def _is_known(context: Context, points: list[Point], among: list[Point]) -> np.ndarray:
    domain = context.evidence.domain
    between = np.linalg.norm(domain.encode(points)[:, None] - domain.encode(among), axis=2)
    return between.min(axis=1, initial=np.inf) < c.BASIN * np.sqrt(domain.size)


def has_strayed(at: Situation) -> bool:
    """Whether a later region has come to an optimum that is known."""
    region = at.region
    later = region.first_row and not region.pinned and at.value(region.centre) > at.incumbent
    return bool(later and _is_known(at.context, [region.centre], at.context.state.survey.optima)[0])


def _is_lost(at: Situation) -> bool:
    """Nothing is feasible, or nothing has moved: then a local end would be no answer."""
    evidence = at.evidence
    flat = not np.nanstd(evidence.y[evidence.level == evidence.top, 0]) > 0
    return (at.best is None or flat) and len(evidence.rows) < 60 + 20 * evidence.domain.size


def explores(context: Context) -> bool:
    return context.options.scope == "global" or (
        context.options.scope == "auto" and context.has_budget
    )


def go_on(at: Situation) -> bool:
    """Begin whatever comes next, if anything does."""
    context, region, evidence, survey = at.context, at.region, at.evidence, at.context.state.survey
    domain, best = evidence.domain, at.best or region.centre
    if not region.pinned and not _is_known(context, [region.centre], survey.optima)[0]:
        survey.optima.append(region.centre)
        if at.best and abs(at.value(region.centre) - survey.value) > 1e-2 * abs(
            at.first - at.incumbent
        ):
            survey.fruitless = 0
    survey.value = at.incumbent if at.best else 0.0
    survey.settled = best if region.fine else survey.settled
    # A neighbour may be better only once the other variables are tuned again.
    untried = [
        x
        for x in domain.allowed(domain.neighbours(best))
        if not any(domain.alike(x, y) for y in (best, *survey.starts))
    ]
    if untried and at.best:
        x = untried[int(at.subproblem.merits(untried, at.doubt).argmin())]
        survey.starts.append(x)
        begin(context, Region(x, first_row=len(evidence.rows), pinned=True))
        context.propose(x, int(at.worth(x, best).argmax()), "geometry")
        return True
    wanted = (
        _is_lost(at)
        or explores(context)
        and (survey.fruitless < c.FRUITLESS or context.options.scope == "global")
    )
    settled = survey.settled and _is_known(context, [best], [survey.settled])[0]
    if at.best and not settled and (survey.rounds or not wanted):
        refine(at, best)
    elif wanted:
        survey.probes = 0.0
        survey.rounds += 1
        survey.fruitless += 1
        context.state.region = Region(best)
    else:
        return False
    return True


def refine(at: Situation, best: Point) -> None:
    """Models can be sure and wrong, so short steps in the truth test them before the end.

    The steps are shorter still where they would change the objective by more than its whole size.
    """
    domain, length = at.evidence.domain, at.evidence.shortest_step()
    values = [at.value(x) for x in domain.stencil(best, length, continuous=True)]
    rise = max(values, default=at.incumbent) - at.incumbent
    size = abs(at.incumbent) + abs(at.first - at.incumbent)
    share = (size / rise) ** 0.5 / 10 if rise > size > 0 else 1.0
    begin(at.context, Region(best, radius=share * c.FIRST_RADIUS / 10, fine=True))
    for x in domain.stencil(best, share * length, continuous=True):
        at.context.propose(x, at.evidence.top, "geometry")


def probe(at: Situation) -> None:
    """Propose calls far from the known optima, or else end the round."""
    context = at.context
    evidence = at.evidence
    survey = at.context.state.survey
    domain = at.evidence.domain
    known = list(
        dict.fromkeys(evidence.rows[k].x for k in at.models.window.rows if evidence.usable[k])
    ) or [at.region.centre]
    merits, u = at.subproblem.merits(known), domain.encode(known)
    near = np.linalg.norm(u[:, None] - u, axis=2) < 2 * c.BASIN * np.sqrt(domain.size)
    alone = ~(near & (merits < merits[:, None])).any(axis=1) & ~_is_known(
        context, known, survey.optima + survey.starts
    )
    leads = [known[k] for k in np.argsort(merits) if alone[k]]
    better = (
        at.best and at.subproblem.merits(leads or [at.best])[0] < at.subproblem.merits([at.best])[0]
    )
    if at.best and not _is_known(context, [at.best], survey.optima + survey.starts)[0]:
        leads, better = [at.best], True
    assert survey.probes is not None
    # Once cheap levels show nothing new, the rest of a global search's budget goes to the truth.
    is_exhausted = context.options.scope == "global" and survey.fruitless > c.FRUITLESS
    if not better and survey.probes < 2 * (domain.size + 1):
        for x in _promising(at, leads)[: 20 + context.wanted]:
            worth, flying = at.worth(x, x), [p.x for p in context.state.open]
            if context.wanted > 0 and worth.max() > 0 and not _is_known(context, [x], flying)[0]:
                level = evidence.top if is_exhausted else int(worth.argmax())
                context.propose(x, level, "scatter")
                survey.probes += max(float(at.prices[level]), 0.25)
        if context.state.open:
            return
    survey.starts += leads[:1]
    x = leads[0] if leads else at.region.centre
    radius = c.FIRST_RADIUS if leads else 1e-12  # with no lead, the region ends at once
    begin(context, Region(x, radius, first_row=len(evidence.rows)))


def _promising(at: Situation, leads: list[Point]) -> list[Point]:
    """Allowed points across the box and around the leads, the most hopeful first."""
    context, domain = at.context, at.evidence.domain
    points = domain.scattered(at.region.centre, 300, context.rng)
    for x in leads[:4] * 25:
        move = context.rng.normal(0, c.BASIN, domain.dimension)
        points.append(domain.decode(domain.encode([x])[0] + move, x))
    # Few random points keep an equality, and moving one onto it takes time.
    allowed = [x for x in points if not domain.excess(x)]
    points = allowed if len(allowed) > 40 else domain.allowed([*allowed, *points[::8]])
    if not points:
        return []
    scores = at.log_gains(points) - 1e3 * _is_known(context, points, context.state.survey.optima)
    return [points[k] for k in np.argsort(-scores)]
