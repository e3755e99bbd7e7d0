"""Choose the cheap fidelities that are worth running, from their costs and their stops."""

import math
import statistics
from collections import deque
from collections.abc import Sequence

from fidctl.method.calls import Call
from fidctl.method.problem import Problem

# Exploring may cost this many full calls at first, then a share of what is spent and saved.
FIRST_ALLOWANCE = 0.4
SHARE_OF_SPENT = 0.025
SHARE_OF_SAVED = 0.1
ENOUGH_PAIRS = 8  # points with a result at both fidelities, to judge a rung
STALE_AFTER = 25  # full calls without a visit to a rung


class Ladder:
    def __init__(self, problem: Problem, skipping: bool) -> None:
        self._problem, self._skipping = problem, skipping
        self._cheap = problem.fidelities[:-1]
        self._costs: dict[float, deque[float]] = {f: deque(maxlen=9) for f in problem.fidelities}
        self._pairs = dict.fromkeys(self._cheap, 0)
        self._last_paired = dict.fromkeys(self._cheap, 0)
        self._full_calls = 0
        self._allowance = 0.0
        self._paying: list[float] = []
        # Before any cost is known, only the lowest fidelities can be assumed cheap.
        self.rungs: list[float] = list(self._cheap[: 2 if 0 in self._cheap else 1])
        if problem.stream or not skipping:
            self.rungs = list(self._cheap)

    def note(self, calls: Sequence[Call], searching: bool) -> None:
        """Learn costs from a point's calls, and charge those made only to explore."""
        problem, last = self._problem, calls[-1]
        rejected = problem.violated(last.y, problem.a_priori) is not None
        for call in calls:
            if not rejected and (problem.complete(call.y) or call.fidelity < 1):
                self._costs[call.fidelity].append(call.cost)
        if last.fidelity == 1 and last.ok and not rejected:
            self._full_calls += 1
            for call in calls[:-1]:
                self._pairs[call.fidelity] += 1
                self._last_paired[call.fidelity] = self._full_calls
        if searching and not rejected:
            cost = sum(call.cost for call in calls)
            explored = [c.cost for c in calls if c.fidelity < 1 and c.fidelity not in self._paying]
            saved = (self._cost(1.0) or 0.0) - cost if last.fidelity < 1 else 0.0
            self._allowance += SHARE_OF_SPENT * cost + SHARE_OF_SAVED * saved - sum(explored)

    def _cost(self, fidelity: float) -> float | None:
        costs = self._costs[fidelity]
        return statistics.median(costs) if costs else None

    def plan(self, stops: Sequence[dict[float, bool]]) -> None:
        """`stops` says, for recent points, whether each rung visited would now stop them."""
        full = self._cost(1.0)
        if full is None or self._problem.stream or not self._skipping:
            return  # a stream passes every rung anyway
        costs = self._thinned(full)
        self._paying = self._cheapest_path(costs, full, stops)
        left = self._allowance + FIRST_ALLOWANCE * full
        self.rungs = list(self._paying)
        for fidelity, cost in costs.items():
            stale = self._full_calls - self._last_paired[fidelity] > STALE_AFTER
            wanted = self._pairs[fidelity] < ENOUGH_PAIRS or stale or cost < 0.01 * full
            if fidelity not in self._paying and wanted:
                if cost > left:
                    break
                left -= cost
                self.rungs.append(fidelity)
        self.rungs.sort()

    def _thinned(self, full: float) -> dict[float, float]:
        """Costs by rising fidelity, without any rung that a higher one of like cost replaces."""
        costs, below = {}, 0.0
        for fidelity in self._cheap:
            known = self._cost(fidelity)
            costs[fidelity] = below = max(2 * below, full * fidelity**2) if known is None else known
        kept, above = {}, full
        for fidelity in reversed(self._cheap):
            if not self._costs[fidelity]:
                if costs[fidelity] < full / 1.5:
                    kept[fidelity] = costs[fidelity]
            elif costs[fidelity] < above / 1.5:
                kept[fidelity] = above = costs[fidelity]
        return dict(sorted(kept.items()))

    @staticmethod
    def _cheapest_path(
        costs: dict[float, float], full: float, stops: Sequence[dict[float, bool]]
    ) -> list[float]:
        """The rungs that minimize the expected cost of a point, by backward induction."""
        rungs = list(costs)
        paths: dict[float, tuple[float, list[float]]] = {}
        for previous in reversed([-math.inf, *rungs]):
            passed = [point for point in stops if not point.get(previous)]
            options: list[tuple[float, list[float]]] = [(full, [])]
            for rung in rungs:
                if rung > previous:
                    # A point that a lower rung stopped would have been stopped here too.
                    seen = [
                        point.get(rung, True)
                        for point in passed
                        if rung in point or any(v for f, v in point.items() if f < rung)
                    ]
                    visited = any(rung in point for point in passed)
                    chance = sum(seen) / (len(seen) + 1) if visited else 0.0
                    rest, path = paths[rung]
                    options.append((costs[rung] + (1 - chance) * rest, [rung, *path]))
            paths[previous] = min(options)
        return paths[-math.inf][1]
