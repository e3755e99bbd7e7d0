"""What can be called at a point: each level's worth for its price, and whether it is trusted."""

import numpy as np

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided import cases
from fidctl.solvers.guided.situation import Situation
from fidctl.surrogates.constants import TINY
from fidctl.surrogates.surrogate import Surrogate

_UNAVAILABLE = -1.0  # no call that can be made has a worth below 0
_OF_A_SWEEP = TINY / 2  # less than any one call's: it is never made for what it teaches


def worth(at: Situation, x: Point, against: Point, seeds: list[list[int]] | None = None) -> Array:
    """(levels,): the variance of the Lagrangian that a call removes, for its price."""
    context = at.context
    found = np.full(at.evidence.top + 1, _OF_A_SWEEP)
    for level, choice in enumerate(cases.best_calls(at, x, against, seeds)):
        found[level] = choice.worth if choice else _UNAVAILABLE
    available = [k in context.levels() and context.is_open(x, k) for k in range(len(found))]
    available[-1] &= not context.is_crowded
    return np.where(available, found, _UNAVAILABLE)


def screen(at: Situation, x: Point) -> bool:
    """Look at a point before a full call, if that is nearly free: it may break a limit."""
    context, level = at.context, at.context.cheapest
    is_free = at.prices[level] <= at.tuning.nearly_free and not at.evidence.problem.stream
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
        if (share := _share_of_the_price(at, level)) > at.tuning.too_dear:
            state.dropped[level] = f"a call costs {share:.0%} of one at fidelity 1"
            state.trust.retired.append(level)
        elif reason := _untrusted(at, level):
            state.dropped[level] = reason


def _share_of_the_price(at: Situation, level: int) -> float:
    """Return a call's price against one at fidelity 1, in the analysis where the level saves most.

    It is 0 until that is known. Times scatter, so several are needed, unless the simulator states
    one cost.
    """
    evidence, least, shares = at.evidence, at.tuning.least_timings, []
    fidelity, prices = evidence.fidelities[level], evidence.account.call_prices
    for name, analysis in evidence.layout.analyses.items():
        if fidelity in analysis.fidelities:
            lowest = prices.timings(name, analysis.level_for(evidence.fidelities[0]))
            is_stated = len(lowest) >= least and len(set(lowest)) == 1
            count = min(len(prices.timings(name, own)) for own in (fidelity, 1.0))
            is_timed = count >= (1 if is_stated else least)
            shares.append(prices.of(name, fidelity) / prices.of(name) if is_timed else 0.0)
    return min(shares, default=0.0)


def _untrusted(at: Situation, level: int) -> str | None:
    tuning = at.tuning
    seen = np.bincount(at.models.window.level, minlength=at.evidence.truth + 1)
    is_tested = seen[-1] >= tuning.least_full_calls
    is_tested &= seen[level] > tuning.least_cheap_calls.at(at.context.domain.size)
    if is_tested and np.max(_trusts(at, _simulated(at)), axis=0)[level] < tuning.least_trust:
        return f"no output followed the truth in its {seen[level]} nearest calls"
    return None
