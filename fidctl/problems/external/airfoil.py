"""The wing section with the least drag over a range of flight, by NeuralFoil.

The fidelity is the size of the network, so a cheap answer is another model's, not a coarser grid's.
"""

import neuralfoil
import numpy as np

from fidctl.method.arrays import Array

VARIABLES = [  # Kulfan's weights from nose to tail, and the angle of attack in degrees
    *((f"upper_{k}", 0.08, 0.45, 0.26) for k in range(5)),
    *((f"lower_{k}", -0.3, 0.2, start) for k, start in enumerate((-0.16, -0.14, -0.12, -0.08))),
    ("angle", -1, 8, 5.5),
]
OUTPUTS = {
    "drag": "objective",
    **dict.fromkeys(("lift", "moment", "spar", "rear_spar", "confidence"), "constraint"),
    "work": "cost",
}
COSTS = {0.1: 0.05, 0.4: 0.12, 1: 1.0}
FIDELITIES = tuple(COSTS)
NETWORKS = {0.1: "xxsmall", 0.4: "large", 1: "xxxlarge"}

ANGLES, REYNOLDS = (
    grid.ravel() for grid in np.meshgrid(np.linspace(-1.5, 1.5, 15), np.geomspace(5e5, 2e6, 8))
)
LEAST_LIFT, MOST_MOMENT, LEAST_CONFIDENCE = 0.8, 0.1, 0.85
SPARS = {0.3: 0.125, 0.8: 0.04}  # the least thickness at a share of the chord
_BINOMIALS = np.array([1, 7, 21, 35, 35, 21, 7, 1])


def _thickness(weights: Array, chord: float) -> float:
    powers = np.arange(8)
    shapes = _BINOMIALS * chord**powers * (1 - chord) ** powers[::-1]
    return float(chord**0.5 * (1 - chord) * shapes @ weights)


def section(x: Array) -> tuple[dict[str, Array | float], list[float]]:
    """Its shape as NeuralFoil takes it, and by what share it is too thin for each spar."""
    upper, lower = (
        np.interp(np.linspace(0, 1, 8), np.linspace(0, 1, len(side)), side)
        for side in (x[:5], x[5:9])
    )
    shape = {"upper_weights": upper, "lower_weights": lower}
    spars = [1 - _thickness(upper - lower, chord) / least for chord, least in SPARS.items()]
    return {**shape, "leading_edge_weight": 0.0, "TE_thickness": 0.002}, spars


def simulate(x: Array, fidelity: float) -> list[float]:
    shape, spars = section(x)
    aero = neuralfoil.get_aero_from_kulfan_parameters(
        shape,
        alpha=x[9] + ANGLES,
        Re=REYNOLDS,
        model_size=NETWORKS[fidelity],
    )
    return [
        1e4 * aero["CD"].mean(),  # drag counts
        1 - aero["CL"].mean() / LEAST_LIFT,
        -aero["CM"].mean() / MOST_MOMENT - 1,
        *spars,
        1 - aero["analysis_confidence"].mean() / LEAST_CONFIDENCE,
        COSTS[fidelity],
    ]
