"""Models can be sure and wrong, so short steps in the truth test them before the end."""

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided.phases import descent
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Refining


def begin(at: Situation, best: Point) -> None:
    context, tuning = at.context, at.tuning
    lengths = at.evidence.shortest_steps(best)
    share = _share_of_usual_steps(at, best, lengths)
    descent.begin(context, Region(best, share * tuning.first_radius / tuning.refining_shrink))
    context.state.phase = Refining()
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
