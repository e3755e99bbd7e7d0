"""Bold moves of one variable, as in coordinate search.

A constraint that only shows its sign gives no slope. Such moves find its slack, and when one fails
it is plain which variable did it. Each variable has its own step, and its own chance of success.
"""

import numpy as np

from fidctl.method.arrays import Array
from fidctl.method.problem import Point
from fidctl.solvers.guided import constants as c
from fidctl.solvers.guided.space import Space
from fidctl.solvers.guided.state import State


class Axes:
    def __init__(self, space: Space, state: State) -> None:
        self._space, self._state = space, state
        if not state.axis_steps:
            state.axis_steps = [c.AXIS_STEP] * len(space.ordered)
            state.axis_chances = [c.AXIS_CHANCE] * len(space.ordered)

    def singles(self, slope: Array) -> list[Point]:
        """A move of each variable, downhill."""
        centre, steps = self._state.centre, self._state.axis_steps
        return [self._space.along(centre, k, -np.sign(slope[k]) * s) for k, s in enumerate(steps)]

    def group(self, singles: list[Point], gains: Array) -> list[Point]:
        """The moves that have just worked, taken together, while that raises the expected gain."""
        chances, x = np.array(self._state.axis_chances), list(self._state.centre)
        members: list[int] = []
        for k in np.argsort(-gains * chances, kind="stable").tolist():
            before, after = (gains[m].sum() * chances[m].prod() for m in (members, [*members, k]))
            if gains[k] > 0 and chances[k] > c.AXIS_CHANCE and after > before:
                members.append(k)
                x[self._space.ordered[k]] = singles[k][self._space.ordered[k]]
        return [tuple(x)] if len(members) > 1 else []

    def _moved(self, x: Point, origin: Point) -> list[int]:
        return [k for k, i in enumerate(self._space.ordered) if x[i] != origin[i]]

    def chance(self, x: Point, origin: Point) -> float:
        return float(np.prod([self._state.axis_chances[k] for k in self._moved(x, origin)]))

    def learn(self, x: Point, origin: Point, won: bool) -> None:
        steps, chances, moved = (
            self._state.axis_steps,
            self._state.axis_chances,
            self._moved(x, origin),
        )
        lengths = np.abs(np.diff(self._space.encode([x, origin]), axis=0))[0]
        for k in moved:
            if won:
                steps[k] = min(c.AXIS_GROWTH * steps[k], c.LONGEST_AXIS_STEP)
                chances[k] = c.BEST_AXIS_CHANCE * (chances[k] + 1) / 2
            elif len(moved) > 1:
                chances[k] = c.AXIS_CHANCE
            else:
                # A discrete variable cannot take a shorter step, so only its chance can fall.
                repeats = self._space.discrete[k] and lengths[k] > 1.01 * steps[k]
                steps[k] *= c.AXIS_SHRINK
                chances[k] *= c.AXIS_SETBACK[bool(repeats)]

    def blocked(self, x: Point, origin: Point) -> None:
        """A cheap call ruled the move out."""
        if len(moved := self._moved(x, origin)) == 1:
            self._state.axis_steps[moved[0]] *= c.AXIS_BLOCKED
