"""Known constraints that are linear in whole numbers, which no rounding is likely to keep."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.surrogates.space import Space

_TRIALS = 8  # random points, at which the formulas must be as their slopes foretell
_TOLERANCE = 1e-9  # of a formula's size
_LARGEST = 1e9  # of a bound, beyond which the solver's own tolerances would decide
_OPTIONS = {"node_limit": 200, "mip_rel_gap": 0.2}  # near is enough; a time limit would not repeat


class LinearRules:
    """`slopes @ x` must lie between `lower` and `upper`. Use `of` to make one."""

    def __init__(self, space: Space, slopes: Array, lower: Array, upper: Array) -> None:
        self.slopes = slopes  # (formulas, ordered variables), in the variables' own units
        self._space = space
        self._variables = [space.problem.variables[i] for i in space.ordered]
        self._bounds = np.array([variable.bounds for variable in self._variables]).T
        count = len(self._variables)
        self._rules = LinearConstraint(np.pad(slopes, ((0, 0), (0, count))), lower, upper)

    @classmethod
    def of(
        cls, space: Space, values: Callable[[Point], Array], start: Point, limits: Array
    ) -> "LinearRules | None":
        """None unless the formulas are linear, and each discrete variable is an integer."""
        variables = [space.problem.variables[i] for i in space.ordered]
        is_plain = all(v.grain == 1 and not v.values for v in variables if v.discrete)
        is_bounded = all(max(map(abs, v.bounds)) < _LARGEST for v in variables)
        has_choices = space.dimension > len(variables)
        if has_choices or not (space.discrete.any() and is_plain and is_bounded):
            return None
        here, origin = values(start), np.array(start)[space.ordered]
        moved = [values((*start[:i], start[i] + 1, *start[i + 1 :])) for i in space.ordered]
        slopes = (np.array(moved) - here).T
        size = abs(here) + abs(slopes) @ np.ptp([v.bounds for v in variables], axis=1)
        for x in space.scattered(start, _TRIALS, np.random.default_rng(0)):
            foretold = here + slopes @ (np.array(x)[space.ordered] - origin)
            if not (abs(values(x) - foretold) <= _TOLERANCE * size).all():
                return None
        lower, upper = limits - (here - slopes @ origin)
        return cls(space, slopes, lower, upper)

    def nearest(self, x: Point) -> Point | None:
        """By the sum of the moves, each as a share of its range. None if there is none."""
        wanted = np.array(x)[self._space.ordered]
        low, high = self._bounds
        identity, zeros = np.eye(len(wanted)), np.zeros(len(wanted))
        distances = LinearConstraint(
            np.block([[identity, identity], [-identity, identity]]), np.r_[wanted, -wanted]
        )
        found = milp(
            np.r_[zeros, 1 / (high - low)],
            constraints=[self._rules, distances],
            integrality=np.r_[self._space.discrete, zeros],
            bounds=Bounds(np.r_[low, zeros], np.r_[high, high - low]),
            options=_OPTIONS,
        )
        if found.x is None:
            return None
        moved = list(x)
        for i, variable, value in zip(self._space.ordered, self._variables, found.x, strict=False):
            moved[i] = variable.snap(float(value))
        return tuple(moved)
