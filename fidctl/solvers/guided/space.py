"""Coordinates in which every variable's range is about 1 and steps are comparable."""

import math
from collections.abc import Iterable

import numpy as np

from fidctl.method.arrays import Array
from fidctl.method.problem import Point, Problem, Variable
from fidctl.solvers.guided import constants as c

_FARTHEST = 1e15  # of a variable without a bound


class _Axis:
    """One ordered variable.

    A size, which must be positive, moves by ratios: in logarithms the products and powers of
    engineering formulas are linear. Where the bounds are absent or far wider than the start, the
    inverse hyperbolic sine makes steps grow with the value, on both sides of 0.
    """

    def __init__(self, variable: Variable, start: float) -> None:
        low, high = np.clip(variable.bounds, -_FARTHEST, _FARTHEST)
        size = max(2 * abs(start), 10 * variable.grain)
        self._logarithmic = low > 0 and variable.scale != "linear"
        wide = high - low > c.WIDE_RANGE * (size or 100.0)
        self._knee = (size or 1.0) if wide and not self._logarithmic else None
        self._unit = 1.0
        span = self.forward(high) - self.forward(low)
        curved = self._logarithmic or self._knee
        self._unit = min(span, c.LONGEST_LOG_RANGE) if curved else span
        self.low, self.high = self.forward(low), self.forward(high)

    def forward(self, x: float) -> float:
        if self._logarithmic:
            return math.log(max(x, 1e-300)) / self._unit
        return (math.asinh(x / self._knee) if self._knee else x) / self._unit

    def backward(self, u: float) -> float:
        z = min(max(u, self.low), self.high) * self._unit
        if self._logarithmic:
            return math.exp(z)
        return math.sinh(z) * self._knee if self._knee else z


class Space:
    """An ordered variable is one coordinate. An unordered one has a coordinate for each choice."""

    def __init__(self, problem: Problem, start: Point) -> None:
        self.problem = problem
        self.free = [i for i, variable in enumerate(problem.variables) if not variable.fixed]
        self.ordered = [i for i in self.free if not problem.variables[i].choices]
        self.unordered = [i for i in self.free if problem.variables[i].choices]
        self._axes = [_Axis(problem.variables[i], start[i]) for i in self.ordered]
        self._choices = [
            (i, k) for i in self.unordered for k in range(len(problem.variables[i].choices))
        ]
        self.low = np.array([axis.low for axis in self._axes])
        self.high = np.array([axis.high for axis in self._axes])
        self.discrete = np.array([problem.variables[i].discrete for i in self.ordered], bool)

    @property
    def size(self) -> int:
        return len(self.free)

    @property
    def dimension(self) -> int:
        return len(self._axes) + len(self._choices)

    def encode(self, points: Iterable[Point]) -> Array:
        """(points, dimension). The ordered variables come first."""
        pairs = list(zip(self.ordered, self._axes, strict=True))
        rows = [
            [axis.forward(x[i]) for i, axis in pairs]
            + [c.CHOICE_DISTANCE * (x[i] == k) for i, k in self._choices]
            for x in points
        ]
        return np.array(rows).reshape(len(rows), self.dimension)

    def decode(self, u: Array, like: Point) -> Point:
        """The nearest allowed point.

        Choices, and what has not moved, are exactly those of `like`.
        """
        x = list(like)
        for i, axis, value in zip(self.ordered, self._axes, u.tolist(), strict=False):
            if abs(value - axis.forward(like[i])) > 1e-13:
                x[i] = self.problem.variables[i].snap(float(f"{axis.backward(value):.13g}"))
        return tuple(x)

    def rounded(self, u: Array, like: Point) -> list[Point]:
        """For each row of `u`, `like` with its discrete variables at the nearest allowed values."""
        columns = [[value] * len(u) for value in like]
        for k in np.flatnonzero(self.discrete):
            variable, axis = self.problem.variables[self.ordered[k]], self._axes[k]
            columns[self.ordered[k]] = [variable.snap(axis.backward(v)) for v in u[:, k].tolist()]
        return list(dict.fromkeys(zip(*columns, strict=True)))

    def along(self, x: Point, axis: int, length: float) -> Point:
        """A move of one ordered variable. A discrete one goes at least to its next value."""
        i, scale = self.ordered[axis], self._axes[axis]
        variable = self.problem.variables[i]
        value = variable.snap(float(f"{scale.backward(scale.forward(x[i]) + length):.13g}"))
        if value == x[i] and variable.discrete:
            value = variable.beside(value, 1 if length > 0 else -1)
        return (*x[:i], value, *x[i + 1 :])

    def grain(self, x: Point) -> Array:
        """The longer distance to a next value, for each ordered variable; 0 if it is continuous."""
        grain = np.zeros(len(self._axes))
        for k in np.flatnonzero(self.discrete):
            variable, value = self.problem.variables[self.ordered[k]], x[self.ordered[k]]
            forward = self._axes[k].forward
            grain[k] = max(
                abs(forward(variable.beside(value, s)) - forward(value)) for s in (-1, 1)
            )
        return grain

    def other_choices(self, x: Point) -> list[Point]:
        """The points that differ from `x` in one choice."""
        return [(*x[:i], float(k), *x[i + 1 :]) for i, k in self._choices if x[i] != k]

    def neighbours(self, x: Point) -> list[Point]:
        """The points one value away in one discrete variable."""
        axes = np.flatnonzero(self.discrete).tolist()
        moved = [self.along(x, axis, sign * 1e-12) for axis in axes for sign in (-1, 1)]
        return [other for other in moved if other != x] + self.other_choices(x)

    def stencil(self, x: Point, step: float, signs: Array | None = None) -> list[Point]:
        """A step in each variable, away from the nearer bound unless `signs` says which way."""
        u = self.encode([x])[0, : len(self._axes)]
        if signs is None:
            signs = np.where(u - self.low <= self.high - u, 1.0, -1.0)
        room = np.where(signs > 0, self.high - u, u - self.low)
        signs = np.where(room < step / 4, -signs, signs)
        moved = [self.along(x, axis, sign * step) for axis, sign in enumerate(signs.tolist())]
        return [other for other in moved if other != x] + self.other_choices(x)
