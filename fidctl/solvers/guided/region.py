"""The trust region: a box around the best point, with a radius for each variable."""

import numpy as np

from fidctl.method.problem import Point, Problem
from fidctl.method.sampling import width
from fidctl.solvers.guided.regression import Array

FIRST_RADIUS = 0.25
LARGEST_RADIUS = 0.7


class Region:
    """Moves `u` and radii are in units of `scale`, over the variables that are not fixed.

    A variable that must be positive is a size, and moves by ratios: its coordinate is its
    logarithm, in which the products and powers of engineering formulas are linear.
    """

    def __init__(self, problem: Problem, centre: Point) -> None:
        self._problem = problem
        self._free = [i for i, variable in enumerate(problem.variables) if not variable.fixed]
        variables = [problem.variables[i] for i in self._free]
        low, high = np.array([v.bounds for v in variables]).T
        self._by_ratio = low > 0
        self._low, self._high = self._coordinates(low), self._coordinates(high)
        self._steps = np.array([v.grain for v in variables])
        self._widths = np.array([width(problem.variables[i], centre[i]) for i in self._free])
        self.radius = np.full(len(variables), FIRST_RADIUS)
        self.recentre(centre)

    def _coordinates(self, x: Array) -> Array:
        return np.where(self._by_ratio, np.log(np.where(self._by_ratio, x, 1.0)), x)

    def recentre(self, centre: Point) -> None:
        self.centre = centre
        x = np.array(centre)[self._free]
        self._z = self._coordinates(x)
        self._grain = self._coordinates(x + self._steps) - self._z
        natural = np.where(self._by_ratio, 1.0, np.maximum(abs(x), 0.25 * self._widths))
        self.scale = np.maximum(np.minimum(natural, self._high - self._low), self._grain)

    @property
    def size(self) -> int:
        return len(self._free)

    def point(self, u: Array) -> Point:
        x, z = np.array(self.centre), self._z + u * self.scale
        moved = np.where(self._by_ratio, np.exp(np.where(self._by_ratio, z, 0.0)), z)
        x[self._free] = np.where(np.abs(u) < 1e-12, x[self._free], np.clip(moved, -1e15, 1e15))
        return self._problem.snap(x.tolist())

    def moves(self, points: list[Point]) -> Array:
        """(points, n)"""
        return (self._coordinates(np.array(points)[:, self._free]) - self._z) / self.scale

    def box(self) -> tuple[Array, Array]:
        """Bounds on a combined move. A discrete variable stays unless its radius spans a step."""
        radius = np.where(self.radius * self.scale < self._grain, 0.0, self.radius)
        return (
            np.maximum(-radius, (self._low - self._z) / self.scale),
            np.minimum(radius, (self._high - self._z) / self.scale),
        )

    def axis_move(self, i: int, length: float) -> Array:
        """A move of one variable; a discrete one goes at least one step."""
        u = np.zeros(self.size)
        u[i] = np.sign(length) * max(abs(length), self._grain[i] / self.scale[i])
        return u

    def after_success(self, u: Array) -> None:
        pressed = np.abs(u) > 0.6 * self.radius
        wider = np.maximum(np.where(pressed, 1.5, 1.0) * self.radius, np.abs(u))
        self.radius = np.minimum(wider, LARGEST_RADIUS)

    def after_failure(self, u: Array, blame: Array) -> None:
        """Shrink the variables that moved, most of all those to `blame` (from 0 to 1).

        Gently: the models' own uncertainty shortens the next move, and a small region starves
        them of information.
        """
        used = np.minimum(np.abs(u) / self.radius, 1.0)
        self.radius = self.radius * (1 - 0.01 * used - 0.03 * blame)
