"""On NeuralFoil, Cantera and PYPOWER: two means over operating points, and a grid's outages."""

import neuralfoil
import numpy as np
from pypower.api import case39, ppoption, runpf
from pypower.totcost import totcost

from benchmarks.scenarios.study import Program, Study, combinations
from fidctl.method.arrays import Array
from fidctl.problems.external import airfoil, cracker

_NETWORKS = {0.1: "xxsmall", 1.0: "xlarge"}
_LEAST_LIFT, _LIFT_SLOPE, _MOST_MOMENT = 0.7, 0.1, 0.11  # the slope is for each degree

_COIL_LIMITS = ("conversion", "acetylene", *(f"duty{k}" for k in range(4)))
_COIL_FIDELITIES = {0.3: 0.1, 1.0: 0.4}  # ours, and the cracker's own

# Of the New England grid's 46 branches, those whose loss it can survive.
_OUTAGES = (0, 1, 2, 3, 5, 6, 7, 8, 9, 10, 11, 12, 14, 15, 16, 17, 18, 22, 23, 24, 25, 29, 30, 39)
_MOVABLE = (0, 2, 3, 4, 5, 6, 7, 8, 9)  # generators; the other one makes up the balance
_MOST_MEGAWATTS = (1040, 725, 652, 508, 687, 580, 564, 865, 1100)
_AREAS, _OVERLOAD = 4, 1.1
_IN_SERVICE, _RATING, _POWER, _REACTIVE, _OUTPUT = 10, 5, 13, 14, 1  # columns of its tables


def wing(x: Array, fidelity: float, pitch: float, reynolds: float) -> dict[str, float]:
    shape, thickness = airfoil.section(x)
    aero = neuralfoil.get_aero_from_kulfan_parameters(
        shape, alpha=x[9] + pitch, Re=reynolds, model_size=_NETWORKS[fidelity]
    )
    return {
        "drag": 1e4 * aero["CD"].item(),
        "lift": 1 - aero["CL"].item() / (_LEAST_LIFT + _LIFT_SLOPE * pitch),
        "moment": -aero["CM"].item() / _MOST_MOMENT - 1,
        **dict(zip(("spar", "rear_spar"), thickness, strict=True)),
    }


def coil(x: Array, fidelity: float, kelvin: float, feed: float, steam: float) -> dict[str, float]:
    """The furnace runs hotter or colder than it is set, and each flow by a factor."""
    actual = np.r_[x[:4] + kelvin, x[4] * feed, x[5] * steam]
    values = cracker.simulate(actual, _COIL_FIDELITIES[fidelity])
    return dict(zip(("minus_yield", *_COIL_LIMITS), values, strict=False))


def dispatch(x: Array, fidelity: float, outage: int) -> dict[str, float]:
    grid = case39()
    grid["gen"][_MOVABLE, _OUTPUT] = x
    grid["branch"][outage, _IN_SERVICE] = 0
    solved, has_converged = runpf(grid, ppoption(VERBOSE=0, OUT_ALL=0))
    if not has_converged:
        raise ArithmeticError("the power flow does not converge")
    branches = solved["branch"]
    loading = np.hypot(branches[:, _POWER], branches[:, _REACTIVE]) / branches[:, _RATING]
    areas = enumerate(np.array_split(loading / _OVERLOAD - 1, _AREAS))
    price = totcost(solved["gencost"], solved["gen"][:, _OUTPUT]).sum()
    return {"price": price} | {f"area{k}": lines.max() for k, lines in areas}


WING = Study(
    "NeuralFoil",
    [tuple(limits) for _, *limits in airfoil.VARIABLES],
    combinations(pitch=(0, -2, -1, 1, 2, 3), reynolds=(5e5, 1e6, 2e6)),
    dict.fromkeys(("drag", "lift", "moment", "spar", "rear_spar"), "flow"),
    {"flow": Program(wing, {0.1: 0.2, 1.0: 1.0})},
    best_known=61.2381,
    is_mean=True,
)
COIL = Study(
    "Cantera",
    [tuple(limits) for _, *limits in cracker.VARIABLES],
    combinations(kelvin=(0, -6, 6), feed=(0.93, 1.07), steam=(0.9, 1.1)),
    dict.fromkeys(("minus_yield", *_COIL_LIMITS), "kinetics"),
    {"kinetics": Program(coil, {0.3: 0.5, 1.0: 1.0})},
    best_known=-1.66152,
    is_mean=True,
)
DISPATCH = Study(
    "PYPOWER",
    [(0.2 * most, most, 0.82 * most) for most in _MOST_MEGAWATTS],
    combinations(outage=_OUTAGES),
    dict.fromkeys(("price", *(f"area{k}" for k in range(_AREAS))), "flow"),
    {"flow": Program(dispatch)},
    best_known=43428.2,
)
