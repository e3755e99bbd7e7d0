"""Logarithms of an output, for those that are steep on one side (Snelson et al., 2004)."""

from dataclasses import dataclass

import numpy as np

from fidctl.method.arrays import Array
from fidctl.solvers.guided import constants as c


@dataclass(frozen=True)
class Warp:
    """A rising function: the logarithm of the distance from `pole`, or without one the identity."""

    pole: float | None = None
    side: float = 1.0  # 1 if the values lie above the pole

    def __call__(self, y: Array) -> Array:
        if self.pole is None:
            return y
        return self.side * np.log(np.maximum(self.side * (y - self.pole), 1e-300))

    def inverse(self, z: float) -> float:
        if self.pole is None:
            return z
        return self.pole + self.side * float(np.exp(min(self.side * z, 700)))

    def log_slopes(self, y: Array) -> float:
        return 0.0 if self.pole is None else -float(np.log(np.abs(y - self.pole)).sum())

    def covers(self, y: Array) -> bool:
        """Whether the values keep clear of the pole."""
        if self.pole is None:
            return True
        distance = self.side * (y - self.pole)
        return bool(
            distance.min() > c.POLE_DISTANCES[0] / 3 * (np.median(distance) - distance.min())
            and distance.min() > 0
        )


def warps_for(y: Array) -> list[Warp]:
    """The identity, and logarithms with poles at several distances from the values."""
    found = [Warp()]
    for side in (1.0, -1.0):
        edge = float((side * y).min())
        spread = float(np.median(side * y)) - edge or float(np.ptp(y))
        poles = [side * (edge - distance * spread) for distance in c.POLE_DISTANCES]
        found += [Warp(pole, side) for pole in (*poles, 0.0)]
    return [warp for warp in found if warp.covers(y)]
