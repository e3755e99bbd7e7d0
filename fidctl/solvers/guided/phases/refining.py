"""Models can be sure and wrong, so short steps in the truth test them before the end."""

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided.phases import descent
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Refining


def begin(at: Situation, best: Point) -> None:
    _open_region(at, best, lowest_level=0)
    _measure_slopes(at, best)


def is_done(at: Situation, best: Point) -> bool:
    """Whether the truth's slopes were measured so near this point that they hold there."""
    measured = at.context.state.survey.refined
    if measured is None:
        return False
    here, there = at.context.domain.encode([best, measured])
    return bool(abs(here - there).max() <= at.tuning.slopes_hold)


def check(at: Situation, best: Point) -> bool:
    """Refine once more by full calls alone, if cheap ones had a say. Whether it has begun to."""
    if not (isinstance(at.context.state.phase, Refining) and at.context.has_cheap_level):
        return False
    _open_region(at, best, lowest_level=at.evidence.top)
    if not is_done(at, best):
        _measure_slopes(at, best)
    return True


def _open_region(at: Situation, best: Point, lowest_level: int) -> None:
    share = _share_of_usual_steps(at, best, at.evidence.shortest_steps(best))
    radius = share * at.tuning.first_radius / at.tuning.refining_shrink
    descent.begin(at.context, Region(best, radius, lowest_level=lowest_level))
    at.context.state.phase = Refining()


def _measure_slopes(at: Situation, best: Point) -> None:
    context, lengths = at.context, at.evidence.shortest_steps(best)
    share = _share_of_usual_steps(at, best, lengths)
    context.state.survey.refined = best
    for x in context.domain.stencil(best, share * lengths, continuous=True):
        context.propose(x, at.evidence.top, "geometry")


def _share_of_usual_steps(at: Situation, best: Point, lengths: Array) -> float:
    """Less than 1 where they would change the objective by more than its whole size."""
    values = [at.value(x) for x in at.context.domain.stencil(best, lengths, continuous=True)]
    rise = max(values, default=at.incumbent) - at.incumbent
    size = abs(at.incumbent) + at.gained
    if rise > size > 0:
        return (size / rise) ** 0.5 / at.tuning.refining_shrink
    return 1.0
