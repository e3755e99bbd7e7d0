"""The points that the known constraints allow. Those are formulas, so they cost no call."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.optimize import minimize

from fidctl.method import expressions
from fidctl.method.arrays import Array, Indices, Mask
from fidctl.method.problem import Point, Problem
from fidctl.surrogates.constants import TINY
from fidctl.surrogates.linear import LinearRules
from fidctl.surrogates.space import Space

_DIFFERENCE = 1e-7  # the step that gives a formula's slopes
_JUMP = 1e-4  # of a formula's size: a larger change over that step may be a jump
_LONGER = 10  # times that step. A change that does not at least double over it is one
_DEPENDENT = 1e-5  # of a formula's slope: with less of it left, the equalities decide its value


class Domain(Space):
    def __init__(self, problem: Problem, start: Point) -> None:
        super().__init__(problem, start)
        self._order = expressions.needing_no_call(problem)
        self.known = [j for j in self._order if problem.outputs[j].is_limited]
        limited = [problem.outputs[j] for j in self.known]
        self._lower, self._upper = np.array([(o.lower, o.upper) for o in limited]).reshape(-1, 2).T
        limits = np.array([self._lower, self._upper])
        self._linear = LinearRules.of(self, self.values, start, limits) if limited else None
        self._last_key: tuple[bytes, Point] | None = None
        self._size = np.zeros(len(limited))  # of each formula's change across the box
        if limited:
            slopes = np.linalg.norm(self._slopes(self.encode([start])[0], start), axis=1)
            self._size = np.where(slopes > 0, slopes, 1.0)
            self._last_key = None  # a jump is judged by that size
        self._equal = self._upper - self._lower < 1e-4 * self._size

    def values(self, x: Point) -> Array:
        problem, variables = self.problem, self.problem.variables
        named: dict[str, Any] = {
            v.name: v.choices[int(value)] if v.choices else value
            for v, value in zip(variables, x, strict=True)
        }
        for output in (problem.outputs[j] for j in self._order):
            named[output.name] = expressions.value_of(output, x, named)
        return np.array([named[problem.outputs[j].name] for j in self.known], dtype=float)

    def _changes(self, u: Array, like: Point, length: float) -> tuple[Array, Array]:
        """(formulas, ordered variables), over steps that stay within the bounds; and the steps."""
        u = u[: len(self.ordered)]
        steps = np.where(u < self.high - _DIFFERENCE, 1, -1) * length
        here = self.relaxed(u, like)
        if self._linear:
            moves = np.subtract(self.relaxed(u + steps, here), here)[self.ordered]
            return self._linear.slopes * moves, steps
        moved = [self.values(self.relaxed(u + move, here)) for move in np.diag(steps)]
        return (np.reshape(moved, (len(u), len(self.known))) - self.values(here)).T, steps

    def _slopes_and_jumps(self, u: Array, like: Point) -> tuple[Array, Array]:
        """(formulas, ordered variables). A count of the variables above 0 has jumps alone."""
        key = u.tobytes(), like
        if key != self._last_key:  # several questions are asked of one point in a row
            self._last_key, self._last_slopes = key, self._measured(u, like)
        return self._last_slopes

    def _measured(self, u: Array, like: Point) -> tuple[Array, Array]:
        changes, steps = self._changes(u, like, _DIFFERENCE)
        is_jump = abs(changes) > _JUMP * self._size[:, None]
        if is_jump.any():
            is_jump &= abs(self._changes(u, like, _LONGER * _DIFFERENCE)[0]) < 2 * abs(changes)
        slopes = np.nan_to_num(np.where(is_jump, 0.0, changes) / steps, posinf=0, neginf=0)
        return slopes, np.where(is_jump, changes, 0.0)

    def _slopes(self, u: Array, like: Point) -> Array:
        return self._slopes_and_jumps(u, like)[0]

    def held(self, x: Point) -> Mask:
        """The continuous variables that no short move leaves within the formulas' limits."""
        if not self.known:
            return np.zeros(len(self.ordered), bool)
        jumps = self._slopes_and_jumps(self.encode([x])[0], x)[1]
        after = self.values(x)[:, None] + jumps
        breaks = (after > self._upper[:, None]) | (after < self._lower[:, None])
        return ((breaks & (jumps != 0)).any(axis=0) | self._are_isolated(x)) & ~self.discrete

    def _are_isolated(self, x: Point) -> Mask:
        """The variables at a value that a formula allows apart, as `x * (2 - x) <= 0` does 0."""
        u = self.encode([x])[0, : len(self.ordered)]
        depends = self._slopes(u, x) != 0
        values = self.values(x)
        room = np.minimum(self._upper - values, values - self._lower) / self._size
        is_tight = (depends.sum(axis=1) == 1) & ~self._equal & (room >= 0) & (room < _DIFFERENCE)
        found = np.zeros(len(u), bool)
        for j, axis in np.argwhere(depends & is_tight[:, None]).tolist():
            step = _JUMP * (np.arange(len(u)) == axis)
            moved = [
                v for v in (u - step, u + step) if self.low[axis] <= v[axis] <= self.high[axis]
            ]
            found[axis] |= all(self._excesses(self.relaxed(v, x))[j] for v in moved)
        return found

    def _are_flat(self, x: Point) -> Mask:
        """The formulas that show no slope there, and so cannot guide SLSQP."""
        return np.count_nonzero(self._slopes(self.encode([x])[0], x), axis=1) == 0

    def equality_slopes(self, x: Point) -> Array:
        """Return the slopes of the equalities that do not follow from others."""
        return self._slopes(self.encode([x])[0], x)[self._independent(x)[0]]

    def _independent(self, x: Point) -> tuple[Indices, Mask]:
        """The equalities that say something new, and the formulas that those leave free to change.

        SLSQP fails on an equality that repeats others, and on a limit that an equality sits on.
        """
        slopes = self._slopes(self.encode([x])[0], x) * ~self.held(x)
        left = slopes / (np.linalg.norm(slopes, axis=1)[:, None] + TINY)
        chosen = []
        for j in np.flatnonzero(self._equal).tolist():
            if (length := np.linalg.norm(left[j])) > _DEPENDENT:
                chosen.append(j)
                left = left - np.outer(left @ left[j], left[j]) / length**2
        return np.array(chosen, int), np.linalg.norm(left, axis=1) > _DEPENDENT

    def keeps_inequalities(self, x: Point) -> bool:
        return not self._excesses(x)[~self._equal].any()

    def excess(self, x: Point) -> float:
        """Return by how much the point breaks the formulas. It is exactly 0 if it does not."""
        if not self.known:
            return 0.0
        return float(self._excesses(x).sum())

    def _excesses(self, x: Point) -> Array:
        values = self.values(x)
        beyond = np.maximum(values - self._upper, self._lower - values) / self._size
        return np.nan_to_num(np.maximum(beyond, 0), nan=1e6)

    def conditions(self, like: Point, extra: int = 0) -> list[dict[str, Any]]:
        """The formulas for SLSQP, whose vector is the ordered coordinates and `extra` more."""

        def condition(kind: str, rows: Indices, signs: Array, limits: Array) -> dict[str, Any]:
            scale, n = signs / self._size[rows], len(self.ordered)
            inside = 1e-9 if kind == "ineq" else 0.0  # so that rounding leaves the point within

            def value(v: Array) -> Array:
                found = scale * (self.values(self.relaxed(v[:n], like))[rows] - limits) - inside
                return np.nan_to_num(found, nan=-1.0)

            def slopes(v: Array) -> Array:
                return np.pad(scale[:, None] * self._slopes(v, like)[rows], ((0, 0), (0, extra)))

            return {"type": kind, "fun": value, "jac": slopes}

        if not self.known:
            return []
        equal, can_change = self._independent(like)
        sides = np.r_[self._lower, self._upper]
        open_ = np.flatnonzero(np.isfinite(sides) & np.tile(can_change, 2))
        signs = np.where(open_ < len(self.known), 1.0, -1.0)
        middles = (self._lower[equal] + self._upper[equal]) / 2
        kinds = (
            ("ineq", open_ % len(self.known), signs, sides[open_]),
            ("eq", equal, np.ones(len(equal)), middles),
        )
        return [condition(*kind) for kind in kinds if len(kind[1])]

    def nearest(self, x: Point) -> Point | None:
        """An allowed point near `x`, if one is found."""
        if not self.excess(x):
            return x
        if self._linear and (found := self._linear.nearest(x)):
            x = self._projected(found, self.discrete) if self.excess(found) else found
        if self.excess(x):
            x = self._switched_off(x)
        for pinned in (False, True)[: 1 + self.discrete.any()]:
            if self.excess(x) and not (self.discrete & pinned).all():
                x = self._projected(x, self.discrete & pinned)
        while excess := self.excess(x):  # what is left is for the discrete variables to mend
            x = min(self.neighbours(x), key=self.excess, default=x)
            if self.excess(x) and not self.discrete.all():
                x = self._projected(x, self.discrete)
            if self.excess(x) >= excess:
                return None
        return x

    def _switched_off(self, x: Point) -> Point:
        """Set to 0 the fewest and smallest variables that mend the formulas with no slope."""
        is_flat = self._are_flat(x)
        u = self.encode([x])[0]
        variables = self.problem.variables
        options = [
            (*x[:i], 0.0, *x[i + 1 :])
            for i in self.ordered
            if x[i] and not variables[i].discrete and variables[i].lower <= 0 <= variables[i].upper
        ]
        for option in sorted(options, key=lambda y: np.linalg.norm(self.encode([y])[0] - u)):
            if not (excess := self._excesses(x)[is_flat].sum()):
                break
            both = tuple(a if b else b for a, b in zip(x, option, strict=True))
            if self._excesses(both)[is_flat].sum() < excess:
                x = both
        return x

    def _projected(self, x: Point, pinned: Mask) -> Point:
        pinned = pinned | self.held(x)
        if pinned.all():
            return x
        u = self.encode([x])[0, : len(self.ordered)]
        found = minimize(
            lambda v: ((v - u) @ (v - u) / 2, v - u),
            u,
            jac=True,
            method="SLSQP",
            bounds=np.where(pinned, u, [self.low, self.high]).T,
            constraints=self.conditions(x),
            options={"maxiter": 50, "ftol": 1e-13},
        )
        return min(self.decode(np.nan_to_num(found.x), x), x, key=self.excess)

    def allowed(self, points: Iterable[Point]) -> list[Point]:
        """Each point moved to an allowed one; without repeats, and without those that cannot be."""
        return list(dict.fromkeys(filter(None, map(self.nearest, points))))

    def stencil(self, x: Point, steps: Array | float, continuous: bool = False) -> list[Point]:
        """A step in each variable, away from the nearer bound. Equalities leave fewer of them."""
        u, found, spanned = self.encode([x])[0], list[Point](), np.zeros((0, self.dimension))
        for axis in np.flatnonzero(~(self.discrete & continuous)).tolist():
            step = float(np.broadcast_to(steps, len(self.ordered))[axis])
            sign = 1 if u[axis] - self.low[axis] <= self.high[axis] - u[axis] else -1
            for other in (self.nearest(self.along(x, axis, s * step)) for s in (sign, -sign)):
                move = self.encode([other or x])[0] - u
                move -= spanned.T @ (spanned @ move)
                if other and np.linalg.norm(move) > step / 4:
                    spanned = np.vstack([spanned, move / np.linalg.norm(move)])
                    found = [*found, other]
                    break
        return found + self.allowed([] if continuous else self.other_choices(x))
