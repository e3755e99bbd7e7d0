"""The job of one objective. The other jobs differ from it in the methods that they override."""

import numpy as np

from fidctl.method.problem import Point
from fidctl.solvers.guided.aims import Aim
from fidctl.solvers.guided.context import Context
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.tuning import Tuning
from fidctl.surrogates.models import Models


class Goal:
    audits_levels = True
    leaves_the_basin = True  # else the search ends with its first one that has a feasible point
    waits_for_calls = True  # a region that has nothing to propose waits for those in flight

    def aim(self, models: Models, region: Region) -> Aim:
        return Aim(models)

    def prepare(self, context: Context) -> None:
        """Give the region what its aim needs. One objective needs nothing."""

    def coarse_gain(self, at: Situation) -> float:
        """Below which a step is of no use to what follows the search."""
        return 0.0

    def reserve(self, context: Context, whole: float) -> float:
        """Return how much of a budget of `whole` full calls the search must leave to this job."""
        return 0.0

    def takes_over(self, context: Context, whole: float, left: float) -> bool:
        """Whether it has made this decision itself, in the search's place."""
        return False

    def follow_on(self, context: Context, left: float) -> None:
        """The search has no call left to make. The job may propose some of its own."""

    def aim_anew(self, at: Situation) -> bool:
        """Return whether a new region has begun, after news or once the last has converged."""
        return False

    def look_beyond(self, at: Situation) -> bool:
        """Whether it has proposed a call far from a region that has converged."""
        return False

    def finish(self, at: Situation, left: float) -> bool:
        """Whether it has proposed calls that its answer needs, with so many full calls left."""
        return False

    def leaders(self, at: Situation) -> list[Point]:
        """Return the noisy points that the models favour, among those that worked at fidelity 1."""
        points = at.evidence.working_points()
        if not points:
            return []
        return [points[int(at.subproblem.merits(points, optimism=-1.0).argmin())]]

    def nominee_count(self, replications: int, tuning: Tuning) -> int:
        return 1

    def nominees(self, at: Situation, count: int) -> list[Point]:
        """Return at most so many noisy points to confirm as the answer."""
        # Where calls can fail, only a point that has worked at fidelity 1 is worth the reserve.
        may_fail = not (at.evidence.y[:, -1] < 0).all()
        if may_fail and (leaders := self.leaders(at)):
            return leaders[:1]
        tuning, optimism = at.tuning, -at.tuning.nominee_pessimism
        points = [at.region.centre, at.subproblem.best(tuning.safer_margins[0], optimism)]
        excess = at.subproblem.excess(*at.models.at(points), tuning.nominee_margin).sum(axis=1)
        values = [at.value(x, optimism) for x in points]
        return [points[np.lexsort((values, excess))[0]]]
