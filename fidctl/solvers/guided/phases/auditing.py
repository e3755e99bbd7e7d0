"""A cheap level that has misled the search must prove itself on a step in each variable.

It is suspected if a full call misses its forecast and the level is to blame, if it does not react
to a variable, or if it reads as noise. The audit's calls are those that a search without the level
would have begun with, so little is lost if the level fails.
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
from fidctl.solvers.guided.state import Audit, Proposal, Survey
from fidctl.surrogates.constants import STENCIL_STEP


def note_forecasts(at: Situation) -> None:
    """Store what the models expect of each new full call, before its truth is seen."""
    context, models = at.context, at.models
    for k, proposal in enumerate(context.state.open):
        if proposal.level == at.evidence.top and not proposal.forecast:
            mean = models.at([proposal.x])[0][0]
            forecast: dict[int, float] = {}
            for owner, group in enumerate(models.groups.values()):
                values = group.unscaled(mean[models.owner == owner]).tolist()
                if not group.censored and np.isfinite(values).all():
                    forecast |= zip(group.columns, values, strict=True)
            context.state.open[k] = replace(proposal, forecast=forecast)


def note_surprises(at: Situation, done: list[Proposal]) -> None:
    evidence = at.evidence
    for proposal in done:
        before = _nearest_other(at.context, proposal.x, evidence.top)
        if proposal.forecast and before:
            forecast = [proposal.forecast.get(j, np.nan) for j in range(len(evidence.columns))]
            known = agreement.values_at(evidence, [before], evidence.top)[0]
            if _misses(at, proposal.x, before, forecast - known).any():
                at.context.state.trust.surprises.append(proposal.x)


def note_deliveries(at: Situation, done: list[Proposal]) -> None:
    """A level whose ripples differ from the truth's passes an audit, yet leads to false dips."""
    evidence, region = at.evidence, at.region
    feasible = evidence.feasible()
    for proposal in done:
        row = evidence.index.get((proposal.x, evidence.top))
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
        if _begin(at, points, points, left):
            return True
    while trust.surprises:
        x = trust.surprises[0]
        if context.is_open(x, context.cheapest):
            context.propose(x, context.cheapest, "audit")
            return True
        del trust.surprises[0]
        if _is_to_blame(at, x):
            return _examine(at, x, left)
    return False


def _reads_as_noise(at: Situation) -> bool:
    """Whether an untested level's objective reads as noise.

    A full call at its best point would teach nothing.
    """
    level, groups = at.context.cheapest, at.models.groups.values()
    if not at.models.aims or level in at.context.state.trust.passed:
        return False
    objective = next(iter(groups))
    return bool(objective.informative[level] and objective.trust()[level] < at.tuning.suspect_trust)


def _examine(at: Situation, suspect: Point, left: float) -> bool:
    """Examine the level on the pairs of calls at hand, if they are enough, and then by an audit."""
    context, evidence, level = at.context, at.evidence, at.context.cheapest
    full = [row.x for row in evidence.rows if row.level == evidence.top]
    paired = [x for x in full if (x, level) in evidence.index]
    is_enough = len(paired) >= at.tuning.least_pairs.at(context.domain.size)
    if is_enough and _withdraw_trust(at, Audit(level, evidence.top, paired, is_whole=True)):
        return True
    if context.state.trust.passed.get(level, 0) >= at.tuning.most_audits:
        return False
    points = list(dict.fromkeys([*_star(context, at.best or context.state.anchor), suspect]))
    return _begin(at, points, points, left)


def _star(context: Context, centre: Point) -> list[Point]:
    return [centre, *context.domain.stencil(centre, STENCIL_STEP)]


def _nearest_other(context: Context, x: Point, level: int) -> Point | None:
    """Return the nearest other point that has had a full call, and one at this level."""
    evidence = context.evidence
    others = [row.x for row in evidence.rows if row.level == evidence.top and row.x != x]
    others = [y for y in others if (y, level) in evidence.index]
    if not others:
        return None
    distances = np.linalg.norm(context.domain.encode(others) - context.domain.encode([x]), axis=1)
    return others[int(distances.argmin())]


def _misses(at: Situation, x: Point, before: Point, claimed: Array) -> Mask:
    """Return which of the outputs that decide whether `x` is a good point were missed."""
    evidence = at.evidence
    here, there = agreement.values_at(evidence, [x, before], evidence.top)
    truths = evidence.y[evidence.level == evidence.top]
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


def _is_to_blame(at: Situation, x: Point) -> bool:
    """Whether the level was wrong about that point. Else the models had only guessed badly."""
    level = at.context.cheapest
    before = _nearest_other(at.context, x, level)
    if before is None:
        return False
    here, there = agreement.values_at(at.evidence, [x, before], level)
    return bool(_misses(at, x, before, here - there).any())


def _audit_unseen_steps(at: Situation, left: float) -> bool:
    """Those of the opening design that changed none of the cheapest level's outputs."""
    context = at.context
    start, *steps = points = _star(context, context.state.anchor)
    first, *others = agreement.values_at(at.evidence, points, context.cheapest)
    given = ~np.isnan(first) & ~at.evidence.a_priori
    unseen = [x for x, y in zip(steps, others, strict=True) if (y == first)[given].all()]
    is_constant = len(unseen) == len(steps)  # the models ignore such a level by themselves
    return bool(unseen) and not is_constant and _begin(at, points, [start, *unseen], left)


def _begin(at: Situation, points: list[Point], judged: list[Point], left: float) -> bool:
    """The next level up is the judge, since it is cheaper, until it has once agreed."""
    context, trust = at.context, at.context.state.trust
    level, above = context.levels()[:2]
    judge = at.evidence.top if trust.passed.get(level) else above
    calls = [(x, level) for x in points] + [(x, judge) for x in judged]
    calls = [call for call in calls if context.is_open(*call)]
    if sum(at.prices[called] for _, called in calls) > at.tuning.audit_share * left:
        return False
    trust.audit = Audit(level, judge, points, is_whole=judged == points)
    for x, called in calls:
        context.propose(x, called, "audit")
    return True


def _conclude(at: Situation, audit: Audit) -> bool:
    trust = at.context.state.trust
    trust.audit = None
    trust.surprises = []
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
    state.trust.surprises = []
    if (objective := evidence.columns[0].group) in wrong:
        judge = evidence.problem.label(evidence.fidelities[audit.judge])
        state.dropped[audit.level] = f"its {objective} does not follow that of fidelity {judge}"
    _unlearn(at)
    return True


def _wrong_outputs(at: Situation, audit: Audit) -> list[str]:
    cheap = agreement.values_at(at.evidence, audit.points, audit.level)
    true = agreement.values_at(at.evidence, audit.points, audit.judge)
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
