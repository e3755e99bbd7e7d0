"""End runaway calls, and come back to them when the search stalls."""

import math
from collections import deque

from fidctl.method.problem import Outputs, Point
from fidctl.method.trials import Climb, Evaluation, Outcome, Policy, Stop, Trial

SHORTEST_CAP = 1.0  # seconds; below this, a slow call is more likely a busy machine
RETRY_FACTOR = 4.0
RETRY_SHARE = 0.2  # of the cost so far, the most that retries may take while the solver still runs


class CappedPolicy(Policy):
    """Another policy, with each call ended at `factor` times what recent feasible points took."""

    def __init__(self, inner: Policy, factor: float) -> None:
        super().__init__(inner.context)
        self._inner, self._factor = inner, factor
        self._feasible_costs: deque[float] = deque(maxlen=8)
        self._other_costs: deque[float] = deque(maxlen=20)
        self._capped: dict[Point, tuple[float, float]] = {}  # cheap objective, cost when ended
        self._stalled_for = 0
        self._spent = self._spent_on_retries = 0.0

    def decide(self, trial: Trial) -> Climb | Stop:
        return Climb(1.0) if trial.x in self._capped else self._inner.decide(trial)

    def tell(self, trial: Trial, stop: Stop) -> Outputs | None:
        return self._inner.tell(trial, stop)

    def cap(self, x: Point) -> float | None:
        if self._feasible_costs:
            usual = max(self._feasible_costs)
        elif len(self._other_costs) >= 5:
            usual = 2 * sorted(self._other_costs)[len(self._other_costs) * 3 // 4]
        else:
            return None
        earlier = self._capped[x][1] if x in self._capped else 0.0
        return max(self._factor * usual, RETRY_FACTOR * earlier, SHORTEST_CAP)

    def observe(self, evaluation: Evaluation) -> None:
        self._inner.observe(evaluation)
        last, objective = evaluation.last, self.problem.objective
        cost = max(call.cost for call in last.single_calls)
        if self.problem.stream and len(last.single_calls) == 1:  # its legs were one run
            cost = evaluation.cost
        self._spent += evaluation.cost
        self._stalled_for += 1
        earlier = self._capped.pop(evaluation.x, None)
        if earlier:
            self._spent_on_retries += evaluation.cost
            self._stalled_for = 0
        if evaluation.outcome == Outcome.CAPPED:
            seen = [v for call in evaluation.calls if (v := call.y[objective]) is not None]
            hope = earlier[0] if earlier else seen[-1] if seen else -math.inf
            self._capped[evaluation.x] = hope, cost
        elif evaluation.feasible:
            self._feasible_costs.append(cost)
        elif last.fidelity == 1 and self.problem.complete(last.y):
            self._other_costs.append(cost)
        if evaluation.outcome == Outcome.IMPROVED:
            self._stalled_for = 0

    def second_chance(self, solver_done: bool, incumbent: float) -> Point | None:
        if not solver_done and self._stalled_for < 20 + 4 * len(self.problem.variables):
            return None
        # The least tried first, and among those the ones whose cheap objective beats the best.
        queue = sorted(
            self._capped.items(),
            key=lambda item: item[1][1] * (10 if item[1][0] >= incumbent else 1),
        )
        for x, _ in queue:
            allowed = self._spent * (0.5 if solver_done else RETRY_SHARE)
            needed = 0.0 if solver_done else self.cap(x) or 0.0
            if self._spent_on_retries + needed <= allowed:
                return x
        return None
