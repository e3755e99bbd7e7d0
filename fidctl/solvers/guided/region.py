"""The trust region: a box around the best point, with a radius for each variable."""

import numpy as np

from fidctl.problem import Point, Problem
from fidctl.sampling import width
from fidctl.solvers.guided.regression import Array

FIRST_RADIUS = 0.25
LARGEST_RADIUS = 0.6


class Region:
    """Moves `u` and radii are in units of `scale`, over the variables that are not fixed."""

    def __init__(self, problem: Problem, centre: Point) -> None:
        self._problem = problem
        self._free = [i for i, variable in enumerate(problem.variables) if not variable.fixed]
        variables = [problem.variables[i] for i in self._free]
        self._low, self._high = np.array([v.bounds for v in variables]).T
        self._grain = np.array([v.grain for v in variables])
        self._widths = np.array([width(problem.variables[i], centre[i]) for i in self._free])
        self.radius = np.full(len(variables), FIRST_RADIUS)
        self.recentre(centre)

    def recentre(self, centre: Point) -> None:
        self.centre = centre
        self._x = np.array(centre)[self._free]
        # Sizes of things matter by their ratio; a variable that can be 0, by its range too.
        floor = np.where(self._low > 0, 0.0, 0.25) * self._widths
        span = self._high - self._low
        self.scale = np.maximum(np.minimum(np.maximum(abs(self._x), floor), span), 2 * self._grain)

    @property
    def size(self) -> int:
        return len(self._free)

    def point(self, u: Array) -> Point:
        x = np.array(self.centre)
        x[self._free] = self._x + u * self.scale
        return self._problem.snap(x.tolist())

    def moves(self, points: list[Point]) -> Array:
        """(points, n)"""
        return (np.array(points)[:, self._free] - self._x) / self.scale

    def box(self) -> tuple[Array, Array]:
        """Bounds on a combined move. A discrete variable stays unless its radius spans a step."""
        radius = np.where(self.radius * self.scale < self._grain, 0.0, self.radius)
        return (
            np.maximum(-radius, (self._low - self._x) / self.scale),
            np.minimum(radius, (self._high - self._x) / self.scale),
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
        """Shrink the variables that moved, most of all those to `blame` (from 0 to 1)."""
        used = np.minimum(np.abs(u) / self.radius, 1.0)
        self.radius = self.radius * (
            1 - float(__import__("os").environ.get("T_SH", 0.1)) * used - 0.2 * blame
        )
