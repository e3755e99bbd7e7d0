"""A crane's jib: a tapered box girder by beam theory, in stations along its length.

At the start the load at the tip governs. The side wind is among the mildest cases there, but
governs buckling once the walls are thin. Lengths are in millimetres and forces in newtons.
"""

import numpy as np

from benchmarks.scenarios.study import Program, Study
from fidctl.method.arrays import Array

LENGTH, MODULUS, DENSITY = 6000.0, 210e3, 7.85e-6
MOST_STRESS, MOST_SAG, LEAST_BUCKLING = 180.0, 30.0, 2.5
STATIONS = {0.25: 10, 1.0: 40}
_PLATE = np.pi**2 * MODULUS / (12 * (1 - 0.3**2))
_IN_COMPRESSION, _IN_SHEAR, _IN_BENDING = 4.0, 5.34, 23.9  # a long plate's buckling coefficients

SCENARIOS = [
    {"hook": 20e3, "reach": 1.0, "side": 0.0},
    {"hook": 16e3, "reach": 1.0, "side": 0.5e3},
    {"hook": 34e3, "reach": 0.5, "side": 0.0},
    {"hook": 150e3, "reach": 0.1, "side": 0.0},
    {"hook": 2e3, "reach": 1.0, "side": 5e3},
    {"hook": 10e3, "reach": 0.7, "side": 1.5e3},
]
# The depth at the mast and at the tip, the width, and the thickness of the flanges and of the webs.
VARIABLES = [(200, 900, 400), (80, 600, 300), (80, 450, 380), (2, 25, 20), (1, 18, 14)]


def girder(x: Array, fidelity: float, hook: float, reach: float, side: float) -> dict[str, float]:
    root, tip, width, flange, web = x
    count = STATIONS[fidelity]
    along = (np.arange(count) + 0.5) / count * LENGTH
    depth = root + (tip - root) * along / LENGTH
    area = 2 * (width * flange + depth * web)
    upright = width * flange * depth**2 / 2 + web * depth**3 / 6
    sideways = flange * width**3 / 6 + depth * web * width**2 / 2
    arm = np.maximum(reach * LENGTH - along, 0.0)
    bending = hook * arm * depth / 2 / upright
    swaying = side * (LENGTH - along) * width / 2 / sideways
    shear = hook * (arm > 0) / (2 * depth * web)
    of_flange = (bending + swaying / 2) / (_IN_COMPRESSION * (flange / width) ** 2)
    of_web = np.hypot(bending / _IN_BENDING + swaying / _IN_COMPRESSION, shear / _IN_SHEAR)
    buckling = _PLATE / max(of_flange.max(), (of_web / (web / depth) ** 2).max())
    sag = (hook * arm * (LENGTH - along) / (MODULUS * upright)).mean() * LENGTH
    return {
        "mass": float(DENSITY * area.mean() * LENGTH),
        "stress": float(np.hypot(bending + swaying, np.sqrt(3) * shear).max() / MOST_STRESS - 1),
        "sag": float(sag / MOST_SAG - 1),
        "buckling": float(1 - buckling / LEAST_BUCKLING),
    }


JIB = Study(
    "beam theory",
    VARIABLES,
    SCENARIOS,
    dict.fromkeys(["mass", "stress", "sag", "buckling"], "girder"),
    {"girder": Program(girder, {0.25: 0.25**2, 1.0: 1.0})},
    best_known=328.4125,
    by_ratios=True,
)
