"""Place eight wind turbines in a round lease for the most energy, by FLORIS. It has many optima.

The fidelity is the number of wind directions and speeds.
"""

from functools import cache
from itertools import product

import numpy as np
from floris import FlorisModel, WindRose
from scipy.spatial.distance import pdist, squareform

from fidctl.method.arrays import Array

_SITES = [site for site in product((-430, 0, 430), repeat=2) if any(site)]
VARIABLES = [  # metres
    (f"{axis}_{k}", -700, 700, start)
    for k, site in enumerate(_SITES)
    for axis, start in zip(("east", "north"), site, strict=True)
]
OUTPUTS = {
    "minus_energy": "objective",
    **{f"{limit}_{k}": "constraint" for limit in ("lease", "spacing") for k in range(len(_SITES))},
    "work": "cost",
}
COSTS = {0.1: 0.19, 0.4: 0.31, 1: 1.0}
FIDELITIES = tuple(COSTS)
BINS = {0.1: (12, 1), 0.4: (36, 2), 1: (72, 5)}  # directions, speeds

LEASE_RADIUS, LEAST_SPACING = 700.0, 378.0


@cache
def _model(fidelity: float) -> FlorisModel:
    directions, speeds = BINS[fidelity]
    degrees = np.arange(directions) * 360 / directions
    speed = 4 + 10 * (np.arange(speeds) + 0.5) / speeds
    prevailing, second = (np.cos(np.radians(degrees - mode)) for mode in (250, 40))
    by_direction = np.exp(1.2 * prevailing) + 0.5 * np.exp(2 * second)
    frequency = np.outer(by_direction, speed * np.exp(-((speed / 9) ** 2)))
    model = FlorisModel("defaults")
    rose = WindRose(degrees, speed, ti_table=0.06, freq_table=frequency / frequency.sum())
    model.set(wind_data=rose)
    return model


def simulate(x: Array, fidelity: float) -> list[float]:
    sites, model = x.reshape(-1, 2), _model(fidelity)
    model.set(layout_x=sites[:, 0], layout_y=sites[:, 1])
    model.run()
    nearest = np.sort(squareform(pdist(sites)), axis=1)[:, 1]
    return [
        -model.get_farm_AEP() / 1e9,  # GWh a year
        *(np.hypot(*sites.T) / LEASE_RADIUS - 1),
        *(1 - nearest / LEAST_SPACING),
        COSTS[fidelity],
    ]
