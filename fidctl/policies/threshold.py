"""How high a cheap output must read before a winner is unlikely to have produced it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from fidctl.method.arrays import Array

# The truth is seen mostly at points that were not stopped, whose errors understate the spread.
SELECTION = 2.0


@dataclass(frozen=True)
class Threshold:
    """A fit of `cheap = centre + slope * (true - limit) + noise` for one output at one fidelity.

    The limit is 0 for a constraint and the incumbent for the objective. A winner has
    `true <= limit`, so with a slope that is not negative its chance of reading above the upper
    prediction bound at the limit is at most the risk. That is the error that hurts. A cheap output
    that says the same whatever the design never exceeds its own bound, and so stops nothing.
    """

    limit: float
    centre: float
    spread: float  # standard error of a prediction at the limit; 0 for an exact output
    freedom: float
    highest_winner: float  # no threshold may stop a winner that was seen

    @property
    def exact(self) -> bool:
        return self.freedom == math.inf

    def at(self, risk: float) -> float:
        if self.exact:
            return self.centre
        if risk <= 0:
            return math.inf
        bound = self.centre + float(stdtrit(self.freedom, 1 - min(risk, 0.5))) * self.spread
        return max(bound, self.highest_winner) + 1e-9 * abs(bound)


def agree(cheap: Array, true: Array) -> bool:
    return bool((np.abs(cheap - true) <= 1e-9 * np.abs(true)).all())


def fit_threshold(cheap: Array, true: Array, weights: Array, limit: float) -> Threshold | None:
    """All arrays are (points,). None while there is too little evidence."""
    if len(true) < 2 or np.ptp(true) == 0:
        return None
    if agree(cheap, true):
        return Threshold(limit, limit, 0.0, math.inf, -math.inf)
    gap = true - limit
    # Without points on both sides of the limit, the bound there would be an extrapolation.
    if len(true) < 4 or (gap > 0).sum() < 2 or (gap > 0).all():
        return None
    # Points far from the limit say little about the error near it, and include wild outliers.
    reach = float(np.median(np.abs(gap[gap != 0])))
    weights = weights / (1 + (gap / reach) ** 2) ** 2
    weights = weights / weights.sum()
    count = 1 / float(weights @ weights)
    if count < 3:
        return None
    mean_gap, mean_cheap = float(weights @ gap), float(weights @ cheap)
    variance = float(weights @ (gap - mean_gap) ** 2)
    slope = float(weights @ ((gap - mean_gap) * (cheap - mean_cheap))) / max(variance, 1e-300)
    if slope <= 0 or np.ptp(cheap) == 0:
        return None
    residuals = cheap - mean_cheap - slope * (gap - mean_gap)
    noise = float(weights @ residuals**2) * count / (count - 2)
    spread = SELECTION * math.sqrt(noise * (1 + (1 + mean_gap**2 / variance) / count))
    highest = float(cheap[gap <= 0].max())
    return Threshold(limit, mean_cheap - slope * mean_gap, spread, count - 2, highest)
