"""What follows a region that has converged: its discrete neighbours, probing, or refining."""

import numpy as np

from fidctl.method.problem import Point
from fidctl.solvers.guided import sources
from fidctl.solvers.guided.phases import basin_hopping, descent, probing, refining
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Refining
from fidctl.surrogates.gaps import across_gaps


def go_on(at: Situation, leaves_the_basin: bool = True) -> bool:
    """Begin whatever comes next, if anything does."""
    context, survey = at.context, at.context.state.survey
    is_last = isinstance(context.state.phase, Refining) or not leaves_the_basin
    if at.best and is_last and _is_stranded(at, at.best):
        at.region.return_to(at.best, at.tuning)
        return True
    _note_optimum(at)
    if at.best and _try_a_neighbour(at, at.best):
        return True
    if at.best and not leaves_the_basin:
        return False
    wants_probing = _is_lost(at) or _explores(at)
    if at.best and context.will_hop and basin_hopping.begin(at, at.best):
        return True
    is_time = survey.rounds or not wants_probing
    if at.best and is_time and not refining.is_measured(context, at.best):
        refining.begin(at, at.best)
        return True
    if wants_probing:
        probing.begin(context, at.best or at.region.centre)
    return wants_probing


def _is_stranded(at: Situation, best: Point) -> bool:
    """Whether the region has ended at an infeasible centre, away from the best point.

    Then its end says nothing of that point.
    A constraint that levels off as it breaks can make such a place look best, and show no way back.
    """
    region, tuning = at.region, at.tuning
    if not (region.is_first and at.aim.is_lasting) or region.strictness >= tuning.most_strictness:
        return False
    here, there = at.context.domain.encode([region.centre, best])
    is_away = abs(here - there).max() > tuning.slopes_hold
    return bool(is_away and at.log_chance(region.centre) < np.log(tuning.least_chance))


def _note_optimum(at: Situation) -> None:
    context, centre, survey = at.context, at.region.centre, at.context.state.survey
    if not at.region.is_pinned and not context.is_near(centre, survey.optima):
        survey.optima.append(centre)
        difference = abs(at.value(centre) - survey.best_value)
        if at.best and difference > at.tuning.new_optimum_share * at.gained:
            survey.fruitless = 0
    is_better = survey.best_value - at.incumbent > at.tuning.new_optimum_share * at.gained
    if at.region.is_fresh and is_better:
        survey.failed_hops = 0
    survey.best_value = at.incumbent if at.best else 0.0


def _try_a_neighbour(at: Situation, best: Point) -> bool:
    """Another integer or choice may be better only once the other variables are tuned again.

    So may a value on the far side of a gap that the known constraints leave in a range.
    """
    context, domain, survey = at.context, at.context.domain, at.context.state.survey
    untried = [
        x
        for x in domain.allowed(domain.neighbours(best))
        if not any(domain.alike(x, tried) for tried in (best, *survey.starts))
    ]
    untried += across_gaps(domain, best, [*survey.starts, *survey.optima])
    if not untried:
        return False
    x = untried[int(at.subproblem.merits(untried, at.optimism).argmin())]
    survey.starts.append(x)
    descent.begin(context, Region(x, at.tuning.first_radius, len(at.evidence.rows), is_pinned=True))
    context.propose(x, int(sources.worth(at, x, best).argmax()), "geometry")
    return True


def _is_lost(at: Situation) -> bool:
    """Nothing is feasible, or nothing has moved: then a local end would be no answer."""
    evidence = at.evidence
    is_flat = not np.nanstd(evidence.y[evidence.level == evidence.truth, 0]) > 0
    calls = len(evidence.rows)
    if at.best is None and at.context.has_budget:  # cheap calls must not end it with budget left
        calls = int((evidence.level == evidence.truth).sum())
    may_go_on = calls < at.tuning.most_calls_while_lost.at(evidence.domain.size)
    return bool((at.best is None or is_flat) and may_go_on)


def _explores(at: Situation) -> bool:
    context = at.context
    has_hope = context.state.survey.fruitless < at.tuning.fruitless_rounds
    return context.may_leave_the_basin and (has_hope or context.options.scope == "global")
