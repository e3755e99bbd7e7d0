"""The lightest metal plate that keeps three chips cool, by scikit-fem.

Its thickness is set at 16 points. The fidelity is the mesh, and a coarse one blurs the chips.
"""

from functools import cache
from typing import Any

import numpy as np
import skfem
from scipy.interpolate import RegularGridInterpolator
from skfem.helpers import dot, grad

from fidctl.method.arrays import Array

VARIABLES = [(f"thickness_{k // 4}{k % 4}", 0.3, 8, 5) for k in range(16)]  # millimetres
OUTPUTS = {"mass": "objective", **{f"chip_{k}": "constraint" for k in range(3)}, "work": "cost"}
COSTS = {0.1: 0.05, 0.4: 0.23, 1: 1.0}
FIDELITIES = tuple(COSTS)
CELLS = {0.1: 9, 0.4: 21, 1: 45}

SIDE, CONDUCTIVITY, COOLING, DENSITY = 0.2, 200.0, 45.0, 2700.0  # SI
CHIPS = ((0.05, 0.06, 14.0), (0.15, 0.05, 9.0), (0.11, 0.16, 20.0))  # where, and watts
CHIP_SIZE, HOTTEST = 0.011, 34.0  # metres, and kelvins above the air


@cache
def _mesh(fidelity: float) -> tuple[Any, Array, Array]:
    ticks = np.linspace(0, SIDE, CELLS[fidelity] + 1)
    basis = skfem.Basis(skfem.MeshQuad.init_tensor(ticks, ticks), skfem.ElementQuad1())
    where = np.array(basis.global_coordinates())
    shares = []
    for a, b, _ in CHIPS:
        heat = np.exp(-((where[0] - a) ** 2 + (where[1] - b) ** 2) / CHIP_SIZE**2)
        load = skfem.LinearForm(lambda v, w: w.heat * v).assemble(basis, heat=heat)
        shares.append(load / load.sum())
    return basis, np.moveaxis(where, 0, -1), np.array(shares)


def simulate(x: Array, fidelity: float) -> list[float]:
    basis, where, shares = _mesh(fidelity)
    ticks = np.linspace(0, SIDE, 4)
    thickness = RegularGridInterpolator((ticks, ticks), np.reshape(x, (4, 4)) / 1000)(where)
    form = skfem.BilinearForm(
        lambda u, v, w: CONDUCTIVITY * w.t * dot(grad(u), grad(v)) + COOLING * u * v
    )
    watts = np.array([chip[2] for chip in CHIPS])
    rise = skfem.solve(form.assemble(basis, t=thickness), watts @ shares)
    grams = 1000 * DENSITY * (thickness * basis.dx).sum()
    return [grams, *(shares @ rise / HOTTEST - 1), COSTS[fidelity]]
