"""What can be called at a point: each level's worth for its price, and whether it is trusted."""

import numpy as np

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided import cases
from fidctl.solvers.guided.situation import Situation
from fidctl.surrogates.constants import TINY
from fidctl.surrogates.surrogate import Surrogate

_UNAVAILABLE = -1.0  # no call that can be made has a worth below 0


def worth(at: Situation, x: Point, against: Point, seeds: list[list[int]] | None = None) -> Array:
    """(levels,): the variance of the Lagrangian that a call removes, for its price."""
    context = at.context
    if context.chooses_cases:  # a sweep is never made for what it teaches
        choices = cases.best_calls(at, x, against)
        found = np.array([*(c.worth + 2 * TINY if c else _UNAVAILABLE for c in choices), TINY])
    else:
        found = _worth_of_levels(at, x, against, seeds)
    available = [k in context.levels() and context.is_open(x, k) for k in range(len(found))]
    available[-1] &= not context.is_crowded
    return np.where(available, found, _UNAVAILABLE)


def _worth_of_levels(
    at: Situation, x: Point, against: Point, seeds: list[list[int]] | None
) -> Array:
    context, models, tuning = at.context, at.models, at.tuning
    u, other = models.encode([x, against])
    mean, sd = (found[0] for found in models.predict(u[None]))
    slack = np.minimum(models.upper - mean, mean - models.lower)
    is_near = slack < tuning.near_limit * sd + context.guard * models.noise
    multipliers = np.minimum(at.subproblem.multipliers, tuning.largest_weight)
    weights = np.maximum(multipliers, np.where(is_near, tuning.near_limit_weight, 0.0))
    weights += abs(at.aim.scaled(mean)[1])
    removed = weights**2 @ models.variance_removed(u, other, seeds or ()) + TINY
    return removed / (at.prices + tuning.nearly_free) ** tuning.thrift


def screen(at: Situation, x: Point) -> bool:
    """Look at a point before a full call, if that is nearly free: it may break a limit."""
    context, level = at.context, at.context.cheapest
    is_free = at.prices[level] <= at.tuning.nearly_free and not at.evidence.problem.stream
    is_free &= not context.chooses_cases  # a sweep's own first calls do that
    has_room = len(at.region.unconfirmed) < at.tuning.most_screens.at(context.domain.size)
    if not (is_free and has_room and context.is_open(x, level)):
        return False
    context.propose(x, level, "screen")
    at.region.note_cheap_step(at.prices[level])
    return True


def least_trust(at: Situation) -> Array:
    """(levels,): the worst correlation with the truth, among the objectives and limits that bind.

    The best one would let an exact output speak for all the others.
    """
    deciding = {*range(at.evidence.aims), *at.region.multipliers}
    simulated = _simulated(at)
    groups = [group for group in simulated if deciding.intersection(group.columns)] or simulated
    return np.min(_trusts(at, groups), axis=0)


def _simulated(at: Situation) -> list[Surrogate]:
    """The models of the outputs that need a simulation."""
    failure = len(at.evidence.columns) - 1
    return [
        group
        for group in at.models.groups.values()
        if not at.evidence.a_priori[group.columns[0]] and group.columns[0] != failure
    ]


def _trusts(at: Situation, groups: list[Surrogate]) -> list[Array]:
    return [group.trust() for group in groups] or [np.ones(at.evidence.truth + 1)]


def drop_useless(at: Situation) -> None:
    """Each is dropped with the reason, which the user is told."""
    state = at.context.state
    for level in (level for level in at.context.levels() if level < at.evidence.truth):
        if _is_too_dear(at, level):
            state.dropped[level] = f"a call costs {at.prices[level]:.0%} of one at fidelity 1"
            state.trust.retired.append(level)
        elif reason := _untrusted(at, level):
            state.dropped[level] = reason


def _is_too_dear(at: Situation, level: int) -> bool:
    """Times scatter, so several are needed. A simulator that states one cost needs no more."""
    timings, least = at.evidence.timings, at.tuning.least_timings
    is_stated = len(timings[0]) >= least and len(set(timings[0])) == 1
    is_timed = min(len(timings[level]), len(timings[-1])) >= (1 if is_stated else least)
    return is_timed and at.prices[level] > at.tuning.too_dear


def _untrusted(at: Situation, level: int) -> str | None:
    tuning = at.tuning
    seen = np.bincount(at.models.window.level, minlength=at.evidence.truth + 1)
    is_tested = seen[-1] >= tuning.least_full_calls
    is_tested &= seen[level] > tuning.least_cheap_calls.at(at.context.domain.size)
    if is_tested and np.max(_trusts(at, _simulated(at)), axis=0)[level] < tuning.least_trust:
        return f"no output followed the truth in its {seen[level]} nearest calls"
    return None
