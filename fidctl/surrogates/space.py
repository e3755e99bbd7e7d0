"""Coordinates in which every variable's range is about 1 and steps are comparable."""

import math
from collections.abc import Iterable

import numpy as np

from fidctl import limits
from fidctl.method.arrays import Array
from fidctl.method.problem import Point, Problem, Variable
from fidctl.surrogates import constants as c

_BELOW_THE_BOUND = 0.25  # as a share of it


class _Axis:
    """One ordered variable.

    A size, which must be positive, moves by ratios: in logarithms the products and powers of
    engineering formulas are linear. Where the bounds are absent or far wider than the start, the
    inverse hyperbolic sine makes steps grow with the value, on both sides of 0.
    """

    def __init__(self, variable: Variable, start: float) -> None:
        low, high = np.clip(variable.bounds, -limits.MAGNITUDE, limits.MAGNITUDE).tolist()
        size = max(2 * abs(start), 10 * variable.grain)
        # A lower bound far below the start only says that the variable is positive.
        self._logarithmic = variable.scale == "log" or (not variable.scale and low > 1e-4 * size)
        wide = high - low > 3e3 * (size or 100.0)
        self._knee = (size or 1.0) if wide and not self._logarithmic else None
        self._unit = 1.0
        # A built part may lie below the bounds, even below 0. There the logarithm goes on straight.
        self._least = low * _BELOW_THE_BOUND if variable.scatter else 0.0
        span = self.forward(high) - self.forward(low)
        self._unit = min(span, c.LOG_UNIT) if self._logarithmic or self._knee else span
        self.low, self.high = self.forward(low), self.forward(high)

    def forward(self, x: float) -> float:
        if self._logarithmic and self._least and x < self._least:
            return float(self.forward_many(np.array(x)))
        if self._logarithmic:
            return math.log(max(x, 1e-300)) / self._unit
        return (math.asinh(x / self._knee) if self._knee else x) / self._unit

    def forward_many(self, x: Array) -> Array:
        if not self._logarithmic:
            return np.asarray((np.arcsinh(x / self._knee) if self._knee else x) / self._unit)
        least = self._least or 1e-300
        straight = np.minimum(x / least - 1, 0.0) if self._least else 0.0
        return np.asarray((np.log(np.maximum(x, least)) + straight) / self._unit)

    def backward_many(self, u: Array) -> Array:
        z = u * self._unit
        if self._logarithmic:
            return np.exp(z)
        return np.sinh(z) * self._knee if self._knee else z

    def backward(self, u: float) -> float:
        z = u * self._unit
        if self._logarithmic:
            return math.exp(z)
        return math.sinh(z) * self._knee if self._knee else z


class Space:
    """An ordered variable is one coordinate. An unordered one has a coordinate for each choice."""

    def __init__(self, problem: Problem, start: Point) -> None:
        self.problem, variables = problem, problem.variables
        free = [i for i, variable in enumerate(variables) if not variable.fixed]
        self.ordered = [i for i in free if not variables[i].choices]
        self._axes = [_Axis(variables[i], start[i]) for i in self.ordered]
        self._choices = [(i, k) for i in free for k in range(len(variables[i].choices))]
        self.size, self.dimension = len(free), len(self._axes) + len(self._choices)
        self.low = np.array([axis.low for axis in self._axes])
        self.high = np.array([axis.high for axis in self._axes])
        self.discrete = np.array([variables[i].discrete for i in self.ordered], bool)

    def encode(self, points: Iterable[Point]) -> Array:
        """(points, dimension). The ordered variables come first."""
        pairs = list(zip(self.ordered, self._axes, strict=True))
        rows = [
            [axis.forward(x[i]) for i, axis in pairs]
            + [c.CHOICE_DISTANCE if x[i] == k else 0.0 for i, k in self._choices]
            for x in points
        ]
        return np.array(rows).reshape(len(rows), self.dimension)

    def encode_many(self, x: Array) -> Array:
        """The same for rows of values, which is quicker where there are thousands."""
        columns = [a.forward_many(x[:, i]) for i, a in zip(self.ordered, self._axes, strict=True)]
        columns += [c.CHOICE_DISTANCE * (x[:, i] == k) for i, k in self._choices]
        return np.array(columns).reshape(self.dimension, len(x)).T

    def relaxed_many(self, u: Array, like: Point) -> Array:
        """Rows of values, not rounded. What has no ordered coordinate is as in `like`."""
        x = np.tile(like, (len(u), 1)).astype(float)
        for k, (i, axis) in enumerate(zip(self.ordered, self._axes, strict=True)):
            x[:, i] = axis.backward_many(u[:, k])
        return x

    def shows(self, x: Point) -> bool:
        """Whether its fixed variables, which have no coordinates, have today's values.

        They may not in a built part, or in a call from before an edit.
        """
        pairs = zip(self.problem.variables, x, strict=True)
        return all(value == variable.bounds[0] for variable, value in pairs if variable.fixed)

    def relaxed(self, u: Array, like: Point) -> Point:
        """The point at `u`, not rounded. Choices, and what has not moved, are those of `like`."""
        x = list(like)
        for i, axis, value in zip(self.ordered, self._axes, u.tolist(), strict=False):
            if abs(value - axis.forward(like[i])) > 1e-14:
                x[i] = axis.backward(min(max(value, axis.low - 1), axis.high + 1))
        return tuple(x)

    def decode(self, u: Array, like: Point) -> Point:
        """The nearest point that the variables can take."""
        each = zip(self.problem.variables, self.relaxed(u, like), like, strict=True)
        return tuple(old if new == old else v.snap(float(f"{new:.13g}")) for v, new, old in each)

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
        for k in np.flatnonzero(self.discrete).tolist():
            i, forward = self.ordered[k], self._axes[k].forward
            beside = (self.problem.variables[i].beside(x[i], sign) for sign in (-1, 1))
            grain[k] = max(abs(forward(value) - forward(x[i])) for value in beside)
        return grain

    def magnitudes(self, x: Point) -> Array:
        """The length of each ordered variable's value, or of its start if that is larger.

        It is infinite where both are 0, which tells nothing of its size.
        """
        found = []
        for i, axis in zip(self.ordered, self._axes, strict=True):
            size = max(abs(x[i]), abs(self.problem.variables[i].start or 0.0))
            found.append(axis.forward(2 * size) - axis.forward(size) if size else np.inf)
        return np.array(found)

    def alike(self, x: Point, y: Point) -> bool:
        """Whether they agree in every discrete variable."""
        return all(
            a == b for v, a, b in zip(self.problem.variables, x, y, strict=True) if v.discrete
        )

    def other_choices(self, x: Point) -> list[Point]:
        """The points that differ from `x` in one choice."""
        return [(*x[:i], float(k), *x[i + 1 :]) for i, k in self._choices if x[i] != k]

    def neighbours(self, x: Point) -> list[Point]:
        """The points one value away in one discrete variable."""
        axes = np.flatnonzero(self.discrete).tolist()
        moved = [self.along(x, axis, sign * 1e-12) for axis in axes for sign in (-1, 1)]
        return [other for other in moved if other != x] + self.other_choices(x)

    def scattered(self, x: Point, count: int, rng: np.random.Generator) -> list[Point]:
        """Anywhere in the box, or within two units of `x` where that is wider."""
        u = self.encode([x])[0, : len(self._axes)]
        low, high = np.maximum(self.low, u - 2), np.minimum(self.high, u + 2)
        counts = [len(variable.choices) for variable in self.problem.variables]
        likes = (
            tuple(float(rng.integers(k)) if k else v for k, v in zip(counts, x, strict=True))
            for _ in range(count)
        )
        return [self.decode(rng.uniform(low, high), like) for like in likes]
