"""All that the calls have shown, as arrays by point, level and output."""

import statistics
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fidctl.method.arrays import Array
from fidctl.method.calls import Call
from fidctl.method.problem import Point, Problem
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.space import Space

_TIMINGS = 9  # the latest of a level, whose median is its cost


def levels_of(problem: Problem) -> list[float]:
    """The fidelities that are modelled, ending with 1. Fidelity 0 often simulates nothing."""
    cheap = [f for f in problem.fidelities[:-1] if f > 0] or list(problem.fidelities[:-1])
    if len(cheap) > c.MOST_CHEAP_LEVELS:
        nearest = (min(cheap, key=lambda f: abs(f - target)) for target in c.LEVEL_TARGETS)
        cheap = sorted({cheap[0], *nearest})
    return [*cheap, 1.0]


class Evidence:
    """Outputs are the objective, then the constraints. NaN is a value that is not known."""

    def __init__(self, space: Space) -> None:
        self.space, self.problem = space, space.problem
        self.fidelities = levels_of(self.problem)
        self.top = len(self.fidelities) - 1
        self.columns = [self.problem.objective, *self.problem.constraints]
        self._sides: list[tuple[int, float, float]] = []  # a band's two, since its slack has a kink
        for position, j in enumerate(self.problem.constraints, 1):
            output = self.problem.outputs[j]
            if np.isfinite(output.upper - output.lower):
                self._sides += [
                    (position, 1.0, output.upper),
                    (len(self.columns), -1.0, output.lower),
                ]
                self.columns.append(j)
        self.a_priori = np.array([j in self.problem.a_priori for j in self.columns])
        self.points: list[Point] = []
        self.index: dict[Point, int] = {}
        self.timings = [deque[float](maxlen=_TIMINGS) for _ in self.fidelities]
        self.spent = 0.0
        self.closed: set[Point] = set()
        self._read = 0
        shape = 64, len(self.fidelities)
        self._u = np.zeros((shape[0], space.dimension))
        self._y = np.full((*shape, len(self.columns)), np.nan)
        self._called = np.zeros(shape, bool)
        self._allowed = np.zeros(shape[0], bool)

    @property
    def u(self) -> Array:
        return self._u[: len(self.points)]

    @property
    def y(self) -> Array:
        """(points, levels, outputs)"""
        return self._y[: len(self.points)]

    @property
    def called(self) -> NDArray[np.bool_]:
        """(points, levels): whether asking again would bring nothing new."""
        return self._called[: len(self.points)]

    @property
    def allowed(self) -> NDArray[np.bool_]:
        """Whether the point is one of the problem's; an inherited one may no longer be."""
        return self._allowed[: len(self.points)]

    def read(self, calls: Sequence[Call]) -> None:
        """Take in those that are new since last time."""
        for call in calls[self._read :]:
            self._add(call)
        self._read = len(calls)

    def place(self, x: Point) -> int:
        if x not in self.index:
            if len(self.points) == len(self._u):
                self._u, self._y, self._called, self._allowed = (
                    np.concatenate([array, np.full_like(array, empty)])
                    for array, empty in (
                        (self._u, 0), (self._y, np.nan), (self._called, 0), (self._allowed, 0)
                    )
                )  # fmt: skip
            self.index[x] = k = len(self.points)
            self._u[k], self._allowed[k] = self.space.encode([x])[0], self.problem.allows(x)
            self.points.append(x)
        return self.index[x]

    def _add(self, call: Call) -> None:
        k, y = self.place(call.x), np.array(call.y, dtype=float)[self.columns]
        for position, sign, limit in self._sides:
            y[position] = sign * (np.array(call.values[self.columns[position]], float) - limit)
        self.spent += call.cost * call.binding
        known = self.a_priori & ~np.isnan(y)
        self._y[k, self.top, known] = y[known]
        rejected = (y[known] > 0).any()
        self._called[k] |= bool(rejected and call.binding)
        level = self.fidelities.index(call.fidelity) if call.fidelity in self.fidelities else None
        if level is not None and (call.binding or rejected or not self._called[k, level]):
            self._called[k, level] |= call.binding
            self._y[k, level, ~self.a_priori] = y[~self.a_priori]
            simulated = self.problem.complete(call.y) or (call.ok and level < self.top)
            if simulated and call.cost and not rejected:
                self._time(call, level)
        if self.problem.stream and not call.ok:
            self._called[k, np.array(self.fidelities) >= call.fidelity] |= call.binding

    def _time(self, call: Call, level: int) -> None:
        """A stream's call is charged from the fidelity before, but a price from the start."""
        if call.since is None:
            self.timings[level].append(call.cost)
        elif call.since in self.fidelities and (
            before := self.timings[self.fidelities.index(call.since)]
        ):
            self.timings[level].append(call.cost + statistics.median(before))

    def close(self, points: Sequence[Point]) -> None:
        """The policy has stopped these, and would give the same verdict again."""
        self.closed = set(points)

    def is_open(self, x: Point) -> bool:
        """Whether a full call can still be had."""
        return x not in self.closed and not self.was_called(x, self.top)

    def was_called(self, x: Point, level: int) -> bool:
        return x in self.index and bool(self._called[self.index[x], level])

    def answered(self) -> NDArray[np.bool_]:
        """(points, levels): where any simulated output is known."""
        return np.asarray(~np.isnan(self.y[:, :, ~self.a_priori]).all(axis=2))

    def rejected(self) -> NDArray[np.bool_]:
        """(points,): those that break an a priori constraint."""
        return np.asarray((self.y[:, self.top, self.a_priori] > 0).any(axis=1))

    def confirmed(self) -> NDArray[np.bool_]:
        """(points,): those with every output from a call at fidelity 1."""
        return self.called[:, self.top] & ~np.isnan(self.y[:, self.top]).any(axis=1)

    def feasible(self) -> NDArray[np.bool_]:
        return self.confirmed() & self.allowed & (self.y[:, self.top, 1:] <= 0).all(axis=1)

    def best(self) -> int | None:
        feasible = np.flatnonzero(self.feasible())
        return int(feasible[self.y[feasible, self.top, 0].argmin()]) if len(feasible) else None

    def failed(self) -> NDArray[np.bool_]:
        """(points, levels): a call lacks outputs that its level gives elsewhere."""
        missing, rejected = np.isnan(self.y[:, :, ~self.a_priori]), self.rejected()[:, None]
        usual = np.asarray((~missing & ~rejected[:, :, None]).any(axis=0))
        usual[self.top] = True
        lacks = (missing & usual).any(axis=2) | missing.all(axis=2)
        return self.called & lacks & ~rejected

    def cheap_failures_hold(self) -> bool:
        """Whether a point that failed at a cheap level has failed at fidelity 1 too."""
        failed = self.failed()
        return bool((failed[:, : self.top].any(axis=1) & failed[:, self.top]).any())
