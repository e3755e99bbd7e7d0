"""The cheapest layered furnace wall that stays cool through a firing. Cheap fidelities lie.

The fidelity is the share of the firing that is simulated. A wall only gets hotter, so a short
simulation always errs on the side of "feasible". The cost is the share of time steps taken.
"""

import numpy as np

from fidctl.method.arrays import Array

LAYERS = {  # conductivity W/m/K, heat capacity J/m3/K, price per mm, highest temperature in C
    "firebrick": (1.4, 2.1e6, 1.0, None),
    "light_brick": (0.35, 0.8e6, 1.5, 1050.0),
    "fibre": (0.12, 0.15e6, 3.2, 900.0),
    "silicate": (0.09, 0.25e6, 2.4, 700.0),
    "wool": (0.06, 0.1e6, 1.2, 400.0),
    "concrete": (1.1, 2.0e6, 0.3, 130.0),
}
VARIABLES = [(name, 5, 500, 300) for name in LAYERS]  # mm
OUTPUTS = {
    "price": "objective",
    **{f"{name}_heat": "constraint" for name in list(LAYERS)[1:]},
    "skin_heat": "constraint",
    "work": "cost",
}
FIDELITIES = (0.03, 0.15, 0.4, 1)

STEPS, HOURS, CELLS = 200, 36.0, 4
FIRE, AIR, FILM, HOTTEST_SKIN = 1200.0, 20.0, 10.0, 60.0


def simulate(x: Array, fidelity: float) -> list[float]:
    conductivity, capacity, price = np.array([layer[:3] for layer in LAYERS.values()]).T
    size = np.repeat(x / 1e3 / CELLS, CELLS)
    half = size / np.repeat(conductivity, CELLS) / 2
    links = 1 / np.concatenate([half[:1], half[:-1] + half[1:], half[-1:] + 1 / FILM])
    storage = size * np.repeat(capacity, CELLS) / (HOURS * 3600 / STEPS)
    matrix = np.diag(storage + links[:-1] + links[1:])
    implicit = np.linalg.inv(matrix - np.diag(links[1:-1], 1) - np.diag(links[1:-1], -1))
    source, rise = np.zeros(len(size)), np.zeros(len(size))
    source[0] = links[0] * (FIRE - AIR)
    steps = max(round(STEPS * fidelity), 1)
    for _ in range(steps):
        rise = implicit @ (storage * rise + source)
    heats = [
        (AIR + rise[k * CELLS]) / layer[3] - 1
        for k, layer in enumerate(LAYERS.values())
        if layer[3] is not None
    ]
    skin = AIR + rise[-1] * links[-1] / FILM
    return [float(price @ x), *heats, skin / HOTTEST_SKIN - 1, steps / STEPS]
