"""A cheap level that has misled the search must prove itself on a step in each variable.

It is suspected if a full call misses its forecast and the level is to blame, if it does not react
to a variable, or if it reads as noise. The audit's calls are those that a search without the level
would have begun with, so little is lost if the level fails. They are all in one scenario: that of
the call which raised the doubt.
"""

from dataclasses import replace

import numpy as np

from fidctl.method.arrays import Array, Mask
from fidctl.method.problem import Point
from fidctl.solvers.guided import agreement
from fidctl.solvers.guided.context import Context
from fidctl.solvers.guided.phases import descent
from fidctl.solvers.guided.region import Region
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Audit, Proposal, Surprise, Survey
from fidctl.surrogates.constants import STENCIL_STEP
from fidctl.surrogates.evidence import Evidence


def _scenario_of(evidence: Evidence, proposal: Proposal) -> int:
    """Return the scenario of its first call, which in a sweep is the likeliest to reject it."""
    scenarios = (case.scenario for case in evidence.account.cases_at(proposal.cases))
    return evidence.layout.rows[next(filter(None, scenarios), evidence.layout.names[0])]


def _busiest_scenario(at: Situation) -> int:
    """Return the one in which the cheapest level has been called most."""
    scenarios = at.evidence.scenario[at.evidence.level == at.context.cheapest]
    return int(np.bincount(scenarios, minlength=1).argmax())


def note_forecasts(at: Situation) -> None:
    """Store what the models expect of each new call at fidelity 1, before its truth is seen."""
    context, models = at.context, at.models
    for k, proposal in enumerate(context.state.open):
        if proposal.level >= at.evidence.truth and not proposal.forecast:
            mean, scenario = models.at([proposal.x])[0][0], _scenario_of(at.evidence, proposal)
            forecast: dict[int, float] = {}
            for view in models.views:
                group, values = view.group, view.group.unscaled(mean[view.columns]).tolist()
                is_there = group.is_common or view.scenario == scenario
                if is_there and not group.censored and np.isfinite(values).all():
                    forecast |= zip(group.columns, values, strict=True)
            context.state.open[k] = replace(proposal, forecast=forecast)


def note_surprises(at: Situation, done: list[Proposal]) -> None:
    evidence = at.evidence
    for proposal in (proposal for proposal in done if proposal.forecast):
        surprise = Surprise(proposal.x, _scenario_of(evidence, proposal))
        if before := _nearest_other(at.context, surprise, evidence.truth):
            forecast = [proposal.forecast.get(j, np.nan) for j in range(len(evidence.columns))]
            known = agreement.values_at(evidence, [before], evidence.truth, surprise.scenario)[0]
            if _misses(at, surprise, before, forecast - known).any():
                at.context.state.trust.unexplained.append(surprise)


def note_deliveries(at: Situation, done: list[Proposal]) -> None:
    """A level whose ripples differ from the truth's passes an audit, yet leads to false dips."""
    evidence, region = at.evidence, at.region
    feasible = evidence.feasible()
    for proposal in done:
        row = evidence.row_of(proposal.x, evidence.top)
        if row is None or 0 not in proposal.forecast or proposal.purpose not in ("step", "confirm"):
            continue
        earlier = feasible[(feasible >= region.first_row) & (feasible < row)]
        best = evidence.y[earlier, 0].min(initial=np.inf)
        if proposal.forecast[0] < best < np.inf and not np.isnan(evidence.y[row, 0]):
            region.note_delivery(best - proposal.forecast[0], best - evidence.y[row, 0], at.tuning)


def advance(at: Situation, left: float) -> bool:
    """Whether it has proposed calls or begun another region. `left` is in full calls."""
    context, trust = at.context, at.context.state.trust
    purposes = {proposal.purpose for proposal in context.state.open}
    if "audit" in purposes:
        return False
    if trust.audit:
        return _conclude(at, trust.audit)
    if not trust.has_read_opening and "geometry" not in purposes:
        trust.has_read_opening = True
        if _audit_unseen_steps(at, left):
            return True
    if _reads_as_noise(at):
        points = _star(context, at.best or context.state.anchor)
        if _begin(at, points, points, _busiest_scenario(at), left):
            return True
    while trust.unexplained:
        surprise = trust.unexplained[0]
        if _pair_up(context, surprise):
            return True
        del trust.unexplained[0]
        if _is_to_blame(at, surprise):
            return _examine(at, surprise, left)
    return False


def _pair_up(context: Context, surprise: Surprise) -> bool:
    """Propose the cheap calls that show whether the level saw the change; False if none lacks."""
    level, before, points = context.cheapest, len(context.state.open), [surprise.x]
    if _nearest_other(context, surprise, level) is None:
        points += filter(None, [_nearest_other(context, surprise, context.evidence.truth)])
    for x in points:
        context.propose_in(surprise.scenario, x, level, "audit")
    return len(context.state.open) > before


def _reads_as_noise(at: Situation) -> bool:
    """Whether an untested level's objective reads as noise.

    A full call at its best point would teach nothing.
    """
    level, groups = at.context.cheapest, at.models.groups.values()
    if not at.models.aims or level in at.context.state.trust.passed:
        return False
    objective = next(iter(groups))
    return bool(objective.informative[level] and objective.trust()[level] < at.tuning.suspect_trust)


def _examine(at: Situation, suspect: Surprise, left: float) -> bool:
    """Examine the level on the pairs of calls at hand, if they are enough, and then by an audit."""
    context, truth, level = at.context, at.evidence.truth, at.context.cheapest
    paired = _paired(at.evidence, level, suspect.scenario)
    is_enough = len(paired) >= at.tuning.least_pairs.at(context.domain.size)
    if is_enough and _withdraw_trust(at, Audit(level, truth, paired, True, suspect.scenario)):
        return True
    if context.state.trust.passed.get(level, 0) >= at.tuning.most_audits:
        return False
    points = list(dict.fromkeys([*_star(context, at.best or context.state.anchor), suspect.x]))
    return _begin(at, points, points, suspect.scenario, left)


def _star(context: Context, centre: Point) -> list[Point]:
    return [centre, *context.domain.stencil(centre, STENCIL_STEP)]


def _true_rows(evidence: Evidence, scenario: int) -> Mask:
    return np.asarray((evidence.level == evidence.truth) & (evidence.scenario == scenario))


def _paired(evidence: Evidence, level: int, scenario: int) -> list[Point]:
    """Return the points that have had a call at fidelity 1 in a scenario, and one at this level."""
    points = (evidence.rows[k].x for k in np.flatnonzero(_true_rows(evidence, scenario)))
    return [x for x in points if evidence.row_of(x, level, scenario) is not None]


def _nearest_other(context: Context, surprise: Surprise, level: int) -> Point | None:
    others = [x for x in _paired(context.evidence, level, surprise.scenario) if x != surprise.x]
    if not others:
        return None
    moves = context.domain.encode(others) - context.domain.encode([surprise.x])
    return others[int(np.linalg.norm(moves, axis=1).argmin())]


def _misses(at: Situation, surprise: Surprise, before: Point, claimed: Array) -> Mask:
    """Return which of the outputs that decide whether it is a good point were missed."""
    evidence, scenario = at.evidence, surprise.scenario
    here, there = agreement.values_at(evidence, [surprise.x, before], evidence.truth, scenario)
    truths = evidence.y[_true_rows(evidence, scenario)]
    extent = np.fmax.reduce(truths) - np.fmin.reduce(truths)
    matters = np.arange(len(here)) < evidence.aims
    for values in (here, there + claimed):
        matters |= (values > evidence.upper) | (values < evidence.lower)
    matters[list(at.region.multipliers)] = True
    return matters & _is_judged(at) & agreement.misses(claimed, here - there, extent, at.tuning)


def _is_judged(at: Situation) -> Mask:
    """(columns,): those that have a slope, and for which the cheapest level still has a say."""
    is_judged = np.zeros(len(at.evidence.columns), bool)
    for name, group in at.models.groups.items():
        is_ignored = name in at.context.state.trust.ignored.get(at.context.cheapest, ())
        is_judged[group.columns] = not (group.censored or is_ignored)
    return is_judged & ~at.evidence.a_priori


def _is_to_blame(at: Situation, surprise: Surprise) -> bool:
    """Whether the level was wrong about that point. Else the models had only guessed badly."""
    level = at.context.cheapest
    before = _nearest_other(at.context, surprise, level)
    if before is None:
        return False
    here, there = agreement.values_at(at.evidence, [surprise.x, before], level, surprise.scenario)
    return bool(_misses(at, surprise, before, here - there).any())


def _audit_unseen_steps(at: Situation, left: float) -> bool:
    """Audit the steps of the opening design that changed none of the cheapest level's outputs."""
    context, scenario = at.context, _busiest_scenario(at)
    start, *steps = points = _star(context, context.state.anchor)
    first, *others = agreement.values_at(at.evidence, points, context.cheapest, scenario)
    given = ~np.isnan(first) & ~at.evidence.a_priori
    unseen = [x for x, y in zip(steps, others, strict=True) if (y == first)[given].all()]
    is_constant = len(unseen) == len(steps)  # the models ignore such a level by themselves
    return bool(unseen) and not is_constant and _begin(at, points, [start, *unseen], scenario, left)


def _begin(
    at: Situation, points: list[Point], judged: list[Point], scenario: int, left: float
) -> bool:
    """The next level up is the judge, since it is cheaper, until it has once agreed."""
    context, trust = at.context, at.context.state.trust
    level, above = context.levels()[:2]
    judge = at.evidence.truth if trust.passed.get(level) else above
    calls = [(x, level) for x in points] + [(x, judge) for x in judged]
    calls = [call for call in calls if context.open_cases(*call, scenario)]
    if sum(at.prices[called] for _, called in calls) > at.tuning.audit_share * left:
        return False
    trust.audit = Audit(level, judge, points, judged == points, scenario)
    for x, called in calls:
        context.propose_in(scenario, x, called, "audit")
    return True


def _conclude(at: Situation, audit: Audit) -> bool:
    trust = at.context.state.trust
    trust.audit = None
    trust.unexplained = []
    has_failed = _withdraw_trust(at, audit)
    if audit.is_whole and not has_failed:
        trust.passed[audit.level] = trust.passed.get(audit.level, 0) + 1
    return has_failed


def _withdraw_trust(at: Situation, audit: Audit) -> bool:
    """Ignore the level for each output that it gets wrong, and for all if the objective is one."""
    state, evidence = at.context.state, at.evidence
    wrong = _wrong_outputs(at, audit)
    if not wrong:
        return False
    state.trust.ignored[audit.level] = [*state.trust.ignored.get(audit.level, []), *wrong]
    state.trust.unexplained = []
    if (objective := evidence.columns[0].group) in wrong:
        judge = evidence.problem.label(evidence.fidelities[audit.judge])
        state.dropped[audit.level] = f"its {objective} does not follow that of fidelity {judge}"
    _unlearn(at)
    return True


def _wrong_outputs(at: Situation, audit: Audit) -> list[str]:
    cheap = agreement.values_at(at.evidence, audit.points, audit.level, audit.scenario)
    true = agreement.values_at(at.evidence, audit.points, audit.judge, audit.scenario)
    is_judged, wrong = _is_judged(at), []
    for name, group in at.models.groups.items():
        own = cheap[:, group.columns], true[:, group.columns], at.tuning
        is_wrong = agreement.is_blind(*own) or (audit.is_whole and agreement.is_unrelated(*own))
        if is_wrong and is_judged[group.columns].all():
            wrong.append(name)
    return wrong


def _unlearn(at: Situation) -> None:
    """A level that was wrong has shaped the radius, the models' parameters and the known optima."""
    context, state = at.context, at.context.state
    state.fits = {}
    state.survey = Survey()
    descent.begin(context, Region(at.best or state.anchor, at.tuning.first_radius))
