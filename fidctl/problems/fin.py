"""A cooling fin that should shed the most heat. Its objective depends on the fidelity.

Finite differences along a fin of varying thickness; the fidelity sets the number of cells. The cost
is that number, as a share of the finest grid's, which the tridiagonal solve's work follows.
"""

import numpy as np
from scipy.linalg import solve_banded

from fidctl.method.arrays import Array

VARIABLES = [*((f"thickness_{k}", 0.3, 8, 1) for k in range(5)), ("length", 20, 200, 70)]  # mm
OUTPUTS = {
    "minus_heat": "objective",
    "section": "a_priori",
    "tip_temperature": "constraint",
    "droop": "constraint",
    "work": "cost",
}
FIDELITIES = (0.02, 0.1, 0.3, 1)

CELLS = 400
CONDUCTIVITY, FILM, BASE = 180.0, 90.0, 80.0  # W/m/K, W/m2/K, K above the air
MOST_SECTION, HOTTEST_TIP, MOST_DROOP = 220.0, 30.0, 4.0  # mm2, K, mm under a tip load


def simulate(x: Array, fidelity: float) -> list[float]:
    cells, length = max(round(CELLS * fidelity), 2), x[5] / 1e3
    section = float(np.trapezoid(x[:5], dx=x[5] / 4)) / MOST_SECTION - 1
    if section > 0:
        return [1e20, section, 1e20, 1e20, 1 / CELLS]
    step, left = length / cells, np.arange(cells) / cells
    thickness = np.interp(left, np.linspace(0, 1, 5), x[:5]) / 1e3
    conductance, loss = CONDUCTIVITY * thickness / step, 2 * FILM * step
    onward = np.append(conductance[1:], 0)
    bands = np.array([np.roll(-onward, 1), conductance + onward + loss, -onward])
    source = np.zeros(cells)
    source[0] = conductance[0] * BASE
    temperature = solve_banded((1, 1), bands, source)
    bending = (length * (1 - left)) ** 2 / (70e9 * thickness**3 / 12)
    droop = 150.0 * float(bending.sum()) * step * 1e3
    tip = temperature[-1] / HOTTEST_TIP - 1
    return [-loss * temperature.sum(), section, tip, droop / MOST_DROOP - 1, cells / CELLS]
