"""Step 2: give each constraint the fidelity at which it is judged, by solving problem Q2."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fidctl.method.arrays import Array
from fidctl.method.estimates import SampleEstimates
from fidctl.method.problem import Problem

EXACT_UP_TO = 20  # constraints; the exact search takes time and memory in 2 ** constraints


@dataclass(frozen=True)
class Assignment:
    """The paper's B: for each simulated constraint, the position of its fidelity."""

    levels: tuple[int, ...]
    force_last: bool  # the paper's y_L = 1
    expected_cost: float
    caveat: str | None = None

    def by_name(self, problem: Problem) -> dict[str, float]:
        pairs = zip(problem.simulated, self.levels, strict=True)
        return {problem.outputs[j].name: problem.fidelities[level] for j, level in pairs}


@dataclass(frozen=True)
class _Model:
    """Q2: the L' fidelities that are left after filtering, and m constraints."""

    passing: Array  # (L', m): 1 - p
    first: NDArray[np.int64]  # (m,): each constraint's lowest level
    cost: Array  # (L',): of a call, or of a stream from its start
    force_last: bool
    stream: bool

    def leg(self, previous: int, level: int) -> float:
        """The cost of reaching `level` when `previous` was the last one run (-1: none)."""
        paid = self.cost[previous] if self.stream and previous >= 0 else 0.0
        return float(self.cost[level] - paid)

    def expected_cost(self, levels: Sequence[int]) -> float:
        """The objective of Q."""
        total, survival, previous = 0.0, 1.0, -1
        for level in sorted({*levels, *([len(self.cost) - 1] if self.force_last else [])}):
            total += survival * self.leg(previous, level)
            survival *= self.passing[level, np.equal(levels, level)].prod()
            previous = level
        return float(total)


def assign(estimates: SampleEstimates, epsilon: float, stream: bool = False) -> Assignment:
    lowest = estimates.lowest_trusted(epsilon)
    force_last = estimates.objective_varies or not lowest
    kept = sorted({*lowest, *([len(estimates.mean_cost) - 1] if force_last else [])})  # I_F
    cost = np.cumsum(estimates.mean_cost) if stream else estimates.mean_cost
    first = np.searchsorted(kept, lowest)
    model = _Model(1 - estimates.violation_rate[kept], first, cost[kept], force_last, stream)
    caveat = None
    if len(lowest) <= EXACT_UP_TO:
        levels = _search_subsets(model)
    else:
        levels = _shortest_path(model)
        rising = sum((np.diff(model.passing[i:, j]) < 0).any() for j, i in enumerate(first))
        if rising:
            caveat = (
                f"With more than {EXACT_UP_TO} constraints the assignment is found as a shortest "
                "path, which assumes that violations get rarer as fidelity rises. That fails for "
                f"{rising} of them, so it respects epsilon but may not be the cheapest."
            )
    chosen = tuple(kept[level] for level in levels)
    return Assignment(chosen, force_last, model.expected_cost(levels), caveat)


def _search_subsets(model: _Model) -> list[int]:
    """The optimum of Q2, whatever p is.

    The paper enumerates up to L'^m assignments. The cost still to come depends only on the level
    and on which constraints are already assigned, so a dynamic program over those sets, held as
    bit masks, finds the same optimum in L' m 2^m steps.
    """
    count, m = model.passing.shape
    everything = 2**m - 1
    to_come = np.full(2**m, np.inf)
    to_come[everything] = 0.0
    choices = []
    for level in reversed(range(count)):
        best, after = to_come.copy(), np.arange(2**m, dtype=np.int32)
        for j in np.flatnonzero(model.first <= level):
            value, target = best.reshape(-1, 2, 2**j), after.reshape(-1, 2, 2**j)
            taking = value[:, 1] * max(model.passing[level, j], 1e-300)  # never 0 * inf
            better = np.isfinite(taking) & (taking <= value[:, 0])
            np.copyto(value[:, 0], taking, where=better)
            np.copyto(target[:, 0], target[:, 1], where=better)
        best += model.leg(level - 1, level)
        # A stream cannot skip a level, but it can end once nothing is left to judge.
        skipping = to_come if not model.stream else np.full(2**m, np.inf)
        if model.stream and not model.force_last:
            skipping[everything] = 0.0
        if not (model.force_last and level == count - 1):
            skip = skipping < best
            best[skip], after[skip] = skipping[skip], np.flatnonzero(skip)
        to_come = best
        choices.append(after)
    levels, assigned = [0] * m, 0
    for level, after in enumerate(reversed(choices)):
        added, assigned = int(after[assigned]) & ~assigned, int(after[assigned])
        levels = [level if added >> j & 1 else levels[j] for j in range(m)]
    return levels


def _shortest_path(model: _Model) -> list[int]:
    """The optimum of Q2 if p falls with fidelity: each constraint takes the first level run."""
    last = len(model.cost) - 1
    paths: dict[int, tuple[float, list[int]]] = {last: (0.0, [])}
    for previous in reversed(range(-1, last)):
        options = []
        for level in range(previous + 1, last + 1):
            judged = (previous < model.first) & (model.first <= level)
            rest, path = paths[level]
            cost = model.leg(previous, level) + model.passing[level, judged].prod() * rest
            options.append((cost, [level, *path]))
        paths[previous] = min(options)
    return [next(level for level in paths[-1][1] if level >= i) for i in model.first]
