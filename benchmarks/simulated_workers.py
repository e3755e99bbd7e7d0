"""The default solver on a clock that only counts: a full call takes a minute, one in eight six.

The simulator's answers and the solver are real, and the solver's processor time passes on the
clock. This stands in for the controller, so no policy stops a point.
"""

import heapq
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from fidctl.method.calls import Blackbox, Call, Request
from fidctl.method.problem import Point, Problem
from fidctl.method.search import SolverOptions
from fidctl.solvers.guided import opening, solver

MINUTE, SLOW, RECORDING = 60.0, 6, 0.02  # the last is the seconds to record a call


class _Over(Exception):
    pass


class SimulatedWorkers:
    """It has the members of `Search` and `Workers` that the solver uses."""

    checkpoint = best = closing = None

    def __init__(self, problem: Problem, blackbox: Blackbox, workers: int, options: SolverOptions):
        self.problem, self.start, self.workers = problem, problem.start, workers
        self.options, self._blackbox = options, blackbox
        self.calls: list[Call] = []
        self.flying: set[tuple[Point, float]] = set()
        self._ends: list[tuple[float, int, Call]] = []
        self._spans: list[tuple[float, float]] = []
        self._rng = np.random.default_rng(options.seed)
        self.now, self._mark = 0.0, time.process_time()

    def run(self, target: float, most_cost: float) -> float:
        """The time at which the target is reached; infinite if it is not."""
        self._target, self._most_cost, self._arrival = target, most_cost, math.inf
        with suppress(_Over):
            design = opening.design(self.problem, self.start, 0)
            self._block([(x, fidelity) for x, fidelities in design for fidelity in fidelities])
            self._opened = self.now
            solver.solve(self)
        return self._arrival

    def busy(self) -> float:
        """The share of the workers' time, from the opening design's end to the last start."""
        spans = np.clip(self._spans, self._opened, end := self._spans[-1][0])
        return np.diff(spans).sum() / (end - self._opened) / self.workers

    @property
    def free(self) -> int:
        return self.workers - len(self.flying)

    def begin(self, x: Point, fidelity: float) -> None:
        self.now += time.process_time() - self._mark
        call = self._blackbox.call(Request(x, fidelity))
        end = self.now + MINUTE * call.cost * (SLOW if self._rng.random() < 1 / 8 else 1)
        self._spans.append((self.now, end))
        heapq.heappush(self._ends, (end, len(self._spans), call))
        self.flying.add((x, fidelity))
        self._mark = time.process_time()

    def wait(self) -> None:
        self.now = max(self.now, self._ends[0][0])
        while self._ends and self._ends[0][0] <= self.now:
            call = heapq.heappop(self._ends)[2]
            self.flying.remove((call.x, call.fidelity))
            self.calls.append(call)
            self.now, self._most_cost = self.now + RECORDING, self._most_cost - call.cost
            feasible = call.fidelity == 1 and self.problem.feasible(call.y)
            if feasible and call.y[self.problem.objective] <= self._target:
                self._arrival = self.now
            if self._arrival < math.inf or self._most_cost <= 0:
                raise _Over

    def _block(self, requests: list[tuple[Point, float]]) -> None:
        made = {(call.x, call.fidelity) for call in self.calls}
        for request in dict.fromkeys(r for r in requests if r not in made):
            if not self.free:
                self.wait()
            self.begin(*request)
        while self.flying:
            self.wait()

    def look(self, points: list[Point], fidelity: float) -> None:
        self._block([(x, fidelity) for x in points])

    def evaluate(self, points: list[Point]) -> None:
        self.look(points, 1.0)

    @contextmanager
    def working(self) -> Iterator["SimulatedWorkers"]:
        yield self

    def _ignore(self, *_: object) -> None:
        pass

    save = say = take_in_known_best = _ignore
