"""Bold moves along single variables, which find slack and show plainly what caused a loss."""

import numpy as np

from fidctl.solvers.guided.region import LARGEST_RADIUS, Region
from fidctl.solvers.guided.regression import Array

FIRST_STEP = 0.35
FIRST_CHANCE = 0.5


class Axes:
    """For each variable, a step in its scale and the chance that taking it downhill is feasible."""

    def __init__(self, size: int) -> None:
        self._step = np.full(size, FIRST_STEP)
        self._chance = np.full(size, FIRST_CHANCE)

    def moves(self, region: Region, slope: Array, count: int) -> list[Array]:
        """The `count` most promising single moves, and the best group of moves that just worked."""
        singles = np.array(
            [region.axis_move(i, -np.sign(slope[i]) * self._step[i]) for i in range(region.size)]
        )
        singles = region.moves([region.point(u) for u in singles])
        gains = -singles @ slope
        order = [i for i in np.argsort(-gains * self._chance, kind="stable") if gains[i] > 0]
        group: list[int] = []
        for i in order:
            worth = gains[group].sum() * self._chance[group].prod()
            larger = [*group, i]
            if (
                self._chance[i] > FIRST_CHANCE
                and gains[larger].sum() * self._chance[larger].prod() > worth
            ):
                group = larger
        return [*singles[order[:count]], *([singles[group].sum(axis=0)] if group[1:] else [])]

    def chance(self, u: Array) -> float:
        return float(self._chance[u != 0].prod())

    def learn(self, u: Array, won: bool) -> None:
        moved = u != 0
        if won:
            self._step[moved] = np.minimum(1.5 * self._step[moved], LARGEST_RADIUS)
            self._chance[moved] = (self._chance[moved] + 1) / 2 * 0.9
        elif moved.sum() > 1:
            self._chance[moved] = FIRST_CHANCE
        else:
            # A discrete variable cannot take a smaller step, so only its chance can fall.
            repeats = np.abs(u) > 1.01 * self._step
            self._step[moved] *= 0.4
            self._chance[moved] *= np.where(repeats, 0.05, 0.6)[moved]

    def blocked(self, u: Array) -> None:
        """A look ruled the move out."""
        self._step[u != 0] *= 0.7 if (u != 0).sum() == 1 else 1.0
