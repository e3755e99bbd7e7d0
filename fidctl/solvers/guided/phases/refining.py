"""Models can be sure and wrong, so short steps in the truth test them before the end."""

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided.context import Context
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Refining


def begin(at: Situation, best: Point) -> None:
    """Cheap levels have no say here: their small errors are as large as the gains that are left."""
    context, tuning, top = at.context, at.tuning, at.evidence.truth
    lengths = at.evidence.shortest_steps(best)
    share = _share_of_usual_steps(at, best, lengths)
    radius = share * tuning.first_radius / tuning.refining_shrink
    context.state.region = Region(best, radius, lowest_level=top)
    context.state.region.set_first_floor(tuning)
    context.state.phase = Refining()
    context.state.survey.refined = best
    for x in context.domain.stencil(best, share * lengths, continuous=True):
        context.propose(x, top, "geometry")


def is_measured(context: Context, best: Point) -> bool:
    """Whether the truth's slopes were measured so near this point that they hold there."""
    measured = context.state.survey.refined
    if measured is None:
        return False
    here, there = context.domain.encode([best, measured])
    return bool(abs(here - there).max() <= context.tuning.slopes_hold)


def _share_of_usual_steps(at: Situation, best: Point, lengths: Array) -> float:
    """Less than 1 where they would change the objective by more than its whole size."""
    values = [at.value(x) for x in at.context.domain.stencil(best, lengths, continuous=True)]
    rise = max(values, default=at.incumbent) - at.incumbent
    size = abs(at.incumbent) + at.gained
    if rise > size > 0:
        return (size / rise) ** 0.5 / at.tuning.refining_shrink
    return 1.0
