"""Maintenance intervals for a fleet of ageing equipment, by a Monte Carlo run that streams.

Each draw is a decade of one station. A part is renewed when it fails or reaches its interval,
whichever comes first; lifetimes are Weibull. The fidelity is the share of the draws, and so is the
cost. The draws are the same for every design.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from fidctl.method.arrays import Array

PARTS = {  # Weibull scale in months and shape, price of a renewal, hours lost by a failure
    "pump": (40.0, 2.5, 4.0, 30.0),
    "valve": (70.0, 2.0, 1.5, 12.0),
    "breaker": (90.0, 3.5, 6.0, 60.0),
    "cooler": (55.0, 3.0, 3.0, 20.0),
    "seal": (25.0, 2.2, 1.0, 8.0),
    "bearing": (48.0, 4.0, 5.0, 90.0),
}
VARIABLES = [(name, 6, 90, 9) for name in PARTS]  # months between renewals
OUTPUTS = {
    "upkeep": "objective",
    "outage": "constraint",
    "bad_decades": "constraint",
    "work": "cost",
}
FIDELITIES = (0.02, 0.05, 0.15, 0.4, 1)
STREAM = True

DRAWS, MONTHS, RENEWALS = 1000, 120.0, 32
MOST_HOURS, BAD_HOURS, MOST_EXCESS = 75.0, 120.0, 9.0


@cache
def _lifetimes() -> Array:
    scale, shape = np.array([part[:2] for part in PARTS.values()]).T
    uniform = np.random.RandomState(7).random_sample((DRAWS, RENEWALS, len(PARTS)))
    return scale * (-np.log1p(-uniform)) ** (1 / shape)


def simulate(x: Array, fidelity: float) -> Iterator[tuple[float, list[float]]]:
    price, hours = np.array([part[2:] for part in PARTS.values()]).T
    totals, done = np.zeros(3), 0
    for level in (*(f for f in FIDELITIES if f < fidelity), fidelity):
        lifetimes = _lifetimes()[done : max(round(level * DRAWS), 1)]
        done += len(lifetimes)
        lasted = np.minimum(lifetimes, x)
        # A cycle that the decade cuts short counts for the share of it that is inside.
        inside = np.clip((MONTHS - lasted.cumsum(axis=1)) / lasted + 1, 0, 1)
        lost = (inside * (lifetimes < x)).sum(axis=1) @ hours
        upkeep = inside.sum(axis=1) @ price
        totals += upkeep.sum(), lost.sum(), np.maximum(lost - BAD_HOURS, 0).sum()
        spent, outage, excess = totals / done
        yield level, [spent, outage / MOST_HOURS - 1, excess / MOST_EXCESS - 1, done / DRAWS]


def simulate_restarted(x: Array, fidelity: float) -> list[float]:
    """The same simulator for a controller that starts it anew at each fidelity."""
    return list(simulate(x, fidelity))[-1][1]
