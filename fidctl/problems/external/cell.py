"""The lithium-ion cell with the most energy for its mass at a high current, by PyBaMM.

The fidelity is the physics: a single particle with electrolyte, then the Doyle-Fuller-Newman model
on a coarse mesh and on a fine one. Setting a model up takes most of the time, so cheap calls save
little.
"""

import os
from functools import cache

import numpy as np

from fidctl.method.arrays import Array

os.environ.setdefault("PYBAMM_DISABLE_TELEMETRY", "true")
import pybamm

VARIABLES = [
    ("anode_microns", 40, 160, 70),
    ("cathode_microns", 35, 140, 50),
    ("anode_porosity", 0.18, 0.5, 0.4),
    ("cathode_porosity", 0.18, 0.5, 0.4),
    ("salt_molar", 0.6, 1.8, 1.0),
]
OUTPUTS = {
    "minus_energy": "objective",
    **dict.fromkeys(("depletion", "salt_peak", "heat", "balance"), "constraint"),
    "work": "cost",
}
COSTS = {0.1: 0.7, 0.4: 0.73, 1: 1.0}
FIDELITIES = tuple(COSTS)
MODELS = {0.1: ("SPMe", 5), 0.4: ("DFN", 5), 1: ("DFN", 20)}  # and points across each layer

AMPERES, AREA = 8.0, 0.1027  # A, m2 of electrode
LEAST_SALT, MOST_SALT, MOST_HEAT, LEAST_BALANCE = 250.0, 2200.0, 3.0, 1.1  # mol/m3, mol/m3, W, -
DENSITIES, ELECTROLYTE, INERT = (2200.0, 4800.0), 1280.0, 0.22  # kg/m3, kg/m3, kg/m2


@cache
def _model(name: str) -> pybamm.BaseModel:
    options = {"calculate heat source for isothermal models": "true", "heat of mixing": "false"}
    return getattr(pybamm.lithium_ion, name)(options)


def simulate(x: Array, fidelity: float) -> list[float]:
    thickness, porosity = x[:2] * 1e-6, x[2:4]
    values = pybamm.ParameterValues("Chen2020")
    values["Current function [A]"] = AMPERES
    values["Initial concentration in electrolyte [mol.m-3]"] = 1e3 * x[4]
    for side, metres, pores in zip(("Negative", "Positive"), thickness, porosity, strict=True):
        values[f"{side} electrode thickness [m]"] = metres
        values[f"{side} electrode porosity"] = pores
        values[f"{side} electrode active material volume fraction"] = 1 - pores
    name, points = MODELS[fidelity]
    mesh = _model(name).default_var_pts | dict.fromkeys(("x_n", "x_s", "x_p"), points)
    solution = pybamm.Simulation(_model(name), parameter_values=values, var_pts=mesh).solve(
        [0, 2e4]
    )

    seconds, salt = solution.t, solution["Electrolyte concentration [mol.m-3]"].entries
    watt_hours = AMPERES * np.trapezoid(solution["Voltage [V]"].entries, seconds) / 3600
    heat = np.trapezoid(solution["Total heating [W]"].entries, seconds) / seconds[-1]
    solid = thickness * (1 - porosity)
    mass = AREA * (INERT + solid @ DENSITIES + ELECTROLYTE * thickness @ porosity)
    return [
        -watt_hours / mass,
        1 - salt.min() / LEAST_SALT,
        salt.max() / MOST_SALT - 1,
        heat / MOST_HEAT - 1,
        1 - solid[0] / solid[1] / LEAST_BALANCE,
        COSTS[fidelity],
    ]
