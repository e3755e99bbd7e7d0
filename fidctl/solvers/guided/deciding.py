"""One step of the solver: fit the models, judge the last calls, and choose the next."""

import numpy as np

from fidctl.method.record import Belief
from fidctl.method.search import SolverOptions
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.ending import negligible, next_test
from fidctl.solvers.guided.evidence import Evidence
from fidctl.solvers.guided.fidelities import companions, simulated, to_drop
from fidctl.solvers.guided.geometry import close_stencil
from fidctl.solvers.guided.judging import judge
from fidctl.solvers.guided.models import Models
from fidctl.solvers.guided.planning import plan
from fidctl.solvers.guided.scatter import scatter
from fidctl.solvers.guided.sharing import occupy
from fidctl.solvers.guided.situation import Situation
from fidctl.solvers.guided.state import Proposal, State


def decide(
    evidence: Evidence, state: State, done: list[Proposal], count: int, options: SolverOptions
) -> Belief:
    """Update `state`, and open new calls there for `count` workers; none if the search is over.

    `done` are those of `state.open` that have ended. The result depends on the arguments alone.
    """
    rng = np.random.default_rng([options.seed, state.steps])
    centre = evidence.place(state.centre)  # after a restart, its first call may still be in flight
    was_rejected = evidence.rejected()[centre]
    models = Models(evidence, state)
    state.open = [proposal for proposal in state.open if proposal not in done]
    gain = judge(models, state, done, options.epsilon)
    state.needs_slopes |= bool(
        was_rejected and not evidence.rejected()[evidence.index[state.centre]]
    )
    state.dropped = to_drop(models, state.dropped)
    if "looks" in options.without:
        state.dropped = dict.fromkeys(range(evidence.top), 'control.without has "looks"')

    def situation(free: int = count) -> Situation:
        return Situation(models, state, options.epsilon, negligible(evidence, options), free, rng)

    proposals = plan(first := situation())
    awaited = any(proposal.purpose != "fill" for proposal in state.open)
    while not (proposals or awaited) and next_test(models, state):
        proposals = (close_stencil if state.test == "close" else plan)(situation())
    if not (proposals or awaited):
        proposals = _elsewhere(models, state, first.slope_level(), count, options, rng)
    state.open += proposals
    if spare := -len(proposals) % count if proposals else count * awaited:
        confirming = any(proposal.purpose == "confirm" for proposal in proposals)
        occupy(situation(spare), confirming, options.asynchronous)
    state.companions = companions(models, state)
    state.steps += 1
    return _belief(models, state, done, gain)


def _elsewhere(
    models: Models,
    state: State,
    level: int,
    count: int,
    options: SolverOptions,
    rng: np.random.Generator,
) -> list[Proposal]:
    """Leave a plateau, a violation that no step reduces, or with restarts any optimum."""
    evidence, space, best = models.evidence, models.space, models.evidence.best()
    flat = models.objective is None or models.objective.flat
    if best is not None and not flat:
        if not options.restarts:
            return []
        home, share = evidence.points[best], rng.choice([0.0, c.REDRAWN, 1.0], p=c.RESTART_SHARES)
        found = scatter(space, home, 1.0, share, evidence.u, 1, rng)
        if found:
            state.centre, state.first_point = found[0], len(evidence.points)
            state.radius, state.needs_slopes, state.trail = c.FIRST_RADIUS, True, []
        return [Proposal(x, level, "scatter", home) for x in found]
    if state.scattered >= c.SCATTERED[0] + c.SCATTERED[1] * space.size and not options.restarts:
        return []
    if any(not m.reading.informative[level] for m in models.limits) or any(
        m.flat and level < evidence.top and not m.reading.informative[level] for m in models.all
    ):
        level = evidence.top
    reach = c.FIRST_RADIUS * c.SCATTER_GROWTH ** max(state.scattered - evidence.rejected().sum(), 0)
    share = rng.choice([c.REDRAWN, 1.0])
    found = scatter(
        space, state.centre, min(reach, c.FARTHEST_SCATTER), share, evidence.u, count, rng
    )
    found = (
        found or scatter(space, state.centre, c.FARTHEST_SCATTER, 1.0, evidence.u, 20, rng)[:count]
    )
    state.scattered, state.radius = state.scattered + len(found), 0.0
    return [Proposal(x, level, "scatter", state.centre) for x in found]


def _belief(models: Models, state: State, done: list[Proposal], gain: float) -> Belief:
    evidence = models.evidence
    last = next((p for p in done if p.purpose in ("step", "confirm", "axis")), None)
    trusts = [model.trust() for model in simulated(models)]
    trust = np.max(trusts, axis=0) if trusts else []
    return Belief(
        x=state.centre,
        radius=state.radius,
        predicted_gain=last.gain if last else None,
        real_gain=gain if last else None,
        purpose=next((p.purpose for p in state.open[::-1] if p.purpose != "fill"), "end"),
        trust={
            evidence.fidelities[k]: 0.0 if k in state.dropped else float(value)
            for k, value in enumerate(trust[:-1])
        },
    )
