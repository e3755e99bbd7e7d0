"""Fitting data. Its standard errors need the true slopes at the answer, however the run ends."""

from fidctl.solvers.guided.aims import Aim, Misfit
from fidctl.solvers.guided.jobs.job import Goal
from fidctl.solvers.guided.phases import refining
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.situation import Situation
from fidctl.surrogates.models import Models


class Fitting(Goal):
    audits_levels = False

    def aim(self, models: Models, region: Region) -> Aim:
        return Misfit(models)

    def finish(self, at: Situation, left: float) -> bool:
        survey, size = at.context.state.survey, at.context.domain.size
        is_due = left < at.tuning.fit_reserve.at(size) and not survey.has_final_stencil
        is_worth_it = len(at.evidence.rows) > at.tuning.fit_least_calls.at(size)
        if not (at.best and is_due and is_worth_it):
            return False
        survey.has_final_stencil = True
        refining.begin(at, at.best)
        return True
