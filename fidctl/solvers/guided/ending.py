"""When a search has converged, and on what test."""

import numpy as np

from fidctl.method.search import SolverOptions
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.evidence import Evidence
from fidctl.solvers.guided.models import Models
from fidctl.solvers.guided.state import State


def convergence(evidence: Evidence, state: State) -> str:
    """The test on which the search ended."""
    if evidence.best() is None:
        others = f"{state.scattered} points far apart" if state.scattered else "any other point"
        return f"No step lessens the violation, nor did {others}."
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


def negligible(evidence: Evidence, options: SolverOptions) -> float:
    """The least gain that is worth a call, in the objective's units."""
    if evidence.best() is None:
        return 0.0
    if options.restarts:
        values = evidence.y[evidence.feasible(), evidence.top, 0]
        return c.RESTART_NEGLIGIBLE * float(np.ptp(values))
    return c.NEGLIGIBLE * _size(evidence, c.FLOOR / c.NEGLIGIBLE)


def _size(evidence: Evidence, floor: float) -> float:
    """The best objective's size, but at least `floor` of the gain, and at most the spread."""
    values = evidence.y[evidence.feasible(), evidence.top, 0]
    spread = np.nanmax(evidence.y[:, :, 0]) - np.nanmin(evidence.y[:, :, 0])
    gain = values[0] - values.min() or spread
    return float(min(spread, max(abs(values.min()), floor * gain)))


def _standing(models: Models, state: State) -> tuple[float, float]:
    """The best objective and its size; without a feasible point, the least violation."""
    evidence = models.evidence
    if (best := evidence.best()) is not None:
        return float(evidence.y[best, evidence.top, 0]), _size(evidence, c.FLOOR**0.5)
    violation = float(
        np.nansum(np.maximum(evidence.y[evidence.index[state.centre], :, 1:], 0), axis=1).max()
    )
    return violation, violation


def next_test(models: Models, state: State) -> bool:
    """When the models see no gain, a wide trust region and then a close stencil try them.

    Whether there is one more test: they begin again if they gained anything that matters.
    """
    (value, scale), flat = _standing(models, state), not models.objective or models.objective.flat
    if state.first_point or state.radius == 0 or (flat and not models.limits):
        return False
    if models.evidence.best() is None and any(m.slopeless or m.flat for m in models.limits):
        return False  # short steps cannot find a way out of such a violation
    if state.test == "wide" or (state.test == "close" and _is_coarse(models, state, value)):
        state.test, state.radius, state.failures = "close", state.close_step, 0
        return True
    before, state.settled = state.settled, value
    if before is not None and abs(before - value) <= c.SECOND_LOOK * scale:
        return False
    state.test, state.radius, state.failures = "wide", c.FIRST_RADIUS, 1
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
