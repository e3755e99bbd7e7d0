"""One step of the solver: fit the models, judge the last calls, and choose the next."""

import numpy as np

from fidctl.method.record import Belief
from fidctl.method.search import SolverOptions
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.evidence import Evidence
from fidctl.solvers.guided.fidelities import companions, simulated, to_drop
from fidctl.solvers.guided.judging import judge
from fidctl.solvers.guided.models import Models
from fidctl.solvers.guided.planning import Planner
from fidctl.solvers.guided.scatter import scatter
from fidctl.solvers.guided.state import Proposal, State


def decide(
    evidence: Evidence, state: State, done: list[Proposal], count: int, options: SolverOptions
) -> Belief:
    """Update `state`, and open new calls there for `count` workers; none if the search is over.

    `done` are those of `state.open` that have ended. The result depends on the arguments alone.
    """
    rng = np.random.default_rng([options.seed, state.steps])
    was_rejected = evidence.rejected()[evidence.place(state.centre)]
    models = Models(evidence, state)
    state.open = [proposal for proposal in state.open if proposal not in done]
    gain = judge(models, state, done, options.epsilon)
    state.needs_slopes |= bool(
        was_rejected and not evidence.rejected()[evidence.index[state.centre]]
    )
    state.dropped = to_drop(models, state.dropped)
    if "looks" in options.without:
        state.dropped = dict.fromkeys(range(evidence.top), 'control.without has "looks"')

    def planner() -> Planner:
        found = Planner(models, state, options.epsilon, _negligible(evidence, options), rng)
        found.wanted = count
        return found

    proposals = (first := planner()).plan()
    while not (proposals or state.open) and _next_test(models, state):
        proposals = planner().close_stencil() if state.test == "close" else planner().plan()
    if not (proposals or state.open):
        proposals = _elsewhere(models, state, planner().slope_level(), count, options, rng)
    if proposals or first.waits:
        proposals += _fill(
            models, state, proposals, -len(proposals) % count if proposals else count, rng
        )
    state.open += proposals
    state.companions = companions(models, state.dropped)
    state.steps += 1
    return _belief(models, state, done, gain)


def convergence(evidence: Evidence, state: State) -> str:
    """The test on which the search ended."""
    if evidence.best() is None:
        return f"No step lessens the violation, nor did {state.scattered} points far apart."
    if state.scattered and np.ptp(evidence.y[evidence.feasible(), evidence.top, 0]) == 0:
        return (
            f"The objective is the same at every feasible point, also {state.scattered} far apart."
        )
    return (
        f"Converged: the models see no gain of {c.NEGLIGIBLE:g} of the objective near the best "
        "point, and neither a wide trust region nor a close stencil found one. To spend the "
        "rest of the budget on restarts "
        "elsewhere, set search.restarts = true."
    )


def _negligible(evidence: Evidence, options: SolverOptions) -> float:
    """The least gain that is worth a call, in the objective's units."""
    values, best = evidence.y[:, :, 0], evidence.best()
    if best is None:
        return 0.0
    spread, size = np.nanmax(values) - np.nanmin(values), abs(values[best, -1])
    if options.restarts:
        return c.RESTART_NEGLIGIBLE * float(np.ptp(values[evidence.feasible(), -1]))
    return c.NEGLIGIBLE * float(min(spread, max(size, c.FLOOR / c.NEGLIGIBLE * spread)))


def _standing(models: Models, state: State) -> tuple[float, float]:
    """The best objective and the gain so far; without a feasible point, the least violation."""
    evidence = models.evidence
    if evidence.best() is not None:
        values = evidence.y[evidence.feasible(), evidence.top, 0]
        return float(values.min()), float(np.ptp(values))
    violation = float(
        np.nansum(np.maximum(evidence.y[evidence.index[state.centre], :, 1:], 0), axis=1).max()
    )
    return violation, violation


def _next_test(models: Models, state: State) -> bool:
    """When the models see no gain, a wide trust region and then a close stencil try them.

    Whether there is one more test: they begin again if they gained anything that matters.
    """
    (value, scale), flat = _standing(models, state), not models.objective or models.objective.flat
    if state.first_point or state.radius == 0 or (flat and not models.limits):
        return False
    if state.test == "wide" or (state.test == "close" and _is_coarse(models, state, value)):
        state.test, state.radius, state.failures = "close", state.close_step, 0
        return True
    before, state.settled = state.settled, value
    if before is not None and abs(before - value) <= c.SECOND_LOOK * min(
        scale, max(abs(value), c.FLOOR**0.5 * scale)
    ):
        return False
    state.test, state.radius, state.failures = "wide", c.FIRST_RADIUS, c.HOPE_AFTER
    state.axis_steps, state.axis_chances = [], []
    state.needs_slopes = state.verifying = True
    return True


def _is_coarse(models: Models, state: State, value: float) -> bool:
    """Whether the stencil changed the objective so much that it may have stepped over a gain.

    If so, it is made finer. That finds an answer far smaller than its bounds.
    """
    evidence, space = models.evidence, models.space
    stencil = [x for x in space.stencil(state.centre, state.close_step) if x in evidence.index]
    rows = [
        evidence.index[x]
        for x in stencil
        if all(
            a == b or not v.discrete
            for a, b, v in zip(x, state.centre, space.problem.variables, strict=True)
        )
    ]
    change = np.nanmax(np.abs(evidence.y[rows, evidence.top, 0] - value), initial=0.0)
    allowed = c.CHECK_SHARE * max(
        abs(value), c.FLOOR * float(np.nanmax(np.abs(evidence.y[:, :, 0]), initial=0.0))
    )
    if evidence.best() is None or change <= allowed or state.close_step <= 10 * c.SMALLEST_RADIUS:
        return False
    state.close_step = max(
        state.close_step * min(0.1, (allowed / change) ** 0.5), 5 * c.SMALLEST_RADIUS
    )
    return True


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
    if any(m.opaque and not m.reading.informative[level] for m in models.limits) or any(
        m.flat and level < evidence.top and not m.reading.informative[level] for m in models.all
    ):
        level = evidence.top
    reach = c.FIRST_RADIUS * c.SCATTER_GROWTH**state.scattered
    share = rng.choice([c.REDRAWN, 1.0])
    found = scatter(
        space, state.centre, min(reach, c.FARTHEST_SCATTER), share, evidence.u, count, rng
    )
    found = (
        found or scatter(space, state.centre, c.FARTHEST_SCATTER, 1.0, evidence.u, 20, rng)[:count]
    )
    state.scattered, state.radius = state.scattered + len(found), 0.0
    return [Proposal(x, level, "scatter", state.centre) for x in found]


def _fill(
    models: Models, state: State, proposals: list[Proposal], count: int, rng: np.random.Generator
) -> list[Proposal]:
    """Give the other workers points around the step, whose slopes the next step will need."""
    if not count:
        return []
    evidence, space, latest = models.evidence, models.space, [*proposals, *state.open[::-1]]
    lead = next((p for p in latest if p.purpose not in ("geometry", "confirm")), latest[0])
    level = lead.level
    length = float(np.abs(np.diff(space.encode([lead.x, state.centre]), axis=0)).max())
    reach = c.FILL_REACH * max(length, c.FILL_REACH * state.radius, c.SMALLEST_RADIUS)
    avoid = np.vstack([evidence.u, space.encode(p.x for p in (*state.open, *proposals))])
    found = scatter(space, lead.x, reach, c.FILL_SHARE, avoid, count, rng)
    return [
        Proposal(x, level, "geometry", state.centre)
        for x in found
        if not evidence.was_called(x, level)
    ]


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
        purpose=state.open[-1].purpose if state.open else "end",
        trust={
            evidence.fidelities[k]: 0.0 if k in state.dropped else float(value)
            for k, value in enumerate(trust[:-1])
        },
    )
