"""The demo: the lightest tapered steel cantilever that is strong and stiff enough.

Plane-stress finite elements on a mesh of four-node quadrilaterals, whose fineness is the fidelity.
A coarse mesh is too stiff, so it flatters every design; the mass is exact on any mesh.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve_banded, cholesky_banded
from threadpoolctl import ThreadpoolController

from fidctl.method.arrays import Array

VARIABLES = [  # millimetres
    *((f"depth_{k}", 40, 450, start) for k, start in enumerate((420, 380, 320, 240, 160))),
    ("thickness_root", 4, 40, 36),
    ("thickness_tip", 4, 40, 24),
]
OUTPUTS = {
    "mass": "objective",
    "slenderness": "a_priori",
    "stress": "constraint",
    "deflection": "constraint",
    "frequency": "constraint",
}
FIDELITIES = (0, 0.1, 0.25, 0.5, 1)

LENGTH, LOAD = 2.0, 20e3  # m, and N downwards at the tip
YOUNG, POISSON, DENSITY = 210e9, 0.3, 7850.0
MOST_STRESS, MOST_DEFLECTION, LEAST_FREQUENCY, MOST_SLENDERNESS = 160e6, 8e-3, 95.0, 24.0
FINEST = (80, 32)  # elements along each quarter of the span, and through the depth

_ELASTIC = np.array([[1, POISSON, 0], [POISSON, 1, 0], [0, 0, (1 - POISSON) / 2]]) * (
    YOUNG / (1 - POISSON**2)
)
_CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
_THREAD_POOLS = ThreadpoolController()


def simulate(x: Array, fidelity: float, load: float = LOAD) -> list[float]:
    """Scenarios may give the `load`, to which stress and deflection are proportional."""
    stations = np.linspace(0, 1, 5)

    def depth(s: Array) -> Array:
        return np.interp(s, stations, x[:5]) / 1e3

    def thickness(s: Array) -> Array:
        return np.interp(s, [0, 1], x[5:]) / 1e3

    simpson = np.array([1, 4, 2, 4, 2, 4, 2, 4, 1]) / 24  # exact for these pieces
    nine = np.linspace(0, 1, 9)
    mass = DENSITY * LENGTH * float(simpson @ (depth(nine) * thickness(nine)))
    slenderness = float((depth(stations) / thickness(stations)).max()) / MOST_SLENDERNESS - 1
    if fidelity == 0 or slenderness > 0:
        return [mass, slenderness, 1e20, 1e20, 1e20]

    along, through = 4 * max(round(FINEST[0] * fidelity), 1), max(round(FINEST[1] * fidelity), 2)
    s = np.linspace(0, 1, along + 1)
    heights = np.outer(depth(s), np.linspace(-0.5, 0.5, through + 1))
    nodes = np.column_stack([np.repeat(s * LENGTH, through + 1), heights.ravel()])
    first = (np.arange(along)[:, None] * (through + 1) + np.arange(through)).ravel()
    elements = first[:, None] + [0, through + 1, through + 2, 1]
    middles = nodes[elements, 0].mean(axis=1) / LENGTH
    # On a busy machine BLAS threads spin, which makes the finest mesh look several times dearer.
    with _THREAD_POOLS.limit(limits=1):
        stress, deflection, frequency = _analyse(nodes, elements, thickness(middles), through + 1)
    stress, deflection = stress * abs(load / LOAD), deflection * abs(load / LOAD)
    return [
        mass,
        slenderness,
        float(stress[(middles > 0.05) & (middles < 0.95)].max()) / MOST_STRESS - 1,
        deflection / MOST_DEFLECTION - 1,
        1 - frequency / LEAST_FREQUENCY,
    ]


def _strain_matrices(corners: Array, xi: float, eta: float) -> tuple[Array, Array]:
    """B (elements, 3, 8) and the Jacobian's determinant at one point of each element."""
    local = _CORNERS.T * (1 + _CORNERS.T[::-1] * np.array([[eta], [xi]])) / 4
    jacobian = local @ corners
    gradient = np.linalg.inv(jacobian) @ local
    strain = np.zeros((len(corners), 3, 8))
    strain[:, 0, 0::2] = strain[:, 2, 1::2] = gradient[:, 0]
    strain[:, 1, 1::2] = strain[:, 2, 0::2] = gradient[:, 1]
    return strain, np.linalg.det(jacobian)


def _analyse(
    nodes: Array, elements: NDArray[np.int_], thickness: Array, column: int
) -> tuple[Array, float, float]:
    """Von Mises stress in each element, the tip's deflection, and the lowest frequency."""
    corners, size = nodes[elements], 2 * len(nodes)
    stiffness, volume = np.zeros((len(elements), 8, 8)), np.zeros(len(elements))
    for xi, eta in _CORNERS / np.sqrt(3):
        strain, area = _strain_matrices(corners, xi, eta)
        volume += area * thickness
        stiffness += (
            strain.transpose(0, 2, 1) @ _ELASTIC @ strain * (area * thickness)[:, None, None]
        )
    freedoms: NDArray[np.int_] = (2 * elements[:, :, None] + np.arange(2)).reshape(-1, 8)
    offset = freedoms[:, :, None] - freedoms[:, None, :]
    places = (offset * size + freedoms[:, None, :])[offset >= 0]
    bands = np.bincount(places, stiffness[offset >= 0], (offset.max() + 1) * size).reshape(-1, size)
    clamped = 2 * column
    factor = cholesky_banded(bands[:, clamped:], lower=True), True
    masses = np.bincount(freedoms.ravel(), np.repeat(DENSITY * volume / 4, 8))[clamped:]

    force = np.zeros(size - clamped)
    force[-clamped + 1 :: 2] = -LOAD / column
    shape = cho_solve_banded(factor, force)
    moves = np.concatenate([np.zeros(clamped), shape])
    strains = _strain_matrices(corners, 0, 0)[0] @ moves[freedoms][:, :, None]
    sx, sy, shear = (_ELASTIC @ strains)[:, :, 0].T
    for _ in range(4):  # inverse iteration, from the static shape
        inertia = masses * shape / np.abs(shape).max()
        shape = cho_solve_banded(factor, inertia)
    frequency = np.sqrt(shape @ inertia / (masses @ shape**2)) / (2 * np.pi)
    von_mises = np.sqrt(sx**2 - sx * sy + sy**2 + 3 * shear**2)
    return von_mises, float(-moves[-clamped + 1 :: 2].mean()), float(frequency)
