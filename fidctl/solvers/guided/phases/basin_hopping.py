"""On a rough surface a better optimum often lies close by, where probes of the box never look.

A hop begins a region near the best point, with models that know none of the earlier calls. Those
would only lead back to the same dip. If a cheap level has misled the region, the hop does without
that level. But if only full calls are left, starting afresh would be dear, so they first go on from
the best point.
"""

from fidctl.method.problem import Point
from fidctl.solvers.guided.phases import descent
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.situation import Situation


def begin(at: Situation, best: Point) -> bool:
    """False if no allowed point is found."""
    context, domain, state = at.context, at.context.domain, at.context.state
    is_misled = at.region.is_misled(at.tuning) and context.cheapest < at.evidence.truth
    if is_misled and context.levels()[1] == at.evidence.truth:
        # Over long steps the level was right, so its calls save a stencil.
        region = Region(best, at.tuning.hop_length, lowest_level=context.cheapest, is_paying=True)
        descent.begin(context, region)
        return True
    move = at.tuning.hop_length * context.rng.uniform(-1, 1, domain.dimension)
    x = domain.nearest(domain.decode(domain.encode([best])[0] + move, best))
    if x is None or x == best:
        return False
    state.survey.failed_hops += 1  # until it finds a better point
    state.fits = {}
    region = Region(x, at.tuning.first_radius, len(at.evidence.rows), is_fresh=True)
    region.roughness = at.region.roughness
    region.lowest_level = context.cheapest
    if is_misled:
        region.lowest_level = context.levels()[1]
    descent.begin(context, region)
    return True
