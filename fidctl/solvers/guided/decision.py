"""From the calls that have ended to the next ones. This is the whole method, from the top."""

import numpy as np

from fidctl.method import seeds
from fidctl.method.budget import Room
from fidctl.method.record import Belief
from fidctl.method.search import SolverOptions
from fidctl.solvers.guided import basins, front, levels, noise, sharing, step
from fidctl.solvers.guided.evidence import Evidence
from fidctl.solvers.guided.situation import Context, Situation
from fidctl.solvers.guided.state import Proposal, State

_MOST_RESERVES = 4  # that one answer may have in replications
_MOST_IDLE = 40  # regions in a row that find no call worth making; then the search has ended


def decide(
    evidence: Evidence,
    state: State,
    done: list[Proposal],
    count: int,
    options: SolverOptions,
    room: Room,
) -> Belief:
    """Add about `count` proposals to `state.open`. If that is empty then, the search is over."""
    problem, several = evidence.problem, len(evidence.problem.objectives) > 1
    state.steps, state.open = state.steps + 1, [p for p in state.open if p not in done]
    whole, left = room.in_full_calls(evidence.full_cost)
    left -= sum(evidence.prices()[p.level] for p in state.open)
    context, waiting = Context(evidence, state, options, count, whole < np.inf), len(state.open)
    reserve = noise.reserve(evidence, whole) if problem.noisy else 0
    context.guard = noise.guard(evidence, reserve, options.confidence) if problem.noisy else 0.0
    is_ending = problem.noisy and left < reserve + 1
    if state.steps == 1 and not (is_ending and evidence.confirming):
        if evidence.top not in evidence.level:
            context.propose(state.region.centre, evidence.top, "geometry")
        basins.begin(context, state.region)
    at = gains = None
    for _ in range(_MOST_IDLE * (len(state.open) == waiting and bool(evidence.rows))):
        if several and not state.region.target:
            front.aim_anew(context, None)
        at = Situation(context, wide=state.survey.probes is not None)
        if state.survey.probes is not None:
            basins.probe(at)
        else:
            gains, paid = step.judge(at, done) or gains, any(p.level == evidence.top for p in done)
            levels.drop_useless(at)
            if is_ending:
                # Calls that cost nothing would never use the budget up.
                if not state.open and len(evidence.confirming) < _MOST_RESERVES * reserve:
                    noise.confirm(at, int(left + 1e-9), sum(len(row.y) for row in evidence.rows))
                break
            if several and at.best and (paid or problem.noisy and done):
                front.aim_anew(context, at)
            elif not _advance(at, done, left - reserve):
                break
        done = []
        if len(state.open) > waiting or (state.open and not several):
            break
    goes_on = len(state.open) > waiting or (options.keeps_busy and state.open)
    if goes_on and not any(seeds.confirms(p.seed) for p in state.open):
        sharing.pad(context)
    if problem.noisy:
        noise.give_seeds(context)
    trust = levels.trust(at).tolist() if at else [1.0] * evidence.top
    return Belief(
        state.region.centre,
        float(state.region.radius),
        gains[0] if gains else None,
        gains[1] if gains else None,
        purpose=state.open[-1].purpose if state.open else "end",
        trust={
            f: trust[k] * (k not in state.dropped) for k, f in enumerate(evidence.fidelities[:-1])
        },
        leaders=tuple(noise.leaders(at)) if at and problem.noisy else (),
        is_rough=bool(at and noise.is_suspected(at)),
    )


def _advance(at: Situation, done: list[Proposal], left: float) -> bool:
    """Step within the region, or leave it. False if there is nowhere to go."""
    context, problem = at.context, at.evidence.problem
    # A fit's standard errors need the true slopes at its answer, however the run ends.
    size = at.evidence.domain.size
    if (
        problem.is_fit
        and at.best
        and not problem.noisy
        and left < size + 2
        and len(at.evidence.rows) > 4 * size
        and not context.state.survey.measured
    ):
        context.state.survey.measured = True
        basins.refine(at, at.best)
        return True
    x = (
        noise.advance(at, left)
        if problem.noisy
        else None
        if basins.has_strayed(at)
        else step.advance(at, done)
    )
    if x is not None:
        if context.wanted > 0:
            sharing.fill(at, x)
        return True
    if at.region.target and at.best:
        front.aim_anew(context, at)
        return True
    return bool(context.state.open) or basins.go_on(at)
