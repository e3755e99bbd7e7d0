"""The default solver on a clock that only counts: a full call takes a minute, one in eight six.

The simulator's answers and the solver are real, and the solver's processor time passes on the
clock. This stands in for the controller, so no policy stops a point.
"""

import heapq
import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from fidctl.method.budget import Budget, BudgetLeft
from fidctl.method.calls import Blackbox, Call, Key
from fidctl.method.problem import Point, Problem
from fidctl.method.scenarios.sweep_plan import SweepPlan
from fidctl.method.search import OpeningPoints, SolverOptions
from fidctl.solvers.guided import opening, solver

MINUTE, SLOW, RECORDING = 60.0, 6, 0.02  # the last is the seconds to record a call


class _Over(Exception):
    pass


class SimulatedWorkers:
    """It has the members of `Search`, `Controller` and `Workers` that the solver uses."""

    checkpoint = best = closing = None
    opening_points = OpeningPoints(())
    room = BudgetLeft(Budget(max_cost=1e9))

    def __init__(
        self,
        problem: Problem,
        blackbox: Blackbox,
        workers: int,
        options: SolverOptions,
        own_time: Callable[[], float] = time.process_time,
    ) -> None:
        self._own_time = own_time
        self.problem, self.start, self.workers = problem, problem.start, workers
        self.options, self._blackbox = options, blackbox
        self._controller = self.ledger = self
        self.calls: list[Call] = []
        self.single_calls = self.calls
        self.flying: set[Key] = set()
        self._ends: list[tuple[float, int, Call]] = []
        self._rng = np.random.default_rng(options.seed)
        self.now, self._mark = 0.0, self._own_time()

    def time_to(self, target: float, most_cost: float) -> float:
        """The time at which the target is reached; infinite if it is not."""
        self._target, self._most_cost, self._arrival = target, most_cost, math.inf
        with suppress(_Over):
            design = opening.design(self.problem, self.start, 0)
            self.run([Key(x, fidelity) for x, fidelities in design for fidelity in fidelities])
            solver.solve(self)
        return self._arrival

    @property
    def free(self) -> int:
        return self.workers - len(self.flying)

    def begin(self, key: Key, finishes: bool = False) -> None:
        self.now += self._own_time() - self._mark
        call = self._blackbox.call(key.request())
        end = self.now + MINUTE * call.cost * (SLOW if self._rng.random() < 1 / 8 else 1)
        heapq.heappush(self._ends, (end, len(self.calls) + len(self.flying), call))
        self.flying.add(key)
        self._mark = self._own_time()

    def wait(self) -> None:
        self.now = max(self.now, self._ends[0][0])
        while self._ends and self._ends[0][0] <= self.now:
            call = heapq.heappop(self._ends)[2]
            self.flying.remove(call.key)
            self.calls.append(call)
            self.now, self._most_cost = self.now + RECORDING, self._most_cost - call.cost
            feasible = call.fidelity == 1 and self.problem.feasible(call.y)
            if feasible and call.y[self.problem.objective] <= self._target:
                self._arrival = self.now
            if self._arrival < math.inf or self._most_cost <= 0:
                raise _Over

    def has(self, key: Key) -> bool:
        return any(call.key == key for call in self.calls)

    def run(self, keys: list[Key]) -> None:
        for key in dict.fromkeys(key for key in keys if not self.has(key)):
            if not self.free:
                self.wait()
            self.begin(key)
        while self.flying:
            self.wait()

    def carry_out(self, sweep_plans: Iterable[SweepPlan]) -> None:
        self.run([sweep_plan.key for sweep_plan in sweep_plans])

    def next_calls(self, sweep_plan: SweepPlan) -> list[Key]:
        return [] if self.has(sweep_plan.key) else [sweep_plan.key]

    def evaluate(self, points: Iterable[Point]) -> None:
        self.run([Key(x, 1.0) for x in points])

    @contextmanager
    def working(self) -> Iterator["SimulatedWorkers"]:
        yield self

    def _ignore(self, *_: object) -> None:
        pass

    save = say = take_in_known_best = is_finishing = abandon = _ignore
