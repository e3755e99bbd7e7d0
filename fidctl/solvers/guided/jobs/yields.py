"""Jobs whose variables scatter. A search for the nominal design comes first in both."""

import numpy as np

from fidctl.solvers.guided.context import Context
from fidctl.solvers.guided.jobs.job import Goal
from fidctl.solvers.guided.phases import building
from fidctl.solvers.guided.phases.reliability import YieldStep
from fidctl.solvers.guided.situation import Situation
from fidctl.tolerances import active_learning
from fidctl.tolerances.parts import built
from fidctl.tolerances.study import index_of

_ROUNDING = 1e-9  # of a budget that is counted in full calls
_NEARLY_ALL = 0.99  # of a design's parts: if more fail, it is far outside its limits


class Measuring(Goal):
    """The best design's yield is wanted too, so some calls go to narrowing its interval."""

    def _most_trials(self, context: Context) -> float:
        return context.tuning.measuring_trials.at(len(context.evidence.problem.scattered))

    def reserve(self, context: Context, whole: float) -> float:
        unused = max(self._most_trials(context) - context.state.tolerancing.trials, 0)
        return min(unused * building.call_price(context), context.tuning.reserve_share * whole)

    def takes_over(self, context: Context, whole: float, left: float) -> bool:
        state = context.state.tolerancing
        if state.has_converged:
            self.follow_on(context, left)
            return True
        if left >= 1 + context.tuning.reserve_share * whole:
            state.trials = 0  # a larger budget lets the design move on
        if left + _ROUNDING >= 1 + self.reserve(context, whole):
            return False
        if context.state.open or self._measure(context, left):
            return True
        state.is_short = left + _ROUNDING < 1 and context.evidence.best_point() is not None
        return state.is_short

    def follow_on(self, context: Context, left: float) -> None:
        state = context.state.tolerancing
        state.has_converged = True
        if not context.state.open and not self._measure(context, left):
            state.has_converged = False  # a wider scope may go on

    def _measure(self, context: Context, left: float) -> bool:
        """Whether it has proposed calls."""
        design, tuning = context.evidence.best_point(), context.tuning
        if design is None or context.state.tolerancing.trials >= self._most_trials(context):
            return False
        study = building.study_of(context, design)
        trials = [] if study.unvaried else active_learning.challenges(study)
        price = sum(active_learning.price(study, trial) for trial in trials) * building.call_price(
            context
        )
        if trials and price <= left + _ROUNDING:
            return bool(building.propose(context, design, trials))
        is_known = study.doubt <= tuning.measured_doubt or study.most < tuning.negligible_loss
        if is_known and not study.unvaried:
            return False
        return bool(building.propose_lessons(context, study, left + _ROUNDING))


class Yielding(Goal):
    """The best design that reaches `min_yield`."""

    leaves_the_basin = False

    def coarse_gain(self, at: Situation) -> float:
        """A share of what moving inside the limits will cost: the rest would be lost anyway."""
        problem, centre, tuning = at.evidence.problem, at.region.centre, at.tuning
        if at.best is None:
            return 0.0
        parts = built(problem, centre, np.eye(len(problem.scattered)))
        u = at.context.domain.encode([centre])[0]
        moves = at.context.domain.encode_many(parts) - u
        spreads = np.linalg.norm(at.models.slopes(u)[2] @ moves.T, axis=1)
        back_off = index_of(1 - (problem.min_yield or 0.0)) * at.subproblem.multipliers @ spreads
        least = tuning.least_nominal_share * min(abs(at.incumbent), at.gained)
        return max(tuning.nominal_share * float(back_off) * at.unit(), least)

    def reserve(self, context: Context, whole: float) -> float:
        tuning = context.tuning
        trials = tuning.hardening_trials.at(len(context.evidence.problem.scattered))
        return min(1 + trials * building.call_price(context), tuning.hardening_share * whole)

    def takes_over(self, context: Context, whole: float, left: float) -> bool:
        has_begun = context.state.tolerancing.design is not None
        is_late = left < 1 + self.reserve(context, whole)
        if not (has_begun or (is_late and context.evidence.best_point())):
            return False
        self.follow_on(context, left)
        return True

    def follow_on(self, context: Context, left: float) -> None:
        state, region = context.state.tolerancing, context.state.region
        best = context.evidence.best_point()
        if best is None or context.state.open:
            return
        if state.design is None:
            # With scenarios or cheap levels, the centre may be well ahead of the best point.
            is_ahead = region.is_first and region.centre != best
            if is_ahead and building.study_of(context, region.centre).failures < _NEARLY_ALL:
                best = region.centre
            state.design = best
        YieldStep(context, left).advance()
