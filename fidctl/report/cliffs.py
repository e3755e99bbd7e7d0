"""Calls very near the best design that came out very differently."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fidctl.method.arrays import Array
from fidctl.method.calls import Call
from fidctl.method.problem import Point, Problem

NEAR = 0.05  # of each variable's value; of its range, where that is less or the value may be 0
_FAR = 2 * NEAR
_JUMP = 0.5  # of an output's own size
_STEEPER = 10.0  # times its usual slope, for an output that has no size of its own
_MOST_CLIFFS = 5


@dataclass(frozen=True)
class Cliff:
    changes: dict[str, tuple[float, float]]  # by variable: the best design's value, and the call's
    distance: float  # the largest of those changes, as `NEAR` counts it
    output: str | None  # None if the simulator failed
    scenario: str | None
    before: float | None
    after: float | None


def _scales(problem: Problem, best: Point) -> Array:
    found = []
    for variable, value in zip(problem.variables, best, strict=True):
        low, high = variable.bounds
        keeps_its_sign = low > 0 or high < 0
        span = high - low if 0 < high - low < np.inf else abs(value)
        scale = min(abs(value), span) if keeps_its_sign else span
        found.append(0.0 if variable.choices else scale)
    return np.array(found)


def _distances(problem: Problem, best: Point, calls: list[Call]) -> Array:
    moves = abs(np.array([call.x for call in calls]) - best)
    with np.errstate(all="ignore"):
        return np.asarray(np.where(moves > 0, moves / _scales(problem, best), 0.0).max(axis=1))


def _jumps(problem: Problem, j: int, values: Array, at_best: Array, distances: Array) -> Array:
    """Return how many times too large each call's turn for the worse is, or NaN if not known."""
    output = problem.outputs[j]
    after, before = (np.array([output.inside(v) for v in own]) for own in (values, at_best))
    limits = [abs(limit) for limit in (output.lower, output.upper) if abs(limit) < np.inf]
    size = max(limits) if output.is_limited else 0.0
    is_far = (distances > _FAR) & np.isfinite(distances) & np.isfinite(values - at_best)
    if not size and not is_far.any():
        return np.full(len(values), np.nan)
    if not size:  # then it must be much steeper here than elsewhere
        usual = np.median(abs(values - at_best)[is_far] / distances[is_far])
        size = _STEEPER * NEAR * usual / _JUMP
    worse = after - np.maximum(before, 0.0) if output.is_limited else after - before
    with np.errstate(all="ignore"):
        return np.asarray(worse / (_JUMP * size))


def _steepest(problem: Problem, best: Point, calls: list[Call]) -> Iterator[Cliff]:
    """One for each output, and one for failures. A call is compared within its own scenario."""
    own = {call.case: call for call in calls if call.x == best and call.ok}
    calls = [call for call in calls if call.case in own and call.x != best]
    if not calls:
        return
    distances = _distances(problem, best, calls)

    def cliff(k: int, j: int | None) -> Cliff:
        call, here = calls[k], own[calls[k].case]
        moves = abs(np.subtract(call.x, best)) / (_scales(problem, best) + 1e-300)
        order = [i for i in np.argsort(-moves).tolist() if moves[i] > distances[k] / 10]
        changes = {problem.variables[i].name: (best[i], call.x[i]) for i in order}
        values = (None, None) if j is None else (here.values[j], call.values[j])
        name = None if j is None else problem.outputs[j].name
        return Cliff(changes, float(distances[k]), name, call.case.scenario, *values)

    near = np.flatnonzero(distances <= NEAR).tolist()
    if failed := [k for k in near if calls[k].broke and not calls[k].needed_no_simulator]:
        yield cliff(min(failed, key=lambda k: distances[k]), None)
    for j in (*problem.objectives, *problem.simulated) if near else ():
        values = np.array([call.values[j] for call in calls], float)
        at_best = np.array([own[call.case].values[j] for call in calls], float)
        jumps = _jumps(problem, j, values, at_best, distances)
        steep = [k for k in near if jumps[k] > 1]
        if counts_in := problem.outputs[j].scenarios:
            steep = [k for k in steep if calls[k].case.scenario in counts_in]
        if steep:
            yield cliff(max(steep, key=lambda k: jumps[k]), j)


def cliffs(problem: Problem, best: Point, calls: list[Call]) -> list[Cliff]:
    """Find cliffs from the calls at fidelity 1 alone. One draw of a noisy simulator shows none."""
    if problem.noisy:
        return []
    return list(_steepest(problem, best, [c for c in calls if c.fidelity == 1]))[:_MOST_CLIFFS]
