"""What the latest calls mean: where the centre is now, and how far the models can be trusted."""

import numpy as np

from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.axes import Axes
from fidctl.solvers.guided.fidelities import full_cost, prices
from fidctl.solvers.guided.models import Models
from fidctl.solvers.guided.state import Proposal, State


def judge(models: Models, state: State, done: list[Proposal], epsilon: float) -> float:
    """Update the state; the real gain in merit, in the objective's units."""
    evidence, before = models.evidence, state.centre
    state.centre = _best_centre(models, state, done)
    outlook = models.outlook([before, state.centre, *(proposal.x for proposal in done)])
    # A cheap verdict settles a step only if the point's chance of winning is at most epsilon.
    undecided = np.exp(outlook.log_beats(outlook.merit[0]))[2:] > epsilon
    steps = [(p, doubt) for p, doubt in zip(done, undecided, strict=True) if p.purpose == "step"]
    gain = models.in_objective_units(outlook.merit[0] - outlook.merit[1], outlook.merit[0])
    poor = any(p.x == state.centre and gain < c.POOR_STEP * p.gain for p, _ in steps)
    if state.centre != before:
        state.path = [*state.path, before][-c.LEAP_SPAN :]
        leapt = any(p.purpose == "leap" and p.x == state.centre for p in done)
        state.moves += c.LEAP_AFTER if leapt else 1
    if state.centre != before and not (poor and state.test):
        _after_success(models, state, before, done)
    elif steps := [(p, doubt) for p, doubt in steps if p.origin == before]:  # not one overtaken
        weight = max(c.UNDECIDED if doubt and p.level < evidence.top else 1.0 for p, doubt in steps)
        state.radius *= 1 - weight / models.patience
        state.failures += 1
    price, best = prices(evidence), evidence.best()
    for proposal in done:
        won = best is not None and evidence.points[best] == proposal.x
        full = proposal.level == evidence.top
        if full:
            state.looks = {}
            state.allowance = float(np.clip(state.allowance * (2 if won else 0.5), 1e-3, 1))
        elif proposal.purpose in ("step", "screen", "leap"):
            state.looks[proposal.level] = state.looks.get(proposal.level, 0) + 1
        state.unconfirmed_cost += price[proposal.level]
        state.polls *= not won
        state.misses = (state.misses + (proposal.purpose == "confirm")) * (not won)
        if won or proposal.purpose == "confirm":
            state.unconfirmed_cost = 0.0
        if proposal.purpose == "confirm" and evidence.was_called(proposal.x, evidence.top):
            held = evidence.feasible()[evidence.index[proposal.x]]
            state.caution = float(np.clip(state.caution * c.CAUTION[int(held)], 1, c.MOST_CAUTION))
        if proposal.purpose == "axis":
            Axes(models.space, state).learn(proposal.x, proposal.origin, won)
        elif proposal.purpose == "step" and full and state.axis_steps:
            _after_polled_step(state, won)
    spent = evidence.spent / full_cost(evidence)
    recent = [entry for entry in state.trail if entry[0] > spent - c.RATE_SPAN]
    state.trail = [*state.trail[-max(len(recent) + 1, c.RATE_STEPS) :], (spent, state.centre)]
    del state.trail[1 : -4 * c.RATE_STEPS]
    return gain


def _best_centre(models: Models, state: State, done: list[Proposal]) -> Point:
    """The known point of least merit, among those that are as sound as any."""
    evidence = models.evidence
    near = models.near[: c.CONTENDERS].tolist()
    new = [evidence.index[p.x] for p in done if p.x in evidence.index]
    among = [k for k in (*new, *near, evidence.best()) if k is not None and k >= state.first_point]
    known = np.array(list(dict.fromkeys([evidence.index[state.centre], *among])))
    outlook = models.outlook([evidence.points[k] for k in known])
    blank = np.isnan(evidence.y[known]).all(axis=(1, 2)) | evidence.failed()[known, evidence.top]
    blank |= [evidence.points[k] in evidence.closed for k in known]
    seen = evidence.answered()[known].any(axis=1)
    rejected = evidence.rejected()[known]
    risky = outlook.log_unseen < np.log(c.SURE)
    # Where every point breaks such a constraint, only a call that shows it can move the centre.
    unproven = risky & ~evidence.called[known, evidence.top]
    merit = outlook.merit
    if (
        risky.all()
        or rejected.all()
        or (evidence.best() is None and any(m.slopeless for m in models.limits))
    ):
        merit = merit - outlook.mean[0]
    order = np.lexsort(
        (
            merit,
            unproven,
            risky,
            ~seen,
            ~evidence.allowed[known],
            blank | ~(seen | rejected),
        )
    )
    return evidence.points[known[order[0]]]


def _after_success(models: Models, state: State, before: Point, done: list[Proposal]) -> None:
    purposes = {p.purpose for p in done if p.x == state.centre}
    length = float(np.abs(np.diff(models.encode([before, state.centre]), axis=0)).max())
    if "scatter" in purposes:
        state.radius, state.needs_slopes, state.settled = c.FIRST_RADIUS, True, None
        state.test, state.path = None, []
    elif "step" in purposes:
        wanted = max(
            c.GROWTH * length,
            min(state.radius, max(c.SLACK * length, state.radius / 2)),
        )
        # Cheap gains can be false, so they widen the region less while full calls keep failing.
        cheap = all(p.level < models.evidence.top for p in done if p.x == state.centre)
        most = c.LARGEST_RADIUS * state.allowance ** (c.DISTRUST * cheap)
        state.radius = min(wanted, max(most, state.radius))
    elif "leap" in purposes:
        state.radius = max(state.radius, min(c.NUDGE * length, c.FIRST_RADIUS))
    elif not purposes:  # the models have changed their mind, so the region must reach both points
        state.radius = max(state.radius, min(length, c.FIRST_RADIUS))
    if purposes:
        state.failures = 0
    if purposes - {"confirm"}:
        state.misses = 0


def _after_polled_step(state: State, won: bool) -> None:
    (first, least, most), (up, down) = c.MODEL_TRUST, c.MODEL_TRUST_STEPS
    trust, caution = state.model_trust, state.poll_caution * c.POLL_CAUTION[won]
    state.model_trust = min(up * trust + first, most) if won else max(down * trust, least)
    state.poll_caution = float(np.clip(caution, 1, c.MOST_CAUTION))
