"""The lightest bent steel arm that is strong and stiff enough, by scikit-fem in plane stress.

The fidelity is the mesh. The arm has a leg, a quarter bend and a reach, with a load at its tip.
"""

import numpy as np
import skfem
from skfem.models.elasticity import linear_elasticity

from fidctl.method.arrays import Array

VARIABLES = [*((f"width_{k}", 15, 90, 70) for k in range(6)), ("radius", 50, 140, 80)]  # mm
OUTPUTS = {
    "mass": "objective",
    **dict.fromkeys(("leg_stress", "bend_stress", "reach_stress", "sag"), "constraint"),
    "work": "cost",
}
COSTS = {0.1: 0.075, 0.4: 0.16, 1: 1.0}
FIDELITIES = tuple(COSTS)
ELEMENTS = {0.1: (12, 2), 0.4: (30, 4), 1: (84, 10)}  # along the arm, and across it

HEIGHT, REACH, THICKNESS = 180.0, 250.0, 10.0  # mm
STATIONS = (0, 1, 1.5, 2, 2.5, 3)  # of the widths; the leg, the bend and the reach count 1 each
LOAD, YOUNG, POISSON, DENSITY = 3000.0, 210e3, 0.3, 7.85e-6  # N, MPa, -, kg/mm3
MOST_STRESS, MOST_SAG = 200.0, 2.5


def _bent(x: Array, grid: Array) -> Array:
    """Lay a straight grid of (station, share of the width) along the arm."""
    (station, across), radius = grid, x[6]
    leg, bend, reach = (np.clip(station - k, 0, 1) for k in range(3))
    cosine, sine = np.cos(bend * np.pi / 2), np.sin(bend * np.pi / 2)
    offset = across * np.interp(station, STATIONS, x[:6])
    return np.array(
        [
            radius * (1 - cosine) + reach * (REACH - radius) + offset * cosine,
            leg * (HEIGHT - radius) + radius * sine - offset * sine,
        ]
    )


def solve(
    x: Array, elements: tuple[int, int], load: tuple[float, float]
) -> tuple[float, list[float], list[float]]:
    """The mass, the highest stress of each part, and the tip's move, under a load at the tip."""
    along, across = elements
    grid = skfem.MeshQuad.init_tensor(
        np.linspace(0, 3, along + 1), np.linspace(-0.5, 0.5, across + 1)
    )
    mesh = skfem.MeshQuad(_bent(x, grid.p), grid.t)
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad2()), intorder=4)
    clamped = basis.get_dofs(grid.facets_satisfying(lambda p: p[0] < 1e-9))
    tip = basis.get_dofs(grid.facets_satisfying(lambda p: p[0] > 3 - 1e-9))
    loaded, force = [tip.all("u^1"), tip.all("u^2")], basis.zeros()
    for freedoms, newtons in zip(loaded, load, strict=True):
        force[freedoms] = newtons / THICKNESS / len(freedoms)
    shear, lame = YOUNG / (2 + 2 * POISSON), YOUNG * POISSON / (1 - POISSON**2)
    stiffness = linear_elasticity(lame, shear).assemble(basis)
    moves = skfem.solve(*skfem.condense(stiffness, force, D=clamped))

    (exx, exy), (eyx, eyy) = basis.interpolate(moves).grad
    sxx, syy = (2 * shear * strain + lame * (exx + eyy) for strain in (exx, eyy))
    von_mises = np.sqrt(sxx**2 - sxx * syy + syy**2 + 3 * (shear * (exy + eyx)) ** 2).max(axis=1)
    part = grid.p[0][grid.t].mean(axis=0).astype(int)
    stresses = [von_mises[part == k].max() for k in range(3)]
    return basis.dx.sum() * THICKNESS * DENSITY, stresses, [moves[k].mean() for k in loaded]


def simulate(x: Array, fidelity: float) -> list[float]:
    mass, stresses, (_, rise) = solve(x, ELEMENTS[fidelity], (0.0, -LOAD))
    limits = (stress / MOST_STRESS - 1 for stress in stresses)
    return [mass, *limits, -rise / MOST_SAG - 1, COSTS[fidelity]]
